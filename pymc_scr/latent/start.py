"""A population that could have made the data, for a chain to start from."""

from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely
from scipy.spatial import KDTree

from pymc_scr._support import Array
from pymc_scr.data.access import grid_of
from pymc_scr.data.space import StateSpace
from pymc_scr.latent.likeness import log_likeness, shares_of
from pymc_scr.observation.encoded import EncodedData


@dataclass(frozen=True)
class Clusters:
    """One stratum's animals, the named ones first."""

    xy: Array
    classes: Array
    owner: Array  # by fragment of the stratum


class _NoOwnerError(Exception):
    """No animal can take the fragment, and there is no room for another."""


def find_clusters(
    data: EncodedData,
    g: int,
    places: Array,
    n_named: int,
    capacity: int,
    radius: float,
    rng: np.random.Generator,
) -> Clusters:
    """Give each fragment to the nearest suitable animal within `radius`, or to a new one."""
    if n_named > capacity:
        raise ValueError(f"M={capacity} is too small for the data, which name {n_named} animals.")
    for attempt in range(40):
        try:
            reach = radius * 4**attempt if attempt < 3 else np.inf
            return _cluster(data, g, places, n_named, capacity, reach, rng)
        except _NoOwnerError as error:
            (f,) = error.args
    table, title = data.table, data.fragments[f].title
    if data.plausible[table.pattern[f], -1]:
        raise ValueError(
            f"M={capacity} is too small for the data: their marks and links leave no animal to "
            f"own {title}. Raise M."
        )
    raise ValueError(
        f"Contradictory marks or links: {title} must belong to an animal that wore the tag at the "
        "time, and none of them fits it."
    )


def _cluster(
    data: EncodedData,
    g: int,
    places: Array,
    n: int,
    capacity: int,
    radius: float,
    rng: np.random.Generator,
) -> Clusters:
    table, n_named = data.table, n
    span = np.arange(table.start[g], table.start[g + 1])
    room = min(capacity, n + len(span))
    xy, size, sides = np.zeros((room, 2)), np.zeros(room), np.zeros(room, int)
    classes = np.full((room, table.marks.shape[1]), -1)
    owner, (start, evidence) = np.full(len(table.x), -1), data.evidence
    gathered = np.zeros((room, start[-1]))
    shares = np.tile(shares_of(start, np.zeros(start[-1])), (room, 1))
    rank = np.where(np.arange(room) < n_named, np.arange(room), -1)
    # The most constrained go first.
    keys = (
        rng.random(len(span)),
        evidence.sum(axis=1)[table.pattern[span]],
        -(table.marks[table.pattern[span]] >= 0).sum(axis=1),
        data.plausible[table.pattern[span], -1],
        table.anchor[span] < 0,
    )
    for f in span[np.lexsort(keys)]:
        marks, allowed, k = (
            table.marks[table.pattern[f]],
            data.plausible[table.pattern[f]],
            table.anchor[f],
        )
        if k < 0:
            fits = (allowed[rank[:n]] > 0) & (sides[:n] & table.side[f] == 0)
            fits &= ((classes[:n] == marks) | (classes[:n] < 0) | (marks < 0)).all(axis=1)
            rivals = owner[table.apart[table.apart_start[f] : table.apart_start[f + 1]]]
            fits[rivals[rivals >= 0]] = False
            distance = np.where(size[:n] > 0, np.hypot(*(xy[:n] - places[f]).T), min(radius, 1e300))
            mine = shares_of(start, evidence[table.pattern[f]])
            alike = log_likeness(start, mine, shares, np.arange(n))
            fits &= alike > -300
            distance = np.where(
                fits, (distance + min(radius, 1e9) / 9) * np.exp(-alike / 4), np.inf
            )
            far = not fits.any() or distance.min() > radius
            if far and allowed[-1] and n < room:
                k, n = n, n + 1
            elif fits.any():
                k = distance.argmin()
            else:
                raise _NoOwnerError(f)
        owner[f], sides[k], classes[k] = k, sides[k] | table.side[f], np.maximum(classes[k], marks)
        size[k] += table.size[f]
        gathered[k] += evidence[table.pattern[f]]
        shares[k] = shares_of(start, gathered[k])
        xy[k] += (places[f] - xy[k]) * (table.size[f] / size[k] if size[k] else 1.0)
    guess = (rng.random(classes[:n].shape) * data.classes.common).astype(int)
    for mark in np.flatnonzero(np.diff(start)):
        own = gathered[:n, start[mark] : start[mark + 1]]
        guess[:, mark] = (own + rng.gumbel(size=own.shape)).argmax(axis=1)
    return Clusters(xy[:n], np.where(classes[:n] < 0, guess, classes[:n]), owner[span])


def mend_classes(data: EncodedData, values: Array, classes: Array, slot_of: Array) -> Array:
    """Change each class that cannot be, such as one with no animals or one that is never named."""
    population, classes = data.model_spec.population, classes.copy()
    for g, (at, mark) in product(range(len(classes)), enumerate(population.marks)):
        shares = values[population.proportion_positions(population.strata[g].session, mark)]
        classes[g, shares[classes[g, :, at]] == 0, at] = shares[: population.common(mark)].argmax()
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
    targets = (
        grid.xy[usable]
        if usable.any()
        else shapely.get_coordinates(space.geometry.point_on_surface())
    )
    return np.where(inside[:, None], xy, targets[KDTree(targets).query(xy)[1]])
