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
from pymc_scr.build.help import factory_help
from pymc_scr.build.marks import Marks, listed_marks
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.population import Place, PopulationArguments, add_source
from pymc_scr.build.proportions import Proportions
from pymc_scr.build.readings import Misread
from pymc_scr.data.access import has_two_cameras
from pymc_scr.data.survey import Survey


@factory_help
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
    r"""Estimate density from left, right and both-flank photographs.

    Single flanks are matched by where they were taken, and cannot match if they differ in a mark.
    An animal owns one complete history, or at most one left and one right. `flank_matches` gives
    the matches' probabilities.

    {parameters}

    Parameters
    ----------
    survey : Survey
        Of kind ``"flank"``, with the ``flank`` and the ``individual`` of every detection.
    lam0_both : parameter, optional
        The hazard for both flanks at once, which needs two cameras. If no station ever had two, the
        model has this parameter only if you give it, and then its posterior is its prior.
    g0_both : parameter, optional
        The same, for a detection function that takes a probability.
    lam0 : parameter, optional
        The hazard for one flank at one camera, per unit of effort and at distance zero.
    g0 : parameter, optional
        The same, for a detection function that takes a probability.

    {returns}

    Notes
    -----
    {notation}

    The three kinds of capture are independent and binary. With :math:`c_{jk}` working cameras, and
    :math:`x^B` the hazard that has `lam0_both` as its intercept,

    .. math::

        p^{left}_{jk} = p^{right}_{jk} = 1 - e^{-c_{jk} x_{jk}(s)}, \quad
        p^{both}_{jk} = [c_{jk} = 2]\,\big(1 - e^{-x^B_{jk}(s)}\big).

    References
    ----------
    Augustine, B. C. and others (2018). Spatial capture-recapture with partial identity: an
    application to camera traps. *Annals of Applied Statistics*.

    Examples
    --------
    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(6, 6, 1.0, "flank", cameras=1, n_occasions=5)
    >>> space = scr.StateSpace.rectangle(design, buffer=2)
    >>> survey, _ = scr.simulate.spim(design, space, N=40, lam0=0.2, sigma=0.6, seed=1)
    >>> model = scr.spim_model(survey, space)
    >>> [variable.name for variable in model.free_RVs]
    ['lam0', 'sigma', 'density', 'z', 's', 'identity']

    Then ``idata = pm.sample(model=model)`` fits it, and ``scr.summary(idata)`` gives the estimates.
    """
    marks = listed_marks(marks)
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
