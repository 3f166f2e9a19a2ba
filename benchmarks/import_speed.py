"""How long `hil import` takes beside `pandas.read_csv`, and how quickly it refuses what is too big.

    python benchmarks/import_speed.py [--quick]

Each figure is the best of three fresh processes, from start to exit. The import also checksums
the file, checks and repairs the samples, and writes the session to disk. Needs Linux or macOS.
"""

import gzip
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path
from typing import NamedTuple

MEMORY_CAP_BYTES = 1 << 30
LAYOUTS = ("logger", "bdf", "arbin")


class Cost(NamedTuple):
    wall_s: float
    cpu_s: float
    peak_mb: float
    status: int


def cost(*arguments: object, capped: bool = False) -> Cost:
    """Run Python with these arguments."""

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES))

    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=cap if capped else None,
    )
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    wall_s = time.perf_counter() - start
    return Cost(wall_s, usage.ru_utime + usage.ru_stime, peak_mb, process.returncode)


def write_log(path: str, layout: str, rows: int) -> None:
    """Cycles of rest, discharge, rest and charge, with noise."""
    import numpy as np
    import polars as pl

    rng, row = np.random.default_rng(0), np.arange(rows)
    step = row // 6000
    current = np.array([0, -2.5, 0, 2.5])[step % 4] * (1 + rng.normal(0, 1e-3, rows))
    moved = np.append(0, current[:-1]) * 0.1 / 3600
    charge = np.cumsum(moved)
    voltage = 3.9 + 0.3 * charge + 0.03 * current + rng.normal(0, 3e-4, rows)
    temperature = 25 + rng.normal(0, 0.1, rows)
    columns = {
        "logger": {"time_s": row / 10, "current_a": current, "voltage_v": voltage},
        "bdf": {
            "Test Time / s": row / 10,
            "Current / A": current,
            "Voltage / V": voltage,
            "Net Capacity / Ah": charge,
            "Surface Temperature / degC": temperature,
        },
        "arbin": {
            "Data_Point": row,
            "Date_Time": np.datetime64("2024-03-20", "ms") + row * 100,
            "Test_Time(s)": row / 10,
            "Step_Time(s)": row % 6000 / 10,
            "Step_Index": step % 4,
            "Current(A)": current,
            "Voltage(V)": voltage,
            "Charge_Capacity(Ah)": np.cumsum(np.maximum(moved, 0)),
            "Discharge_Capacity(Ah)": np.cumsum(np.maximum(-moved, 0)),
            "Aux_Temperature_1(C)": temperature,
        },
    }[layout]
    pl.DataFrame(columns).write_csv(path, float_precision=6, datetime_format="%m/%d/%Y %T%.3f")


def compare(folder: Path, layout: str, rows: int) -> None:
    """Print one line of the table."""
    log, session = folder / "log.csv", folder / "log.h5"
    # In a process of its own, as a child's peak memory starts from its parent's.
    cost(__file__, "--write", log, layout, rows)
    ours, theirs = [], []
    for _ in range(3):
        ours.append(cost("-m", "hil", "import", log, "-o", session))
        session.unlink()
        theirs.append(cost("-c", "import pandas, sys; pandas.read_csv(sys.argv[1])", log))
    hil, pandas = min(ours), min(theirs)
    print(
        f"{layout:8}{rows:>10,}{log.stat().st_size / 1e6:9.0f}{hil.wall_s:8.2f}"
        f"{pandas.wall_s:10.2f}{hil.wall_s / pandas.wall_s:7.2f}{hil.cpu_s / pandas.cpu_s:11.2f}"
        f"{hil.peak_mb:8.0f}{pandas.peak_mb:11.0f}"
    )


def oversized(folder: Path) -> dict[str, Path]:
    """Small or sparse files that are each past one limit."""
    rows = b"0,0,3.7\n" * (1 << 21)
    (packed := folder / "a.csv.gz").write_bytes(
        gzip.compress(b"t,I,V\n") + gzip.compress(rows) * 600
    )
    for name, size in (("huge.csv", 50e9), ("line.csv", 3e9)):
        with (folder / name).open("wb") as file:
            file.write(b"t,I,V\n0,0,3.7\n")
            file.truncate(int(size))
    with zipfile.ZipFile(book := folder / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", "")
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            for _ in range(20):
                sheet.write(rows)
    return {
        "50 GB of CSV": folder / "huge.csv",
        "a line of 3 GB": folder / "line.csv",
        "gzip of 10 GB": packed,
        "workbook packed 700 times": book,
    }


def main() -> None:
    most = 500_000 if "--quick" in sys.argv else 5_000_000
    with tempfile.TemporaryDirectory() as name:
        print("layout        rows  file MB   hil s  pandas s  ratio  CPU ratio  hil MB  pandas MB")
        for layout in LAYOUTS:
            for rows in (most // 10, most):
                compare(Path(name), layout, rows)
        print(f"\n{'under a 1 GB cap':28}exit status  seconds  peak MB")
        for label, path in oversized(Path(name)).items():
            refusal = cost("-m", "hil", "import", path, capped=True)
            print(f"{label:28}{refusal.status:11}{refusal.wall_s:9.2f}{refusal.peak_mb:9.0f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write_log(sys.argv[2], sys.argv[3], int(sys.argv[4]))
    else:
        main()
