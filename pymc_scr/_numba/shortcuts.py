"""All that we use of numba's private parts. It halves a first fit's wait, and changes no result."""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.types.misc import unliteral


class _LinkedOnly(JITCodeLibrary):
    """Code that is only ever linked into a caller.

    numba optimises each function together with all that it calls, and turns it into machine code,
    at every level of nesting. This leaves that to be done once, at the entry.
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


if lacking := [
    name for name in vars(_LinkedOnly) if name[:2] != "__" and not hasattr(JITCodeLibrary, name)
]:
    raise ImportError(f"numba's code library has no {lacking}.")

OPTIONS = {
    "_nrt": False,  # no reference counting
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _LinkingCompiler,
}


def compile_once(compiled: Any) -> None:
    """numba would compile a function again for each constant that it is called with."""
    if resolve := getattr(compiled, "get_call_template", None):
        compiled.get_call_template = lambda args, kws: resolve(tuple(map(unliteral, args)), kws)
