"""A model as a MATLAB script of parameters for Simscape's table-based battery.

That block is an OCV, a resistor and up to five RC pairs, each a table by SOC and temperature.
"""

from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.exports.comments import header, identifier
from hil.exports.plain import pulsed_discharge
from hil.exports.result import Export
from hil.exports.tables import table_temperatures_c
from hil.files.output import write_atomic
from hil.model import kernel
from hil.model.cellmodel import CellModel

MOST_PAIRS = 5
LEAST_OHM = 1e-9
"""The block refuses a resistance of zero."""
SLOPE_SPAN = 0.05
"""A lag's resistance follows the OCV's slope over this much SOC, which smooths its knots."""

Pair = tuple[Floats, Floats]
"""Resistance and time constant, each as [temperature, soc]."""


def write_simscape(model: CellModel, out: Path) -> Export:
    """Write the script, with the block's own names for its variables."""
    p, temperatures_c = model.packed(), table_temperatures_c(model)
    soc = np.unique(np.concatenate([[0, 1], p.ocv_soc, p.soc]).clip(0, 1).round(6))
    ocv_v = np.array([model.ocv(soc, at_c) for at_c in temperatures_c])
    discharge_ohm, charge_ohm = (_ohm(model, 0, soc, temperatures_c, way) for way in (False, True))
    pairs = _pairs(model, soc, temperatures_c)
    tables = {"V0": ocv_v, "R0": discharge_ohm, "R0_dis": discharge_ohm, "R0_ch": charge_ohm}
    for n, (ohm, tau_s) in enumerate(pairs, 1):
        tables |= {f"R{n}": ohm, f"tau{n}": tau_s}
    costs_mv = _costs_mv(model, soc, temperatures_c, tables, len(pairs))
    notes = _notes(model, len(pairs), temperatures_c, costs_mv)
    lines = [*header("%", model, notes), "", f"AH = {model.capacity_ah:.8g};  % Ah"]
    lines += [f"SOC_vec = {_matrix(soc[None])};"]
    if len(temperatures_c) > 1:
        lines += [f"T_vec = {_matrix(temperatures_c[None] + kernel.KELVIN)};  % K"]
        lines += ["", "% Rows are SOC, and columns are temperature. Volts, ohms and seconds."]
        lines += [f"{name}_mat = {_matrix(table.T)};" for name, table in tables.items()]
    row = int(np.abs(temperatures_c - p.reference_c).argmin())
    lines += ["", f"% For a block with no temperature: at {temperatures_c[row]:g} degC."]
    lines += [f"{name}_vec = {_matrix(table[row : row + 1])};" for name, table in tables.items()]
    write_atomic(out, "\n".join(lines) + "\n")
    if out.stem.lower() != identifier(out):
        notes += (f"MATLAB may refuse this file's name. Call it {identifier(out)}.m.",)
    usage = ("run('{}')".format(out.as_posix().replace("'", "''")),)
    return Export("simscape", (out,), usage=usage, notes=notes, plain_cost_mv=max(costs_mv))


def _matrix(table: Floats) -> str:
    rows = [" ".join(f"{value:.8g}" for value in row) for row in table]
    return f"[{rows[0]}]" if len(rows) == 1 else "[\n    " + "\n    ".join(rows) + "\n]"


def _ohm(
    model: CellModel, element: int, soc: Floats, temperatures_c: Floats, charging: bool = False
) -> Floats:
    """An element's resistance. One that falls with current is taken at 1 C, or the cell's limit."""
    current_a = min(model.capacity_ah, model.cell.current_limit_a(charging))
    ohm = np.array(
        [model.resistance(soc, at_c, element=element, charging=charging) for at_c in temperatures_c]
    )
    if knee_v := model.elements[element].butler_volmer_v:
        ohm = knee_v * np.arcsinh(ohm * current_a / knee_v) / current_a
    return np.asarray(np.maximum(ohm, LEAST_OHM))


def _pairs(model: CellModel, soc: Floats, temperatures_c: Floats) -> list[Pair]:
    """The model's pairs and lags as plain RC pairs, from fast to slow, and five at most."""
    p, ones = model.packed(), np.ones((len(temperatures_c), len(soc)))
    pairs = [
        (_ohm(model, n, soc, temperatures_c), ones * np.interp(soc, p.soc, p.tau_s[n]))
        for n in range(1, len(model.elements))
    ]
    cold = np.array([[kernel.coldness(p, at_c)] for at_c in temperatures_c])
    low, high = np.clip([soc - SLOPE_SPAN / 2, soc + SLOPE_SPAN / 2], 0, 1)
    slope_v = (model.ocv(high) - model.ocv(low)) / (high - low)
    for lag_s, tau_s, activation_k in p.lags:
        slowness = ones * np.exp(activation_k * cold)
        ohm = slope_v * lag_s * slowness / (3600 * p.capacity_ah)
        pairs.append((np.maximum(ohm, LEAST_OHM), tau_s * slowness))
    pairs.sort(key=lambda pair: np.log(pair[1]).mean())
    while len(pairs) > MOST_PAIRS:  # merge the two that are nearest in time
        at = int(np.diff([np.log(tau_s).mean() for _, tau_s in pairs]).argmin())
        (fast_ohm, fast_s), (slow_ohm, slow_s) = pairs[at : at + 2]
        share = slow_ohm / (fast_ohm + slow_ohm)
        pairs[at : at + 2] = [(fast_ohm + slow_ohm, fast_s * (slow_s / fast_s) ** share)]
    return pairs


def _costs_mv(
    model: CellModel, soc: Floats, temperatures_c: Floats, tables: dict[str, Floats], pairs: int
) -> list[float]:
    """At each temperature, the RMS difference between the block's circuit and the model."""
    time_s, current_a, _ = pulsed_discharge(model)
    costs_mv = []
    for row, at_c in enumerate(temperatures_c):
        at = {name: table[row].tolist() for name, table in tables.items()}
        rc = [{"resistance_ohm": at[f"R{n + 1}"], "tau_s": at[f"tau{n + 1}"]} for n in range(pairs)]
        r0 = {"resistance_ohm": at["R0_dis"], "charge_resistance_ohm": at["R0_ch"]}
        block = CellModel.model_validate(
            {
                "capacity_ah": model.capacity_ah,
                "cell": model.cell,
                "open_circuit": {"soc": soc.tolist(), "voltage_v": at["V0"]},
                "circuit": {"soc": soc.tolist(), "r0": r0, "rc": rc},
            }
        )
        missed_v = block.simulate(time_s, current_a) - model.simulate(time_s, current_a, at_c)
        costs_mv.append(1000 * float(np.sqrt(np.mean(missed_v**2))))
    return costs_mv


def _notes(
    model: CellModel, pairs: int, temperatures_c: Floats, costs_mv: list[float]
) -> tuple[str, ...]:
    p = model.packed()
    parts = {
        "hysteresis": p.hysteresis_rate and p.hysteresis_v.any(),
        "diffusion, which becomes RC pairs": len(p.lags),
        "resistance that falls with current, which is taken at 1 C": p.butler_volmer_v.any(),
        "the pairs' resistance on charge": np.ptp(p.resistance_ohm[1:], axis=1).any(),
    }
    left_out = "; ".join(name for name, present in parts.items() if present) or "nothing"
    nearest, worst = np.abs(temperatures_c - p.reference_c).argmin(), int(np.argmax(costs_mv))
    cost = f"{costs_mv[nearest]:.1f} mV RMS at {temperatures_c[nearest]:g} °C"
    if worst != nearest:
        cost += f", and {costs_mv[worst]:.1f} mV at {temperatures_c[worst]:g} °C"
    return (
        f"Enter these in the Battery (Table-Based) block, with {pairs} time constants.",
        f"Left out: {left_out}. On pulses of up to 1 C, that costs {cost}.",
        "Such scripts have been run in Octave. Simscape itself is untested.",
    )
