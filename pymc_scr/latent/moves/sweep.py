"""One step of a chain: the order of the moves, and the result written back into slots."""

from numpy.random import Generator

from pymc_scr._numba.jit import entry, kernel
from pymc_scr._numba.structs import Ints
from pymc_scr._support import Array
from pymc_scr.latent.moves.animals import (
    birth_or_death,
    move,
    redraw_undetected,
    split_or_merge,
    trade_places,
)
from pymc_scr.latent.moves.chain import Chain, discard, pick, shuffle
from pymc_scr.latent.moves.identities import reassign, regroup
from pymc_scr.latent.moves.parameters import (
    update_density,
    update_parameters,
    update_proportions,
    update_rate,
)
from pymc_scr.latent.moves.pooling import (
    adopt_totals,
    can_pool,
    draw_owners,
    log_population,
    sum_out,
)
from pymc_scr.latent.moves.proposals import draw_centre, total_density
from pymc_scr.latent.moves.terms import adopt_terms, log_terms_ratio

# How often each move runs was chosen by effective samples per second on the surveys in benchmarks/.


@kernel
def _move_all(chain: Chain, rng: Generator, g: int, times: int) -> None:
    """Move each animal, except the undetected when they are about to be redrawn.

    The order is random, because the order of the list says something about the animals.
    """
    state, animals = chain.state, chain.state.animals
    shuffle(rng, state.order, g * animals.stride, animals.n[g])
    for i in range(animals.n[g]):
        if state.totals.active or animals.head[state.order[i]] >= 0:
            move(chain, rng, g, state.order[i], times)


@kernel
def _pooled_round(chain: Chain, rng: Generator, g: int) -> None:
    sharp = chain.tables.sharp
    if rng.random() < 0.5:
        _move_all(chain, rng, g, 1)
    for attempt in range(chain.births[g] // 3 if sharp else 2 * chain.births[g]):
        birth_or_death(chain, rng, g)
        if sharp:
            split_or_merge(chain, rng, g)
        if attempt % 16 == 9:
            update_rate(chain, rng, True)
            update_density(chain, rng, False, True)
            if chain.state.n_strata == 1:  # they are drawn from all sessions' animals
                update_proportions(chain, rng)
    for _ in range(chain.state.animals.n_named[g]):
        trade_places(chain, rng, g)


@kernel
def _explicit_round(chain: Chain, rng: Generator, g: int) -> None:
    tables, sharp = chain.tables, chain.tables.sharp
    first, n_loose = tables.loose_start[g], tables.loose_start[g + 1] - tables.loose_start[g]
    n_unpooled = n_loose if chain.terms.counts_detected else tables.n_unpooled[g]
    for i in range(first, first + n_unpooled):
        reassign(chain, rng, g, tables.loose[i])
        regroup(chain, rng, g, tables.loose[i])
    for _ in range(0 if sharp else (n_loose - n_unpooled + 15) // 16):
        regroup(chain, rng, g, tables.loose[first + pick(rng, n_loose)])
    _move_all(chain, rng, g, 5 if sharp else 3)
    redraw_undetected(chain, rng, g)
    for _ in range(chain.births[g] if chain.terms.counts_all else 0):  # a redraw may be refused
        birth_or_death(chain, rng, g)


@kernel
def _sweep(chain: Chain, rng: Generator) -> None:
    state, n_strata, sharp = chain.state, chain.state.n_strata, chain.tables.sharp
    pooled = sum_out(chain)
    if pooled:
        for _ in range(chain.tables.rounds):
            for g in range(n_strata):
                _pooled_round(chain, rng, g)
            if sharp:  # its knobs move below, as its pools are dear to log_contribution
                log_population(state)
                adopt_totals(state)
            else:
                update_parameters(chain, rng)
        draw_owners(chain, rng)
    for g in range(n_strata):
        _explicit_round(chain, rng, g)
    for _ in range(2 if sharp else 1):
        update_density(chain, rng, True, False)
        for g in range(n_strata):
            redraw_undetected(chain, rng, g)
    if sharp or not can_pool(chain):
        update_parameters(chain, rng)


@entry
def advance(chain: Chain, rng: Generator, sweeps: int, tuning: bool, parameters_only: bool) -> None:
    """Run sweeps on the population that `slots.log_density` loaded."""
    state = chain.state
    chain.tuning, chain.overflowed = tuning, False
    discard(state)
    if chain.terms.function:
        log_terms_ratio(chain.terms, state, 0, 0)
        adopt_terms(chain.terms)
    total_density(chain)
    for _ in range(sweeps):
        if parameters_only:
            update_parameters(chain, rng)
        else:
            _sweep(chain, rng)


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
