"""A model as the parameters of PyBaMM's Thevenin model, in PyBaMM's own JSON.

That model is an OCV of SOC alone, a resistor and RC elements. A diffusion lag and the hysteresis
state each obey an RC element's equation, so each gets an element after the model's own pairs.
The tables then read those elements, which makes the voltage exactly ours. `COUPLING` set to 0
stops them from doing so, and leaves a textbook circuit. Discharge is positive in PyBaMM.
"""

import json
from functools import reduce
from operator import add
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.exports.plain import Scales, plain_cost_mv, scales_of
from hil.exports.result import Export
from hil.exports.symbols import Symbol, function, parameter, scalar, table, variable
from hil.files.output import write_atomic
from hil.model import kernel
from hil.model.cellmodel import CellModel
from hil.model.kernel import KELVIN, Packed

ELEMENTS, COUPLING = "Number of RC elements", "Element coupling"
FULL_SOC = 1 - 1e-6
"""PyBaMM refuses to start at an SOC of exactly 1."""
HEADROOM_V = 0.001
"""It also refuses to start on or beyond a voltage cut-off."""
LEAST_OHM, LEAST_C_RATE = 1e-9, 1e-9
"""It divides by every resistance, and a saturating one is a voltage divided by the current."""
SOFT_BOUND = 0.002
"""Its solver needs the linear hysteresis law's corner rounded, over this share of the half gap."""

_ARGUMENTS = _TEMPERATURE_C, _CURRENT_A, _SOC = [parameter(n) for n in ("T_cell", "current", "soc")]

Element = tuple[Symbol, Symbol]
"""Resistance and time constant."""


def write_pybamm(model: CellModel, out: Path) -> Export:
    """Write the file that `pybamm.ParameterValues.from_json` loads."""
    p, scales = model.packed(), scales_of(model)
    values = {"chemistry": "ecm", **_conditions(model), **_circuit(p, scales)}
    cost_mv = 0.0
    if _coupled_parts(p):
        values[COUPLING], cost_mv = 1.0, plain_cost_mv(model)
    lines = (f" {json.dumps(key)}: {json.dumps(_data(value))}" for key, value in values.items())
    write_atomic(out, "{\n" + ",\n".join(lines) + "\n}\n")
    usage = (
        f"parameters = pybamm.ParameterValues.from_json({json.dumps(out.as_posix())})",
        "model = pybamm.equivalent_circuit.Thevenin("
        f'options={{"number of rc elements": {values[ELEMENTS]}}})',
    )
    return Export(
        "pybamm", (out,), usage=usage, notes=_notes(model, cost_mv), plain_cost_mv=cost_mv
    )


def _coupled_parts(p: Packed) -> list[str]:
    """What the model has that makes its OCV read PyBaMM's states."""
    parts = {
        "diffusion lags": len(p.lags),
        "hysteresis that varies with SOC": p.hysteresis_rate and np.ptp(p.hysteresis_v),
        "OCV that varies with temperature": np.ptp(p.ocv_v, axis=0).any(),
    }
    return [name for name, present in parts.items() if present]


def _data(value: object) -> Any:
    return value.node if isinstance(value, Symbol) else value


def _conditions(model: CellModel) -> dict[str, Symbol | float]:
    """A full cell at rest, about to be discharged at 1 C."""
    p, cell = model.packed(), model.cell
    full_v = max(float(model.ocv(1.0, at_c)) for at_c in p.temperature_c)
    return {
        "Cell capacity [A.h]": p.capacity_ah,
        "Nominal cell capacity [A.h]": cell.capacity_ah,
        "Current function [A]": min(cell.capacity_ah, cell.discharge_current_max_a),
        "Initial SoC": FULL_SOC,
        "Upper voltage cut-off [V]": max(
            cell.voltage_max_v, full_v + kernel.hysteresis(p, 1.0) + HEADROOM_V
        ),
        "Lower voltage cut-off [V]": cell.voltage_min_v,
        "Initial temperature [K]": p.reference_c + KELVIN,
        "Ambient temperature [K]": p.reference_c + KELVIN,
        # The model has no thermal part. These hold the cell at the ambient temperature.
        "Cell thermal mass [J/K]": 1e4,
        "Jig thermal mass [J/K]": 1e4,
        "Cell-jig heat transfer coefficient [W/K]": 1e6,
        "Jig-air heat transfer coefficient [W/K]": 1e6,
        "Entropic change [V/K]": 0.0,
    }


def _circuit(p: Packed, scales: Scales) -> dict[str, Symbol | float]:
    pairs, coupling = len(p.tau_s) - 1, parameter(COUPLING)
    states = [variable(f"Element-{n} overpotential [V]") for n in range(kernel.state_size(p) + 1)]
    lags_v, branch_v = states[pairs + 1 : -1], states[-1]
    lag_v: Symbol | float = coupling * reduce(add, lags_v) if lags_v else 0.0
    surface = _SOC + (lag_v / scales.slope_v if lags_v else 0.0)

    cell_c = coupling * (variable("Cell temperature [degC]") - p.reference_c) + p.reference_c
    ocv = _by_temperature(p, p.ocv_soc, p.ocv_v, surface, cell_c, straight_on=True)
    ocv = ocv - lag_v if lags_v else ocv
    elements = [
        (_resistance(p, n, surface), table(p.soc, p.tau_s[n], surface)) for n in range(pairs + 1)
    ]
    elements += [_lag(p, scales, *lag) for lag in p.lags]
    initial_v: list[Symbol | float] = [0.0] * len(elements)
    if scales.hysteresis_v:
        elements.append(_hysteresis(p, scales, branch_v))
        start, gap_v = parameter("Initial SoC"), scales.hysteresis_v
        initial_v.append((start > kernel.FULL_SOC) * gap_v + (start < kernel.EMPTY_SOC) * -gap_v)
        if np.ptp(p.hysteresis_v):
            rest = table(p.ocv_soc, p.hysteresis_v / scales.hysteresis_v - 1, _SOC)
            ocv += coupling * rest * branch_v

    values: dict[str, Symbol | float] = {ELEMENTS: len(elements) - 1}
    values["Open-circuit voltage [V]"] = function("ocv", [_SOC], ocv)
    for n, (ohm, tau_s) in enumerate(elements):
        values[f"R{n} [Ohm]"] = function(f"r{n}", _ARGUMENTS, ohm)
        if n:
            values[f"C{n} [F]"] = function(f"c{n}", _ARGUMENTS, tau_s / ohm)
            values[f"Element-{n} initial overpotential [V]"] = initial_v[n]
    return values


def _by_temperature(
    p: Packed, knots: Floats, rows: Floats, soc: Symbol, at_c: Symbol, straight_on: bool = False
) -> Symbol:
    """A table of [temperature, soc], as its rows weighted by their nearness."""
    curves = [table(knots, row, soc, straight_on=straight_on) for row in rows]
    if (rows == rows[0]).all():
        return curves[0]
    shares = (table(p.temperature_c, own, _held(at_c)) for own in np.eye(len(rows)))
    return reduce(add, (curve * share for curve, share in zip(curves, shares, strict=True)))


def _held(temperature_c: Symbol) -> Symbol:
    return Symbol("Minimum", Symbol("Maximum", temperature_c, kernel.COLDEST_C), kernel.HOTTEST_C)


def _arrhenius(p: Packed, activation_k: float) -> Symbol | float:
    if not activation_k:
        return 1.0
    cold = scalar(1) / (_held(_TEMPERATURE_C) + KELVIN) - 1 / (p.reference_c + KELVIN)
    return Symbol("Exp", cold * activation_k)


def _flowing_a(p: Packed) -> Symbol:
    return Symbol("Maximum", Symbol("AbsoluteValue", _CURRENT_A), LEAST_C_RATE * p.capacity_ah)


def _resistance(p: Packed, element: int, soc: Symbol) -> Symbol:
    """An element's steady voltage over its current."""
    tables = np.maximum(p.resistance_ohm[element], LEAST_OHM)
    ohm, charge_ohm = (_by_temperature(p, p.soc, rows, soc, _TEMPERATURE_C) for rows in tables)
    if (tables[0] != tables[1]).any():
        charging = _CURRENT_A < 0
        ohm = ohm * (scalar(1) - charging) + charge_ohm * charging
    ohm *= _arrhenius(p, p.activation_k[element])
    if knee_v := float(p.butler_volmer_v[element]):
        return Symbol("Arcsinh", ohm * _flowing_a(p) / knee_v) * knee_v / _flowing_a(p)
    return ohm


def _lag(p: Packed, scales: Scales, lag_s: float, tau_s: float, activation_k: float) -> Element:
    """An element whose voltage is the lag of the surface SOC times `slope_v`."""
    ohm, slowness = scales.lag_ohm(p, lag_s), _arrhenius(p, activation_k)
    return scalar(max(ohm, LEAST_OHM)) * slowness, scalar(tau_s) * slowness


def _hysteresis(p: Packed, scales: Scales, own_v: Symbol) -> Element:
    """An element that settles at `hysteresis_v` under any current, and stands still under none."""
    leak_a = _flowing_a(p)
    if p.hysteresis_linear:  # a capacitor alone, until it comes up against its bound
        outwards = own_v * ((_CURRENT_A < 0) * 2 - 1) / scales.hysteresis_v
        leak_a *= Symbol("Maximum", (outwards - 1) / SOFT_BOUND + 1, 1e-9)
    charge_as = 3600 * p.capacity_ah / p.hysteresis_rate
    return scalar(scales.hysteresis_v) / leak_a, scalar(charge_as) / leak_a


def _notes(model: CellModel, plain_mv: float) -> tuple[str, ...]:
    p = model.packed()
    rounding_mv = 1000 * SOFT_BOUND * p.hysteresis_v.max() * p.hysteresis_linear
    cost = f"under {rounding_mv:.2g}" if rounding_mv and p.hysteresis_rate else "0"
    notes = [f"Every term of this model's voltage is carried over, at a cost of {cost} mV."]
    if parts := _coupled_parts(p):
        notes.append(
            f"PyBaMM's circuit has no {' and no '.join(parts)}, so the OCV in this file reads "
            'PyBaMM\'s own states. It cannot be evaluated alone, as initial_soc="3.7 V" needs. '
            f'"{COUPLING}" = 0 allows that, and costs {plain_mv:.1f} mV RMS on a pulsed discharge.'
        )
    notes += [
        "PyBaMM cannot represent an SOC outside 0 to 1, and stops there. It refuses to start at "
        f"exactly 1, so the file starts at {FULL_SOC:g}.",
        "The model has no thermal part: the cell is held at the ambient temperature, "
        f"{p.reference_c:g} °C as written.",
    ]
    if model.rate_capacity:
        notes.append("Capacity against rate is left out. Only estimators use it, not the voltage.")
    return tuple(notes)
