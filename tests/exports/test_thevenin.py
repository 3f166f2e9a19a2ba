"""PyBaMM itself loads and solves each export."""

import json
import os

import numpy as np
import pytest

from hil.exports.export import export
from hil.exports.plain import pulsed_discharge

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
pybamm = pytest.importorskip("pybamm")


def load(model, folder):
    """By the two lines that the export prints."""
    names = {"pybamm": pybamm}
    exec("\n".join(export(model, folder / "cell.json").usage), names)
    return names["model"], names["parameters"]


def solve(thevenin, parameters, time_s, current_a):
    """PyBaMM's voltage just after each sample, with each current held until the next."""
    edges = np.flatnonzero(np.diff(current_a)) + 1
    knots_s = np.sort([0, *time_s[edges] - 1e-6, *time_s[edges], time_s[-1]])
    held_a = np.repeat(current_a[[0, *edges]], 2)
    parameters["Current function [A]"] = pybamm.Interpolant(knots_s, -held_a, pybamm.t)
    parameters["Upper voltage cut-off [V]"], parameters["Lower voltage cut-off [V]"] = 99, 0
    solver = pybamm.IDAKLUSolver(rtol=1e-5)  # the default is 2 mV off on a stack of 48 V
    simulation = pybamm.Simulation(thevenin, parameter_values=parameters, solver=solver)
    return simulation.solve(knots_s, t_interp=time_s)["Voltage [V]"](time_s)


def drive(model, samples=6000):
    """With charge pulses and rests. 6000 samples go from full to 5 %."""
    levels = np.random.default_rng(0).choice([-3, -2.2, -1.4, -0.7, 0, 0.8], samples // 100)
    levels[0] = -2
    current_a = np.repeat(levels / -levels.mean(), 100) * 1.14 * model.capacity_ah
    return np.arange(samples) * 0.5, current_a


def test_pybamm_gives_our_voltage_from_full(model, tmp_path):
    thevenin, parameters = load(model, tmp_path)
    parameters["Initial temperature [K]"] = parameters["Ambient temperature [K]"] = 283.15
    time_s, current_a = drive(model)
    theirs_v = solve(thevenin, parameters, time_s, current_a)
    assert np.abs(theirs_v - model.simulate(time_s, current_a, 10.0)).max() < 1e-3


@pytest.mark.parametrize("start_soc", [0.03, 0.5])
def test_pybamm_follows_another_start_and_a_changing_temperature(start_soc, model_of, tmp_path):
    model = model_of("everything")
    thevenin, parameters = load(model, tmp_path)
    time_s, current_a = drive(model, 1500)
    temperature_c = np.linspace(-5, 45, len(time_s))
    parameters["Initial SoC"] = start_soc
    parameters["Initial temperature [K]"] = temperature_c[0] + 273.15
    parameters["Ambient temperature [K]"] = lambda t: 268.15 + 50 * t / time_s[-1]
    theirs_v = solve(thevenin, parameters, time_s, -current_a / 2)
    ours_v = model.simulate(time_s, -current_a / 2, temperature_c, start_soc)
    assert np.abs(theirs_v - ours_v).max() < 1e-3


def test_an_experiment_runs_on_the_file_as_it_is(model_of, tmp_path):
    thevenin, parameters = load(model_of("everything"), tmp_path)
    steps = ["Discharge at 1C for 20 min", "Rest for 5 min", "Charge at 1C until 4.1 V"]
    experiment = pybamm.Experiment([*steps, "Hold at 4.1 V until C/10"])
    solution = pybamm.Simulation(
        thevenin, parameter_values=parameters, experiment=experiment
    ).solve()
    assert len(solution.cycles) == 4
    assert solution["Current [A]"].entries[[0, -1]] == pytest.approx([2.5, -0.24], rel=1e-3)


def test_a_flat_ocv_solves_from_full_charge(model_of, tmp_path):
    model = model_of(open_circuit={"soc": [0, 1], "voltage_v": 3.3})
    thevenin, parameters = load(model, tmp_path)
    solution = pybamm.Simulation(thevenin, parameter_values=parameters).solve([0, 10])
    assert solution.t[-1] == 10
    assert solution["Voltage [V]"].entries == pytest.approx(3.3 - 2.5 * 0.02)


def test_a_full_cell_that_rests_above_its_limit_can_start(model_of, tmp_path):
    thevenin, parameters = load(model_of("lfp"), tmp_path)
    parameters["Current function [A]"] = 0
    solution = pybamm.Simulation(thevenin, parameter_values=parameters).solve([0, 3600])
    assert solution["Voltage [V]"](3600) == pytest.approx(3.55 + 0.02, abs=1e-4)


@pytest.mark.parametrize("way", [1, -1])
def test_a_descending_ocv_table_gives_the_same_voltage(way, model_of, tmp_path):
    model = model_of(open_circuit={"soc": [1, 0.5, 0][::way], "voltage_v": [4.2, 3.7, 3.0][::way]})
    _, parameters = load(model, tmp_path)
    assert parameters.evaluate(pybamm.EcmParameters().ocv(pybamm.Scalar(0.75))) == pytest.approx(
        3.95
    )


def test_the_stated_cost_of_the_plain_circuit_is_what_pybamm_shows(model_of, tmp_path):
    model = model_of("everything")
    stated_mv = export(model, tmp_path / "cell.json").plain_cost_mv
    thevenin, parameters = load(model, tmp_path)
    parameters["Element coupling"] = 0
    assert parameters.copy().set_initial_state("3.7 V")["Initial SoC"] == pytest.approx(0.5)
    parameters["Initial temperature [K]"] = parameters["Ambient temperature [K]"] = 273.15
    time_s, current_a, _ = pulsed_discharge(model)
    error_v = solve(thevenin, parameters, time_s, current_a) - model.simulate(time_s, current_a, 0)
    assert stated_mv > 5
    assert 1000 * np.sqrt(np.mean(error_v**2)) == pytest.approx(stated_mv, abs=0.2)


def test_the_file_is_strict_json_with_no_text_of_the_users(named, tmp_path):
    export(named('="x" */ \\'), tmp_path / "cell.json")
    text = (tmp_path / "cell.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail)["Cell capacity [A.h]"] == 2.4
    assert "*/" not in text
