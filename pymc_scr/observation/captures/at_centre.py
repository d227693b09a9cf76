"""A survey of captures' factor in an animal's weight."""

import math

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import kernel
from pymc_scr.latent.contribution import open_pools
from pymc_scr.latent.state import State
from pymc_scr.observation.captures.cells import (
    add_odd_rates,
    can_total,
    differentiate_arrivals,
    end_at_arrivals,
)
from pymc_scr.observation.captures.coupling import dispersed_exposure, log_coupling
from pymc_scr.observation.captures.layout import LINEAR, Captures
from pymc_scr.observation.detectors.at_centre import expose, pass_slopes, prepare_row, within_reach
from pymc_scr.observation.detectors.hazard import NEGLIGIBLE, capped
from pymc_scr.observation.detectors.truncation import count_below, differentiate_chance


@Hook
def prepare(captures: Captures, state: State) -> float:
    for group in range(len(captures.theta) if captures.thinned else 0):
        theta, unidentified = captures.theta[group], captures.unidentified[group]
        lost, labelled = captures.log_theta[2 * group], captures.log_theta[2 * group + 1]
        for u in range(len(theta)):
            labelled[u] = state.parameters.values[theta[u]]
            unidentified[u] = 1.0 - labelled[u]
        for u in range(len(theta)):
            lost[u], labelled[u] = maths.log(unidentified[u]), maths.log(labelled[u])
    if captures.faintest:  # a hazard is negligible only beside the least that explains a detection
        captures.row.hazards.negligible, captures.faintest = NEGLIGIBLE + captures.faintest, 0.0
    if len(captures.cells.arrival):
        end_at_arrivals(captures, state)
    captures.can_total = can_total(captures, state)
    return prepare_row(captures.row, state) and (captures.can_total or not state.totals.active)


@kernel
def _expose(captures: Captures, state: State, t: int, k: int) -> bool:
    """Fill the row within reach and wherever the animal has detections. Say whether it has any."""
    histories, f, detected = captures.histories, state.animals.head[k], False
    low, high = within_reach(captures.row, state, t, k)
    while f >= 0:
        for d in range(histories.start[f], histories.start[f + 1]):
            low, high = min(low, histories.unit[d]), max(high, histories.unit[d] + 1)
            detected = True
        f = state.animals.next[f]
    expose(captures.row, state, t, k, low, high)
    return detected


@kernel
def _sum(captures: Captures, state: State, t: int, r: int, slope: float) -> float:
    """Return one of the sums of hazards, and add `slope` times its slopes."""
    sums, row, at = (
        captures.histories.sums,
        captures.row,
        captures.histories.response[t, state.group],
    )
    response, x = capped(state.parameters.values[at]), 0.0
    for e in range(sums.start[r], sums.start[r + 1]):
        u = sums.unit[e]
        if row.low <= u < row.high:
            source = (sums.naive[e] + response * sums.after[e]) * row.h[u]
            x += source
            if slope:
                row.slope[u] += slope * source
                state.parameters.gradient[at] += slope * response * sums.after[e] * row.h[u]
    return x


@kernel
def _log_fragment(captures: Captures, state: State, t: int, f: int) -> float:
    """The log of the factor by which owning a fragment multiplies the row's likelihood."""
    histories, row, parameters, total = captures.histories, captures.row, state.parameters, 0.0
    for d in range(histories.start[f], histories.start[f + 1]):
        u, count = histories.unit[d], histories.count[d]
        total += count * row.log_h[u]
        if state.differentiate:
            row.slope[u] += count
        if captures.thinned:
            at, labelled = captures.theta[state.group, u], histories.labelled[f]
            total += count * captures.log_theta[2 * state.group + labelled, u]
            if state.differentiate:
                theta = parameters.values[at]
                parameters.gradient[at] += count if labelled else -count * theta / (1.0 - theta)
    for term in range(histories.term_start[f], histories.term_start[f + 1]):
        r, weight = histories.term_sum[term], histories.term_weight[term]
        x, linear = _sum(captures, state, t, r, 0.0), histories.term_link[term] == LINEAR
        total += weight * (x if linear else maths.log_excess(x))
        if state.differentiate:
            _sum(captures, state, t, r, weight if linear else weight * maths.log_excess_slope(x))
    if histories.n_after[f]:
        at = histories.response[t, state.group]
        total += histories.n_after[f] * math.log(capped(parameters.values[at]))
        parameters.gradient[at] += histories.n_after[f]
    return total


@kernel
def _log_too_few(captures: Captures, state: State, t: int, exposure: float) -> float:
    """The log chance of fewer than K detections. Its slopes replace the row's."""
    truncation, trials, row = captures.truncation, captures.truncation.trials, captures.row
    at_alpha = captures.histories.alpha[t, state.group]
    truncation.exposure[0], truncation.alpha, truncation.by_alpha = (
        exposure,
        state.parameters.values[at_alpha],
        0.0,
    )
    for term in range(trials.start[t], trials.start[t + 1]):
        r = trials.sum[term]
        truncation.x[r, 0], truncation.x_slope[r, 0] = _sum(captures, state, t, r, 0.0), 0.0
    count_below(truncation, t)
    if state.differentiate:
        weight, by_exposure = captures.pair[:1], captures.pair[1:]
        weight[0], by_exposure[0] = 1.0, 0.0
        differentiate_chance(truncation, t, weight, by_exposure)
        for u in range(row.low, row.high):
            row.slope[u] *= -by_exposure[0]
        for term in range(trials.start[t], trials.start[t + 1]):
            _sum(captures, state, t, trials.sum[term], truncation.x_slope[trials.sum[term], 0])
        state.parameters.gradient[at_alpha] += truncation.by_alpha
    return math.log(truncation.chance[0])


@kernel
def _add_rates(captures: Captures, state: State, t: int, k: int, sign: float) -> None:
    row = captures.row
    low, high = captures.first_pool[row.low], captures.first_pool[row.high]
    if low < high:
        open_pools(state, t, k, sign, low, high)
    if low < high and captures.cells.odd:
        add_odd_rates(captures, state, t, k, low, high)
    elif low < high:
        change, fits = state.totals.change[low:high], state.totals.fits
        units, patterns = captures.pool_unit[low:high], state.pools.pattern[low:high]
        h, unidentified = row.h, captures.unidentified[state.group]
        for i in range(len(change)):
            u = np.uint64(units[i])  # unsigned, so that numba does not test for a negative index
            change[i] += fits[np.uint64(patterns[i])] * h[u] * unidentified[u]


@Hook
def weigh(captures: Captures, state: State, t: int, k: int, sign: float) -> float:
    coupling, detected = captures.coupling, _expose(captures, state, t, k)
    expected = dispersed_exposure(captures, state, t) if coupling.dispersed else captures.row.total
    captures.expected_change += sign * expected
    total, f = -captures.boost * expected, state.animals.head[k] if detected else -1
    if not detected and captures.truncation.trials.least > 1:
        total = _log_too_few(captures, state, t, expected)
    if detected and (coupling.dispersed or coupling.latent_response):
        total += log_coupling(captures, state, t, k)
    while f >= 0:
        total += _log_fragment(captures, state, t, f)
        f = state.animals.next[f]
    if state.totals.active:
        _add_rates(captures, state, t, k, sign)
    if state.differentiate:
        if len(captures.cells.arrival):
            differentiate_arrivals(captures, state)
        pass_slopes(captures.row, state, t)
    return total


@Hook
def release(captures: Captures, state: State, t: int, k: int) -> float:
    histories, row, f, exposed = captures.histories, captures.row, state.animals.head[k], False
    while f >= 0:
        if state.pools.of_fragment[f] >= 0 and histories.start[f] < histories.start[f + 1]:
            exposed = exposed or _expose(captures, state, t, k)
            u = histories.unit[histories.start[f]]
            below = row.hazards.log_intercept[state.group, u] - row.log_h[u]
            if below > 16.0 * NEGLIGIBLE:
                return 0.0
            captures.faintest = max(captures.faintest, below)
        f = state.animals.next[f]
    return captures.can_total
