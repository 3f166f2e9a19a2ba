"""Describe a validation: the verdict, each check, and the estimators side by side."""

import math
from collections.abc import Sequence

from hil.evaluate.board import NAME as BMS
from hil.evaluate.score import CONVERGED_SOC, SETTLING_S
from hil.evaluate.verdict import (
    COVERAGE,
    ON_BOARD,
    Check,
    Run,
    SessionVerdict,
    Validation,
    describe_not_shown,
    describe_ratio,
)
from hil.report.context import ORIGINS
from hil.report.section import (
    Block,
    Heading,
    Notes,
    Section,
    Table,
    Tile,
    Verdict,
    counted,
    extreme,
    number,
    significant,
)
from hil.report.sections.board import board_blocks
from hil.report.sections.scores import score_charts
from hil.text import duration

MOST_PLOTTED = 6
MOST_REASONS = 8


def validation_section(validation: Validation, file: str, points: int) -> Section:
    """Describe a validation. `file` is the name of its file, if it has one."""
    sessions = validation.sessions
    blocks: list[Block] = [_overview(sessions)] if len(sessions) > 1 else []
    worst_first = sorted(
        sessions, key=lambda s: (s.passed, not s.not_shown, -_worst(s.runs, "soc_rms_pct", 0.0))
    )
    plotted = [s for s in worst_first if not s.error][:MOST_PLOTTED]
    if sum(not session.error for session in sessions) > MOST_PLOTTED:
        blocks.append(Notes("Notes", [f"The {MOST_PLOTTED} worst recordings are shown in full."]))
    for session in sessions:
        if any(session is chosen for chosen in plotted):
            blocks += [Heading(session.name)] if len(sessions) > 1 else []
            blocks += _details(session, points // len(plotted), len(sessions) > 1)
    provenance = {
        "File": file,
        "Made": validation.created,
        "Software": validation.software,
        "Model": validation.model,
        "Recordings": ", ".join(session.name for session in sessions),
    }
    return Section(
        "validation",
        sessions[0].name if len(sessions) == 1 else counted(len(sessions), "recording"),
        validation.cell,
        frozenset(s.origin if s.origin in ORIGINS else "imported" for s in sessions if not s.error),
        _verdict(validation),
        _tiles(validation),
        blocks,
        {label: text for label, text in provenance.items() if text},
    )


def _mark(checks: Sequence[Check]) -> Verdict:
    """Give the result of one check, or of several together."""
    if not checks or any(not (check.passed or check.not_shown) for check in checks):
        return Verdict("bad", "Fail")
    if all(check.passed for check in checks):
        return Verdict("good", "Pass")
    return Verdict("warn", "Partial" if len(checks) > 1 else "Not shown")


def _verdict(validation: Validation) -> Verdict:
    sessions = validation.sessions
    checks = [check for session in sessions for check in session.checks]
    undecided = sum(len(session.not_shown) for session in sessions)
    on = f"{counted(len(checks) + undecided, 'check')} on {counted(len(sessions), 'recording')}"
    if validation.verdict == "pass":
        return Verdict("good", "Pass", f"The model and its estimators met all {on}.")
    reasons = [f"{s.name} could not be scored: {s.error}" for s in sessions if s.error]
    where = [(f"{s.name}: " if len(sessions) > 1 else "", s) for s in sessions]
    reasons += [at + c.describe() for at, s in where for c in s.checks if not c.passed]
    reasons += [f"{at}Not shown: {t}" for at, s in where for t in describe_not_shown(s.not_shown)]
    if len(reasons) > MOST_REASONS:
        reasons[MOST_REASONS - 1 :] = [f"And {len(reasons) - MOST_REASONS + 1} more."]
    if validation.verdict == "partial":
        return Verdict("warn", "Partial", f"{undecided} of {on} could not be made.", reasons)
    failed = sum(not check.passed for check in checks)
    sentence = f"{failed} of {on} failed." if failed else "Not every recording could be scored."
    return Verdict("bad", "Fail", sentence, reasons)


def _worst(runs: Sequence[Run], figure: str, otherwise: float = math.nan) -> float:
    worst = extreme(getattr(run, figure) for run in runs)
    return worst if math.isfinite(worst) else otherwise


def _tiles(validation: Validation) -> list[Tile]:
    """The first estimator's figures, each at its worst over all starts and recordings."""
    sessions = validation.sessions
    runs = [run for session in sessions for run in session.runs]
    if not runs:
        return []
    name, board_pct = (
        runs[0].estimator,
        _worst([r for r in runs if r.estimator == BMS], "soc_rms_pct"),
    )
    runs = [run for run in runs if run.estimator == name and run.start != ON_BOARD]
    whose = f"{name}, worst of {len(runs)} runs" if len(runs) > 1 else name
    rms, largest = _worst(runs, "soc_rms_pct"), _worst(runs, "soc_max_pct")
    inside = extreme((run.within_3_sigma for run in runs), highest=False)
    voltage = extreme(session.voltage_rms_above_10_mv for session in sessions)
    tiles = [
        Tile("SOC error, RMS", number(rms, 2), "points", whose),
        Tile("SOC error, largest", number(largest, 2), "points", whose),
        Tile("Inside its band", number(inside, 1, 100), "% of time", whose),
        Tile("Voltage error", number(voltage, 1), "mV", "open-loop RMS, SOC > 10 %"),
    ]
    if math.isfinite(board_pct):
        tiles.insert(1, Tile("Board's SOC error", number(board_pct, 2), "points", "RMS"))
    if measured := [s for s in sessions if math.isfinite(s.capacity_ratio)]:
        odd = max(measured, key=lambda session: abs(session.capacity_ratio - 1))
        spread = odd.capacity_ratio_sigma
        note = f"± {number(COVERAGE * spread, 1, 100)} %" if spread > 0 else odd.capacity_source
        tiles.append(
            Tile("Cell's capacity", number(odd.capacity_ratio, 1, 100), "% of model", note)
        )
    return tiles


def _overview(sessions: Sequence[SessionVerdict]) -> Table:
    rows = [
        (
            session.name,
            _mark([*session.checks, *session.not_shown]),
            number(session.voltage_rms_above_10_mv, 1),
            number(_worst(session.runs, "soc_rms_pct"), 2),
            number(_worst(session.runs, "soc_max_pct"), 2),
            number(session.capacity_ratio, 1, 100),
            number(session.resistance_ratio, 1, 100),
            session.error or "",
        )
        for session in sessions
    ]
    headers = (
        *("Recording", "Result", "Voltage error (mV)", "SOC RMS (points)", "SOC largest (points)"),
        *("Capacity (% of model)", "Resistance (% of model)", ""),
    )
    caption = "SOC errors are the worst of all estimators and starts."
    return Table("Recordings", headers, rows, (0, 1, 7), caption)


def _details(session: SessionVerdict, points: int, among_others: bool) -> list[Block]:
    every = sorted([*session.checks, *session.not_shown], key=lambda check: check.passed)
    checks = Table(
        "Every check",
        ("Result", "Check", "Value", "Threshold", "Why not"),
        [(_mark([c]), c.name, c.reading, c.bound, c.not_shown) for c in every],
        words=(0, 1, 4),
        folded=len(every) > 8,
    )
    bare = "This validation holds no traces to plot. `hil validate -o FILE.json` saves them."
    notes = [*filter(None, [session.reference]), *session.notes, *[bare] * (not session.trace)]
    blocks: list[Block] = [Notes("Notes", notes)] if notes else []
    blocks += [
        _estimators(session),
        *board_blocks(session.board),
        *score_charts(session, points, among_others),
    ]
    return [*blocks, _cell(session), checks]


def _estimators(session: SessionVerdict) -> Table:
    def result(run: Run) -> Verdict | str:
        every = (*session.checks, *session.not_shown)
        own = [check for check in every if check.name.startswith(f"{run.label}:")]
        return _mark(own) if own else ""

    rows = [
        (
            run.estimator,
            run.start,
            result(run),
            number(run.soc_rms_pct, 2),
            number(run.soc_max_pct, 2),
            duration(run.converge_s) if math.isfinite(run.converge_s) else "never",
            number(run.within_3_sigma, 1, 100),
            number(run.mean_sigma_pct, 2),
        )
        for run in session.runs
    ]
    headers = (
        *(
            "Estimator",
            "Start",
            "Result",
            "RMS error (points)",
            "Largest error (points)",
            "Converged after",
        ),
        *("Inside 3 sigma (%)", "Mean sigma (points)"),
    )
    caption = (
        f"A point is 1 % of SOC. Errors are weighted by time and leave out the first "
        f"{SETTLING_S:g} s. An estimate has converged once it stays within "
        f"{100 * CONVERGED_SOC:g} points."
    )
    return Table("Estimators side by side", headers, rows, (0, 1, 2), caption)


def _cell(session: SessionVerdict) -> Table:
    figures = {
        "Reference's capacity (Ah)": significant(session.capacity_ah, digits=4),
        "That is": {"model": "the model's"}.get(session.capacity_source, session.capacity_source),
        "Capacity, of model": describe_ratio(
            session.capacity_ratio, session.capacity_ratio_sigma, 1
        ),
        "Resistance, of model": describe_ratio(
            session.resistance_ratio, session.resistance_ratio_sigma, 0
        ),
        "RMS error above 10 % SOC (mV)": number(session.voltage_rms_above_10_mv, 1),
        "RMS error, whole run (mV)": number(session.voltage_rms_mv, 1),
    }
    caption = "An uncertainty is two standard deviations."
    return Table("This cell against the model", list(figures), [[*figures.values()]], (1,), caption)
