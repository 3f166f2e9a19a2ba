"""SOC errors of `joint`, beside `ekf`, on recordings that the model was not fitted to.

    python benchmarks/estimator_accuracy.py [measured] [simulated] [faults]

All but `simulated` need the public data sets, in the folder that HIL_DATA names.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np
from estimator_cases import (
    COOL,
    CYCLES,
    PANASONIC,
    WARM,
    Row,
    both_starts,
    drive_cycles,
    fitted,
    from_full,
    other_cells,
)

import hil
from hil.cli.common import table
from hil.sim.cell.model import SimCell, simulate

STARTS = ("full", "mid-run", "noisy")
NOISE_DRAWS = 10
HEADERS = ("RMS", "max", "in 3σ, %", "mean σ", "ekf RMS", "ekf in 3σ, %")


def scored(row):
    """The cells under `HEADERS`: means over the recordings, and the largest error of any."""
    scores = [result.scores for result, _ in row.replays(("joint", "ekf"))]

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


def show(rows):
    table(("scored on", "start", *HEADERS), [[row.label, row.start, *scored(row)] for row in rows])


def measured():
    cool = "10C_us06 10C_hwfet 0C_us06 0C_hwfet"
    rows = drive_cycles(NOISE_DRAWS)
    rows += both_starts("Panasonic, HPPC alone", PANASONIC, "25C_hppc", CYCLES)
    rows += both_starts("Panasonic, one cycle alone", PANASONIC, "25C_cycle_1", CYCLES)
    rows += both_starts("Panasonic at 10 and 0 °C", *COOL, cool)
    rows += both_starts("Panasonic at 10 °C, 25 °C model", *WARM, "10C_us06 10C_hwfet")
    show(rows + other_cells())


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
        rows += [Row(label, start, model, runs, own_ah) for start in STARTS]
    show(rows)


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
    rows = [Row(label, "full", model, [*map(change, cycles)]) for label, change in changes.items()]
    for label, options in {
        "guess 0": {"guess": 0.0},
        "guess 1, from 40 % under load": {"guess": 1.0, "from_soc": 0.4},
        "current offset 50 mA": {"sensors": hil.SensorErrors(current_offset_a=0.05)},
        "current reads 15 % low": {"sensors": hil.SensorErrors(current_gain_error=-0.15)},
    }.items():
        rows.append(Row(label, "full", model, cycles, None, options))
    table(
        ("Panasonic 25 °C from full, with", *HEADERS), [[row.label, *scored(row)] for row in rows]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hil.HilWarning)
    parts = {part.__name__: part for part in (measured, simulated, faults)}
    if not set(sys.argv[1:]) <= set(parts):
        sys.exit(__doc__)
    for part in sys.argv[1:] or parts:
        print(f"\n{part}")
        parts[part]()
