"""Which of PyMC's functions is at work. It has no hook that tells a distribution so.

Only public names are looked for, so one that PyMC drops is an error on import and not a refusal
that has stopped working.
"""

import inspect
from collections.abc import Callable, Iterator
from types import FrameType
from typing import Any

from pymc_scr._support import warn


def _frames() -> Iterator[FrameType]:
    frame = inspect.currentframe()
    if frame is None:
        warn(
            "This Python hides its call stack, so samplers and likelihoods that cannot serve this "
            "model are not refused. Use pm.sample alone, and LOO only with known identities."
        )
    while frame is not None:
        yield frame
        frame = frame.f_back


def called_by(function: Callable[..., Any]) -> bool:
    """Whether a call of this function is under way."""
    code = inspect.unwrap(function).__code__
    return any(frame.f_code is code for frame in _frames())


def called_from(package: str) -> bool:
    """Whether a call of anything in this package or module is under way."""
    return any(f"{f.f_globals.get('__name__')}.".startswith(f"{package}.") for f in _frames())
