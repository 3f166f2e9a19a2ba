"""Whole benches, from the instruments through identification to a verdict on a fresh cell."""

import numpy as np
import pytest

from hil.cell import load_cell
from hil.evaluate.validation import validate
from hil.identify.fit import identify_model
from hil.importers.load import load_recording
from hil.sim.bench import SimBench
from hil.workflows.run import run

RANDOM = {"prepare": "no", "min_period": "5 s", "rest": "1 min", "shortest": "20 s"}


def fresh_cell(cell, path, **options):
    with SimBench(cell, seed=1, start_soc=1, **options) as sim:
        result = run("random", cell, sim, path, seed=1, settings={**RANDOM, "longest": "90 s"})
        return result.session, sim.cell.capacity_ah, sim.record


@pytest.mark.slow
def test_a_shunt_is_the_reference_while_a_hall_sensor_feeds_the_estimator(tmp_path):
    cell = load_cell("spagnol-sonata")
    stairs = {"stairs": "2 x 5%, 4 x 20%, 2 x 5%", "current": "1C", "rest": "15 min"}
    settings = {**stairs, "prepare": "no", "min_period": "30 s"}
    ocv = run("ocv", cell, "sim:hall", tmp_path / "ocv.h5", start_soc=1, settings=settings)
    model = identify_model([ocv.session], cell)
    assert model.capacity_ah == pytest.approx(4.4, rel=0.01)

    session, capacity_ah, record = fresh_cell(cell, tmp_path / "fresh.h5", preset="hall")
    recording = load_recording(session)
    assert recording.charge_ah[-1] == pytest.approx(record.charge_ah, rel=0.002)
    assert np.std(recording.extra["estimator_current_a"] - recording.current_a) > 0.01
    validation = validate([session], model, capacity_ah=capacity_ah)
    assert validation.passed


@pytest.mark.slow
def test_a_campaign_at_three_temperatures_predicts_a_fourth(tmp_path, cell):
    settings = {
        "temperatures": "25 degC, 5 degC, 40 degC",
        "soak": "10 min",
        "rest": "15 min",
        "step": "30%",
        "min_period": "30 s",
    }
    out = tmp_path / "hppc.h5"
    run("hppc-temperatures", cell, "sim:chamber", out, start_soc=1, settings=settings)
    recording = load_recording(out)
    assert (recording.temperature_c.min(), recording.temperature_c.max()) == pytest.approx(
        (5, 40), abs=2
    )
    model = identify_model([out], cell)
    cold, room, warm = (model.resistance(0.5, each_c) for each_c in (5, 25, 40))
    assert cold > 1.3 * room > 1.5 * warm

    session, capacity_ah, _ = fresh_cell(cell, tmp_path / "fresh.h5", ambient_c=12)
    validation = validate([session], model, capacity_ah=capacity_ah)
    assert validation.passed and validation.sessions[0].voltage_rms_above_10_mv < 15


@pytest.mark.slow
def test_a_lead_acid_battery_that_stops_accepting_charge_is_identified(tmp_path):
    settings = {"min_period": "30 s", "shortest": "60 s", "longest": "4 min"}
    result = run("random", "lead-acid-12v", "sim", tmp_path / "random.h5", settings=settings)
    model = identify_model(result.session, "lead-acid-12v")
    assert model.fit.recordings[0].rms_above_10_v < 0.1  # the charge ends 1.4 V above the OCV
