"""A simulator for each model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypedDict, Unpack

from pymc_scr._support import check_choice, check_whole, listing
from pymc_scr.data.marks import Tag
from pymc_scr.data.survey import CAPTURE_KINDS, Survey
from pymc_scr.data.units import speed_in_units
from pymc_scr.models.builder import Spaces, new_spec
from pymc_scr.simulate.run import Seed, Shares, Truth, simulate
from pymc_scr.spec import BEHAVIOURS, Spec


class Common(TypedDict, total=False):
    """The arguments that every simulator takes; see `scr`."""

    density: Any
    N: int | None
    detection: str
    lam0: Any
    g0: Any
    sigma: Any
    shape: Any
    marks: Shares
    seen: float | Mapping[str, float]
    seed: Seed


def _spec(name: str, design: Survey, space: Spaces, kinds: Any, common: Common) -> Spec:
    if odd := common.keys() - Common.__annotations__.keys():
        raise TypeError(f"simulate.{name} has no argument {listing(sorted(odd))}.")
    return new_spec(
        f"simulate.{name}", design, space, kinds, common.get("detection", "hazard_halfnormal")
    )


def _run(spec: Spec, common: Common, more: dict[str, Any], **options: Any) -> tuple[Survey, Truth]:
    parameters = {name: common.get(name) for name in ("density", "lam0", "g0", "sigma", "shape")}
    return simulate(
        spec,
        parameters | more,
        N=common.get("N"),
        marks=common.get("marks"),
        seen=common.get("seen", 1.0),
        seed=common.get("seed"),
        **options,
    )


def _responding(spec: Spec, behaviour: str | None, response: Any) -> Spec:
    check_choice("behaviour", behaviour, BEHAVIOURS)
    if (behaviour is None) != (response is None):
        raise ValueError("Give both behaviour= and response=, or neither.")
    return replace(spec, behaviour=behaviour)


def scr(
    design: Survey,
    space: Spaces,
    *,
    behaviour: str | None = None,
    response: Any = None,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate a survey in which every detection is identified.

    Every simulator takes the following, beside the parameters of its own model.

    Parameters
    ----------
    density, N
        The number of animals is Poisson, or exactly `N` in each session. With both, `density`
        only says where they are.
    detection, lam0, g0, sigma, shape
        As in `scr_model`.
    marks
        Each mark's class proportions, such as ``{"sex": {"female": 0.6, "male": 0.4}}``.
    seen
        The chance that a detection shows a mark: one number, or a mapping by mark.
    seed
        A number or a NumPy generator.
    """
    spec = _responding(_spec("scr", design, space, CAPTURE_KINDS, common), behaviour, response)
    return _run(spec, common, {"response": response}, labels=1.0)


def spatial_count(design: Survey, space: Spaces, **common: Unpack[Common]) -> tuple[Survey, Truth]:
    """Simulate counts with no identities."""
    return _run(_spec("spatial_count", design, space, ["count"], common), common, {})


def latent_id(
    design: Survey,
    space: Spaces,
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
    spec = replace(_spec("latent_id", design, space, ["count"], common), tags=(tag,) if tag else ())
    known = list(tag.wearers["individual"].unique()) if tag else []
    return _run(spec, common, {}, labels=labelled, known=known)


def random_thinning(
    design: Survey,
    space: Spaces,
    *,
    theta: Any,
    alpha: Any = None,
    behaviour: str | None = None,
    response: Any = None,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate samples identified with chance `theta`. `alpha` makes counts negative binomial."""
    spec = _responding(
        _spec("random_thinning", design, space, ["count"], common), behaviour, response
    )
    return _run(spec, common, {"theta": theta, "alpha": alpha, "response": response})


def spim(
    design: Survey,
    space: Spaces,
    *,
    lam0_both: Any = None,
    g0_both: Any = None,
    n_known: int = 0,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate flank photographs. `n_known` random animals are complete from outside knowledge."""
    spec = _spec("spim", design, space, ["flank"], common)
    both = g0_both if spec.probability else lam0_both
    if (design._has_two_cameras and both is None) or (
        lam0_both if spec.probability else g0_both
    ) is not None:
        raise ValueError(
            f"With detection={spec.detection!r}, two cameras need {spec.intercept}_both=."
        )
    known = [f"K{at + 1}" for at in range(check_whole("n_known", n_known, 0))]
    return _run(spec, common, {f"{spec.intercept}_both": both}, known=known)


def acoustic(
    design: Survey,
    space: Spaces,
    *,
    cue_rate: Any,
    sigma_toa: Any = None,
    sound_speed: float = 330,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate cues, timed if `sigma_toa` is given. They are labelled, for ``identity="known"``."""
    spec = _spec("acoustic", design, space, ["acoustic"], common)
    spec = replace(spec, sound_speed=speed_in_units(sound_speed, design.units))
    return _run(spec, common, {"cue_rate": cue_rate, "sigma_toa": sigma_toa}, labels=1.0)
