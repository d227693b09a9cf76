"""What the processes of all surveys by detectors have in common."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.access import margin_of
from pymc_scr.encoding.grouping import Fragment, Grouping
from pymc_scr.encoding.process import Guess, Process
from pymc_scr.processes.detectors.capacity import guess_n
from pymc_scr.processes.detectors.exposure import hazard_at
from pymc_scr.processes.detectors.statistics import survey_statistics
from pymc_scr.processes.detectors.units import UnitTable
from pymc_scr.structure.survey import SurveySpec

# The buffer, in sigmas, past which 2% of a detector's encounters lie, and the one to recommend.
_BUFFERS = {"halfnormal": (2.75, 4.0), "exponential": (5.7, 8.0)}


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

    def _usual(self, medians: dict[str, Array], name: str) -> Array:
        """A parameter's values, but for the animals at the far ends of a continuous scale."""
        values, population = medians[name], self.part.population
        for axis, dim in enumerate(self.part.dims[name]):
            if dim in population.n_common:
                values = values.take(range(population.common(dim), values.shape[axis]), axis)
            elif dim in population.values:
                values = values.compress(np.abs(population.values[dim]) < 1.7, axis)
        return values

    def problems(self, medians: dict[str, Array], fragments: list[Fragment]) -> list[str]:
        """A buffer too narrow for the fitted detection function."""
        spec = self.part
        if ({"sigma", "shape"} & spec.dims.keys()) - medians.keys():
            return []
        sigma = float(self._usual(medians, "sigma").max())
        if spec.curve in _BUFFERS:
            least, good = _BUFFERS[spec.curve]
        else:  # the hazard rate's tail may never end, so go by its height, as low as the others'
            r = np.geomspace(1, 1000, 400)
            height = hazard_at("hazard_rate", r, 0.01, 1.0, medians["shape"].min()) / 0.01
            least, good = (r[min(int(np.sum(height > level)), 399)] for level in (0.01, 0.001))
        buffer = min(
            margin_of(spec.population.spaces[g], one.xy) for g, one in spec.sessions.items()
        )
        if buffer >= least * sigma:
            return []
        return [
            f"The buffer, {buffer:.4g}, is narrow for the fitted sigma, {sigma:.4g}: animals from "
            "outside the state space would be detected, which inflates density. Unless its edge "
            f"is the edge of the habitat, refit with a buffer of {good * sigma:.3g} or more."
        ]
