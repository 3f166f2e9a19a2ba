"""Comments for generated files, in which a user's text stays text."""

import json
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path

from hil.model.cellmodel import CellModel
from hil.version import __version__


def header(mark: str, model: CellModel, notes: Iterable[str]) -> list[str]:
    """Lines that name the model and hold the notes, each behind the comment's `mark`."""
    # As JSON it is one line of ASCII that ends in a quote, so it cannot end or continue a comment.
    name = json.dumps((model.name or model.cell.name)[:200]).replace("/", "\\/").replace("*", "x")
    lines = [f"Model: {name}", f"Written by hil export {__version__}.", ""]
    for note in (*notes, model.fitted_range()):
        lines += textwrap.wrap(note.replace("°", "deg"), 96)
    return [f"{mark} {line}".rstrip() for line in lines]


def identifier(out: Path) -> str:
    """The file's name as a word that any of these languages takes."""
    word = re.sub(r"[^a-z0-9]+", "_", out.stem.lower()).strip("_")[:20].rstrip("_")
    return word if word[:1].isalpha() else f"cell_{word}".rstrip("_")
