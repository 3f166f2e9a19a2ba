"""What a page is made of. All text here is plain: the template escapes it."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Literal

from hil.report.plots.charts import Figure

Level = Literal["good", "bad", "warn", "plain"]

UNKNOWN = "–"
MOST_ROWS = 400


@dataclass(frozen=True)
class Verdict:
    """An outcome in a word or two, and the reasons."""

    level: Level
    word: str
    sentence: str = ""
    reasons: Sequence[str] = ()


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    unit: str = ""
    note: str = ""
    alarming: bool = False


@dataclass(frozen=True)
class Chart:
    """A plot. `key` names it in `figures`. A chart that is not `wide` shares its row."""

    key: str
    title: str
    figure: Figure
    caption: str = ""
    wide: bool = False


@dataclass(frozen=True)
class Table:
    """Rows of text. The columns numbered in `words` are set left, and the rest are figures."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str | Verdict]]
    words: Sequence[int] = (0,)
    caption: str = ""
    folded: bool = False

    @property
    def columns(self) -> list[int]:
        """The columns that hold anything."""
        filled = (
            any(row[k] not in ("", UNKNOWN) for row in self.rows) for k in range(len(self.headers))
        )
        return [k for k, has_values in enumerate(filled) if has_values]

    @property
    def shown(self) -> list[Sequence[str | Verdict]]:
        """The rows, or the two ends of a very long table."""
        if len(self.rows) <= MOST_ROWS:
            return list(self.rows)
        half = MOST_ROWS // 2
        return [*self.rows[:half], [f"{len(self.rows) - 2 * half} more rows"], *self.rows[-half:]]


@dataclass(frozen=True)
class Notes:
    """Sentences that the reader should not miss."""

    title: str
    lines: Sequence[str]


@dataclass(frozen=True)
class Heading:
    """Starts a part of a section."""

    title: str


Block = Chart | Table | Notes | Heading


@dataclass(frozen=True)
class Section:
    """All about one test, model, validation or plan."""

    kind: Literal["validation", "model", "test", "plan", "summary"]
    name: str
    cell: str
    origins: frozenset[str]
    """Whichever of `simulated`, `measured` and `imported` its data are."""
    verdict: Verdict
    tiles: Sequence[Tile]
    blocks: Sequence[Block]
    provenance: dict[str, str] = field(default_factory=dict)

    @property
    def laid_out(self) -> list[Block]:
        """The blocks, with any chart that would be alone in its row made wide."""
        blocks: list[Block] = []
        for half, run in groupby(self.blocks, lambda b: isinstance(b, Chart) and not b.wide):
            blocks += (row := list(run))
            if half and len(row) % 2 and isinstance(alone := row[-1], Chart):
                blocks[-1] = replace(alone, wide=True)
        return blocks


def number(value: float | None, decimals: int, scale: float = 1.0, unit: str = "") -> str:
    """A figure, or a dash where there is none."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return f"{value * scale:z.{decimals}f} {unit}".strip().replace("-", "−", 1)


def significant(value: float | None, scale: float = 1.0, unit: str = "", digits: int = 3) -> str:
    """A figure whose size depends on the cell, such as a resistance."""
    if not value or not math.isfinite(value):
        return number(value, 0, scale, unit)
    decimals = digits - 1 - math.floor(math.log10(abs(value * scale)))
    return number(value, min(max(decimals, 0), 6), scale, unit)


def span(low: float, high: float, decimals: int, scale: float = 1.0, unit: str = "") -> str:
    """A range of values."""
    first, last = number(low, decimals, scale), number(high, decimals, scale)
    if UNKNOWN in (first, last):
        return UNKNOWN
    return f"{first if first == last else f'{first} to {last}'} {unit}".strip()


def counted(count: int, noun: str) -> str:
    """Such as `1 test` or `12 000 samples`."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}".replace(",", "\u202f")


def extreme(values: Iterable[float | None], highest: bool = True) -> float:
    """The highest or lowest of the values that are known."""
    known = [value for value in values if value is not None and math.isfinite(value)]
    return (max if highest else min)(known, default=math.nan)
