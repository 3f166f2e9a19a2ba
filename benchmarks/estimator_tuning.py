"""How `joint` does on a cell type that took no part in choosing its constants.

    HIL_DATA=FOLDER python benchmarks/estimator_tuning.py [SETTINGS]

It draws SETTINGS settings (40), each with the constants that matter most moved at random by up to
a factor of two. For each cell type it takes the geometric mean of the fifth that do best on the
other types, and scores that on the type that was left out. The default is not among those drawn,
but the ranges are centred on it.
"""

import sys
import warnings

import numpy as np
from estimator_cases import (
    COLD,
    CS2,
    FIVE_TEMPERATURES,
    GUESS,
    both_starts,
    cycled_reference,
    drive_cycles,
    fitted,
    offset_rows,
    other_cells,
    recordings,
    score,
)

import hil
from hil.cli.common import table
from hil.estimate.joint.estimator import Joint
from hil.estimate.joint.tuning import TUNING
from hil.estimate.options import EstimatorOptions

VARIED = """offset_sigma_c capacity_sigma ohmic_sigma polar_sigma tail_sigma past_sigma_c soc_walk
tail_walk shape_share drift_share drift_load white_load tail_load offset_dof offset_per_load
worn_odds capacity_by_sign knee_drop_error knee_shape_error cycle_sigma""".split()  # noqa: SIM905
WIDEST_FACTOR, BEST_SHARE = 2.0, 0.2
OUTSIDE_COST = 2.0
"""In the loss, a tenth of the time outside the band weighs like a fifth more error."""


def cases():
    """Yield each scored run: its cell type, model, samples and reference SOC."""
    rows = drive_cycles(1) + offset_rows() + both_starts("cold", *FIVE_TEMPERATURES, COLD)
    for row in rows + [row for row in other_cells() if "DYN_50" not in row.label]:
        for result, sensors in row.replays("coulomb", trace_rows=10**7):
            t = result.trace
            readings = (sensors or hil.SensorErrors()).reader()(t["current_a"], t["voltage_v"])
            samples = t["time_s"], *readings, t["temperature_c"]
            yield row.model.cell.name, row.model, samples, t["soc_reference"]
    model = fitted(CS2, "*_8_30_10")
    for run in recordings(CS2, "*_9_8_10 *_9_30_10 *_11_24_10"):
        yield model.cell.name, model, run.sensed(), cycled_reference(run, model.cell)[0]


def figures(runs, factors):
    """Return each run's RMS error, share of time in the band, and mean sigma."""
    tuning = TUNING | {name: TUNING[name] * by for name, by in zip(VARIED, factors, strict=True)}
    found = []
    for _, model, samples, reference in runs:
        estimator = Joint(model, GUESS, EstimatorOptions("joint", ""), tuning)
        s = score(samples[0], estimator.process(*samples), reference)
        found.append((s.soc_rms_pct, s.within_3_sigma, s.mean_sigma_pct))
    return np.array(found)


def main(count=40):
    runs = list(cases())
    kinds = np.array([run[0] for run in runs])
    names = list(dict.fromkeys(kinds))
    exponents = np.random.default_rng(0).uniform(-1, 1, (count, len(VARIED)))
    drawn = np.array([figures(runs, WIDEST_FACTOR**row) for row in exponents])
    by_run = np.log(drawn[:, :, 0]) + OUTSIDE_COST * (1 - drawn[:, :, 1])
    losses, rows = {name: by_run[:, kinds == name].mean(axis=1) for name in names}, []
    for name in names:
        others = sum(loss for other, loss in losses.items() if other != name)
        best = exponents[np.argsort(others)[: max(round(BEST_SHARE * count), 1)]].mean(axis=0)
        own, row = [run for run in runs if run[0] == name], [name]
        for factors in (WIDEST_FACTOR**best, np.ones(len(VARIED))):
            rms, inside, sigma = figures(own, factors).mean(axis=0)
            row += [f"{rms:.2f}", f"{100 * inside:.0f}", f"{sigma:.2f}"]
        spread = np.percentile(drawn[:, kinds == name, 0].mean(axis=1), [5, 95])
        rows.append([*row, "{:.2f} to {:.2f}".format(*spread)])
    band = ("in 3σ, %", "mean σ")
    table(("cell type", "left out: RMS", *band, "default: RMS", *band, "drawn: RMS"), rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hil.HilWarning)
    main(*map(int, sys.argv[1:2]))
