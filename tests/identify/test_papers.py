"""Each published method returns a cell that has its own structure."""

import numpy as np
import pytest
from scipy.signal import lfilter

from hil.errors import InputError
from hil.identify.fit import identify_model
from hil.identify.papers import curves
from hil.identify.papers.arx import arx_orders
from hil.model.cellmodel import load_model


@pytest.mark.parametrize("method", ["pulse", "curves", "constant", "stairs"])
def test_two_pairs_from_stairs(known, method):
    model = identify_model(known().run(known.stairs()), known().cell, method=method)
    found = [model.resistance(0.5, element=k) for k in range(3)]
    assert found == pytest.approx([0.012, 0.010, 0.015], rel=0.06)
    assert [np.median(pair.tau_s) for pair in model.circuit.rc] == pytest.approx([5, 100], rel=0.1)
    assert model.ocv(0.6) == pytest.approx(3.82, abs=0.01)
    assert model.fit.method == method
    assert isinstance(model.circuit.r0.resistance_ohm, float) == (method in ("constant", "stairs"))


@pytest.mark.parametrize(("half_gap_v", "expected_v"), [(0.002, 0.0), (0.015, 0.015)])
def test_stairs_keep_two_maps_only_if_they_differ(known, half_gap_v, expected_v):
    truth = known(hysteresis_v=half_gap_v)
    run = truth.run([*known.stairs(), *known.stairs(0.5, 18)])
    model = identify_model(run, truth.cell, method="stairs")
    assert np.median(model.open_circuit.hysteresis_v) == pytest.approx(expected_v, abs=0.001)
    assert model.ocv(0.6) == pytest.approx(3.82, abs=0.001)


def test_hysteresis_and_a_resistance_for_each_direction(known):
    truth = known(17, 0.02, ((0.01, 20.0),), "lead-acid", charge_factor=1.5, hysteresis_v=0.1)
    model = identify_model(truth.run(known.drive()), truth.cell, method="hysteresis")
    r0, ocv = model.circuit.r0, model.open_circuit
    found = (r0.resistance_ohm, r0.charge_resistance_ohm, ocv.hysteresis_v, ocv.hysteresis_rate)
    assert found == pytest.approx((0.02, 0.03, 0.1, 40), rel=0.05)
    with pytest.raises(InputError, match="never charge"):
        identify_model(truth.run(known.stairs()), truth.cell, method="hysteresis")


def test_extended_least_squares_finds_the_papers_model_in_noise():
    random = np.random.default_rng(0)
    current_a = random.uniform(-120, 60, 2000).repeat(7)
    a, b = (-1.421, 0.448), (0, 5.391e-4, -4.662e-4)
    voltage_v = lfilter(b, (1, *a), current_a) + random.normal(0, 2e-4, len(current_a))
    orders = {(len(o.a), len(o.b) - 1): o for o in arx_orders([(current_a, voltage_v)])}
    assert orders[2, 2].a == pytest.approx(a, abs=0.01)
    assert orders[2, 2].b == pytest.approx(b, abs=1e-5)
    assert orders[2, 2].stable
    assert orders[2, 2].aic < min(orders[lower].aic for lower in ((1, 1), (1, 2), (2, 1)))


def test_a_zero_outside_the_unit_circle_is_not_accepted():
    current_a = np.random.default_rng(0).normal(size=2000)
    first = arx_orders([(current_a, lfilter((1e-3, 2e-3), (1, -0.5), current_a))])[0]
    assert not first.stable


def test_arx_keeps_its_table_of_orders_and_a_circuit(known):
    model = identify_model(known().run(known.hppc()), known().cell, method="arx")
    assert len(model.arx.orders) == 5
    assert model.arx.a == min((o for o in model.arx.orders if o.stable), key=lambda o: o.aic).a
    assert model.notes.startswith("OCV = ")
    assert known().miss_v(model, known().run(known.drive())) < 0.02


def test_the_families_of_curves_follow_the_papers_own():
    model, soc = load_model("ciortea-lfp"), np.linspace(0, 1, 51)
    assert curves.sigmoids(soc, model.ocv(soc)).at(soc) == pytest.approx(model.ocv(soc), abs=0.004)
    r2 = model.resistance(soc, element=2)
    assert curves.exponentials(soc, r2).at(soc) == pytest.approx(r2, rel=0.02)
    c1 = np.interp(soc, model.circuit.soc, model.circuit.rc[0].tau_s) / model.resistance(
        soc, element=1
    )
    assert curves.sines(soc, c1).at(soc) == pytest.approx(c1, abs=0.05 * c1.max())
