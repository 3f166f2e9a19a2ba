"""How the estimators' loops are compiled. None allocates, so each can be ported to firmware."""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

from numba.extending import register_jitable

from hil.model import kernel
from hil.model.jit import LINK_ONLY

_Function = TypeVar("_Function", bound=Callable[..., Any])

_UNCOMPILED = {"custom.py", "firmware", "health.py", "options.py", "registry.py"}


def cached(function: _Function) -> _Function:
    """Compile an estimator's loop, and keep it on disk until any of its sources changes.

    Numba watches only the function's own file, so the cache's name carries a sum of the others.
    """
    function.__qualname__ += f"_{_checksum():08x}"
    return kernel.compiled(function)


def called(function: _Function) -> _Function:
    """Like `kernel.inlined`, but keep it a call: quicker to compile, for what runs seldom."""
    options = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    return cast(_Function, register_jitable(pipeline_class=LINK_ONLY, **options)(function))


@cache
def _checksum() -> int:
    """Sum all that compiled code may use: the model's kernel, and this package's sources.

    Only the modules that are known to hold nothing for a kernel are left out.
    """
    package = Path(__file__).parent
    own = (f for f in package.rglob("*.py") if f.relative_to(package).parts[0] not in _UNCOMPILED)
    return zlib.crc32(b"".join(map(Path.read_bytes, [Path(kernel.__file__), *sorted(own)])))
