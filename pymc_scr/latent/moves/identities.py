"""Moves that change who owns which fragment. They need every owner to be explicit."""

import math

from numpy.random import Generator

from pymc_scr._numba.jit import kernel
from pymc_scr.latent.contribution import log_contribution, may_own
from pymc_scr.latent.moves.animals import pick_near, sum_nearness
from pymc_scr.latent.moves.chain import IDENTITY, SPLIT, Chain, accept, pick
from pymc_scr.latent.moves.proposals import fit_to_fragments
from pymc_scr.latent.prior import log_prior_ratio_of_birth
from pymc_scr.latent.state import copy_traits, remove, transfer


@kernel
def reassign(chain: Chain, rng: Generator, g: int, f: int) -> None:
    """Propose to pass a fragment from its owner a to an animal b. Centres stay where they are.

    b is drawn in proportion to its nearness w to the fragment, so

        r = c(a') c(b') w(a) / (c(a) c(b) w(b)).
    """
    state, animals, fragments = chain.state, chain.state.animals, chain.state.fragments
    length = 1.2 * state.spread[g] / math.sqrt(fragments.size[f])
    total = sum_nearness(chain, g, animals.n[g], fragments.x[f], fragments.y[f], length, -1)
    a, b, first = animals.owner[f], pick_near(chain, rng, g, total), g * animals.stride
    if b < 0 or a == b:
        return
    transfer(animals, f, b)
    log_ratio = -math.inf
    if may_own(state, g, b):
        log_ratio = log_contribution(state, g, a, 1.0) + log_contribution(state, g, b, 1.0)
        transfer(animals, f, a)
        log_ratio += math.log(chain.scratch.nearness[a - first] / chain.scratch.nearness[b - first])
        log_ratio -= log_contribution(state, g, a, -1.0) + log_contribution(state, g, b, -1.0)
        transfer(animals, f, b)
    if not accept(chain, rng, IDENTITY, log_ratio, g, 0):
        transfer(animals, f, a)


@kernel
def _list_members(chain: Chain, k: int, n: int) -> int:
    """Append an animal's fragments to the first `n` members, and return the new number of those."""
    f = chain.state.animals.head[k]
    while f >= 0:
        chain.scratch.members[n], chain.scratch.old_owner[f] = f, k
        f, n = chain.state.animals.next[f], n + 1
    return n


@kernel
def _allocate(chain: Chain, rng: Generator, g: int, e: int, f: int, n: int, draw: bool) -> float:
    """Return log A, the chance of dividing the `n` members between the owners of `e` and `f` so.

    Half of the time `f` leaves by itself. Otherwise each other member goes with it independently,
    at odds that favour the nearer of `e` and `f`. A fragment that bears a name stays with `e`. With
    `draw`, the members, which must all be with `e`, are first divided in this way.
    """
    animals, fragments = chain.state.animals, chain.state.fragments
    x, y, total, scale = fragments.x, fragments.y, 0.0, chain.state.spread[g]
    draw, alone = draw and rng.random() < 0.5, True
    for i in range(n):
        j = chain.scratch.members[i]
        if j in (e, f) or fragments.anchor[j] >= 0:
            continue
        to_e, to_f = math.hypot(x[j] - x[e], y[j] - y[e]), math.hypot(x[j] - x[f], y[j] - y[f])
        odds = math.exp(max(-5.0, min(5.0, (to_e * to_e - to_f * to_f) / (3.0 * scale * scale))))
        if draw and rng.random() < odds / (1.0 + odds):
            transfer(animals, j, animals.owner[f])
        alone &= animals.owner[j] != animals.owner[f]
        total += math.log((odds if animals.owner[j] == animals.owner[f] else 1.0) / (1.0 + odds))
    return (math.log1p(math.exp(total)) if alone else total) - math.log(2.0)


@kernel
def _log_importance(chain: Chain, rng: Generator, g: int, k: int, proposed: bool) -> float:
    """Return log(c(k) / q(k)). A `proposed` animal first gets its centre and classes from q."""
    log_proposal = fit_to_fragments(chain, rng, g, k, proposed)
    return log_contribution(chain.state, g, k, 1.0 if proposed else -1.0) - log_proposal


@kernel
def regroup(chain: Chain, rng: Generator, g: int, f: int) -> None:
    """Take a fragment `f` and a neighbour e, and propose to split, merge or swap their owners.

    This is a split-merge move after Jain and Neal (2004), but without their restricted Gibbs scans.
    The neighbour comes from a fixed table. If one animal a owns both, it is split: `f` goes to a
    new animal b, and the other fragments are divided with the chance A of `_allocate`. Otherwise,
    with equal chances, `f`'s owner b is merged into e's owner a, or the two swap e and `f`.

    Each animal concerned gets a new centre and classes from the proposal q of `fit_to_fragments`.
    With v = c / q, and N animals before a split,

        split: r = v(a') v(b') R(N) / (2 A v(a)),
        swap:  r = v(a') v(b') / (v(a) v(b)).

    The 2 is there because the way back is a merge only half of the time. That merge has 1 / r.
    """
    state, animals, scratch = chain.state, chain.state.animals, chain.scratch
    e = chain.tables.neighbours[f, pick(rng, chain.tables.neighbours.shape[1])]
    if e < 0:
        return
    a, b, n, first = animals.owner[e], animals.owner[f], animals.n[g], g * animals.stride
    split = a == b
    merge = not split and rng.random() < 0.5
    if (split and n == animals.capacity) or (merge and b < first + animals.n_named[g]):
        return
    if not (split or merge) and state.fragments.anchor[e] >= 0:
        return
    b, spare = first + n if split else b, first + animals.stride - 1
    copy_traits(animals, a, spare)
    copy_traits(animals, b, spare - 1)
    n_members = _list_members(chain, b, _list_members(chain, a, 0))
    log_ratio = -_log_importance(chain, rng, g, a, False)
    if not split:
        log_ratio -= _log_importance(chain, rng, g, b, False)

    if split:
        transfer(animals, f, b)
        log_ratio -= _allocate(chain, rng, g, e, f, n_members, True) + math.log(2.0)
        log_ratio += log_prior_ratio_of_birth(state, g, n)
    elif merge:
        log_ratio += _allocate(chain, rng, g, e, f, n_members, False) + math.log(2.0)
        log_ratio -= log_prior_ratio_of_birth(state, g, n - 1)
        while animals.head[b] >= 0:
            transfer(animals, animals.head[b], a)
    else:
        transfer(animals, e, b)
        transfer(animals, f, a)

    log_ratio += _log_importance(chain, rng, g, a, True)
    if not merge and log_ratio > -math.inf:
        log_ratio += _log_importance(chain, rng, g, b, True)
    born = int(split) - int(merge)
    if not accept(chain, rng, SPLIT if born else IDENTITY, log_ratio, g, born):
        for i in range(n_members):
            member = scratch.members[i]
            if animals.owner[member] != scratch.old_owner[member]:
                transfer(animals, member, scratch.old_owner[member])
        copy_traits(animals, spare, a)
        copy_traits(animals, spare - 1, b)
    elif split:
        animals.n[g] += 1
    elif merge:
        remove(animals, g, b)
