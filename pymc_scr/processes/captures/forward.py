"""Captures drawn forwards. Thinned ones say if they are `identified`, and flanks their `flank`."""

import numpy as np

from pymc_scr._support import Array
from pymc_scr.processes.detectors.exposure import Exposure, as_rows


def draw_captures(exposure: Exposure, rng: np.random.Generator) -> list[dict[str, Array]]:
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
        rows = as_rows(counts, occasions)
        if "theta" in spec.dims:
            theta = np.broadcast_to(exposure.parameter("theta", occasions), mean.shape)
            chance = theta[rows["animal"], rows["j"], rows["k"] - occasions[0]]
            rows["identified"] = rng.random(len(chance)) < chance
        parts.append(rows)
    return parts


def draw_flanks(exposure: Exposure, rng: np.random.Generator) -> list[dict[str, Array]]:
    parts = []
    for occasions in exposure.blocks():
        cameras = exposure.session.cameras[:, occasions]
        single = exposure.hazard(occasions) * cameras
        both = exposure.hazard(occasions, "_both") * (cameras == 2)  # none if no station has two
        for flank, hazard in (("left", single), ("right", single), ("both", both)):
            rows = as_rows((rng.exponential(size=hazard.shape) < hazard).astype(int), occasions)
            parts.append(rows | {"flank": np.full(len(rows["j"]), flank, dtype=object)})
    return parts
