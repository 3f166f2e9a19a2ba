"""The default estimator: a bank of Kalman filters that also track what spoils an SOC estimate.

`joint_state` says what is tracked, and `joint_step` how. This module sets it up from a model.
"""

from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.estimate.base import COMMON_COLUMNS, KernelEstimator, Samples
from hil.estimate.intake import Record, new_intake
from hil.estimate.joint import step
from hil.estimate.joint.state import (
    BRANCH,
    ERROR_KNOTS,
    GRID,
    HYPOTHESES,
    HYPOTHESIS,
    MODEL_STATES,
    OHMIC,
    RECENT,
    SETTINGS,
    SHARED,
    TAIL,
)
from hil.estimate.joint.tuning import TUNING
from hil.estimate.options import EstimatorOptions
from hil.model.cellmodel import CellModel
from hil.model.parts import grid

PULSE_S = 10.0
SCALE_BOUNDS_S = (1.0, 200.0)
"""The time constants that part OHMIC, POLAR and TAIL."""
HISTORY_BOUNDS_S = (100.0, 2000.0)
"""Those that part RECENT, PAST and BRANCH."""


class Joint(KernelEstimator):
    """Option: `guess_sigma=NUMBER`, where the guess is known that well."""

    columns = (
        *COMMON_COLUMNS,
        "capacity_ah",
        "resistance_ratio",
        "current_offset_a",
        "discharge_power_w",
        "charge_power_w",
    )

    def __init__(self, model: CellModel, guess: float | None, options: EstimatorOptions) -> None:
        guess_sigma = options.number("guess_sigma", 0.0, 1e-4, 0.5)
        if guess is None and guess_sigma:
            raise InputError("Estimator joint: guess_sigma describes a guess. Give --guess too.")
        self.packed, self._intake = model.packed(), new_intake(guess)
        self.settings = settings_for(model, guess_sigma)
        self.shared, self.bank = new_state(model)

    def _run(self, samples: Samples, out: Floats) -> None:
        state = self._intake, self.shared, self.bank
        step.run(self.packed, self.settings, *state, samples, out)


def new_state(model: CellModel) -> tuple[Record, Record]:
    """What is shared, and the bank, before the first sample."""
    shared = np.zeros(1, SHARED)
    shared["misfit"], shared["voltage_noise_v"] = 1.0, max(model.noise.sensor_v, 1e-3)
    return shared, np.zeros(HYPOTHESES, HYPOTHESIS)


def settings_for(model: CellModel, guess_sigma: float = 0.0) -> Record:
    """An array of one `SETTINGS`."""
    values = TUNING | _pulse(model) | _circuit(model) | _errors(model)
    values |= _states(guess_sigma, float(np.median(values["error_v"])))
    settings = np.zeros(1, SETTINGS)
    for name, value in (values | {"edges": _edges(model)}).items():
        settings[name] = value
    return settings


def _pulse(model: CellModel) -> dict[str, Any]:
    cell = model.cell
    allowed = (cell.pulse_duration_max_s or PULSE_S) >= PULSE_S
    discharge_a = (allowed and cell.pulse_discharge_current_max_a) or cell.discharge_current_max_a
    charge_a = (allowed and cell.pulse_charge_current_max_a) or cell.charge_current_max_a
    return {
        "pulse_s": PULSE_S,
        "voltage_min_v": cell.voltage_min_v,
        "voltage_max_v": cell.voltage_max_v,
        "limit_a": (-discharge_a, charge_a),
    }


def _circuit(model: CellModel) -> dict[str, Any]:
    p = model.packed()
    pairs_s = p.tau_s[1:].mean(axis=1)
    taus_s, quick = np.concatenate([pairs_s, p.lags[:, 1]]), pairs_s <= SCALE_BOUNDS_S[0]
    usual = np.abs(p.temperature_c - p.reference_c).argmin()
    r0_ohm, *pairs_ohm = np.median(p.resistance_ohm[:, 0, usual], axis=1)

    def ohms_after(time_s: float) -> float:
        return max(float(r0_ohm - np.expm1(-time_s / pairs_s) @ pairs_ohm), 1e-6)

    def classes(first: int, bounds_s: tuple[float, float], last: int) -> Any:
        own = first + np.searchsorted(bounds_s, taus_s)
        return np.pad(own, (0, MODEL_STATES - len(own)), constant_values=last)

    ohmic_ohm = max(r0_ohm + quick @ pairs_ohm, 1e-6)
    return {
        "ohmic_ohm": ohmic_ohm,
        "total_ohm": ohms_after(600.0),
        "quick_ohm": quick @ pairs_ohm,
        "quick_s": 2 * pairs_s[quick].max(initial=0.01),
        "polar_share": max(1 - ohmic_ohm / ohms_after(PULSE_S), 0.0),
        "scale": classes(OHMIC, SCALE_BOUNDS_S, TAIL),
        "history": classes(RECENT, HISTORY_BOUNDS_S, BRANCH),
    }


def _errors(model: CellModel) -> dict[str, Any]:
    """The model's error against SOC. A fit is one small sample, so its best stretch is doubted."""
    noise, ocv, soc = model.noise, model.open_circuit, np.linspace(0, 1, ERROR_KNOTS)
    error_v = np.full(len(soc), noise.residual_v)
    if noise.soc:
        error_v = np.interp(soc, np.sort(noise.soc), grid(noise.residual_by_soc_v, noise.soc)[0])
    error_v = np.maximum(error_v, 0.7 * np.median(error_v))
    error_v = np.hypot(error_v, 0.001 * model.ocv(0.5) / 3.7)
    slope_v = (model.ocv(np.minimum(soc + 0.01, 1)) - model.ocv(np.maximum(soc - 0.01, 0))) / 0.02
    parts_v = [
        TUNING["shape_share"] * error_v,
        TUNING["shift"] * slope_v * (1 - soc / 2),
        TUNING["hysteresis_error"]
        * np.interp(soc, np.sort(ocv.soc), grid(ocv.hysteresis_v, ocv.soc)[0]),
    ]
    return {
        "error_v": error_v,
        "shape_v": np.linalg.norm(parts_v, axis=0),
        # The file's figure mixes DRIFT and SHAPE, so it only nudges the time of the first.
        "correlation_s": TUNING["drift_s"] * (noise.correlation_s / 300) ** 0.3,
    }


def _states(guess_sigma: float, error_v: float) -> dict[str, Any]:
    t, free = TUNING, 1e6
    rows = [  # prior, walk, lowest, highest, in the order of the states
        (guess_sigma, t["soc_walk"], -0.05, 1.02),
        (t["offset_c"], 0, -0.2, 0.2),
        (t["capacity"], t["capacity_walk"], -0.5, 2),
        (t["ohmic"], t["ohmic_walk"], -0.9, 20),
        (t["polar"], t["polar_walk"], -0.9, 20),
        (t["tail"], t["tail_walk"], -0.9, 20),
        (t["slow"], t["slow_walk"], -20, 20),
        (t["drift"] * error_v, 0, -free, free),
        (1, 0, -4, 4),
        (t["recent_c"], 0, -free, free),
        (t["past_c"], 0, -free, free),
        (t["branch"], 0, -free, free),
    ]
    return dict(zip(("prior", "walk", "lowest", "highest"), np.transpose(rows), strict=True))


def _edges(model: CellModel) -> Floats:
    """Cut SOC into pieces that are narrower where the OCV is steep, so that each is near linear."""
    soc = np.linspace(0, 1, 201)
    rise_v = np.maximum(np.diff(model.ocv(soc)), 0)
    length = np.cumsum([0, *(1 / 200 + 0.3 * rise_v / max(rise_v.sum(), 1e-9))])
    return np.interp(np.linspace(0, length[-1], HYPOTHESES - GRID + 1), length, soc)
