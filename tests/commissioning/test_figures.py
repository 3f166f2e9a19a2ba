"""The estimates, against closed forms."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.bench.benchfile import load_bench
from hil.bench.commissioning.leads import stated_leads
from hil.bench.commissioning.survey import average, resolution
from hil.bench.commissioning.timing import Edge, estimate_timing


@given(st.floats(0.1, 2), st.floats(0.01, 1.5), st.floats(0, 1))
def test_timing_is_recovered_from_changes_at_any_phase(refresh_s, lag_s, phase):
    edges = []
    for k in range(12):
        time_s = refresh_s * (20 * k + phase + k * 0.618 % 1 + k // 2)
        age_s = math.ceil((time_s + lag_s) / refresh_s) * refresh_s - time_s
        edges.append(Edge(time_s, age_s - 0.002, age_s + 0.002))
    timing = estimate_timing(edges)
    assert timing.periodic and timing.refresh_s == pytest.approx(refresh_s, rel=0.01)
    assert timing.lag_s == pytest.approx(lag_s, abs=0.1 * refresh_s)


def test_a_late_poll_is_not_taken_for_a_slow_instrument():
    edges = [Edge(k, 0.0, 0.9 if k == 3 else 0.01) for k in range(10)]
    assert estimate_timing(edges) == (pytest.approx(0.012), 0.0, False)


def test_resolution_needs_evidence():
    assert resolution([4.2, 4.19, 0.0]) is None
    assert resolution([4.2, 4.19, 4.18, 2.66, 0.018]) == 0.001
    assert resolution([0.002 * k for k in range(100, 120)]) == 0.002


def test_an_average_leaves_out_stray_readings_but_not_a_flickering_digit():
    assert average([4.2, 4.2, 4.2, 4.21, 9.0, math.nan]) == pytest.approx(4.2025)


@pytest.mark.parametrize(
    ("top", "load_ohm", "supply_ohm", "expected"),
    [
        ({}, 0, 0, {"supply": 0.03, "load": 0.03}),
        ({"shared_resistance_ohm": 0.05}, 0, 0, {"supply": 0.08, "load": 0.08}),
        ({}, 0.02, 0, {"supply": 0.04, "load": 0.02}),
        ({}, 0.1, 0, {"load": 0.1}),  # it may include the holder
        ({"commissioned": "2026-01-31"}, 0.1, 0.1, {"supply": 0.03, "load": 0.03}),
        ({"shared_resistance_ohm": 0.05}, 0.09, 0.07, {"supply": 0.07, "load": 0.09}),
        ({}, 0.01, 0.01, {"supply": 0.03, "load": 0.03}),
    ],
)
def test_stated_leads_stay_unless_contradicted(top, load_ohm, supply_ohm, expected):
    stages = {
        label: {"resource": f"TCPIP::192.0.2.{k}::INSTR", "lead_resistance_ohm": ohm}
        for k, (label, ohm) in enumerate({"supply": supply_ohm, "load": load_ohm}.items())
    }
    values, notes = stated_leads(load_bench(top | stages), dict.fromkeys(stages, 0.03), False)
    assert values == pytest.approx(expected) and notes
