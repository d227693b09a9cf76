"""One iteration of a chain: the order of the moves, and the result written back into slots.

The processes' `Schedule` says how often the main moves run.
"""

import math

from numpy.random import Generator

from pymc_scr._numba.jit import entry, kernel
from pymc_scr._numba.structs import Ints
from pymc_scr._support import Array
from pymc_scr.latent.moves import parameters, pooling
from pymc_scr.latent.moves.animals import (
    birth_or_death,
    move,
    redraw_undetected,
    split_or_merge,
    trade_places,
)
from pymc_scr.latent.moves.chain import Chain, pick, shuffle
from pymc_scr.latent.moves.identities import reassign, regroup
from pymc_scr.latent.moves.proposals import accumulate_density, draw_centre
from pymc_scr.latent.moves.terms import adopt_terms, log_terms_ratio
from pymc_scr.latent.state import discard


@kernel
def _move_all(chain: Chain, rng: Generator, g: int, times: int) -> None:
    """Move each animal, except the undetected when they are about to be redrawn.

    They are shuffled first, because an animal's place in the list depends on the chain's history.
    """
    state, animals = chain.state, chain.state.animals
    shuffle(rng, state.order, g * animals.stride, animals.n[g])
    for i in range(animals.n[g]):
        if state.totals.active or animals.head[state.order[i]] >= 0:
            move(chain, rng, g, state.order[i], times)


@kernel
def _pooled_round(chain: Chain, rng: Generator, g: int) -> None:
    """Update a stratum's animals while the owners of the pooled fragments are summed out."""
    if rng.random() < 0.5:
        _move_all(chain, rng, g, 1)
    for attempt in range(int(chain.schedule.births_per_animal * chain.typical_n[g])):
        birth_or_death(chain, rng, g)
        for _ in range(chain.schedule.splits_per_birth):
            split_or_merge(chain, rng, g)
        if attempt % 16 == 9:  # Now and then, let the parameters that hold N back follow it.
            parameters.update_rates(chain, rng, True)
            parameters.update_density(chain, rng, False, True)
            if chain.state.n_strata == 1:  # The draw visits the animals of every stratum.
                parameters.update_proportions(chain, rng)
    for _ in range(chain.state.animals.n_named[g]):
        trade_places(chain, rng, g)


@kernel
def _explicit_round(chain: Chain, rng: Generator, g: int) -> None:
    """Update a stratum's owners and animals while every fragment has an owner."""
    tables, schedule = chain.tables, chain.schedule
    loose = tables.loose[tables.loose_start[g] : tables.loose_start[g + 1]]
    n_unpooled = len(loose) if chain.terms.counts_detected else tables.n_unpooled[g]
    for i in range(n_unpooled):
        reassign(chain, rng, g, loose[i])
        regroup(chain, rng, g, loose[i])
    for _ in range(math.ceil(schedule.regroups_per_pooled_fragment * (len(loose) - n_unpooled))):
        regroup(chain, rng, g, loose[pick(rng, len(loose))])
    _move_all(chain, rng, g, schedule.moves_per_animal)
    redraw_undetected(chain, rng, g)
    if chain.terms.counts_all:  # A term on N may reject most of those draws.
        for _ in range(chain.typical_n[g]):
            birth_or_death(chain, rng, g)


@kernel
def _sweep(chain: Chain, rng: Generator) -> None:
    """Run all the moves once, in the order that docs/samplers.md describes."""
    state, schedule = chain.state, chain.schedule
    if pooling.sum_out(chain):
        for _ in range(schedule.pooled_rounds):
            for g in range(state.n_strata):
                _pooled_round(chain, rng, g)
            if schedule.parameters_while_pooled:
                parameters.update_parameters(chain, rng)
            else:  # Total the pools afresh, as that update would have.
                pooling.log_population(state)
                pooling.adopt_totals(state)
        pooling.draw_owners(chain, rng)
    for g in range(state.n_strata):
        _explicit_round(chain, rng, g)
    for _ in range(schedule.density_reflections):
        parameters.update_density(chain, rng, True, False)
        for g in range(state.n_strata):
            redraw_undetected(chain, rng, g)
    if not (schedule.parameters_while_pooled and pooling.can_pool(chain)):
        parameters.update_parameters(chain, rng)


@entry
def advance(chain: Chain, rng: Generator, sweeps: int, tuning: bool, parameters_only: bool) -> None:
    """Run sweeps on the population that `slots.log_density` loaded, and fill `chain.statistics`."""
    state, statistics = chain.state, chain.statistics
    chain.tuning = tuning
    statistics.sweeps, statistics.n_alive, statistics.reached_capacity = sweeps, 0, False
    for kind in range(len(statistics.tried)):
        statistics.tried[kind] = statistics.accepted[kind] = 0.0
    discard(state)
    if chain.terms.function:
        log_terms_ratio(chain.terms, state, 0, 0)
        adopt_terms(chain.terms)
    accumulate_density(chain)
    for _ in range(sweeps):
        if parameters_only:
            parameters.update_parameters(chain, rng)
        else:
            _sweep(chain, rng)
    for g in range(state.n_strata):
        statistics.n_alive += state.animals.n[g]
        statistics.reached_capacity |= state.animals.n[g] == state.animals.capacity


@entry
def store(chain: Chain, rng: Generator, z: Array, s: Array, classes: Array, slot_of: Ints) -> None:
    """Write the population into slots.

    Animals without a name fall into random slots, and the empty ones get uniform values.
    """
    state, animals = chain.state, chain.state.animals
    for g in range(state.n_strata):
        named = animals.n_named[g]
        shuffle(rng, state.order, named, animals.capacity - named)
        for i in range(animals.capacity):
            slot, k = i if i < named else state.order[i - named], g * animals.stride + i
            alive = z[g, slot] = i < animals.n[g]
            centre = (animals.x[k], animals.y[k]) if alive else draw_centre(chain, rng, g, False)
            s[g, slot, 0], s[g, slot, 1] = centre
            for mark in range(classes.shape[2]):
                level = animals.classes[k, mark] if alive else pick(rng, state.classes.common[mark])
                classes[g, slot, mark] = level
            f = animals.head[k] if alive else -1
            while f >= 0:
                slot_of[f], f = slot, animals.next[f]
