"""What the one-quadrant supplies have in common."""

from typing import ClassVar

from hil.sim.circuit import Drive
from hil.sim.instruments.power import PowerInstrument

LEVEL = "[:LEVel][:IMMediate][:AMPLitude]"


class Supply(PowerInstrument):
    """Constant voltage with a current limit."""

    role = "supply"
    reads_while_off: ClassVar[bool] = False

    def define(self) -> None:
        self.defaults(ovp_on=False, ovp_v=0.0, ocp_on=False, ocp_a=None)

    def drive(self) -> Drive | None:
        wired = self.wired
        return Drive(self.actual_v(wired["volts"]), 0.0, self.actual_a(wired["amps"]))

    def protection(self, volts: float, amps: float) -> str:
        wired = self.wired
        if wired["ovp_on"] and volts > wired["ovp_v"]:
            return "ovp"
        # Without a level of its own, the protection trips on entering constant current.
        level_a = wired["ocp_a"] or 0.999 * wired["amps"]
        return "ocp" if wired["ocp_on"] and amps > level_a else ""

    def headroom(self, factor: float) -> None:
        """Protection levels reach `top_v` and `top_a`, this far past the ratings."""
        for channel in self.channels:
            channel.update(top_v=factor * channel["max_v"], top_a=factor * channel["max_a"])

    def trip(self, name: str, ask: str, clear: str, words: tuple[str, str] = ("0", "1")) -> None:
        """Declare the query and the command that show and clear one protection's trip."""

        def reset() -> None:
            if self.settings["tripped"] == name:
                self.store("tripped", "")

        self.query(ask, lambda: words[self.settings["tripped"] == name])
        self.action(clear, reset)

    def regulation(self) -> str:
        """0 while off, 1 in constant current, 2 in constant voltage."""
        return str(self.settings["on"] * (1 if self.limits_current() else 2))
