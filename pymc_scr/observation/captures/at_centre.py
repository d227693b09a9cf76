"""The likelihood of one animal's captures, for the latent method."""

import math

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import kernel
from pymc_scr._numba.structs import Floats
from pymc_scr.observation.captures import cells, formulas
from pymc_scr.observation.captures.coupling import dispersed_exposure, log_coupling
from pymc_scr.observation.captures.layout import Captures
from pymc_scr.observation.common import at_centre as detectors
from pymc_scr.observation.common.hazard import NEGLIGIBLE
from pymc_scr.observation.common.truncation import count_below, differentiate_chance
from pymc_scr.observation.focal import add_derivative, value_of
from pymc_scr.observation.interface import FocalAnimal, Scales, touch_pools
from pymc_scr.observation.parameters import Parameters


@kernel
def _tabulate_theta(captures: Captures, values: Floats) -> None:
    """Tabulate the chances that a detection is not identified and that it is, and their logs."""
    for group in range(len(captures.theta)):
        theta, unidentified = captures.theta[group], captures.unidentified[group]
        lost, labelled = captures.log_theta[2 * group], captures.log_theta[2 * group + 1]
        for u in range(len(theta)):
            labelled[u] = values[theta[u]]
            unidentified[u] = 1.0 - labelled[u]
        for u in range(len(theta)):
            lost[u], labelled[u] = maths.log(unidentified[u]), maths.log(labelled[u])


@Hook
def prepare(captures: Captures, parameters: Parameters, scales: Scales) -> float:
    """Read new values of the parameters, and return 0 if they are not valid."""
    values = parameters.values
    if captures.thinned:
        _tabulate_theta(captures, values)
    if captures.faintest:  # Cut off at exp(-30) of the least hazard of a pooled detection.
        captures.hazards.negligible, captures.faintest = NEGLIGIBLE + captures.faintest, 0.0
    if len(captures.cells.arrival):
        cells.end_at_arrivals(captures, values)
    captures.can_pool = not captures.coupling.binary or cells.can_total_odds(captures, values)
    return detectors.prepare_hazards(captures.hazards, values, scales)


@kernel
def _fill_hazards(captures: Captures, animal: FocalAnimal) -> bool:
    """Compute the animal's hazards within reach and at its detections. Say whether it has any."""
    histories, detected = captures.histories, False
    low, high = detectors.within_reach(captures.hazards, animal)
    for f in animal.fragments[: animal.n_fragments]:
        for d in range(histories.start[f], histories.start[f + 1]):
            low, high = min(low, histories.unit[d]), max(high, histories.unit[d] + 1)
            detected = True
    detectors.fill_hazards(captures.hazards, animal, low, high)
    return detected


@kernel
def _sum(captures: Captures, animal: FocalAnimal, r: int, by_sum: float) -> float:
    """Return one of the sums of hazards, and carry `by_sum` back to them and to the response."""
    histories, sums, hazards = captures.histories, captures.histories.sums, captures.hazards
    response, x = formulas.response_of(histories, animal), 0.0
    for entry in range(sums.start[r], sums.start[r + 1]):
        u = sums.unit[entry]
        if hazards.low <= u < hazards.high:
            weight, by_response = formulas.entry_weight(sums, entry, response)
            x += weight * hazards.h[u]
            if by_sum:
                hazards.by_log_h[u] += by_sum * weight * hazards.h[u]
                add_derivative(animal, histories.response, by_sum * by_response * hazards.h[u])
    return x


@kernel
def _log_fragment(captures: Captures, animal: FocalAnimal, f: int) -> float:
    """Return the log of the factor by which owning a fragment multiplies the likelihood."""
    histories, hazards, parameters = captures.histories, captures.hazards, animal.parameters
    total = 0.0
    for d in range(histories.start[f], histories.start[f + 1]):
        u, count = histories.unit[d], histories.count[d]
        total += count * hazards.log_h[u]
        if animal.differentiate:
            hazards.by_log_h[u] += count
        if captures.thinned:
            at, labelled = captures.theta[animal.group, u], histories.labelled[f]
            total += count * captures.log_theta[2 * animal.group + labelled, u]
            if animal.differentiate:
                theta = parameters.values[at]
                parameters.gradient[at] += count if labelled else -count * theta / (1.0 - theta)
    # No term here involves alpha, as this method leaves the negative binomial to `log_coupling`.
    for term in range(histories.term_start[f], histories.term_start[f + 1]):
        r, link = histories.term_sum[term], histories.term_link[term]
        x, weight = _sum(captures, animal, r, 0.0), histories.term_weight[term]
        total += weight * formulas.link_value(link, x, 1.0)
        if animal.differentiate:
            _sum(captures, animal, r, weight * formulas.link_derivatives(link, x, 1.0)[0])
    if histories.n_after[f]:
        total += formulas.log_response(histories, animal, histories.n_after[f])
        add_derivative(animal, histories.response, histories.n_after[f])
    return total


@kernel
def _log_too_few(captures: Captures, animal: FocalAnimal, exposure: float) -> float:
    """Return the log chance of fewer than K detections.

    This overwrites `by_log_h`, which held the derivatives of the log chance of none.
    """
    truncation, trials, t = captures.truncation, captures.truncation.trials, animal.session
    sums = trials.sum[trials.start[t] : trials.start[t + 1]]
    truncation.exposure[0], truncation.alpha = exposure, value_of(animal, captures.histories.alpha)
    for r in sums:
        truncation.x[r, 0], truncation.by_x[r, 0] = _sum(captures, animal, r, 0.0), 0.0
    count_below(truncation, t)
    if animal.differentiate:
        truncation.by_log_chance[0] = 1.0
        truncation.by_exposure[0] = truncation.by_alpha = 0.0
        differentiate_chance(truncation, t)
        for u in range(captures.hazards.low, captures.hazards.high):
            captures.hazards.by_log_h[u] *= -truncation.by_exposure[0]
        for r in sums:
            _sum(captures, animal, r, truncation.by_x[r, 0])
        add_derivative(animal, captures.histories.alpha, truncation.by_alpha)
    return math.log(truncation.chance[0])


@kernel
def _add_rates(captures: Captures, animal: FocalAnimal) -> None:
    """Add the animal's rates of unidentified detections to the pools within its reach."""
    hazards = captures.hazards
    low, high = captures.first_pool[hazards.low], captures.first_pool[hazards.high]
    if low >= high:
        return
    touch_pools(animal.totals, low, high)
    if captures.cells.non_poisson:
        cells.add_non_poisson_rates(captures, animal, low, high)
        return
    change, fits = animal.totals.change[low:high], animal.totals.fits
    units, patterns = captures.pool_unit[low:high], animal.pools.pattern[low:high]
    h, unidentified = hazards.h, captures.unidentified[animal.group]
    for i in range(len(change)):
        u = np.uint64(units[i])  # It is unsigned so that numba does not test for a negative index.
        change[i] += fits[np.uint64(patterns[i])] * h[u] * unidentified[u]


@Hook
def log_likelihood(captures: Captures, animal: FocalAnimal) -> float:
    """Return the log chance that the animal made just the captures of the fragments it owns."""
    coupling, hazards = captures.coupling, captures.hazards
    detected = _fill_hazards(captures, animal)
    exposure = dispersed_exposure(captures, animal) if coupling.dispersed else hazards.total
    captures.n_expected, total = exposure, -captures.rate_factor * exposure
    if detected:
        if coupling.dispersed or coupling.latent_response:
            total += log_coupling(captures, animal)
        for f in animal.fragments[: animal.n_fragments]:
            total += _log_fragment(captures, animal, f)
    elif captures.truncation.trials.least > 1:
        total = _log_too_few(captures, animal, exposure)
    if animal.totals.active:
        _add_rates(captures, animal)
    if animal.differentiate:
        if len(captures.cells.arrival):
            cells.differentiate_arrivals(captures, animal)
        detectors.differentiate_hazards(hazards, animal)
    return total


@Hook
def before_pooling(captures: Captures, animal: FocalAnimal) -> float:
    """Note the faintest hazard of the animal's pooled detections. Return 0 if they cannot pool."""
    histories, hazards, filled = captures.histories, captures.hazards, False
    for f in animal.fragments[: animal.n_fragments]:
        if animal.pools.of_fragment[f] >= 0 and histories.start[f] < histories.start[f + 1]:
            filled = filled or _fill_hazards(captures, animal)
            u = histories.unit[histories.start[f]]
            below = hazards.log_intercept[animal.group, u] - hazards.log_h[u]
            if below > 16.0 * NEGLIGIBLE:
                return 0.0
            captures.faintest = max(captures.faintest, below)
    return captures.can_pool
