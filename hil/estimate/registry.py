"""Make, reset and close estimators, by names such as `joint`, `ekf:paper` or `module:Class`."""

import difflib
import pkgutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from hil.errors import InputError, check_soc
from hil.estimate.firmware.target import NAME as FIRMWARE
from hil.estimate.firmware.target import Firmware, FirmwareLike, as_firmware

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
    spec: str | Firmware, model: "str | Path | CellModel", guess: float | None = None
) -> "Estimator":
    """Make an estimator, compiled and ready for its first sample.

    Parameters
    ----------
    spec : str or Firmware
        A name with any options, such as `joint` or `ekf:paper`; `package.module:Class` for your
        own; or a `Firmware`, which you must `close()`.
    model : path, name or CellModel
        The model of the cell.
    guess : float, optional
        The initial SOC, 0 to 1. Default: from the first voltage.

    Returns
    -------
    Estimator
        Its `process(time_s, current_a, voltage_v, temperature_c)` gives one row of its `columns`
        for each sample.

    Raises
    ------
    InputError
        If the name, an option or the guess cannot be used, or the estimator fails to start.
    """
    from hil.estimate.options import EstimatorOptions
    from hil.model.cellmodel import load_model

    check_soc("--guess", guess)
    if isinstance(spec, Firmware):
        from hil.estimate.firmware.estimator import FirmwareEstimator

        return FirmwareEstimator(spec, guess)
    if spec.strip() == FIRMWARE:
        raise InputError(f"The estimator {FIRMWARE} needs its port or command. Give --firmware.")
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


def distinct(specs: Iterable[str], firmware: FirmwareLike | None = None) -> tuple[str, ...]:
    """List the names in order, each once, then the firmware. Of none, give the default."""
    names = [specs] if isinstance(specs, str) else list(specs)
    names += [] if firmware is None else [FIRMWARE]
    return tuple(dict.fromkeys(spec.strip() for spec in names)) or (DEFAULT,)


class EstimatorSet:
    """The estimators of one job, from their first `reset` until the outermost `with` block ends.

    One that has a method `reset(guess)` is made once, so a board is connected once. Any other is
    made anew for each start. One that has a method `close()` gets that call at its end.
    """

    def __init__(
        self, specs: Iterable[str], model: "CellModel", firmware: FirmwareLike | None = None
    ) -> None:
        self.names = distinct(specs, firmware)
        self.firmware = as_firmware(firmware)
        self._model = model
        self._running: dict[str, Estimator] = {}
        self._depth = 0

    def reset(self, guess: float | None) -> "dict[str, Estimator]":
        """Return every estimator by name, ready for a first sample."""
        check_soc("--guess", guess)
        for name in self.names:
            if (reset := getattr(self._running.get(name), "reset", None)) is not None:
                reset(guess)
            else:
                close_estimator(self._running.pop(name, None))
                spec = self.firmware if name == FIRMWARE and self.firmware else name
                self._running[name] = make_estimator(spec, self._model, guess)
        return {name: self._running[name] for name in self.names}

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what is running: a worker process makes and closes its own."""
        return self.__dict__ | {"_running": {}, "_depth": 0}

    def __enter__(self) -> Self:
        self._depth += 1
        return self

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        with ExitStack() as stack:
            while self._running and not self._depth:
                stack.callback(close_estimator, self._running.popitem()[1])


def close_estimator(estimator: "Estimator | None") -> None:
    """Let an estimator release what it holds, if it holds anything."""
    if (close := getattr(estimator, "close", None)) is not None:
        close()
