"""The estimators' speed beside filterpy's three-state EKF, and the memory that a replay takes.

python benchmarks/estimator_speed.py [--quick]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from hil.cli.common import table
from hil.estimate.registry import DESCRIPTIONS, make_estimator
from hil.model.cellmodel import CellModel, load_model
from hil.session.recording import Recording
from hil.session.store import save_session

ON_EVERY_MODEL = ("ekf", "joint")
PERIOD = 10_000


def cycling(model, periods):
    """Random current at one sample a second, down from 85 % SOC and back, again and again."""
    random = np.random.default_rng(0)
    down_a = np.repeat(random.uniform(-1.5, 0.6, PERIOD // 20), 10) * model.capacity_ah
    current_a = np.tile(np.concatenate([down_a, -down_a]), periods)
    time_s = np.arange(float(len(current_a)))
    voltage_v = model.simulate(time_s, current_a, start_soc=0.85)
    voltage_v += random.normal(0, 0.001, len(time_s))
    return Recording.from_arrays(time_s, current_a, voltage_v, temperature_c=27.0, start_soc=0.85)


def richest(model):
    """The model with as many parts as a fit to a whole campaign gives."""
    data = model.to_dict()
    warm = {"activation_energy_j_mol": 2e4, "butler_volmer_v": 0.1}
    data["open_circuit"] |= {"hysteresis_v": 0.005, "hysteresis_rate": 30}
    data["circuit"] = {
        "r0": {"resistance_ohm": 0.02} | warm,
        "rc": [{"resistance_ohm": 0.005, "tau_s": tau} | warm for tau in (0.3, 3, 30, 400)],
        "diffusion": [{"lag_s": 100, "tau_s": 600, "activation_energy_j_mol": 2e4}],
    }
    return CellModel.from_dict(data)


def best_of(repeats, work):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def filterpy_step_s(model, run):
    """filterpy is given constant matrices, and only the OCV to look up."""
    p = model.packed()
    ohms, decay = p.resistance_ohm[:, 0, 0, 0], np.exp(-1 / p.tau_s[1:, 0])
    knots, volts = p.ocv_soc, p.ocv_v[0]
    slopes = np.gradient(volts, knots)

    def jacobian(x):
        return np.array([[np.interp(x[0], knots, slopes), 1, 1]])

    def voltage(x, amps):
        return np.array([np.interp(x[0], knots, volts) + x[1] + x[2] + ohms[0] * amps])

    def work():
        peer = ExtendedKalmanFilter(3, 1)
        peer.x, peer.F, peer.Q = np.array([0.5, 0, 0]), np.diag([1, *decay]), 1e-7 * np.eye(3)
        peer.B = np.array([1 / (3600 * model.capacity_ah), *(ohms[1:] * (1 - decay))])
        for amps, reading in zip(run.current_a, run.voltage_v[:, None], strict=True):
            peer.predict(amps)
            peer.update(reading, jacobian, voltage, hx_args=amps)

    return best_of(5, work) / len(run)


def step_s(name, model, run):
    estimators = [make_estimator(name, model, 0.5) for _ in range(5)]
    return best_of(5, lambda: estimators.pop().process(*run.sensed())) / len(run)


def long_session(path, model, samples):
    """Repeat one period in the file itself, as the whole would not fit in memory."""
    block = cycling(model, 50)
    save_session(block.slice(0, PERIOD), path)
    with h5py.File(path, "r+") as file:
        for name, values in block.columns.items():
            attributes = dict(file["samples"][name].attrs)
            del file["samples"][name]
            column = file["samples"].create_dataset(name, (samples,), values.dtype)
            column.attrs.update(attributes)
            for row in range(0, samples, len(block)):
                column[row : row + len(block)] = (values + row * (name == "time_s"))[
                    : samples - row
                ]
    return path


def command(path, estimator):
    """Seconds and peak megabytes of one `hil replay`."""
    arguments = ["replay", path, "--model", "spagnol-sonata", "--estimator", estimator, "--json"]
    start = time.perf_counter()
    with subprocess.Popen(
        [sys.executable, "-m", "hil", *arguments], stdout=subprocess.DEVNULL
    ) as p:
        _, status, usage = os.wait4(p.pid, 0)
    if status:
        sys.exit(f"hil replay failed on {path}")
    return time.perf_counter() - start, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="5 million samples, not 50")
    quick = parser.parse_args().quick
    plain = load_model("spagnol-sonata")
    peer_s = filterpy_step_s(plain, cycling(plain, 1).slice(0, 4000))
    rows = [["filterpy EKF", "two constant pairs", f"{peer_s * 1e9:.0f}", "1"]]

    def row(what, model, seconds):
        rows.append([what, model, f"{seconds * 1e9:.0f}", f"{peer_s / seconds:.0f}"])

    for label, model, names in (
        ("two constant pairs", plain, DESCRIPTIONS),
        ("two pairs against SOC, LiFePO4", load_model("ciortea-lfp"), ON_EVERY_MODEL),
        ("four pairs, diffusion, all else", richest(plain), ON_EVERY_MODEL),
    ):
        run = cycling(model, 10)
        for name in names:
            row(name, label, step_s(name, model, run))
    with tempfile.TemporaryDirectory() as folder:
        short, long = (long_session(Path(folder, f"{n}.h5"), plain, n) for n in (PERIOD, 5_000_000))
        short_s, long_s = (min(command(p, "ekf")[0] for _ in range(3)) for p in (short, long))
        each_s = (long_s - short_s) / (5_000_000 - PERIOD)
        row("hil replay --estimator ekf", "two constant pairs", each_s)
        table(("what", "model", "ns a sample", "times filterpy"), rows)
        samples = 5_000_000 if quick else 50_000_000
        longest = long if quick else long_session(Path(folder, "longest.h5"), plain, samples)
        print(f"\nA replay of {PERIOD} samples takes {short_s:.2f} s from start to end.")
        print(f"One of {samples} through joint peaks at {command(longest, 'joint')[1]:.0f} MB.")


if __name__ == "__main__":
    main()
