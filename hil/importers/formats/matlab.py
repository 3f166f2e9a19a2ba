"""Read every struct of a MATLAB file, however deep, whose fields are columns of equal length."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from numbers import Real
from statistics import multimode
from typing import IO, Any

import numpy as np
import polars as pl

from hil.errors import InputError
from hil.importers.formats.detect import InputFile
from hil.importers.notes import Notes
from hil.importers.table import FileTable, from_series

MAX_DEPTH = 16
"""Data sets nest a few structs deep. The limit stops a file that refers to itself."""
_MATRIX, _COMPRESSED = 14, 15
_VALUES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
"""The types of element that hold numbers or characters."""
_CONTAINERS = {1, 2, 3, 16, 17}
"""The classes of array that hold others: cell, struct, object, function and opaque."""


def matlab_tables(source: InputFile) -> list[FileTable]:
    """Give the tables of a MAT-file of version 5 to 7.3, named as MATLAB would reach them."""
    # scipy and h5py raise every kind of error on a damaged file.
    with source.reading(Exception), source.open() as stream:
        file = io.BytesIO(stream.read()) if source.packing else stream
        head = file.read(128)
        hdf5 = head[124:128] in (b"\0\x02IM", b"\x02\0MI")
        variables = _load_hdf5(file, source) if hdf5 else _load(file, head, source)
    tables = list(_tables(variables, "", source, float("nan"), 0))
    if not tables:
        raise InputError(
            f"{source.path} holds no struct of columns, only {', '.join(variables) or 'nothing'}. "
            "A MATLAB table or timetable is an object that only MATLAB reads: save "
            "`table2struct(T, 'ToScalar', true)` instead, or use `writetable`."
        )
    return tables


def _load(file: IO[bytes], head: bytes, source: InputFile) -> dict[str, Any]:
    from scipy.io import loadmat

    tag_format = "<II" if head.endswith(b"IM") else ">II"
    unpacked = 0
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(tag_format, tag)
        end = file.tell() + size
        if kind == _MATRIX:
            _check_matrix(file, end, tag_format, 0)
        inflater = zlib.decompressobj()
        # Inflating also checks the checksum, which scipy's own reader gets to only afterwards.
        while kind == _COMPRESSED and (block := file.read(min(1 << 14, end - file.tell()))):
            unpacked += len(inflater.decompress(block))
            source.check_unpacked(unpacked, packed=file.tell())
        file.seek(end)
    file.seek(0)
    with warnings.catch_warnings(action="ignore"):
        variables = loadmat(file, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _check_matrix(file: IO[bytes], end: int, tag_format: str, depth: int) -> None:
    """Check an uncompressed array's element types, as a wrong one can crash scipy."""
    if file.tell() == end:
        return
    flags, _ = struct.unpack(tag_format, file.read(16)[8:])
    array_class, count, sound = flags & 0xFF, 1, depth < 2 * MAX_DEPTH
    while sound and file.tell() < end:
        kind, size = struct.unpack(tag_format, file.read(8))
        if kind >> 16:  # a small element lies within its own tag
            kind, size = kind & 0xFFFF, 0
        following, count = file.tell() + size, count + 1
        if kind == _MATRIX and array_class in _CONTAINERS and count > 3:
            _check_matrix(file, following, tag_format, depth + 1)
        else:
            sound = kind in _VALUES
        file.seek(following + -size % 8)
    needed = 4 + bool(flags & 0x800) + 2 * (array_class == 5)  # imaginary parts; sparse indices
    if not sound or (array_class not in _CONTAINERS and count < needed):
        raise ValueError(f"the array that ends at byte {end} is malformed")


def _load_hdf5(file: IO[bytes], source: InputFile) -> dict[str, Any]:
    import h5py

    unpacked = 0

    def load(node: Any, depth: int) -> Any:
        nonlocal unpacked
        unpacked += 2000 + getattr(node, "nbytes", 0)  # an empty node takes memory too
        source.check_unpacked(unpacked)
        if depth > MAX_DEPTH:
            raise ValueError(f"structs are nested more than {MAX_DEPTH} deep")
        if isinstance(node, h5py.Group):
            # A link or an external dataset would read another file because this one names it.
            own = [n for n in node if isinstance(node.get(n, getlink=True), h5py.HardLink)]
            fields = {name: load(node[name], depth + 1) for name in own if name[0] != "#"}
            if fields and not any("MATLAB_class" in node[name].attrs for name in fields):
                lists = [value for value in fields.values() if isinstance(value, list)]
                if len(lists) == len(fields):  # an array of structs is stored field by field
                    return [dict(zip(fields, v, strict=True)) for v in zip(*lists, strict=True)]
            return fields
        if (
            node.external
            or node.is_virtual
            or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs)
        ):
            return None
        values = np.asarray(node[()]).T
        if h5py.check_ref_dtype(node.dtype):
            return [load(root[reference], depth + 1) for reference in values.ravel("F")]
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            lines = ["".join(map(chr, line)) for line in np.atleast_2d(values)]
            return lines[0] if len(lines) == 1 else lines
        return values.item() if values.size == 1 else values.squeeze()

    with h5py.File(file, "r") as root:
        return dict(load(root, 0))


def _tables(
    value: Any, name: str, source: InputFile, started_s: float, depth: int
) -> Iterator[FileTable]:
    if depth > MAX_DEPTH:
        return
    children: dict[str, Any] = {}
    columns: list[pl.Series] = []
    if hasattr(value, "_fieldnames"):  # scipy leaves the structs of a cell matrix as objects
        value = {field: getattr(value, field) for field in value._fieldnames}
    if isinstance(value, Mapping):
        started_s = next(filter(np.isfinite, map(_date_vector, value.values())), started_s)
        columns = _columns(value)
        children = {f"{name}.{field}".lstrip("."): item for field, item in value.items()}
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = value if isinstance(value, list) else value.ravel("F")
        if len(items) and not isinstance(items[0], str):
            columns = _records(items)
            children = {} if columns else {f"{name}({i + 1})": v for i, v in enumerate(items)}
    elif isinstance(value, np.ndarray) and value.ndim == 2 and value.dtype.kind in "fiu":
        matrix = value if value.shape[0] >= value.shape[1] else value.T
        columns = [pl.Series("", column.astype(float)) for column in matrix.T[:200]]
    if len(columns) >= 3:
        notes = Notes(f"{source.path}, table {name}" if name else str(source.path))
        notes.understood.append("MATLAB file.")
        table = from_series(name, columns, notes)
        table.started_s = started_s
        yield table
    for child, item in children.items():
        yield from _tables(item, child, source, started_s, depth + 1)


def _columns(fields: Mapping[str, Any]) -> list[pl.Series]:
    """Give the fields that are vectors of the commonest length."""
    vectors = [s for name, value in fields.items() if (s := _vector(name, value)) is not None]
    lengths = multimode(map(len, vectors))
    return [vector for vector in vectors if len(vector) == lengths[0]]


def _vector(name: str, value: Any) -> pl.Series | None:
    if not isinstance(value, list | np.ndarray) or getattr(value, "ndim", 1) != 1 or len(value) < 2:
        return None
    if isinstance(value, np.ndarray) and value.dtype.kind in "fiub":
        return pl.Series(name, value.astype(float))
    if isinstance(value[0], str):
        return pl.Series(name, [str(v) if isinstance(v, str) else None for v in value], pl.String)
    if all(isinstance(item, Real) for item in value):
        return pl.Series(name, np.array(list(value), dtype=float))
    return None


def _records(items: Any) -> list[pl.Series]:
    """Give the columns of an array of structs that has one element for each sample."""
    structs = all(isinstance(item, Mapping) for item in items)
    if not (structs and all(isinstance(value, Real | str) for value in items[0].values())):
        return []
    return _columns({field: [item.get(field) for item in items] for field in items[0]})


def _date_vector(value: Any) -> float:
    """Give the moment that `[year month day hour minute second]` names, as in NASA's files."""
    if getattr(value, "shape", None) == (6,) and value.dtype.kind in "fiu":
        with suppress(ValueError, OverflowError):
            year, month, day, hour, minute = map(int, value[:5])
            if 1980 < year < 2200:  # else these are six other numbers
                moment = datetime(year, month, day, hour, minute, tzinfo=UTC)
                return moment.timestamp() + float(value[5])
    return float("nan")
