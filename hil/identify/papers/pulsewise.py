"""Ciortea, Rusu, Nemes and Gatea: two RC pairs for each pulse, and curves through the tables."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.identify.dataset import Dataset
from hil.identify.features.pulses import RESTED_S
from hil.identify.features.segments import find_segments
from hil.identify.features.signal import jumps
from hil.identify.least_squares.data import assemble
from hil.identify.least_squares.tabulate import rounded
from hil.identify.papers import curves
from hil.identify.papers.common import RestedOcv, by_soc, fit_pairs, rested_ocv
from hil.identify.placement.initial_soc import Placement
from hil.model.cellmodel import CellModel
from hil.model.derive import constant_parameters
from hil.session.recording import Recording

LEAST_SAMPLES = 10
LONGEST_SOC = 0.15
"""A load that moves more than this is no pulse."""
SAME_SOC = 0.015


def fit_tables(data: Dataset) -> CellModel:
    """R0 and two RC pairs against SOC, on discharge."""
    ocv = rested_ocv(data)
    return _model(data, ocv.keys(), _table(data, ocv))


def fit_constants(data: Dataset) -> CellModel:
    """The means of those tables."""
    return constant_parameters(fit_tables(data))


def fit_curves(data: Dataset) -> CellModel:
    """The paper's families of curves through those tables, sampled finely. The notes give them."""
    ocv = rested_ocv(data)
    soc, r0, r1, r2, tau1, tau2 = _table(data, ocv).T
    least_ohm = 1e-3 * r0.mean()
    r1, r2 = np.maximum(r1, least_ohm), np.maximum(r2, least_ohm)
    found = {
        "OCV": curves.sigmoids(ocv.soc, ocv.voltage_v),
        "R0": curves.polynomial(soc, r0, 6),
        "R1": curves.exponentials(soc, r1),
        "R2": curves.exponentials(soc, r2),
        "C1": curves.sines(soc, tau1 / r1),
        "C2": curves.sines(soc, tau2 / r2),
    }
    ocv_soc = np.linspace(ocv.soc[0], ocv.soc[-1], 201)
    ocv_v = np.maximum.accumulate(found["OCV"].at(ocv_soc))
    knots = np.unique(np.linspace(soc[0], soc[-1], 51).round(5))
    r0, r1, r2, c1, c2 = (curve.at(knots) for curve in list(found.values())[1:])
    table = np.column_stack([knots, r0, r1, r2, r1 * c1, r2 * c2])
    model = _model(data, {"soc": rounded(ocv_soc), "voltage_v": rounded(ocv_v, 6)}, table)
    formulas = "; ".join(f"{name} = {curve.text}" for name, curve in found.items())
    notes = f"In volts, ohms and farads, for SOC s and g(x) = 1/(1 + exp(x)): {formulas}."
    return model.model_copy(update={"notes": notes})


def _model(data: Dataset, open_circuit: dict[str, object], table: Floats) -> CellModel:
    soc, r0, r1, r2, tau1, tau2 = rounded(table.T)
    pairs = [{"resistance_ohm": r1, "tau_s": tau1}, {"resistance_ohm": r2, "tau_s": tau2}]
    circuit = {"soc": soc, "r0": {"resistance_ohm": r0}, "rc": pairs}
    return data.model({"open_circuit": open_circuit, "circuit": circuit})


def _table(data: Dataset, ocv: RestedOcv) -> Floats:
    """Rows of SOC, R0, R1, R2, tau1 and tau2."""
    rows = [
        row
        for recording, start_soc in data.placed()
        for window in _windows(recording, data)
        if (row := _fit_window(window, start_soc, data, ocv))
    ]
    if not rows:
        raise InputError(
            "This method fits discharge pulses between long rests, and the recordings have none. "
            "Add a recording of `hil run ocv` or `hil run hppc`, or use the method auto."
        )
    return by_soc(np.array(rows), SAME_SOC)


def _windows(recording: Recording, data: Dataset) -> Iterator[Recording]:
    """Each discharge from the end of one long rest to the end of the next."""
    segments = find_segments(recording, data.cell.capacity_ah)
    ends = [
        index
        for index, segment in enumerate(segments)
        if segment.kind == "rest"
        and (segment.duration_s >= RESTED_S or index == 0 or segments[index - 1].kind == "gap")
    ]
    for first, last in pairwise(ends):
        between = segments[first + 1 : last]
        moved = sum(segment.charge_ah for segment in between) / data.capacity_ah
        if -LONGEST_SOC <= moved < 0 and all(segment.kind != "gap" for segment in between):
            yield recording.slice(segments[first].stop - 1, segments[last].stop)


def _fit_window(
    window: Recording, start_soc: float, data: Dataset, ocv: RestedOcv
) -> tuple[float, ...]:
    known = np.flatnonzero(np.isfinite(window.voltage_v))
    _, step_a, step_v = jumps(window, data.cell.capacity_ah)
    if len(known) < LEAST_SAMPLES or not len(step_a):
        return ()
    r0_ohm = max(float(step_v @ step_a / (step_a @ step_a)), 0.0)
    c = assemble(
        [replace(window, events=[])], [Placement(start_soc, "stated")], data.cell, data.capacity_ah
    )
    soc, points = c.soc[c.rows], c.points
    # The OCV follows the map, shifted to pass through this window's own two rests.
    ends = known[[-1, 0]]
    ends_soc = start_soc + window.charge_ah[ends] / data.capacity_ah
    shift_v = window.voltage_v[ends] - np.interp(ends_soc, ocv.soc, ocv.voltage_v)
    ocv_v = np.interp(soc, ocv.soc, ocv.voltage_v) + np.interp(soc, ends_soc, shift_v)
    left_v = points.voltage_v[c.rows] - ocv_v - r0_ohm * points.current_a[c.rows]
    ohms, tau_s = fit_pairs(c, left_v, c.weight)
    return (float(ends_soc.mean()), r0_ohm, *ohms, *tau_s)
