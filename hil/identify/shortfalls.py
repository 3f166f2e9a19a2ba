"""Say by how much the recordings themselves show a model's capacity or resistance to be off."""

from collections.abc import Iterator, Sequence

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


def short_charge(model: CellModel, data: Dataset) -> Iterator[str]:
    """Doubt the capacity if our own bench's full cell rests lower than its taper explains."""
    if not any(ACCOUNT_KEY in recording.meta for recording in data.recordings):
        return
    full_v, share, per_a = _top(model, data)
    share -= per_a * (_last_charge_a(data) or model.cell.cutoff_current_a)
    if share > CAPACITY_SHARE:
        yield (
            f"The full cell rests at {full_v:.3f} V, so the charge stopped short of "
            f"{model.cell.voltage_max_v:g} V, and the capacity may be about {100 * share:.0f} % "
            "low. Check the supply and the voltmeter against each other with `hil commission`."
        )


def charge_left(model: CellModel, data: Dataset) -> Iterator[str]:
    """Say how much a measured capacity owes to the currents at which its two ends were reached."""
    if data.capacity_source != "measured":
        return
    rested_v = [
        r.voltage_v[rested_rows(r, model.cell)].min(initial=np.inf) for r in data.recordings
    ]
    left = float(typical_soc(model.cell, min(rested_v)))
    share = _top(model, data)[2] * _last_charge_a(data) + (
        left if left <= NEARLY_EMPTY_SOC else 0.0
    )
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


def _top(model: CellModel, data: Dataset) -> tuple[float, float, float]:
    """Give the full cell's voltage, the SOC above it, and what a taper leaves per ampere."""
    cell = model.cell
    if data.capacity_source != "measured" or cell.chemistry in FLAT_FULL_SOC:
        return np.nan, 0.0, 0.0
    ohm = sum(model.resistance(1.0, element=k, charging=True) for k in range(len(model.elements)))
    rested_v = [r.voltage_v[rested_rows(r, cell)].max(initial=0.0) for r in data.recordings]
    full_v = float(max(model.ocv(1.0) + model.packed().hysteresis_v[-1], *rested_v))
    per_v = (1 - TOP_RANGE_SOC) / float(model.ocv(1.0) - model.ocv(TOP_RANGE_SOC))
    short_v = max(cell.voltage_max_v - full_v, 0.0)
    return full_v, short_v * per_v, float(ohm * per_v)


def _last_charge_a(data: Dataset) -> float:
    """Give the least current at which a charge ended, or 0 if none is recorded."""
    ends_a = []
    for recording in data.recordings:
        charging = np.flatnonzero(directions(recording, data.cell.capacity_ah) > 0)
        before = np.searchsorted(charging, full_rows(recording, data.cell), "right") - 1
        ends_a += recording.current_a[charging[before[before >= 0]]].tolist()
    return float(min(ends_a, default=0.0))
