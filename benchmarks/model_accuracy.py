"""Open-loop voltage error of identified models, on measured recordings that were not fitted.

HIL_DATA=... python benchmarks/model_accuracy.py [--quick] [--methods]
"""

import argparse
import warnings

import numpy as np
from model_data import cell, open_loop, recordings

from hil.cli.common import table
from hil.errors import HilWarning
from hil.identify.fit import identify_model
from hil.identify.methods import METHODS
from hil.identify.placement.by_model import locate

PANASONIC, OTHERS = "panasonic_18650pf", "25C_cycle_2 25C_hwfet 25C_la92 25C_us06"
# data set, fitted, scored, target in mV
ROWS = [
    (PANASONIC, "25C_hppc 25C_cycle_1", OTHERS, 8.5),
    (PANASONIC, "25C_hppc", f"25C_cycle_1 {OTHERS}", 18),
    (PANASONIC, "*_hppc *_cycle_1", "10C_us06 10C_hwfet 0C_us06 0C_hwfet", 20),
    ("lg_18650hg2", "*HPPC* *C20* *_Dis_* *_Cap_*", "*US06*", 20),
    (PANASONIC, "25C_cycle_1", OTHERS, None),
    ("lg_18650hg2", "*HPPC*", "*US06*", None),
    ("a123_26650", "A002_OCV* A002_DYN* A002_CCCV*", "A002_UDDS*", None),
    ("a123_26650", "A002*", "A004*", None),
    ("nissan_leaf", "hppc*", "discharge*", None),
    ("lead_acid", "*03-25 *03-27 *03-31 *04-04", "*03-26 *03-29 *04-01", None),
]


def measure(folder: str, fitted: str, scored: str, method: str = "auto") -> list[str]:
    """The mean error above 10 % SOC and over the whole run, each file's, and the model's claim."""
    model = identify_model(recordings(folder, fitted), cell(folder), method=method)
    errors = []
    for recording in recordings(folder, scored):
        # Every file starts full but the Leaf's, which begins with a charge.
        leaf = folder == "nissan_leaf"
        start_soc = locate(recording, model, model.capacity_ah).start_soc if leaf else 1.0
        error = open_loop(model, recording, start_soc)
        errors.append((1e3 * error.rms_above_10_v, 1e3 * error.rms_v))
    above_mv, whole_mv = np.mean(errors, axis=0)
    each = " ".join(f"{above:.1f}" for above, _ in errors)
    return [f"{above_mv:.1f}", f"{whole_mv:.1f}", each, f"{1e3 * model.noise.residual_v:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="only the rows that have a target")
    parser.add_argument("--methods", action="store_true", help="every method, on the first row")
    options = parser.parse_args()
    warnings.simplefilter("ignore", HilWarning)
    figures = ("above 10 %, mV", "whole run", "each file", "model expects")
    if options.methods:
        table(("method", *figures), [(name, *measure(*ROWS[0][:3], name)) for name in METHODS])
        return
    rows = [row for row in ROWS if row[3] or not options.quick]
    table(
        ("data", "fitted", "scored", "target", *figures),
        [(*row[:3], row[3] or "", *measure(*row[:3])) for row in rows],
    )


if __name__ == "__main__":
    main()
