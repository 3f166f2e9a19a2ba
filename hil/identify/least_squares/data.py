"""All the recordings of one fit, thinned and joined end to end."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from hil.arrays import Floats
from hil.cell import Cell
from hil.identify.features.signal import COUNTER_SOC, Rows, quantile
from hil.identify.least_squares.downsample import Downsampled, downsample
from hil.identify.placement.ends import starts_at_rest, step_resistance
from hil.identify.placement.initial_soc import Placement
from hil.identify.typical import voltage_scale
from hil.model.kernel import COLDEST_C, HOTTEST_C
from hil.session.recording import Recording

MAX_BLOCKS = 120_000
POINTS_A_RECORDING, MAX_POINTS = 2500, 12_000
FOLDS = 5
STRETCHES = 20
"""A recording that covers the whole SOC range is cut into this many, dealt out to the folds."""
ROW_SPACING_C = 13.0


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
        charging_a = self.held_a * (self.held_a > 0.005 * self.capacity_ah)
        return float(charging_a @ self.step_s) / (3600 * self.capacity_ah)

    @cached_property
    def temperature_span(self) -> tuple[float, float] | None:
        """The range that holds nearly all of the weight, if temperature was measured."""
        seen_c = np.clip(self.points.temperature_c[self.rows], COLDEST_C, HOTTEST_C)
        known = np.isfinite(seen_c)
        if not known.any():
            return None
        low, high = (quantile(seen_c[known], self.weight[known], q) for q in (0.01, 0.99))
        return low, high

    @cached_property
    def reference_c(self) -> float:
        """The temperature of the tables, and of recordings that have none."""
        low, high = self.temperature_span or (25.0, 25.0)
        return 25.0 if low - 2 <= 25 <= high + 2 else float(round((low + high) / 2))

    @cached_property
    def temperature_rows(self) -> Floats:
        """The temperatures at which tables could have rows: two or more, if the range is wide."""
        low, high = self.temperature_span or (0.0, 0.0)
        if high - low < ROW_SPACING_C:
            return np.array([self.reference_c])
        return np.linspace(low, high, min(round((high - low) / ROW_SPACING_C) + 1, 7)).round()


def assemble(
    recordings: Sequence[Recording], places: Sequence[Placement], cell: Cell, capacity_ah: float
) -> FitData:
    """Thin the recordings to a size that does not depend on their length."""
    points = min(POINTS_A_RECORDING * max(len(recordings), 2), MAX_POINTS) // len(recordings)
    parts, weights, folds = [], [], []
    for index, (recording, place) in enumerate(zip(recordings, places, strict=True)):
        settled = starts_at_rest(recording, cell) or place.start_soc > 0.97
        corrected = replace(recording, charge_ah=place.charge_ah(recording))
        blocks = MAX_BLOCKS // len(recordings)
        part = downsample(corrected, capacity_ah, blocks, max(points, 100), settled=settled)
        share = float(np.clip(np.ptp(part.charge_ah) / capacity_ah, 0.1, 1))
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
