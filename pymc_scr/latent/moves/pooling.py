"""Sum the owners of the pooled fragments out, and draw them back in.

The owner of a pooled fragment enters the posterior only through its rate of making that fragment.
Summing over owners therefore replaces those rates by their total over all animals. Moves may then
leave that marginal posterior invariant, provided that the owners are drawn afresh afterwards.
"""

from numpy.random import Generator

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import call
from pymc_scr._numba.jit import kernel
from pymc_scr.latent.contribution import focus_on, log_contribution, log_likelihood, prepare
from pymc_scr.latent.moves.chain import Chain
from pymc_scr.latent.state import State, discard, link, living


@kernel
def log_population(state: State) -> float:
    """Return the sum of log c(k) over all animals, plus the log of the pools' factor.

    The pools' totals and the expected numbers of records are left as the proposed change, which
    must be zero beforehand.
    """
    total = 0.0
    for g in range(state.n_strata):
        for k in living(state.animals, g):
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
    """Whether there are pools, and no term of the user's needs to know their owners."""
    return len(chain.state.pools.first) > 0 and not chain.terms.counts_detected


@kernel
def _show_owners(state: State) -> bool:
    """Show each owner to the processes, which learn how small a rate may matter, or refuse."""
    for g in range(state.n_strata):
        for k in living(state.animals, g):
            focus_on(state, g, k)
            for at in range(len(state.processes) if state.animals.head[k] >= 0 else 0):
                process = state.processes[at]
                hook = process.before_pooling
                if hook and not call(hook, (process, state.focal)):
                    return False
    return True


@kernel
def sum_out(chain: Chain) -> bool:
    """Take the pooled fragments from their owners, total the pools' rates, and say if that worked.

    It fails if a float cannot hold a rate or a total, as at a start far from the posterior. The
    fragments then keep their owners.
    """
    state, animals, pools = chain.state, chain.state.animals, chain.state.pools
    if not (can_pool(chain) and _show_owners(state)):
        return False
    for g in range(state.n_strata):
        for k in living(animals, g):
            f, animals.head[k] = animals.head[k], -1
            while f >= 0:
                following = animals.next[f]
                if pools.of_fragment[f] < 0:
                    link(animals, f, k)
                else:
                    animals.owner[f], chain.scratch.old_owner[f] = -1, k
                f = following
    state.totals.active = True
    prepare(state)
    log_population(state)
    adopt_totals(state)
    for pool in range(len(pools.first)):
        state.totals.active &= 1e-280 < state.totals.rate[pool] < 1e280
    if not state.totals.active:
        for f in range(len(pools.of_fragment)):
            if pools.of_fragment[f] >= 0:
                link(animals, f, chain.scratch.old_owner[f])
        prepare(state)
    return state.totals.active


@kernel
def draw_owners(chain: Chain, rng: Generator) -> None:
    """Give each pooled fragment to an animal with probability rate / total, as a Gibbs step.

    The totals must be fresh. Each fragment gets a uniform threshold below its pool's total, and
    goes to the animal at which the running sum of rates passes that.
    """
    state, animals, threshold = chain.state, chain.state.animals, chain.scratch.threshold
    pools, totals = state.pools, state.totals
    for pool in range(len(pools.first)):
        for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
            threshold[f] = rng.random() * totals.rate[pool]
    for g in range(state.n_strata):
        for k in living(animals, g):
            log_likelihood(state, g, k, 1.0)
            for pool in range(totals.low, totals.high):
                rate = totals.change[pool]
                if rate > 1e-14 * totals.rate[pool]:
                    for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
                        if threshold[f] >= 0.0:
                            animals.owner[f] = k
                            threshold[f] -= rate
            discard(state)
    for pool in range(len(pools.first)):
        for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
            link(animals, f, animals.owner[f])
    totals.active = False
