"""The published estimators, each against something independent of its kernel."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

from hil.errors import InputError
from hil.estimate.papers.steady import design
from hil.estimate.registry import make_estimator
from hil.model.cellmodel import CellModel, load_model

pytestmark = pytest.mark.slow  # each needs a compiled estimator


def changed(model, **sections):
    return CellModel.from_dict(model.to_dict() | sections)


def slope_at(model, soc):
    return float(model.ocv(soc + 1e-7) - model.ocv(soc)) / 1e-7


def test_coulomb_holds_each_current_until_the_next_sample(model):
    rows = make_estimator("coulomb", model, 0.5).process(
        [0, 600, 610, 620], [0, -3, 0, 0], [3.8] * 4, np.nan
    )
    np.testing.assert_allclose((0.5 - rows[:, 0]) * 4.4 * 3600, [0, 0, 30, 30], atol=1e-9)


@pytest.mark.parametrize("name", ["coulomb", "ekf", "steady", "arx", "dual"])
def test_without_a_guess_the_start_is_the_soc_that_explains_the_voltage(model, name):
    loaded_v = float(model.ocv(0.8)) - 2 * 0.0441
    rows = make_estimator(name, model).process([0, 0], [-2, -2], [np.nan, loaded_v], np.nan)
    assert rows[1, 0] == pytest.approx(0.8, abs=0.015 if name == "dual" else 1e-3)


def test_ekf_agrees_with_filterpy(drive):
    """Parameters that depend on SOC, and a capacity that depends on the rate."""
    from filterpy.kalman import ExtendedKalmanFilter  # slow: it imports matplotlib

    cell = load_model("ciortea-lfp")
    time_s, current_a = drive(cell.capacity_ah, 1500)
    voltage_v = cell.simulate(time_s, current_a, start_soc=0.62)
    voltage_v += np.random.default_rng(1).normal(0, 0.002, len(time_s))
    ours = make_estimator("ekf:paper,p0_soc=0.05", cell, 0.51)
    rows = ours.process(time_s, current_a, voltage_v, np.nan)

    p, peer = cell.packed(), ExtendedKalmanFilter(3, 1)
    peer.x, peer.P = np.array([0.51, 0, 0]), np.diag([0.05, 0.01, 0.01])
    peer.Q, peer.R = np.diag([1e-5, 1e-3, 1e-3]), np.array([[0.1]])
    for k, (amps, volts) in enumerate(zip(current_a, voltage_v, strict=True)):
        ohms = [np.interp(peer.x[0], p.soc, row) for row in p.resistance_ohm[:, 0, 0]]
        if k:
            decay = np.exp([-1 / np.interp(peer.x[0], p.soc, row) for row in p.tau_s[1:]])
            rate = max(-current_a[k - 1], 0) / 19.45
            usable_ah = np.polyval([-0.01753, 0.1355, -0.4357, 19.45], rate)
            peer.F = np.diag([1, *decay])
            peer.B = np.array([1 / (3600 * usable_ah), *(ohms[1:] * (1 - decay))])
            peer.predict(current_a[k - 1])
        drop_v = np.interp(peer.x[0], p.soc, p.resistance_ohm[0, 0, 0]) * amps
        knot = np.searchsorted(p.ocv_soc, peer.x[0], side="right")
        slope = np.diff(p.ocv_v[0])[knot - 1] / np.diff(p.ocv_soc)[knot - 1]
        peer.update(
            np.array([volts]),
            lambda x, slope=slope: np.array([[slope, 1, 1]]),
            lambda x, drop_v=drop_v: np.array([cell.ocv(x[0]) + x[1] + x[2] + drop_v]),
        )
        assert rows[k, :2] == pytest.approx([peer.x[0], peer.P[0, 0] ** 0.5], abs=1e-10)
    np.testing.assert_allclose(ours.covariance, peer.P, atol=1e-11)


@pytest.mark.parametrize("name", ["ekf", "arx", "dual"])
def test_covariance_survives_a_long_rest_with_almost_no_noise(model, name):
    estimator, count = make_estimator(f"{name}:r=1e-12,q_v=0", model, 0.5), 100_000
    rows = estimator.process(np.arange(count), np.zeros(count), np.full(count, 3.9), np.nan)
    assert np.isfinite(rows).all()
    assert np.linalg.eigvalsh(estimator.covariance).min() >= -1e-15 * estimator.covariance.max()
    with pytest.raises(InputError, match="r=0 cannot be used"):
        make_estimator(f"{name}:r=0", model)


def test_steady_gain_is_where_the_riccati_equation_settles(model):
    plan = design(model, 10.0)
    q, n, r = plan.noise[:-1, :-1], plan.noise[:-1, -1], plan.noise[-1, -1]

    def riccati(_, flat):
        covariance = flat.reshape(3, 3)
        gain = (covariance @ plan.c + n) / r
        return (plan.a @ covariance + covariance @ plan.a.T + q - np.outer(gain, gain) * r).ravel()

    end = solve_ivp(riccati, (0, 1e5), np.eye(3).ravel(), "BDF", rtol=1e-8, atol=1e-14).y[:, -1]
    np.testing.assert_allclose(plan.gain, (end.reshape(3, 3) @ plan.c + n) / r, rtol=1e-3)
    assert np.linalg.eigvals(plan.a - np.outer(plan.gain, plan.c)).real.max() < 0


def test_steady_fast_converges_sooner_and_does_not_depend_on_the_step(model):
    def soc_after(spec, step_s):
        time_s = np.arange(0, 601, step_s)
        rest = time_s, 0 * time_s, 0 * time_s + model.ocv(0.9), np.nan
        return make_estimator(spec, model, 0.5).process(*rest)[-1, 0]

    assert 0.55 < soc_after("steady:slow", 1) < 0.8 < 0.88 < soc_after("steady:fast", 1) < 0.901
    assert soc_after("steady", 0.1) == pytest.approx(soc_after("steady", 30), abs=0.01)


def test_steady_refuses_a_model_that_is_not_observable(model):
    flat = changed(model, open_circuit={"soc": [0, 1], "voltage_v": [3.3, 3.3]})
    pair = {"resistance_ohm": 0.01, "tau_s": 30}
    twins = changed(model, circuit={"r0": {"resistance_ohm": 0.02}, "rc": [pair, pair]})
    for bad, cause in ((flat, "flat"), (twins, "same time constant")):
        with pytest.raises(InputError, match=cause):
            make_estimator("steady", bad)


def test_arx_agrees_with_a_companion_form_filter(drive):
    from filterpy.kalman import KalmanFilter

    cell = load_model("yuan-sinopoly")
    cell = changed(cell, open_circuit={"soc": [0, 1], "voltage_v": [3.0, 3.6]})
    (a1, a2, a3), b = cell.arx.orders[-1].a, cell.arx.orders[-1].b
    time_s, current_a = drive(60, 600)
    soc = 0.7 + np.append(0, np.cumsum(current_a[:-1])) / (3600 * 60)
    voltage_v = 3.0 + 0.6 * soc + lfilter(b, [1, a1, a2, a3], current_a)
    rows = make_estimator("arx:order=3,paper", cell, 0.5).process(time_s, current_a, voltage_v, 25)

    peer = KalmanFilter(4, 1)
    peer.x, peer.P = np.array([0.5, 0, 0, 0]), np.diag([1, 0.01, 0.01, 0.01])
    peer.F = np.array([[1, 0, 0, 0], [0, -a1, -a2, -a3], [0, 1, 0, 0], [0, 0, 1, 0]])
    peer.Q, peer.R = np.diag([1e-6, 1e-3, 1e-3, 1e-3]), np.array([[0.1]])
    peer.H, peer.B = np.array([[0.6, 1, 0, 0]]), np.eye(4)
    driven = lfilter(b, 1, current_a)
    for k in range(len(time_s) - 1):
        peer.predict(np.array([0, driven[k], 0, 0]))
        peer.update(voltage_v[k] - 3.0)
        peer.x[0] += current_a[k] / (3600 * 60)
        assert rows[k + 1, 0] == pytest.approx(peer.x[0], abs=1e-10)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_arx_takes_uneven_samples(model, order):
    random = np.random.default_rng(order)
    time_s = np.cumsum(random.choice([0, 0.05, 0.4, 1, 7], 3000))
    current_a = np.repeat(random.uniform(-8, 4, 100), 30)
    voltage_v = model.simulate(time_s, current_a)
    soc = 1 + np.append(0, np.cumsum(current_a[:-1] * np.diff(time_s))) / (3600 * 4.4)
    rows = make_estimator(f"arx:order={order}", model, 0.5).process(
        time_s, current_a, voltage_v, 25
    )
    assert np.abs(rows[:, 0] - soc)[time_s > 600].max() < 0.01


def test_the_enhancer_finds_the_resistances_sooner():
    cell = load_model("dragicevic-lead-acid")
    time_s = np.arange(4 * 3600.0)
    current_a = np.repeat(np.random.default_rng(0).uniform(-15, 15, 48), 300)
    samples = time_s, current_a, cell.simulate(time_s, current_a, start_soc=0.6), np.nan
    circuit = cell.to_dict()["circuit"]
    wrong = changed(
        cell, circuit=circuit | {"r0": {"resistance_ohm": 0.07, "charge_resistance_ohm": 0.03}}
    )

    def error(spec):
        rows = make_estimator(spec, wrong, 0.6).process(*samples)
        return np.abs(rows[3600:, 3:5] / [0.06, 0.04] - 1).mean()

    assert error("dual") < min(0.1, error("dual:plain"))
    assert error("dual:paper") < 0.2
