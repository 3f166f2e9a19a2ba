"""What every estimator offers."""

from abc import ABC, abstractmethod
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.errors import InputError

COMMON_COLUMNS: tuple[str, ...] = ("soc", "soc_sigma", "voltage_v")
"""Every estimator's first columns. `voltage_v` is what it expected before it saw the reading."""

Samples = tuple[Floats, Floats, Floats, Floats]
"""Time, current, voltage and temperature."""


class Estimator(Protocol):
    """Takes samples in order and keeps its state. How they are chunked changes no bit."""

    columns: tuple[str, ...]

    def process(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        voltage_v: ArrayLike,
        temperature_c: ArrayLike,
    ) -> Floats:
        """Take the next samples, and estimate at each.

        Parameters
        ----------
        time_s : array_like
            Times in seconds, ascending. Steps may be uneven.
        current_a : array_like
            Currents in amperes. Positive charges. Each holds until the next sample.
        voltage_v : array_like
            Terminal voltages in volts.
        temperature_c : array_like
            Cell temperatures in °C, or one for all. Any missing reading is NaN.

        Returns
        -------
        numpy.ndarray
            One row of `columns` for each sample.

        Raises
        ------
        InputError
            If the inputs differ in length.
        """
        ...


class KernelEstimator(ABC):
    """An estimator whose loop is compiled, and whose whole state lies in arrays."""

    columns = COMMON_COLUMNS

    def process(
        self,
        time_s: ArrayLike,
        current_a: ArrayLike,
        voltage_v: ArrayLike,
        temperature_c: ArrayLike,
    ) -> Floats:
        """Take the next samples, as `Estimator.process` describes."""
        samples = as_samples(time_s, current_a, voltage_v, temperature_c)
        out = np.empty((len(samples[0]), len(self.columns)))
        self._run(samples, out)
        return out

    @abstractmethod
    def _run(self, samples: Samples, out: Floats) -> None:
        """Call the kernel."""


def as_samples(*columns: ArrayLike) -> Samples:
    """Convert to the one array type of the kernels, and check the lengths, as they do not."""
    time, current, voltage, temperature = (
        np.require(np.atleast_1d(column), np.float64, ["C", "W", "A", "E"]) for column in columns
    )
    if temperature.shape == (1,):
        temperature = np.full(time.shape, temperature[0])
    samples = time, current, voltage, temperature
    if any(array.ndim != 1 or array.shape != time.shape for array in samples):
        shapes = ", ".join(str(array.shape) for array in samples)
        raise InputError(f"The samples have shapes {shapes}. Give columns of equal length.")
    return samples
