"""Run a user's own estimator, which takes one sample at a time, beside ours."""

import importlib
import inspect
import os
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.errors import InputError
from hil.estimate.base import COMMON_COLUMNS, as_samples
from hil.model.cellmodel import CellModel


class EstimatorError(InputError):
    """A user's estimator raised an exception, or returned something that is not an estimate."""


class CustomEstimator:
    """Wraps a class with `__init__(model, guess)` and `step(time, current, voltage, temperature)`.

    `step` returns the SOC, or `(soc, soc_sigma)`, or a mapping of columns. Columns other than
    ours are declared in the attribute `columns`. The methods `reset(guess)` and `close()` are
    optional.
    """

    def __init__(self, module: str, name: str, model: CellModel, guess: float | None) -> None:
        self._spec = f"{module}:{name}"
        if os.getcwd() not in sys.path:
            sys.path.append(os.getcwd())  # last, so that a stray file cannot shadow a library
        with self._guarded("could not be loaded from this folder or the installed packages"):
            importlib.invalidate_caches()
            factory = getattr(importlib.import_module(module), name)
        if not callable(getattr(factory, "step", None)):
            raise EstimatorError(
                f"Estimator {self._spec} is not a class with a method "
                "step(time_s, current_a, voltage_v, temperature_c). Add one."
            )
        self._make = partial(factory, model)
        with self._guarded(f"failed in {name}(model, guess)"):
            self._inner = self._make(guess)
            own = tuple(getattr(self._inner, "columns", ()))
            if not all(isinstance(column, str) and column.isidentifier() for column in own):
                raise ValueError(f"columns must be names such as 'bias_v', not {own!r}")
        self.columns = tuple(dict.fromkeys((*COMMON_COLUMNS, *own)))

    def reset(self, guess: float | None) -> None:
        """Start again from `guess`: by the class's own `reset`, or else with a new instance."""
        if _takes_one_argument(getattr(self._inner, "reset", None)):
            with self._guarded("failed in reset()"):
                self._inner.reset(guess)
            return
        self.close()
        with self._guarded("failed in __init__(model, guess)"):
            self._inner = self._make(guess)

    def close(self) -> None:
        """Call the class's own `close`, once."""
        inner, self._inner = self._inner, None
        if callable(close := getattr(inner, "close", None)):
            with self._guarded("failed in close()"):
                close()

    def process(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        voltage_v: ArrayLike,
        temperature_c: ArrayLike,
    ) -> Floats:
        """One row of `columns` for each sample."""
        inputs = as_samples(time_s, current_a, voltage_v, temperature_c)
        rows = np.full((len(inputs[0]), len(self.columns)), np.nan)
        with self._guarded("failed in step()"):
            samples = zip(*(column.tolist() for column in inputs), strict=True)
            for row, sample in zip(rows, samples, strict=True):
                values = self._values(self._inner.step(*sample))
                row[: len(values)] = values
        return rows

    def _values(self, result: Any) -> list[float]:
        if isinstance(result, Mapping):
            if "soc" not in result or not set(result) <= set(self.columns):
                raise ValueError(
                    f"it returned the keys {list(result)}: give 'soc', and list others in `columns`"
                )
            return [float(result.get(column, np.nan)) for column in self.columns]
        values = list(result) if isinstance(result, tuple | list) else [result]
        if result is None or not 0 < len(values) <= len(self.columns):
            raise ValueError(f"it returned {result!r}, not soc, (soc, soc_sigma) or a dict")
        return [float(value) for value in values]

    @contextmanager
    def _guarded(self, what: str) -> Iterator[None]:
        """Name the user's failing line, and keep their prints out of our results."""
        try:
            with redirect_stdout(sys.stderr):
                yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            stem = self._spec.partition(":")[0].rpartition(".")[2]
            own = [f for f in frames if os.path.basename(f.filename) == f"{stem}.py"]
            place = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
            raise EstimatorError(
                f"Estimator {self._spec} {what}{place}: {type(error).__name__}: {error}"
            ) from error


def _takes_one_argument(method: Any) -> bool:
    """Tell `reset(guess)` from a `reset()` that the class has for purposes of its own."""
    try:
        inspect.signature(method).bind(None)
    except (TypeError, ValueError):
        return False
    return True
