"""The checks that every run starts with: is this cell there, and do the instruments see it?"""

import itertools
import math
import statistics
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from hil.bench import limits
from hil.bench.findings import Finding
from hil.bench.rig import Rig
from hil.cell import Cell
from hil.drivers.meter import Meter
from hil.drivers.resting import RestingStage
from hil.drivers.stage import Stage
from hil.errors import HilWarning, InputError, InstrumentError

_METER_TOLERANCE = 0.002
_CHEAP_TOLERANCE = 0.05
"""Of the voltage, for a channel that only feeds the estimator."""
_ABSENT = 0.1
"""Less than this share of the cell's minimum voltage is no cell at all."""


@dataclass
class Wiring:
    """What the instruments see with no current flowing."""

    findings: list[Finding] = field(default_factory=list)
    voltages_v: dict[str, float] = field(default_factory=dict)
    temperature_c: float | None = None


def essential_checks(rig: Rig, cell: Cell) -> None:
    """Raise `InputError` unless it is safe to start. All outputs are left as they were."""
    try:
        findings = check_wiring(rig, cell).findings
    except InstrumentError as error:
        raise InputError(str(error)) from error
    if errors := [str(finding) for finding in findings if finding.level == "error"]:
        raise InputError("\n".join(errors))
    for finding in findings:
        warnings.warn(str(finding), HilWarning, stacklevel=2)


def check_wiring(rig: Rig, cell: Cell) -> Wiring:
    """Look at the cell through every instrument that can see it. No charge moves."""
    wiring = Wiring([*_outputs(rig), *_voltage_ratings(rig, cell)])
    if wiring.findings:
        return wiring
    try:
        for stage in rig.stages:
            stage.use_sense(stage.sense)
        tolerances_v = _tolerances_v(rig, cell)
        for label in tolerances_v:
            wiring.voltages_v[label] = _cell_voltage_v(rig, label)
        wiring.findings += _presence(rig, cell, wiring.voltages_v, tolerances_v)
        if not wiring.findings:
            wiring.findings += _agreement(wiring.voltages_v, tolerances_v)
        if not wiring.findings:
            wiring.findings += _range(rig, cell, wiring.voltages_v)
            wiring.findings += _sensors(rig, cell, wiring)
    finally:
        stop_resting(rig)
    return wiring


def stop_resting(rig: Rig) -> None:
    """Switch off any stage that went on, at zero current, to see the cell."""
    for stage in rig.stages:
        if isinstance(stage, RestingStage):
            stage.stop_resting()


def _outputs(rig: Rig) -> Iterator[Finding]:
    for stage in rig.stages:
        if stage.is_on():
            yield Finding(
                "error",
                f"The {stage.label} is already on.",
                "If nothing else is using it, switch it off with `hil off --bench` or its panel.",
            )


def _voltage_ratings(rig: Rig, cell: Cell) -> Iterator[Finding]:
    for stage in rig.stages:
        if stage.ratings.voltage_v < cell.voltage_max_v:
            yield Finding(
                "error",
                f"The {stage.label} is rated for {stage.ratings.voltage_v:g} V, and the cell "
                f"reaches {cell.voltage_max_v:g} V.",
                "Disconnect it, and use another channel or instrument.",
            )


def _tolerances_v(rig: Rig, cell: Cell) -> dict[str, float]:
    """The instruments that see the cell at rest, and how far off each may be."""
    tolerances_v: dict[str, float] = {}
    for quantity, share in (("voltage", _METER_TOLERANCE), ("estimator_voltage", _CHEAP_TOLERANCE)):
        if source := rig.sources.get(quantity):
            tolerances_v.setdefault(source.source, share * cell.voltage_max_v)
    for stage in rig.stages:
        if stage.label in tolerances_v or (stage.table.discharge and not stage.table.rest):
            tolerances_v[stage.label] = stage.voltage_tolerance_v + 0.001 * cell.voltage_max_v
    return tolerances_v


def _cell_voltage_v(rig: Rig, label: str) -> float:
    instrument = rig.instruments[label]
    if isinstance(instrument, Meter):
        reading_v = _typical(instrument.read)
    else:
        assert isinstance(instrument, Stage)
        rig.clock.sleep(instrument.refresh_s)  # where it senses may just have changed
        reading_v = _typical(lambda: instrument.read(current=False)[0])
    source = next((each for each in rig.sources.values() if each.source == label), None)
    return source.value(reading_v) if source else reading_v


def _typical(read: Callable[[], float]) -> float:
    """The median of three readings, so that one stray reading refuses no run."""
    values = [value for value in (read(), read(), read()) if math.isfinite(value)]
    return statistics.median(values) if len(values) > 1 else math.nan


def _presence(
    rig: Rig, cell: Cell, voltages_v: dict[str, float], tolerances_v: dict[str, float]
) -> Iterator[Finding]:
    absent_v = _ABSENT * cell.voltage_min_v
    seen = [label for label, voltage_v in voltages_v.items() if voltage_v > absent_v]
    for label, voltage_v in voltages_v.items():
        stage = next((stage for stage in rig.stages if stage.label == label), None)
        reads = f"The {label} reads {voltage_v:.3f} V"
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
        rig.clock.sleep(stage.refresh_s)
    if not abs(remote_v - local_v) > 2 * tolerance_v or max(remote_v, local_v) <= absent_v:
        return None
    reads = f"it reads {remote_v:.3f} V through its sense leads and {local_v:.3f} V without them."
    if local_v <= absent_v:
        return Finding(
            "error",
            f"The power leads of the {stage.label} are open or reversed: {reads}",
            "Check them and the fuse.",
        )
    state = "reversed" if remote_v < -absent_v else "open"
    return Finding(
        "error",
        f"The sense leads of the {stage.label} are {state}: {reads}",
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


def _sensors(rig: Rig, cell: Cell, wiring: Wiring) -> Iterator[Finding]:
    readings = [rig.read(None) for _ in range(3)]
    current_a = _typical(iter(each.current_a for each in readings).__next__)
    if not abs(current_a) <= rig.current_tolerance_a(None) + 0.02 * cell.capacity_ah:
        yield Finding(
            "error",
            f"With everything off, {rig.sources['current'].source} reads {current_a:.3f} A.",
            "Check its leads and its `offset`. If the current is real, the supply is draining the "
            "cell: fit a blocking diode.",
        )
    if not rig.has_temperature:
        return
    wiring.temperature_c = _typical(iter(each.temperature_c for each in readings).__next__)
    low_c, high_c = cell.temperature_range_c(charging=False)
    if not -70 < wiring.temperature_c < 250:
        yield Finding(
            "error",
            f"The temperature sensor on {rig.sources['temperature'].source} is open or shorted.",
            "Check its leads, and its `sensor` in the bench file.",
        )
    elif not low_c <= wiring.temperature_c <= high_c:
        yield Finding(
            "error",
            f"The cell's temperature is {wiring.temperature_c:.1f} °C, outside its limits.",
            "Let it reach room temperature. If it has, check the sensor's entry in the bench file.",
        )
