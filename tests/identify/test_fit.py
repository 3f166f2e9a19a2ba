"""The default fit returns known cells, of any size and from any mix of recordings."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.plain_fit import worst_ratio
from hil.errors import HilWarning
from hil.identify.fit import identify_model
from hil.model.cellmodel import load_model
from hil.session.recording import Event, Recording

pytestmark = pytest.mark.slow


def kept(model):
    return {choice.part for choice in model.fit.choices if choice.kept}


def assert_circuit(model, truth, soc=0.5, rel=0.03):
    found = [model.resistance(soc, element=k) for k in range(len(model.elements))]
    ohms = np.array([truth.r0_ohm, *(ohm for ohm, _ in truth.pairs)]) * truth.factor(soc)
    assert list(map(float, found)) == pytest.approx(ohms.tolist(), rel=rel)
    taus = [np.median(pair.tau_s) for pair in model.circuit.rc]
    assert taus == pytest.approx([tau for _, tau in truth.pairs], rel=2 * rel)


def test_a_plain_cell_gets_a_plain_model(known, plain_model):
    assert_circuit(plain_model, known())
    assert kept(plain_model) == {"RC pair 2"}
    soc = np.linspace(0.1, 1, 10)
    assert plain_model.ocv(soc) == pytest.approx(known().ocv(soc), abs=0.003)
    assert known().miss_v(plain_model, known().run(known.drive())) < 0.001


def test_the_file_says_how_far_to_trust_it(known, plain_model, tmp_path):
    plain_model.save(tmp_path / "model.yaml")
    model = load_model(tmp_path / "model.yaml")
    assert model == plain_model
    assert model.capacity_source == "rated"
    assert model.fit.coverage.soc == pytest.approx((0.03, 1), abs=0.01)
    assert model.fit.coverage.current_a == (-5, 3.75)
    assert model.noise.sensor_v == pytest.approx(2e-4, rel=0.3)
    assert model.fit.recordings[0].rms_v < 5e-4
    r0 = model.circuit.r0
    assert abs(r0.resistance_ohm - known().r0_ohm) < 3 * r0.sigma_ohm < 0.1 * r0.resistance_ohm
    advice = " ".join(model.fit.advice)
    assert all(f"`{name}`" in advice for name in ("capacity", "ocv", "hppc-temperatures"))
    assert "charge pulses" not in advice


@pytest.mark.parametrize(
    ("chemistry", "capacity_ah", "ohm"),
    [("lfp", 1, 0.05), ("lfp", 280, 2e-4), ("lead-acid", 17, 0.02)],
)
def test_any_size_from_one_drive_cycle_and_stairs(known, chemistry, capacity_ah, ohm):
    truth = known(capacity_ah, ohm, ((0.6 * ohm, 8.0), (0.8 * ohm, 150.0)), chemistry)
    runs = [truth.run(steps, stated=False) for steps in (known.drive(), known.stairs())]
    model = identify_model(runs, truth.cell)
    assert_circuit(model, truth, rel=0.05)
    assert [(s.start_soc, s.located_by) for s in model.fit.recordings] == [(1, "full")] * 2


def test_a_single_drive_cycle_is_enough(known):
    model = identify_model(known().run(known.drive()), known().cell)
    assert known().miss_v(model, known().run(known.drive(0.8, seed=2))) < 0.002


def test_soc_refers_to_the_measured_capacity_and_two_pairs_beat_one(known):
    truth = known(5.15, pairs=((0.010, 10.0), (0.015, 300.0)), rated_ah=5.0)
    runs = [truth.run(known.hppc()), truth.run([(0, 60), (-0.2, 17995), (0, 900)], name="empty")]
    model = identify_model(runs, truth.cell)
    assert (model.capacity_ah, model.capacity_source) == (
        pytest.approx(5.15, rel=0.002),
        "measured",
    )
    assert_circuit(model, truth, rel=0.05)
    second = next(choice for choice in model.fit.choices if choice.part == "RC pair 2")
    assert second.kept and second.without_v > 2 * second.with_v
    one, new = identify_model(runs, truth.cell, pairs=1), truth.run(known.drive())
    assert len(one.circuit.rc) == 1
    assert truth.miss_v(one, new) > 3 * truth.miss_v(model, new)


@pytest.mark.parametrize(("method", "rel"), [("auto", 0.06), ("pulse", 0.2)])
def test_pairs_are_sorted_at_every_soc_where_resistance_triples(known, method, rel):
    truth = known(r0_ohm=0.008, low_soc_factor=3.0)
    model = identify_model(
        truth.run(known.stairs(count=39, share=0.025)), truth.cell, method=method
    )
    for soc in (0.04, 0.1, 0.3, 0.6, 0.9):
        assert_circuit(model, truth, soc, rel)
    assert (np.diff(model.packed().tau_s, axis=0) > 0).all()


def test_hysteresis_and_direction_are_kept_where_they_exist(known):
    truth = known(hysteresis_v=0.012, charge_factor=1.4)
    runs = [truth.run([*known.stairs(), *known.stairs(0.5, 18)]), truth.run(known.drive())]
    model = identify_model(runs, truth.cell)
    assert {"hysteresis", "charge resistance"} <= kept(model)
    ocv = model.open_circuit
    assert np.median(ocv.hysteresis_v) == pytest.approx(0.012, rel=0.05)
    assert (ocv.hysteresis_law, ocv.hysteresis_rate) == ("exponential", pytest.approx(40, rel=0.1))
    assert model.resistance(0.5, charging=True) == pytest.approx(1.4 * 0.012, rel=0.04)


def test_one_model_spans_temperatures_and_warns_outside_them(known):
    truth = known(energy_j_mol=35_000)
    model = identify_model([truth.run(known.hppc(8), celsius=c) for c in (5, 25, 40)], truth.cell)
    assert model.circuit.r0.activation_energy_j_mol == pytest.approx(35_000, rel=0.05)
    assert truth.miss_v(model, truth.run(known.drive(0.7), celsius=15)) < 0.003
    with pytest.warns(HilWarning, match="temperature runs from -20"):
        model.warn_outside([0.5], [-20], "winter")


def test_recordings_that_start_anywhere_are_placed_by_the_others(known):
    truth = known()
    midway = truth.run(known.drive(0.4), 0.63, stated=False)
    loaded = truth.run(known.drive(0.6, seed=3), 0.9).slice(300)
    loaded_soc = 0.9 + loaded.charge_ah[0] / 5
    loaded = replace(loaded, start_soc=None, charge_ah=loaded.charge_ah - loaded.charge_ah[0])
    with pytest.warns(HilWarning) as caught:
        model = identify_model([truth.run(known.hppc(), stated=False), midway, loaded], truth.cell)
    moved, doubtful = (str(warning.message) for warning in caught)
    assert "move the start" in moved and "is in doubt" in doubtful and "--start-soc" in doubtful
    starts = [source.start_soc for source in model.fit.recordings]
    assert starts == pytest.approx([1, 0.63, loaded_soc], abs=0.005)
    assert_circuit(model, truth, rel=0.05)


def without_legs(run):
    """The HPPC as testers save it that leave out the discharge between levels."""
    leg_s = np.where(np.isclose(run.current_a, -5 / 3), run.time_s, -np.inf)
    rows = run.time_s - np.maximum.accumulate(leg_s) > 2500
    rows &= np.arange(len(run)) <= np.flatnonzero(run.current_a > 0)[-1] + 10
    return run.time_s[rows], run.current_a[rows], run.voltage_v[rows], run.charge_ah[rows]


def test_a_counter_bridges_stretches_that_were_not_logged(known):
    *columns, charge_ah = without_legs(known().run(known.hppc()))
    model = identify_model(Recording.from_arrays(*columns, charge_ah=charge_ah), known().cell)
    assert model.ocv([0.3, 0.7]) == pytest.approx(known().ocv([0.3, 0.7]), abs=0.006)
    assert model.resistance(0.5) == pytest.approx(0.012, rel=0.03)


def test_without_a_counter_the_parts_are_placed_by_their_voltage(known):
    run = known().run(known.stairs(count=8, share=0.1))
    rows = (run.time_s < 5600) | (run.time_s > 7900)
    gap = Event(run.time_s[run.time_s > 7900][0], "gap", "")
    holed = Recording.from_arrays(
        run.time_s[rows], run.current_a[rows], run.voltage_v[rows], events=[gap]
    )
    with pytest.warns(HilWarning) as caught:
        model = identify_model([holed, known().run(known.drive())], known().cell)
    assert "charge moved unrecorded" in str(caught[0].message)
    assert model.fit.recordings[1].start_soc == pytest.approx(0.7, abs=0.005)


def test_spikes_and_missing_readings_do_not_move_the_fit(known):
    run = known().run(known.hppc())
    run.voltage_v[50::211] += 0.3
    run.voltage_v[7::13] = np.nan
    model = identify_model(run, known().cell)
    assert known().miss_v(model, known().run(known.drive())) < 0.002


def test_a_narrow_test_warns_and_extrapolates_gently(known):
    with pytest.warns(HilWarning, match="cover only"):
        model = identify_model(known().run(known.drive(0.2), 0.7), known().cell)
    soc = np.linspace(0.1, 1, 19)
    assert model.ocv(soc) == pytest.approx(known().ocv(soc), abs=0.1)
    assert model.resistance(soc) == pytest.approx(0.012, rel=0.3)
    by_soc = dict(zip(model.noise.soc, model.noise.residual_by_soc_v, strict=True))
    assert by_soc[0.1] > 5 * by_soc[0.6]


def test_a_large_flat_cell_keeps_the_parts_that_its_pulses_show(known):
    pairs = ((1e-4, 2.0), (1.5e-4, 25.0), (2e-4, 400.0))
    truth = known(280, 2.5e-4, pairs, "lfp", low_soc_factor=2.0)
    run = truth.run(known.hppc(), noise_v=5e-4)
    model = identify_model(run, truth.cell)
    assert len(model.circuit.rc) >= 3
    assert worst_ratio(model, [run]) <= 1.2
