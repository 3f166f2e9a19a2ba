"""What every command shares: options, and printing that keeps users' text as text."""

import json
import math
import os
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, TextIO

import typer

from hil.errors import InputError
from hil.progress import Progress
from hil.system import is_terminal
from hil.text import printable

JsonFlag = Annotated[bool, typer.Option("--json", help="Print the result as one JSON object.")]


def say(text: str = "") -> None:
    """Print a result to standard output."""
    print(printable(text))


def note(text: str) -> None:
    """Print progress or a warning to standard error."""
    with if_still_open(sys.stderr):
        print(printable(text), file=sys.stderr)


@contextmanager
def if_still_open(stream: TextIO) -> Iterator[None]:
    """A terminal that has gone must change neither a run nor its exit status."""
    try:
        yield
        stream.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def table(
    headers: Sequence[str], rows: Iterable[Sequence[object]], title: str | None = None
) -> None:
    """Print a table to standard output. Cells are wrapped to fit a terminal, never cut."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    def cell(value: object) -> Text:
        """Escape what the stream cannot encode before the columns are measured, not after."""
        encoding = sys.stdout.encoding or "utf-8"
        return Text(printable(str(value)).encode(encoding, "backslashreplace").decode(encoding))

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for header in headers:
        grid.add_column(cell(header), overflow="fold")
    for row in rows:
        grid.add_row(*map(cell, row))
    if title:
        say(title)
    Console(width=None if is_terminal(sys.stdout) else 160).print(grid)


def emit(result: Mapping[str, Any], as_json: bool, show: Callable[[], None]) -> None:
    """Print `result` as JSON if asked to, and otherwise call `show`."""
    if as_json:
        print(json.dumps(_plain(result), indent=2, default=str))
    else:
        show()


def _plain(value: Any) -> Any:
    """Strict JSON has no NaN, infinity or numpy."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """A progress bar on standard error, if that is a terminal."""
    if not is_terminal(sys.stderr):
        yield lambda label, done, total: None
        return
    from rich import progress
    from rich.console import Console

    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda label, done, total: bar.update(
            task, description=printable(label), completed=done, total=total
        )


def parse_settings(pairs: Sequence[str] | None) -> dict[str, str]:
    """Turn repeated `--set KEY=VALUE` options into a mapping."""
    settings: dict[str, str] = {}
    for pair in pairs or ():
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not (key and equals and value):
            raise InputError(f"--set {pair!r} is not KEY=VALUE. `hil list` shows the settings.")
        if settings.setdefault(key, value) != value:
            raise InputError(f"--set gives {key!r} two values. Keep one.")
    return settings
