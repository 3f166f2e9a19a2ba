"""Summarize a session or a tester's file in a few figures."""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any

import numpy as np

from hil.arrays import Floats
from hil.importers.load import load_recording
from hil.session.reader import Session, is_session
from hil.session.recording import Recording
from hil.system import PathLike

_ROWS = 1 << 15
_RANGES = {
    name.replace("_", end): (name, extreme)
    for name in ("current_a", "voltage_v", "temperature_c")
    for end, extreme in (("_min_", np.fmin), ("_max_", np.fmax))
}
_SHOWN_META = ("origin", "created", "started", "software", "seed", "instruments", "sources")


def summarize(source: PathLike | Recording) -> dict[str, Any]:
    """Describe a session, finished or not, or a tester's file, as `hil info` does.

    Parameters
    ----------
    source : path or Recording
        A session is read a piece at a time, so memory does not grow with its length.

    Returns
    -------
    dict
        Its `status`, `samples`, `duration_s` and `net_charge_ah`, the range of each reading (such
        as `voltage_min_v`), its `steps` and `events`, and for an import its `sources`. A figure
        that the samples do not give is NaN.

    Raises
    ------
    InputError
        If `source` cannot be read.
    """
    test: Session | Recording
    chunks: Iterable[Recording]
    if isinstance(source, Recording) or not is_session(source):
        test = load_recording(source)
        whole, name, reason = test, test.name, ""
        chunks = (whole.slice(row, row + _ROWS) for row in range(0, len(whole), _ROWS))
    else:
        test = Session(source)
        name, reason, chunks = test.path.stem, test.reason, test.chunks(estimates=False)
    meta = test.meta
    return {
        "name": name,
        "status": test.status,
        "reason": reason,
        "samples": len(test),
        **_figures(chunks),
        "start_soc": test.start_soc,
        "cell": _name_of(meta.get("cell")),
        "profile": _name_of(meta.get("profile")),
        **{key: meta[key] for key in _SHOWN_META if key in meta},
        "columns": list(test.columns),
        "estimators": list(test.estimators if isinstance(test, Session) else test.estimates),
        "steps": [asdict(step) for step in test.steps],
        "events": [asdict(event) for event in test.events],
    }


def _name_of(entry: object) -> object:
    return entry.get("name") if isinstance(entry, dict) else entry


def _figures(chunks: Iterable[Recording]) -> dict[str, float]:
    ranges = dict.fromkeys(_RANGES, np.nan)
    first_s = last_s = np.nan
    charged_ah = discharged_ah = 0.0
    last_ah: Floats = np.empty(0)
    for chunk in filter(len, chunks):
        first_s, last_s = np.fmin(first_s, chunk.time_s[0]), chunk.time_s[-1]
        for key, (name, extreme) in _RANGES.items():
            ranges[key] = float(extreme.reduce(getattr(chunk, name), initial=ranges[key]))
        charge_ah = np.concatenate([last_ah, chunk.charge_ah[np.isfinite(chunk.charge_ah)]])
        moved_ah, last_ah = np.diff(charge_ah), charge_ah[-1:]
        charged_ah += float(np.maximum(moved_ah, 0).sum())
        discharged_ah += abs(float(np.minimum(moved_ah, 0).sum()))
    return {
        "duration_s": float(np.nan_to_num(last_s - first_s)),
        "net_charge_ah": charged_ah - discharged_ah,
        "charged_ah": charged_ah,
        "discharged_ah": discharged_ah,
        **ranges,
    }
