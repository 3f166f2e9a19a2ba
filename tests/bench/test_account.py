import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.bench.benchfile import load_bench
from hil.bench.meter_errors import Scatter, Zero
from hil.bench.safety.limits import CellInDoubt
from hil.bench.safety.tally import ChargeTally
from hil.cell import load_cell
from hil.errors import InputError
from hil.session.account import bench_limits

LOAD = {"resource": "TCPIP::127.0.0.1::5025::SOCKET"}
SUPPLY = {"resource": "TCPIP::127.0.0.1::5555::SOCKET"}


@pytest.mark.parametrize(("step_v", "noise_v"), [(0.001, 0.002), (0.01, 0.0), (0.005, 0.004)])
def test_resolution_and_noise_are_measured_on_a_slope(step_v, noise_v):
    rng, scatter = random.Random(0), Scatter(None, 0.001)
    for k in range(400):
        scatter.add(round((3.7 - 2e-4 * k + rng.gauss(0, noise_v)) / step_v) * step_v)
    assert scatter.resolution == pytest.approx(step_v)
    assert scatter.noise == pytest.approx(noise_v, abs=step_v / 2 + noise_v / 3)


@pytest.mark.parametrize("true_a", [0.0, 0.02, -0.006])
def test_noise_is_not_taken_for_a_zero(true_a):
    for seed in range(20):
        rng, zero = random.Random(seed), Zero(Scatter(None, 0.001), 0.001, stated=False)
        while zero.wants_rest:
            zero.add_at_rest(round(rng.gauss(true_a, 0.002), 3))
        assert zero.value_a == (pytest.approx(true_a, abs=0.002) if true_a else 0)


@pytest.mark.parametrize(
    ("setting_a", "reading_a", "found_a"),
    [(0.05, 0.065, 0.015), (10, 10.02, 0), (0.5, 0.25, 0), (0.01, 0, 0)],
)
def test_neither_a_gain_error_nor_a_missing_current_is_a_zero(setting_a, reading_a, found_a):
    zero = Zero(Scatter(None, 0.001), 0.001, stated=False)
    for _ in range(5):
        zero.add_under_load(reading_a, setting_a)
    assert zero.value_a == pytest.approx(found_a)


@given(st.lists(st.floats(-0.9, 0.9), max_size=30), st.floats(0.01, 4), st.sampled_from([-1, 1]))
def test_a_replayed_count_leaves_the_allowance_that_the_run_had(moves_ah, more_ah, way):
    cell, count_ah = load_cell("demo"), np.cumsum([0.0, *moves_ah])
    live, replayed = ChargeTally(cell, 0.0, None), ChargeTally(cell, 0.0, None)
    replayed.replay(count_ah)

    def trips(tally, *counts_ah):
        tripped = False
        for charge_ah in counts_ah:
            try:
                tripped = bool(tally.check(charge_ah))
            except CellInDoubt:
                tripped = True
        return tripped

    last_ah = count_ah[-1] + way * (more_ah + 1e-7)
    assert trips(live, *count_ah, last_ah) == trips(replayed, last_ah)


@pytest.mark.parametrize(
    ("load", "rest", "ways"),
    [
        ({}, {}, ("charge", "discharge")),
        ({"lead_resistance_ohm": 0.1}, {}, ("charge",)),
        ({"lead_resistance_ohm": 0.1}, {"shared_resistance_ohm": 0}, ()),
        ({"sense": True}, {}, ()),
        ({}, {"meters": {"dmm": "TCPIP::127.0.0.1::1::SOCKET"}, "voltage": "dmm"}, ()),
    ],
)
def test_a_session_without_an_account_is_judged_by_its_bench_file(load, rest, ways):
    bench = load_bench({"supply": SUPPLY, "load": LOAD | load, **rest})
    assert bench_limits({"bench": bench.to_dict()}).leads_in_voltage == ways


def test_the_shared_path_is_part_of_each_loop():
    with pytest.raises(InputError, match="whole path"):
        load_bench({"load": LOAD | {"lead_resistance_ohm": 0.04}, "shared_resistance_ohm": 0.06})
