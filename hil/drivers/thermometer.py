"""Read a thermometer that prints one reading a line, and notice when it is lost."""

import math
import re
import warnings
from collections import deque
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from hil.drivers.instrument import Identified
from hil.drivers.meter import Meter
from hil.drivers.transport.failures import LinkError
from hil.errors import HilWarning, InputError

SILENCE_S = 5.0
"""The oldest reading that counts: a device that prints every 2 s may spoil one line."""
_START_S = 10.0
"""Opening the port restarts many boards, and two lines must then follow."""
_FRESH_S = 4.0
"""The wait for a line in mid-run, which must end before the guard takes hil for hung."""
_LINE_S = 0.1
"""Time enough for a line that is under way to arrive."""
_LONGEST_LINE = 200

_DISCONNECTED_C = -127.0
"""What the usual DS18B20 library gives for a sensor that does not answer."""
_POWER_ON_C, _APPROACH_C = 85.0, 5.0
"""A DS18B20 that has lost power reads 85 °C. A true 85 °C follows a reading within 5 °C of it."""
_POSSIBLE_C = (-70.0, 250.0)

_NUMBER = re.compile(
    r"(?<![\w.+-])(?P<value>[-+]?\d+(?:\.\d+)?)(?![\d.])"
    r"(?:\s*(?:[°º*]|deg(?:rees)?)?\s*(?P<unit>[CF])(?:elsius|ahrenheit)?\b|(?!\w|\s*%))",
    re.IGNORECASE,
)


class Reading(NamedTuple):
    """The temperature in one line."""

    celsius: float
    step_c: float
    """The value of its last digit."""
    shape: str
    """The line without its numbers, which tells readings from a greeting."""


def parse_line(line: str) -> Reading | None:
    """Find the one temperature in a line, such as `23.5`, `T=23,5` or `1200 ms: 74.3 F`.

    It is the only number marked as Celsius, or else the only one marked as Fahrenheit, or else the
    only one with decimals, or else the only number. Returns None if that leaves a choice.
    """
    if "." not in line and line.count(",") == 1:
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)
    numbers = list(_NUMBER.finditer(line.replace("\N{MINUS SIGN}", "-")))
    candidates = (
        [each for each in numbers if each["unit"] in ("C", "c")]
        or [each for each in numbers if each["unit"]]
        or [each for each in numbers if "." in each["value"]]
        or numbers
    )
    if len(candidates) != 1 or not line.strip().replace("\t", " ").isprintable():
        return None
    text, unit = candidates[0].group("value", "unit")
    celsius, step_c = float(text), 10.0 ** -len(text.partition(".")[2])
    if unit in ("F", "f"):
        celsius, step_c = round((celsius - 32) / 1.8, 4), step_c / 1.8
    return Reading(celsius, step_c, re.sub(r"[-+\d.\s]", "", line))


class StuckDetector:
    """Decides whether a repeated value is a fault. In a steady room it is none, for hours.

    It is one if the readings were noisy and have frozen, or if the load on the cell has changed
    enough to move any cell's temperature by several steps of the sensor. For that, the least
    warming is modelled as dT/dt = (WARMING_C·c² - T) / WARMING_S, with c the C-rate.
    """

    WARMING_C, WARMING_S = 0.3, 300.0
    """At 1C, a power cell in moving air. Most cells warm ten times as much."""
    STEPS = 4
    FINEST_STEP_C = 0.0625
    """That of a DS18B20. More digits than this need not be more resolution."""
    SHORTEST_S = 60.0
    """Heat takes about this long to reach a sensor on the can."""
    WINDOW, NOISY_REVERSALS = 30, 5
    """Noise is this many reversals of more than one step, in this many readings. A sensor on the
    edge between two values reverses by one step only, and may then settle on either."""

    def __init__(self) -> None:
        self._recent: deque[float] = deque(maxlen=self.WINDOW)
        self._step_c = math.inf
        self._changed_s = self._time_s = math.nan
        self._warming_c = self._warming_at_change_c = 0.0

    def is_stuck(self, time_s: float, reading: Reading, c_rate: float) -> bool:
        """Take a new reading, and judge it."""
        if self._recent:
            share = -math.expm1((self._time_s - time_s) / self.WARMING_S)
            self._warming_c += share * (self.WARMING_C * c_rate**2 - self._warming_c)
        self._time_s = time_s
        change_c = abs(reading.celsius - self._recent[-1]) if self._recent else math.inf
        if change_c:
            self._step_c = min(self._step_c, change_c)
            self._changed_s, self._warming_at_change_c = time_s, self._warming_c
        steady_s = time_s - self._changed_s
        if steady_s < SILENCE_S:  # the window keeps what preceded a standstill
            self._recent.append(reading.celsius)
        if steady_s < self.SHORTEST_S:
            return False
        seen_c = self._step_c if self._step_c <= 1 else 0.0  # no sensor has coarser steps
        step_c = max(seen_c, reading.step_c, self.FINEST_STEP_C)
        expected_c = abs(self._warming_c - self._warming_at_change_c)
        return expected_c > self.STEPS * step_c or self._was_noisy()

    def _was_noisy(self) -> bool:
        changes = [after - before for before, after in pairwise(self._recent) if after != before]
        reversals = sum(
            first * second < 0 and min(abs(first), abs(second)) > 1.5 * self._step_c
            for first, second in pairwise(changes)
        )
        return reversals >= self.NOISY_REVERSALS


class Thermometer(Meter):
    """Listens, and never sends. `c_rate` gives the present load on the cell."""

    def __init__(self, found: Identified, c_rate: Callable[[], float] = lambda: 0.0) -> None:
        super().__init__(found)
        self.problem: str | None = None
        """Why `read` gives NaN."""
        self._c_rate, self._detector = c_rate, StuckDetector()
        self._pending = b""
        self._shape: str | None = None
        self._last_shape: str | None = None
        self._celsius, self._read_s, self._polled_s = math.nan, -math.inf, -math.inf
        self._complaint = ""
        """What was wrong with the latest line, if it gave no temperature."""
        if not self._await_reading(_START_S):
            raise InputError(
                f"{self.label} at {self._link.endpoint.resource} gave no temperature in "
                f"{_START_S:g} s: {self._why_silent()}. It must print one temperature a line, at "
                f"least every 2 s, at the `baud` of the bench file (now {self._link.baud})."
            )

    def reconnect(self) -> None:
        with self._lock:
            self._link.listen()
            if not self._await_reading(_FRESH_S):
                raise LinkError(self.label, f"{self.label}: {self._why_silent()}.")

    def read(self) -> float:
        """Give the latest temperature in degrees Celsius, or NaN if the sensor is lost."""
        with self._lock:
            self._connect()
            if self._clock.now() - self._polled_s > SILENCE_S:
                self._await_reading(_FRESH_S)
            else:
                self._poll()
            if self._clock.now() - self._read_s <= SILENCE_S:
                self.problem = None
                return self._celsius
            if self.problem is None:
                self.problem = self._why_silent()
                warnings.warn(f"{self.label}: {self.problem}.", HilWarning, stacklevel=2)
            return math.nan

    def _why_silent(self) -> str:
        return self._complaint or "it prints nothing"

    def _await_reading(self, wait_s: float) -> bool:
        """Drop what has piled up, whose age is unknown, and wait for a new reading."""
        clock, start_s = self._clock, self._clock.now()
        while self._link.heard() and clock.now() < start_s + _LINE_S and not clock.virtual:
            pass
        clock.sleep(_LINE_S)
        # The end of a line could pass for a reading. A NUL spoils it.
        self._pending = b"\0" if self._link.heard()[-1:] not in b"\r\n" else b""
        while self._read_s < start_s + _LINE_S / 2 and clock.now() < start_s + wait_s:
            clock.sleep(_LINE_S)
            self._poll()
        return self._read_s > start_s

    def _poll(self) -> None:
        self._polled_s = self._clock.now()
        # Virtual time can outrun the bytes of a simulated device.
        overdue = self._clock.virtual and self._polled_s - self._read_s > SILENCE_S / 2
        data = self._link.heard(0.01 if overdue and not self.problem else 0.0)
        *lines, rest = re.split(rb"[\r\n]", self._pending + data)
        self._pending = rest if len(rest) < _LONGEST_LINE else b"\0"
        for line in filter(bytes.strip, lines):
            try:
                self._take(line.decode())
            except UnicodeDecodeError:
                self._take(line.decode("latin-1"))

    def _take(self, line: str) -> None:
        reading = parse_line(line) if len(line) < _LONGEST_LINE else None
        if reading and self._shape is None:  # two lines alike show which lines are readings
            self._shape = reading.shape if reading.shape == self._last_shape else None
            self._last_shape = reading.shape
        if reading is None or reading.shape != self._shape:
            self._complaint = f"it prints {line[:60]!r}, which is not clearly one temperature"
        elif complaint := self._fault(reading):
            self._complaint = complaint
        else:
            self._celsius, self._read_s, self._complaint = reading.celsius, self._polled_s, ""

    def _fault(self, reading: Reading) -> str | None:
        celsius = reading.celsius
        if celsius == _DISCONNECTED_C:
            return "it reads -127 °C, as a DS18B20 does whose data wire or pull-up is loose"
        if celsius == _POWER_ON_C and not abs(celsius - self._celsius) <= _APPROACH_C:
            return "it reads 85 °C, as a DS18B20 does whose power wire is loose"
        if not _POSSIBLE_C[0] < celsius < _POSSIBLE_C[1]:
            return f"it reads {celsius:g} °C, so its sensor is open or shorted"
        if self._detector.is_stuck(self._polled_s, reading, self._c_rate()):
            return f"it is stuck at {celsius:g} °C, or its sensor has come off the cell"
        return None
