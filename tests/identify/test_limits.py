"""A model says what it assumes, and what the bench left in its numbers."""

from dataclasses import replace

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from hil.errors import HilWarning
from hil.identify.features.bench_errors import current_offset_a, without_stale_voltages
from hil.identify.fit import identify_model
from hil.report.sections.model import model_section
from hil.session.recording import Recording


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
