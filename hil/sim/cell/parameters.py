"""Make the simulated cell's tables from a cell file or from a model."""

import random
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from hil.arrays import Floats
from hil.cell import Cell
from hil.sim.cell.chemistry import CHEMISTRIES, KNOTS, Chemistry

if TYPE_CHECKING:
    from hil.model.cellmodel import CellModel

GRID_START, GRID_STEP = -0.1, 0.0005
GRID = GRID_START + GRID_STEP * np.arange(2801)
"""How far the electrodes are filled: close to SOC, and running on into abuse at both ends."""
_INSIDE = np.clip(GRID, 0, 1)


@dataclass(frozen=True, eq=False)
class Parameters:
    """Tables over `GRID`, for the whole series string at `reference_c`."""

    cell: Cell
    capacity_ah: float
    ocv_v: Floats
    hysteresis_v: Floats
    hysteresis_rate: float
    resistance_ohm: Floats
    """[direction (0 discharge, 1 charge), element (R0, then the RC pairs), grid]"""
    tau_s: Floats
    """[pair, grid]"""
    lag_s: float
    """Diffusion: under a steady current the OCV is that of this many seconds further on."""
    lag_tau_s: float
    butler_volmer_v: float
    """The first pair's voltage grows with the logarithm of the current past this."""
    reference_c: float = 25.0

    def varied(self, seed: int) -> "Parameters":
        """Give another cell of the same type. Seed 0 is the nominal one."""
        if not seed:
            return self
        draw = random.Random(f"cell {seed}")
        capacity = 1 + draw.choice((-1, 1)) * draw.uniform(0.015, 0.035)
        common = 1 + draw.choice((-1, 1)) * draw.uniform(0.03, 0.05)
        each = [[common + draw.uniform(-0.01, 0.01)] for _ in self.resistance_ohm[0]]
        return replace(
            self,
            capacity_ah=self.capacity_ah * capacity,
            resistance_ohm=self.resistance_ohm * np.array(each),
        )

    def worn(self, capacity_factor: float, resistance_factor: float) -> "Parameters":
        """Give the same cell with its capacity and its resistances multiplied."""
        return replace(
            self,
            capacity_ah=self.capacity_ah * capacity_factor,
            resistance_ohm=self.resistance_ohm * resistance_factor,
        )


def from_cell(cell: Cell) -> Parameters:
    """Make a typical cell of this chemistry, size and voltage window."""
    chemistry, series = CHEMISTRIES[cell.chemistry], cell.cells_in_series
    body_v, scale = _body(cell, chemistry, series)
    # A cell that is rated for a high current is built with less resistance.
    strength = min(1.0, 4 * cell.capacity_ah / cell.discharge_current_max_a) ** 0.7
    total_ohm = chemistry.ohm_ah * strength * scale / cell.capacity_ah
    empty, full = np.exp(-_INSIDE / 0.09), np.exp((_INSIDE - 1) / 0.07)
    middle = 1 + 0.5 * (_INSIDE - 0.6) ** 2

    def elements(near_empty: float, near_full: float) -> Floats:
        rise = near_empty * empty + near_full * full
        shares = ((0.46, 0.25), (0.17, 1.6), (0.25, 1.0), (0.12, 0.5))
        return np.array([total_ohm * share * (middle + gain * rise) for share, gain in shares])

    resistance_ohm = np.array([elements(1.0, 0.1), elements(0.5, 0.35)])
    top_v = cell.voltage_max_v
    if chemistry.gasses:
        top_v = min(top_v, body_v[-1] + 0.02 * scale)
        at_full_ohm = (cell.voltage_max_v - top_v) / cell.cutoff_current_a
        resistance_ohm[1, 2] += at_full_ohm * _INSIDE * (0.03 / (1.03 - _INSIDE)) ** 1.3
    return Parameters(
        cell,
        cell.capacity_ah,
        _with_ends(body_v, cell.voltage_min_v, top_v, 0.016),
        chemistry.hysteresis_v * scale * (0.8 + 0.9 * np.exp(-_INSIDE / 0.25)),
        hysteresis_rate=35.0,
        resistance_ohm=resistance_ohm,
        tau_s=np.outer((1.8, 28.0, 700.0), 1 + 0.5 * empty),
        lag_s=(240.0 if chemistry.gasses else 45.0) * strength,
        lag_tau_s=220.0,
        butler_volmer_v=0.06 * scale,
    )


def from_model(model: "CellModel") -> Parameters:
    """Take a model's tables, and add a slow pair, and any hysteresis and diffusion it lacks."""
    cell, packed = model.cell, model.packed()
    series = cell.cells_in_series
    row = int(np.abs(packed.temperature_c - packed.reference_c).argmin())

    def on_grid(table: Floats) -> Floats:
        return np.apply_along_axis(lambda values: np.interp(GRID, packed.soc, values), -1, table)

    resistance_ohm = on_grid(packed.resistance_ohm[:, :, row]).swapaxes(0, 1)
    resistance_ohm = resistance_ohm * (1 + 0.4 * np.exp(-_INSIDE / 0.05))
    total_ohm = max(float(np.median(resistance_ohm[0].sum(axis=0))), 1e-3 / model.capacity_ah)
    resistance_ohm[:, 0] = np.maximum(resistance_ohm[:, 0], 0.01 * total_ohm)
    slow_ohm = np.full((2, 1, len(GRID)), 0.04 * total_ohm)
    least_v = CHEMISTRIES[cell.chemistry].hysteresis_v * series / 4
    lags = [(float(lag), float(tau)) for lag, tau, _ in packed.lags if lag > 0] or [(15.0, 220.0)]
    lag_s = sum(lag for lag, _ in lags)
    return Parameters(
        cell,
        model.capacity_ah,
        _with_ends(model.ocv(_INSIDE), cell.voltage_min_v, cell.voltage_max_v, 0.006),
        np.maximum(np.interp(GRID, packed.ocv_soc, packed.hysteresis_v), least_v),
        hysteresis_rate=packed.hysteresis_rate or 35.0,
        resistance_ohm=np.concatenate([resistance_ohm, slow_ohm], axis=1),
        tau_s=np.vstack([on_grid(packed.tau_s)[1:], np.full(len(GRID), 2500.0)]),
        lag_s=lag_s,
        lag_tau_s=sum(lag * tau for lag, tau in lags) / lag_s,
        butler_volmer_v=float(packed.butler_volmer_v[1:2].sum()) or 0.2 * series,
        reference_c=float(packed.temperature_c[row]),
    )


def _body(cell: Cell, chemistry: Chemistry, series: int) -> tuple[Floats, float]:
    """Give the OCV without its steep ends, and how many of the chemistry's cells it amounts to."""
    low_v, high_v = cell.voltage_min_v, cell.voltage_max_v
    volts = series * np.array(chemistry.ocv_v)
    middle_v = volts[len(volts) // 2]
    if not chemistry.flat and 0.6 < (stretch := (high_v - middle_v) / (volts[-1] - middle_v)) < 1.8:
        volts = np.where(volts > middle_v, middle_v + (volts - middle_v) * stretch, volts)
    window_v, scale = high_v - low_v, float(series)
    below, above = (volts[0] - low_v) / window_v, (high_v - volts[-1]) / window_v
    if not (0.02 < below < 0.85 and -1e-9 < above < (0.65 if chemistry.flat else 0.02)):
        # The limits do not suit the chemistry, so only its shape is kept.
        ends = (low_v + 0.35 * window_v, high_v - 0.25 * chemistry.flat * window_v)
        volts = np.interp(volts, volts[[0, -1]], ends)
        scale = min(high_v / chemistry.usual_max_v, window_v / (0.25 * chemistry.usual_max_v))
    # Rounding the corners leaves no knots for a fit to find.
    steps = np.arange(-200, 2201) / 2000
    slopes = np.diff(volts) / np.diff(KNOTS)
    line = np.interp(steps, KNOTS, volts)
    line += slopes[0] * np.minimum(steps, 0) + slopes[-1] * np.maximum(steps - 1, 0)
    kernel = np.hanning(201)
    return np.interp(_INSIDE, steps, np.convolve(line, kernel / kernel.sum(), "same")), scale


def _with_ends(body_v: Floats, low_v: float, high_v: float, width: float) -> Floats:
    """Bend the curve to meet both limits, collapse it below empty and raise it past full."""
    volts = body_v - max(body_v[0] - low_v, 0) * np.exp(-np.maximum(GRID, -0.02) / width) * (
        1 - _INSIDE
    )
    volts = volts + max(high_v - body_v[-1], 0) * np.exp((_INSIDE - 1) / (0.4 * width))
    last = int(np.searchsorted(GRID, 1 - GRID_STEP / 2))
    slope = max((volts[last] - volts[last - 1]) / GRID_STEP, 0.3 * high_v)
    over, under = np.maximum(GRID - 1, 0), np.maximum(-GRID, 0)
    volts += 0.15 * high_v * (np.tanh(slope * over / (0.15 * high_v)) + 8 * over**2)
    return np.maximum.accumulate(np.maximum(volts - high_v * (under / 0.08) ** 2, 0))
