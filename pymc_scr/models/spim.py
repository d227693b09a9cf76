"""The two-flank spatial partial identity model (Augustine et al. 2018)."""

import pymc as pm

from pymc_scr.data.survey import Survey
from pymc_scr.encoding.flanks import group_flanks
from pymc_scr.models.builder import Marks, Proportions, Spaces, building, new_spec
from pymc_scr.models.parameters import Parameter


def spim_model(
    survey: Survey,
    space: Spaces,
    *,
    lam0_both: Parameter = None,
    g0_both: Parameter = None,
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
    """Density from left, right and both-flank photographs, matched by where they were taken.

    The three kinds of capture are independent and binary. An animal owns one complete history, or
    at most one left and one right. `flank_matches` gives the matches' probabilities.

    Parameters
    ----------
    lam0, g0
        For one flank at one camera. A station's hazard is that times its working cameras.
    lam0_both, g0_both
        For both flanks at once, which needs two cameras. If no station ever had two, the model
        has this parameter only if you give it, and then its posterior is its prior.
    marks
        Traits such as sex. Histories that differ in one cannot match.

    Notes
    -----
    The other arguments are those of `scr_model`.
    """
    spec = new_spec("spim_model", survey, space, ["flank"], detection)
    with building(spec, name, marks, proportions) as build:
        build.abundance(density, psi, M)
        build.detection(lam0, g0, sigma, shape)
        if survey._has_two_cameras or lam0_both is not None or g0_both is not None:
            build.intercept(lam0_both, g0_both, "_both")
        build.latent_population(group_flanks(build.spec), step="flank")
    return build.model
