"""Acoustic SCR (van Dam-Bates et al. 2024), with all that a microphone measures."""

import logging
import re
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm

from pymc_scr._support import check_choice, check_whole, listing, warn, warn_unused
from pymc_scr.build.builder import PartBuilder
from pymc_scr.build.cue_density import count_cues, report_animals, report_cue_density
from pymc_scr.build.marks import Marks
from pymc_scr.build.parameters import Parameter, Varying, install
from pymc_scr.build.population import Place, joining, survey_spec
from pymc_scr.build.proportions import Proportions
from pymc_scr.build.readings import Misread
from pymc_scr.data.access import records_of
from pymc_scr.data.spelling import header_key
from pymc_scr.data.survey import Survey
from pymc_scr.data.units import METRES, speed_in_units
from pymc_scr.observation.calls.bearings import warn_of_diverging_bearings
from pymc_scr.observation.calls.cues import group_cues
from pymc_scr.observation.calls.spec import MEASURES

_LOOKS_MEASURED = re.compile(
    r"bearing|azimuth|angle|direction|signal|loud|amplitude|^(ss|db|spl|toa)$|dist|^range"
)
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
    fields |= {"identity": identity, "radians": bearing_unit == "radians"}
    fields["scaled"] = identity == "cue" and not (cue_rate is None and cue_rates is None)
    spec = survey_spec("acoustic_model", survey, ["acoustic"], detection, catalogue, **fields)
    shared: Any = {
        "density": density,
        "psi": psi,
        "M": M,
        "proportions": proportions,
        "method": method,
    }
    with joining(space, spec, name, marks, misread, **shared) as build:
        timed = _check_measures(build, using is not None, bearing_unit)
        warn_unused("a column 'toa' in use", sound_speed=sound_speed != 330 and not timed)
        warn_unused("using=['bearing']", bearing_unit=bearing_unit and "bearing" not in measures)
        warn_unused(
            "identity='known'", catalogue=catalogue and identity != "known" and not build.alone
        )
        build.detection(lam0, g0, sigma, shape, hazard, distance, reach)
        build.optional("sigma_toa", sigma_toa, timed, "a column 'toa' in use")
        build.optional("kappa", kappa, "bearing" in measures, "using=['bearing']")
        build.optional(
            "distance_shape", distance_shape, "distance" in measures, "using=['distance']"
        )
        _add_signal(build, source_level, decay, sigma_signal)
        build.group, build.grid = group_cues, grid
        build.step = "identity" if identity == "latent" else "population"
        build.integrable = identity != "latent"
        build.prefers_latent = method != "marginal" and (timed or not set(measures) - {"toa"})
        if identity == "cue" and not build.alone:
            raise ValueError(
                "With identity='cue' the population is of cues, which no other survey can share. "
                "Use identity='latent', or give a state space."
            )
        if identity == "cue":
            build.abundance = partial(count_cues, build)
            build.afterwards.append(partial(report_animals, build, cue_rate, cue_rates))
        elif cue_rates is not None:
            raise ValueError("cue_rates= is for identity='cue'. Otherwise give cue_rate a prior.")
        else:
            build.parameter("cue_rate", cue_rate)
            build.afterwards.append(partial(report_cue_density, build))
    return build.model


def call_fields(
    survey: Survey,
    using: Sequence[str],
    sound_speed: float,
    threshold: float | None,
    attenuation: str,
    least: int,
) -> dict[str, Any]:
    """Check what a model and a simulator share, and return it as fields of a `CallSpec`."""
    for measure in using:
        check_choice("using", measure, MEASURES)
    check_choice("attenuation", attenuation, ("linear", "spherical"))
    if ("signal" in using) != (threshold is not None) or not np.isfinite(threshold or 0):
        raise ValueError(
            "A signal needs the threshold= over which it was heard, and only a signal."
        )
    warn_unused("a signal's strength", attenuation=attenuation != "linear" and threshold is None)
    units = getattr(survey, "units", None)
    return {
        "using": tuple(using),
        "sound_speed": speed_in_units(sound_speed, units),
        "threshold": float(threshold or 0),
        "spherical": attenuation == "spherical",
        "metre": 1 / METRES[units] if units else 1.0,
        "min_microphones": check_whole("min_microphones", least),
    }


def _check_measures(build: PartBuilder, chosen: bool, bearing_unit: str | None) -> bool:
    """Refuse or report what looks wrong with the columns, and say whether cues are timed."""
    spec, records, detections = build.spec, build.spec.records, build.spec.tables["detections"]
    unused = [
        c
        for c in detections
        if _LOOKS_MEASURED.search(key := header_key(c)) and key not in spec.using
    ]
    if unused:
        notice = f"The columns {listing(unused)} are not used. using= takes {listing(MEASURES)}."
        (_log.info if chosen else warn)(notice)
    for name in spec.using if chosen and len(records) else ():
        if records[name].isna().all() and name != "signal":
            raise ValueError(f"using has {name!r}, but no detection has a value of it.")
    bearings = np.degrees(records["bearing"].dropna())
    if bearing_unit is None and len(bearings) > 1 and bearings.max() <= 2 * np.pi + 1e-6:
        raise ValueError(
            "No bearing is over 6.29, so they look like radians. Say which they are with "
            "bearing_unit='radians' or 'degrees'."
        )
    warn_of_diverging_bearings(spec)
    if "signal" in spec.using and any(
        {*one.effort.ravel()} - {0, 1} for one in spec.sessions.values()
    ):
        raise ValueError("With a signal's strength, a microphone's effort must be 0 or 1.")
    if (least := spec.min_microphones) > 1:
        n_all, n_kept = (
            len(one.drop_duplicates(["t", "cue"])) for one in (records_of(spec.survey), records)
        )
        build.scope.data("n_set_aside", n_all - n_kept)
        _log.info(
            f"Set aside {n_all - n_kept} of {n_all} cues, heard by fewer than {least} microphones."
        )
    return (
        "toa" in spec.using
        and "toa" in detections
        and bool(records.empty or records["toa"].notna().any())
    )


def _add_signal(build: PartBuilder, level: Parameter, decay: Parameter, sd: Parameter) -> None:
    used = "signal" in build.spec.using
    if used and build.spec.table:
        raise ValueError("A signal's strength takes the place of hazard= and distance=.")
    build.optional("decay", decay, used, "using=['signal']")
    build.optional("sigma_signal", sd, used, "using=['signal']")
    if used:
        build.later(partial(_add_headroom, build, level), "source_level", level)
    else:
        build.optional("source_level", level, False, "using=['signal']")


def _add_headroom(build: PartBuilder, level: Parameter) -> None:
    """The likelihood has the source's `headroom` over the threshold, which must be positive."""
    if (
        level is None
        or isinstance(level, str)
        or (isinstance(level, Varying) and level.value is None)
    ):
        resolved = build.resolve("headroom", level)
        headroom = install(build.scope, "headroom", resolved)
        dims = build.scope.dims(*resolved.dims)
        build.keep("headroom", "headroom", headroom, resolved.dims)
        build.scope.report("source_level", headroom + build.spec.threshold, dims)
        return
    resolved = build.resolve("source_level", level)
    if isinstance(resolved.value, np.ndarray) and resolved.value.min() <= build.spec.threshold:
        raise ValueError("source_level must be above the threshold.")
    total = build.source("source_level", resolved)
    build.derive("headroom", total - build.spec.threshold, resolved.dims)
