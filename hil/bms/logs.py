"""Decode a CAN log into samples of a board's current, voltage, temperature and SOC."""

import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.bms.dbc import candidates, load_dbc, protocol_from_dbc
from hil.bms.decode import POSSIBLE, POSSIBLE_V, Decoder
from hil.bms.logs_frames import Frame, FrameReader
from hil.bms.protocol import BmsProtocol, Signal, builtin_protocols, column_of, load_protocol
from hil.errors import InputError
from hil.files.words import quote, suggest
from hil.system import quote_argument

_NAMES = {
    "current": r"curr|amp",
    "voltage": r"volt",
    "soc": r"soc|state_?of_?charge",
    "temperature": r"temp",
}
_NOT_THE_PACKS = re.compile(
    r"(?i)min|max|high|low|cell|limit|target|req|allow|set|charger|bus|link|aux|motor|invert|"
    r"ambient|coolant|flag|valid|err|fault|warn|status"
)
"""Words in the names of signals that are extremes, limits, flags or other parts' readings."""
_STALE_PERIODS = 5
"""A reading stands for this many of its own periods, so that a few lost frames leave no gap."""
_GARBLED_SHARE = 0.05
"""More impossible readings than this share are a wrong scale, and not a board that is starting."""
_FULL_SOC = 1.01
"""An SOC of all ones that is above this means "not ready"."""

Series = tuple[Floats, Floats]
"""Times in seconds, and the readings at them."""


@dataclass
class BoardLog:
    """One row for each frame that holds the current. What the board left unsaid is NaN."""

    columns: dict[str, Floats] = field(default_factory=dict)
    """`time_s`, `current_a`, `voltage_v`, `soc` (0 to 1) and `temperature_c`."""
    understood: list[str] = field(default_factory=list)
    repairs: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_log(
    reader: FrameReader, dbc: Path | None, signals: Mapping[str, str], buses: tuple[str, ...] = ()
) -> BoardLog:
    """Decode a log with a DBC file, or with the built-in protocol that `dbc` names.

    A role that `signals` does not name is taken from the one signal in the log that fits it.
    `buses` keeps the frames of some of a logger's channels only.
    """
    if dbc is None:
        raise InputError(
            f"{reader.path} is a CAN log. Give its DBC file with --dbc FILE, or --dbc pylontech "
            "for the frames 0x355 and 0x356."
        )
    log = BoardLog()
    if dbc.name == "pylontech" and not dbc.exists():
        names, protocol = {}, load_protocol(builtin_protocols()[dbc.name])
        log.warnings.append("Took the voltage in steps of 0.01 V. For a board's 0.1 V, give a DBC.")
    else:
        names = _choose_signals(reader, dbc, signals)
        protocol = protocol_from_dbc(dbc, names)
    frames = _frames(reader, Decoder(protocol).ids, buses)
    series = _decode(protocol, frames)
    if dbc.exists() and _is_really_signed(protocol, series["current"][1], names["current"], log):
        names["current"] = re.sub(r"(?=\*)|$", ":signed", names["current"], count=1)
        series = _decode(protocol := protocol_from_dbc(dbc, names), frames)
    for role, (_, values) in series.items():
        _check_readings(reader.path, role, values, names.get(role, role))
    chosen = ", ".join(f"{role} is {name}" for role, name in names.items())
    log.understood.append(f"CAN log ({reader.format}), by {dbc.name}{chosen and ': '}{chosen}.")
    log.warnings += filter(None, [reader.doubt])
    if reader.skipped:
        log.repairs.append(f"Left out {reader.skipped} lines that hold no frame.")
    time_s, current_a = series.pop("current")
    log.columns = {"time_s": time_s, "current_a": current_a}
    for role in _NAMES.keys() - {"current"}:
        log.columns[column_of(role)] = _resampled(series.get(role), time_s, hold=role == "soc")
    ready = np.isfinite(current_a + log.columns["voltage_v"])
    if not ready.all():
        log.repairs.append(f"Left out {(~ready).sum()} frames in which the board was not ready.")
    log.columns = {name: values[ready] for name, values in log.columns.items()}
    return log


def _choose_signals(reader: FrameReader, dbc: Path, signals: Mapping[str, str]) -> dict[str, str]:
    """Name a signal for each role, or refuse with the flags for all that are in doubt."""
    for role in signals.keys() - _NAMES.keys():
        raise InputError(f"--signal does not know the role {quote(role)}. {suggest(role, _NAMES)}")
    names, doubts, flags = dict(signals), [], []
    database = load_dbc(dbc)
    seen = {frame.id for frame in reader} if _NAMES.keys() - signals.keys() else set()
    for role in [role for role in _NAMES if role not in signals]:
        found = _fitting(database, role, seen)
        plain = [name for name in found if not _NOT_THE_PACKS.search(name.partition(".")[2])]
        if len(plain) == 1:
            names[role] = plain[0]
        elif role != "temperature" and found:
            doubts.append(f"The {role} could be any of {', '.join((plain or found)[:8])}.")
            flags.append(f"--signal {quote_argument(f'{role}={(plain or found)[0]}')}")
        elif role != "temperature":
            raise InputError(
                f"{reader.path} has no frame with a signal that {dbc.name} calls the {role}. "
                f"Name it with --signal {role}=MESSAGE.SIGNAL. {candidates(database, role)}"
            )
    if doubts:
        raise InputError(f"{reader.path}: {' '.join(doubts)} Choose, as with:\n  {' '.join(flags)}")
    return names


def _fitting(database: Any, role: str, seen: set[int]) -> list[str]:
    """List the signals of a role's name that are in the log and are no mere flags."""
    return [
        f"{message.name}.{signal.name}"
        for message in database.messages
        for signal in message.signals
        if message.frame_id in seen
        and signal.length >= 7
        and re.search(_NAMES[role], signal.name, re.IGNORECASE)
    ]


def _frames(reader: FrameReader, ids: set[int], buses: tuple[str, ...]) -> list[Frame]:
    """Keep the frames that hold readings. One identifier may mean something else on another bus."""
    frames = [f for f in reader if f.id in ids and (not buses or f.bus in buses)]
    routes = {(frame.id, frame.bus) for frame in frames}
    if absent := ids - {frame_id for frame_id, _ in routes}:
        raise InputError(
            f"{reader.path} has no frame {', '.join(map(hex, sorted(absent)))}"
            f"{' on that bus' * bool(buses)}. Check that the DBC is that of the logged bus."
        )
    if len(routes) > len(ids):
        found = sorted({bus for _, bus in routes})
        raise InputError(
            f"{reader.path} has the same frames on the buses {', '.join(map(quote, found))}. "
            f"Choose one, as with:\n  --table {quote_argument(found[0])}"
        )
    return frames


def _decode(protocol: BmsProtocol, frames: list[Frame]) -> dict[str, Series]:
    """Give each role's readings: NaN where the board was not ready. Impossible ones are kept."""
    decoder = Decoder(protocol)
    roles = {int(m.id, 16): m.signals for m in protocol.messages}
    rows: dict[str, list[tuple[float, float]]] = defaultdict(list)
    for frame in frames:
        decoder.impossible.clear()
        readings = decoder.decode(frame.id, frame.data) | decoder.impossible
        for role, signal in roles[frame.id].items():
            # A multiplexed signal is absent from most frames of its message.
            if role in _NAMES and (column_of(role) in readings or not signal.when):
                value = readings.get(column_of(role), np.nan)
                idle = role == "soc" and value > _FULL_SOC and value == _all_ones(signal)
                rows[role].append((frame.time_s, np.nan if idle else value))
    found = {role: np.array(rows[role]).reshape(-1, 2) for role in protocol.roles & _NAMES.keys()}
    return {role: (pairs[:, 0], pairs[:, 1]) for role, pairs in found.items()}


def _all_ones(signal: Signal) -> float:
    return float((2**signal.width - 1) * signal.scale[0] + signal.offset)


def _is_really_signed(protocol: BmsProtocol, current_a: Floats, name: str, log: BoardLog) -> bool:
    """Whether a current that the DBC calls unsigned wraps round as it passes through zero."""
    signal = next(m.signals["current"] for m in protocol.messages if "current" in m.signals)
    if signal.type != "unsigned" or signal.offset:
        return False
    shares = current_a[np.isfinite(current_a)] / _all_ones(signal)
    if wraps := bool((np.abs(np.diff(shares)) > 3 / 4).any()):
        log.repairs.append(f"Read {name} as signed: it leaps across its range, near zero.")
    elif len(shares) and np.median(shares) > 3 / 4:
        log.warnings.append(
            f"{name} stays near the top of its range, as a small negative number does that is "
            f"read as unsigned. If so, give --signal current={name}:signed."
        )
    return wraps


def _check_readings(path: Path, role: str, values: Floats, name: str) -> None:
    """Make rare impossible readings NaN, and refuse a signal that has many or no others."""
    low, high = POSSIBLE.get(column_of(role), POSSIBLE_V)
    impossible = (values < low) | (values > high)
    if impossible.sum() > _GARBLED_SHARE * len(values):
        largest = np.abs(values[impossible]).max()
        factor = 10.0 ** -np.ceil(np.log10(largest / high))
        shown = f"{100 * largest:g} %" if role == "soc" else f"{largest:g}"
        flag = quote_argument(f"{role}={name.partition('*')[0]}*{factor:g}")
        raise InputError(
            f"{path}: {name} reaches {shown}, which is no {role}, so the DBC may lack its scale. "
            f"If so, state it:\n  --signal {flag}"
        )
    values[impossible] = np.nan
    if role != "temperature" and not np.isfinite(values).any():
        raise InputError(f"{path}: {name} never holds a reading. Choose another with --signal.")


def _resampled(series: Series | None, time_s: Floats, hold: bool) -> Floats:
    """Give each time the nearest reading, or with `hold` the latest. NaN if that is stale."""
    if series is None or not len(series[0]):
        return np.full(len(time_s), np.nan)
    if np.array_equal(series[0], time_s):
        return series[1]
    order = np.argsort(series[0], kind="stable")
    times, values = series[0][order], series[1][order]
    bounds = times[1:] if hold else (times[1:] + times[:-1]) / 2
    rows = np.searchsorted(bounds, time_s, "right")
    period_s = np.median(np.diff(np.unique(times))) if times[-1] > times[0] else np.inf
    age_s = time_s - times[rows]
    fresh = (np.abs(age_s) <= _STALE_PERIODS * period_s) & ~(hold & (age_s < 0))
    return np.where(fresh, values[rows], np.nan)
