"""SOC errors of `joint`, beside `ekf`, on recordings that the model was not fitted to.

    python benchmarks/estimator_accuracy.py [targets] [measured] [simulated] [faults]

All but `simulated` need the public data sets, in the folder that HIL_DATA names.
"""

import sys
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
from model_data import cell, recordings

import hil
from hil.cli.common import table
from hil.sim.cell.model import SimCell, simulate

PANASONIC, A123 = "panasonic_18650pf", "a123_26650"
WARM = PANASONIC, "25C_hppc 25C_cycle_1"
CYCLES = "25C_cycle_2 25C_hwfet 25C_la92 25C_us06"
A002 = "A002_OCV* A002_DYN_20* A002_DYN_50* A002_UDDS*"
A004_AH = 2.5
STARTS = ("full", "mid-run", "noisy")
NOISE_DRAWS = 10
HEADERS = ("RMS", "max", "in 3σ, %", "mean σ", "ekf RMS", "ekf in 3σ, %")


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


def scored(model, runs, start="full", capacities_ah=None, **options):
    """The cells under `HEADERS`: means over the recordings, and the largest error of any."""
    scores = []
    for seed, run in enumerate(runs):
        noisy = hil.SensorErrors.noisy(model.capacity_ah, seed)
        given = {"mid-run": {"from_soc": 0.7}, "noisy": {"sensors": noisy}}.get(start, {})
        given |= {"guess": 0.5, "capacity_ah": capacities_ah and capacities_ah[seed]} | options
        scores.append(hil.replay(run, model, estimators=("joint", "ekf"), **given).scores)

    def over(name, figure, combine=np.mean):
        return combine([getattr(score[name], figure) for score in scores])

    return [
        f"{over('joint', 'soc_rms_pct'):.2f}",
        f"{over('joint', 'soc_max_pct', max):.1f}",
        f"{100 * over('joint', 'within_3_sigma'):.1f}",
        f"{over('joint', 'mean_sigma_pct'):.2f}",
        f"{over('ekf', 'soc_rms_pct'):.2f}",
        f"{100 * over('ekf', 'within_3_sigma'):.0f}",
    ]


def left_out(name, start):
    model = fitted(A123, A002.replace(f"A002_{name}*", ""))
    return scored(model, from_full(A123, f"A002_{name}*"), start)


def targets():
    model, cycles, other = fitted(*WARM), from_full(PANASONIC, CYCLES), from_full(A123, "A004*")
    rows = [
        ["Panasonic 25 °C", start, target, *scored(model, cycles * draws, start)]
        for start, target, draws in zip(STARTS, (0.4, 0.6, 0.5), (1, 1, NOISE_DRAWS), strict=True)
    ]
    rows += [["A123 A004", "full", 1.5, *scored(fitted(A123, A002), other, "full", [A004_AH] * 2)]]
    rows += [[f"A123 A002 {n}", "mid-run", 5, *left_out(n, "mid-run")] for n in ("UDDS", "DYN_20")]
    table(("scored on", "start", "target", *HEADERS), rows)


def measured():
    cold = "10C_us06 10C_hwfet 0C_us06 0C_hwfet"
    sets = [
        ("Panasonic, HPPC alone", PANASONIC, "25C_hppc", CYCLES),
        ("Panasonic, one cycle alone", PANASONIC, "25C_cycle_1", CYCLES),
        ("Panasonic at 10 and 0 °C", PANASONIC, "*C_hppc *C_cycle_1", cold),
        ("Panasonic at 10 °C, 25 °C model", *WARM, "10C_us06 10C_hwfet"),
        ("LG HG2, US06", "lg_18650hg2", "549_*", "551_US06*"),
        ("Lead-acid", "lead_acid", "*-25 *-27 *-31 *-04", "*-26 *-29 *-01"),
    ]
    rows = [
        [label, start, *scored(fitted(folder, fit), from_full(folder, test), start)]
        for label, folder, fit, test in sets
        for start in STARTS[:2]
    ]
    leaf, (run,) = fitted("nissan_leaf", "hppc*"), recordings("nissan_leaf", "discharge*")
    rows += [["Nissan Leaf, 1 C cycles", "as found", *scored(leaf, [run])]]
    other = from_full(A123, "A004*")
    rows += [["A123 A004", "mid-run", *scored(fitted(A123, A002), other, "mid-run", [A004_AH] * 2)]]
    rows += [[f"A123 A002 {n}", "full", *left_out(n, "full")] for n in ("UDDS", "DYN_20")]
    rows += [["A123 A002 DYN_50", start, *left_out("DYN_50", start)] for start in STARTS[:2]]
    table(("scored on", "start", *HEADERS), rows)


def random_current(capacity_ah, rate, seed):
    """From 2 × `rate` C discharge to half of that on charge, until 88 % has been taken."""
    random = np.random.default_rng(seed)
    rates = np.append(np.zeros(20), np.repeat(random.uniform(-2, 1, 9000), 15)) * rate
    stop = np.argmax(np.cumsum(rates) < -0.88 * 3600)
    return np.arange(float(stop)), rates[:stop] * capacity_ah


def characterised(name, rate=1.0, method="auto"):
    """A model of the nominal simulated cell, from pulses, stairs both ways and a random run."""
    capacity_ah = hil.load_cell(name).capacity_ah
    level = np.repeat([0, -2, 0, 1, 0, -1], [1500, 10, 40, 10, 40, round(340 / rate)]) * rate
    stair = np.repeat([0, -0.2], [120, 89])
    runs = []
    for step_s, rates in ((1, np.tile(level, 10)), (10, np.outer([1] * 20 + [-1] * 19, stair))):
        current_a = np.append(rates, np.zeros(100)) * capacity_ah
        runs.append(simulate(name, step_s * np.arange(len(current_a)), current_a))
    runs.append(simulate(name, *random_current(capacity_ah, rate, 0)))
    return hil.identify_model(runs, name, method=method, capacity_ah=capacity_ah)


def simulated():
    rows, seeds = [], (1, 2, 3)
    for name, rate in (
        ("demo", 1),
        ("a123-26650", 1),
        ("nissan-leaf", 0.5),
        ("lead-acid-12v", 0.15),
    ):
        model, own_ah = (
            characterised(name, rate),
            [SimCell(name, seed=s).capacity_ah for s in seeds],
        )
        runs = [simulate(name, *random_current(model.capacity_ah, rate, s), seed=s) for s in seeds]
        label = f"simulated {model.cell.chemistry}, {model.cell.capacity_ah:g} Ah"
        rows += [[label, start, *scored(model, runs, start, own_ah)] for start in STARTS]
    table(("scored on", "start", *HEADERS), rows)


def rows_of(run, rows):
    return replace(run, **{name: run.columns[name][rows] for name in COLUMNS}, extra={})


COLUMNS = ("time_s", "current_a", "voltage_v", "charge_ah", "temperature_c", "step")


def spoilt(run, column, share, values):
    chosen = np.random.default_rng(0).random(len(run)) < share
    readings = np.where(chosen, np.resize(values, len(run)), run.columns[column])
    return replace(run, extra={f"estimator_{column}": readings})


def faults():
    model, cycles = fitted(*WARM), from_full(PANASONIC, CYCLES)
    random = np.random.default_rng(0)
    changes = {
        "none": lambda run: run,
        "1 % of voltages wild": lambda run: spoilt(run, "voltage_v", 0.01, [0, 2.9, 4.6, 9.9e37]),
        "0.1 % of currents at ±100 A": lambda run: spoilt(
            run, "current_a", 0.001, [100, 100, -100]
        ),
        "half of the voltages missing": lambda run: spoilt(run, "voltage_v", 0.5, np.nan),
        "no temperature": lambda run: replace(run, temperature_c=run.temperature_c * np.nan),
        "one sample a second": lambda run: rows_of(run, slice(None, None, 10)),
        "one sample in 10 s": lambda run: rows_of(run, slice(None, None, 100)),
        "a random 5 % of samples": lambda run: rows_of(run, random.random(len(run)) < 0.05),
        "10 min lost under load": lambda run: rows_of(run, abs(run.time_s - 2000) > 300),
    }
    rows = [[label, *scored(model, map(change, cycles))] for label, change in changes.items()]
    for label, options in {
        "guess 0": {"guess": 0.0},
        "guess 1, from 40 % under load": {"guess": 1.0, "from_soc": 0.4},
        "current offset 50 mA": {"sensors": hil.SensorErrors(current_offset_a=0.05)},
        "current reads 15 % low": {"sensors": hil.SensorErrors(current_gain_error=-0.15)},
    }.items():
        rows.append([label, *scored(model, cycles, **options)])
    table(("Panasonic 25 °C from full, with", *HEADERS), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hil.HilWarning)
    parts = {part.__name__: part for part in (targets, measured, simulated, faults)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        print(f"\n{part}")
        parts[part]()
