"""The formulas of a capture history's likelihood, which both methods' kernels call.

histories.py says how they make up the likelihood. A *link* is a function of x, a sum of effort ×
hazard, and of the negative binomial's dispersion alpha:

    LINEAR    x                            minus the log chance of a Poisson or binary zero
    ZERO      alpha log(1 + x / alpha)     minus the log chance of a negative binomial zero
    DAMPED    log(1 + x / alpha)           the log of what divides x, in each such detection
    EXCESS    log((exp(x) - 1) / x)        the log ratio of a binary detection's odds to x
"""

import math

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline
from pymc_scr.observation.captures.layout import Histories, Sums
from pymc_scr.observation.common.hazard import capped
from pymc_scr.observation.focal import Focal, value_of

LINEAR, ZERO, DAMPED, EXCESS = range(4)


@inline
def dispersed_value(link: int, x: float, alpha: float) -> float:
    """Return the value of one of the negative binomial's links, ZERO or DAMPED."""
    return maths.log1p(x / alpha) * (alpha if link == ZERO else 1.0)


@inline
def dispersed_derivatives(link: int, x: float, alpha: float) -> tuple[float, float]:
    """Return the derivatives of ZERO or DAMPED by x and by log alpha."""
    by_x = (alpha if link == ZERO else 1.0) / (alpha + x)
    return by_x, maths.log1p(x / alpha) * (alpha if link == ZERO else 0.0) - x * by_x


@inline
def link_value(link: int, x: float, alpha: float) -> float:
    """Return the value of any link."""
    if link == LINEAR:
        return x
    return maths.log_excess(x) if link == EXCESS else dispersed_value(link, x, alpha)


@inline
def link_derivatives(link: int, x: float, alpha: float) -> tuple[float, float]:
    """Return the derivatives of any link by x and by log alpha."""
    if link == LINEAR:
        return 1.0, 0.0
    if link == EXCESS:
        return maths.log_excess_derivative(x), 0.0
    return dispersed_derivatives(link, x, alpha)


@inline
def log_rising(i: float, alpha: float) -> tuple[float, float]:
    """Return log(1 + i / alpha), and its derivative by log alpha.

    A negative binomial count of y has the factor 1 + i / alpha for each i below y.
    """
    return maths.log1p(i / alpha), -i / (alpha + i)


@inline
def response_of(histories: Histories, focal: Focal) -> float:
    """Return the factor by which hazards change after an animal's first capture."""
    return capped(value_of(focal, histories.response))


@inline
def log_response(histories: Histories, focal: Focal, n_after: float) -> float:
    """Return the log of the response's factor on `n_after` detections.

    Its derivative by the log of the response is `n_after`.
    """
    return n_after * math.log(response_of(histories, focal)) if n_after else 0.0


@inline
def entry_weight(sums: Sums, entry: int, response: float) -> tuple[float, float]:
    """Return the weight of one hazard in a sum, and its derivative by the log of the response."""
    after = response * sums.after[entry]
    return sums.naive[entry] + after, after


@inline
def one_more_detection(binary: bool, x: float, n_owned: float, alpha: float) -> float:
    """Return the factor by which one more detection in a cell multiplies an animal's likelihood.

    The animal has `n_owned` there already, and the cell is binary or else negative binomial. The
    factorial of the count is left out, as it is for a Poisson count, whose factor is x.
    """
    if binary:
        return 0.0 if n_owned else x * maths.odds_over_hazard(x)
    return x * (alpha + n_owned) / (alpha + x)
