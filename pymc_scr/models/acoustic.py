"""Acoustic SCR with times of arrival (van Dam-Bates et al. 2024)."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_scr._support import check_choice
from pymc_scr.data.survey import Survey
from pymc_scr.data.units import speed_in_units
from pymc_scr.encoding.cues import group_cues
from pymc_scr.models.builder import Builder, Marks, Proportions, Spaces, building, new_spec
from pymc_scr.models.parameters import Parameter, install


def acoustic_model(
    survey: Survey,
    space: Spaces,
    *,
    identity: str = "latent",
    cue_rate: Parameter = None,
    sigma_toa: Parameter = None,
    sound_speed: float = 330,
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
    """Density of calling animals, from the microphones that heard each cue and when.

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

    Notes
    -----
    The other arguments are those of `scr_model`.
    """
    check_choice("identity", identity, ("latent", "known", "cue"))
    spec = new_spec("acoustic_model", survey, space, ["acoustic"], detection)
    speed = speed_in_units(sound_speed, survey.units)
    with building(spec, name, marks, proportions) as build:
        build.scope.update(sound_speed=speed)
        build.abundance(density, psi, M, "cue_density" if identity == "cue" else "density")
        build.detection(lam0, g0, sigma, shape)
        toa = survey._records["toa"]
        timed = "toa" in survey._frames["detections"] and bool(toa.empty or toa.notna().any())
        build.optional("sigma_toa", sigma_toa, timed, "a column 'toa' in the detections")
        if identity == "cue":
            _cues_alone(build, cue_rate)
        else:
            build.parameter("cue_rate", cue_rate)
            step = "identity" if identity == "latent" else "population"
            build.latent_population(group_cues(build.spec, identity), step)
            _report_cue_density(build)
    return build.model


def _report_cue_density(build: Builder) -> None:
    spec, scope = build.spec, build.scope
    if not spec.dims["cue_rate"] and spec.dims.get("density") == ():
        scope.deterministic("cue_density", build.tensors["density"] * build.tensors["cue_rate"])
    else:
        build.report(
            "cue_density", build.expected_n() / build.areas() * build.mean_over_classes("cue_rate")
        )


def _cues_alone(build: Builder, cue_rate: Parameter) -> None:
    """Make cues the population: their density over a session is cue density × its duration."""
    scope, dims = build.scope, build.spec.dims.get("density")
    durations = np.array([session.duration for session in build.spec.survey._sessions])
    if dims is not None:
        if np.ptp(durations):
            total = (build.by_session("density").T * durations).T
            dims = ("session", *(dim for dim in dims if dim != "session"))
        else:
            total = build.tensors["density"] * durations[0]
        build.keep(
            "density",
            "cues_per_area",
            scope.deterministic("cues_per_area", total, scope.dims(*dims)),
            dims,
        )
    build.latent_population(group_cues(build.spec, "cue"), "population")
    cue_density = build.expected_n() / build.areas() / durations
    if dims is None or "cell" in dims:
        build.report("cue_density", cue_density)
    if cue_rate is not None:
        resolved = build.resolve("cue_rate", cue_rate)
        if set(resolved.dims) - {"session"}:
            raise ValueError("With identity='cue', cue_rate can vary by session only.")
        build.report("density", cue_density / pt.as_tensor(install(scope, "cue_rate", resolved)))
