"""Checking a bench and its wiring before any charge moves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hil.bench.board.diagnose import check_board
from hil.bench.preflight.cautions import not_commissioned
from hil.bench.preflight.diagnose import check_rig
from hil.bench.preflight.findings import CheckResult
from hil.cell import Cell, load_cell
from hil.system import PathLike
from hil.workflows.connection import connect

if TYPE_CHECKING:
    from hil.bench.benchfile import BenchLike
    from hil.sim.bench import SimBench


def check(
    bench: "BenchLike | SimBench",
    cell: PathLike | Cell | Mapping[str, Any],
    *,
    trace: PathLike | None = None,
) -> CheckResult:
    """Identify the instruments, and look for faults in their wiring and their settings.

    What is wrong with a bench that answers is in the result. An instrument that cannot be reached,
    is unknown or is in the wrong role raises `InputError`.
    """
    cell = load_cell(cell)
    with connect(bench, cell, trace=trace) as connection:
        result = check_rig(connection.rig, cell)
        if not connection.simulated:
            result = result.with_findings(not_commissioned(connection.rig))
        board = connection.bench.bms
        return check_board(result, board, cell, connection.clock) if board else result
