"""How kernels are compiled."""

import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

PLAIN_VARIABLE = "PYMC_SCR_PLAIN_NUMBA"
PLAIN = os.environ.get(PLAIN_VARIABLE) == "1"  # use numba's public interface alone
try:
    from pymc_scr.kernels import shortcuts
except (ImportError, TypeError):
    PLAIN = True

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},  # infinities and NaN still work
    "boundscheck": os.environ.get("NUMBA_BOUNDSCHECK") == "1",
}


def _inner(function: Function, **options: Any) -> Function:
    if PLAIN:
        return cast(Function, numba.njit(function, **_OPTIONS, **options))
    compiled = numba.njit(function, **_OPTIONS, **shortcuts.OPTIONS, **options)
    shortcuts.compile_once(compiled)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _inner(function)


def inline(function: Function) -> Function:
    """Compile a small function into its callers, so that their loops vectorise."""
    return _inner(function, forceinline=True)


def entry(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk if there is room."""
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
    except RuntimeError:  # no folder can be written to
        return cast(Function, numba.njit(function, nogil=True, **_OPTIONS))
