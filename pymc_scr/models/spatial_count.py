"""Spatial count (Chandler and Royle 2013; Jaber et al. 2023)."""

from typing import Any

import pymc as pm

from pymc_scr.build.description import (
    Description,
    DetectionFunction,
    capture_parameters,
    survey_spec,
)
from pymc_scr.build.parameters import Parameter, varying
from pymc_scr.build.population import Place, PopulationArguments, add_source
from pymc_scr.data.survey import Survey


def spatial_count_model(
    survey: Survey,
    space: Place,
    *,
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
    name: str | None = None,
) -> pm.Model:
    """Density from counts alone. Any labels and marks in the survey are not used.

    The count at a detector is Poisson, with the sum of all animals' hazards as its rate. Counts
    identify density only weakly, so the priors matter: see `psi_sensitivity`. Jaber's bounded psi
    is ``psi=(lower, upper)`` with `M`, which is a prior that N lies between about ``lower * M``
    and ``upper * M``.

    In a ``"proximity"`` survey each row is one animal's detection. With ``observation="presence"``,
    all that is used is whether a detector recorded anything on an occasion (Ramsey et al. 2015).

    The other arguments are those of `scr_model`.
    """
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    presence = observation == "presence"
    if presence and behaviour:
        raise ValueError("Presence does not say which animals were there, to respond later.")
    fields: Any = {"behaviour": behaviour, "identity": "latent", "presence": presence}
    spec = survey_spec("spatial_count_model", survey, ["count", "proximity"], function, **fields)
    parameters = capture_parameters(spec, function, observation, alpha, response)
    if presence and len(spec.records):
        parameters["arrival"] = varying(by="present")
    shared = PopulationArguments(density, psi, M, method=method)
    return add_source(Description(spec, parameters), space, name, shared)
