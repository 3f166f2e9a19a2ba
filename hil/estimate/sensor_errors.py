"""Errors of a cheap sensor, added to what an estimator sees. The reference stays clean."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hil.arrays import Floats
from hil.errors import check_range


@dataclass(frozen=True)
class SensorErrors:
    """Errors to add to the readings: (1 + gain error) × truth + offset + Gaussian noise.

    Parameters
    ----------
    current_offset_a : float, optional
        What the current sensor reads too high, in amperes.
    current_gain_error : float, optional
        Its relative error, -0.5 to 0.5.
    current_noise_a : float, optional
        The standard deviation of its noise, in amperes.
    voltage_offset_v : float, optional
        What the voltage sensor reads too high, in volts.
    voltage_gain_error : float, optional
        Its relative error, -0.5 to 0.5.
    voltage_noise_v : float, optional
        The standard deviation of its noise, in volts.
    seed : int, optional
        Seeds the noise.

    Raises
    ------
    InputError
        If a value is out of range.
    """

    current_offset_a: float = 0.0
    current_gain_error: float = 0.0
    current_noise_a: float = 0.0
    voltage_offset_v: float = 0.0
    voltage_gain_error: float = 0.0
    voltage_noise_v: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_range("--current-offset", self.current_offset_a, -1e4, 1e4)
        check_range("--current-gain-error", self.current_gain_error, -0.5, 0.5)
        check_range("--current-noise", self.current_noise_a, 0, 1e4)
        check_range("--voltage-offset", self.voltage_offset_v, -100, 100)
        check_range("--voltage-gain-error", self.voltage_gain_error, -0.5, 0.5)
        check_range("--voltage-noise", self.voltage_noise_v, 0, 100)
        check_range("--seed", self.seed, 0, 2**63)

    @classmethod
    def noisy(cls, capacity_ah: float, seed: int = 0) -> "SensorErrors":
        """Make the errors with which Spagnol et al. tested a 4.4 Ah cell.

        Parameters
        ----------
        capacity_ah : float
            The cell's capacity in Ah, to which the current's errors are scaled.
        seed : int, optional
            Seeds the noise.

        Returns
        -------
        SensorErrors
            For each 4.4 Ah an offset of 0.1 A and noise of 1 A, and 10 mV of voltage noise.
        """
        scale = capacity_ah / 4.4
        return cls(
            current_offset_a=0.1 * scale, current_noise_a=scale, voltage_noise_v=0.01, seed=seed
        )

    @property
    def perfect(self) -> bool:
        """Whether readings pass unchanged."""
        return self == SensorErrors(seed=self.seed)

    def draw(self, run: int) -> "SensorErrors":
        """Draw one sensor of a Monte Carlo sweep.

        Parameters
        ----------
        run : int
            The number of the run. With `seed`, it decides the draw.

        Returns
        -------
        SensorErrors
            Offsets and gain errors that are uniform within ± these, and the same noise levels.
        """
        random = np.random.default_rng([self.seed, run])
        share = random.uniform(-1, 1, 4).tolist()
        return replace(
            self,
            current_offset_a=share[0] * self.current_offset_a,
            current_gain_error=share[1] * self.current_gain_error,
            voltage_offset_v=share[2] * self.voltage_offset_v,
            voltage_gain_error=share[3] * self.voltage_gain_error,
            seed=int(random.integers(2**32)),
        )

    def reader(self) -> Callable[[Floats, Floats], tuple[Floats, Floats]]:
        """Make a function that adds the errors to successive chunks of samples.

        Returns
        -------
        callable
            Takes the true currents in amperes and voltages in volts, and returns their readings.
        """
        if self.perfect:
            return lambda current_a, voltage_v: (current_a, voltage_v)
        # A stream for each channel keeps the noise the same however the samples are chunked.
        amps, volts = np.random.default_rng(self.seed).spawn(2)
        return lambda current_a, voltage_v: (
            (1 + self.current_gain_error) * current_a
            + amps.normal(self.current_offset_a, self.current_noise_a, len(current_a)),
            (1 + self.voltage_gain_error) * voltage_v
            + volts.normal(self.voltage_offset_v, self.voltage_noise_v, len(voltage_v)),
        )
