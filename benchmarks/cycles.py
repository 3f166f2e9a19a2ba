"""The cost of a long life: summarizing cycles, and a campaign's memory and time to close.

python benchmarks/cycles.py
"""

import statistics
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import hil
from hil.workflows import execute

BLOCKS = 12
CELL = hil.load_cell("demo").to_dict() | {"cutoff_current_a": 1.0, "charge_current_max_a": 5}
QUICK = {"charge": "2C", "discharge": "2C", "reference": "1.5C", "rest": "20 s"}
QUICK |= {"reference_rest": "1 min", "reference_every": 1, "cycles": BLOCKS, "retention": "1%"}


def summary_s(folder: Path, cycle: hil.Recording, count: int) -> float:
    """The least processor time to summarize one simulated cycle, repeated `count` times."""
    current_a, voltage_v = np.tile(cycle.current_a, count), np.tile(cycle.voltage_v, count)
    life = hil.Recording.from_arrays(10.0 * np.arange(len(current_a)), current_a, voltage_v)
    session, times_s = hil.save_session(life, folder / f"{count}.h5"), []
    for _ in range(3):
        began_s = time.process_time()
        assert len(hil.cycles(session)) == count
        times_s.append(time.process_time() - began_s)
    return min(times_s)


def campaign(folder: Path) -> tuple[list[float], list[int]]:
    """For each session: the time to close it, and Python's memory when it is closed."""
    closing_s, held, close = [], [], execute.merge_journal

    def timed(*arguments, **options):
        began_s = time.perf_counter()
        merged = close(*arguments, **options)
        closing_s.append(time.perf_counter() - began_s)
        held.append(tracemalloc.get_traced_memory()[0])
        return merged

    execute.merge_journal = timed
    tracemalloc.start()
    hil.run("cycle-life", CELL, "sim:ageing", folder / "life.h5", settings=QUICK)
    return closing_s, held


def main() -> None:
    current_a = np.repeat([0, 2.4, 0, -2.4], [60, 300, 60, 300])
    cycle = hil.simulate("demo", 10.0 * np.arange(720), current_a, start_soc=0.05)
    with tempfile.TemporaryDirectory() as scratch:
        few_s, many_s = (summary_s(Path(scratch), cycle, count) for count in (100, 1000))
        print(f"1000 cycles {many_s:.3f} s, 100 cycles {few_s:.3f} s: {many_s / few_s:.1f} times")
        for name, values in zip(("time to close", "memory"), campaign(Path(scratch)), strict=True):
            early, late = statistics.median(values[1:6]), statistics.median(values[-5:])
            print(f"{name}, late over early, of {BLOCKS} sessions: {late / early:.2f}")


if __name__ == "__main__":
    main()
