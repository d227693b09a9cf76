"""Detection functions, and the parameters in the form that they are evaluated in."""

import math

import numpy as np

from pymc_scr.kernels import maths
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.layout import EXPONENTIAL, HALF_NORMAL, HAZARD_RATE, Design
from pymc_scr.kernels.structs import Floats, FloatTable, Struct

NEGLIGIBLE = 30.0  # a hazard under exp(-30) of its intercept counts as zero


class Parameters(Struct):
    """The parameters' values, tables derived from them, and a place for their gradient."""

    values: Floats
    gradient: Floats
    log_intercept: FloatTable  # group × unit, as are the next two
    precision: FloatTable  # 1 / sigma²
    unidentified: FloatTable  # 1 - theta
    sigma: Floats  # by session: the largest
    reach: Floats  # by session: the distance past which hazards are negligible
    negligible: float


def new_parameters(design: Design, size: int, negligible: float = NEGLIGIBLE) -> Parameters:
    """Return working memory for `size` parameters."""
    shape = design.units.sigma.shape
    return Parameters(
        values=np.ones(size),
        gradient=np.zeros(size),
        log_intercept=np.zeros(shape),
        precision=np.zeros(shape),
        unidentified=np.ones(shape),
        sigma=np.zeros(design.n_sessions),
        reach=np.zeros(design.n_sessions),
        negligible=negligible,
    )


@kernel
def tabulate(design: Design, p: Parameters) -> bool:
    """Bring the tables up to date with the values, and say whether those are valid."""
    units, values = design.units, p.values
    for i in range(len(values)):
        if not 0.0 <= values[i] < np.inf:
            return False
    for i in range(len(design.at_most_one)):
        if values[design.at_most_one[i]] > 1.0:
            return False
    for g in range(design.n_sessions):
        for mark in range(len(design.levels)):
            total = 0.0
            for level in range(design.levels[mark]):
                total += values[design.proportions[g, mark] + level]
            if abs(total - 1.0) > 1e-5:
                return False
        widest, lowest_shape = 0.0, np.inf
        for group in range(len(units.sigma)):
            lowest_shape = min(lowest_shape, values[design.shape[g, group]])
            for u in range(units.start[g], units.start[g + 1]):
                sigma = values[units.sigma[group, u]]
                if sigma < 1e-150:
                    return False
                widest = max(widest, sigma)
                p.precision[group, u] = 1.0 / (sigma * sigma)
                p.log_intercept[group, u] = maths.log(values[units.intercept[group, u]])
                if design.thinned:
                    p.unidentified[group, u] = 1.0 - values[units.theta[group, u]]
        p.sigma[g] = widest
        if design.curve == HALF_NORMAL:
            p.reach[g] = widest * math.sqrt(2.0 * p.negligible)
        elif design.curve == EXPONENTIAL:
            p.reach[g] = widest * (p.negligible + 4.0)  # its tail covers more ground
        else:
            p.reach[g] = widest * maths.exp(p.negligible / lowest_shape)
    return True


@kernel
def hazards(design: Design, shape: float, r2: Floats, log_h: Floats, h: Floats) -> None:
    """Turn squared distances over sigma² into hazards. `log_h` comes in as the log intercepts."""
    n = len(r2)
    if design.curve == HALF_NORMAL:
        for i in range(n):
            log_h[i] -= 0.5 * r2[i]
    elif design.curve == EXPONENTIAL:
        for i in range(n):
            log_h[i] -= math.sqrt(r2[i])
    else:
        for i in range(n):
            log_w = -0.5 * shape * maths.log(r2[i] + 1e-300)
            log_h[i] += log_w if log_w < -40.0 else maths.log(maths.chance(maths.exp(log_w)))
    for i in range(n):
        h[i] = maths.exp(log_h[i])
    if design.probability:
        for i in range(n):
            h[i] = -maths.log1p(-min(h[i], 1.0 - 1e-15))
        for i in range(n):
            log_h[i] = maths.log(h[i]) if h[i] > 1e-16 else log_h[i]


@kernel
def chain_rule(
    design: Design, shape: float, r2: Floats, h: Floats, slope: Floats, by_sigma: Floats
) -> float:
    """Turn `slope`, by log hazard, into slopes by log intercept (in place) and by log sigma.

    Returns the slope by log shape.
    """
    n, by_shape = len(r2), 0.0
    if design.probability:
        for i in range(n):
            slope[i] *= _odds_over_hazard(h[i])
    if design.curve == HAZARD_RATE:
        for i in range(n):
            log_w = -0.5 * shape * maths.log(r2[i] + 1e-300)
            by_log_w = slope[i] / _odds_over_hazard(maths.exp(min(log_w, 6.5)))
            by_sigma[i] = by_log_w * shape
            by_shape += by_log_w * log_w
    elif design.curve == EXPONENTIAL:
        for i in range(n):
            by_sigma[i] = slope[i] * math.sqrt(r2[i])
    else:
        for i in range(n):
            by_sigma[i] = slope[i] * r2[i]
    return by_shape


@inline
def _odds_over_hazard(x: float) -> float:
    return 1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))) if x < 2e-3 else (maths.exp(x) - 1.0) / x


@kernel
def finish_gradient(p: Parameters) -> None:
    """Turn the gradient by log parameter into the gradient by parameter."""
    for i in range(len(p.values)):
        p.gradient[i] = p.gradient[i] / p.values[i] if p.values[i] > 0.0 else 0.0
