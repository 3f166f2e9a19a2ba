"""Seconds and amperes where nothing states or shows a unit, unless the values make no sense so."""

import numpy as np

from hil.importers.arrays import middle, peak
from hil.importers.channels import Channels
from hil.importers.timeline import typical
from hil.importers.units import unit_of

_MOST_AH = 400
_ROUND_STEPS_S = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5)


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
        flags = " ".join(f"--unit {role}={symbol}" for role, (_, symbol) in doubts.items())
        raise channels.notes.refusal(
            f"nothing states or shows the unit of {' or '.join(doubts)}, and {said}. "
            f"State it. The values suggest:\n  {flags}"
        )
    if "current" in channels.units and "current" not in channels.options.units:
        amperes = peak(channels["current"]) * channels.units["current"].scale
        if amperes > 700 and middle(channels["voltage"]) < 5:
            channels.notes.warnings.append(
                f"{channels.names['current']} reaches {amperes:g} A, as few cells do. "
                "If it is mislabelled, use --unit current=mA."
            )
    for role in unknown:
        channels.units[role] = unit_of({"time": "s", "current": "A"}[role])
    if taken := [role for role in unknown if np.nan_to_num(channels[role]).any()]:
        said = " and ".join(f"{channels.names[r]} as {channels.units[r].symbol}" for r in taken)
        channels.notes.warnings.append(
            f"Took {said}, which nothing in the file confirms. --unit states a unit."
        )


def _moved_ah(channels: Channels) -> float:
    """How far the charge ranges, in amperes if the current's unit is not known."""
    scale = channels.units["current"].scale if "current" in channels.units else 1.0
    moved = np.nan_to_num(channels["current"][:-1]) * np.diff(channels["time"])
    return float(np.ptp(np.append(0, np.cumsum(moved)))) * scale / 3600


def _doubt_seconds(channels: Channels) -> tuple[str, str] | None:
    """Why time may not be in seconds, and the likelier unit."""
    time, voltage = channels["time"], channels["voltage"]
    step, span = typical(np.diff(time)), time[-1] - time[0]
    advances = f"advances by {step:.4g} a row"
    # Slow loggers choose half minutes. Fast ones that count milliseconds seldom hit those.
    half_minutes = abs(step / 30 - round(step / 30)) < 0.05 and round(step, -1) not in (1500, 3000)
    if len(time) >= 5 and step >= 90 and not (half_minutes and step <= 3610):
        return advances, "us" if step > 90_000 else "ms"
    if step < 0.0009:
        return advances, "h"
    # A sixtieth is no round number.
    if step < 0.9 and min(abs(step / round_s - 1) for round_s in _ROUND_STEPS_S) > 0.03:
        for symbol, scale in (("min", 60), ("h", 3600))[:: 1 if span > 5 else -1]:
            if min(abs(step * scale / s - 1) for s in (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 30)) < 0.02:
                return advances, symbol
    swing = (np.nanmax(voltage) - np.nanmin(voltage)) / abs(middle(voltage))
    if len(time) >= 20 and span < 200 and step % 1 and swing > 0.25 > 5 * _largest_jump(channels):
        return f"would have the cell run flat in {span:.3g} s", "h" if span < 30 else "min"
    if "current" in channels.units and (moved := _moved_ah(channels)) > _MOST_AH:
        return f"would have {moved:.0f} Ah move", "ms"
    return None


def _largest_jump(channels: Channels) -> float:
    """Of the voltage from row to row, bar a few, as a share of it."""
    voltage = channels["voltage"]
    return float(np.nanpercentile(np.abs(np.diff(voltage)), 95) / abs(middle(voltage)))


def _doubt_amperes(channels: Channels, timed: bool) -> tuple[str, str] | None:
    """Why current may not be in amperes, and the likelier unit."""
    current = np.nan_to_num(channels["current"])
    peak = float(np.abs(current).max())
    if peak > 150:
        return f"reaches {peak:g}", "mA"
    if timed and (moved := _moved_ah(channels)) > _MOST_AH:
        return f"would move {moved:.0f} Ah", "mA"
    di, dv = np.diff(current), np.diff(channels["voltage"])
    edges = np.abs(di) > max(peak / 4, 10)
    if 0 < (ohms := middle(np.abs(dv[edges] / di[edges]))) < 3e-4:
        return f"would give the cell only {ohms * 1e3:.2g} mΩ", "mA"
    return None
