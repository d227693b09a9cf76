"""Sum the owners of the pooled fragments out, and draw them back in."""

import math

from numpy.random import Generator

from pymc_scr.kernels import maths
from pymc_scr.kernels.chain import Chain, discard
from pymc_scr.kernels.encounters import expose
from pymc_scr.kernels.hazard import NEGLIGIBLE, tabulate
from pymc_scr.kernels.jit import kernel
from pymc_scr.kernels.state import State, link
from pymc_scr.kernels.weight import add_rates, log_fragment, weigh


@kernel
def weigh_all(m: State) -> float:
    """The log weight of the whole population, with the pools' new totals left as the change."""
    animals, total = m.animals, 0.0
    for g in range(m.design.n_sessions):
        for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
            total += weigh(m, g, k, 1.0)
    if m.totals.active:
        count, change = m.pools.count, m.totals.change
        for i in range(len(count)):
            total += count[i] * maths.log(change[i])
    return total


@kernel
def adopt_totals(m: State) -> None:
    """Take what `weigh_all` left as the totals."""
    rate, change = m.totals.rate, m.totals.change
    for i in range(len(rate)):
        rate[i] = change[i]
    m.totals.expected = m.totals.expected_change
    discard(m)


@kernel
def sum_out(c: Chain) -> None:
    """Take the pooled fragments from their owners, and total the pools' rates.

    Hazards are negligible only beside the smallest that explains a detection, so the owners first
    set the reach, and the scale on which cues' rates are kept.
    """
    m, animals, pools, p = c.m, c.m.animals, c.m.pools, c.m.parameters
    pool_of, faintest = c.members, 0.0
    for f in range(len(pool_of)):
        pool_of[f] = -1
    for pool in range(len(pools.first)):
        for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
            pool_of[f] = pool
    for g in range(m.design.n_sessions):
        for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
            f = animals.head[k]
            if f >= 0:
                expose(m, g, k)
            animals.head[k] = -1
            while f >= 0:
                following, pool = animals.next[f], pool_of[f]
                if pool < 0:
                    link(animals, f, k)
                elif m.design.acoustic:
                    m.totals.offset[pool] = log_fragment(m, g, f)
                else:
                    u = pools.unit[pool]
                    faintest = max(faintest, p.log_intercept[m.row.group, u] - m.row.log_h[u])
                f = following
    p.negligible = NEGLIGIBLE + faintest
    tabulate(m.design, p)
    m.totals.active = True
    weigh_all(m)
    adopt_totals(m)


@kernel
def draw_owners(c: Chain, rng: Generator) -> None:
    """Give each pooled fragment to an animal in proportion to its rate.

    The totals must be fresh. Each fragment has a uniform share of its pool's total, and goes to
    the animal at which the running sum of rates passes that share.
    """
    m, animals, pools, totals = c.m, c.m.animals, c.m.pools, c.m.totals
    rest = c.by_fragment
    for pool in range(len(pools.first)):
        for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
            rest[f] = rng.random() * totals.rate[pool]
    for g in range(m.design.n_sessions):
        for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
            expose(m, g, k)
            add_rates(m, g, k, 1.0)
            for pool in range(totals.low, totals.high):
                rate = totals.change[pool]
                if rate > 1e-14 * totals.rate[pool]:
                    for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
                        if rest[f] >= 0.0:
                            animals.owner[f] = k
                            rest[f] -= rate
            discard(m)
    for pool in range(len(pools.first)):
        for f in range(pools.first[pool], pools.first[pool] + int(pools.count[pool])):
            link(animals, f, animals.owner[f])
    totals.active = False


@kernel
def can_sum_out(c: Chain) -> bool:
    """Whether there are pools, and every pooled count's owner has a rate that a float can hold.

    Only a start far from the posterior fails this.
    """
    m, pools, fragments = c.m, c.m.pools, c.m.design.fragments
    for g in range(0 if m.design.acoustic else m.design.n_sessions):
        for pool in range(pools.start[g], pools.start[g + 1]):
            f = pools.first[pool]
            k = m.animals.owner[f]
            distance = math.hypot(m.animals.x[k] - fragments.x[f], m.animals.y[k] - fragments.y[f])
            if distance > 4.0 * m.parameters.reach[g]:
                return False
    return len(pools.first) > 0
