"""`hil init`."""

import os
import sys
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hil.cli.common import JsonFlag, emit, say
from hil.cli.find import show_devices

if TYPE_CHECKING:
    from hil.drivers.discovery import Device


def command(
    folder: Annotated[Path, typer.Argument(help="Where to write them.")] = Path(),
    cell: Annotated[str | None, typer.Option(help="Start from this built-in cell.")] = None,
    bench: Annotated[str, typer.Option(help="Start from this example bench.")] = "starter",
    supply: Annotated[str | None, typer.Option(help="The supply's address.")] = None,
    load: Annotated[str | None, typer.Option(help="The load's address.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a commented cell.yaml and bench.yaml, and offer what is found. Overwrites nothing."""
    from hil.bench.templates import roles_of, write_templates
    from hil.drivers.discovery import list_devices

    addresses = {role: given for role, given in (("supply", supply), ("load", load)) if given}
    roles = roles_of(bench)
    found = [] if os.path.lexists(folder.expanduser() / "bench.yaml") else list_devices()
    found = [device for device in found if device.problem != "no USB library"]
    if found and not as_json:
        say("Found on this computer:")
        show_devices(found)
        if not addresses and sys.stdin and sys.stdin.isatty() and sys.stdout.isatty():
            addresses = choose(found, roles)
    written = write_templates(folder, cell=cell, bench=bench, addresses=addresses, found=found)
    result = {"written": [str(path) for path in written], "found": [asdict(one) for one in found]}
    emit(result, as_json, lambda: _show(folder, written, addresses.keys() >= set(roles)))


def choose(found: "list[Device]", roles: list[str]) -> dict[str, str]:
    """Ask which of the listed devices has each role."""
    free = {str(number): one.resource for number, one in enumerate(found, 1) if one.resource}
    addresses = {}
    for role in roles:
        while free:
            question = f"Which is the {role}? ({', '.join(free)}, or Enter for none of them)"
            answer = typer.prompt(question, default="", show_default=False).strip()
            if answer in free:
                addresses[role] = free.pop(answer)
            if role in addresses or not answer:
                break
    return addresses


def _show(folder: Path, written: list[Path], has_addresses: bool) -> None:
    cell, bench = folder.expanduser() / "cell.yaml", folder.expanduser() / "bench.yaml"
    wiring = "how the cell is wired" if has_addresses else "your instruments' addresses"
    for path, task in ((cell, "your cell's data sheet"), (bench, wiring)):
        say(f"Wrote {path}: put in {task}." if path in written else f"Kept {path}.")
    say(f"Then, with no cell: hil commission --bench {bench} --cell {cell} -o proved.yaml")
