"""Recording the test by which a model and its estimators are validated."""

from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from hil.errors import check_soc
from hil.model.cellmodel import CellModel, load_model
from hil.progress import RunResult
from hil.sim.bench import SimBench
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
    **run_options: Any,
) -> RunResult:
    """Charge a cell of the model's type, and run the random profile with the estimators live.

    With `measure_capacity` it goes on to empty, so that the recording shows this cell's own
    capacity. On `sim`, every seed but 0 is a cell a few percent off the nominal one, and the model
    of a real cell gets a simulated cell that is built on it. `settings` are the profile's,
    and `run_options` are passed to `run`.
    """
    model = load_model(model)
    fitted_to = model.fit.recordings if model.fit else ()
    with ExitStack() as stack:
        preset = sim_preset(bench)
        if preset is not None and not any(each.origin == "simulated" for each in fitted_to):
            soc = run_options.get("start_soc")
            check_soc("--start-soc", soc)
            sim = SimBench(
                model, preset=preset, seed=seed, start_soc=SIM_START_SOC if soc is None else soc
            )
            bench = stack.enter_context(sim)
        return run(
            "random",
            model.cell,
            bench,
            default_path("fresh cell") if out is None else out,
            settings={"to_empty": "yes" if measure_capacity else "no", **(settings or {})},
            model=model,
            estimators=estimators,
            seed=seed,
            **run_options,
        )
