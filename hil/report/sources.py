"""Telling sessions, models and validations apart, and turning each into its section."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hil.cell import Cell, CellSource, load_cell
from hil.errors import InputError
from hil.evaluate.verdict import Validation, is_validation, load_validation
from hil.files import library
from hil.files.words import suggest
from hil.model.cellmodel import CellModel, load_model
from hil.progress import Progress
from hil.report import context
from hil.report.plots.traces import Test, open_test
from hil.report.section import Section
from hil.report.sections.ageing import ageing_section
from hil.report.sections.model import model_section
from hil.report.sections.procedures import with_procedures
from hil.report.sections.recording import recording_section
from hil.report.sections.validation import validation_section
from hil.session.reader import Session, is_session
from hil.session.recording import Recording
from hil.system import PathLike

Reportable = PathLike | Session | Recording | CellModel | Validation

MOST_SOURCES = 200
POINTS = 8000
"""The most points to a line."""
_FEWEST_POINTS = 800
_PAGE_POINTS = 36_000
"""Shared among a page's tests, so that its size grows only slowly with their number."""


@dataclass(frozen=True)
class _Loaded:
    item: Test | CellModel | Validation
    file: str = ""


def listed(sources: Reportable | Iterable[Reportable]) -> list[Reportable]:
    """One source or several as a list, in which no file is named twice."""
    one = isinstance(sources, str | CellModel)  # both can be iterated
    given: list[Any] = list(sources) if isinstance(sources, Iterable) and not one else [sources]
    distinct: dict[object, Any] = {}
    for source in given:
        named = isinstance(source, str | os.PathLike)
        distinct.setdefault(os.path.realpath(source) if named else id(source), source)
    if not 0 < len(distinct) <= MOST_SOURCES:
        raise InputError(
            f"A report takes 1 to {MOST_SOURCES} sessions, models and validations, "
            f"and was given {len(distinct)}."
        )
    return list(distinct.values())


def sections_of(
    sources: Sequence[Reportable], cell: CellSource | None, progress: Progress | None
) -> list[Section]:
    """Validations, then models, then tests, each in the order given."""
    stated = None if cell is None else load_cell(cell)
    loaded = [_load(source) for source in sources]
    validations = [(x.item, x.file) for x in loaded if isinstance(x.item, Validation)]
    models = [(x.item, x.file) for x in loaded if isinstance(x.item, CellModel)]
    tests = [x.item for x in loaded if isinstance(x.item, Session | Recording)]
    sections = [
        *(validation_section(*pair, POINTS // len(validations)) for pair in validations),
        *(model_section(*pair) for pair in models),
    ]
    done, total = 0, sum(map(len, tests))

    def advance(rows: int) -> None:
        nonlocal done
        done += rows
        if progress:
            progress("Reading the tests", done, total)

    for test in tests:
        own = context.cell_of(test) or stated
        model = _model_for(test, own, [model for model, _ in models])
        points = min(max(_PAGE_POINTS // len(tests), _FEWEST_POINTS), POINTS)
        own = own or (model.cell if model else None)
        sections.append(with_procedures(recording_section(test, own, model, points, advance), test))
    if life := ageing_section(tests, stated):
        sections.insert(len(validations) + len(models), life)
    return sections


def _model_for(test: Test, cell: Cell | None, models: Sequence[CellModel]) -> CellModel | None:
    """The model that was fitted to this test, or else the first of its type of cell."""
    name = context.name_of(test)
    fitted = [m for m in models if m.fit and any(s.name == name for s in m.fit.recordings)]
    if cell is None:
        return next(iter(fitted), models[0] if len(models) == 1 else None)
    return next((model for model in (*fitted, *models) if model.cell.name == cell.name), None)


def _load(source: Reportable) -> _Loaded:
    if isinstance(source, Session | Recording | CellModel | Validation):
        return _Loaded(source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"A {type(source).__name__} cannot go in a report. Give a session, a recording, "
            "a model or a validation, or the path of one."
        )
    path = Path(source).expanduser()
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name the files in it, such as {path / '*.h5'}.")
    if not path.is_file():
        names = library.names("model")
        if str(source) in names:
            return _Loaded(load_model(str(source)), f"{source}.yaml")
        raise InputError(
            f"{path} is neither a file nor a built-in model. {suggest(str(source), names)}".strip()
        )
    if is_session(path):
        return _Loaded(Session(path))
    if is_validation(path):
        return _Loaded(load_validation(path), path.name)
    if path.suffix.lower() in (".yaml", ".yml") or _starts_as_a_model(path):
        return _Loaded(load_model(path), path.name)
    if path.suffix.lower() == ".json":
        return _Loaded(load_validation(path), path.name)
    return _Loaded(open_test(path))


def _starts_as_a_model(path: Path) -> bool:
    with path.open("rb") as file:
        return b"hil-model" in file.read(4096).replace(b"\0", b"")
