"""Identify cells on random rough benches that have sense leads or stated leads.

python benchmarks/rough_identify.py [--benches 12] [--first 0]

Capacity and 10 s resistance are held against the simulated cell's own. A miss counts as explained
only if the model file itself casts doubt on that very figure.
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
DOUBTS = {"capacity": r"capacity", "resistance": r"\bleads?\b|\bR0\b|resistance is"}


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
                return f"{case}: refused. {error}", True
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
    said = [*model.fit.advice, *filter(None, [model.notes])]
    for name in (name for name, (error, margin) in errors.items() if abs(error) > margin):
        why = next((text for text in said if re.search(DOUBTS[name], text)), None)
        lines.append(f"{name}: {why}" if why else f"WRONG: the model does not doubt its {name}")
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
