"""The chance that an animal has fewer than K detections, at any number of nodes at once."""

import numpy as np

from pymc_scr.kernels import maths
from pymc_scr.kernels.jit import kernel
from pymc_scr.kernels.structs import Floats, FloatTable, Ints, Struct


class Trials(Struct):
    """An animal's chances of detection, unless they are Poisson: sums of hazards, with repeats."""

    least: int  # K
    binary: bool
    dispersed: bool
    start: Ints  # by session
    sum: Ints
    count: Ints


class Fewer(Struct):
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


def new_fewer(trials: Trials, n_sums: int, n_nodes: int) -> Fewer:
    nodes, table = np.zeros(n_nodes), np.zeros((n_sums, n_nodes))
    below = np.zeros((trials.least, n_nodes))
    return Fewer(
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
def count_below(fewer: Fewer, g: int) -> None:
    """Find the chances of 0 to K - 1 detections: compound Poisson, or Poisson-binomial.

    A negative binomial count is a Poisson number of clumps, whose sizes are logarithmic.
    """
    below, trials, exposure, chance = fewer.below, fewer.trials, fewer.exposure, fewer.chance
    n, jumps, poisson = len(chance), fewer.jumps, not (trials.binary or trials.dispersed)
    for count in range(1, trials.least):
        for i in range(n):
            jumps[count, i] = exposure[i] if poisson and count == 1 else 0.0
    for t in range(trials.start[g], trials.start[g + 1] if trials.dispersed else 0):
        x = fewer.x[trials.sum[t]]
        for i in range(n):
            chance[i] = trials.count[t] * fewer.alpha
        for count in range(1, trials.least):
            for i in range(n):
                chance[i] *= x[i] / (fewer.alpha + x[i])
                jumps[count, i] += chance[i]
    for i in range(n):
        below[0, i] = 1.0 if trials.binary else maths.exp(-exposure[i])
    for count in range(1, trials.least):
        for i in range(n):
            below[count, i] = 0.0
        for size in range(1, count + 1):
            for i in range(n):
                below[count, i] += jumps[size, i] * below[count - size, i] / count
    for t in range(trials.start[g], trials.start[g + 1] if trials.binary else 0):
        x = fewer.x[trials.sum[t]]
        for i in range(n):
            chance[i] = maths.chance(x[i])
        for _ in range(trials.count[t]):
            for count in range(trials.least - 1, -1, -1):
                now, less, step = below[count], below[max(count - 1, 0)], 1.0 if count else 0.0
                for i in range(n):
                    now[i] += chance[i] * (step * less[i] - now[i])
    for i in range(n):
        chance[i] = 1e-300
    for count in range(trials.least):
        maths.add_scaled(chance, 1.0, below[count])


@kernel
def _differentiate_clumps(fewer: Fewer, g: int, weight: Floats) -> None:
    trials, by_jump, alpha = fewer.trials, fewer.scratch, fewer.alpha
    for size in range(1, trials.least):
        for i in range(len(by_jump)):
            by_jump[i] = 0.0
        for count in range(trials.least - size):
            maths.add_scaled(by_jump, 1.0 / size, fewer.below[count])
        for t in range(trials.start[g], trials.start[g + 1]):
            x, x_slope = fewer.x[trials.sum[t]], fewer.x_slope[trials.sum[t]]
            for i in range(len(x)):
                q, slope = (
                    x[i] / (alpha + x[i]),
                    trials.count[t] * weight[i] * by_jump[i] / fewer.chance[i],
                )
                for _ in range(size - 1):
                    slope *= q
                x_slope[i] += slope * size * (1.0 - q) * (1.0 - q)
                fewer.by_alpha += slope * alpha * q * (1.0 - size * (1.0 - q))


@kernel
def differentiate_chance(fewer: Fewer, g: int, weight: Floats, by_exposure: Floats) -> None:
    """Add `weight` times the slopes of the log of the chance, to `by_exposure` or to `x_slope`."""
    below, trials, chance, pivotal = fewer.below, fewer.trials, fewer.chance, fewer.scratch
    n = len(chance)
    if trials.dispersed:
        maths.add_scaled(by_exposure, -1.0, weight)
        _differentiate_clumps(fewer, g, weight)
        return
    for i in range(0 if trials.binary else n):
        by_exposure[i] -= weight[i] * below[trials.least - 1, i] / chance[i]
    # A trial's hazard matters when it fails, and the others make exactly K - 1.
    for t in range(trials.start[g], trials.start[g + 1]):
        x, x_slope = fewer.x[trials.sum[t]], fewer.x_slope[trials.sum[t]]
        for i in range(n):
            pivotal[i] = 0.0
        for count in range(trials.least):
            exactly = below[count]
            for i in range(n):
                fail = maths.exp(-x[i]) + 1e-300
                pivotal[i] = max(0.0, min(fail, exactly[i] - (1.0 - fail) / fail * pivotal[i]))
        for i in range(n):
            x_slope[i] -= trials.count[t] * weight[i] * min(1.0, pivotal[i] / chance[i])
