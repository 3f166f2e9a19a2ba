"""Record the test by which a model and its estimators are validated."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hil.errors import check_soc
from hil.files.words import normalise_name
from hil.model.cellmodel import CellModel, load_model
from hil.profile.load import ProfileSource, load_profile
from hil.profile.step import Profile
from hil.progress import RunResult
from hil.sim.bench import SimBench
from hil.sim.presets import choose_setup
from hil.system import PathLike
from hil.workflows.connection import SIM_START_SOC, BenchSource, sim_preset
from hil.workflows.run import default_path, run


def record_fresh_cell(
    model: str | Path | CellModel,
    bench: BenchSource,
    out: PathLike | None = None,
    *,
    estimators: Iterable[str] = (),
    seed: int = 1,
    measure_capacity: bool = True,
    settings: Mapping[str, Any] | None = None,
    profile: ProfileSource | None = None,
    **run_options: Any,
) -> RunResult:
    """Charge a cell of the model's type, and run the random profile with the estimators live.

    Parameters
    ----------
    model : path, name or CellModel
        The model on trial. Its cell's limits hold for the run.
    bench : path, mapping, str or SimBench
        As for `run`. On `sim`, the model of a real cell gets a simulated cell that is built on it.
    out : path, optional
        The new session. Default: a file under `results/`.
    estimators : iterable of str
        The estimators to run live. Default: `joint`.
    seed : int
        Chooses the random current. On `sim`, every seed but 0 is a cell a few percent off.
    measure_capacity : bool
        Go on to empty, so that the recording shows this cell's own capacity.
    settings : mapping, optional
        The profile's settings, as for `--set`.
    profile : path, name, mapping or Profile, optional
        Run this in place of `random`.
    **run_options
        Passed to `run`, such as `firmware`, `start_soc` and `yes`.

    Returns
    -------
    RunResult
        Its `session` is what `validate` takes.

    Raises
    ------
    InputError
        Before anything is switched on.
    RunStopped
        If the run does not complete.
    """
    model = load_model(model)
    profile = "random" if profile is None else profile
    settings = {normalise_name(str(key)): value for key, value in (settings or {}).items()}
    can_empty = "to_empty" in load_profile(profile, model.cell, settings).settings
    if measure_capacity and can_empty and not isinstance(profile, Profile):
        settings.setdefault("to_empty", "yes")
    fitted_to = model.fit.recordings if model.fit else ()
    with ExitStack() as stack:
        if (preset := sim_preset(bench)) is not None:
            if (soc := run_options.get("start_soc")) is None:
                # Whoever has only a load charges the cell elsewhere first.
                setup = choose_setup(preset, {})
                soc = SIM_START_SOC if setup.supply or setup.two_quadrant else 1.0
            check_soc("--start-soc", soc)
            run_options["start_soc"] = soc
            if not any(each.origin == "simulated" for each in fitted_to):
                sim = SimBench(model, preset=preset, seed=seed, start_soc=soc)
                bench = stack.enter_context(sim)
        return run(
            profile,
            model.cell,
            bench,
            default_path("fresh cell") if out is None else out,
            settings=settings,
            model=model,
            estimators=estimators,
            seed=seed,
            **run_options,
        )
