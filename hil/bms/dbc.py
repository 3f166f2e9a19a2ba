"""Make a protocol from a DBC file and the signals that a user names in it."""

import importlib
import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hil.bms.protocol import BmsProtocol, column_of
from hil.errors import InputError
from hil.files.text import read_text
from hil.files.units import parse_unit
from hil.files.words import quote, suggest

MAX_BYTES = 20_000_000

_NAMED = re.compile(
    r"(?P<minus>-)?(?P<message>\w+)\.(?P<signal>\w+)(?P<signed>:signed)?"
    r"(\*(?P<factor>-?(\d+\.?\d*|\.\d+)(e-?\d)?))?",
    re.ASCII,
)
_PERCENT = re.compile(r"%|pct|perc(ent)?", re.IGNORECASE)
_NO_READING = re.compile(r"(?i)invalid|\bsna\b|not.?(avail|ready)|unavail|error|fault|init")


def require_can(module: str) -> Any:
    """Import python-can (`can`) or `cantools`, or name the extra that brings them."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            "CAN needs python-can and cantools, which are hil's extra `can`. In hil's folder, "
            'run: pip install ".[can]"'
        ) from None


def load_dbc(path: Path) -> Any:
    """Read a DBC file as a cantools database. Overlapping signals, which are common, pass."""
    cantools, text = require_can("cantools"), read_text(path, MAX_BYTES)
    logging.getLogger("cantools").setLevel(logging.ERROR)
    try:
        database = cantools.database.load_string(text, database_format="dbc", strict=False)
    except Exception as error:  # its parser lets all kinds through
        cause = quote(str(error).partition("\n")[0])
        raise InputError(f"{path} cannot be read as a DBC file: {cause}. Check it.") from None
    if not database.messages:
        raise InputError(f"{path} describes no messages. Give the board's DBC file.")
    return database


def protocol_from_dbc(path: Path, signals: Mapping[str, str]) -> BmsProtocol:
    """Make the protocol in which each role is read from the signal that `signals` names.

    A name is `MESSAGE.SIGNAL`. A leading `-` turns its sign, a following `:signed` mends a DBC
    that calls it unsigned, and a last `*FACTOR` scales it to the role's unit (percent for SOC).
    """
    database, messages = load_dbc(path), dict[int, dict[str, Any]]()
    for role, name in signals.items():
        try:
            column_of(role)
            frame_id, signal = _find(database, role, name)
        except ValueError as error:
            raise InputError(f"{path}: the signal for {role}: {error}") from None
        messages.setdefault(frame_id, {})[role] = signal
    if "soc" not in signals:
        raise InputError(f"{path}: name the signal for soc. {candidates(database, 'soc')}")
    listed = [{"id": hex(frame_id), "signals": found} for frame_id, found in messages.items()]
    return BmsProtocol.model_validate({"name": path.name[:200], "messages": listed})


def candidates(database: Any, role: str) -> str:
    """A sentence that lists the signals whose names suggest a role."""
    pattern = {"soc": "soc|state_?of_?charge", "current": "curr|amp", "temperature": "temp"}
    names = [
        f"{message.name}.{signal.name}"
        for message in database.messages
        for signal in message.signals
        if re.search(pattern.get(role, "volt"), signal.name, re.IGNORECASE)
    ]
    return f"It may be one of {', '.join(names[:8])}." if names else "Write MESSAGE.SIGNAL."


def _find(database: Any, role: str, name: str) -> tuple[int, dict[str, Any]]:
    named = _NAMED.fullmatch(re.sub(r"\s", "", name[:300]))
    if not named:
        raise ValueError(f"{quote(name)} is not MESSAGE.SIGNAL. {candidates(database, role)}")
    message = _pick(database.messages, named["message"], "message")
    signal = _pick(message.signals, named["signal"], f"signal of {message.name}")
    scale, offset = _unit(role, signal, stated=bool(named["factor"]))
    factor = float(named["factor"] or 1) * (-1 if named["minus"] else 1)
    found = _bits(signal) | {
        "scale": signal.scale * factor * scale,
        "offset": signal.offset * factor * scale + offset,
        "missing": [raw for raw, text in (signal.choices or {}).items() if _is_missing(text)],
    }
    if named["signed"]:
        found["type"] = "signed"
    if found["type"] == "unsigned" and role != "soc":  # where all ones may be "full"
        found["missing"].append(2**signal.length - 1)
    if signal.multiplexer_ids:
        selector = message.get_signal_by_name(signal.multiplexer_signal)
        ids = signal.multiplexer_ids
        found["when"] = _bits(selector) | {"low": min(ids), "high": max(ids)}
    return message.frame_id, found


def _pick(items: list[Any], name: str, kind: str) -> Any:
    by_name = {item.name: item for item in items}
    if name not in by_name:
        raise ValueError(f"{name!r} is not a {kind}. {suggest(name, by_name)}")
    return by_name[name]


def _is_missing(text: object) -> bool:
    return _NO_READING.search(str(text)) is not None


def _unit(role: str, signal: Any, stated: bool) -> tuple[float, float]:
    """The scale and offset to our unit. A stated factor takes the place of the DBC's unit."""
    unit = (signal.unit or "").strip()
    if stated or unit.lower() in ("", "-", "none", "n/a"):
        is_fraction = not stated and 0 < (signal.maximum or 0) < 2
        return 0.01 if role == "soc" and not is_fraction else 1.0, 0.0
    if role == "soc" and _PERCENT.match(unit):
        return 0.01, 0.0
    written = parse_unit(unit)
    if written is None or written.quantity != ("voltage" if role.startswith("cell") else role):
        raise ValueError(
            f"{signal.name} is in {quote(unit)}, which is no unit of {role}. Choose another "
            "signal, or give its factor to volts, amperes, °C or percent, as in MESSAGE.SIGNAL*0.1"
        )
    return written.scale, written.offset


def _bits(signal: Any) -> dict[str, Any]:
    """Where a signal lies. DBC gives its lowest bit if little-endian, and otherwise its highest."""
    at, bit = divmod(signal.start, 8)
    little = signal.byte_order == "little_endian"
    lead = bit if little else 7 - bit
    size = -(-(lead + signal.length) // 8)
    return {
        "at": at,
        "bytes": size,
        "order": "little" if little else "big",
        "shift": lead if little else 8 * size - lead - signal.length,
        "bits": signal.length,
        "type": "float" if signal.is_float else "signed" if signal.is_signed else "unsigned",
    }
