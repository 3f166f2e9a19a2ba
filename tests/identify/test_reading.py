"""What is read from a recording's signal: segments, pulses, discharges and its place in SOC."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.identify.analysis import analyse
from hil.identify.features.capacity import Discharge, rate_capacity
from hil.identify.features.segments import find_segments
from hil.identify.features.signal import unpaused
from hil.identify.least_squares.downsample import downsample
from hil.identify.placement.by_model import locate
from hil.identify.placement.initial_soc import place
from hil.session.recording import Event, Recording


def cycle(offset_a=0.0):
    """A 1 Ah cell of 0.1 Ω and an OCV of 3 to 4.2 V: out at 1 A, rest, CC-CV back, rest."""
    rows, soc, phase, since_s = [], 1.0, 0, 0
    for time_s in range(0, 20_000, 5):
        ocv_v = 3 + 1.2 * soc
        current_a = (0, -1, 0, min(0.5, (4.2 - ocv_v) / 0.1), 0)[phase]
        rows.append((time_s, current_a + offset_a, ocv_v + 0.1 * current_a))
        ends = (since_s >= 60, soc <= 1e-9, since_s >= 1800, current_a < 0.01, False)
        phase, since_s = (phase + 1, 0) if ends[phase] else (phase, since_s + 5)
        soc += current_a * 5 / 3600
    return Recording.from_arrays(*np.transpose(rows))


def test_segments_with_a_noisy_zero(known):
    run = cycle()
    noisy = replace(
        run, current_a=run.current_a + np.random.default_rng(0).normal(0, 5e-4, len(run))
    )
    segments = find_segments(noisy, 1.0)
    assert [s.kind for s in segments] == ["rest", "constant", "rest", "constant", "hold", "rest"]
    assert (segments[1].current_a, segments[1].charge_ah) == pytest.approx((-1, -1), abs=0.003)


def test_a_sparse_log_does_not_turn_a_pulse_into_a_ramp():
    run = Recording.from_arrays([0, 600, 610, 620], [0, 3, 0, 0], [3.7, 3.8, 3.7, 3.7])
    assert [round(s.charge_ah * 3600, 6) for s in find_segments(run, 3.0)] == [0, 30, 0]
    assert downsample(run, 3.0, 100, 100).charge_ah[-1] * 3600 == pytest.approx(30)


def test_pulse_resistance_and_power_follow_the_manual(known):
    truth = known()
    pulses = analyse(truth.run(known.hppc(), noise_v=0), truth.cell).pulses
    assert len(pulses) == 20
    out, back = pulses[8:10]
    ocv_v, after_v = truth.ocv([out.soc, out.soc - 30 / 3600])
    ohm = 0.012 + sum(r * -np.expm1(-30 / tau) for r, tau in truth.pairs) + (ocv_v - after_v) / 5
    assert (out.current_a, out.duration_s, out.r0_ohm) == pytest.approx((-5, 30, 0.012), rel=1e-3)
    assert out.resistance_ohm == pytest.approx(ohm, rel=1e-3)
    assert out.power_w == pytest.approx(2.9 * (ocv_v - 2.9) / ohm, rel=1e-3)
    assert back.ocv_v == pytest.approx(after_v, abs=0.001)
    assert back.power_w == pytest.approx(4.2 * (4.2 - back.ocv_v) / back.resistance_ohm)
    assert pulses[1].tapered and not out.tapered


def test_capacity_energy_and_efficiency(known):
    (found,) = analyse(cycle(), known(1.0).cell).discharges
    assert (found.c_rate, found.capacity_ah, found.energy_wh) == pytest.approx(
        (1, 1, 3.5), rel=0.003
    )
    assert found.coulombic_efficiency == pytest.approx(1, abs=0.003)
    assert found.energy_efficiency == pytest.approx(3.5 / 3.649, abs=0.004)


def test_the_cubic_of_capacity_against_rate():
    cubic = (-0.01753, 0.1355, -0.4357, 19.45)
    found = [
        Discharge(0, 1, c, c * 19.45, np.polyval(cubic, c), 0, 25) for c in (2, 0.1, 0.5, 1, 3)
    ]
    cold = replace(found[0], capacity_ah=12.0, temperature_c=-10)
    assert rate_capacity([*found, cold], 19.45).polynomial_ah == pytest.approx(cubic, rel=1e-4)
    assert rate_capacity(found[:1] * 3, 19.45) is None


def test_a_counter_that_drifts_is_tied_to_each_full_charge(known):
    run = cycle(offset_a=0.004)
    (where,), capacity_ah, source = place([run], known(1.0).cell)
    assert run.charge_ah[where.drift_rows[-1]] > 0.012
    assert where.charge_ah(run)[where.drift_rows[-1]] == pytest.approx(0)
    assert (where.start_soc, capacity_ah, source) == (1, pytest.approx(1, abs=0.01), "measured")


def test_a_pause_that_the_clock_left_out_becomes_a_rest():
    run = Recording.from_arrays([0, 1, 2, 3], -1, 3.7, events=[Event(2, "pause", "")])
    rested = unpaused(run)
    assert rested.current_a[np.argmax(np.diff(rested.time_s))] == 0
    assert rested.time_s[-1] > 3600 and rested.charge_ah[-1] == run.charge_ah[-1]


@pytest.mark.parametrize(("start", "how"), [(1.0, "full"), (0.55, "rest")])
def test_locate_from_rest(known, plain_model, start, how):
    found = locate(known().run(known.drive(0.3), start, stated=False), plain_model)
    assert (found.start_soc, found.located_by) == (pytest.approx(start, abs=0.004), how)
    assert found.capacity_source == "model"


def test_locate_under_load(known, plain_model):
    found = locate(known().run(known.drive(0.6), 0.8, stated=False).slice(400), plain_model)
    assert (found.start_soc, found.located_by) == (pytest.approx(0.8, abs=0.005), "voltage")


def test_locate_measures_another_cells_capacity(known, plain_model):
    run = known(4.6).run([(0, 60), (-1, 3540), (0, 1800)], stated=False)
    found = locate(run, plain_model)
    assert (found.capacity_ah, found.capacity_source) == (pytest.approx(4.6, rel=0.01), "measured")
    assert locate(run, plain_model, 4.0).capacity_ah == 4.0


def test_thinning_a_long_recording_keeps_its_charge_and_its_answer(plain_model):
    time_s = np.arange(600_000.0)
    current_a = np.random.default_rng(0).normal(0, 2, len(time_s) // 2).repeat(2)
    run = Recording.from_arrays(
        time_s, current_a, plain_model.simulate(time_s, current_a, None, 0.5)
    )
    points = downsample(run, 5.0, 20_000, 2000)
    assert len(points.time_s) < 30_000
    again_v = plain_model.simulate(
        points.time_s, points.current_a, None, 0.5, charge_ah=points.charge_ah
    )
    assert np.nanstd(again_v - points.voltage_v) < 0.001


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 0.1, 1, 10, 100, 5000]),
            st.sampled_from([0, 0, 1e-3, -5, -5, 2, 0.1, np.nan]),
            st.sampled_from([2.9, 3.3, 3.7, 3.71, 4.2, np.nan]),
        ),
        min_size=2,
        max_size=40,
    )
)
def test_any_signal_is_covered_by_its_segments(known, rows):
    step_s, current_a, voltage_v = np.transpose(rows)
    run = Recording.from_arrays(np.cumsum(step_s), current_a, voltage_v)
    segments = find_segments(run, 5.0)
    assert [s.start for s in segments] == [0, *(s.stop for s in segments[:-1])]
    assert segments[-1].stop == len(run)
    assert sum(s.charge_ah for s in segments) == pytest.approx(run.charge_ah[-1], abs=1e-9)
    assert analyse(run, known().cell).capacity_ah > 0
