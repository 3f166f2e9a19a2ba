"""What the C export costs on a Cortex-M4F and an M0+, counted under QEMU.

    HIL_DATA=FOLDER python benchmarks/arm.py

The model is the Panasonic's at 25 °C, and the samples are its LA92 cycle at 1 Hz. The mean is over
an hour from mid-run. The worst is over that and thirty hard starts. Needs gcc-arm-none-eabi and
qemu-system-arm.
"""

import sys
import tempfile
import warnings
from pathlib import Path

from estimator_cases import GUESS, PANASONIC, WARM, fitted, recordings

import hil
from hil.cli.common import table
from hil.exports.firmware import ESTIMATORS

sys.path.append(str(Path(__file__).parents[1] / "tests" / "arm"))
import cortex


def main():
    model, (cycle,), rows = fitted(*WARM), recordings(PANASONIC, "25C_la92"), []
    starts = list(cortex.hard_starts([column[::10] for column in cycle.sensed()]))
    builds = [(spec, core, ()) for spec in ESTIMATORS for core in cortex.CORES]
    builds.insert(1, ("joint", "M4F", ("-DCELL_SMALL",)))
    for spec, core, flags in builds:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            hil.export(model, folder / "cell.c", estimator=spec)
            measure = cortex.meter(folder, core, *flags)
            costs = [measure(GUESS, *samples) for samples in starts]
            figures = [cortex.flash(folder, core, *flags), costs[0].state]
        figures += [max(c.stack for c in costs), costs[0].mean, max(c.worst for c in costs)]
        label = " ".join([spec, *flags])
        rows.append([label, core, *(f"{figure:,}".replace(",", " ") for figure in figures)])
    circuit = model.circuit
    title = f"{len(circuit.rc)} RC pairs and {len(circuit.diffusion)} lags"
    table(("estimator", "core", "flash", "state", "stack", "mean step", "worst step"), rows, title)


if __name__ == "__main__":
    if cortex.MISSING:
        sys.exit(f"Install {', '.join(cortex.MISSING)}.")
    warnings.simplefilter("ignore", hil.HilWarning)
    main()
