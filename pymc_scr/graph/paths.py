"""Least-cost paths over a raster, by SciPy's Dijkstra."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from pymc_scr._support import Array


class Search(NamedTuple):
    lengths: Array  # by pair
    predecessors: Array  # distinct source × cell; negative at the source, and where none leads


@dataclass(frozen=True, eq=False)
class Paths:
    """A step to one of 8 neighbours costs its length times the mean of the two cells' costs."""

    index: Array  # cell × 2: its place on the lattice
    spacing: float
    sources: Array  # a cell for each pair, as is the next; they broadcast
    targets: Array
    limit: float  # longer paths, and pairs with none, get this length

    @cached_property
    def _steps(self) -> sparse.coo_array:
        lookup = np.full(self.index.max(axis=0) + 3, -1)
        lookup[tuple(self.index.T + 1)] = np.arange(len(self.index))
        moves = np.array([move for move in np.ndindex(3, 3) if move != (1, 1)])
        neighbours = lookup[tuple((self.index[:, None] + moves).transpose(2, 0, 1))]
        cell, move = np.nonzero(neighbours >= 0)
        lengths = self.spacing * np.hypot(*(moves[move] - 1).T)
        ends = cell.astype(np.int32), neighbours[cell, move].astype(np.int32)
        return sparse.csr_array((lengths, ends), (len(self.index),) * 2).tocoo()

    @cached_property
    def rows(self) -> tuple[Array, Array]:
        """The distinct sources, and each pair's place among them."""
        distinct, row = np.unique(self.sources, return_inverse=True)
        return distinct, row.reshape(self.sources.shape)

    def search(self, cost: Array) -> Search:
        steps, (distinct, row) = self._steps, self.rows
        if not (np.isfinite(cost).all() and cost.min() > 0):
            return Search(
                np.full(np.broadcast(row, self.targets).shape, np.nan),
                np.full((len(distinct), len(cost)), -1, np.int32),
            )
        starts = np.searchsorted(steps.row, np.arange(len(cost) + 1)).astype(np.int32)
        graph = sparse.csr_array(
            (steps.data * (cost[steps.row] + cost[steps.col]) / 2, steps.col, starts), steps.shape
        )
        lengths, predecessors = dijkstra(
            graph, indices=distinct, return_predecessors=True, limit=self.limit
        )
        return Search(np.minimum(lengths[row, self.targets], self.limit), predecessors)
