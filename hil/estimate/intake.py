"""How a compiled estimator takes in a sample: what is held, what is missing, where it starts."""

import math
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.model import kernel
from hil.model.kernel import Packed, inlined

Record = Any
"""One element of a structured array, or such an array: a C struct, with fields by name."""

IMPOSSIBLE_C_RATE = 200.0
"""A current past this is a failed reading: it is more than a short circuit draws."""
IMPOSSIBLE_FACTOR = 2.0
"""So is a voltage that lies off the OCV's range by this factor."""
IMPOSSIBLE_TEMPERATURE_C = 200.0
"""So is a temperature past this, either way, at which no cell survives."""
LONGEST_STEP_S = 1e8
"""Three years. Everything has settled by then, and the step's square still fits a float."""
START_SOC_TOLERANCE = 1e-7
"""About the resolution of a float, so that the C export starts at the same SOC."""
LONGEST_WEIGHT_S = 10.0
"""Model error lasts, so a reading after a long silence is worth no more than one after this."""

INTAKE = np.dtype(
    [
        ("time_s", "f8"),
        ("dt_s", "f8"),
        ("held_a", "f8"),  # what flowed during dt_s
        ("held_c", "f8"),
        ("current_a", "f8"),  # the latest sound readings
        ("temperature_c", "f8"),
        ("stale_s", "f8"),  # the age of current_a
        ("voltage_v", "f8"),  # this sample's, or NaN
        ("weight_s", "f8"),  # the time that voltage_v stands for; 0 if it says nothing
        ("guess", "f8"),  # NaN to start from the first voltage
        ("voltages", "f8"),  # how many sound voltages there have been
    ]
)


def new_intake(guess: float | None) -> Record:
    """Make an array of one `INTAKE`, before the first sample."""
    intake = np.zeros(1, INTAKE)
    intake["time_s"] = intake["temperature_c"] = math.nan
    intake["guess"] = math.nan if guess is None else guess
    return intake


@inlined
def take(
    p: Packed, now: Record, time_s: float, current_a: float, voltage_v: float, temperature_c: float
) -> None:
    """Move `now` on to a sample. A time that is missing or runs backwards counts as no time."""
    now.dt_s = min(time_s - now.time_s, LONGEST_STEP_S) if now.time_s < time_s < math.inf else 0.0
    if math.isfinite(time_s) and not time_s < now.time_s:
        now.time_s = time_s
    now.held_a, now.held_c = now.current_a, now.temperature_c
    if abs(temperature_c) < IMPOSSIBLE_TEMPERATURE_C:
        now.temperature_c = temperature_c
    sound = abs(current_a) < IMPOSSIBLE_C_RATE * p.capacity_ah
    now.stale_s = 0.0 if sound else now.stale_s + now.dt_s
    if sound:
        now.current_a = current_a
    now.voltage_v, now.weight_s = math.nan, 0.0
    # Without its current, a voltage cannot be told from a drop over the resistance.
    if sound and p.ocv_v[0, 0] / IMPOSSIBLE_FACTOR < voltage_v < IMPOSSIBLE_FACTOR * p.ocv_v[0, -1]:
        now.voltage_v = voltage_v
        now.weight_s = min(now.dt_s, LONGEST_WEIGHT_S) if now.voltages else 1.0
        now.voltages += 1


@inlined
def start(p: Packed, now: Record, state: Floats, soc: float) -> float:
    """Return `soc`, or at the first voltage of a run with no guess, bisect for the SOC it shows."""
    if now.voltages != 1 or math.isnan(now.voltage_v) or not math.isnan(now.guess):
        return soc
    soc, width = 0.5, 0.25
    while width > START_SOC_TOLERANCE:
        kernel.rest(state, soc)
        expected_v = kernel.output(p, state, soc, now.current_a, now.temperature_c)[0]
        soc += width if expected_v < now.voltage_v else -width
        width /= 2
    return soc


def rested(p: Packed, guess: float | None) -> tuple[float, Floats, Floats]:
    """Return the SOC until the first voltage, the model's rested state, and room for its decay."""
    soc = 0.5 if guess is None else guess
    state, decay = np.zeros((2, len(p.tau_s) + len(p.lags)))
    kernel.rest(state, float(soc))
    return soc, state, decay
