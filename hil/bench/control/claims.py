"""Say "full" and "empty" only when the voltage shows it once the current has stopped."""

import math

from hil.bench.control.recorder import Recorder
from hil.bench.control.sampler import Sampler
from hil.bench.rig import Rig
from hil.bench.safety import limits
from hil.bench.safety.limits import CellInDoubt, Trip
from hil.bench.safety.tally import ChargeTally
from hil.bench.sample import Sample
from hil.cell import Cell
from hil.profile.step import Step, Stop

_THINNEST_LEADS_OHM = 0.5
_POLARISED = 2
"""Within seconds a cell's voltage falls by up to this many times its drop at an edge."""
_LEAK_C = 0.05
"""No sound lithium cell goes on taking this C-rate at a steady voltage."""
_EMPTY_SPAN = (0.2, 0.3)
"""An empty cell lies within this share of its voltage span from its minimum: just after the
current has stopped, and after any rest. The second is under 10 % SOC in lithium cells."""
_NOT_EMPTY_SPAN = 0.55
"""A cell that rests above this share still holds so much that the user should know."""


class Claims:
    """Gathers the evidence for the two ends of the curve, and records what it shows."""

    def __init__(
        self, cell: Cell, rig: Rig, sampler: Sampler, tally: ChargeTally, recorder: Recorder
    ) -> None:
        self._cell, self._rig, self._sampler = cell, rig, sampler
        self._tally, self._recorder = tally, recorder
        self._margin_v = limits.margin_v(cell)
        self._strongest: Sample | None = None
        """The reading of the largest charge current."""
        self._took_charge = False
        """Whether a charge current has been seen since the cell was last called full."""
        self.awaits_rest = False
        """Whether a discharge has ended at the minimum voltage, and has not been judged yet."""
        self._rebound: Sample | None = None

    def observe(self, sample: Sample) -> None:
        """Take in a reading that is fresh and plausible."""
        if sample.request_a:
            self.awaits_rest = False
            strongest = self._strongest
            self._took_charge |= sample.request_a > 0 and not sample.judged.no_current
            stronger = not strongest or sample.current_a > strongest.current_a
            if sample.request_a > 0 and stronger and math.isfinite(sample.stage_voltage_v):
                self._strongest = sample
        elif self.awaits_rest and self._rebound is None:
            self._rebound = sample

    def step_ended(self, step: Step, stop: Stop | None, last: Sample) -> None:
        """Judge a discharge to the minimum voltage at the end of the rest that follows it."""
        if self.awaits_rest and step.kind == "rest" and self._rebound and last.settled:
            self.judge_discharge(last)
        elif stop and stop.quantity == "voltage_v" and not stop.rising and last.request_a < 0:
            self.awaits_rest = stop.value <= self._cell.voltage_min_v + self._margin_v
            self._rebound = None

    def judge_discharge(self, rested: Sample) -> None:
        """Record whether the cell that a discharge took to its minimum voltage is empty."""
        self.awaits_rest, cell = False, self._cell
        span_v = cell.voltage_max_v - cell.voltage_min_v
        at_once, later = (
            (sample.voltage_v - cell.voltage_min_v) / span_v
            for sample in (self._rebound or rested, rested)
        )
        if at_once <= _EMPTY_SPAN[0] and later <= _EMPTY_SPAN[1]:
            self._recorder.event(rested.time_s, "empty", "The cell is empty.")
        elif later > _NOT_EMPTY_SPAN:
            leads = "discharge" in self._rig.account.leads_in_voltage
            self._recorder.event(
                rested.time_s,
                "discharge",
                f"The discharge ended at its voltage, but the cell rests at {rested.voltage_v:.3f} "
                f"V, so it is not empty. {'The leads or its' if leads else 'Its'} resistance cut "
                "it short at this current.",
            )

    def judge_charge(self, step: Step, held: Sample, rested: Sample, stalled: bool) -> float:
        """Judge the end of a hold, from its last reading and the first with the supply off.

        `stalled` says that the current stopped falling above the cut-off. Returns the current at
        which to end it instead, if the cell is short of the voltage and still takes charge, or 0.
        Raises `Trip` if a `prepare` charge has failed, or the cell is in doubt.
        """
        recorder, time_s, diode = self._recorder, rested.time_s, self._rig.diode_v
        # Only a cell that has taken charge is still sagging from it.
        shown = rested.voltage_v >= step.value - (1 + self._took_charge) * self._margin_v
        hidden = self._lead_drop_v(held, rested) > self._margin_v / 2 and not diode
        flows = not (held.judged.no_current or (stalled and held.current_a < held.tolerance_a))
        if flows and (hidden or not (shown or diode)):
            message = (
                f"At {held.current_a:.3g} A the cell rests at only {rested.voltage_v:.3f} V, so "
                "the hold goes on to a lower current. The leads drop the difference."
            )
            recorder.note(time_s, "hold", message)
            return held.current_a / 2
        self._check_cell(held, rested, stalled, flows)
        if stalled:
            recorder.event(
                time_s,
                "plateau",
                f"The hold ends above its cut-off, as the reading has stopped falling at "
                f"{held.current_a:.3g} A. That is the least that the ammeter shows, or a leak in "
                "the cell.",
            )
        if not step.fills(self._cell):
            return 0.0
        if shown:
            self._sampler.note_full(rested)
            self._tally.restart(1.0)
            recorder.event(time_s, "full", "The cell is full.")
            if not self._took_charge:
                message = (
                    f"The cell rests at {rested.voltage_v:.3f} V and counts as full, but no charge "
                    "was seen to flow, so nothing shows that the path from the supply is whole."
                )
                recorder.event(time_s, "no-charge", message)
            self._took_charge = False
            return 0.0
        problem = f"the charge ended with the cell resting at only {rested.voltage_v:.3f} V"
        if diode and rested.voltage_v >= step.value - 2 * self._margin_v - diode:
            message = f"Behind the diode {problem}, so it is not full, and its SOC is not 1."
        else:
            advice = (
                "Check for an open fuse or protection board, a diode, and the supply's voltage."
            )
            if step.tag == "prepare":
                raise Trip(f"{problem}, and this test must start from full. {advice}")
            message = f"T{problem[1:]}, so it is not full. {advice}"
        recorder.event(time_s, "charge", message)
        return 0.0

    def _check_cell(self, held: Sample, rested: Sample, stalled: bool, flows: bool) -> None:
        """Raise `CellInDoubt` if a hold ended on an open path, or on a short in the cell."""
        cell, fall_v = self._cell, held.voltage_v - rested.voltage_v
        account = self._rig.account
        most_a = abs(held.current_a) + (
            held.judged.error_a if held.judged.no_current else held.tolerance_a
        )
        ohm = account.most_charge_ohm
        allowed_v = limits.drift_v(cell) + account.voltmeter.volts.band + _POLARISED * ohm * most_a
        if not flows and fall_v > allowed_v:
            raise CellInDoubt(
                f"the current does not follow the request: none flowed at {held.voltage_v:.3f} V, "
                f"and the cell rests at {rested.voltage_v:.3f} V. It is disconnected, or a fuse, "
                "cut-out or protection board opened."
            )
        leak_a = max(2 * cell.cutoff_current_a, _LEAK_C * cell.capacity_ah)
        if stalled and flows and held.current_a > leak_a and cell.chemistry != "lead-acid":
            raise CellInDoubt(
                f"the cell is at its charge voltage, and goes on taking {held.current_a:.3g} A. "
                "That is the sign of a short inside it."
            )

    def _lead_drop_v(self, held: Sample, rested: Sample) -> float:
        """Estimate how far the leads kept the cell below the supply at the end of a hold.

        Supply and voltmeter differ by I·R and by their offsets. Two currents separate these.
        """
        current_a, apart_v = held.current_a, held.stage_voltage_v - held.voltage_v
        strongest = self._strongest
        if strongest and strongest.current_a > 2 * current_a:
            wider_v = strongest.stage_voltage_v - strongest.voltage_v - apart_v
            apart_v = current_a * wider_v / (strongest.current_a - current_a)
        if "charge" in self._rig.account.leads_in_voltage:
            apart_v += held.voltage_v - rested.voltage_v
        return min(apart_v, _THINNEST_LEADS_OHM * current_a)
