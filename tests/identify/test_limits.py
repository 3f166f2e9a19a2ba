"""A model says what it assumes, and what the bench left in its numbers."""

import re
from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from hil.errors import HilWarning
from hil.identify.features.bench_errors import current_offset_a, without_stale_voltages
from hil.identify.fit import identify_model
from hil.identify.placement.initial_soc import place
from hil.report.sections.model import model_section
from hil.session.recording import Recording
from hil.sim.cell.model import SimCell
from hil.sim.cell.wear import Wear


def misread(run, offset_a=0.0, **rest):
    return Recording.from_arrays(run.time_s, run.current_a + offset_a, run.voltage_v, **rest)


@pytest.fixture(scope="module")
def rough(known):
    """The model from a bench with leads in the voltage and a 40 mA offset, and BLAS's threads."""
    run = known().run([*known.hppc(9), (-0.2, 2300), (0, 900)], stated=False)
    meta = {"account": {"leads_in_voltage": ["charge", "discharge"]}}
    threads = set()

    def count(*_):
        threads.update(p["num_threads"] for p in threadpool_info() if p["user_api"] == "blas")

    with threadpool_limits(2), pytest.warns(HilWarning, match=r"reads \+40 mA in every rest"):
        run = misread(run, 0.04, temperature_c=25, meta=meta)
        return identify_model(run, known().cell, progress=count), threads


@pytest.mark.slow
def test_an_offset_is_measured_and_taken_out(rough):
    model, _ = rough
    assert model.fit.recordings[0].current_offset_a == pytest.approx(0.04)
    assert (model.capacity_ah, model.capacity_source) == (pytest.approx(5, rel=0.005), "measured")


@pytest.mark.slow
def test_leads_and_assumptions_are_in_the_file_and_the_report(rough):
    model, _ = rough
    assert "R0 includes leads" in model.fit.leads
    assert model.to_dict()["circuit"]["r0"]["assumed"] == ["activation_energy_j_mol"]
    assert any("activation energy" in sentence for sentence in model.fit.assumed)
    (circuit,) = [b for b in model_section(model, "").blocks if "The circuit" in b.title]
    assert circuit.caption == model.fit.leads
    assert "28.0 (assumed)" in circuit.rows[0]


@pytest.mark.slow
def test_the_fit_uses_one_blas_thread(rough):
    assert rough[1] <= {1}


def test_a_slow_discharge_is_no_offset(known):
    run = known().run([(0, 600), (-0.02, 3000), (-1, 60), (-0.02, 3000), (-1, 60), (0, 600)])
    assert current_offset_a(run, known().cell) == 0
    assert current_offset_a(misread(known().run(known.hppc(3)), -0.02), known().cell) < -0.0199


def test_only_readings_that_may_be_stale_are_left_out(known):
    meta = {"account": {"instruments": {"load": {"delay_s": 0.5}}}}
    eager = Recording.from_arrays([0, 1, 1.1, 1.4, 1.7], [0, 0, -5, -5, -5], 3.7, meta=meta)
    patient = replace(eager, time_s=np.array([0, 1, 1.6, 1.9, 2.2]))
    blanks = [np.isnan(without_stale_voltages(r, known().cell).voltage_v) for r in (eager, patient)]
    assert [np.flatnonzero(blank).tolist() for blank in blanks] == [[2, 3], []]


@pytest.mark.slow
def test_past_the_fitted_current_it_warns_and_stays_physical(plain_model):
    assert plain_model.outside(current_a=[-5.5, 4]) == []
    with pytest.warns(HilWarning, match="current runs from -200 to 0 A"):
        plain_model.warn_outside([0.5], [25], "abuse", current_a=[-200, 0])
    with pytest.warns(HilWarning, match="Within the limits"):
        plain_model.warn_beyond_fit()
    volts = plain_model.simulate([0, 30, 31], [-200, -200, 900], start_soc=0.5)
    assert volts[1:] == pytest.approx([0.6 * 2.9, 1.3 * 4.2], rel=0.1)


@pytest.mark.parametrize(("celsius", "source"), [(7, "estimated"), (-20, "rated")])
def test_a_cold_discharge_gives_a_worn_cell_s_capacity_only_if_it_was_gentle(
    known, celsius, source
):
    worn = known(capacity_ah=3.6, rated_ah=5)
    run = worn.run([(0, 600), (-0.4, 9000), (0, 900)], stated=False, celsius=celsius)
    _, capacity_ah, found = place([run], worn.cell)
    assert found == source
    assert capacity_ah == pytest.approx(3.6 if source == "estimated" else 5, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("sensor", [False, True])
def test_the_model_says_how_far_a_warming_cell_puts_its_resistance_off(sensor):
    cell = SimCell("demo", 0.5, ambient_c=8, wear=Wear(1.0, 2.0))
    amps = cell.ratings.capacity_ah
    steps = [(0, 600), *[(-1, 20), (0, 40), *[(-2, 20), (1, 10)] * 12, (0, 900)] * 7]
    current_a = np.concatenate([np.full(s, rate * amps) for rate, s in steps])
    warm = SimCell("demo", 1.0, ambient_c=8, wear=Wear(1.0, 2.0))
    rows = [(warm.step(0, a), warm.temperature_c, warm.step(1, a)) for a in current_a.tolist()]
    volts, celsius, _ = np.transpose(rows)
    run = Recording.from_arrays(
        np.arange(len(volts)),
        current_a,
        volts,
        temperature_c=celsius if sensor else None,
        start_soc=1,
    )
    model = identify_model(run, "demo")
    fitted_v = model.simulate([0, 1, 11], [0, -amps, -amps], 8, 0.5)
    miss = (cell.state.voltage_v - cell.step(10, -amps)) / (fitted_v[0] - fitted_v[2]) - 1
    said = re.findall(r"resistance is (\d+) % more .* warms", " ".join(model.fit.advice))
    if sensor:
        assert abs(miss) < 0.05 and not said
    else:
        assert miss > 0.06 and int(said[0]) / 100 == pytest.approx(miss, rel=0.4)


@pytest.mark.slow
def test_the_model_says_what_a_high_resistance_costs_in_capacity(known):
    weak = known(r0_ohm=0.08, pairs=((0.05, 5.0),))
    run = weak.run([*weak.hppc(9), (-0.5, 900), (0, 900)], stated=False)
    emptied = np.flatnonzero((run.voltage_v < 2.9) & (run.current_a == -2.5))[0]
    loaded_s = run.time_s[emptied] - (run.time_s[-1] - 1800)
    run = weak.run([*weak.hppc(9), (-0.5, loaded_s), (0, 900)], stated=False)
    model = identify_model(run, weak.cell)
    [said] = re.findall(r"capacity would be about (\d+) % more", " ".join(model.fit.advice))
    assert int(said) / 100 == pytest.approx(5 / model.capacity_ah - 1, abs=0.015)
