"""Estimators by name: `joint`, `ekf:paper`, `arx:order=3` or a user's `package.module:Class`."""

import difflib
import pkgutil
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from hil.errors import InputError

if TYPE_CHECKING:
    from hil.estimate.base import Estimator
    from hil.model.cellmodel import CellModel

DEFAULT = "joint"

DESCRIPTIONS = {
    "joint": "SOC with an error band, sensor offset, capacity, resistance and power (default)",
    "coulomb": "counts charge from the guess and never corrects itself",
    "ekf": "extended Kalman filter with SOC-dependent parameters (Ciortea et al.)",
    "steady": "constant-gain observer designed from uncertainty (Spagnol et al.)",
    "arx": "extended Kalman filter on an ARX model of any order (Yuan et al.)",
    "dual": "state and parameter filters with a resistance enhancer (Dragicevic et al.)",
}
_CLASSES = {
    "joint": "hil.estimate.joint.estimator:Joint",
    "coulomb": "hil.estimate.coulomb:Coulomb",
    "ekf": "hil.estimate.papers.ekf:Ekf",
    "steady": "hil.estimate.papers.steady:Steady",
    "arx": "hil.estimate.papers.arx:ArxFilter",
    "dual": "hil.estimate.papers.dual:Dual",
}


def make_estimator(
    spec: str, model: "str | Path | CellModel", guess: float | None = None
) -> "Estimator":
    """A new estimator, compiled and ready. Without `guess` it starts from the first voltage."""
    from hil.errors import check_soc
    from hil.estimate.options import EstimatorOptions
    from hil.model.cellmodel import load_model

    check_soc("--guess", guess)
    model = load_model(model)
    name, _, rest = spec.strip().partition(":")
    if name in DESCRIPTIONS:
        options = EstimatorOptions(name, rest)
        factory = pkgutil.resolve_name(_CLASSES[name])
        estimator: Estimator = factory(model, None if guess is None else float(guess), options)
        options.refuse_unused()
        estimator.process((), (), (), ())  # compiles now, and not at the first live sample
        return estimator
    close = difflib.get_close_matches(name.lower(), DESCRIPTIONS, n=1)
    if all(part.isidentifier() for part in (*name.split("."), rest)):
        from hil.estimate.custom import CustomEstimator

        return CustomEstimator(name, rest, model, guess)
    raise InputError(
        f"There is no estimator {spec!r}. "
        + (f"Did you mean {close[0]!r}? " if close else "")
        + f"Choose from {', '.join(DESCRIPTIONS)}, or name your own as package.module:Class."
    )


def make_estimators(
    specs: Iterable[str], model: "CellModel", guess: float | None = None
) -> "dict[str, Estimator]":
    """One estimator for each distinct name, or the default if none is named."""
    return {spec: make_estimator(spec, model, guess) for spec in distinct(specs)}


def distinct(specs: Iterable[str]) -> tuple[str, ...]:
    """The names in order, each once, or the default if there are none."""
    names = [specs] if isinstance(specs, str) else specs
    return tuple(dict.fromkeys(spec.strip() for spec in names)) or (DEFAULT,)
