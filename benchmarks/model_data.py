"""The public data sets that the identification benchmarks use, from the folder in HIL_DATA."""

import os
import sys
import warnings
from pathlib import Path

from hil.arrays import Floats
from hil.cell import Cell, load_cell
from hil.errors import HilWarning
from hil.importers.load import import_files, load_recording
from hil.model.cellmodel import CellModel
from hil.model.score import VoltageError, voltage_error
from hil.session.recording import Recording

# folder: name, chemistry, rated Ah, lower and upper volts, cut-off amperes
CELLS = {
    "panasonic_18650pf": ("Panasonic NCR18650PF", "nca", 2.9, 2.5, 4.2, 0.05),
    "lg_18650hg2": ("LG 18650HG2", "nmc", 3.0, 2.8, 4.2, 0.05),
    "a123_26650": ("A123 26650", "lfp", 2.5, 2.0, 3.6, 0.05),
    "nissan_leaf": ("Nissan Leaf 2013", "lmo", 33.1, 3.0, 4.2, 1.0),
    "lead_acid": ("Lead-acid 12 V", "lead-acid", 17.0, 10.5, 14.7, 0.2),
    "calce_cs2": ("CALCE CS2", "lco", 1.1, 2.7, 4.2, 0.05),
    "nasa_b0025": ("NASA B0025", "lco", 2.0, 2.0, 4.2, 0.02),
    "vtc6a_ebc": ("Sony VTC6A", "nca", 4.0, 2.5, 4.2, 0.1),
    "p42a_powerlab": ("Molicel P42A", "nmc", 4.2, 2.5, 4.2, 0.2),
}


def cell(folder: str) -> Cell:
    """The cell of a data set."""
    keys = (
        "name",
        "chemistry",
        "capacity_ah",
        "voltage_min_v",
        "voltage_max_v",
        "cutoff_current_a",
    )
    values = dict(zip(keys, CELLS[folder], strict=True))
    most_a = 10 * CELLS[folder][2]
    return load_cell(values | {"charge_current_max_a": most_a, "discharge_current_max_a": most_a})


def recordings(folder: str, patterns: str) -> list[Recording]:
    """The files of a data set whose names, without extension, match any of the patterns."""
    root = Path(os.environ.get("HIL_DATA", ""), folder)
    paths = [path for pattern in patterns.split() for path in sorted(root.glob(f"{pattern}.*"))]
    if not paths:
        sys.exit(f"No {patterns} in {root}. Set HIL_DATA to the folder of measured recordings.")
    with warnings.catch_warnings(action="ignore", category=HilWarning):
        return [_load(path) for path in paths]


def _load(path: Path) -> Recording:
    if path.name != "discharge_1c.csv":
        return load_recording(path)
    columns = {"time": 2, "current": 9, "voltage": 10, "state": 14}  # this file has no header
    return import_files(path, columns=columns, units={"time": "s", "current": "A"})


def open_loop(
    model: CellModel, recording: Recording, start_soc: float = 1.0, soc: Floats | None = None
) -> VoltageError:
    """The model's error on a recording, with the SOC counted from `start_soc` or given."""
    soc = start_soc + recording.charge_ah / model.capacity_ah if soc is None else soc
    columns = recording.time_s, recording.current_a, recording.temperature_c
    model_v = model.simulate(*columns, 0.0, charge_ah=soc * model.capacity_ah)
    return voltage_error(recording.time_s, recording.voltage_v - model_v, soc)
