"""One self-contained HTML page on any mix of sessions, models and validations."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.errors import InputError
from hil.files.output import check_output, write_atomic
from hil.progress import Progress
from hil.report.section import Chart, Level, Section, Verdict, counted
from hil.report.sources import POINTS, CellSource, Source, listed, sections_of
from hil.report.templates import render

if TYPE_CHECKING:
    from hil.profile.plan import Plan


def write_report(
    sources: Source | Iterable[Source],
    out: str | os.PathLike[str],
    *,
    cell: CellSource | None = None,
    title: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Write a page that needs no other file and no network, and return its path.

    `sources` are sessions, files that `import` reads, models and validations, as paths or as
    objects. `cell` stands in for recordings that do not say which cell they tested.
    """
    given = listed(sources)
    _check_output(Path(out))
    return _write(sections_of(given, cell, progress), Path(out), title)


def write_plan(plan: "Plan", out: str | os.PathLike[str]) -> Path:
    """Write a page with the current and the SOC that a plan expects."""
    from hil.report.sections.plan import plan_section

    _check_output(Path(out))
    return _write([plan_section(plan, POINTS)], Path(out), None)


def figures(
    sources: Source | Iterable[Source], *, cell: CellSource | None = None
) -> dict[str, Any]:
    """The plots of the report on `sources`, as plotly figures by name, such as `traces` or `ocv`.

    With more than one source, each name starts with that of its source: `hppc/traces`.
    """
    from plotly.graph_objects import Figure

    from hil.report.charts import literal

    sections = sections_of(listed(sources), cell, None)
    found: dict[str, Any] = {}
    for section in sections:
        label = " (simulated)" if "simulated" in section.origins else ""
        for chart in (block for block in section.blocks if isinstance(block, Chart)):
            key = name = f"{section.name}/{chart.key}" if len(sections) > 1 else chart.key
            repeats = 1
            while key in found:
                key = f"{name}-{(repeats := repeats + 1)}"
            layout = chart.figure["layout"]
            titled = {
                "template": "none",
                "title": {
                    "text": literal(f"{chart.title}: {section.name}") + label,
                    "x": 0.01,
                    "y": 0.99,
                    "yanchor": "top",
                    "font": {"size": 15},
                },
                "height": layout["height"] + 32,
                "margin": layout["margin"] | {"t": layout["margin"]["t"] + 32},
            }
            found[key] = Figure(chart.figure["data"], layout | titled)
    return found


def _check_output(out: Path) -> None:
    """Only a page may be replaced, so a slip on the command line cannot cost an input."""
    if out.is_dir():
        raise InputError(f"{out} is a folder. Give the page's name, such as {out / 'report.html'}.")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{out} does not end in .html, and a report is a web page. Give a name such as "
            "report.html; a browser prints it to PDF."
        )
    if check_output(out).is_file():
        with out.open("rb") as file:
            start = file.read(1024).lstrip(b"\xef\xbb\xbf \t\r\n")
        if start and not start.startswith(b"<"):
            raise InputError(f"{out} exists and is not a web page. Choose another name.")


def _write(sections: Sequence[Section], out: Path, title: str | None) -> Path:
    cells = list(dict.fromkeys(section.cell for section in sections if section.cell))
    kinds = [section.kind for section in sections]
    page = render(
        "report.html",
        title=title
        or (
            cells[0]
            if len(cells) == 1
            else sections[0].name
            if len(sections) == 1
            else "Battery test report"
        ),
        contents=", ".join(counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds)),
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        origins=sorted(frozenset().union(*(section.origins for section in sections))),
        verdicts=_verdicts(sections),
        # Several tests have no figures in common; each then keeps its own.
        leading=sections[0] if kinds.count(kinds[0]) == 1 else None,
        sections=sections,
    )
    return write_atomic(out, page)


def _verdicts(sections: Sequence[Section]) -> list[Verdict]:
    """What the reader must know first: pass or fail, and any test that did not end well."""

    def named(section: Section) -> Verdict:
        return replace(section.verdict, sentence=f"{section.name}: {section.verdict.sentence}")

    validations = [section for section in sections if section.kind == "validation"]
    models = [section for section in sections if section.kind == "model"]
    tests = [section for section in sections if section.kind in ("test", "plan")]
    verdicts = [named(s) if len(validations) > 1 else s.verdict for s in validations]
    if models and not validations:
        about = f"{models[0].verdict.sentence} " if len(models) == 1 else ""
        advice = "`hil validate` tries a model on a recording that it has not seen."
        verdicts.append(Verdict("plain", "Not validated", about + advice))
    if len(sections) == 1:
        return verdicts or [sections[0].verdict]
    troubled = [s for s in tests if s.verdict.level in ("warn", "bad")]
    verdicts += [named(section) for section in troubled[:3]]
    if len(troubled) > 3:
        worst: Level = "bad" if any(s.verdict.level == "bad" for s in troubled[3:]) else "warn"
        verdicts.append(
            Verdict(worst, "Stopped", f"{counted(len(troubled) - 3, 'more test')} ended early.")
        )
    if not verdicts:
        words = [section.verdict.word for section in tests]
        summary = ", ".join(f"{words.count(word)} {word.lower()}" for word in dict.fromkeys(words))
        complete = all(section.verdict.level == "good" for section in tests)
        verdicts.append(
            Verdict("good" if complete else "plain", counted(len(tests), "test"), f"{summary}.")
        )
    return verdicts
