"""The model against closed forms, and its file."""

import numpy as np
import pytest

from hil.cell import load_cell
from hil.errors import InputError
from hil.model.cellmodel import CellModel, load_model
from hil.model.derive import arx_circuit, circuit_arx, constant_parameters, to_arx
from hil.model.kernel import usable_capacity
from hil.model.parts import Arx
from hil.model.score import voltage_error

TIME_S = np.array([0, 0.1, 1, 7, 50, 400, 1000])


def make(ocv=None, r0=None, **circuit):
    """A cell of 2 Ah and 20 mΩ, whose OCV runs straight from 3 to 4 V."""
    return CellModel.from_dict(
        {
            "capacity_ah": 2,
            "cell": load_cell("demo").to_dict(),
            "open_circuit": {"soc": [0, 1], "voltage_v": [3, 4]} | (ocv or {}),
            "circuit": {"r0": {"resistance_ohm": 0.02} | (r0 or {})} | circuit,
        }
    )


def beyond_ocv(model, current_a, celsius=None):
    return model.simulate(TIME_S, current_a, celsius, 0.5) - 3.5 - current_a * TIME_S / 7200


def test_a_step_is_exact_however_long_the_sample():
    model = make(rc=[{"resistance_ohm": 0.01, "tau_s": 5}])
    assert beyond_ocv(model, -2) == pytest.approx(-0.04 + 0.02 * np.expm1(-TIME_S / 5))


def test_direction_temperature_and_current():
    extra = {"charge_resistance_ohm": 0.03, "activation_energy_j_mol": 3e4, "butler_volmer_v": 0.05}
    ohm = 0.03 * np.exp(3e4 / 8.314462618 * (1 / 273.15 - 1 / 298.15))
    assert beyond_ocv(make(r0=extra), 2, 0) == pytest.approx(0.05 * np.arcsinh(2 * ohm / 0.05))


def test_diffusion_moves_the_ocv_and_the_resistance():
    model = make(
        r0={"resistance_ohm": [0.04, 0.02]}, soc=[0, 1], diffusion=[{"lag_s": 90, "tau_s": 60}]
    )
    ahead = 90 / 3600 * np.expm1(-TIME_S / 60)
    ohm = 0.04 - 0.02 * (0.5 - TIME_S / 3600 + ahead)
    assert beyond_ocv(model, -2) == pytest.approx(ahead - 2 * ohm)


@pytest.mark.parametrize(
    ("law", "shape"), [("exponential", lambda x: -np.expm1(-x)), ("linear", lambda x: x.clip(0, 1))]
)
def test_hysteresis(law, shape):
    model = make({"hysteresis_v": 0.01, "hysteresis_rate": 20, "hysteresis_law": law})
    assert beyond_ocv(model, 2) == pytest.approx(0.04 + 0.01 * shape(20 * TIME_S / 3600))


def test_a_table_means_the_same_in_either_order():
    for order in (1, -1):
        model = make({"soc": [1, 0.5, 0][::order], "voltage_v": [4.2, 3.7, 3.0][::order]})
        assert model.ocv(0.75) == model.simulate([0], 0, None, 0.75)[0] == pytest.approx(3.95)
        assert model.soc_at(3.95) == pytest.approx(0.75)


def test_a_pulse_in_a_sparse_log_moves_its_own_charge():
    assert make().simulate([0, 600, 610, 620], [0, 3, 0, 0], None, 0.5)[-1] == pytest.approx(
        3.5 + 30 / 7200
    )


@pytest.mark.parametrize(
    ("parts", "problem"),
    [
        ({"ocv": {"voltage_v": [3, 3.5, 4]}}, "has 3 values"),
        ({"ocv": {"voltage_v": [4, 3]}}, "falls as SOC rises"),
        ({"ocv": {"soc": [0, 100]}}, "SOC is a fraction"),
        ({"r0": {"resistance_ohm": -1}}, "cannot be negative"),
        ({"r0": {"resistance_ohms": 1}}, "resistance_ohm"),
        ({"rc": [{"resistance_ohm": 1, "tau_s": 0}]}, "above 0"),
    ],
)
def test_a_bad_table_is_named(parts, problem):
    with pytest.raises(InputError, match=problem):
        make(**parts)


def test_other_files_and_newer_models_are_named(tmp_path):
    (tmp_path / "cell.yaml").write_text("name: a cell\ncapacity_ah: 2\n")
    with pytest.raises(InputError, match="not a model file"):
        load_model(tmp_path / "cell.yaml")
    with pytest.raises(InputError, match="Upgrade"):
        CellModel.from_dict(make().to_dict() | {"format_version": 2, "new": 1})


@pytest.mark.parametrize(
    "name", ["ciortea-lfp", "spagnol-sonata", "yuan-sinopoly", "dragicevic-lead-acid"]
)
def test_a_papers_model_matches_its_cell_and_survives_saving(name, tmp_path):
    model = load_model(name)
    model.save(tmp_path / "model.yaml")
    assert load_model(tmp_path / "model.yaml") == model
    assert model.cell == load_cell(name) and "ours" in model.notes.lower()


def test_check_values_of_ciortea_et_al():
    model, soc = load_model("ciortea-lfp"), [0.1, 0.5, 0.9]
    r1 = model.resistance(soc, element=1)
    c1 = np.interp(soc, model.circuit.soc, model.circuit.rc[0].tau_s) / r1
    assert model.ocv(soc) == pytest.approx([3.19633, 3.29208, 3.32787], abs=1e-5)
    assert model.resistance(soc) == pytest.approx([2.37e-3, 2.40e-3, 2.12e-3], abs=5e-6)
    assert r1 == pytest.approx([3.77e-3, 2.24e-3, 1.72e-3], abs=5e-6)
    assert c1 == pytest.approx([5972, 11957, 15714], abs=1)
    assert usable_capacity(model.packed(), -19.45) == pytest.approx(19.13227)
    means = [e.resistance_ohm for e in constant_parameters(model).elements]
    assert means == pytest.approx([2.4e-3, 2.3e-3, 7.0e-3], abs=5e-5)


def test_poles_zero_and_gain_of_yuan_et_al():
    model = load_model("yuan-sinopoly")
    arx = to_arx(model)
    assert sorted(np.roots([1, *arx.a])) == pytest.approx([0.4722, 0.9488], abs=1e-4)
    assert np.roots(arx.b) == pytest.approx([0.8648], abs=1e-4)
    assert sum(arx.b) / (1 + sum(arx.a)) == pytest.approx(2.70e-3, abs=5e-6)
    assert sum(e.resistance_ohm for e in model.elements) == pytest.approx(2.70e-3, abs=5e-6)
    taus = [pair.tau_s for pair in arx_circuit(arx, held=True).rc]
    assert taus == pytest.approx([pair.tau_s for pair in model.circuit.rc], rel=1e-5)


def test_the_bilinear_transform_and_its_inverse():
    one = circuit_arx(make(rc=[{"resistance_ohm": 0.01, "tau_s": 5}]).circuit, 2.0)
    assert (*one.a, *one.b) == pytest.approx((-8 / 12, (0.06 + 0.2) / 12, (0.06 - 0.2) / 12))
    two = [{"resistance_ohm": 0.015, "tau_s": 100}, {"resistance_ohm": 0.01, "tau_s": 0.3}]
    back = arx_circuit(circuit_arx(make(rc=two).circuit, 1.0))
    found = [back.r0.resistance_ohm, *(x for p in back.rc for x in (p.resistance_ohm, p.tau_s))]
    assert found == pytest.approx([0.02, 0.01, 0.3, 0.015, 100])
    with pytest.raises(InputError, match="No RC circuit"):
        arx_circuit(Arx(period_s=1, a=(-1.0, 0.5), b=(1e-3,)))


def test_fewer_pairs_keep_the_response():
    pairs = [{"resistance_ohm": 0.005, "tau_s": tau} for tau in (0.1, 4, 8, 300)]
    model = make(rc=pairs, diffusion=[{"lag_s": 36, "tau_s": 200}])
    simple = constant_parameters(model, 2)
    assert len(simple.circuit.rc) == 2 and not simple.circuit.diffusion
    assert beyond_ocv(simple, -2)[2:] == pytest.approx(beyond_ocv(model, -2)[2:], abs=5e-4)


def test_errors_are_weighted_by_time():
    time_s, error_v = np.array([0, 1, 2, 12, 22.0]), np.array([3, 3, np.nan, 1, 1.0])
    error = voltage_error(time_s, error_v, np.array([0.05, 0.05, 0.5, 0.5, 0.5]))
    assert (error.rms_v**2, error.rms_above_10_v, error.max_v) == pytest.approx((28.5 / 16.5, 1, 3))
