"""The models run forwards, in NumPy: animals are placed, then detected.

Simulators and predictive draws come from here. It shares no arithmetic with the kernels, so the
tests can hold the two against each other.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pymc_scr._support import Array
from pymc_scr.data import limits
from pymc_scr.data.space import StateSpace
from pymc_scr.spec import DETECTION, Spec

_BLOCK = 2_000_000  # animal × detector × occasion entries held at once


@dataclass(frozen=True)
class Animals:
    """One session's animals."""

    xy: Array  # animal × 2
    classes: Array  # animal × mark


def draw_size(spec: Spec, values: Array, g: int, rng: np.random.Generator) -> int:
    """Draw a session's N from its prior."""
    if spec.abundance == "psi":
        return int(rng.binomial(spec.M or 0, values[spec.positions("psi", g)]))
    expected = spec.cell_density(values, g) @ spec.spaces[g]._grid.area
    return int(rng.poisson(min(float(expected), 1e15)))


def draw_points(
    space: StateSpace, density: Array | None, n: int, rng: np.random.Generator
) -> Array:
    """Draw points in a state space: in proportion to a density by cell, or uniformly."""
    grid, points = space._grid, np.empty((0, 2))
    weights = None if density is None or not n else density / density.sum()
    shapely.prepare(space.geometry)
    while len(points) < n:
        cells = rng.choice(space.n_cells, size=n - len(points) + 4, p=weights)
        xy = grid.origin + (grid.index[cells] + rng.random((len(cells), 2))) * grid.spacing
        points = np.concatenate([points, xy[shapely.contains_xy(space.geometry, *xy.T)]])
    return points[:n]


def draw_classes(spec: Spec, values: Array, g: int, n: int, rng: np.random.Generator) -> Array:
    """Draw the classes of `n` animals."""
    classes = np.empty((n, len(spec.marks)), int)
    for at, mark in enumerate(spec.marks):
        proportions = spec.proportions(values, g, mark)
        classes[:, at] = rng.choice(len(proportions), size=n, p=proportions / proportions.sum())
    return classes


def draw_animals(
    spec: Spec, values: Array, g: int, rng: np.random.Generator, n: int | None = None
) -> Animals:
    """Draw a session's population, of `n` animals if given."""
    n = draw_size(spec, values, g, rng) if n is None else n
    if n > limits.SLOTS:
        raise ValueError(
            f"These parameters give {n:,} animals, and the limit is {limits.SLOTS:,}. "
            "Is density per squared coordinate unit?"
        )
    xy = draw_points(spec.spaces[g], spec.cell_density(values, g), n, rng)
    return Animals(xy, draw_classes(spec, values, g, n, rng))


def hazard_at(detection: str, distance: Array, intercept: Any, sigma: Any, shape: Any) -> Array:
    """The hazard of detection per unit of effort."""
    curve, probability = DETECTION[detection]
    r = distance / sigma
    if curve == "hazard_rate":
        with np.errstate(divide="ignore", over="ignore"):
            value = -intercept * np.expm1(-(r**-shape))
    else:
        value = intercept * np.exp(-r if curve == "exponential" else -(r**2) / 2)
    return -np.log1p(-np.minimum(value, 1 - 1e-15)) if probability else value


class Exposure:
    """A session's animals against its detectors. Arrays are animal × detector × occasion."""

    def __init__(self, spec: Spec, values: Array, g: int, animals: Animals) -> None:
        self.spec, self.values, self.g, self.animals = spec, values, g, animals
        self.session = spec.survey._sessions[g]
        offsets = animals.xy[:, None] - self.session.xy
        self.distance = np.hypot(offsets[..., 0], offsets[..., 1])[..., None]

    def parameter(self, name: str, occasions: Array) -> Array:
        detectors = np.arange(len(self.session.xy))[:, None]
        classes = self.animals.classes[:, None, None]
        at = self.spec.positions(name, self.g, classes, detector=detectors, occasion=occasions)
        return self.values[at]

    def hazard(self, occasions: Array, suffix: str = "") -> Array:
        """The hazard times effort, of an animal that has not been caught."""
        names = (self.spec.intercept + suffix, "sigma", "shape")
        given = (self.parameter(name, occasions) for name in names)
        per_effort = hazard_at(self.spec.detection, self.distance, *given)
        return per_effort * self.session.effort[:, occasions]

    def blocks(self) -> list[Array]:
        """The occasions, in blocks that can be drawn at once."""
        count = self.session.n_occasions
        size = 1 if self.spec.behaviour else max(1, _BLOCK // max(1, self.distance.size))
        return [np.arange(start, min(start + size, count)) for start in range(0, count, size)]


def draw_detections(
    spec: Spec, values: Array, g: int, animals: Animals, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw one row a detection, with its `animal`, detector `j` and occasion `k` by position.

    Flank surveys add `flank`, acoustic ones `cue` and `toa`, and thinned ones `identified`.
    """
    exposure = Exposure(spec, values, g, animals)
    draw = {"flank": _flanks, "acoustic": _cues}.get(spec.survey.kind, _captures)
    parts = draw(exposure, rng)
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})


def _rows(counts: Array, occasions: Array) -> dict[str, Array]:
    if counts.sum() > limits.DETECTIONS:
        raise ValueError(f"These parameters give over {limits.DETECTIONS:,} detections.")
    animal, j, k = (np.repeat(at, counts[counts > 0]) for at in np.nonzero(counts))
    return {"animal": animal, "j": j, "k": occasions[k]}


def _captures(exposure: Exposure, rng: np.random.Generator) -> list[dict[str, Array]]:
    spec, parts = exposure.spec, []
    caught = np.zeros(exposure.distance.shape, bool)
    for occasions in exposure.blocks():
        mean = exposure.hazard(occasions)
        if spec.behaviour:
            mean = mean * np.where(caught, exposure.parameter("response", occasions), 1.0)
        if "alpha" in spec.dims:
            alpha = exposure.parameter("alpha", occasions)
            mean = mean * rng.gamma(alpha, 1 / alpha, size=mean.shape)
        if spec.survey.kind == "count":
            counts = rng.poisson(np.minimum(mean, 1e9))
        else:
            with np.errstate(divide="ignore", over="ignore"):
                wait = rng.exponential(size=mean.shape) / mean
            first = spec.survey.kind != "multi" or wait == wait.min(axis=1, keepdims=True)
            counts = ((wait < 1) & first).astype(int)
        if spec.behaviour:
            caught |= counts > 0 if spec.behaviour == "local" else counts.any(axis=1, keepdims=True)
        rows = _rows(counts, occasions)
        if "theta" in spec.dims:
            theta = np.broadcast_to(exposure.parameter("theta", occasions), mean.shape)
            chance = theta[rows["animal"], rows["j"], rows["k"] - occasions[0]]
            rows["identified"] = rng.random(len(chance)) < chance
        parts.append(rows)
    return parts


def _flanks(exposure: Exposure, rng: np.random.Generator) -> list[dict[str, Array]]:
    parts = []
    for occasions in exposure.blocks():
        cameras = exposure.session.cameras[:, occasions]
        single = exposure.hazard(occasions) * cameras
        both = exposure.hazard(occasions, "_both") * (cameras == 2)  # none if no station has two
        for flank, hazard in (("left", single), ("right", single), ("both", both)):
            rows = _rows((rng.exponential(size=hazard.shape) < hazard).astype(int), occasions)
            parts.append(rows | {"flank": np.full(len(rows["j"]), flank, dtype=object)})
    return parts


def _cues(exposure: Exposure, rng: np.random.Generator) -> list[dict[str, Array]]:
    spec, once, n = exposure.spec, np.zeros(1, int), len(exposure.animals.xy)
    duration = exposure.session.duration or 0.0

    def by_animal(name: str) -> Array:
        return np.broadcast_to(exposure.parameter(name, once), (n, 1, 1))[:, 0, 0]

    n_cues = rng.poisson(by_animal("cue_rate") * duration) if "cue_rate" in spec.dims else 1
    caller = _rows(np.broadcast_to(n_cues, n)[:, None, None], once)["animal"]
    hazard = exposure.hazard(once)[caller, :, 0]
    cue, j = np.nonzero(rng.exponential(size=hazard.shape) < hazard)
    animal = caller[cue]
    rows = {"animal": animal, "j": j, "k": np.zeros_like(j), "cue": cue}
    if "sigma_toa" in spec.dims:
        emitted = rng.uniform(0, duration, len(caller))[cue]
        travel = exposure.distance[animal, j, 0] / spec.sound_speed
        rows["toa"] = rng.normal(emitted + travel, by_animal("sigma_toa")[animal])
    return [rows]
