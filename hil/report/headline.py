"""What the reader of a page must know first."""

from collections.abc import Sequence
from dataclasses import replace

from hil.report.section import Section, Tile, Verdict, counted

MOST_TROUBLED = 3
MOST_TILES = 6
_TELLING = ("SOC error, RMS", "Held-out error", "Capacity", "Pulse resistance", "Duration")


def title(sections: Sequence[Section]) -> str:
    """The cell's name, if the page is about one type of cell."""
    cells = {section.cell for section in sections if section.cell}
    if len(cells) == 1:
        return cells.pop()
    return sections[0].name if len(sections) == 1 else "Battery test report"


def leading(sections: Sequence[Section]) -> Section | None:
    """The section whose figures head the page, unless it has others of its kind beside it."""
    return None if len(sections) > 1 and sections[1].kind == sections[0].kind else sections[0]


def tiles(sections: Sequence[Section]) -> Sequence[Tile]:
    """The leading section's figures, or the most telling one of each that could have led."""
    if lead := leading(sections):
        return lead.tiles
    chosen = []
    for section in (s for s in sections[:MOST_TILES] if s.kind == sections[0].kind):
        telling = [tile for label in _TELLING for tile in section.tiles if tile.label == label]
        chosen += [replace(tile, label=f"{tile.label}: {section.name}") for tile in telling[:1]]
    return chosen


def verdicts(sections: Sequence[Section]) -> list[Verdict]:
    """Pass or fail, and any test that did not end well."""
    validations = [section for section in sections if section.kind == "validation"]
    models = [section for section in sections if section.kind == "model"]
    tests = [section for section in sections if section.kind == "test"]
    found = [_named(s) if len(validations) > 1 else s.verdict for s in validations]
    if models and not validations:
        about = f"{models[0].verdict.sentence} " if len(models) == 1 else ""
        advice = "`hil validate` tries a model on a recording that it has not seen."
        found.append(Verdict("plain", "Not validated", about + advice))
    if len(sections) == 1:
        return found or [sections[0].verdict]
    return found + _troubles(tests) or [_tally(tests)]


def _named(section: Section) -> Verdict:
    return replace(section.verdict, sentence=f"{section.name}: {section.verdict.sentence}")


def _troubles(tests: Sequence[Section]) -> list[Verdict]:
    worst_first = [s for level in ("bad", "warn") for s in tests if s.verdict.level == level]
    found = [_named(section) for section in worst_first[:MOST_TROUBLED]]
    if rest := worst_first[MOST_TROUBLED:]:
        sentence = f"{counted(len(rest), 'more test')} ended early."
        found.append(Verdict(rest[0].verdict.level, "Stopped", sentence))
    return found


def _tally(tests: Sequence[Section]) -> Verdict:
    words = [section.verdict.word for section in tests]
    summary = ", ".join(f"{words.count(word)} {word.lower()}" for word in dict.fromkeys(words))
    complete = all(section.verdict.level == "good" for section in tests)
    return Verdict("good" if complete else "plain", counted(len(tests), "test"), f"{summary}.")
