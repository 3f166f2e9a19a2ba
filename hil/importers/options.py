"""What a user may state where a file does not settle it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hil.errors import InputError
from hil.importers.columns.names import ROLES
from hil.importers.columns.units import QUANTITIES, Unit, parse_unit, symbols

SIGNS = ("charge-positive", "discharge-positive")
DATE_ORDERS = ("day-first", "month-first")


@dataclass(frozen=True)
class ImportOptions:
    """The flags of `hil import`, checked."""

    columns: Mapping[str, str] = field(default_factory=dict)
    """For a role, its column's heading or number from 1, or `none`."""
    units: Mapping[str, Unit] = field(default_factory=dict)
    sign: str | None = None
    tables: tuple[str, ...] = ()
    dates: str | None = None

    @classmethod
    def checked(
        cls,
        columns: Mapping[str, str | int] | None,
        units: Mapping[str, str] | None,
        sign: str | None,
        tables: str | Sequence[str],
        dates: str | None,
    ) -> "ImportOptions":
        """Options from a user's words."""
        return cls(
            {
                _one_of("--column", role, ROLES): str(column).strip()
                for role, column in (columns or {}).items()
            },
            {
                (role := _one_of("--unit", name, tuple(QUANTITIES))): _unit(role, text)
                for name, text in (units or {}).items()
            },
            None if sign is None else _one_of("--sign", sign, SIGNS),
            (tables,) if isinstance(tables, str) else tuple(tables),
            None if dates is None else _one_of("--dates", dates, DATE_ORDERS),
        )


def _one_of(flag: str, word: str, choices: Sequence[str]) -> str:
    for choice in choices:
        if word.strip().lower().replace("_", "-") == choice.replace("_", "-"):
            return choice
    raise InputError(f"{flag} does not know {word!r}. It takes {', '.join(choices)}.")


def _unit(role: str, text: str) -> Unit:
    unit = parse_unit(text)
    if unit is None or unit.quantity != QUANTITIES[role]:
        known = ", ".join(symbols(QUANTITIES[role]))
        raise InputError(f"--unit {role}={text} is not a unit of {role}. Use one of {known}.")
    return unit
