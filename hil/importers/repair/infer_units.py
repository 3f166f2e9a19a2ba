"""Check the stated units against each other, and infer those that are not stated."""

from collections.abc import Sequence

import numpy as np

from hil.files.units import WrittenUnit, unit_near, unit_of
from hil.importers.arrays import SAMPLE, middle, span
from hil.importers.channels import Channels
from hil.importers.columns.parse_times import DAY_S
from hil.importers.options import unit_flags
from hil.importers.repair.counter import TOLERANCE, Counter
from hil.importers.repair.timeline import tick, typical

_MOST_VOLTS = 1500
"""The top of the low-voltage range, within which packs are built."""
_MILLI_ABOVE, _LEAST_VOLTS = 1000, 0.006
"""A bare voltage above the first is a cell's in mV. Below the second, volts were labelled mV."""
_LONGEST_HOLE_S = 7 * DAY_S
"""Tests seldom stop for longer, and swapping day and month leaves a hole of about a month."""
_FASTEST_S, _SLOWEST_S = 0.0009, 90
"""Loggers that state no unit take their rows between 1 ms and about a minute apart."""
_CLOCK_TOLERANCE = 1.3
"""The factor within which two clocks agree. Units of time lie at least 24 times apart."""
_MOST_AMPERES, _MOST_AH, _LEAST_OHMS = 150, 400, 3e-4
"""A file with no units that goes past these is likelier to hold milliamperes than a huge cell."""
_QUICKEST_S, _FLAT_SWING = 200, 0.18
"""No cell runs flat, which takes its voltage down smoothly by this share, within this time."""
_ROUND_STEPS_S = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)
"""The intervals below a second that people choose."""


def convert(channels: Channels, role: str, unit: WrittenUnit) -> None:
    """Bring a channel from `unit` to s, A, V or Ah."""
    if unit.scale != 1:
        # Dividing by 1000 is exact where multiplying by 0.001 is not.
        values, whole = channels[role], round(1 / unit.scale)
        channels[role] = values / whole if unit.scale < 1 else values * unit.scale
    channels.units[role] = unit


def settle_dates(parts: Sequence[Channels]) -> None:
    """Choose between day first and month first, by which makes time run on."""
    for channels in parts:
        if "swapped_clock" in channels:
            _settle_own_dates(channels)
    undecided = [channels for channels in parts if "swapped_clock" in channels]
    spreads = [
        np.ptp([middle(c[role if role in c else "clock"]) for c in parts if "clock" in c] or [0])
        for role in ("clock", "swapped_clock")
    ]
    for channels in undecided:
        if abs(spreads[0] - spreads[1]) > DAY_S / 2:
            _choose_dates(channels, day_first=bool(spreads[1] < spreads[0]))


def _settle_own_dates(channels: Channels) -> None:
    known = np.isfinite(channels["clock"] + channels["swapped_clock"])
    steps = [np.diff(channels[role][known]) for role in ("clock", "swapped_clock")]
    if np.allclose(steps[0], steps[1], rtol=0, atol=0.01):
        return  # all on one day
    jumps = [abs(step).max() for step in steps]
    if min(jumps) > _LONGEST_HOLE_S and channels.time_form == "date":
        raise channels.refusal(
            f"the dates in {channels.names['clock']} could have the day or the month first. "
            "Say which with --dates day-first or --dates month-first.",
            dates="day-first" if jumps[1] < jumps[0] else "month-first",
        )
    _choose_dates(channels, day_first=bool(jumps[1] < jumps[0]))


def _choose_dates(channels: Channels, day_first: bool) -> None:
    if day_first:
        channels["clock"] = channels["swapped_clock"]
        if channels.time_form == "date":
            channels["time"] = channels["clock"]
    channels.forget("swapped_clock")
    first = "day" if day_first else "month"
    channels.note(f"Dates have the {first} first, as that keeps them closer.")


def scale_time(channels: Channels) -> None:
    """Bring time to seconds, if its unit is stated or the wall clock shows it."""
    stated, name = channels.units.get("time"), channels.names["time"]
    rate = _clock_rate(channels)
    shown = None if rate is None else unit_near("time", rate, _CLOCK_TOLERANCE)
    sixtieths = rate and unit_near("time", rate * 60, _CLOCK_TOLERANCE) == stated
    if sixtieths and channels.time_form == "duration":
        channels["time"], shown = channels["time"] / 60, stated
        channels.note(f"By the wall clock, {name} holds minutes and seconds.")
    if "time" in channels.options.units and channels.time_form == "number":
        if shown and shown != stated:
            channels.warn(f"By the wall clock, {name} is in {shown.symbol}.")
    elif shown and shown != stated:
        if stated:
            channels.warn(
                f"{name} is labelled {stated.symbol}, but the wall clock shows that it holds "
                f"{shown.symbol}. Rescaled it; --unit time={stated.symbol} keeps the label."
            )
        else:
            channels.note(f"By the wall clock, {name} is in {shown.symbol}.")
        stated = shown
    elif rate is not None and not shown:
        if stated is None:
            channels["time"], channels.time_form = channels["clock"], "date"
            channels.names["time"], stated = channels.names["clock"], unit_of("s")
            channels.drop(np.isnan(channels["time"]), "no time")
        else:
            channels.warn(
                f"The wall clock runs {rate / stated.scale:.3g} times as fast as {name}, "
                "and was not used."
            )
            channels.forget("clock", "swapped_clock")
    if stated:
        convert(channels, "time", stated)


def _clock_rate(channels: Channels) -> float | None:
    """Measure the wall clock's seconds for each unit of elapsed time, by a median of pieces."""
    if "clock" not in channels or channels.time_form == "date":
        return None
    known = np.flatnonzero(np.isfinite(channels["clock"][:SAMPLE]))
    clock, time = channels["clock"][known], channels["time"][known]
    forward = np.diff(time) >= 0
    passed = np.cumsum(np.append(0, np.diff(clock) * forward))
    elapsed = np.cumsum(np.append(0, np.diff(time) * forward))
    ticks = np.flatnonzero(np.diff(passed) > 0) + 1
    if len(ticks) < 2 or passed[-1] < 2 * tick(clock):
        return None
    # A piece of ten ticks is exact to a tenth, and the median of many is proof against pauses.
    pieces = int(np.clip(min(len(ticks) - 1, passed[-1] / tick(clock) / 10), 1, 15))
    knots = ticks[np.linspace(0, len(ticks) - 1, pieces + 1).astype(int)]
    rates = np.diff(passed[knots]) / np.diff(elapsed[knots])
    rates = rates[np.isfinite(rates) & (rates > 0)]
    return float(np.sort(rates)[(len(rates) - 1) // 2]) if len(rates) else None


def scale_voltage(channels: Channels) -> None:
    """Bring voltage to volts. Its size tells volts from millivolts."""
    voltage, name = channels["voltage"], channels.names["voltage"]
    level = abs(middle(voltage))
    unit = channels.units.get("voltage") or unit_of("mV" if level > _MILLI_ABOVE else "V")
    volts = level * unit.scale
    absurd = volts > _MOST_VOLTS or (unit.symbol != "V" and 0 < volts < _LEAST_VOLTS)
    if absurd and "voltage" not in channels.options.units:
        raise channels.refusal(
            f"{name} is about {level:g} {unit.symbol}, which no cell or pack is. "
            f"State its unit with {unit_flags('voltage')}.",
            units={"voltage": "V" if level < _MOST_VOLTS else "mV" if level < 1e6 else "uV"},
        )
    convert(channels, "voltage", unit)


def scale_step_time(channels: Channels) -> None:
    """Bring step time to seconds, by its pace beside time, which is in seconds."""
    if "step_time" not in channels:
        return
    passed, counted = np.diff(channels["time"][:SAMPLE]), np.diff(channels["step_time"][:SAMPLE])
    both = (passed > 0) & (counted > 0)
    if unit := unit_near("time", middle(passed[both] / counted[both]), _CLOCK_TOLERANCE):
        convert(channels, "step_time", unit)
    else:
        del channels["step_time"]


def settle_by_counter(channels: Channels, counter: Counter) -> bool:
    """Find the one unit that is unknown among time, current and counter, or check all three.

    Current is still in the file's unit. True if time was rescaled.
    """
    units, stated = channels.units, channels.options.units
    role = counter.roles[0]
    if counter.ratio is None:
        return False
    if role not in units:
        # An unlabelled counter in amperes' own hours, or thousandths of them, vouches for time.
        if "time" not in units and 1 / TOLERANCE < counter.ratio < TOLERANCE:
            units["time"] = unit_of("s")
        return False
    scale = counter.ratio * units[role].scale
    if "current" not in units and (found := unit_near("current", scale, TOLERANCE)):
        if "time" in units or found.symbol == "A":
            units["current"] = found
            units.setdefault("time", unit_of("s"))
    elif "time" not in units:
        amperes = units["current"].scale if "current" in units else 1.0
        if found := unit_near("time", scale / amperes, TOLERANCE):
            units.setdefault("current", unit_of("A"))
            convert(channels, "time", found)
            return found.scale != 1
    elif "current" in units and not {"time", "current", role} & stated.keys():
        _check_agreement(channels, counter, scale / units["current"].scale)
    return False


def _check_agreement(channels: Channels, counter: Counter, factor: float) -> None:
    """Refuse stated units of which one is surely wrong, as nothing tells which."""
    units, role = channels.units, counter.roles[0]
    found = [
        (name, unit.symbol)
        for name, by in (("time", factor), ("current", factor), (role, 1 / factor))
        if (unit := unit_near(units[name].quantity, units[name].scale * by, TOLERANCE))
        and not (name == "time" and "clock" in channels)
    ]
    if found and not 0.1 < factor < 10:  # a smaller factor is a fault of the counter
        raise channels.refusal(
            f"{channels.names[role]} counts {factor:.3g} times the charge that "
            f"{channels.names['current']} and {channels.names['time']} give, so a unit is "
            f"mislabelled. Say which with --unit {' or --unit '.join(map('='.join, found))}."
        )


def assume_units(channels: Channels) -> None:
    """Settle the units of time and current that are still unknown, or refuse."""
    unknown = [role for role in ("time", "current") if role not in channels.units]
    doubts = {}
    if "time" in unknown and (doubt := _doubt_seconds(channels)):
        doubts["time"] = doubt
    if "current" in unknown and (doubt := _doubt_amperes(channels, timed=not doubts)):
        doubts["current"] = doubt
    if doubts:
        said = "; ".join(f"{channels.names[role]} {why}" for role, (why, _) in doubts.items())
        raise channels.refusal(
            f"nothing states or shows the unit of {' or '.join(doubts)}, and {said}.",
            units={role: symbol for role, (_, symbol) in doubts.items()},
        )
    for role in unknown:
        channels.units[role] = unit_of({"time": "s", "current": "A"}[role])
    if taken := [role for role in unknown if np.nan_to_num(channels[role]).any()]:
        said = " and ".join(f"{channels.names[r]} as {channels.units[r].symbol}" for r in taken)
        channels.warn(f"Took {said}, which nothing in the file confirms. --unit states a unit.")


def _moved_ah(channels: Channels) -> float:
    """Give how far the charge ranges, taking the current as amperes if its unit is not known."""
    moved = np.nan_to_num(channels["current"][:-1]) * np.diff(channels["time"])
    amperes = channels.units.get("current", unit_of("A")).scale
    return span(np.append(0, np.cumsum(moved))) * amperes / 3600


def _doubt_seconds(channels: Channels) -> tuple[str, str] | None:
    """Say why time may not be in seconds, and give the likelier unit."""
    time, voltage = channels["time"], channels["voltage"]
    step, length = typical(time), time[-1] - time[0]
    advances = f"advances by {step:.4g} a row"
    # Slow loggers choose half minutes. Fast ones that count milliseconds seldom hit those.
    half_minutes = abs(step / 30 - round(step / 30)) < 0.05 and round(step, -1) not in (1500, 3000)
    if len(time) >= 5 and step >= _SLOWEST_S and not (half_minutes and step <= 3610):
        return advances, "us" if step > 1000 * _SLOWEST_S else "ms"
    if step < _FASTEST_S:
        return advances, "h"
    # A sixtieth is no round number.
    if step < 0.9 and min(abs(step / round_s - 1) for round_s in _ROUND_STEPS_S) > 0.03:
        for symbol, scale in (("min", 60), ("h", 3600))[:: 1 if length > 5 else -1]:
            if min(abs(step * scale / s - 1) for s in (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)) < 0.02:
                return advances, symbol
    # The first rows are left out, as a pulse's resistive drop is no sign of charge having moved.
    later = voltage[len(voltage) // 4 :] / abs(middle(voltage))
    swing, jump = span(later), np.nanpercentile(abs(np.diff(later)), 95)
    if len(time) >= 20 and length < _QUICKEST_S and step % 1 and swing > _FLAT_SWING > 3 * jump:
        return f"would have the cell run flat in {length:.3g} s", "h" if length < 30 else "min"
    if "current" in channels.units and (moved := _moved_ah(channels)) > _MOST_AH:
        return f"would have {moved:.0f} Ah move", "ms"
    return None


def _doubt_amperes(channels: Channels, timed: bool) -> tuple[str, str] | None:
    """Say why current may not be in amperes, and give the likelier unit."""
    current = np.nan_to_num(channels["current"])
    peak = abs(current).max()
    if peak > _MOST_AMPERES:
        return f"reaches {peak:g}", "uA" if peak > 1e3 * _MOST_AMPERES else "mA"
    if timed and (moved := _moved_ah(channels)) > _MOST_AH:
        return f"would move {moved:.0f} Ah", "mA"
    di, dv = np.diff(current), np.diff(channels["voltage"])
    edges = abs(di) > max(peak / 4, 10)
    if 0 < (ohms := middle(abs(dv[edges] / di[edges]))) < _LEAST_OHMS:
        return f"would give the cell only {ohms * 1e3:.2g} mΩ", "mA"
    return None
