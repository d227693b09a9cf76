"""Detection functions at an array of detectors. Throughout, `u` is a unit."""

import math

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct

HALF_NORMAL, EXPONENTIAL, HAZARD_RATE = range(3)
HAZARDS, DISTANCES = 1, 2
NEGLIGIBLE = 30.0  # a hazard under exp(-30) of its intercept counts as zero
CERTAIN = 1e9  # a rate at which detection cannot fail


class Pairs(Struct):
    """The user's own hazards or distances, for the cells and detectors within reach."""

    given: int = 0  # HAZARDS, DISTANCES, or 0
    reach: float = 0.0
    spread: float = 0.0  # a guess, as there may be no sigma
    cell_start: Ints  # by session
    start: Ints  # by cell
    first: int = 0  # the position of the first pair's value
    column: Ints  # by pair: its detector among all the survey's
    unit_column: Ints  # by unit: likewise


class Units(Struct):
    """A session's units are sorted along its longer axis, so those within reach are a slice."""

    start: Ints  # by session
    along_y: bool
    x: Floats
    y: Floats
    detector: Ints
    effort: Floats  # over all the unit's occasions
    intercept: IntTable  # group × unit
    sigma: IntTable
    curve: int
    probability: bool  # the curve gives a probability, not a hazard
    shape: IntTable  # session × group
    pairs: Pairs


class Hazards(Struct):
    """The units' parameters in the form that they are evaluated in."""

    units: Units
    log_intercept: FloatTable  # group × unit, as is the next
    precision: FloatTable  # 1 / sigma²
    spread: Floats  # by session, as is the next
    reach: Floats  # the distance past which hazards are negligible
    negligible: float


def new_hazards(units: Units, negligible: float = NEGLIGIBLE) -> Hazards:
    table, by_session = np.zeros(units.sigma.shape), np.zeros(len(units.shape))
    return Hazards(
        units=units,
        log_intercept=table,
        precision=table,
        spread=by_session,
        reach=by_session,
        negligible=negligible,
    )


@inline
def capped(rate: float) -> float:
    """A binary detection gives back the hazard that was subtracted for it.

    With a rate that is vast, rounding would leave a large error, and trap a chain there.
    """
    return min(rate, CERTAIN)


@kernel
def tabulate(hazards: Hazards, values: Floats) -> bool:
    """Bring the tables up to date with the parameters' values, and say whether those are valid."""
    units = hazards.units
    for t in range(len(units.shape)):
        widest, lowest_shape = 0.0, np.inf
        for group in range(len(units.sigma)):
            lowest_shape = min(lowest_shape, values[units.shape[t, group]])
            for u in range(units.start[t], units.start[t + 1]):
                sigma = values[units.sigma[group, u]]
                if sigma < 1e-150:
                    return False
                widest = max(widest, sigma)
                hazards.precision[group, u] = 1.0 / (sigma * sigma)
                intercept = capped(values[units.intercept[group, u]])
                hazards.log_intercept[group, u] = maths.log(intercept)
        hazards.spread[t] = widest * (1.0 if units.curve == HALF_NORMAL else 1.7)
        if units.pairs.given:
            hazards.spread[t], hazards.reach[t] = units.pairs.spread, units.pairs.reach
        elif units.curve == HALF_NORMAL:
            hazards.reach[t] = widest * math.sqrt(2.0 * hazards.negligible)
        elif units.curve == EXPONENTIAL:
            hazards.reach[t] = widest * (hazards.negligible + 4.0)  # its tail covers more ground
        else:
            hazards.reach[t] = widest * maths.exp(hazards.negligible / lowest_shape)
    return True


@inline
def is_plain(units: Units) -> bool:
    """Whether the hazard is half-normal over straight lines, which one loop can compute."""
    return units.curve == HALF_NORMAL and not (units.probability or units.pairs.given)


@inline
def read_pair(
    units: Units, values: Floats, at: int, precision: float, log_intercept: float
) -> tuple[float, float]:
    """What `evaluate` needs for the pair at a position, which is 0 if it is out of reach."""
    if at == 0 or (units.pairs.given == HAZARDS and values[at] < 1e-300):
        return 1e12 if units.curve == HAZARD_RATE else 2e4, log_intercept
    if units.pairs.given == HAZARDS:
        return 0.0, maths.log(capped(values[at]))
    return values[at] * values[at] * precision, log_intercept


@kernel
def pass_pairs(
    units: Units, gradient: Floats, positions: Ints, slope: Floats, by_sigma: Floats
) -> None:
    """Add what `chain_rule` gave to the pairs' own slopes."""
    for i in range(len(slope)):
        gradient[positions[i]] += slope[i] if units.pairs.given == HAZARDS else -by_sigma[i]


@kernel
def evaluate(units: Units, shape: float, r2: Floats, log_h: Floats, h: Floats) -> None:
    """Turn squared distances over sigma² into hazards. `log_h` comes in as the log intercepts."""
    n = len(r2)
    if units.curve == HALF_NORMAL:
        for i in range(n):
            log_h[i] -= 0.5 * r2[i]
    elif units.curve == EXPONENTIAL:
        for i in range(n):
            log_h[i] -= math.sqrt(r2[i])
    else:
        for i in range(n):
            log_w = -0.5 * shape * maths.log(r2[i] + 1e-300)
            log_h[i] += log_w if log_w < -40.0 else maths.log(maths.chance(maths.exp(log_w)))
    for i in range(n):
        h[i] = maths.exp(log_h[i])
    if units.probability:
        for i in range(n):
            h[i] = -maths.log1p(-min(h[i], 1.0 - 1e-15))
        for i in range(n):
            log_h[i] = maths.log(h[i]) if h[i] > 1e-16 else log_h[i]


@kernel
def chain_rule(
    units: Units, shape: float, r2: Floats, h: Floats, slope: Floats, by_sigma: Floats
) -> float:
    """Turn `slope`, by log hazard, into slopes by log intercept (in place) and by log sigma.

    Returns the slope by log shape.
    """
    n, by_shape = len(r2), 0.0
    if units.probability:
        for i in range(n):
            slope[i] *= _odds_over_hazard(h[i])
    if units.curve == HAZARD_RATE:
        for i in range(n):
            log_w = -0.5 * shape * maths.log(r2[i] + 1e-300)
            by_log_w = slope[i] / _odds_over_hazard(maths.exp(min(log_w, 6.5)))
            by_sigma[i] = by_log_w * shape
            by_shape += by_log_w * log_w
    elif units.curve == EXPONENTIAL:
        for i in range(n):
            by_sigma[i] = slope[i] * math.sqrt(r2[i])
    else:
        for i in range(n):
            by_sigma[i] = slope[i] * r2[i]
    return by_shape


@inline
def _odds_over_hazard(x: float) -> float:
    return 1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24))) if x < 2e-3 else (maths.exp(x) - 1.0) / x
