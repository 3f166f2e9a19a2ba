"""Commission a bench: prove it with no cell, under the guard, and write what was found."""

import tempfile
import warnings
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any

from hil.bench.commissioning.files import bench_text, transcript_text
from hil.bench.commissioning.loop import HEADROOM, Loop, choose_levels
from hil.bench.commissioning.procedure import prove
from hil.bench.commissioning.result import Commissioning
from hil.bench.safety import shutdown
from hil.bench.safety.guard import Guard
from hil.bench.safety.limits import Trip
from hil.cell import Cell, load_cell
from hil.drivers.transport.trace import refuse_unless_trace
from hil.errors import HilWarning, InputError, InstrumentError
from hil.files.output import check_output, write_atomic
from hil.progress import Progress, RunResult, RunStopped
from hil.system import PathLike, keep_awake
from hil.workflows.connection import BenchSource, Connection, connect
from hil.workflows.consent import Confirm


def commission(
    bench: BenchSource,
    cell: PathLike | Cell | Mapping[str, Any],
    out: PathLike,
    *,
    yes: bool = False,
    trace: PathLike | None = None,
    confirm: Confirm | None = None,
    progress: Progress | None = None,
) -> Commissioning:
    """Prove a bench's commands and protections, and measure its meters and leads.

    The supply's leads must be joined to the load's, with no cell. It takes up to three minutes.

    Parameters
    ----------
    bench : path, mapping or SimBench
        The bench file, or `sim:no-cell`.
    cell : path, name, Cell or mapping
        The cell that the bench is meant for, and that is not connected. It sets the voltages.
    out : path
        The new bench file: all of `bench`, with the measured figures.
    yes : bool
        Switch real instruments on without asking.
    trace : path, optional
        Where the transcript goes. By default it is beside `out`, and ends in `.trace`.
    confirm : callable, optional
        Is given a summary, and returns whether to start. Needed unless `yes` is given.
    progress : callable, optional
        Is given what is being done, the number of steps done, and the number of all steps.

    Returns
    -------
    Commissioning
        What held and what did not. A failed proof raises nothing: see `ok`.

    Raises
    ------
    InputError
        If a cell is connected, the leads are not joined, or a file or an instrument is unusable.
    RunStopped
        If a signal or a lost instrument stopped it, or the outputs are not confirmed off.
    """
    inputs, cell = (bench, cell), load_cell(cell)
    out = check_output(Path(out).expanduser(), inputs)
    transcript = _transcript_path(out, trace, inputs)
    with tempfile.TemporaryDirectory(prefix="hil-", ignore_cleanup_errors=True) as folder:
        log = Path(folder, "commission.trace")
        with connect(bench, cell, trace=log) as connection:
            _get_consent(connection, cell, yes, confirm)
            _refuse_if_on(connection, cell)
            result = None
            try:
                result = _conduct(connection, cell, progress or (lambda *_: None))
            finally:
                if result or trace:
                    text = transcript_text(log.read_text("ascii"), connection.bench, cell, result)
                    write_atomic(transcript, text)
    write_atomic(out, bench_text(connection.bench, result, date.today()))
    return replace(result, bench=out, trace=transcript)


def _transcript_path(out: Path, trace: PathLike | None, inputs: tuple[object, ...]) -> Path:
    path = check_output(Path(trace).expanduser() if trace else out.with_suffix(".trace"), inputs)
    if path.resolve() == out.resolve():
        raise InputError(f"{out} cannot be both the bench file and the trace. Use another name.")
    refuse_unless_trace(path)
    return path


def _get_consent(connection: Connection, cell: Cell, yes: bool, confirm: Confirm | None) -> None:
    if yes or connection.sim:
        return
    if confirm is None:
        raise InputError(
            "Commissioning switches the instruments on, and there is no terminal to ask. Take the "
            "cell out, and give --yes (from Python, yes=True)."
        )
    rig = connection.rig
    levels = choose_levels(rig, cell)
    lines = [
        *(f"{label.capitalize():12} {identity}" for label, identity in rig.identities.items()),
        f"Levels       up to {levels.ceiling_v:g} V and {HEADROOM * levels.current_a:.2g} A, "
        "for up to three minutes",
        "Wiring       TAKE THE CELL OUT. Leave all leads as for a test, joined + to + and - to -",
    ]
    if not confirm("\n".join(lines)):
        raise InputError("Commissioning was not confirmed. Nothing was switched on.")


def _refuse_if_on(connection: Connection, cell: Cell) -> None:
    """Leave an output that is on as it is: someone else may be using it."""
    loop = Loop(connection.rig, cell, lambda: None)
    try:
        found = [each.name for each in loop.stages if loop.call(each.is_on)]
    except InstrumentError as error:
        raise InputError(str(error)) from error
    if found:
        raise InputError(
            f"The {found[0]} is already on. If nothing else is using it, switch it off with "
            "`hil off --bench` or its panel."
        )


def _conduct(connection: Connection, cell: Cell, progress: Progress) -> Commissioning:
    """Make the proofs. Every path leads through off."""
    with ExitStack() as stack:
        guard = None
        if connection.claim:
            stack.enter_context(keep_awake())
            guard = Guard(connection.bench, connection.claim, None)
            stack.callback(guard.close, confirmed_off=True)  # for an error before the start
        signalled = stack.enter_context(shutdown.stop_signals())
        if guard:
            guard.wait_until_ready()
        loop = Loop(connection.rig, cell, lambda: (guard and guard.failure()) or signalled())
        started_s, reason = loop.clock.now(), ""
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("ignore", HilWarning)  # the proofs say the same, once
        try:
            prove(loop, progress)
        except Trip as trip:
            reason = str(trip)
        finally:
            failures = _switch_off(loop)
            if guard:
                guard.close(confirmed_off=not failures)
            if failures:
                failed = [str(proof) for proof in loop.proofs if proof.outcome == "failed"]
                reason = " ".join(filter(None, [reason, *failed, shutdown.describe(failures)]))
                raise RunStopped(RunResult(Path(), "unsafe", reason))
    if reason:
        raise RunStopped(RunResult(Path(), "stopped", reason))
    labels = [*connection.bench.instruments]
    proofs = sorted(loop.proofs, key=lambda each: ["bench", *labels].index(each.label))
    duration_s = round(loop.clock.now() - started_s, 1)
    return Commissioning(tuple(proofs), loop.figures, loop.loop_ohm, tuple(loop.notes), duration_s)


def _switch_off(loop: Loop) -> dict[str, str]:
    """Switch off, and hand the panels back. Returns what is wrong with each that may be on."""
    for stage in loop.stages:
        stage.annotate("end")
    switches = {stage.label: partial(stage.switch, False) for stage in loop.stages}
    if not (failures := shutdown.switch_off(switches, loop.clock)):
        for stage in loop.stages:  # not otherwise, as an armed watchdog may yet switch it off
            with suppress(InstrumentError):
                stage.release()
    return failures
