"""Least-cost distances as a PyTensor Op with a gradient.

A small change of costs leaves the best path where it is. So the derivative of a least-cost distance
with respect to a cell's cost is the length of the path within that cell.
"""

import threading
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_scr._numba.jit import entry
from pymc_scr._support import Array
from pymc_scr.graph.ops import Callback
from pymc_scr.graph.paths import Paths, Search


class _Router:
    """Computes the distances and their gradient, which share each thread's latest search."""

    def __init__(self, paths: Paths) -> None:
        self.paths = paths
        self._latest: dict[int, tuple[Array, Search]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {"paths": self.paths, "_latest": {}}

    def _search(self, cost: Array) -> Search:
        latest = self._latest.get(threading.get_ident())
        if latest is None or not np.array_equal(latest[0], cost):
            latest = self._latest[threading.get_ident()] = cost.copy(), self.paths.search(cost)
        return latest[1]

    def lengths(self, cost: Array) -> list[Array]:
        return [self._search(cost).lengths.copy()]

    def gradient(self, cost: Array, weights: Array) -> list[Array]:
        """Return the gradient of a weighted sum of the distances with respect to the costs."""
        paths, search = self.paths, self._search(cost)
        row, target = np.broadcast_arrays(paths.rows[1], paths.targets)
        used = (weights != 0) & (search.lengths < paths.limit)
        # Sort the pairs by source. NumPy's stable sort is faster for 16-bit integers.
        order = np.argsort(row[used].astype(np.int16 if row.max() < 2**15 else int), kind="stable")
        pairs = (x[used][order] for x in (row, target, weights))
        return [paths.spacing * _trace_back(search.predecessors, paths.index, *pairs)]


@entry
def _trace_back(
    predecessors: Array, index: Array, row: Array, target: Array, weight: Array
) -> Array:
    """Return for each cell the weighted sum of the paths' lengths within it, in cell widths.

    Each pair has a source's `row`, a `target` and a `weight`, and the pairs are sorted by row.
    Paths from one source form a tree, down which the weights are carried from the targets. A cell
    waits until all its branches have arrived, so that a shared stretch is walked only once.
    """
    gradient, flow = np.zeros(len(index)), np.zeros(len(index))
    waiting = np.zeros(len(index), np.int64)
    start = 0
    while start < len(row):
        # Count the branches and targets for which each cell of this source's tree must wait.
        before, stop = predecessors[row[start]], start
        while stop < len(row) and row[stop] == row[start]:
            cell, stop = target[stop], stop + 1
            waiting[cell] += 1
            while waiting[cell] == 1 and before[cell] >= 0:
                cell = before[cell]
                waiting[cell] += 1
        # Carry each weight towards the source, as far as a cell that is still waiting.
        for pair in range(start, stop):
            cell, carried = target[pair], weight[pair]
            while True:
                flow[cell], waiting[cell] = flow[cell] + carried, waiting[cell] - 1
                if waiting[cell]:
                    break
                carried, flow[cell], back = flow[cell], 0.0, before[cell]
                if back < 0:
                    break
                diagonal = index[cell, 0] != index[back, 0] and index[cell, 1] != index[back, 1]
                half = carried * (0.5**0.5 if diagonal else 0.5)
                gradient[cell] += half
                gradient[back] += half
                cell = back
        start = stop
    return gradient


class LeastCost(Callback):
    """The least-cost distance of each pair of `paths`, as a function of the cells' costs."""

    def __init__(self, paths: Paths) -> None:
        self.paths, self._router = paths, _Router(paths)
        shape = np.broadcast(paths.sources, paths.targets).shape
        super().__init__(self._router.lengths, [pt.TensorType("float64", shape)])

    def among(self, index: tuple[Array, ...]) -> "LeastCost":
        """Return the Op for only the pairs that `index` selects."""
        sources, targets = np.broadcast_arrays(self.paths.sources, self.paths.targets)
        return LeastCost(replace(self.paths, sources=sources[index], targets=targets[index]))

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        token, cost = inputs
        gradient = Callback(self._router.gradient, [cost.type]).apply(cost, cotangents[0])
        return [token.zeros_like(dtype="float64"), *gradient]
