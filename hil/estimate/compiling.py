"""How the estimators' loops are compiled. None allocates, so each can be ported to firmware."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from hil.model import kernel

_Function = TypeVar("_Function", bound=Callable[..., Any])


def cached(function: _Function) -> _Function:
    """Compile an estimator's loop, and keep it on disk until any of its sources changes.

    Numba watches only the function's own file, so the cache's name carries a sum of the others.
    """
    own = Path(function.__code__.co_filename)
    family = sorted(own.parent.glob(f"{own.stem.partition('_')[0]}_*.py"))
    shared = [own.with_name(name) for name in ("compiling.py", "intake.py", "kalman.py")]
    sources = [path for path in (Path(kernel.__file__), *shared, *family) if path.is_file()]
    function.__qualname__ += f"_{zlib.crc32(b''.join(map(Path.read_bytes, sources))):08x}"
    return kernel.compiled(function)
