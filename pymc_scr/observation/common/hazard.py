"""The hazards at an array of detectors: what the latent and the marginal kernels share.

Throughout, `u` is a unit, `h` is a hazard per unit of effort, and `r2` is (distance / sigma)².
"""

import math
from typing import Any

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.observation.common import curves
from pymc_scr.observation.focal import Focal, add_derivative, value_of

HAZARDS, DISTANCES = 1, 2
NEGLIGIBLE = 30.0  # A hazard under exp(-30) of its intercept counts as zero.
CERTAIN = 1e9  # At this rate, detection cannot fail.


class Pairs(Struct):
    """The user's own hazards or distances, for each pair of a cell and a detector within reach."""

    given: int = 0  # HAZARDS, DISTANCES, or 0 for neither
    reach: float = 0.0
    spread: float = 0.0  # a guess, as there may be no sigma
    far_squared: float = 0.0  # the `r2` of a pair that is out of reach
    cell_start: Ints  # by session: its first cell
    start: Ints  # by cell: its first pair
    first: int = 0  # the position of the first pair's value among the parameters
    column: Ints  # by pair: its detector among all the survey's
    unit_column: Ints  # by unit: likewise


class Units(Struct):
    """A survey's units, and the positions of their parameters.

    A session's units are sorted along the array's longer axis, so those within reach are a slice.
    """

    start: Ints  # by session: its first unit
    along_y: bool  # whether the longer axis is y
    x: Floats
    y: Floats
    detector: Ints
    effort: Floats  # over all the unit's occasions
    intercept: IntTable  # group × unit, as is the next
    sigma: IntTable
    shape: IntTable  # session × group
    curve: int
    curve_spread: float  # in sigmas
    probability: bool  # whether the curve gives a probability, and not a hazard
    pairs: Pairs


class Hazards(Struct):
    """The units' parameters, ready for use. Each method's subclass adds the hazards themselves."""

    units: Units
    log_intercept: FloatTable  # group × unit, as is the next
    precision: FloatTable  # 1 / sigma²
    spread: Floats  # by session, as is the next
    reach: Floats  # the distance past which hazards are negligible
    negligible: float = NEGLIGIBLE


def hazard_fields(units: Units) -> dict[str, Any]:
    """Return the fields of a new `Hazards`, for the constructor of a subclass."""
    table, by_session = np.zeros(units.sigma.shape), np.zeros(len(units.shape))
    tables = {"log_intercept": table, "precision": table}
    return {"units": units, "spread": by_session, "reach": by_session, **tables}


@inline
def capped(rate: float) -> float:
    """Return a rate, or `CERTAIN` if that is lower.

    The likelihood of a binary detection adds back the hazard that was subtracted for it. With a
    vast rate, rounding would leave a large error there, which could trap a chain.
    """
    return min(rate, CERTAIN)


@kernel
def tabulate(hazards: Hazards, values: Floats) -> bool:
    """Bring the tables up to date with the parameters' values, and say whether those are valid."""
    units = hazards.units
    for t in range(len(units.shape)):
        widest, reach = 0.0, 0.0
        for group in range(len(units.sigma)):
            own = curves.curve_reach(units.curve, hazards.negligible, values[units.shape[t, group]])
            if math.isnan(own):
                return False
            reach = max(reach, own)
            for u in range(units.start[t], units.start[t + 1]):
                sigma = values[units.sigma[group, u]]
                if sigma < 1e-150:
                    return False
                widest = max(widest, sigma)
                hazards.precision[group, u] = 1.0 / (sigma * sigma)
                intercept = capped(values[units.intercept[group, u]])
                hazards.log_intercept[group, u] = maths.log(intercept)
        hazards.spread[t] = units.pairs.spread if units.pairs.given else widest * units.curve_spread
        hazards.reach[t] = units.pairs.reach if units.pairs.given else widest * reach
    return True


@inline
def is_plain(units: Units) -> bool:
    """Say whether the hazard is half-normal over straight lines, which has a faster path."""
    return units.curve == curves.HALF_NORMAL and not (units.probability or units.pairs.given)


@inline
def log_plain_hazard(log_intercept: float, precision: float, dx: float, dy: float) -> float:
    """Return the log of a half-normal hazard, at an offset from the animal's centre."""
    return log_intercept + curves.log_half_normal((dx * dx + dy * dy) * precision)


@inline
def read_pair(
    pairs: Pairs, values: Floats, at: int, precision: float, log_intercept: float
) -> tuple[float, float]:
    """Return the `r2` and the log intercept that `evaluate` needs for one of the user's pairs.

    `at` is the position of the pair's value, or 0 if it is out of reach. A hazard that the user
    gives is treated as an intercept, at a distance of zero.
    """
    if at == 0 or (pairs.given == HAZARDS and values[at] < 1e-300):
        return pairs.far_squared, log_intercept
    if pairs.given == HAZARDS:
        return 0.0, maths.log(capped(values[at]))
    return values[at] * values[at] * precision, log_intercept


@kernel
def differentiate_pairs(
    pairs: Pairs, gradient: Floats, positions: Ints, by_intercept: Floats, by_sigma: Floats
) -> None:
    """Add to the gradient the derivatives by the user's pairs, from the results of `chain_rule`."""
    for i in range(len(by_sigma)):
        gradient[positions[i]] += by_intercept[i] if pairs.given == HAZARDS else -by_sigma[i]


@kernel
def evaluate(units: Units, focal: Focal, r2: Floats, log_h: Floats, h: Floats) -> None:
    """Fill in the hazards and their logs. `log_h` comes in holding the log intercepts."""
    n = len(r2)
    curves.add_log_curve(units.curve, value_of(focal, units.shape), r2, log_h)
    for i in range(n):
        h[i] = maths.exp(log_h[i])
    if units.probability:
        for i in range(n):
            h[i] = -maths.log1p(-min(h[i], 1.0 - 1e-15))
        for i in range(n):
            log_h[i] = maths.log(h[i]) if h[i] > 1e-16 else log_h[i]


@kernel
def chain_rule(
    units: Units, focal: Focal, r2: Floats, h: Floats, by_log_h: Floats, by_sigma: Floats
) -> None:
    """Carry the derivatives by the log hazards back through `evaluate`.

    `by_log_h` is overwritten with the derivatives by log intercept, `by_sigma` is filled in, and
    the derivative by log shape is added to the gradient.
    """
    if units.probability:
        for i in range(len(r2)):
            by_log_h[i] *= maths.odds_over_hazard(h[i])
    shape = value_of(focal, units.shape)
    by_shape = curves.differentiate_curve(units.curve, shape, r2, by_log_h, by_sigma)
    add_derivative(focal, units.shape, by_shape)
