"""Any session or importable file as a recording."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.session.reader import Session, is_session
from hil.session.recording import Event, Recording, count_charge

_NAMES = {
    "time": ("time", "test time / s", "test_time_second", "time(s)", "time [min]", "prog time"),
    "current": ("current", "current / a", "current_ampere", "current(a)", "current [a]"),
    "voltage": ("voltage", "voltage / v", "voltage_volt", "voltage(v)", "voltage [v]"),
    "charge": ("ah", "net capacity / ah", "net_capacity_ah", "capacity [ah]", "capacity"),
    "temperature": ("battery_temp_degc", "ts", "ts1", "temperature", "temperature [degc]"),
    "step": ("step", "step count / 1", "step_index"),
}


def load_recording(source: str | os.PathLike[str] | Recording) -> Recording:
    """Read a session, or a file that `hil import` reads unaided."""
    if isinstance(source, Recording):
        return source
    path = Path(source)
    if is_session(path):
        return Session(path).read()
    if not path.is_file():
        raise InputError(f"{path} is not a file.")
    parts = [_roles(table) for table in (_matlab(path) if path.suffix == ".mat" else [_csv(path)])]
    for before, after in zip(parts, parts[1:], strict=False):
        after["time"] = after["time"] + before["time"][-1] + 1 - after["time"][0]
        after["charge"] = after["charge"] + before["charge"][-1]
    data = {role: np.concatenate([part[role] for part in parts]) for role in parts[0]}
    time, charge = data["time"] - data["time"][0], data["charge"]
    dt, current = np.diff(time), data["current"]
    most = np.maximum(abs(current[1:]), abs(current[:-1])) * dt / 3600
    gaps = np.flatnonzero((dt > 60) & (abs(np.diff(charge)) > 2 * most + 0.002 * np.ptp(charge)))
    return Recording.from_arrays(
        time,
        current,
        data["voltage"],
        charge_ah=charge,
        temperature_c=data.get("temperature"),
        step=np.cumsum(np.diff(data["step"], prepend=data["step"][0]) != 0)
        if "step" in data
        else None,
        name=path.stem,
        meta={"origin": "imported"},
        events=[Event(float(time[row + 1]), "gap", "Rows are missing.") for row in gaps],
    )


def _matlab(path: Path) -> list[dict[str, Any]]:
    from scipy.io import loadmat

    top = next(v for k, v in loadmat(path, simplify_cells=True).items() if not k.startswith("__"))
    return [value for value in top.values() if isinstance(value, dict)] or [top]


def _csv(path: Path) -> dict[str, Any]:
    import polars as pl

    lines = path.read_text("utf-8-sig", "replace").splitlines()
    start = next(n for n, line in enumerate(lines) if "current" in line.lower() and "olt" in line)
    rows = "\n".join(line for line in lines[start:] if "[V],[A]" not in line)
    frame = pl.read_csv(
        rows.encode(), infer_schema_length=None, try_parse_dates=lines[start].startswith("time,")
    )
    table = {name: frame[name].to_numpy() for name in frame.columns}
    if "Prog Time" in table:
        table["Prog Time"] = np.array([t.split(":") for t in table["Prog Time"]], float) @ [
            3600,
            60,
            1,
        ]
    if "Time [min]" in table:
        table["Time [min]"] = table["Time [min]"] * 60
    if "time" in table and table["time"].dtype.kind == "M":
        table["time"] = table["time"].astype("M8[ms]").astype(float) / 1000
    return table


def _roles(table: dict[str, Any]) -> dict[str, Any]:
    lower = {name.lower(): values for name, values in table.items()}
    data = {
        role: np.asarray(lower[name], float)
        for role, names in _NAMES.items()
        for name in names
        if name in lower
    }
    if "chgah" in lower:
        data["charge"] = np.asarray(lower["chgah"], float) - lower["disah"]
    data = {role: values[np.isfinite(data["voltage"])] for role, values in data.items()}
    data["time"] = np.maximum.accumulate(data["time"])
    if np.ptp(data["current"]) > 0.1 and np.diff(data["current"]) @ np.diff(data["voltage"]) < 0:
        data["current"] = -data["current"]
    charge = data.get("charge", count_charge(data["time"], data["current"]))
    return data | {"charge": charge - charge[0]}
