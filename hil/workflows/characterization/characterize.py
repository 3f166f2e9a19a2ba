"""Characterize a cell: record the designed test, fit a model, and write the report."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.bench.hook import OnExit
from hil.cell import CellSource
from hil.identify.fit import identify_model
from hil.model.cellmodel import CellModel
from hil.progress import Progress
from hil.report.page import write_report
from hil.session.reader import Session
from hil.system import PathLike
from hil.workflows.characterization.fitting import fitted_parts
from hil.workflows.characterization.stages import OnStatus, Stages
from hil.workflows.characterization.trust import trust
from hil.workflows.connection import BenchSource
from hil.workflows.consent import Confirm


@dataclass(frozen=True)
class Characterization:
    """What `characterize` leaves behind.

    Attributes
    ----------
    model : CellModel
        The fitted model, as saved at `model_path`.
    model_path, report : Path
        `model.yaml` and `report.html`.
    sessions : tuple of Path
        The recordings, in order.
    bench_s : float
        The time that they took at the bench in seconds, without interruptions.
    trust : tuple of str
        How far the model can be trusted, in sentences.
    """

    model: CellModel
    model_path: Path
    report: Path
    sessions: tuple[Path, ...]
    bench_s: float
    trust: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Give plain data, as `hil characterize --json` prints it."""
        return {
            "status": "complete",
            "model": str(self.model_path),
            "report": str(self.report),
            "sessions": [str(path) for path in self.sessions],
            "bench_s": self.bench_s,
            "capacity_ah": self.model.capacity_ah,
            "capacity_source": self.model.capacity_source,
            "expected_error_v": self.model.noise.residual_v,
            "trust": list(self.trust),
        }


def characterize(
    cell: CellSource,
    bench: BenchSource,
    out: PathLike | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    start_soc: float | None = None,
    force: bool = False,
    yes: bool = False,
    confirm: Confirm | None = None,
    on_status: OnStatus | None = None,
    on_exit: OnExit | None = None,
    progress: Progress | None = None,
) -> Characterization:
    """Check the bench, run a short test that is designed for the fit, and fit a model.

    Parameters
    ----------
    cell : path, name, Cell or mapping
        The cell's ratings.
    bench : path, mapping or SimBench
        A bench file, or `sim` or `sim:PRESET`.
    out : path, optional
        The folder for the sessions, `model.yaml` and `report.html`. If it holds an interrupted
        characterization, that is continued. Default: a new folder under `results/`.
    settings : mapping, optional
        `budget`, the bench time in all, such as "6 h"; and those that every profile has.
    start_soc : float, optional
        The cell's true SOC at the start, 0 to 1, if it is known.
    force : bool
        Continue although the cell is in doubt, as for `resume`.
    yes : bool
        Move charge through real instruments without asking.
    confirm : callable, optional
        Is given one summary of the whole test, and returns whether it may start.
    on_status : callable, optional
        Is given a `RunStatus` a few times a second.
    on_exit : str or callable, optional
        As for `run`. It is called once, when the work at the bench has ended.
    progress : callable, optional
        Is told how far the fit and the report have got.

    Returns
    -------
    Characterization
        The model, the files, and how far to trust them.

    Raises
    ------
    InputError
        If the bench fails its check, the budget is too short, or `out` holds other results.
    RunStopped
        If a stage stopped. The same call with the same `out` continues it.
    """
    stages = Stages(cell, bench, out, settings, start_soc, force, on_exit)
    stages.record(yes=yes, confirm=confirm, on_status=on_status)
    return conclude(stages, progress)


def conclude(stages: Stages, progress: Progress | None) -> Characterization:
    """Fit the sessions, and write the model and the report."""
    sessions = tuple(stages.sessions())
    parts = fitted_parts([Session(path).read() for path in sessions], stages.cell)
    model = identify_model(parts, stages.cell, progress=progress)
    model.save(stages.model_path)
    write_report([model, *sessions], stages.report_path, progress=progress)
    return Characterization(
        model, stages.model_path, stages.report_path, sessions, stages.spent_s(), trust(model)
    )
