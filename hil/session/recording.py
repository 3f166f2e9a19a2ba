"""A test in memory, whether it came from our bench or from another tester's file."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.arrays import Floats, forward_fill
from hil.errors import InputError
from hil.system import PathLike

CORE_COLUMNS = ("time_s", "current_a", "voltage_v", "charge_ah", "temperature_c", "step")


@dataclass(frozen=True)
class Event:
    """Something that happened. A `gap` is unrecorded time, dated at the first sample after it."""

    time_s: float
    kind: str
    message: str


@dataclass(frozen=True)
class StepRecord:
    """A step as it ran. `index` is the value of the `step` column in its samples."""

    index: int
    text: str
    tag: str
    start_s: float
    end_s: float = float("nan")
    ended_by: str = ""
    """`time`, or the quantity whose stop was met. Empty if the step did not finish."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Equal-length columns, and what is known about them.

    Positive current charges the cell, and a sample's current holds until the next sample.
    `charge_ah` is the net charge since the first sample. A missing reading is NaN.
    `from_arrays` makes one from bare columns, and checks them.

    Parameters
    ----------
    name : str
        What messages and reports call it.
    time_s, current_a, voltage_v, charge_ah, temperature_c : ndarray
        The samples, in s, A, V, Ah and °C. Time steps may be uneven.
    step : ndarray of int
        The step to which each sample belongs.
    start_soc : float, optional
        The SOC, 0 to 1, at which `charge_ah` is 0.
    extra : dict of ndarray, optional
        Further columns, by name.
    meta : dict, optional
        Plain data on what made it, such as the cell and the bench.
    steps : list of StepRecord, optional
        The steps as they ran.
    events : list of Event, optional
        What happened, in order.
    estimates : dict, optional
        For each live estimator, its columns.
    status : str, optional
        As `Session.status`.
    """

    name: str
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    charge_ah: Floats
    temperature_c: Floats
    step: NDArray[np.int64]
    start_soc: float | None = None
    """The SOC at which `charge_ah` is 0, where it is known."""
    extra: dict[str, Floats] = field(default_factory=dict)
    """Further columns: `true_soc`, `ambient_c`, `estimator_current_a`, `estimator_voltage_v`."""
    meta: dict[str, Any] = field(default_factory=dict)
    steps: list[StepRecord] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    estimates: dict[str, dict[str, Floats]] = field(default_factory=dict)
    """The columns of each live estimator, one row a sample."""
    status: str = "imported"

    @classmethod
    def from_arrays(
        cls,
        time_s: ArrayLike,
        current_a: ArrayLike,
        voltage_v: ArrayLike,
        *,
        temperature_c: ArrayLike | None = None,
        charge_ah: ArrayLike | None = None,
        step: ArrayLike | None = None,
        name: str = "recording",
        **rest: Any,
    ) -> "Recording":
        """Make a recording from bare columns. A single number stands for a constant column.

        Parameters
        ----------
        time_s : array_like
            Seconds, never decreasing.
        current_a : array_like
            Amperes. Positive charges the cell.
        voltage_v : array_like
            Volts.
        temperature_c : array_like, optional
            The cell's temperature in °C. Default: NaN.
        charge_ah : array_like, optional
            Net charge in Ah. Default: the integral of the current.
        step : array_like, optional
            Step numbers. Default: 0.
        name : str, optional
            What messages and reports call it.
        **rest
            Other fields of `Recording`, such as `start_soc`.

        Returns
        -------
        Recording

        Raises
        ------
        InputError
            If the columns differ in length, or the time is not finite or decreases.
        """
        time = np.ascontiguousarray(time_s, dtype=np.float64)

        def column(label: str, values: ArrayLike) -> Floats:
            array = np.asarray(values, dtype=np.float64)
            if time.ndim != 1 or array.shape not in ((), time.shape):
                raise InputError(
                    f"{name}: {label} has shape {array.shape} and time_s has {time.shape}. "
                    "Give one-dimensional columns of equal length."
                )
            return np.ascontiguousarray(array) if array.ndim else np.full(time.shape, array)

        current = column("current_a", current_a)
        if not (np.isfinite(time).all() and (np.diff(time) >= 0).all()):
            raise InputError(f"{name}: time_s must be finite and never decrease. Sort the rows.")
        return cls(
            name,
            time,
            current,
            column("voltage_v", voltage_v),
            count_charge(time, current) if charge_ah is None else column("charge_ah", charge_ah),
            column("temperature_c", np.nan if temperature_c is None else temperature_c),
            column("step", 0 if step is None else step).astype(np.int64),
            **rest,
        )

    def __len__(self) -> int:
        return len(self.time_s)

    @property
    def columns(self) -> dict[str, NDArray[Any]]:
        """Every column of samples, by name."""
        return {name: getattr(self, name) for name in CORE_COLUMNS} | self.extra

    def sensed(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Give all that an estimator may see.

        Returns
        -------
        time_s, current_a, voltage_v, temperature_c : ndarray
            Current and voltage are from the estimators' own sensors, if the bench had any.
        """
        return (
            self.time_s,
            self.extra.get("estimator_current_a", self.current_a),
            self.extra.get("estimator_voltage_v", self.voltage_v),
            self.temperature_c,
        )

    def slice(self, start: int, stop: int | None = None) -> "Recording":
        """Take some of the rows.

        Parameters
        ----------
        start : int
            The first row.
        stop : int, optional
            The row after the last. Default: the end.

        Returns
        -------
        Recording
            Time and charge keep their origin, so `start_soc` still holds.
        """
        rows = slice(start, stop)
        return replace(
            self,
            **{name: getattr(self, name)[rows] for name in CORE_COLUMNS},
            extra={name: values[rows] for name, values in self.extra.items()},
            estimates={
                estimator: {name: values[rows] for name, values in columns.items()}
                for estimator, columns in self.estimates.items()
            },
        )


RecordingLike = PathLike | Recording
"""A session, a tester's file, or a recording in memory."""


def count_charge(time_s: Floats, current_a: Floats) -> Floats:
    """Integrate the current to Ah. Each reading holds until the next (zero-order hold)."""
    current_a = forward_fill(current_a, 0.0)
    charge_ah = np.zeros(len(time_s))
    np.cumsum(current_a[:-1] * np.diff(time_s) / 3600, out=charge_ah[1:])
    return charge_ah
