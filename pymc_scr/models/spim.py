"""The two-flank spatial partial identity model (Augustine et al. 2018)."""

from typing import Any

import pymc as pm

from pymc_scr.build.description import (
    Description,
    DetectionFunction,
    capture_parameters,
    intercept_parameter,
    survey_spec,
)
from pymc_scr.build.marks import Marks
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.population import Place, PopulationArguments, add_source
from pymc_scr.build.proportions import Proportions
from pymc_scr.build.readings import Misread
from pymc_scr.data.access import has_two_cameras
from pymc_scr.data.survey import Survey


def spim_model(
    survey: Survey,
    space: Place,
    *,
    lam0_both: Parameter = None,
    g0_both: Parameter = None,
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
    """Density from left, right and both-flank photographs, matched by where they were taken.

    The three kinds of capture are independent and binary. An animal owns one complete history, or
    at most one left and one right. `flank_matches` gives the matches' probabilities.

    Parameters
    ----------
    lam0, g0
        For one flank at one camera. A station's hazard is that times its working cameras.
    lam0_both, g0_both
        For both flanks at once, which needs two cameras. If no station ever had two, the model
        has this parameter only if you give it, and then its posterior is its prior.
    marks
        Traits such as sex. Histories that differ in one cannot match.

    Notes
    -----
    The other arguments are those of `scr_model`.
    """
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    fields: Any = {"catalogue": catalogue, "behaviour": behaviour, "identity": "flanks"}
    spec = survey_spec("spim_model", survey, ["flank"], function, marks, **fields)
    parameters = capture_parameters(spec, function, "poisson", None, response)
    if has_two_cameras(survey) or lam0_both is not None or g0_both is not None:
        if hazard is not None:
            raise ValueError("hazard= is one flank's, and two cameras need another. Use distance=.")
        parameters |= intercept_parameter(spec, lam0_both, g0_both, "_both")
    description = Description(spec, parameters, marks, misread, step="flank")
    shared = PopulationArguments(density, psi, M, proportions, method)
    return add_source(description, space, name, shared)
