"""The import flags, for every command that takes a tester's file."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from hil.errors import InputError

Command = Callable[..., None]

_NO_RECORDINGS = (".yaml", ".yml", ".json")


def _flag(text: str, *names: str, metavar: str | None = None) -> Any:
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel="Reading a file")


def _options(
    column: Annotated[
        list[str] | None,
        _flag(
            "A column's heading or number, or `none`. Roles: time, current, voltage, temperature, "
            "ambient, charge, charged, discharged, state, step, step_time, clock, date, channel.",
            metavar="ROLE=NAME",
        ),
    ] = None,
    unit: Annotated[
        list[str] | None, _flag("Such as time=ms or current=mA.", metavar="ROLE=UNIT")
    ] = None,
    sign: Annotated[str | None, _flag("charge-positive or discharge-positive.")] = None,
    table: Annotated[
        list[str] | None,
        _flag(
            "The sheet, MATLAB struct or channel. Repeat it to join several.",
            "--table",
            "--sheet",
            metavar="NAME",
        ),
    ] = None,
    dates: Annotated[str | None, _flag("day-first or month-first.")] = None,
    temperature: Annotated[
        float | None, _flag("The cell's temperature, for a file that has none.", metavar="DEGC")
    ] = None,
    dbc: Annotated[Path | None, _flag("Decode a CAN log with this DBC.", metavar="FILE")] = None,
    signal: Annotated[
        list[str] | None,
        _flag(
            "A signal of the DBC. Roles: voltage, current, soc, temperature.",
            metavar="ROLE=MESSAGE.SIGNAL",
        ),
    ] = None,
) -> dict[str, Any]:
    """Turn the flags into the arguments of `import_options`."""
    return {
        "columns": _by_role("--column", column, "time=2"),
        "units": _by_role("--unit", unit, "time=ms"),
        "sign": sign,
        "tables": table or (),
        "dates": dates,
        "temperature_c": temperature,
        "dbc": dbc,
        "signals": _by_role("--signal", signal, "soc=Status.StateOfCharge"),
    }


def with_import_flags(argument: str) -> Callable[[Command], Command]:
    """Give a command the import flags. `argument` is its parameter that holds the files."""
    flags = inspect.signature(_options).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def run(**given: Any) -> None:
            stated = {name: given.pop(name, None) for name in flags}
            used = [f"--{name}" for name, value in stated.items() if value not in (None, [], ())]
            if not used:
                return command(**given)
            from hil.importers.options import import_options

            _check_some_file(given[argument], used[0])
            with import_options(**_options(**stated)):
                return command(**given)

        parameters = [*inspect.signature(command).parameters.values(), *flags.values()]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _check_some_file(files: Any, flag: str) -> None:
    """Refuse a flag that would be ignored."""
    from hil.session.reader import is_session

    paths = [Path(file) for file in ([files] if isinstance(files, str | Path) else files or ())]
    if all(path.suffix.lower() in _NO_RECORDINGS or is_session(path) for path in paths):
        raise InputError(
            f"{flag} is for reading a tester's file, and none was given. A session is read as it "
            "was stored: leave the flag out, or give it with the original file."
        )


def _by_role(flag: str, pairs: list[str] | None, example: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for pair in pairs or ():
        role, _, value = (part.strip() for part in pair.partition("="))
        if not (role and value):
            raise InputError(f"{flag} {pair!r} lacks a role or a value. Write {flag} {example}.")
        if values.setdefault(role.lower(), value) != value:
            raise InputError(f"{flag} gives {role} two values. Keep one.")
    return values
