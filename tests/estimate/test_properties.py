"""What holds for every estimator, whatever it is fed."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.errors import InputError
from hil.estimate.registry import DESCRIPTIONS, make_estimator
from hil.evaluate.replay import replay
from hil.model.cellmodel import CellModel, load_model

pytestmark = pytest.mark.slow  # each needs a compiled estimator
every_estimator = pytest.mark.parametrize("name", DESCRIPTIONS)
FAILED = st.sampled_from([np.nan, np.inf, -np.inf, 9.9e37])
STRETCH = st.tuples(
    st.integers(1, 60),
    st.sampled_from([0, 1e-9, 0.1, 1, 7, 300, 1e6, -1]),
    st.floats(-800, 800) | st.floats(-5, 5) | FAILED,
    st.floats(-1, 9) | st.floats(3, 4.2) | FAILED,
    st.floats(-300, 300) | FAILED,
)


def samples_of(stretches):
    counts, *columns = zip(*stretches, strict=True)
    steps_s, *readings = (np.repeat(np.array(column, float), counts) for column in columns)
    return np.cumsum(steps_s), *readings


@pytest.fixture(scope="module")
def rich(model):
    """A model with every part that a fit can give it."""
    data = model.to_dict()
    data["open_circuit"] |= {"hysteresis_v": 0.01, "hysteresis_rate": 30}
    data["circuit"]["diffusion"] = [{"lag_s": 100, "tau_s": 400, "activation_energy_j_mol": 2e4}]
    data["circuit"]["r0"] |= {"butler_volmer_v": 0.2, "activation_energy_j_mol": 3e4}
    return CellModel.from_dict(data)


@every_estimator
@settings(max_examples=60)
@given(stretches=st.lists(STRETCH, min_size=1, max_size=12), guess=st.none() | st.floats(0, 1))
def test_output_is_finite_and_covariance_valid(rich, name, stretches, guess):
    estimator = make_estimator(name, rich, guess)
    rows = estimator.process(*samples_of(stretches))
    if name == "coulomb":
        assert np.isfinite(rows[:, [0, 2]]).all()
        return
    assert np.isfinite(rows).all()
    assert ((rows[:, 0] >= 0) & (rows[:, 0] <= 1) & (rows[:, 1] >= 0)).all()
    if name != "steady":
        bank = getattr(estimator, "bank", None)
        matrices = (
            [estimator.covariance] if bank is None else bank["covariance"][bank["weight"] > 0]
        )
        for covariance in matrices:
            np.testing.assert_allclose(covariance, covariance.T, atol=1e-12 * covariance.max())
            assert np.linalg.eigvalsh(covariance).min() >= -1e-9 * covariance.max()


@every_estimator
@settings(max_examples=15)
@given(stretches=st.lists(STRETCH, min_size=1, max_size=8), cuts=st.lists(st.integers(0, 300)))
def test_chunks_change_no_bit_so_no_estimate_sees_a_later_sample(rich, name, stretches, cuts):
    samples, estimator = samples_of(stretches), make_estimator(name, rich)
    parts = zip(*(np.split(column, sorted(cuts)) for column in samples), strict=True)
    in_parts = np.concatenate([estimator.process(*part) for part in parts])
    np.testing.assert_array_equal(in_parts, make_estimator(name, rich).process(*samples))


@every_estimator
def test_one_sample_at_a_time_is_the_same_as_all_at_once(model, fresh, name):
    samples, live = fresh.slice(0, 300).sensed(), make_estimator(name, model, 0.5)
    rows = np.concatenate([live.process(*sample) for sample in zip(*samples, strict=True)])
    np.testing.assert_array_equal(rows, make_estimator(name, model, 0.5).process(*samples))


def test_no_estimate_depends_on_the_reference(model, fresh):
    lying = replace(fresh, start_soc=0.3, charge_ah=-fresh.charge_ah, extra={})
    honest, misled = (replay(run, model, estimators=DESCRIPTIONS) for run in (fresh, lying))
    np.testing.assert_equal(honest.estimates, misled.estimates)
    assert honest.scores["joint"].soc_rms_pct < 10 < misled.scores["joint"].soc_rms_pct


@every_estimator
@pytest.mark.parametrize("cell", ["ciortea-lfp", "yuan-sinopoly", "dragicevic-lead-acid", "bare"])
def test_each_runs_on_any_model(model, drive, name, cell):
    bare = model.to_dict() | {"circuit": {"r0": {"resistance_ohm": 0.03}}}
    cell = CellModel.from_dict(bare) if cell == "bare" else load_model(cell)
    time_s, current_a = drive(cell.capacity_ah / 4, 2000)
    voltage_v = cell.simulate(time_s, current_a, start_soc=0.2)
    rows = make_estimator(name, cell).process(time_s, current_a, voltage_v, np.nan)
    assert rows[-1, 0] == pytest.approx(0.2 + current_a.sum() / 3600 / cell.capacity_ah, abs=0.05)


@pytest.mark.parametrize(
    ("spec", "guess", "message"),
    [
        ("ekff", None, "Did you mean 'ekf'"),
        ("ekf:papr", None, "no option 'papr'. Choose from paper"),
        ("ekf:r=nan", None, "r=nan cannot be used"),
        ("steady:slow,fast", None, "clash"),
        ("arx:order=2.5", None, "whole number"),
        ("arx:order=2,nb=1", None, "no ARX fit"),
        ("coulomb:paper", None, "takes none"),
        ("joint", 50, "fraction from 0 to 1"),
        ("joint", np.nan, "fraction from 0 to 1"),
        ("joint:guess_sigma=0.01", None, "--guess"),
    ],
)
def test_bad_names_and_options_are_refused(model, spec, guess, message):
    with pytest.raises(InputError, match=message):
        make_estimator(spec, model, guess)


def test_columns_of_unequal_length_never_reach_a_kernel(model):
    with pytest.raises(InputError, match="equal length"):
        make_estimator("ekf", model).process([0, 1, 2], [0, 0], [4, 4, 4], np.nan)
