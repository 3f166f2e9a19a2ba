"""The size and cost of a report and of the live page on a very long session.

    python benchmarks/report.py [--quick]

Times are set beside one plain read of the whole file, in the same run.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hil.arrays import Floats
from hil.cell import load_cell
from hil.cli.common import table
from hil.report.live import feed
from hil.report.page import write_report
from hil.session import hdf5
from hil.session.reader import Session
from hil.session.recording import CORE_COLUMNS, StepRecord

PERIOD_S = 0.1
STEP_ROWS = 36_000
LARGEST_MB = 12


def column(name: str, start: int, stop: int) -> Floats:
    """Hours of discharge, rest, charge and rest, with a pulse in each rest, and noise."""
    rows = np.arange(start, stop)
    step, into = np.divmod(rows, STEP_ROWS)
    pulse = (into >= 30_000) & (into < 30_100)
    current_a = np.choose(step % 4, [-1.0, -2.5 * pulse, 1.0, 2.5 * pulse])
    charge_ah = np.interp(rows % (4 * STEP_ROWS), STEP_ROWS * np.arange(5), [0, -1, -1, 0, 0])
    soc = 0.8 + charge_ah / 2.5
    noise = np.random.default_rng(start).normal(size=len(rows))
    return {
        "time_s": rows * PERIOD_S,
        "current_a": current_a + 0.001 * noise,
        "voltage_v": 3.3 + 0.9 * soc + 0.04 * current_a + 0.001 * noise,
        "charge_ah": charge_ah,
        "temperature_c": 25 + 0.05 * noise,
        "step": step,
        "soc": soc + 0.001 * noise,
        "soc_sigma": np.full(len(rows), 0.004),
    }[name]


def write_session(path: Path, rows: int) -> None:
    """A session with one live estimator, written a block at a time."""
    step_s = STEP_ROWS * PERIOD_S
    header = hdf5.Header(
        "complete",
        list(CORE_COLUMNS),
        rows,
        start_soc=0.8,
        meta={"origin": "simulated", "cell": load_cell("demo").to_dict()},
        steps=[
            StepRecord(k, f"Hour {k + 1}", "", k * step_s, (k + 1) * step_s, "time")
            for k in range(rows // STEP_ROWS + 1)
        ],
        estimators={"ekf": ["soc", "soc_sigma", "voltage_v"]},
        revision="benchmark",
    )
    hdf5.write(path, header, column, {"ekf": column})


def seconds(work: Callable[[], object]) -> float:
    """Processor time."""
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    """Print the table, and fail if the page is too large."""
    rows = 1_000_000 if "--quick" in sys.argv else 10_000_000
    with tempfile.TemporaryDirectory() as folder:
        session, page = Path(folder, "long.h5"), Path(folder, "long.html")
        write_session(session, rows)
        tracemalloc.start()
        write_report(session, page)
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()

        read_s = seconds(lambda: sum(map(len, Session(session).chunks())))
        live, middle_s = feed.Feed(session), rows * PERIOD_S / 2
        times_s = {
            "read the file once": read_s,
            "write the report": seconds(lambda: write_report(session, page)),
            "live page: open the session": seconds(lambda: feed.Feed(session)),
            "live page: one poll": seconds(lambda: [live.state() for _ in range(100)]) / 100,
            "live page: plot everything": seconds(lambda: live.view(None, None, None)),
            "live page: zoom to an hour": seconds(
                lambda: live.view(middle_s, middle_s + 3600, None)
            ),
        }
        session_mb, page_mb = (path.stat().st_size / 1e6 for path in (session, page))
    table(
        ("Work", "Time (ms)", "Against one read"),
        [(work, f"{1000 * s:.2f}", f"{s / read_s:.4f}") for work, s in times_s.items()],
        f"{rows} samples with one estimator, {session_mb:.0f} MB (simulated)",
    )
    print(f"The report is {page_mb:.1f} MB (target: under {LARGEST_MB}).")
    print(f"Writing it allocated at most {peak_mb:.0f} MB at once, imports included.")
    sys.exit(page_mb >= LARGEST_MB)


if __name__ == "__main__":
    main()
