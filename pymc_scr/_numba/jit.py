"""How kernels are compiled."""

import hashlib
import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

PLAIN_VARIABLE = "PYMC_SCR_PLAIN_NUMBA"
PLAIN = os.environ.get(PLAIN_VARIABLE) == "1"  # use numba's public interface alone
try:
    from pymc_scr._numba import shortcuts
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


def kernel_files() -> list[Path]:
    """The files whose text may end up in compiled code: this folder's, and those that use it."""
    folder = Path(__file__).parent
    return [
        path
        for path in sorted(folder.parent.rglob("*.py"))
        if path.parent == folder or f"from {__package__}".encode() in path.read_bytes()
    ]


@cache
def source_digest() -> str:
    """A digest of those files, their places in the package and the options of the compiler."""
    package = Path(__file__).parents[1]
    texts = [(path.relative_to(package).parts, path.read_bytes()) for path in kernel_files()]
    return hashlib.sha256(repr((texts, PLAIN, _OPTIONS["boundscheck"])).encode()).hexdigest()[:12]


def _cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Keep a function's machine code on disk, if any folder can be written to.

    numba notices a change to the function's own file, but not to the kernels that it calls. It
    names the cached files after the function, so with the digest in that name none can be stale.
    """
    function.__qualname__ += f"_{source_digest()}"
    try:
        return compiler(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        return compiler(**_OPTIONS, **options)(function)


def entry(function: Function) -> Function:
    """Compile a function that Python calls."""
    return cast(Function, _cached(numba.njit, function, nogil=True))


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile a function, now, for kernels to call by its address."""
    private = {} if PLAIN else {"_nrt": False}
    return _cached(partial(numba.cfunc, signature), function, **private)
