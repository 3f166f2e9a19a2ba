"""Korad's supplies, which speak no SCPI and use no terminators, and its KEL loads."""

import re
from typing import Any, ClassVar

from hil.sim.families.load import Load
from hil.sim.families.supply import Supply
from hil.sim.instruments.power import Precision, Rating

IDENTITIES = {
    "KA3005P": "KORAD KA3005P V5.8 SN:SIM00001",
    "KA3005PV2": "KORADKA3005PV2.0:SIM",
    "72-2540": "TENMA 72-2540 V2.1 SN:SIM",
    "PS3005D": "VELLEMANPS3005DV1.3:SIM",
    "KD3005P": "RND 320-KD3005P V4.2 SN:SIM",
    "S-LS-31": "S-LS-31 V2.0 SN:SIM",
    "72-2535": "TENMA 72-2535 V2.1 SN:SIM",
    "KA3003P": "KORADKA3005PV2.0:SIM",  # it claims to be the larger model
}
_COMMAND = re.compile(rb"[VI]SET1:[\d.eE+-]+|(?:OUT|OVP|OCP|BEEP)[01](?!\?)|[*A-Z]+1?\?")
_SETTING = re.compile(r"VSET1:(\d{1,2}(?:\.\d{0,2})?)|ISET1:(\d(?:\.\d{0,3})?)")
_SWITCHES = {"OUT": "on", "OVP": "ovp_on", "OCP": "ocp_on", "BEEP": "beep"}


class Ka3005p(Supply):
    """Whatever it does not understand it ignores, and it has no error queue to tell of it."""

    family = "korad-ka3005p"
    identity_form = "{model}"
    models: ClassVar = {
        model: (Rating(30, 3 if model in ("72-2535", "KA3003P") else 5),) for model in IDENTITIES
    }
    transports = ("serial",)
    gap_s = 0.05
    refresh_s = 0.25
    settling_s = 0.08
    precision = Precision(0.01, 1e-3, 2e-3, 6e-4)

    def define(self) -> None:
        super().define()
        self.identity = IDENTITIES[self.model]
        self.defaults(volts=0.0, amps=0.0)
        if self.model == "PS3005D":
            self.gap_s = 0.5

    def split(self, received: bytes, serial: bool) -> tuple[list[bytes], bytes]:
        # Silence ends a command, so what arrives together is whole.
        return _COMMAND.findall(received), b""

    def respond(self, message: str) -> str | None:
        if message.endswith("?"):
            reply = self._answer(message)
            if reply is not None:
                return reply
        elif self._obey(message):
            self.changed("command")
            return None
        self.refuse(message, -113)
        return None

    def _answer(self, query: str) -> str | None:
        wired = self.wired
        if query == "STATUS?":
            if self.model == "PS3005D":
                self.deaf_until_s = self.earliest_s + 0.45
            protected = wired["ovp_on"] << 7 | wired["ocp_on"] << 5
            return chr((not self.limits_current()) | 0x10 | protected | self.on << 6)
        if query == "VOUT1?":
            return f"{min(max(self.voltage(), 0), 99.99):05.2f}"
        if query == "IOUT1?":
            return f"{min(max(self.current(), 0), 9.999):05.3f}"
        # Version 2.0 follows this one reply with the sixth byte of its identity.
        stray = self.identity[5] * (self.model == "KA3005PV2")
        return {
            "*IDN?": self.identity,
            "VSET1?": f"{wired['volts']:05.2f}",
            "ISET1?": f"{wired['amps']:05.3f}{stray}",
        }.get(query)

    def _obey(self, command: str) -> bool:
        if command[:-1] in _SWITCHES:
            self.store(_SWITCHES[command[:-1]], command[-1] == "1")
            return True
        if not (match := _SETTING.fullmatch(command)):
            return False
        top_a = self.rating.amps + 0.1
        name, value, top = ("volts", match[1], 31) if match[1] else ("amps", match[2], top_a)
        if float(value) > top:
            return False
        self.store(name, float(value))
        self.wired["ovp_v"] = self.wired["volts"] + 0.05
        return True


class Kel103(Load):
    """Values carry their units, a level selects its mode, and there is no Von."""

    family = "korad-kel103"
    identity_form = "RND 320-{model} V2.60 SN:SIM00019"
    models: ClassVar = {
        "KEL103": (Rating(120, 30, 300, sense=True),),
        "KEL102": (Rating(120, 30, 150, sense=True),),
    }
    transports = ("serial",)
    gap_s = 0.05
    refresh_s = 0.2
    error_form = None
    switch_words = ("OFF", "ON")
    precision = Precision(1e-4, 1e-4, 5e-4, 5e-4)
    _MODES: ClassVar = {"CC": "CURRent", "CV": "VOLTage", "CW": "POWer", "CR": "RESistance"}
    _LEVELS: ClassVar = {"amps": "CC", "volts": "CV", "watts": "CW", "ohms": "CR"}

    def define(self) -> None:
        super().define()
        self.defaults(function="CURRent")
        self.switch("INPut", "on")
        self.switch("SYSTem:COMPensate", "sense")
        self.switch("SYSTem:LOCK", "locked")
        self.choice("FUNCtion", "mode", {word: word for word in (*self._MODES, "SHORt")})
        self.number("CURRent", "amps", 0, "max_a", form="{:#.5g}A")
        self.number("CURRent:UPPer", "upper_a", 0, "max_a", "max_a", form="{:#.5g}A")
        self.number("VOLTage", "volts", 0, "max_v", "max_v", form="{:#.5g}V")
        self.query("MEASure:VOLTage", lambda: f"{self.voltage():.4f}V")
        self.query("MEASure:CURRent", lambda: f"{self.current():.4f}A")

    def store(self, name: str, value: Any) -> None:
        super().store(name, min(value, self.wired["upper_a"]) if name == "amps" else value)
        if name in self._LEVELS:
            self.store("mode", self._LEVELS[name])
        elif name == "mode":
            super().store("short", value == "SHORt")
            super().store("function", self._MODES.get(value, "CURRent"))

    def respond(self, message: str) -> str | None:
        if self.wired["function"] == "RESistance":  # a fault may have put it there
            self.wired["mode"] = "CR"
        return super().respond(message)

    def start_v(self) -> float:
        return 0.0
