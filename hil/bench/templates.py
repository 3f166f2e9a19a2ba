"""Commented cell and bench files to start from."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from hil.drivers.discovery import Device
from hil.drivers.transport.address import parse_address
from hil.errors import InputError
from hil.files import library
from hil.system import PathLike

_CELL = """\
# The cell under test. REPLACE EVERY FIGURE with your cell's data sheet: every test is scaled by
# this file and held within it. Currents are magnitudes.
name: My cell
chemistry: nmc                  # lco, lfp, lmo, lto, nca, nmc, lead-acid or other
capacity_ah: 2.5                # rated
voltage_min_v: 3.0              # end of discharge
voltage_max_v: 4.2              # end of charge; about 3.65 for lfp
charge_current_max_a: 2.5       # continuous
discharge_current_max_a: 10     # continuous
cutoff_current_a: 0.05          # a charge ends when its current has fallen to this

# Optional. Remove the # from those that the data sheet gives.
# charge_current_standard_a: 1.25     # default: half the capacity
# temperature_min_c: -20
# temperature_max_c: 60
# charge_temperature_min_c: 0
# charge_temperature_max_c: 45
# pulse_charge_current_max_a: 5
# pulse_discharge_current_max_a: 20
# pulse_duration_max_s: 10
# cells_in_series: 1                  # the voltages above are those of the whole string
"""


def write_templates(
    folder: PathLike = ".",
    *,
    cell: str | None = None,
    bench: str = "starter",
    addresses: Mapping[str, str] | None = None,
    found: Iterable[Device] = (),
) -> list[Path]:
    """Write a commented `cell.yaml` and `bench.yaml` to start from. Overwrite nothing.

    Parameters
    ----------
    folder : str or Path, optional
        Where to write them. It is made if need be.
    cell : str, optional
        A built-in cell to copy, in place of the blank form.
    bench : str, optional
        The example bench to copy.
    addresses : mapping, optional
        Addresses to put in, by role: ``supply``, ``load`` or ``two_quadrant``.
    found : iterable of Device, optional
        Devices from `find`, whose addresses are added to the bench file as comments.

    Returns
    -------
    list of Path
        The files that were written. One that exists is left as it is.

    Raises
    ------
    InputError
        If both files exist, a name or an address is not valid, or the folder cannot be written.
    """
    contents = {
        "cell.yaml": library.builtin("cell", cell).read_bytes() if cell else _CELL.encode(),
        "bench.yaml": (_bench_text(bench, addresses or {}) + _comments(found)).encode(),
    }
    folder = Path(folder).expanduser()
    missing = [folder / name for name in contents if not os.path.lexists(folder / name)]
    if not missing:
        raise InputError(
            f"{folder / 'cell.yaml'} and {folder / 'bench.yaml'} already exist, and are not "
            "overwritten. Name another folder."
        )
    if addresses and folder / "bench.yaml" not in missing:
        raise InputError(
            f"{folder / 'bench.yaml'} already exists, and is not overwritten. Put the addresses "
            "in it yourself, or name another folder."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in missing:
            with path.open("xb") as file:
                file.write(contents[path.name])
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Name another folder."
        ) from None
    return missing


def roles_of(bench: str) -> list[str]:
    """List the power instruments of an example bench."""
    text = library.builtin("bench", bench).read_text("utf-8")
    return re.findall(r"(?m)^(supply|load|two_quadrant):", text)


def _bench_text(bench: str, addresses: Mapping[str, str]) -> str:
    text = library.builtin("bench", bench).read_text("utf-8")
    for role, address in addresses.items():
        if role not in (roles := roles_of(bench)):
            raise InputError(
                f"The example bench {bench!r} has no {role}, only: {', '.join(roles)}. "
                "Choose another with --bench."
            )
        resource = parse_address(address).resource
        text = re.sub(rf"(?m)^({role}:\n  resource: ).*", rf"\g<1>{resource}", text)
    return text


def _comments(found: Iterable[Device]) -> str:
    lines = [
        f"#   {device.resource}   {re.sub('[^ -~]', '?', device.description)}\n"
        for device in found
        if device.resource
    ]
    return "".join(["\n# Found on this computer:\n", *lines]) if lines else ""
