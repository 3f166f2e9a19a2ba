"""What `hil check` says of a board."""

import math
from contextlib import closing
from dataclasses import replace

from hil.bench.board.checks import REPORTS, CellWatch, scale_problem
from hil.bench.board.entry import BmsEntry
from hil.bench.board.reader import STALE_AFTER_S, BoardReader
from hil.bench.preflight.findings import CheckResult, Finding, InstrumentReport
from hil.cell import Cell
from hil.clock import Clock


def check_board(result: CheckResult, entry: BmsEntry, cell: Cell, clock: Clock) -> CheckResult:
    """Listen to the board for some seconds, and add it to the result of a bench's check."""
    with closing(BoardReader(entry.resolved(), cell)) as reader:
        watch, end_s = CellWatch(cell, reader.cell_columns), clock.now() + STALE_AFTER_S
        rounds = 0
        while clock.now() < end_s and rounds <= (REPORTS if reader.cell_columns else 1):
            clock.sleep(0.05)
            for report in reader.poll(clock.now()):
                watch.update(report, reader.values)
                rounds += "soc" in report
    values, name = reader.values, reader.protocol.name
    findings = [
        Finding("warning", alarm[:1].upper() + alarm[1:], "Balance the string before a test.")
        for alarm in watch.alarms(values)
        if alarm
    ]
    if math.isnan(values["soc"]):
        findings.append(_silence(reader))
    elif missing := [each for each in reader.cell_columns if math.isnan(values[each])]:
        problem = f"The BMS does not report {', '.join(missing[:4])}, so no run can watch those."
        findings.append(Finding("warning", problem, "Check `cells_in_series` in the cell file."))
    if values["voltage_v"] > 0 and (bench_v := max(result.voltages_v.values(), default=0)) > 0:
        ratio, scale = values["voltage_v"] / bench_v, entry.scales.get("voltage", 1.0)
        if mismatch := scale_problem("voltage", [ratio], scale):
            problem, _, remedy = mismatch.partition("'s. ")
            findings.append(Finding("warning", problem + "'s.", remedy))
    said = "no reply" if math.isnan(values["soc"]) else f"reports {100 * values['soc']:.4g} % SOC"
    report_of_board = InstrumentReport("bms", said, name, name)
    return replace(
        result,
        instruments=(*result.instruments, report_of_board),
        findings=(*result.findings, *findings),
    )


def _silence(reader: BoardReader) -> Finding:
    if (soc := reader.decoder.impossible.get("soc")) is not None:
        problem = f"The BMS reports an SOC of {100 * soc:.4g} %."
        return Finding("warning", problem, "Mend its scale with `scales` under `bms`.")
    rate = "`baud`" if reader.protocol.frame else "`bitrate`, and the bus's terminating resistors"
    return Finding(
        "warning",
        f"The BMS gave no SOC in {STALE_AFTER_S:g} s, so a run would record nothing of it.",
        f"Check that it is awake, its cable, `driver` and {rate}.",
    )
