"""Refuse recordings that can only give a bad model, and name the cause."""

import warnings
from collections.abc import Sequence

import numpy as np

from hil.cell import Cell
from hil.errors import HilWarning, InputError
from hil.identify.features.signal import directions, jumps, noise, rest_band_a
from hil.identify.placement.ends import LIMIT_BAND_V
from hil.identify.placement.initial_soc import Placement
from hil.identify.quality import Residual, coverage
from hil.identify.typical import typical_ocv, voltage_scale
from hil.model.cellmodel import CellModel
from hil.session.recording import Recording

LEAST_SAMPLES = 10
CHECKED_SAMPLES = 100_000
USUAL_QUANTILES, LIMIT_SHARES = (0.05, 0.95), (0.88, 1.04)
"""The voltage is another battery's if these quantiles lie past these shares of the limits."""
CLEAR_SIGMAS, CLEAR_V, WRONG_SHARE = 5, 0.001, 0.7
"""The sign is wrong if this share of the clear steps of voltage go against the current."""
TREND_SOC, TREND_V = 0.05, 0.02
"""With no steps, if the voltage goes this far against this much charge."""
OPPOSED = -0.5
"""A counter runs backwards below this correlation with the current."""
DRIFT_SHARE = 0.02
"""Over many cycles a small offset adds up, so a count is allowed this share of all it moved."""
LEAST_SOC_SPAN, LEAST_SWING, STUCK_V = 0.002, 0.1, 1e-4
"""Excitation: the SOC, the current as a share of its peak, and the voltage must move by these."""
SOC_RANGE = (-0.15, 1.2)
"""No drift or spread between cells takes the SOC further than this."""
PLATEAU_SOC, OCV_POINTS, OCV_MISSES, FOREIGN_OCV_V = (0.1, 0.95), 21, 5, 0.25
"""An OCV is another chemistry's if it is this far from typical at this many points."""
ODD_RATIO, ODD_V = 4.0, 0.04
"""A recording stands out if it is missed by this many times the others' error, and these volts."""
CAPACITY_RATIOS = (0.4, 1.5)
"""A capacity outside these shares of the rated one is not that cell's."""
WORST_DRIFT_SOC = 0.05
WORST_ERROR_V = 0.1
"""For each lithium cell. A model that misses its own data by more is no model."""
_EXCITE = "Add a recording of `hil run hppc` or `hil run random`."


def usable(recordings: Sequence[Recording], cell: Cell) -> list[Recording]:
    """The recordings that can be fitted. Idle and repeated ones are left out with a warning."""
    kept: list[Recording] = []
    idle = []
    for recording in recordings:
        _check_readings(recording, cell)
        if not directions(recording, cell.capacity_ah).any():
            idle.append(recording)
        elif twin := next((other for other in kept if _same(other, recording)), None):
            _warn(f"{recording.name} repeats {twin.name}, and is used once.")
        else:
            _check_sign(recording, cell)
            _check_size(recording, cell)
            kept.append(recording)
    if not kept:
        most_a = max(float(np.abs(recording.current_a).max()) for recording in idle)
        raise InputError(
            f"{_names(idle)}: the cell only rests (at most {most_a:.3g} A, for "
            f"{cell.capacity_ah:g} Ah), which shows neither its resistance nor its OCV curve. "
            + _EXCITE
        )
    if idle:
        _warn(f"{_names(idle)}: the cell only rests, so this is left out of the fit.")
    _check_excitation(kept, cell)
    return kept


def _check_readings(recording: Recording, cell: Cell) -> None:
    voltage_v = recording.voltage_v[:: 1 + len(recording) // CHECKED_SAMPLES]
    voltage_v = voltage_v[np.isfinite(voltage_v)]
    if len(voltage_v) < LEAST_SAMPLES or not recording.time_s[-1] > recording.time_s[0]:
        raise InputError(
            f"{recording.name} has too few samples with a voltage and a time of their own "
            f"({len(voltage_v)}; a fit takes {LEAST_SAMPLES} or more). Leave it out."
        )
    low_v, high_v = np.quantile(voltage_v, USUAL_QUANTILES)
    if (
        low_v < LIMIT_SHARES[0] * cell.voltage_min_v
        or high_v > LIMIT_SHARES[1] * cell.voltage_max_v
    ):
        raise InputError(
            f"{recording.name} contradicts the cell file: its voltage runs from {low_v:.4g} to "
            f"{high_v:.4g} V, and {cell.name} has limits of {cell.voltage_min_v:g} to "
            f"{cell.voltage_max_v:g} V. Check --cell, and the unit of the voltage."
        )


def _check_sign(recording: Recording, cell: Cell) -> None:
    """Voltage follows current: at steps if there are any, and otherwise over the whole run."""
    rows, step_a, step_v = jumps(recording, cell.capacity_ah)
    least_v = CLEAR_SIGMAS * _noise_v(recording) + CLEAR_V * voltage_scale(cell)
    # Where a hold begins, the current falls while the voltage still leaps to the limit.
    after_v = recording.voltage_v[rows]
    room_v = np.minimum(cell.voltage_max_v - after_v, after_v - cell.voltage_min_v)
    clear = (np.abs(step_v) > least_v) & (room_v > LIMIT_BAND_V * voltage_scale(cell))
    if clear.any():
        wrong = (
            np.average(step_a[clear] * step_v[clear] < 0, weights=np.abs(step_v[clear]))
            > WRONG_SHARE
        )
    else:
        known = np.flatnonzero(np.isfinite(recording.voltage_v))[[0, -1]]
        moved_ah, rise_v = np.diff([recording.charge_ah[known], recording.voltage_v[known]])[:, 0]
        wrong = abs(moved_ah) > TREND_SOC * cell.capacity_ah and (
            rise_v * np.sign(moved_ah) < -TREND_V * voltage_scale(cell)
        )
    if wrong:
        raise InputError(
            f"{recording.name}: the current has the wrong sign. The voltage falls when the current "
            "rises, but positive current must charge the cell. Reverse the sign and import again."
        )
    flow_ah = recording.current_a[:-1] * np.diff(recording.time_s)
    counted_ah = np.diff(recording.charge_ah)
    if flow_ah @ counted_ah < OPPOSED * np.linalg.norm(flow_ah) * np.linalg.norm(counted_ah):
        raise InputError(
            f"{recording.name}: charge_ah has the wrong sign, for it falls when the current is "
            "positive. Reverse it, or leave it out so that the current is counted."
        )


def _check_size(recording: Recording, cell: Cell) -> None:
    span_ah = float(np.ptp(recording.charge_ah))
    slack_ah = DRIFT_SHARE * float(np.abs(np.diff(recording.charge_ah)).sum())
    if span_ah > CAPACITY_RATIOS[1] * cell.capacity_ah + slack_ah:
        raise InputError(
            f"{recording.name} contradicts the cell file: its charge spans {span_ah:.4g} Ah, and "
            f"{cell.name} has a capacity_ah of {cell.capacity_ah:g}. Check --cell, and the units "
            "of current and time."
        )


def _check_excitation(recordings: Sequence[Recording], cell: Cell) -> None:
    low_a = min(float(recording.current_a.min()) for recording in recordings)
    high_a = max(float(recording.current_a.max()) for recording in recordings)
    band_a = max(rest_band_a(recording, cell.capacity_ah) for recording in recordings)
    span = max(float(np.ptp(recording.charge_ah)) for recording in recordings) / cell.capacity_ah
    if high_a - low_a < 2 * band_a + LEAST_SWING * max(high_a, -low_a):
        cause = (
            f"the current stays near {(low_a + high_a) / 2:.3g} A, so resistance cannot be told "
            "from open-circuit voltage"
        )
    elif span < LEAST_SOC_SPAN:
        cause = f"the current moves only {span:.3%} of the capacity of {cell.capacity_ah:g} Ah"
    elif not any(_voltage_answers(recording) for recording in recordings):
        cause = "the voltage does not move beyond its noise (are the sense leads on the cell?)"
    else:
        return
    raise InputError(f"{_names(recordings)}: too little excitation: {cause}. {_EXCITE}")


def _voltage_answers(recording: Recording) -> bool:
    voltage_v = recording.voltage_v[:: 1 + len(recording) // CHECKED_SAMPLES]
    return bool(np.nanstd(voltage_v) > 2 * _noise_v(recording) + STUCK_V)


def _noise_v(recording: Recording) -> float:
    """Measure the noise where the current is steady: a load that switches often looks like it."""
    steady = np.abs(np.diff(recording.current_a, prepend=np.inf)) <= np.std(recording.current_a)
    return noise(np.where(steady, recording.voltage_v, np.nan))


def check_places(
    recordings: Sequence[Recording], places: Sequence[Placement], capacity_ah: float, cell: Cell
) -> None:
    """Refuse a capacity that is not this cell's, and a start that puts the SOC out of range."""
    if not CAPACITY_RATIOS[0] <= capacity_ah / cell.capacity_ah <= CAPACITY_RATIOS[1]:
        raise InputError(
            f"{_names(recordings)}: a capacity of {capacity_ah:.4g} Ah contradicts the cell file, "
            f"where {cell.name} has a capacity_ah of {cell.capacity_ah:g}. Check --cell, and the "
            "units of current and time. For a worn cell, put its present capacity in the file."
        )
    for recording, place in zip(recordings, places, strict=True):
        charge_ah = place.charge_ah(recording)
        low, high = place.start_soc + np.array([charge_ah.min(), charge_ah.max()]) / capacity_ah
        drift = np.ptp(place.drift_ah or [0.0]) / capacity_ah
        if drift > WORST_DRIFT_SOC:
            _warn(
                f"{recording.name}: the counted charge is {drift:.0%} of the capacity off where "
                "the cell is full or empty. The SOC is tied to those points, but the capacity may "
                "be off. Unless the cell faded that much, check the current sensor's offset"
                + (" and the stated start SOC." if place.located_by == "stated" else ".")
            )
        if low < SOC_RANGE[0] or high > SOC_RANGE[1]:
            raise InputError(
                f"{recording.name}: from a start at {place.start_soc:.0%}, with a capacity of "
                f"{capacity_ah:.4g} Ah, its SOC would run from {low:.0%} to {high:.0%}. Check the "
                "start SOC, the capacity and the offset of the current."
            )


def check_model(model: CellModel, residuals: Sequence[Residual], strict: bool) -> None:
    """Refuse a model of another cell than the file's, or if `strict` one that fits badly."""
    cell, scale = model.cell, voltage_scale(model.cell)
    low, high = np.clip(coverage(residuals).soc, *PLATEAU_SOC)
    soc = np.linspace(low, high, OCV_POINTS)
    fitted_v, typical_v = model.ocv(soc), typical_ocv(cell, soc)
    worst = int(np.argsort(np.abs(fitted_v - typical_v))[-OCV_MISSES])
    if (
        cell.chemistry != "other"
        and abs(fitted_v[worst] - typical_v[worst]) > FOREIGN_OCV_V * scale
    ):
        raise InputError(
            f"The recordings contradict the cell file: they rest at {fitted_v[worst]:.3g} V at "
            f"{soc[worst]:.0%} SOC, where a {cell.chemistry} cell of {cell.capacity_ah:g} Ah rests "
            f"near {typical_v[worst]:.3g} V. Check its chemistry and capacity_ah, and any stated "
            "start SOC. `chemistry: other` accepts any curve."
        )
    errors = {r.source.name: r.source.rms_above_10_v or 0.0 for r in residuals}
    if strict and np.median(list(errors.values())) > WORST_ERROR_V * scale:
        listed = ", ".join(f"{name} {error * 1e3:.0f} mV" for name, error in errors.items())
        raise InputError(
            f"No model fits these recordings ({listed}). Check that they are of one cell, that "
            "any stated start SOC is right, and that current and voltage belong together."
        )
    for name, error_v in errors.items():
        others = [other for key, other in errors.items() if key != name] or [0.0]
        if error_v > max(ODD_RATIO * float(np.median(others)), ODD_V * scale):
            _warn(
                f"The model misses {name} by {error_v * 1e3:.0f} mV. Check that it is of the same "
                "cell at the same age, and that its start SOC and temperature are right."
            )


def _same(one: Recording, other: Recording) -> bool:
    return np.array_equal(one.time_s, other.time_s) and np.array_equal(
        one.voltage_v, other.voltage_v, equal_nan=True
    )


def _names(recordings: Sequence[Recording]) -> str:
    more = f" and {len(recordings) - 3} more" if len(recordings) > 3 else ""
    return ", ".join(recording.name for recording in recordings[:3]) + more


def _warn(message: str) -> None:
    warnings.warn(message, HilWarning, stacklevel=4)
