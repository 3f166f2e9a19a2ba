"""Rigol DP800 supplies and DL3000 loads."""

import math
from typing import Any, ClassVar

from hil.sim.families.load import FUNCTIONS, Load
from hil.sim.families.supply import LEVEL, Supply
from hil.sim.instruments import scpi
from hil.sim.instruments.commands import Parameters
from hil.sim.instruments.power import Precision, Rating
from hil.sim.instruments.scpi import Refusal


class Dp800(Supply):
    family = "rigol-dp800"
    identity_form = "RIGOL TECHNOLOGIES,{model},SIM0000000001,00.01.16"
    models: ClassVar = {
        "DP832": (Rating(30, 3), Rating(30, 3), Rating(5, 3)),
        "DP832A": (Rating(30, 3), Rating(30, 3), Rating(5, 3)),
        "DP811A": (Rating(20, 10, sense=True),),
        "DP831A": (Rating(8, 5), Rating(30, 2), Rating(-30, 2)),
        "DP821A": (Rating(60, 1), Rating(8, 10, sense=True)),
    }
    transports = ("socket", "vxi11", "serial")
    serial_terminator = b"\r\n"
    number_form = "{:.3f}"
    switch_words = ("OFF", "ON")
    channel_form = "CH"
    refresh_s = 0.2
    settling_s = 0.03

    def define(self) -> None:
        super().define()
        self.headroom(1.1)
        self.remote_commands()
        self.selection("INSTrument:NSELect")
        self.selection("INSTrument[:SELect|SELEct]", "CH")
        self.switch("OUTPut[:STATe]", "on")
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
            self.trip(name, f"{source}:TRIPped", f"{source}:CLEar", ("NO", "YES"))
            self.trip(name, f"{output}:QUES|ALAR", f"{output}:CLEAR", ("NO", "YES"))
        self.readings("MEASure", "{:.4f}", "POWEr")
        self.query("MEASure[:DC]", lambda: f"{self.voltage():.4f}")
        self.query("MEASure:ALL[:DC]", self._all)
        self.query("OUTPut:MODE|CVCC", lambda: ("UR", "CC", "CV")[int(self.regulation())])
        self.switch("OUTPut:SENSe", "sense")
        self.query("OUTPut:SENSe", self._sense)
        if len(self.channels) == 1:
            self.choice("OUTPut:RANGe", "range", {"P20V|LOW": "20V/10A", "P40V|HIGH": "40V/5A"})
        self._define_delayer()

    def store(self, name: str, value: Any) -> None:
        if name == "sense" and not self.settings["has_sense"]:
            raise Refusal(-221)
        super().store(name, value)
        if name == "range":
            volts, amps = (40, 5) if "HIGH" in value else (20, 10)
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

    def _apply(self, given: Parameters) -> None:
        for text, name, top in zip(given, ("volts", "amps"), ("max_v", "max_a"), strict=False):
            self.store(name, scpi.number(text, 0, self.settings[top]))
        self.selected = self.index

    def _all(self) -> str:
        volts, amps = self.voltage(), self.current()
        return f"{volts:.4f},{amps:.4f},{volts * amps:.3f}"

    def _sense(self) -> str:
        return self.switch_words[self.settings["sense"]] if self.settings["has_sense"] else "NONE"


class Dl3000(Load):
    """Its Von latch is on, and has no command.

    In battery mode it ignores `FUNC:MODE`, and only `FUNC` leads out (bench notes of LabLink).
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
        self.program_query("[SOURce]:FUNCtion:MODE", words)
        for word in ("CURRent", "BATTary"):
            self.number(f"[SOURce]:{word}:RANGe", "range_a", 0, top_a, top_a, steps=ranges)
            self.number(f"[SOURce]:{word}:VON", "von_v", 0, 150)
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
        if name == "function":
            super().store("program", "FIXed")
        super().store(name, value)
        if name == "transient" and value:  # arming it switches the input on
            self.store("on", True)

    def protection(self, volts: float, amps: float) -> str:
        return "ovp" if volts > self.wired["limit_v"] else super().protection(volts, amps)
