"""Random thinning (Jiménez et al. 2021)."""

import numpy as np
import pymc as pm

from pymc_scr._support import check_choice
from pymc_scr.data.access import records_of
from pymc_scr.data.survey import Survey
from pymc_scr.models.abundance import Proportions
from pymc_scr.models.marks import Marks
from pymc_scr.models.parameters import Parameter
from pymc_scr.models.population import Place, joining, survey_spec
from pymc_scr.processes.captures.identified import group_thinned


def random_thinning_model(
    survey: Survey,
    space: Place,
    *,
    theta: Parameter = None,
    observation: str = "poisson",
    alpha: Parameter = None,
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
    catalogue: str | None = None,
    name: str | None = None,
) -> pm.Model:
    """Density from identified samples together with those that lost their identity.

    Each animal has a true count at each detector and occasion. A sample keeps its identity with
    probability `theta`; the others are seen only as totals, and may belong to any animal.

    Parameters
    ----------
    theta
        The chance that a sample is identified. It may vary by detector, occasion or class.
    observation, alpha
        True counts are ``"poisson"``, or ``"negbin"`` with variance ``mu + mu**2 / alpha``.
    behaviour, response
        As in `scr_model`, but from the true first capture, identified or not.

    Notes
    -----
    The other arguments are those of `scr_model`.
    """
    check_choice("observation", observation, ("poisson", "negbin"))
    spec = survey_spec("random_thinning_model", survey, ["count"], detection, catalogue)
    identified = records_of(survey)["individual"].notna()
    if (
        isinstance(theta, int | float | np.number)
        and theta in (0, 1)
        and (identified != theta).any()
    ):
        row = (identified != theta).idxmax()
        raise ValueError(
            f"theta={theta} is impossible, as detections row {row} is "
            f"{'un' * int(theta)}identified."
        )
    with joining(
        space, spec, name, marks, density=density, psi=psi, M=M, proportions=proportions
    ) as build:
        build.detection(lam0, g0, sigma, shape)
        build.parameter("theta", theta)
        build.optional("alpha", alpha, observation == "negbin", "observation='negbin'")
        build.behaviour(behaviour, response)
        build.group, build.step = group_thinned, "true_count"
    return build.model
