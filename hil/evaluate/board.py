"""Compare a BMS's own readings with the bench's: gain, offset, delay, and jumps of its SOC."""

import math
from dataclasses import dataclass, field

import numpy as np

from hil.arrays import Floats, Mask
from hil.session.recording import Recording

NAME = "bms"
"""The live estimate under which a board's readings are stored."""

EXAMINED_ROWS = 1_000_000
"""At most this much of a session is held in memory to examine its board."""
LONGEST_DELAY_S = 30.0
FINEST_LAG_S = 0.2
"""No board reports faster than this, and it keeps the search to 150 lags."""
DELAY_ROWS = 20_000
"""The delay is fitted to at most this many rows, from just after the steps of current."""
STEP_SHARE = 0.05
"""A change of this share of the current's range is a step."""
CALM_S, CALM_SHARE = 3.0, 0.01
"""Boards filter their readings, so a row is calm if the current stays within this share of its
range for this long on either side."""
FEWEST_ROWS = 10
LEAST_SPREAD = {"current": 0.02, "voltage": 0.01, "temperature": 2.0}
"""To tell gain from offset, the bench's values must have this standard deviation: in C-rates, as
a share of the voltage, and in kelvin."""
OUTLIER_SIGMAS = 5.0
MOST_INDEPENDENT = 100
"""Rounding errors repeat at each level, so more readings than this add no precision."""
WRONG_SCALE = 0.2
"""A gain further than this from 1 is a wrong unit, shunt or signal, and no tolerance of a part."""
JUMP_SOC = 0.025
"""Most boards report whole percents, and one that is polled slowly may skip one."""
LISTED_JUMPS = 20
LEAST_GAUGE_SPAN = 0.2
"""With whole percents, this much SOC gives the gauge's capacity to about 1 %."""
_DECIMALS = {"A": 4, "V": 4, "°C": 1}
_UNITS = {"current": "A", "voltage": "V", "temperature": "°C"}
_COLUMNS = {"current": "current_a", "voltage": "voltage_v", "temperature": "temperature_c"}


@dataclass(frozen=True)
class Sensor:
    """The board's reading is `gain` × the bench's + `offset`. What is not shown is NaN."""

    quantity: str
    unit: str
    gain: float
    gain_sigma: float
    offset: float
    mean_error: float
    """The board's reading less the bench's, on average."""

    @property
    def fault(self) -> str:
        """Name a reversed sign or a wrong scale. Empty if there is neither."""
        faults, size = ["its sign is reversed"] * (self.gain < 0), abs(self.gain)
        if abs(size - 1) - 2 * self.gain_sigma > WRONG_SCALE:
            faults.append(f"its scale is wrong by a factor of {size:.3g}")
        return " and ".join(faults)

    def describe(self) -> str:
        """Give the result as a sentence."""
        error, offset = (
            f"{value:+z.{_DECIMALS.get(self.unit, 4)}f} {self.unit}"
            for value in (self.mean_error, self.offset)
        )
        mean = f"The board's {self.quantity} is {error} from the bench's"
        if self.quantity == "temperature" and not self.fault:  # a share of °C means nothing
            return f"{mean} on average."
        if math.isnan(self.gain):
            return f"{mean} on average. It varied too little to show a gain."
        error_pct = 100 * (self.gain - 1)
        finding = self.fault or (
            f"it reads {abs(error_pct):.2f} ± {200 * self.gain_sigma:.2f} % "
            f"{'high' if error_pct > 0 else 'low'}"
        )
        return (
            f"The board's {self.quantity} has a gain of {self.gain:.4f} and an offset of "
            f"{offset}: {finding}."
        )


@dataclass(frozen=True)
class Jump:
    """A change of the board's SOC that the charge moved does not explain."""

    time_s: float
    size_pct: float


@dataclass(frozen=True)
class Board:
    """What a recording shows of a BMS, apart from its SOC error."""

    sensors: list[Sensor] = field(default_factory=list)
    """Empty for a field log, whose readings are the board's own."""
    delay_s: float = math.nan
    """How late its current shows a step, with the polling included."""
    gauge_capacity_ah: float = math.nan
    """The charge, by its own current, that would move its SOC from 0 to 1."""
    jump_count: int = 0
    jumps: list[Jump] = field(default_factory=list)
    """The largest, in order of size."""
    is_field_log: bool = False
    gave_soc: bool = True

    def describe(self) -> list[str]:
        """Give each finding as a sentence."""
        lines = [sensor.describe() for sensor in self.sensors]
        if math.isfinite(self.delay_s):
            lines.append(f"Its readings come {self.delay_s:.1f} s after the bench's.")
        if math.isfinite(self.gauge_capacity_ah):
            lines.append(f"Its SOC moves as if the capacity were {self.gauge_capacity_ah:.3g} Ah.")
        if self.jumps:
            times = "once" if self.jump_count == 1 else f"{self.jump_count} times, at most"
            largest = f"{self.jumps[0].size_pct:+.0f} points at {self.jumps[0].time_s:.0f} s"
            lines.append(f"Its SOC jumped {times} by {largest}.")
        elif self.gave_soc:
            lines.append(f"Its SOC made no jump of over {100 * JUMP_SOC:g} points.")
        else:
            lines.append("The board gave no SOC.")
        if self.is_field_log:
            lines.append(
                "This log holds only the board's own readings, so its sensors cannot be checked, "
                "and any error of its current is in the reference too."
            )
        return lines


def examine(recording: Recording, capacity_ah: float) -> Board:
    """Compare the stored estimate `bms` with the recording's own columns."""
    missing = np.full(len(recording), np.nan)
    own = {
        name: recording.estimates[NAME].get(name, missing) for name in ("soc", *_COLUMNS.values())
    }
    both = np.isfinite(own["current_a"] + recording.current_a)
    is_field_log = recording.meta.get("origin") == "imported" or bool(
        both.any()
        and np.array_equal(own["current_a"][both], recording.current_a[both])
        and np.array_equal(own["voltage_v"][both], recording.voltage_v[both], equal_nan=True)
    )
    sensors, delay_s = [], math.nan
    if not is_field_log:
        delay = _Delay(recording, own["current_a"])
        scales = {"current": capacity_ah, "voltage": _mean(recording.voltage_v), "temperature": 1}
        for quantity, column in _COLUMNS.items():
            bench = delay.applied(getattr(recording, column))
            least = LEAST_SPREAD[quantity] * scales[quantity]
            if sensor := _compare(quantity, bench, own[column], delay.calm, least):
                sensors.append(sensor)
        delay_s = delay.delay_s
    gain = next((abs(s.gain) for s in sensors if s.quantity == "current"), math.nan)
    rows = np.flatnonzero(np.isfinite(own["soc"] + recording.charge_ah))
    soc, charge_ah = own["soc"][rows], recording.charge_ah[rows]
    unexplained = np.diff(soc - charge_ah / capacity_ah, prepend=np.nan)
    jumped = (np.abs(unexplained) > JUMP_SOC) & (np.abs(np.diff(soc, prepend=np.nan)) > JUMP_SOC)
    largest = sorted(np.flatnonzero(jumped), key=lambda k: -abs(unexplained[k]))[:LISTED_JUMPS]
    return Board(
        sensors,
        delay_s,
        _gauge_capacity_ah(soc, charge_ah, jumped) * (gain if gain > 0 else 1.0),
        int(jumped.sum()),
        [Jump(float(recording.time_s[rows[k]]), 100 * float(unexplained[k])) for k in largest],
        is_field_log,
        len(soc) > 0,
    )


def _mean(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else math.nan


class _Delay:
    """Fits the board's current as a blend of the bench's at the best lag and its two neighbours.

    The blend's centre of mass is the delay, which so resolves less than a sample period.
    """

    def __init__(self, recording: Recording, board_a: Floats) -> None:
        self._time_s = time_s = recording.time_s
        self._period_s, self._taps = FINEST_LAG_S, {0.0: 1.0}
        self.delay_s = math.nan
        bench_a = recording.current_a
        range_a = float(np.fmax.reduce(bench_a) - np.fmin.reduce(bench_a))
        steps = np.flatnonzero(np.abs(np.diff(bench_a)) > STEP_SHARE * range_a) + 1
        if len(steps := steps[steps < len(time_s) - 1]):
            self._period_s = max(float(np.median(time_s[steps + 1] - time_s[steps])), FINEST_LAG_S)
            since_s = time_s - time_s[steps][np.searchsorted(time_s[steps], time_s, "right") - 1]
            near = (since_s >= 0) & (since_s <= max(LONGEST_DELAY_S, 2 * self._period_s))
            rows = np.flatnonzero(near & np.isfinite(board_a))
            self._fit(bench_a, board_a, rows[:: len(rows) // DELAY_ROWS + 1])
        reach = max(math.ceil(CALM_S / self._period_s), 2)
        lags_s = np.nan_to_num(self.delay_s) + self._period_s * np.arange(-reach, reach + 1)
        now_a = self.applied(bench_a)
        self.calm: Mask = np.ones(len(time_s), np.bool_)
        for lag_s in lags_s:
            self.calm &= np.abs(self._lagged(bench_a, lag_s) - now_a) <= CALM_SHARE * range_a

    def _fit(self, bench_a: Floats, board_a: Floats, rows: np.ndarray) -> None:
        count = max(math.ceil(LONGEST_DELAY_S / self._period_s), 2)
        lags_s = self._period_s * np.arange(-1, count + 2)
        lagged = np.array([self._lagged(bench_a, lag_s, rows) for lag_s in lags_s])
        known = np.isfinite(lagged).all(axis=0)
        if known.sum() < FEWEST_ROWS or not np.ptp(board_a[rows][known]):
            return
        x = lagged[:, known] - lagged[:, known].mean(axis=1, keepdims=True)
        y = board_a[rows][known] - board_a[rows][known].mean()
        explained = (x @ y) ** 2 / np.maximum((x**2).sum(axis=1), np.finfo(float).tiny)
        best = 1 + int(np.argmax(explained[1:-1]))
        near = slice(best - 1, best + 2)
        weights = np.linalg.lstsq(x[near].T, y, rcond=None)[0] * np.sign(x[best] @ y)
        if (weights := np.maximum(weights, 0)).any():
            self._taps = dict(zip(lags_s[near], weights / weights.sum(), strict=True))
            self.delay_s = max(float(lags_s[near] @ weights / weights.sum()), 0.0)

    def _lagged(
        self, values: Floats, lag_s: float, rows: np.ndarray | slice = slice(None)
    ) -> Floats:
        """Look `lag_s` back. Half a period is added, so that jitter picks no wrong sample."""
        then_s = self._time_s[rows] - lag_s + self._period_s / 2
        if lag_s == 0:
            return values[rows]
        return values[np.maximum(np.searchsorted(self._time_s, then_s, "right") - 1, 0)]

    def applied(self, values: Floats) -> Floats:
        """Return a column of the bench as late as the board sees it."""
        return np.asarray(sum(w * self._lagged(values, lag_s) for lag_s, w in self._taps.items()))


def _compare(
    quantity: str, bench: Floats, board: Floats, calm: Mask, least_spread: float
) -> Sensor | None:
    """Fit a line by least squares, to the calmest rows that still cover a range."""
    known = np.isfinite(bench + board)
    if known.sum() < FEWEST_ROWS:
        return None
    mean_error, unit = _mean((board - bench)[known]), _UNITS[quantity]
    # Many boards report exactly 0 for any small current, which hides their offset.
    for rows in (known & calm & (board != 0), known & calm, known):
        x, y = bench[rows], board[rows]
        if len(x) < FEWEST_ROWS or x.std() < max(least_spread, bench[known].std() / 4):
            continue
        line = np.polyfit(x, y, 1)
        residual = y - np.polyval(line, x)
        sound = np.abs(residual) <= OUTLIER_SIGMAS * residual.std()
        if x[sound].std() >= least_spread:
            x, y = x[sound], y[sound]
            line = np.polyfit(x, y, 1)
        independent = min(len(np.unique(y)), MOST_INDEPENDENT)
        sigma = (y - np.polyval(line, x)).std() / (x.std() * math.sqrt(independent))
        return Sensor(quantity, unit, float(line[0]), float(sigma), float(line[1]), mean_error)
    return Sensor(quantity, unit, math.nan, math.nan, math.nan, mean_error)


def _gauge_capacity_ah(soc: Floats, charge_ah: Floats, jumped: Mask) -> float:
    """Fit charge against SOC over the widest stretch in which the gauge only counts."""
    edges = np.flatnonzero(jumped | (soc <= 0) | (soc >= 1))
    starts, stops = np.append(0, edges + 1), np.append(edges, len(soc))
    long = stops - starts >= FEWEST_ROWS
    stretches = [slice(*pair) for pair in zip(starts[long], stops[long], strict=True)]
    widest = max(stretches, key=lambda rows: np.ptp(soc[rows]), default=None)
    if widest is None or np.ptp(soc[widest]) < LEAST_GAUGE_SPAN:
        return math.nan
    return float(np.polyfit(soc[widest], charge_ah[widest], 1)[0])
