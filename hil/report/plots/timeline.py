"""A test against time: the plot, and the tables of steps and events, for reports and live alike."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.evaluate.board import NAME as BMS
from hil.evaluate.score import SETTLING_S
from hil.report.context import Reference
from hil.report.plots import charts
from hil.report.plots.charts import Figure, Panel, Trace
from hil.report.plots.downsample import Line, between, downsample
from hil.report.plots.traces import Lines, Test, Traces
from hil.report.section import UNKNOWN, Table, extreme, number
from hil.session.recording import Event, StepRecord
from hil.text import duration

Window = tuple[float, float]

MOST_MARKS = 300
_ENDINGS = {
    "voltage_v": "voltage",
    "current_a": "current",
    "charge_ah": "charge",
    "soc": "SOC",
    "temperature_c": "temperature",
    "drift_v_per_s": "settling",
}


def extent(lines: Lines) -> Window:
    """The first and last time."""
    return (
        min((float(line.time_s[0]) for line in lines.values()), default=0.0),
        max((float(line.time_s[-1]) for line in lines.values()), default=0.0),
    )


class Timeline:
    """Draws the part of a test that lies in `window`, with at most about `points` to a line."""

    def __init__(self, test: Test, lines: Lines, points: int, window: Window) -> None:
        self._test, self._lines, self._points, self._window = test, lines, points, window
        self._unit, self.unit_s = charts.time_unit(window[1] - window[0])
        self._gaps_s = [event.time_s for event in test.events if event.kind == "gap"]
        names = dict.fromkeys(name for name, _ in lines if name)
        self._colours = {name: charts.pick(charts.ESTIMATORS, k) for k, name in enumerate(names)}

    def figure(self, reference: Reference | None) -> Figure:
        """Every quantity that the test has, one above another."""
        current = self._line("", "current_a", "measured", charts.MEASURED, shape="hv")
        current = charts.over(current, self._of_board("current_a", shape="hv", width=3))
        panels = (
            Panel("", self._marks(), 18, {"visible": False, "fixedrange": True, "range": [-1, 1]}),
            Panel("Voltage (V)", self._voltage(), 200),
            self._voltage_error(),
            Panel("Current (A)", current, 120),
            self._temperature(),
            self._state(reference),
            self._soc_error(reference),
        )
        start, stop = (edge / self.unit_s for edge in self._window)
        shown = [panel for panel in panels if panel.traces] or [panels[1]]
        x_axis: dict[str, Any] = {"hoverformat": ".8~r"}
        if stop > start:
            x_axis["range"] = [start, stop]
        return charts.stack(f"Time ({self._unit})", *shown, x_axis=x_axis)

    def _of_board(self, column: str, **style: Any) -> list[Trace]:
        return self._line(BMS, column, BMS, self._colours.get(BMS, charts.GREY), **style)

    def _voltage(self) -> list[Trace]:
        predicted = self._line("", "open_loop_v", "model", charts.MODELLED, width=3)
        for name, colour in self._colours.items():
            predicted += self._line(name, "voltage_v", name, colour, width=3)
        measured = self._line("", "voltage_v", "measured", charts.MEASURED)
        return charts.over(measured, predicted)

    def _voltage_error(self) -> Panel:
        traces = self._line("", "open_loop_error_v", "model", charts.MODELLED, 1000, width=1)
        if traces:
            return Panel("Model error (mV)", traces, 110)
        for name, colour in self._colours.items():
            if name != BMS:  # it predicts nothing, and its delay would swamp the others
                traces += self._line(name, "voltage_error_v", name, colour, 1000, width=1)
        return Panel("Pred. error (mV)", traces, 100)

    def _temperature(self) -> Panel:
        traces = [
            *self._line("", "temperature_c", "measured", charts.MEASURED),
            *self._of_board("temperature_c"),
            *self._line("", "ambient_c", "ambient", charts.GREY, dash="dot"),
        ]
        # At least a degree, or the last digit's flicker would look like an event.
        highest = extreme(traces[0]["y"].tolist()) if traces else math.nan
        least = (
            {"include": [round(highest) - 0.5, round(highest) + 0.5]}
            if math.isfinite(highest)
            else {}
        )
        return Panel("Temp. (°C)", traces, 90, {"autorangeoptions": least})

    def _state(self, reference: Reference | None) -> Panel:
        """SOC where anything knows it, and otherwise the net charge."""
        bands, traces = [], []
        for name, colour in self._colours.items():
            traces += self._line(name, "soc", name, colour, 100)
            edges = [self._lines.get((name, column)) for column in ("soc_low", "soc_high")]
            if edges[0] is not None and edges[1] is not None:
                low, high = (self._placed(edge, self._points // 4) for edge in edges if edge)
                clipped = ((x, 100 * np.clip(y, -0.05, 1.05)) for x, y in (low, high))
                bands.append(charts.band(next(clipped), next(clipped), name, colour))
        style: dict[str, Any] = {"dash": "dash"} if traces else {}
        if ("", "true_soc") in self._lines:
            traces += self._line("", "true_soc", "true SOC", charts.INK, 100, **style)
        elif reference and (charge := self._lines.get(("", "charge_ah"))):
            x, soc = self._placed(reference.soc(charge), self._points // 2)
            traces.append(charts.line(x, 100 * soc, "reference SOC", charts.INK, **style))
        if traces:
            return Panel("SOC (%)", bands + traces, 150 if self._colours else 110)
        return Panel("Charge (Ah)", self._line("", "charge_ah", "measured", charts.MEASURED), 110)

    def _soc_error(self, reference: Reference | None) -> Panel:
        """A band of a point or two cannot be seen on the scale of SOC itself."""
        start_soc = (
            0.0 if ("", "true_soc") in self._lines else reference.start_soc if reference else None
        )
        traces = []
        for name, colour in self._colours.items():
            if start_soc is None or (error := self._lines.get((name, "soc_error"))) is None:
                continue
            if band := self._lines.get((name, "soc_band")):
                x, reach = self._placed(band, self._points // 4)
                traces.append(charts.band((x, -100 * reach), (x, 100 * reach), name, colour))
            x, ahead = self._placed(error, self._points // 2)
            traces.append(charts.line(x, 100 * (ahead - start_soc), name, colour))
        # The first guess may be 50 points off, which would flatten all that follows.
        settled = min(SETTLING_S, self._window[1] / 2) / self.unit_s
        sizes = (size for t in traces for size in np.abs(t["y"][t["x"] >= settled]).tolist())
        top = 1.15 * min(extreme([0.1, *sizes]), 100)
        return Panel("SOC error (points)", traces, 120, {"range": [-top, top]})

    def _line(
        self, owner: str, column: str, name: str, colour: str, scale: float = 1.0, **style: Any
    ) -> list[Trace]:
        if (line := self._lines.get((owner, column))) is None:
            return []
        smooth = column.endswith(("soc", "soc_error", "_c", "_ah"))
        x, y = self._placed(line, self._points // 2 if smooth else self._points)
        return [charts.line(x, y * scale, name, colour, **style)]

    def _placed(self, line: Line, points: int) -> Line:
        """Thinned, broken where nothing was recorded, and in the unit of the axis."""
        time_s, values = downsample(between(line, *self._window), points)
        after = np.unique(np.searchsorted(time_s, self._gaps_s))
        after = after[(after > 0) & (after < len(time_s))]
        return Line(
            np.insert(time_s, after, time_s[after]) / self.unit_s, np.insert(values, after, np.nan)
        )

    def _marks(self) -> list[Trace]:
        steps, events = within(self._test, self._window)
        begun = [(step.start_s, f"{step.index + 1}. {step.text}") for step in steps]
        happened = [(event.time_s, event.message) for event in events]
        marks = []
        for name, items, colour, symbol in (
            ("step", begun if len(begun) <= MOST_MARKS else [], charts.GREY, "line-ns-open"),
            ("event", happened[:: len(happened) // MOST_MARKS + 1], charts.INK, "triangle-down"),
        ):
            if items:
                x = [time_s / self.unit_s for time_s, _ in items]
                texts = [charts.literal(text, 70) for _, text in items]
                mark = charts.dots(x, np.zeros(len(x)), name, colour, symbol)
                marks.append(
                    mark
                    | {"text": texts, "hoverinfo": "text", "cliponaxis": False, "legendrank": 2000}
                )
        return marks


def within(test: Test, window: Window) -> tuple[list[StepRecord], list[Event]]:
    """The steps and events that touch a window."""
    start_s, stop_s = window
    return (
        [step for step in test.steps if step.start_s <= stop_s and not step.end_s < start_s],
        [event for event in test.events if start_s <= event.time_s <= stop_s],
    )


def clock(time_s: float) -> str:
    """Time since the start as hours, minutes and seconds."""
    if not math.isfinite(time_s):
        return UNKNOWN
    minutes, seconds = divmod(max(round(time_s), 0), 60)
    return "{}:{:02d}:{:02d}".format(*divmod(minutes, 60), seconds)


def steps_table(steps: Sequence[StepRecord], traces: Traces) -> Table:
    """Each step as it ran."""
    ends = traces.step_ends
    before = dict(zip(ends, [0.0, *(charge_ah for _, charge_ah in ends.values())], strict=False))
    rows = []
    for step in steps:
        voltage_v, charge_ah = ends.get(step.index, (math.nan, math.nan))
        rows.append(
            (
                str(step.index + 1),
                step.text,
                clock(step.start_s),
                duration(step.end_s - step.start_s) if math.isfinite(step.end_s) else UNKNOWN,
                _ENDINGS.get(step.ended_by, step.ended_by) or UNKNOWN,
                number(voltage_v, 4),
                number(charge_ah - before.get(step.index, 0.0), 4),
            )
        )
    headers = ("No.", "Step", "Start", "Lasted", "Ended by", "Last voltage (V)", "Charge (Ah)")
    return Table("Steps", headers, rows, words=(1, 4), folded=len(rows) > 8)


def events_table(events: Sequence[Event]) -> Table:
    """What happened, and when."""
    rows = [(clock(event.time_s), event.kind, event.message) for event in events]
    return Table("Events", ("Time", "Kind", "What happened"), rows, (0, 1, 2), folded=len(rows) > 8)
