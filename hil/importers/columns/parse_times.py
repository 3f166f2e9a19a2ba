"""Parse a column of times: numbers, durations, times of day or dates."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from hil.arrays import Floats
from hil.files.units import WrittenUnit
from hil.importers.arrays import middle, span
from hil.importers.columns.names import DATA
from hil.importers.columns.numbers import spread, with_units

DAY_S = 86400.0
_EXCEL_ZERO_S = -25569 * DAY_S
_MATLAB_ZERO_S = -719529 * DAY_S
_EARLIEST_S, _LATEST_S = 9e8, 4e9
"""A count from an epoch is a date only if it falls between these, 1998 and 2096."""
_MOST_PATTERNS = 5
"""One column mixes few forms of date: midnight with no time, or seconds with no fraction."""
_FINE_STEP_D = 0.005
"""Numbers of a date's size with finer steps are days: as seconds, that would be 200 Hz."""
_PADDING = " \t'=\u00a0"
_CLOCK = r"(\d+):(\d{1,2}(?:[.,]\d+)?)(?::(\d{1,2}(?:[.,:]\d+)?))?"
_DURATION = rf"^(?:(\d+)(?:\s*d(?:ays?)?,?\s*|[.\- ]))?{_CLOCK}\s*([ap])?\.?m?\.?$"
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = re.compile(
    r"(?P<weekday>[a-z]{3,9},? )?"
    r"(?P<a>\d{1,4}|[^\W\d]{3,9})(?P<s1>[-/.年]| |\. )(?P<b>\d{1,2}|[^\W\d]{3,9})"
    r"(?P<s2>[-/.月]|,? |\. )(?P<c>\d{1,4})(?P<day>日?)"
    r"(?:(?P<join>t|_|,? +)(?P<time>\d{1,2}[:.-].*))?",
    re.I,
)


@dataclass
class Times:
    """A column of times. NaN where a cell holds none."""

    values: Floats
    form: str
    """`number`; or `duration` or `date`, which are in seconds."""
    unit: WrittenUnit | None = None
    swapped: Floats | None = None
    """The dates if day and month are the other way round, where that is possible too."""


def read_times(column: pl.Series, order: str | None) -> Times | None:
    """Understand a column of times. `order` says whether the day or the month comes first."""
    if column.dtype.is_numeric():
        return Times(column.cast(pl.Float64).to_numpy(), "number")
    if column.dtype in (pl.Time, pl.Duration):
        return Times(_seconds(column.cast(pl.Duration("us"))), "duration")
    if column.dtype.is_temporal():
        return _dates_or_excel_durations(_seconds(column.cast(pl.Datetime("us"))))
    if column.dtype.is_nested() or column.dtype in (pl.Binary, pl.Object):
        return None
    text = column.cast(pl.String)
    sample = spread(text)
    if len(text) < 10_000 or (sample != sample.str.strip_chars(_PADDING)).any():
        text, sample = text.str.strip_chars(_PADDING), sample.str.strip_chars(_PADDING)
    sample = sample.filter(sample.str.contains(r"\d"))
    if not len(sample):
        return None
    for pattern, replacement in DATA["time_rewrites"].items():
        if sample.str.contains(pattern).all():
            text, sample = (cells.str.replace(pattern, replacement) for cells in (text, sample))
    if sample.str.to_lowercase().str.contains(_DURATION).sum() > len(sample) / 2:
        return Times(_durations(text), "duration")
    if sum(bool(_DATE.fullmatch(cell)) for cell in sample) > len(sample) / 2:
        return _dates(text, sample, order)
    numbers, unit = with_units(text, "time")
    return Times(numbers.to_numpy(), "number", unit) if numbers.count() else None


def is_date_and_time(cell: str) -> bool:
    """Whether a cell holds a date with its time."""
    match = _DATE.fullmatch(cell.strip())
    return bool(match and ":" in (match["time"] or ""))


def as_date(times: Times, named_clock: bool, unit: WrittenUnit | None) -> Times:
    """Turn numbers that count from a well-known epoch into dates, and leave other times alone."""
    if times.form != "number":
        return times
    level, first = middle(times.values), times.values[np.isfinite(times.values).argmax()]
    if 2e13 < level < 2.1e13:  # 20240304234500
        digits = pl.Series(times.values).cast(pl.Int64, strict=False).cast(pl.String)
        return read_times(digits, None) or times
    for scale in (unit.scale,) if unit and not named_clock else (1.0, 1e-3, 1e-6, 1e-7, 1e-9):
        if _EARLIEST_S < level * scale < _LATEST_S and (named_clock or first * scale > _EARLIEST_S):
            return Times(times.values * scale, "date")
    # Days with a fraction, at steps too fine to be anything but days.
    steps = np.diff(times.values[:2000])
    fine = middle(steps[steps > 0]) < (0.5 if named_clock else _FINE_STEP_D)
    in_days = unit is None or unit.symbol == "d"
    for zero_s in (_EXCEL_ZERO_S, _MATLAB_ZERO_S):
        if fine and in_days and _EARLIEST_S < first * DAY_S + zero_s < _LATEST_S:
            return Times(np.round(times.values * DAY_S + zero_s, 3), "date")
    return times


def _seconds(dates: pl.Series) -> Floats:
    seconds = np.concatenate(dates.to_physical().get_chunks(), dtype=float)
    seconds /= 1e6
    return seconds


def _dates_or_excel_durations(seconds: Floats) -> Times:
    """Tell dates from durations, which Excel stores as moments just after its day zero."""
    if (seconds < _EXCEL_ZERO_S + 3000 * DAY_S).any():
        return Times(np.round(seconds - _EXCEL_ZERO_S - DAY_S, 3), "duration")
    return Times(seconds, "date")


def _durations(text: pl.Series) -> Floats:
    parts = text.str.to_lowercase().str.extract_groups(_DURATION).struct.unnest().get_columns()
    days, first, second, third = (
        part.str.replace("[,:]", ".").cast(pl.Float64, strict=False).to_numpy()
        for part in parts[:4]
    )
    if parts[4].count():
        first = first % 12 + 12 * (parts[4] == "p").fill_null(False).to_numpy()
    elif not parts[3].count() and ((second % 1 > 0).any() or (first > 23).any()):
        return np.asarray(first * 60 + second)  # no time of day, so minutes and seconds
    elif parts[3].count():  # some clocks leave out the hours until there is one
        short = np.isnan(third)
        first, second, third = np.where(short, [0 * first, first, second], [first, second, third])
    hours = np.nan_to_num(days) * 24 + first
    return np.asarray(hours * 3600 + second * 60 + np.nan_to_num(third))


def _dates(text: pl.Series, sample: pl.Series, order: str | None) -> Times | None:
    if sample.str.contains(r"[^\W\d]{3}").any():
        text, sample = _named_months(text), _named_months(sample)
    examples = [match for cell in sample if (match := _DATE.fullmatch(cell))]
    if not examples:
        return None
    orders = _orders(examples[0], order)
    if len(orders) == 2:
        firsts, seconds = ({int(m[g]) for m in examples if m[g].isdigit()} for g in "ab")
        if max(firsts) > 12 or max(seconds) > 12:
            orders = orders[:1] if max(seconds) > 12 else orders[1:]
    readings = [_parse_dates(text, fields) for fields in orders]
    readings.sort(key=lambda values: np.isnan(values).sum())
    if order is None and all(len(examples[0][field]) <= 2 for field in "abc"):
        year_first = _parse_dates(text, ("%y", "%m", "%d"))
        if np.isnan(year_first).sum() <= np.isnan(readings[0]).sum() and all(
            span(year_first) < span(other) - DAY_S for other in readings if span(other) >= 0
        ):
            readings = [year_first]
    if np.isnan(readings[0]).all():
        return None
    if len(readings) == 2 and np.isnan(readings[0]).sum() == np.isnan(readings[1]).sum():
        return Times(readings[0], "date", swapped=readings[1])
    return _dates_or_excel_durations(readings[0])


def _named_months(text: pl.Series) -> pl.Series:
    """Shorten month names to three English letters, and drop weekdays and names of zones."""
    text = text.str.to_lowercase().str.replace(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,? ", "")
    for name, month in DATA["months"].items():
        text = text.str.replace(name, month, literal=True)
    text = text.str.replace(rf"({_MONTHS})[a-z]*\.?", "${1}")
    return text.str.replace(r"\s*(utc|gmt|[a-z]{1,3}t)$", "").str.to_uppercase()


def _orders(match: re.Match[str], order: str | None) -> list[tuple[str, str, str]]:
    """Give the ways to read a date's three fields; month first, then day first, if both may be."""
    year = "%Y" if len(match["c"]) == 4 else "%y"
    if len(match["a"]) == 4 and match["a"].isdigit():
        return [("%Y", "%m" if match["b"].isdigit() else "%b", "%d")]
    if not match["a"].isdigit():
        return [("%b", "%d", year)]
    if not match["b"].isdigit():
        return [("%d", "%b", year)]
    both = [("%m", "%d", year), ("%d", "%m", year)]
    if order == "day-first" or (order is None and match["s1"].startswith(".")):
        return both[1:]
    return both[:1] if order else both


def _parse_dates(text: pl.Series, fields: tuple[str, str, str], attempt: int = 0) -> Floats:
    """Parse by the first date's pattern. Then tidy the cells that are left, and try those again."""
    seconds = None
    if match := next(filter(None, map(_DATE.fullmatch, text.head(2000).fill_null(""))), None):
        pattern = _pattern(match, fields, exact=not attempt)
        dates = pl.first().str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
        with suppress(pl.exceptions.PolarsError):  # the streaming engine uses every core
            frame = text.to_frame().lazy().select(dates).collect(engine="streaming")
            seconds = _seconds(frame.to_series())
    seconds = np.full(len(text), np.nan) if seconds is None else seconds
    if (left := np.isnan(seconds)).any() and attempt < _MOST_PATTERNS:
        cells = text.filter(left).str.replace(r"(:\d\d:\d\d)[,:](\d+)", "${1}.${2}")
        cells = cells.str.replace_all(r"\s+", " ").str.strip_chars(_PADDING)
        seconds[left] = _parse_dates(cells, fields, attempt + 1)
    return seconds


def _pattern(match: re.Match[str], fields: tuple[str, str, str], exact: bool) -> str:
    """Make a `strptime` pattern. One that is `exact` about decimals reads six times as fast."""
    pattern = f"{fields[0]}{match['s1']}{fields[1]}{match['s2']}{fields[2]}{match['day']}"
    time = re.fullmatch(
        r"\d+([:.-])\d+([:.-]\d+)?([.,:]\d+)?( ?)([ap]m)?(z|[-+]\d\d:?\d*)?",
        match["time"] or "",
        re.I,
    )
    if time is None:
        return pattern
    mark, seconds, decimals, blank, half, zone = time.groups("")
    fraction = {0: "", 4: ".%3f", 7: ".%6f"}.get(len(decimals), "%.f") if exact else "%.f"
    pattern += f"{match['join']}{'%I' if half else '%H'}{mark}%M"
    pattern += f"{mark}%S{fraction}" if seconds else ""
    return pattern + blank + ("%p" if half else "") + ("%#z" if zone else "")
