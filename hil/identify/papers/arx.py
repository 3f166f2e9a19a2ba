"""Yuan, Wu and Yin: a polynomial OCV, and an ARX model by extended least squares."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import pairwise

import numpy as np

from hil.arrays import Floats
from hil.errors import InputError
from hil.identify.dataset import Dataset
from hil.identify.features.signal import gaps, jumps
from hil.identify.least_squares.tabulate import rounded
from hil.identify.papers import curves
from hil.identify.papers.common import jump_resistance, rested_ocv
from hil.identify.papers.stairs import with_two_pairs
from hil.model.cellmodel import CellModel
from hil.model.derive import arx_circuit
from hil.model.parts import Arx, ArxOrder

ORDERS = ((1, 1), (1, 2), (2, 1), (2, 2), (3, 3))
HISTORY = 3
"""Every order is judged on the same samples: those with this many before them."""
OCV_DEGREE = 4
OCV_RANGE = (0.08, 0.97)
"""A polynomial cannot follow the steep ends, so it is fitted between them where it can be."""
MAX_SAMPLES, LEAST_SAMPLES = 300_000, 10 * HISTORY
STEP_C_RATE = 0.02
"""A change of current above this is a step, and is not interpolated across."""
DIRECT_SHARE = 0.02
"""A b₀ under this share of the largest b means that the voltage answers a sample later."""

Stretch = tuple[Floats, Floats]
"""Current and dynamic voltage on an even grid."""


def fit_arx(data: Dataset) -> CellModel:
    """The stable order with the lowest AIC, beside a circuit for the uses that need one."""
    ocv = rested_ocv(data)
    inside = (ocv.soc >= OCV_RANGE[0]) & (ocv.soc <= OCV_RANGE[1])
    inside |= inside.sum() <= OCV_DEGREE
    curve = curves.polynomial(ocv.soc[inside], ocv.voltage_v[inside], OCV_DEGREE)
    span = ocv.soc[inside][[0, -1]]
    soc = np.linspace(span[0], span[1], 51)
    # Past the polynomial's range, the rests themselves give the curve.
    knots, order = np.unique(np.append(soc, ocv.soc[~inside]), return_index=True)
    ocv_v = np.maximum.accumulate(np.append(curve.at(soc), ocv.voltage_v[~inside])[order])
    period_s = _period_s(data)
    orders = arx_orders(_stretches(data, knots, ocv_v, span, period_s))
    stable = sorted((order for order in orders if order.stable), key=lambda order: order.aic or 0)
    if not stable:
        raise InputError(
            "No ARX model of these recordings is stable. Add a recording of `hil run hppc` that "
            "has a sample every second, or use the method auto."
        )
    best = Arx(period_s=period_s, a=stable[0].a, b=stable[0].b, orders=tuple(orders))
    open_circuit: dict[str, object] = {"soc": rounded(knots), "voltage_v": rounded(ocv_v, 6)}
    model = None
    with suppress(InputError):
        circuit = arx_circuit(best, held=True).model_dump(exclude_none=True)
        model = data.model({"open_circuit": open_circuit, "circuit": circuit})
    notes = f"OCV = {curve.text} volts, for SOC s from {span[0]:.3f} to {span[1]:.3f}."
    if model is None:
        model = with_two_pairs(data, open_circuit, jump_resistance(data))
        notes += " No RC circuit has the chosen ARX model, so the circuit is a fit of its own."
    return model.model_copy(update={"arx": best, "notes": notes})


def _period_s(data: Dataset) -> float:
    """One second, or the time between samples just after a step if that is longer."""
    steps_s = []
    for recording in data.recordings:
        rows = jumps(recording, data.cell.capacity_ah)[0]
        steps_s += np.diff(recording.time_s, append=np.inf)[rows].tolist()
    return max(1.0, float(np.round(np.clip(np.median(steps_s or [1.0]), 0, 600))))


def _stretches(
    data: Dataset, knots: Floats, ocv_v: Floats, span: Floats, period_s: float
) -> list[Stretch]:
    """The recordings between their gaps, on the grid, wherever the polynomial holds."""
    found, room = [], MAX_SAMPLES // len(data.recordings)
    for recording, start_soc in data.placed():
        soc = start_soc + recording.charge_ah / data.capacity_ah
        dynamic_v = recording.voltage_v - np.interp(soc, knots, ocv_v)
        inside = (soc >= span[0]) & (soc <= span[1])
        cuts = np.union1d(
            gaps(recording, data.cell.capacity_ah), np.flatnonzero(np.diff(inside)) + 1
        )
        left = room
        for start, stop in pairwise([0, *cuts, len(recording)]):
            rows = start + np.flatnonzero(np.isfinite(dynamic_v[start:stop]))
            if not inside[start] or len(rows) < 2:
                continue
            time_s = recording.time_s[rows]
            count = min(int(np.ptp(time_s) / period_s) + 1, left)
            grid_s = time_s[0] + period_s * np.arange(count)
            at = np.searchsorted(time_s, grid_s + 1e-6, "right") - 1
            # Across a step, a line between two samples would move the voltage before the current.
            current_a = recording.current_a[rows]
            steps = (
                np.abs(np.diff(current_a, append=current_a[-1])) > STEP_C_RATE * data.capacity_ah
            )
            u = np.where(steps[at], dynamic_v[rows[at]], np.interp(grid_s, time_s, dynamic_v[rows]))
            if count > LEAST_SAMPLES:
                found.append((current_a[at], u))
                left -= count
    return found


def arx_orders(stretches: Sequence[Stretch]) -> list[ArxOrder]:
    """Every order of `ORDERS`, with its AIC, its stability and its open-loop error."""
    from scipy.signal import lfilter

    orders = []
    for na, nb in ORDERS if stretches else ():
        a, b, error_v = _extended_least_squares(stretches, na, nb, 0)
        if abs(b[0]) < DIRECT_SHARE * np.abs(b).max():
            a, b, error_v = _extended_least_squares(stretches, na, nb, 1)
        poles, zeros = np.abs(np.roots([1, *a])), np.abs(np.roots(b))
        row = {
            "a": rounded(a, 9),
            "b": rounded(b, 9),
            "aic": rounded(
                np.log(np.mean(error_v**2) + 1e-30) + 2 * (na + nb + 1) / len(error_v), 6
            ),
            "stable": bool((poles < 1).all() and (zeros < 1).all()),
        }
        if (poles < 1).all():
            missed_v = np.abs(np.concatenate([u - lfilter(b, [1, *a], i) for i, u in stretches]))
            row |= {
                "mean_error_v": rounded(missed_v.mean(), 3),
                "max_error_v": rounded(missed_v.max(), 3),
            }
        orders.append(ArxOrder.model_validate(row))
    return orders


def _extended_least_squares(
    stretches: Sequence[Stretch], na: int, nb: int, delay: int
) -> tuple[Floats, Floats, Floats]:
    """Coefficients and prediction errors. With a `delay` of 1, b[0] is 0."""

    def past(values: Floats, lags: range) -> list[Floats]:
        return [values[HISTORY - lag : len(values) - lag] for lag in lags]

    known = np.vstack(
        [
            np.column_stack(past(-u, range(1, na + 1)) + past(i, range(delay, nb + 1)))
            for i, u in stretches
        ]
    )
    wanted_v = np.concatenate([u[HISTORY:] for _, u in stretches])
    columns = known
    for _ in range(8):
        sizes = np.linalg.norm(columns, axis=0) + 1e-300
        scaled = columns / sizes
        theta = np.linalg.lstsq(scaled.T @ scaled, wanted_v @ scaled, rcond=1e-15)[0] / sizes
        error_v = wanted_v - columns @ theta
        earlier = past(np.append(np.zeros(HISTORY), error_v), range(1, na + 1))
        columns = np.column_stack([known, *earlier])
    return theta[:na], np.append(np.zeros(delay), theta[na : known.shape[1]]), error_v
