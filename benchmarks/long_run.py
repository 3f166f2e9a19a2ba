"""Memory and the cost of a sample, in a one-day and a ten-day simulated run."""

import resource
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

HOUR = [
    "Discharge at 1 A for 20 min",
    "Rest for 10 min",
    "Charge at 1 A for 20 min",
    "Rest for 10 min",
]


def measure(days: int) -> tuple[int, float, float]:
    from hil.workflows.run import run

    profile = {"period_s": 2, "steps": [{"repeat": 24 * days, "steps": HOUR}]}
    with tempfile.TemporaryDirectory() as folder:
        begun_s = time.process_time()
        samples = run(profile, "demo", "sim:basic", Path(folder) / "run.h5").samples
        cost_us = 1e6 * (time.process_time() - begun_s) / samples
    return samples, cost_us, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


if __name__ == "__main__":
    results = []
    for days in (1, 10):
        with get_context("spawn").Pool(1) as pool:
            results.append(pool.apply(measure, (days,)))
        print(
            "{:2} d: {:7} samples, {:4.0f} µs each, {:4.0f} MB at most".format(days, *results[-1])
        )
    (_, short_us, short_mb), (_, long_us, long_mb) = results
    print(
        f"Ten days against one: memory {long_mb / short_mb:.2f}, a sample {long_us / short_us:.2f}"
    )
