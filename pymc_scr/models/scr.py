"""Standard SCR, and SCR conditioned on at least K detections (Kodi et al. 2024)."""

import logging

import pymc as pm

from pymc_scr._support import check_choice, check_whole
from pymc_scr.data.survey import CAPTURE_KINDS, Survey
from pymc_scr.encoding.identified import group_identified
from pymc_scr.models.builder import Marks, Proportions, Spaces, building, new_spec
from pymc_scr.models.parameters import Parameter

_log = logging.getLogger("pymc.scr")  # a child of PyMC's, so that it shows where PyMC's does


def scr_model(
    survey: Survey,
    space: Spaces,
    *,
    method: str = "marginal",
    grid: float | None = None,
    behaviour: str | None = None,
    response: Parameter = None,
    density: Parameter = None,
    psi: Parameter = None,
    M: int | None = None,
    detection: str = "hazard_halfnormal",
    lam0: Parameter = None,
    g0: Parameter = None,
    sigma: Parameter = None,
    shape: Parameter = None,
    marks: Marks = None,
    proportions: Proportions = None,
    name: str | None = None,
) -> pm.Model:
    """Density from detections whose identities are all known.

    Like every factory, this adds to the model in context or makes one, and returns it. Each
    parameter takes None (the default prior), a number (fixed), ``pm.X.dist(...)``, a tensor of
    the enclosing model, a formula, a `varying`, or an object with ``create_variable``.

    Parameters
    ----------
    survey
        Of kind ``"count"``, ``"proximity"`` or ``"multi"``.
    space
        A `StateSpace`, or a mapping with one for each session.
    method
        ``"marginal"`` integrates out centres and undetected animals, so that the model is all
        continuous. ``"augmented"`` keeps ``z`` and ``s``, for `PopulationStep` to sample.
    grid
        The spacing of the marginal method's integration. By default the state space's, if you set
        that, and otherwise chosen from the recaptures.
    behaviour, response
        After an animal's first capture its hazard is multiplied by `response`: at that detector
        (``"local"``) or at all of them (``"global"``).
    density
        Animals per squared coordinate unit. A vector is by cell. N is Poisson.
    psi, M
        `M` alone is the number of slots that store animals, by default ample. With `psi` in place
        of `density`, N is Binomial(M, psi); a pair of bounds makes `psi` uniform between them.
    detection
        ``"hazard_halfnormal"`` or ``"hazard_exponential"``, with `lam0`; or ``"halfnormal"``,
        ``"exponential"`` or ``"hazard_rate"``, with `g0`.
    lam0, g0
        The hazard, or the probability, of detection per unit of effort at distance zero.
    sigma, shape
        The detection function's scale, and the exponent of ``"hazard_rate"``.
    marks, proportions
        Columns that put animals into classes, or a mapping from each to its classes; and a mapping
        from marks to priors on their proportions, which are flat Dirichlet by default. A mark that
        a parameter varies by need not be listed.
    name
        Keeps the variables apart as ``name::sigma``, so that one model can hold several surveys.
    """
    check_choice("method", method, ("marginal", "augmented"))
    if method == "marginal" and (psi is not None or M is not None):
        raise ValueError("psi= and M= need method='augmented'. The marginal method has no slots.")
    if method == "augmented" and grid is not None:
        raise ValueError("grid= is for method='marginal'. The augmented method has no grid.")
    spec = new_spec("scr_model", survey, space, CAPTURE_KINDS, detection)
    with building(spec, name, marks, proportions) as build:
        build.abundance(density, psi, M)
        build.detection(lam0, g0, sigma, shape)
        build.behaviour(behaviour, response)
        if method == "marginal":
            build.marginal_population(group_identified(build.spec), grid)
        else:
            build.latent_population(group_identified(build.spec), step="population")
    return build.model


def conditional_scr_model(
    survey: Survey,
    space: Spaces,
    *,
    min_detections: int = 2,
    grid: float | None = None,
    behaviour: str | None = None,
    response: Parameter = None,
    density: Parameter = None,
    detection: str = "hazard_halfnormal",
    lam0: Parameter = None,
    g0: Parameter = None,
    sigma: Parameter = None,
    shape: Parameter = None,
    marks: Marks = None,
    proportions: Proportions = None,
    name: str | None = None,
) -> pm.Model:
    """Density from the animals with at least `min_detections` detections, which ghosts lack.

    A ghost is a detection wrongly taken for a new animal. The likelihood is that of the marginal
    `scr_model`, with the exact chance of so many detections for each kind of detector. How many
    animals were set aside is logged, and kept in the fit's ``constant_data`` as ``n_set_aside``.

    The other arguments are those of `scr_model`.
    """
    least = check_whole("min_detections", min_detections)
    if least > 1 and (behaviour is not None or response is not None):
        raise ValueError(
            "A behavioural response cannot be combined with min_detections above 1. The response "
            "starts at an animal's true first capture, which may be among the ghosts set aside, "
            "and it makes the chance of further detections depend on the history."
        )
    spec = new_spec("conditional_scr_model", survey, space, CAPTURE_KINDS, detection)
    with building(spec, name, marks, proportions) as build:
        build.scope.update(min_detections=least)
        build.abundance(density, None, None)
        build.detection(lam0, g0, sigma, shape)
        build.behaviour(behaviour, response)
        grouping = group_identified(build.spec)
        build.marginal_population(grouping, grid)
        n_all = len(survey._records.drop_duplicates(["g", "individual"]))
        n_aside = n_all - len(grouping.fragments)
        build.scope.data("n_set_aside", n_aside)
    _log.info(f"Set aside {n_aside} of {n_all} animals, with fewer than {least} detections.")
    return build.model
