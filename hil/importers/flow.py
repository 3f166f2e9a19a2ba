"""What the current says of the charge in each interval between two rows."""

from functools import cached_property

import numpy as np

from hil.importers.arrays import Integers, Mask, hold, intervals, peak, where
from hil.importers.channels import Channels
from hil.importers.response import OFFSET_SHARE
from hil.session.recording import Floats


class Flow:
    """Intervals are named by the row before them. In `breaks`, the test's clock started again."""

    def __init__(self, channels: Channels, breaks: Integers) -> None:
        self.channels, self.breaks = channels, breaks
        self.time, self.current = channels["time"], hold(channels["current"])
        if np.isnan(channels["current"][0]):  # none is known to flow before the first reading
            self.current[: np.argmax(np.isfinite(channels["current"]))] = 0
        self.peak = peak(self.current)
        self.new_step = channels.new_step()
        if "step_time" in channels:
            self.new_step |= channels["step_time"][1:] < channels["step_time"][:-1]

    def loaded(self, rows: Integers | slice) -> Mask:
        """Whether the current is more than a sensor's offset."""
        return np.asarray(np.abs(self.current[rows]) > OFFSET_SHARE * self.peak)

    @cached_property
    def steady(self) -> Integers:
        """A sample of the intervals in which current of one direction flowed throughout."""
        current = self.current

        def flows(a: slice, b: slice) -> Mask:
            one_way = (current[a] * current[b] > 0) & (self.time[b] > self.time[a])
            return np.asarray(self.loaded(a) & self.loaded(b) & one_way & ~self.new_step[a])

        at = np.setdiff1d(where(len(current), flows, sample=True), self.breaks, assume_unique=True)
        # Samples of a current that leaps about say little of its integral.
        calm = np.abs(current[at + 1] - current[at]) < 0.3 * np.abs(current[at + 1])
        return at[calm] if calm.sum() > len(at) / 10 else at

    def hours(self, at: Integers) -> Floats:
        """How long these intervals are."""
        return np.asarray((self.time[at + 1] - self.time[at]) / 3600)

    def mean_ah(self, at: Integers) -> Floats:
        """Their charge if the current went straight from one row to the next."""
        return (self.current[at] + self.current[at + 1]) * self.hours(at) / 2

    def bounds_ah(self, at: Integers) -> tuple[Floats, Floats]:
        """The least and the most charge that an edge within them allows."""
        ends = np.array([self.current[at], self.current[at + 1]]) * self.hours(at)
        return ends.min(axis=0), ends.max(axis=0)

    def new_step_hours(self, at: Integers) -> Floats:
        """How much of each belongs to a new step. NaN where nothing tells."""
        if "step_time" not in self.channels:
            return np.full(len(at), np.nan)
        hours, whole = self.channels["step_time"][at + 1] / 3600, self.hours(at)
        fits = self.new_step[at] & (hours >= 0) & (hours <= whole * 1.02 + 1e-5)
        return np.where(fits, np.minimum(hours, whole), np.nan)

    def held_ah(self, at: Integers) -> Floats:
        """Their charge if a current holds until the next row, or until the next step begins."""
        late = np.nan_to_num(self.new_step_hours(at)) * (self.current[at + 1] - self.current[at])
        return np.asarray(self.current[at] * self.hours(at) + late)

    def all_held_ah(self) -> Floats:
        """A zero, and then `held_ah` of every interval."""
        moved = np.zeros(len(self.time))
        for a, b in intervals(len(moved)):
            moved[b] = self.current[a] * (self.time[b] - self.time[a]) / 3600
        if "step_time" in self.channels:
            at = np.flatnonzero(self.new_step)
            moved[at + 1] = self.held_ah(at)
        return moved
