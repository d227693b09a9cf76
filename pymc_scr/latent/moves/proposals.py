"""Random centres, classes and step lengths for the moves."""

import math

from numpy.random import Generator

from pymc_scr._numba import maths
from pymc_scr._numba.jit import kernel
from pymc_scr.latent.moves.chain import Chain, pick
from pymc_scr.latent.prior import locate
from pymc_scr.latent.state import State

_MAPPED = 0.85  # The share of birthplaces that are drawn from the map, where there is one.


@kernel
def step_length(state: State, rng: Generator, g: int, n_owned: float) -> float:
    """Draw the sd of a random walk for an animal that owns `n_owned` records.

    It is log-uniform, from a few times the sd of their mean place down to below the finest
    distance that a record can tell. It does not depend on the animal's centre.
    """
    longest = 2.5 * state.spread[g] / math.sqrt(1.0 + n_owned)
    shortest = min(longest / 6.0, state.finest[g] / 3.0)
    return shortest * maths.exp(rng.random() * maths.log(longest / shortest))


@kernel
def draw_level(state: State, rng: Generator, g: int, mark: int) -> int:
    """Draw a class from the population's proportions."""
    at, level, rest = state.classes.proportions[g, mark], 0, rng.random()
    while level < state.classes.common[mark] - 1 and rest >= state.parameters.values[at + level]:
        rest -= state.parameters.values[at + level]
        level += 1
    return level


@kernel
def draw_classes(state: State, rng: Generator, g: int, k: int) -> None:
    """Give an animal classes from the population's proportions."""
    for mark in range(len(state.classes.levels)):
        state.animals.classes[k, mark] = draw_level(state, rng, g, mark)


@kernel
def accumulate_density(chain: Chain) -> None:
    """Bring `scratch.cumulative_density` up to date with the shape of density."""
    state, region = chain.state, chain.state.region
    for g in range(0 if region.uniform else state.n_strata):
        total = 0.0
        for cell in range(region.cell_start[g], region.cell_start[g + 1]):
            total += state.parameters.values[region.density[cell]]
            chain.scratch.cumulative_density[cell] = total


@kernel
def draw_centre(chain: Chain, rng: Generator, g: int, by_density: bool) -> tuple[float, float]:
    """Draw a point of the state space, uniformly or in proportion to density."""
    region, cumulative = chain.state.region, chain.scratch.cumulative_density
    first, last = region.cell_start[g], region.cell_start[g + 1] - 1
    while True:
        if by_density and not region.uniform:
            cell = maths.search(cumulative, first, last, rng.random() * cumulative[last])
        else:
            cell = first + pick(rng, last - first + 1)
        x = region.cell_left[cell] + region.spacing[g] * rng.random()
        y = region.cell_bottom[cell] + region.spacing[g] * rng.random()
        if not region.clipped[cell] or locate(region, g, x, y) == cell:
            return x, y


@kernel
def draw_birthplace(chain: Chain, rng: Generator, g: int) -> tuple[float, float]:
    """Draw a centre for a new animal, from a mixture of any map and the uniform distribution."""
    tables, side = chain.tables, chain.tables.map_side
    if side == 0 or rng.random() >= _MAPPED:
        return draw_centre(chain, rng, g, False)
    pixel = maths.search(tables.map_cumulative[g], 1, side * side, rng.random()) - 1
    x = tables.map_left[g] + tables.map_spacing[g] * (pixel % side + rng.random())
    return x, tables.map_bottom[g] + tables.map_spacing[g] * (pixel // side + rng.random())


@kernel
def log_birthplace(chain: Chain, g: int, x: float, y: float) -> float:
    """Return the log density of `draw_birthplace` at a point of the state space."""
    tables, side, density = chain.tables, chain.tables.map_side, 1.0 / chain.state.region.area[g]
    if side > 0:
        density *= 1.0 - _MAPPED
        spacing = tables.map_spacing[g]
        across, up = (x - tables.map_left[g]) / spacing, (y - tables.map_bottom[g]) / spacing
        if 0.0 <= across < side and 0.0 <= up < side:
            pixel = int(up) * side + int(across)
            mass = tables.map_cumulative[g, pixel + 1] - tables.map_cumulative[g, pixel]
            density += _MAPPED * mass / (spacing * spacing)
    return math.log(density)


@kernel
def _summarise_fragments(chain: Chain, k: int) -> tuple[float, float, float]:
    """Return the mean place and number of an animal's detections, and note the marks seen."""
    fragments, f = chain.state.fragments, chain.state.animals.head[k]
    seen = chain.scratch.seen_level
    x = y = size = 0.0
    for mark in range(len(seen)):
        seen[mark] = -1
    while f >= 0:
        size += fragments.size[f]
        x += fragments.size[f] * fragments.x[f]
        y += fragments.size[f] * fragments.y[f]
        for mark in range(len(seen)):
            seen[mark] = max(seen[mark], fragments.marks[fragments.pattern[f], mark])
        f = chain.state.animals.next[f]
    return x / size, y / size, size


@kernel
def _fit_to_readings(chain: Chain, rng: Generator, g: int, k: int, mark: int, draw: bool) -> float:
    """Return the log chance of proposing an animal's class, after drawing it if `draw` is set.

    The proposal is the population's proportions times the evidence of each of its fragments.
    """
    state, tables, n = chain.state, chain.tables, chain.state.classes.common[mark]
    odds, at = chain.scratch.by_level[:n], state.classes.proportions[g, mark]
    for level in range(n):
        odds[level] = state.parameters.values[at + level]
    f = state.animals.head[k]
    while f >= 0:
        evidence = tables.evidence[state.fragments.pattern[f]][tables.evidence_start[mark] :]
        scale = 1.0 / maths.summed(odds)
        for level in range(n):
            odds[level] = odds[level] * evidence[level] * scale + 1e-200
        f = state.animals.next[f]
    total = maths.summed(odds)
    if draw:
        level, rest = 0, rng.random() * total
        while level < n - 1 and rest >= odds[level]:
            level, rest = level + 1, rest - odds[level]
        state.animals.classes[k, mark] = level
    return math.log(odds[state.animals.classes[k, mark]] / total)


@kernel
def fit_to_fragments(chain: Chain, rng: Generator, g: int, k: int, draw: bool) -> float:
    """Return log q(k), the density of proposing an animal's centre and classes from its records.

    The centre is normal about the mean place of its m records, with sd 1.25 × spread / √m. A class
    that a fragment saw for certain is kept. Any other comes from the readings if there are some, or
    else from the population's proportions. With `draw`, the animal first gets new values from q.
    """
    state, animals, columns = chain.state, chain.state.animals, chain.tables.evidence_start
    x, y, size = _summarise_fragments(chain, k)
    scale = 1.25 * state.spread[g] / math.sqrt(size)
    if draw:
        animals.x[k] = x + scale * rng.standard_normal()
        animals.y[k] = y + scale * rng.standard_normal()
    dx, dy = (animals.x[k] - x) / scale, (animals.y[k] - y) / scale
    total = -0.5 * (dx * dx + dy * dy) - math.log(2.0 * math.pi * scale * scale)
    for mark in range(len(state.classes.levels)):
        seen = chain.scratch.seen_level[mark]
        if seen < 0 and columns[mark + 1] > columns[mark]:
            total += _fit_to_readings(chain, rng, g, k, mark, draw)
            continue
        if draw:
            animals.classes[k, mark] = seen if seen >= 0 else draw_level(state, rng, g, mark)
        if seen < 0:
            at = state.classes.proportions[g, mark] + animals.classes[k, mark]
            total += math.log(state.parameters.values[at])
    return total
