"""Finding driver tables: those that ship with hil, and users' own files."""

import functools
from pathlib import Path

from hil.drivers.tables.schema import DriverTable
from hil.files import library
from hil.files.yamlfile import load_yaml, parse


def load_table(path: Path) -> DriverTable:
    """Read and validate a driver file."""
    return parse(DriverTable, load_yaml(path))


@functools.cache
def builtin_table(name: str) -> DriverTable:
    """The table of one built-in family."""
    return load_table(library.builtin("driver", name))


def as_table(driver: str | DriverTable) -> DriverTable:
    """The table of a built-in family. A user's table is returned as it is."""
    return builtin_table(driver) if isinstance(driver, str) else driver


def is_thermometer(driver: str | DriverTable | None) -> bool:
    """Whether a bench file's `driver` is one that streams temperatures."""
    if isinstance(driver, str):
        return driver in library.names("driver") and builtin_table(driver).stream
    return driver is not None and driver.stream


def builtin_tables() -> dict[str, DriverTable]:
    """Every built-in family, by name."""
    return {name: builtin_table(name) for name in library.names("driver")}


def describe_drivers() -> list[dict[str, str]]:
    """What `hil list` says of each family."""
    return [
        {
            "name": name,
            "role": table.role,
            "title": table.title,
            "models": ", ".join(table.models),
            "if_pc_dies": "" if table.role == "meter" else table.if_pc_dies,
            "status": "written from documentation, tested in simulation, untried on hardware",
        }
        for name, table in builtin_tables().items()
    ]
