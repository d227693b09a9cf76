"""What couples an animal's detections: negative binomial counts, and a latent first capture."""

import math

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr.observation.captures.layout import GLOBAL, Captures
from pymc_scr.observation.detectors.hazard import capped
from pymc_scr.observation.interface import (
    FocalAnimal,
)

NEVER = 1 << 40


@inline
def _minus_log_zero(
    captures: Captures, animal: FocalAnimal, u: int, mean: float, times: float
) -> float:
    """Minus the log chance of a zero count, `times` over. Takes its slope off the row's."""
    value = slope = times * mean
    if captures.coupling.dispersed:
        at = captures.histories.alpha[animal.session, animal.group]
        alpha = animal.parameters.values[at]
        value = times * alpha * maths.log1p(mean / alpha)
        if animal.differentiate:
            slope /= 1.0 + mean / alpha
            animal.parameters.gradient[at] -= value - slope
    if animal.differentiate:
        captures.row.slope[u] -= slope
    return value


@kernel
def dispersed_exposure(captures: Captures, animal: FocalAnimal) -> float:
    """Minus the log chance that every negative binomial count is zero."""
    coupling, row, total = captures.coupling, captures.row, 0.0
    for u in range(row.low, row.high):
        row.slope[u] = 0.0
        for level in range(coupling.level_start[u], coupling.level_start[u + 1]):
            mean = coupling.level_effort[level] * row.h[u]
            total += _minus_log_zero(captures, animal, u, mean, coupling.level_count[level])
    return total


@inline
def _memory(captures: Captures, u: int) -> int:
    """The entry of `first_capture` that governs a unit."""
    everywhere = captures.coupling.latent_response == GLOBAL
    return 0 if everywhere else captures.row.hazards.units.detector[u]


@kernel
def _log_exposure_after_capture(captures: Captures, animal: FocalAnimal) -> float:
    """Find the first captures and any death, and correct the chance of zeros after those."""
    coupling, histories, row = captures.coupling, captures.histories, captures.row
    first_capture, last = captures.first_capture, NEVER
    for u in range(row.low, row.high):
        first_capture[_memory(captures, u)] = NEVER
    for f in animal.fragments[: animal.n_fragments]:
        for d in range(histories.start[f], histories.start[f + 1]):
            at = _memory(captures, histories.unit[d])
            first_capture[at] = min(first_capture[at], histories.occasion[d])
        last = min(last, histories.last[f])
    at, total = histories.response[animal.session, animal.group], 0.0
    response = capped(animal.parameters.values[at])
    for u in range(row.low, row.high):
        first = min(last, first_capture[_memory(captures, u)] if coupling.latent_response else last)
        if first >= NEVER or row.h[u] < 1e-16:
            continue
        for visit in range(coupling.visit_start[u], coupling.visit_start[u + 1]):
            if coupling.visit_occasion[visit] > first:
                mean = coupling.visit_effort[visit] * row.h[u]
                total -= _minus_log_zero(captures, animal, u, mean, -coupling.sides[u])
                before, alive = row.slope[u], coupling.visit_occasion[visit] <= last
                total -= _minus_log_zero(
                    captures, animal, u, response * mean, alive * coupling.sides[u]
                )
                if animal.differentiate:
                    animal.parameters.gradient[at] += row.slope[u] - before
    return total


@kernel
def _earlier_in_cell(captures: Captures, animal: FocalAnimal, f: int, d: int) -> float:
    """Count the animal's detections, listed before `d`, at its detector and occasion."""
    histories, total = captures.histories, 0.0
    unit, occasion = histories.unit[d], histories.occasion[d]
    for other in animal.fragments[: animal.n_fragments]:
        for e in range(histories.start[other], d if other == f else histories.start[other + 1]):
            if histories.unit[e] == unit and histories.occasion[e] == occasion:
                total += histories.count[e]
        if other == f:
            break
    return total


@kernel
def log_coupling(captures: Captures, animal: FocalAnimal) -> float:
    """What an animal's log likelihood adds to that of independent, naive Poisson detections.

    A negative binomial count of y is its chance of zero, times mean / (1 + mean / alpha) for each
    detection, times the product of (1 + i / alpha) for i below y, over y!.
    """
    coupling, histories, row = captures.coupling, captures.histories, captures.row
    values, gradient = animal.parameters.values, animal.parameters.gradient
    at_response, at_alpha = (
        histories.response[animal.session, animal.group],
        histories.alpha[animal.session, animal.group],
    )
    alpha, responds = values[at_alpha], coupling.latent_response
    total = _log_exposure_after_capture(captures, animal) if len(coupling.visit_effort) else 0.0
    for f in animal.fragments[: animal.n_fragments]:
        for d in range(histories.start[f], histories.start[f + 1]):
            u, count = histories.unit[d], histories.count[d]
            after = (
                responds and histories.occasion[d] > captures.first_capture[_memory(captures, u)]
            )
            response, damping = capped(values[at_response]) if after else 1.0, 0.0
            if after:
                total += count * math.log(response)
            if coupling.binary:
                mean = response * histories.effort[d] * row.h[u]
                total += maths.log_excess(mean)
                damping = -mean * maths.log_excess_slope(mean)
            if coupling.dispersed:
                ratio = response * histories.effort[d] * row.h[u] / alpha
                total -= count * maths.log1p(ratio)
                damping = count * ratio / (1.0 + ratio)
                earlier = _earlier_in_cell(captures, animal, f, d)
                for i in range(int(earlier), int(earlier + count)):
                    total += maths.log1p(i / alpha)
                    gradient[at_alpha] -= i / (alpha + i)
            if animal.differentiate:
                row.slope[u] -= damping
                gradient[at_alpha] += damping * coupling.dispersed
                gradient[at_response] += count - damping if after else 0.0
    return total
