"""ITECH IT8500+ loads, and the dialect of the B&K 8600, ITECH IT8800 and Keithley 2380."""

from typing import ClassVar

from hil.sim.families.load import FUNCTIONS, Load
from hil.sim.instruments.power import Precision, Rating


class ItechLoad(Load):
    """In local mode it answers queries but refuses settings, even the one that switches off."""

    transports = ("serial",)
    needs_remote = True
    refresh_s = 0.1
    precision = Precision(1e-4, 1e-4, 4e-4, 5e-4)

    def define(self) -> None:
        super().define()
        self.protections()
        self.defaults(opp_on=True)  # no source gives it a switch
        self.remote_commands("RWLock")
        top_a = self.rating.amps
        ranges = (max(top_a / 10, 3), top_a)
        self.switch("[SOURce]:INPut[:STATe]", "on")
        self.switch("[SOURce]:INPut:SHORt[:STATe]", "short")
        self.choice(
            "[SOURce]:FUNCtion|MODE", "function", {word: word.upper() for word in FUNCTIONS}
        )
        self.number("[SOURce]:CURRent:RANGe", "range_a", 0, top_a, top_a, steps=ranges)
        self.number("[SOURce]:VOLTage:RANGe", "range_v", 0, "max_v", "max_v")
        self.number("[SOURce]:VOLTage[:LEVel]:ON", "von_v", 0, "max_v", 0.1)
        self.switch("[SOURce]:TRANsient[:STATe]", "transient")
        self.readings("FETCh", self.number_form)


class Bk8600(ItechLoad):
    family = "bk-8600"
    identity_form = "{model}"
    models: ClassVar = {
        "8600": (Rating(120, 30, 150, sense=True),),
        "8601": (Rating(120, 60, 250, sense=True),),
        "2380-120-60": (Rating(120, 60, 250, sense=True),),
        "2380-500-15": (Rating(500, 15, 200, sense=True),),
        "IT8813": (Rating(120, 60, 750, sense=True),),
        "8602": (Rating(500, 15, 200, sense=True),),
        "IT8812": (Rating(120, 30, 250, sense=True),),
    }
    range_error = 120

    def define(self) -> None:
        super().define()
        maker = {"86": "B&K PRECISION", "23": "Keithley", "IT": "ITECH Ltd."}[self.model[:2]]
        self.identity = f"{maker}, {self.model}, SIM000000000000010, 1.39-1.42"
        programs = {"FIXed": "FIXED", "LIST": "LIST"}
        self.choice("[SOURce]:FUNCtion:MODE", "program", programs)
        self.program_query("[SOURce]:FUNCtion:MODE", programs)
        sense = "SYSTem:SENSe" if maker == "Keithley" else "[SOURce]:REMote:SENSe"
        self.switch(f"{sense}[:STATe]", "sense")
        self.switch("[SOURce]:VOLTage:LATCh[:STATe]", "latch", default=True)
        self.switch("[SOURce]:INPut:TIMer[:STATe]", "timer_on")
        self.number("[SOURce]:INPut:TIMer:DELay", "timer_s", 1, 60000, 10)
        self.action("[SOURce]:PROTection:CLEar", self._clear_protection)
        self.query("STATus:QUEStionable:CONDition", self.questionable)

    def reset(self) -> None:
        if self.wired["program"] != "LIST":
            super().reset()

    def _clear_protection(self) -> None:
        """The input returns to its state before the trip, so this can start a discharge."""
        if self.wired["tripped"]:
            self.store("on", True)


class It8500(ItechLoad):
    """Von only gates the start. The floor is Voff."""

    family = "itech-it8500"
    identity_form = "ITECH Ltd, {model}, SIM000000000000011, 1.21-1.28"
    models: ClassVar = {
        "IT8511+": (Rating(120, 30, 150, sense=True),),
        "IT8512+": (Rating(120, 30, 300, sense=True),),
        "IT8511B+": (Rating(500, 10, 150, sense=True),),
    }

    def define(self) -> None:
        super().define()
        self.defaults(ocp_on=True)  # no source gives it a switch
        self.switch("SYSTem:SENSe[:STATe]", "sense")
        self.number("[SOURce]:VOLTage[:LEVel]:OFF", "voff_v", 0, "max_v")
        self.query("STATus:QUEStionable:CONDition", self._status)

    def _status(self) -> str:
        unregulated = self.on and self.wired["function"] == "CURRent" and not self.limits_current()
        return str({"ocp": 2, "opp": 8}.get(self.wired["tripped"], 0) | unregulated << 11)
