"""The default fit beside PyBOP, on the Panasonic cell at 25 °C.

    python -m venv peer && peer/bin/pip install pybop
    HIL_DATA=... python benchmarks/identify_pybop.py --python peer/bin/python

hil fits everything to the HPPC and Cycle 1 as they were logged. PyBOP fits two constant RC pairs
to Cycle 1, averaged to one sample a second, by Nelder-Mead; it is given the capacity, and the OCV
from the HPPC's rests. Times are without reading, imports or compiling. Set no thread variable.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from model_data import cell, open_loop, recordings

from hil.cli.common import table
from hil.identify.features.pulses import rest_points
from hil.identify.fit import identify_model
from hil.model.cellmodel import CellModel
from hil.session.recording import Recording

FOLDER = "panasonic_18650pf"


def fit_pybop(
    python: str, hppc: Recording, cycle: Recording, capacity_ah: float, iterations: int
) -> tuple[CellModel, list[float]]:
    """PyBOP's circuit as a model of ours, so that both are scored alike, and its two times."""
    rests = {round(r.soc, 4): r.voltage_v for r in rest_points(hppc, cell(FOLDER), 1, capacity_ah)}
    soc = np.linspace(0, 1, 51)
    ocv_v = np.interp(soc, *np.transpose(sorted(rests.items())))
    second = cycle.time_s.astype(int)
    counts = np.bincount(second)
    means = {
        name: np.bincount(second, getattr(cycle, name))[counts > 0] / counts[counts > 0]
        for name in ("current_a", "voltage_v")
    }
    with tempfile.TemporaryDirectory() as folder:
        path, time_s = Path(folder, "data.npz"), np.flatnonzero(counts).astype(float)
        np.savez(path, time_s=time_s, soc=soc, ocv_v=ocv_v, capacity_ah=capacity_ah, **means)
        command = [python, Path(__file__).with_name("pybop_peer.py"), path, str(iterations)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{done.stderr}\nPyBOP did not run. See --help for how to install it.")
    found = json.loads(done.stdout.splitlines()[-1])
    pairs = [
        {"resistance_ohm": found[f"R{n} [Ohm]"], "tau_s": found[f"Tau{n} [s]"]} for n in (1, 2)
    ]
    model = {
        "capacity_ah": capacity_ah,
        "cell": cell(FOLDER).to_dict(),
        "open_circuit": {"soc": soc.tolist(), "voltage_v": ocv_v.tolist()},
        "circuit": {"r0": {"resistance_ohm": found["R0 [Ohm]"]}, "rc": pairs},
    }
    return CellModel.from_dict(model), found["seconds"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--python", default=sys.executable, help="an interpreter that has PyBOP")
    parser.add_argument("--quick", action="store_true", help="stop PyBOP after 3 iterations")
    options = parser.parse_args()
    hppc, cycle = recordings(FOLDER, "25C_hppc 25C_cycle_1")
    others = recordings(FOLDER, "25C_cycle_2 25C_hwfet 25C_la92 25C_us06")
    identify_model([hppc, cycle], cell(FOLDER))
    start_s = np.array([time.perf_counter(), time.process_time()])
    ours = identify_model([hppc, cycle], cell(FOLDER))
    our_s = [time.perf_counter(), time.process_time()] - start_s
    iterations = 3 if options.quick else 300
    theirs, their_s = fit_pybop(options.python, hppc, cycle, ours.capacity_ah, iterations)
    our_mv, their_mv = (
        1e3 * np.mean([open_loop(model, other).rms_above_10_v for other in others])
        for model in (ours, theirs)
    )
    table(
        ("", "wall, s", "processor, s", "error on the other cycles above 10 % SOC, mV"),
        [
            ("hil", *(f"{s:.2f}" for s in our_s), f"{our_mv:.1f}"),
            ("PyBOP", *(f"{s:.1f}" for s in their_s), f"{their_mv:.1f}"),
            (
                "PyBOP / hil",
                *(f"{ratio:.1f}" for ratio in their_s / our_s),
                f"{their_mv / our_mv:.2f}",
            ),
        ],
    )


if __name__ == "__main__":
    main()
