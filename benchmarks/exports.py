"""How closely the C and the PyBaMM exports follow hil, for fitted models on measured cycles.

    HIL_DATA=FOLDER python benchmarks/exports.py [--quick]

C is compiled in single precision, and run from three starts: the whole recording with no guess,
the same with a guess of 0.5, and its last two thirds with that guess. PyBaMM, with its default
solver, gets the cycle's mean current in each second, from full charge; hil steps through the same
current at 10 Hz and at 1 Hz. Needs `cc` and pybamm.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from model_data import cell, recordings

import hil
from hil.exports.firmware import ESTIMATORS

DRIVER = Path(__file__).parents[1] / "tests" / "exports" / "driver.c"
PYBAMM_MOST_S = 8000
PYBAMM_COLUMNS = ("max 10 Hz", "max 1 Hz", "RMS 1 Hz", "RMS plain")

# name: folder, the recordings to fit, the cycles to run
CASES = {
    "NCA, 25 °C": ("panasonic_18650pf", "25C_hppc 25C_cycle_1", "25C_us06 25C_hwfet 25C_la92"),
    "NCA, 0 to 25 °C": ("panasonic_18650pf", "[012]*_hppc [012]*_cycle_1", "0C_us06 10C_us06"),
    "NMC": ("lg_18650hg2", "549_*", "551_US06_parsed"),
    "LFP": ("a123_26650", "A002_OCV_P25 A002_DYN_50_P25", "A002_UDDS_P25 A002_DYN_20_P25"),
    "Lead-acid": ("lead_acid", "*-25 *-27 *-04", "*-26 *-29"),
}


def c_errors(model: hil.CellModel, spec: str, cycles: list[hil.Recording], folder: Path) -> float:
    """The largest difference in SOC, in points."""
    source, program = hil.export(model, folder / "cell.c", estimator=spec).files[0], folder / "run"
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-pedantic", "-I", folder]
    subprocess.run(["cc", *flags, source, DRIVER, "-lm", "-o", program], check=True)
    worst = 0.0
    for cycle in cycles:
        for first, guess in ((0, None), (0, 0.5), (len(cycle) // 3, 0.5)):
            time_s, *readings = cycle.slice(first).sensed()
            np.column_stack([np.diff(time_s, prepend=time_s[0]), *readings]).tofile(folder / "in")
            subprocess.run([program, str(guess or -1), folder / "in", folder / "out"], check=True)
            theirs = np.fromfile(folder / "out", np.float32).reshape(len(time_s), -1)
            ours = hil.make_estimator(spec, model, guess).process(time_s, *readings)
            worst = np.maximum(worst, np.abs(theirs[:, 0] - ours[:, 0]).max())
    return 100 * float(worst)


def pybamm_errors(model: hil.CellModel, cycle: hil.Recording, folder: Path) -> tuple[float, ...]:
    """The differences in `PYBAMM_COLUMNS`, in mV. The last is what the export states."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    result = hil.export(model, folder / "cell.json")
    parameters = pybamm.ParameterValues.from_json(result.files[0])
    options = {"number of rc elements": parameters["Number of RC elements"]}
    start_s = cycle.time_s[np.argmax(cycle.current_a < -0.05 * model.capacity_ah)]
    time_s = np.arange(min(cycle.time_s[-1] - start_s, PYBAMM_MOST_S))
    current_a = np.diff(np.interp(start_s + time_s, cycle.time_s, cycle.charge_ah)) * 3600
    knots_s = np.sort([*time_s[:-1], *time_s[1:] - 1e-6])
    at_c = float(np.nan_to_num(np.median(cycle.temperature_c), nan=25.0))
    parameters.update(
        {
            "Current function [A]": pybamm.Interpolant(knots_s, -np.repeat(current_a, 2), pybamm.t),
            "Initial temperature [K]": at_c + 273.15,
            "Ambient temperature [K]": at_c + 273.15,
            "Upper voltage cut-off [V]": 99,
            "Lower voltage cut-off [V]": 0,
        }
    )
    simulation = pybamm.Simulation(
        pybamm.equivalent_circuit.Thevenin(options=options), parameter_values=parameters
    )
    theirs_v = simulation.solve(knots_s)["Voltage [V]"](time_s[:-1])
    fine_v = model.simulate(np.arange(10 * len(current_a)) / 10, np.repeat(current_a, 10), at_c)
    coarse_v = model.simulate(time_s[:-1], current_a, at_c)
    errors_mv = 1000 * np.abs(theirs_v - [fine_v[::10], coarse_v])
    return *errors_mv.max(axis=1), np.sqrt(np.mean(errors_mv[1] ** 2)), result.plain_cost_mv


def main() -> None:
    warnings.simplefilter("ignore", hil.HilWarning)
    print("Differences from hil: the largest in SOC (points) for C, then voltage (mV) for PyBaMM")
    print(f"{'model':18}", *(f"{name:>9}" for name in (*ESTIMATORS, *PYBAMM_COLUMNS)))
    for name in list(CASES)[: 1 if "--quick" in sys.argv else None]:
        data, fitted, tested = CASES[name]
        model = hil.identify_model(recordings(data, fitted), cell(data))
        cycles = recordings(data, tested)
        with tempfile.TemporaryDirectory() as folder:
            points = [c_errors(model, spec, cycles, Path(folder)) for spec in ESTIMATORS]
            volts = pybamm_errors(model, cycles[0], Path(folder))
        print(
            f"{name:18}", *(f"{p:9.5f}" for p in points), *(f"{v:9.2f}" for v in volts), flush=True
        )


if __name__ == "__main__":
    main()
