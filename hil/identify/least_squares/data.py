"""All the recordings of one fit, downsampled and joined end to end."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from hil.arrays import Floats, Mask
from hil.cell import Cell
from hil.identify.features.signal import COUNTER_SOC, Rows, quantile
from hil.identify.least_squares.downsample import Downsampled, downsample
from hil.identify.placement.ends import starts_at_rest, step_resistance
from hil.identify.placement.initial_soc import Placement
from hil.identify.typical import ROOM_C, voltage_scale
from hil.model.kernel import COLDEST_C, HOTTEST_C
from hil.session.recording import Recording

MAX_BLOCKS = 600_000
"""Enough for ten drive cycles at 10 Hz in full. Beyond it, only windows are compared."""
POINTS_A_RECORDING, MAX_POINTS = 2500, 12_000
LEAST_POINTS = 100
LEAST_SHARE = 0.1
"""A recording counts by the range of SOC that it covers, but for no less than this."""
SETTLED_SOC = 0.97
"""A recording that starts this full cannot have been under load for long."""
NOISE_C_RATE = 0.005
"""A smaller charging current may be a sensor's noise."""
SPAN_QUANTILES = (0.01, 0.99)
ROOM_MARGIN_C = 2.0
"""The tables refer to room temperature if the recordings come this near it."""
FOLDS = 5
STRETCHES = 20
"""A recording that covers the whole SOC range is cut into this many, dealt out to the folds."""
ROW_SPACING_C, MOST_ROWS = 13.0, 7
"""Tables have a row about this often, and Arrhenius's law does the rest."""
SAME_C = 8.0
"""Recordings whose mean temperatures lie within this of each other were made in one climate."""


@dataclass(frozen=True)
class FitData:
    """The points on which the model runs, and the `rows` among them where it is compared."""

    cell: Cell
    capacity_ah: float
    places: tuple[Placement, ...]
    points: Downsampled
    bounds: Rows
    """The first point of each recording, and the number of points."""
    rows: Rows
    """Sorted by fold."""
    fold_bounds: Rows
    weight: Floats
    """For each of `rows`. A recording that covers the whole SOC range has 1 in all."""
    step_ohm: float
    """A first figure for the resistance."""

    @cached_property
    def owner(self) -> Rows:
        """The recording of each point."""
        return np.repeat(np.arange(len(self.places)), np.diff(self.bounds))

    @cached_property
    def row_owner(self) -> Rows:
        """The recording of each of `rows`."""
        return self.owner[self.rows]

    @cached_property
    def time_weight_s(self) -> Floats:
        """The time that each of `rows` stands for, as errors are scored."""
        return self.points.time_weight_s[self.rows]

    @cached_property
    def row_temperature_c(self) -> Floats:
        """The temperature of each of `rows`, or the reference where there is no reading."""
        return np.nan_to_num(self.points.temperature_c[self.rows], nan=self.reference_c)

    @cached_property
    def climate(self) -> Rows:
        """For each recording, the number of its group of recordings at about one temperature."""
        mean_c = self.by_recording(self.row_temperature_c, self.time_weight_s)
        groups, number, coldest_c = np.zeros(len(mean_c), np.intp), -1, -np.inf
        for index in np.argsort(mean_c):
            if mean_c[index] > coldest_c + SAME_C:
                number, coldest_c = number + 1, mean_c[index]
            groups[index] = number
        return groups

    @cached_property
    def mild(self) -> Mask:
        """Which recordings are in the climate nearest to room temperature."""
        mean_c = self.by_recording(self.row_temperature_c, self.time_weight_s)
        return np.asarray(self.climate == self.climate[np.argmin(np.abs(mean_c - ROOM_C))])

    def by_recording(self, values: Floats, weights: Floats) -> Floats:
        """Average values at `rows` over each recording. One with no weight gives 0."""
        total, count = (
            np.bincount(self.row_owner, w, len(self.places)) for w in (values * weights, weights)
        )
        return np.asarray(total / np.maximum(count, 1e-300))

    @cached_property
    def scale(self) -> float:
        """The battery's voltage in units of one lithium cell's."""
        return voltage_scale(self.cell)

    @cached_property
    def soc(self) -> Floats:
        """Each point's SOC, as first placed."""
        starts = np.array([place.start_soc for place in self.places])
        return np.asarray(starts[self.owner] + self.points.charge_ah / self.capacity_ah)

    @cached_property
    def step_s(self) -> Floats:
        """The time from the point before, or 0 at the start of a recording."""
        step_s = np.diff(self.points.time_s, prepend=0.0)
        step_s[self.bounds[:-1]] = 0
        return step_s

    @cached_property
    def held_a(self) -> Floats:
        """The current since the point before, as `kernel.held_current` takes it."""
        logged_a = np.roll(self.points.current_a, 1)
        counted_as = np.diff(self.points.charge_ah, prepend=0.0) * 3600
        differs = (
            np.abs(counted_as - logged_a * self.step_s) >= 3600 * COUNTER_SOC * self.capacity_ah
        )
        return np.divide(counted_as, self.step_s, out=logged_a, where=differs & (self.step_s > 0))

    @cached_property
    def charged_soc(self) -> float:
        """All the charge that went in, beyond a sensor's noise, as a share of the capacity."""
        charging_a = self.held_a * (self.held_a > NOISE_C_RATE * self.capacity_ah)
        return float(charging_a @ self.step_s) / (3600 * self.capacity_ah)

    @cached_property
    def temperature_span(self) -> tuple[float, float] | None:
        """The range that holds nearly all of the weight, if temperature was measured."""
        seen_c = np.clip(self.points.temperature_c[self.rows], COLDEST_C, HOTTEST_C)
        known = np.isfinite(seen_c)
        if not known.any():
            return None
        low, high = (quantile(seen_c[known], self.weight[known], q) for q in SPAN_QUANTILES)
        return low, high

    @cached_property
    def reference_c(self) -> float:
        """The temperature of the tables, and of recordings that have none."""
        low, high = self.temperature_span or (ROOM_C, ROOM_C)
        near = low - ROOM_MARGIN_C <= ROOM_C <= high + ROOM_MARGIN_C
        return ROOM_C if near else float(round((low + high) / 2))

    @cached_property
    def temperature_rows(self) -> Floats:
        """The temperatures at which tables could have rows: two or more, if the range is wide."""
        low, high = self.temperature_span or (0.0, 0.0)
        if high - low < ROW_SPACING_C:
            return np.array([self.reference_c])
        return np.linspace(
            low, high, min(round((high - low) / ROW_SPACING_C) + 1, MOST_ROWS)
        ).round()


def assemble(
    recordings: Sequence[Recording], places: Sequence[Placement], cell: Cell, capacity_ah: float
) -> FitData:
    """Downsample the recordings to a size that does not depend on their length."""
    points = min(POINTS_A_RECORDING * max(len(recordings), 2), MAX_POINTS) // len(recordings)
    parts, weights, folds = [], [], []
    for index, (recording, place) in enumerate(zip(recordings, places, strict=True)):
        settled = starts_at_rest(recording, cell) or place.start_soc > SETTLED_SOC
        corrected = replace(recording, charge_ah=place.charge_ah(recording))
        blocks = MAX_BLOCKS // len(recordings)
        part = downsample(
            corrected, capacity_ah, blocks, max(points, LEAST_POINTS), settled=settled
        )
        share = float(np.clip(np.ptp(part.charge_ah) / capacity_ah, LEAST_SHARE, 1))
        stretch = (np.cumsum(part.weight) - part.weight / 2) * max(STRETCHES * share, 2 * FOLDS)
        parts.append(part)
        weights.append(part.weight * share)
        folds.append((stretch.astype(int) + 2 * index) % FOLDS)
    weight, fold = np.concatenate(weights), np.concatenate(folds)
    rows = np.flatnonzero(weight)
    rows = rows[np.argsort(fold[rows], kind="stable")]
    return FitData(
        cell,
        capacity_ah,
        tuple(places),
        Downsampled(
            *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(Downsampled))
        ),
        np.cumsum([0, *(len(part.time_s) for part in parts)]),
        rows,
        np.searchsorted(fold[rows], np.arange(FOLDS + 1)),
        weight[rows],
        float(np.median([step_resistance(recording, cell) for recording in recordings])),
    )
