"""The prior on the population: how many animals, where, and of which classes."""

import math

import numpy as np

from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.layout import Region
from pymc_scr.kernels.state import State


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
    inside, row, edges = False, region.row_start[g] + int(up), region.edges
    for e in range(region.edge_start[row], region.edge_start[row + 1]):
        x1, y1, x2, y2 = edges[e, 0], edges[e, 1], edges[e, 2], edges[e, 3]
        if (y1 > y) != (y2 > y) and x < x1 + (y - y1) * (x2 - x1) / (y2 - y1):
            inside = not inside
    return cell if inside else -1


@inline
def first_density(m: State, g: int) -> float:
    """A session's uniform density, or its psi."""
    return m.parameters.values[m.region.density[m.region.cell_start[g]]]


@kernel
def expected_n(m: State, g: int) -> float:
    """The integral of density over a session's state space."""
    region, total = m.region, 0.0
    if region.uniform:
        return first_density(m, g) * region.area[g]
    for cell in range(region.cell_start[g], region.cell_start[g + 1]):
        total += m.parameters.values[region.density[cell]] * region.cell_area[cell]
    return total


@kernel
def log_classes(m: State, g: int, k: int) -> float:
    """The log probability of an animal's classes."""
    p, total = m.parameters, 0.0
    for mark in range(len(m.design.levels)):
        at = m.design.proportions[g, mark] + m.animals.classes[k, mark]
        total += math.log(p.values[at])
        if m.differentiate:
            p.gradient[at] += 1.0
    return total


@kernel
def log_intensity(m: State, g: int, k: int) -> float:
    """The log density of animals with this centre and these classes."""
    cell = locate(m.region, g, m.animals.x[k], m.animals.y[k])
    if cell < 0:
        return -np.inf
    at = m.region.density[cell]
    value = m.parameters.values[at]
    if m.differentiate:
        m.parameters.gradient[at] += 1.0 / (1.0 - value) if m.animals.augmented else 1.0
    if m.animals.augmented:
        value /= (1.0 - value) * m.region.area[g]
    return math.log(value) + log_classes(m, g, k)


@kernel
def log_room(m: State, g: int, n: int) -> float:
    """What going from `n` animals to one more adds to the log prior, beside its intensity."""
    animals = m.animals
    if n >= animals.capacity:
        return -np.inf
    room = (n + 1.0 - animals.n_chosen[g]) / (n + 1.0)
    return math.log(room * (animals.capacity - n) if animals.augmented else room)


@kernel
def log_size(m: State, g: int) -> float:
    """The rest of a session's log prior, as a density over its M slots.

    Living animals fall at random into the slots that are not named. An empty slot holds a uniform
    centre and classes. Animals picked before the survey are any of the N, which takes back the
    factor N! / (N - chosen)! that naming them would bring.
    """
    animals, region, p = m.animals, m.region, m.parameters
    n, slots = animals.n[g], animals.capacity
    empty = math.log(region.area[g])
    for mark in range(len(m.design.levels)):
        empty += math.log(m.design.levels[mark])
    total = math.lgamma(n - animals.n_chosen[g] + 1) - math.lgamma(n + 1) - (slots - n) * empty
    first = region.cell_start[g]
    if animals.augmented:
        psi = first_density(m, g)
        p.gradient[region.density[first]] -= slots * psi / (1.0 - psi)
        return total + slots * math.log1p(-psi)
    expected = expected_n(m, g)
    if region.uniform:
        p.gradient[region.density[first]] -= expected
    else:
        for cell in range(first, region.cell_start[g + 1]):
            at = region.density[cell]
            p.gradient[at] -= p.values[at] * region.cell_area[cell]
    return (
        total - expected + math.lgamma(slots - n + 1) - math.lgamma(slots - animals.n_named[g] + 1)
    )
