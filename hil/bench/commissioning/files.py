"""Write the new bench file, and the transcript that can be sent in."""

import json
import re
import textwrap
from collections.abc import Iterable
from dataclasses import asdict
from datetime import date

from hil.bench.benchfile import Bench, load_bench
from hil.bench.commissioning.result import Commissioning
from hil.cell import Cell
from hil.drivers.connect import family_of
from hil.drivers.tables.catalog import as_table
from hil.files.yamlfile import dump_yaml
from hil.text import printable
from hil.version import __version__

_IDENTITY = re.compile(r"^ *\S+ (\S+) > \*IDN\?\n(?=(?:.*\n){0,3}? *\S+ \1 < (.*))", re.M)
_SERIAL = re.compile(r"(?<=SN:)\s*\w+|[A-Za-z0-9]*\d{6}[A-Za-z0-9]*", re.I)
"""What is labelled as a serial number, and any word with six digits in a row."""
_SERIAL_FIELD = 2
"""Of the reply to `*IDN?`, by IEEE 488.2: maker, model, serial number, firmware."""


def bench_text(bench: Bench, result: Commissioning, day: date) -> str:
    """Return the whole bench file with the measured figures, under a summary in comments."""
    data = bench.to_dict()
    data.pop("commissioned", None)
    if result.ok:
        data = {"commissioned": day.isoformat(), **data}
    for label, figures in result.figures.items():
        data[label] |= {key: value for key, value in asdict(figures).items() if value is not None}
    load_bench(data)
    title = "Commissioned" if result.ok else "FAILED its commissioning"
    doubts = (f"{each.outcome.upper()}: {each}" for each in result.proofs if each.outcome != "held")
    return _comments([f"{title} on {day}, by hil {__version__}.", *doubts, *result.notes]) + (
        "\n" + dump_yaml(data)
    )


def transcript_text(trace: str, bench: Bench, cell: Cell, result: Commissioning | None) -> str:
    """Return the trace with the proofs and all that a replay needs.

    It has no serial number, no address, and no name that the user gave to the bench or the cell.
    """
    header, _, body = trace.partition("\n")
    setup = bench.model_copy(update={"name": "", "bms": None}).to_dict()
    for label, entry in bench.instruments.items():
        (setup["meters"] if label in bench.meters else setup)[label]["resource"] = entry.interface
    limits = {key: value for key, value in cell.model_dump().items() if isinstance(value, float)}
    lines = [
        f"hil {__version__}, commission",
        f"bench {json.dumps(setup)}",
        f"cell {json.dumps({'name': 'cell', 'chemistry': cell.chemistry, **limits})}",
    ]
    lines += [f"{each.outcome}: {each}" for each in (result.proofs if result else ())]
    text = "".join([f"{header}\n", *(f"# {' '.join(line.split())}\n" for line in lines), body])
    for label, entry in bench.instruments.items():
        text = text.replace(entry.resource, f"({label})")
        # Errors of the system name a host or a port's path without the rest of the address.
        for part in entry.resource.removeprefix("ASRL").split("::"):
            if re.search(r"[./]|\d{6}", part):
                text = text.replace(part, f"({label})")
    text = re.sub(r"(?m)^( *\S+ \S+ ! connecting).*", r"\1", text)
    for identity in {match[2] for match in _IDENTITY.finditer(body)}:
        text = text.replace(identity, mask_identity(identity))
    return text.encode("ascii", "backslashreplace").decode()


def mask_identity(identity: str) -> str:
    """Overwrite the serial number in a reply to `*IDN?`. Model and firmware stay."""
    fields = _SERIAL.sub(lambda match: _blanked(match[0]), identity).split(",")
    # A comma in the maker's name moves the serial number along, so all but the last are tried.
    for place in range(_SERIAL_FIELD, len(fields) - 1):
        masked = [*fields[:place], _blanked(fields[place]), *fields[place + 1 :]]
        is_firmware = place > _SERIAL_FIELD and "." in fields[place]
        if not is_firmware and _model(",".join(masked)) == _model(identity):
            fields = masked
    return ",".join(fields)


def _model(identity: str) -> str | None:
    family = family_of(identity)
    return family and as_table(family).model_of(identity)


def _blanked(text: str) -> str:
    return re.sub(r"[A-Za-z0-9]", "X", text)


def _comments(paragraphs: Iterable[str]) -> str:
    wrapped = (textwrap.wrap(printable(each), 96, subsequent_indent="  ") for each in paragraphs)
    return "".join(f"# {line}\n" for lines in wrapped for line in lines)
