"""Spatial count (Chandler and Royle 2013; Jaber et al. 2023)."""

from typing import Any

import pymc as pm

from pymc_scr.build.description import (
    Description,
    DetectionFunction,
    capture_parameters,
    survey_spec,
)
from pymc_scr.build.help import factory_help
from pymc_scr.build.parameters import Parameter, varying
from pymc_scr.build.population import Place, PopulationArguments, add_source
from pymc_scr.data.survey import Survey


@factory_help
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
    r"""Estimate density from counts alone. Any labels and marks in the survey are not used.

    Counts identify density only weakly, so the priors matter: see `psi_sensitivity`. Jaber's
    bounded psi is ``psi=(lower, upper)`` with `M`, which is a prior that N lies between about
    ``lower * M`` and ``upper * M``.

    {parameters}

    Parameters
    ----------
    survey : Survey
        Of kind ``"count"``, or ``"proximity"``, in which each row is one animal's detection.
    observation : {"poisson", "negbin", "presence"}, default "poisson"
        The distribution of an animal's count at a detector on an occasion. With ``"presence"``, all
        that is used is whether a detector recorded anything on an occasion.

    {returns}

    Notes
    -----
    {notation}

    By default, the count at a detector has the sum of all the animals' hazards as its mean:

    .. math:: n_{jk} \sim \mathrm{Poisson}\Big(\sum_i x_{jk}(s_i)\Big).

    References
    ----------
    Chandler, R. B. and Royle, J. A. (2013). Spatially explicit models for inference about density
    in unmarked or partially marked populations. *Annals of Applied Statistics* 7, 936-954.

    Jaber, M., Hamad, F., Breininger, R. D. and Kachouie, N. N. (2023). An enhanced spatial capture
    model for population analysis using unidentified counts through camera encounters. *Axioms* 12,
    1094.

    Examples
    --------
    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(6, 6, 1.0, "count", n_occasions=5)
    >>> space = scr.StateSpace.rectangle(design, buffer=2)
    >>> survey, _ = scr.simulate.spatial_count(design, space, N=40, lam0=0.2, sigma=0.6, seed=1)
    >>> model = scr.spatial_count_model(survey, space, sigma=pm.LogNormal.dist(-0.5, 0.1))
    >>> [variable.name for variable in model.free_RVs]
    ['lam0', 'sigma', 'density', 'z', 's', 'identity']

    Then ``idata = pm.sample(model=model)`` fits it, and ``scr.summary(idata)`` gives the estimates.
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
