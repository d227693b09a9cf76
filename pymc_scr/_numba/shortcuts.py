"""Two optional uses of numba's private parts, which save time and change no result.

One shortens the compiling before a first fit, and the other makes the kernels run faster.
docs/extending.md gives what each saves. If this module cannot be imported, `jit` does without it.
"""

from types import SimpleNamespace
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler


class _LinkedOnly(JITCodeLibrary):
    """The compiled code of a kernel that runs only as a part of its callers.

    Ordinarily numba optimises each function together with all that it calls, and turns the result
    into machine code. A deeply nested kernel is thus compiled again at every level above it. This
    class skips both steps, so that they are done once, for the entry or hook at the top.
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
    """The usual compiler, except that it puts its result in a `_LinkedOnly`."""

    def __init__(self, typing: Any, target: Any, library: Any, *args: Any) -> None:
        super().__init__(typing, target, _LinkedOnly(target.codegen(), "kernel"), *args)


# If numba renamed one of the methods above, ours would silently never be called.
if lacking := [
    name for name in vars(_LinkedOnly) if name[:2] != "__" and not hasattr(JITCodeLibrary, name)
]:
    raise ImportError(f"numba's code library has no {lacking}.")

# By default, numba counts the references to each array so as to know when to free it. Kernels use
# only arrays that Python owns, so `_nrt` turns that off. It also forbids them to create arrays.
HOOK_OPTIONS: dict[str, Any] = {"_nrt": False}
KERNEL_OPTIONS = HOOK_OPTIONS | {"pipeline_class": _LinkingCompiler}
