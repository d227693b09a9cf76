"""The chance that an animal has fewer than K detections, at any number of nodes at once.

The marginal method asks about a tile of nodes, and the latent method about just one.
"""

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.jit import kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints, Struct


class Trials(Struct):
    """An animal's separate chances of being detected, each of which has a sum of hazards.

    Poisson counts need no trials, as their total is Poisson too.
    """

    least: int  # K
    binary: bool  # whether a trial gives one detection at most
    dispersed: bool  # whether a trial gives a negative binomial count
    start: Ints  # by session: its first trial
    sum: Ints  # by trial: the number of its sum
    count: Ints  # by trial: how many times it is repeated


class Truncation(Struct):
    """The inputs, results and working memory of `count_below` and `differentiate_chance`."""

    trials: Trials
    alpha: float = 1.0  # input: the negative binomial's dispersion
    exposure: Floats  # input, by node: minus the log chance of no detection
    x: FloatTable  # input, sum × node: the value of each trial's sum
    below: FloatTable  # result, count × node: the chance of each count below K
    chance: Floats  # result, by node: the sum of those
    by_log_chance: Floats  # input for the derivatives, which are added to the next three
    by_alpha: float = 0.0
    by_exposure: Floats
    by_x: FloatTable
    clumps: FloatTable  # size × node: the rate of clumps of that size, times the size
    scratch: Floats


def new_truncation(trials: Trials, n_sums: int, n_nodes: int) -> Truncation:
    """Return working memory for some trials at `n_nodes` nodes."""
    by_node, by_sum = np.zeros(n_nodes), np.zeros((n_sums, n_nodes))
    by_count = np.zeros((trials.least, n_nodes))
    return Truncation(
        trials=trials,
        exposure=by_node,
        x=by_sum,
        below=by_count,
        chance=by_node,
        by_log_chance=by_node,
        by_exposure=by_node,
        by_x=by_sum,
        clumps=by_count,
        scratch=by_node,
    )


@kernel
def _count_clumped(truncation: Truncation, t: int) -> None:
    """Fill `below` for a Poisson number of clumps of detections, by recursion on the count.

    A Poisson count has clumps of size one. A negative binomial count has clumps whose sizes follow
    the logarithmic distribution.
    """
    trials, below, clumps = truncation.trials, truncation.below, truncation.clumps
    exposure, alpha, rate = truncation.exposure, truncation.alpha, truncation.scratch
    for size in range(1, trials.least):
        for i in range(len(rate)):
            clumps[size, i] = exposure[i] if size == 1 and not trials.dispersed else 0.0
    for trial in range(trials.start[t], trials.start[t + 1]):
        x = truncation.x[trials.sum[trial]]
        maths.fill(rate, trials.count[trial] * alpha)
        for size in range(1, trials.least):
            for i in range(len(rate)):
                rate[i] *= x[i] / (alpha + x[i])
                clumps[size, i] += rate[i]
    for i in range(len(rate)):
        below[0, i] = maths.exp(-exposure[i])
    for count in range(1, trials.least):
        maths.fill(below[count], 0.0)
        for size in range(1, count + 1):
            for i in range(len(rate)):
                below[count, i] += clumps[size, i] * below[count - size, i] / count


@kernel
def _count_binary(truncation: Truncation, t: int) -> None:
    """Fill `below` for binary trials, by taking in one trial at a time."""
    trials, below, success = truncation.trials, truncation.below, truncation.scratch
    for count in range(trials.least):
        maths.fill(below[count], 0.0 if count else 1.0)
    for trial in range(trials.start[t], trials.start[t + 1]):
        x = truncation.x[trials.sum[trial]]
        for i in range(len(x)):
            success[i] = maths.chance(x[i])
        for _ in range(trials.count[trial]):
            for count in range(trials.least - 1, -1, -1):
                now, one_fewer = below[count], below[max(count - 1, 0)]
                for i in range(len(x)):
                    now[i] += success[i] * ((one_fewer[i] if count else 0.0) - now[i])


@kernel
def count_below(truncation: Truncation, t: int) -> None:
    """Find the chances of 0 to K - 1 detections in a session, and their sum."""
    if truncation.trials.binary:
        _count_binary(truncation, t)
    else:
        _count_clumped(truncation, t)
    maths.fill(truncation.chance, 1e-300)
    for count in range(truncation.trials.least):
        maths.add_scaled(truncation.chance, 1.0, truncation.below[count])


@kernel
def _differentiate_clumps(truncation: Truncation, t: int) -> None:
    """Add the derivatives that come through the rates of the negative binomial's clumps."""
    trials, by_clumps, alpha = truncation.trials, truncation.scratch, truncation.alpha
    weight, chance = truncation.by_log_chance, truncation.chance
    for size in range(1, trials.least):
        maths.fill(by_clumps, 0.0)
        for count in range(trials.least - size):
            maths.add_scaled(by_clumps, 1.0 / size, truncation.below[count])
        for trial in range(trials.start[t], trials.start[t + 1]):
            x, by_x = truncation.x[trials.sum[trial]], truncation.by_x[trials.sum[trial]]
            for i in range(len(x)):
                q = x[i] / (alpha + x[i])
                factor = trials.count[trial] * weight[i] * by_clumps[i] / chance[i]
                for _ in range(size - 1):
                    factor *= q
                by_x[i] += factor * size * (1.0 - q) * (1.0 - q)
                truncation.by_alpha += factor * alpha * q * (1.0 - size * (1.0 - q))


@kernel
def _differentiate_binary(truncation: Truncation, t: int) -> None:
    """Add the derivatives by the hazards of binary trials.

    A trial's hazard matters only if it is pivotal: it fails, and the others make exactly K - 1.
    """
    trials, pivotal = truncation.trials, truncation.scratch
    weight, chance = truncation.by_log_chance, truncation.chance
    for trial in range(trials.start[t], trials.start[t + 1]):
        x, by_x = truncation.x[trials.sum[trial]], truncation.by_x[trials.sum[trial]]
        maths.fill(pivotal, 0.0)
        for count in range(trials.least):
            exactly = truncation.below[count]
            for i in range(len(x)):
                fail = maths.exp(-x[i]) + 1e-300
                pivotal[i] = max(0.0, min(fail, exactly[i] - (1.0 - fail) / fail * pivotal[i]))
        for i in range(len(x)):
            by_x[i] -= trials.count[trial] * weight[i] * min(1.0, pivotal[i] / chance[i])


@kernel
def differentiate_chance(truncation: Truncation, t: int) -> None:
    """Carry `by_log_chance` back through `count_below`, to `by_exposure`, `by_x` and `by_alpha`."""
    trials, weight = truncation.trials, truncation.by_log_chance
    if trials.binary:
        _differentiate_binary(truncation, t)
    elif trials.dispersed:
        maths.add_scaled(truncation.by_exposure, -1.0, weight)
        _differentiate_clumps(truncation, t)
    else:
        one_short = truncation.below[trials.least - 1]
        for i in range(len(weight)):
            truncation.by_exposure[i] -= weight[i] * one_short[i] / truncation.chance[i]
