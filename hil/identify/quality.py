"""Measure a model against the recordings that it was fitted to, at every sample."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Floats
from hil.cell import Cell
from hil.identify.features.bench_errors import OFFSET_KEY
from hil.identify.features.signal import bridged, noise
from hil.identify.least_squares.data import FitData
from hil.identify.least_squares.tabulate import rounded
from hil.identify.placement.ends import rested_rows
from hil.identify.placement.initial_soc import Placement
from hil.identify.typical import voltage_scale
from hil.model.cellmodel import CellModel
from hil.model.parts import Coverage, FittedRecording, Noise
from hil.model.score import LOW_SOC, rms, time_weights, voltage_error
from hil.session.recording import Recording

NOISE_SOC = np.array([0, 0.05, 0.1, 0.2, 0.4, 0.6, 0.8, 0.95, 1])
GRID_S = 10.0
"""The error is averaged over this time before its correlation is taken, to leave out noise."""
LONGEST_CORRELATION_S, MOST_GRID_POINTS = 3600.0, 200_000
LEAST_RESIDUAL_V = 5e-4
"""No model is expected to do better, for each lithium cell."""
PULSE_S, PULSE_SOC, LEAST_PULSE_C_RATE = 10.0, (0.2, 0.9), 0.2
"""The length, the range and the least current of the steps that a resistance is held against."""
AWAY_V = 0.3
"""Away from the data, the error grows by this for each lithium cell and unit of SOC."""


@dataclass(frozen=True)
class Residual:
    """What is kept of one recording's error."""

    source: FittedRecording
    coverage: Coverage
    squares: Floats
    seconds: Floats
    """Both by `NOISE_SOC`"""
    covariance: Floats
    """By lags of `GRID_S`"""
    sensor_v: float
    pulse_excess: Floats
    """For each discharge from rest: the share by which the cell fell further than the model."""


def residual(model: CellModel, recording: Recording, place: Placement) -> Residual:
    """Run the model open loop over a recording."""
    run = bridged(replace(recording, charge_ah=place.charge_ah(recording)), model.capacity_ah)
    time_s, charge_ah = run.time_s, run.charge_ah
    error_v = run.voltage_v - model.simulate(
        time_s, run.current_a, run.temperature_c, place.start_soc, charge_ah=charge_ah
    )
    soc = place.start_soc + charge_ah / model.capacity_ah
    error = voltage_error(time_s, error_v, soc)
    source = FittedRecording(
        name=recording.name,
        origin=str(recording.meta.get("origin", "imported")),
        samples=len(recording),
        duration_s=rounded(time_s[-1] - time_s[0], 7),
        start_soc=round(place.start_soc, 4),
        located_by=place.located_by,
        start_sigma=rounded(place.sigma, 2),
        current_offset_a=rounded(recording.meta.get(OFFSET_KEY, 0.0), 3) or None,
        rms_v=rounded(np.nan_to_num(error.rms_v), 3),
        rms_above_10_v=rounded(error.rms_above_10_v, 3) if error.rms_above_10_v >= 0 else None,
        max_v=rounded(error.max_v, 3),
    )
    spans = {"soc": soc, "current_a": recording.current_a, "temperature_c": recording.temperature_c}
    coverage = Coverage.model_validate({name: _span(values) for name, values in spans.items()})
    excess = _pulse_excess(run, error_v, soc, model.cell)
    sensor_v, weight_s = noise(error_v), time_weights(time_s) * np.isfinite(error_v)
    np.nan_to_num(error_v, copy=False, posinf=0.0, neginf=0.0)
    nearest = np.searchsorted((NOISE_SOC[1:] + NOISE_SOC[:-1]) / 2, soc)
    squares = np.bincount(nearest, error_v**2 * weight_s, len(NOISE_SOC))
    seconds = np.bincount(nearest, weight_s, len(NOISE_SOC)).astype(np.float64)
    covariance = _covariance(time_s, error_v * weight_s * (soc > LOW_SOC))
    return Residual(
        source, coverage, squares.astype(np.float64), seconds, covariance, sensor_v, excess
    )


def _pulse_excess(run: Recording, error_v: Floats, soc: Floats, cell: Cell) -> Floats:
    rests = rested_rows(run, cell)
    rests = rests[(soc[rests] > PULSE_SOC[0]) & (soc[rests] < PULSE_SOC[1])]
    # A log's last sample at rest may lie some seconds before the edge.
    starts_s = run.time_s[np.minimum(rests + 1, len(run) - 1)]
    ends = np.searchsorted(run.time_s, starts_s + PULSE_S) - 1
    loaded = run.current_a[ends] < -LEAST_PULSE_C_RATE * cell.capacity_ah
    loaded &= run.time_s[ends] - starts_s > PULSE_S / 2
    rests, ends = rests[loaded], ends[loaded]
    missed_v = error_v[ends] - error_v[rests]
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = missed_v / (run.voltage_v[ends] - run.voltage_v[rests] - missed_v)
    return np.asarray(excess[np.isfinite(excess)])


def _span(values: Floats) -> tuple[float, float] | None:
    known = values[np.isfinite(values)]
    return (round(float(known.min()), 3), round(float(known.max()), 3)) if len(known) else None


def _covariance(time_s: Floats, area: Floats) -> Floats:
    """The autocovariance of an error, from the area under it at each sample."""
    clock_s = np.cumsum(time_weights(time_s))
    grid_s = np.arange(0, clock_s[-1] + GRID_S, GRID_S)[:MOST_GRID_POINTS]
    means = np.diff(np.interp(grid_s, clock_s, np.cumsum(area))) / GRID_S
    lags = int(LONGEST_CORRELATION_S / GRID_S) + 1
    power = np.abs(np.fft.rfft(means, 1 << (len(means) + lags).bit_length())) ** 2
    return np.fft.irfft(power)[:lags] / max(len(means), 1)


def coverage(residuals: Sequence[Residual]) -> Coverage:
    """The range of all the recordings together."""
    spans = {}
    for name in Coverage.model_fields:
        if found := [span for r in residuals if (span := getattr(r.coverage, name))]:
            spans[name] = (min(low for low, _ in found), max(high for _, high in found))
    return Coverage.model_validate(spans)


def noise_figures(
    model: CellModel, residuals: Sequence[Residual], held_out_v: float, unseen_v: float
) -> Noise:
    """The error to expect. `unseen_v` is what the tables' uncertainty adds under a new load."""
    squares = sum(r.squares / max(r.seconds.sum(), 1e-9) for r in residuals)
    shares = np.asarray(sum(r.seconds / max(r.seconds.sum(), 1e-9) for r in residuals))
    seen = shares > 0
    fitted_v = np.sqrt(np.asarray(squares)[seen] / shares[seen])
    above = NOISE_SOC[seen] > LOW_SOC
    own_v = rms(fitted_v, shares[seen] * (above if above.any() else 1))
    least_v = LEAST_RESIDUAL_V * voltage_scale(model.cell)
    expected_v = max(held_out_v, own_v)
    residual_v = max(math.hypot(expected_v, unseen_v), least_v)
    by_soc_v = np.hypot(fitted_v * expected_v / max(own_v, least_v / 10), unseen_v).clip(least_v)
    away = np.abs(NOISE_SOC[:, None] - NOISE_SOC[seen]).min(axis=1)
    by_soc_v = (
        np.interp(NOISE_SOC, NOISE_SOC[seen], by_soc_v) + AWAY_V * voltage_scale(model.cell) * away
    )
    covariance = np.sum([r.covariance for r in residuals], axis=0)
    lag = np.argmax(np.append(covariance, -1) <= covariance[0] / math.e)
    return Noise(
        residual_v=rounded(residual_v, 3),
        correlation_s=float(np.clip(lag * GRID_S, GRID_S, LONGEST_CORRELATION_S)),
        sensor_v=rounded(np.median([r.sensor_v for r in residuals]), 2),
        soc=tuple(NOISE_SOC.tolist()),
        residual_by_soc_v=rounded(by_soc_v, 3),
    )


def by_climate(noise: Noise, residuals: Sequence[Residual], data: FitData) -> Noise:
    """Split the error to expect among the recordings' climates, as their own errors split."""
    if data.mild.all():
        return noise
    squares = np.array([(r.source.rms_above_10_v or r.source.rms_v) ** 2 for r in residuals])
    mean_c = data.by_recording(data.row_temperature_c, data.time_weight_s)
    counts = np.bincount(data.climate)
    shares = np.sqrt(np.bincount(data.climate, squares) / counts / squares.mean())
    figures = {
        "temperature_c": tuple((np.bincount(data.climate, mean_c) / counts).round().tolist()),
        "residual_by_temperature_v": tuple(rounded(noise.residual_v * shares, 3)),
    }
    return noise.model_copy(update=figures)
