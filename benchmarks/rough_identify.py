"""Identify cells on random rough benches that have sense leads or stated leads.

python benchmarks/rough_identify.py [--benches 12] [--first 0]

Capacity and 10 s resistance are held against the simulated cell's own. A miss counts as explained
only if the model file itself says that this figure is off, and by at least half of the miss, or
that it is only an estimate.
"""

import argparse
import copy
import random
import re
import sys
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from rough_benches import Case, random_bench

from hil.errors import InputError
from hil.identify.fit import identify_model
from hil.model.cellmodel import CellModel
from hil.progress import RunStopped
from hil.session.reader import Session
from hil.sim.cell.model import SimCell
from hil.workflows.run import run

CAPACITY_MARGIN, RESISTANCE_MARGIN = 0.01, 0.05
TESTS = {
    "hppc": {"step": "20%", "lowest": "20%", "rest": "5 min", "current": "up to C/2"},
    "random": {"rest": "5 min", "to_empty": "yes"},
}
DOUBTS = {
    "capacity": r"capacity (?:may|would) be about (\d+) %",
    "resistance": r"resistance is (\d+) %",
}


def pulse_ohms(model: CellModel, half_full: SimCell) -> tuple[float, float]:
    """Give the model's and the cell's resistance in a 10 s discharge at 1C, from rest at 50 %."""
    amps, rest_v = half_full.ratings.capacity_ah, half_full.state.voltage_v
    volts = model.simulate([0, 1, 11], [0, -amps, -amps], half_full.temperature_c, 0.5)
    return (volts[0] - volts[2]) / amps, (rest_v - copy.copy(half_full).step(10, -amps)) / amps


def one_bench(seed: int) -> tuple[str, bool]:
    """Give a line about one bench, and whether it passed."""
    case: Case = random_bench(random.Random(f"identify {seed}"), seed, small_share=0)
    case.options["state_leads"] = True
    with tempfile.TemporaryDirectory() as folder, case.bench() as sim:
        half_full, recordings = copy.copy(sim.cell), []
        for test, settings in TESTS.items():
            path = Path(folder) / f"{test}.h5"
            try:
                run(test, case.cell, sim, path, settings=case.caps(sim) | settings)
            except InputError as error:
                return f"{case}: refused. {error}", False
            except RunStopped as stopped:
                return f"{case}: {test} stopped: {stopped.result.reason}", False
            recordings.append(replace(Session(path).read(), start_soc=None))
    try:
        model = identify_model(recordings, case.cell)
    except InputError as error:
        return f"{case}: no model. {error}", False
    errors = {
        "capacity": (model.capacity_ah / sim.cell.capacity_ah - 1, CAPACITY_MARGIN),
        "resistance": (np.divide(*pulse_ohms(model, half_full)) - 1, RESISTANCE_MARGIN),
    }
    lines = [f"{case}: " + ", ".join(f"{name} {e:+.1%}" for name, (e, _) in errors.items())]
    for name, (error, margin) in errors.items():
        if abs(error) <= margin:
            continue
        doubts = [found for text in model.fit.advice if (found := re.search(DOUBTS[name], text))]
        if name == "capacity" and model.capacity_source == "estimated":
            lines.append("capacity: the model calls it an estimate")
        elif sum(int(found[1]) for found in doubts) >= 50 * abs(error):
            lines += [f"{name}: {found.string}" for found in doubts]
        else:
            lines.append(f"WRONG: the model does not say that its {name} is so far off")
    return "\n      ".join(lines), not any(line.startswith("WRONG") for line in lines)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--benches", type=int, default=12)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    failed = 0
    for seed in range(arguments.first, arguments.first + arguments.benches):
        with warnings.catch_warnings(action="ignore"):
            line, passed = one_bench(seed)
        print(f"{seed:3} {line}", flush=True)
        failed += not passed
    print(f"{failed} of {arguments.benches} simulated benches fail")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
