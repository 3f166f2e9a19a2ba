"""Everything that can be named on the command line."""

from collections.abc import Callable
from typing import Any

from hil.cell import load_cell
from hil.errors import InputError
from hil.files import library
from hil.files.words import normalise_name, suggest
from hil.profile.syntax.settings import COMMON, text_of
from hil.profile.syntax.source import read_source

Items = list[dict[str, Any]]


def catalog(kind: str | None = None) -> dict[str, Items]:
    """List what is built in and can be named on the command line.

    Parameters
    ----------
    kind : str, optional
        Only ``profiles``, ``cells``, ``models``, ``drivers`` or ``estimators``.

    Returns
    -------
    dict
        For each kind, a list of plain dictionaries, each with a ``name``.

    Raises
    ------
    InputError
        If there is no such kind.
    """
    if kind is None:
        return {name: describe() for name, describe in KINDS.items()}
    name = normalise_name(kind).removesuffix("s") + "s"
    if name not in KINDS:
        raise InputError(f"There is no list of {kind!r}. {suggest(kind, KINDS)}")
    return {name: KINDS[name]()}


def _profiles() -> Items:
    items = []
    for name in library.names("profile"):
        path = library.builtin("profile", name)
        file = read_source(path).file
        settings: dict[str, Any] = {
            key: {"default": text_of(setting.default), "help": setting.help}
            for key, setting in file.settings.items()
        }
        settings |= {key: {"default": None, "help": common.help} for key, common in COMMON.items()}
        items.append(
            {"name": name, "description": file.description, "settings": settings, "path": str(path)}
        )
    return items


def _cells() -> Items:
    paths = {name: library.builtin("cell", name) for name in library.names("cell")}
    return [
        {"name": name, "cell": load_cell(path).to_dict(), "path": str(path)}
        for name, path in paths.items()
    ]


def _models() -> Items:
    from hil.model.cellmodel import load_model

    items = []
    for name in library.names("model"):
        path = library.builtin("model", name)
        model = load_model(path)
        items.append(
            {"name": name, "cell": model.cell.to_dict(), "notes": model.notes, "path": str(path)}
        )
    return items


def _drivers() -> Items:
    from hil.drivers.tables.catalog import describe_drivers

    return list(describe_drivers())


def _estimators() -> Items:
    from hil.estimate.registry import DESCRIPTIONS

    return [{"name": name, "description": text} for name, text in DESCRIPTIONS.items()]


KINDS: dict[str, Callable[[], Items]] = {
    "profiles": _profiles,
    "cells": _cells,
    "models": _models,
    "drivers": _drivers,
    "estimators": _estimators,
}
