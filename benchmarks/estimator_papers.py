"""Each paper's experiment, repeated on a simulated cell that is made from its parameters.

    python benchmarks/estimator_papers.py

The simulated cell adds hysteresis, diffusion, heating and more to the published circuit. Each
model is identified from it by the paper's own method, so no filter is given the truth. The last
table needs the measured lead-acid data, in the folder that HIL_DATA names.
"""

import os
import warnings
from dataclasses import replace

import numpy as np
from model_data import cell, recordings

import hil
from hil.cli.common import table
from hil.model.score import rms, time_weights
from hil.sim.cell.model import simulate


def record(truth, stretches, start_soc=1.0, seed=0, noise_v=0.001):
    """Run (seconds, C-rate) stretches at one sample a second."""
    seconds, rates = np.transpose(stretches)
    current_a = np.repeat(rates, np.round(seconds).astype(int)) * truth.capacity_ah
    run = simulate(truth, np.arange(len(current_a)), current_a, start_soc=start_soc, seed=seed)
    noise = np.random.default_rng(seed).normal(0, noise_v, len(run))
    return replace(run, voltage_v=run.voltage_v + noise)


def stairs(steps, rate, rest_s):
    return [(60, 0)] + [s for step in steps for s in ((3600 * step / abs(rate), rate), (rest_s, 0))]


def errors(run, model, estimator, guess, after_s, **options):
    """SOC errors in points after `after_s`, their weights, and the whole result."""
    result = hil.replay(run, model, estimators=estimator, guess=guess, trace_rows=10**7, **options)
    time_s = result.trace["time_s"]
    error = 100 * (result.estimates[estimator]["soc"] - run.extra["true_soc"])
    return error[time_s > after_s], time_weights(time_s)[time_s > after_s], result


def ciortea():
    truth = hil.load_model("ciortea-lfp")
    run = record(truth, stairs([0.02] * 10 + [0.06] * 10 + [0.02] * 9, -1, 3600))
    rows = []
    for label, method, published in (
        ("against SOC", "pulse", (0.75, 2)),
        ("constant", "constant", (2.5, 6)),
    ):
        model = hil.identify_model(run, truth.cell, method=method, capacity_ah=truth.capacity_ah)
        row = [label, *published]
        for estimator in ("ekf:paper", "ekf", "joint"):
            error, weight, _ = errors(run, model, estimator, 0.5, 3600)
            row += [f"{rms(error, weight):.2f} / {abs(error).max():.1f}"]
        rows.append(row)
    headers = ("parameters", "published RMS", "max", "ekf:paper RMS / max", "ekf", "joint")
    table(headers, rows, "\nCiortea et al.: pulsed discharge, the first hour left out")


def spagnol():
    truth, steps = hil.load_model("spagnol-sonata"), [0.02] * 5 + [0.1] * 8 + [0.02] * 3
    test = record(truth, stairs(steps, -1, 900) + stairs(steps[::-1][:-5], 0.7, 900))
    model = hil.identify_model(test, truth.cell, method="stairs", capacity_ah=truth.capacity_ah)
    rates = np.random.default_rng(0).uniform(-2, 1, 2000)
    rates = rates[: np.argmax(np.cumsum(rates) * 10 < -0.88 * 3600)]
    run, rows = record(truth, [(10, 0), *((10, rate) for rate in rates)], seed=1), []
    for estimator, published in (
        ("steady:slow", (60, 1.0)),
        ("steady:fast", (10, 3.88)),
        ("joint", ("", "")),
    ):
        error, *_ = errors(run, model, estimator, 0.5, -1, sensors=hil.SensorErrors.noisy(4.4))
        settled = np.argmax(abs(error) < 5)
        after = error[settled:]
        figures = f"{settled / 60:.0f}", f"{after.std():.2f}", f"{np.sqrt(np.mean(after**2)):.2f}"
        rows.append([estimator, *published, *figures])
    headers = ("", "published minutes", "σ", "minutes to 5 points", "σ after", "RMS after")
    table(headers, rows, "\nSpagnol et al.: a fresh cell, random current, noisy sensors")


def yuan():
    truth = hil.load_model("yuan-sinopoly")
    level = [(10, -1), (40, 0), (10, 0.75), (40, 0), (350, -1), (3600, 0)]
    run = record(truth, [(600, 0), *9 * level])
    model = hil.identify_model(run, truth.cell, method="arx", capacity_ah=truth.capacity_ah)
    published = {(1, 1): (1.03, 3.12), (1, 2): (0.85, 2.61), (2, 1): (0.96, 2.88)}
    published |= {(2, 2): (0.56, 1.76), (3, 3): (0.47, 1.39)}
    rows = []
    for (na, nb), figures in published.items():
        row = [f"({na}, {nb})", *figures]
        for estimator in (f"arx:order={na},nb={nb},paper", f"arx:order={na},nb={nb}"):
            error, *_ = errors(run, model, estimator, 0.5, 5000)
            row += [f"{abs(error).mean():.2f} / {abs(error).max():.2f}"]
        rows.append(row)
    headers = ("orders", "published mean", "max", "arx:paper mean / max", "arx")
    table(headers, rows, "\nYuan et al.: HPPC, the first 5000 s left out")


def dragicevic():
    truth = hil.load_model("dragicevic-lead-acid")
    rates = np.random.default_rng(0).uniform(-0.15, 0.15, 288)
    run = record(truth, [(300, rate - rates.mean()) for rate in rates], 0.6, noise_v=0.01)
    step_a, step_v = np.diff(run.current_a), np.diff(run.voltage_v)
    real_ohm = [
        np.median(step_v[rows] / step_a[rows])
        for way in (1, -1)
        for rows in [
            (abs(step_a) > 2) & (way * run.current_a[1:] > 0) & (way * run.current_a[:-1] > 0)
        ]
    ]
    data = truth.to_dict()
    data["circuit"]["r0"] = {"resistance_ohm": 0.08, "charge_resistance_ohm": 0.03}
    model, rows = hil.CellModel.from_dict(data), []
    for estimator in ("dual:plain", "dual:paper", "dual"):
        error, weight, result = errors(run, model, estimator, 0.5, 3600)
        own = result.estimates[estimator]
        ohms = np.array([own["charge_resistance_ohm"], own["discharge_resistance_ohm"]]).T
        off = 100 * abs(ohms / real_ohm - 1).mean(axis=1)
        volts = 1000 * (own["voltage_v"] - run.voltage_v)[3600:].std()
        figures = off[3600:10800].mean(), off[10800:].mean(), rms(error, weight), volts
        rows.append([estimator, *(f"{figure:.1f}" for figure in figures)])
    headers = ("", "resistance error, %, hours 2-3", "later", "SOC RMS", "voltage tracked, mV")
    table(headers, rows, "\nDragicevic et al.: a day of steps, resistances wrong by a factor 2")


def lead_acid():
    fit, test = "*-25 *-27 *-31 *-04", "*-26 *-29 *-01"
    model = hil.identify_model(recordings("lead_acid", fit), cell("lead_acid"))
    names, rows = ("dual", "dual:plain", "joint"), []
    for run in recordings("lead_acid", test):
        scores = hil.replay(run, model, estimators=names, guess=0.5, start_soc=1).scores.values()
        figures = [f"{score.soc_rms_pct:.2f} / {score.soc_max_pct:.1f}" for score in scores]
        rows.append([f"{-np.median(run.current_a[run.current_a < -0.2]):.1f} A", *figures])
    table(("discharge", *names), rows, "\nMeasured 12 V lead-acid battery: SOC RMS / max")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hil.HilWarning)
    for experiment in (ciortea, spagnol, yuan, dragicevic):
        experiment()
    if os.environ.get("HIL_DATA"):
        lead_acid()
