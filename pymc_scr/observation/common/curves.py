"""The compiled form of each curve in spec/detection.py.

A curve needs a number here, and a branch in each of the three kernels. Without a branch they give
NaN, so that the model has no finite log density. Each branch has a loop of its own, because the
compiler does not vectorise a loop that chooses among curves.

`r2` is (distance / sigma)². All results must be finite, even where it is zero.
"""

import math

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats

HALF_NORMAL, EXPONENTIAL, HAZARD_RATE = range(3)
_NUMBERS = {"halfnormal": HALF_NORMAL, "exponential": EXPONENTIAL, "hazard_rate": HAZARD_RATE}


def curve_number(name: str) -> int:
    """Return the number by which the kernels know a curve."""
    if name not in _NUMBERS:
        raise NotImplementedError(f"The curve {name!r} has no compiled form in {__name__}.")
    return _NUMBERS[name]


@inline
def log_half_normal(r2: float) -> float:
    """Return the log of the half-normal curve. Its derivative by log sigma is `r2`."""
    return -0.5 * r2


@inline
def _log_power(r2: float, shape: float) -> float:
    """Return log w, where w = (distance / sigma) ** -shape, and the hazard rate is 1 - exp(-w)."""
    return -0.5 * shape * maths.log(r2 + 1e-300)


@kernel
def add_log_curve(curve: int, shape: float, r2: Floats, log_h: Floats) -> None:
    """Add to `log_h` the log of a curve's height at each distance."""
    if curve == HALF_NORMAL:
        for i in range(len(r2)):
            log_h[i] += log_half_normal(r2[i])
    elif curve == EXPONENTIAL:
        for i in range(len(r2)):
            log_h[i] -= math.sqrt(r2[i])
    elif curve == HAZARD_RATE:
        for i in range(len(r2)):
            log_w = _log_power(r2[i], shape)
            log_h[i] += log_w if log_w < -40.0 else maths.log(maths.chance(maths.exp(log_w)))
    else:
        maths.fill(log_h, math.nan)


@kernel
def differentiate_curve(
    curve: int, shape: float, r2: Floats, weight: Floats, by_sigma: Floats
) -> float:
    """Fill `by_sigma` with `weight` times the derivative of each log height by log sigma.

    Returns the sum of `weight` times their derivatives by log shape.
    """
    by_shape = 0.0
    if curve == HALF_NORMAL:
        for i in range(len(r2)):
            by_sigma[i] = weight[i] * r2[i]
    elif curve == EXPONENTIAL:
        for i in range(len(r2)):
            by_sigma[i] = weight[i] * math.sqrt(r2[i])
    elif curve == HAZARD_RATE:
        for i in range(len(r2)):
            log_w = _log_power(r2[i], shape)
            by_log_w = weight[i] / maths.odds_over_hazard(maths.exp(min(log_w, 6.5)))
            by_sigma[i] = by_log_w * shape
            by_shape += by_log_w * log_w
    else:
        maths.fill(by_sigma, math.nan)
    return by_shape


@inline
def curve_reach(curve: int, negligible: float, shape: float) -> float:
    """Return a distance, in sigmas, beyond which a curve is below exp(-negligible).

    The distance may be too long, but never too short.
    """
    if curve == HALF_NORMAL:
        return math.sqrt(2.0 * negligible)
    if curve == EXPONENTIAL:
        return negligible + 4.0  # The margin allows for the greater area that its tail covers.
    if curve == HAZARD_RATE:
        return maths.exp(negligible / shape)
    return math.nan
