"""What a power instrument does at its terminals, and the leads from there to the cell."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

SWITCH_OFF_S = 0.001
OPEN_SENSE_ERROR_V = 0.3
"""How much too high a supply regulates through its internal sense resistors."""


class Drive(NamedTuple):
    """Regulate to `volts`, within limits. Current and power are positive into the cell.

    A supply has `low_a` = 0 and a load `high_a` = 0. Constant current is the state in which
    `volts` is out of reach.
    """

    volts: float
    low_a: float
    high_a: float
    low_w: float = -math.inf
    high_w: float = math.inf
    least_ohm: float = 0.0
    """A sink is never less than this resistance."""


@dataclass
class Port:
    """The terminals of one instrument."""

    lead_ohm: float
    sense_wired: bool
    diode_v: float = 0.0
    bleeder_ohm: float = math.inf
    """What drains the cell through a supply that is not delivering."""
    sense: Literal["local", "remote", "blind", "low"] = "local"
    """Where the voltage is read. With open sense leads a load is blind and a supply reads low."""
    drive: Drive | None = None
    current_a: float = 0.0
    settled_s: float = 0.0
    _from_a: float = 0.0
    _settling_s: float = 1.0

    def change(self, drive: Drive | None, now_s: float, settling_s: float) -> None:
        """Start to move towards a new drive. None is an open circuit."""
        self.drive, self._from_a = drive, self.current_a
        self._settling_s = settling_s if drive else SWITCH_OFF_S
        self.settled_s = now_s + self._settling_s

    def seen_v(self, node_v: float, current_a: float) -> float:
        """The voltage that the instrument sees, with `node_v` at the cell's end of the leads."""
        if self.sense == "remote":
            return node_v
        if self.sense == "blind":
            return 0.0
        volts = node_v + self.lead_ohm * current_a + self.diode_v
        if self.diode_v and current_a <= 0:
            return min(self.drive.volts, volts) if self.drive else 0.0
        return volts - OPEN_SENSE_ERROR_V if self.sense == "low" else volts

    def current_into(self, source_v: float, ohm: float, time_s: float) -> float:
        """The current into a source of `source_v` behind `ohm`."""
        amps = self._regulated_a(self.drive, source_v, ohm) if self.drive else 0.0
        if amps <= 0 and self.bleeder_ohm < math.inf and not self.diode_v:
            amps -= source_v / (self.bleeder_ohm + ohm)
        if time_s < self.settled_s:
            amps += (self._from_a - amps) * (self.settled_s - time_s) / self._settling_s
        return amps

    def _regulated_a(self, drive: Drive, source_v: float, ohm: float) -> float:
        idle_v = self.seen_v(source_v, 1e-12)
        seen_ohm = ohm if self.sense == "remote" else ohm + self.lead_ohm
        amps = (drive.volts - idle_v) / (1e-12 if self.sense == "blind" else seen_ohm)
        amps = drive.high_a if amps > drive.high_a else drive.low_a if amps < drive.low_a else amps
        watts = drive.high_w if amps > 0 else drive.low_w
        if math.isfinite(watts) and idle_v > 0:
            root = idle_v**2 + 4 * seen_ohm * watts
            if root > 0:
                amps = min(amps, 2 * watts / (idle_v + math.sqrt(root)), key=abs)
        most_a = source_v / (ohm + self.lead_ohm + drive.least_ohm) if source_v > 0 else 0.0
        return amps if amps > -most_a else -most_a
