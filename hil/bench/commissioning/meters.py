"""Judge the ammeters and voltmeters by the survey, and find their zeros.

Two meters show only their difference. So no gain is ever corrected, and an offset only where the
true value is known: no current, no voltage, or the reading of the bench's own voltmeter.
"""

import math
import statistics
from collections.abc import Sequence

from hil.bench.commissioning.loop import Loop, setting_of
from hil.bench.commissioning.survey import Point, average, fit_line, resolution
from hil.bench.meter_errors import LARGEST_ZERO_A
from hil.bench.safety.limits import margin_v
from hil.drivers.stage import Stage

_GAIN_ERROR = 0.005
"""Of a reading, besides the driver's figure for its error near zero."""
_SIGNIFICANT = 2.0
"""Standard errors by which a figure must differ from zero to be written."""
_COARSEST_V, _COARSEST_A, _LARGEST_OFFSET_V = 0.1, 1.0, 0.2
"""The most that a bench file takes."""


def find_resolutions(loop: Loop) -> None:
    """Take each instrument's steps from all that it has read."""
    for label, figures in loop.figures.items():
        step_v, step_a = (resolution(each[k] for each in loop.readings[label]) for k in (0, 1))
        figures.voltage_resolution_v = step_v if step_v and step_v <= _COARSEST_V else None
        figures.current_resolution_a = step_a if step_a and step_a <= _COARSEST_A else None


def find_current_zeros(loop: Loop, points: Sequence[Point]) -> None:
    """Find what each ammeter reads with no current. The last point has none.

    Many hide a reading below zero. Theirs is extrapolated from the other points, against the other
    ammeter if that shows its own zero, and otherwise against the load's setting.
    """
    *loaded, rest = points
    shown = {
        stage: average(amps)
        for stage in loop.stages
        if min(amps := rest.amps[stage.label]) != 0 or stage.label == "two_quadrant"
    }
    settings_a = [point.current_a for point in loaded]
    intercepts_a = {
        stage: fit_line(settings_a, [point.mean_a(stage.label) for point in loaded]).intercept
        for stage in loop.stages
        if loaded
    }
    errors_a = [intercepts_a[stage] - shown[stage] for stage in shown if loaded]
    for stage in loop.stages:
        amps = rest.amps[stage.label]
        if stage in shown:
            zero_a = shown[stage]
        elif loaded:
            zero_a = min(intercepts_a[stage] - (errors_a[0] if errors_a else 0.0), average(amps))
        else:
            detail = "It reads 0 with no current, but may hide a reading below that."
            loop.record(stage, "current zero", "not shown", detail)
            continue
        _adopt_current_zero(loop, stage, zero_a, amps)


def _adopt_current_zero(loop: Loop, stage: Stage, zero_a: float, amps: Sequence[float]) -> None:
    detail = f"With no current it is off by {1000 * zero_a:+.1f} mA."
    if not abs(zero_a) <= LARGEST_ZERO_A + stage.current_tolerance_a:
        detail += " That is too much for an offset: look for another path, or have it calibrated."
        return loop.record(stage, "current zero", "failed", detail, ["`measure`"])
    figures = loop.figures[stage.label]
    if abs(zero_a) <= _doubt(amps, figures.current_resolution_a or stage.step_a):
        zero_a = 0.0
    if loop.rig.sources["current"].offset and loop.rig.sources["current"].source == "stages":
        detail += " That is not written, as `current` has an `offset` of its own."
    else:
        gain = loop.rig.bench.stages[stage.label].current_gain
        figures.current_offset_a = round(gain * (zero_a if stage is loop.load else -zero_a), 4) + 0
    return loop.record(stage, "current zero", "held", detail)


def _doubt(readings: Sequence[float], step: float) -> float:
    """Return how large a mean rounding and noise can explain."""
    middle = average(readings)
    noise = average(abs(each - middle) for each in readings) * math.sqrt(math.pi / 2)
    return max(0.6 * step, _SIGNIFICANT * noise / math.sqrt(len(readings)))


def compare_ammeters(loop: Loop, supply: Stage, load: Stage, points: Sequence[Point]) -> None:
    """Check the load's setting and both ammeters against each other, by their slopes."""
    loaded, current_a = points[:-1], loop.levels.current_a
    settings_a = [point.current_a for point in loaded]
    supply_gain, load_gain = (
        loop.rig.bench.stages[stage.label].current_gain
        * fit_line(settings_a, [point.mean_a(stage.label) for point in loaded]).slope
        for stage in (supply, load)
    )
    allowed = (supply.current_tolerance_a + load.current_tolerance_a) / current_a + _GAIN_ERROR
    detail = (
        f"For each ampere that the load is set to, it reads {load_gain:.3f} A and the supply "
        f"{supply_gain:.3f} A."
    )
    if abs(supply_gain - load_gain) <= allowed and abs(load_gain - 1) <= allowed:
        loop.record(None, "ammeters", "held", detail)
    elif abs(supply_gain - load_gain) <= allowed:
        loop.record(load, "ammeters", "failed", detail, setting_of(load, "current_a"))
    else:
        odd = supply if abs(supply_gain - 1) > abs(load_gain - 1) else load
        loop.record(odd, "ammeters", "failed", detail, ["`measure`"])


def compare_voltmeters(loop: Loop, points: Sequence[Point], shorted_v: Sequence[float]) -> None:
    """Compare the voltmeters with no current, and prove the ceiling by the best of them.

    `shorted_v` are the load's readings of no voltage, if it has made any.
    """
    supply, rest = loop.supply, points[-1]
    assert supply
    witness = loop.voltmeter or loop.load
    if witness is None:
        return _prove_ceiling(loop, supply, supply, rest.mean_v(supply.label))
    true_v = rest.mean_v(witness.label)
    compared = [each for each in loop.stages if each is not witness]
    if loop.rig.diode_v:
        compared.remove(supply)
        loop.record(supply, "voltmeters", "not shown", "The diode lies between it and the rest.")
    if isinstance(witness, Stage):
        others_v = [true_v - rest.mean_v(each.label) for each in compared]
        offset_v = _voltage_offset_v(loop, witness, shorted_v, others_v)
        loop.figures[witness.label].voltage_offset_v = offset_v
        true_v += offset_v or 0.0
    for stage in compared:
        seen_v = rest.mean_v(stage.label)
        detail = f"With no current it reads {seen_v:.3f} V, and the {witness.name} {true_v:.3f} V."
        allowed_v = _tolerance_v(loop, stage, witness)
        if abs(seen_v - true_v) <= min(allowed_v, _LARGEST_OFFSET_V):
            noise_v = [each - true_v for each in rest.volts[stage.label]]
            loop.figures[stage.label].voltage_offset_v = _offset_v(loop, stage, noise_v)
        if abs(seen_v - true_v) <= allowed_v:
            loop.record(stage, "voltmeters", "held", detail)
        else:
            detail += " Check both against a multimeter. A blocking diode needs `diode: true`."
            loop.record(stage, "voltmeters", "failed", detail, ["`measure`"])
    return _prove_ceiling(loop, supply, witness, true_v)


def _tolerance_v(loop: Loop, *instruments: object) -> float:
    stages = {each for each in instruments if isinstance(each, Stage)}
    return sum(each.voltage_tolerance_v for each in stages) + _GAIN_ERROR * loop.levels.ceiling_v


def _offset_v(loop: Loop, stage: Stage, errors_v: Sequence[float]) -> float:
    step_v = loop.figures[stage.label].voltage_resolution_v or stage.step_v
    error_v = average(errors_v)
    return round(-error_v, 4) if abs(error_v) > _doubt(errors_v, step_v) else 0.0


def _voltage_offset_v(
    loop: Loop, load: Stage, shorted_v: Sequence[float], above_others_v: Sequence[float]
) -> float | None:
    """Take the load's zero as its offset, unless the supply speaks against that.

    A supply that is off may leak a small voltage, which would pass for the load's zero.
    """
    if not shorted_v or not (offset_v := _offset_v(loop, load, shorted_v)):
        return 0.0 if shorted_v else None
    credible = abs(offset_v) <= load.voltage_tolerance_v
    if above_others_v:
        above_v = statistics.fmean(above_others_v)
        agree_without = abs(above_v) < abs(offset_v) / 4
        agree_with = abs(above_v + offset_v) < abs(offset_v) / 2
        credible = agree_with or (credible and not agree_without)
    if credible and abs(offset_v) <= _LARGEST_OFFSET_V:
        return offset_v
    loop.notes.append(
        f"The load reads {-offset_v:+.3f} V with the supply off. Nothing confirms that as an "
        "offset of its voltmeter, so it is not corrected."
    )
    return None


def _prove_ceiling(loop: Loop, supply: Stage, witness: object, seen_v: float) -> None:
    ceiling_v = loop.levels.ceiling_v
    by = "by its own reading" if witness is supply else "by the other voltmeter"
    detail = f"Set to {ceiling_v:g} V with nothing drawn, it gives {seen_v:.3f} V {by}."
    entries = setting_of(supply, "voltage_v")
    if not seen_v - ceiling_v <= _tolerance_v(loop, supply, witness):
        loop.record(supply, "voltage ceiling", "failed", f"{detail} It would overcharge.", entries)
    elif seen_v - ceiling_v > margin_v(loop.cell):
        detail += " That is within tolerance, but a run may stop at the cell's limit."
        loop.record(supply, "voltage ceiling", "warning", detail, entries)
    else:
        loop.record(supply, "voltage ceiling", "held", detail)
