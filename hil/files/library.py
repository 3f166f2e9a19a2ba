"""Find the profiles, cells, models, drivers and bench files that ship with hil."""

import os
from pathlib import Path
from typing import Literal

from hil.errors import InputError
from hil.files.words import normalise_name, suggest
from hil.system import PathLike

Kind = Literal["profile", "cell", "model", "driver", "bench"]

_FOLDERS: dict[Kind, str] = {
    "profile": "profiles",
    "cell": "profiles/cells",
    "model": "profiles/models",
    "driver": "instruments",
    "bench": "instruments/benches",
}


def folder(kind: Kind) -> Path:
    """Give the folder of one kind of built-in file, in an install or in a checkout."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_data"
    return (installed if installed.is_dir() else package.parent) / _FOLDERS[kind]


def names(kind: Kind) -> list[str]:
    """List the built-in names of one kind, in order."""
    return sorted(path.stem for path in folder(kind).glob("*.yaml"))


def builtin(kind: Kind, name: str) -> Path:
    """Find the built-in file of this name, whatever the working folder holds."""
    if path := _lookup(kind, name):
        return path
    raise InputError(f"There is no built-in {kind} {name!r}. {suggest(name, names(kind))}")


def find(kind: Kind, source: PathLike) -> Path:
    """Give the file at `source` if there is one, and otherwise the built-in file of that name."""
    text = os.fspath(source)
    path = Path(os.path.expanduser(text))
    if os.path.isfile(path):
        return path
    if found := _lookup(kind, text):
        return found
    if text and os.path.exists(path):
        return path  # the reader says what it is
    if path.suffix.lower() in (".yaml", ".yml") or len(path.parts) > 1:
        hint = f"The built-in one is {path.stem!r}." if _lookup(kind, path.stem) else ""
        raise InputError(f"The {kind} file {text} does not exist. {hint or 'Check the path.'}")
    raise InputError(f"{text!r} is not a file or a built-in {kind}. {suggest(text, names(kind))}")


def _lookup(kind: Kind, name: str) -> Path | None:
    found = (known for known in names(kind) if normalise_name(known) == normalise_name(name))
    return next((folder(kind) / f"{known}.yaml" for known in found), None)
