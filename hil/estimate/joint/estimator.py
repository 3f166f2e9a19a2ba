"""The default estimator: a bank of Kalman filters that also track what spoils an SOC estimate.

`state` says what is tracked, and `step` how. This module sets it up from a model.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.estimate.base import COMMON_COLUMNS, KernelEstimator, Samples
from hil.estimate.health import Health, health_from_options
from hil.estimate.intake import Record, new_intake
from hil.estimate.joint import step
from hil.estimate.joint.state import (
    BRANCH,
    ERROR_KNOTS,
    GRID,
    HYPOTHESES,
    HYPOTHESIS,
    KEPT,
    MODEL_STATES,
    NEGLIGIBLE,
    OHMIC,
    POLAR,
    RECENT,
    SETTINGS,
    SHARED,
    TAIL,
)
from hil.estimate.joint.tuning import TUNING
from hil.estimate.options import EstimatorOptions
from hil.model.cellmodel import CellModel
from hil.model.parts import grid

SCALE_BOUNDS_S = (1.0, 200.0)
"""The time constants that part OHMIC, POLAR and TAIL: within a sample, a pulse, or longer."""
HISTORY_BOUNDS_S = (100.0, 2000.0)
"""Those that part RECENT, PAST and BRANCH."""
STEADY_S = 600.0
"""The length of a current that counts as steady, for the model's whole resistance."""
SLOPE_SOC = 0.01
"""Half the span of the OCV's slope in the table of model error: about one of its steps."""

Tuning = Mapping[str, float]


class Joint(KernelEstimator):
    """Options: `guess_sigma=NUMBER` where the guess is known that well, and those of `Health`."""

    columns = (
        *COMMON_COLUMNS,
        "capacity_ah",
        "resistance_ratio",
        "current_offset_a",
        "discharge_power_w",
        "charge_power_w",
        "capacity_sigma_ah",
    )

    def __init__(
        self,
        model: CellModel,
        guess: float | None,
        options: EstimatorOptions,
        tuning: Tuning = TUNING,
    ) -> None:
        guess_sigma = options.number("guess_sigma", 0.0, 1e-4, 0.5)
        if guess is None and guess_sigma:
            raise InputError("Estimator joint: guess_sigma describes a guess. Give --guess too.")
        self.packed, self._intake = model.packed(), new_intake(guess)
        self.health = health_from_options(options, model.capacity_ah)
        self.settings = settings_for(model, guess_sigma, tuning)
        self.shared, self.bank = new_state(model, self.health, tuning)

    def _run(self, samples: Samples, out: Floats) -> None:
        state = self._intake, self.shared, self.bank
        step.run(self.packed, self.settings, *state, samples, out)


def new_state(model: CellModel, health: Health | None, t: Tuning) -> tuple[Record, Record]:
    """Make what is shared, and the bank, as they are before the first sample."""
    shared, bank = np.zeros(1, SHARED), np.zeros(HYPOTHESES, HYPOTHESIS)
    shared["misfit"], shared["capacity_variance"] = 1.0, t["capacity_sigma"] ** 2
    shared["voltage_noise_v"] = max(model.noise.sensor_v, t["voltage_noise_least_v"])
    if health is not None:
        ratio = model.capacity_ah / health.capacity_ah
        sigma = (health.capacity_sigma_ah or 0.0) / health.capacity_ah or t["stated_sigma"]
        shared["capacity_mean"], shared["capacity_variance"] = ratio - 1, (ratio * sigma) ** 2
        shared["capacity_known"] = sigma <= t["known_sigma"]
        bank["x"][KEPT, [OHMIC, POLAR]] = health.resistance_ratio - 1
    return shared, bank


def settings_for(model: CellModel, guess_sigma: float, t: Tuning) -> Record:
    """Make an array of one `SETTINGS`."""
    values = dict(t) | _limits(model, t) | _circuit(model, t) | _errors(model, t)
    values |= _states(guess_sigma, float(np.median(values["error_v"])), t)
    settings = np.zeros(1, SETTINGS)
    for name, value in (values | {"edges": _edges(model, t)}).items():
        settings[name] = value
    return settings


def _limits(model: CellModel, t: Tuning) -> dict[str, Any]:
    cell = model.cell
    allowed = (cell.pulse_duration_max_s or t["pulse_s"]) >= t["pulse_s"]
    discharge_a = (allowed and cell.pulse_discharge_current_max_a) or cell.discharge_current_max_a
    charge_a = (allowed and cell.pulse_charge_current_max_a) or cell.charge_current_max_a
    return {
        "voltage_min_v": cell.voltage_min_v,
        "voltage_max_v": cell.voltage_max_v,
        "limit_a": (-discharge_a, charge_a),
        "cutoff_a": cell.cutoff_current_a,
    }


def _circuit(model: CellModel, t: Tuning) -> dict[str, Any]:
    """Sum the circuit up at its reference temperature, and class its elements by their times."""
    p = model.packed()
    pairs_s = p.tau_s[1:].mean(axis=1)
    taus_s, quick = np.concatenate([pairs_s, p.lags[:, 1]]), pairs_s <= SCALE_BOUNDS_S[0]
    usual = np.abs(p.temperature_c - p.reference_c).argmin()
    r0_ohm, *pairs_ohm = np.median(p.resistance_ohm[:, 0, usual], axis=1)

    def ohms_after(time_s: float) -> float:
        return max(float(r0_ohm - np.expm1(-time_s / pairs_s) @ pairs_ohm), NEGLIGIBLE)

    def classes(first: int, bounds_s: tuple[float, float], last: int) -> Any:
        own = first + np.searchsorted(bounds_s, taus_s)
        return np.pad(own, (0, MODEL_STATES - len(own)), constant_values=last)

    ohmic_ohm = max(r0_ohm + quick @ pairs_ohm, NEGLIGIBLE)
    return {
        "ohmic_ohm": ohmic_ohm,
        "total_ohm": ohms_after(STEADY_S),
        "quick_ohm": quick @ pairs_ohm,
        "quick_s": 2 * pairs_s[quick].max(initial=NEGLIGIBLE),  # the change is mid-step on average
        "polar_share": max(1 - ohmic_ohm / ohms_after(t["pulse_s"]), 0.0),
        "scale": classes(OHMIC, SCALE_BOUNDS_S, TAIL),
        "history": classes(RECENT, HISTORY_BOUNDS_S, BRANCH),
    }


def _errors(model: CellModel, t: Tuning) -> dict[str, Any]:
    """Tabulate the model's error against SOC, and the part of it that is tied to SOC."""
    noise, ocv, soc = model.noise, model.open_circuit, np.linspace(0, 1, ERROR_KNOTS)
    error_v = np.full(len(soc), noise.residual_v)
    if noise.soc:
        error_v = np.interp(soc, np.sort(noise.soc), grid(noise.residual_by_soc_v, noise.soc)[0])
    error_v = np.maximum(error_v, t["error_floor_share"] * np.median(error_v))
    error_v = np.hypot(error_v, t["error_floor_per_v"] * model.ocv(0.5))
    rise_v = model.ocv(np.minimum(soc + SLOPE_SOC, 1)) - model.ocv(np.maximum(soc - SLOPE_SOC, 0))
    hysteresis_v = np.interp(soc, np.sort(ocv.soc), grid(ocv.hysteresis_v, ocv.soc)[0])
    parts_v = [
        t["shape_share"] * error_v,
        t["ocv_shift_soc"] * (1 - soc / 2) * rise_v / (2 * SLOPE_SOC),
        t["hysteresis_error"] * hysteresis_v,
    ]
    return {
        "error_v": error_v,
        "shape_v": np.linalg.norm(parts_v, axis=0),
        "correlation_s": t["drift_s"] * (noise.correlation_s / t["drift_s"]) ** t["drift_s_power"],
    }


def _states(guess_sigma: float, error_v: float, t: Tuning) -> dict[str, Any]:
    """List each state's prior sigma, walk and bounds. The bounds only keep it physical."""
    free = 1e6
    rows = [  # prior, walk, lowest, highest, in the order of the states
        (guess_sigma, t["soc_walk"], -0.05, 1.02),  # another cell goes a little past the ends
        (t["offset_sigma_c"], 0, -0.2, 0.2),
        (t["capacity_sigma"], t["capacity_walk"], -0.5, 2),  # twice to a third of the capacity
        (t["ohmic_sigma"], t["ohmic_walk"], -0.9, 20),  # a resistance stays positive
        (t["polar_sigma"], t["polar_walk"], -0.9, 20),
        (t["tail_sigma"], t["tail_walk"], -0.9, 20),
        (t["slow_sigma"], t["slow_walk"], -20, 20),
        (t["drift_share"] * error_v, 0, -free, free),
        (1, 0, -4, 4),  # in sigmas
        (t["recent_sigma_c"], 0, -free, free),
        (t["past_sigma_c"], 0, -free, free),
        (t["branch_sigma"], 0, -free, free),
    ]
    return dict(zip(("prior", "walk", "lowest", "highest"), np.transpose(rows), strict=True))


def _edges(model: CellModel, t: Tuning) -> Floats:
    """Cut SOC into pieces that are narrower where the OCV is steep, so that each is near linear."""
    soc = np.linspace(0, 1, 201)
    rise_v = np.maximum(np.diff(model.ocv(soc)), 0)
    steps = np.diff(soc) + t["grid_by_voltage"] * rise_v / max(rise_v.sum(), NEGLIGIBLE)
    length = np.cumsum([0, *steps])
    return np.interp(np.linspace(0, length[-1], HYPOTHESES - GRID + 1), length, soc)
