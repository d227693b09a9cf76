"""What the processes of all surveys by detectors have in common."""

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.encoding.grouping import Fragment, Grouping
from pymc_scr.encoding.process import Guess, Process
from pymc_scr.processes.detectors.capacity import guess_n
from pymc_scr.processes.detectors.exposure import Exposure
from pymc_scr.processes.detectors.problems import (
    footprint_problems,
    narrow_buffer,
)
from pymc_scr.processes.detectors.statistics import survey_statistics
from pymc_scr.processes.detectors.units import UnitTable
from pymc_scr.structure.animals import Animals
from pymc_scr.structure.survey import SurveySpec


class DetectorProcess(Process):
    part: SurveySpec

    @cached_property
    def table(self) -> UnitTable:
        return UnitTable(self.part)

    def guess(self, g: int, grouping: Grouping, sigma: float) -> Guess | None:
        own = [f for f in grouping.fragments if f.g == g]
        return guess_n(self.part, g, own, sigma, self.sharp) if g in self.part.sessions else None

    def tally(self, g: int, rows: Any) -> Array:
        return self.part.detector_positions[g][rows["j"]]

    def statistics(self, rows: pd.DataFrame) -> dict[str, float]:
        return survey_statistics(self.part, rows)

    def exposure(self, values: Array, g: int, animals: Animals) -> Exposure:
        return Exposure(self.part, values, g, animals)

    def problems(self, medians: dict[str, Array], fragments: list[Fragment]) -> list[str]:
        """A narrow buffer, and cells too coarse for the `fragments` that are summed over them."""
        spec, most = self.part, max((f.size for f in fragments), default=1)
        if (
            spec.has_curve
            and not spec.table
            and not ({"sigma", "shape"} & spec.dims.keys()) - medians.keys()
        ):
            found = [narrow_buffer(spec, medians)]
        elif spec.dims.keys() <= medians.keys():
            values = np.concatenate(
                [np.ones(spec.offset), *(medians[name].ravel() for name in spec.dims)]
            )
            found = footprint_problems(spec, partial(self._hazards, values), most)
        else:
            return []
        return list(filter(None, found))

    def _hazards(self, values: Array, g: int, xy: Array) -> Array:
        """The higher of a low and a high class, on the first occasion."""
        population = self.part.population
        last = np.array([population.common(mark) - 1 for mark in population.marks], int)
        ends = ([0.3, 0.7] if mark in population.values else [0, 1] for mark in population.marks)
        classes = np.round(last * np.reshape(list(ends), (-1, 2)).T).astype(int)
        exposures = (
            self.exposure(values, g, Animals(xy, np.tile(own, (len(xy), 1)))) for own in classes
        )
        return np.max([one.per_effort(np.zeros(1, int))[..., 0] for one in exposures], axis=0)
