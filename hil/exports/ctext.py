"""Numbers, tables and text, spelled as C99."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays import Floats
from hil.errors import InputError

WIDTH = 100
_SMALLEST, _LARGEST = 1e-37, 1e37
"""About the range of a float."""


def real(value: float) -> str:
    """A constant of the precision that the code is compiled for."""
    if math.isnan(value):
        return "R(NAN)"
    if abs(value) > _LARGEST:
        raise InputError(f"The model holds {value:g}, which is too large for C. Check its units.")
    return f"R({value if abs(value) >= _SMALLEST else 0:.12g})"


def text(value: str) -> str:
    """A string literal of UTF-8. `?` could begin a trigraph, and `*` or `/` upset a simple tool."""
    plain = (
        chr(byte) if 32 <= byte < 127 and chr(byte) not in '"\\?*' else f"\\{byte:03o}"
        for byte in value.encode("utf-8", "replace")
    )
    return f'"{"".join(plain)}"'


def define(name: str, value: float, comment: str = "") -> str:
    """Define a constant. A Python int stays a count, and a long comment goes above."""
    line = f"#define {name:<23} {value if isinstance(value, int) else real(value)}"
    if not comment:
        return line
    beside = f"{line:<43} /* {comment} */"
    return beside if len(beside) <= WIDTH else f"/* {comment} */\n{line}"


def heading(title: str) -> str:
    """A rule across the file."""
    return f"/* ---- {title} ".ljust(WIDTH - 3, "-") + " */"


def array(
    declarator: str, values: ArrayLike, kind: str = "real", labels: Sequence[Sequence[str]] = ()
) -> str:
    """A constant table. `labels` names the entries of its first axes."""
    start, table = f"static const {kind} {declarator} = ", np.asarray(values, np.float64)
    return start + _braced(table, "", len(start), labels) + ";"


def _braced(table: Floats, indent: str, column: int, labels: Sequence[Sequence[str]]) -> str:
    inner = indent + "    "
    if table.ndim == 1:
        items = ", ".join(map(real, table.tolist()))
        if column + len(items) + 3 <= WIDTH:
            return "{" + items + "}"
        lines = textwrap.wrap(
            items + ",",
            WIDTH,
            initial_indent=inner,
            subsequent_indent=inner,
            break_on_hyphens=False,
        )
    elif len(table) == 1 and not (labels and labels[0]):
        return "{" + _braced(table[0], indent, column + 2, labels[1:]) + "}"
    else:
        lines = []
        for n, row in enumerate(table):
            lines += [f"{inner}/* {labels[0][n]} */"] if labels and labels[0] else []
            lines.append(f"{inner}{_braced(row, inner, len(inner), labels[1:])},")
    return "{\n" + "\n".join(lines) + f"\n{indent}}}"
