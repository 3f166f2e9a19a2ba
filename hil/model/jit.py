"""A numba pipeline for functions that only compiled code calls. It halves the time to compile.

Numba optimises each function and makes machine code for it, and then does both again in every
caller. This pipeline leaves both to the outermost function. It leans on numba's internals, so it
is used only with the releases that it was tested on. Others compile as usual, to the same results.
"""

from typing import Any

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

TESTED_RELEASES = ("0.68.",)


class _LinkOnlyLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _LinkOnlyCompiler(Compiler):  # type: ignore[misc]
    def compile_extra(self, func: Any) -> Any:
        context = self.state.targetctx
        self.state.flags.no_compile = True
        self.state.library = _LinkOnlyLibrary(context.codegen(), func.__qualname__)
        result = super().compile_extra(func)
        # Callers look the code up by its entry point, which must be a built-in of its own.
        key = object().__sizeof__
        context.insert_user_function(key, result.fndesc, [result.library])
        return result._replace(entry_point=key)


LINK_ONLY: Any = _LinkOnlyCompiler if numba.__version__.startswith(TESTED_RELEASES) else Compiler
"""The `pipeline_class` for such a function."""
