"""`joint`'s steps against the matrix formulas of docs/theory/joint.md, in plain NumPy.

The steps run here as Python, on random states, so nothing is compiled.
"""

import math
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.linalg import inv
from numpy.testing import assert_allclose

from hil.estimate.joint import bank, ekf, gauge, priors, step
from hil.estimate.joint.estimator import new_state, settings_for
from hil.estimate.joint.state import (
    BRANCH,
    CAPACITY_ERROR,
    DRIFT,
    OFFSET,
    OHMIC,
    PAST,
    POLAR,
    RECENT,
    SHAPE,
    SLOW,
    SOC,
    STATES,
    TAIL,
)
from hil.estimate.joint.tuning import SECTIONS, TUNING
from hil.model.cellmodel import CellModel

T = SimpleNamespace(**TUNING)
SLOPE_V, HYSTERESIS_V = 0.9, 0.01
SIGMAS = np.array([0.01, 0.004, 0.015, 0.1, 0.1, 0.1, 0.03, 0.004, 0.8, 0.3, 0.15, 0.4])
PAGE = Path(__file__).parents[2] / "docs" / "theory" / "joint.md"


@pytest.fixture(scope="module")
def linear(model):
    """A straight OCV, on which a Kalman filter is exact. Pairs of 20 and 500 s, a lag of 50 s."""
    line = {"soc": [0, 1], "voltage_v": [3.3, 3.3 + SLOPE_V]}
    circuit = {
        "r0": {"resistance_ohm": 0.02},
        "rc": [{"resistance_ohm": 0.01, "tau_s": tau_s} for tau_s in (20, 500)],
        "diffusion": [{"lag_s": 60, "tau_s": 50}],
    }
    line |= {"hysteresis_v": HYSTERESIS_V, "hysteresis_rate": 30}
    return CellModel.from_dict(model.to_dict() | {"open_circuit": line, "circuit": circuit})


@pytest.fixture(params=range(3))
def f(request, linear):
    """A filter in mid-window, with three random hypotheses."""
    random = np.random.default_rng(request.param)
    shared, hypotheses = (a.view(np.recarray) for a in new_state(linear, None, TUNING))
    for h, weight in zip(hypotheses, (0.5, 0.3, 0.2), strict=False):
        correlation = np.corrcoef(random.normal(size=(STATES, 30)))
        h.weight, h.covariance = weight, correlation * np.outer(SIGMAS, SIGMAS)
        h.x = random.normal(size=STATES) * SIGMAS / 2 + 0.5 * np.eye(STATES)[SOC]
        h.model[:4], h.drops_vs = random.normal(0, 0.01, 4), random.normal(0, 0.1, 3)
        h.precision = 1 / T.offset_sigma_c**2, 1 / T.capacity_sigma**2
        h.moved, h.shape_v, h.innovation_vs = -0.004, 0.003, 0.02
    w = shared[0]
    w.elapsed_s, w.flowing_s, w.weight_s, w.readings = 5.0, 4.0, 5.0, 5
    w.count_variance, w.mean_a, w.slow_v, w.travelled = 1e-8, -3.0, -0.02, 1.0
    w.echo[:4] = 0.02, 0.03, 0.01, 0.7
    s = settings_for(linear, 0.0, TUNING).view(np.recarray)[0]
    return SimpleNamespace(p=linear.packed(), s=s, shared=w, bank=hypotheses, h=hypotheses[0])


def moments(h):
    return h.x.copy(), h.covariance.copy()


def assert_moments(f, x, p):
    """Compare with the hypothesis, and the correction that waits to be applied."""
    assert_allclose(f.h.x + f.shared.change, x, rtol=1e-9, atol=1e-13)
    assert_allclose(f.h.covariance, p, rtol=1e-8, atol=1e-15)


def with_prior(x, p, state, old, new):
    """Swap the Gaussian prior (mean, precision) of one state, in information form."""
    unit = np.eye(STATES)[state]
    after = inv(inv(p) + (new[1] - old[1]) * np.outer(unit, unit))
    return after @ (inv(p) @ x + (new[1] * new[0] - old[1] * old[0]) * unit), after


def log_evidence_ratio(mean, variance, old, new):
    """Integrate the posterior times the ratio of two priors, numerically."""
    at = np.linspace(-12, 12, 400_001) * math.sqrt(max(variance, 1 / new[1])) + mean

    def log_normal(centre, precision):
        return (math.log(precision / 2 / math.pi) - precision * (at - centre) ** 2) / 2

    density = np.exp(log_normal(mean, 1 / variance) + log_normal(*new) - log_normal(*old))
    return math.log(density.sum() * (at[1] - at[0]))


@pytest.mark.parametrize("drift_v", [0.001, 0.05])
def test_predict_is_f_p_ft_plus_q(f, drift_v):
    f.h.x[DRIFT], drift_v2, inflation, moved = drift_v, 2e-5, 1.7, f.h.moved
    x, p = moments(f.h)
    a, b = math.exp(-5 / f.s.correlation_s), math.exp(-abs(moved) / T.shape_soc)
    transition = np.eye(STATES)
    transition[DRIFT, DRIFT], transition[SHAPE, SHAPE] = a, b
    wanted_x = transition @ x + moved * np.eye(STATES)[SOC]
    transition[SOC, [OFFSET, CAPACITY_ERROR]] = -4 / 3600, moved / (1 + x[CAPACITY_ERROR])
    excess_v = max(abs(a * drift_v) - T.excess_sigmas * math.sqrt(inflation * drift_v2), 0)
    by_rate = min(T.tail_walk_per_c * 3 / f.p.capacity_ah, T.tail_walk_most)
    q = np.zeros(STATES)
    q[SOC] = T.soc_walk**2 * abs(moved) + 1e-8
    q[SOC] += (T.excess_gain * excess_v / (SLOPE_V + f.s.voltage_max_v)) ** 2 * (1 - a)
    q[OFFSET] = T.offset_sigma_c**2 * 4 / T.offset_walk_s
    walks = T.capacity_walk, T.ohmic_walk, T.polar_walk, math.hypot(T.tail_walk, by_rate)
    q[CAPACITY_ERROR : SLOW + 1] = np.square([*walks, T.slow_walk]) * abs(moved)
    q[DRIFT], q[SHAPE] = inflation * drift_v2 * (1 - a**2), 1 - b**2
    precision = f.h.precision.copy()
    ekf.predict(f.p, f.s, f.shared, f.h, drift_v2, inflation)
    assert_moments(f, wanted_x, transition @ p @ transition.T + np.diag(q))
    assert_allclose(1 / f.h.precision, 1 / precision + q[[OFFSET, CAPACITY_ERROR]], rtol=1e-12)


def jacobian(f):
    x, (fast, slow, lag, branch) = f.h.x, f.shared.echo[:4]
    row = np.zeros(STATES)
    row[SOC], row[OFFSET] = SLOPE_V, -f.s.total_ohm * f.p.capacity_ah
    row[OHMIC : TAIL + 1] = f.h.drops_vs / 5
    row[SLOW], row[DRIFT], row[SHAPE] = f.shared.slow_v, 1, f.h.shape_v
    row[RECENT] = (fast + SLOPE_V * lag) * (1 + x[POLAR])
    row[PAST], row[BRANCH] = slow * (1 + x[TAIL]), HYSTERESIS_V * branch
    return row


@pytest.mark.parametrize("innovation_v", [0.004, -0.3])
def test_the_update_is_kalmans_with_a_huber_weight(f, innovation_v):
    f.h.innovation_vs, noise_v2 = 5 * innovation_v, 3e-5
    (x, p), row = moments(f.h), jacobian(f)
    variance = row @ p @ row + noise_v2
    nis, dof = innovation_v**2 / variance, T.likelihood_dof
    assert (nis > T.huber_sigmas**2) == (innovation_v < 0)
    gain = p @ row / (variance * max(1, math.sqrt(nis) / T.huber_sigmas))
    assert ekf.iterated_update(f.p, f.s, f.shared, f.h, 25.0, noise_v2) == pytest.approx(nis)
    assert_moments(f, x + gain * innovation_v, (np.eye(STATES) - np.outer(gain, row)) @ p)
    wanted = -math.log(variance) / 2 - (dof + 1) / 2 * math.log(1 + nis / dof)
    assert f.h.log_likelihood == pytest.approx(wanted)


def test_the_jacobian_is_the_derivative_of_the_expected_voltage(f):
    def voltage():
        return ekf.expected_voltage(f.p, f.s, f.shared, f.h, f.h.model[:4], f.h.x[SOC], -3.0, 25.0)

    voltage()
    f.h.drops_vs = 5 * f.h.drops_v
    ekf.linearise(f.p, f.s, f.shared, f.h, SLOPE_V)
    for state in (SOC, *range(OHMIC, STATES)):
        before_v, f.shared.change[state] = voltage(), 1e-7
        ekf.apply_correction(f.s, f.shared, f.h, 4)
        assert (voltage() - before_v) / 1e-7 == pytest.approx(f.shared.jacobian[state], rel=1e-4)


def test_the_measurement_noise(f):
    f.shared.load_v2s, f.shared.timing_vs, f.shared.misfit = 0.02, 0.01, 2.0
    model_v2 = (T.white_share * 0.008) ** 2 + T.white_load**2 * 0.02 / 5
    wanted = 2 * model_v2 + f.shared.voltage_noise_v**2 / 5 + (T.timing_share * 0.01 / 5) ** 2
    assert step.measurement_noise(f.s, f.shared, 0.008) == pytest.approx(wanted)


def test_a_correction_past_a_bound_is_projected_along_the_covariance(f):
    f.shared.change[SOC], f.h.covariance[SOC, SOC] = 0.7, 0.5
    x, p = f.h.x + f.shared.change, f.h.covariance.copy()
    ekf.apply_correction(f.s, f.shared, f.h, 4)
    assert_moments(f, x - p[SOC] / p[SOC, SOC] * (x[SOC] - f.s.highest[SOC]), p)


def test_a_merge_keeps_the_mixtures_mean_and_covariance(f):
    shares, parts = np.array([0.5, 0.3, 0.2]), [moments(h) for h in f.bank[:3]]
    mean = shares @ [x for x, _ in parts]
    wanted = np.tensordot(shares, [p + np.outer(x - mean, x - mean) for x, p in parts], 1)
    bank.collapse_bank(f.shared, f.bank)
    assert_moments(f, mean, wanted)
    assert_allclose(f.bank.weight[:3], [1, 0, 0])


def test_weights_follow_the_tempered_likelihoods_and_are_pruned_and_merged(f):
    f.bank[3], f.bank[4] = f.bank[0], f.bank[1]
    f.bank.x[:5, SOC] = 0.2, 0.4, 0.6, 0.8, 0.401
    f.bank.log_likelihood[:5] = 3.0, 4.0, 2.5, -60.0, 3.5
    wanted = f.bank.weight[:5] * np.exp(T.temper * f.bank.log_likelihood[:5])
    wanted = np.array([wanted[0], wanted[1] + wanted[4], wanted[2], 0, 0])
    bank.update_weights(f.s, f.shared, f.bank, T.temper)
    assert_allclose(f.bank.weight[:5], wanted / wanted.sum())
    assert f.shared.lead == 1


def test_reweighting_swaps_each_prior_for_the_t_priors_gaussian(f):
    f.h.x[[OFFSET, CAPACITY_ERROR, OHMIC, POLAR]] = 0.005, 0.016, 0, 0
    (x, p), precisions = moments(f.h), []
    for state, sigma, dof in (
        (OFFSET, T.offset_sigma_c, T.offset_dof),
        (CAPACITY_ERROR, T.capacity_sigma, T.capacity_dof),
    ):
        wanted = 1 / max((dof * sigma**2 + x[state] ** 2 + p[state, state]) / (dof + 1), sigma**2)
        precisions.append(max(wanted, 1 / sigma**2 - T.widening_most / p[state, state]))
        x, p = with_prior(x, p, state, (0, 1 / sigma**2), (0, precisions[-1]))
    assert (np.array(precisions) < f.h.precision).any()
    priors.reweight_t_prior(f.s, f.shared, f.h, f.p.capacity_ah)
    assert_moments(f, x, p)
    assert_allclose(f.h.precision, precisions)


def test_a_shifted_prior_mean_moves_the_state_and_the_weight(f):
    f.shared.since_s, f.shared.since_soc = 100.0, -0.004
    (x, p), log_weight = moments(f.h), math.log(f.h.weight)
    room = 1 - (x[SOC] + 0.004)
    rate_c, way = -0.004 * 3600 / (100 + T.assuming_start_s), -0.004 / (0.004 + T.assuming_soc)
    for state, mean, sigma in (
        (PAST, T.assumed_share * rate_c, T.past_sigma_c),
        (BRANCH, way * min(room / T.branch_soc, T.branch_most), T.branch_sigma),
    ):
        old, new = (0, 1 / sigma**2), (mean, 1 / sigma**2)
        log_weight += log_evidence_ratio(x[state], p[state, state], old, new)
        x, p = with_prior(x, p, state, old, new)
    priors.shift_prior_mean(f.s, f.shared, f.h)
    assert_moments(f, x, p)
    assert math.log(f.h.weight) == pytest.approx(log_weight, abs=1e-6)


def test_the_worn_hypothesis_is_the_filter_under_another_prior(f):
    f.s.worn_temper, c = 1.0, CAPACITY_ERROR
    f.h.x[[c, OHMIC, POLAR]] = 0.02, 1.0, 1.0
    (x, p), old, new = moments(f.h), (0, f.h.precision[1]), (T.worn_mean, 1 / T.worn_sigma**2)
    worn_x, worn_p = with_prior(x, p, c, old, new)
    odds = T.worn_odds + T.worn_odds_resistive
    odds *= math.exp(log_evidence_ratio(x[c], p[c, c], old, new))
    added = odds / (1 + odds) * ((worn_x - x) ** 2 + np.diag(worn_p - p))
    priors.weigh_worn_cell(f.s, f.shared, f.h)
    found = f.shared.worn_soc_variance, f.shared.worn_capacity_variance
    assert_allclose(found, added[[SOC, c]], rtol=1e-6)


def test_an_anchor_is_a_measurement_that_adds_nothing_when_repeated(f):
    (x, p), variance = moments(f.h), 0.004**2
    noise = 1 / (1 / variance - 1 / p[SOC, SOC])
    gain, soc = p[SOC] / (p[SOC, SOC] + noise), x[SOC] + 0.006
    for _ in range(2):
        gauge.anchor_soc(f.shared, f.h, soc, variance)
        ekf.apply_correction(f.s, f.shared, f.h, 4)
        assert_moments(f, x + gain * 0.006, p - np.outer(gain, p[SOC]))


def test_the_page_lists_every_constant_with_its_value_and_reason():
    rows = re.findall(r"^\| `(\w+)` \| ([\d.e-]+) \| (.+) \|$", PAGE.read_text("utf-8"), re.M)
    listed = {name: (pytest.approx(float(value), rel=1e-3), why) for name, value, why in rows}
    assert {name: row for section in SECTIONS.values() for name, row in section.items()} == listed
