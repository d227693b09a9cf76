"""Moves that change, add and remove animals. They leave each fragment with its owner."""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr._numba import maths
from pymc_scr._numba.jit import kernel
from pymc_scr.latent.contribution import log_contribution, log_likelihood
from pymc_scr.latent.moves import proposals
from pymc_scr.latent.moves.chain import BIRTH, MOVE, SPLIT, Chain, accept, pick
from pymc_scr.latent.moves.proposals import draw_birthplace, fit_to_fragments, log_birthplace
from pymc_scr.latent.prior import expected_n, first_density, log_classes, log_prior_ratio_of_birth
from pymc_scr.latent.state import Animals, copy_traits, living, remove


@kernel
def _propose(chain: Chain, rng: Generator, g: int, k: int, n_owned: float) -> float:
    """Change an animal in one of four ways, and return log q(old | new) - log q(new | old).

    - One class moves to a random other level, or to the next one up or down. This is symmetric.
    - The centre and classes are drawn to suit its records, by `fit_to_fragments`.
    - The centre jumps to a place from `draw_birthplace`.
    - The centre takes a normal step of random length. This is symmetric.

    The chance of each way depends on nothing that the move changes.
    """
    state, animals, choice = chain.state, chain.state.animals, rng.random()
    if choice < 0.2 and len(state.classes.levels):
        mark = pick(rng, len(state.classes.levels))
        levels = state.classes.common[mark]
        shift = 1 + pick(rng, levels - 1) if choice < 0.1 else 1 if choice < 0.15 else levels - 1
        if animals.classes[k, mark] < levels:
            animals.classes[k, mark] = (animals.classes[k, mark] + shift) % levels
        return 0.0
    if choice > 0.35 and n_owned > 0.0 and chain.schedule.refit_owners and not state.totals.active:
        return fit_to_fragments(chain, rng, g, k, False) - fit_to_fragments(chain, rng, g, k, True)
    if choice > 0.9 and (n_owned == 0.0 or chain.schedule.jump_owners):
        back = log_birthplace(chain, g, animals.x[k], animals.y[k])
        animals.x[k], animals.y[k] = draw_birthplace(chain, rng, g)
        return back - log_birthplace(chain, g, animals.x[k], animals.y[k])
    length = proposals.step_length(state, rng, g, n_owned)
    animals.x[k] += length * rng.standard_normal()
    animals.y[k] += length * rng.standard_normal()
    return 0.0


@kernel
def move(chain: Chain, rng: Generator, g: int, k: int, times: int) -> None:
    """Make several Metropolis-Hastings updates of one animal's centre and classes.

    With the proposal q of `_propose`, r = c(k') q(k | k') / (c(k) q(k' | k)).
    """
    state, animals = chain.state, chain.state.animals
    # The stratum's last place keeps the old values, in case of rejection.
    spare, f, n_owned = (g + 1) * animals.stride - 1, animals.head[k], 0.0
    while f >= 0:
        n_owned += state.fragments.size[f]
        f = animals.next[f]
    current = 0.0
    for attempt in range(times):
        if attempt == 0 or state.totals.active:  # The pools need its rates each time.
            current = log_contribution(state, g, k, -1.0)
        copy_traits(animals, k, spare)
        log_proposal_ratio = _propose(chain, rng, g, k, n_owned)
        proposed = log_contribution(state, g, k, 1.0)
        if accept(chain, rng, MOVE, log_proposal_ratio + proposed - current, g, 0):
            current = proposed
        else:
            copy_traits(animals, spare, k)


@kernel
def trade_places(chain: Chain, rng: Generator, g: int) -> None:
    """Propose to exchange two animals' centres, which carries a name from one cluster to another.

    a is a random named animal, unless its own records place it, and b is any. The proposal is
    symmetric, so r = c(a') c(b') / (c(a) c(b)).
    """
    state, animals = chain.state, chain.state.animals
    a = g * animals.stride + pick(rng, animals.n_named[g])
    b = g * animals.stride + pick(rng, animals.n[g])
    if a == b or chain.tables.placed[g, a - g * animals.stride]:
        return
    x, y = animals.x, animals.y
    log_ratio = -log_contribution(state, g, a, -1.0) - log_contribution(state, g, b, -1.0)
    x[a], y[a], x[b], y[b] = x[b], y[b], x[a], y[a]
    log_ratio += log_contribution(state, g, a, 1.0) + log_contribution(state, g, b, 1.0)
    if not accept(chain, rng, MOVE, log_ratio, g, 0):
        x[a], y[a], x[b], y[b] = x[b], y[b], x[a], y[a]


@kernel
def birth_or_death(chain: Chain, rng: Generator, g: int) -> None:
    """Propose, with equal chances, to add an animal or to remove one (Geyer and Møller 1994).

    A birth among N animals draws a centre with the density q of `draw_birthplace`, and classes from
    their prior. A death picks one of the animals without a name, and is rejected if that owns a
    fragment. For the birth of k,

        r = c(k) R(N) / ((N + 1 - n) q(k) p(k)),

    where n animals are named, so that a death would pick k with the chance 1 / (N + 1 - n). Its
    death has the ratio 1 / r.
    """
    state, animals = chain.state, chain.state.animals
    born, n_alive, n_named = rng.random() < 0.5, animals.n[g], animals.n_named[g]
    if born:
        k, n_before, sign = g * animals.stride + n_alive, n_alive, 1.0
        chain.statistics.reached_capacity |= n_alive == animals.capacity
        animals.x[k], animals.y[k] = draw_birthplace(chain, rng, g)
        proposals.draw_classes(state, rng, g, k)
    else:
        k = g * animals.stride + n_named + pick(rng, n_alive - n_named)
        n_before, sign = n_alive - 1, -1.0
        if n_alive == n_named or animals.head[k] >= 0:
            return
    log_birth = log_contribution(state, g, k, sign) + log_prior_ratio_of_birth(state, g, n_before)
    log_birth -= math.log(n_before + 1 - n_named)
    log_birth -= log_birthplace(chain, g, animals.x[k], animals.y[k]) + log_classes(state, g, k)
    if accept(chain, rng, BIRTH, sign * log_birth, g, int(sign)):
        if born:
            animals.n[g] += 1
        else:
            remove(animals, g, k)


@kernel
def sum_nearness(
    chain: Chain, g: int, n: int, x: float, y: float, length: float, skip: int
) -> float:
    """Fill `scratch.nearness` for a stratum's first `n` animals, and return its sum.

    It is exp(-d² / (2 length²)) at a distance d from (x, y), but 0 for the animal `skip`.
    """
    animals, first = chain.state.animals, g * chain.state.animals.stride
    xs, ys = animals.x[first : first + n], animals.y[first : first + n]
    nearness, total, precision = chain.scratch.nearness, 0.0, 1.0 / (length * length)
    for i in range(n):
        dx, dy = xs[i] - x, ys[i] - y
        value = maths.exp(-0.5 * (dx * dx + dy * dy) * precision)
        nearness[i] = value if i != skip - first else 0.0
        total += nearness[i]
    return total


@kernel
def pick_near(chain: Chain, rng: Generator, g: int, total: float) -> int:
    """Draw an animal in proportion to `scratch.nearness`, or return -1 if that is all zero."""
    rest, nearness = rng.random() * total, chain.scratch.nearness
    for i in range(chain.state.animals.n[g]):
        rest -= nearness[i]
        if rest < 0.0:
            return g * chain.state.animals.stride + i
    return -1


@kernel
def split_or_merge(chain: Chain, rng: Generator, g: int) -> None:
    """Propose, with equal chances, to split an animal or to merge two, by a reversible jump.

    Both pick any animal a, a length h and a uniform u. A split among N animals draws a normal
    offset d with sd h, moves a by -u d, and puts a new animal b at d from there, with classes from
    their prior. A merge picks b with probability w(b) / W, where w is nearness to a at the length h
    and W is its sum, and moves a by the share u of the way to b. It is rejected if b owns a
    fragment. The Jacobian (Green 1995) is 1, and d has the density w(b) / (2π h²), so for a split

        r = c(a') c(b') R(N) / (c(a) p(b')) × N / (N + 1) × 2π h² / W,

    with W taken after the split. The merge that undoes it has the ratio 1 / r. This move is for
    when the pools' owners are summed out, so that their fragments follow by themselves.
    """
    state, animals = chain.state, chain.state.animals
    n, x, y = animals.n[g], animals.x, animals.y
    if n == 0:
        return
    a, split = g * animals.stride + pick(rng, n), rng.random() < 0.5
    length, share = proposals.step_length(state, rng, g, 0.0), rng.random()
    old_x, old_y = x[a], y[a]
    if split:
        b, fewer, sign = g * animals.stride + n, n, 1.0
        log_ratio = -log_contribution(state, g, a, -1.0)
        dx, dy = length * rng.standard_normal(), length * rng.standard_normal()
        x[a], y[a] = old_x - share * dx, old_y - share * dy
        x[b], y[b] = x[a] + dx, y[a] + dy
        proposals.draw_classes(state, rng, g, b)
        nearness = sum_nearness(chain, g, n + 1, x[a], y[a], length, a)
    else:
        nearness = sum_nearness(chain, g, n, old_x, old_y, length, a)
        b, fewer, sign = pick_near(chain, rng, g, nearness), n - 1, -1.0
        if b < 0 or animals.head[b] >= 0:
            return
        log_ratio = -log_contribution(state, g, a, -1.0)
        x[a], y[a] = old_x + share * (x[b] - old_x), old_y + share * (y[b] - old_y)
    log_split = log_contribution(state, g, b, sign) + log_prior_ratio_of_birth(state, g, fewer)
    log_split -= log_classes(state, g, b)
    log_split += math.log(fewer / (fewer + 1.0) * 2.0 * math.pi * length * length / nearness)
    log_ratio += log_contribution(state, g, a, 1.0) + sign * log_split
    if not accept(chain, rng, SPLIT, log_ratio, g, int(sign)):
        x[a], y[a] = old_x, old_y
    elif split:
        animals.n[g] += 1
    else:
        remove(animals, g, b)


@kernel
def _draw_undetected(chain: Chain, rng: Generator, g: int, k: int) -> bool:
    """Draw an animal from the prior into place `k`, and say whether it escapes detection."""
    state = chain.state
    state.animals.x[k], state.animals.y[k] = proposals.draw_centre(chain, rng, g, True)
    proposals.draw_classes(state, rng, g, k)
    return rng.random() < math.exp(log_likelihood(state, g, k, 0.0))


@kernel
def _draw_auxiliary(animals: Animals, rng: Generator, g: int) -> float:
    """Draw the auxiliary variable u that stands for a stratum's samples of known animals.

    A sample of a among n brings the factor (n - a)! / n!, which is proportional to the integral of
    u ** (n - a) × (1 - u) ** (a - 1). So u is Beta(n - a + 1, a), and several samples' multiply.
    Given u, the factor just multiplies the other animals' intensity by u.
    """
    u = 1.0
    for sample in range(animals.n_chosen.shape[1]):
        n = animals.n[g] - animals.n_passed_over[g, sample]
        for i in range(animals.n_chosen[g, sample]):
            u *= math.pow(rng.random(), 1.0 / (n - i))
    return u


@kernel
def _draw_all_undetected(chain: Chain, rng: Generator, g: int, n_free: int, u: float) -> int:
    """Draw undetected animals past the M-th place, and count them. Stop once over `n_free`."""
    state, animals, n_new = chain.state, chain.state.animals, 0
    place = g * animals.stride + animals.capacity
    if animals.binomial:
        # Each free slot is empty, or alive and undetected, or else is drawn again.
        psi = first_density(state, g)
        log_empty, left = -math.log1p(u * psi / (1.0 - psi)), float(n_free)
        while True:
            left -= np.floor(math.log1p(-rng.random()) / log_empty)  # Skip a run of empty slots.
            if left <= 0.0:
                return n_new
            if _draw_undetected(chain, rng, g, place + n_new):
                n_new, left = n_new + 1, left - 1.0
    # The number of exponential waits that fit into `expected` is Poisson with that mean.
    expected, clock = u * expected_n(state, g), -math.log1p(-rng.random())
    while clock < expected and n_new <= n_free:
        n_new += _draw_undetected(chain, rng, g, place + n_new)
        clock -= math.log1p(-rng.random())
    return n_new


@kernel
def redraw_undetected(chain: Chain, rng: Generator, g: int) -> None:
    """Replace all the animals that own nothing by a draw from their conditional, as a Gibbs step.

    They are the prior's point process, thinned (Lewis and Shedler 1979): each animal drawn from the
    prior is kept with its probability of making no record. If the user has terms on the animals,
    the draw is a proposal, and r is the ratio of those terms alone.

    Births and deaths stand in when the draw does not fit into M, or would take very long. The
    chance of not fitting depends on the u of `_draw_auxiliary`, so they are then conditional on u.
    """
    state, animals = chain.state, chain.state.animals
    first, slots = g * animals.stride, animals.capacity
    n, n_free = animals.n[g], slots
    for k in living(animals, g):
        n_free -= animals.head[k] >= 0
    if animals.binomial:
        slow = first_density(state, g) > 0.999
    else:
        slow = expected_n(state, g) > 20.0 * slots
    u = 0.0 if slow else _draw_auxiliary(animals, rng, g)
    n_new = n_free + 1 if slow else _draw_all_undetected(chain, rng, g, n_free, u)
    if n_new > n_free:
        chain.statistics.reached_capacity, animals.auxiliary = True, u
        for _ in range(min(slots, 200) + 10):
            birth_or_death(chain, rng, g)
        animals.auxiliary = 0.0
        return
    if chain.terms.function and not accept(chain, rng, BIRTH, 0.0, g, slots - n_free + n_new - n):
        return
    for k in range(first + n - 1, first - 1, -1):
        if animals.head[k] < 0:
            remove(animals, g, k)
    for i in range(n_new):
        copy_traits(animals, first + slots + i, first + animals.n[g])
        animals.n[g] += 1
