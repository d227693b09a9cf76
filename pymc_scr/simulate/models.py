"""A simulator for each model."""

from dataclasses import replace
from typing import Any, Unpack

from pymc_scr._support import check_choice, check_whole, warn, warn_unused
from pymc_scr.data.access import has_two_cameras
from pymc_scr.data.sites import Spaces
from pymc_scr.data.survey import CAPTURE_KINDS, Survey
from pymc_scr.data.tags import Tag, on_occasions
from pymc_scr.models.acoustic import call_fields
from pymc_scr.observation.calls.spec import MEASURES
from pymc_scr.simulate.run import Common, new_spec, simulate
from pymc_scr.simulate.truth import Truth
from pymc_scr.spec.survey import BEHAVIOURS, SurveySpec

_LATENT_KINDS = ["count", "proximity"]


def _captures(
    spec: SurveySpec,
    behaviour: str | None,
    response: Any,
    alpha: Any = None,
    tag: Tag | None = None,
) -> tuple[SurveySpec, dict[str, Any]]:
    """Return a spec with the options that captures share, and their parameters."""
    check_choice("behaviour", behaviour, BEHAVIOURS)
    if (behaviour is None) != (response is None):
        raise ValueError("Give both behaviour= and response=, or neither.")
    if alpha is not None and spec.survey.kind != "count":
        raise ValueError(f"alpha= needs a design of counts, not {spec.survey.kind!r}.")
    once = all(session.n_occasions < 2 for session in spec.sessions.values())
    warn_unused("two or more occasions", behaviour=behaviour and once)
    tags = (on_occasions(tag, spec.survey),) if tag else ()
    return replace(spec, behaviour=behaviour, tags=tags), {"response": response, "alpha": alpha}


def scr(
    design: Survey,
    space: Spaces | Truth,
    *,
    alpha: Any = None,
    behaviour: str | None = None,
    response: Any = None,
    n_known: int = 0,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate a survey in which every detection is identified.

    `alpha` makes counts negative binomial, and `n_known` random animals are known beforehand.

    Every simulator of detectors takes the following, beside the parameters of its own model.

    Parameters
    ----------
    space
        A state space; or a `Truth`, to survey its animals again. See `population`.
    density, N
        The number of animals is Poisson, or exactly `N` in each session. With both, `density`
        only says where they are, and the `Truth` has it scaled to give `N`.
    detection, lam0, g0, sigma, shape, hazard, distance
        As in `scr_model`. A parameter may also be a function of the table of animals, such as
        ``lambda animals: 0.2 * np.exp(0.5 * animals["weight"])``.
    marks
        Each mark's class proportions, such as ``{"sex": {"female": 0.6, "male": 0.4}}``.
        Those of ``"h2"`` and ``"h3"`` are never seen.
    traits
        Each continuous trait's mean and sd. One that is never seen makes a random effect.
    seen
        The chance that a detection shows a mark, or that an animal's trait is measured: one number,
        or a mapping by name.
    misread
        As in `scr_model`, for marks and for a tag's column. A cue is read once.
    catalogue, name
        For one of several surveys: a catalogue with labels of its own, and the prefix of its
        parameters in the `Truth`.
    seed
        A number or a NumPy generator.
    """
    spec = new_spec("scr", design, space, CAPTURE_KINDS, common)
    spec, parameters = _captures(spec, behaviour, response, alpha)
    return simulate(spec, space, common, parameters, 1.0, check_whole("n_known", n_known, 0))


def spatial_count(
    design: Survey,
    space: Spaces | Truth,
    *,
    presence: bool = False,
    alpha: Any = None,
    behaviour: str | None = None,
    response: Any = None,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate detections with no identities; with `presence`, one a detector and occasion."""
    spec = replace(
        new_spec("spatial_count", design, space, _LATENT_KINDS, common), presence=presence
    )
    if presence and behaviour:
        raise ValueError("Presence does not say which animals were there, to respond later.")
    if presence and alpha is not None:
        warn("No model has both presence and alpha=, so spatial_count_model will not fit this.")
    warn_unused("labels", catalogue=common.get("catalogue") is not None)
    spec, parameters = _captures(spec, behaviour, response, alpha)
    return simulate(spec, space, common, parameters)


def latent_id(
    design: Survey,
    space: Spaces | Truth,
    *,
    tag: Tag | None = None,
    labelled: float = 0.0,
    alpha: Any = None,
    behaviour: str | None = None,
    response: Any = None,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate detections with partial marks.

    The wearers of `tag` in each session are that many random animals, or those of a `Truth` with
    their names. They are listed with their marks in the survey's individuals, and as ``known``
    unless an earlier survey may have caught them. `labelled` is the chance that a detection is
    identified: of one that shows the tag, or of any if there is no tag.
    """
    spec = new_spec("latent_id", design, space, _LATENT_KINDS, common, identity="partial")
    spec, parameters = _captures(spec, behaviour, response, alpha, tag)
    return simulate(spec, space, common, parameters, labelled)


def random_thinning(
    design: Survey,
    space: Spaces | Truth,
    *,
    theta: Any,
    alpha: Any = None,
    behaviour: str | None = None,
    response: Any = None,
    tag: Tag | None = None,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate samples identified with chance `theta`. `tag` is as in `latent_id`."""
    if theta is None:
        raise ValueError("This simulation needs theta=.")
    spec = new_spec("random_thinning", design, space, _LATENT_KINDS, common)
    spec, parameters = _captures(spec, behaviour, response, alpha, tag)
    return simulate(spec, space, common, parameters | {"theta": theta})


def spim(
    design: Survey,
    space: Spaces | Truth,
    *,
    lam0_both: Any = None,
    g0_both: Any = None,
    n_known: int = 0,
    behaviour: str | None = None,
    response: Any = None,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate flank photographs. `n_known` random animals are known, and so complete.

    So are those that an earlier survey of the same catalogue identified, so simulate this one last.
    """
    spec, parameters = _captures(
        new_spec("spim", design, space, ["flank"], common), behaviour, response
    )
    both, other = (g0_both, lam0_both) if spec.probability else (lam0_both, g0_both)
    if has_two_cameras(design) and common.get("hazard") is not None:
        raise ValueError("hazard= is one flank's, and two cameras need another. Use distance=.")
    if (has_two_cameras(design) and both is None) or other is not None:
        raise ValueError(
            f"With detection={spec.detection!r}, two cameras need {spec.intercept}_both=."
        )
    parameters[name := f"{spec.intercept}_both"] = both
    warn_unused("two cameras", **{name: both is not None and not has_two_cameras(design)})
    return simulate(spec, space, common, parameters, n_known=check_whole("n_known", n_known, 0))


def acoustic(
    design: Survey,
    space: Spaces | Truth,
    *,
    cue_rate: Any,
    sigma_toa: Any = None,
    sound_speed: float = 330,
    kappa: Any = None,
    distance_shape: Any = None,
    threshold: float | None = None,
    attenuation: str = "linear",
    source_level: float | None = None,
    decay: Any = None,
    sigma_signal: Any = None,
    min_microphones: int = 1,
    **common: Unpack[Common],
) -> tuple[Survey, Truth]:
    """Simulate cues, with each measure whose parameters are given, as in `acoustic_model`.

    The cues are labelled, for ``identity="known"``. If `cue_rate` is None, each animal gives one.
    """
    errors = {
        "sigma_toa": sigma_toa,
        "kappa": kappa,
        "sigma_signal": sigma_signal,
        "distance_shape": distance_shape,
    }
    using = [
        name for name, error in zip(MEASURES, errors.values(), strict=True) if error is not None
    ]
    if len({one is None for one in (threshold, source_level, decay, sigma_signal)}) > 1:
        raise ValueError(
            "A signal needs all of threshold=, source_level=, decay= and sigma_signal=."
        )
    if threshold is not None and any(common.get(key) is not None for key in ("hazard", "distance")):
        warn("hazard= and distance= have no effect, as a signal's strength takes their place.")
    warn_unused("sigma_toa=", sound_speed=sound_speed != 330 and sigma_toa is None)
    fields = call_fields(design, using, sound_speed, threshold, attenuation, min_microphones)
    headroom = None if source_level is None else source_level - fields["threshold"]
    parameters = errors | {"cue_rate": cue_rate, "headroom": headroom, "decay": decay}
    spec = new_spec("acoustic", design, space, ["acoustic"], common, **fields)
    return simulate(spec, space, common, parameters, labels=1.0)
