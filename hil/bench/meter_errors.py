"""Measure a meter's resolution, noise and zero from its own readings."""

import math
import statistics
from itertools import pairwise
from typing import NamedTuple

LARGEST_ZERO_A = 0.025
"""Bench ammeters are off by up to 20 mA. A larger error is a fault, and no zero."""
_GAIN_ERROR = 0.005
"""The share by which a current setting and its reading may differ without any zero error."""
_FEWEST, _MOST_AT_REST, _MOST_UNDER_LOAD = 3, 25, 200
"""The readings that give a zero."""
_SURE = 2.5
"""A mean of more than this many standard errors is no noise."""
_COARSEST, _FINE = 0.01, 0.001
"""In volts or amperes: the largest step expected unless one is stated, and the smallest that is
looked for in an instrument whose driver expects more."""


class Scatter:
    """Measures the resolution and the noise of one quantity from successive steady readings."""

    def __init__(self, stated: float | None, usual: float) -> None:
        self.resolution, self._least = stated or usual, stated or min(usual, _FINE)
        self.coarsest = stated or max(usual, _COARSEST)
        """The smallest change seen, which the resolution cannot exceed."""
        self.noise = 0.0
        """The mean absolute second difference over two, which is about a standard deviation."""
        self.band = 2 * self.resolution
        """Two readings of one value lie this close together."""
        self._value = self._change = math.nan

    def add(self, value: float) -> None:
        """Take in a new, uncorrected reading at the same setting as the one before."""
        change, self._value = value - self._value, value
        bend, self._change = abs(change - self._change) / 2, change
        if not math.isfinite(bend):
            return
        if abs(change) > 1e-9:
            self.resolution = self.coarsest = max(min(self.coarsest, abs(change)), self._least)
        # Clipped, so that a spike or a knee of the curve hardly counts as noise.
        self.noise += (min(bend, self.band) - self.noise) / 16
        self.band = 2 * self.resolution + 4 * self.noise

    def restart(self) -> None:
        """Forget the latest reading, as the setting has changed."""
        self._value = math.nan


class _Mean(NamedTuple):
    value_a: float
    sure_a: float
    """How far the noise in its readings may have moved it."""
    frames: int
    """How many of them were surely new. The others may be one frame, polled again."""

    def beyond(self, allowed_a: float) -> float:
        """Return the value, or 0 if noise and `allowed_a` explain it."""
        return self.value_a if abs(self.value_a) > allowed_a + self.sure_a else 0.0


class Zero:
    """Measures what an ammeter reads with no current. Charge is positive.

    It is read with the outputs off where it can be. A supply that is off shows nothing, and many
    loads hide a reading below zero: theirs is what a constant current reads beyond its setting.
    Where there are both, the setting decides only within what the readings at rest leave open.
    """

    def __init__(self, amps: Scatter, least_a: float, stated: bool) -> None:
        self.value_a = 0.0
        self.doubt_a = 0.0 if stated else LARGEST_ZERO_A
        """How much it may still read with no current, once `value_a` is taken out."""
        self._amps, self._least_a, self._stated = amps, least_a, stated
        self._at_rest_a: list[float] = []
        self._errors_a: list[float] = []
        self._rest: _Mean | None = None
        self._loaded: _Mean | None = None
        self._setting_a = self._loaded_setting_a = math.inf
        self._goes_negative = False

    @property
    def proved(self) -> bool:
        """Whether no hidden zero is left to find."""
        return self._stated or self._loaded is not None or bool(self._seen_at_rest_a)

    @property
    def hidden_a(self) -> float:
        """How far it may still read low, by a zero that neither a rest nor a setting has shown."""
        if self._stated or self._seen_at_rest_a:
            return 0.0
        return min(LARGEST_ZERO_A, _GAIN_ERROR * abs(self._loaded_setting_a))

    @property
    def wants_rest(self) -> bool:
        """Whether another reading with the outputs off would improve it."""
        return len(self._at_rest_a) < _MOST_AT_REST

    def hides(self, current_a: float, setting_a: float) -> bool:
        """Tell whether this corrected current is a reading of 0, which may mask a smaller one."""
        reading_a = (current_a + self.value_a) * math.copysign(1.0, setting_a)
        self._goes_negative |= reading_a < -1e-9
        stops_at_0 = not (self._goes_negative or self._seen_at_rest_a)
        return stops_at_0 and self.value_a * setting_a < 0 and reading_a < 1e-9

    def add_at_rest(self, reading_a: float) -> None:
        """Take in an uncorrected reading with the outputs off."""
        if not (self.wants_rest and math.isfinite(reading_a)):
            return
        readings_a = self._at_rest_a
        readings_a.append(reading_a)
        if len(readings_a) >= _FEWEST:
            self._rest, self.doubt_a = self._mean(readings_a), 0.0
            # Noise that is cut off at 0 has a mean of its own, but its median is 0.
            if min(readings_a) * max(readings_a) == 0 == statistics.median(readings_a):
                self._rest = self._rest._replace(value_a=0.0)
            self._settle()

    def add_under_load(self, reading_a: float, setting_a: float) -> None:
        """Take in an uncorrected reading of a constant current. The smallest current tells most."""
        error_a, size_a = reading_a - setting_a, abs(setting_a)
        if self._stated or not size_a or abs(error_a) > LARGEST_ZERO_A:
            return
        if abs(reading_a) < self._amps.resolution:
            return
        if size_a < self._setting_a / 2:
            self._setting_a, self._errors_a = size_a, []
        if size_a > 2 * self._setting_a or len(self._errors_a) >= _MOST_UNDER_LOAD:
            return
        self._errors_a.append(error_a)
        if len(self._errors_a) >= _FEWEST:
            self._loaded, self._loaded_setting_a = self._mean(self._errors_a), setting_a
            self.doubt_a = min(self.doubt_a, _GAIN_ERROR * size_a)
            self._settle()

    @property
    def _seen_at_rest_a(self) -> float:
        return self._rest.beyond(self._least_a) if self._rest else 0.0

    def _settle(self) -> None:
        rest, loaded, setting_a = self._rest, self._loaded, self._loaded_setting_a
        self.value_a = self._seen_at_rest_a
        if loaded is None:
            return
        gain_a = _GAIN_ERROR * abs(setting_a)
        seen_a = loaded.beyond(self._least_a + gain_a)
        # One that read nothing at rest may have hidden a zero that makes it read low.
        if rest is None or (not self.value_a and seen_a * setting_a < 0):
            self.value_a = seen_a
            return
        noise_a = max(rest.sure_a, _SURE * self._amps.noise / math.sqrt(rest.frames))
        if gain_a + loaded.sure_a < (open_a := noise_a + self._amps.resolution / 2):
            self.value_a = min(max(seen_a, rest.value_a - open_a), rest.value_a + open_a)

    def _mean(self, readings_a: list[float]) -> _Mean:
        """Leave out strays. Readings that mostly repeat may still differ by a step."""
        median_a = statistics.median(readings_a)
        noise_a = statistics.median(abs(each - median_a) for each in readings_a) / 0.6745
        near_a = 1.5 * self._amps.coarsest + 4 * noise_a
        kept_a = [each for each in readings_a if abs(each - median_a) <= near_a]
        mean_a, count = statistics.fmean(kept_a), len(kept_a)
        variance = sum((each - mean_a) ** 2 for each in kept_a) / max(count - 1, 1)
        frames = 1 + sum(one != other for one, other in pairwise(kept_a))
        return _Mean(mean_a, _SURE * math.sqrt(variance / count), frames)
