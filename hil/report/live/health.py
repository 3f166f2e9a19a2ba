"""Whether a watched run is alive, how far it has got, and its latest readings."""

import math
import time
from contextlib import suppress
from typing import Any

from hil.report import context
from hil.report.live.margins import gauges
from hil.report.plots.timeline import clock
from hil.report.plots.traces import Test, Traces
from hil.report.section import Tile, Verdict, counted, number
from hil.session import journal
from hil.session.reader import Session
from hil.text import duration

SILENT_S = 5.0
"""Beyond two sample periods, how long without a sample counts as a stall."""


class Health:
    """Judges one session by its own cell and profile."""

    def __init__(self, test: Test) -> None:
        self.cell, self.profile = context.cell_of(test), context.profile_of(test)
        self._durations_s = context.part(test, "plan").get("step_durations_s") or []
        self._rows = len(test)
        self._grew_at = time.monotonic() - _age_s(test)

    def verdict(self, test: Test) -> Verdict:
        """How the run ended, or whether its samples are still coming."""
        if len(test) != self._rows or test.status != "running":
            self._rows, self._grew_at = len(test), time.monotonic()
        if test.status != "running":
            return context.outcome(test)
        step, planned = test.steps[-1] if test.steps else None, self.profile and self.profile.steps
        period_s = 1.0
        if step and planned and 0 <= step.index < len(planned):
            period_s = planned[step.index].period_s
        if (silent_s := time.monotonic() - self._grew_at) > SILENT_S + 2 * period_s:
            return Verdict(
                "bad",
                "No data",
                f"Data have stopped: nothing has arrived for {duration(round(silent_s))}, though "
                "the run's process is alive. Check the bench.",
            )
        if step is None:
            return Verdict("good", "Running", "Waiting for the first step.")
        of = f" of {len(planned)}" if planned else ""
        return Verdict("good", "Running", f"Step {step.index + 1}{of}: {step.text}")

    def progress(self, test: Test, traces: Traces) -> dict[str, Any] | None:
        """The share that is done and the time left, by the plan."""
        if test.status != "running" or not test.steps:
            return None
        step, time_s = test.steps[-1], traces.latest.get(("", "time_s"), 0.0)
        if not (ahead_s := self._durations_s[step.index :]):
            return None
        left_s = max(ahead_s[0] - max(time_s - step.start_s, 0), 0) + sum(ahead_s[1:])
        done = time_s / (time_s + left_s) if time_s else 0.0
        return {
            "done": done,
            "left_s": left_s,
            "text": f"{100 * done:.0f} %, {duration(left_s)} left",
        }

    def tiles(self, test: Test, traces: Traces, reference: context.Reference | None) -> list[Tile]:
        """The last sample, and each estimator's last word."""

        def last(column: str, owner: str = "") -> float:
            return traces.latest.get((owner, column), math.nan)

        tiles = [Tile("Time", clock(last("time_s")), note=counted(traces.row, "sample"))]
        for gauge in gauges(self.cell, last("voltage_v"), last("current_a"), last("temperature_c")):
            if math.isfinite(gauge.value) or gauge.label != "Temperature":
                value = number(gauge.value, gauge.decimals)
                tiles.append(Tile(gauge.label, value, gauge.unit, gauge.margin, gauge.near))
        charge = number(last("charge_ah"), 4)
        if math.isfinite(soc := last("true_soc")):
            tiles.append(Tile("True SOC", number(soc, 1, 100), "%", f"{charge} Ah net"))
        elif reference:
            soc = reference.start_soc + last("charge_ah") / reference.capacity_ah
            tiles.append(Tile("Reference SOC", number(soc, 1, 100), "%", f"{charge} Ah net"))
        else:
            tiles.append(Tile("Net charge", charge, "Ah"))
        for name in (name for name, column in traces.latest if name and column == "soc"):
            band = last("soc_band", name)
            note = f"± {100 * band:.1f} points (3 sigma)" if math.isfinite(band) else ""
            tiles.append(Tile(f"SOC by {name}", number(last("soc", name), 1, 100), "%", note))
        return tiles


def _age_s(test: Test) -> float:
    """How long ago the last sample was written, so that a stall shows on the first look."""
    if isinstance(test, Session):
        with suppress(OSError):
            samples = journal.folder_of(test.path.resolve()) / journal.SAMPLES
            return max(time.time() - samples.stat().st_mtime, 0.0)
    return 0.0
