"""How the sample period compares with the slowest instrument's share of it.

    python benchmarks/concurrent_reads.py [--quick]

Each simulated instrument takes 20 ms for every reply. All figures are medians from one run.
"""

import argparse
import contextlib
import statistics
import time
from collections.abc import Callable

from hil.bench.rig import open_rig
from hil.cell import load_cell
from hil.clock import RealClock
from hil.sim.bench import SimBench

TARGET = 1.3
BENCHES = {
    "charge: supply, load, shunt meter": (1.0, {"shunt": "auto"}),
    "discharge: load, voltage and shunt meters": (-1.0, {"voltage": "auto", "shunt": "auto"}),
    "discharge: load and four meters": (
        -1.0,
        dict.fromkeys(["voltage", "shunt", "hall", "thermistor"], "auto"),
    ),
}


def median_ms(read: Callable[[], object], count: int) -> float:
    times_s = []
    for _ in range(count):
        start_s = time.perf_counter()
        read()
        times_s.append(time.perf_counter() - start_s)
    return 1000 * statistics.median(times_s)


def measure(current_a: float, meters: dict[str, str], count: int) -> tuple[float, list[float]]:
    """The period of the whole rig, and that of each instrument read alone."""
    cell = load_cell("demo")
    with (
        SimBench(cell, RealClock(), meters=meters, reply_delay_s=0.02) as sim,
        contextlib.closing(open_rig(sim.bench, cell, sim.clock)) as rig,
    ):
        stage = rig.charger if current_a > 0 else rig.discharger
        stage.prepare(2.8, 4.2, 2, 2, cell_voltage_v=3.7)
        stage.set(current_a, 4.2 if current_a > 0 else 2.8)
        stage.switch(True)
        alone = [stage.read, *(rig.instruments[name].read for name in meters)]
        if stage is rig.charger:
            alone.append(lambda: rig.discharger.read(current=False))
        rig.read(stage)
        period_ms = median_ms(lambda: rig.read(stage), count)
        shares_ms = [median_ms(read, count) for read in alone]
        stage.switch(False)
    return period_ms, shares_ms


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    count = 10 if parser.parse_args().quick else 50
    print(f"{'simulated bench':<44}{'period':>9}{'slowest':>9}{'sum':>9}{'ratio':>7}  target")
    for name, (current_a, meters) in BENCHES.items():
        period_ms, shares_ms = measure(current_a, meters, count)
        ratio = period_ms / max(shares_ms)
        print(
            f"{name:<44}{period_ms:6.1f} ms{max(shares_ms):6.1f} ms{sum(shares_ms):6.1f} ms"
            f"{ratio:7.2f}  {TARGET} {'met' if ratio <= TARGET else 'MISSED'}"
        )


if __name__ == "__main__":
    main()
