"""The terms of the latent method that depend on all of an animal's fragments together.

A negative binomial count is not a product over its detections, and a behavioural response starts
at the first capture in any fragment. Neither can be tabulated for each fragment beforehand.
"""

from pymc_scr._numba.jit import inline, kernel
from pymc_scr.observation.captures import formulas
from pymc_scr.observation.captures.formulas import link_derivatives, link_value
from pymc_scr.observation.captures.layout import GLOBAL, NEVER, Captures
from pymc_scr.observation.focal import add_derivative, value_of
from pymc_scr.observation.interface import FocalAnimal


@inline
def _term(
    captures: Captures, animal: FocalAnimal, u: int, link: int, weight: float, x: float, after: bool
) -> float:
    """Return weight × link(x), and add its derivatives if they are wanted.

    Here x is an effort times the hazard of unit `u`, and times the response if `after`.
    """
    alpha = value_of(animal, captures.histories.alpha)
    if animal.differentiate:
        by_x, by_alpha = link_derivatives(link, x, alpha)
        captures.hazards.by_log_h[u] += weight * by_x * x
        add_derivative(animal, captures.histories.alpha, weight * by_alpha)
        if after:
            add_derivative(animal, captures.histories.response, weight * by_x * x)
    return weight * link_value(link, x, alpha)


@kernel
def dispersed_exposure(captures: Captures, animal: FocalAnimal) -> float:
    """Return minus the log chance that every negative binomial count is zero.

    The derivatives of that log chance replace those in `by_log_h`.
    """
    coupling, hazards, total = captures.coupling, captures.hazards, 0.0
    for u in range(hazards.low, hazards.high):
        hazards.by_log_h[u] = 0.0
        for level in range(coupling.level_start[u], coupling.level_start[u + 1]):
            x, count = coupling.level_effort[level] * hazards.h[u], coupling.level_count[level]
            total -= _term(captures, animal, u, formulas.ZERO, -count, x, False)
    return total


@inline
def _response_site(captures: Captures, u: int) -> int:
    """Return the entry of `first_capture` that starts the response at a unit."""
    everywhere = captures.coupling.latent_response == GLOBAL
    return 0 if everywhere else captures.hazards.units.detector[u]


@kernel
def _find_first_captures(captures: Captures, animal: FocalAnimal) -> int:
    """Fill `first_capture` for the animal, and return the occasion of its death, or `NEVER`."""
    histories, first_capture, last = captures.histories, captures.first_capture, NEVER
    for u in range(captures.hazards.low, captures.hazards.high):
        first_capture[_response_site(captures, u)] = NEVER
    for f in animal.fragments[: animal.n_fragments]:
        for d in range(histories.start[f], histories.start[f + 1]):
            site = _response_site(captures, histories.unit[d])
            first_capture[site] = min(first_capture[site], histories.occasion[d])
        last = min(last, histories.last[f])
    return last


@kernel
def _correct_exposure(captures: Captures, animal: FocalAnimal, last: int) -> float:
    """Return the change in the log chance of zeros after the first captures, and after death.

    Each such visit loses the chance of zero that a naive animal has. Up to the occasion `last`, it
    gains that of an animal that responds.
    """
    coupling, hazards, total = captures.coupling, captures.hazards, 0.0
    response = formulas.response_of(captures.histories, animal)
    link = formulas.ZERO if coupling.dispersed else formulas.LINEAR
    for u in range(hazards.low, hazards.high):
        first, sides = last, coupling.sides[u]
        if coupling.latent_response:
            first = min(last, captures.first_capture[_response_site(captures, u)])
        if first >= NEVER or hazards.h[u] < 1e-16:
            continue
        for visit in range(coupling.visit_start[u], coupling.visit_start[u + 1]):
            if coupling.visit_occasion[visit] > first:
                x = coupling.visit_effort[visit] * hazards.h[u]
                total += _term(captures, animal, u, link, sides, x, False)
                if coupling.visit_occasion[visit] <= last:
                    total += _term(captures, animal, u, link, -sides, response * x, True)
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


@inline
def _correct_detection(captures: Captures, animal: FocalAnimal, f: int, d: int) -> float:
    """Return the log ratio of a detection's factor to that of a naive Poisson detection."""
    coupling, histories = captures.coupling, captures.histories
    u, count, total = histories.unit[d], histories.count[d], 0.0
    x, first = histories.effort[d] * captures.hazards.h[u], NEVER
    if coupling.latent_response:
        first = captures.first_capture[_response_site(captures, u)]
    after = histories.occasion[d] > first
    if after:
        x *= formulas.response_of(histories, animal)
        total += formulas.log_response(histories, animal, count)
        add_derivative(animal, histories.response, count)
    if coupling.binary:
        total += _term(captures, animal, u, formulas.EXCESS, 1.0, x, after)
    if coupling.dispersed:
        total += _term(captures, animal, u, formulas.DAMPED, -count, x, after)
        earlier = _earlier_in_cell(captures, animal, f, d)
        for i in range(int(earlier), int(earlier + count)):
            value, by_alpha = formulas.log_rising(float(i), value_of(animal, histories.alpha))
            total += value
            add_derivative(animal, histories.alpha, by_alpha)
    return total


@kernel
def log_coupling(captures: Captures, animal: FocalAnimal) -> float:
    """Return what coupling adds to the log likelihood of independent, naive Poisson detections."""
    histories, total = captures.histories, 0.0
    if len(captures.coupling.visit_effort):
        total = _correct_exposure(captures, animal, _find_first_captures(captures, animal))
    for f in animal.fragments[: animal.n_fragments]:
        for d in range(histories.start[f], histories.start[f + 1]):
            total += _correct_detection(captures, animal, f, d)
    return total
