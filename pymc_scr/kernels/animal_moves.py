"""Moves that change, add and remove animals. They hold whether or not the pools are summed out."""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr.kernels import maths
from pymc_scr.kernels.chain import BIRTH, MOVE, SPLIT, Chain, accept, pick
from pymc_scr.kernels.encounters import expose
from pymc_scr.kernels.jit import kernel
from pymc_scr.kernels.population import expected_n, first_density, log_classes, log_room
from pymc_scr.kernels.proposals import (
    draw_birthplace,
    draw_centre,
    draw_classes,
    fit_to_fragments,
    log_birthplace,
    step_length,
)
from pymc_scr.kernels.state import copy_traits, remove
from pymc_scr.kernels.weight import weigh


@kernel
def _propose(c: Chain, rng: Generator, g: int, k: int, n_owned: float) -> float:
    """Change an animal: a step or a jump of its centre, another class, or a fresh fit.

    Returns the log odds of the way back against the way there.
    """
    m, animals, choice = c.m, c.m.animals, rng.random()
    if choice < 0.2 and len(m.design.levels):
        mark = pick(rng, len(m.design.levels))
        levels = m.design.levels[mark]
        animals.classes[k, mark] = (animals.classes[k, mark] + 1 + pick(rng, levels - 1)) % levels
        return 0.0
    if choice > 0.35 and n_owned > 0.0 and not (m.totals.active or m.design.acoustic):
        return fit_to_fragments(c, rng, g, k, False) - fit_to_fragments(c, rng, g, k, True)
    if choice > 0.9 and (n_owned == 0.0 or m.design.acoustic):
        back = log_birthplace(c, g, animals.x[k], animals.y[k])
        animals.x[k], animals.y[k] = draw_birthplace(c, rng, g)
        return back - log_birthplace(c, g, animals.x[k], animals.y[k])
    length = step_length(m, rng, g, n_owned)
    animals.x[k] += length * rng.standard_normal()
    animals.y[k] += length * rng.standard_normal()
    return 0.0


@kernel
def move(c: Chain, rng: Generator, g: int, k: int, times: int) -> None:
    """Try several changes to one animal."""
    m, animals = c.m, c.m.animals
    spare, f, n_owned = (g + 1) * animals.stride - 1, animals.head[k], 0.0
    while f >= 0:
        n_owned += m.design.fragments.size[f]
        f = animals.next[f]
    current = 0.0
    for attempt in range(times):
        if attempt == 0 or m.totals.active:  # the pools need its rates each time
            current = weigh(m, g, k, -1.0)
        copy_traits(animals, k, spare)
        log_odds = _propose(c, rng, g, k, n_owned)
        proposed = weigh(m, g, k, 1.0)
        if accept(c, rng, MOVE, log_odds + proposed - current):
            current = proposed
        else:
            copy_traits(animals, spare, k)


@kernel
def trade_places(c: Chain, rng: Generator, g: int) -> None:
    """Exchange the centres of a named animal and any other, to carry a name between clusters."""
    m, animals = c.m, c.m.animals
    a = g * animals.stride + pick(rng, animals.n_named[g])
    b = g * animals.stride + pick(rng, animals.n[g])
    if a == b or c.guides.placed[g, a - g * animals.stride]:
        return
    x, y = animals.x, animals.y
    log_ratio = -weigh(m, g, a, -1.0) - weigh(m, g, b, -1.0)
    x[a], y[a], x[b], y[b] = x[b], y[b], x[a], y[a]
    if not accept(c, rng, MOVE, log_ratio + weigh(m, g, a, 1.0) + weigh(m, g, b, 1.0)):
        x[a], y[a], x[b], y[b] = x[b], y[b], x[a], y[a]


@kernel
def birth_or_death(c: Chain, rng: Generator, g: int) -> None:
    """Add an animal, or remove one that is not named and holds no fragment."""
    m, animals = c.m, c.m.animals
    born, n, named = rng.random() < 0.5, animals.n[g], animals.n_named[g]
    if born:
        k, fewer, sign = g * animals.stride + n, n, 1.0
        c.overflowed |= n == animals.capacity
        animals.x[k], animals.y[k] = draw_birthplace(c, rng, g)
        draw_classes(m, rng, g, k)
    else:
        k, fewer, sign = g * animals.stride + named + pick(rng, n - named), n - 1, -1.0
        if n == named or animals.head[k] >= 0:
            return
    log_birth = weigh(m, g, k, sign) + log_room(m, g, fewer) - math.log(fewer + 1 - named)
    log_birth -= log_birthplace(c, g, animals.x[k], animals.y[k]) + log_classes(m, g, k)
    if accept(c, rng, BIRTH, sign * log_birth):
        if born:
            animals.n[g] += 1
        else:
            remove(animals, g, k)


@kernel
def nearness(c: Chain, g: int, n: int, x: float, y: float, length: float, skip: int) -> float:
    """Fill `c.weights` with a Gaussian kernel on the distances to the first `n` animals.

    Returns its sum. Animal `skip` gets no weight.
    """
    animals, first = c.m.animals, g * c.m.animals.stride
    xs, ys, weights = animals.x[first : first + n], animals.y[first : first + n], c.weights
    total, precision = 0.0, 1.0 / (length * length)
    for i in range(n):
        dx, dy = xs[i] - x, ys[i] - y
        weight = maths.exp(-0.5 * (dx * dx + dy * dy) * precision)
        weights[i] = weight if i != skip - first else 0.0
        total += weights[i]
    return total


@kernel
def pick_near(c: Chain, rng: Generator, g: int, total: float) -> int:
    """Return an animal drawn by the weights that `nearness` left, or -1 if none has any."""
    rest = rng.random() * total
    for i in range(c.m.animals.n[g]):
        rest -= c.weights[i]
        if rest < 0.0:
            return g * c.m.animals.stride + i
    return -1


@kernel
def split_or_merge(c: Chain, rng: Generator, g: int) -> None:
    """Part an animal into two nearby, or join two. The pools' fragments follow by themselves."""
    m, animals = c.m, c.m.animals
    n, x, y = animals.n[g], animals.x, animals.y
    if n == 0:
        return
    a, split = g * animals.stride + pick(rng, n), rng.random() < 0.5
    length, share, old_x, old_y = step_length(m, rng, g, 0.0), rng.random(), x[a], y[a]
    if split:
        b, fewer, sign = g * animals.stride + n, n, 1.0
        log_ratio = -weigh(m, g, a, -1.0)
        dx, dy = length * rng.standard_normal(), length * rng.standard_normal()
        x[a], y[a] = old_x - share * dx, old_y - share * dy
        x[b], y[b] = x[a] + dx, y[a] + dy
        draw_classes(m, rng, g, b)
        crowd = nearness(c, g, n + 1, x[a], y[a], length, a)
    else:
        crowd = nearness(c, g, n, old_x, old_y, length, a)
        b, fewer, sign = pick_near(c, rng, g, crowd), n - 1, -1.0
        if b < 0 or animals.head[b] >= 0:
            return
        log_ratio = -weigh(m, g, a, -1.0)
        x[a], y[a] = old_x + share * (x[b] - old_x), old_y + share * (y[b] - old_y)
    log_split = weigh(m, g, b, sign) + log_room(m, g, fewer) - log_classes(m, g, b)
    log_split += math.log(fewer / (fewer + 1.0) * 2.0 * math.pi * length * length / crowd)
    if not accept(c, rng, SPLIT, log_ratio + weigh(m, g, a, 1.0) + sign * log_split):
        x[a], y[a] = old_x, old_y
    elif split:
        animals.n[g] += 1
    else:
        remove(animals, g, b)


@kernel
def _draw_undetected(c: Chain, rng: Generator, g: int, k: int) -> bool:
    """Draw an animal from the prior into place `k`, and say whether it escapes detection."""
    m = c.m
    m.animals.x[k], m.animals.y[k] = draw_centre(c, rng, g, True)
    draw_classes(m, rng, g, k)
    return rng.random() < math.exp(-m.boost * expose(m, g, k))


@kernel
def _draw_all_undetected(c: Chain, rng: Generator, g: int, room: int) -> int:
    """Draw undetected animals past the M-th place, and count them. Stops once over `room`."""
    m, animals, n_new = c.m, c.m.animals, 0
    place = g * animals.stride + animals.capacity
    if animals.augmented:
        # Each free slot is empty, or alive and undetected, or else is drawn again.
        log_empty, left = math.log1p(-first_density(m, g)), float(room)
        while True:
            left -= np.floor(math.log1p(-rng.random()) / log_empty)  # a run of empty slots
            if left <= 0.0:
                return n_new
            if _draw_undetected(c, rng, g, place + n_new):
                n_new, left = n_new + 1, left - 1.0
    # (N - chosen)! / N! is a beta integral. Given its variable, the rest are Poisson again.
    expected = expected_n(m, g)
    for i in range(animals.n_chosen[g]):
        expected *= math.pow(rng.random(), 1.0 / (animals.n[g] - i))  # Beta(N - chosen + 1, chosen)
    clock = -math.log1p(-rng.random())
    while clock < expected and n_new <= room:
        n_new += _draw_undetected(c, rng, g, place + n_new)
        clock -= math.log1p(-rng.random())
    return n_new


@kernel
def redraw_undetected(c: Chain, rng: Generator, g: int) -> None:
    """Replace all animals that own nothing by an exact draw from their conditional, by thinning.

    Births and deaths stand in when the draw would not fit into M, or would take very long.
    """
    m, animals = c.m, c.m.animals
    first, slots = g * animals.stride, animals.capacity
    n, room = animals.n[g], slots
    for k in range(first, first + n):
        room -= animals.head[k] >= 0
    slow = first_density(m, g) > 0.999 if animals.augmented else expected_n(m, g) > 20.0 * slots
    n_new = room + 1 if slow else _draw_all_undetected(c, rng, g, room)
    if n_new > room:
        c.overflowed = True
        for _ in range(min(slots, 200) + 10):
            birth_or_death(c, rng, g)
        return
    for k in range(first + n - 1, first - 1, -1):
        if animals.head[k] < 0:
            remove(animals, g, k)
    for i in range(n_new):
        copy_traits(animals, first + slots + i, first + animals.n[g])
        animals.n[g] += 1
