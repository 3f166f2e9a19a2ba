"""The PyBaMM cell, against PyBaMM's own solver on its own mesh."""

import numpy as np
import pytest

from hil.errors import InputError
from hil.sim.bench import SimBench

pybamm = pytest.importorskip("pybamm")
pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("parameter_set", "ratings"),
    [("Chen2020", ("nmc", 5.0, 2.5, 4.2)), ("Prada2013", ("lfp", 2.3, 2.0, 3.6))],
)
def test_the_bench_gives_the_voltage_of_pybamms_solver(bench, cell_file, parameter_set, ratings):
    sim, load = bench("load", cell=cell_file(*ratings), preset="pybamm", start_soc=0.9)
    assert sim.cell.capacity_ah == pytest.approx(ratings[1], rel=0.04)
    steps = [(1.5, 10), (0, 20), (1, 1200), (0, 60), (0, 900), (0.2, 3600)]
    experiment = pybamm.Experiment([pybamm.step.c_rate(c, duration=s) for c, s in steps])
    values = pybamm.ParameterValues(parameter_set)
    solution = pybamm.Simulation(
        pybamm.lithium_ion.SPMe(), parameter_values=values, experiment=experiment
    ).solve(initial_soc=f"{sim.record.voltage_v} V")
    load.set("CURR 0", "VOLT:ON 1", "INP ON")
    ours_v = []
    for c_rate, duration_s in steps:
        load.raw(f"CURR {c_rate * ratings[1]}\n".encode())
        sim.clock.sleep(duration_s)
        ours_v.append(sim.record.voltage_v)
    theirs_v = [cycle["Voltage [V]"].entries[-1] for cycle in solution.cycles]
    assert ours_v == pytest.approx(theirs_v, abs=1.5e-3)


def test_a_charge_ends_full_and_an_abused_cell_stays_finite(bench, cell_file):
    cell = cell_file("lfp", 2.0, 2.5, 3.65, cutoff_current_a=0.1)
    sim, supply, load = bench("supply", "load", cell=cell, preset="pybamm", lead_ohm=0)
    supply.set("VOLT 3.65", "CURR 1", "OUTP ON")
    while sim.record.current_a > 0.1:
        sim.clock.sleep(10)
    assert sim.true_soc() == pytest.approx(1, abs=0.002)
    supply.set("OUTP OFF")
    load.set("CURR 2", "INP ON")
    sim.clock.sleep(3700)
    assert np.isfinite(sim.record.voltage_v) and sim.record.voltage_min_v < 2


def test_what_pybamm_cannot_simulate_is_refused():
    with pytest.raises(InputError, match="nmc and lfp"):
        SimBench("lead-acid-12v", preset="pybamm")
    with pytest.raises(InputError, match="does not age"):
        SimBench("demo", preset="pybamm", fade_per_cycle=0.01)
