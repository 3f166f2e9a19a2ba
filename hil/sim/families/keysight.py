"""Keysight E36300 supplies and EL30000 loads."""

from typing import Any, ClassVar

from hil.sim.families.load import FUNCTIONS, Load
from hil.sim.families.supply import LEVEL, Supply
from hil.sim.instruments.power import Precision, Rating
from hil.sim.instruments.scpi import Refusal

SENSE = {"INTernal": "INT", "EXTernal": "EXT"}


class E36300(Supply):
    """Its over-current protection has no level: it trips on entering constant current."""

    family = "keysight-e36300"
    identity_form = "Keysight Technologies,{model},SIM0000006,2.1.7-1.0.4-1.16"
    models: ClassVar = {
        "E36312A": (Rating(6, 5, sense=True), *(Rating(25, 1, sense=True),) * 2),
        "E36313A": (Rating(6, 10, sense=True), *(Rating(25, 2, sense=True),) * 2),
    }
    error_form = '{code:+d},"{text}"'
    number_form = "{:+.8E}"
    channel_form = "(@"
    refresh_s = 0.04
    precision = Precision(1e-4, 1e-4, 2e-4, 3e-4)

    def define(self) -> None:
        super().define()
        self.headroom(1.1)
        self.remote_commands("RWLock")
        self.selection("INSTrument:NSELect")
        self.switch("OUTPut[:STATe]", "on")
        self.number(f"[SOURce]:VOLTage{LEVEL}", "volts", 0, "max_v")
        self.number(f"[SOURce]:CURRent{LEVEL}", "amps", 0, "max_a", "max_a")
        self.number(
            "[SOURce]:VOLTage:PROTection[:LEVel][:AMPLitude]", "ovp_v", 0.5, "top_v", "top_v"
        )
        self.switch("[SOURce]:CURRent:PROTection:STATe", "ocp_on")
        for word, name in (("VOLTage", "ovp"), ("CURRent", "ocp")):
            header = f"[SOURce]:{word}:PROTection"
            self.trip(name, f"{header}:TRIPped", f"{header}:CLEar")
        self.action("OUTPut:PROTection:CLEar", lambda: self.store("tripped", ""))
        self.choice("[SOURce]:VOLTage:SENSe[:SOURce]", "sense_from", SENSE)
        self.readings("MEASure[:SCALar]", self.number_form)
        self.query("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition", self.regulation)
        self.defaults(ovp_on=True)

    def store(self, name: str, value: Any) -> None:
        if name == "on" and value and self.settings["tripped"]:
            raise Refusal(-221)
        super().store(name, value)

    def senses(self) -> bool:
        return bool(self.wired["sense_from"] == "EXTernal")


class El30000(Load):
    """Under-voltage inhibit is its Von, and is a floor only in the mode `LIVE`."""

    family = "keysight-el30000"
    identity_form = "Keysight Technologies,{model},SIM0000007,1.0.3-1.0.2-1.11"
    models: ClassVar = {
        "EL34143A": (Rating(150, 61.2, 350, sense=True),),
        "EL33133A": (Rating(150, 40.8, 250, sense=True),),
        "EL34243A": (Rating(150, 61.2, 300, sense=True),) * 2,
    }
    error_form = '{code:+d},"{text}"'
    number_form = "{:+.8E}"
    channel_form = "(@"
    precision = Precision(1e-4, 1e-4, 2e-4, 3e-4)

    def define(self) -> None:
        super().define()
        self.protections()
        self.remote_commands("RWLock")
        top_a = self.rating.amps
        ranges = (0.612, 6.12, top_a) if top_a > 60 else (4.08, top_a)
        self._least_a = dict(
            zip(ranges, (2e-4, 2e-3, 0.012) if top_a > 60 else (1e-3, 0.01), strict=True)
        )
        self.switch("INPut|OUTPut[:STATe]", "on")
        self.switch("INPut|OUTPut:SHORt[:STATe]", "short")
        self.action("INPut|OUTPut:PROTection:CLEar", lambda: self.store("tripped", ""))
        self.choice("[SOURce]:FUNCtion|MODE", "function", " ".join(FUNCTIONS))
        self.choice("[SOURce]:CURRent:MODE", "program", "FIXed LIST")
        self.program_query("[SOURce]:CURRent:MODE", {"FIXed": "FIX", "LIST": "LIST"})
        self.number("[SOURce]:CURRent:RANGe", "range_a", 0, top_a, top_a, steps=ranges)
        self.number("[SOURce]:VOLTage:RANGe", "range_v", 0, 153, 153, steps=(15.3, 153))
        self.number("[SOURce]:CURRent:LIMit[:POSitive][:IMMediate]", "cv_limit_a", 0, top_a, top_a)
        self.choice("[SOURce]:VOLTage:SENSe[:SOURce]", "sense_from", SENSE)
        self.number("[SOURce]:VOLTage:INHibit:VON[:LEVel]", "inhibit_v", 0, 153, 0.02)
        self.choice("[SOURce]:VOLTage:INHibit:VON:MODE", "inhibit", "LATChing LIVE OFF")
        self.defaults(amps=self._least_a[top_a])

    def store(self, name: str, value: Any) -> None:
        settings = self.settings
        if name == "amps" and value < self._least_a[settings["range_a"]]:
            raise Refusal(-222)
        super().store(name, value)
        settings["latch"] = settings["inhibit"] != "LIVE"
        settings["von_v"] = settings["inhibit_v"] * (settings["inhibit"] != "OFF")

    def senses(self) -> bool:
        return bool(self.wired["sense_from"] == "EXTernal")
