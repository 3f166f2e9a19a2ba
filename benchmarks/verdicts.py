"""Capacity and resistance verdicts for every pair of a model and another recording of its type.

    HIL_DATA=... python benchmarks/verdicts.py [--each] [--cache FOLDER] [DATA_SET...]

It fails if a cell that is past a limit passes, or a healthy one fails for either quantity.
"""

import argparse
import pickle
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path
from typing import TypeVar

import numpy as np
from model_data import CELLS, cell, recordings

from hil.cli.common import table
from hil.errors import HilWarning, InputError
from hil.evaluate.validation import validate
from hil.evaluate.verdict import SessionVerdict
from hil.identify.fit import identify_model
from hil.model.cellmodel import CellModel
from hil.session.recording import Recording

T = TypeVar("T")

for folder, ratings in {
    "calce_cs2": ("CALCE CS2", "lco", 1.1, 2.7, 4.2, 0.05),
    "vtc6a_ebc": ("Sony VTC6A", "nca", 4.0, 2.5, 4.2, 0.1),
    "p42a_powerlab": ("Molicel P42A", "nmc", 4.2, 2.5, 4.2, 0.1),
}.items():
    CELLS.setdefault(folder, ratings)

# The files of each model. Every other file of the data set is validated against it.
MODELS = {
    "panasonic_18650pf": ["25C_hppc 25C_cycle_1", "25C_hppc", "25C_cycle_1", "*_hppc *_cycle_1"],
    "lg_18650hg2": ["*HPPC* *C20*", "*HPPC*", "*US06*"],
    "a123_26650": [
        "A002_OCV* A002_DYN*P25 A002_CCCV*",
        "A002_OCV* A002_DYN*P25",
        "A002_OCV* A002_UDDS*",
        "A004*",
    ],
    "nissan_leaf": ["hppc*", "discharge*"],
    "lead_acid": ["*03-25 *03-27 *03-31 *04-04", "*03-26 *03-29 *04-01"],
    "calce_cs2": [
        "*_8_30_10",
        "*_8_17_10 *_8_18_10",
        "*_8_18_10",
        "*_9_8_10",
        "*_9_30_10",
        "*_11_24_10",
        "*_12_23_10",
    ],
    "vtc6a_ebc": ["pulses_1 discharge_3a", "pulses_2"],
    "p42a_powerlab": ["1_cell*", "3_cell*"],
}
# The median 1 C discharge of each CS2 file, by the tester's counters. The other cells are healthy.
CS2_AH = {"8_17": 1.138, "8_18": 1.138, "8_30": 1.10, "9_8": 1.028, "9_30": 1.005, "11_24": 0.955}
CS2_AH |= {"12_23": 0.87}
LIMIT, HEALTHY = 0.10, 0.05
"""A cell is worn past the first share of the model's capacity, and healthy within the second."""
# These files have no column of temperature, so each is also tried as with --temperature.
STATED_C = {"*_N15": -15.0, "*_N05": -5.0, "*_P05": 5.0, "*_P45": 45.0}


def cached(folder: Path | None, key: str, make: Callable[[], T]) -> T:
    """Keep what `make` gives in a file, if there is a folder for it."""
    if folder is None:
        return make()
    path = folder / f"{key.replace('*', '+')}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def load(folder: str) -> list[Recording]:
    """Read every file of a data set."""
    found = recordings(folder, "*")
    return found + [
        replace(r, name=f"{r.name} at {degrees:g} °C", temperature_c=np.full(len(r), degrees))
        for pattern, degrees in STATED_C.items()
        for r in found
        if fnmatch(r.name, pattern)
    ]


def health(model: CellModel, recording: Recording) -> str:
    """Say what the data set's own record makes of this cell, against this model."""
    for date, capacity_ah in CS2_AH.items():
        if recording.name == f"CS2_35_{date}_10":
            off = abs(capacity_ah / model.capacity_ah - 1)
            return "worn" if off > LIMIT else "healthy" if off < HEALTHY else "between"
    return "healthy"


def pairs(folder: str, cache: Path | None) -> Iterator[tuple[str, str, SessionVerdict]]:
    """Validate each file against each model that was not fitted to it."""
    files = cached(cache, folder, lambda: load(folder))
    for patterns in MODELS[folder]:
        fitted = [r for r in files if any(fnmatch(r.name, p) for p in patterns.split())]
        try:
            model = cached(
                cache, f"{folder} {patterns}", lambda f=fitted: identify_model(f, cell(folder))
            )
        except InputError as error:
            print(f"No model of {patterns}: {error}")
            continue
        for recording in (r for r in files if r not in fitted):
            # The estimator has no part in these two checks, and this one costs nothing.
            (verdict,) = validate(recording, model, estimators=["coulomb"]).sessions
            yield patterns, health(model, recording), verdict


def outcome(verdict: SessionVerdict) -> str:
    """Give the verdict that capacity and resistance alone would make."""
    own = [c for c in verdict.checks if c.name.startswith(("capacity", "resistance"))]
    if verdict.error:
        return "no reference"
    return "fail" if not all(c.passed for c in own) else "pass" if len(own) == 2 else "partial"


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", metavar="DATA_SET", default=list(MODELS))
    parser.add_argument("--each", action="store_true", help="list every pair")
    parser.add_argument("--cache", type=Path, help="keep the files and the models here")
    options = parser.parse_args()
    warnings.simplefilter("ignore", HilWarning)
    counts, rows, wrong = Counter(), [], 0
    for folder in options.sets:
        for fitted, truth, v in pairs(folder, options.cache):
            counts[truth, outcome(v)] += 1
            bad = (truth, outcome(v)) in (("worn", "pass"), ("healthy", "fail"))
            wrong += bad
            if bad or options.each:
                capacity = f"{v.capacity_ratio:.3f} ± {v.capacity_ratio_sigma:.3f}"
                resistance = f"{v.resistance_ratio:.2f} ± {v.resistance_ratio_sigma:.2f}"
                rows.append((fitted, v.name, capacity, resistance, truth, outcome(v) + " !" * bad))
    if rows:
        table(("model of", "recording", "capacity", "resistance", "cell", "verdict"), rows)
    words = ("pass", "partial", "fail", "no reference")
    table(
        ("cell", *words),
        [(t, *(counts[t, word] for word in words)) for t in ("healthy", "between", "worn")],
    )
    print(f"Wrong verdicts: {wrong} of {counts.total()}")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main())
