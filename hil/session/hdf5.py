"""The layout of a session's HDF5 file. A file is written whole, once, and never changed in place.

docs/formats.md describes the layout for readers in other languages.
"""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.session.recording import CORE_COLUMNS, Event, StepRecord

FORMAT = "hil-session"
FORMAT_VERSION = 1
SIGNATURE = b"\x89HDF\r\n\x1a\n"

_BLOCK_ROWS = 1 << 18
_UNITS = {"s": "s", "a": "A", "v": "V", "ah": "Ah", "c": "degC", "w": "W", "ohm": "ohm"}

ReadRows = Callable[[str, int, int], NDArray[Any]]
"""Gives rows `start` to `stop` of the named column."""


@dataclass
class Header:
    """All of a session but its columns of numbers."""

    status: str
    columns: list[str]
    count: int = 0
    reason: str = ""
    start_soc: float | None = None
    meta: dict[str, Any] = field(default_factory=dict)
    steps: list[StepRecord] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    estimators: dict[str, list[str]] = field(default_factory=dict)
    estimated: dict[str, int] = field(default_factory=dict)
    """How many samples each estimator got through. Its later rows are NaN."""
    revision: str = ""
    """Names this very file. A journal continues one revision and means nothing beside another."""


def write(path: Path, header: Header, samples: ReadRows, estimates: Mapping[str, ReadRows]) -> None:
    """Write a session to `path`, a block of rows at a time."""
    with h5py.File(path, "w", locking=False) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, status=header.status)
        file.attrs.update(reason=_storable(header.reason), revision=header.revision)
        if header.start_soc is not None:
            file.attrs["start_soc"] = float(header.start_soc)
        group = file.create_group("samples", track_order=True)
        _write_columns(group, header.columns, header.count, samples)
        _write_records(file.create_group("steps"), StepRecord, header.steps)
        _write_records(file.create_group("events"), Event, header.events)
        parent = file.create_group("estimates", track_order=True)
        for name, columns in header.estimators.items():
            group = parent.create_group(group_name(name), track_order=True)
            if group_name(name) != name:
                group.attrs["name"] = name
            group.attrs["rows"] = header.estimated.get(name, header.count)
            _write_columns(group, columns, header.count, estimates[name])
        group = file.create_group("meta")
        for key, value in header.meta.items():
            group[key] = json.dumps(value, default=_jsonable)


def group_name(estimator: str) -> str:
    """Escape the slashes of a path in an estimator's name, which HDF5 would take for groups."""
    return estimator.replace("/", "%2F")


def _jsonable(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def _storable(text: str) -> str:
    """HDF5 strings hold neither NUL nor half of a surrogate pair."""
    return text.replace("\0", "\\x00").encode(errors="backslashreplace").decode()


def _write_columns(group: Any, columns: Sequence[str], count: int, read: ReadRows) -> None:
    for name in columns:
        dataset = group.create_dataset(name, (count,), "i8" if name == "step" else "f8")
        dataset.attrs["units"] = _UNITS.get(name.rpartition("_")[2], "1")
        for start in range(0, count, _BLOCK_ROWS):
            stop = min(start + _BLOCK_ROWS, count)
            dataset[start:stop] = read(name, start, stop)


def _write_records(group: Any, kind: Any, records: Sequence[Any]) -> None:
    for column in fields(kind):
        values = [getattr(record, column.name) for record in records]
        if column.type is str:
            group[column.name] = np.array(list(map(_storable, values)), dtype=h5py.string_dtype())
        else:
            group[column.name] = np.array(values, dtype="i8" if column.type is int else "f8")


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open for reading through a plain file object, which takes no HDF5 lock."""
    try:
        raw = path.open("rb")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a session file.") from error
    with raw:
        try:
            with h5py.File(raw, "r") as file:
                yield file
        except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
            raise InputError(
                f"{path} is not a whole hil session ({error}). If it is a copy, copy it again; "
                "if another tester wrote it, use `hil import`."
            ) from error


def attribute(file: Any, name: str) -> str:
    """Read an attribute as text, whichever kind of HDF5 string holds it."""
    value = file.attrs.get(name, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def read_header(file: Any, path: Path) -> Header:
    """Read and check everything but the columns."""
    if attribute(file, "format") != FORMAT:
        raise InputError(
            f"{path} is an HDF5 file, but its `format` attribute is not {FORMAT!r}. "
            "Give a file that `hil run` or `hil import` wrote."
        )
    if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(
            f"{path} has session format {version}, and this hil reads up to {FORMAT_VERSION}. "
            "Upgrade hil."
        )
    samples = file["samples"]
    columns = [*CORE_COLUMNS, *(name for name in samples if name not in CORE_COLUMNS)]
    count = len(samples["time_s"])
    for name in columns:
        if samples[name].shape != (count,) or samples[name].dtype.kind not in "fiu":
            raise ValueError(f"/samples/{name} does not hold {count} numbers, as time_s does")
    start_soc = float(file.attrs.get("start_soc", np.nan))
    groups = file.get("estimates", {})
    estimates = {attribute(group, "name") or key: group for key, group in groups.items()}
    return Header(
        status=attribute(file, "status"),
        columns=columns,
        count=count,
        reason=attribute(file, "reason"),
        start_soc=start_soc if np.isfinite(start_soc) else None,
        meta={key: json.loads(value[()]) for key, value in file.get("meta", {}).items()},
        steps=_read_records(file.get("steps"), StepRecord),
        events=_read_records(file.get("events"), Event),
        estimators={name: list(group) for name, group in estimates.items()},
        estimated={name: int(group.attrs.get("rows", count)) for name, group in estimates.items()},
        revision=attribute(file, "revision"),
    )


def _read_records(group: Any, kind: Any) -> list[Any]:
    if not group:
        return []
    columns = [
        (group[column.name].asstr() if column.type is str else group[column.name])[:].tolist()
        for column in fields(kind)
    ]
    return [kind(*values) for values in zip(*columns, strict=True)]
