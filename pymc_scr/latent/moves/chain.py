"""What a chain keeps beside its population, and the accept-or-reject step of every move."""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.graph.tape import Tape
from pymc_scr.latent.moves.terms import Terms, adopt_terms, log_terms_ratio
from pymc_scr.latent.state import State

MOVE, BIRTH, SPLIT, IDENTITY, PARAMETER = range(5)  # kinds of move, for the statistics
DENSITY, RATE, WALK = range(3)  # a knob scales sessions' density, scales a rate, or does anything


class Directions(Struct):
    """Directions among the tape's inputs. A step of t changes some log parameters by about t."""

    tape: Tape
    role: Ints  # by knob, as are the next four and each start
    chance: Floats  # of a walk in each update, or their number
    width: Floats  # of a walk's step; its sign is the direction of the next
    anchor: Floats  # a typical value of its first element
    sessions: IntTable  # knob × session: 1 if it changes density there
    holds: IntTable  # knob × process: 1 if a walk turns the rate too, which it must not depend on
    element_start: Ints
    element: Ints
    vector: Floats
    step_start: Ints
    step: Ints  # the instructions that depend on it
    term_start: Ints
    term: Ints  # and the registers of the terms of the model's logp that do
    position_start: Ints
    position: Ints  # and the parameters that do, with their registers
    register: Ints
    scaled_by: Ints  # by parameter: the process whose boost it lacks, or -1
    concentration: Floats  # by parameter: of a Dirichlet prior on proportions, or else 0
    rate: Ints  # by process: the knob that scales all of its rates, or -1
    n_events: Floats  # by process: the power of that factor in the likelihood


class ProposalTables(Struct):
    """Fixed tables that steer proposals. They affect how fast a chain mixes, never its target."""

    sharp: bool  # records pin animals far more tightly than their spread, and are dear to pool
    rounds: int  # with the pools summed out, in a sweep
    loose_start: Ints  # by session
    loose: Ints  # fragments whose owner is latent; those in no pool come first
    n_unpooled: Ints  # by session
    placed: IntTable  # session × named animal: 1 if it has detections under its name
    neighbours: IntTable  # by fragment: others nearby, which might share its owner, or -1
    evidence_start: Ints  # by mark; one that has no readings has no columns
    evidence: FloatTable  # pattern × level: how likely its readings are, at typical error rates
    map_left: Floats  # by session: a square raster of likely places
    map_bottom: Floats
    map_spacing: Floats
    map_side: int
    map_cumulative: FloatTable


class Chain(Struct):
    """One chain's settings, statistics and scratch."""

    state: State
    directions: Directions
    tables: ProposalTables
    terms: Terms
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
    by_process: FloatTable  # scratch, two for each
    by_level: Floats  # scratch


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
def discard(state: State) -> None:
    """Forget the proposed change to the totals."""
    totals = state.totals
    change = totals.change[totals.low : totals.high]
    for i in range(len(change)):
        change[i] = 0.0
    totals.low = totals.high = 0
    for at in range(len(state.processes)):
        state.expected_change[at] = 0.0


@kernel
def accept(chain: Chain, rng: Generator, kind: int, log_ratio: float, g: int, born: int) -> bool:
    """Decide on a proposal, given its log ratio apart from the pools and the user's terms.

    The animals must stand as proposed, except that session `g` is yet to count `born` more.
    """
    state, totals, terms = chain.state, chain.state.totals, chain.terms
    rate, change = totals.rate[totals.low : totals.high], totals.change[totals.low : totals.high]
    count = chain.state.pools.count[totals.low : totals.high]
    if log_ratio > -np.inf:
        for i in range(len(rate)):
            log_ratio += count[i] * maths.log(1.0 + change[i] / rate[i])
        if terms.function:
            log_ratio += log_terms_ratio(terms, state, g, born)
    accepted = log_ratio >= 0.0 or rng.random() < math.exp(log_ratio)
    if accepted:
        for i in range(len(rate)):
            rate[i] += change[i]
        for at in range(len(state.processes)):
            state.expected[at] += state.expected_change[at]
        adopt_terms(terms)
    chain.tried[kind] += 1.0
    chain.accepted[kind] += accepted
    discard(chain.state)
    return accepted
