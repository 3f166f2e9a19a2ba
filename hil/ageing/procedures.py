"""The results of the named procedures, from the steps that their profiles tag."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from hil.arrays import forward_fill
from hil.session.recording import Recording, StepRecord

LOW_TAG, HIGH_TAG, DST_TAG = "dc-low", "dc-high", "dst"
DST_PERIOD_S = 360.0
LEAST_RISE = 2.0
"""The second current is five times the first. A reading under twice that one is from before it."""


@dataclass(frozen=True)
class DcResistance:
    """After IEC 61960: (U1 − U2) / (I2 − I1), from the ends of 10 s at 0.2 C and 1 s at 1 C."""

    row: int
    low_a: float
    high_a: float
    low_v: float
    high_v: float
    temperature_c: float

    @property
    def resistance_ohm(self) -> float | None:
        """None if the bench showed no reading of the second current within its one second."""
        if not (self.high_a > LEAST_RISE * self.low_a > 0 and self.low_v > self.high_v):
            return None
        return (self.low_v - self.high_v) / (self.high_a - self.low_a)


@dataclass(frozen=True)
class StressTest:
    """What the cell gave under the USABC dynamic stress test."""

    passes: float
    net_ah: float
    net_wh: float
    regenerated_wh: float
    peak_w: float
    lowest_v: float
    highest_c: float
    ended_by: str


def dc_resistances(recording: Recording) -> list[DcResistance]:
    """One result for each pair of steps with the tags `dc-low` and `dc-high`."""
    found = []
    for low, high in pairwise(recording.steps):
        if (low.tag, high.tag) == (LOW_TAG, HIGH_TAG):
            first, second = (_rows(recording, step) for step in (low, high))
            if first.start < first.stop and second.start < second.stop:
                ends = [first.stop - 1, second.stop - 1]
                readings = (*-recording.current_a[ends], *recording.voltage_v[ends])
                at_c = recording.temperature_c[ends[0]]
                found.append(DcResistance(ends[0], *map(float, (*readings, at_c))))
    return found


def stress_tests(recording: Recording) -> list[StressTest]:
    """One result for each step with the tag `dst`."""
    found = []
    for step in recording.steps:
        rows = _rows(recording, step) if step.tag == DST_TAG else slice(0, 0)
        if rows.stop - rows.start < 2:
            continue
        voltage_v = forward_fill(recording.voltage_v[rows], None)
        moved_ah = np.diff(recording.charge_ah[rows])
        moved_wh = moved_ah * voltage_v[:-1]
        found.append(
            StressTest(
                passes=float(np.ptp(recording.time_s[rows])) / DST_PERIOD_S,
                net_ah=-float(moved_ah.sum()),
                net_wh=-float(moved_wh.sum()),
                regenerated_wh=float(moved_wh[moved_wh > 0].sum()),
                peak_w=float(np.nanmax(-recording.current_a[rows] * voltage_v)),
                lowest_v=float(voltage_v.min()),
                highest_c=float(np.fmax.reduce(recording.temperature_c[rows])),
                ended_by=step.ended_by,
            )
        )
    return found


def _rows(recording: Recording, step: StepRecord) -> slice:
    """A run's steps come in order, so their numbers are sorted."""
    return slice(*np.searchsorted(recording.step, [step.index, step.index + 1]).tolist())
