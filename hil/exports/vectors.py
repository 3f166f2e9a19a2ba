"""Test vectors for the C export: a short made-up run, and what our own estimator makes of it."""

from dataclasses import dataclass

import numpy as np

from hil.arrays import Floats
from hil.estimate.registry import make_estimator
from hil.model.cellmodel import CellModel

SAMPLES, CHECK_EVERY = 400, 10
START_SOC = 0.9
SOC_TOLERANCE = 0.0005


@dataclass(frozen=True)
class Vectors:
    """One set of samples, run once for each guess."""

    samples: Floats
    """[sample, (dt_s, current_a, voltage_v, temperature_c)]"""
    guesses: tuple[float | None, ...]
    every: int
    expected: Floats
    """[guess, check, column], after each `every` samples"""
    tolerances: dict[str, float]


def make_vectors(model: CellModel, spec: str, guesses: tuple[float | None, ...]) -> Vectors:
    """The same for the same model, so that an export can be kept under version control."""
    samples = _samples(model)
    time_s = np.cumsum(samples[:, 0])
    estimators = [make_estimator(spec, model, guess) for guess in guesses]
    rows = np.array([estimator.process(time_s, *samples[:, 1:].T) for estimator in estimators])
    expected = rows[:, CHECK_EVERY - 1 :: CHECK_EVERY]
    scales = {"soc": 1.0, "soc_sigma": 1.0, "current_offset_a": model.capacity_ah}
    tolerances = {
        column: SOC_TOLERANCE * scales.get(column, _scale(column, expected[:, :, n]))
        for n, column in enumerate(estimators[0].columns)
    }
    tolerances = {column: float(f"{value:.2g}") for column, value in tolerances.items()}
    return Vectors(samples, guesses, CHECK_EVERY, _rounded(expected, 6), tolerances)


def _scale(column: str, values: Floats) -> float:
    """What a column's tolerance is a share of. All but the voltage are known more loosely."""
    return float(np.abs(values).max()) * (1 if column == "voltage_v" else 10)


def _samples(model: CellModel) -> Floats:
    """A cell that differs a little from the model, seen through imperfect sensors."""
    # Unlike its distributions, the generator's raw stream is the same in every release of numpy.
    draws = np.random.PCG64(0).random_raw((4, SAMPLES)) / 2.0**64
    dt_s = np.array([0.25, 1.0, 4.0, 16.0])[(4 * draws[0]).astype(int)]
    peak_a = min(model.capacity_ah, model.cell.discharge_current_max_a)
    shares = np.array([-1.0, -0.8, -0.6, -0.3, 0.0, 0.4])[(6 * draws[1, ::8]).astype(int)]
    current_a = np.repeat(shares, 8) * peak_a
    dt_s[0], dt_s[300], current_a[299] = 0.0, 1800.0, 0.0
    time_s = np.cumsum(dt_s)
    temperature_c = model.reference_temperature_c + 8 * np.sin(np.arange(SAMPLES) / 50)
    voltage_v = model.simulate(time_s, 1.02 * current_a, temperature_c, START_SOC)
    voltage_v *= 1 + 0.0005 * (draws[2] - 0.5)
    current_a += (current_a != 0) * 0.004 * peak_a * draws[3]
    voltage_v[[100, 101]], current_a[140], temperature_c[180:184] = np.nan, np.nan, np.nan
    voltage_v[220], voltage_v[260] = 1.1 * voltage_v[220], 0.0
    readings = _rounded(np.column_stack([current_a, voltage_v]), 5)
    return np.column_stack([dt_s, readings, temperature_c.round(1)])


def _rounded(values: Floats, digits: int) -> Floats:
    return np.reshape([float(f"{value:.{digits}g}") for value in values.flat], values.shape)
