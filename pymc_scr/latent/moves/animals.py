"""Moves that change, add and remove animals. They hold whether or not the pools are summed out."""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr._numba import maths
from pymc_scr._numba.jit import kernel
from pymc_scr.latent.contribution import log_contribution, log_likelihood
from pymc_scr.latent.moves.chain import BIRTH, MOVE, SPLIT, Chain, accept, pick
from pymc_scr.latent.moves.proposals import (
    draw_birthplace,
    draw_centre,
    draw_classes,
    fit_to_fragments,
    log_birthplace,
    step_length,
)
from pymc_scr.latent.prior import expected_n, first_density, log_classes, log_prior_ratio_of_birth
from pymc_scr.latent.state import copy_traits, remove


@kernel
def _propose(chain: Chain, rng: Generator, g: int, k: int, n_owned: float) -> float:
    """Change an animal: a step or a jump of its centre, another class, or a fresh fit.

    Returns the log odds of the way back against the way there.
    """
    state, animals, choice = chain.state, chain.state.animals, rng.random()
    if choice < 0.2 and len(state.classes.levels):
        mark = pick(rng, len(state.classes.levels))
        levels = state.classes.common[mark]
        shift = 1 + pick(rng, levels - 1) if choice < 0.1 else 1 if choice < 0.15 else levels - 1
        if animals.classes[k, mark] < levels:
            animals.classes[k, mark] = (animals.classes[k, mark] + shift) % levels
        return 0.0
    if choice > 0.35 and n_owned > 0.0 and not (state.totals.active or chain.tables.sharp):
        return fit_to_fragments(chain, rng, g, k, False) - fit_to_fragments(chain, rng, g, k, True)
    if choice > 0.9 and (n_owned == 0.0 or chain.tables.sharp):
        back = log_birthplace(chain, g, animals.x[k], animals.y[k])
        animals.x[k], animals.y[k] = draw_birthplace(chain, rng, g)
        return back - log_birthplace(chain, g, animals.x[k], animals.y[k])
    length = step_length(state, rng, g, n_owned)
    animals.x[k] += length * rng.standard_normal()
    animals.y[k] += length * rng.standard_normal()
    return 0.0


@kernel
def move(chain: Chain, rng: Generator, g: int, k: int, times: int) -> None:
    """Try several changes to one animal."""
    state, animals = chain.state, chain.state.animals
    spare, f, n_owned = (g + 1) * animals.stride - 1, animals.head[k], 0.0
    while f >= 0:
        n_owned += state.fragments.size[f]
        f = animals.next[f]
    current = 0.0
    for attempt in range(times):
        if attempt == 0 or state.totals.active:  # the pools need its rates each time
            current = log_contribution(state, g, k, -1.0)
        copy_traits(animals, k, spare)
        log_odds = _propose(chain, rng, g, k, n_owned)
        proposed = log_contribution(state, g, k, 1.0)
        if accept(chain, rng, MOVE, log_odds + proposed - current, g, 0):
            current = proposed
        else:
            copy_traits(animals, spare, k)


@kernel
def trade_places(chain: Chain, rng: Generator, g: int) -> None:
    """Exchange the centres of a named animal and any other, to carry a name between clusters."""
    state, animals = chain.state, chain.state.animals
    a = g * animals.stride + pick(rng, animals.n_named[g])
    b = g * animals.stride + pick(rng, animals.n[g])
    if a == b or chain.tables.placed[g, a - g * animals.stride]:
        return
    x, y = animals.x, animals.y
    log_ratio = -log_contribution(state, g, a, -1.0) - log_contribution(state, g, b, -1.0)
    x[a], y[a], x[b], y[b] = x[b], y[b], x[a], y[a]
    if not accept(
        chain,
        rng,
        MOVE,
        log_ratio + log_contribution(state, g, a, 1.0) + log_contribution(state, g, b, 1.0),
        g,
        0,
    ):
        x[a], y[a], x[b], y[b] = x[b], y[b], x[a], y[a]


@kernel
def birth_or_death(chain: Chain, rng: Generator, g: int) -> None:
    """Add an animal, or remove one that is not named and holds no fragment."""
    state, animals = chain.state, chain.state.animals
    born, n, named = rng.random() < 0.5, animals.n[g], animals.n_named[g]
    if born:
        k, fewer, sign = g * animals.stride + n, n, 1.0
        chain.overflowed |= n == animals.capacity
        animals.x[k], animals.y[k] = draw_birthplace(chain, rng, g)
        draw_classes(state, rng, g, k)
    else:
        k, fewer, sign = g * animals.stride + named + pick(rng, n - named), n - 1, -1.0
        if n == named or animals.head[k] >= 0:
            return
    log_birth = (
        log_contribution(state, g, k, sign)
        + log_prior_ratio_of_birth(state, g, fewer)
        - math.log(fewer + 1 - named)
    )
    log_birth -= log_birthplace(chain, g, animals.x[k], animals.y[k]) + log_classes(state, g, k)
    if accept(chain, rng, BIRTH, sign * log_birth, g, int(sign)):
        if born:
            animals.n[g] += 1
        else:
            remove(animals, g, k)


@kernel
def nearness(chain: Chain, g: int, n: int, x: float, y: float, length: float, skip: int) -> float:
    """Fill `chain.weights` with a Gaussian kernel on the distances to the first `n` animals.

    Returns its sum. Animal `skip` gets no weight.
    """
    animals, first = chain.state.animals, g * chain.state.animals.stride
    xs, ys, weights = animals.x[first : first + n], animals.y[first : first + n], chain.weights
    total, precision = 0.0, 1.0 / (length * length)
    for i in range(n):
        dx, dy = xs[i] - x, ys[i] - y
        weight = maths.exp(-0.5 * (dx * dx + dy * dy) * precision)
        weights[i] = weight if i != skip - first else 0.0
        total += weights[i]
    return total


@kernel
def pick_near(chain: Chain, rng: Generator, g: int, total: float) -> int:
    """Return an animal drawn by the weights that `nearness` left, or -1 if none has any."""
    rest = rng.random() * total
    for i in range(chain.state.animals.n[g]):
        rest -= chain.weights[i]
        if rest < 0.0:
            return g * chain.state.animals.stride + i
    return -1


@kernel
def split_or_merge(chain: Chain, rng: Generator, g: int) -> None:
    """Part an animal into two nearby, or join two. The pools' fragments follow by themselves."""
    state, animals = chain.state, chain.state.animals
    n, x, y = animals.n[g], animals.x, animals.y
    if n == 0:
        return
    a, split = g * animals.stride + pick(rng, n), rng.random() < 0.5
    length, share, old_x, old_y = step_length(state, rng, g, 0.0), rng.random(), x[a], y[a]
    if split:
        b, fewer, sign = g * animals.stride + n, n, 1.0
        log_ratio = -log_contribution(state, g, a, -1.0)
        dx, dy = length * rng.standard_normal(), length * rng.standard_normal()
        x[a], y[a] = old_x - share * dx, old_y - share * dy
        x[b], y[b] = x[a] + dx, y[a] + dy
        draw_classes(state, rng, g, b)
        crowd = nearness(chain, g, n + 1, x[a], y[a], length, a)
    else:
        crowd = nearness(chain, g, n, old_x, old_y, length, a)
        b, fewer, sign = pick_near(chain, rng, g, crowd), n - 1, -1.0
        if b < 0 or animals.head[b] >= 0:
            return
        log_ratio = -log_contribution(state, g, a, -1.0)
        x[a], y[a] = old_x + share * (x[b] - old_x), old_y + share * (y[b] - old_y)
    log_split = (
        log_contribution(state, g, b, sign)
        + log_prior_ratio_of_birth(state, g, fewer)
        - log_classes(state, g, b)
    )
    log_split += math.log(fewer / (fewer + 1.0) * 2.0 * math.pi * length * length / crowd)
    if not accept(
        chain,
        rng,
        SPLIT,
        log_ratio + log_contribution(state, g, a, 1.0) + sign * log_split,
        g,
        int(sign),
    ):
        x[a], y[a] = old_x, old_y
    elif split:
        animals.n[g] += 1
    else:
        remove(animals, g, b)


@kernel
def _draw_undetected(chain: Chain, rng: Generator, g: int, k: int) -> bool:
    """Draw an animal from the prior into place `k`, and say whether it escapes detection."""
    state = chain.state
    state.animals.x[k], state.animals.y[k] = draw_centre(chain, rng, g, True)
    draw_classes(state, rng, g, k)
    return rng.random() < math.exp(log_likelihood(state, g, k, 0.0))


@kernel
def _draw_all_undetected(chain: Chain, rng: Generator, g: int, room: int) -> int:
    """Draw undetected animals past the M-th place, and count them. Stops once over `room`."""
    state, animals, n_new = chain.state, chain.state.animals, 0
    place = g * animals.stride + animals.capacity
    # (n - chosen)! / n! is a beta integral, whose variable thins the other animals.
    kept = 1.0
    for sample in range(animals.n_chosen.shape[1]):
        n = animals.n[g] - animals.n_passed_over[g, sample]
        for i in range(animals.n_chosen[g, sample]):
            kept *= math.pow(rng.random(), 1.0 / (n - i))  # Beta(n - chosen + 1, chosen)
    if animals.augmented:
        # Each free slot is empty, or alive and undetected, or else is drawn again.
        psi = first_density(state, g)
        log_empty, left = -math.log1p(kept * psi / (1.0 - psi)), float(room)
        while True:
            left -= np.floor(math.log1p(-rng.random()) / log_empty)  # a run of empty slots
            if left <= 0.0:
                return n_new
            if _draw_undetected(chain, rng, g, place + n_new):
                n_new, left = n_new + 1, left - 1.0
    expected, clock = kept * expected_n(state, g), -math.log1p(-rng.random())
    while clock < expected and n_new <= room:
        n_new += _draw_undetected(chain, rng, g, place + n_new)
        clock -= math.log1p(-rng.random())
    return n_new


@kernel
def redraw_undetected(chain: Chain, rng: Generator, g: int) -> None:
    """Replace all animals that own nothing by an exact draw from their conditional, by thinning.

    Births and deaths stand in when the draw would not fit into M, or would take very long.
    """
    state, animals = chain.state, chain.state.animals
    first, slots = g * animals.stride, animals.capacity
    n, room = animals.n[g], slots
    for k in range(first, first + n):
        room -= animals.head[k] >= 0
    slow = (
        first_density(state, g) > 0.999
        if animals.augmented
        else expected_n(state, g) > 20.0 * slots
    )
    n_new = room + 1 if slow else _draw_all_undetected(chain, rng, g, room)
    if n_new > room:
        chain.overflowed = True
        for _ in range(min(slots, 200) + 10):
            birth_or_death(chain, rng, g)
        return
    if chain.terms.function and not accept(chain, rng, BIRTH, 0.0, g, slots - room + n_new - n):
        return  # under the user's terms, the draw is only a proposal
    for k in range(first + n - 1, first - 1, -1):
        if animals.head[k] < 0:
            remove(animals, g, k)
    for i in range(n_new):
        copy_traits(animals, first + slots + i, first + animals.n[g])
        animals.n[g] += 1
