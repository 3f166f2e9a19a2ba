"""Checking a bench and its wiring before any charge moves."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from hil.bench.checkup import check_rig
from hil.bench.findings import CheckResult
from hil.cell import Cell, load_cell
from hil.workflows.benches import connect

if TYPE_CHECKING:
    from hil.bench.benchfile import BenchLike
    from hil.sim.bench import SimBench


def check(
    bench: "BenchLike | SimBench",
    cell: str | os.PathLike[str] | Cell | Mapping[str, Any],
    *,
    trace: str | os.PathLike[str] | None = None,
) -> CheckResult:
    """Identify the instruments, and look for faults in their wiring and their settings.

    What is wrong with a bench that answers is in the result. An instrument that cannot be reached,
    is unknown or is in the wrong role raises `InputError`.
    """
    cell = load_cell(cell)
    with connect(bench, cell, trace=trace) as connection:
        return check_rig(connection.rig, cell)
