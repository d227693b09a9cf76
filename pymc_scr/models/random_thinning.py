"""Random thinning (Jiménez et al. 2021)."""

from typing import Any

import numpy as np
import pymc as pm

from pymc_scr.build.description import (
    Description,
    DetectionFunction,
    capture_parameters,
    survey_spec,
)
from pymc_scr.build.marks import Marks
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.population import Place, PopulationArguments, add_source
from pymc_scr.build.proportions import Proportions
from pymc_scr.build.readings import Misread
from pymc_scr.data.survey import Survey


def random_thinning_model(
    survey: Survey,
    space: Place,
    *,
    theta: Parameter = None,
    observation: str = "poisson",
    alpha: Parameter = None,
    behaviour: str | None = None,
    response: Parameter = None,
    method: str | None = None,
    density: Parameter = None,
    psi: Parameter = None,
    M: int | None = None,
    detection: str = "hazard_halfnormal",
    lam0: Parameter = None,
    g0: Parameter = None,
    sigma: Parameter = None,
    shape: Parameter = None,
    hazard: Any = None,
    distance: Any = None,
    reach: float | None = None,
    marks: Marks = None,
    proportions: Proportions = None,
    misread: Misread = None,
    catalogue: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Density from identified samples together with those that lost their identity.

    Each animal has a true count at each detector and occasion. A sample keeps its identity with
    probability `theta`; the others are seen only as totals, and may belong to any animal. In
    a ``"proximity"`` survey the true count is 0 or 1, so rows at one detector on one occasion are
    different animals.

    Parameters
    ----------
    theta
        The chance that a sample is identified. It may vary by detector, occasion or class.
    behaviour, response
        As in `scr_model`, but from the true first capture, identified or not.

    Notes
    -----
    The other arguments are those of `scr_model`.
    """
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    fields: Any = {"catalogue": catalogue, "behaviour": behaviour, "identity": "thinned"}
    kinds = ["count", "proximity"]
    spec = survey_spec("random_thinning_model", survey, kinds, function, marks, **fields)
    if isinstance(theta, int | float | np.number) and theta in (0, 1):
        odd = spec.records["individual"].notna() != theta
        if odd.any():
            found = "unidentified" if theta else "identified"
            raise ValueError(
                f"theta={theta} is impossible, as detections row {odd.idxmax()} is {found}."
            )
    parameters = capture_parameters(spec, function, observation, alpha, response, theta=theta)
    description = Description(spec, parameters, marks, misread, step="true_count")
    shared = PopulationArguments(density, psi, M, proportions, method)
    return add_source(description, space, name, shared)
