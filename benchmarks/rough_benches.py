"""Draw a random cell, a rough bench and a shortened standard test from a seed."""

import math
import random
from dataclasses import dataclass, field
from typing import Any

from hil.cell import Cell, load_cell
from hil.sim.bench import SimBench
from hil.sim.families.catalog import POWER

LONGEST_LEADS_OHM = 0.2
SMALL_BENCH_A = {"supply": 10.0, "load": 30.0}
"""The ratings of a DP811A and an SDL1020X, on which some of the large cells are tested."""


@dataclass
class Case:
    """Everything that one run needs. `options` are those of `SimBench`."""

    seed: int
    cell: Cell
    options: dict[str, Any]
    test: str = ""
    settings: dict[str, str] = field(default_factory=dict)
    start_soc: float = 0.5
    faults: list[str] = field(default_factory=list)

    def bench(self) -> SimBench:
        return SimBench(
            self.cell, seed=self.seed, start_soc=self.start_soc, faults=self.faults, **self.options
        )

    def caps(self, sim: SimBench) -> dict[str, str]:
        """Give the settings with which a user fits a test to the instruments' ratings."""
        supply, load = (sim.instruments[role].rating for role in ("supply", "load"))
        load_a = min(load.amps, 0.95 * load.watts / self.cell.voltage_max_v)
        return {
            "max_charge_current": f"{supply.amps:g} A",
            "max_discharge_current": f"{load_a:g} A",
        }

    def __str__(self) -> str:
        options, cell = self.options, self.cell
        leads_ohm = options["shared_ohm"] + options["flaws"]["load"]["lead_ohm"]
        wiring = (
            "sensed" if options["sense"] else "stated" if options["state_leads"] else "unstated"
        )
        return (
            f"{cell.capacity_ah:g} Ah {cell.chemistry} at {options['ambient_c']:.0f} °C, "
            f"{options['capacity_factor']:.0%} health, {1000 * leads_ohm:.3g} mΩ {wiring}"
        )


def random_cell(rng: random.Random) -> Cell:
    """Draw an NMC or LiFePO4 cell of 100 mAh to 280 Ah. Both ends are drawn often."""
    between_ah = math.exp(rng.uniform(math.log(0.1), math.log(280)))
    capacity_ah = rng.choice([0.1, 2.9, 280.0, *[float(f"{between_ah:.2g}")] * 7])
    chemistry = rng.choice(["nmc", "lfp"])
    return load_cell(
        {
            "name": f"{capacity_ah:g} Ah {chemistry}",
            "chemistry": chemistry,
            "capacity_ah": capacity_ah,
            "voltage_min_v": 2.5 if chemistry == "lfp" else rng.choice([2.5, 2.8, 3.0]),
            "voltage_max_v": 3.65 if chemistry == "lfp" else 4.2,
            "charge_current_max_a": capacity_ah,
            "discharge_current_max_a": capacity_ah * (1 if capacity_ah > 20 else 2),
            "cutoff_current_a": capacity_ah / rng.choice([20, 20, 50]),
        }
    )


def random_flaws(rng: random.Random, cell: Cell) -> dict[str, Any]:
    """Draw one instrument's readings: refresh to 1 s with lag, offsets to 20 mA and 30 mV."""
    refresh_s = rng.uniform(0.05, 1.0)
    coarse = rng.random() < 0.15
    return {
        "refresh_s": refresh_s,
        "lag_s": refresh_s * rng.choice([0, rng.random()]),
        "offset_a": rng.uniform(-0.02, 0.02) * rng.choice([0.1, 1, 1]),
        "offset_v": rng.uniform(-0.03, 0.03) * rng.choice([0.1, 0.3, 1]),
        "noise_v": rng.choice([0, rng.uniform(0, 1e-3)]),
        "noise_a": rng.choice([0, rng.uniform(0, 1e-3)]),
        "step_v": 0.01 if coarse else rng.choice([1e-4, 1e-3]),
        "step_a": 0.01 if coarse and cell.capacity_ah >= 1 else rng.choice([1e-4, 1e-3]),
    }


def random_bench(rng: random.Random, seed: int, small_share: float = 0.25) -> Case:
    """Draw a cell and a bench. `small_share` of the large cells get small instruments."""
    cell = random_cell(rng)
    supply, load, peak_a = "auto", "auto", cell.discharge_current_max_a
    if cell.capacity_ah <= 5:
        supply = rng.choice(["rigol-dp800:DP811A", *POWER["supply"]])
        load = rng.choice(["siglent-sdl1000x", *POWER["load"]])
    elif cell.capacity_ah > 30 and rng.random() < small_share:
        supply, load, peak_a = "rigol-dp800:DP811A", "siglent-sdl1000x", SMALL_BENCH_A["load"]
    # Most people choose leads that lose under a volt. One in ten does not think of it.
    most_ohm = LONGEST_LEADS_OHM if rng.random() < 0.1 else min(LONGEST_LEADS_OHM, 0.9 / peak_a)
    loop_ohm = rng.uniform(0.1, 1) * most_ohm
    shared_ohm = rng.uniform(0, 0.7) * loop_ohm
    flaws = {role: random_flaws(rng, cell) for role in ("supply", "load")}
    flaws["supply"]["lead_ohm"] = (loop_ohm - shared_ohm) * rng.uniform(0.2, 1)
    flaws["load"] |= {"lead_ohm": loop_ohm - shared_ohm, "shows_negative": rng.random() < 0.7}
    flaws["supply"]["shows_negative"] = rng.random() < 0.7 and supply != "korad-ka3005p"
    worn, cold = rng.random() < 0.25, rng.random() < 0.2
    options = {
        "supply": supply,
        "load": load,
        "meters": {"thermistor": "auto"} if rng.random() < 0.3 else {},
        "sense": rng.random() < 0.4,
        "state_leads": rng.random() < 0.5,
        "sense_past_board": rng.random() < 0.5,
        "shared_ohm": shared_ohm,
        "flaws": flaws,
        "ambient_c": rng.uniform(2, 10) if cold else rng.uniform(18, 30),
        "capacity_factor": rng.uniform(0.7, 0.9) if worn else 1.0,
        "resistance_factor": rng.uniform(1.3, 2.5) if worn else 1.0,
    }
    return Case(seed, cell, options)


def random_case(seed: int) -> Case:
    """Draw a whole run. A quarter of them have a path that opens."""
    rng = random.Random(f"rough {seed}")
    case = random_bench(rng, seed)
    if case.cell.capacity_ah > 30 and case.options["supply"] != "auto":
        _choose_small_test(rng, case)
    else:
        _choose_test(rng, case)
    if rng.random() < 0.25:
        kind, after = rng.choice(
            [
                ("open-path", "supply"),
                ("open-path", "load"),
                ("blocked-charge", "supply"),
                ("blocked-discharge", "load"),
            ]
        )
        after = "supply" if case.test == "charge" else after
        at_s = rng.choice([0, rng.uniform(0, 60), rng.uniform(0, 1500), rng.uniform(0, 1500)])
        case.faults.append(f"{kind} after={after} at={at_s:.1f}")
    return case


def _choose_test(rng: random.Random, case: Case) -> None:
    rest = {"rest": "2 min"}
    tests = {
        "charge": {"current": rng.choice(["standard current", "up to 1C"])},
        "discharge": rest | {"current": rng.choice(["up to 1C", "up to 2C"])},
        "storage": {"soc": f"{rng.choice([50, 80])}%", "current": "up to 1C"},
        "capacity": rest | {"rates": "up to 2C", "charge": "up to 1C"},
        "hppc": rest | {"step": "40%", "lowest": "20%", "current": "up to 1C"},
        "ocv": rest | {"stairs": "3 x 30%", "current": "up to 1C"},
        "random": rest | {"soc": f"{rng.choice([10, 10, 50])}%"},
    }
    case.test = rng.choice(list(tests))
    case.settings = tests[case.test]
    case.start_soc = rng.choice([rng.uniform(0.4, 0.9), rng.uniform(0.9, 1.0)])
    if case.test in ("capacity", "ocv"):  # they end with a charge of their own
        case.start_soc, case.settings["prepare"] = 1.0, "no"


def _choose_small_test(rng: random.Random, case: Case) -> None:
    """Choose a test that moves little charge, unless the leads leave the supply no current."""
    options, cell = case.options, case.cell
    supply_ohm = options["shared_ohm"] + options["flaws"]["supply"]["lead_ohm"]
    hour = SMALL_BENCH_A["supply"] / cell.capacity_ah
    starved = not options["sense"] and supply_ohm * cell.cutoff_current_a > 0.4
    case.start_soc = 0.5 if starved else 1 - hour * rng.random()
    case.test = rng.choice(["charge", "storage"])
    case.settings = {"soc": f"{100 - 100 * hour:.0f}%"} if case.test == "storage" else {}
