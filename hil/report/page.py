"""One self-contained HTML page on any mix of sessions, models and validations."""

import os
from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.cell import CellSource
from hil.errors import InputError
from hil.files.output import check_output, write_atomic
from hil.progress import Progress
from hil.report import headline
from hil.report.plots.charts import titled
from hil.report.section import Chart, Section, counted
from hil.report.sources import POINTS, Reportable, listed, sections_of
from hil.report.templates import render
from hil.system import PathLike

if TYPE_CHECKING:
    from hil.profile.planning.plan import Plan


def write_report(
    sources: Reportable | Iterable[Reportable],
    out: PathLike,
    *,
    cell: CellSource | None = None,
    title: str | None = None,
    progress: Progress | None = None,
) -> Path:
    """Write an HTML page that needs no other file and no network.

    Parameters
    ----------
    sources : path, Session, Recording, CellModel or Validation, or several
        Sessions, testers' files, models and validations, up to 200.
    out : path
        The page, ending in `.html`. It may replace only another page.
    cell : path, name, mapping or Cell, optional
        Stands in for recordings that do not say which cell they tested.
    title : str, optional
        By default the cell's name.
    progress : callable, optional
        Called with what is being done, how much of it is done, and how much there is.

    Returns
    -------
    Path
        The page.

    Raises
    ------
    InputError
        If a source cannot be read, or `out` cannot be written.
    """
    given = listed(sources)
    page = _checked(out)
    return _write(sections_of(given, cell, progress), page, title)


def write_plan(plan: "Plan", out: PathLike) -> Path:
    """Write an HTML page with the current and the SOC that a plan expects.

    Parameters
    ----------
    plan : Plan
        From `hil.plan`.
    out : path
        The page, ending in `.html`.

    Returns
    -------
    Path
        The page.

    Raises
    ------
    InputError
        If `out` cannot be written.
    """
    from hil.report.sections.plan import plan_section

    return _write([plan_section(plan, POINTS)], _checked(out), None)


def figures(
    sources: Reportable | Iterable[Reportable], *, cell: CellSource | None = None
) -> dict[str, Any]:
    """Make the plots of a report, as plotly figures.

    Parameters
    ----------
    sources : path, Session, Recording, CellModel or Validation, or several
        Sessions, testers' files, models and validations, up to 200.
    cell : path, name, mapping or Cell, optional
        Stands in for recordings that do not say which cell they tested.

    Returns
    -------
    dict
        Figures by name, such as `traces` or `ocv`. Where the report has several sections, each
        name starts with that of its section: `hppc/traces`.

    Raises
    ------
    InputError
        If a source cannot be read.
    """
    from plotly.graph_objects import Figure

    sections = sections_of(listed(sources), cell, None)
    found: dict[str, Any] = {}
    for section in sections:
        origin = " (simulated)" if "simulated" in section.origins else ""
        for chart in (block for block in section.blocks if isinstance(block, Chart)):
            key = name = f"{section.name}/{chart.key}" if len(sections) > 1 else chart.key
            repeats = 1
            while key in found:
                key = f"{name}-{(repeats := repeats + 1)}"
            found[key] = Figure(titled(chart.figure, f"{chart.title}{origin}: {section.name}"))
    return found


def _checked(place: PathLike) -> Path:
    """Only a page may be replaced, so a slip on the command line cannot cost an input."""
    out = Path(place).expanduser()
    if os.path.isdir(out):
        raise InputError(f"{out} is a folder. Give the page's name, such as {out / 'report.html'}.")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(
            f"{out} does not end in .html, and a report is a web page. Give a name such as "
            "report.html; a browser prints it to PDF."
        )
    if os.path.isfile(check_output(out)):
        with out.open("rb") as file:
            start = file.read(1024).lstrip(b"\xef\xbb\xbf \t\r\n")
        if start and not start.startswith(b"<"):
            raise InputError(f"{out} exists and is not a web page. Choose another name.")
    return out


def _write(sections: Sequence[Section], out: Path, title: str | None) -> Path:
    kinds = [section.kind for section in sections]
    page = render(
        "report.html",
        title=title or headline.title(sections),
        contents=", ".join(counted(kinds.count(kind), kind) for kind in dict.fromkeys(kinds)),
        written=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        origins=frozenset().union(*(section.origins for section in sections)),
        verdicts=headline.verdicts(sections),
        headline_tiles=headline.tiles(sections),
        leading=headline.leading(sections),
        sections=sections,
    )
    return write_atomic(out, page)
