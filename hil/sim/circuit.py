"""Solve the bench's circuit: the instruments' terminals, their leads and the path to the cell.

supply ── its leads ──┐
                      ├── shared path (fuse, cut-out, holder) ──┬── protection board ── cell
load ──── its leads ──┘ node                        sense leads ┘
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

SWITCH_OFF_S = 0.001
OPEN_SENSE_ERROR_V = 0.3
"""How much too high a supply regulates through its internal sense resistors."""
SENSE_RANGE_V = 1.0
"""How far past its setting a supply goes at its terminals when the sensed cell does not answer."""
OPEN_OHM = 1e5
"""What the instruments' inputs present to each other without a cell."""
_STIFF_OHM = 1e-9
_HIGHEST_V, _HALVINGS = 2048.0, 44
"""The node's voltage is bisected within ± this, down to under a nanovolt."""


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
    """The terminals of one instrument, and its own leads to the node."""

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

    def seen_v(self, node_v: float, sense_v: float, current_a: float) -> float:
        """Give the voltage that the instrument sees, from those at the node and the sense point."""
        if self.sense == "remote":
            return sense_v
        if self.sense == "blind":
            return 0.0
        volts = node_v + self.lead_ohm * current_a + self.diode_v
        if self.diode_v and current_a <= 0:
            return min(self.drive.volts, volts) if self.drive else 0.0
        return volts - OPEN_SENSE_ERROR_V if self.sense == "low" else volts

    def current_into(
        self, node_v: float, node_ohm: float, sense_v: float, sense_ohm: float, time_s: float
    ) -> float:
        """Give the current, from the Thévenin equivalents at the node and at the sense point."""
        amps = 0.0
        if drive := self.drive:
            idle_v = self.seen_v(node_v, sense_v, 1e-12)
            seen_ohm = sense_ohm if self.sense == "remote" else node_ohm + self.lead_ohm
            amps = self._regulated_a(drive, idle_v, seen_ohm)
            most_a = node_v / (node_ohm + self.lead_ohm + drive.least_ohm) if node_v > 0 else 0.0
            if amps < -most_a:
                amps = -most_a
        if amps <= 0 and self.bleeder_ohm < math.inf and not self.diode_v:
            amps -= node_v / (self.bleeder_ohm + node_ohm)
        if time_s < self.settled_s:
            amps += (self._from_a - amps) * (self.settled_s - time_s) / self._settling_s
        return amps

    def _regulated_a(self, drive: Drive, idle_v: float, seen_ohm: float) -> float:
        volts, low_a, high_a, low_w, high_w, _ = drive
        amps = (volts - idle_v) / (1e-12 if self.sense == "blind" else seen_ohm)
        amps = high_a if amps > high_a else low_a if amps < low_a else amps
        watts = high_w if amps > 0 else low_w
        if math.isfinite(watts) and idle_v > 0:
            root = idle_v**2 + 4 * seen_ohm * watts
            if root > 0:
                amps = min(amps, 2 * watts / (idle_v + math.sqrt(root)), key=abs)
        return amps


class Circuit:
    """Two ports and the path to the cell. `solve` leaves its result in the last four attributes."""

    def __init__(self, shared_ohm: float = 0.0, sense_past_board: bool = False) -> None:
        self.ports = [Port(0.0, False), Port(0.0, False)]
        self.shared_ohm, self.sense_past_board = shared_ohm, sense_past_board
        self.contact_ohm = 0.0
        """Between the sense point and the cell."""
        self.polarity = 1
        """1 as it should be, -1 reversed, 0 with no cell: the leads are then only joined."""
        self.path_open = self.charge_blocked = self.discharge_blocked = False
        self.node_v = self.sense_v = self.first_a = self.second_a = 0.0

    def solve(self, source_v: float, ohm: float, time_s: float) -> float:
        """Give the current into a cell that acts as `source_v` behind `ohm`."""
        source_v *= self.polarity
        if not self.polarity or self.path_open:
            return self._solve_open(source_v if self.polarity else None)
        ohm += self.contact_ohm
        node_ohm = ohm + self.shared_ohm
        first, second = self.ports
        first_a = first.current_into(source_v, node_ohm, source_v, ohm, time_s)
        second_a = second.current_into(source_v, node_ohm, source_v, ohm, time_s)
        if (first.drive or first_a) and (second.drive or second_a):
            _, first_a, second_a = self._balance(source_v, node_ohm, source_v, ohm, time_s)
        amps = first_a + second_a
        if self.charge_blocked if amps > 0 else self.discharge_blocked:
            return self._solve_open(source_v if self.sense_past_board else None)
        self.node_v, self.sense_v = source_v + node_ohm * amps, source_v + ohm * amps
        self.first_a, self.second_a = first_a, second_a
        return self.polarity * amps

    def _solve_open(self, cell_v: float | None) -> float:
        """Solve with the cell cut off. The sense leads still reach it unless `cell_v` is None."""
        self.node_v = self.first_a = self.second_a = 0.0
        if any(port.drive and port.drive.high_a > 0 for port in self.ports):
            sense = (0.0, OPEN_OHM) if cell_v is None else (cell_v, 0.0)
            self.node_v, self.first_a, self.second_a = self._balance(
                0.0, OPEN_OHM, *sense, math.inf
            )
        self.sense_v = self.node_v if cell_v is None else cell_v
        return 0.0

    def _balance(
        self, source_v: float, node_ohm: float, sensed_v: float, sense_ohm: float, time_s: float
    ) -> tuple[float, float, float]:
        """Bisect for the node's voltage at which the currents add up. Gives it and both ports'."""

        def currents(node_v: float) -> tuple[float, float, float]:
            amps = (node_v - source_v) / node_ohm
            sense_v = sensed_v + sense_ohm * amps
            first_a, second_a = (
                0.0
                if not sense_ohm
                and port.drive
                and port.drive.high_a > 0
                and node_v > port.drive.volts + SENSE_RANGE_V
                else port.current_into(node_v, _STIFF_OHM, sense_v, _STIFF_OHM, time_s)
                for port in self.ports
            )
            return first_a + second_a - amps, first_a, second_a

        low_v, high_v = -_HIGHEST_V, _HIGHEST_V
        for _ in range(_HALVINGS):
            middle_v = (low_v + high_v) / 2
            if currents(middle_v)[0] > 0:
                low_v = middle_v
            else:
                high_v = middle_v
        # A port that regulates the voltage jumps within the bracket, and carries the balance.
        below, above = currents(low_v), currents(high_v)
        part = below[0] / (below[0] - above[0]) if below[0] > above[0] else 0.0
        _, first_a, second_a = (a + part * (b - a) for a, b in zip(below, above, strict=True))
        return low_v, first_a, second_a
