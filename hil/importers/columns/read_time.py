"""Read elapsed time, step time and the wall clock.

What a column holds outranks what it is called: `time/s` may hold dates, and `Timestamp` seconds.
"""

from collections import defaultdict

import numpy as np

from hil.files.units import unit_of
from hil.importers.arrays import SAMPLE, span
from hil.importers.channels import Channels
from hil.importers.columns.names import GUESSED, TIME_ROLES
from hil.importers.columns.parse_times import DAY_S, Times, as_date, read_times
from hil.importers.notes import listing, quoted
from hil.importers.repair.timeline import MIDDAY_S, MOST_SHARE, slack, tick

Found = tuple[int, Times]
"""A column's position, and its times."""
_REPEATED_SHARE = 0.02
"""A time may repeat on this share of the rows, where steps end."""


def read_clocks(channels: Channels) -> None:
    """Give the roles `time`, `clock` and `step_time`."""
    found = _by_content(channels)
    elapsed, hours, dates = found["elapsed"], found["time of day"], found["date and time"]
    fractions = channels.candidates("fraction")
    for (_, whole), (_, column) in zip(dates + hours + elapsed, fractions, strict=False):
        if tick(whole.values) >= 1 and (fraction := read_times(column, None)):
            whole.values = whole.values + fraction.values
    if not dates and (joined := _on_days(hours + elapsed, found["date"])):
        dates = [joined]
        elapsed = [entry for entry in elapsed if entry[0] != joined[0]]
    if "time" in channels.options.columns:
        stated = channels.roles["time"]
        elapsed = [entry for entry in elapsed + hours if entry[0] in stated]
        elapsed = [] if dates and dates[0][0] in stated else elapsed
    else:
        # A guessed name may be the time spent in some state, so the one that advances most is
        # taken, and only if it advances as often as the clock.
        named = [e for e in elapsed if channels.headings[e[0]].rank < GUESSED]
        guessed = sorted(elapsed[len(named) :], key=_advancing, reverse=True)
        least = _advancing(dates[0]) - _REPEATED_SHARE if dates else 0
        elapsed = named + [e for e in guessed if _advancing(e) >= least]
    for step_time in (found["step"] + [e for e in elapsed[1:] if _advancing(e) > 1 / 2])[:1]:
        _put(channels, "step_time", step_time)
    if dates:
        _put(channels, "clock", dates[0])
        if (swapped := dates[0][1].swapped) is not None:
            channels["swapped_clock"] = swapped
    elif hours and (elapsed or found["step"]):
        index, times = hours[0]
        days = np.cumsum(np.diff(times.values, prepend=times.values[0]) < -MIDDAY_S)
        _put(channels, "clock", (index, Times(times.values + days * DAY_S, "duration")))
        channels.dated = False
    if elapsed:
        _put(channels, "time", elapsed[0])
    elif found["step"] and "time" not in channels.options.columns and _steps_add_up(channels):
        _put(channels, "time", found["step"][0])
        if (np.diff(channels["time"]) < 0).any():  # whatever its name, it may never restart
            channels.time_form = "step time"
    elif other := [e for e in dates + hours + found["count"] if not _stands_still(e[1])]:
        _put(channels, "time", other[0])
    else:
        columns = (column for role in TIME_ROLES for _, column in channels.candidates(role))
        cells = (quoted(str(next(iter(column.drop_nulls()), ""))) for column in columns)
        raise channels.refusal(
            f"no time that advances could be read from cells such as {listing(cells)}. Give "
            "numbers, h:mm:ss or dates with a time, or choose a column with --column time=NUMBER."
        )


def _advancing(found: Found) -> float:
    """Give the share of the rows that are later than the one before."""
    return float((np.diff(found[1].values[:SAMPLE]) > 0).mean())


def _stands_still(times: Times) -> bool:
    return len(times.values) > 2 and not span(times.values)


def _by_content(channels: Channels) -> dict[str, list[Found]]:
    found: dict[str, list[Found]] = defaultdict(list)
    order, units = channels.options.dates, channels.options.units
    for role in TIME_ROLES:
        for index, column in channels.candidates(role):
            numbers = channels.cells.numbers.get(index)  # these can be kept without a copy
            times = read_times(column, order) if numbers is None else Times(numbers, "number")
            if times is None or not np.isfinite(times.values).any():
                continue
            if role != "step_time":
                unit = units.get(role) or channels.headings[index].unit
                times = as_date(times, role != "time", unit)
            found[_kind(role, times)].append((index, times))
    # Beside another column of time, one that starts in mid-day is the time of day.
    late = [e for e in found["elapsed"] if _within_a_day(e[1]) and e[1].values[0] > MIDDAY_S]
    others = [e for e in found["elapsed"] if e[0] not in dict(late)]
    rival = others and (others[0] is found["elapsed"][0] or others[0][1].form == "number")
    if rival and len(late) == 1:
        found["time of day"], found["elapsed"] = found["time of day"] + late, others
    return found


def _kind(role: str, times: Times) -> str:
    if times.form == "date":
        timed = (times.values[:SAMPLE] % DAY_S > 0).any()
        return "date and time" if timed or len(times.values) == 1 else "date"
    if role in ("time", "step_time"):
        return "" if _stands_still(times) else "elapsed" if role == "time" else "step"
    if _within_a_day(times):
        return "time of day"
    return "count" if role == "clock" else ""


def _within_a_day(times: Times) -> bool:
    return times.form == "duration" and bool(np.nanmax(times.values) < DAY_S)


def _on_days(hours: list[Found], days: list[Found]) -> Found | None:
    """Join a column of dates with the one that gives their time of day."""
    for _, day in days[:1]:
        for index, hour in hours:
            midnights = np.diff(day.values) > 0
            if _within_a_day(hour) and (np.diff(hour.values)[midnights] < 0).all():
                swapped = None if day.swapped is None else day.swapped + hour.values
                return index, Times(day.values + hour.values, "date", swapped=swapped)
    return None


def _steps_add_up(channels: Channels) -> bool:
    """Whether step time can stand for time, which it tells more finely than a wall clock."""
    if "clock" not in channels:
        return True
    if "step_time" not in channels.units:
        return False
    counted = np.diff(channels["step_time"]) * channels.units["step_time"].scale
    within = (counted >= 0) & ~channels.new_step()
    apart = abs(counted - np.diff(channels["clock"]))[within]
    return bool(within.any() and (apart <= slack(channels["clock"])).mean() > MOST_SHARE)


def _put(channels: Channels, role: str, found: Found) -> None:
    index, times = found
    channels.put(role, index, times.values, times.unit)
    if times.form != "number":
        channels.units[role] = unit_of("s")
    if role == "time":
        channels.time_form = times.form
