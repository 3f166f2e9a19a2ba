"""An append-only file of fixed-width rows, in which a torn last row is recognised and ignored.

A row is little-endian float64 values and one 64-bit checksum over them and the row's number.
"""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil import system
from hil.arrays import Floats

_BLOCK_ROWS = 1 << 17


def _checksums(words: NDArray[np.uint64], first_row: int) -> NDArray[np.uint64]:
    odd = np.arange(1, 2 * words.shape[1], 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    numbers = np.arange(first_row + 1, first_row + 1 + len(words), dtype=np.uint64)
    return np.asarray(((words ^ (words >> np.uint64(32))) * odd).sum(axis=1) + numbers)


class AppendFile:
    """A new file that only grows."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)

    def write(self, data: bytes) -> None:
        """Hand all of `data` to the system, after which it survives the death of this process."""
        view = memoryview(data)
        while view:
            view = view[self._file.write(view) :]

    def sync(self) -> None:
        """Wait until what was written would also survive a power cut."""
        system.sync_file(self._file.fileno())

    def close(self) -> None:
        self._file.close()


class RowWriter(AppendFile):
    """Appends rows to a new file."""

    count = 0

    def append(self, rows: ArrayLike) -> None:
        """Append a two-dimensional block of rows."""
        words = np.ascontiguousarray(rows, dtype="<f8").view("<u8")
        self.write(np.column_stack([words, _checksums(words, self.count)]).astype("<u8").tobytes())
        self.count += len(words)


class RowReader:
    """Reads a file that may still be growing. Holds nothing open between calls."""

    def __init__(self, path: Path, columns: list[str]) -> None:
        self.path = path
        self.columns = columns
        self.count = 0

    def refresh(self) -> None:
        """Extend `count` over the sound rows that have arrived."""
        while len(words := self._words(self.count, _BLOCK_ROWS)):
            sound = _checksums(words[:, :-1], self.count) == words[:, -1]
            if not sound.all():
                self.count += int(np.argmin(sound))
                return
            self.count += len(words)

    def column(self, name: str, start: int, stop: int) -> Floats:
        """Rows `start` to `stop` of one column."""
        values = np.empty(max(stop - start, 0))
        for first in range(start, stop, _BLOCK_ROWS):
            words = self._words(first, min(_BLOCK_ROWS, stop - first))
            block = words.view("<f8")[:, self.columns.index(name)]
            values[first - start : first - start + _BLOCK_ROWS] = block
        return values

    def _words(self, first: int, most: int) -> NDArray[np.uint64]:
        width = len(self.columns) + 1
        with self.path.open("rb") as file:
            there = os.fstat(file.fileno()).st_size // (8 * width) - first
            file.seek(first * width * 8)
            data = file.read(max(min(most, there), 0) * width * 8)
        return np.frombuffer(data, dtype="<u8").reshape(-1, width)
