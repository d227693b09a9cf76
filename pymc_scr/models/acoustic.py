"""Acoustic SCR (van Dam-Bates et al. 2024), with all that a microphone measures."""

import logging
from collections.abc import Sequence
from typing import Any

import pymc as pm

from pymc_scr._support import check_choice, warn_unused
from pymc_scr.build.calls import CallsDescription, CuesDescription
from pymc_scr.build.description import (
    Description,
    DetectionFunction,
    optional,
    survey_spec,
)
from pymc_scr.build.help import factory_help
from pymc_scr.build.marks import Marks, listed_marks
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.population import (
    Place,
    PopulationArguments,
    PopulationContext,
    add_source,
)
from pymc_scr.build.proportions import Proportions
from pymc_scr.build.readings import Misread
from pymc_scr.data.access import records_of
from pymc_scr.data.survey import Survey
from pymc_scr.observation.calls.checks import check_measures
from pymc_scr.observation.calls.spec import CallSpec, call_fields

_log = logging.getLogger("pymc.scr")


@factory_help
def acoustic_model(
    survey: Survey,
    space: Place,
    *,
    identity: str = "latent",
    cue_rate: Parameter = None,
    sigma_toa: Parameter = None,
    sound_speed: float = 330,
    using: Sequence[str] | None = None,
    kappa: Parameter = None,
    bearing_unit: str | None = None,
    distance_shape: Parameter = None,
    threshold: float | None = None,
    attenuation: str = "linear",
    source_level: Parameter = None,
    decay: Parameter = None,
    sigma_signal: Parameter = None,
    min_microphones: int = 1,
    cue_rates: Sequence[float] | None = None,
    method: str | None = None,
    grid: float | None = None,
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
    r"""Estimate the density of calling animals from what microphones measured of each cue.

    The posterior has ``cue_density``, in cues per squared coordinate unit per second, beside the
    density of animals.

    {parameters}

    Parameters
    ----------
    survey : Survey
        Of kind ``"acoustic"``, with one row for each microphone that heard each ``cue``.
    identity : {"latent", "known", "cue"}, default "latent"
        ``"latent"`` infers the callers and ignores any labels. ``"known"`` takes them from
        ``individual``. ``"cue"`` gives each cue a place of its own: then `density` is the prior on
        ``cue_density``, N counts cues, and animal density needs a `cue_rate` from elsewhere.
    cue_rate : parameter, optional
        Cues a second from one animal.
    sigma_toa : parameter, optional
        The sd of an arrival time, in seconds. A survey without ``toa`` has no such parameter.
    sound_speed : float, default 330
        In metres a second, or in coordinate units a second if the survey has no `units`.
    using : list of str, optional
        The columns that inform a cue's place, among ``"toa"``, ``"bearing"``, ``"signal"`` and
        ``"distance"``. By default ``toa``, if there is one. Any value may be missing.
    kappa : parameter, optional
        Bearings are von Mises about the true ones, with this concentration.
    bearing_unit : {"degrees", "radians"}, optional
        The unit of the bearings, by default degrees. They run clockwise from north, from the
        microphone to the animal.
    distance_shape : parameter, optional
        An estimated distance is gamma about the true one. Its coefficient of variation is
        1 / √shape.
    threshold : float, optional
        A signal is heard if it is over this, in dB. That takes the place of the detection function.
    attenuation : {"linear", "spherical"}, default "linear"
        The mean signal is `source_level` less `decay` for each unit of distance; or, if spherical,
        less that and 20 log10 d, past 1 m.
    source_level : parameter, optional
        The mean signal at the animal, in dB.
    decay : parameter, optional
        The dB lost for each unit of distance.
    sigma_signal : parameter, optional
        The sd of a signal about its mean, in dB.
    min_microphones : int, default 1
        Cues that fewer heard are set aside, against false positives. The model allows for that.
    cue_rates : list of float, optional
        With ``identity="cue"``: a separate sample of animals' cue rates, which informs `cue_rate`.
    method : {"latent", "marginal"}, optional
        ``"latent"`` samples the animals. If callers are known or cues stand alone, ``"marginal"``
        integrates them out. The default is latent if arrival times are used, if no measure is used
        or if there is an `M`, and otherwise marginal.
    catalogue : str, optional
        With ``identity="known"`` in a `population`: a name for labels that cannot be compared with
        those of its other surveys.

    {returns}

    Notes
    -----
    {notation}

    An animal stays in one place and calls as a Poisson process at `cue_rate`. Microphone :math:`j`
    hears a cue with probability :math:`1 - e^{-x_j(s)}`. With the time of emission integrated out,
    a cue's :math:`c` arrival times :math:`t_j` have a density proportional to

    .. math::

        \sigma_{toa}^{1 - c} \exp\Big(-\sum_j (\gamma_j - \bar\gamma)^2 / 2\sigma_{toa}^2\Big),
        \quad \gamma_j = t_j - d_j / \nu,

    where :math:`\nu` is the speed of sound.

    References
    ----------
    van Dam-Bates, P., Papathomas, M., Stevenson, B. C., Fewster, R. M., Turek, D., Stewart,
    F. E. C. and Borchers, D. L. (2024). A flexible framework for spatial capture-recapture with
    unknown identities. *Biometrics*.

    Stevenson, B. C., Borchers, D. L., Altwegg, R., Swift, R. J., Gillespie, D. M. and Measey, G. J.
    (2015). A general framework for animal density estimation from acoustic detections across a
    fixed microphone array. *Methods in Ecology and Evolution* 6, 38-48.

    Examples
    --------
    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(3, 2, 5.0, "acoustic", duration=30, units="m")
    >>> space = scr.StateSpace.rectangle(design, buffer=12)
    >>> survey, _ = scr.simulate.acoustic(
    ...     design, space, N=15, cue_rate=0.2, lam0=5, sigma=3, sigma_toa=0.001, seed=1
    ... )
    >>> model = scr.acoustic_model(survey, space)
    >>> [variable.name for variable in model.free_RVs]
    ['lam0', 'sigma', 'sigma_toa', 'cue_rate', 'density', 'z', 's', 'identity']

    Then ``idata = pm.sample(model=model)`` fits it, and ``scr.summary(idata)`` gives the estimates.
    """
    check_choice("identity", identity, ("latent", "known", "cue"))
    check_choice("bearing_unit", bearing_unit, (None, "degrees", "radians"))
    measures = [using] if isinstance(using, str) else ["toa"] if using is None else list(using)
    fields = call_fields(survey, measures, sound_speed, threshold, attenuation, min_microphones)
    fields |= {"identity": identity, "catalogue": catalogue, "radians": bearing_unit == "radians"}
    fields["scaled"] = identity == "cue" and not (cue_rate is None and cue_rates is None)
    marks = listed_marks(marks)
    function = DetectionFunction(detection, lam0, g0, sigma, shape, hazard, distance, reach)
    spec = survey_spec("acoustic_model", survey, ["acoustic"], function, marks, **fields)
    check_measures(spec, chosen=using is not None, unit_given=bearing_unit is not None)
    alone, signal = not isinstance(space, PopulationContext), "signal" in measures
    warn_unused("a column 'toa' in use", sound_speed=sound_speed != 330 and not spec.timed)
    warn_unused("using=['bearing']", bearing_unit=bearing_unit and "bearing" not in measures)
    warn_unused("identity='known'", catalogue=catalogue and identity != "known" and not alone)
    if identity == "cue" and not alone:
        raise ValueError(
            "With identity='cue' the population is of cues, which no other survey can share. "
            "Use identity='latent', or give a state space."
        )
    if identity != "cue" and cue_rates is not None:
        raise ValueError("cue_rates= is for identity='cue'. Otherwise give cue_rate a prior.")
    parameters = (
        function.parameters(spec)
        | optional("sigma_toa", sigma_toa, spec.timed, "a column 'toa' in use")
        | optional("kappa", kappa, "bearing" in measures, "using=['bearing']")
        | optional("distance_shape", distance_shape, "distance" in measures, "using=['distance']")
        | optional("decay", decay, signal, "using=['signal']")
        | optional("sigma_signal", sigma_signal, signal, "using=['signal']")
        | optional("source_level", source_level, signal, "using=['signal']")
    )
    options: Any = {"marks": marks, "misread": misread, "constants": _set_aside(spec), "grid": grid}
    options["step"] = "identity" if identity == "latent" else "population"
    options["prefers_latent"] = method != "marginal" and (spec.timed or set(measures) <= {"toa"})
    if identity == "cue":
        description: Description = CuesDescription(
            spec, parameters, cue_rate=cue_rate, cue_rates=cue_rates, **options
        )
    else:
        description = CallsDescription(spec, parameters | {"cue_rate": cue_rate}, **options)
    shared = PopulationArguments(density, psi, M, proportions, method)
    return add_source(description, space, name, shared)


def _set_aside(spec: CallSpec) -> dict[str, int]:
    """Log and return the number of cues that too few microphones heard, if any could be."""
    if (least := spec.min_microphones) == 1:
        return {}
    every, kept = (
        rows.drop_duplicates(["t", "cue"]) for rows in (records_of(spec.survey), spec.records)
    )
    n_aside = len(every) - len(kept)
    _log.info(f"Set aside {n_aside} of {len(every)} cues, heard by fewer than {least} microphones.")
    return {"n_set_aside": n_aside}
