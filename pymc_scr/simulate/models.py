"""A simulator for each model."""

from dataclasses import replace
from inspect import getdoc
from textwrap import indent
from typing import Any, Unpack

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import check_choice, check_whole, warn, warn_unused
from pymc_scr.data.access import has_two_cameras
from pymc_scr.data.sites import Spaces
from pymc_scr.data.survey import CAPTURE_KINDS, Survey
from pymc_scr.data.tags import Tag, on_occasions
from pymc_scr.observation.calls.spec import MEASURES, call_fields
from pymc_scr.simulate.run import Common, new_spec, simulate
from pymc_scr.simulate.truth import Truth
from pymc_scr.spec.survey import BEHAVIOURS, SurveySpec

_LATENT_KINDS = ["count", "proximity"]
_ARGUMENTS = """
design : Survey
    The detectors, effort and sessions to use, as from `grid`. Its detections are ignored.
space : StateSpace, mapping or Truth
    The state space, or one for each session; or a `Truth`, to survey its animals again.
alpha : float, optional
    Makes counts negative binomial, with variance ``mu + mu**2 / alpha``, in place of Poisson.
behaviour : {"local", "global"}, optional
    Whether a first capture changes an animal's hazard at that detector, or at all of them.
response : float, optional
    The factor by which it does. Give both `behaviour` and `response`, or neither.
tag : Tag, optional
    A tag whose wearers in each session are that many random animals, or those of a `Truth` with
    their names. They are listed with their marks in the survey's individuals, and as ``known``
    unless an earlier survey may have caught them.
"""
_COMMON = "\n**common : keyword arguments\n" + indent(getdoc(Common) or "", "    ")
_with_shared_help = shared_arguments(_ARGUMENTS, _COMMON)


def _captures(
    spec: SurveySpec, behaviour: str | None, response: Any, alpha: Any, tag: Tag | None = None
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


@_with_shared_help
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
    """Simulate a survey in which every detection is identified, for `scr_model`.

    Parameters
    ----------
    n_known : int, default 0
        The number of random animals in each session that are known beforehand.

    Returns
    -------
    survey : Survey
        The design with its simulated detections.
    truth : Truth
        The parameters, the animals, and the animal behind each detection.

    Examples
    --------
    >>> import pymc_scr as scr
    >>> design = scr.simulate.grid(5, 5, 1.0, "count", n_occasions=5, units="km")
    >>> space = scr.StateSpace.rectangle(design, buffer=2, spacing=0.5)
    >>> survey, truth = scr.simulate.scr(design, space, N=30, lam0=0.4, sigma=0.5, seed=1)
    >>> truth["N"], len(truth.owners) == len(survey.detections)
    (30, True)
    """
    spec = new_spec("scr", design, space, CAPTURE_KINDS, common)
    spec, parameters = _captures(spec, behaviour, response, alpha)
    return simulate(spec, space, common, parameters, 1.0, check_whole("n_known", n_known, 0))


@_with_shared_help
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
    """Simulate detections with no identities, for `spatial_count_model`.

    Parameters
    ----------
    presence : bool, default False
        Whether to record at most one detection for each detector and occasion.

    Returns
    -------
    survey : Survey
        The design with its simulated detections.
    truth : Truth
        The parameters, the animals, and the animal behind each detection.

    References
    ----------
    Jaber et al. (2023). An enhanced spatial capture model for population analysis using
    unidentified counts through camera encounters. *Axioms* 12, 1094.
    """
    spec = new_spec("spatial_count", design, space, _LATENT_KINDS, common)
    spec = replace(spec, presence=presence)
    if presence and behaviour:
        raise ValueError("Presence does not say which animals were there, to respond later.")
    if presence and alpha is not None:
        warn("No model has both presence and alpha=, so spatial_count_model will not fit this.")
    warn_unused("labels", catalogue=common.get("catalogue") is not None)
    spec, parameters = _captures(spec, behaviour, response, alpha)
    return simulate(spec, space, common, parameters)


@_with_shared_help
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
    """Simulate detections with partial marks, for `latent_id_model`.

    Parameters
    ----------
    labelled : float, default 0
        The chance that a detection is identified: of one that shows the tag, or of any if there is
        no tag.

    Returns
    -------
    survey : Survey
        The design with its simulated detections.
    truth : Truth
        The parameters, the animals, and the animal behind each detection.

    References
    ----------
    van Dam-Bates et al. (2024). A flexible framework for spatial capture-recapture with unknown
    identities. *Biometrics*.
    """
    spec = new_spec("latent_id", design, space, _LATENT_KINDS, common, identity="partial")
    spec, parameters = _captures(spec, behaviour, response, alpha, tag)
    return simulate(spec, space, common, parameters, labelled)


@_with_shared_help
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
    """Simulate samples of which a random share is identified, for `random_thinning_model`.

    Parameters
    ----------
    theta : float
        The chance that a sample is identified.

    Returns
    -------
    survey : Survey
        The design with its simulated detections.
    truth : Truth
        The parameters, the animals, and the animal behind each detection.

    References
    ----------
    Jiménez et al. (2021). Spatial capture-recapture with random thinning for unidentified
    encounters. *Ecology and Evolution*.
    """
    if theta is None:
        raise ValueError("This simulation needs theta=.")
    spec = new_spec("random_thinning", design, space, _LATENT_KINDS, common)
    spec, parameters = _captures(spec, behaviour, response, alpha, tag)
    return simulate(spec, space, common, parameters | {"theta": theta})


@_with_shared_help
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
    """Simulate photographs of left and right flanks, for `spim_model`.

    The animals that an earlier survey of the same catalogue identified have complete histories, so
    in a joint study simulate this survey last.

    Parameters
    ----------
    lam0_both, g0_both : float, optional
        The hazard, or the probability, of a both-flank capture at distance zero. Stations with two
        cameras need the one that suits `detection`.
    n_known : int, default 0
        The number of random animals in each session that are known beforehand, and so complete.

    Returns
    -------
    survey : Survey
        The design with its simulated detections.
    truth : Truth
        The parameters, the animals, and the animal behind each detection.

    References
    ----------
    Augustine et al. (2018). Spatial capture-recapture with partial identity: an application to
    camera traps. *Annals of Applied Statistics*.
    """
    spec = new_spec("spim", design, space, ["flank"], common)
    spec, parameters = _captures(spec, behaviour, response, alpha=None)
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


@_with_shared_help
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
    """Simulate cues heard by microphones, for `acoustic_model`.

    Each measure is recorded if its parameters are given. The cues are labelled with their callers,
    for ``identity="known"``.

    Parameters
    ----------
    cue_rate : float or None
        Cues a second from one animal. If it is None, each animal gives one cue.
    sigma_toa : float, optional
        The sd of an arrival time, in seconds.
    sound_speed : float, default 330
        In metres a second; in coordinate units a second if the design has no `units`.
    kappa : float, optional
        The von Mises concentration of a bearing about the true one.
    distance_shape : float, optional
        The gamma shape of an estimated distance, whose mean is the true one.
    threshold : float, optional
        The signal strength over which a cue is heard, in dB. A signal takes the place of the
        detection function, and also needs `source_level`, `decay` and `sigma_signal`.
    attenuation : {"linear", "spherical"}, default "linear"
        Whether a signal loses only its `decay`, or that and 20 log10 d, past 1 m.
    source_level : float, optional
        The mean signal at the caller, in dB.
    decay : float, optional
        The loss of signal, in dB for each unit of distance.
    sigma_signal : float, optional
        The sd of a signal, in dB.
    min_microphones : int, default 1
        Cues that fewer microphones heard are left out.

    Returns
    -------
    survey : Survey
        The design with its simulated detections.
    truth : Truth
        The parameters, the animals, and the animal behind each detection.

    References
    ----------
    van Dam-Bates et al. (2024). A flexible framework for spatial capture-recapture with unknown
    identities. *Biometrics*.
    """
    errors = {
        "sigma_toa": sigma_toa,
        "kappa": kappa,
        "sigma_signal": sigma_signal,
        "distance_shape": distance_shape,
    }
    measures = zip(MEASURES, errors.values(), strict=True)
    using = [name for name, error in measures if error is not None]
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
