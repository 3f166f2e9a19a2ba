"""EA Elektro-Automatik PS supplies, EL loads and PSB two-quadrant supplies."""

import math
import re
from typing import Any, ClassVar

from hil.sim.circuit import Drive
from hil.sim.instruments import scpi
from hil.sim.instruments.power import PowerInstrument, Precision, Rating
from hil.sim.instruments.scpi import Refusal

VOLTS = (40, 80, 200, 360, 500, 750, 1000, 1500)
AMPS = (20, 40, 60, 120, 170, 340, 510, 1000)
QUANTITIES = (("VOLTage", "v"), ("CURRent", "a"), ("POWer", "w"))


class Ea(PowerInstrument):
    """Voltage, current and power all limit at once, and every number carries its unit.

    The model's name gives the ratings, so one can be had for any cell.
    """

    identity_form = "EA Elektro-Automatik GmbH & Co. KG, {model}, SIM0000012, V3.09 V2.10 V1.6.6,"
    name_form: ClassVar[str]
    unit_gap: ClassVar[str] = " "
    models: ClassVar = {}
    transports = ("socket", "serial")
    needs_remote = True
    local_error = -221
    gap_s = 0.005
    switch_words = ("OFF", "ON")
    refresh_s = 0.05

    @classmethod
    def ratings(cls, model: str) -> tuple[Rating, ...]:
        match = re.fullmatch(
            cls.name_form.split()[0] + r" (?:9|1[01])(\d{3,4})-(\d{1,6})( \w+)?", model
        )
        if not (match and int(match[1]) and int(match[2])):
            raise KeyError(model)
        volts, amps = int(match[1]), int(match[2])
        return (Rating(volts, amps, volts * amps * 0.8, sense=True),)

    @classmethod
    def model_for(cls, demand: Rating) -> str:
        volts = next((v for v in VOLTS if 0.8 * v >= demand.volts), math.ceil(1.3 * demand.volts))
        amps = next((a for a in AMPS if a >= 1.1 * demand.amps), math.ceil(1.1 * demand.amps))
        return cls.name_form.format(volts, amps)

    def define(self) -> None:
        volts, amps = self.rating[:2]
        self.precision = Precision(volts / 26214, amps / 26214, volts * 4e-5, amps * 3e-5)
        digits_a = 2 if amps < 100 else 1
        self.reply_step_a = 10.0**-digits_a
        self._forms = {
            unit: f"{{:.{digits}f}}{self.unit_gap}{unit.upper()}"
            for unit, digits in (("v", 2), ("a", digits_a), ("w", 0))
        }
        self.command(
            "SYSTem:LOCK", lambda given: self.lock(scpi.boolean(scpi.one(given))), local=True
        )
        self.query("SYSTem:LOCK:OWNer", lambda: "REMOTE" if self.remote else "NONE")
        self.action("*RST", self._take_over, local=True)
        self.switch("INPut[:STATe]" if self.role == "load" else "OUTPut[:STATe]", "on")
        for (word, unit), name in zip(QUANTITIES, ("volts", "amps", "watts"), strict=True):
            self.set_value(f"[SOURce]:{word}", name, unit)
            self.query(f"SYSTem:NOMinal:{word}", lambda unit=unit: self._nominal(unit))  # type: ignore[misc]
            self.query(f"MEASure[:SCALar]:{word}[:DC]", lambda unit=unit: self._reading(unit))  # type: ignore[misc]
        self.query("MEASure[:SCALar]:ARRay", lambda: ", ".join(map(self._reading, "vaw")))
        self.query("STATus:QUEStionable:CONDition", self._questionable)
        self.query("STATus:OPERation:CONDition", self._operation)
        self.query("SYSTem:ERRor:ALL", self._next_error)
        self._define_supervision()

    def set_value(self, header: str, name: str, unit: str) -> None:
        """Declare a set value with its adjustment limit and its protection."""
        top, form = self.wired[f"max_{unit}"], self._forms[unit]
        self.number(f"{header}:LIMit:HIGH", f"{name}_limit", 0, 1.02 * top, 1.02 * top, form=form)
        self.number(header, name, 0, f"{name}_limit", form=form)
        self.number(
            f"{header}:PROTection[:LEVel]", f"{name}_trip", 0, 1.1 * top, 1.1 * top, form=form
        )

    def lock(self, remote: bool) -> None:
        """Take or leave remote control. Leaving it may switch the output off."""
        if self.remote and not remote and self.wired["after_remote"] == "OFF":
            self.wired["on"] = False
        self.remote = remote
        self.wired["watchdog_fired"] &= not remote

    def store(self, name: str, value: Any) -> None:
        if name.endswith("_limit") and value < self.wired[name.removesuffix("_limit")]:
            raise Refusal(-221)
        if name == "on" and value and self.wired["tripped"]:
            raise Refusal(-221)
        super().store(name, value)

    def changed(self, by: str) -> None:
        self.idle_timeout_s = self.wired["lan_timeout_s"] or math.inf
        super().changed(by)

    def senses(self) -> bool:
        return self.port.sense_wired and "open-sense" not in self.faults

    def protection(self, volts: float, amps: float) -> str:
        wired = self.wired
        side = "sink_" if amps < 0 and self.role == "two_quadrant" else ""
        if volts > wired["volts_trip"]:
            return "ovp"
        if abs(amps) > wired[f"{side}amps_trip"]:
            return "ocp"
        if abs(volts * amps) > wired[f"{side}watts_trip"]:
            return "opp"
        watched = wired["uvd_action"] == "ALARM" and not side
        return "uvd" if watched and volts < wired["uvd_v"] else ""

    def deadline_s(self) -> float:
        armed = self.remote and self.wired["watchdog_on"]
        return float(self.heard_s + self.wired["watchdog_s"]) if armed else math.inf

    def expire(self) -> None:
        self.lock(False)
        self.wired["watchdog_fired"] = True

    def _define_supervision(self) -> None:
        self.defaults(watchdog_fired=False)
        talk = "SYSTem:COMMunicate"
        self.number(f"{talk}:MONitoring:TIMeout|TIME", "watchdog_s", 1, 36000, 5, form="{:.0f}")
        self.switch(f"{talk}:MONitoring:ACTion", "watchdog_on")
        self.number(f"{talk}:LAN:TIMeout|TIME", "lan_timeout_s", 0, 65535, 5, form="{:.0f}")
        self.choice("POWer:STAGe:AFTer:REMote", "after_remote", "OFF AUTO")
        self.choice("SYSTem:CONFig:OUTPut|INPut:RESTore", "restore", "OFF AUTO")
        self.choice("SYSTem:ALARm:ACTion:PFAil", "power_fail", "OFF AUTO")
        self.number("SYSTem:CONFig:UVD", "uvd_v", 0, "max_v", form=self._forms["v"])
        self.choice("SYSTem:CONFig:UVD:ACTion", "uvd_action", "NONE SIGNAL WARNING ALARM")

    def _take_over(self) -> None:
        self.remote = True
        self.wired.update(on=False, tripped="")

    def _next_error(self) -> str:
        self.wired["tripped"] = ""  # reading the queue acknowledges alarms
        return super()._next_error()

    def _nominal(self, unit: str) -> str:
        return self._forms[unit].format(self.wired[f"max_{unit}"])

    def _reading(self, unit: str) -> str:
        volts = 1.0 if unit == "a" else self.voltage()
        return self._forms[unit].format(volts * (1.0 if unit == "v" else self.current()))

    def _questionable(self) -> str:
        alarm = {"ovp": 1, "ocp": 2, "opp": 4}.get(self.wired["tripped"], 0)
        return str(alarm | self.remote << 10 | self.on << 11)

    def _operation(self) -> str:
        regulation = self.on << (9 if self.limits_current() else 8)
        return str(regulation | self.wired["watchdog_fired"] << 7)


class Ps(Ea):
    family = "ea-ps"
    role = "supply"
    name_form = "PS 9{:03d}-{} T"
    unit_gap = ""

    def drive(self) -> Drive:
        wired = self.wired
        volts, amps = self.actual_v(wired["volts"]), self.actual_a(wired["amps"])
        return Drive(volts, 0.0, amps, high_w=wired["watts"])


class El(Ea):
    """The voltage setting is a floor, at which the current tapers and the input stays on."""

    family = "ea-el"
    role = "load"
    name_form = "EL 9{:03d}-{} DT"

    def drive(self) -> Drive:
        wired = self.wired
        volts, amps = self.actual_v(wired["volts"]), self.actual_a(wired["amps"])
        return Drive(volts, -amps, 0.0, -wired["watts"], least_ohm=1 / self.rating.amps)


class Psb(Ea):
    """One voltage setting serves both ways: the direction follows from where the cell is."""

    family = "ea-psb"
    role = "two_quadrant"
    name_form = "PSB 10{:03d}-{}"

    def define(self) -> None:
        super().define()
        self.set_value("SINK:CURRent", "sink_amps", "a")
        self.set_value("SINK:POWer", "sink_watts", "w")
        self.defaults(after_remote="AUTO")

    def drive(self) -> Drive:
        wired = self.wired
        return Drive(
            self.actual_v(wired["volts"]),
            -self.actual_a(wired["sink_amps"]),
            self.actual_a(wired["amps"]),
            -wired["sink_watts"],
            wired["watts"],
            least_ohm=0.6 / self.rating.amps,
        )
