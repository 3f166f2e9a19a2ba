"""Commented cell and bench files to start from."""

import os
from pathlib import Path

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
    folder: PathLike = ".", *, cell: str | None = None, bench: str = "starter"
) -> list[Path]:
    """Write `cell.yaml` and `bench.yaml` into `folder`, and return the paths that were written.

    `cell` and `bench` name built-in files to copy. A file that exists is left as it is.
    """
    contents = {
        "cell.yaml": library.builtin("cell", cell).read_bytes() if cell else _CELL.encode(),
        "bench.yaml": library.builtin("bench", bench).read_bytes(),
    }
    folder = Path(folder).expanduser()
    missing = [folder / name for name in contents if not os.path.lexists(folder / name)]
    if not missing:
        raise InputError(
            f"{folder / 'cell.yaml'} and {folder / 'bench.yaml'} already exist, and are not "
            "overwritten. Name another folder."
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
