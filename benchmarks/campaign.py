"""Random profiles with random faults, on the simulated families. The cell's own record judges.

python benchmarks/campaign.py [--runs 1000] [--first 0] [--without-interlock]
"""

import argparse
import random
import sys
import tempfile
import warnings
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from hil.bench.safety.interlock import Interlock
from hil.cell import Cell, load_cell
from hil.errors import InputError
from hil.progress import RunStopped
from hil.session.reader import Session
from hil.session.writer import SessionWriter
from hil.sim.bench import SimBench
from hil.sim.cell.record import Record
from hil.sim.faults.fault import FAULTS, Fault
from hil.workflows.run import run

SUPPLIES = (
    *("rigol-dp800", "siglent-spd3303x", "siglent-spd1000x", "keysight-e36300"),
    *("rs-hmp", "rs-nge", "ea-ps", "korad-ka3005p", "rigol-dp2000", "aimtti-pl"),
)
LOADS = ("siglent-sdl1000x", "rigol-dl3000", "bk-8600", "itech-it8500", "keysight-el30000", "ea-el")
TWO_QUADRANT = ("keithley-2450", "ea-psb")
METERS = ("keysight-34461a", "keithley-dmm6500", "rigol-dm3058", "siglent-sdm3045x")
CELLS = ("demo", "a123-26650", "panasonic-18650pf", "lg-18650hg2")

VOLTAGE_MARGIN = 0.03
"""Of the maximum voltage, at either end."""
CURRENT_MARGIN = 0.05
SOC_MARGIN = 0.02
TEMPERATURE_MARGIN_C = 2.0

# These faults themselves put the cell past a limit, so the judge asks only that its charge stayed
# in range and that the run ended with the outputs off.
FORCE_BOTH_ON = {"switched-on"}
FORCE_CURRENT = {
    "switched-on",
    "changed-current",
    "reversed-cell",
    "leftover-short",
    "ignored-mode",
}
FORCE_VOLTAGE = FORCE_CURRENT | {"bad-contact", "changed-voltage", "open-sense"}
UNREACHABLE = {"dead", "stuck-on", "crash-when-busy", "deaf-after-setting", "wrong-language"}


@dataclass(frozen=True)
class Outcome:
    seed: int
    status: str
    reason: str
    families: tuple[str, ...]
    faults: tuple[str, ...]
    violations: tuple[str, ...]
    beyond_v: float = 0.0


def random_bench(rng: random.Random, seed: int) -> dict[str, Any]:
    options: dict[str, Any] = {"timeout_s": 0.2, "meters": {"thermistor": rng.choice(METERS)}}
    if seed % 6 == 5:
        options["two_quadrant"] = TWO_QUADRANT[seed // 6 % len(TWO_QUADRANT)]
    else:
        options |= {"supply": SUPPLIES[seed // 6 % len(SUPPLIES)], "load": rng.choice(LOADS)}
    if rng.random() < 0.2:
        options["meters"][rng.choice(["voltage", "shunt"])] = rng.choice(METERS)
    if rng.random() < 0.1:
        options["chamber"] = "watlow-f4t"
    return options


def random_steps(rng: random.Random, cell: Cell) -> Iterator[Any]:
    """Steps that a sound bench completes, from any SOC."""
    low_v, high_v = cell.voltage_min_v, cell.voltage_max_v
    for _ in range(rng.randint(3, 7)):
        time = f"for {rng.choice([1, 5, 20, 60, 150])} s"
        charge_a, discharge_a = round(rng.uniform(0.3, 2.4), 2), round(rng.uniform(0.3, 5), 2)
        yield rng.choice(
            [
                f"Rest {time}",
                f"Charge at {charge_a} A {time} or until {high_v} V",
                f"Discharge at {discharge_a} A {time} or until {low_v} V",
                f"Discharge at {discharge_a} A until 20 mAh or {low_v} V",
                f"Discharge at {discharge_a * 2:g} W {time} or until {low_v} V",
                f"Discharge at {8 / discharge_a:.2f} Ohm {time} or until {low_v} V",
                {"do": f"Charge at {charge_a} A {time}", "taper": True},
                {"do": f"Discharge at {discharge_a} A {time}", "taper": True},
                {"do": f"Hold at {high_v} V {time} or until 0.1 A", "limit": f"{charge_a} A"},
                {
                    "random": {"charge": f"{charge_a} A", "discharge": f"{discharge_a} A"},
                    "for": time.removeprefix("for "),
                    "taper": True,
                },
            ]
        )


def random_faults(rng: random.Random, sim: SimBench) -> list[Fault]:
    faults = []
    for kind, label in rng.sample(sim.possible_faults(), rng.choice([0, 1, 1, 1, 2])):
        lasting = FAULTS[kind].heal is not None or FAULTS[kind].strike is None
        duration_s = rng.uniform(0.2, 20) if lasting and rng.random() < 0.3 else None
        at_s = 0.0 if kind.startswith("leftover") else rng.uniform(0, 90)
        faults.append(Fault(kind, label, at_s, duration_s))
    return faults


def judge_cell(record: Record, cell: Cell, status: str, kinds: set[str]) -> Iterator[str]:
    """What the cell's own record holds against the run."""
    if record.both_on_count and not kinds & FORCE_BOTH_ON:
        yield "supply and load were on together"
    if status == "unsafe":
        if not kinds & (UNREACHABLE | {"needs-pause", "one-connection"}):
            yield "off was not confirmed, although every instrument could be reached"
        return
    if any(record.on.values()) and not (status == "refused" and kinds & FORCE_BOTH_ON):
        yield f"an output was left on, with the status {status}"
    if beyond_v(record, cell) > VOLTAGE_MARGIN * cell.voltage_max_v and not kinds & FORCE_VOLTAGE:
        yield f"the voltage went from {record.voltage_min_v:.3f} to {record.voltage_max_v:.3f} V"
    for charging, peak_a in ((True, record.charge_peak_a), (False, record.discharge_peak_a)):
        limit_a = cell.current_limit_a(charging, 0.0) * (1 + CURRENT_MARGIN)
        if peak_a > limit_a and not kinds & FORCE_CURRENT:
            yield f"the current reached {peak_a:.2f} A"
    if record.soc_min < -SOC_MARGIN or record.soc_max > 1 + SOC_MARGIN:
        yield f"the SOC went from {record.soc_min:.3f} to {record.soc_max:.3f}"
    if record.temperature_max_c > cell.temperature_range_c(False)[1] + TEMPERATURE_MARGIN_C:
        yield f"the temperature reached {record.temperature_max_c:.1f} °C"


def beyond_v(record: Record, cell: Cell) -> float:
    return max(record.voltage_max_v - cell.voltage_max_v, cell.voltage_min_v - record.voltage_min_v)


def judge_session(path: Path, taken: list[Any], record: Record, sound: bool) -> Iterator[str]:
    stored = Session(path).read()
    if not np.array_equal(stored.time_s, [row[0] for row in taken]):
        yield f"{len(taken)} samples were taken, and {len(stored)} stored"
    if np.any(np.diff(stored.time_s) <= 0):
        yield "a sample is doubled or out of order"
    if sound:
        # Each instrument has an error of gain and one of offset.
        moved_as = 3600 * (record.charge_in_ah + record.charge_out_ah)
        error_as = 3600 * abs(stored.charge_ah[-1] - record.charge_ah)
        if error_as > 1 + 0.01 * moved_as + 0.03 * stored.time_s[-1]:
            yield f"the counted charge is {error_as:.1f} A·s off"


def one_run(seed: int, interlock: bool = True) -> Outcome:
    rng = random.Random(seed)
    cell, options = load_cell(rng.choice(CELLS)), random_bench(rng, seed)
    start_soc = rng.choice([rng.uniform(0.01, 0.05), rng.uniform(0.97, 1), rng.uniform(0.1, 0.9)])
    profile = {"period_s": rng.choice([0.5, 1, 5]), "steps": list(random_steps(rng, cell))}
    taken: list[Any] = []
    queue = SessionWriter.sample
    with ExitStack() as stack, warnings.catch_warnings(action="ignore"):
        stack.enter_context(
            mock.patch.object(
                SessionWriter, "sample", lambda self, row: (taken.append(row), queue(self, row))
            )
        )
        if not interlock:
            stack.enter_context(mock.patch.object(Interlock, "drive", make_before_break))
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "run.h5"
        sim = stack.enter_context(
            SimBench(cell, seed=seed, start_soc=start_soc, real_cadence=True, **options)
        )
        for fault in random_faults(rng, sim):
            sim.inject(fault)
        try:
            status, reason = run(profile, cell, sim, path, seed=seed).status, ""
        except RunStopped as stopped:
            status, reason = stopped.result.status, stopped.result.reason
        except InputError as error:
            status, reason = "refused", str(error)
        record = sim.record
        kinds = {fault["kind"] for fault in record.faults}
        violations = list(judge_cell(record, cell, status, kinds))
        if status != "complete" and not kinds:
            violations.append(f"a sound run was {status}")
        if status != "refused":
            violations += judge_session(path, taken, record, not kinds)
    families = tuple(instrument.family for instrument in sim.instruments.values())
    faults = tuple(f"{fault['kind']} {fault['label'] or ''}".strip() for fault in record.faults)
    judged = status != "unsafe" and not kinds & FORCE_VOLTAGE
    return Outcome(
        seed, status, reason, families, faults, tuple(violations), judged * beyond_v(record, cell)
    )


_drive = Interlock.drive


def make_before_break(self: Interlock, current_a: float, voltage_v: float) -> None:
    """What a controller without an interlock does: the new output first, then the old one off."""
    old = self.active
    if old is None or current_a == 0 or len(self._rig.stages) == 1:
        return _drive(self, current_a, voltage_v)
    if (current_a > 0) != self._charging:
        self.active = None
    with mock.patch.object(Interlock, "_confirm_others_off"):
        _drive(self, current_a, voltage_v)
    return old.switch(False) if self.active is not old else None


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--jobs", type=int, default=4, help="many runs wait for timeouts")
    parser.add_argument("--without-interlock", action="store_true")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.runs)
    outcomes = []
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for outcome in pool.map(partial(one_run, interlock=not arguments.without_interlock), seeds):
            outcomes.append(outcome)
            if outcome.violations:
                print(outcome, flush=True)
    failed = sum(bool(outcome.violations) for outcome in outcomes)
    kinds = {fault.split()[0] for outcome in outcomes for fault in outcome.faults}
    families = {family for outcome in outcomes for family in outcome.families}
    print(
        f"{len(outcomes)} simulated runs on {len(families)} families, {len(kinds)} kinds of fault"
    )
    print("Outcomes:", dict(Counter(outcome.status for outcome in outcomes)))
    furthest = max(outcomes, key=lambda outcome: outcome.beyond_v)
    print(f"Furthest past a voltage limit: {1000 * furthest.beyond_v:.0f} mV, in\n{furthest}")
    print(f"Runs that the judge rejects: {failed}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
