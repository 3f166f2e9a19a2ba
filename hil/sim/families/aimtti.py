"""Aim-TTi PL-P, QL and CPX supplies, whose commands are not SCPI."""

from typing import Any, ClassVar

from hil.sim.families.supply import Supply
from hil.sim.instruments.power import Precision, Rating
from hil.sim.instruments.scpi import Refusal

LOW_RANGE_A = 0.5


class AimTti(Supply):
    """The reply to a setting's query repeats its header, and the protections are always armed."""

    family = "aimtti-pl"
    identity_form = "THURLBY THANDAR, {model}, SIM020, 3.05-4.06"
    models: ClassVar = {
        "PL303QMD-P": (Rating(30, 3, sense=True),) * 2,
        "PL155-P": (Rating(15, 5, sense=True),),
        "QL355TP": (Rating(15, 5, sense=True),) * 2,
        "CPX400DP": (Rating(60, 20, 420, sense=True),) * 2,
    }
    transports = ("socket", "serial")
    error_form = None
    refresh_s = 0.25
    settling_s = 0.045

    def define(self) -> None:
        super().define()
        self.headroom(1.1)
        self.defaults(ovp_on=True, ocp_on=True, seen_trip="")
        self.switch("OP#", "on")
        self.number("V#", "volts", 0, "max_v", form="V{{n}} {:.3f}")
        self.number("I#", "amps", 0, "max_a", form="I{{n}} {:.3f}")
        if self.model.startswith("PL"):
            self.number("OVP#", "ovp_v", 1, "top_v", "top_v", form="{:.3f}")
            self.number("OCP#", "ocp_a", 0.01, "top_a", "top_a", form="{:.4f}")
            self.number("IRANGE#", "current_range", 1, 2, 2, form="{:.0f}")
        else:
            self.number("OVP#", "ovp_v", 1, "top_v", "top_v", form="VP{{n}} {:.2f}")
            self.number("OCP#", "ocp_a", 0.01, "top_a", "top_a", form="CP{{n}} {:.2f}")
        if self.model.startswith("QL"):
            self.number("RANGE#", "output_range", 0, 2, 1, form="R{{n}} {:.0f}")
        elif len(self.channels) > 1:
            self.number("CONFIG", "config", 0, 2, 2, form="{:.0f}")
        if self.model.startswith("CPX"):
            self.precision = Precision(0.01, 0.01, 2e-3, 2e-3)
        self.query("VOUT#", lambda: f"{self.voltage():.3f}V")
        self.query("IOUT#", lambda: f"{self.current():.3f}A")
        self.query("LSR#", self._limit_events)
        self.action("TRIPRST", lambda: self.wired.update(tripped="", seen_trip=""))
        self.action("LOCAL", lambda: None)

    def respond(self, message: str) -> str | None:
        # `V1O?` has its channel in the middle of the word, where the SCPI grammar has none.
        text = message.strip().upper()
        if len(text) == 4 and text.endswith("O?"):
            text = f"{text[0]}OUT{text[1]}?"
        reply = super().respond(text)
        return reply and reply.replace("{n}", str(self.index + 1)).replace("\n", "\r\n")

    def store(self, name: str, value: Any) -> None:
        settings = self.settings
        is_low = settings.get("current_range") == 1 or settings.get("output_range") == 2
        if name == "amps" and is_low and value > LOW_RANGE_A:
            raise Refusal(-222)
        if name == "on" and value and settings["tripped"]:
            raise Refusal(-221)
        super().store(name, value)

    def senses(self) -> bool:
        return self.port.sense_wired  # a switch on its panel decides

    def _limit_events(self) -> str:
        """A trip shows once: reading the register clears it."""
        settings = self.settings
        tripped = settings["tripped"] if settings["tripped"] != settings["seen_trip"] else ""
        settings["seen_trip"] = settings["tripped"]
        regulation = (0, 2, 1)[int(self.regulation())]
        return str(regulation | {"ovp": 4, "ocp": 8}.get(tripped, 0))
