"""Least-cost paths over a raster, found by SciPy's version of Dijkstra's algorithm."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pymc_scr._support import Array


class Search(NamedTuple):
    """The least-cost paths over one surface of costs."""

    lengths: Array  # by pair
    # Distinct source × cell: the cell before it on the path from that source. It is negative at
    # the source itself, and at a cell that no path reaches.
    predecessors: Array


@dataclass(frozen=True, eq=False)
class Paths:
    """Pairs of a raster's cells, between which least-cost paths are wanted.

    A path steps from a cell to one of its 8 neighbours. A step costs its length times the mean of
    the two cells' costs. Saved fits hold these fields in this order.
    """

    index: Array  # cell × 2: its place on the lattice
    spacing: float
    sources: Array  # the cell at which each pair's path starts
    targets: Array  # the cell at which it ends; the two arrays broadcast against each other
    limit: float  # longer paths, and pairs with none, get this length

    @cached_property
    def _steps(self) -> sparse.coo_array:
        """The cell × cell matrix of the distances between neighbours, sorted by row."""
        # `lookup` has the cell at each place, or -1, with an empty border around the lattice.
        lookup = np.full(self.index.max(axis=0) + 3, -1)
        lookup[tuple(self.index.T + 1)] = np.arange(len(self.index))
        offsets = np.array([offset for offset in np.ndindex(3, 3) if offset != (1, 1)])
        neighbours = lookup[tuple((self.index[:, None] + offsets).transpose(2, 0, 1))]
        cell, side = np.nonzero(neighbours >= 0)
        lengths = self.spacing * np.hypot(*(offsets[side] - 1).T)
        ends = cell.astype(np.int32), neighbours[cell, side].astype(np.int32)
        return sparse.csr_array((lengths, ends), (len(self.index),) * 2).tocoo()

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """The distinct sources, and each pair's place among them."""
        distinct, row = np.unique(self.sources, return_inverse=True)
        return distinct, row.reshape(self.sources.shape)

    def search(self, cost: Array) -> Search:
        """Find the paths, given each cell's cost. Lengths are NaN unless all costs are valid."""
        steps, (distinct, row) = self._steps, self.rows
        if not (np.isfinite(cost).all() and cost.min() > 0):
            lengths = np.full(np.broadcast(row, self.targets).shape, np.nan)
            return Search(lengths, np.full((len(distinct), len(cost)), -1, np.int32))
        starts = np.searchsorted(steps.row, np.arange(len(cost) + 1)).astype(np.int32)
        step_costs = steps.data * (cost[steps.row] + cost[steps.col]) / 2
        graph = sparse.csr_array((step_costs, steps.col, starts), steps.shape)
        lengths, predecessors = dijkstra(
            graph, indices=distinct, return_predecessors=True, limit=self.limit
        )
        return Search(np.minimum(lengths[row, self.targets], self.limit), predecessors)
