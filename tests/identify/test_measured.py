"""Open-loop error on public recordings that were not fitted."""

import numpy as np
import pytest

from hil.identify.fit import identify
from hil.importers.load import load_recording
from hil.model.score import voltage_error


@pytest.mark.parametrize(("fitted", "limit_v"), [("hppc cycle_1", 0.0085), ("hppc", 0.018)])
def test_panasonic_drive_cycles(data_dir, fitted, limit_v):
    def path(name):
        return data_dir / "panasonic_18650pf" / f"25C_{name}.mat"

    model, errors = identify(map(path, fitted.split()), "panasonic-18650pf"), []
    for name in {"cycle_1", "cycle_2", "hwfet", "la92", "us06"} - set(fitted.split()):
        run = load_recording(path(name))
        model_v = model.simulate(
            run.time_s, run.current_a, run.temperature_c, charge_ah=run.charge_ah
        )
        soc = 1 + run.charge_ah / model.capacity_ah
        errors.append(voltage_error(run.time_s, run.voltage_v - model_v, soc).rms_above_10_v)
    assert np.mean(errors) <= limit_v
    assert 0.5 < model.noise.residual_v / np.mean(errors) < 2
