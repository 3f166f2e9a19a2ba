"""Check the bench, and run or resume each stage of the designed test in a folder."""

import math
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.bench.hook import OnExit
from hil.bench.preflight.diagnose import check_rig
from hil.bench.preflight.findings import CheckResult
from hil.bench.preflight.ratings import admit, rated_current_a
from hil.bench.safety.shutdown import stop_signals
from hil.cell import Cell, CellSource, load_cell
from hil.errors import HilWarning, InputError, check_soc
from hil.files.output import check_output
from hil.identify.placement.ends import step_resistance
from hil.identify.typical import typical_soc
from hil.profile.planning.plan import ASSUMED_SOC
from hil.progress import RunResult, RunStatus, RunStopped
from hil.session.reader import Session
from hil.session.store import check_new
from hil.system import PathLike, quote_argument
from hil.workflows.adapt import fit_to_bench
from hil.workflows.characterization import budget
from hil.workflows.characterization.design import BUDGET, CHARGE, CYCLE, Design, checked_settings
from hil.workflows.connection import BenchSource, connect, sim_preset
from hil.workflows.consent import Confirm, get_consent
from hil.workflows.resume import resume
from hil.workflows.run import default_path, run
from hil.workflows.series.runs import series

OnStatus = Callable[[RunStatus], None]

OPENING_LETTERS = 50
"""Two warnings that begin with the same words, up to this length, are the same warning."""
LONGEST_SAMPLE_S = 600.0
"""A longer time between two samples is an interruption, and is not bench time."""


class _Stopped(RunStopped):
    """Advises the whole command wherever a run would advise `hil resume`."""

    def __str__(self) -> str:
        folder = quote_argument(self.result.session.parent)
        advice = f"The same `hil characterize` with `-o {folder}` continues it"
        return re.sub(r"`hil resume .*` continues it", lambda _: advice, self.result.summary)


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
        self.cell, self._bench, self._start_soc = load_cell(cell), bench, start_soc
        self._force, self._on_exit = force, on_exit
        folder = default_path("characterize", "") if out is None else Path(out).expanduser()
        self._charge, self._cycle = folder / "charge.h5", folder / "cycle.h5"
        self.model_path, self.report_path = folder / "model.yaml", folder / "report.html"
        self._settings = self._earlier_settings() | checked_settings(self.cell, settings or {})
        for path in (self.model_path, self.report_path):
            if check_output(path).exists() and (self.unfinished or self.report_path.exists()):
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

    def record(
        self, *, yes: bool, confirm: Confirm | None, on_status: OnStatus | None
    ) -> RunResult:
        """Run or resume each stage that is not complete. Gives those runs as one."""
        try:
            with _each_warning_once(), series(self._on_exit) as runs:
                while self.unfinished:
                    # A signal between two stages must stop the second.
                    with stop_signals() if runs.result else nullcontext():
                        runs.add(self._run_next(yes, confirm, on_status, runs.on_exit))
        except RunStopped as stopped:
            raise _Stopped(stopped.result) from None
        return runs.result or RunResult(self._cycle, "complete")

    def _run_next(
        self, yes: bool, confirm: Confirm | None, on_status: OnStatus | None, on_exit: OnExit | None
    ) -> RunResult:
        started = [path for path in self.sessions() if not _is_complete(path)]
        if started:
            start = self._resumption(started[0], yes, confirm)
        else:
            self._design = self._design or self._survey(yes, confirm)
            start = self._next_run(self._design)
        result = start(on_status=on_status and self._as_one_test(on_status), on_exit=on_exit)
        # After an interruption, the rest that ends the charge may have lasted for days.
        self._agreed, self._just_charged = True, not started
        return result

    def _as_one_test(self, on_status: OnStatus) -> OnStatus:
        """Count a stage's time from the start of the test, and its time left to the end."""
        charged = _is_complete(self._charge)
        before_s = _bench_s(self._charge) if charged else 0.0
        planned_s = budget.planned_s(self._design or Design(self.cell, self._settings))

        def show(status: RunStatus) -> None:
            time_s, left_s = before_s + status.time_s, status.remaining_s
            if status.profile == CHARGE:
                left_s = max(left_s, planned_s - time_s)
            on_status(replace(status, time_s=time_s, remaining_s=left_s, profile="characterize"))

        return show

    def sessions(self) -> list[Path]:
        """List the sessions that exist so far."""
        return [path for path in (self._charge, self._cycle) if path.exists()]

    def spent_s(self) -> float:
        """Give the bench time so far, without interruptions."""
        return sum(map(_bench_s, self.sessions()))

    def _earlier_settings(self) -> dict[str, str]:
        """Give the settings of an interrupted characterization, and refuse another one's files."""
        settings: dict[str, str] = {}
        for path in reversed(self.sessions()):
            meta = Session(path).meta
            if meta.get("profile", {}).get("name") not in (CHARGE, CYCLE):
                raise InputError(f"{path} is another test's session. Give another folder with -o.")
            if meta["cell"] != self.cell.to_dict():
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
            more = "\nThen         a discharge to empty, with loads of up to 2C, and a short charge"
            return confirm(summary + more * (path == self._charge))

        bench = None if sim_preset(self._bench) is not None else self._bench
        return partial(
            resume, path, bench=bench, force=self._force, yes=yes, confirm=confirm and ask
        )

    def _survey(self, yes: bool, confirm: Confirm | None) -> Design:
        """Check the bench, fit the design to it, and have the whole test agreed to."""
        cell, charged = self.cell, self._charge.exists()
        check_new(self._cycle)
        with connect(self._bench, cell, start_soc=self._start_soc) as connection:
            rig, checked = connection.rig, check_rig(connection.rig, cell)
            if errors := [str(each) for each in checked.findings if each.level == "error"]:
                raise InputError(f"The bench is not ready. {' '.join(errors)}")
            for finding in (each for each in checked.findings if each.level == "warning"):
                warnings.warn(str(finding), HilWarning, stacklevel=4)
            design = Design(cell, self._settings, bool(rig.charger), checked.refresh_s or 0.0)
            for charging, stage in ((True, rig.charger), (False, rig.discharger)):
                design = design.capped(charging, rated_current_a(stage, cell)) if stage else design
            if (load := connection.bench.load) and not load.sense and load.lead_resistance_ohm:
                self._leads_ohm = load.lead_resistance_ohm
                design = design.behind(self._leads_ohm)
            if not design.can_charge:  # this refuses a cell that is not shown to be full
                profile = design.cycle(prepare=True)
                forecast = design.plan(profile, self._start_soc)
                self._start_soc = fit_to_bench(forecast, profile, design.settings, rig).start_soc
            if charged:
                design = budget.pace_cycle(design, self.spent_s(), prepare=True)
                planned = design.plan(design.cycle(prepare=True), 1.0)
            else:
                soc = _resting_soc(checked, cell) if self._start_soc is None else self._start_soc
                design = budget.pace_whole(replace(design, start_soc=soc))
                planned = design.plan(design.whole(), soc)
            admit(planned.profile, cell, rig)
            get_consent(planned, connection, yes or self._agreed, confirm)
        return design

    def _next_run(self, design: Design) -> Callable[..., RunResult]:
        path, start_soc = self._cycle, self._start_soc
        if design.can_charge and not self._charge.exists():
            path, profile = self._charge, design.charge()
        else:
            prepare = design.can_charge and not self._just_charged
            if self._charge.exists():
                charge = Session(self._charge).read()
                design = design.behind(step_resistance(charge, self.cell) + self._leads_ohm)
                is_full = self._just_charged and any(e.kind == "full" for e in charge.events)
                start_soc = 1.0 if is_full else None
                if sim_preset(self._bench) is not None:  # its cell is made anew for each run
                    start_soc = float(np.clip(charge.extra["true_soc"][-1], 0, 1))
            design = budget.pace_cycle(design, self.spent_s(), prepare)
            profile = design.cycle(prepare)
        seed = int(design.settings.get("seed", 0))
        return partial(
            run,
            profile,
            self.cell,
            self._bench,
            path,
            settings=design.settings,
            start_soc=start_soc,
            seed=seed,
            yes=True,
        )


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """Show a warning once, although the check and each run give it with figures of their own."""
    seen: set[str] = set()

    def show_new(message: Warning | str, *where: Any) -> None:
        opening = re.sub(r"[-\d.]", "", str(message))[:OPENING_LETTERS]
        if opening not in seen:
            seen.add(opening)
            show(message, *where)

    show, warnings.showwarning = warnings.showwarning, show_new  # type: ignore[assignment]
    try:
        yield
    finally:
        warnings.showwarning = show


def _resting_soc(checked: CheckResult, cell: Cell) -> float:
    """Guess the SOC from a typical cell's OCV. Only the forecast and the opening depend on it."""
    volts = [each for each in checked.voltages_v.values() if math.isfinite(each)]
    return float(np.clip(typical_soc(cell, np.median(volts)), 0, 1)) if volts else ASSUMED_SOC


def _bench_s(path: Path) -> float:
    steps_s = np.diff(Session(path).column("time_s"))
    return float(steps_s[steps_s <= LONGEST_SAMPLE_S].sum())


def _is_complete(path: Path) -> bool:
    return path.exists() and Session(path).status == "complete"
