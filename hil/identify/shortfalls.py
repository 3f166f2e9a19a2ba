"""Say by how much the recordings themselves show a model's capacity or resistance to be off."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from hil.identify.dataset import Dataset
from hil.identify.features.signal import directions
from hil.identify.least_squares.data import FitData
from hil.identify.placement.ends import FLAT_FULL_SOC, NEARLY_EMPTY_SOC, full_rows, rested_rows
from hil.identify.quality import Residual
from hil.identify.typical import typical_soc
from hil.model.cellmodel import CellModel
from hil.session.account import KEY as ACCOUNT_KEY

TOP_RANGE_SOC = 0.8
"""The OCV's slope above this turns volts into capacity."""
CAPACITY_SHARE, RESISTANCE_SHARE = 0.01, 0.03
"""A smaller shortfall is not worth a sentence."""
LEAST_PULSES = 2


class Top(NamedTuple):
    """What the recordings show of the end of a charge."""

    full_v: float = np.nan
    soc_above: float = 0.0
    """What lies between that voltage and the upper limit."""
    soc_per_a: float = 0.0
    """What a taper leaves out, for each ampere at which it ends."""
    last_a: float = 0.0
    """The least current at which a charge ended, or 0 if none is recorded."""


def short_charge(model: CellModel, data: Dataset, top: Top) -> Iterator[str]:
    """Doubt the capacity if our own bench's full cell rests lower than its taper explains."""
    if not any(ACCOUNT_KEY in recording.meta for recording in data.recordings):
        return
    share = top.soc_above - top.soc_per_a * (top.last_a or model.cell.cutoff_current_a)
    if share > CAPACITY_SHARE:
        yield (
            f"The full cell rests at {top.full_v:.3f} V, so the charge stopped short of "
            f"{model.cell.voltage_max_v:g} V, and the capacity may be about {100 * share:.0f} % "
            "low. Check the supply and the voltmeter against each other with `hil commission`."
        )


def charge_left(model: CellModel, data: Dataset, top: Top) -> Iterator[str]:
    """Say how much a measured capacity owes to the currents at which its two ends were reached."""
    if data.capacity_source != "measured":
        return
    rested_v = [
        r.voltage_v[rested_rows(r, model.cell)].min(initial=np.inf) for r in data.recordings
    ]
    left = float(typical_soc(model.cell, min(rested_v)))
    share = top.soc_per_a * top.last_a + (left if left <= NEARLY_EMPTY_SOC else 0.0)
    if share > CAPACITY_SHARE:
        yield (
            "The cell's resistance ends a charge and a discharge early. At very small currents "
            f"the capacity would be about {100 * share:.0f} % more."
        )


def pulse_miss(residuals: Sequence[Residual], fit_data: FitData) -> Iterator[str]:
    """Hold the model, which is a mean over every load, against the steps that start from rest."""
    excess = np.concatenate([residual.pulse_excess for residual in residuals])
    if len(excess) < LEAST_PULSES or abs(share := float(np.median(excess))) <= RESISTANCE_SHARE:
        return
    warmed = share > 0 and fit_data.temperature_span is None
    yield (
        f"From rest, the cell's 10 s resistance is {100 * abs(share):.0f} % "
        f"{'more' if share > 0 else 'less'} than the model's, which is a mean over every load."
        + " A cell that warms under load does that, and a sensor would let the fit allow for it."
        * warmed
    )


def find_top(model: CellModel, data: Dataset) -> Top:
    """Measure the end of a charge, if the capacity rests on it and the curve is not flat."""
    cell = model.cell
    if data.capacity_source != "measured" or cell.chemistry in FLAT_FULL_SOC:
        return Top()
    ohm = sum(model.resistance(1.0, element=k, charging=True) for k in range(len(model.elements)))
    rested_v = [r.voltage_v[rested_rows(r, cell)].max(initial=0.0) for r in data.recordings]
    full_v = float(max(model.ocv(1.0) + model.packed().hysteresis_v[-1], *rested_v))
    per_v = (1 - TOP_RANGE_SOC) / float(model.ocv(1.0) - model.ocv(TOP_RANGE_SOC))
    short_v = max(cell.voltage_max_v - full_v, 0.0)
    return Top(full_v, short_v * per_v, float(ohm * per_v), _last_charge_a(data))


def _last_charge_a(data: Dataset) -> float:
    ends_a = []
    for recording in data.recordings:
        charging = np.flatnonzero(directions(recording, data.cell.capacity_ah) > 0)
        before = np.searchsorted(charging, full_rows(recording, data.cell), "right") - 1
        ends_a += recording.current_a[charging[before[before >= 0]]].tolist()
    return float(min(ends_a, default=0.0))
