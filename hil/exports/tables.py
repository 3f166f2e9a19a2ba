"""A model as one rectangular table of numbers, for Simulink and spreadsheets."""

from pathlib import Path

import numpy as np
import polars as pl

from hil.arrays import Floats
from hil.exports.result import Export
from hil.files.output import write_atomic
from hil.model import kernel
from hil.model.cellmodel import CellModel

STEP_C = 5.0
"""Straight lines between rows this close follow an Arrhenius law of 40 kJ/mol within 1.5 %."""
USUAL_C = (0.0, 45.0)
"""The range of a model that follows an Arrhenius law and does not say where it was fitted."""


def write_tables(model: CellModel, out: Path) -> Export:
    """One row for each SOC and temperature, both ascending, with SOC running fastest."""
    p = model.packed()
    # Every table is straight between its own knots, so the union of the knots loses nothing.
    soc = np.union1d(p.ocv_soc, p.soc if len(p.soc) > 1 else [])
    temperatures_c = table_temperatures_c(model)
    table = pl.concat(pl.DataFrame(_rows(model, p, soc, at)) for at in temperatures_c.tolist())
    write_atomic(out, table.with_columns(pl.all().round_sig_figs(10)).write_csv())
    notes = [f"The rows are {len(soc)} SOC points at {_listing(temperatures_c)} °C."]
    if beyond := _beyond_a_plain_circuit(p):
        notes.append(f"A plain RC circuit leaves out this model's columns for {beyond}.")
    return Export("csv", (out,), rows=len(table), notes=tuple(notes))


def table_temperatures_c(model: CellModel) -> Floats:
    """The temperatures at which to tabulate a model, so that straight lines follow it."""
    p = model.packed()
    if not (p.activation_k.any() or p.lags[:, 2].any()):
        return p.temperature_c
    fitted = (model.fit and model.fit.coverage.temperature_c) or USUAL_C
    span = np.clip([*fitted, *p.temperature_c], kernel.COLDEST_C, kernel.HOTTEST_C) / STEP_C
    steps = np.arange(np.floor(span.min()), np.ceil(span.max()) + 1)
    return np.union1d(steps * STEP_C + 0.0, p.temperature_c)


def _rows(model: CellModel, p: kernel.Packed, soc: Floats, at_c: float) -> dict[str, Floats]:
    columns: dict[str, Floats | float] = {
        "soc": soc,
        "temperature_c": at_c,
        "capacity_ah": p.capacity_ah,
        "ocv_v": model.ocv(soc, at_c),
    }
    for n in range(len(model.elements)):
        columns[f"r{n}_ohm"] = ohm = model.resistance(soc, at_c, element=n)
        columns[f"r{n}_charge_ohm"] = model.resistance(soc, at_c, element=n, charging=True)
        if n:
            columns[f"tau{n}_s"] = tau_s = np.interp(soc, p.soc, p.tau_s[n])
            columns[f"c{n}_f"] = tau_s / np.maximum(ohm, 1e-12)
        if p.butler_volmer_v[n]:
            columns[f"r{n}_butler_volmer_v"] = p.butler_volmer_v[n]
    if p.hysteresis_rate and p.hysteresis_v.any():
        columns["hysteresis_v"] = np.interp(soc, p.ocv_soc, p.hysteresis_v)
        columns[f"hysteresis_{'linear_' * p.hysteresis_linear}rate"] = p.hysteresis_rate
    for n, (lag_s, lag_tau_s, activation_k) in enumerate(p.lags, 1):
        slowness = kernel.arrhenius(activation_k, kernel.coldness(p, at_c))
        columns[f"lag{n}_s"], columns[f"lag{n}_tau_s"] = lag_s * slowness, lag_tau_s * slowness
    return {name: np.full(len(soc), values, np.float64) for name, values in columns.items()}


def _listing(temperatures_c: Floats) -> str:
    return ", ".join(f"{value:g}" for value in temperatures_c)


def _beyond_a_plain_circuit(p: kernel.Packed) -> str:
    parts = {
        "resistance that falls with current (butler_volmer)": p.butler_volmer_v.any(),
        "hysteresis": p.hysteresis_rate and p.hysteresis_v.any(),
        "diffusion (lag)": len(p.lags),
    }
    return ", ".join(name for name, present in parts.items() if present)
