"""The prior on the population: how many animals, where, and of which classes."""

import math

import numpy as np

from pymc_scr._numba.jit import inline, kernel
from pymc_scr.latent.state import Region, State


@kernel
def locate(region: Region, g: int, x: float, y: float) -> int:
    """Return the cell that holds a point, or -1 outside the state space."""
    across = (x - region.left[g]) / region.spacing[g]
    up = (y - region.bottom[g]) / region.spacing[g]
    rows = region.row_start[g + 1] - region.row_start[g]
    if not (0.0 <= across < region.columns[g] and 0.0 <= up < rows):
        return -1
    cell = region.lookup[region.lookup_start[g] + int(up) * region.columns[g] + int(across)]
    if cell < 0 or not region.clipped[cell]:
        return cell
    # The point is inside if a ray from it crosses the outline an odd number of times.
    inside, row, edges = False, region.row_start[g] + int(up), region.edges
    for e in range(region.edge_start[row], region.edge_start[row + 1]):
        x1, y1, x2, y2 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
        if (y1 > y) != (y2 > y) and x < x1 + (y - y1) * (x2 - x1) / (y2 - y1):
            inside = not inside
    return cell if inside else -1


@inline
def first_density(state: State, g: int) -> float:
    """Return the density of a stratum's first cell: its uniform density, or its psi."""
    return state.parameters.values[state.region.density[state.region.cell_start[g]]]


@kernel
def expected_n(state: State, g: int) -> float:
    """Return the integral of density over a stratum's state space."""
    region, total = state.region, 0.0
    if region.uniform:
        return first_density(state, g) * region.area[g]
    for cell in range(region.cell_start[g], region.cell_start[g + 1]):
        total += state.parameters.values[region.density[cell]] * region.cell_area[cell]
    return total


@kernel
def log_classes(state: State, g: int, k: int) -> float:
    """Return the log probability of an animal's classes."""
    parameters, total = state.parameters, 0.0
    for mark in range(len(state.classes.levels)):
        at = state.classes.proportions[g, mark] + state.animals.classes[k, mark]
        total += math.log(parameters.values[at])
        if state.focal.differentiate:
            parameters.gradient[at] += 1.0
    return total


@kernel
def log_intensity(state: State, g: int, k: int) -> float:
    """Return the log of the prior intensity of animals with this centre and these classes.

    With psi it is divided by 1 - psi, because the animal takes the place of an empty slot.
    """
    cell = locate(state.region, g, state.animals.x[k], state.animals.y[k])
    if cell < 0:
        return -np.inf
    at = state.region.density[cell]
    value = state.parameters.values[at]
    if state.focal.differentiate:
        state.parameters.gradient[at] += 1.0 / (1.0 - value) if state.animals.binomial else 1.0
    if state.animals.binomial:
        value /= (1.0 - value) * state.region.area[g]
    return math.log(value) + log_classes(state, g, k)


@kernel
def log_prior_ratio_of_birth(state: State, g: int, n: int) -> float:
    """Return log R(n), what a birth among `n` animals adds to the log prior beside its intensity.

    If m known animals were sampled from the N - p that could have been, the prior has the factor (N
    - p - m)! / (N - p)!, which a birth multiplies by 1 - m / (n + 1 - p). While `auxiliary` is set,
    it takes the place of those ratios. With psi, the new animal may also take any of M - n empty
    slots.
    """
    animals = state.animals
    if n >= animals.capacity:
        return -np.inf
    ratio = 1.0
    for sample in range(animals.n_chosen.shape[1]):
        among = n - animals.n_passed_over[g, sample]
        if animals.n_chosen[g, sample]:
            ratio *= 1.0 - animals.n_chosen[g, sample] / (among + 1.0)
    ratio = animals.auxiliary if animals.auxiliary > 0.0 else ratio
    return math.log(ratio * (animals.capacity - n) if animals.binomial else ratio)


@kernel
def log_size(state: State, g: int) -> float:
    """Return the part of a stratum's log prior that is in no animal's intensity.

    The prior is a density over the M slots. Living animals without a name fall at random into the
    slots that are not named, and an empty slot holds a uniform centre and classes. Each sample of
    known animals brings the factor given in `log_prior_ratio_of_birth`. This adds to the gradient.
    """
    animals, region, parameters = state.animals, state.region, state.parameters
    n, slots = animals.n[g], animals.capacity
    empty = math.log(region.area[g])
    for mark in range(len(state.classes.levels)):
        empty += math.log(state.classes.common[mark])
    total = -(slots - n) * empty
    for sample in range(animals.n_chosen.shape[1]):
        among = n - animals.n_passed_over[g, sample]
        total += math.lgamma(among - animals.n_chosen[g, sample] + 1) - math.lgamma(among + 1)
    first = region.cell_start[g]
    if animals.binomial:
        psi = first_density(state, g)
        parameters.gradient[region.density[first]] -= slots * psi / (1.0 - psi)
        return total + slots * math.log1p(-psi)
    expected = expected_n(state, g)
    if region.uniform:
        parameters.gradient[region.density[first]] -= expected
    else:
        for cell in range(first, region.cell_start[g + 1]):
            at = region.density[cell]
            parameters.gradient[at] -= parameters.values[at] * region.cell_area[cell]
    log_placing = math.lgamma(slots - n + 1) - math.lgamma(slots - animals.n_named[g] + 1)
    return total - expected + log_placing
