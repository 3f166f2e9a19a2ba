"""Voltage and SOC errors on public recordings that were not fitted."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from hil.evaluate.replay import replay
from hil.identify.fit import identify_model
from hil.importers.load import load_recording
from hil.model.score import voltage_error


@cache
def recording(data_dir, name):
    return load_recording(data_dir / "panasonic_18650pf" / f"25C_{name}.mat")


@cache
def model_from(data_dir, names):
    return identify_model(
        [recording(data_dir, name) for name in names.split()], "panasonic-18650pf"
    )


@pytest.mark.parametrize(("fitted", "limit_v"), [("hppc cycle_1", 0.0085), ("hppc", 0.018)])
@pytest.mark.slow
def test_open_loop_voltage(data_dir, fitted, limit_v):
    model, errors = model_from(data_dir, fitted), []
    for name in {"cycle_1", "cycle_2", "hwfet", "la92", "us06"} - set(fitted.split()):
        run = recording(data_dir, name)
        model_v = model.simulate(
            run.time_s, run.current_a, run.temperature_c, charge_ah=run.charge_ah
        )
        soc = 1 + run.charge_ah / model.capacity_ah
        errors.append(voltage_error(run.time_s, run.voltage_v - model_v, soc).rms_above_10_v)
    assert np.mean(errors) <= limit_v
    assert 0.5 < model.noise.residual_v / np.mean(errors) < 2


@pytest.mark.parametrize("from_soc", [None, 0.7])
def test_the_default_estimator(data_dir, from_soc):
    model = model_from(data_dir, "hppc cycle_1")
    run = replace(recording(data_dir, "la92"), start_soc=1.0)
    result = replay(run, model, guess=0.5, from_soc=from_soc).scores["joint"]
    assert result.soc_rms_pct < 0.8
    assert result.within_3_sigma > 0.95
