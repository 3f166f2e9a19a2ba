"""The whole chain on the simulated bench: characterize, identify, then validate on another cell."""

from dataclasses import dataclass
from pathlib import Path

from hil.evaluate.validation import validate
from hil.evaluate.verdict import Validation
from hil.files.output import check_output
from hil.identify.fit import identify_model
from hil.model.cellmodel import load_model
from hil.progress import Progress, RunResult, RunStatus
from hil.report.page import write_report
from hil.session.store import check_new
from hil.system import PathLike
from hil.workflows.fresh import record_fresh_cell
from hil.workflows.live.estimators import LiveEstimators
from hil.workflows.run import default_path, run

CELL = "demo"
ESTIMATORS = ("joint", "ekf")
TESTS = {"capacity": "60 s", "ocv": "60 s", "hppc": "5 s", "random": "5 s"}
"""The standard tests, and the shortest sample period of each: longer than at a real bench."""


@dataclass(frozen=True)
class Demo:
    """What the demo leaves behind."""

    runs: tuple[RunResult, ...]
    model: Path
    report: Path
    validation: Validation


def demo(out: PathLike | None = None, *, progress: Progress | None = None) -> Demo:
    """Run the standard tests on a simulated cell, fit its model, and validate that on another.

    Parameters
    ----------
    out : path, optional
        The folder for the results. By default a new one under `results/`.
    progress : callable, optional
        Called with what is being done, how much of it is done, and how much there is.

    Returns
    -------
    Demo
        `runs`, the `validation`, and the paths of the `model` and the `report`.

    Raises
    ------
    InputError
        If `out` holds the sessions of an earlier demo, or cannot be written.
    """
    folder = default_path("demo", suffix="") if out is None else Path(out).expanduser()
    sessions = {name: folder / f"{name}.h5" for name in (*TESTS, "fresh-cell")}
    model_path, verdict, page = (
        check_output(folder / name) for name in ("model.yaml", "validation.json", "report.html")
    )
    for path in sessions.values():
        check_new(path)

    def show(status: RunStatus) -> None:
        if progress:
            total_s = status.time_s + status.remaining_s
            progress(f"Running {status.profile} (simulated)", status.time_s, total_s)

    # A first use compiles the estimators, which another core can do during the tests.
    with LiveEstimators(ESTIMATORS, load_model("spagnol-sonata").to_dict(), None) as compiling:
        runs = [
            run(name, CELL, "sim", sessions[name], settings={"min_period": period}, on_status=show)
            for name, period in TESTS.items()
        ]
        model = identify_model([each.session for each in runs], CELL, progress=progress)
        model.save(model_path)
        compiling.wait_until_ready()
    fresh = record_fresh_cell(
        model,
        "sim",
        sessions["fresh-cell"],
        estimators=ESTIMATORS,
        settings={"min_period": TESTS["random"]},
        on_status=show,
    )
    validation = validate(fresh.session, model, progress=progress)
    validation.save(verdict)
    write_report([validation, model, *sessions.values()], page, progress=progress)
    return Demo((*runs, fresh), model_path, page, validation)
