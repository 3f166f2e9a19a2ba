"""Open a link, and identify the family and model that answer on it."""

import contextlib
import warnings
from collections.abc import Callable

from hil.drivers import discovery
from hil.drivers.instrument import Identified
from hil.drivers.tables.catalog import as_table, builtin_tables
from hil.drivers.tables.schema import DriverTable, Model, Ratings
from hil.drivers.transport.link import Link, LinkError
from hil.errors import HilWarning, InputError

_UNLISTED = "unlisted model"
_USUAL_BAUDS = (9600, 115200)
_REMEDIES = {
    "ASRL": "Check the port's name, your right to use it, that no other program has it open, and "
    "that `baud` in the bench file is the rate on the instrument's panel.",
    "TCPIP": "Check that it is switched on, that this is its address, and that no other program "
    "is connected to it.",
    "USB": "Check that no other program has it open, and switch it off and on.",
    "GPIB": "Check the cable and the address on the instrument's panel.",
}


def identify(link: Link, driver: str | DriverTable | None) -> Identified:
    """Open a link and choose its driver: the one given, or the one that matches `*IDN?`."""
    table = None if driver is None else as_table(driver)
    if table:
        link.adopt(table.protocol)
    if table and table.stream:
        _open(link, link.listen)
        link.identity, family = table.title, driver if isinstance(driver, str) else table.title
        return Identified(link, family, table, next(iter(table.models)))
    if table:
        _open(link, link.open)
    else:
        open_unknown(link)
    who = f"{link.label} at {link.endpoint.resource} answers as {link.identity[:120]!r}"
    if table is None:
        known = family_of(link.identity)
        if known is None:
            raise InputError(
                f"{who}, which no driver knows. Check the address. If it speaks like a family in "
                "`hil list`, name that with `driver:` in the bench file. Otherwise write a driver "
                "file, and name that."
            )
        family, table = known, as_table(known)
    else:
        family = driver if isinstance(driver, str) else table.title
    model = table.model_of(link.identity)
    if model is None:
        if other := family_of(link.identity):
            raise InputError(
                f"{who}, which is a {other}, not a {family}. Check the address and `driver:`."
            )
        warnings.warn(
            f"{who}, which is none of the models of {family}. It is given the lowest ratings of "
            "that driver. To state its own, add it to a copy of the driver file.",
            HilWarning,
            stacklevel=2,
        )
        model, table = (
            _UNLISTED,
            table.model_copy(update={"models": {_UNLISTED: _lowest_rated(table)}}),
        )
    link.pacing.slow = table.models[model].slow
    link.adopt(table.protocol)
    return Identified(link, family, table, model)


def open_unknown(link: Link) -> None:
    """Open a link whose driver is not known yet, and read its identity."""
    _open(link, lambda: _open_at_any_baud(link))


def _open_at_any_baud(link: Link) -> None:
    """Try the usual rates of a serial port whose rate and driver are both unknown."""
    if link.endpoint.interface == "ASRL" and not link.endpoint.baud:
        with contextlib.suppress(LinkError):
            link.baud = _USUAL_BAUDS[0]
            return link.open()
        link.baud = _USUAL_BAUDS[1]
    return link.open()


def prove_baud(link: Link, table: DriverTable) -> None:
    """Prove the driver's rate, which the guard uses unless the bench file gives another."""
    found = link.baud
    if link.endpoint.interface != "ASRL" or link.endpoint.baud or found == table.protocol.baud:
        return
    link.baud = table.protocol.baud
    try:
        link.open()
    except LinkError:
        raise InputError(
            f"{link.label} at {link.endpoint.resource} answers at {found} baud, and not at its "
            f"family's usual {link.baud}. Add `baud: {found}` to its entry in the bench file."
        ) from None


def _open(link: Link, connect: Callable[[], None]) -> None:
    try:
        connect()
    except LinkError as error:
        remedy = discovery.diagnose(link.endpoint, link.visa) or _REMEDIES[link.endpoint.interface]
        if link.endpoint.is_socket:
            remedy += " Check the port too: Rigol uses 5555, Aim-TTi 9221 and most others 5025."
        raise LinkError(link.label, f"{error} {remedy}") from error


def family_of(identity: str) -> str | None:
    """Name the built-in family that knows this reply to `*IDN?`."""
    tables = builtin_tables()
    return next((name for name, table in tables.items() if table.model_of(identity)), None)


def _lowest_rated(table: DriverTable) -> Model:
    """Make up a model that promises nothing that some model of the family cannot do."""
    models = table.models.values()
    alike = zip(*(model.channels for model in models), strict=False)
    return Model(
        match=("*",),
        channels=tuple(map(_lowest_ratings, alike)),
        step_v=max(model.step_v for model in models),
        step_a=max(model.step_a for model in models),
        unverified=True,
    )


def _lowest_ratings(channels: tuple[Ratings, ...]) -> Ratings:
    keys = ("voltage_v", "power_w", "sense")
    least = {key: min(getattr(ratings, key) for ratings in channels) for key in keys}
    return min(channels, key=lambda ratings: ratings.current_a).model_copy(update=least)
