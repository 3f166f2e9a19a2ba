"""Siglent SPD supplies and SDL1000X loads."""

from typing import Any, ClassVar

from hil.sim.circuit import Drive
from hil.sim.families.load import FUNCTIONS, Load
from hil.sim.families.supply import Supply
from hil.sim.instruments.commands import Parameters
from hil.sim.instruments.power import Precision, Rating
from hil.sim.instruments.scpi import Refusal

SAVING_S = 0.05


class Spd(Supply):
    """The output's state shows only in the status word, and a CR spoils a command."""

    rejects_cr = True
    gap_s = 0.02
    number_form = "{:.3f}"
    channel_form = "CH"
    refresh_s = 0.2
    settling_s = 0.05

    def define(self) -> None:
        super().define()
        self.selection("INSTrument", "CH")
        self.number("[CH#]:VOLTage", "volts", 0, "max_v")
        self.number("[CH#]:CURRent", "amps", 0, "max_a")
        self.switch("OUTPut", "on")
        self.switch("TIMEr", "timer_on")
        for header in ("OUTPut?", "TIMEr?", "*OPC?"):
            self.command(header, self._unknown)
        self.command("*SAV", self._save)
        self.readings("MEASure", "{:.3f}", "POWEr")
        self.query("SYSTem:STATus", lambda: f"0x{self.status():04X}")
        self.query("SYSTem:VERSion", lambda: self.identity.split(",")[3])

    def status(self) -> int:
        word = 0
        for index, channel in enumerate(self.channels):
            self.settings = channel
            word |= self.limits_current() << index | channel["on"] << 4 + index
            word |= channel["timer_on"] << 6 + index
        return word

    def _unknown(self, _: Parameters) -> None:
        raise Refusal(-113)

    def _save(self, _: Parameters) -> None:
        self.fragile_until_s = self.earliest_s + SAVING_S


class Spd3303x(Spd):
    """No protections and no sense."""

    family = "siglent-spd3303x"
    identity_form = "Siglent Technologies,{model},SIM00000000002,1.01.01.02.05,V3.0"
    models: ClassVar = {name: (Rating(32, 3.2),) * 2 for name in ("SPD3303X", "SPD3303X-E")}
    error_form = "{code} {text}"

    def define(self) -> None:
        super().define()
        self.choice("OUTPut:TRACK", "track", "0 1 2")
        if self.model.endswith("-E"):
            self.precision = Precision(0.01, 0.01, 2e-3, 2e-3)

    def status(self) -> int:
        return super().status() | (1, 3, 2)[int(self.channels[0]["track"])] << 2


class Spd1000x(Spd):
    """Its protections are always armed, and `*RST` leaves the output on."""

    family = "siglent-spd1000x"
    identity_form = "Siglent Technologies,{model},SIM00000000003,2.01.01.07R1,V1.0"
    models: ClassVar = {
        "SPD1305X": (Rating(30, 5, sense=True),),
        "SPD1168X": (Rating(16, 8, sense=True),),
    }
    error_form = "{code:+d}, {text}"

    def define(self) -> None:
        super().define()
        self.headroom(1.1)
        self.defaults(ovp_on=True, ocp_on=True)
        for header in ("*LOCK", "*UNLOCK"):
            self.action(header, lambda: None)
        self.choice("MODE:SET", "wires", "2W 4W")
        self.command("MODE:SET?", self._unknown)
        self.number("OVP", "ovp_v", 0, "top_v", "top_v")
        self.number("OCP", "ocp_a", 0, "top_a", "top_a")
        self.action("OUTPut:RESEt:PROTect", lambda: self.store("tripped", ""))

    def reset(self) -> None:
        super().reset()
        self.wired["on"] = self.on

    def senses(self) -> bool:
        return bool(self.wired["wires"] == "4W")

    def status(self) -> int:
        return super().status() | self.senses() << 5


class Sdl1000x(Load):
    """It has no remote mode, no trip query, and no error queue that can be relied on."""

    family = "siglent-sdl1000x"
    identity_form = "Siglent Technologies,{model},SIM00000000004,1.1.1.23R4"
    models: ClassVar = {
        "SDL1020X": (Rating(150, 30, 200, sense=True),),
        "SDL1020X-E": (Rating(150, 30, 200, sense=True),),
        "SDL1030X": (Rating(150, 30, 300, sense=True),),
    }
    transports = ("socket", "vxi11", "serial")
    error_form = None
    precision = Precision(1e-4, 1e-4, 3e-4, 3e-4)
    level_delay_s = 0.0
    """How long a new current keeps it busy before it flows. One SDL1020X took 0.2 s."""
    _old_a, _busy_until_s = 0.0, -1.0

    def define(self) -> None:
        super().define()
        self.protections()
        self.switch("[SOURce]:INPut[:STATe]", "on")
        self.switch("[SOURce]:SHORt[:STATe]", "short")
        self.switch("SYSTem:SENSe[:STATe]", "sense")
        self.choice("[SOURce]:FUNCtion", "function", {word: word.upper() for word in FUNCTIONS})
        programs = {"FIXed": "BASIC", "LIST": "LIST", "BATTery": "BATTERY"}
        self.program_query("[SOURce]:FUNCtion:MODE", programs)
        for word in (*FUNCTIONS, "BATTery"):
            for node, unit, steps in (("IRANGe", "a", (5, 30)), ("VRANGe", "v", (36, 150))):
                header, name, top = f"[SOURce]:{word}:{node}", f"{word}_range_{unit}", steps[1]
                self.number(header, name, 0, top, top, form="{:.0f}", steps=steps)
        self.number("[SOURce]:VOLTage[:LEVel]:ON", "von_v", 0, 150)
        self.switch("[SOURce]:VOLTage:LATCh[:STATe]", "latch", default=True)
        self.number("SENSe:AVERage:COUNt", "averages", 6, 14, form="{:.0f}")
        self.choice("[SOURce]:EXT:MODE", "control", "INT EXTI EXTV")
        self._define_programs()

    def respond(self, message: str) -> str | None:
        if self.level_delay_s:
            self.busy_s += max(self._busy_until_s - self.plant.time_s, 0.0)
        return super().respond(message)

    def drive(self) -> Drive | None:
        drive = super().drive()
        if drive and self.wired["control"] != "INT":
            return drive._replace(low_a=0.0)  # nothing is wired to its analog input
        if drive and self.level_delay_s and self.plant.time_s < self._busy_until_s - 1e-6:
            return drive._replace(low_a=-self.actual_a(self._old_a))
        return drive

    def store(self, name: str, value: Any) -> None:
        settings = self.settings
        if name == "function":
            self.store("program", "FIXed")
        if name == "amps":
            settings["range_a"] = settings["CURRent_range_a"]
            if self.level_delay_s and self.on:
                self._old_a = settings["amps"]
                self._busy_until_s = self.plant.time_s + self.level_delay_s
                self.plant.schedule(self._busy_until_s, lambda: self.changed("command"))
        try:
            super().store(name, value)
        finally:  # each mode has ranges of its own
            mode = "BATTery" if settings["program"] == "BATTery" else settings["function"]
            settings["range_a"] = settings[f"{mode}_range_a"]
            settings["amps"] = min(settings["amps"], settings["CURRent_range_a"])

    def _define_programs(self) -> None:
        self.action("[SOURce]:BATTery:FUNC", lambda: self.store("program", "BATTery"))
        self.action("[SOURce]:LIST:STATe:ON", lambda: self.store("program", "LIST"))
        self.query("[SOURce]:BATTery:FUNC", lambda: f"{self.wired['program'] == 'BATTery':d}")
        self.query("[SOURce]:LIST:STATe", lambda: f"{self.wired['program'] == 'LIST':d}")
        self.choice("[SOURce]:BATTery:MODE", "battery_mode", {"CURRent": "CURRENT"})
        self.number("[SOURce]:BATTery:LEVel", "battery_a", 0, "BATTery_range_a")
        for word, name, top in (
            ("VOLTage", "stop_v", 150),
            ("CAPability", "stop_mah", 999999),
            ("TIMer", "stop_s", 86400),
        ):
            self.number(f"[SOURce]:BATTery:{word}", name, 0, top)
            self.switch(f"[SOURce]:BATTery:{word}:STATe", f"{name}_on")
