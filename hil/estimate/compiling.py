"""How the estimators' loops are compiled. None allocates, so each can be ported to firmware."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

from hil.model import kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])


def cached(function: _Function) -> _Function:
    """Compile an estimator's loop, and keep it on disk until any of its sources changes.

    Numba watches only the function's own file, so the cache's name carries a sum of the others.
    """
    function.__qualname__ += f"_{_checksum():08x}"
    return kernel.compiled(function)


@cache
def _checksum() -> int:
    """CRC-32 of all that compiled code may call: the model's kernel, and this whole package."""
    sources = [Path(kernel.__file__), *sorted(Path(__file__).parent.rglob("*.py"))]
    return zlib.crc32(b"".join(map(Path.read_bytes, sources)))
