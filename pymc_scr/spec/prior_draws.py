"""The population run forwards, in NumPy.

Simulators and predictive draws start here, and go on in each process's `draw`. None of that shares
arithmetic with the kernels, so the tests can hold the two against each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from pymc_scr._support import Array
from pymc_scr.data import limits
from pymc_scr.data.access import grid_of
from pymc_scr.data.space import StateSpace
from pymc_scr.spec.population import PopulationSpec


@dataclass(frozen=True)
class Animals:
    """The centres and classes of the animals that are alive in one session."""

    xy: Array  # animal × 2
    classes: Array  # animal × mark

    def take(self, rows: Sequence[int] | Array) -> "Animals":
        return Animals(self.xy[rows], self.classes[rows])

    def __add__(self, others: "Animals") -> "Animals":
        return Animals(np.vstack([self.xy, others.xy]), np.vstack([self.classes, others.classes]))


def draw_size(spec: PopulationSpec, values: Array, t: int, rng: np.random.Generator) -> int:
    """Draw a session's N from its prior."""
    if spec.abundance == "psi":
        return int(rng.binomial(spec.M or 0, values[spec.locate("psi", {"session": t})]))
    expected = spec.cell_density(values, t) @ spec.grids[t].area
    return int(rng.poisson(min(float(expected), 1e15)))


def draw_points(
    space: StateSpace, density: Array | None, n: int, rng: np.random.Generator
) -> Array:
    """Draw points in a state space: in proportion to a density by cell, or uniformly."""
    grid, points = grid_of(space), np.empty((0, 2))
    weights = None if density is None or not n else density / density.sum()
    shapely.prepare(space.geometry)
    while len(points) < n:
        cells = rng.choice(space.n_cells, size=n - len(points) + 4, p=weights)
        xy = grid.origin + (grid.index[cells] + rng.random((len(cells), 2))) * grid.spacing
        points = np.concatenate([points, xy[shapely.contains_xy(space.geometry, *xy.T)]])
    return points[:n]


def draw_classes(
    spec: PopulationSpec, values: Array, t: int, n: int, rng: np.random.Generator
) -> Array:
    """Draw the classes of `n` animals."""
    classes = np.empty((n, len(spec.marks)), int)
    for at, mark in enumerate(spec.marks):
        proportions = values[spec.proportion_positions(t, mark)][: spec.common(mark)]
        classes[:, at] = rng.choice(len(proportions), size=n, p=proportions / proportions.sum())
    return classes


def draw_animals(
    spec: PopulationSpec, values: Array, t: int, rng: np.random.Generator, n: int | None = None
) -> Animals:
    """Draw a session's population, of `n` animals if given."""
    n = draw_size(spec, values, t, rng) if n is None else n
    if n > limits.SLOTS:
        raise ValueError(
            f"These parameters give {n:,} animals, and the limit is {limits.SLOTS:,}. "
            "Is density per squared coordinate unit?"
        )
    xy = draw_points(spec.spaces[t], spec.cell_density(values, t), n, rng)
    return Animals(xy, draw_classes(spec, values, t, n, rng))
