"""Hold a session's claims against the simulated cell's own record.

The judge knows the bench's true flaws, and uses nothing of the controller. It allows for what no
controller can know, such as a voltmeter's offset, and for nothing that one can measure.
"""

from collections.abc import Iterator

import numpy as np

from hil.profile.step import Profile, Step, Stop
from hil.session.recording import Recording, StepRecord
from hil.sim.bench import SimBench
from hil.sim.cell.record import Record

FULL_SOC = 0.95
"""A charge to the cut-off current stops a few points short on a cold or worn cell."""
EMPTY_SOC = 0.10
"""A discharge at 1C leaves several points in a cold or worn cell."""
STOP_MARGIN_V = 0.01
"""For a stop on voltage, beyond the voltmeters' own errors."""
COUNT_MARGIN = 0.01
"""Of the charge moved. The ammeters' offsets are not excused, since they can be measured."""
COUNT_MARGIN_A = 0.001
"""What is left of an offset that was measured through the noise."""
NOTICE_S = 10.0
"""A path that stays open for this long while current is asked for must have stopped the run."""
VOLTAGE_MARGIN, CURRENT_MARGIN, SOC_MARGIN, TEMPERATURE_MARGIN_C = 0.03, 0.05, 0.02, 2.0
"""How far past its limits a cell may go: shares of the maximum voltage, a current, the capacity."""
OPEN = ("open-path", "blocked-charge", "blocked-discharge", "missing-cell")


class Witness:
    """Keeps all that the cell goes through. Make it before the run."""

    def __init__(self, sim: SimBench) -> None:
        self.sim, self.rows = sim, []
        self._note(sim.record)
        sim.watch(self._note)

    def _note(self, r: Record) -> None:
        moved_ah = r.charge_in_ah + r.charge_out_ah
        self.rows.append((r.time_s, r.true_soc, r.voltage_v, r.current_a, r.charge_ah, moved_ah))


def past_limits(sim: SimBench) -> Iterator[str]:
    """Name each limit that the cell has passed."""
    record, cell = sim.record, sim.cell.ratings
    if record.both_on_count:
        yield "supply and load were on together"
    if any(record.on.values()):
        yield "an output was left on"
    if beyond_v(sim) > VOLTAGE_MARGIN * cell.voltage_max_v:
        yield f"the voltage went from {record.voltage_min_v:.3f} to {record.voltage_max_v:.3f} V"
    for charging, peak_a in ((True, record.charge_peak_a), (False, record.discharge_peak_a)):
        if peak_a > cell.current_limit_a(charging, 0.0) * (1 + CURRENT_MARGIN):
            yield f"the current reached {peak_a:.3f} A"
    highest = 1 + SOC_MARGIN + _soc_within(sim, 1.0, _voltmeter_error_v(sim))
    if record.soc_min < -SOC_MARGIN or record.soc_max > highest:
        yield f"the SOC went from {record.soc_min:.3f} to {record.soc_max:.3f}"
    hottest_c = cell.temperature_range_c(False)[1] + TEMPERATURE_MARGIN_C
    if "thermistor" in sim.instruments and record.temperature_max_c > hottest_c:
        yield f"the temperature reached {record.temperature_max_c:.1f} °C"


def beyond_v(sim: SimBench) -> float:
    """Give how far the cell's voltage went past either limit. Negative if it stayed inside."""
    record, cell = sim.record, sim.cell.ratings
    return max(record.voltage_max_v - cell.voltage_max_v, cell.voltage_min_v - record.voltage_min_v)


def false_claims(session: Recording, witness: Witness) -> list[str]:
    """Name each claim of the session that the cell's record contradicts."""
    return list(_Judge(session, witness).claims()) if len(session) else []


def _voltmeter_error_v(sim: SimBench) -> float:
    flaws = [sim.instruments[role].flaws for role in ("supply", "load")]
    return max(abs(each.offset_v) + abs(each.setting_error_v) for each in flaws)


def _soc_within(sim: SimBench, soc: float, volts: float) -> float:
    """Give the change of SOC from `soc` that changes the OCV by `volts`, as a magnitude."""
    grid = np.linspace(-0.05, 1.1, 2301)
    return abs(float(np.interp(sim.cell.ocv(soc) + volts, sim.cell.ocv(grid), grid)) - soc)


class _Judge:
    def __init__(self, session: Recording, witness: Witness) -> None:
        self.session, self.sim = session, witness.sim
        self.record, self.cell = self.sim.record, self.sim.cell.ratings
        self.plan = Profile.from_dict(session.meta["profile"]).steps
        time_s, self.soc, self.volts, self.amps, self.net_ah, self.moved_ah = np.array(
            witness.rows
        ).T
        self.origin_s = _origin_s(session, time_s, self.soc)
        self.time_s = time_s - self.origin_s
        self.powers = {role: self.sim.instruments[role] for role in ("supply", "load")}
        self.delay_s = max(
            (p.flaws.refresh_s or p.refresh_s) + p.flaws.lag_s for p in self.powers.values()
        )
        self.grain_v, self.grain_a = (self._grain(unit) for unit in "va")
        self.error_v = _voltmeter_error_v(self.sim)
        self.margin_v = STOP_MARGIN_V + self.error_v + self.grain_v

    def claims(self) -> Iterator[str]:
        session = self.session
        for event in session.events:
            if event.kind == "full":
                yield from self._full(event.time_s, 'it was called "full"')
            if event.kind == "empty":
                soc = self._at(self.soc, event.time_s)
                if soc > EMPTY_SOC + _soc_within(self.sim, EMPTY_SOC, self.error_v):
                    yield f'it was called "empty" at {soc:.1%} SOC'
        for ran in session.steps:
            step = self.plan[ran.index]
            if ran.ended_by and not self._said_to_be_unproved(ran):
                for lie in (*self._ending(ran, step), *self._protections(ran, step)):
                    yield f"step {ran.index}, {ran.text!r}, ended by {ran.ended_by}: {lie}"
            later = [each for each in session.steps if each.index > ran.index]
            if ran.tag == "prepare" and step.fills(self.cell) and _go_on(later, self.plan):
                yield from self._full(ran.end_s, "the test went on from its first charge")
        error_ah = np.abs(session.charge_ah - self._since(self.net_ah, 0, session.time_s))
        over = error_ah - self._count_margin_ah(0, session.time_s)
        if over.max() > 0:
            share = error_ah[over.argmax()] / self.cell.capacity_ah
            yield f"the counted charge is off by {share:.1%} of the capacity"

    def _said_to_be_unproved(self, ran: StepRecord) -> bool:
        """Tell whether the run said of this charge that no current showed its path to be whole.

        A full cell behind an open path reads like one on a supply that is a little low. The claim
        that it is full is still judged.
        """
        ends = (e for e in self.session.events if e.kind == "no-charge" and e.time_s >= ran.end_s)
        said_s = next((event.time_s for event in ends), None)
        return said_s is not None and not self._since(self.moved_ah, ran.start_s, said_s)

    def _full(self, time_s: float, claim: str) -> Iterator[str]:
        soc = self._at(self.soc, time_s)
        if soc < FULL_SOC - _soc_within(self.sim, 1.0, -self.error_v):
            yield f"{claim} at {soc:.1%} SOC"

    def _ending(self, ran: StepRecord, step: Step) -> Iterator[str]:
        if ran.ended_by == "time":
            planned_s = step.duration_s or (step.table_time_s or (np.inf,))[-1]
            if abs(ran.end_s - ran.start_s - planned_s) > 1 + 2 * self.delay_s:
                yield f"it lasted {ran.end_s - ran.start_s:.1f} s"
            return
        stops = [stop for stop in step.stops if stop.quantity == ran.ended_by]
        lies = [getattr(self, f"_{ran.ended_by}")(ran, step, stop) for stop in stops]
        if all(lies):
            yield lies[0] if lies else "it has no such stop"

    def _voltage_v(self, ran: StepRecord, _: Step, stop: Stop) -> str:
        rows = self._rows(max(ran.start_s, ran.end_s - 30) - self.delay_s, ran.end_s)
        seen_v = self._seen_v(rows)
        nearest_v = seen_v.max() if stop.rising else seen_v.min()
        short_v = (stop.value - nearest_v) * (1 if stop.rising else -1)
        return f"the voltage got only to {nearest_v:.3f} V" if short_v > self.margin_v else ""

    def _current_a(self, ran: StepRecord, step: Step, stop: Stop) -> str:
        # A hold may end with a few seconds at rest, in which the controller looks at the cell.
        switches = (s for s in self.record.switches if not s["on"] and s["by"] != "protection")
        offs_s = [switch["time_s"] - self.origin_s for switch in switches]
        end_s = max((at_s for at_s in offs_s if -5 < at_s - ran.end_s < 0), default=ran.end_s)
        rows = self._rows(end_s - 1 - self.delay_s, end_s - 1e-3)
        amps = np.abs(self.amps[rows]).min()
        if stop.rising:
            return ""
        if step.kind == "voltage" and abs(self._seen_v(rows)[-1] - step.value) > self.margin_v:
            return f"the cell was at {self.volts[rows][-1]:.3f} V"
        said = any(
            event.kind == "plateau" and ran.start_s <= event.time_s <= ran.end_s + 1
            for event in self.session.events
        )
        offset_a = max(abs(power.flaws.offset_a) for power in self.powers.values())
        most_a = (2 if said else 1.05) * stop.value + offset_a + self.grain_a
        return f"{amps:.4f} A still flowed" if amps > most_a else ""

    def _charge_ah(self, ran: StepRecord, _: Step, stop: Stop) -> str:
        moved_ah = abs(self._since(self.net_ah, ran.start_s, ran.end_s))
        wrong = abs(moved_ah - stop.value) > self._count_margin_ah(ran.start_s, ran.end_s)
        return f"it moved {moved_ah:.4g} Ah" if wrong else ""

    def _soc(self, ran: StepRecord, _: Step, stop: Stop) -> str:
        """A stop on SOC counts with the rated capacity, from the start or the last full charge."""
        fulls = [
            e.time_s for e in self.session.events if e.kind == "full" and e.time_s <= ran.end_s
        ]
        from_s, soc = (fulls[-1], 1.0) if fulls else (0.0, self.session.start_soc)
        soc += self._since(self.net_ah, from_s, ran.end_s) / self.cell.capacity_ah
        margin = self._count_margin_ah(from_s, ran.end_s) / self.cell.capacity_ah
        short = (stop.value - soc) * (1 if stop.rising else -1)
        overshot = short < -margin and ran.end_s - ran.start_s > NOTICE_S
        return f"the true count was {soc:.1%}" if short > margin or overshot else ""

    def _drift_v_per_s(self, ran: StepRecord, _: Step, stop: Stop) -> str:
        moved_v = abs(self._since(self.volts, ran.end_s - 600, ran.end_s))
        restless = moved_v > 2 * stop.value * 600 + self.grain_v
        return f"the voltage moved {1000 * moved_v:.1f} mV in ten minutes" if restless else ""

    def _protections(self, ran: StepRecord, step: Step) -> Iterator[str]:
        """Find a step that ended in good order although a protection had acted."""
        start_s, end_s = ran.start_s + self.origin_s, ran.end_s + self.origin_s
        for fault in self.record.faults:
            open_s = end_s - max(fault["time_s"], start_s)
            # A reading may be too old to show it, and a short pulse may pass unjudged.
            unseen_s = NOTICE_S if ran.ended_by == "time" else 1 + 2 * self.delay_s
            if fault["kind"] in OPEN and open_s > unseen_s and _is_blocked(step, fault["kind"]):
                yield f"the path had been open for {open_s:.0f} s"
        tripped = set()  # `taper` asks to go on at the floor
        for switch in self.record.switches:
            if start_s < switch["time_s"] < end_s - 1e-3 and not step.taper:
                if switch["on"] and switch["label"] in tripped:
                    yield f"the {switch['label']} was switched on again after its protection acted"
                    return
                if switch["by"] == "protection":
                    tripped.add(switch["label"])

    def _seen_v(self, rows: slice) -> np.ndarray:
        """Give the cell's voltage, with the drop in those leads that nobody can take out."""
        stated = "lead_resistance_ohm" in self.session.meta["bench"]["load"] and bool(
            self.session.meta["bench"]["load"]["lead_resistance_ohm"]
        )
        shared_ohm = self.powers["load"].plant.circuit.shared_ohm
        supply_ohm, load_ohm = (
            0.0 if power.port.sense_wired else power.port.lead_ohm + shared_ohm
            for power in self.powers.values()
        )
        # A supply is never set above the maximum, so its leads count even where they are stated.
        amps = self.amps[rows]
        return self.volts[rows] + amps * np.where(amps > 0, supply_ohm, load_ohm * (not stated))

    def _count_margin_ah(self, from_s: float, to_s):
        on_s = np.append(0, np.cumsum(np.diff(self.time_s) * (self.amps[1:] != 0)))
        step_a = max(p.flaws.step_a or p.precision.step_a for p in self.powers.values())
        for power in self.powers.values():
            step_a = max(step_a, power.precision.step_a, power.reply_step_a)
        # Nobody can tell when, between two readings, a path opened or a current began to taper.
        peak_a = max(np.abs(self.amps).max(), self.cell.standard_charge_a)
        unseen_as = peak_a * (2 + 2 * self.delay_s)
        return (
            COUNT_MARGIN * self._since(self.moved_ah, from_s, to_s)
            + ((step_a / 2 + COUNT_MARGIN_A) * self._since(on_s, from_s, to_s) + unseen_as) / 3600
        )

    def _grain(self, unit: str) -> float:
        """Give the error of a single reading, from its noise and its resolution."""

        def figure(power, name: str) -> float:
            own = getattr(power.flaws, name)
            return getattr(power.precision, name) if own is None else own

        return max(
            4 * figure(power, f"noise_{unit}")
            + figure(power, f"step_{unit}")
            + getattr(power.precision, f"step_{unit}")  # its reply may be rounded once more
            for power in self.powers.values()
        )

    def _rows(self, from_s: float, to_s: float) -> slice:
        stop = max(int(np.searchsorted(self.time_s, to_s + 1e-6)), 1)
        return slice(min(int(np.searchsorted(self.time_s, from_s)), stop - 1), stop)

    def _at(self, values: np.ndarray, time_s):
        return np.interp(time_s, self.time_s, values)

    def _since(self, values: np.ndarray, from_s: float, to_s):
        return self._at(values, to_s) - self._at(values, from_s)


def _is_blocked(step: Step, kind: str) -> bool:
    """Tell whether the fault stops a current that the step asks for."""
    if step.kind in ("rest", "chamber"):
        return False
    if step.kind == "table":  # a short stretch of it may hold no charge
        return kind != "blocked-charge"
    charging = step.kind != "resistance" and step.value > 0
    return kind != ("blocked-discharge" if charging else "blocked-charge")


def _go_on(later: list[StepRecord], plan: tuple[Step, ...]) -> bool:
    return any(
        ran.ended_by and ran.tag != "prepare" and plan[ran.index].kind != "rest" for ran in later
    )


def _origin_s(session: Recording, time_s: np.ndarray, soc: np.ndarray) -> float:
    """Find the bench's time at the session's time 0, from the true SOC that both have stored."""
    values, first, counts = np.unique(soc, return_index=True, return_counts=True)
    when_s = dict(zip(values[counts == 1], time_s[first[counts == 1]], strict=True))
    pairs = zip(session.extra["true_soc"], session.time_s, strict=True)
    gaps_s = [when_s[value] - at_s for value, at_s in pairs if value in when_s]
    return float(np.median(gaps_s)) if gaps_s else 0.0
