"""The decorators that compile kernels, and the cache that keeps their machine code on disk.

Use `entry` for a function that Python calls, `kernel` for one that only compiled code calls, and
`inline` for a small one that is called in a tight loop.
"""

import hashlib
import os
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

PLAIN_VARIABLE = "PYMC_SCR_PLAIN_NUMBA"
# PLAIN means that the shortcuts are not used, at the user's wish or because numba has changed.
PLAIN = os.environ.get(PLAIN_VARIABLE) == "1"
try:
    from pymc_scr._numba import shortcuts
except (ImportError, TypeError):
    PLAIN = True

_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",  # Division by zero gives infinity or NaN, and raises no error.
    # These flags let the compiler reorder arithmetic, but keep the meaning of infinity and NaN.
    "fastmath": {"arcp", "contract", "nsz", "reassoc"},
    "boundscheck": os.environ.get("NUMBA_BOUNDSCHECK") == "1",
}


def kernel(function: Function, **options: Any) -> Function:
    """Mark a function that only other kernels call. It is compiled along with its callers."""
    private = {} if PLAIN else shortcuts.KERNEL_OPTIONS
    return cast(Function, register_jitable(**_OPTIONS, **private, **options)(function))


def inline(function: Function) -> Function:
    """Mark a small kernel whose code is copied into its callers.

    The compiler can vectorise a loop, doing several iterations at once, only if it has no calls.
    """
    return kernel(function, forceinline=True)


def kernel_files() -> list[Path]:
    """List the files that may hold compiled code: those in this folder or that import from it."""
    folder = Path(__file__).parent
    return [
        path
        for path in sorted(folder.parent.rglob("*.py"))
        if path.parent == folder or f"from {__package__}".encode() in path.read_bytes()
    ]


@cache
def source_digest() -> str:
    """Return a hash of the kernels' files, their paths and the options of the compiler."""
    package = Path(__file__).parents[1]
    texts = [(path.relative_to(package).parts, path.read_bytes()) for path in kernel_files()]
    return hashlib.sha256(repr((texts, PLAIN, _OPTIONS["boundscheck"])).encode()).hexdigest()[:12]


def _cached(compiler: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    """Compile a function, and keep its machine code on disk if any folder can be written to.

    numba notices a change to the function's own file, but not to the kernels that it calls. It
    names the cached files after the function, so with the digest in that name none can be stale.
    """
    function.__qualname__ += f"_{source_digest()}"
    try:
        return compiler(cache=True, **_OPTIONS, **options)(function)
    except RuntimeError:
        return compiler(**_OPTIONS, **options)(function)


def entry(function: Function) -> Function:
    """Mark a function that Python calls. It is compiled, or read from disk, at its first call."""
    return cast(Function, _cached(numba.njit, function, nogil=True))


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile the function of a `Hook` at once, so that kernels can call it by its address."""
    private = {} if PLAIN else shortcuts.HOOK_OPTIONS
    return _cached(partial(numba.cfunc, signature), function, **private)
