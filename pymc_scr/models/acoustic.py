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
from pymc_scr.build.marks import Marks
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
    """Density of calling animals, from what microphones measured of each cue.

    An animal stays in one place and calls at `cue_rate`. Each microphone hears a cue with
    probability ``1 - exp(-hazard)``. The posterior has ``cue_density``, in cues per squared
    coordinate unit per second, beside the density of animals.

    Parameters
    ----------
    identity
        ``"latent"`` infers the callers and ignores any labels. ``"known"`` takes them from
        ``individual``. ``"cue"`` gives each cue a place of its own: then `density` is the prior on
        ``cue_density``, N counts cues, and animal density needs a `cue_rate` from elsewhere.
    cue_rate
        Cues a second from one animal.
    sigma_toa
        The error of an arrival time, in seconds. A survey without ``toa`` has no such parameter.
    sound_speed
        In metres a second; in coordinate units a second if the survey has no `units`.
    using
        The columns that inform a cue's place, among ``"toa"``, ``"bearing"``, ``"signal"`` and
        ``"distance"``. By default ``toa``, if there is one. Any value may be missing.
    kappa, bearing_unit
        Bearings run clockwise from north, from the microphone, and are von Mises with this
        concentration. They are in ``"degrees"`` unless you say ``"radians"``.
    distance_shape
        An estimated distance is gamma about the true one, with a variation of 1 / √shape.
    threshold, attenuation, source_level, decay, sigma_signal
        A signal is normal with sd `sigma_signal`, in dB, and is heard if over the threshold. That
        takes the place of the detection function. Its mean is `source_level` less `decay` for each
        unit of distance (``"linear"``); or less that and 20 log10 d, past 1 m (``"spherical"``).
    min_microphones
        Cues that fewer heard are set aside, against false positives. The model allows for that.
    cue_rates
        With ``identity="cue"``: a separate sample of animals' cue rates, which informs `cue_rate`.
    method, grid
        ``"latent"``; or, if callers are known or cues stand alone, ``"marginal"``. That is the
        default if `using` has other measures and no arrival times, and there is no `M`.

    Notes
    -----
    The other arguments are those of `scr_model`.
    """
    check_choice("identity", identity, ("latent", "known", "cue"))
    check_choice("bearing_unit", bearing_unit, (None, "degrees", "radians"))
    measures = [using] if isinstance(using, str) else ["toa"] if using is None else list(using)
    fields = call_fields(survey, measures, sound_speed, threshold, attenuation, min_microphones)
    fields |= {"identity": identity, "catalogue": catalogue, "radians": bearing_unit == "radians"}
    fields["scaled"] = identity == "cue" and not (cue_rate is None and cue_rates is None)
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
