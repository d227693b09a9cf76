"""The factor that one animal brings to the posterior. The model's logp and every move use it."""

import math

import numpy as np

from pymc_scr.kernels import maths
from pymc_scr.kernels.acoustic import differentiate_cue, log_cue, pooled_cue_rates
from pymc_scr.kernels.encounters import expose
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.layout import LINEAR
from pymc_scr.kernels.population import log_intensity
from pymc_scr.kernels.state import State
from pymc_scr.kernels.true_counts import log_coupling


@inline
def suits(m: State, g: int, k: int, pattern: int) -> bool:
    """Whether an animal's name and classes allow it to own fragments of a pattern."""
    fragments, animals = m.design.fragments, m.animals
    rank = k - g * animals.stride
    if not fragments.allowed[pattern, rank if rank < animals.n_named[g] else -1]:
        return False
    for mark in range(fragments.marks.shape[1]):
        seen = fragments.marks[pattern, mark]
        if seen >= 0 and seen != animals.classes[k, mark]:
            return False
    return True


@kernel
def may_own(m: State, g: int, k: int) -> bool:
    """Whether an animal's fragments agree with it, and with each other."""
    fragments, animals = m.design.fragments, m.animals
    f, sides = animals.head[k], 0
    while f >= 0:
        if sides & fragments.side[f] or not suits(m, g, k, fragments.pattern[f]):
            return False
        sides |= fragments.side[f]
        for i in range(fragments.apart_start[f], fragments.apart_start[f + 1]):
            if animals.owner[fragments.apart[i]] == k:
                return False
        f = animals.next[f]
    return True


@kernel
def _log_term(m: State, g: int, t: int) -> float:
    fragments, sums, row, p = m.design.fragments, m.design.sums, m.row, m.parameters
    at = m.design.response[g, row.group]
    response, x = p.values[at], 0.0
    first, last = sums.start[fragments.term_sum[t]], sums.start[fragments.term_sum[t] + 1]
    for e in range(first, last):
        if row.low <= sums.unit[e] < row.high:
            x += (sums.naive[e] + response * sums.after[e]) * row.h[sums.unit[e]]
    linear, weight = fragments.term_link[t] == LINEAR, fragments.term_weight[t]
    if m.differentiate:
        slope = weight if linear else weight * maths.log_excess_slope(x)
        for e in range(first, last):
            u = sums.unit[e]
            if row.low <= u < row.high:
                row.slope[u] += slope * (sums.naive[e] + response * sums.after[e]) * row.h[u]
                p.gradient[at] += slope * response * sums.after[e] * row.h[u]
    return weight * (x if linear else maths.log_excess(x))


@kernel
def log_fragment(m: State, g: int, f: int) -> float:
    """The log of the factor by which owning a fragment multiplies the row's likelihood."""
    design, row, p = m.design, m.row, m.parameters
    fragments, total = design.fragments, 0.0
    if design.acoustic:
        if m.differentiate:
            differentiate_cue(m, g, f)
        return log_cue(m, g, f)
    for d in range(fragments.detection_start[f], fragments.detection_start[f + 1]):
        u, count = fragments.unit[d], fragments.count[d]
        total += count * row.log_h[u]
        if m.differentiate:
            row.slope[u] += count
        if design.thinned:
            at, identified = design.units.theta[row.group, u], fragments.anchor[f] >= 0
            theta = p.values[at]
            total += count * maths.log(theta if identified else 1.0 - theta)
            if m.differentiate:
                p.gradient[at] += count if identified else -count * theta / (1.0 - theta)
    for t in range(fragments.term_start[f], fragments.term_start[f + 1]):
        total += _log_term(m, g, t)
    if fragments.n_after[f]:
        at = design.response[g, row.group]
        total += fragments.n_after[f] * math.log(p.values[at])
        p.gradient[at] += fragments.n_after[f]
    return total


@kernel
def add_rates(m: State, g: int, k: int, sign: float) -> None:
    """Add the row's rates in the pools, times `sign`, to the proposed change of their totals."""
    pools, totals, row = m.pools, m.totals, m.row
    low, high = pools.from_unit[row.low], pools.from_unit[row.high]
    if low == high:
        return
    fits, change = totals.fits, totals.change[low:high]
    for pattern in range(len(fits)):
        fits[pattern] = sign if suits(m, g, k, pattern) else 0.0
    patterns = pools.pattern[low:high]
    if m.design.acoustic:
        pooled_cue_rates(m, g)
        rates = totals.scratch[0]
        for i in range(len(change)):
            change[i] += fits[np.uint64(patterns[i])] * rates[i]
    else:
        units, h, unidentified = pools.unit[low:high], row.h, m.parameters.unidentified[row.group]
        for i in range(len(change)):
            u = np.uint64(units[i])  # unsigned, so that numba does not test for a negative index
            change[i] += fits[np.uint64(patterns[i])] * h[u] * unidentified[u]
    unchanged = totals.low == totals.high
    totals.low = low if unchanged else min(low, totals.low)
    totals.high = high if unchanged else max(high, totals.high)


@kernel
def weigh(m: State, g: int, k: int, sign: float) -> float:
    """The log of an animal's intensity times the likelihood of the fragments that it owns.

    `sign` is -1 for an animal as it is, and +1 as proposed: that part of the change which the
    pools and the expected count see is collected in `m.totals`.
    """
    total = log_intensity(m, g, k)
    f = m.animals.head[k]
    if total == -np.inf or (f >= 0 and not may_own(m, g, k)):
        return -np.inf
    expected = expose(m, g, k)
    total -= m.boost * expected
    m.totals.expected_change += sign * expected
    if f >= 0 and (m.design.dispersed or m.design.latent_response):
        total += log_coupling(m, g, k)
    while f >= 0:
        total += log_fragment(m, g, f)
        f = m.animals.next[f]
    if m.totals.active:
        add_rates(m, g, k, sign)
    return total
