"""Recording the test by which a model and its estimators are validated."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hil.model.cellmodel import CellModel
from hil.model.file import load_model
from hil.progress import RunResult
from hil.workflows.benches import BenchSource
from hil.workflows.run import default_path, run


def record_fresh_cell(
    model: str | Path | CellModel,
    bench: BenchSource,
    out: str | os.PathLike[str] | None = None,
    *,
    estimators: Iterable[str] = (),
    seed: int = 1,
    measure_capacity: bool = True,
    settings: Mapping[str, Any] | None = None,
    **run_options: Any,
) -> RunResult:
    """Charge a cell of the model's type, and run the random profile with the estimators live.

    With `measure_capacity` it goes on to empty, so that the recording shows this cell's own
    capacity. On `sim`, every seed but 0 is a cell a few percent off the nominal one. `settings`
    are the profile's, and `run_options` are passed to `run`.
    """
    model = load_model(model)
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
