"""Design the two stages of the short test, for one cell, one bench and the time that there is."""

import math
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from hil.cell import Cell
from hil.errors import HilWarning
from hil.profile.load import load_profile
from hil.profile.planning.plan import Plan, plan
from hil.profile.syntax.scale import CAP_SETTINGS, Scale, tidy
from hil.profile.syntax.settings import match_names

Steps = list[Any]

CHARGE, CYCLE = "characterize: charge", "characterize: cycle"
"""The names of the two profiles."""
BUDGET = "8 h"
SETTINGS = {
    "budget": {"default": BUDGET, "help": "bench time in all, with the first charge"},
    "prepare": {"default": "yes", "help": "charge fully first"},
}
LEAST_PACE, USUAL_PACE, MOST_PACE = 0.15, 1.0, 12.0
"""The pace multiplies every rest. At the most, rests last hours and a cell has nothing to add."""
RESERVE = 0.1
"""This share of the time is not planned, since the forecast is that of a typical cell."""
SETTLING_MIN = 5.0
"""The least rest after a full charge, since the fit takes a session to start at rest."""
READINGS_A_PULSE = 3
"""The shortest current lasts for this many new readings of the slowest instrument."""
MOST_DROP = 0.3
"""The share of the cell's voltage window that the largest discharge may lose at once. With more,
the voltage limit would end the loads while the cell is still half full."""
SWEEP_FROM_SOC = 0.5
"""The opening discharge starts no lower than about this. An emptier cell is first charged."""


@dataclass(frozen=True)
class Design:
    """What the test is fitted to. `settings` are the user's, as for `--set`."""

    cell: Cell
    settings: Mapping[str, str] = field(default_factory=dict)
    can_charge: bool = True
    refresh_s: float = 0.0
    start_soc: float = SWEEP_FROM_SOC
    """As stated, or as far as the resting voltage tells."""
    sweep: bool = True
    """Whether the first stage goes down before it charges. Only a short budget leaves that out."""
    pace: float = USUAL_PACE

    def capped(self, charging: bool, most_a: float) -> "Design":
        """Give the design with the currents of one direction held to `most_a`."""
        key = CAP_SETTINGS[charging]
        most_a = math.floor(most_a * 1e6) / 1e6
        if most_a >= self.cell.current_limit_a(charging, 0.0):
            return self
        if key in self.settings:
            given = tidy(self.settings[key]).removeprefix("up to ")
            most_a = min(most_a, Scale(self.cell).nominal_a(given))
        return replace(self, settings={**self.settings, key: f"{most_a:.6g}A"})

    def behind(self, ohm: float) -> "Design":
        """Give the design for a cell that, with its leads, has this resistance."""
        window_v = self.cell.voltage_max_v - self.cell.voltage_min_v
        return self.capped(False, MOST_DROP * window_v / ohm)

    def within(self, time_s: float, needs_s: Callable[["Design"], float]) -> "Design":
        """Find by bisection the pace at which `needs_s` comes to `time_s`, or nearest to it."""
        low, high = LEAST_PACE, MOST_PACE
        while high > 1.02 * low:
            pace = math.sqrt(low * high)
            if needs_s(replace(self, pace=pace)) <= time_s:
                low = pace
            else:
                high = pace
        return replace(self, pace=low)

    def whole_s(self) -> float:
        """Give the time to allow for both stages."""
        return self.plan(self.whole(), self.start_soc).duration_s / (1 - RESERVE)

    def cycle_s(self, prepare: bool) -> float:
        """Give the time to allow for the second stage."""
        return self.plan(self.cycle(prepare), 1.0).duration_s / (1 - RESERVE)

    def plan(self, profile: Mapping[str, Any], start_soc: float | None) -> Plan:
        """Forecast one of this design's profiles."""
        with warnings.catch_warnings(action="ignore", category=HilWarning):
            return plan(load_profile(profile, self.cell, self.settings), self.cell, start_soc)

    def whole(self) -> dict[str, Any]:
        """Give both stages as one profile, to be forecast, admitted and agreed to."""
        return _profile("characterize", [*self._charge() * self.can_charge, *self._cycle()])

    def charge(self) -> dict[str, Any]:
        """Give the profile of the first stage, which ends with the cell full."""
        return _profile(CHARGE, self._charge())

    def cycle(self, prepare: bool) -> dict[str, Any]:
        """Give the profile of the second stage. With `prepare` it tops the cell up first."""
        top_up = {"steps": ["Rest for 1 min", *self._fill()], "tag": "prepare", "when": "$prepare"}
        return _profile(CYCLE, [*[top_up] * prepare, *self._cycle()])

    def _charge(self) -> Steps:
        """Go down under a hard load, and come up in stairs: the whole charge branch is data."""
        stairs = [
            *(self._up(1, 12), self._rest(6), self._up(1, 22), self._rest(10), self._pulses()),
            *(self._up(1, 22), self._rest(4), self._up(1, 18), self._rest(3)),
        ]
        if not self.sweep:
            return ["Rest for 1 min", self._pulses(discharge=False), *self._fill()]
        short = round(10 * (SWEEP_FROM_SOC - self.start_soc))
        lift = [{"steps": [self._up(1, 10 * short)], "until": "max voltage"}] if short > 1 else []
        return [
            "Rest for 1 min",
            *lift,
            self._random(None),
            self._rest(10),
            {"steps": stairs, "until": "max voltage"},
            *self._fill(),
        ]

    def _fill(self) -> Steps:
        return [
            {"do": "Charge at up to 1C until max voltage", "tag": "charge"},
            {"do": "Hold at max voltage until cutoff current", "tag": "charge"},
            self._rest(max(8, SETTLING_MIN / self.pace)),
        ]

    def _cycle(self) -> Steps:
        """Go from full to empty with every kind of load, and leave the cell a fifth full.

        Neighbouring loads differ in rate, so that the fit can tell rate from SOC. The rates fall
        towards empty, where the rests must find the OCV.
        """
        down, rest, pulses, random = self._down, self._rest, self._pulses(), self._random
        loop = [self._up(0.5, 8), rest(3), pulses, down(0.5, 8)] if self.can_charge else [pulses]
        descent = [
            *(random(3), down(0.5, 3), rest(10), down(0.33, 9), rest(10), pulses),
            *(random(5), down(0.5, 8), rest(6), down(1, 13), rest(6)),
            *loop,  # a reversal shows how fast the hysteresis changes branch
            *(down(0.5, 8), rest(8), down(2, 8), rest(8), random(3), down(0.5, 8), rest(6), pulses),
            *(down(0.75, 10), rest(8), down(0.5, 8), rest(10), down(0.33, 6), rest(8)),
        ]
        return [
            "Rest for 1 min",
            {"steps": descent, "until": "min voltage"},
            {"do": f"Discharge at {self._rate(0.2)} until min voltage", "tag": "empty"},
            rest(2),
            # This defines the capacity, as it does in the standard tests.
            {"do": "Discharge at up to C/20 until min voltage", "tag": "empty"},
            rest(4),
            *[{"steps": [self._up(1, 20)], "until": "max voltage"}, "Rest for 1 min"]
            * self.can_charge,
        ]

    def _down(self, c_rate: float, percent: float) -> dict[str, Any]:
        return {"do": f"Discharge at {self._rate(c_rate)} until {percent}% moved", "tag": "load"}

    def _up(self, c_rate: float, percent: float) -> dict[str, Any]:
        sentence = f"Charge at {self._rate(c_rate)} until {percent}% moved or max voltage"
        return {"do": sentence, "tag": "stair"}

    def _random(self, minutes: float | None) -> dict[str, Any]:
        """Give a random current of up to 2C, for a time or until it meets the lowest voltage."""
        shortest_s = max(3, math.ceil(READINGS_A_PULSE * self.refresh_s))
        currents = {"charge": "up to 1C" if self.can_charge else "none", "discharge": "up to 2C"}
        currents |= {"shortest": f"{shortest_s} s", "longest": f"{10 * shortest_s} s"}
        end = {"for": f"{minutes} min"} if minutes else {"until": "min voltage"}
        return {"random": currents, "taper": True, "period_s": 1, "tag": "random"} | end

    def _pulses(self, discharge: bool = True) -> dict[str, Any]:
        length_s = max(10.0, math.ceil(READINGS_A_PULSE * self.refresh_s))
        ways = [*["Discharge at up to 2C"] * discharge, *["Charge at up to 1C"] * self.can_charge]
        pulses = (
            step
            for way in ways
            for step in (_tapered(f"{way} for {length_s:g} s", "pulse"), "Rest for 20 s")
        )
        return {"steps": list(pulses), "period_s": 0.5}

    def _rest(self, minutes: float) -> dict[str, Any]:
        later_s = max(round(60 * minutes * self.pace) - 20, 5)
        steps = ["Rest for 20 s (0.5 s period)", f"Rest for {later_s} s"]
        return {"steps": steps, "tag": "relax"}

    def _rate(self, c_rate: float) -> str:
        """Give a sustained current. When time is short, the gentle ones rise towards 1C."""
        return f"up to {max(c_rate, min(c_rate / math.sqrt(self.pace), 1.0)):.2g}C"


def checked_settings(cell: Cell, settings: Mapping[str, Any]) -> dict[str, str]:
    """Refuse settings that the test does not have, and give the others under their own names."""
    profile = _profile("characterize", ["Rest for 1 s"])
    profile["settings"] = {"budget": SETTINGS["budget"]}
    given = load_profile(profile, cell, settings).settings
    return {key: given[key] for key in match_names(settings, given)}


def _tapered(sentence: str, tag: str) -> dict[str, Any]:
    return {"do": sentence, "taper": True, "tag": tag}


def _profile(name: str, steps: Steps) -> dict[str, Any]:
    return {"name": name, "period_s": 5, "settings": SETTINGS, "steps": steps}
