"""What a chain keeps beside its population, and the accept-or-reject step that its moves share."""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.graph.tape import Tape
from pymc_scr.latent.moves.terms import Terms, adopt_terms, log_terms_ratio
from pymc_scr.latent.state import State, discard
from pymc_scr.observation.schedule import Schedule

MOVE_NAMES = ("move", "birth", "split", "identity", "parameter")  # as in the sampler's statistics
MOVE, BIRTH, SPLIT, IDENTITY, PARAMETER = range(5)
# The roles of a direction. It multiplies the density of whole strata by one factor, or it does that
# to all the rates of one process, or it does anything else and is moved by a guided walk.
DENSITY, RATE, WALK = range(3)


class TapeDirection(Struct):
    """A direction among the tape's inputs. A step of t changes some log parameters by about t."""

    tape: Tape
    role: int
    inputs: Ints  # The registers of the inputs that it moves.
    vector: Floats  # How far a step of 1 moves each of those.
    reference: float  # A typical value of the first, which is fixed once tuning ends.

    # These are what depends on it.
    instructions: Ints
    terms: Ints  # The registers of terms of the model's logp.
    positions: Ints  # The positions of parameters in `Parameters.values`.
    registers: Ints  # The registers of those parameters.
    scaled_by: Ints  # For each, the process whose `rate_factor` multiplies it, or -1.
    changes_density: Ints  # By stratum: 1 if it changes the density there.

    # These are for the role RATE.
    process: int
    n_events: float  # The power of the process's `rate_factor` in its likelihood.
    last_shift: float = 0.0  # How far a walk last moved it, in case that must be undone.
    old_factor: float = 1.0  # The `rate_factor` before that.

    # These are for the role WALK.
    frequency: float  # The mean number of proposals in each update of the parameters.
    width: float  # The mean length of a step. Its sign says which way the next one goes.
    rescales: Ints  # The RATE directions that move with it, by their place in the chain's list.


class ProposalTables(Struct):
    """Fixed tables that steer proposals. They affect how fast a chain mixes, never its target."""

    loose: Ints  # The fragments whose owner is latent. In a stratum, those in no pool come first.
    loose_start: Ints  # By stratum, as is the next.
    n_unpooled: Ints
    placed: IntTable  # Stratum × named animal: 1 if it has records under its name.
    neighbours: IntTable  # By fragment: others nearby that might share its owner, or -1.
    evidence: FloatTable  # Pattern × level: how likely its readings are, at typical error rates.
    evidence_start: Ints  # Each mark's first column there. One without readings has no columns.

    # Each stratum may have a square raster of likely centres. `map_side` is 0 if there are none.
    map_side: int
    map_left: Floats
    map_bottom: Floats
    map_spacing: Floats
    map_cumulative: FloatTable  # Stratum × pixel: the probability of all earlier pixels.


class Statistics(Struct):
    """What happened in one iteration. No move reads it."""

    tried: Floats  # By kind of move, as is the next.
    accepted: Floats
    reached_capacity: bool = False  # Whether N was at M, or a proposal needed more slots.
    n_alive: int = 0
    sweeps: int = 0


class Scratch(Struct):
    """Working memory for the moves, which means nothing between iterations."""

    cumulative_density: Floats  # By cell, for drawing centres.
    nearness: Floats  # By animal of one stratum.
    members: Ints  # The fragments of the animals that are being regrouped.
    old_owner: Ints  # By fragment, for undoing a change.
    threshold: Floats  # By fragment, for drawing its owner.
    seen_level: Ints  # By mark.
    by_level: Floats


class Chain(Struct):
    """All that the moves of one chain read and write."""

    state: State
    tape: Tape
    directions: list[TapeDirection]
    concentration: Floats  # By parameter: that of a conjugate Dirichlet prior, or else 0.
    terms: Terms
    schedule: Schedule
    tables: ProposalTables
    # By stratum, a fixed N that sets how many births are proposed. The present N would cause bias.
    typical_n: Ints
    tuning: bool = False
    statistics: Statistics
    scratch: Scratch


@inline
def pick(rng: Generator, n: int) -> int:
    """Draw a whole number below `n`, uniformly."""
    return int(rng.random() * n)


@kernel
def shuffle(rng: Generator, order: Ints, first: int, n: int) -> None:
    """Fill `order` with the `n` numbers from `first`, at random."""
    for i in range(n):
        j = pick(rng, i + 1)
        order[i] = order[j]
        order[j] = first + i


@kernel
def accept(chain: Chain, rng: Generator, kind: int, log_ratio: float, g: int, born: int) -> bool:
    """Decide on a proposal, given its log ratio apart from the pools and the user's terms.

    A pool of m fragments multiplies the ratio by (its new total rate / its old one) ** m. The
    animals already hold the proposed values, but `animals.n[g]` is not yet changed, and `born` is
    the proposed change in it.
    """
    state, totals, terms = chain.state, chain.state.totals, chain.terms
    rate, change = totals.rate[totals.low : totals.high], totals.change[totals.low : totals.high]
    count = state.pools.count[totals.low : totals.high]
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
    chain.statistics.tried[kind] += 1.0
    chain.statistics.accepted[kind] += accepted
    discard(state)
    return accepted
