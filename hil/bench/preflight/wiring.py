"""Check, before every run, that this cell is there and that the instruments see it."""

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from hil.bench.meter_errors import LARGEST_ZERO_A
from hil.bench.preflight.findings import Finding
from hil.bench.preflight.voltages import READINGS, check_voltages, typical
from hil.bench.rig import Rig
from hil.cell import Cell
from hil.drivers.resting import RestingStage
from hil.drivers.transport.link import LinkError
from hil.errors import HilWarning, InputError, InstrumentError

T = TypeVar("T")

_RETRIES = 3
_REST_C = 0.02
"""A current of more than this C-rate with everything off is no offset."""
_ZERO_APART_S = 0.1


@dataclass
class Wiring:
    """What the instruments see with no current flowing."""

    findings: list[Finding] = field(default_factory=list)
    voltages_v: dict[str, float] = field(default_factory=dict)
    temperature_c: float | None = None


def essential_checks(rig: Rig, cell: Cell) -> None:
    """Raise `InputError` unless it is safe to start. All outputs are left as they were."""
    try:
        findings = retry(lambda: check_wiring(rig, cell)).findings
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
        wiring.voltages_v, wiring.findings = check_voltages(rig, cell)
        if all(finding.level != "error" for finding in wiring.findings):
            wiring.findings += _sensors(rig, cell, wiring)
    finally:
        stop_resting(rig)
    return wiring


def retry(examine: Callable[[], T]) -> T:
    """Start again after a late or lost reply, which says nothing of the wiring."""
    for _ in range(_RETRIES):
        with contextlib.suppress(LinkError):
            return examine()
    return examine()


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
                f"The {stage.name} is already on.",
                "If nothing else is using it, switch it off with `hil off --bench` or its panel.",
            )


def _voltage_ratings(rig: Rig, cell: Cell) -> Iterator[Finding]:
    for stage in rig.stages:
        if stage.ratings.voltage_v < cell.voltage_max_v:
            yield Finding(
                "error",
                f"The {stage.name} is rated for {stage.ratings.voltage_v:g} V, and the cell "
                f"reaches {cell.voltage_max_v:g} V.",
                "Disconnect it, and use another channel or instrument.",
            )


def _sensors(rig: Rig, cell: Cell, wiring: Wiring) -> Iterator[Finding]:
    readings = [rig.read(None) for _ in range(READINGS)]
    current_a = typical(each.current_a for each in readings)
    allowed_a = rig.current_tolerance_a(None) + _REST_C * cell.capacity_ah
    # Nothing here can charge the cell unasked, so that way it can only be the ammeter.
    if not -allowed_a <= current_a <= max(allowed_a, LARGEST_ZERO_A):
        yield Finding(
            "error",
            f"With everything off, {rig.sources['current'].source} reads {current_a:.3f} A.",
            "Check its leads and its `offset`. If the current is real, the supply is draining the "
            "cell: fit a blocking diode.",
        )
    elif rig.wants_zero:
        for _ in range(READINGS):
            rig.clock.sleep(_ZERO_APART_S)
            rig.measure_zero()
    if not rig.has_temperature:
        return
    wiring.temperature_c = typical(each.temperature_c for each in readings)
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
