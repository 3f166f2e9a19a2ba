import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from hil.errors import InputError
from hil.model.cellmodel import load_model
from hil.sim.cell import physics
from hil.sim.cell.chemistry import CHEMISTRIES
from hil.sim.cell.model import SimCell, simulate
from hil.sim.cell.parameters import GRID

CELLS = [
    ("nmc", 2.5, 2.8, 4.2),
    ("nmc", 50, 3.4, 4.0),
    ("nca", 2.9, 2.5, 4.2),
    ("lco", 1, 3.0, 4.35),
    ("lmo", 2, 3.0, 4.2),
    ("lfp", 280, 2.5, 3.65),
    ("lfp", 60, 10, 14.6),
    ("lto", 20, 1.5, 2.7),
    ("lead-acid", 7, 10.5, 14.4),
    ("other", 2, 1.0, 1.45),
]
MODELS = ["ciortea-lfp", "spagnol-sonata", "yuan-sinopoly", "dragicevic-lead-acid"]


def check_ends(cell):
    ratings = cell.ratings
    while cell.hold(5, ratings.voltage_max_v, ratings.standard_charge_a) > ratings.cutoff_current_a:
        pass
    assert cell.soc == pytest.approx(1, abs=0.001)
    seconds = 0
    while cell.step(36, -cell.capacity_ah / 20) > ratings.voltage_min_v:
        seconds += 36
    assert cell.soc == pytest.approx(0, abs=0.001)
    assert seconds == pytest.approx(20 * 3600, rel=0.002)


@pytest.mark.parametrize("ratings", CELLS, ids=str)
def test_soc_is_one_after_the_standard_charge_and_zero_at_the_lowest_voltage(cell_file, ratings):
    check_ends(SimCell(cell_file(*ratings), soc=0.6, seed=3))


@pytest.mark.parametrize("name", MODELS)
def test_a_model_gives_a_cell_that_is_like_it_and_not_the_same(name):
    model = load_model(name)
    check_ends(SimCell(model, soc=0.6))
    time_s = np.arange(0.0, 1800, 2)
    current_a = -0.3 * model.capacity_ah * (time_s % 600 < 300)
    error_v = simulate(model, time_s, current_a, start_soc=0.7).voltage_v - model.simulate(
        time_s, current_a, start_soc=0.7
    )
    assert 1e-4 < np.abs(error_v).max() / model.cell.voltage_max_v < 5e-3


def test_a_published_cell_is_made_from_its_model():
    cell = SimCell("spagnol-sonata")
    assert cell.step(0, 0) - cell.step(0, -1) == pytest.approx(0.0441, rel=0.01)


@settings(max_examples=25)
@given(
    chemistry=st.sampled_from(sorted(CHEMISTRIES)),
    capacity_ah=st.floats(0.05, 500),
    series=st.integers(1, 16),
    high=st.floats(0.93, 1.03),
    share=st.floats(0.62, 0.9),
    soc=st.floats(0, 1),
)
def test_any_cell_file_gives_a_cell_that_rests_within_its_limits(
    chemistry, capacity_ah, series, high, share, soc
):
    high_v = series * high * CHEMISTRIES[chemistry].usual_max_v
    ratings = {"name": "any", "chemistry": chemistry, "capacity_ah": capacity_ah}
    ratings |= {"voltage_min_v": share * high_v, "voltage_max_v": high_v, "cells_in_series": series}
    ratings |= dict.fromkeys(("charge_current_max_a", "discharge_current_max_a"), capacity_ah)
    cell = SimCell(ratings | {"cutoff_current_a": capacity_ah / 20}, soc)
    assert share * high_v < cell.step(0, 0) < high_v
    assert (np.diff(cell.ocv(np.linspace(0, 1, 200))) > 0).all()


def test_the_step_agrees_with_a_general_solver_of_the_same_equations():
    cell, amps = SimCell("demo", 0.9), -5.0
    model, p = cell.physics, cell.physics.p

    def parts(y):
        fill, _, _, celsius, *pairs = y
        cold = 1 / (celsius + 273.15) - 1 / 298.15
        ohms = np.array([np.interp(fill, GRID, row) for row in p.resistance_ohm[0]])
        ohms *= np.exp(cold * np.array([2100, 3900, 3900, 3900]))
        return cold, ohms, ohms[0] * amps + sum(pairs), 2e-4 * (fill - 0.45)

    def rates(_, y):
        fill, h, lag, celsius, *pairs = y
        cold, ohms, drop_v, entropy = parts(y)
        targets = ohms[1:] * amps
        targets[0] = p.butler_volmer_v * np.arcsinh(targets[0] / p.butler_volmer_v)
        taus = [np.interp(fill, GRID, row) for row in p.tau_s]
        rate = amps / model.charge_as
        heat_w = amps * (drop_v + entropy * (celsius + 273.15))
        return [
            rate,
            p.hysteresis_rate * rate * (h + 1),
            (p.lag_s * np.exp(physics.DIFFUSION_ACTIVATION_K * cold) * rate - lag) / p.lag_tau_s,
            heat_w / model.heat_capacity_j_k - (celsius - 25) / 380,
            *((targets - pairs) / taus),
        ]

    start = [*cell.state[:4], *cell.state.inner]
    end = solve_ivp(rates, (0, 1200), start, method="LSODA", rtol=1e-7, atol=1e-9).y[:, -1]
    _, _, drop_v, entropy = parts(end)
    expected_v = np.interp(end[0] + end[2], GRID, p.ocv_v) + drop_v + entropy * (end[3] - 25)
    expected_v += np.interp(end[0], GRID, p.hysteresis_v) * end[1]
    assert cell.step(1200, amps) == pytest.approx(expected_v, abs=3e-4)
    assert cell.temperature_c == pytest.approx(end[3], abs=0.03)
    assert cell.temperature_c > 30


def test_the_rested_voltage_depends_on_the_way_the_cell_came(cell_file):
    rested = []
    for start, sign in ((0.3, 1), (0.7, -1)):
        cell = SimCell(cell_file("lfp", 10, 2.5, 3.65), start)
        cell.step(3600, 2 * sign)
        rested.append(cell.step(1e5, 0))
        assert cell.soc == pytest.approx(0.5)
    assert 0.02 < rested[0] - rested[1] < 0.06


def test_resistance_rises_in_the_cold_and_near_empty():
    def ohms(soc, ambient_c):
        cell = SimCell("demo", soc, ambient_c=ambient_c)
        return cell.step(0, 0) - cell.step(10, -1)

    assert 0.025 < ohms(0.5, 25) < 0.05
    assert ohms(0.5, 0) > 2 * ohms(0.5, 25) > 2 * ohms(0.5, 45)
    assert ohms(0.08, 25) > 1.15 * ohms(0.5, 25)


def test_abuse_goes_on_past_the_limits():
    cell = SimCell("demo", 1.0)
    assert cell.step(900, 2.5) > 4.6
    assert cell.temperature_c > 60
    cell = SimCell("demo", 0.0)
    assert cell.step(3000, -0.25) < 0.5


def test_a_seed_gives_another_cell_a_few_percent_off():
    def figures(seed):
        cell = SimCell("demo", seed=seed)
        return np.array([cell.capacity_ah, cell.step(0, 0) - cell.step(0, -1)])

    assert figures(0)[0] == 2.5
    assert (figures(1) == figures(1)).all()
    for seed in range(1, 6):
        assert 0.01 < min(off := abs(figures(seed) / figures(0) - 1)) <= max(off) < 0.07


def test_simulate_holds_each_current_and_shows_its_ohmic_drop_at_once():
    run = simulate("demo", [0, 600, 610, 620], [0, -3, 0, 0], start_soc=0.5)
    assert run.charge_ah[-1] * 3600 == pytest.approx(-30)
    assert run.extra["true_soc"][-1] == pytest.approx(0.5 - 30 / 9000)
    assert run.voltage_v[0] - run.voltage_v[1] == pytest.approx(3 * 0.02, rel=0.1)
    assert run.voltage_v[1] < run.voltage_v[2] < run.voltage_v[3] < run.voltage_v[0]


@pytest.mark.parametrize("soc", [-0.1, 50, float("nan")])
def test_an_impossible_start_is_refused(soc):
    with pytest.raises(InputError, match="fraction from 0 to 1"):
        SimCell("demo", soc)
