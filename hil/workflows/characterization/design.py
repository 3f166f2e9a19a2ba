"""Design the two stages of the short test, for one cell, one bench and the time that there is."""

import math
import warnings
from collections.abc import Mapping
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
RESERVE = 0.06
"""This share of the time is not planned, since the forecast is that of a typical cell."""
READINGS_A_PULSE = 3
"""The shortest current lasts for this many new readings of the slowest instrument."""
MOST_DROP = 0.3
"""The share of the cell's voltage window that the largest discharge may lose at once. With more,
the voltage limit would end the loads while the cell is still half full."""
LOAD_RATES = (1.0, 0.33, 2.0, 0.5)
"""The sustained discharges take these C-rates in turn, so that rate is told apart from SOC."""
BLOCKS, LOOP_AFTER = 8, (2, 5)
"""The discharge has this many blocks. Some end with a short charge, which shows hysteresis."""
RECHARGES = ((0.5, 8), (1.0, 16), (0.5, 16), (1.0, 20), (0.5, 20))
"""The C-rate of each stair of the charge, and the percentage that it moves."""


@dataclass(frozen=True)
class Design:
    """What the test is fitted to. `settings` are the user's, as for `--set`."""

    cell: Cell
    settings: Mapping[str, str] = field(default_factory=dict)
    can_charge: bool = True
    refresh_s: float = 0.0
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

    def within(self, time_s: float, prepare: bool) -> "Design":
        """Give the design whose cycle fills `time_s`, or the one that comes nearest."""
        low, high = LEAST_PACE, MOST_PACE
        while high > 1.02 * low:
            pace = math.sqrt(low * high)
            if replace(self, pace=pace).needs_s(prepare) <= time_s:
                low = pace
            else:
                high = pace
        return replace(self, pace=low)

    def needs_s(self, prepare: bool, start_soc: float = 1.0) -> float:
        """Give the time to allow for the cycle."""
        return self.plan(self.cycle(prepare), start_soc).duration_s / (1 - RESERVE)

    def plan(self, profile: Mapping[str, Any], start_soc: float | None) -> Plan:
        """Forecast one of this design's profiles."""
        with warnings.catch_warnings(action="ignore", category=HilWarning):
            return plan(load_profile(profile, self.cell, self.settings), self.cell, start_soc)

    def charge(self) -> dict[str, Any]:
        """Give the profile of the first stage: a full charge, which is data too."""
        return _profile(CHARGE, self._charge())

    def cycle(self, prepare: bool) -> dict[str, Any]:
        """Give the profile of the second stage: from full to empty, and most of the way back.

        With `prepare` it begins with a full charge of its own.
        """
        first = [{"steps": self._charge(), "tag": "prepare", "when": "$prepare"}] * prepare
        down = [step for block in range(BLOCKS) for step in self._block(block)]
        steps = [
            *first,
            "Rest for 1 min",
            {
                "steps": ["Discharge at up to C/2 until 2% moved", *self._rest(3), *down],
                "until": "min voltage",
            },
            *self._empty(),
            *(self._recharge() if self.can_charge else ()),
        ]
        return _profile(CYCLE, steps)

    def _charge(self) -> Steps:
        return [
            "Rest for 1 min",
            {"do": "Charge at up to 1C until max voltage", "tag": "charge"},
            {"do": "Hold at max voltage until cutoff current", "tag": "charge"},
            {"do": "Rest for 10 min", "tag": "relax"},
        ]

    def _block(self, block: int) -> Steps:
        """Give pulses, a random current, a sustained load and a rest: a tenth of the capacity."""
        shortest_s = max(3.0, math.ceil(READINGS_A_PULSE * self.refresh_s))
        currents = {"discharge": "up to 2C", "shortest": f"{shortest_s:g} s"}
        currents |= {"longest": f"{10 * shortest_s:g} s"}
        currents |= {"charge": "up to 1C" if self.can_charge else "none"}
        rate = LOAD_RATES[block % len(LOAD_RATES)]
        steps = [
            *self._pulses(),
            {"random": currents, "for": "3 min", "taper": True, "period_s": 1, "tag": "random"},
            {"do": f"Discharge at {self._rate(rate)} until 7.5% moved", "tag": "load"},
            *self._rest(9 if block % 2 else 3),
        ]
        if block in LOOP_AFTER and self.can_charge:
            up = _tapered(f"Charge at {self._rate(0.5)} until 8% moved", "loop")
            steps += [
                up,
                *self._rest(3),
                {"do": "Discharge at up to 1C until 8% moved", "tag": "loop"},
            ]
        return steps

    def _empty(self) -> Steps:
        """Reach empty by ever smaller currents. The last defines the capacity."""
        steps: Steps = []
        for rate, minutes in (("C/3", 3), ("C/10", 2), ("C/20", 10)):
            steps += [{"do": f"Discharge at up to {rate} until min voltage", "tag": "empty"}]
            steps += self._rest(minutes)
        return steps

    def _recharge(self) -> Steps:
        steps: Steps = []
        for rate, percent in RECHARGES:
            stair = f"Charge at {self._rate(rate)} until {percent}% moved"
            steps += [{"do": stair, "tag": "stair"}, *self._rest(6), *self._pulses()]
        return [{"steps": steps, "until": "max voltage"}, *self._rest(2)]

    def _pulses(self) -> Steps:
        length_s = max(10.0, math.ceil(READINGS_A_PULSE * self.refresh_s))
        ways = ["Discharge at up to 2C", *["Charge at up to 1C"] * self.can_charge]
        pulses = (
            step
            for way in ways
            for step in (_tapered(f"{way} for {length_s:g} s", "pulse"), "Rest for 20 s")
        )
        return [{"steps": list(pulses), "period_s": 0.5}]

    def _rest(self, minutes: float) -> Steps:
        later_s = max(round(60 * minutes * self.pace) - 20, 5)
        steps = ["Rest for 20 s (0.5 s period)", f"Rest for {later_s} s"]
        return [{"steps": steps, "tag": "relax"}]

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
