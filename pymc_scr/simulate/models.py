"""A simulator for each model."""

from dataclasses import replace
from typing import Any, Unpack

from pymc_scr._support import check_choice, check_whole
from pymc_scr.data.access import has_two_cameras
from pymc_scr.data.marks import Tag
from pymc_scr.data.sites import Spaces
from pymc_scr.data.survey import CAPTURE_KINDS, Survey
from pymc_scr.data.units import speed_in_units
from pymc_scr.simulate.run import Common, new_spec, simulate
from pymc_scr.simulate.truth import Truth
from pymc_scr.structure.survey import BEHAVIOURS, SurveySpec


def _responding(spec: SurveySpec, behaviour: str | None, response: Any) -> SurveySpec:
    check_choice("behaviour", behaviour, BEHAVIOURS)
    if (behaviour is None) != (response is None):
        raise ValueError("Give both behaviour= and response=, or neither.")
    return replace(spec, behaviour=behaviour)


def scr(
    design: Survey,
    space: Spaces | Truth,
    *,
    behaviour: str | None = None,
    response: Any = None,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate a survey in which every detection is identified.

    Every simulator takes the following, beside the parameters of its own model.

    Parameters
    ----------
    space
        A state space; or a `Truth`, to survey its animals again. See `population`.
    density, N
        The number of animals is Poisson, or exactly `N` in each session. With both, `density`
        only says where they are.
    detection, lam0, g0, sigma, shape
        As in `scr_model`.
    marks
        Each mark's class proportions, such as ``{"sex": {"female": 0.6, "male": 0.4}}``.
    seen
        The chance that a detection shows a mark: one number, or a mapping by mark.
    catalogue, name
        For one of several surveys: a catalogue with labels of its own, and the prefix of its
        parameters in the `Truth`.
    seed
        A number or a NumPy generator.
    """
    spec = _responding(new_spec("scr", design, space, CAPTURE_KINDS, common), behaviour, response)
    return simulate(spec, space, common, {"response": response}, labels=1.0)


def spatial_count(
    design: Survey, space: Spaces | Truth, **common: Unpack[Common]
) -> tuple[Survey, Truth]:
    """Simulate counts with no identities."""
    return simulate(new_spec("spatial_count", design, space, ["count"], common), space, common, {})


def latent_id(
    design: Survey,
    space: Spaces | Truth,
    *,
    tag: Tag | None = None,
    labelled: float = 0.0,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate detections with partial marks.

    The wearers of `tag` are that many random animals, listed with their marks in the survey's
    individuals. `labelled` is the chance that a detection is identified: of a wearer whose
    tag is seen, or of any animal if there is no tag.
    """
    spec = replace(
        new_spec("latent_id", design, space, ["count"], common), tags=(tag,) if tag else ()
    )
    known = list(tag.wearers["individual"].unique()) if tag else []
    return simulate(spec, space, common, {}, labels=labelled, known=known)


def random_thinning(
    design: Survey,
    space: Spaces | Truth,
    *,
    theta: Any,
    alpha: Any = None,
    behaviour: str | None = None,
    response: Any = None,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate samples identified with chance `theta`. `alpha` makes counts negative binomial."""
    spec = _responding(
        new_spec("random_thinning", design, space, ["count"], common), behaviour, response
    )
    return simulate(spec, space, common, {"theta": theta, "alpha": alpha, "response": response})


def spim(
    design: Survey,
    space: Spaces | Truth,
    *,
    lam0_both: Any = None,
    g0_both: Any = None,
    n_known: int = 0,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate flank photographs. `n_known` random animals are complete from outside knowledge."""
    spec = new_spec("spim", design, space, ["flank"], common)
    both = g0_both if spec.probability else lam0_both
    if (has_two_cameras(design) and both is None) or (
        lam0_both if spec.probability else g0_both
    ) is not None:
        raise ValueError(
            f"With detection={spec.detection!r}, two cameras need {spec.intercept}_both=."
        )
    known = check_whole("n_known", n_known, 0)
    return simulate(spec, space, common, {f"{spec.intercept}_both": both}, known=known)


def acoustic(
    design: Survey,
    space: Spaces | Truth,
    *,
    cue_rate: Any,
    sigma_toa: Any = None,
    sound_speed: float = 330,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate cues, timed if `sigma_toa` is given. They are labelled, for ``identity="known"``."""
    spec = new_spec("acoustic", design, space, ["acoustic"], common)
    spec = replace(spec, sound_speed=speed_in_units(sound_speed, design.units))
    return simulate(spec, space, common, {"cue_rate": cue_rate, "sigma_toa": sigma_toa}, labels=1.0)
