"""Serve a simulated bench in real time, for other processes to use."""

import json
import math
import os
import re
import threading
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, Unpack

from hil.clock import RealClock
from hil.errors import InputError
from hil.files.output import FileInUseError, check_output, write_atomic
from hil.files.yamlfile import dump_yaml
from hil.sim.bench import SimBench
from hil.sim.cell.model import SimCellSource
from hil.sim.cell.record import FORMAT, Record
from hil.sim.faults.fault import Fault
from hil.sim.presets import SimOptions
from hil.system import PathLike

HEADER = "# Simulated instruments. They answer only while the `hil sim` that wrote this runs.\n"
LOOK_S, RECORD_S = 0.05, 1.0
_REAL_RESOURCE = re.compile(
    r"resource\W*:\W*(?!TCPIP::127\.0\.0\.1[:,]|ASRL/dev/(pts/|ttys)\d+::)\w", re.IGNORECASE
)


def serve(
    cell: SimCellSource,
    out: PathLike,
    *,
    record: PathLike | None = None,
    duration_s: float = math.inf,
    stop: threading.Event | None = None,
    on_ready: Callable[[SimBench], object] | None = None,
    on_event: Callable[[dict[str, Any]], object] | None = None,
    preset: str = "",
    seed: int = 0,
    start_soc: float = 0.5,
    faults: Iterable[Fault | str] = (),
    **options: Unpack[SimOptions],
) -> Record:
    """Serve a simulated bench in real time, until it is stopped.

    Parameters
    ----------
    cell : path, name, Cell, mapping or CellModel
        What the cell is made from.
    out : path
        The bench file. It appears, whole, once the instruments listen.
    record : path, optional
        A JSON file for the cell's own record, rewritten every second and after every event.
    duration_s : float
        Stop after this many seconds.
    stop : threading.Event, optional
        Stop when this is set.
    on_ready : callable, optional
        Is given the `SimBench` once the bench file is written.
    on_event : callable, optional
        Is given each new entry of the record's `switches` and `faults`.
    preset, seed, start_soc, faults, **options
        As for `SimBench`.

    Returns
    -------
    Record
        What the cell went through.

    Raises
    ------
    InputError
        If an option cannot be used, or `out` or `record` is a file that `hil sim` did not write.
    """
    if not duration_s > 0:
        raise InputError(f"The duration is {duration_s:g} s. Give more than 0.")
    _check_replaceable(out, cell, _is_our_bench)
    if record is not None:
        _check_replaceable(record, cell, _is_our_record)
        if os.path.realpath(record) == os.path.realpath(out):
            raise InputError(f"{record} is the bench file too. Give the record another name.")
    clock, stop = RealClock(), stop or threading.Event()
    sim = SimBench(
        cell, clock, preset=preset, seed=seed, start_soc=start_soc, faults=faults, **options
    )
    account = _Account(record, on_event)
    try:
        with sim:
            account.update(sim.record)
            write_atomic(out, HEADER + dump_yaml(sim.bench))
            if on_ready:
                on_ready(sim)
            end_s = clock.now() + duration_s
            # Polled, because a signal handler that sets an event must not find it being waited on.
            while not stop.is_set() and (left_s := end_s - clock.now()) > 0:
                clock.sleep(min(LOOK_S, left_s))
                account.update(sim.record)
    finally:
        account.update(sim.record, final=True)
    return sim.record


class _Account:
    """Keeps the record's file and its listener up to date."""

    def __init__(
        self,
        path: PathLike | None,
        on_event: Callable[[dict[str, Any]], object] | None,
    ) -> None:
        self._path, self._on_event = path, on_event
        self._written_s = -math.inf
        self._faults = self._switches = 0

    def update(self, record: Record, final: bool = False) -> None:
        events = record.faults[self._faults :] + record.switches[self._switches :]
        self._faults, self._switches = len(record.faults), len(record.switches)
        if self._path and (events or final or record.time_s >= self._written_s + RECORD_S):
            try:
                write_atomic(self._path, json.dumps(record.to_dict()) + "\n")
            except FileInUseError:  # on Windows, by its reader: the next rewrite catches up
                if final:
                    raise
            self._written_s = record.time_s
        if self._on_event:
            for event in sorted(events, key=lambda event: event["time_s"]):
                self._on_event(event)


def _check_replaceable(path: PathLike, cell: object, is_ours: Callable[[str], bool]) -> None:
    target = Path(check_output(path, [cell]))
    if target.exists():
        with target.open(encoding="utf-8-sig", errors="replace") as file:
            start = file.read(1 << 16)
        if start.strip() and not is_ours(start):
            raise InputError(
                f"{path} exists, and is not a file that `hil sim` left. "
                "Use another name, or delete it."
            )


def _is_our_bench(text: str) -> bool:
    return text.startswith(HEADER) and not _REAL_RESOURCE.search(text)


def _is_our_record(text: str) -> bool:
    return text.startswith(json.dumps({"format": FORMAT})[:-1])
