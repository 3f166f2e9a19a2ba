"""The default estimator: a bank of Kalman filters that also track what spoils an SOC estimate.

`joint_state` says what is tracked, and `joint_step` how. This module sets it up from a model.
"""

import math

import numpy as np

from hil.errors import InputError
from hil.estimate import joint_step
from hil.estimate.base import COMMON_COLUMNS, KernelEstimator, Samples
from hil.estimate.intake import Record, new_intake
from hil.estimate.joint_state import (
    ERROR_KNOTS,
    GRID,
    HYPOTHESES,
    HYPOTHESIS,
    KEPT,
    MODEL_STATES,
    SETTINGS,
    SHARED,
    SOC,
    TUNING,
)
from hil.estimate.options import Options
from hil.model.cellmodel import CellModel
from hil.model.tables import grid
from hil.session.recording import Floats

PULSE_S = 10.0
SLOW_S = 100.0
"""An element with a longer time constant remembers more than the last minute."""


class Joint(KernelEstimator):
    """Options: `guess_sigma=NUMBER` where the guess is known that well."""

    columns = (
        *COMMON_COLUMNS,
        "capacity_ah",
        "resistance_ratio",
        "current_offset_a",
        "discharge_power_w",
        "charge_power_w",
    )

    def __init__(self, model: CellModel, guess: float | None, options: Options) -> None:
        guess_sigma = options.number("guess_sigma", math.nan, 1e-4, 1)
        if guess is None and not math.isnan(guess_sigma):
            raise InputError("Estimator joint: guess_sigma describes a guess. Give --guess too.")
        self.settings = settings_for(model, guess_sigma)
        self._model, self._intake = model.packed(), new_intake(guess)
        self.shared, self.bank = new_state(self.settings, model, guess)

    def _run(self, samples: Samples, out: Floats) -> None:
        state = self._intake, self.shared, self.bank
        joint_step.run(self._model, self.settings, *state, samples, out)


def settings_for(model: CellModel, guess_sigma: float) -> Record:
    """An array of one `SETTINGS`."""
    cell, p = model.cell, model.packed()
    taus_s = np.concatenate([p.tau_s[1:].mean(axis=1), p.lags[:, 1]])
    ohms = np.median(p.resistance_ohm[:, 0], axis=(1, 2))
    pulses = (cell.pulse_duration_max_s or PULSE_S) >= PULSE_S
    values = {
        "pulse_s": PULSE_S,
        "voltage_min_v": cell.voltage_min_v,
        "voltage_max_v": cell.voltage_max_v,
        "discharge_a": (pulses and cell.pulse_discharge_current_max_a)
        or cell.discharge_current_max_a,
        "charge_a": (pulses and cell.pulse_charge_current_max_a) or cell.charge_current_max_a,
        "edges": _edges(model),
        "error_v": _error_v(model),
        "slow": np.pad(taus_s > SLOW_S, (0, MODEL_STATES - len(taus_s))),
        "guess_sigma": guess_sigma,
        "correlation_s": np.clip(model.noise.correlation_s, 100, 1000),
        "ohmic_ohm": max(ohms[0] + ohms[1:] @ (taus_s[: len(ohms) - 1] < 0.05), 1e-6),
        "total_ohm": max(ohms.sum(), 1e-6),
    }
    settings = np.zeros(1, SETTINGS)
    for name, value in (TUNING | values).items():
        settings[name] = value
    return settings


def new_state(settings: Record, model: CellModel, guess: float | None) -> tuple[Record, Record]:
    """What is shared, and the bank, before the first sample."""
    shared, bank = np.zeros(1, SHARED), np.zeros(HYPOTHESES, HYPOTHESIS)
    shared["misfit"] = shared["branch_decay"] = shared["resistance_ratio"] = 1.0
    shared["jitter_v"] = max(model.noise.sensor_v, 1e-3)
    shared["jitter_a"] = 0.01 * model.capacity_ah
    s = settings.view(np.recarray)[0]
    error_v = float(np.median(s.error_v))
    sigmas = [np.nan_to_num(s.guess_sigma), s.offset_c, s.capacity, s.ohmic, s.polar]
    sigmas += [s.drift * error_v, s.shape_share * error_v, s.branch, s.recent_c, s.past_c]
    bank["weight"][KEPT], bank["x"][KEPT, SOC] = 1.0, 0.5 if guess is None else guess
    bank["covariance"][KEPT] = np.diag(np.square(sigmas))
    return shared, bank


def _edges(model: CellModel) -> Floats:
    """Cut SOC into pieces that are narrower where the OCV bends, so that each is near linear."""
    soc = np.linspace(0, 1, 201)
    rise_v = np.maximum(np.diff(model.ocv(soc)), 0)
    length = np.cumsum([0, *(1 / 200 + 0.3 * rise_v / max(rise_v.sum(), 1e-9))])
    return np.interp(np.linspace(0, length[-1], HYPOTHESES - GRID + 1), length, soc)


def _error_v(model: CellModel) -> Floats:
    """The model's error against SOC. One fit is a small sample, so none is taken for the best."""
    noise, soc = model.noise, np.linspace(0, 1, ERROR_KNOTS)
    error_v = np.full(len(soc), max(noise.residual_v, 5e-4 * float(model.ocv(0.5))))
    if noise.soc:
        local_v = np.interp(soc, np.sort(noise.soc), grid(noise.residual_by_soc_v, noise.soc)[0])
        error_v = np.maximum(error_v, local_v)
    return error_v
