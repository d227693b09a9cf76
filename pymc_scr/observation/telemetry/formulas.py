"""The likelihood of fixes, which both methods' kernels call.

Fixes are independent and circular normal about an animal's centre, with the sd sigma on each axis.
"""

import math

from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, IntTable, Struct


class Tracks(Struct):
    """The sufficient statistics of each fragment's fixes."""

    sigma: IntTable  # session × group: the parameter's position
    n: Floats  # by fragment, as are the rest
    x: Floats  # the mean of its fixes, as is the next
    y: Floats
    squares: Floats  # the sum of their squared distances from that mean


@inline
def log_fixes(tracks: Tracks, f: int, x: float, y: float, sigma: float) -> tuple[float, float]:
    """Return the log density of a fragment's fixes about a centre, and its derivative by log sigma.

    The density leaves out the factor 1 / 2π of each fix.
    """
    n, dx, dy = tracks.n[f], tracks.x[f] - x, tracks.y[f] - y
    squares = (tracks.squares[f] + n * (dx * dx + dy * dy)) / (sigma * sigma)
    return -2.0 * n * math.log(sigma) - squares / 2.0, squares - 2.0 * n


@kernel
def widen(tracks: Tracks, values: Floats, lengths: Floats, sigmas: float) -> bool:
    """Make each session's length at least so many sigmas, and say whether those are valid."""
    for t in range(len(lengths)):
        for group in range(tracks.sigma.shape[1]):
            if values[tracks.sigma[t, group]] < 1e-150:
                return False
            if tracks.sigma[t, group]:
                lengths[t] = max(lengths[t], sigmas * values[tracks.sigma[t, group]])
    return True
