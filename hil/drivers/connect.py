"""From an address to a known family and model."""

from hil.drivers.catalog import as_table, builtin_tables
from hil.drivers.instrument import Identified
from hil.drivers.link import Link, LinkError
from hil.drivers.table import Table
from hil.errors import InputError

_REMEDIES = {
    "ASRL": "Check the port's name, your right to use it, that no other program has it open, and "
    "that `baud` in the bench file is the rate on the instrument's panel.",
    "TCPIP": "Check that it is switched on, that this is its address, and that no other program "
    "is connected to it.",
    "USB": "Check the cable, the ids and serial number, and your right to use the device.",
    "GPIB": "Check the cable and the address on the instrument's panel.",
}


def identify(link: Link, driver: str | Table | None) -> Identified:
    """Open a link and choose its driver: the one given, or the one that matches `*IDN?`."""
    if driver is None:
        tables = builtin_tables()
    else:
        table = as_table(driver)
        tables = {driver if isinstance(driver, str) else table.title: table}
        link.adopt(table.protocol)
    _open(link)
    for family, table in tables.items():
        model = table.model_of(link.identity)
        # A rebranded unit may be named outright, but only if that leaves no doubt of its ratings.
        if model is None and driver and len(table.models) == 1 and not _family_of(link.identity):
            model = next(iter(table.models))
        if model:
            link.pacing.slow = table.models[model].slow
            link.adopt(table.protocol)
            return Identified(link, family, table, model)
    link.close()
    who = f"{link.label} at {link.endpoint.resource} answers as {link.identity[:120]!r}"
    if driver is None:
        raise InputError(
            f"{who}, which no driver knows. Check the address. `hil list` shows the drivers; for "
            "another instrument, write a driver file and name it with `driver:` in the bench file."
        )
    if other := _family_of(link.identity):
        raise InputError(
            f"{who}, which is a {other}, not a {family}. Check the address, or remove `driver:`."
        )
    raise InputError(
        f"{who}, which is none of the models of {family}: {', '.join(table.models)}. Copy that "
        "driver file, add this model with its ratings, and name the copy with `driver:`."
    )


def _open(link: Link) -> None:
    try:
        link.open()
    except LinkError as error:
        remedy = _REMEDIES[link.endpoint.interface]
        if link.endpoint.is_socket:
            remedy += " Check the port too: Rigol uses 5555 and most others 5025."
        raise LinkError(link.label, f"{error} {remedy}") from error


def _family_of(identity: str) -> str | None:
    return next(
        (name for name, table in builtin_tables().items() if table.model_of(identity)), None
    )
