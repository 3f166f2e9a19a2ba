"""`hil export` as a call: work out what is to be written, and hand it to that format's writer."""

import os
import pkgutil
from collections.abc import Callable
from pathlib import Path

from hil.errors import InputError
from hil.exports.result import Export
from hil.files import library
from hil.files.output import check_output
from hil.files.text import decode
from hil.files.words import normalise_name
from hil.model.cellmodel import CellModel, load_model
from hil.progress import Progress
from hil.session.journal import folder_of
from hil.session.reader import is_session
from hil.session.recording import Recording
from hil.system import PathLike

Exportable = PathLike | Recording | CellModel

_SUFFIXES: dict[str, dict[str, tuple[str, ...]]] = {
    "session": {"bdf": (".csv", ".bdf", ".gz", ".parquet")},
    "model": {
        "csv": (".csv",),
        "pybamm": (".json",),
        "c": (".c", ".h"),
        "devicetree": (".dts", ".dtsi", ".overlay"),
        "spice": (".cir", ".lib", ".sub", ".sp", ".spice", ".subckt"),
        "simscape": (".m",),
    },
}
_NAMES = {
    "session": "NAME.bdf.csv, NAME.bdf.csv.gz or NAME.bdf.parquet",
    "model": "NAME.csv for its tables, NAME.json for PyBaMM, NAME.c for firmware, "
    "NAME.dtsi for devicetree, NAME.lib for SPICE, or NAME.m for Simscape",
}
_WRITERS = {
    "csv": "hil.exports.tables:write_tables",
    "pybamm": "hil.exports.thevenin:write_pybamm",
    "devicetree": "hil.exports.devicetree:write_devicetree",
    "spice": "hil.exports.spice:write_spice",
    "simscape": "hil.exports.simscape:write_simscape",
}
"""Each takes a model and a path, and is imported only when it is wanted."""
_MISLEADING = (".h5", ".hdf5", ".yaml", ".yml", ".xlsx", ".xls", ".mat", ".zip", ".py", ".html")
"""Kinds of file that no export is, though a user may hope so or have one of that name."""


def export(
    source: Exportable,
    out: PathLike,
    *,
    format: str | None = None,
    estimator: str | None = None,
    progress: Progress | None = None,
) -> Export:
    """Write a session, or any importable file, or a model, in another tool's format.

    Parameters
    ----------
    source : path, Recording or CellModel
        A session, a tester's file, a model file or a built-in model's name.
    out : path
        The file to write. It appears whole or not at all.
    format : str, optional
        `bdf` for a session. `csv`, `pybamm`, `c`, `devicetree`, `spice` or `simscape` for a
        model. By default the suffix of `out` decides.
    estimator : str, optional
        The one to write in C: `joint` (default), `ekf` or `coulomb`, with any options.
    progress : callable, optional
        Called with what is being done, how much of it is done, and how much there is.

    Returns
    -------
    Export
        The files, how to use them, and what the format leaves out.

    Raises
    ------
    InputError
        If the source cannot be read, the format does not suit it, or `out` cannot be written.
    """
    target, kind = _target(out, source), _kind(source)
    chosen = _format(kind, target, format)
    if estimator is not None and chosen != "c":
        raise InputError(f"--estimator is for the C export, and this is {chosen}. Leave it out.")
    if isinstance(source, Recording) or (kind == "session" and not isinstance(source, CellModel)):
        from hil.exports.bdf import write_bdf

        return write_bdf(source, target, progress)
    model = load_model(source if isinstance(source, CellModel) else os.fspath(source))
    model.warn_beyond_fit()
    if chosen == "c":
        from hil.exports.firmware import write_c

        return write_c(model, target, estimator)
    writer: Callable[[CellModel, Path], Export] = pkgutil.resolve_name(_WRITERS[chosen])
    return writer(model, target)


def _target(out: PathLike, source: Exportable) -> Path:
    if os.fspath(out).endswith(("/", os.sep)):
        raise InputError(f"{out} is a folder. Give the name of a file to write.")
    target = check_output(out, [source])
    folder = target.resolve().parent
    if (session := folder.with_suffix("")).is_file() and folder == folder_of(session):
        raise InputError(f"{folder} is part of a session. Write somewhere else.")
    return target


def _kind(source: Exportable) -> str:
    """`session` or `model`."""
    if isinstance(source, Recording | CellModel):
        return "session" if isinstance(source, Recording) else "model"
    path = Path(source)
    if path.suffix.lower() in (".yaml", ".yml"):
        return "model"
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(65536)
        return "model" if "open_circuit:" in decode(head) and not is_session(path) else "session"
    if normalise_name(os.fspath(source)) in map(normalise_name, library.names("model")):
        return "model"
    if path.exists():
        raise InputError(f"{path} is a folder or a device. Give a session or a model file.")
    raise InputError(f"{path} is not a file or a built-in model. `hil list` shows the models.")


def _format(kind: str, out: Path, asked: str | None) -> str:
    suffix, formats = out.suffix.lower(), _SUFFIXES[kind]
    plain = next((name for name, suffixes in formats.items() if suffix in suffixes), None)
    if kind == "model" and ".bdf" in map(str.lower, out.suffixes):
        raise InputError(f"{out}: that format is for sessions. Call it {_NAMES[kind]}.")
    if asked is None:
        if plain is None:
            raise InputError(f"{out} names no format for a {kind}. Call it {_NAMES[kind]}.")
        return plain
    chosen = asked.strip().lower()
    if (kind, chosen) == ("session", "csv") and suffix != ".parquet":
        chosen = "bdf"
    if chosen not in formats:
        raise InputError(
            f"A {kind} cannot be written with --format {asked}. Choose from {', '.join(formats)}."
        )
    taken = (s for each in _SUFFIXES.values() for suffixes in each.values() for s in suffixes)
    if plain != chosen and suffix in (*taken, *_MISLEADING):
        raise InputError(
            f"--format {chosen} does not write a {suffix} file. Call it {_NAMES[kind]}."
        )
    return chosen
