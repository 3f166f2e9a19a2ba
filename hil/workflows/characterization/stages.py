"""Check the bench, run or resume each stage in a folder, and fit the model."""

import re
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.bench.hook import OnExit
from hil.bench.preflight.diagnose import check_rig
from hil.bench.preflight.ratings import admit, rated_current_a
from hil.cell import CellSource, load_cell
from hil.errors import HilWarning, InputError, check_soc
from hil.files.output import check_output
from hil.identify.fit import identify_model
from hil.identify.placement.ends import step_resistance
from hil.model.cellmodel import CellModel
from hil.progress import Progress, RunResult, RunStatus, RunStopped
from hil.report.page import write_report
from hil.session.reader import Session
from hil.session.store import check_new
from hil.system import PathLike
from hil.workflows.adapt import fit_to_bench
from hil.workflows.characterization import budget
from hil.workflows.characterization.design import BUDGET, Design, checked_settings
from hil.workflows.characterization.trust import trust
from hil.workflows.connection import BenchSource, connect, sim_preset
from hil.workflows.consent import Confirm, get_consent
from hil.workflows.resume import resume
from hil.workflows.run import default_path, run

OnStatus = Callable[[RunStatus], None]

LONGEST_SAMPLE_S = 600.0
"""A longer time between two samples is an interruption, and is not bench time."""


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


class _Stopped(RunStopped):
    """Advises the whole command wherever a run would advise `hil resume`."""

    def __str__(self) -> str:
        folder = str(self.result.session.parent)
        folder = f'"{folder}"' if " " in folder else folder
        advice = f"The same `hil characterize` with `-o {folder}` continues it"
        return re.sub(r"`hil resume .*` continues it", lambda _: advice, self.result.summary)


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
        As for `run`. It is called at the end of each session.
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
    while stages.unfinished:
        stages.run_next(yes=yes, confirm=confirm, on_status=on_status)
    return stages.conclude(progress)


class Stages:
    """One characterization. All that it must remember is in the sessions in its folder."""

    def __init__(
        self,
        cell: CellSource,
        bench: BenchSource,
        out: PathLike | None,
        settings: Mapping[str, Any] | None,
        start_soc: float | None,
        force: bool,
        on_exit: OnExit | None,
    ) -> None:
        check_soc("--start-soc", start_soc)
        self._cell, self._bench, self._start_soc = load_cell(cell), bench, start_soc
        self._force, self._on_exit = force, on_exit
        folder = default_path("characterize", "") if out is None else Path(out).expanduser()
        self._charge, self._cycle = folder / "charge.h5", folder / "cycle.h5"
        self._model, self._report = folder / "model.yaml", folder / "report.html"
        self._settings = self._earlier_settings() | checked_settings(self._cell, settings or {})
        for path in (self._model, self._report):
            if check_output(path).exists() and (self.unfinished or self._report.exists()):
                raise InputError(
                    f"{folder} already holds {path.name}. Give another folder with -o."
                )
        self._design: Design | None = None
        self._agreed = self._just_charged = False
        self._leads_ohm = 0.0

    @property
    def unfinished(self) -> bool:
        """Whether there is more to do at the bench."""
        return not _is_complete(self._cycle)

    def run_next(
        self, *, yes: bool, confirm: Confirm | None, on_status: OnStatus | None
    ) -> RunResult:
        """Run or resume the first stage that is not complete."""
        started = [path for path in self._sessions() if not _is_complete(path)]
        if started:
            start = self._resumption(started[0], yes, confirm)
        else:
            self._design = self._design or self._survey(yes, confirm)
            start = self._next_run(self._design)
        try:
            result = start(on_status=on_status, on_exit=self._on_exit)
        except RunStopped as stopped:
            raise _Stopped(stopped.result) from None
        # After an interruption, the rest that ends the charge may have lasted for days.
        self._agreed, self._just_charged = True, not started
        return result

    def conclude(self, progress: Progress | None) -> Characterization:
        """Fit the sessions, and write the model and the report."""
        sessions = tuple(self._sessions())
        model = identify_model(sessions, self._cell, progress=progress)
        model.save(self._model)
        write_report([model, *sessions], self._report, progress=progress)
        return Characterization(
            model, self._model, self._report, sessions, self._spent_s(), trust(model)
        )

    def _sessions(self) -> list[Path]:
        return [path for path in (self._charge, self._cycle) if path.exists()]

    def _spent_s(self) -> float:
        steps_s = [np.diff(Session(path).column("time_s")) for path in self._sessions()]
        return float(sum(each[each <= LONGEST_SAMPLE_S].sum() for each in steps_s))

    def _earlier_settings(self) -> dict[str, str]:
        """Give the settings of an interrupted characterization, and refuse another one's files."""
        settings: dict[str, str] = {}
        for path in reversed(self._sessions()):
            meta = Session(path).meta
            if not str(meta.get("profile", {}).get("name")).startswith("characterize: "):
                raise InputError(f"{path} is another test's session. Give another folder with -o.")
            if meta["cell"] != self._cell.to_dict():
                raise InputError(
                    f"{path} was recorded with another cell file, of {meta['cell']['name']}. "
                    "Give that file to continue it, or another folder with -o."
                )
            settings = dict(meta["profile"]["settings"])
        return {
            key: value
            for key, value in settings.items()
            if (key, value) != ("budget", BUDGET) and key != "prepare"
        }

    def _resumption(
        self, path: Path, yes: bool, confirm: Confirm | None
    ) -> Callable[..., RunResult]:
        def ask(summary: str) -> bool:
            assert confirm
            more = "\nThen         a discharge to empty with pulses of up to 2C, and a charge"
            return confirm(summary + more * (path == self._charge))

        bench = None if sim_preset(self._bench) is not None else self._bench
        return partial(
            resume, path, bench=bench, force=self._force, yes=yes, confirm=confirm and ask
        )

    def _survey(self, yes: bool, confirm: Confirm | None) -> Design:
        """Check the bench, fit the design to it, and have the whole test agreed to."""
        cell, charged = self._cell, self._charge.exists()
        check_new(self._cycle)
        with connect(self._bench, cell, start_soc=self._start_soc) as connection:
            rig, checked = connection.rig, check_rig(connection.rig, cell)
            if errors := [str(each) for each in checked.findings if each.level == "error"]:
                raise InputError(f"The bench is not ready. {' '.join(errors)}")
            for finding in (each for each in checked.findings if each.level == "warning"):
                warnings.warn(str(finding), HilWarning, stacklevel=4)
            design = Design(cell, self._settings, bool(rig.charger), checked.refresh_s or 0.0)
            start_soc = 1.0 if charged else self._start_soc
            whole = design.cycle(prepare=True)
            # Without a supply, this refuses a cell that is not shown to be full.
            fitted = fit_to_bench(design.plan(whole, start_soc), whole, design.settings, rig)
            self._start_soc = start_soc = fitted.start_soc
            for charging, stage in ((True, rig.charger), (False, rig.discharger)):
                design = design.capped(charging, rated_current_a(stage, cell)) if stage else design
            if (load := connection.bench.load) and not load.sense:
                self._leads_ohm = load.lead_resistance_ohm
            paced = budget.pace_whole(design, start_soc, self._spent_s())
            planned = paced.plan(
                paced.cycle(design.can_charge) | {"name": "characterize"}, start_soc
            )
            admit(planned.profile, cell, rig)
            get_consent(planned, connection, yes or self._agreed, confirm)
        return replace(design, settings=paced.settings)

    def _next_run(self, design: Design) -> Callable[..., RunResult]:
        path, start_soc = self._cycle, self._start_soc
        if design.can_charge and not self._charge.exists():
            path, profile = self._charge, design.charge()
        else:
            prepare = design.can_charge and not self._just_charged
            if self._charge.exists():
                charge = Session(self._charge).read()
                design = design.behind(step_resistance(charge, self._cell) + self._leads_ohm)
                is_full = self._just_charged and any(e.kind == "full" for e in charge.events)
                start_soc = 1.0 if is_full else None
                if sim_preset(self._bench) is not None:  # its cell is made anew for each run
                    start_soc = float(np.clip(charge.extra["true_soc"][-1], 0, 1))
            design = budget.pace_cycle(design, self._spent_s(), prepare)
            profile = design.cycle(prepare)
        seed = int(design.settings.get("seed", 0))
        return partial(
            run,
            profile,
            self._cell,
            self._bench,
            path,
            settings=design.settings,
            start_soc=start_soc,
            seed=seed,
            yes=True,
        )


def _is_complete(path: Path) -> bool:
    return path.exists() and Session(path).status == "complete"
