"""The model's equations, compiled. Fitting, simulation and every filter use these functions.

    v = OCV(surface, T) + hysteresis_v(soc) * h + drop(R0) + sum(u)     surface = soc + sum(lags)

The dynamic state is one array: the RC voltages `u`, then the surface-SOC lags, then `h` in -1..1.
Each entry relaxes towards a target of its own. The OCV, the resistances and the time constants are
all looked up at the surface SOC. SOC itself is not in the state: the caller counts charge.
Element 0 is R0, and elements 1.. are the RC pairs.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from hil.arrays import Floats
from hil.model.jit import LINK_ONLY

GAS_CONSTANT = 8.314462618
KELVIN = 273.15
COLDEST_C, HOTTEST_C = -40.0, 80.0
"""The Arrhenius law is held constant past these, so a failed sensor cannot overflow it."""
FULL_SOC, EMPTY_SOC = 0.95, 0.05
"""A cell that starts past these can only have got there by charging, or by discharging."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a function that allocates nothing, and cache it on disk.

    Without reference counting, passing `Packed` costs nothing and compiling is much quicker.
    """
    jit = numba.njit(cache=True, error_model="numpy", nogil=True, _nrt=False, no_cfunc_wrapper=True)
    return cast(_Function, jit(function))


def inlined(function: _Function) -> _Function:
    """Let compiled functions call this one. From Python it runs as it is written.

    Most of the time to compile a small function goes on its entry from Python, which this omits.
    """
    options = {"error_model": "numpy", "_nrt": False, "forceinline": True, "no_cfunc_wrapper": True}
    return cast(_Function, register_jitable(pipeline_class=LINK_ONLY, **options)(function))


class Packed(NamedTuple):
    """A model as arrays. Every axis ascends, and there is at least one temperature."""

    capacity_ah: float
    reference_c: float
    hysteresis_rate: float
    temperature_c: Floats
    ocv_soc: Floats
    ocv_v: Floats
    """[temperature, ocv_soc]"""
    hysteresis_v: Floats
    """[ocv_soc]"""
    soc: Floats
    resistance_ohm: Floats
    """[element, direction (0 discharge, 1 charge), temperature, soc]"""
    tau_s: Floats
    """[element, soc]; row 0 is unused"""
    activation_k: Floats
    """[element]: activation energy over the gas constant"""
    butler_volmer_v: Floats
    """[element]; 0 for a linear element"""
    lags: Floats
    """[lag, (lag_s, tau_s, activation_k)]"""
    rate_capacity_ah: Floats
    """Usable capacity as a polynomial in the C-rate, highest power first"""
    rate_max_c: float
    hysteresis_linear: bool
    lowest_v: float = -math.inf
    highest_v: float = math.inf
    """No cell shows a terminal voltage past these, however far the circuit extrapolates."""


@inlined
def segment(knots: Floats, x: float) -> tuple[int, float]:
    """The segment of two or more knots that holds `x`, and how far along (past 0..1 outside)."""
    low, width = 0, len(knots) - 1
    while width > 1:
        half = width >> 1
        low = low + half if knots[low + half] <= x else low
        width -= half
    return low, (x - knots[low]) / (knots[low + 1] - knots[low])


@inlined
def bracket(knots: Floats, x: float) -> tuple[int, int, float]:
    """The knots on both sides of `x` and the weight of the upper, for a table flat outside."""
    if len(knots) == 1:
        return 0, 0, 0.0
    low, weight = segment(knots, x)
    return low, low + 1, min(max(weight, 0.0), 1.0)


@inlined
def cell_temperature(p: Packed, temperature_c: float) -> float:
    """The temperature that the model uses: its reference where there is no reading."""
    if not math.isfinite(temperature_c):
        return p.reference_c
    return min(max(temperature_c, COLDEST_C), HOTTEST_C)


@inlined
def coldness(p: Packed, temperature_c: float) -> float:
    """1/T - 1/T_reference, in 1/K."""
    return 1 / (cell_temperature(p, temperature_c) + KELVIN) - 1 / (p.reference_c + KELVIN)


@inlined
def arrhenius(activation_k: float, cold: float) -> float:
    """How much a resistance has grown at this `coldness`."""
    exponent = activation_k * cold
    return math.exp(exponent) if exponent != 0 else 1.0


@inlined
def saturate(linear_v: float, butler_volmer_v: float) -> float:
    """An element's steady voltage, from resistance times current."""
    if butler_volmer_v == 0 or linear_v == 0:
        return linear_v
    x = abs(linear_v) / butler_volmer_v
    # This is asinh(x), several times faster than the C library's.
    return math.copysign(butler_volmer_v * math.log(x + math.sqrt(x * x + 1)), linear_v)


@inlined
def table_value(
    p: Packed, element: int, current_a: float, s: tuple[int, int, float], t: tuple[int, int, float]
) -> float:
    """An element's table between the brackets `s` of SOC and `t` of temperature."""
    r, way = p.resistance_ohm, 1 if current_a > 0 else 0
    low = r[element, way, t[0], s[0]] * (1 - s[2]) + r[element, way, t[0], s[1]] * s[2]
    if t[2] == 0:
        return float(low)
    high = r[element, way, t[1], s[0]] * (1 - s[2]) + r[element, way, t[1], s[1]] * s[2]
    return float(low + (high - low) * t[2])


@inlined
def resistance(
    p: Packed, element: int, soc: float, current_a: float, temperature_c: float
) -> float:
    """An element's small-signal resistance, in the direction of `current_a`."""
    t = bracket(p.temperature_c, cell_temperature(p, temperature_c))
    ohm = table_value(p, element, current_a, bracket(p.soc, soc), t)
    return ohm * arrhenius(p.activation_k[element], coldness(p, temperature_c))


@inlined
def drop(p: Packed, element: int, soc: float, current_a: float, temperature_c: float) -> float:
    """The voltage at which an element settles under a steady current."""
    linear_v = resistance(p, element, soc, current_a, temperature_c) * current_a
    return saturate(linear_v, p.butler_volmer_v[element])


@inlined
def ocv(p: Packed, soc: float, temperature_c: float) -> tuple[float, float]:
    """Open-circuit voltage and its slope against SOC. The end segments continue straight."""
    k, weight = segment(p.ocv_soc, soc)
    cold, warm, share = bracket(p.temperature_c, cell_temperature(p, temperature_c))
    low = p.ocv_v[cold, k] + (p.ocv_v[warm, k] - p.ocv_v[cold, k]) * share
    high = p.ocv_v[cold, k + 1] + (p.ocv_v[warm, k + 1] - p.ocv_v[cold, k + 1]) * share
    return low + (high - low) * weight, (high - low) / (p.ocv_soc[k + 1] - p.ocv_soc[k])


@inlined
def hysteresis(p: Packed, soc: float) -> float:
    """Half the gap between the charge and the discharge branch."""
    if p.hysteresis_rate == 0:
        return 0.0
    low, high, weight = bracket(p.ocv_soc, soc)
    return float(p.hysteresis_v[low] * (1 - weight) + p.hysteresis_v[high] * weight)


@inlined
def usable_capacity(p: Packed, current_a: float) -> float:
    """Capacity in Ah at this rate of discharge, held at the fastest rate that was measured."""
    rate = min(max(-current_a, 0.0) / p.capacity_ah, p.rate_max_c)
    capacity_ah = 0.0
    for k in range(len(p.rate_capacity_ah)):
        capacity_ah = capacity_ah * rate + p.rate_capacity_ah[k]
    return capacity_ah


@inlined
def state_size(p: Packed) -> int:
    """The number of RC pairs and lags, and one for hysteresis."""
    return len(p.tau_s) + len(p.lags)


@inlined
def surface_soc(p: Packed, state: Floats, soc: float) -> float:
    """The SOC at the electrodes' surface, which runs ahead of the mean under load."""
    for k in range(len(p.tau_s) - 1, len(state) - 1):
        soc += state[k]
    return soc


@inlined
def rest(state: Floats, soc: float) -> None:
    """Set `state` to that of a cell that has rested at `soc`."""
    for k in range(len(state)):
        state[k] = 0.0
    state[-1] = 1.0 if soc > FULL_SOC else -1.0 if soc < EMPTY_SOC else 0.0


@inlined
def advance(
    p: Packed,
    state: Floats,
    decay: Floats,
    soc: float,
    current_a: float,
    temperature_c: float,
    dt_s: float,
) -> None:
    """Hold `current_a` for `dt_s`, exactly. `decay` receives what is left of each entry."""
    s = bracket(p.soc, surface_soc(p, state, soc))
    t = bracket(p.temperature_c, cell_temperature(p, temperature_c))
    cold = coldness(p, temperature_c)
    pairs = len(p.tau_s) - 1
    for e in range(1, pairs + 1):
        ohm = table_value(p, e, current_a, s, t) * arrhenius(p.activation_k[e], cold)
        target = saturate(ohm * current_a, p.butler_volmer_v[e])
        tau_s = p.tau_s[e, s[0]] + (p.tau_s[e, s[1]] - p.tau_s[e, s[0]]) * s[2]
        decay[e - 1] = math.exp(-dt_s / tau_s)
        state[e - 1] = target + (state[e - 1] - target) * decay[e - 1]
    soc_per_s = current_a / (3600 * p.capacity_ah)
    for k in range(len(p.lags)):
        slowness = arrhenius(p.lags[k, 2], cold)
        target = soc_per_s * p.lags[k, 0] * slowness
        decay[pairs + k] = math.exp(-dt_s / (p.lags[k, 1] * slowness))
        state[pairs + k] = target + (state[pairs + k] - target) * decay[pairs + k]
    moved = soc_per_s * dt_s * p.hysteresis_rate
    if p.hysteresis_linear:
        h = state[-1] + moved
        decay[-1] = 0.0 if abs(h) > 1 else 1.0
        state[-1] = min(max(h, -1.0), 1.0)
    else:
        decay[-1] = math.exp(-abs(moved)) if moved != 0 else 1.0
        target = math.copysign(1.0, current_a)
        state[-1] = target + (state[-1] - target) * decay[-1]


@inlined
def output(
    p: Packed, state: Floats, soc: float, current_a: float, temperature_c: float
) -> tuple[float, float, float]:
    """Terminal voltage, the OCV's slope against SOC, and the drop over R0 and the RC pairs."""
    surface = surface_soc(p, state, soc)
    overpotential_v = drop(p, 0, surface, current_a, temperature_c)
    for k in range(len(p.tau_s) - 1):
        overpotential_v += state[k]
    open_v, slope = ocv(p, surface, temperature_c)
    voltage_v = open_v + hysteresis(p, soc) * state[-1] + overpotential_v
    return min(max(voltage_v, p.lowest_v), p.highest_v), slope, overpotential_v


@inlined
def held_current(p: Packed, current_a: float, soc_change: float, dt_s: float) -> float:
    """The current between two samples: the logged one, unless the counter shows that it was not.

    They disagree where a tester left a stretch out of its log. Below 0.1 % of the capacity,
    the difference may be only the counter's resolution.
    """
    counted_as = soc_change * 3600 * p.capacity_ah
    if dt_s > 0 and not abs(counted_as - current_a * dt_s) < 3.6 * p.capacity_ah:
        return counted_as / dt_s
    return current_a if math.isfinite(current_a) else 0.0


@compiled
def trace(
    p: Packed,
    state: Floats,
    decay: Floats,
    time_s: Floats,
    current_a: Floats,
    temperature_c: Floats,
    soc: Floats,
    voltage_v: Floats,
    history: Floats,
) -> None:
    """`simulate`, which also fills `history[(state, decay), entry, sample]` unless it is empty."""
    held_a, held_c = 0.0, np.nan
    for k in range(len(time_s)):
        if k > 0:
            dt_s = time_s[k] - time_s[k - 1]
            mean_a = held_current(p, held_a, soc[k] - soc[k - 1], dt_s)
            advance(p, state, decay, (soc[k - 1] + soc[k]) / 2, mean_a, held_c, dt_s)
        if math.isfinite(current_a[k]):
            held_a = current_a[k]
        if math.isfinite(temperature_c[k]):
            held_c = temperature_c[k]
        voltage_v[k] = output(p, state, soc[k], held_a, held_c)[0]
        for entry in range(history.shape[1]):
            history[0, entry, k] = state[entry]
            history[1, entry, k] = decay[entry]


def simulate(
    p: Packed,
    state: Floats,
    decay: Floats,
    time_s: Floats,
    current_a: Floats,
    temperature_c: Floats,
    soc: Floats,
    voltage_v: Floats,
) -> None:
    """Fill `voltage_v` open loop. `state` goes from the first sample's to the last sample's."""
    # A read-only or strided column would make numba compile the kernel once more.
    columns = (
        np.require(c, np.float64, ("C", "W")) for c in (time_s, current_a, temperature_c, soc)
    )
    time_s, current_a, temperature_c, soc = columns
    trace(p, state, decay, time_s, current_a, temperature_c, soc, voltage_v, np.empty((2, 0, 0)))
