"""What a chain keeps beside its population, and the accept-or-reject step of every move."""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr.kernels import maths
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.state import State
from pymc_scr.kernels.structs import Floats, FloatTable, Ints, IntTable, Struct

MOVE, BIRTH, SPLIT, IDENTITY, PARAMETER = range(5)  # kinds of move, for the statistics
DENSITY, RATE, SIGMA, INTERCEPT, OTHER = range(5)  # what a knob does


class Knobs(Struct):
    """Scalars of the model that multiply a slice of the parameters, and have a prior of their own.

    As a density of log x, the log prior is the sum of `prior` times
    (log x, log² x, x, x², log(1 - x), 1 / x), between `lower` and `upper`.
    """

    role: Ints
    start: Ints
    stop: Ints
    value: Floats
    prior: FloatTable
    lower: Floats
    upper: Floats
    width: Floats  # of a step in log x; its sign is the direction of the next
    concentration: Floats  # by parameter: of a Dirichlet prior on proportions, or else 0
    rate: int = -1  # the knob that scales every rate exactly, if there is one
    n_events: float = 0.0  # the power of the rate in the likelihood


class Guides(Struct):
    """Fixed tables that steer proposals. They affect how fast a chain mixes, never its target."""

    loose_start: Ints  # by session
    loose: Ints  # fragments whose owner is latent; those in no pool come first
    n_unpooled: Ints  # by session
    placed: IntTable  # session × named animal: 1 if it has detections under its name
    neighbours: IntTable  # by fragment: others nearby, which might share its owner, or -1
    map_left: Floats  # by session: a square raster of likely callers' places
    map_bottom: Floats
    map_spacing: Floats
    map_side: int
    map_cumulative: FloatTable


class Chain(Struct):
    """One chain's settings, statistics and scratch."""

    m: State
    knobs: Knobs
    guides: Guides
    tuning: bool = False
    sweeps: int = 1
    births: Ints  # by session: proposals in a sweep. Tying this to the present N would bias N
    tried: Floats  # by kind of move
    accepted: Floats
    overflowed: bool = False
    cumulative: Floats  # by cell: density, for drawing centres
    weights: Floats  # scratch, by animal
    by_fragment: Floats  # scratch
    members: Ints  # scratch, by fragment
    seen: Ints  # scratch, by mark
    saved: Floats  # scratch, by parameter


@inline
def pick(rng: Generator, n: int) -> int:
    """A whole number below `n`."""
    return int(rng.random() * n)


@kernel
def shuffle(rng: Generator, order: Ints, first: int, n: int) -> None:
    """Fill `order` with the `n` numbers from `first`, at random."""
    for i in range(n):
        j = pick(rng, i + 1)
        order[i] = order[j]
        order[j] = first + i


@kernel
def discard(m: State) -> None:
    """Forget the proposed change to the totals."""
    totals = m.totals
    change = totals.change[totals.low : totals.high]
    for i in range(len(change)):
        change[i] = 0.0
    totals.low = totals.high = 0
    totals.expected_change = 0.0


@kernel
def accept(c: Chain, rng: Generator, kind: int, log_ratio: float) -> bool:
    """Decide on a proposal, given its log ratio apart from the pools, and update the totals."""
    totals = c.m.totals
    rate, change = totals.rate[totals.low : totals.high], totals.change[totals.low : totals.high]
    count = c.m.pools.count[totals.low : totals.high]
    if log_ratio > -np.inf:
        for i in range(len(rate)):
            log_ratio += count[i] * maths.log(1.0 + change[i] / rate[i])
    accepted = log_ratio >= 0.0 or rng.random() < math.exp(log_ratio)
    if accepted:
        for i in range(len(rate)):
            rate[i] += change[i]
        totals.expected += totals.expected_change
    c.tried[kind] += 1.0
    c.accepted[kind] += accepted
    discard(c.m)
    return accepted
