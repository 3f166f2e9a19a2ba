"""A model as a SPICE subcircuit, in the dialect of ngspice.

Each state is the voltage on a 1 F capacitor that a behavioural source feeds with its derivative.
"""

import textwrap
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.exports.comments import header, identifier
from hil.exports.plain import pulsed_discharge
from hil.exports.result import Export
from hil.files.output import write_atomic
from hil.model import kernel
from hil.model.cellmodel import CellModel
from hil.model.kernel import KELVIN, Packed

CURRENT = "i(Vsense)"
SOFT_BOUND = 0.002
"""The solver needs the linear hysteresis law's corner rounded, over this share of the half gap."""
WARMING_K = 5.0
"""The cost of a constant temperature is stated for a cell that warms by this much."""


def write_spice(model: CellModel, out: Path) -> Export:
    """Write the subcircuit `NAME plus minus`, whose parameters are its SOC and temperature."""
    p, name = model.packed(), identifier(out)
    notes = (
        "It has the model's own equations, at one temperature. Self-heating is left out: each "
        f"{WARMING_K:g} K of it would move the voltage by {_warming_mv(model):.1f} mV RMS on "
        "pulses of up to 1 C.",
        "Nothing stops at the cell's limits. The node soc holds the SOC, from 0 to 1.",
    )
    rest = f"soc0 > {kernel.FULL_SOC} ? 1 : (soc0 < {kernel.EMPTY_SOC} ? -1 : 0)"
    cards = [
        f".subckt {name} plus minus params: soc0=1 cell_c={p.reference_c:g}",
        f".param held_c={{min(max(cell_c, {kernel.COLDEST_C}), {kernel.HOTTEST_C})}}",
        f".param cold={{1/(held_c + {KELVIN}) - 1/{p.reference_c + KELVIN:.10g}}}",
        f".param h0={{{rest}}}",
        *_row_weights(p.temperature_c),
        "* Positive current charges.",
        "Vsense plus inner 0",
        *_circuit(p),
        f".ends {name}",
    ]
    wrapped = (
        textwrap.fill(card, 100, subsequent_indent="+ ", break_on_hyphens=False) for card in cards
    )
    write_atomic(out, "\n".join([*header("*", model, notes), *wrapped]) + "\n")
    usage = (f'.include "{out.name}"', f"X1 plus 0 {name} soc0=0.8 cell_c=25")
    return Export("spice", (out,), usage=usage, notes=notes)


def _circuit(p: Packed) -> list[str]:
    rate = f"{CURRENT}/{3600 * p.capacity_ah:.10g}"
    cards = ["* Charge, and the SOC at the electrodes' surface", *_state("soc", rate, "{soc0}")]
    for n, (lag_s, tau_s, activation_k) in enumerate(p.lags, 1):
        slow = _arrhenius(activation_k)
        change = f"({rate}*{lag_s:.10g}{slow} - v(lag{n})) / ({tau_s:.10g}{slow})"
        cards += _state(f"lag{n}", change)
    lags = "".join(f" + v(lag{n + 1})" for n in range(len(p.lags)))
    cards.append(f"Bsurface surface 0 V=v(soc){lags}")
    terms = [_by_temperature(p.ocv_soc, p.ocv_v, flat=False)]
    for n, (discharge, charge) in enumerate(p.resistance_ohm):
        ohm = _by_temperature(p.soc, discharge)
        if not np.array_equal(discharge, charge):
            ohm = f"({CURRENT} > 0 ? {_by_temperature(p.soc, charge)} : {ohm})"
        drop = f"{ohm}{_arrhenius(p.activation_k[n])}*{CURRENT}"
        if knee_v := p.butler_volmer_v[n]:
            drop = f"{knee_v:.10g}*asinh({drop}/{knee_v:.10g})"
        if n:
            tau_s = _table(p.soc, p.tau_s[n], "v(surface)")
            cards += [f"* RC pair {n}", *_state(f"u{n}", f"({drop} - v(u{n})) / {tau_s}")]
        terms.append(f"v(u{n})" if n else drop)
    if p.hysteresis_rate and p.hysteresis_v.any():
        moved = f"{p.hysteresis_rate:.10g}*{rate}"
        change = f"{moved} - abs({moved})*v(h)"
        if p.hysteresis_linear:
            change = f"{moved}*min(1, ({CURRENT} > 0 ? 1 - v(h) : 1 + v(h)) / {SOFT_BOUND})"
        cards += ["* Hysteresis, from -1 to 1", *_state("h", change, "{h0}")]
        terms.append(f"{_table(p.ocv_soc, p.hysteresis_v, 'v(soc)')}*v(h)")
    voltage = f"min(max({' + '.join(terms)}, {p.lowest_v:.10g}), {p.highest_v:.10g})"
    return [*cards, "* OCV, R0, the pairs and hysteresis", f"Bcell inner minus V={voltage}"]


def _state(node: str, derivative: str, start: str = "0") -> list[str]:
    return [
        f"B{node} 0 {node} I={derivative}",
        f"C{node} {node} 0 1 ic={start}",
        f".ic v({node})={start}",
    ]


def _arrhenius(activation_k: float) -> str:
    return f"*exp({activation_k:.10g}*{{cold}})" if activation_k else ""


def _row_weights(rows_c: Floats) -> list[str]:
    """The share of each temperature's row: 1 at its own, and 0 from its neighbours' on."""
    cards = []
    for n, at_c in enumerate(rows_c if len(rows_c) > 1 else ()):
        sides = [other_c for other_c in rows_c[max(n - 1, 0) : n + 2] if other_c != at_c]
        share = "1"
        for other_c in sides:
            share = f"min({share}, (held_c - ({other_c:g})) / ({at_c - other_c:g}))"
        cards.append(f".param row{n}={{max(0, {share})}}")
    return cards


def _by_temperature(knots: Floats, rows: Floats, flat: bool = True) -> str:
    tables = [_table(knots, row, "v(surface)", flat) for row in rows]
    if len(set(tables)) == 1:
        return tables[0]
    return "(" + " + ".join(f"{{row{n}}}*{table}" for n, table in enumerate(tables)) + ")"


def _table(knots: Floats, values: Floats, argument: str, flat: bool = True) -> str:
    """`pwl` goes straight on past its ends, so the argument of a flat table is held within them."""
    if not np.ptp(values):
        return f"{values[0]:.10g}"
    if flat:
        argument = f"min(max({argument}, {knots[0]:.10g}), {knots[-1]:.10g})"
    points = ", ".join(f"{x:.10g},{y:.10g}" for x, y in zip(knots, values, strict=True))
    return f"pwl({argument}, {points})"


def _warming_mv(model: CellModel) -> float:
    time_s, current_a, _ = pulsed_discharge(model)
    at_c = model.reference_temperature_c
    cool_v, warm_v = (model.simulate(time_s, current_a, c) for c in (at_c, at_c + WARMING_K))
    return 1000 * float(np.sqrt(np.mean((warm_v - cool_v) ** 2)))
