"""`hil cycles` as a call: a row for each cycle of one cell, from any sessions and files."""

import csv
import io
import os
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path

import numpy as np

from hil.ageing.halves import Half, halves_of
from hil.ageing.manifest import campaign_sessions
from hil.ageing.pairing import Cycle, goes_on, pair
from hil.cell import Cell, CellSource, load_cell
from hil.errors import HilWarning, InputError
from hil.files.output import check_output, write_atomic
from hil.importers.load import load_recording
from hil.progress import Progress
from hil.session.recording import Recording, RecordingLike
from hil.system import PathLike

LEAST_DEPTH = 0.005
"""A move of less than this share of a known capacity is never a half cycle."""
LONGEST_PAUSE_S = 6 * 3600.0
"""After a longer pause between two files, the cell may have been cycled unrecorded."""


@dataclass(frozen=True)
class Summary:
    """All that is kept of one recording, so that memory does not grow with their number."""

    name: str
    halves: list[Half]
    cell: Cell | None
    began: datetime | None
    real_time: bool
    duration_s: float
    ends_v: tuple[float, float]


def cycles(
    sessions: RecordingLike | Iterable[RecordingLike],
    out: PathLike | None = None,
    *,
    cell: CellSource | None = None,
    progress: Progress | None = None,
) -> list[Cycle]:
    """Summarize each cycle of one cell: charge, energy, efficiency, retention and resistance.

    Parameters
    ----------
    sessions : path or Recording, or several
        Sessions or testers' files of one cell. They are put in the order of their dates, if all
        have one. A campaign's first session stands for all of its sessions.
    out : path, optional
        A CSV file to write the rows to.
    cell : path, name, mapping or Cell, optional
        Its limits tell a whole cycle from a part, where the files have too few to show that.
    progress : callable, optional
        Called with what is being done, how many files are read, and how many there are.

    Returns
    -------
    list of Cycle
        In order. Empty if no charge moved.

    Raises
    ------
    InputError
        If a file cannot be read, the sessions are of different cells, or `out` cannot be written.
    """
    sources = _listed(sessions)
    target = None if out is None else _checked(out, sources)
    stated = None if cell is None else load_cell(cell)
    summaries = []
    for source in sources:
        summaries.append(summarize_recording(load_recording(source), stated))
        if progress:
            progress("Reading the cycles", len(summaries), len(sources))
    found = join(summaries)
    if target:
        write_atomic(target, _as_csv(found))
    return found


def summarize_recording(recording: Recording, cell: Cell | None) -> Summary:
    """Cut one recording into halves. `cell` stands in if it does not say which it tested."""
    meta = recording.meta
    if cell is None and isinstance(meta.get("cell"), dict):
        cell = load_cell(meta["cell"])
    imported = meta.get("origin", "imported") == "imported"
    try:
        began = datetime.fromisoformat(meta["started" if imported else "created"])
    except (KeyError, TypeError, ValueError):
        began = None
    volts = recording.voltage_v[np.isfinite(recording.voltage_v)]
    return Summary(
        recording.name,
        halves_of(recording, LEAST_DEPTH * cell.capacity_ah if cell else 0.0),
        cell,
        began and began.replace(tzinfo=None),
        meta.get("origin") != "simulated",
        float(np.ptp(recording.time_s)) if len(recording) else 0.0,
        (float(volts[0]), float(volts[-1])) if len(volts) else (np.nan, np.nan),
    )


def join(summaries: list[Summary]) -> list[Cycle]:
    """The cycles of several recordings of one cell, in order."""
    cells = {each.cell.name: each for each in summaries if each.cell}
    if len(cells) > 1:
        (one, first), (other, second) = list(cells.items())[:2]
        raise InputError(
            f"{first.name} is of the cell {one!r}, and {second.name} of {other!r}. Give the files "
            "of one cell, or name it with --cell."
        )
    if all(each.began for each in summaries):
        summaries = sorted(summaries, key=lambda each: each.began or datetime.min)
    elif len(summaries) > 1:
        message = "Not every file has a date, so they are taken in the order given."
        warnings.warn(message, HilWarning, stacklevel=3)
    halves: list[Half] = []
    for before, summary in zip([None, *summaries], summaries, strict=False):
        if summary.halves:
            follows = before is not None and _follows(before, summary)
            halves += [replace(summary.halves[0], follows=follows), *summary.halves[1:]]
    return pair(halves, next((each.cell for each in cells.values()), None))


def _follows(before: Summary, after: Summary) -> bool:
    if before.began and after.began and before.real_time:
        pause_s = (after.began - before.began).total_seconds() - before.duration_s
        if pause_s < -max(before.duration_s / 100, 3600):  # a clock may be set back by an hour
            message = f"{after.name} begins before {before.name} ends. Are they of one cell?"
            warnings.warn(message, HilWarning, stacklevel=4)
            return False
        return pause_s < LONGEST_PAUSE_S
    return goes_on(before.ends_v[1], after.ends_v[0])


def _listed(sessions: RecordingLike | Iterable[RecordingLike]) -> list[RecordingLike]:
    """Each recording once, with a campaign's later sessions after its first."""
    one = isinstance(sessions, str | os.PathLike | Recording)
    distinct: dict[object, RecordingLike] = {}
    for source in [sessions] if one else sessions:  # type: ignore[union-attr]
        if isinstance(source, Recording):
            distinct[id(source)] = source
        else:
            paths = campaign_sessions(Path(source).expanduser())  # type: ignore[arg-type]
            distinct |= {path.resolve(): path for path in paths}
    if not distinct:
        raise InputError("No session was given. Name one or more.")
    return list(distinct.values())


def _checked(out: PathLike, sources: list[RecordingLike]) -> Path:
    if (target := check_output(out, sources)).suffix.lower() != ".csv":
        raise InputError(f"{out} does not end in .csv. Give a name such as cycles.csv.")
    return target


def _as_csv(found: list[Cycle]) -> str:
    text = io.StringIO()
    columns = [name for name in Cycle.__dataclass_fields__ if not name.startswith("_")]
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(value) for value in cycle.to_dict().values()] for cycle in found)
    return text.getvalue()


def _cell(value: object) -> object:
    if isinstance(value, str) and value.lstrip()[:1] in ("=", "+", "-", "@"):
        return "'" + value  # or a spreadsheet would take a file's name for a formula
    return f"{value:.8g}" if isinstance(value, float) else value
