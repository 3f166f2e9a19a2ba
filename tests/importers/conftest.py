import shlex
import warnings
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import count

import numpy as np
import pytest

from hil.errors import HilWarning
from hil.importers.load import import_files


@dataclass
class Cycle:
    """A rest, a discharge, a rest and a charge of an ideal cell, logged as each interval begins."""

    time_s: np.ndarray
    current_a: np.ndarray
    step: np.ndarray

    def __post_init__(self):
        moved = np.append(0, self.current_a[:-1] * np.diff(self.time_s) / 3600)
        self.charge_ah = np.cumsum(moved)
        self.charged_ah = np.cumsum(np.maximum(moved, 0))
        self.discharged_ah = np.cumsum(np.maximum(-moved, 0))
        self.voltage_v = np.round(3.9 + 0.3 * self.charge_ah + 0.04 * self.current_a, 4)
        self.temperature_c = np.round(25 + self.time_s / 1000, 2)
        first = np.searchsorted(self.step, self.step)
        self.step_time_s = self.time_s - self.time_s[first]
        self.step_ah = np.abs(self.charge_ah - self.charge_ah[first])

    def dates(self, pattern, start=datetime(2024, 3, 4, 23, 45)):
        return [(start + timedelta(seconds=t)).strftime(pattern) for t in self.time_s]

    def states(self, rest, charge, discharge):
        return [(rest, charge, discharge)[int(np.sign(i))] for i in self.current_a]

    def clock(self, seconds=None):
        seconds = self.time_s if seconds is None else seconds
        return [f"{s // 3600:02.0f}:{s // 60 % 60:02.0f}:{s % 60:06.3f}" for s in seconds]

    def check(self, recording):
        np.testing.assert_allclose(recording.time_s, self.time_s, atol=2e-3)
        np.testing.assert_allclose(recording.current_a, self.current_a, atol=1e-9)
        np.testing.assert_allclose(recording.voltage_v, self.voltage_v, atol=1e-9)
        np.testing.assert_allclose(recording.charge_ah, self.charge_ah, atol=1e-5)


@pytest.fixture(scope="session")
def cycle():
    step = np.repeat([1, 2, 3, 4], [5, 25, 5, 25])
    return Cycle(np.arange(60) * 30.0, np.array([0, 0, -2.4, 0, 1.2])[step], step)


@pytest.fixture(scope="session")
def lines():
    """The lines of a table, from its columns by heading."""

    def table(columns, separator=",", decimal="."):
        def cell(value):
            return value if isinstance(value, str) else f"{value:.10g}".replace(".", decimal)

        rows = zip(*(map(cell, values) for values in columns.values()), strict=True)
        return [separator.join(columns), *map(separator.join, rows)]

    return table


@pytest.fixture(scope="session")
def write(tmp_path_factory):
    """Save text, lines or bytes as a new file."""
    folder, numbers = tmp_path_factory.mktemp("files"), count()

    def save(content, suffix=".csv", encoding="utf-8"):
        if isinstance(content, list):
            content = "\n".join(content) + "\n"
        path = folder / f"log{next(numbers)}{suffix}"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture(scope="session")
def read(write):
    """Import files or their contents. Warnings are found in the notes instead."""

    def load(*contents, **options):
        paths = [c if hasattr(c, "suffix") else write(c) for c in contents]
        with warnings.catch_warnings(action="ignore", category=HilWarning):
            return import_files(paths, **options)

    return load


@pytest.fixture(scope="session")
def notes():
    """All that an import said of one kind."""
    return lambda recording, kind: " ".join(
        text for source in recording.meta["sources"] for text in source[kind]
    )


@pytest.fixture(scope="session")
def suggested():
    """The flags on a refusal's last line, as the arguments of `import_files`."""

    def options_of(error):
        words, options = shlex.split(str(error.value).splitlines()[-1]), {}
        for flag, pair in zip(words[::2], words[1::2], strict=True):
            name = f"{flag[2:].removesuffix('s')}s"
            if name in ("tables", "dates"):
                options[name] = pair
            else:
                options.setdefault(name, {}).update([pair.split("=")])
        return options

    return options_of
