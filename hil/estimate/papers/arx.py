"""The filter of Yuan, Wu and Yin: an EKF on [SOC, u[k], u[k-1], …] in companion form.

An ARX model lives on an even grid of ticks. Samples go to their nearest tick, where they are
averaged; a tick with no sample is predicted from the current that was held, and not corrected.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.estimate.base import KernelEstimator, Samples
from hil.estimate.compiling import cached
from hil.estimate.intake import Record, new_intake, rested, start, take
from hil.estimate.options import EstimatorOptions
from hil.estimate.papers.kalman import kalman_update
from hil.estimate.papers.tuning import Tuning, adjusted, from_model
from hil.model.cellmodel import CellModel
from hil.model.derive import to_arx
from hil.model.kernel import Packed, inlined, ocv
from hil.model.parts import Arx, ArxOrder

PUBLISHED = {
    "paper": Tuning(p0_soc=1, p0_v=0.01, q_soc=1e-6, q_v=1e-3, r=0.1),
    "paper-fast": Tuning(p0_soc=1, p0_v=0.01, q_soc=1e-4, q_v=1e-3, r=0.5),
}
"""The paper gives no starting covariance: that is ours."""
MOST_TICKS = 20_000
"""The dynamics have settled after this many ticks of one current."""
MOST_TICKS_A_READING = 10.0
"""Model error lasts, so a reading after more empty ticks is worth no more."""
MOST_ORDER = 8
"""The fit tries no higher order."""

_TICK = np.dtype([(name, "f8") for name in ("age_s", "voltages", "sum_a", "sum_u")])


class _Filter(NamedTuple):
    period_s: float
    a: Floats
    b: Floats
    x: Floats
    currents: Floats
    """i[k], i[k-1], …"""
    covariance: Floats
    noise: Floats
    r: float
    work: Floats


def choose(model: CellModel, options: EstimatorOptions) -> Arx:
    """Choose the model's ARX form or a row of its table of orders, or derive one."""
    na = options.integer("order", 0, 1, MOST_ORDER)
    nb = options.integer("nb", 0, 0, MOST_ORDER) or na
    if model.arx is not None:
        rows: tuple[Arx | ArxOrder, ...] = (model.arx, *model.arx.orders)
        for row in rows:
            if na in (0, len(row.a)) and nb in (0, len(row.b) - 1):
                return Arx(period_s=model.arx.period_s, a=row.a, b=row.b)
    if nb != na:
        raise InputError(
            "Estimator arx: the model has no ARX fit of these orders. "
            "Leave out nb, or fit with `hil identify --method arx`."
        )
    return to_arx(model.model_copy(update={"arx": None}), order=na or 2)


class ArxFilter(KernelEstimator):
    """Options: `order=N`, `nb=N`, `paper` or `paper-fast` for a published tuning, any variance."""

    def __init__(self, model: CellModel, guess: float | None, options: EstimatorOptions) -> None:
        arx = choose(model, options)
        if len(arx.a) and np.abs(np.roots([1, *arx.a])).max() >= 1:
            raise InputError("Estimator arx: this ARX model is unstable. Choose another order.")
        published = options.choice(*PUBLISHED)
        tuning = adjusted(PUBLISHED[published] if published else from_model(model), options)
        a = np.array(arx.a or (0.0,))
        noise = np.array([tuning.q_soc] + len(a) * [tuning.q_v], np.float64)
        covariance = np.diag(np.array([tuning.p0_soc] + len(a) * [tuning.p0_v], np.float64))
        if not published:
            # Past values of u move together. Independent errors in them would ring for minutes.
            covariance[1:, 1:] = tuning.p0_v
            noise[1:] = [tuning.q_v * (1 + a.sum()), *np.zeros(len(a) - 1)]
        self._model, self._intake, self._tick = (
            model.packed(),
            new_intake(guess),
            np.zeros(1, _TICK),
        )
        soc, self._state, _ = rested(self._model, guess)
        self.covariance = covariance
        self._filter = _Filter(
            period_s=float(arx.period_s),
            a=a,
            b=np.array(arx.b, np.float64),
            x=np.append(soc, np.zeros(len(a))),
            currents=np.zeros(len(arx.b)),
            covariance=covariance,
            noise=noise * arx.period_s,
            r=tuning.r / arx.period_s,
            work=np.zeros((3, len(a) + 1)),
        )

    def _run(self, samples: Samples, out: Floats) -> None:
        _run(self._model, self._filter, self._intake, self._tick, self._state, samples, out)


@inlined
def _next_u(f: _Filter, current_a: float) -> float:
    u = f.b[0] * current_a
    for j in range(1, len(f.b)):
        u += f.b[j] * f.currents[j - 1]
    for j in range(len(f.a)):
        u -= f.a[j] * f.x[1 + j]
    return float(u)


@inlined
def _predict(f: _Filter, current_a: float) -> None:
    """Predict one tick, P = A·P·Aᵀ + Q. A is a companion matrix, so it shifts the older u down."""
    u, order, covariance = _next_u(f, current_a), len(f.a), f.covariance
    for j in range(len(f.b) - 1, 0, -1):
        f.currents[j] = f.currents[j - 1]
    for j in range(order, 1, -1):
        f.x[j] = f.x[j - 1]
    f.currents[0], f.x[1] = current_a, u
    for _ in range(2):
        for column in range(order + 1):
            lead = 0.0
            for j in range(order, 0, -1):
                lead -= f.a[j - 1] * covariance[j, column]
                covariance[j, column] = covariance[j - 1, column]
            covariance[1, column] = lead
        for row in range(order + 1):
            for j in range(row):
                covariance[row, j], covariance[j, row] = covariance[j, row], covariance[row, j]
    for j in range(order + 1):
        covariance[j, j] += f.noise[j]


@inlined
def _close(p: Packed, f: _Filter, tick: Record, now: Record, ticks: float) -> None:
    """Finish the tick that has gathered samples, and the empty ones after it."""
    if tick.voltages:  # the mean voltage goes with the mean of its own currents
        _predict(f, tick.sum_a / tick.voltages)
        jacobian, gain = f.work[0], f.work[1]
        jacobian[0], jacobian[1] = ocv(p, f.x[0], now.held_c)[1], 1.0
        kalman_update(
            f.covariance, jacobian, f.r / min(ticks, MOST_TICKS_A_READING), gain, f.work[2]
        )
        error_v = tick.sum_u / tick.voltages - f.x[1]
        for j in range(len(gain)):
            f.x[j] += gain[j] * error_v
        ticks -= 1
    for _ in range(int(min(ticks, MOST_TICKS))):
        _predict(f, now.held_a)
    tick.voltages = tick.sum_a = tick.sum_u = 0.0


@cached
def _run(
    p: Packed,
    f: _Filter,
    intake: Record,
    ticks: Record,
    state: Floats,
    samples: Samples,
    out: Floats,
) -> None:
    now, tick = intake[0], ticks[0]
    for k in range(len(out)):
        take(p, now, samples[0][k], samples[1][k], samples[2][k], samples[3][k])
        tick.age_s += now.dt_s
        passed = np.floor(tick.age_s / f.period_s + 0.5)
        if passed > 0:
            tick.age_s -= passed * f.period_s
            _close(p, f, tick, now, passed)
        moved = now.held_a * now.dt_s / (3600 * p.capacity_ah)
        f.x[0] = min(max(start(p, now, state, f.x[0] + moved), 0.0), 1.0)
        open_v = ocv(p, f.x[0], now.temperature_c)[0]
        if not math.isnan(now.voltage_v):
            tick.voltages += 1
            tick.sum_a += now.current_a
            tick.sum_u += now.voltage_v - open_v
        out[k, 0], out[k, 1] = f.x[0], math.sqrt(max(f.covariance[0, 0], 0.0))
        out[k, 2] = open_v + _next_u(f, now.current_a)
