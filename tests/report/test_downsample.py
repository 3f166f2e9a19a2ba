import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from hil.report.plots.downsample import Envelope, Line, between, downsample


def noise(count, seed):
    return Line(np.arange(float(count)), np.random.default_rng(seed).normal(size=count))


def assert_stands_for(thinned, line):
    rows = thinned.time_s.astype(int)
    assert (np.diff(rows) >= 0).all()
    np.testing.assert_array_equal(thinned.values, line.values[rows])
    assert {0, len(line.values) - 1, np.nanargmin(line.values), np.nanargmax(line.values)} <= set(
        rows
    )


@given(st.integers(1, 5000), st.integers(8, 400), st.integers(0, 99))
def test_a_thinned_line_is_short_and_keeps_ends_and_extremes(count, points, seed):
    line = noise(count, seed)
    thinned = downsample(line, points)
    assert len(thinned.time_s) <= points + 4
    assert_stands_for(thinned, line)


@given(st.lists(st.integers(1, 900), min_size=1, max_size=30), st.integers(8, 400))
def test_an_envelope_does_the_same_however_the_samples_arrive(sizes, points):
    line, envelope = noise(sum(sizes), points), Envelope(points)
    for stop, size in zip(np.cumsum(sizes), sizes, strict=True):
        envelope.add(line.time_s[stop - size : stop], line.values[stop - size : stop])
    assert len(envelope.line.time_s) <= points + 4
    assert_stands_for(envelope.line, line)


def test_every_one_sample_pulse_survives():
    values = np.zeros(1_000_000)
    ups = np.arange(777, len(values), 9973)
    values[ups], values[ups + 3] = 1, -1
    thinned = downsample(Line(np.arange(1e6), values), 2000)
    np.testing.assert_array_equal(thinned.time_s[thinned.values == 1], ups)
    np.testing.assert_array_equal(thinned.time_s[thinned.values == -1], ups + 3)


def test_missing_readings_hide_no_extreme_and_a_long_stretch_of_them_stays_empty():
    line = noise(10_000, 1)
    line.values[1::7] = line.values[4000:6000] = np.nan
    thinned = downsample(line, 200)
    assert_stands_for(thinned, line)
    assert np.isnan(between(thinned, 4500, 5500).values).all()


def test_a_window_reaches_one_point_past_each_edge():
    assert between(noise(10, 0), 2.5, 5).time_s.tolist() == [2, 3, 4, 5, 6]
