"""Make time run forward, in seconds, and true to the wall clock."""

import numpy as np

from hil.arrays import Floats, Integers, Mask
from hil.importers.arrays import SAMPLE, change, middle, where
from hil.importers.channels import Channels
from hil.importers.columns.parse_times import DAY_S
from hil.text import duration

MIDDAY_S = 600
"""A column of h:mm:ss that starts later than this is the time of day, and not time elapsed."""
LATE_STEPS = 3
"""A row that comes within so many usual intervals of the one before is merely late."""
FIRST_STEPS = 100
"""A clock that starts again within so many usual intervals of zero started at zero."""
MOST_SHARE = 0.9
"""What holds on this share of the rows is the file's rule, and the rest are glitches."""
_STRAY_ROWS = 3
"""Up to so many rows in a run may have a wrong stamp. More are a clock that was set."""
_NUDGE_S = 1e-6
"""Rows with the same stamp are moved this far apart, which is too short to move any charge."""
_PAUSE_S = 180
"""Stamps that are written late, and corrections of the PC's clock, stay below this."""
_READINGS = {"current", "voltage", "charge", "charged", "discharged", "step"}


def typical(time: Floats) -> float:
    """Give the usual time from one sample to the next. 1 if time never advances."""
    steps = np.diff(time)
    return middle(steps[steps > 0]) if (steps > 0).any() else 1.0


def put_in_order(channels: Channels) -> None:
    """Sort or drop rows that are out of place. Where time still steps back, its clock restarted."""
    time = channels["time"]
    back = np.flatnonzero(time[1:] < time[:-1])
    if not len(back) or channels.time_form == "step time":
        return None
    if len(back) >= 2 and len(back) > MOST_SHARE * np.count_nonzero(np.diff(time)):
        channels.take(np.arange(len(time))[::-1])
        channels.repaired("Reversed the rows, which had the newest first.")
        return put_in_order(channels)
    if _restarts_at_steps(channels, back):
        channels.time_form = "step time"
        return None
    if len(back) > max(len(time) / 4, 4):  # a shuffle steps back on half of the rows
        return _sort_shuffled(channels, back)
    stray, repeated = _misplaced(channels, back)
    if _sort_blocks(channels, ~(stray | repeated)):
        return put_in_order(channels)
    channels.drop(repeated, "they repeat earlier rows")
    channels.drop(stray[~repeated], "time is out of order")
    return None


def _restarts_at_steps(channels: Channels, back: Integers) -> bool:
    """Whether time falls at most steps and stays low, so that it is each step's own."""
    time, new_step = channels["time"], channels.new_step()
    low = time[np.minimum(back + 2, len(time) - 1)] < time[back]
    common = len(back) > new_step.sum() / 2 and new_step[back].mean() > MOST_SHARE
    return bool(channels.time_form != "date" and common and low.mean() > 0.3)


def _sort_shuffled(channels: Channels, back: Integers) -> None:
    time = channels["time"]
    if len(np.unique(time)) < MOST_SHARE * len(time):
        raise channels.refusal(
            f"{channels.names['time']} steps back {len(back)} times, first on "
            f"{channels.rows(back[:1] + 1)}. If it is not the test's time, choose that column "
            "with --column time=NUMBER."
        )
    channels.take(np.argsort(time, kind="stable"))
    channels.repaired(f"Sorted the rows by time, which stepped back {len(back)} times.")


def _misplaced(channels: Channels, back: Integers) -> tuple[Mask, Mask]:
    """Mark the rows whose own stamp is wrong, and those that were written twice."""
    time = channels["time"]
    stray, repeated = np.zeros(len(time), bool), np.zeros(len(time), bool)
    start = 0  # of the stretch that has not restarted
    for last in back.tolist():
        row = last + 1
        if stray[row] or repeated[row]:
            continue
        if count := shared_rows(channels, start, row, channels, row):
            repeated[row : row + count] = True
            continue
        ahead = time[row : row + _STRAY_ROWS + 1]
        behind = int(np.argmax(np.append(ahead >= time[last], True)))
        before = time[max(row - _STRAY_ROWS - 1, start) : row][::-1]
        early = int(np.argmax(np.append(before <= time[row], True)))
        leapt = early < len(before) and before[early] < time[row]
        if len(ahead) == 1 and leapt:  # the last row, or those just before it?
            leapt = time[last] - time[row] > LATE_STEPS * (time[row] - before[early])
        if behind < len(ahead) or (len(ahead) == 1 and not leapt):
            stray[row : row + behind] = True
        elif leapt or row == 1:
            stray[row - early : row] = True
        else:
            start = row
    return stray, repeated


def shared_rows(earlier: Channels, start: int, stop: int, later: Channels, row: int) -> int:
    """Count the rows of `later`, from `row` on, that copy the end of the rows `start` to `stop`."""
    first = start + int(np.searchsorted(earlier["time"][start:stop], later["time"][row]))
    count = min(stop - first, later.size - row)
    return count * all(
        np.array_equal(earlier[role][first:][:count], later[role][row:][:count], True)
        for role in ("time", "voltage", "current", "clock")
        if role in earlier and role in later
    )


def _sort_blocks(channels: Channels, sound: Mask) -> bool:
    """Sort whole blocks that were pasted in the wrong order, if they then fit end to end."""
    rows = np.flatnonzero(sound)
    time = channels["time"][rows]
    blocks = np.append(0, np.cumsum(time[1:] < time[:-1]))
    if not blocks[-1]:
        return False
    order = np.argsort(time, kind="stable")
    seams = np.flatnonzero(np.diff(blocks[order]))
    widths = np.diff(time[order])[seams]
    widest = np.inf if channels.time_form == "date" else LATE_STEPS * typical(time)
    if len(seams) > 2 * blocks[-1] or not ((widths > 0) & (widths <= widest)).all():
        return False
    if channels.time_form == "date" and (abs(np.diff(time) + 3600) < 600).any():
        return False  # summer time ended
    moved = channels.rows(rows[1:][np.diff(blocks) > 0])
    channels.repaired(f"Put blocks of rows in order: time stepped back on {moved}.")
    channels.take(rows[order])
    return True


def bridge_restarts(channels: Channels) -> Integers:
    """Continue time, which is in seconds, where it restarts. Gives the intervals that are gaps."""
    time = channels["time"]
    by_step, fell = channels.time_form == "step time", time[1:] < time[:-1]
    back = np.flatnonzero(fell | channels.new_step() if by_step else fell)
    if not len(back):
        return back
    dt = np.diff(time)
    usual, after = typical(time), time[back + 1]
    widths = np.where(by_step | ((after > 0) & (after < FIRST_STEPS * usual)), after, usual)
    gap = np.full(len(back), not by_step)
    wraps = {
        "duration": {DAY_S: "midnight", DAY_S / 2: "a 12-hour clock", 3600.0: "the hour"},
        "number": dict.fromkeys((2**32 / 1e3, 2**32 / 1e6), "the end of a 32-bit timer"),
        "date": {3600.0: "the end of summer time", DAY_S / 2: "a 12-hour clock"},
    }
    for period, name in wraps.get(channels.time_form, {}).items():
        wrapped = gap & (dt[back] + period >= 0) & (dt[back] + period <= LATE_STEPS * usual + 1)
        if period == DAY_S and time[0] > MIDDAY_S and "clock" not in channels:
            wrapped = gap & (time[back] < DAY_S)
        if wrapped.any():
            rows = channels.rows(back[wrapped] + 1)
            channels.repaired(f"Carried time on past {name}, on {rows}.")
            widths[wrapped], gap[wrapped] = dt[back][wrapped] + period, False
    if "clock" in channels and channels.time_form != "date":
        passed = np.diff(channels["clock"])[back]
        longer = np.where(gap, passed >= 0, passed > widths + slack(channels["clock"]))
        widths = np.where(longer, passed, widths)
    if by_step:
        channels.note("Time restarts at each step, so the steps were added up.")
    elif gap.any():
        rows = channels.rows(back[gap] + 1)
        channels.repaired(f"Carried time on where it starts again, on {rows}.")
    shifts = np.zeros(len(time))
    shifts[back + 1] = widths - dt[back]
    channels["time"] = np.maximum.accumulate(time + np.cumsum(shifts))
    return np.asarray(back[gap])


def pauses(channels: Channels) -> dict[int, str]:
    """Give the intervals in which the wall clock ran on while the test's time stood still."""
    if "clock" not in channels or channels.time_form == "date":
        return {}
    clock, time = channels["clock"], channels["time"]
    # A coarse clock stands still, and then leaps by its own resolution.
    ticks = np.diff(clock[:SAMPLE])
    least_s = _PAUSE_S + np.min(ticks, where=ticks > 0, initial=DAY_S)
    at = where(len(time), lambda a, b: abs(clock[b] - clock[a] - time[b] + time[a]) > least_s)
    lost = change(clock, at) - change(time, at)
    # Summer time begins, or one stamp is wrong and its neighbour makes up for it.
    real = (lost > 0) & (abs(lost - 3600) > slack(clock))
    real &= ~np.isin(at + 1, at[lost < 0]) & ~np.isin(at - 1, at[lost < 0])
    at, lost = at[real], lost[real]
    if len(at):
        channels.note(
            f"The tester paused before {channels.rows(at + 1)}, for {duration(lost.sum())} in "
            "all. Its time leaves that out, and so does the session's."
        )
    return {int(r): f"The tester paused for {duration(s)}." for r, s in zip(at, lost, strict=True)}


def tick(clock: Floats) -> float:
    """Give how finely a wall clock is written."""
    some = clock[:5000][np.isfinite(clock[:5000])]
    return next((step for step in (60.0, 1.0) if not (some % step).any()), 0.001)


def slack(clock: Floats) -> float:
    """Give how far an interval by a wall clock may be off: a tick at each end, and a late stamp."""
    return 2 * tick(clock) + 1


def separate_repeats(channels: Channels) -> None:
    """Give every row a time of its own. Only rows that add nothing are left out."""
    same = channels["time"][1:] == channels["time"][:-1]
    if not same.any():
        return
    usual = typical(channels["time"])
    # Two rows for each stamp may also be the end of one step and the start of the next.
    ticks = channels.time_form != "number" and usual == tick(channels["time"])
    # A clock that is half as fine as the rows repeats on half of them; steps' ends on far fewer.
    unpaired = same[::2].any() and same[1::2].any()
    coarse = len(same) >= 8 and same.mean() > 0.4 and (ticks or unpaired)
    if not coarse:
        at = np.flatnonzero(same)
        for role in _READINGS & channels.keys():
            same[at] &= np.isclose(channels[role][at], channels[role][at + 1], 0, 0, True)
        channels.drop(np.append(same, False), "the next row has the same time and readings")
    time = channels["time"]
    first = np.flatnonzero(np.append(True, time[1:] != time[:-1]))
    counts = np.diff(first, append=len(time))
    if counts.max() == 1:
        return
    room = np.append(np.diff(time[first]), np.inf)
    spacing = np.minimum(room, usual if coarse else _NUDGE_S * counts) / counts
    place = np.arange(len(time)) - np.repeat(first, counts)
    channels["time"] = time + place * np.repeat(spacing, counts)
    how = "Spread rows evenly over their stamp" if coarse else "Moved time on by a microsecond"
    channels.repaired(f"{how} where it repeats, on {channels.rows(place > 0)}.")
