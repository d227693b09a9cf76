"""The hazards of animals at detectors, in NumPy, for simulating a survey without the kernels."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pymc_scr._support import Array
from pymc_scr.data import limits
from pymc_scr.spec.detection import hazard_at
from pymc_scr.spec.prior_draws import Animals
from pymc_scr.spec.survey import SurveySpec

_BLOCK = 2_000_000  # animal × detector × occasion entries held at once


class Exposure:
    """A session's animals against its detectors. Arrays are animal × detector × occasion."""

    def __init__(self, spec: SurveySpec, values: Array, t: int, animals: Animals) -> None:
        self.spec, self.values, self.t, self.animals = spec, values, t, animals
        self.session = spec.sessions[t]
        offsets = animals.xy[:, None] - self.session.xy
        self.offsets, self.distance = offsets, np.hypot(offsets[..., 0], offsets[..., 1])[..., None]

    @cached_property
    def _paired(self) -> Array:
        """The user's hazards or distances at the animals' cells, and NaN out of reach."""
        spec, grid, xy = self.spec, self.spec.population.grids[self.t], self.animals.xy
        cell, width = grid.locate(xy), spec.pair_shape[1]
        cell[cell < 0] = KDTree(grid.xy).query(xy[cell < 0])[1] if (cell < 0).any() else 0
        known = spec.pairs[0] * width + spec.pairs[1]
        wanted = (spec.cell_start[self.t] + cell[:, None]) * width + spec.detector_positions[self.t]
        at = np.minimum(known.searchsorted(wanted), len(known) - 1)
        values = np.where(known[at] == wanted, self.values[spec.slices["pairs"]][at], np.nan)
        return values[..., None]

    def parameter(self, name: str, occasions: Array) -> Array:
        """Return a parameter's values, in a shape that broadcasts to that of the arrays."""
        detectors = np.arange(len(self.session.xy))[:, None]
        classes = self.animals.classes[:, None, None]
        at = self.spec.positions(name, self.t, classes, detector=detectors, occasion=occasions)
        return self.values[at]

    def hazard(self, occasions: Array, suffix: str = "") -> Array:
        """The hazard times effort, of an animal that has not been caught."""
        return self.per_effort(occasions, suffix) * self.session.effort[:, occasions]

    def per_effort(self, occasions: Array, suffix: str = "") -> Array:
        """Return the hazard per unit of effort. The `suffix` chooses another intercept."""
        names = (self.spec.intercept + suffix, "sigma", "shape")
        given = (self.parameter(name, occasions) for name in names)
        per_effort = self._paired if self.spec.table else self.distance
        if self.spec.has_curve:
            per_effort = hazard_at(self.spec.detection, per_effort, *given)
        return np.nan_to_num(per_effort)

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


def as_frame(blocks: list[dict[str, Array]]) -> pd.DataFrame:
    """Join blocks of rows that have the same columns."""
    return pd.DataFrame({name: np.concatenate([one[name] for one in blocks]) for name in blocks[0]})
