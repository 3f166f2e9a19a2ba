"""Hold `hil characterize` against the four standard tests, on loads that neither was fitted to.

python benchmarks/characterize.py [--cases NAME...] [--cache FOLDER] [--plots FOLDER]

It needs PyBaMM, and matplotlib for the plot. Recordings in the cache are used again.
"""

import argparse
import sys
import tempfile
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from characterize_adaptive import record_adaptive
from characterize_cases import CASES, Case, hours

from hil.cli.common import table
from hil.session.reader import Session
from hil.workflows.characterization.characterize import characterize

BUDGETS_H = (4, 6, 8)
USUAL_H, ADAPTIVE_H = 8, 2
"""The adaptive test is the fixed one with a budget that is shorter by this, and a third stage."""
RATIO, MARGIN_MV, MARGIN_PCT = 1.25, 0.5, 0.2


class Point(NamedTuple):
    """A model's mean errors over the held-out loads."""

    hours: float
    mv: float
    whole_mv: float
    soc_pct: float
    expected_mv: float


def measure(case: Case, paths: list[Path], cache: Path) -> Point:
    model = case.fit(paths)
    means = {name: float(np.mean(each)) for name, each in case.score(model, cache).items()}
    return Point(hours(paths), **means, expected_mv=1000 * model.noise.residual_v)


def record_fixed(case: Case, budget_h: float, cache: Path) -> list[Path]:
    folder = cache / case.name / f"fixed-{budget_h:g}h"
    if not (folder / "report.html").exists():
        with case.bench() as sim:
            characterize(case.cell, sim, folder, settings={"budget": f"{budget_h:g} h"})
    return [folder / "charge.h5", folder / "cycle.h5"]


def one_case(case: Case, budgets_h: list[float], cache: Path) -> dict[str, Point]:
    standard = case.standard(cache)
    adaptive = record_adaptive(case, USUAL_H, ADAPTIVE_H, cache)  # it leaves a fixed test too
    tests = {f"{each:g} h": record_fixed(case, each, cache) for each in budgets_h}
    tests["adaptive"] = adaptive
    tests |= {"random": standard[3:], "hppc, random": standard[2:], "standard": standard}
    return {name: measure(case, paths, cache) for name, paths in tests.items()}


def is_good_enough(short: Point, standard: Point) -> bool:
    return (
        short.hours <= USUAL_H
        and short.mv <= RATIO * standard.mv + MARGIN_MV
        and short.soc_pct <= standard.soc_pct + MARGIN_PCT
    )


def plot(results: dict[str, dict[str, Point]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(2.6 * len(results) + 0.6, 5.4), layout="constrained")
    grid = figure.subplots(2, len(results), sharex=True, squeeze=False)
    for (name, points), column in zip(results.items(), grid.T, strict=True):
        lines = (
            ("characterize", [key for key in points if key.endswith(" h")], "o-"),
            ("with an adaptive stage", ["adaptive"], "x"),
            ("random; with hppc; all four standard tests", list(points)[-3:], "s-"),
        )
        for axes, figure_name in zip(column, ("mv", "soc_pct"), strict=True):
            for label, keys, style in lines:
                errors = [getattr(points[key], figure_name) for key in keys]
                axes.semilogx([points[key].hours for key in keys], errors, style, label=label)
            axes.set_xticks([4, 8, 24, 75], ["4", "8", "24", "75"])
            axes.minorticks_off()
            axes.set_ylim(bottom=0)
            axes.grid(alpha=0.3)
        column[0].set_title(name)
    grid[0, 0].set_ylabel("voltage error, mV")
    grid[1, 0].set_ylabel("SOC error from mid-run, points")
    figure.supxlabel("hours at the bench (simulated)", fontsize="medium")
    handles = grid[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=90)


def plot_test(paths: list[Path], path: Path) -> None:
    from matplotlib.figure import Figure

    figure, start_h = Figure(figsize=(10, 5), layout="constrained"), 0.0
    rows = figure.subplots(3, sharex=True)
    for session in (Session(each).read() for each in paths):
        time_h = start_h + session.time_s / 3600
        columns = (100 * session.extra["true_soc"], session.current_a, session.voltage_v)
        for axes, values in zip(rows, columns, strict=True):
            axes.plot(time_h, values, linewidth=0.7, label=f"{session.name}.h5")
        start_h = time_h[-1]
    for axes, label in zip(rows, ("SOC, %", "current, A", "voltage, V"), strict=True):
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    rows[0].legend(frameon=False)
    rows[-1].set_xlabel("hours (simulated)")
    figure.savefig(path, dpi=90)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--budgets", nargs="+", type=float, default=BUDGETS_H, metavar="HOURS")
    parser.add_argument("--cache", type=Path, help="keep the recordings here")
    parser.add_argument("--plots", type=Path, default=Path("results"), metavar="FOLDER")
    arguments = parser.parse_args()
    budgets_h, results, missed = sorted({*arguments.budgets, USUAL_H}), {}, []
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        cache, plots = arguments.cache or Path(folder), arguments.plots
        plots.mkdir(parents=True, exist_ok=True)
        first = CASES[arguments.cases[0]]
        plot_test(record_fixed(first, USUAL_H, cache), plots / "characterize-test.png")
        for name in arguments.cases:
            points = one_case(CASES[name], budgets_h, cache)
            results[name] = points
            table(
                (name, "hours", "above 10 %, mV", "whole, mV", "SOC, points", "expected, mV"),
                ((test, *(f"{each:.2f}" for each in point)) for test, point in points.items()),
            )
            print(flush=True)
            missed += [name] * (not is_good_enough(points[f"{USUAL_H} h"], points["standard"]))
    plot(results, plots / "characterize-error.png")
    print(f"The plots are in {plots}. Clearly worse than the standard tests: {missed or 'none'}")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
