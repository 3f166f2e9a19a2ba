"""Read a session, finished or not, without blocking its writer."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hil.arrays import Floats
from hil.errors import HilWarning, InputError
from hil.files.output import retries_while_in_use
from hil.session import hdf5
from hil.session.journal import JournalReader, folder_of
from hil.session.recording import CORE_COLUMNS, Event, Recording, StepRecord
from hil.system import PathLike

T = TypeVar("T")


def is_session(path: PathLike) -> bool:
    """Whether `path` starts as an HDF5 file does. Opening it tells whether it is sound."""
    try:
        with open(path, "rb") as file:
            return file.read(len(hdf5.SIGNATURE)) == hdf5.SIGNATURE
    except OSError:
        return False


class Session:
    """A session on disk, as it stood at the last `refresh`. Columns are read on demand.

    Samples that are still in the journal of a running or killed session are included.

    Parameters
    ----------
    path : path
        A file that `run`, `import_files` or `save_session` wrote.

    Raises
    ------
    InputError
        If the file is missing, damaged, no session, or of a later format.
    """

    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self._file = self.path.resolve()  # the journal lies beside the file, not beside a link
        self._stamp: tuple[int, int, int] | None = None
        self._journal: JournalReader | None = None
        self._stored: hdf5.Header
        self.refresh()
        if self._journal is None and self._stored.status == "running":
            warnings.warn(
                f"{self.path} was being written, and its journal {folder_of(self.path).name} is "
                "not beside it. Copy that folder too, or its samples are missing.",
                HilWarning,
                stacklevel=2,
            )

    def __len__(self) -> int:
        return self._header.count

    @property
    def status(self) -> str:
        """`running`, `interrupted` (killed), `complete`, `stopped`, `unsafe` or `imported`."""
        return self._header.status

    @property
    def reason(self) -> str:
        """Why a run ended early."""
        return self._header.reason

    @property
    def start_soc(self) -> float | None:
        """The SOC at the first sample, where it is known."""
        return self._header.start_soc

    @property
    def meta(self) -> dict[str, Any]:
        """What made the session: cell, bench, profile, seed, instruments, software or source."""
        return self._header.meta

    @property
    def steps(self) -> list[StepRecord]:
        """The steps that have started."""
        return self._header.steps

    @property
    def events(self) -> list[Event]:
        """What happened, in order."""
        return self._header.events

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the columns of samples."""
        return tuple(self._header.columns)

    @property
    def estimators(self) -> tuple[str, ...]:
        """The estimators that ran live."""
        return tuple(self._header.estimators)

    def estimated(self, name: str) -> int:
        """Count the samples that a live estimator has processed.

        Parameters
        ----------
        name : str
            One of `estimators`.

        Returns
        -------
        int
            The number of rows. Its later rows are NaN.

        Raises
        ------
        KeyError
            If no such estimator ran.
        """
        return self._header.estimated[name]

    def refresh(self) -> None:
        """Take in what has been written since the last call.

        Raises
        ------
        InputError
            If the file or its journal can no longer be read.
        """
        self._retry(self._catch_up)
        stored, journal = self._stored, self._journal
        if journal is None:
            status = "interrupted" if stored.status == "running" else stored.status
            self._header = replace(stored, status=status)
            return
        count = stored.count + journal.samples.count
        live = journal.estimates
        self._header = replace(
            stored,
            status=journal.status,
            reason=journal.reason,
            count=count,
            meta=stored.meta | journal.meta,
            steps=list(({step.index: step for step in stored.steps} | journal.steps).values()),
            events=stored.events + journal.events,
            estimators=stored.estimators | {name: rows.columns for name, rows in live.items()},
            estimated=stored.estimated
            | {
                name: min(max(rows.count, stored.estimated.get(name, 0)), count)
                for name, rows in live.items()
            },
        )

    def column(self, name: str, start: int = 0, stop: int | None = None) -> NDArray[Any]:
        """Read one column of samples.

        Parameters
        ----------
        name : str
            One of `columns`. Its ending gives the unit.
        start, stop : int, optional
            The rows, as in a slice. Default: all.

        Returns
        -------
        ndarray
            Integers for `step`, and otherwise floats, NaN where there is no reading.

        Raises
        ------
        InputError
            If there is no such column.
        """
        if name not in self.columns:
            raise InputError(f"{self.path} has no column {name!r}. It has {self.columns}.")
        return self._samples([name], start, stop)[name]

    def estimate(self, name: str, start: int = 0, stop: int | None = None) -> dict[str, Floats]:
        """Read what a live estimator gave.

        Parameters
        ----------
        name : str
            One of `estimators`.
        start, stop : int, optional
            The rows, as in a slice. Default: all.

        Returns
        -------
        dict of ndarray
            `soc` (0 to 1) and its other columns, NaN in the rows that it has not reached.

        Raises
        ------
        InputError
            If no such estimator ran.
        """
        if name not in self.estimators:
            raise InputError(f"{self.path} has no estimator {name!r}. It has {self.estimators}.")
        return {
            column: self._estimate_column(name, column, start, stop)
            for column in self._header.estimators[name]
        }

    def read(self, start: int = 0, stop: int | None = None, estimates: bool = True) -> Recording:
        """Read samples into memory.

        Parameters
        ----------
        start, stop : int, optional
            The rows, as in a slice. Default: all.
        estimates : bool, optional
            Whether to read the live estimators' columns too.

        Returns
        -------
        Recording
            Its time and charge keep the session's origin.

        Raises
        ------
        InputError
            If the file or its journal can no longer be read.
        """
        columns = self._samples(self._header.columns, start, stop)
        return Recording(
            name=self.path.stem,
            **{name: columns.pop(name) for name in CORE_COLUMNS},
            start_soc=self.start_soc,
            extra=columns,
            meta=self.meta,
            steps=self.steps,
            events=self.events,
            estimates={
                name: self.estimate(name, start, stop) for name in self.estimators if estimates
            },
            status=self.status,
        )

    def chunks(self, size: int = 500_000, estimates: bool = True) -> Iterator[Recording]:
        """Read the whole session in parts, to bound the memory used.

        Parameters
        ----------
        size : int, optional
            The number of rows in each part.
        estimates : bool, optional
            Whether to read the live estimators' columns too.

        Yields
        ------
        Recording
            Consecutive parts, as from `read`.
        """
        for start in range(0, len(self), size):
            yield self.read(start, start + size, estimates)

    def _samples(self, names: list[str], start: int, stop: int | None) -> dict[str, NDArray[Any]]:
        start, stop, _ = slice(start, stop).indices(len(self))

        def read() -> dict[str, NDArray[Any]]:
            split = self._stored.count
            columns = self._stored_rows("samples", names, start, min(stop, split))
            if stop > split:
                if self._journal is None:
                    raise FileNotFoundError
                for name in names:
                    rest = self._journal.samples.column(name, max(start - split, 0), stop - split)
                    columns[name] = np.concatenate([columns[name], rest])
            return {
                name: values.astype(np.int64 if name == "step" else np.float64, copy=False)
                for name, values in columns.items()
            }

        return self._retry(read)

    def _estimate_column(self, name: str, column: str, start: int, stop: int | None) -> Floats:
        start, stop, _ = slice(start, stop).indices(len(self))

        def read() -> Floats:
            stored = self._stored.estimated.get(name, 0)
            live = self._journal.estimates.get(name) if self._journal else None
            if live is not None and live.count >= stored:
                return live.column(column, start, min(stop, live.count))
            group = f"estimates/{hdf5.group_name(name)}"
            return self._stored_rows(group, [column], start, min(stop, stored))[column]

        known = self._retry(read)
        return np.concatenate([known, np.full(max(stop - start, 0) - len(known), np.nan)])

    def _stored_rows(
        self, group: str, names: list[str], start: int, stop: int
    ) -> dict[str, NDArray[Any]]:
        if stop <= start:
            return {name: np.empty(0) for name in names}
        # A later revision holds the same rows at the same places, so it need not be ours.
        with hdf5.opened(self.path) as file:
            return {name: file[group][name][start:stop] for name in names}

    def _retry(self, read: Callable[[], T]) -> T:
        """Read again if the journal is merged under us. Its rows are then in the new file."""
        for attempt, _ in enumerate(retries_while_in_use()):
            try:
                if attempt:
                    self._stamp = None
                    self._catch_up()
                return read()
            except (FileNotFoundError, PermissionError) as error:
                failure = error  # Windows denies access to a file that is being deleted
        if isinstance(failure, PermissionError):
            raise failure
        raise InputError(
            f"{folder_of(self.path)} lacks some of its files. Copy the whole folder again."
        )

    def _catch_up(self) -> None:
        # The journal is looked at first: it is removed only after the new file is in place.
        continued = JournalReader.revision(self._file)
        stat = self._file.stat() if self._file.is_file() else None
        stamp = (stat.st_ino, stat.st_mtime_ns, stat.st_size) if stat else None
        if stamp is None or stamp != self._stamp:
            with hdf5.opened(self.path) as file:
                self._stored = hdf5.read_header(file, self.path)
            self._stamp, self._journal = stamp, None
        if continued != self._stored.revision:
            self._journal = None
            return
        self._journal = self._journal or JournalReader(self._file, self._stored.columns)
        self._journal.refresh()
