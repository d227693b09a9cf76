"""How kernels are compiled."""

import os
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar, cast

import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.misc import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])


class _LinkedOnly(JITCodeLibrary):
    """Code that is only ever linked into a caller.

    numba optimises each function together with all that it calls, and turns it into machine code,
    at every level of nesting. Doing so once, at the entry, more than halves a first fit's wait.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _LinkingCompiler(Compiler):
    def __init__(self, typing: Any, target: Any, library: Any, *args: Any) -> None:
        super().__init__(typing, target, _LinkedOnly(target.codegen(), "kernel"), *args)


_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},  # infinities and NaN still work
    "no_cfunc_wrapper": True,
    "boundscheck": os.environ.get("NUMBA_BOUNDSCHECK") == "1",
}
_INNER = _OPTIONS | {"_nrt": False, "no_cpython_wrapper": True}  # no reference counting
if all(hasattr(JITCodeLibrary, name) for name in vars(_LinkedOnly)):  # else plain, slower numba
    _INNER["pipeline_class"] = _LinkingCompiler


def _inner(function: Function, **options: Any) -> Function:
    """numba would compile a function again for each constant that it is called with."""
    compiled = numba.njit(function, **_INNER, **options)
    if resolve := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _inner(function)


def inline(function: Function) -> Function:
    """Compile a small function into its callers, so that their loops vectorise."""
    return _inner(function, forceinline=True)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return cast(Function, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
