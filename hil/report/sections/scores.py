"""Plot how the estimators and the model fared on one recording."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.evaluate.score import CONVERGED_SOC, SETTLING_S
from hil.evaluate.verdict import LIVE, ON_BOARD, Run, SessionVerdict
from hil.report.plots import charts
from hil.report.plots.charts import Panel, Trace
from hil.report.plots.downsample import Line, downsample
from hil.report.section import Chart, extreme

_STARTS = {
    "full": ("From the start", "From a blind guess."),
    "mid-run": ("From mid-run", "From a blind guess, under load."),
    "noisy": ("With noisy sensors", "With noise and an offset."),
    LIVE: ("Live", "As they were recorded during the test. A gap is time with no estimate."),
    ON_BOARD: ("On the board's own readings", "From a blind guess, with the board's sensors."),
}


def score_charts(session: SessionVerdict, points: int, among_others: bool) -> list[Chart]:
    """SOC and its error for each start, convergence, and the voltage against the model's."""
    runs = [run for run in session.runs if len(run.trace.get("time_s", ())) > 1]
    names = dict.fromkeys(run.estimator for run in session.runs)
    colours = {name: charts.pick(charts.ESTIMATORS, k) for k, name in enumerate(names)}
    starts = {run.start: [r for r in runs if r.start == run.start] for run in runs}
    prefix = f"{session.name}/" if among_others else ""
    each = max(points * 4 // max(len(runs), 4), 200)
    found = [_start(prefix, start, group, colours, each) for start, group in starts.items()]
    found += [_convergence(prefix, starts, colours)] if runs else []
    found += [_voltage(prefix, session.trace, points)] if session.trace.get("time_s") else []
    return found


def _column(trace: Mapping[str, Sequence[float]], name: str) -> Floats:
    """NaN where a file's column is missing or of another length."""
    values = np.asarray(trace.get(name, ()), dtype=np.float64)
    count = len(trace["time_s"])
    return values if len(values) == count else np.full(count, np.nan)


def _error(run: Run) -> Floats:
    return 100 * (_column(run.trace, "soc") - _column(run.trace, "soc_reference"))


def _reach(run: Run) -> float:
    """How far the error and its band go once the first guess, maybe 50 points off, is past."""
    time_s = _column(run.trace, "time_s")
    scored = time_s >= min(time_s[0] + SETTLING_S, time_s[len(time_s) // 2])
    band = 300 * _column(run.trace, "soc_sigma")
    return min(extreme([0.1, *np.abs(_error(run)[scored]), *band[scored]]), 100.0)


def _start(
    prefix: str, start: str, runs: Sequence[Run], colours: Mapping[str, str], points: int
) -> Chart:
    time_s = _column(runs[0].trace, "time_s")
    unit, unit_s = charts.time_unit(time_s[-1])
    socs: list[Trace] = []
    panels = []
    # One scale for all, except an estimator so far off that it would flatten the others.
    reaches = [_reach(run) for run in runs]
    shared = max(reach for reach in reaches if reach <= 3 * min(reaches))
    for run in runs:
        x, name, colour = (
            _column(run.trace, "time_s") / unit_s,
            run.estimator,
            colours[run.estimator],
        )
        soc = downsample(Line(x, 100 * _column(run.trace, "soc")), points // 2)
        socs.append(charts.line(*soc, name, colour))
        edge = downsample(Line(x, 300 * _column(run.trace, "soc_sigma")), points // 2)
        traces = [
            charts.band((edge.time_s, -edge.values), edge, name, colour),
            charts.line(*downsample(Line(x, _error(run)), points), name, colour),
        ]
        own = 1.15 * max(shared, _reach(run))
        panels.append(Panel("Error (points)", traces, 110, {"range": [-own, own]}, name))
    first = runs[0].trace
    reference = Line(_column(first, "time_s") / unit_s, 100 * _column(first, "soc_reference"))
    socs.append(
        charts.line(*downsample(reference, points // 2), "reference", charts.INK, dash="dash")
    )
    figure = charts.stack(f"Time ({unit})", Panel("SOC (%)", socs, 150), *panels)
    title, caption = _STARTS.get(start, (start, ""))
    if any(np.isfinite(run.mean_sigma_pct) for run in runs):
        caption += " An error should stay in its band of three sigma."
    return Chart(f"{prefix}soc-{start.replace(' ', '-')}", title, figure, caption.strip())


def _convergence(
    prefix: str, starts: Mapping[str, Sequence[Run]], colours: Mapping[str, str]
) -> Chart:
    """The start of each run, for long enough to see the slowest settle."""
    slowest = extreme([0.0, *(run.converge_s for runs in starts.values() for run in runs)])
    window_s = max(SETTLING_S, 1.5 * slowest)
    unit, unit_s = charts.time_unit(window_s)
    traces = []
    for k, (start, runs) in enumerate(starts.items()):
        dash = charts.pick(("solid", "dash", "dot", "dashdot", "longdash"), k)
        for run in runs:
            since_s = _column(run.trace, "time_s") - run.trace["time_s"][0]
            rows = slice(int(np.searchsorted(since_s, window_s)) + 1)
            error = downsample(
                Line(since_s[rows] / unit_s, np.abs(_error(run))[rows].clip(0.01)), 400
            )
            name = f"{run.estimator}, {start}"
            traces.append(charts.line(*error, name, colours[run.estimator], dash=dash))
    near = 100 * CONVERGED_SOC
    place = {"xref": "paper", "x0": 0, "x1": 1, "yref": "y", "y0": 0.01, "y1": near}
    axis = {"type": "log", "range": [-2, 2], "dtick": 1}
    figure = charts.stack(
        f"Time since the estimator started ({unit})",
        Panel("Size of the error (points)", traces, 240, axis),
        x_axis={"range": [0, window_s / unit_s]},
        shapes=[charts.shade(0, 1) | place],
    )
    caption = f"The grey stretch is within {near:g} points of the reference."
    return Chart(f"{prefix}convergence", "Convergence", figure, caption)


def _voltage(prefix: str, trace: Mapping[str, Sequence[float]], points: int) -> Chart:
    time_s = _column(trace, "time_s")
    unit, unit_s = charts.time_unit(time_s[-1])
    measured, modelled = _column(trace, "voltage_v"), _column(trace, "voltage_open_loop_v")

    def drawn(values: Floats, name: str, **style: Any) -> Trace:
        colour = charts.MEASURED if name == "measured" else charts.MODELLED
        return charts.line(
            *downsample(Line(time_s / unit_s, values), points), name, colour, **style
        )

    figure = charts.stack(
        f"Time ({unit})",
        Panel(
            "Voltage (V)",
            charts.over([drawn(measured, "measured")], [drawn(modelled, "model", width=3)]),
            200,
        ),
        Panel("Model error (mV)", [drawn(1000 * (modelled - measured), "model", width=1)], 110),
    )
    caption = "The model runs open loop, on current and temperature alone."
    return Chart(f"{prefix}voltage", "Voltage against the model's", figure, caption, wide=True)
