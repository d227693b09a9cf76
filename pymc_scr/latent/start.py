"""A population that could have made the data, for a chain to start from."""

from itertools import product

import numpy as np
import shapely
from scipy.spatial import KDTree

from pymc_scr._support import Array
from pymc_scr.data.access import grid_of
from pymc_scr.data.space import StateSpace
from pymc_scr.latent.likeness import level_probabilities, log_likeness
from pymc_scr.observation.encoded import EncodedData


class Clusters:
    """One stratum's animals, the named ones first, as fragments are given to them one by one.

    `places` has a likely centre for the owner of each fragment. There are `n` animals so far.
    """

    def __init__(self, data: EncodedData, g: int, places: Array, capacity: int) -> None:
        table, (self._columns, self._evidence) = data.table, data.evidence
        self._data, self._places, self.n = data, places, len(data.names[g])
        self.span = np.arange(table.start[g], table.start[g + 1])
        self.owner = np.full(len(places), -1)  # By fragment. The rest are by animal.
        most = min(capacity, self.n + len(self.span))
        self.xy, self._size, self._sides = np.zeros((most, 2)), np.zeros(most), np.zeros(most, int)
        self._rank = np.where(np.arange(most) < self.n, np.arange(most), -1)
        self._seen = np.full((most, table.marks.shape[1]), -1)
        self._gathered = np.zeros((most, self._columns[-1]))  # The sum of its fragments' evidence.
        flat = level_probabilities(self._columns, np.zeros(self._columns[-1]))
        self._levels = np.tile(flat, (most, 1))

    def fill(self, radius: float, rng: np.random.Generator) -> int:
        """Give out the fragments, most constrained first. Return one that nobody can own, or -1."""
        table, pattern = self._data.table, self._data.table.pattern[self.span]
        keys = (
            rng.random(len(self.span)),
            self._evidence.sum(axis=1)[pattern],
            -(table.marks[pattern] >= 0).sum(axis=1),
            self._data.plausible[pattern, -1],
            table.anchor[self.span] < 0,
        )
        for f in self.span[np.lexsort(keys)]:
            k = table.anchor[f] if table.anchor[f] >= 0 else self._choose_owner(f, radius)
            if k < 0:
                return f
            self._give(f, k)
        return -1

    def _choose_owner(self, f: int, radius: float) -> int:
        """Return the nearest suitable animal within `radius`, or else a new one, a far one or -1.

        Readings that are alike shorten the distance.
        """
        table, n, pattern = self._data.table, self.n, self._data.table.pattern[f]
        marks, allowed, seen = table.marks[pattern], self._data.plausible[pattern], self._seen[:n]
        mine = level_probabilities(self._columns, self._evidence[pattern])
        alike = log_likeness(self._columns, mine, self._levels, np.arange(n))
        fits = (allowed[self._rank[:n]] > 0) & (self._sides[:n] & table.side[f] == 0)
        fits &= ((seen == marks) | (seen < 0) | (marks < 0)).all(axis=1) & (alike > -300)
        rivals = self.owner[table.apart[table.apart_start[f] : table.apart_start[f + 1]]]
        fits[rivals[rivals >= 0]] = False
        distance = np.hypot(*(self.xy[:n] - self._places[f]).T)
        distance[self._size[:n] == 0] = min(radius, 1e300)  # It has no place yet.
        distance = np.where(fits, (distance + min(radius, 1e9) / 9) * np.exp(-alike / 4), np.inf)
        if (not fits.any() or distance.min() > radius) and allowed[-1] and n < len(self.xy):
            return n
        return int(distance.argmin()) if fits.any() else -1

    def _give(self, f: int, k: int) -> None:
        """Give a fragment to an animal, whose centre becomes the mean place of its records."""
        table, pattern = self._data.table, self._data.table.pattern[f]
        self.owner[f], self.n = k, max(self.n, k + 1)
        self._sides[k] |= table.side[f]
        self._seen[k] = np.maximum(self._seen[k], table.marks[pattern])
        self._size[k] += table.size[f]
        self._gathered[k] += self._evidence[pattern]
        self._levels[k] = level_probabilities(self._columns, self._gathered[k])
        share = table.size[f] / self._size[k] if self._size[k] else 1.0
        self.xy[k] += (self._places[f] - self.xy[k]) * share

    def draw_classes(self, rng: np.random.Generator) -> Array:
        """Return the animals' classes: those seen, or else drawn from readings, or else uniform."""
        seen, columns = self._seen[: self.n], self._columns
        drawn = (rng.random(seen.shape) * self._data.classes.common).astype(int)
        for mark in np.flatnonzero(np.diff(columns)):
            own = self._gathered[: self.n, columns[mark] : columns[mark + 1]]
            drawn[:, mark] = (own + rng.gumbel(size=own.shape)).argmax(axis=1)
        return np.where(seen < 0, drawn, seen)


def find_clusters(
    data: EncodedData, g: int, places: Array, capacity: int, radius: float, rng: np.random.Generator
) -> Clusters:
    """Cluster a stratum's fragments, trying again with a wider `radius` until all have owners."""
    if (n_named := len(data.names[g])) > capacity:
        raise ValueError(f"M={capacity} is too small for the data, which name {n_named} animals.")
    for attempt in range(40):
        clusters = Clusters(data, g, places, capacity)
        if (f := clusters.fill(radius * 4**attempt if attempt < 3 else np.inf, rng)) < 0:
            return clusters
    title = data.fragments[f].title
    if data.plausible[data.table.pattern[f], -1]:
        raise ValueError(
            f"M={capacity} is too small for the data: their marks and links leave no animal to "
            f"own {title}. Raise M."
        )
    raise ValueError(
        f"Contradictory marks or links: {title} must belong to an animal that wore the tag at the "
        "time, and none of them fits it."
    )


def mend_classes(data: EncodedData, values: Array, classes: Array, slot_of: Array) -> Array:
    """Change each class that cannot be, such as one with no animals or one that is never named."""
    population, classes = data.model_spec.population, classes.copy()
    for g, (at, mark) in product(range(len(classes)), enumerate(population.marks)):
        proportions = values[population.proportion_positions(population.strata[g].session, mark)]
        commonest = proportions[: population.common(mark)].argmax()
        classes[g, proportions[classes[g, :, at]] == 0, at] = commonest
    if not population.grouped:
        return classes
    grouped, groups = data.classes.stride > 0, population.groups
    open_to: dict[tuple[int, int], Array] = {}
    for f, slot in zip(data.fragments, slot_of, strict=True):
        fits = np.where(f.marks < 0, groups < data.classes.common, groups == f.marks)
        fits = fits[:, grouped].all(axis=1) & open_to.get((f.stratum, slot), True)
        for source in {source for source, _ in f.runs}:
            fits &= data.processes[source].possible(values, f)
        open_to[f.stratum, slot] = fits
    for animal, fits in open_to.items():
        if fits.any() and not fits[classes[animal] @ data.classes.stride]:
            classes[animal][grouped] = groups[fits.argmax(), grouped]
    return classes


def move_into(space: StateSpace, density: Array, xy: Array) -> Array:
    """Move each point that has no density under it to the nearest cell that has."""
    grid = grid_of(space)
    usable = (density[grid.locate(grid.xy)] > 0) & shapely.contains_xy(space.geometry, *grid.xy.T)
    cell = grid.locate(xy)
    inside = (cell >= 0) & (density[cell] > 0) & shapely.contains_xy(space.geometry, *xy.T)
    if inside.all():
        return xy
    targets = grid.xy[usable]
    if not usable.any():
        targets = shapely.get_coordinates(space.geometry.point_on_surface())
    return np.where(inside[:, None], xy, targets[KDTree(targets).query(xy)[1]])
