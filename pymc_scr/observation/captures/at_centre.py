"""A survey of captures' factor in an animal's weight."""

import math

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import kernel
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
from pymc_scr.observation.interface import (
    FocalAnimal,
    Scales,
    touch_pools,
)
from pymc_scr.observation.parameters import Parameters


@Hook
def prepare(captures: Captures, parameters: Parameters, scales: Scales) -> float:
    for group in range(len(captures.theta) if captures.thinned else 0):
        theta, unidentified = captures.theta[group], captures.unidentified[group]
        lost, labelled = captures.log_theta[2 * group], captures.log_theta[2 * group + 1]
        for u in range(len(theta)):
            labelled[u] = parameters.values[theta[u]]
            unidentified[u] = 1.0 - labelled[u]
        for u in range(len(theta)):
            lost[u], labelled[u] = maths.log(unidentified[u]), maths.log(labelled[u])
    if captures.faintest:  # a hazard is negligible only beside the least that explains a detection
        captures.row.hazards.negligible, captures.faintest = NEGLIGIBLE + captures.faintest, 0.0
    if len(captures.cells.arrival):
        end_at_arrivals(captures, parameters.values)
    captures.can_pool = can_total(captures, parameters.values)
    return prepare_row(captures.row, parameters, scales)


@kernel
def _expose(captures: Captures, animal: FocalAnimal) -> bool:
    """Fill the row within reach and wherever the animal has detections. Say whether it has any."""
    histories, detected = captures.histories, False
    low, high = within_reach(captures.row, animal)
    for f in animal.fragments[: animal.n_fragments]:
        for d in range(histories.start[f], histories.start[f + 1]):
            low, high = min(low, histories.unit[d]), max(high, histories.unit[d] + 1)
            detected = True
    expose(captures.row, animal, low, high)
    return detected


@kernel
def _sum(captures: Captures, animal: FocalAnimal, r: int, slope: float) -> float:
    """Return one of the sums of hazards, and add `slope` times its slopes."""
    sums, row, at = (
        captures.histories.sums,
        captures.row,
        captures.histories.response[animal.session, animal.group],
    )
    response, x = capped(animal.parameters.values[at]), 0.0
    for e in range(sums.start[r], sums.start[r + 1]):
        u = sums.unit[e]
        if row.low <= u < row.high:
            source = (sums.naive[e] + response * sums.after[e]) * row.h[u]
            x += source
            if slope:
                row.slope[u] += slope * source
                animal.parameters.gradient[at] += slope * response * sums.after[e] * row.h[u]
    return x


@kernel
def _log_fragment(captures: Captures, animal: FocalAnimal, f: int) -> float:
    """The log of the factor by which owning a fragment multiplies the row's likelihood."""
    histories, row, parameters, total = captures.histories, captures.row, animal.parameters, 0.0
    for d in range(histories.start[f], histories.start[f + 1]):
        u, count = histories.unit[d], histories.count[d]
        total += count * row.log_h[u]
        if animal.differentiate:
            row.slope[u] += count
        if captures.thinned:
            at, labelled = captures.theta[animal.group, u], histories.labelled[f]
            total += count * captures.log_theta[2 * animal.group + labelled, u]
            if animal.differentiate:
                theta = parameters.values[at]
                parameters.gradient[at] += count if labelled else -count * theta / (1.0 - theta)
    for term in range(histories.term_start[f], histories.term_start[f + 1]):
        r, weight = histories.term_sum[term], histories.term_weight[term]
        x, linear = _sum(captures, animal, r, 0.0), histories.term_link[term] == LINEAR
        total += weight * (x if linear else maths.log_excess(x))
        if animal.differentiate:
            _sum(captures, animal, r, weight if linear else weight * maths.log_excess_slope(x))
    if histories.n_after[f]:
        at = histories.response[animal.session, animal.group]
        total += histories.n_after[f] * math.log(capped(parameters.values[at]))
        parameters.gradient[at] += histories.n_after[f]
    return total


@kernel
def _log_too_few(captures: Captures, animal: FocalAnimal, exposure: float) -> float:
    """The log chance of fewer than K detections. Its slopes replace the row's."""
    truncation, trials, row = captures.truncation, captures.truncation.trials, captures.row
    at_alpha = captures.histories.alpha[animal.session, animal.group]
    truncation.exposure[0], truncation.alpha, truncation.by_alpha = (
        exposure,
        animal.parameters.values[at_alpha],
        0.0,
    )
    for term in range(trials.start[animal.session], trials.start[animal.session + 1]):
        r = trials.sum[term]
        truncation.x[r, 0], truncation.x_slope[r, 0] = _sum(captures, animal, r, 0.0), 0.0
    count_below(truncation, animal.session)
    if animal.differentiate:
        weight, by_exposure = captures.pair[:1], captures.pair[1:]
        weight[0], by_exposure[0] = 1.0, 0.0
        differentiate_chance(truncation, animal.session, weight, by_exposure)
        for u in range(row.low, row.high):
            row.slope[u] *= -by_exposure[0]
        for term in range(trials.start[animal.session], trials.start[animal.session + 1]):
            _sum(captures, animal, trials.sum[term], truncation.x_slope[trials.sum[term], 0])
        animal.parameters.gradient[at_alpha] += truncation.by_alpha
    return math.log(truncation.chance[0])


@kernel
def _add_rates(captures: Captures, animal: FocalAnimal) -> None:
    row = captures.row
    low, high = captures.first_pool[row.low], captures.first_pool[row.high]
    if low < high:
        touch_pools(animal.totals, low, high)
    if low < high and captures.cells.odd:
        add_odd_rates(captures, animal, low, high)
    elif low < high:
        change, fits = animal.totals.change[low:high], animal.totals.fits
        units, patterns = captures.pool_unit[low:high], animal.pools.pattern[low:high]
        h, unidentified = row.h, captures.unidentified[animal.group]
        for i in range(len(change)):
            u = np.uint64(units[i])  # unsigned, so that numba does not test for a negative index
            change[i] += fits[np.uint64(patterns[i])] * h[u] * unidentified[u]


@Hook
def log_likelihood(captures: Captures, animal: FocalAnimal) -> float:
    coupling, detected = captures.coupling, _expose(captures, animal)
    expected = dispersed_exposure(captures, animal) if coupling.dispersed else captures.row.total
    captures.n_expected, total = expected, -captures.rate_factor * expected
    if not detected and captures.truncation.trials.least > 1:
        total = _log_too_few(captures, animal, expected)
    if detected and (coupling.dispersed or coupling.latent_response):
        total += log_coupling(captures, animal)
    if detected:
        for f in animal.fragments[: animal.n_fragments]:
            total += _log_fragment(captures, animal, f)
    if animal.totals.active:
        _add_rates(captures, animal)
    if animal.differentiate:
        if len(captures.cells.arrival):
            differentiate_arrivals(captures, animal)
        pass_slopes(captures.row, animal)
    return total


@Hook
def before_pooling(captures: Captures, animal: FocalAnimal) -> float:
    histories, row, exposed = captures.histories, captures.row, False
    for f in animal.fragments[: animal.n_fragments]:
        if animal.pools.of_fragment[f] >= 0 and histories.start[f] < histories.start[f + 1]:
            exposed = exposed or _expose(captures, animal)
            u = histories.unit[histories.start[f]]
            below = row.hazards.log_intercept[animal.group, u] - row.log_h[u]
            if below > 16.0 * NEGLIGIBLE:
                return 0.0
            captures.faintest = max(captures.faintest, below)
    return captures.can_pool
