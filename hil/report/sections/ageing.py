"""A cell's life: the fade of its capacity, the growth of its resistance, and dQ/dV by cycle."""

from collections.abc import Iterator, Sequence

import numpy as np

from hil.ageing.manifest import campaign_sessions
from hil.ageing.pairing import Cycle, by_rate, curve_of
from hil.ageing.table import Summary, join, summarize_recording
from hil.cell import Cell
from hil.errors import InputError
from hil.report import context
from hil.report.plots import charts
from hil.report.plots.charts import Panel, Trace
from hil.report.plots.traces import Test
from hil.report.section import Block, Chart, Section, Table, Tile, Verdict, number, significant
from hil.session.reader import Session
from hil.session.recording import Recording

MOST_SAMPLES = 3_000_000
"""A longer test is left to `hil cycles`, since it has to be read whole."""
FEWEST_CYCLES = 3
MOST_RATES = 4
_AGES = ("#440154", "#443983", "#31688e", "#21918c", "#35b779", "#90d743", "#d9c400")
"""From new to old. They also run from dark to light, for print."""


def ageing_section(tests: Sequence[Test], stated: Cell | None) -> Section | None:
    """Take the tests for one cell's life, if one of them cycles it again and again."""
    summaries = [summarize_recording(recording, stated) for recording in _read(tests)]
    if not any(_repeats(summary) for summary in summaries):
        return None
    try:
        found = join(summaries)
    except InputError:  # they are of several cells
        return None
    rates = sorted((group for group in by_rate(found) if len(group) > 1), key=len, reverse=True)
    if not rates or sum(map(len, rates)) < FEWEST_CYCLES:
        return None
    leading = next((group for group in rates if group[0].reference), rates[0])
    first, last = leading[0], leading[-1]
    sentence = f"{len(found)} cycles in {len(summaries)} files, taken as one cell's and numbered "
    sentence += "as they were recorded. Cycles between the files are not counted."
    return Section(
        "summary",
        "Cycle life",
        next((summary.cell.name for summary in summaries if summary.cell), ""),
        frozenset(map(context.origin_of, tests)),
        Verdict("plain", "Cycled", sentence if len(summaries) > 1 else f"{len(found)} cycles."),
        [
            Tile("Retention", number(last.retention, 1, 100), "%", f"at cycle {last.cycle}"),
            Tile("First capacity", significant(first.capacity_ah, digits=4), "Ah", _label(leading)),
            Tile("Discharged in all", significant(found[-1].throughput_ah), "Ah"),
        ],
        [_fade(rates[:MOST_RATES]), *_resistance(found, rates), *_dq_dv(leading), _table(found)],
    )


def _read(tests: Sequence[Test]) -> Iterator[Recording]:
    """Each test in turn, with the sessions of a campaign that were not named."""
    named = {test.path.resolve() for test in tests if isinstance(test, Session)}
    for test in tests:
        paths = campaign_sessions(test.path)[1:] if isinstance(test, Session) else []
        for each in (test, *(Session(path) for path in paths if path.resolve() not in named)):
            if len(each) <= MOST_SAMPLES:
                yield each.read(estimates=False) if isinstance(each, Session) else each


def _repeats(summary: Summary) -> bool:
    """Whether it has a reference test, or two discharges at the same current."""
    discharges = [half for half in summary.halves if not half.charging]
    currents = np.sort([half.current_a for half in discharges if not half.reference])
    return any(half.reference for half in discharges) or bool(
        (currents[1:] < 1.02 * currents[:-1]).any()
    )


def _label(group: list[Cycle]) -> str:
    return f"{'reference, ' * group[0].reference}at {significant(group[0].discharge_current_a)} A"


def _dots(group: list[Cycle], values: list[float | None], scale: float, name: str, k: int) -> Trace:
    colour, symbol = charts.pick(charts.SERIES, k), charts.pick(charts.SYMBOLS, k)
    y = scale * np.array(values, np.float64)
    trace = charts.dots([cycle.cycle for cycle in group], y, name, colour, symbol)
    return trace | {"marker": trace["marker"] | {"size": 7 if len(group) < 60 else 4}}


def _fade(rates: list[list[Cycle]]) -> Chart:
    def panel(label: str, field: str, scale: float) -> Panel:
        traces = [
            _dots(group, [getattr(cycle, field) for cycle in group], scale, _label(group), k)
            for k, group in enumerate(rates)
        ]
        return Panel(label, traces, 170)

    figure = charts.stack(
        "Cycle", panel("Capacity (Ah)", "capacity_ah", 1), panel("Retention (%)", "retention", 100)
    )
    return Chart("fade", "Capacity fade", figure, "Discharges from full to empty only.")


def _resistance(found: list[Cycle], rates: list[list[Cycle]]) -> list[Block]:
    traces = [
        _dots(group, [cycle.resistance_ohm for cycle in group], 1000, _label(group), k)
        for k, group in enumerate(rates[:MOST_RATES])
        if any(cycle.resistance_ohm for cycle in group)
    ]
    if tested := [cycle for cycle in found if cycle.dc_resistance_ohm]:
        ohms = [cycle.dc_resistance_ohm for cycle in tested]
        traces.append(_dots(tested, ohms, 1000, "IEC 61960", MOST_RATES))
    figure = charts.stack("Cycle", Panel("Resistance (mΩ)", traces, 354))
    caption = "The fall in voltage for each ampere, 30 s into the discharge or at its first sample."
    return [Chart("resistance-growth", "Resistance growth", figure, caption)] if traces else []


def _dq_dv(group: list[Cycle]) -> list[Block]:
    curves = [(cycle, curve) for cycle in group if (curve := curve_of(cycle))]
    if not curves:
        return []
    count = min(len(curves), len(_AGES))
    places, shades = (np.linspace(0, len(of) - 1, count).round() for of in (curves, _AGES))
    traces = [
        charts.line(*curves[int(k)][1], f"cycle {curves[int(k)][0].cycle}", _AGES[int(shade)])
        for k, shade in zip(places, shades, strict=True)
    ]
    figure = charts.stack("Voltage (V)", Panel("dQ/dV (Ah/V)", traces, 260))
    caption = (
        f"Discharges {_label(group)}. Peaks shrink as capacity is lost, and move to the left as "
        "resistance grows. The slower the discharge, the sharper they are."
    )
    return [Chart("dq-dv", "Incremental capacity", figure, caption, wide=True)]


def _table(found: list[Cycle]) -> Table:
    headers = ["Cycle", "File", "In (Ah)", "Out (Ah)", "Out (Wh)", "Coulombic efficiency (%)"]
    headers += ["Retention (%)", "Resistance (mΩ)", "Highest (°C)", "Partial, because"]
    rows = [
        (
            str(cycle.cycle),
            cycle.source,
            *(significant(v, digits=4) for v in (cycle.charge_ah, cycle.discharge_ah)),
            significant(cycle.discharge_wh, digits=4),
            *(number(v, 1, 100) for v in (cycle.coulombic_efficiency, cycle.retention)),
            significant(cycle.resistance_ohm, 1000),
            number(cycle.temperature_max_c, 1),
            cycle.note,
        )
        for cycle in found
    ]
    return Table("Cycles", headers, rows, words=(1, 9), folded=True)
