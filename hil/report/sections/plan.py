"""A plan: what a profile is expected to do, before anything is switched on."""

import numpy as np

from hil.profile.planning.plan import Plan
from hil.report.plots import charts
from hil.report.plots.charts import Panel
from hil.report.plots.downsample import Line, downsample
from hil.report.plots.timeline import clock
from hil.report.section import Chart, Section, Table, Tile, Verdict, counted, significant
from hil.report.sections.recording import describe_cell
from hil.text import duration


def plan_section(plan: Plan, points: int) -> Section:
    """Describe a plan."""
    steps = plan.profile.steps
    starts_s = np.cumsum([0.0, *plan.step_durations_s])
    rows = [
        (str(k + 1), step.text, clock(starts_s[k]), duration(lasts_s) if lasts_s else "skipped")
        for k, (step, lasts_s) in enumerate(zip(steps, plan.step_durations_s, strict=True))
    ]
    table = Table("Steps", ("No.", "Step", "Start", "Lasts"), rows, (1,), folded=len(rows) > 20)
    start = "an assumed 50 %" if plan.start_soc is None else f"{100 * plan.start_soc:.0f} %"
    sentence = f"An estimate from the cell's ratings, starting at {start} SOC. Nothing was run."
    charged = f"{significant(plan.charge_in_ah)} Ah charged"
    settings = ", ".join(
        f"{key}: {value}" for key, value in plan.profile.settings.items() if value is not None
    )
    return Section(
        "plan",
        plan.profile.name,
        plan.cell.name,
        frozenset(),
        Verdict("plain", "Plan", sentence),
        [
            Tile("Duration", duration(plan.duration_s), note=counted(len(steps), "step")),
            Tile("Discharged", significant(plan.charge_out_ah), "Ah", charged),
            Tile("Peak charge", significant(plan.charge_max_a), "A"),
            Tile("Peak discharge", significant(plan.discharge_max_a), "A"),
            Tile("Peak power", significant(plan.power_max_w), "W"),
        ],
        [_chart(plan, points), table],
        {"Cell": describe_cell(plan.cell)} | ({"Settings": settings} if settings else {}),
    )


def _chart(plan: Plan, points: int) -> Chart:
    trace = plan.trace()
    unit, unit_s = charts.time_unit(plan.duration_s)
    panels = []
    for label, values, shape in (
        ("Current (A)", trace.current_a, "hv"),
        ("SOC (%)", 100 * trace.soc, "linear"),
        ("Chamber (°C)", trace.chamber_c, "hv"),
    ):
        if np.isfinite(values).any():
            line = downsample(Line(trace.time_s / unit_s, values), points)
            panels.append(
                Panel(label, [charts.line(*line, "planned", charts.BLUE, shape=shape)], 170)
            )
    figure = charts.stack(f"Time ({unit})", *panels)
    return Chart("plan", "Expected course", figure, "Positive current charges the cell.", wide=True)
