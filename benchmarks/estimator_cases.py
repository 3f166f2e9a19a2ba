"""The models and recordings on which the estimator benchmarks score, and how a row is scored."""

from dataclasses import dataclass, field, replace
from functools import cache
from itertools import pairwise

import model_data
import numpy as np
from model_data import cell

import hil
from hil.evaluate.score import SocScorer
from hil.model.score import time_weights

PANASONIC, A123, CS2 = "panasonic_18650pf", "a123_26650", "calce_cs2"
WARM = PANASONIC, "25C_hppc 25C_cycle_1"
COOL = PANASONIC, "25C_hppc 10C_hppc 0C_hppc 25C_cycle_1 10C_cycle_1 0C_cycle_1"
FIVE_TEMPERATURES = PANASONIC, "*C_hppc *C_cycle_1"
CYCLES, COLD = "25C_cycle_2 25C_hwfet 25C_la92 25C_us06", "n?0C_us06 n?0C_hwfet"
A002 = "A002_OCV* A002_DYN_20* A002_DYN_50* A002_UDDS*"
A004_AH = 2.5
GUESS, MID_RUN_SOC = 0.5, 0.7

model_data.CELLS.setdefault(CS2, ("CALCE CS2", "lco", 1.1, 2.7, 4.2, 0.05))
recordings = cache(model_data.recordings)


@dataclass(frozen=True)
class Row:
    """Recordings that are scored together, from one kind of start."""

    label: str
    start: str
    model: hil.CellModel
    runs: list
    capacities_ah: list | None = None
    options: dict = field(default_factory=dict)

    def replays(self, estimators, trace_rows=0):
        """Yield each recording's replay, and the sensors that it was read through."""
        for seed, run in enumerate(self.runs):
            noisy = {"sensors": hil.SensorErrors.noisy(self.model.capacity_ah, seed)}
            given = {"mid-run": {"from_soc": MID_RUN_SOC}, "noisy": noisy}.get(self.start, {})
            given |= {"capacity_ah": self.capacities_ah and self.capacities_ah[seed]}
            given |= {"guess": GUESS, "trace_rows": trace_rows} | self.options
            yield hil.replay(run, self.model, estimators=estimators, **given), given.get("sensors")


@cache
def fitted(folder, patterns):
    return hil.identify_model(recordings(folder, patterns), cell(folder))


def from_full(folder, patterns):
    """Each file starts full. An A123 dynamic test goes on to trim and recharge: that is cut."""
    runs = []
    for run in recordings(folder, patterns):
        gaps = [event.time_s for event in run.events if event.kind == "gap"]
        stop = np.searchsorted(run.time_s, gaps[0]) if gaps and folder == A123 else None
        runs.append(replace(run.slice(0, stop), start_soc=1.0))
    return runs


def drive_cycles(noise_draws):
    """Panasonic cycles at 25 °C."""
    model, cycles = fitted(*WARM), from_full(PANASONIC, CYCLES)
    draws = {"full": 1, "mid-run": 1, "noisy": noise_draws}
    return [Row("Panasonic 25 °C", start, model, cycles * n) for start, n in draws.items()]


def both_starts(label, folder, fit, test, capacities_ah=None):
    model, runs = fitted(folder, fit), from_full(folder, test)
    return [Row(label, start, model, runs, capacities_ah) for start in ("full", "mid-run")]


def other_cells():
    """The other measured cell types. An A002 test is left out of the fit that it is scored on."""
    rows = both_starts("LG HG2, US06", "lg_18650hg2", "549_*", "551_US06*")
    rows += both_starts("Lead-acid", "lead_acid", "*-25 *-27 *-31 *-04", "*-26 *-29 *-01")
    leaf = fitted("nissan_leaf", "hppc*"), recordings("nissan_leaf", "discharge*")
    rows += [Row("Nissan Leaf, 1 C cycles", "as found", *leaf)]
    rows += both_starts("A123 A004", A123, A002, "A004*", [A004_AH] * 2)
    for name in ("UDDS", "DYN_20", "DYN_50"):
        test = f"A002_{name}*"
        rows += both_starts(f"A123 A002 {name}", A123, A002.replace(test, ""), test)
    return rows


def offset_rows():
    """Panasonic cycles at 25 °C, with the current offset of the McMaster benchmark."""
    model, cycles = fitted(*WARM), recordings(PANASONIC, CYCLES)
    rows = []
    for offset_c in (0.065, -0.065):
        sensors = hil.SensorErrors(current_offset_a=offset_c * model.cell.capacity_ah)
        rows.append(
            Row(f"offset {offset_c:+} C", "full", model, cycles, None, {"sensors": sensors})
        )
    return rows


def cycled_reference(run, limits):
    """Return an SOC of 1 at the end of each hold and 0 at each cut-off, linear in charge between.

    Also return each whole discharge, as its first row, its last row and its charge.
    """

    def last_of_each(chosen):
        rows = np.flatnonzero(chosen)
        return rows[np.diff(run.time_s[rows], append=np.inf) > 1800]

    held = (run.voltage_v > limits.voltage_max_v - 0.01) & (run.current_a > 0.01)
    full = last_of_each(held & (run.current_a < 1.5 * limits.cutoff_current_a))
    empty = last_of_each((run.voltage_v < limits.voltage_min_v + 0.02) & (run.current_a < 0))
    ends, soc, discharges = np.union1d(full, empty), np.full(len(run), np.nan), []
    for first, last in pairwise(ends):
        if (first in full) != (last in full):
            moved_ah = run.charge_ah[first : last + 1] - run.charge_ah[first]
            soc[first : last + 1] = (first in full) + moved_ah / abs(moved_ah[-1])
            discharges += [(first, last, -moved_ah[-1])] * (first in full)
    return soc, discharges


def score(time_s, estimates, reference, rows=slice(None)):
    """Score some rows of a run. The first 600 s of the whole run are left out, as always."""
    scored = np.full(len(time_s), np.nan)
    scored[rows] = reference[rows]
    scorer, weight_s = SocScorer(), time_weights(time_s) * np.isfinite(scored)
    scorer.add(time_s, weight_s, estimates[:, 0], estimates[:, 1], scored)
    return scorer.score()
