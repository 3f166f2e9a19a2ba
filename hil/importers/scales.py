"""Units: those that are stated are checked against each other, and the rest are found so."""

import numpy as np

from hil.importers.channels import Channels
from hil.importers.columns import unit_flags
from hil.importers.timeline import tick, typical
from hil.importers.times import DAY_S
from hil.importers.units import Unit, unit_near, unit_of
from hil.session.recording import Floats

_MOST_VOLTS = 1500


def convert(channels: Channels, role: str, unit: Unit) -> None:
    """Bring a channel from `unit` to s, A, V or Ah."""
    if unit.scale != 1:
        # Dividing by 1000 is exact where multiplying by 0.001 is not.
        values, whole = channels[role], round(1 / unit.scale)
        channels.values[role] = values / whole if unit.scale < 1 else values * unit.scale
    channels.units[role] = unit


def settle_dates(channels: Channels) -> None:
    """Choose between day first and month first, by which makes time run on."""
    if "swapped_clock" not in channels:
        return
    readings = [channels["clock"], channels["swapped_clock"]]
    known = [clock[np.isfinite(clock)] for clock in readings]
    if np.allclose(known[0] - known[0][:1], known[1] - known[1][:1], rtol=0, atol=0.01):
        return  # all on one day; only a second file can make the order matter
    jumps = [float(np.abs(np.diff(clock)).max()) for clock in known]
    best = int(np.argmin(jumps))
    if jumps[best] > 7 * DAY_S and channels.time_form == "date":
        raise channels.notes.refusal(
            f"the dates in {channels.names['clock']} could have the day or the month first. "
            "Say which with --dates day-first or --dates month-first."
        )
    del channels.values["swapped_clock"]
    channels.values["clock"] = readings[best]
    if channels.time_form == "date":
        channels.values["time"] = readings[best]
    channels.notes.understood.append(f"Dates have the {('month', 'day')[best]} first.")


def scale_time(channels: Channels) -> None:
    """Bring time to seconds, if its unit is stated or the wall clock shows it."""
    stated, name, notes = channels.units.get("time"), channels.names["time"], channels.notes
    rate = _clock_rate(channels)
    shown = None if rate is None else unit_near("time", rate, 1.3)
    if "time" in channels.options.units and channels.time_form == "number":
        if shown and shown != stated:
            notes.warnings.append(f"By the wall clock, {name} is in {shown.symbol}.")
    elif shown and shown != stated:
        if stated:
            notes.warnings.append(
                f"{name} is labelled {stated.symbol}, but the wall clock shows that it holds "
                f"{shown.symbol}. Rescaled it; --unit time={stated.symbol} keeps the label."
            )
        else:
            notes.understood.append(f"By the wall clock, {name} is in {shown.symbol}.")
        stated = shown
    elif rate is not None and not shown:
        if stated is None:
            channels.values["time"], channels.time_form = channels["clock"], "date"
            channels.names["time"], stated = channels.names["clock"], unit_of("s")
            channels.drop(np.isnan(channels["time"]), "no time")
        else:
            notes.warnings.append(
                f"The wall clock runs {rate / stated.scale:.3g} times as fast as {name}, "
                "and was not used."
            )
            del channels.values["clock"]
            channels.values.pop("swapped_clock", None)
    if stated:
        convert(channels, "time", stated)


def _clock_rate(channels: Channels) -> float | None:
    """Seconds of wall clock for each unit of elapsed time. A pause or two does not sway it."""
    if "clock" not in channels or channels.time_form == "date":
        return None
    known = np.flatnonzero(np.isfinite(channels["clock"][:200_000]))
    clock, time = channels["clock"][known], channels["time"][known]
    forward = np.diff(time) >= 0
    passed = np.cumsum(np.append(0, np.diff(clock) * forward))
    elapsed = np.cumsum(np.append(0, np.diff(time) * forward))
    ticks = np.flatnonzero(np.diff(passed) > 0) + 1
    if len(ticks) < 2 or passed[-1] < 2 * tick(clock):
        return None
    pieces = int(np.clip(min(len(ticks) - 1, passed[-1] / tick(clock) / 10), 1, 15))
    knots = ticks[np.linspace(0, len(ticks) - 1, pieces + 1).astype(int)]
    rates = np.diff(passed[knots]) / np.diff(elapsed[knots])
    rates = rates[np.isfinite(rates) & (rates > 0)]
    return float(np.sort(rates)[(len(rates) - 1) // 2]) if len(rates) else None


def scale_voltage(channels: Channels) -> None:
    """Bring voltage to volts. Its size tells volts from millivolts."""
    voltage, name = channels["voltage"], channels.names["voltage"]
    level = _middle(np.abs(voltage))
    unit = channels.units.get("voltage") or unit_of("mV" if level > 1000 else "V")
    volts = level * unit.scale
    absurd = volts > _MOST_VOLTS or (unit.symbol != "V" and 0 < volts < 0.006)
    if absurd and "voltage" not in channels.options.units:
        raise channels.notes.refusal(
            f"{name} is about {level:g} {unit.symbol}, which no cell or pack is. "
            f"State its unit with {unit_flags('voltage')}."
        )
    convert(channels, "voltage", unit)
    if _middle(voltage) < 0:
        channels.notes.warnings.append(f"{name} is negative. Were the sense leads reversed?")


def scale_step_time(channels: Channels) -> None:
    """Bring step time to seconds, by its pace beside time, which is in seconds."""
    if "step_time" not in channels:
        return
    passed, counted = np.diff(channels["time"][:20_000]), np.diff(channels["step_time"][:20_000])
    both = (passed > 0) & (counted > 0)
    unit = unit_near("time", _middle(passed[both] / counted[both]), 1.3) if both.any() else None
    if unit is None:
        del channels.values["step_time"]
    else:
        convert(channels, "step_time", unit)


def assume_units(channels: Channels) -> None:
    """Take seconds and amperes where nothing states or shows a unit, if the values allow it."""
    unknown = [role for role in ("time", "current") if role not in channels.units]
    doubts = {"time": _doubt_seconds, "current": _doubt_amperes}
    reasons = {role: doubt for role in unknown if (doubt := doubts[role](channels))}
    if reasons:
        flags = " ".join(f"--unit {role}={symbol}" for role, (_, symbol) in reasons.items())
        said = "; ".join(f"{channels.names[role]} {why}" for role, (why, _) in reasons.items())
        raise channels.notes.refusal(
            f"nothing states or shows the unit of {' or '.join(reasons)}, and {said}. "
            f"State it: if the guess is right, {flags}"
        )
    for role in unknown:
        channels.units[role] = unit_of({"time": "s", "current": "A"}[role])
    if unknown:
        taken = " and ".join(f"{channels.names[r]} as {channels.units[r].symbol}" for r in unknown)
        channels.notes.warnings.append(
            f"Took {taken}, which nothing in the file confirms. --unit states a unit."
        )


def _doubt_seconds(channels: Channels) -> tuple[str, str] | None:
    """Why time may not be in seconds, and the likelier unit."""
    time, voltage = channels["time"], channels["voltage"]
    step = typical(np.diff(time))
    if len(time) >= 5 and step >= 90 and (step > 900 or not _lasts_as_a_cell(time)):
        return f"advances by {step:g} a row", "ms"
    for symbol, scale in (("min", 60), ("h", 3600)):
        whole = abs(step * scale / max(round(step * scale, 1), 0.1) - 1) < 0.01
        if step < 0.9 and whole and abs(step / round(step + 1e-9, 2 + (step < 0.01)) - 1) > 0.01:
            return f"advances by {step:.3g} a row", "h" if step < 0.0015 else symbol
    if step < 0.0009:
        return f"advances by {step:.3g} a row", "h"
    current = np.abs(channels["current"])
    steady = np.nanmin(current) > 0.8 * np.nanmax(current) or time[-1] - time[0] < 30
    swing = (np.nanmax(voltage) - np.nanmin(voltage)) / abs(_middle(voltage))
    if len(time) >= 20 and steady and swing > 0.25 and time[-1] - time[0] < 200:
        unit = "h" if time[-1] - time[0] < 30 else "min"
        return f"would have the cell run flat in {time[-1] - time[0]:.3g} s", unit
    return None


def _lasts_as_a_cell(time: Floats) -> bool:
    """Whether steps of minutes are those of a slow logger, and not tenths of a second in ms."""
    return bool(round(typical(np.diff(time))) in (120, 180, 240, 300, 360, 600, 900))


def _doubt_amperes(channels: Channels) -> tuple[str, str] | None:
    """Why current may not be in amperes, and the likelier unit."""
    current, voltage = np.nan_to_num(channels["current"]), channels["voltage"]
    peak = float(np.abs(current).max())
    if peak > 150:
        return f"reaches {peak:g}", "mA"
    if peak < 10:
        return None
    moved = np.ptp(np.cumsum(np.append(0, current[:-1] * np.diff(channels["time"])))) / 3600
    if moved > 400 and ("time" in channels.units or not _doubt_seconds(channels)):
        return f"would move {moved:.0f} Ah", "mA"
    di, dv = np.diff(current), np.diff(voltage)
    edges = (np.abs(di) > peak / 4) & np.isfinite(dv)
    if edges.any() and 0 < (ohms := _middle(np.abs(dv[edges] / di[edges]))) < 3e-4:
        return f"would give the cell only {ohms * 1e3:.2g} mΩ", "mA"
    return None


def _middle(values: Floats) -> float:
    some = values[:: max(len(values) // 5000, 1)]
    some = some[np.isfinite(some)] if np.isfinite(some).any() else values[np.isfinite(values)]
    return float(np.median(some)) if len(some) else 0.0
