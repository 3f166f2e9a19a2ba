"""Find where a recording lies in SOC, with the help of a model."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.identify.features.signal import directions, filled, runs
from hil.identify.least_squares.downsample import downsample
from hil.identify.placement.ends import empties, full_rows, topped_up
from hil.identify.placement.initial_soc import FULL_BAND_V, starts_at_rest
from hil.identify.typical import typical_ocv, voltage_scale
from hil.model.cellmodel import CellModel
from hil.model.parts import LocatedBy
from hil.session.recording import Recording

RESTED_S = 900.0
NEARLY_FULL_SOC = 0.985
"""A start that the voltage puts above this is taken as a full charge."""
NEARLY_EMPTY_SOC = 0.06
"""Below this the OCV is steep enough for a rested voltage to give the capacity."""


@dataclass(frozen=True)
class Location:
    """The reference SOC is `start_soc + charge_ah / capacity_ah`."""

    start_soc: float
    located_by: LocatedBy
    capacity_ah: float
    capacity_source: Literal["stated", "measured", "model"]
    sigma: float
    """The uncertainty of `start_soc`; 0 where it is stated, or fixed by a full or empty cell."""


def locate(recording: Recording, model: CellModel, capacity_ah: float | None = None) -> Location:
    """Place a recording by its stated start, a full or empty cell, or else its voltage.

    Without `capacity_ah`, the capacity is the recording's own if it runs between full and empty,
    and otherwise the model's.
    """
    recording = filled(recording)
    if recording.start_soc is None and not np.isfinite(recording.voltage_v).any():
        raise InputError(f"{recording.name} has no voltage to place it by. State its start SOC.")
    charge_ah, cell = recording.charge_ah, model.cell
    located_by: LocatedBy
    sigma, bottom = 0.0, _bottom(recording, model)
    fulls = full_rows(recording, cell).tolist() if len(recording) else []
    if recording.start_soc is not None:
        known_ah, known_soc, located_by = 0.0, recording.start_soc, "stated"
    elif _rests_full(recording, model) and not (fulls and topped_up(recording, fulls[0], cell)):
        known_ah, known_soc, located_by = charge_ah[0], 1.0, "full"
        fulls = [0, *fulls]
    elif fulls:
        known_ah, known_soc, located_by = charge_ah[fulls[0]], 1.0, "full"
    elif slow := [end for end in empties(recording, cell) if end.slow]:
        known_ah, known_soc, located_by = charge_ah[slow[0].row], 0.0, "empty"
    else:
        known_ah = charge_ah[0]
        known_soc, sigma = match_voltage(recording, model, capacity_ah or model.capacity_ah)
        located_by = "rest" if starts_at_rest(recording, cell) else "voltage"
        if known_soc >= NEARLY_FULL_SOC and charge_ah.max() - known_ah < 0.005 * cell.capacity_ah:
            known_soc, located_by, sigma = 1.0, "full", 0.0
    source: Literal["stated", "measured", "model"] = "stated"
    if capacity_ah is None:
        capacity_ah, source = model.capacity_ah, "model"
        if bottom and (fulls or (sigma == 0 and known_soc >= 0.5)):
            row, soc = bottom
            full = max([full for full in fulls if full < row], default=fulls[0] if fulls else 0)
            top_ah, top_soc = (charge_ah[full], 1.0) if fulls else (known_ah, known_soc)
            own_ah = float(top_ah - charge_ah[row]) / (top_soc - soc)
            if 0.3 < own_ah / model.capacity_ah < 2:
                capacity_ah, source = own_ah, "measured"
    return Location(
        float(known_soc - known_ah / capacity_ah), located_by, capacity_ah, source, sigma
    )


def _rests_full(recording: Recording, model: CellModel) -> bool:
    cell, first = model.cell, int(np.argmax(np.isfinite(recording.voltage_v)))
    full_v = model.ocv(1.0, recording.temperature_c[first]) - FULL_BAND_V * voltage_scale(cell)
    if cell.chemistry in ("lfp", "lead-acid"):
        # These sag far from the voltage at which their charge ended.
        full_v = min(full_v, max(model.ocv(NEARLY_FULL_SOC), typical_ocv(cell, NEARLY_FULL_SOC)))
    return starts_at_rest(recording, cell) and bool(recording.voltage_v[first] >= full_v)


def _bottom(recording: Recording, model: CellModel) -> tuple[int, float] | None:
    """A row at which the cell is empty or nearly so, and its SOC."""
    cell, time_s = model.cell, recording.time_s
    if not np.isfinite(recording.voltage_v).any():
        return None
    if slow := [e.row for e in empties(recording, cell) if e.slow and not e.cold]:
        return min(slow, key=lambda row: recording.charge_ah[row]), 0.0
    starts, stops = runs(directions(recording, cell.capacity_ah) == 0)
    rows = stops[time_s[stops - 1] - time_s[starts] >= RESTED_S] - 1
    rows = rows[np.isfinite(recording.voltage_v[rows])]
    if not len(rows):
        return None
    row = int(rows[np.argmin(recording.charge_ah[rows])])
    if recording.voltage_v[row] > model.ocv(NEARLY_EMPTY_SOC):
        return None
    # The SOC at which the model, brought here by the same currents, rests at this voltage.
    last = recording.slice(int(np.searchsorted(time_s, time_s[row] - 4 * 3600)), row + 1)
    points = downsample(last, model.capacity_ah, 4000, 10)
    socs = np.linspace(-0.02, NEARLY_EMPTY_SOC, 25)
    since_ah = points.charge_ah - points.charge_ah[-1]
    rested_v = np.maximum.accumulate(
        [
            model.simulate(
                points.time_s, points.current_a, points.temperature_c, soc, charge_ah=since_ah
            )[-1]
            for soc in socs
        ]
    )
    if recording.voltage_v[row] >= rested_v[-1]:
        return None
    return row, float(np.interp(recording.voltage_v[row], rested_v, socs))


def match_voltage(
    recording: Recording, model: CellModel, capacity_ah: float
) -> tuple[float, float]:
    """The SOC of the first row from which the model best follows the voltage, and its sigma."""
    at_rest = starts_at_rest(recording, model.cell)
    points = downsample(recording.slice(0, 200_000), capacity_ah, 4000, 500, settled=at_rest)
    rows = np.flatnonzero(points.weight)
    moved = (points.charge_ah - recording.charge_ah[0]) / capacity_ah
    if not len(rows):
        return float(model.soc_at(np.nanmedian(recording.voltage_v))), 0.3
    knots, sizes = model.noise.soc or (0.0,), model.noise.residual_by_soc_v or (1.0,)
    # The model's worse stretches count for less, but no start may gain by hiding in them.
    relative = np.array(sizes) / min(sizes)

    def misfit(start: float) -> Floats:
        model_v = model.simulate(
            points.time_s,
            points.current_a,
            points.temperature_c,
            start,
            charge_ah=moved * model.capacity_ah,
        )
        return np.abs(points.voltage_v - model_v)[rows]

    low, high = max(-moved.min() - 0.03, 0.0), min(1.005 - moved.max(), 1.0)
    starts = np.linspace(min(low, high), high, 41)
    errors = np.array([misfit(start) for start in starts])
    rough = starts[np.argmin(errors @ points.weight[rows])]
    weight = points.weight[rows] / np.interp(rough + moved[rows], knots, relative)
    fine = np.clip(rough + np.linspace(-1, 1, 21) * (starts[1] - starts[0]), starts[0], high)
    errors, starts = np.vstack([errors, [misfit(s) for s in fine]]), np.append(starts, fine)
    mean_v = errors @ weight / weight.sum()
    best = int(np.argmin(mean_v))
    alike = starts[mean_v <= math.hypot(mean_v[best], model.noise.residual_v)]
    return float(starts[best]), max(float(np.ptp(alike)) / 2, 0.002)
