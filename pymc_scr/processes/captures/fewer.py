"""The chance that an animal has fewer than K detections, at any number of nodes at once."""

import numpy as np

from pymc_scr.kernels import maths
from pymc_scr.kernels.jit import kernel
from pymc_scr.kernels.structs import Floats, FloatTable, Ints, Struct


class Trials(Struct):
    """An animal's chances of being detected, if those are binary: sums of hazards, with repeats."""

    least: int  # K
    binary: bool
    start: Ints  # by session
    sum: Ints
    count: Ints


class Fewer(Struct):
    """The caller fills in `exposure`, and `x` for the sums of the trials."""

    trials: Trials
    exposure: Floats  # by node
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
        chance=nodes,
        scratch=nodes,
    )


@kernel
def count_below(fewer: Fewer, g: int) -> None:
    """Find the chances of 0 to K - 1 detections: Poisson, or Poisson-binomial."""
    below, trials, exposure, chance = fewer.below, fewer.trials, fewer.exposure, fewer.chance
    n = len(chance)
    for i in range(n):
        below[0, i] = 1.0 if trials.binary else maths.exp(-exposure[i])
    for count in range(1, trials.least):
        for i in range(n):
            below[count, i] = 0.0 if trials.binary else below[count - 1, i] * exposure[i] / count
    for t in range(trials.start[g], trials.start[g + 1]):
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
def differentiate_chance(fewer: Fewer, g: int, weight: Floats, by_exposure: Floats) -> None:
    """Add `weight` times the slopes of the log of the chance, to `by_exposure` or to `x_slope`."""
    below, trials, chance, pivotal = fewer.below, fewer.trials, fewer.chance, fewer.scratch
    n = len(chance)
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
