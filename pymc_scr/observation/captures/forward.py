"""Simulate a survey of captures, in NumPy and without the kernels."""

import numpy as np

from pymc_scr._support import Array
from pymc_scr.observation.common.exposure import Exposure, as_rows


def draw_captures(exposure: Exposure, rng: np.random.Generator) -> list[dict[str, Array]]:
    """Return blocks of rows. Thinned ones have a column `identified`, and flanks `flank`."""
    spec, blocks = exposure.spec, []
    caught = np.zeros(exposure.distance.shape, bool)
    for occasions in exposure.blocks():
        response = np.where(caught, exposure.parameter("response", occasions), 1.0)
        for flank, hazard in _hazards(exposure, occasions).items():
            counts = _draw_counts(exposure, hazard * response, occasions, rng)
            if spec.behaviour:
                local = spec.behaviour == "local"
                caught |= counts > 0 if local else counts.any(axis=1, keepdims=True)
            rows = as_rows(counts, occasions)
            if flank:
                rows["flank"] = np.full(len(rows["j"]), flank, dtype=object)
            if "theta" in spec.dims:
                theta = np.broadcast_to(exposure.parameter("theta", occasions), counts.shape)
                chance = theta[rows["animal"], rows["j"], rows["k"] - occasions[0]]
                rows["identified"] = rng.random(len(chance)) < chance
            blocks.append(rows)
    return blocks


def _hazards(exposure: Exposure, occasions: Array) -> dict[str, Array]:
    """Return effort × hazard by flank, which is "" in a survey that has none."""
    if exposure.spec.kind != "flank":
        return {"": exposure.hazard(occasions)}
    cameras = exposure.session.cameras[:, occasions]
    single = exposure.hazard(occasions) * cameras
    both = exposure.hazard(occasions, "_both") * (cameras == 2)
    return {"left": single, "right": single, "both": both}


def _draw_counts(
    exposure: Exposure, mean: Array, occasions: Array, rng: np.random.Generator
) -> Array:
    """Draw the number of detections of each animal, at each detector on each occasion."""
    spec = exposure.spec
    if "alpha" in spec.dims:
        alpha = exposure.parameter("alpha", occasions)
        mean = mean * rng.gamma(alpha, 1 / alpha, size=mean.shape)
    if spec.kind == "count" and not spec.presence:
        return rng.poisson(np.minimum(mean, 1e9))
    with np.errstate(divide="ignore", over="ignore"):
        wait = rng.exponential(size=mean.shape) / mean
    first: Array | bool = True
    if spec.presence or spec.kind == "multi":  # of the animals at a detector, or of its traps
        first = wait == wait.min(axis=0 if spec.presence else 1, keepdims=True, initial=np.inf)
    return ((wait < 1) & first).astype(int)
