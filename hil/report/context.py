"""What a session says about itself. Another tool may have written it, so nothing is required."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from hil.cell import Cell, load_cell
from hil.errors import InputError
from hil.profile.step import Profile
from hil.report.plots.downsample import Line
from hil.report.plots.traces import Test, Traces
from hil.report.section import Verdict
from hil.session.reader import Session

ORIGINS = ("simulated", "measured", "imported")
_OUTCOMES = {
    "complete": Verdict("good", "Complete", "The test ran to its end."),
    "imported": Verdict("plain", "Recorded", "hil did not run this test, and does not judge it."),
    "running": Verdict("plain", "Running", "The test has not ended yet."),
    "stopped": Verdict("warn", "Stopped", "The test ended early, with the outputs confirmed off."),
    "interrupted": Verdict(
        "bad",
        "Stopped: killed",
        "The program died before the test ended. Check that the outputs are off.",
    ),
    "unsafe": Verdict(
        "bad",
        "Stopped: unsafe",
        "The test ended early, and the outputs were NOT confirmed off. Check the bench.",
    ),
}


@dataclass(frozen=True)
class Reference:
    """The SOC that estimates are judged against: `start_soc + charge_ah / capacity_ah`."""

    start_soc: float
    capacity_ah: float
    basis: str
    """How it was had, for a caption."""

    def soc(self, charge: Line) -> Line:
        """The reference at each point of a line of net charge."""
        return Line(charge.time_s, self.start_soc + charge.values / self.capacity_ah)


def outcome(test: Test) -> Verdict:
    """How the test ended."""
    known = _OUTCOMES.get(test.status, Verdict("plain", test.status or "Unknown"))
    if test.status == "interrupted" and test.events and test.events[-1].kind == "off":
        known = replace(
            known, sentence="The test did not end, and the guard switched the bench off."
        )
    reason = test.reason if isinstance(test, Session) else ""
    return replace(known, reasons=[reason] if reason else [])


def name_of(test: Test) -> str:
    """The file's name without its ending."""
    return test.path.stem if isinstance(test, Session) else test.name


def origin_of(test: Test) -> str:
    """One of `ORIGINS`."""
    origin = test.meta.get("origin")
    return str(origin) if origin in ORIGINS else "imported"


def part(test: Test, key: str) -> Mapping[str, Any]:
    """A mapping in the session's record, or an empty one."""
    value = test.meta.get(key)
    return value if isinstance(value, Mapping) else {}


def cell_of(test: Test) -> Cell | None:
    """The cell that was tested."""
    with suppress(InputError):
        return load_cell(part(test, "cell"))
    return None


def profile_of(test: Test) -> Profile | None:
    """The profile that was run."""
    with suppress(KeyError, TypeError, IndexError):
        return Profile.from_dict(part(test, "profile"))
    return None


def counting_capacity(test: Test, cell: Cell | None) -> tuple[float, str]:
    """The best capacity that the session itself knows, and whose it is."""
    capacity_ah = part(test, "model").get("capacity_ah")
    if isinstance(capacity_ah, int | float) and capacity_ah > 0:
        return capacity_ah, "the model's"
    return cell.capacity_ah if cell else math.nan, "the rated"


def counted_reference(
    test: Test, traces: Traces, cell: Cell | None, profile: Profile | None
) -> Reference | None:
    """The reference from the stated start, or else from the first full charge."""
    if cell is None:
        return None
    capacity_ah, whose = counting_capacity(test, cell)
    over = f"over {whose} {capacity_ah:.4g} Ah"
    if test.start_soc is not None:
        return Reference(test.start_soc, capacity_ah, f"counted from the stated start, {over}")
    planned = profile.steps if profile else ()
    fulls_s = [event.time_s for event in test.events if event.kind == "full"]
    for step in test.steps:
        tapered = step.ended_by == "current_a" and 0 <= step.index < len(planned)
        tapered = tapered and any(step.start_s <= at_s <= step.end_s + 1e-6 for at_s in fulls_s)
        if tapered and step.index in traces.step_ends and planned[step.index].fills(cell):
            start_soc = 1 - traces.step_ends[step.index][1] / capacity_ah
            return Reference(start_soc, capacity_ah, f"counted from the full charge, {over}")
    return None
