"""Check a bench and its wiring before any charge moves."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hil.bench.board.diagnose import check_board
from hil.bench.preflight.cautions import not_commissioned
from hil.bench.preflight.diagnose import check_rig
from hil.bench.preflight.findings import CheckResult, with_findings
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
    """Identify the instruments, and look for faults in their wiring and settings. No charge moves.

    Parameters
    ----------
    bench : str, path, mapping or SimBench
        A bench file or its content, `sim`, `sim:PRESET`, or a simulated bench that is serving.
    cell : str, path, mapping or Cell
        The cell that is connected: a built-in name, or a cell file or its content.
    trace : path, optional
        Log every command and reply to this file.

    Returns
    -------
    CheckResult
        What is wrong with a bench that answers, each finding with its remedy.

    Raises
    ------
    InputError
        If a file is unfit, or an instrument cannot be reached, is unknown or is in the wrong role.
    """
    cell = load_cell(cell)
    with connect(bench, cell, trace=trace) as connection:
        result = check_rig(connection.rig, cell)
        if not connection.simulated:
            result = with_findings(result, not_commissioned(connection.rig))
        board = connection.bench.bms
        return check_board(result, board, cell, connection.clock) if board else result
