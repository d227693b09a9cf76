"""Standard SCR, and SCR conditioned on at least K detections (Kodi et al. 2024)."""

import logging
from typing import Any

import pymc as pm

from pymc_scr._support import check_whole
from pymc_scr.build.description import (
    Description,
    DetectionFunction,
    capture_parameters,
    survey_spec,
)
from pymc_scr.build.help import factory_help
from pymc_scr.build.marks import Marks, listed_marks
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.population import (
    Place,
    PopulationArguments,
    add_source,
    method_unless_shared,
)
from pymc_scr.build.proportions import Proportions
from pymc_scr.build.readings import Misread
from pymc_scr.data.survey import CAPTURE_KINDS, Survey

_log = logging.getLogger("pymc.scr")  # a child of PyMC's, so that it shows where PyMC's does


@factory_help
def scr_model(
    survey: Survey,
    space: Place,
    *,
    method: str = "marginal",
    grid: float | None = None,
    behaviour: str | None = None,
    response: Parameter = None,
    observation: str = "poisson",
    alpha: Parameter = None,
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
    r"""Estimate density from detections whose identities are all known.

    {parameters}

    Parameters
    ----------
    survey : Survey
        Of kind ``"count"``, ``"proximity"`` or ``"multi"``, with an ``individual`` in every row.
    method : {"marginal", "latent"}, default "marginal"
        ``"marginal"`` integrates out the centres and the undetected animals, so that the model is
        all continuous. ``"latent"`` (or ``"augmented"``) keeps ``z`` and ``s``, and samples them.

    {returns}

    Notes
    -----
    {notation}

    With :math:`f(y_i \mid s)` the chance of animal :math:`i`'s history, and :math:`p(s)` that of
    any detection, which is :math:`1 - e^{-H(s)}` unless counts are negative binomial,

    .. math:: \log L = -\int D(s)\,p(s)\,ds + \sum_i \log \int D(s)\,f(y_i \mid s)\,ds.

    References
    ----------
    Borchers, D. L. and Efford, M. G. (2008). Spatially explicit maximum likelihood methods for
    capture-recapture studies. *Biometrics* 64, 377-385.

    Royle, J. A., Chandler, R. B., Sollmann, R. and Gardner, B. (2014). *Spatial Capture-Recapture*.
    Academic Press.

    Examples
    --------
    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(6, 6, 1.0, "count", n_occasions=5)
    >>> space = scr.StateSpace.rectangle(design, buffer=2)
    >>> survey, _ = scr.simulate.scr(design, space, N=40, lam0=0.2, sigma=0.6, seed=1)
    >>> model = scr.scr_model(survey, space, sigma=pm.LogNormal.dist(-0.5, 0.5))
    >>> [variable.name for variable in model.free_RVs]
    ['lam0', 'sigma', 'density', 'N_score']

    Then ``idata = pm.sample(model=model)`` fits it, and ``scr.summary(idata)`` gives the estimates.
    """
    marks = listed_marks(marks)
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    fields: Any = {"catalogue": catalogue, "behaviour": behaviour}
    spec = survey_spec("scr_model", survey, CAPTURE_KINDS, function, marks, **fields)
    parameters = capture_parameters(spec, function, observation, alpha, response)
    description = Description(spec, parameters, marks, misread, grid=grid)
    shared = PopulationArguments(density, psi, M, proportions, method_unless_shared(method, space))
    return add_source(description, space, name, shared)


@factory_help
def conditional_scr_model(
    survey: Survey,
    space: Place,
    *,
    min_detections: int = 2,
    method: str = "marginal",
    grid: float | None = None,
    behaviour: str | None = None,
    response: Parameter = None,
    observation: str = "poisson",
    alpha: Parameter = None,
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
    r"""Estimate density from the animals with several detections, which ghosts lack.

    A ghost is a detection wrongly taken for a new animal. How many animals were set aside is
    logged, and kept in the fit's ``constant_data`` as ``n_set_aside``.

    {parameters}

    Parameters
    ----------
    survey : Survey
        Of kind ``"count"``, ``"proximity"`` or ``"multi"``, with an ``individual`` in every row.
    min_detections : int, default 2
        An animal with fewer detections than this is set aside, and counts as missed.
    method : {"marginal", "latent"}, default "marginal"
        ``"marginal"`` integrates out the centres and the undetected animals, so that the model is
        all continuous. ``"latent"`` (or ``"augmented"``) keeps ``z`` and ``s``, and samples them.
    behaviour : {"local", "global"}, optional
        After an animal's first capture, its hazard changes: at that detector, or at all of them.
        This needs ``min_detections=1``, as the first capture may be among those set aside.

    {returns}

    Notes
    -----
    {notation}

    With :math:`f(y_i \mid s)` the chance of the history of an animal that is kept, and
    :math:`p_K(s)` the exact chance of at least :math:`K` detections, which is `min_detections`,

    .. math:: \log L = -\int D(s)\,p_K(s)\,ds + \sum_i \log \int D(s)\,f(y_i \mid s)\,ds.

    References
    ----------
    Kodi, A. R., Howard, J., Borchers, D. L. and others (2024). Ghostbusting: reducing bias due to
    identification errors in spatial capture-recapture histories. *Methods in Ecology and
    Evolution*.

    Examples
    --------
    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(6, 6, 1.0, "count", n_occasions=5)
    >>> space = scr.StateSpace.rectangle(design, buffer=2)
    >>> survey, _ = scr.simulate.scr(design, space, N=40, lam0=0.2, sigma=0.6, seed=1)
    >>> model = scr.conditional_scr_model(survey, space, min_detections=2)
    >>> [variable.name for variable in model.free_RVs]
    ['lam0', 'sigma', 'density', 'N_score']

    Then ``idata = pm.sample(model=model)`` fits it, and ``scr.summary(idata)`` gives the estimates.
    """
    least = check_whole("min_detections", min_detections)
    if least > 1 and (behaviour is not None or response is not None):
        raise ValueError(
            "A behavioural response cannot be combined with min_detections above 1. The response "
            "starts at an animal's true first capture, which may be among the ghosts set aside, "
            "and it makes the chance of further detections depend on the history."
        )
    marks = listed_marks(marks)
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    fields: Any = {"catalogue": catalogue, "behaviour": behaviour, "min_detections": least}
    spec = survey_spec("conditional_scr_model", survey, CAPTURE_KINDS, function, marks, **fields)
    parameters = capture_parameters(spec, function, observation, alpha, response)
    sizes = spec.records.groupby(["t", "individual"])["count"].sum()
    n_aside = int((sizes < least).sum())
    description = Description(spec, parameters, marks, misread, {"n_set_aside": n_aside}, grid=grid)
    shared = PopulationArguments(density, psi, M, proportions, method_unless_shared(method, space))
    model = add_source(description, space, name, shared)
    _log.info(f"Set aside {n_aside} of {len(sizes)} animals, with fewer than {least} detections.")
    return model
