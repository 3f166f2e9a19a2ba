"""What is known of a cell's wear: stated by the user, or carried over from an earlier session."""

import csv
import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from hil.errors import InputError
from hil.estimate.options import EstimatorOptions
from hil.system import PathLike

SOH_RANGE = (1 / 3, 2.0)
"""The capacity over the model's that `joint` can follow. Outside it, suspect the unit."""
RESISTANCE_RANGE = (0.1, 21.0)
"""The same for the resistance."""
SIGMA_RANGE = (1e-4, 1.0)
"""The sigma of a capacity, over the model's capacity: from beyond any bench to no knowledge."""


@dataclass(frozen=True)
class Health:
    """A cell's state of health, as `joint` learns it and can start from it.

    Parameters
    ----------
    capacity_ah : float
        The cell's capacity in Ah.
    capacity_sigma_ah : float, optional
        Its standard deviation in Ah. Default: 1 % of the capacity.
    resistance_ratio : float, optional
        The cell's 10 s resistance over the model's. Default: 1.
    """

    capacity_ah: float
    capacity_sigma_ah: float | None = None
    resistance_ratio: float = 1.0

    @property
    def estimator(self) -> str:
        """The name of a `joint` that starts from this health, for any call or `--estimator`."""
        given = (f"{key}={value:.5g}" for key, value in vars(self).items() if value is not None)
        return f"joint:{','.join(given)}"

    @classmethod
    def from_estimate(cls, row: Mapping[str, float]) -> Self:
        """Take the health from one row of `joint`'s columns.

        Parameters
        ----------
        row : mapping of str to float
            Values by column, such as ``hil.replay(...).scores["joint"].final``.

        Returns
        -------
        Health

        Raises
        ------
        InputError
            If the row holds no capacity.
        """
        known = {key: float(value) for key, value in row.items() if math.isfinite(value)}
        if "capacity_ah" not in known:
            raise InputError("This estimate has no capacity_ah. Take one from `joint`.")
        sigma_ah, ratio = known.get("capacity_sigma_ah"), known.get("resistance_ratio", 1.0)
        return cls(known["capacity_ah"], sigma_ah, ratio)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read what `joint` had learnt by the end of a session or of a replay.

        Parameters
        ----------
        path : str or Path
            A session in which `joint` ran live, or a trace from ``hil replay -o``.

        Returns
        -------
        Health

        Raises
        ------
        InputError
            If the file cannot be read, or holds no estimate of `joint`.
        """
        from hil.session.reader import is_session

        file = Path(path)
        if not file.is_file():
            raise InputError(
                f"{file} is not a file. Name a session, or a trace of `hil replay -o`."
            )
        row = _last_live_row(file) if is_session(file) else _last_trace_row(file)
        if not math.isfinite(row.get("capacity_ah", math.nan)):
            raise InputError(
                f"{file} holds no estimate of `joint`. Replay it with `hil replay -o trace.csv`, "
                "and name that trace."
            )
        return cls.from_estimate(row)


def _last_live_row(path: Path) -> dict[str, float]:
    from hil.session.reader import Session

    session = Session(path)
    for name in session.estimators:
        if name.partition(":")[0] == "joint" and (rows := session.estimated(name)):
            columns = session.estimate(name, rows - 1, rows)
            return {key: float(values[0]) for key, values in columns.items()}
    return {}


def _last_trace_row(path: Path) -> dict[str, float]:
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            header = next(csv.reader([file.readline(4096)]), [])
            if "resistance_ratio" not in header:  # a tester's export has a capacity column too
                return {}
            last = next(csv.reader(deque(filter(str.strip, file), maxlen=1)), [])
        return {key: float(text or "nan") for key, text in zip(header, last, strict=True)}
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error
    except (ValueError, csv.Error):
        return {}


def health_from_options(options: EstimatorOptions, model_ah: float) -> Health | None:
    """Read `capacity_ah`, `soh` or `after`, with `capacity_sigma_ah` and `resistance_ratio`."""
    low_ah, high_ah = (share * model_ah for share in SOH_RANGE)
    capacity_ah = options.number("capacity_ah", 0.0, low_ah, high_ah)
    soh, after = options.number("soh", 0.0, *SOH_RANGE), options.text("after", "FILE")
    if sum(map(bool, (capacity_ah, soh, after))) > 1:
        raise InputError("Estimator joint: give only one of capacity_ah, soh and after.")
    health = Health.load(after) if after else Health(capacity_ah or soh * model_ah)
    if after and not low_ah <= health.capacity_ah <= high_ah:
        raise InputError(
            f"{after} is of a {health.capacity_ah:.3g} Ah cell, and the model of one of "
            f"{model_ah:.3g} Ah. Name a session of this cell."
        )
    own_ratio, own_sigma = health.resistance_ratio, (health.capacity_sigma_ah or 0.0) / model_ah
    if not (
        RESISTANCE_RANGE[0] <= round(own_ratio, 6) <= RESISTANCE_RANGE[1] and 0 <= own_sigma <= 1
    ):
        raise InputError(
            f"{after} ends with impossible figures: {health}. Give capacity_ah instead."
        )
    sigma_ah = options.number("capacity_sigma_ah", 0.0, *(s * model_ah for s in SIGMA_RANGE))
    ratio = options.number("resistance_ratio", 0.0, *RESISTANCE_RANGE)
    if health.capacity_ah:
        sigma = sigma_ah or health.capacity_sigma_ah
        return Health(health.capacity_ah, sigma, ratio or health.resistance_ratio)
    if sigma_ah or ratio:
        raise InputError("Estimator joint: these options describe a known cell. Add capacity_ah.")
    return None
