"""Open-loop voltage error of identified models, on measured recordings that were not fitted.

HIL_DATA=... python benchmarks/model_accuracy.py [--quick | --methods | --leave-out]
"""

import argparse
import warnings
from contextlib import ExitStack
from functools import cache
from unittest.mock import patch

import numpy as np
from model_data import cell, open_loop, recordings
from plain_fit import worst_ratio

from hil.cli.common import table
from hil.errors import HilWarning
from hil.identify.fit import identify_model
from hil.identify.methods import METHODS
from hil.identify.placement.by_model import locate

PANASONIC, OTHERS = "panasonic_18650pf", "25C_cycle_2 25C_hwfet 25C_la92 25C_us06"
FIVE = "*_hppc *_cycle_1"
# data set, fitted, scored
ROWS = [
    (PANASONIC, "25C_hppc 25C_cycle_1", OTHERS),
    ("lg_18650hg2", "*HPPC* *C20* *_Dis_* *_Cap_*", "*US06*"),
    ("a123_26650", "A002_OCV* A002_DYN*P25 A002_CCCV*", "A002_UDDS*"),
    ("nissan_leaf", "hppc*", "discharge*"),
    ("lead_acid", "*03-25 *03-27 *03-31 *04-04", "*03-26 *03-29 *04-01"),
    ("calce_cs2", "*_8_17_* *_8_18_*", "*_9_8_*"),
    ("vtc6a_ebc", "pulses_1 discharge_3a", "pulses_2"),
    ("p42a_powerlab", "1_*", "3_*"),
    (PANASONIC, "25C_hppc", f"25C_cycle_1 {OTHERS}"),
    (PANASONIC, "25C_cycle_1", OTHERS),
    (PANASONIC, "[0-9]*_hppc [0-9]*_cycle_1", "10C_us06 10C_hwfet 0C_us06 0C_hwfet"),
    (PANASONIC, FIVE, "n10C_us06 n10C_hwfet n20C_us06 n20C_hwfet"),
    (PANASONIC, FIVE, "25C_us06"),
    ("lg_18650hg2", "*HPPC*", "*US06*"),
    ("a123_26650", "A002*P25 A002_CCCV*", "A004*"),
]
TYPES = ROWS[:8]
"""One row for each type of cell."""
OPEN_FULL = (PANASONIC, "lg_18650hg2", "a123_26650", "lead_acid")
SETTINGS = {
    "default": {},
    "priors twice as firm": {"solve.INDEPENDENT_POINTS": 45},
    "priors half as firm": {"solve.INDEPENDENT_POINTS": 180},
    "slower diffusion": {"parameters.USUAL_LAGS_S": ((80, 700), (65, 30))},
    "smoother OCV": {"parameters.OCV_BEND_SIGMA": 0.2},
}
"""The constants that matter most, each moved from its default."""

loaded = cache(recordings)


@cache
def fitted(folder: str, patterns: str, method: str = "auto", setting: str = "default"):
    with ExitStack() as stack:
        for name, value in SETTINGS[setting].items():
            stack.enter_context(patch(f"hil.identify.least_squares.{name}", value))
        return identify_model(loaded(folder, patterns), cell(folder), method=method)


def errors_mv(folder: str, patterns: str, scored: str, **options: str):
    """Give each scored file's error above 10 % SOC and over the whole run."""
    model, errors = fitted(folder, patterns, **options), []
    for recording in loaded(folder, scored):
        if folder in OPEN_FULL:
            error = open_loop(model, recording)
        elif folder == "nissan_leaf":
            error = open_loop(
                model, recording, locate(recording, model, model.capacity_ah).start_soc
            )
        else:  # another cell, or the same one at another age, on its own scale of SOC
            error = open_loop(
                model, recording, soc=locate(recording, model).soc(recording.charge_ah)
            )
        errors.append((error.rms_above_10_v, error.rms_v))
    return 1e3 * np.array(errors)


def figures(folder: str, patterns: str, scored: str, **options: str) -> list[str]:
    errors = errors_mv(folder, patterns, scored, **options)
    expected_mv = 1e3 * fitted(folder, patterns, **options).noise.residual_v
    each = " ".join(f"{above:.1f}" for above in errors[:, 0])
    return [*(f"{mean:.1f}" for mean in errors.mean(axis=0)), each, f"{expected_mv:.1f}"]


def leave_out() -> None:
    """Choose a setting on all types of cell but one, and score it on that one."""
    names = list(SETTINGS)
    mv = np.array([[errors_mv(*row, setting=n)[:, 0].mean() for n in names] for row in TYPES])
    rows = []
    for index, row in enumerate(TYPES):
        best = int(np.argmin(np.log(np.delete(mv, index, axis=0)).mean(axis=0)))
        shown = (mv[index, best], mv[index, 0], mv[index].min(), mv[index].max())
        rows.append((row[0], names[best], *(f"{value:.1f}" for value in shown)))
    table(("left out", "chosen on the others", "its error, mV", "default", "best", "worst"), rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the first two rows")
    parser.add_argument("--methods", action="store_true", help="every method, on the first row")
    parser.add_argument("--leave-out", action="store_true", help="leave each cell type out in turn")
    options = parser.parse_args()
    warnings.simplefilter("ignore", HilWarning)
    headers = ("above 10 %, mV", "whole run", "each file", "model expects")
    if options.leave_out:
        leave_out()
    elif options.methods:
        table(("method", *headers), [(name, *figures(*ROWS[0], method=name)) for name in METHODS])
    else:
        ratio = cache(lambda *fit: f"{worst_ratio(fitted(*fit), loaded(*fit)):.2f}")
        rows = [
            (*row, *figures(*row), ratio(*row[:2])) for row in ROWS[: 2 if options.quick else None]
        ]
        table(("data", "fitted", "scored", *headers, "own over plain"), rows)


if __name__ == "__main__":
    main()
