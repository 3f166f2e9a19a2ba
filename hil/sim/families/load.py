"""What the electronic loads have in common."""

import math
from typing import Any, ClassVar

from hil.sim.circuit import Drive
from hil.sim.families.supply import LEVEL
from hil.sim.instruments.power import PowerInstrument
from hil.sim.instruments.scpi import Refusal

LIST_CURRENT_A = 4.0
"""What a list or transient program that someone left behind draws."""
FUNCTIONS = ("CURRent", "VOLTage", "POWer", "RESistance")


class Load(PowerInstrument):
    """Four static modes, a start voltage (Von), and the programs that may be left on.

    With the latch on, Von only gates the start. With it off a real load chatters about Von,
    and this one draws the mean of that: the current that holds the voltage there.
    """

    role = "load"
    refresh_s: ClassVar[float] = 0.05
    settling_s: ClassVar[float] = 0.002
    range_error: ClassVar[int] = -222
    _started = False
    _out_at_start_ah = 0.0

    def define(self) -> None:
        self.defaults(
            program="FIXed", short=False, transient=False, von_v=0.0, latch=True, voff_v=0.0
        )
        self.defaults(ocp_on=False, opp_on=False, timer_on=False, timer_s=10.0)
        self.defaults(range_a=self.rating.amps, cv_limit_a=math.inf)
        for header, name, top, default in (
            ("CURRent", "amps", "max_a", 0.0),
            ("VOLTage", "volts", "max_v", "max_v"),
            ("POWer", "watts", "max_w", 0.0),
            ("RESistance", "ohms", 1e4, 1e4),
        ):
            self.number(f"[SOURce]:{header}{LEVEL}", name, 0, top, default)
        self.readings("MEASure[:SCALar]", self.number_form)

    def protections(self) -> None:
        """Declare the usual commands for over-current and over-power."""
        for header, name, top in (("CURRent", "ocp", "max_a"), ("POWer", "opp", "max_w")):
            self.switch(f"[SOURce]:{header}:PROTection:STATe", f"{name}_on")
            self.number(f"[SOURce]:{header}:PROTection[:LEVel]", f"{name}_level", 0, top, top)
            self.number(f"[SOURce]:{header}:PROTection:DELay", f"{name}_delay_s", 0, 60)

    def store(self, name: str, value: Any) -> None:
        settings = self.settings
        if name in ("function", "program") and "ignored-mode" in self.faults:
            return
        if name == "amps" and value > settings["range_a"]:
            raise Refusal(self.range_error)
        if name == "range_a":
            settings["amps"] = min(settings["amps"], value)
        if name == "on" and value and not settings["on"]:
            settings["tripped"] = ""
        super().store(name, value)

    def changed(self, by: str) -> None:
        if not self.on:
            self._started, self._out_at_start_ah = False, self.plant.record.charge_out_ah
        super().changed(by)

    def start_v(self) -> float:
        """The Von of the present mode."""
        return float(self.wired["von_v"])

    def drive(self) -> Drive | None:
        wired, rating = self.wired, self.rating
        # The DL3031A needs 1.3 V for its 60 A.
        full = Drive(0.0, -wired["range_a"], 0.0, least_ohm=1.3 / rating.amps)
        if wired["short"]:
            return full
        if not self._started:
            node_v = self.plant.history[-1].node_v
            self._started = node_v > self.start_v() or "ignored-floor" in self.faults
            if not self._started:
                return None
        latched = wired["latch"] or "von-latch" in self.faults
        full = full._replace(volts=-1.0 if latched else self.actual_v(self.start_v()))
        if wired["program"] == "BATTery":
            return full._replace(low_a=-self.actual_a(wired["battery_a"]))
        if wired["program"] != "FIXed" or wired["transient"]:
            return full._replace(low_a=-min(LIST_CURRENT_A, wired["range_a"]))
        if wired["function"] == "CURRent":
            return full._replace(low_a=-self.actual_a(wired["amps"]))
        if wired["function"] == "POWer":
            return full._replace(low_w=-wired["watts"])
        if wired["function"] == "RESistance":
            return full._replace(least_ohm=max(wired["ohms"], full.least_ohm))
        volts = max(self.actual_v(wired["volts"]), full.volts)
        return full._replace(volts=volts, low_a=max(full.low_a, -wired["cv_limit_a"]))

    def protection(self, volts: float, amps: float) -> str:
        wired, amps = self.wired, -amps
        if not self._started:
            self.changed("protection")
            return ""
        if wired["ocp_on"] and amps > wired["ocp_level"]:
            return "ocp"
        if volts * amps > (wired["opp_level"] if wired["opp_on"] else 1.02 * self.rating.watts):
            return "opp"
        if wired["program"] == "BATTery":
            taken_mah = 1000 * (self.plant.record.charge_out_ah - self._out_at_start_ah)
            if wired["stop_v_on"] and volts <= wired["stop_v"]:
                return "end"
            if wired["stop_mah_on"] and taken_mah >= wired["stop_mah"]:
                return "end"
        return "end" if wired["voff_v"] and volts < wired["voff_v"] else ""

    def deadline_s(self) -> float:
        wired = self.wired
        if self.on and wired["timer_on"]:
            return float(self.on_since_s + wired["timer_s"])
        if self.on and wired["program"] == "BATTery" and wired["stop_s_on"]:
            return float(self.on_since_s + wired["stop_s"])
        return math.inf

    def program_query(self, header: str, replies: dict[str, str]) -> None:
        """Declare the query of the program type, which a fault can make lie."""

        def answer() -> str:
            stale = "stale-mode" in self.faults
            return replies["LIST" if stale else self.settings["program"]]

        self.query(header, answer)

    def questionable(self) -> str:
        """The status word of the DL3000 and the 8600, some of whose bits are normal states."""
        wired, node_v = self.wired, self.plant.history[-1].node_v
        bits = {
            0: node_v < -0.1,
            1: wired["tripped"] == "ocp",
            2: self.port.sense == "remote",
            3: wired["tripped"] == "opp",
            7: self.on and wired["program"] == "LIST",
            10: self.on and wired["function"] == "CURRent" and not self.limits_current(),
            11: node_v < -0.1,
            13: wired["tripped"] in ("ocp", "opp"),
            14: node_v > wired["von_v"],
        }
        return str(sum(1 << bit for bit, is_set in bits.items() if is_set))
