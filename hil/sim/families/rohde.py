"""Rohde & Schwarz HMP and NGE100 supplies. Every command acts on the selected channel."""

from typing import Any, ClassVar

from hil.sim.families.supply import LEVEL, Supply
from hil.sim.instruments import scpi
from hil.sim.instruments.commands import Parameters
from hil.sim.instruments.power import Rating


class RohdeSupply(Supply):
    """A channel is on when it is armed and the general switch is closed."""

    transports = ("socket", "serial")
    error_form = '{code}, "{text}"'
    number_form = "{:.3f}"
    _general = False

    def define(self) -> None:
        super().define()
        self.headroom(1.0)
        self.remote_commands("MIX", "RWLock")
        self.selection("INSTrument:NSELect")
        self.selection("INSTrument[:SELect]", "OUTP")
        self.number(f"[SOURce]:VOLTage{LEVEL}", "volts", 0, "max_v")
        self.number(f"[SOURce]:CURRent{LEVEL}", "amps", 0.001, "max_a", 1.0, form="{:.4f}")
        self.switch("OUTPut[:STATe]", "on")
        self.switch("OUTPut:SELect", "armed")
        self.command("OUTPut:GENeral", self._set_general)
        self.query("OUTPut:GENeral", lambda: f"{self._general:d}")
        self.number("[SOURce]:VOLTage:PROTection[:LEVel]", "ovp_v", 0.1, 32.5, 32.5)
        self.trip("ovp", "[SOURce]:VOLTage:PROTection:TRIPped", "[SOURce]:VOLTage:PROTection:CLEar")
        self.switch("FUSE[:STATe]", "ocp_on")
        self.number("FUSE:DELay", "fuse_delay_ms", 0, 10000, form="{:.0f}")
        self.query("FUSE:TRIPped|TRIPed", lambda: f"{self.settings['tripped'] == 'ocp':d}")
        self.readings("MEASure[:SCALar]", "{:.3f}")
        self.query("MEASure[:SCALar]:CURRent[:DC]", lambda: f"{self.current():.4f}")
        self.query("STATus:QUEStionable:INSTrument:ISUMmary#:CONDition", self.regulation)

    def store(self, name: str, value: Any) -> None:
        super().store(name, value)
        if name == "on":
            self.settings["armed"] = self.settings["on"]
            self._general |= value  # which also energises every other armed channel
        if name in ("on", "armed"):
            self._follow_switches()

    def changed(self, by: str) -> None:
        if by != "command":
            self.wired["armed"] = self.wired["on"]
            self._general |= self.wired["on"]
        super().changed(by)

    def _set_general(self, given: Parameters) -> None:
        self._general = scpi.boolean(scpi.one(given))
        self._follow_switches()

    def _follow_switches(self) -> None:
        for channel in self.channels:
            stuck = channel["on"] and "stuck-on" in self.faults
            channel["on"] = stuck or (channel["armed"] and self._general)


class Hmp(RohdeSupply):
    """Its over-voltage protection is always armed, and sense works by wiring alone."""

    family = "rs-hmp"
    identity_form = "HAMEG,{model},SIM000008,HW50020001/SW2.50"
    models: ClassVar = {
        "HMP4040": (Rating(32, 10, 160, sense=True),) * 4,
        "HMP4030": (Rating(32, 10, 160, sense=True),) * 3,
        "HMP2030": (Rating(32, 5, 80, sense=True),) * 3,
        "HMP2020": (Rating(32, 10, 160, sense=True), Rating(32, 5, 80, sense=True)),
    }
    gap_s = 0.02

    def define(self) -> None:
        super().define()
        self.defaults(ovp_on=True)

    def senses(self) -> bool:
        return self.port.sense_wired


class Nge(RohdeSupply):
    family = "rs-nge"
    identity_form = "Rohde&Schwarz,{model},SIM.3800k03/100009,1.54"
    models: ClassVar = {"NGE103B": (Rating(32, 3),) * 3, "NGE102B": (Rating(32, 3),) * 2}

    def define(self) -> None:
        super().define()
        self.switch("[SOURce]:VOLTage:PROTection:STATe", "ovp_on")
