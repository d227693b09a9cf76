"""One step of a chain: the order of the moves, and the result written back into slots."""

from numpy.random import Generator

from pymc_scr._support import Array
from pymc_scr.kernels.animal_moves import (
    birth_or_death,
    move,
    redraw_undetected,
    split_or_merge,
    trade_places,
)
from pymc_scr.kernels.chain import Chain, discard, pick, shuffle
from pymc_scr.kernels.identity_moves import reassign, regroup
from pymc_scr.kernels.jit import entry, kernel
from pymc_scr.kernels.parameter_moves import update_density, update_parameters, update_rate
from pymc_scr.kernels.pooling import adopt_totals, can_sum_out, draw_owners, sum_out, weigh_all
from pymc_scr.kernels.proposals import draw_centre
from pymc_scr.kernels.structs import Ints

# How often each move runs was chosen by effective samples per second on the surveys in benchmarks/.


@kernel
def _move_all(c: Chain, rng: Generator, g: int, times: int) -> None:
    """Move each animal, except the undetected when they are about to be redrawn.

    The order is random, because the order of the list says something about the animals.
    """
    m, animals = c.m, c.m.animals
    shuffle(rng, m.order, g * animals.stride, animals.n[g])
    for i in range(animals.n[g]):
        if m.totals.active or animals.head[m.order[i]] >= 0:
            move(c, rng, g, m.order[i], times)


@kernel
def _pooled_round(c: Chain, rng: Generator, g: int) -> None:
    acoustic = c.m.design.acoustic
    if rng.random() < 0.4:
        _move_all(c, rng, g, 1)
    for attempt in range(c.births[g] // 3 if acoustic else 2 * c.births[g]):
        birth_or_death(c, rng, g)
        if acoustic:
            split_or_merge(c, rng, g)
        if attempt % 10 == 9:
            update_rate(c, rng)
            update_density(c, rng, False)
    for _ in range(c.m.animals.n_named[g]):
        trade_places(c, rng, g)


@kernel
def _explicit_round(c: Chain, rng: Generator, g: int) -> None:
    guides, acoustic = c.guides, c.m.design.acoustic
    first, n_unpooled = guides.loose_start[g], guides.n_unpooled[g]
    n_loose = guides.loose_start[g + 1] - first
    for i in range(first, first + n_unpooled):
        reassign(c, rng, g, guides.loose[i])
        regroup(c, rng, g, guides.loose[i])
    for _ in range(0 if acoustic else (n_loose - n_unpooled + 15) // 16):
        regroup(c, rng, g, guides.loose[first + pick(rng, n_loose)])
    _move_all(c, rng, g, 5 if acoustic else 2)
    redraw_undetected(c, rng, g)


@kernel
def _sweep(c: Chain, rng: Generator) -> None:
    m, n_sessions, acoustic = c.m, c.m.design.n_sessions, c.m.design.acoustic
    pooled = can_sum_out(c)
    if pooled:
        sum_out(c)
        for _ in range(1 if acoustic or m.design.thinned else 2):
            for g in range(n_sessions):
                _pooled_round(c, rng, g)
            if acoustic:  # its knobs move below, as pooled cues are dear to weigh
                weigh_all(m)
                adopt_totals(m)
            else:
                update_parameters(c, rng)
        draw_owners(c, rng)
    for g in range(n_sessions):
        _explicit_round(c, rng, g)
    for _ in range(2 if acoustic else 1):
        update_density(c, rng, True)
        for g in range(n_sessions):
            redraw_undetected(c, rng, g)
    if acoustic or not pooled:
        update_parameters(c, rng)


@entry
def advance(c: Chain, rng: Generator, parameters_only: bool) -> None:
    """Run the chain's sweeps on the population that `slots.log_density` loaded."""
    m, region = c.m, c.m.region
    discard(m)
    for g in range(0 if region.uniform else m.design.n_sessions):
        total = 0.0
        for cell in range(region.cell_start[g], region.cell_start[g + 1]):
            total += m.parameters.values[region.density[cell]]
            c.cumulative[cell] = total
    for _ in range(c.sweeps):
        if parameters_only:
            update_parameters(c, rng)
        else:
            _sweep(c, rng)


@entry
def store(c: Chain, rng: Generator, z: Array, s: Array, classes: Array, slot_of: Ints) -> int:
    """Write the population into slots, and return how many animals own a detection.

    Animals without a name fall into random slots, and the empty ones get uniform values.
    """
    m, animals, fragments = c.m, c.m.animals, c.m.design.fragments
    n_detected = 0
    for g in range(m.design.n_sessions):
        named = animals.n_named[g]
        shuffle(rng, m.order, named, animals.capacity - named)
        for i in range(animals.capacity):
            slot, k = i if i < named else m.order[i - named], g * animals.stride + i
            alive = z[g, slot] = i < animals.n[g]
            centre = (animals.x[k], animals.y[k]) if alive else draw_centre(c, rng, g, False)
            s[g, slot, 0], s[g, slot, 1] = centre
            for mark in range(classes.shape[2]):
                level = animals.classes[k, mark] if alive else pick(rng, m.design.levels[mark])
                classes[g, slot, mark] = level
            f, size = animals.head[k] if alive else -1, 0.0
            while f >= 0:
                slot_of[f], size = slot, size + fragments.size[f]
                f = animals.next[f]
            n_detected += size > 0.0
    return n_detected
