"""Small helpers that every layer uses: array aliases, warnings and optional imports."""

import importlib
import inspect
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")
_NOTES: ContextVar[list[str] | None] = ContextVar("notes", default=None)
_SILENT = ContextVar("silent", default=False)

if sys.orig_argv[-2:] == ["-m", "pymc_scr.demo"]:  # the process is ours, and PyMC is not yet in it
    warnings.filterwarnings("ignore", module=r"(arviz|matplotlib|numba|pymc|pytensor)(\.|$)")


class SCRWarning(UserWarning):
    """A warning of something about a survey or a fit that may make an estimate wrong.

    Parameters
    ----------
    *args : str
        The message.
    """

    def __init__(self, *args: object) -> None:
        super().__init__(*args)
        if (notes := _NOTES.get()) is not None:
            notes.append(str(self))


@contextmanager
def _setting(variable: ContextVar[Any], value: T) -> Iterator[T]:
    token = variable.set(value)
    try:
        yield value
    finally:
        variable.reset(token)


def noting() -> AbstractContextManager[list[str]]:
    """Collect the text of this thread's `SCRWarning`s. Python's own filters serve all threads."""
    return _setting(_NOTES, [])


def silenced() -> AbstractContextManager[bool]:
    """Drop this thread's `warn`ings, as of a survey that gave them when it was first made."""
    return _setting(_SILENT, True)


def warn(message: str) -> None:
    """Issue an `SCRWarning` that points at the user's line, however deep the call."""
    if _SILENT.get():
        return
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pymc_scr."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, SCRWarning, stacklevel=level)


def warn_unused(needs: str, **given: object) -> None:
    """Warn of the arguments for which `given` is true, as they do nothing without `needs`."""
    if names := [f"{name}=" for name, was in given.items() if was]:
        warn(f"{' and '.join(names)} {'have' if names[1:] else 'has'} no effect without {needs}.")


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, from the '{extra}' extra. In a copy of pymc-scr, run: "
            f'pip install ".[{extra}]"'
        ) from error


def listing(items: Iterable[object], most: int = 8) -> str:
    """Quote the first few items for a message."""
    quoted = [repr(item.item() if isinstance(item, np.generic) else item) for item in items]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more


def rounded(value: float, digits: int = 4) -> str:
    """To some significant digits, and with no exponent, which a length in metres would get."""
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def check_choice(name: str, value: object, choices: Iterable[object]) -> None:
    """Refuse an argument that is not one of its choices."""
    options = list(choices)
    if not any(isinstance(value, type(option)) and value == option for option in options):
        raise ValueError(f"{name} must be one of {listing(options)}, not {value!r}.")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and not isinstance(value, bool)


def check_positive(name: str, value: Any) -> float:
    """Return a finite number above zero, or refuse."""
    if not _is_number(value) or not 0 < value < np.inf:
        raise ValueError(f"{name} must be a finite number above zero, not {value!r}.")
    return float(value)


def check_probability(name: str, value: float) -> None:
    """Refuse a number that is not strictly between 0 and 1."""
    if not 0 < value < 1:
        raise ValueError(f"{name} must be between 0 and 1, not {value}.")


def check_whole(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number of at least `least`, or refuse."""
    if not _is_number(value) or not least <= value < np.inf or value != int(value):
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)
