"""How the default fit's time and memory grow with the number of samples. The data are simulated.

python benchmarks/identify_scaling.py [--quick]

Each size runs in a process of its own. Memory is that process's peak, with the recording in it.
"""

import argparse
import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

from hil.cli.common import table
from hil.identify.fit import identify_model
from hil.model.cellmodel import load_model
from hil.session.recording import Recording

PERIOD_S = 0.5


def cycling(samples: int) -> Recording:
    """A noisy current that swings the cell between 10 and 90 % SOC every 10 000 samples."""
    model, random = load_model("spagnol-sonata"), np.random.default_rng(0)
    time_s, turn = PERIOD_S * np.arange(samples), 2 * np.pi / (10_000 * PERIOD_S)
    steps_a = random.normal(0, 2, (samples // 1000, 100))
    current_a = (steps_a - steps_a.mean(axis=1, keepdims=True)).repeat(10)
    current_a -= 0.4 * 3600 * model.capacity_ah * turn * np.sin(turn * time_s)
    voltage_v = model.simulate(time_s, current_a, None, 0.9) + random.normal(0, 5e-4, samples)
    return Recording.from_arrays(time_s, current_a, voltage_v, temperature_c=25.0, start_soc=0.9)


def measure(samples: int) -> tuple[float, float, float]:
    """Processor seconds after compiling, peak memory in GB, and the error in mV."""
    warnings.simplefilter("ignore")
    cell = load_model("spagnol-sonata").cell.model_copy(update={"voltage_max_v": 4.5})
    identify_model(cycling(10_000), cell, pairs=1)
    recording, start_s = cycling(samples), time.process_time()
    model = identify_model(recording, cell)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return time.process_time() - start_s, peak / 1e9, 1e3 * model.fit.recordings[0].rms_v


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="stop at a million samples")
    rows, before_s = [], None
    for samples in (10**5, 10**6, 10**7)[: 2 if parser.parse_args().quick else 3]:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds, peak_gb, error_mv = pool.submit(measure, samples).result()
        ratio = f"{seconds / before_s:.1f}" if before_s else ""
        rows.append((f"{samples:,}", f"{seconds:.2f}", ratio, f"{peak_gb:.2f}", f"{error_mv:.2f}"))
        before_s = seconds
    table(
        ("samples", "fit, s", "growth (target 12)", "peak GB (target 2)", "error, mV (noise 0.5)"),
        rows,
    )


if __name__ == "__main__":
    main()
