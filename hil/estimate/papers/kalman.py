"""The Kalman filter's two steps, for one measurement. They know nothing of batteries."""

from hil.arrays import Floats
from hil.model.kernel import inlined

LEAST_WEIGHT_S = 1e-9
"""A reading that stands for less time has a measurement noise, r over that time, past use."""


@inlined
def predict(covariance: Floats, decay: Floats, noise: Floats, dt_s: float) -> None:
    """Make the time update P = F·P·Fᵀ + Q·dt, for F = diag(`decay`), Q = diag(`noise`)."""
    for a in range(len(covariance)):
        for b in range(len(covariance)):
            covariance[a, b] *= decay[a] * decay[b]
        covariance[a, a] += noise[a] * dt_s


@inlined
def kalman_update(
    covariance: Floats, jacobian: Floats, variance: float, gain: Floats, work: Floats
) -> None:
    """Update `covariance` for a measurement, and fill `gain`: the state moves by gain × error.

    This is Joseph's form, (I − KH)·P·(I − KH)ᵀ + K·R·Kᵀ, taken as two rank-one updates. It stays
    positive where the short form, with a very small R, does not.
    """
    size, total = len(covariance), variance
    for a in range(size):
        p_ht = 0.0
        for b in range(size):
            p_ht += covariance[a, b] * jacobian[b]
        work[a] = p_ht
        total += jacobian[a] * p_ht
    inverse = 1 / max(total, variance)
    for a in range(size):
        gain[a] = work[a] * inverse
    for a in range(size):
        left = -gain[a] * variance
        for b in range(size):
            covariance[a, b] -= gain[a] * work[b]
            left += covariance[a, b] * jacobian[b]
        for b in range(a + 1):
            covariance[a, b] -= left * gain[b]
    for a in range(size):
        covariance[a, a] = max(covariance[a, a], 0.0)
        for b in range(a):
            covariance[b, a] = covariance[a, b]
