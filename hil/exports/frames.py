"""A session's samples as a data frame, under our names or the Battery Data Format's."""

from datetime import datetime
from typing import TYPE_CHECKING, Any

from numpy.typing import NDArray

from hil.errors import InputError
from hil.importers.load import load_recording
from hil.session.recording import Recording
from hil.system import PathLike

if TYPE_CHECKING:
    import pandas
    import polars

BDF_LABELS = {
    "time_s": "Test Time / s",
    "current_a": "Current / A",
    "voltage_v": "Voltage / V",
    "charge_ah": "Net Capacity / Ah",
    "step": "Step Count / 1",
    "temperature_c": "Surface Temperature / degC",
    "ambient_c": "Ambient Temperature / degC",
}
"""The format has our units and our sign of current, so no value is converted."""


def to_polars(session: PathLike | Recording, *, bdf: bool = False) -> "polars.DataFrame":
    """Give a session's samples and live estimates as a polars data frame.

    Parameters
    ----------
    session : path or Recording
        A session, or a tester's file.
    bdf : bool
        Give the columns of the Battery Data Format, and not ours.

    Returns
    -------
    polars.DataFrame
        A row for each sample. A live estimate's columns are named like `joint.soc`.

    Raises
    ------
    InputError
        If the file cannot be read.
    """
    import polars as pl

    return pl.DataFrame(_columns(load_recording(session), bdf), nan_to_null=True)


def to_pandas(session: PathLike | Recording, *, bdf: bool = False) -> "pandas.DataFrame":
    """Give a session's samples and live estimates as a pandas data frame.

    Parameters
    ----------
    session : path or Recording
        A session, or a tester's file.
    bdf : bool
        Give the columns of the Battery Data Format, and not ours.

    Returns
    -------
    pandas.DataFrame
        A row for each sample. A live estimate's columns are named like `joint.soc`.

    Raises
    ------
    InputError
        If the file cannot be read, or pandas is not installed.
    """
    try:
        import pandas as pd
    except ImportError:
        raise InputError("pandas is not installed. Install it, or use to_polars.") from None
    return pd.DataFrame(_columns(load_recording(session), bdf))


def _columns(recording: Recording, bdf: bool) -> dict[str, NDArray[Any]]:
    own = recording.columns
    if not bdf:
        return own | {
            f"{estimator}.{name}": values
            for estimator, columns in recording.estimates.items()
            for name, values in columns.items()
        }
    columns = {label: own[name] for name, label in BDF_LABELS.items() if name in own}
    if (start_s := _unix_start_s(recording.meta)) is not None:
        columns["Unix Time / s"] = start_s + recording.time_s
    return columns


def _unix_start_s(meta: dict[str, Any]) -> float | None:
    """Known only at a real bench: simulated time is not the wall's, and testers name no zone."""
    if meta.get("origin") != "measured":
        return None
    try:
        created = datetime.fromisoformat(meta["created"])
    except (KeyError, TypeError, ValueError):
        return None
    return created.timestamp() if created.tzinfo else None
