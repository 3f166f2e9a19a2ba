"""Check the options with which a user settles what a file leaves open."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TypeVar

from hil.errors import InputError, check_range
from hil.files.units import WrittenUnit, parse_unit, units_of
from hil.importers.columns.names import QUANTITIES, ROLES
from hil.system import PathLike

T = TypeVar("T")

SIGNS = ("charge-positive", "discharge-positive")
DATE_ORDERS = ("day-first", "month-first")
CELL_RANGE_C = (-80, 150)
"""No cell is tested outside these temperatures."""


@dataclass(frozen=True)
class ImportOptions:
    """The import flags, checked."""

    columns: dict[str, str] = field(default_factory=dict)
    """For a role, its column's heading or number from 1, or `none`."""
    units: dict[str, WrittenUnit] = field(default_factory=dict)
    sign: str | None = None
    tables: tuple[str, ...] = ()
    dates: str | None = None
    temperature_c: float | None = None
    dbc: Path | None = None
    signals: Mapping[str, str] = field(default_factory=dict)


IN_FORCE = ContextVar("import_options", default=ImportOptions())  # noqa: B039 (it is frozen)
"""The options of the `import_options` block that is being run."""


@contextmanager
def import_options(
    *,
    columns: Mapping[str, str | int] | None = None,
    units: Mapping[str, str] | None = None,
    sign: str | None = None,
    tables: str | Sequence[str] = (),
    dates: str | None = None,
    temperature_c: float | None = None,
    dbc: PathLike | None = None,
    signals: Mapping[str, str] | None = None,
) -> Iterator[None]:
    """State how testers' files are read by every call inside a `with` block.

    These are the import flags of the command line. They reach `identify`, `replay`, `validate`
    and any other call that is given a file directly. Sessions are read as they were stored. An
    inner block keeps what it does not state itself.

    Parameters
    ----------
    columns : mapping, optional
        For a role such as `current`, its column's heading, its number from 1, or `none`.
    units : mapping, optional
        For a role, the unit of its column, as in `{"current": "mA"}`.
    sign : str, optional
        `charge-positive` or `discharge-positive`.
    tables : str or sequence of str, optional
        The sheets, MATLAB structs or channels that make the test.
    dates : str, optional
        `day-first` or `month-first`.
    temperature_c : float, optional
        The cell's temperature in °C, for a file that records none.
    dbc : path, optional
        The DBC file with which to decode a CAN log.
    signals : mapping, optional
        For `voltage`, `current`, `soc` or `temperature`, its `MESSAGE.SIGNAL` in the DBC.

    Returns
    -------
    context manager

    Raises
    ------
    InputError
        If a role, a unit or a word is not known, or the temperature is none that a cell has.
    """
    check_range("--temperature", temperature_c, *CELL_RANGE_C)
    outer = IN_FORCE.get()
    token = IN_FORCE.set(
        ImportOptions(
            columns=outer.columns
            | {_one_of("--column", r, ROLES): str(c).strip() for r, c in (columns or {}).items()},
            units=outer.units | dict(map(_unit, (units or {}).items())),
            sign=_one_of("--sign", sign, SIGNS) if sign else outer.sign,
            tables=(tables,) if isinstance(tables, str) else tuple(tables) or outer.tables,
            dates=_one_of("--dates", dates, DATE_ORDERS) if dates else outer.dates,
            temperature_c=outer.temperature_c if temperature_c is None else temperature_c,
            dbc=Path(dbc).absolute() if dbc else outer.dbc,
            signals={**outer.signals, **(signals or {})},
        )
    )
    try:
        yield
    finally:
        IN_FORCE.reset(token)


def _one_of(flag: str, word: str, choices: Sequence[str]) -> str:
    for choice in choices:
        if word.strip().lower().replace("_", "-") == choice.replace("_", "-"):
            return choice
    raise InputError(f"{flag} does not know {word!r}. It takes {', '.join(choices)}.")


def _unit(stated: tuple[str, str]) -> tuple[str, WrittenUnit]:
    role = _one_of("--unit", stated[0], tuple(QUANTITIES))
    if (unit := parse_unit(stated[1])) is None or unit.quantity != QUANTITIES[role]:
        raise InputError(
            f"--unit {'='.join(stated)} is not a unit of {role}. Use {unit_flags(role)}."
        )
    return role, unit


def unit_flags(role: str) -> str:
    """Show the flag that states a role's unit, and the units that it takes."""
    return f"--unit {role}=UNIT ({', '.join(unit.symbol for unit in units_of(QUANTITIES[role]))})"


def in_worker(task: Callable[[], T]) -> Callable[[], T]:
    """Bind a task to the options in force, so that they also hold in another process."""
    return partial(_run_with, IN_FORCE.get(), task)


def _run_with(options: ImportOptions, task: Callable[[], T]) -> T:
    context = copy_context()
    context.run(IN_FORCE.set, options)
    return context.run(task)
