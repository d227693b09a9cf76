"""Latent identity with partial marks (van Dam-Bates et al. 2024)."""

from typing import Any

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
from pymc_scr.observation.captures.linked import Links, with_links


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
    """Density from detections whose identities are unknown, but narrowed by marks and links.

    A detection's rate is the sum of the hazards of the animals that could have made it. Marks and
    labels are missing at random. Detections with one ``individual`` label are one animal, and
    different labels are different animals; an unlabelled detection may be anyone's.

    Animals known to be present before the survey are the wearers of a `Tag`, and those with
    ``known`` true in the survey's individuals. Without that column, all listed animals count as
    known if one of them was never detected, by any survey.

    Parameters
    ----------
    marks
        Columns that hold lasting traits, and `Tag` objects for marks such as collars.
    must_link, cannot_link
        Groups whose members are all one animal, or all different animals. A member is the index
        of a row of ``survey.detections``, or an individual's label. Where both would fit, a
        number means the row and text the individual, with a warning.

    Notes
    -----
    The other arguments are those of `scr_model`. With `psi`, known animals enter as in the paper,
    as further observations that z is 1, which pulls N upwards. With `density` they do not.
    """
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    fields: Any = {"catalogue": catalogue, "behaviour": behaviour, "identity": "partial"}
    spec = survey_spec("latent_id_model", survey, ["count", "proximity"], function, marks, **fields)
    parameters = capture_parameters(spec, function, observation, alpha, response)
    spec = with_links(spec, must_link, cannot_link)
    description = Description(spec, parameters, marks, misread, step="identity")
    shared = PopulationArguments(density, psi, M, proportions, method)
    return add_source(description, space, name, shared)
