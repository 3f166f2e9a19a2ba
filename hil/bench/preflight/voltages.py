"""Judge the cell and the wiring by the instruments' voltages, with no current flowing."""

import itertools
import math
import statistics
from collections.abc import Iterable, Iterator

from hil.bench.preflight.findings import Finding
from hil.bench.rig import Rig
from hil.bench.safety import limits
from hil.cell import Cell
from hil.drivers.meter import Meter
from hil.drivers.stage import Stage

READINGS = 3
_METER_TOLERANCE = 0.002
_CHEAP_TOLERANCE = 0.05
"""Of the voltage, for a channel that only feeds the estimator."""
_ABSENT = 0.1
"""Less than this share of the cell's minimum voltage is no cell at all."""


def check_voltages(rig: Rig, cell: Cell) -> tuple[dict[str, float], list[Finding]]:
    """The cell's voltage as each instrument sees it, and what is wrong."""
    changed = [finding for stage in rig.stages for finding in _choose_sense(stage, cell)]
    tolerances_v = _tolerances_v(rig, cell)
    voltages_v = {label: _cell_voltage_v(rig, label) for label in tolerances_v}
    # A later check would only repeat the fault that an earlier one has found.
    findings = (
        list(_presence(rig, cell, voltages_v, tolerances_v))
        or list(_agreement(voltages_v, tolerances_v))
        or [*_range(rig, cell, voltages_v), *_idle_supply(rig, cell, voltages_v)]
    )
    return voltages_v, findings + changed


def typical(readings: Iterable[float]) -> float:
    """The median, so that one stray reading refuses no run. NaN if most are missing."""
    values = [value for value in readings if math.isfinite(value)]
    return statistics.median(values) if len(values) > READINGS / 2 else math.nan


def _terminals_v(stage: Stage) -> float:
    return typical(stage.read(current=False)[0] for _ in range(READINGS))


def _choose_sense(stage: Stage, cell: Cell) -> Iterator[Finding]:
    """Make the instrument measure where the bench file says, and tell if that is a change."""
    if not stage.sense and stage.senses_remotely():
        open_ = _sees_while_off(stage) and not _terminals_v(stage) > _ABSENT * cell.voltage_min_v
        yield Finding(
            "warning",
            f"Remote sense was on in the {stage.name}{', with open sense leads' * open_}. hil has "
            "turned it off, as the bench file does not ask for it.",
            "To use it, connect the sense leads to the cell and add `sense: true`.",
        )
    stage.use_sense(stage.sense)


def _sees_while_off(stage: Stage) -> bool:
    return bool(stage.table.discharge) and not stage.table.rest


def _tolerances_v(rig: Rig, cell: Cell) -> dict[str, float]:
    """The instruments that see the cell at rest, and how far off each may be."""
    tolerances_v: dict[str, float] = {}
    for quantity, share in (("voltage", _METER_TOLERANCE), ("estimator_voltage", _CHEAP_TOLERANCE)):
        if source := rig.sources.get(quantity):
            tolerances_v.setdefault(source.source, share * cell.voltage_max_v)
    for stage in rig.stages:
        if stage.label in tolerances_v or _sees_while_off(stage):
            tolerances_v[stage.label] = stage.voltage_tolerance_v + 0.001 * cell.voltage_max_v
    return tolerances_v


def _cell_voltage_v(rig: Rig, label: str) -> float:
    instrument = rig.instruments[label]
    if isinstance(instrument, Meter):
        reading_v = typical(instrument.read() for _ in range(READINGS))
    else:
        assert isinstance(instrument, Stage)
        # Where it senses may just have changed.
        rig.clock.sleep(rig.account.gauges[label].stated_delay_s)
        reading_v = _terminals_v(instrument) + rig.bench.stages[label].voltage_offset_v
    source = next((each for each in rig.sources.values() if each.source == label), None)
    return source.value(reading_v) if source else reading_v


def _presence(
    rig: Rig, cell: Cell, voltages_v: dict[str, float], tolerances_v: dict[str, float]
) -> Iterator[Finding]:
    absent_v = _ABSENT * cell.voltage_min_v
    seen = [label for label, voltage_v in voltages_v.items() if voltage_v > absent_v]
    for label, voltage_v in voltages_v.items():
        stage = next((stage for stage in rig.stages if stage.label == label), None)
        reads = f"The {rig.instruments[label].name} reads {voltage_v:.3f} V"
        if stage and (finding := _sense_leads(rig, stage, absent_v, tolerances_v[label])):
            yield finding
        elif math.isnan(voltage_v):
            yield Finding(
                "error",
                f"The voltage reading of {label} is overloaded or missing.",
                "Check its leads, and that the cell file is for this cell.",
            )
        elif voltage_v < -absent_v or (stage and "input reversed" in stage.alarms()):
            yield Finding(
                "error",
                f"{reads}: {'its leads are' if seen else 'the cell is'} reversed.",
                "Disconnect the cell now, as supplies and loads short a reversed one. Check the "
                "fuse, then swap the leads.",
            )
        elif voltage_v <= absent_v:
            yield Finding(
                "error",
                f"{reads}: it is not connected to the cell, which {seen[0]} sees."
                if seen
                else f"{reads}: no cell is connected.",
                "Check the leads, their polarity, the holder, the fuse and any protection board.",
            )


def _sense_leads(rig: Rig, stage: Stage, absent_v: float, tolerance_v: float) -> Finding | None:
    """With no current, the sense leads and the power leads must show the same voltage."""
    if not (stage.sense and stage.chooses_sense):
        return None
    remote_v = _cell_voltage_v(rig, stage.label)
    stage.use_sense(False)
    try:
        local_v = _cell_voltage_v(rig, stage.label)
    finally:
        stage.use_sense(True)
        rig.clock.sleep(rig.account.gauges[stage.label].stated_delay_s)
    if not abs(remote_v - local_v) > 2 * tolerance_v or max(remote_v, local_v) <= absent_v:
        return None
    reads = f"it reads {remote_v:.3f} V through its sense leads and {local_v:.3f} V without them."
    if local_v <= absent_v:
        return Finding(
            "error",
            f"The power leads of the {stage.name} are open or reversed: {reads}",
            "Check them and the fuse.",
        )
    state = "reversed" if remote_v < -absent_v else "open"
    return Finding(
        "error",
        f"The sense leads of the {stage.name} are {state}: {reads}",
        "Connect S+ and S- to the cell's + and -, or remove `sense: true` from the bench file.",
    )


def _agreement(voltages_v: dict[str, float], tolerances_v: dict[str, float]) -> Iterator[Finding]:
    for one, other in itertools.combinations(voltages_v, 2):
        if abs(voltages_v[one] - voltages_v[other]) > tolerances_v[one] + tolerances_v[other]:
            yield Finding(
                "error",
                f"The instruments disagree: {one} reads {voltages_v[one]:.3f} V and {other} "
                f"{voltages_v[other]:.3f} V.",
                "Check that both are on this cell, their sense leads, and any `gain` or `offset`.",
            )


def _range(rig: Rig, cell: Cell, voltages_v: dict[str, float]) -> Iterator[Finding]:
    label, margin_v = rig.sources["voltage"].source, limits.margin_v(cell)
    voltage_v = voltages_v[label]
    if not cell.voltage_min_v - margin_v <= voltage_v <= cell.voltage_max_v + margin_v:
        yield Finding(
            "error",
            f"The cell is at {voltage_v:.3f} V, outside its range of {cell.voltage_min_v:g} to "
            f"{cell.voltage_max_v:g} V.",
            "Check that the cell file is for this cell. One that was taken past its limits may be "
            "damaged: do not test it unattended.",
        )
    elif label == "supply" and voltage_v > cell.voltage_max_v - margin_v / 4:
        yield Finding(
            "warning",
            f"The supply reads its own setting, {voltage_v:.3f} V, so the cell is full, higher "
            "than that, or missing.",
            "A supply alone cannot tell which. Measure the cell, or add a meter to the bench.",
        )


def _idle_supply(rig: Rig, cell: Cell, voltages_v: dict[str, float]) -> Iterator[Finding]:
    """Many supplies read 0 V while off, so only another reading says anything."""
    supply = rig.instruments.get("supply")
    if not isinstance(supply, Stage) or supply.label in voltages_v or rig.diode_v:
        return
    supply_v, absent_v = (
        _terminals_v(supply),
        _ABSENT * cell.voltage_min_v,
    )
    label = rig.sources["voltage"].source
    reads = f"the supply reads {supply_v:.3f} V and {label} {voltages_v[label]:.3f} V."
    if supply_v < -absent_v:
        yield Finding("error", f"The supply's leads are reversed: {reads}", "Swap them now.")
    elif supply_v > absent_v and abs(supply_v - voltages_v[label]) > (
        2 * supply.voltage_tolerance_v + limits.margin_v(cell)
    ):
        yield Finding(
            "warning",
            f"The instruments disagree: {reads}",
            "Check that both are on this cell, and `channel`. A supply that is off may misread.",
        )
