"""Rigol DP800 and DP2000 supplies, and DL3000 loads."""

import math
from typing import Any, ClassVar

from hil.sim.circuit import Drive
from hil.sim.families.load import FUNCTIONS, Load
from hil.sim.families.supply import LEVEL, Supply
from hil.sim.instruments import scpi
from hil.sim.instruments.commands import Parameters
from hil.sim.instruments.power import Precision, Rating
from hil.sim.instruments.scpi import Refusal

TIMER_TABLE = (12.0, 2.5)
"""The volts and amperes in a timer that someone left behind."""


class RigolSupply(Supply):
    """What the DP800 and the DP2000 share. A timer that is on plays its table at the output."""

    transports = ("socket", "vxi11", "serial")
    serial_terminator = b"\r\n"
    number_form = "{:.3f}"
    channel_form = "CH"
    refresh_s = 0.2
    settling_s = 0.03
    trip_words: ClassVar[tuple[str, str]] = ("NO", "YES")
    ovp_error_v = ocp_error_a = 0.0
    """This unit's protections act this far above their settings. A DP800 may be off by 0.5."""

    def define(self) -> None:
        super().define()
        self.headroom(1.1)
        self.remote_commands()
        self.selection("INSTrument:NSELect")
        self.selection("INSTrument[:SELect|SELEct]", "CH")
        self.switch("OUTPut[:STATe]", "on")
        self.switch("TIMEr[:STATe]", "timer_on")
        self.switch("OUTPut:TRACk", "track")
        self.number(f"[SOURce#]:VOLTage{LEVEL}", "volts", 0, "max_v")
        self.number(f"[SOURce#]:CURRent{LEVEL}", "amps", 0, "max_a", "max_a")
        self.command("APPLy", self._apply)
        for word, name, level, top in (
            ("VOLTage", "ovp", "ovp_v", "top_v"),
            ("CURRent", "ocp", "ocp_a", "top_a"),
        ):
            source, output = f"[SOURce#]:{word}:PROTection", f"OUTPut:{name.upper()}"
            for header in (f"{source}[:LEVel]", f"{output}:VALue"):
                self.number(header, level, 0.001, top, top)
            for header in (f"{source}:STATe", f"{output}[:STATe]"):
                self.switch(header, f"{name}_on")
            self.trip(name, f"{source}:TRIPped", f"{source}:CLEar", self.trip_words)
            self.trip(name, f"{output}:QUES|ALAR", f"{output}:CLEar", self.trip_words)
        self.readings("MEASure", "{:.4f}", "POWEr")
        self.query("MEASure[:DC]", lambda: f"{self.voltage():.4f}")
        self.query("MEASure:ALL[:DC]", self._all)
        self.query("OUTPut:MODE|CVCC", lambda: ("UR", "CC", "CV")[int(self.regulation())])

    def tracking_pair(self) -> list[dict[str, Any]]:
        """The channels that can track each other."""
        return self.channels[:2]

    def store(self, name: str, value: Any) -> None:
        if name == "sense" and not self.settings["has_sense"]:
            raise Refusal(-221)
        super().store(name, value)
        pair = self.tracking_pair()
        is_coupled = name == "volts" or (name == "on" and self.channels[0].get("on_off_sync"))
        in_pair = any(channel is self.settings for channel in pair)
        if is_coupled and in_pair and any(channel["track"] for channel in pair):
            for channel in pair:
                channel[name] = value

    def drive(self) -> Drive | None:
        if self.wired["timer_on"]:
            volts, amps = TIMER_TABLE
            return Drive(min(volts, self.rating.volts), 0.0, min(amps, self.rating.amps))
        return super().drive()

    def protection(self, volts: float, amps: float) -> str:
        return super().protection(volts - self.ovp_error_v, amps - self.ocp_error_a)

    def _apply(self, given: Parameters) -> None:
        for text, name, top in zip(given, ("volts", "amps"), ("max_v", "max_a"), strict=False):
            self.store(name, scpi.number(text, 0, self.settings[top]))
        self.selected = self.index

    def _all(self) -> str:
        volts, amps = self.voltage(), self.current()
        return f"{volts:.4f},{amps:.4f},{volts * amps:.3f}"


class Dp2000(RigolSupply):
    """States come as a digit and a space, and two of its queries lag (benchctrl's DP2031)."""

    family = "rigol-dp2000"
    identity_form = "Rigol Technologies,{model},SIM0000000018,01.00.01.00.16"
    models: ClassVar = {
        "DP2031": (Rating(32, 3, sense=True),) * 2 + (Rating(6, 5, sense=True),),
        "DP932E": (Rating(30, 3), Rating(30, 3), Rating(6, 3)),
    }
    switch_words = trip_words = ("0 ", "1 ")
    PAIR_LAG_S, TRIP_LAG_S = 1.5, 0.25
    pair, _old_pair = "OFF", "OFF"
    """It survives `*RST`."""
    _paired_s = _tripped_s = -math.inf

    def define(self) -> None:
        super().define()
        self.switch("SYSTem:SENSe", "sense")
        self.command("OUTPut:PAIR", self._set_pair)
        self.query("OUTPut:PAIR", self._pair)
        self.query("OUTPut:OVP:QUES|ALAR", self._ovp_flag)

    def store(self, name: str, value: Any) -> None:
        super().store(name, value)
        if name in ("track", "timer_on"):  # one setting for the whole instrument
            for channel in self.channels:
                channel[name] = value

    def drive(self) -> Drive | None:
        drive = super().drive()
        if drive and self.channel < 3 and self.pair == "PARallel":
            return drive._replace(high_a=2 * drive.high_a)
        return drive

    def protection(self, volts: float, amps: float) -> str:
        if tripped := super().protection(volts, amps):
            self._tripped_s = self.plant.time_s
        return tripped

    def _ovp_flag(self) -> str:
        shows = self.plant.time_s >= self._tripped_s + self.TRIP_LAG_S
        return self.trip_words[self.settings["tripped"] == "ovp" and shows]

    def _set_pair(self, given: Parameters) -> None:
        pair = scpi.choice(scpi.one(given), ("OFF", "SERies", "PARallel"))
        self._old_pair, self.pair, self._paired_s = self.pair, pair, self.plant.time_s

    def _pair(self) -> str:
        lags = self.plant.time_s < self._paired_s + self.PAIR_LAG_S
        return (self._old_pair if lags else self.pair).upper()


class Dp800(RigolSupply):
    """A `-BASE` model lacks the high-resolution option: its steps are 10 mV, and 1 or 10 mA."""

    family = "rigol-dp800"
    identity_form = "RIGOL TECHNOLOGIES,{model},SIM0000000001,00.01.16"
    models: ClassVar = {
        "DP832": (Rating(30, 3), Rating(30, 3), Rating(5, 3)),
        "DP832A": (Rating(30, 3), Rating(30, 3), Rating(5, 3)),
        "DP811A": (Rating(20, 10, sense=True),),
        "DP831A": (Rating(8, 5), Rating(30, 2), Rating(-30, 2)),
        "DP821A": (Rating(60, 1), Rating(8, 10, sense=True)),
        "DP822A": (Rating(20, 5), Rating(5, 16, sense=True)),
        "DP813A": (Rating(8, 20, sense=True),),
        "DP832-BASE": (Rating(30, 3), Rating(30, 3), Rating(5, 3)),
        "DP811-BASE": (Rating(20, 10, sense=True),),
    }
    switch_words = ("OFF", "ON")
    _RANGES: ClassVar = {
        "DP811": {"P20V|LOW": (20, 10), "P40V|HIGH": (40, 5)},
        "DP813": {"P8V|LOW": (8, 20), "P20V|HIGH": (20, 10)},
    }

    @classmethod
    def model_for(cls, demand: Rating) -> str:
        # A stored run resumes only on the model that it began on, so `auto` must not grow.
        model = super().model_for(demand)
        return "DP811A" if model in ("DP822A", "DP813A") else model

    def define(self) -> None:
        super().define()
        self.switch("OUTPut:SENSe", "sense")
        self.query("OUTPut:SENSe", self._sense)
        self.switch("SYSTem:ONOFFSync", "on_off_sync")
        if ranges := self._RANGES.get(self.model[:5]):
            replies = {word: f"{volts}V/{amps}A" for word, (volts, amps) in ranges.items()}
            self.choice("OUTPut:RANGe", "range", replies)
        if self.model.endswith("-BASE"):
            self.identity = self.identity.replace("-BASE", "")
            self.precision = Precision(0.01, 0.01 if ranges else 1e-3, 4e-4, 4e-4)
        self._define_delayer()

    def tracking_pair(self) -> list[dict[str, Any]]:
        return {"DP832": self.channels[:2], "DP831": self.channels[1:]}.get(self.model[:5], [])

    def store(self, name: str, value: Any) -> None:
        if name == "volts":
            value = round(value / self.precision.step_v) * self.precision.step_v
        super().store(name, value)
        if name == "on_off_sync":
            for channel in self.channels:
                channel[name] = value
        if name == "range":
            volts, amps = self._RANGES[self.model[:5]][value]
            self.settings.update(max_v=volts, max_a=amps, amps=min(self.settings["amps"], amps))
            self.headroom(1.1)
        if name == "delay_on" and value:
            self.settings.update(on=self.settings["delay_state"], delay_since_s=self.plant.time_s)

    def deadline_s(self) -> float:
        wired = self.wired
        return float(wired["delay_since_s"] + wired["delay_s"]) if wired["delay_on"] else math.inf

    def expire(self) -> None:
        end = self.wired["delay_end"]
        self.wired.update(delay_on=False, on=self.on if end == "LAST" else end == "ON")

    def _define_delayer(self) -> None:
        """One group and one cycle: enough for a deadline."""

        def set_group(given: Parameters) -> None:
            if len(given) != 3:
                raise Refusal(-109)
            scpi.number(given[0], 0, 0)
            state, seconds = scpi.boolean(given[1]), int(scpi.number(given[2], 1, 99999))
            self.settings.update(delay_state=state, delay_s=seconds)

        def group(_: Parameters) -> str:
            text = (
                f"0,{self.switch_words[self.settings['delay_state']]},{self.settings['delay_s']};"
            )
            return f"#9{len(text):09d}{text}"

        self.defaults(delay_state=False, delay_s=1)
        self.switch("DELAY[:STATe]", "delay_on")
        self.number("DELAY:GROUPs", "delay_groups", 1, 1, form="{:.0f}")
        self.choice("DELAY:ENDState", "delay_end", "OFF ON LAST")
        self.command("DELAY:PARAmeter", set_group)
        self.command("DELAY:PARAmeter?", group)
        self.command("DELAY:CYCLEs", lambda given: None)
        self.query("DELAY:CYCLEs", lambda: "N,1")

    def _sense(self) -> str:
        return self.switch_words[self.settings["sense"]] if self.settings["has_sense"] else "NONE"


class Dl3000(Load):
    """Its Von latch is on, and has no command.

    In battery mode it ignores `FUNC:MODE`, and only `FUNC` leads out (bench notes of LabLink).
    A DL3031A calls its fixed mode `WAV` (those of benchctrl).
    """

    family = "rigol-dl3000"
    identity_form = "RIGOL TECHNOLOGIES,{model},SIM0000000005,00.01.05.00.01"
    models: ClassVar = {
        "DL3021": (Rating(150, 40, 200, sense=True),),
        "DL3031A": (Rating(150, 60, 350, sense=True),),
    }
    transports = ("socket", "vxi11", "serial")
    serial_terminator = b"\r\n"
    refresh_s = 1.05
    precision = Precision(1e-4, 1e-4, 4e-4, 1e-3)

    sticks_in_battery_mode = False
    """As one unit did, until it was switched off."""

    def define(self) -> None:
        super().define()
        top_a = self.rating.amps
        ranges = (top_a / 10, top_a)
        words = {"FIXed": "FIX", "LIST": "LIST", "WAVe": "WAV", "BATTery": "BATT"}
        words |= {"OCP": "OCP", "OPP": "OPP"}
        self.switch("[SOURce]:INPut[:STATe]", "on")
        self.switch("[SOURce]:SENSe", "sense")
        modes = dict(zip(FUNCTIONS, ("CC", "CV", "CP", "CR"), strict=True))
        self.choice("[SOURce]:FUNCtion", "function", modes)
        self.query(
            "[SOURce]:FUNCtion",
            lambda: "NONE" if self.wired["program"] == "BATTery" else modes[self.wired["function"]],
        )
        self.switch("[SOURce]:TRANsient[:STATe]", "transient")
        self.choice("[SOURce]:FUNCtion:MODE", "program", words)
        if self.model == "DL3031A":
            words = words | {"FIXed": "WAV"}
        self.program_query("[SOURce]:FUNCtion:MODE", words)
        for word in ("CURRent", "BATTary"):
            self.number(f"[SOURce]:{word}:RANGe", "range_a", 0, top_a, top_a, steps=ranges)
        self.number("[SOURce]:CURRent:VON", "von_v", 0, 150)
        self.number("[SOURce]:BATTary:VON", "battery_von_v", 0, 150)
        self.number("[SOURce]:VOLTage:RANGe", "range_v", 0, 150, 150, steps=(15, 150))
        self.number("[SOURce]:CURRent:VLIMt|VLIMit", "limit_v", 0, 155, 155)
        self.number("[SOURce]:CURRent:ILIMt|ILIMit", "ocp_level", 0, 70, 70)
        self.number("[SOURce]:VOLTage:VLIMt|VLIMit", "cv_limit_v", 0, 155, 155)
        self.number("[SOURce]:VOLTage:ILIMt|ILIMit", "cv_limit_a", 0, 70, 70)
        self.number(f"[SOURce]:BATTary{LEVEL}", "battery_a", 0, "range_a")
        for level, enable, name, top in (
            ("VSTop", "VENabstop", "stop_v", 150),
            ("CSTop", "CENabstop", "stop_mah", 999999),
            ("TIMestop", "TENabstop", "stop_s", 999999),
        ):
            self.number(f"[SOURce]:BATTary:{level}", name, 0, top)
            self.switch(f"[SOURce]:BATTary:{enable}", f"{name}_on")
        self.readings("FETCh", self.number_form)
        self.query("STATus:QUEStionable:CONDition", self.questionable)
        self.defaults(ocp_on=True)

    def store(self, name: str, value: Any) -> None:
        if name == "range_a" and self.on and value != self.settings[name]:
            raise Refusal(-221)
        if name == "program" and self.wired["program"] == "BATTery":
            return
        if name == "function" and not self.sticks_in_battery_mode:
            super().store("program", "FIXed")
        super().store(name, value)
        if name == "transient" and value:  # arming it switches the input on
            self.store("on", True)

    def protection(self, volts: float, amps: float) -> str:
        if self.wired["program"] != "BATTery" and volts > self.wired["limit_v"]:
            return "ovp"
        return super().protection(volts, amps)

    def start_v(self) -> float:
        return float(self.wired["battery_von_v" if self.wired["program"] == "BATTery" else "von_v"])
