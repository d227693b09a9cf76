"""The chance that an animal has fewer than K detections, at any number of nodes at once."""

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.jit import kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints, Struct


class Trials(Struct):
    """An animal's chances of detection, unless they are Poisson: sums of hazards, with repeats."""

    least: int  # K
    binary: bool
    dispersed: bool
    start: Ints  # by session
    sum: Ints
    count: Ints


class Truncation(Struct):
    """The caller fills in `exposure`, `alpha`, and `x` for the sums of the trials."""

    trials: Trials
    alpha: float = 1.0
    by_alpha: float = 0.0  # result: the slope by its log, added up
    exposure: Floats  # by node
    jumps: FloatTable  # count × node: that count times the rate of clumps of that size
    x: FloatTable  # sum × node, as is the next
    x_slope: FloatTable
    below: FloatTable  # count below K × node: its probability
    chance: Floats  # result, by node: the sum of those
    scratch: Floats


def new_truncation(trials: Trials, n_sums: int, n_nodes: int) -> Truncation:
    nodes, table = np.zeros(n_nodes), np.zeros((n_sums, n_nodes))
    below = np.zeros((trials.least, n_nodes))
    return Truncation(
        trials=trials,
        exposure=nodes,
        x=table,
        x_slope=table,
        below=below,
        jumps=below,
        chance=nodes,
        scratch=nodes,
    )


@kernel
def count_below(truncation: Truncation, t: int) -> None:
    """Find the chances of 0 to K - 1 detections: compound Poisson, or Poisson-binomial.

    A negative binomial count is a Poisson number of clumps, whose sizes are logarithmic.
    """
    below, trials, exposure, chance = (
        truncation.below,
        truncation.trials,
        truncation.exposure,
        truncation.chance,
    )
    n, jumps, poisson = len(chance), truncation.jumps, not (trials.binary or trials.dispersed)
    for count in range(1, trials.least):
        for i in range(n):
            jumps[count, i] = exposure[i] if poisson and count == 1 else 0.0
    for trial in range(trials.start[t], trials.start[t + 1] if trials.dispersed else 0):
        x = truncation.x[trials.sum[trial]]
        for i in range(n):
            chance[i] = trials.count[trial] * truncation.alpha
        for count in range(1, trials.least):
            for i in range(n):
                chance[i] *= x[i] / (truncation.alpha + x[i])
                jumps[count, i] += chance[i]
    for i in range(n):
        below[0, i] = 1.0 if trials.binary else maths.exp(-exposure[i])
    for count in range(1, trials.least):
        for i in range(n):
            below[count, i] = 0.0
        for size in range(1, count + 1):
            for i in range(n):
                below[count, i] += jumps[size, i] * below[count - size, i] / count
    for trial in range(trials.start[t], trials.start[t + 1] if trials.binary else 0):
        x = truncation.x[trials.sum[trial]]
        for i in range(n):
            chance[i] = maths.chance(x[i])
        for _ in range(trials.count[trial]):
            for count in range(trials.least - 1, -1, -1):
                now, less, step = below[count], below[max(count - 1, 0)], 1.0 if count else 0.0
                for i in range(n):
                    now[i] += chance[i] * (step * less[i] - now[i])
    for i in range(n):
        chance[i] = 1e-300
    for count in range(trials.least):
        maths.add_scaled(chance, 1.0, below[count])


@kernel
def _differentiate_clumps(truncation: Truncation, t: int, weight: Floats) -> None:
    trials, by_jump, alpha = truncation.trials, truncation.scratch, truncation.alpha
    for size in range(1, trials.least):
        for i in range(len(by_jump)):
            by_jump[i] = 0.0
        for count in range(trials.least - size):
            maths.add_scaled(by_jump, 1.0 / size, truncation.below[count])
        for trial in range(trials.start[t], trials.start[t + 1]):
            x, x_slope = truncation.x[trials.sum[trial]], truncation.x_slope[trials.sum[trial]]
            for i in range(len(x)):
                q, slope = (
                    x[i] / (alpha + x[i]),
                    trials.count[trial] * weight[i] * by_jump[i] / truncation.chance[i],
                )
                for _ in range(size - 1):
                    slope *= q
                x_slope[i] += slope * size * (1.0 - q) * (1.0 - q)
                truncation.by_alpha += slope * alpha * q * (1.0 - size * (1.0 - q))


@kernel
def differentiate_chance(
    truncation: Truncation, t: int, weight: Floats, by_exposure: Floats
) -> None:
    """Add `weight` times the slopes of the log of the chance, to `by_exposure` or to `x_slope`."""
    below, trials, chance, pivotal = (
        truncation.below,
        truncation.trials,
        truncation.chance,
        truncation.scratch,
    )
    n = len(chance)
    if trials.dispersed:
        maths.add_scaled(by_exposure, -1.0, weight)
        _differentiate_clumps(truncation, t, weight)
        return
    for i in range(0 if trials.binary else n):
        by_exposure[i] -= weight[i] * below[trials.least - 1, i] / chance[i]
    # A trial's hazard matters when it fails, and the others make exactly K - 1.
    for trial in range(trials.start[t], trials.start[t + 1]):
        x, x_slope = truncation.x[trials.sum[trial]], truncation.x_slope[trials.sum[trial]]
        for i in range(n):
            pivotal[i] = 0.0
        for count in range(trials.least):
            exactly = below[count]
            for i in range(n):
                fail = maths.exp(-x[i]) + 1e-300
                pivotal[i] = max(0.0, min(fail, exactly[i] - (1.0 - fail) / fail * pivotal[i]))
        for i in range(n):
            x_slope[i] -= trials.count[trial] * weight[i] * min(1.0, pivotal[i] / chance[i])
