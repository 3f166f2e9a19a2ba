"""Run a profile with `campaign: yes` as a session for each block of cycles.

A block ends with a reference test, which decides whether another follows. Only the manifest is
carried from one to the next, so neither memory nor the time to close grows with the campaign.
"""

import functools
import inspect
import math
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

from hil.ageing.halves import halves_of
from hil.ageing.manifest import Manifest, first_session, load_manifest, manifest_path, session_path
from hil.cell import load_cell
from hil.errors import InputError
from hil.files.library import builtin, find
from hil.files.units import value_in
from hil.profile.load import load_profile
from hil.profile.planning.plan import plan
from hil.profile.syntax.source import read_source
from hil.progress import RunResult
from hil.session.reader import Session
from hil.session.store import check_new
from hil.sim.bench import SimBench
from hil.text import duration
from hil.workflows.connection import SIM_START_SOC, BenchSource, sim_preset
from hil.workflows.series.runs import series

Run = Callable[..., RunResult]
_Run = TypeVar("_Run", bound=Run)

SETTINGS = ("cycles", "reference_every", "retention", "prepare")
"""What a campaign's profile has to offer. Without `prepare` it leaves out its first reference."""
_FOR_EVERY_SESSION = ("on_status", "trace")


def runs_campaigns(default_path: Callable[[str], Path]) -> Callable[[_Run], _Run]:
    """Let `run` take a campaign's profile too."""

    def decorate(run: _Run) -> _Run:
        @functools.wraps(run)
        def either(
            profile: Any, cell: Any, bench: Any, out: Any = None, **options: Any
        ) -> RunResult:
            named = isinstance(profile, str | os.PathLike)
            if not named or not read_source(path := find("profile", profile)).file.campaign:
                return run(profile, cell, bench, out, **options)
            first = default_path(path.stem) if out is None else Path(out).expanduser()
            manifest = _begin(path, cell, bench, first, options)
            try:
                return _go_on(manifest, first, bench, options, run)
            finally:
                if not first.exists():  # it was refused
                    manifest_path(first).unlink(missing_ok=True)

        return cast(_Run, either)

    return decorate


def resumes_campaigns(run: Run) -> Callable[[_Run], _Run]:
    """Let `resume` take any session of a campaign, and go on to the campaign's end."""
    run_block = inspect.unwrap(run)  # or each later block would begin a campaign of its own

    def decorate(resume: _Run) -> _Run:
        @functools.wraps(resume)
        def either(session: Any, **options: Any) -> RunResult:
            if (first := first_session(Path(session).expanduser())) is None:
                return resume(session, **options)
            manifest = load_manifest(first)
            if reason := _reason_to_end(manifest):
                raise InputError(f"{first} is complete, so there is nothing to resume. {reason}")
            bench = options.pop("bench", None) or manifest.sim or Session(first).meta["bench"]
            return _go_on(manifest, first, bench, options, run_block, resume)

        return cast(_Run, either)

    return decorate


def _begin(path: Path, cell: Any, bench: Any, first: Path, options: dict[str, Any]) -> Manifest:
    """Check the whole campaign, and write its manifest."""
    if any(options.get(name) for name in ("model", "estimators", "firmware")):
        raise InputError("A campaign runs no live estimator. Leave it out, and use `hil replay`.")
    cell, settings = load_cell(cell), options.pop("settings", None) or {}
    whole = load_profile(path, cell, settings)
    if missing := [name for name in SETTINGS if name not in whole.settings]:
        raise InputError(f"{path} is a campaign, and so needs the setting {missing[0]}. Add it.")
    if not 0 <= value_in("%", whole.settings["retention"]) < 1:
        raise InputError(f"The retention is {whole.settings['retention']}. Give 0 to 99 %.")
    if _count(whole.settings, "cycles") < 1:
        raise InputError("The setting cycles is 0. Give 1 or more.")
    if confirm := options.get("confirm"):
        length = duration(plan(whole, cell).duration_s)
        line = f"Campaign     up to {whole.settings['cycles']} cycles, about {length}. First:"
        options["confirm"] = lambda summary: confirm(f"{line}\n{summary}")
    for number in (1, 2):
        check_new(session_path(first, number))
    is_builtin = path.parent == builtin("profile", "charge").parent
    manifest = Manifest(
        profile=path.stem if is_builtin else str(path.resolve()),
        settings=dict(whole.settings),
        cell=cell.to_dict(),
        sim=None if sim_preset(bench) is None else bench,
        seed=options.pop("seed", None),
    )
    manifest.save(first)
    return manifest


def _go_on(
    manifest: Manifest,
    first: Path,
    bench: BenchSource,
    options: dict[str, Any],
    run: Run,
    resume: Run | None = None,
) -> RunResult:
    """Finish any block that was interrupted, and run those that are left."""
    with ExitStack() as stack:
        if (preset := sim_preset(bench)) is not None:
            bench = stack.enter_context(_sim_bench(manifest, first, preset, options))
        runs = stack.enter_context(series(options.pop("on_exit", None)))
        while not (reason := _reason_to_end(manifest)):
            path, settings = session_path(first, manifest.sessions + 1), _next_block(manifest)
            if resume and path.exists() and Session(path).status == "complete":
                _count_block(manifest, first, settings)  # it was stopped just before this
                continue
            options["on_exit"] = runs.on_exit
            if resume and path.exists():
                runs.add(resume(path, bench=bench, **options))
            else:
                options = {key: options[key] for key in options.keys() - {"force", "estimators"}}
                where = (manifest.profile, manifest.cell, bench, path)
                runs.add(run(*where, settings=settings, seed=manifest.seed, **options))
            options = {key: options.get(key) for key in _FOR_EVERY_SESSION} | {"yes": True}
            _count_block(manifest, first, settings)
        result = runs.result or RunResult(first, "complete")
        runs.result = replace(result, session=first, notes=(reason, *result.notes))
    return runs.result


def _next_block(manifest: Manifest) -> dict[str, str]:
    settings = manifest.settings
    cycles = min(_count(settings, "reference_every"), _count(settings, "cycles") - manifest.cycles)
    return settings | {"cycles": str(cycles)} | ({"prepare": "no"} if manifest.sessions else {})


def _count_block(manifest: Manifest, first: Path, settings: dict[str, str]) -> None:
    """Take the capacities from the session that has just completed, and save the manifest."""
    manifest.sessions += 1
    manifest.cycles += _count(settings, "cycles")
    recording = Session(session_path(first, manifest.sessions)).read(estimates=False)
    if capacities_ah := [half.net_ah for half in halves_of(recording) if half.reference]:
        manifest.first_ah = manifest.first_ah or capacities_ah[0]
    manifest.latest_ah = capacities_ah[-1] if capacities_ah else None
    manifest.save(first)


def _reason_to_end(manifest: Manifest) -> str:
    """A sentence if the campaign is over. Raises `InputError` if its retention is not known."""
    if not manifest.sessions:
        return ""
    if not (manifest.first_ah and manifest.latest_ah):
        raise InputError("The last block has no discharge with the tag `reference`. Add one.")
    retention = manifest.latest_ah / manifest.first_ah
    state = f"After {manifest.cycles} cycles the cell has {100 * retention:.1f} % of its capacity"
    if retention <= value_in("%", limit := manifest.settings["retention"]):
        return f"{state}, and the campaign ends at {limit}."
    return f"{state}." if manifest.cycles >= _count(manifest.settings, "cycles") else ""


def _count(settings: Any, name: str) -> int:
    return int(value_in("", settings[name]))


def _sim_bench(manifest: Manifest, first: Path, preset: str, options: dict[str, Any]) -> SimBench:
    """One simulated cell for all the sessions. A resumed one has its last SOC and retention."""
    soc = options.get("start_soc")
    for path in (session_path(first, max(manifest.sessions + later, 1)) for later in (0, 1)):
        known = Session(path).column("true_soc", -10).tolist() if path.exists() else []
        soc = next((min(max(each, 0), 1) for each in known[::-1] if math.isfinite(each)), soc)
    return SimBench(
        manifest.cell,
        preset=preset,
        seed=manifest.seed or 0,
        start_soc=SIM_START_SOC if soc is None else soc,
        capacity_factor=(manifest.latest_ah or 1.0) / (manifest.first_ah or 1.0),
    )
