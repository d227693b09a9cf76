"""Animals against detectors, in NumPy, for running a survey forwards."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data import limits
from pymc_scr.structure.animals import Animals
from pymc_scr.structure.survey import DETECTION, SurveySpec

_BLOCK = 2_000_000  # animal × detector × occasion entries held at once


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

    def __init__(self, spec: SurveySpec, values: Array, g: int, animals: Animals) -> None:
        self.spec, self.values, self.g, self.animals = spec, values, g, animals
        self.session = spec.sessions[g]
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


def as_rows(counts: Array, occasions: Array) -> dict[str, Array]:
    """One row a detection, with its `animal`, detector `j` and occasion `k` by position."""
    if counts.sum() > limits.DETECTIONS:
        raise ValueError(f"These parameters give over {limits.DETECTIONS:,} detections.")
    animal, j, k = (np.repeat(at, counts[counts > 0]) for at in np.nonzero(counts))
    return {"animal": animal, "j": j, "k": occasions[k]}


def as_frame(parts: list[dict[str, Array]]) -> pd.DataFrame:
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
