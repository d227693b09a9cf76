"""Sum the owners of the pooled fragments out, and draw them back in."""

from numpy.random import Generator

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import call
from pymc_scr._numba.jit import kernel
from pymc_scr.latent.contribution import focus_on, log_contribution, log_likelihood, prepare
from pymc_scr.latent.moves.chain import Chain, discard
from pymc_scr.latent.state import State, link


@kernel
def log_population(state: State) -> float:
    """The log weight of the whole population, with the pools' new totals left as the change."""
    animals, total = state.animals, 0.0
    for g in range(state.n_strata):
        for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
            total += log_contribution(state, g, k, 1.0)
    if state.totals.active:
        count, change = state.pools.count, state.totals.change
        for i in range(len(count)):
            total += count[i] * maths.log(change[i])
    return total


@kernel
def adopt_totals(state: State) -> None:
    """Take what `log_population` left as the totals."""
    rate, change = state.totals.rate, state.totals.change
    for i in range(len(rate)):
        rate[i] = change[i]
    for at in range(len(state.processes)):
        state.expected[at] = state.expected_change[at]
    discard(state)


@kernel
def can_pool(chain: Chain) -> bool:
    return len(chain.state.pools.first) > 0 and not chain.terms.counts_detected


@kernel
def sum_out(chain: Chain) -> bool:
    """Take the pooled fragments from their owners and total the pools' rates, if that can be done.

    The processes first see the owners, which tell them how small a rate may matter. It cannot be
    done only if a float cannot hold a rate or a total, as at a start far from the posterior.
    """
    state, animals, pools = chain.state, chain.state.animals, chain.state.pools
    if not can_pool(chain):
        return False
    for g in range(state.n_strata):
        for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
            focus_on(state, g, k)
            for at in range(len(state.processes) if animals.head[k] >= 0 else 0):
                process = state.processes[at]
                hook = process.before_pooling
                if hook and not call(hook, (process, state.focal)):
                    return False
    for g in range(state.n_strata):
        for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
            f, animals.head[k] = animals.head[k], -1
            while f >= 0:
                following = animals.next[f]
                if pools.of_fragment[f] < 0:
                    link(animals, f, k)
                else:
                    animals.owner[f], chain.by_fragment[f] = -1, k
                f = following
    state.totals.active = True
    prepare(state)
    log_population(state)
    adopt_totals(state)
    for pool in range(len(pools.first)):
        state.totals.active &= 1e-280 < state.totals.rate[pool] < 1e280
    for f in range(0 if state.totals.active else len(pools.of_fragment)):
        if pools.of_fragment[f] >= 0:
            link(animals, f, int(chain.by_fragment[f]))
    if not state.totals.active:
        prepare(state)
    return state.totals.active


@kernel
def draw_owners(chain: Chain, rng: Generator) -> None:
    """Give each pooled fragment to an animal in proportion to its rate.

    The totals must be fresh. Each fragment has a uniform share of its pool's total, and goes to
    the animal at which the running sum of rates passes that share.
    """
    state, animals, pools, totals = (
        chain.state,
        chain.state.animals,
        chain.state.pools,
        chain.state.totals,
    )
    rest = chain.by_fragment
    for pool in range(len(pools.first)):
        for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
            rest[f] = rng.random() * totals.rate[pool]
    for g in range(state.n_strata):
        for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
            log_likelihood(state, g, k, 1.0)
            for pool in range(totals.low, totals.high):
                rate = totals.change[pool]
                if rate > 1e-14 * totals.rate[pool]:
                    for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
                        if rest[f] >= 0.0:
                            animals.owner[f] = k
                            rest[f] -= rate
            discard(state)
    for pool in range(len(pools.first)):
        for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
            link(animals, f, animals.owner[f])
    totals.active = False
