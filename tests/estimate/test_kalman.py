import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.estimate.papers.kalman import kalman_update, predict


def test_scalar_filter_gives_two_thirds():
    covariance, one, gain = np.ones((1, 1)), np.ones(1), np.zeros(1)
    predict(covariance, one, one, 1.0)
    kalman_update(covariance, one, 1.0, gain, np.zeros(1))
    np.testing.assert_allclose([gain[0] * 1.0, covariance[0, 0]], 2 / 3)


@given(st.integers(1, 6), st.integers(0, 1000), st.floats(-12, 2))
@pytest.mark.slow
def test_update_is_josephs_form(size, seed, exponent):
    random, variance = np.random.default_rng(seed), 10.0**exponent
    root, jacobian = random.normal(size=(size, size)), random.normal(size=size)
    before = root @ root.T
    wanted_gain = before @ jacobian / (jacobian @ before @ jacobian + variance)
    rest = np.eye(size) - np.outer(wanted_gain, jacobian)
    wanted = rest @ before @ rest.T + variance * np.outer(wanted_gain, wanted_gain)
    covariance, gain = before.copy(), np.zeros(size)
    kalman_update(covariance, jacobian, variance, gain, np.zeros(size))
    np.testing.assert_allclose(gain, wanted_gain, rtol=1e-7, atol=1e-12)
    np.testing.assert_allclose(covariance, wanted, atol=1e-10)
