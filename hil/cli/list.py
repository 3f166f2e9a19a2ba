"""`hil list`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hil.cli.common import JsonFlag, emit, say, table

Items = list[dict[str, Any]]


def command(
    kind: Annotated[
        str | None,
        typer.Argument(help="Only profiles, cells, models, drivers or estimators."),
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the built-in profiles and their settings, cells, models, drivers and estimators."""
    from hil.workflows.catalog import catalog

    found = catalog(kind)

    def show() -> None:
        for name, items in found.items():
            folder = f", in {Path(items[0]['path']).parent}" if "path" in items[0] else ""
            say(f"{name.upper()}{folder}\n")
            _SHOW[name](items)
            say()

    emit(found, as_json, show)


def _profiles(items: Items) -> None:
    common: dict[str, str] = {}
    for item in items:
        say(f"{item['name']}: {item['description']}")
        for key, setting in item["settings"].items():
            if setting["default"] is None:
                common[key] = setting["help"]
            else:
                _setting(f"{key}={setting['default']}", setting["help"])
        say()
    say("Every profile, yours too:")
    for key, text in common.items():
        _setting(key, text)
    say('\nChange a setting with --set, as in: hil plan hppc --cell demo --set "rest=30 min"')


def _setting(setting: str, text: str) -> None:
    gap = "\n" + " " * 32 if len(setting) > 28 else ""
    say(f"    {setting:<28}{gap}  {text}")


def _cells(items: Items) -> None:
    table(
        ["Name", "Cell", "Chemistry", "Capacity", "Voltage", "Charge", "Discharge"],
        [
            [
                item["name"],
                (cell := item["cell"])["name"],
                cell["chemistry"],
                f"{cell['capacity_ah']:g} Ah",
                f"{cell['voltage_min_v']:g}-{cell['voltage_max_v']:g} V",
                f"{cell['charge_current_max_a']:g} A",
                f"{cell['discharge_current_max_a']:g} A",
            ]
            for item in items
        ],
    )


def _models(items: Items) -> None:
    table(["Name", "Cell"], [[item["name"], item["cell"]["name"]] for item in items])


def _drivers(items: Items) -> None:
    table(
        ["Name", "Role", "Models", "What protects the cell if the PC dies"],
        [[item[key] for key in ("name", "role", "models", "if_pc_dies")] for item in items],
    )
    for status in sorted({item["status"] for item in items}):
        say(f"\nThese drivers are {status}.")


def _estimators(items: Items) -> None:
    table(["Name", "What it is"], [[item["name"], item["description"]] for item in items])


_SHOW = {
    "profiles": _profiles,
    "cells": _cells,
    "models": _models,
    "drivers": _drivers,
    "estimators": _estimators,
}
