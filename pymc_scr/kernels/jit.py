"""How kernels are compiled."""

import os
from collections.abc import Callable
from functools import partial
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


def _cached(compile: Callable[..., Any], **options: Any) -> Any:
    """Keep the machine code on disk, if any folder can be written to."""
    try:
        return compile(cache=True, **_OPTIONS, **options)
    except RuntimeError:
        return compile(**_OPTIONS, **options)


def entry(function: Function) -> Function:
    """Compile a function that Python calls."""
    return cast(Function, _cached(partial(numba.njit, function), nogil=True))


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function, now, for kernels to call by its address."""
    private = {} if PLAIN else {"_nrt": False}
    return _cached(lambda **options: numba.cfunc(signature, **options)(function), **private)
