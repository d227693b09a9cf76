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
from pymc_scr.build.marks import Marks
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
    """Density from detections whose identities are all known.

    Like every factory, this adds to the model in context or makes one, and returns it. Each
    parameter takes None (the default prior), a number (fixed), ``pm.X.dist(...)``, a tensor of
    the enclosing model, a formula, a `varying`, or an object with ``create_variable``.

    Parameters
    ----------
    survey
        Of kind ``"count"``, ``"proximity"`` or ``"multi"``.
    space
        A `StateSpace`, a mapping with one for each session, or what `population` yields. A
        population has its own `method`, `density`, `psi`, `M` and `proportions`.
    method
        ``"marginal"`` integrates out centres and undetected animals, so that the model is all
        continuous. ``"augmented"`` keeps ``z`` and ``s``, for `PopulationStep` to sample.
    grid
        The spacing of the marginal method's integration. By default the state space's, if you set
        that, and otherwise chosen from the recaptures.
    observation, alpha
        Counts are ``"poisson"``, or ``"negbin"`` with variance ``mu + mu**2 / alpha``.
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
    hazard, distance
        Your own tensor by cell and detector: the hazard per unit of effort, in place of the whole
        detection function; or distances, in place of straight lines. See `least_cost`.
    reach
        With those, cells and detectors further apart than this count as never detecting. By default
        all pairs are used if they are few, and otherwise those within twice the buffer.
    marks, proportions
        Columns that put animals into classes, or a mapping from each to its classes; and a mapping
        from marks to priors on their proportions, which are flat Dirichlet by default. A mark that
        a parameter varies by need not be listed. `Tag`, `Classifier` and `Genotypes` go here too.
    misread
        For each mark whose column in the detections may be wrong: the chance of that, evenly over
        the other classes, as a number, a prior or a tensor; or a table of true (rows) by seen ones.
        For a `Tag`'s column, it is the chance that a tag is overlooked, or such a table.
    catalogue
        In a `population`, a label is one animal in all surveys of a catalogue. Name another for
        labels that cannot be compared with those, such as genotypes beside photographs.
    name
        Keeps the variables apart as ``name::sigma``, so that one model can hold several surveys.
    """
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    fields: Any = {"catalogue": catalogue, "behaviour": behaviour}
    spec = survey_spec("scr_model", survey, CAPTURE_KINDS, function, marks, **fields)
    parameters = capture_parameters(spec, function, observation, alpha, response)
    description = Description(spec, parameters, marks, misread, grid=grid)
    shared = PopulationArguments(density, psi, M, proportions, method_unless_shared(method, space))
    return add_source(description, space, name, shared)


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
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    fields: Any = {"catalogue": catalogue, "behaviour": behaviour, "min_detections": least}
    spec = survey_spec("conditional_scr_model", survey, CAPTURE_KINDS, function, marks, **fields)
    parameters = capture_parameters(spec, function, observation, alpha, response)
    sizes = spec.records.groupby(["t", "individual"])["count"].sum()
    n_aside = int((sizes < least).sum())
    description = Description(spec, parameters, marks, misread, {"n_set_aside": n_aside}, grid=grid)
    shared = PopulationArguments(density, None, M, proportions, method_unless_shared(method, space))
    model = add_source(description, space, name, shared)
    _log.info(f"Set aside {n_aside} of {len(sizes)} animals, with fewer than {least} detections.")
    return model
