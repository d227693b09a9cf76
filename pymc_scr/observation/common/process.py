"""What the processes of all surveys by detectors have in common."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.identity.fragments import Fragment
from pymc_scr.observation.common.capacity import guess_n
from pymc_scr.observation.common.exposure import Exposure
from pymc_scr.observation.common.problems import footprint_problems, narrow_buffer
from pymc_scr.observation.common.statistics import survey_statistics
from pymc_scr.observation.common.units import UnitTable
from pymc_scr.observation.process import Guess, Process, widest_spacing
from pymc_scr.spec.prior_draws import Animals
from pymc_scr.spec.survey import SurveySpec


class DetectorProcess(Process):
    """A process whose records are detections at detectors that stand at points."""

    source: SurveySpec
    detects_fragments = False  # whether the detection function is of one fragment, not an animal

    @cached_property
    def table(self) -> UnitTable:
        return UnitTable(self.source)

    @property
    def by_cell(self) -> bool:
        return self.source.table is not None

    def spacing(self, sigma: float, most_records: int) -> float:
        curve = self.source.curve
        return widest_spacing(sigma / curve.spread * curve.peak_width, most_records)

    def guess(self, t: int, unseen: list[Fragment], sigma: float) -> Guess | None:
        if t not in self.source.sessions:
            return None
        seen = [f for f in self.fragments if f.size]
        own = [f for f in (*seen, *unseen) if f.session == t]
        return guess_n(self.source, t, own, sigma, self.detects_fragments)

    def tally(self, t: int, rows: Any) -> Array:
        return self.source.detector_positions[t][rows["j"]]

    def statistics(self, rows: pd.DataFrame) -> dict[str, float]:
        return survey_statistics(self.source, rows)

    def exposure(self, values: Array, t: int, animals: Animals) -> Exposure:
        """Return some animals' hazards in NumPy, for simulations and checks."""
        return Exposure(self.source, values, t, animals)

    def problems(self, medians: dict[str, Array], fragments: list[Fragment]) -> list[str]:
        """A narrow buffer, and cells too coarse for the `fragments` that are summed over them."""
        spec, most = self.source, max((f.size for f in fragments), default=1)
        fitted = spec.dims.keys() & {"sigma", "shape"} <= medians.keys()
        if spec.has_curve and not spec.table and fitted:
            found = [narrow_buffer(spec, medians)]
        elif spec.dims.keys() <= medians.keys():
            own = [medians[name].ravel() for name in spec.dims]
            values = np.concatenate([np.ones(spec.offset), *own])
            found = footprint_problems(spec, partial(self._hazards, values), most)
        else:
            return []
        return list(filter(None, found))

    def _hazards(self, values: Array, t: int, xy: Array) -> Array:
        """Return place × detector: the higher hazard of a low and a high class, on occasion 1."""
        population = self.source.population
        last = np.array([population.common(mark) - 1 for mark in population.marks], int)
        ends = ([0.3, 0.7] if mark in population.values else [0, 1] for mark in population.marks)
        classes = np.round(last * np.reshape(list(ends), (-1, 2)).T).astype(int)
        exposures = (
            self.exposure(values, t, Animals(xy, np.tile(own, (len(xy), 1)))) for own in classes
        )
        return np.max([one.per_effort(np.zeros(1, int))[..., 0] for one in exposures], axis=0)
