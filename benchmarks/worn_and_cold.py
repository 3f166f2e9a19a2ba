"""The default fit and `joint` on worn cells, in the cold, and with an offset current sensor.

    HIL_DATA=FOLDER python benchmarks/worn_and_cold.py

The files are used as published, and no start SOC is stated.
"""

import warnings

import numpy as np
from estimator_cases import (
    COLD,
    CS2,
    FIVE_TEMPERATURES,
    GUESS,
    PANASONIC,
    Row,
    cycled_reference,
    fitted,
    offset_rows,
    recordings,
    score,
)

import hil
from hil.cli.common import table

SOC_HEADERS = ("RMS", "in 3σ, %", "mean σ")


def cells(*scores):
    """The means under `SOC_HEADERS`."""
    figures = [(s.soc_rms_pct, 100 * s.within_3_sigma, s.mean_sigma_pct) for s in scores]
    return list(map(format, np.mean(figures, axis=0), (".2f", ".0f", ".2f")))


def worn():
    model, rows = fitted(CS2, "*_8_30_10"), []
    for name in ("9_8_10", "9_30_10", "11_24_10", "12_23_10"):
        (run,) = recordings(CS2, f"*_{name}")
        reference, discharges = cycled_reference(run, model.cell)
        (start, stop, first_ah), later = discharges[0], slice(discharges[2][1], None)
        found = hil.make_estimator("joint", model, GUESS).process(*run.sensed())
        told = hil.make_estimator(f"joint:capacity_ah={first_ah}", model, GUESS)
        first = slice(start, stop + 1)
        rows.append(
            [
                name,
                f"{100 * first_ah / model.capacity_ah:.0f}",
                *cells(score(run.time_s, found, reference, first)),
                cells(score(run.time_s, told.process(*run.sensed()), reference, first))[0],
                *cells(score(run.time_s, found, reference, later)),
                f"{100 * (found[-1, 3] / discharges[-1][2] - 1):+.1f}",
            ]
        )
    headers = ["file", "capacity, %", "first: RMS", *SOC_HEADERS[1:], "RMS if told"]
    headers += ["later: RMS", *SOC_HEADERS[1:], "last capacity, %"]
    table(headers, rows, "CS2, with a model from 8_30_10")


def cold():
    model, rows = fitted(*FIVE_TEMPERATURES), []
    for label, files in (("US06 and HWFET, -10 and -20 °C", COLD), ("US06, 25 °C", "25C_us06")):
        for start in ("full", "mid-run"):
            row = Row(label, start, model, recordings(PANASONIC, files))
            results = [result for result, _ in row.replays("joint")]
            volts = np.mean(
                [(r.voltage_rms_above_10_mv, r.voltage_rms_mv) for r in results], axis=0
            )
            figures = cells(*(result.scores["joint"] for result in results))
            rows.append([label, start, *figures, "{:.1f} / {:.1f}".format(*volts)])
    headers = ("scored on", "start", *SOC_HEADERS, "mV above 10 % / all")
    table(headers, rows, "\nPanasonic, with a model from HPPC and Cycle 1 at five temperatures")


def offset():
    rows = []
    for row in offset_rows():
        scores = [result.scores for result, _ in row.replays(("joint", "ekf"))]
        worst = [f"{max(s[name].soc_rms_pct for s in scores):.2f}" for name in ("joint", "ekf")]
        rows.append([row.label, *cells(*(s["joint"] for s in scores)), *worst])
    headers = ("current sensor", *SOC_HEADERS, "worst RMS", "ekf worst RMS")
    table(headers, rows, "\nPanasonic, four cycles at 25 °C, from full")


if __name__ == "__main__":
    warnings.simplefilter("ignore", hil.HilWarning)
    for part in (worn, cold, offset):
        part()
