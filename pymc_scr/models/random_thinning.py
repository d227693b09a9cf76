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
from pymc_scr.build.help import factory_help
from pymc_scr.build.marks import Marks, listed_marks
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.population import Place, PopulationArguments, add_source
from pymc_scr.build.proportions import Proportions
from pymc_scr.build.readings import Misread
from pymc_scr.data.survey import Survey


@factory_help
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
    r"""Estimate density from identified samples together with those that lost their identity.

    Each animal has a true count at each detector and occasion. A sample keeps its identity with
    probability `theta`; the others are seen only as totals, and may belong to any animal.

    {parameters}

    Parameters
    ----------
    survey : Survey
        Of kind ``"count"`` or ``"proximity"``, with an empty ``individual`` where that is unknown.
        At a binary detector, the rows of one occasion are of different animals.
    theta : parameter, optional
        The chance that a sample is identified. It may vary by detector, occasion or class.

    {returns}

    Notes
    -----
    {notation}

    For Poisson counts, animal :math:`i` has the true count :math:`y`, of which :math:`y^{ID}` keep
    their identity. The unidentified samples :math:`n` are all the rest:

    .. math::

        y_{ijk} \sim \mathrm{Poisson}(x_{jk}(s_i)), \quad
        y^{ID}_{ijk} \sim \mathrm{Binomial}(y_{ijk}, \theta), \quad
        n_{jk} = \sum_i (y_{ijk} - y^{ID}_{ijk}).

    References
    ----------
    Jiménez, J., Augustine, B. C., Linden, D. W., Chandler, R. B. and Royle, J. A. (2021). Spatial
    capture-recapture with random thinning for unidentified encounters. *Ecology and Evolution*.

    Examples
    --------
    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(6, 6, 1.0, "count", n_occasions=5)
    >>> space = scr.StateSpace.rectangle(design, buffer=2)
    >>> survey, _ = scr.simulate.random_thinning(
    ...     design, space, N=40, lam0=0.2, sigma=0.6, theta=0.5, seed=1
    ... )
    >>> model = scr.random_thinning_model(survey, space)
    >>> [variable.name for variable in model.free_RVs]
    ['lam0', 'sigma', 'theta', 'density', 'z', 's', 'identity']

    Then ``idata = pm.sample(model=model)`` fits it, and ``scr.summary(idata)`` gives the estimates.
    """
    marks = listed_marks(marks)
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
