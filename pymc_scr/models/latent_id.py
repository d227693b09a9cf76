"""Latent identity with partial marks (van Dam-Bates et al. 2024)."""

from typing import Any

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
from pymc_scr.observation.captures.linked import Links, with_links


@factory_help
def latent_id_model(
    survey: Survey,
    space: Place,
    *,
    must_link: Links = (),
    cannot_link: Links = (),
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
    r"""Estimate density from detections whose identities are narrowed only by marks and links.

    Marks and labels must be missing at random. Detections with one ``individual`` label are one
    animal, and different labels are different animals; an unlabelled detection may be anyone's.

    Animals known to be present before the survey are the wearers of a `Tag`, and those with
    ``known`` true in the survey's individuals. Without that column, all listed animals count as
    known if one of them was never detected, by any survey. With `psi`, known animals enter as in
    the paper, as further observations that z is 1, which pulls N upwards. With `density` they do
    not.

    {parameters}

    Parameters
    ----------
    survey : Survey
        Of kind ``"count"`` or ``"proximity"``. Any of its detections may have an ``individual``.
    must_link : list of groups, optional
        Groups whose members are all one animal. A member is the index of a row of
        ``survey.detections``, or an individual's label. Where both would fit, a number means the
        row and text the individual, with a warning.
    cannot_link : list of groups, optional
        Groups of rows and labels whose members are all different animals.

    {returns}

    Notes
    -----
    {notation}

    For Poisson counts, detection :math:`i` has a rate that is summed over :math:`A_i`, the animals
    whose classes agree with the marks seen. Labels and links remove the allocations that break
    them.

    .. math:: L = \exp\Big(-\sum_a H(s_a)\Big) \prod_i \sum_{a \in A_i} x_{j_i k_i}(s_a).

    References
    ----------
    van Dam-Bates, P., Papathomas, M., Stevenson, B. C., Fewster, R. M., Turek, D., Stewart,
    F. E. C. and Borchers, D. L. (2024). A flexible framework for spatial capture-recapture with
    unknown identities. *Biometrics*.

    Examples
    --------
    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(6, 6, 1.0, "count", n_occasions=5)
    >>> space = scr.StateSpace.rectangle(design, buffer=2)
    >>> survey, _ = scr.simulate.latent_id(
    ...     design, space, N=40, lam0=0.2, sigma=0.6, marks={"sex": {"F": 0.5, "M": 0.5}}, seed=1
    ... )
    >>> model = scr.latent_id_model(survey, space, marks=["sex"])
    >>> [variable.name for variable in model.free_RVs]
    ['lam0', 'sigma', 'density', 'sex_proportions', 'z', 's', 'classes', 'identity']

    Then ``idata = pm.sample(model=model)`` fits it, and ``scr.summary(idata)`` gives the estimates.
    """
    marks = listed_marks(marks)
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    fields: Any = {"catalogue": catalogue, "behaviour": behaviour, "identity": "partial"}
    spec = survey_spec("latent_id_model", survey, ["count", "proximity"], function, marks, **fields)
    parameters = capture_parameters(spec, function, observation, alpha, response)
    spec = with_links(spec, must_link, cannot_link)
    description = Description(spec, parameters, marks, misread, step="identity")
    shared = PopulationArguments(density, psi, M, proportions, method)
    return add_source(description, space, name, shared)
