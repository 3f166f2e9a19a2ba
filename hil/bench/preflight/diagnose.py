"""Carry out `hil check`: the checks of a run, and how well this bench suits this cell."""

import statistics
import time
from collections.abc import Iterator

from hil.bench.preflight.cautions import cautions
from hil.bench.preflight.findings import CheckResult, Finding, InstrumentReport, with_findings
from hil.bench.preflight.wiring import check_wiring, retry, stop_resting
from hil.bench.rig import Rig
from hil.bench.safety import limits
from hil.cell import Cell
from hil.drivers.instrument import Instrument
from hil.drivers.stage import FLOOR, Stage

_TIMED_READINGS = 5


def check_rig(rig: Rig, cell: Cell) -> CheckResult:
    """Examine a connected bench. No charge moves, and no trip is cleared."""
    return retry(lambda: _examine(rig, cell))


def _examine(rig: Rig, cell: Cell) -> CheckResult:
    findings = [finding for stage in rig.stages for finding in _leftovers(stage)]
    offers = {stage.label: stage.offers() for stage in rig.stages}
    wiring = check_wiring(rig, cell)
    findings += wiring.findings
    if all(finding.level != "error" for finding in findings):
        findings += _obstacles(rig, cell, wiring.voltages_v[rig.sources["voltage"].source])
    for stage in rig.stages:
        findings += _protections(stage, offers[stage.label])
    findings += [
        *_ratings(rig, cell),
        *cautions(rig, cell),
        *_accuracy(rig, cell),
        *_supervision(rig),
    ]
    sound = all(finding.level != "error" for finding in findings)
    result = CheckResult(
        tuple(_report(each, offers.get(label, {})) for label, each in rig.instruments.items()),
        (),
        wiring.voltages_v,
        wiring.temperature_c,
        1 / _period_s(rig) if sound else None,
        max(map(rig.delay_s, rig.stages)) if sound else None,
    )
    return with_findings(result, findings)


def _report(instrument: Instrument, offers: dict[str, bool]) -> InstrumentReport:
    who = (instrument.label, instrument.identity, instrument.family, instrument.model)
    if not isinstance(instrument, Stage):
        return InstrumentReport(*who)
    ratings = instrument.ratings
    return InstrumentReport(
        *who,
        ratings.voltage_v,
        ratings.current_a,
        ratings.power_w,
        tuple(name for name, offered in offers.items() if offered),
        instrument.table.if_pc_dies,
    )


def _period_s(rig: Rig) -> float:
    """How long a reading takes, with the slower stage read as it would be while on."""

    def timed(stage: Stage) -> float:
        clock_s, wall_s = rig.clock.now(), time.perf_counter()
        rig.read(stage)
        # Under a virtual clock the pauses pass on that, and the exchanges on the wall's.
        paused_s = rig.clock.now() - clock_s if rig.clock.virtual else 0.0
        return time.perf_counter() - wall_s + paused_s

    try:
        return max(
            statistics.median(timed(stage) for _ in range(_TIMED_READINGS)) for stage in rig.stages
        )
    finally:
        stop_resting(rig)


def _leftovers(stage: Stage) -> Iterator[Finding]:
    for setting in stage.leftovers():
        problem = f"Left on the {stage.name} from earlier use: {setting.leftover}."
        if not setting.send:
            yield Finding("error", problem, "Change that on its panel.")
        elif setting in stage.table.remote:
            remedy = "hil changes that whenever it takes control, but a power cut undoes it. "
            yield Finding("warning", problem, remedy + "Disconnect the cell between runs.")
        else:
            yield Finding("warning", problem, "hil clears this before it switches on.")
    for alarm in stage.alarms():
        yield Finding(
            "warning",
            f"The {stage.name} reports an alarm: {alarm}.",
            "Find its cause, and clear it on the panel.",
        )


def _obstacles(rig: Rig, cell: Cell, voltage_v: float) -> Iterator[Finding]:
    """Rehearse the arming, so that a bench that is called ready does start."""
    armed = limits.armed_limits(cell, limits.peak_currents_a(cell))
    for stage in rig.stages:
        for obstacle in stage.obstacles(*armed, voltage_v):
            yield Finding("error", f"The {stage.name} cannot be armed for a run.", obstacle)


def _protections(stage: Stage, offers: dict[str, bool]) -> Iterator[Finding]:
    for problem, remedy in stage.cautions():
        yield Finding("note", problem, remedy)
    if stage.table.discharge and not offers.get(FLOOR):
        yield Finding(
            "warning",
            f"The {stage.name} has no voltage floor that hil can arm. If this computer fails in "
            "a discharge, it drains the cell.",
            "Fit a low-voltage cut-out. If the load has a Von setting, update its firmware or turn "
            "the Von latch off on the panel.",
        )
    for name in (name for name, offered in offers.items() if not offered and name != FLOOR):
        yield Finding(
            "warning",
            f"The {stage.name} does not answer for its {name}.",
            "Update its firmware, or do not count on that protection.",
        )
    if stage.table.role == "supply" and not offers:
        yield Finding(
            "note",
            "The supply has no protection that hil can arm.",
            "Give the cell a protection board or an over-voltage cut-out.",
        )


def _ratings(rig: Rig, cell: Cell) -> Iterator[Finding]:
    peak_charge_a, peak_discharge_a = limits.peak_currents_a(cell)
    usual_discharge_a = min(cell.capacity_ah, cell.discharge_current_max_a)
    for verb, stage, needs, usual_a, peak_a in (
        ("charge", rig.charger, "supply", cell.standard_charge_a, peak_charge_a),
        ("discharge", rig.discharger, "load", usual_discharge_a, peak_discharge_a),
    ):
        if stage is None:
            yield Finding(
                "note",
                f"This bench cannot {verb}, and profiles that do are refused.",
                f"Add a {needs} to run the standard tests.",
            )
            continue
        most_a = min(stage.ratings.current_a, stage.ratings.power_w / cell.voltage_max_v)
        if most_a < peak_a:
            yield Finding(
                "warning" if most_a < usual_a else "note",
                f"The {stage.name} can {verb} this cell at {most_a:.3g} A, and the cell takes "
                f"{peak_a:g} A.",
                "Profiles that ask for more are refused: lower their currents with `--set`.",
            )


def _accuracy(rig: Rig, cell: Cell) -> Iterator[Finding]:
    voltmeter = rig.instruments[rig.sources["voltage"].source]
    for stage in rig.stages:
        if not (stage.sense or stage.lead_resistance_ohm):
            if stage.table.discharge and stage is not voltmeter:
                sense = " Better, wire its sense leads and set `sense: true`." * stage.ratings.sense
                yield Finding(
                    "warning",
                    f"The {stage.name} judges its floor at its terminals, so it may stop early.",
                    f"Give `lead_resistance_ohm` in the bench file.{sense}",
                )
        elif stage.sense and not (stage.chooses_sense and stage.table.discharge):
            yield Finding(
                "note",
                f"The sense leads of the {stage.name} cannot be tested without current.",
                "Check them by eye.",
            )
        if (
            stage.table.voltage_error_of_rating * stage.ratings.voltage_v
            > 0.008 * cell.voltage_max_v
        ):
            yield Finding(
                "warning",
                f"The {stage.name} is coarse for this cell: its voltage may be off by "
                f"{1000 * stage.table.voltage_error_of_rating * stage.ratings.voltage_v:.0f} mV.",
                "Take `voltage` from a meter, and leave that margin in the cell's limits.",
            )
    if (refresh_s := max(map(rig.delay_s, rig.stages))) >= 1:
        yield Finding(
            "note",
            f"New readings come only every {refresh_s:g} s, so the start of a pulse is not seen.",
            "Take `voltage` and `current` from meters to resolve it.",
        )


def _supervision(rig: Rig) -> Iterator[Finding]:
    temperature = rig.sources.get("temperature")
    if temperature is None or temperature.source == "chamber":
        yield Finding(
            "warning",
            "Nothing measures the cell's own temperature, so a hot cell does not stop a run.",
            "Add a sensor under `temperature`, and fit a thermal cut-out for unattended runs.",
        )
    if rig.diode_v:
        yield Finding(
            "note",
            "The supply is never set above the cell's limit, so behind its diode a charge ends "
            "short of full by the diode's drop.",
            "Use an ideal-diode module or a relay, which drop almost nothing.",
        )
    elif rig.bench.supply and rig.bench.current is None:
        yield Finding(
            "note",
            "A supply that is off may drain the cell, which no instrument here would see.",
            "Measure that current once with a multimeter. If it matters, block it.",
        )
