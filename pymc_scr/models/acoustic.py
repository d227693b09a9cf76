"""Acoustic SCR with times of arrival (van Dam-Bates et al. 2024)."""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_scr._support import Array, check_choice
from pymc_scr.data.access import records_of, tables_of
from pymc_scr.data.survey import Survey
from pymc_scr.data.units import speed_in_units
from pymc_scr.encoding.grouping import Grouping
from pymc_scr.models.abundance import PopulationBuilder
from pymc_scr.models.builder import PartBuilder
from pymc_scr.models.marks import Marks
from pymc_scr.models.parameters import Parameter, install
from pymc_scr.models.population import Place, joining, survey_spec
from pymc_scr.models.priors import RULES
from pymc_scr.models.proportions import Proportions
from pymc_scr.models.readings import Misread
from pymc_scr.processes.calls.cues import group_cues


def acoustic_model(
    survey: Survey,
    space: Place,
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
    misread: Misread = None,
    catalogue: str | None = None,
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
    spec = survey_spec("acoustic_model", survey, ["acoustic"], detection, catalogue)
    speed = speed_in_units(sound_speed, survey.units)
    with joining(
        space, spec, name, marks, misread, density=density, psi=psi, M=M, proportions=proportions
    ) as build:
        build.scope.update(sound_speed=speed)
        build.detection(lam0, g0, sigma, shape)
        toa = records_of(survey)["toa"]
        timed = "toa" in tables_of(survey)["detections"] and bool(toa.empty or toa.notna().any())
        build.optional("sigma_toa", sigma_toa, timed, "a column 'toa' in the detections")
        build.group = partial(group_cues, identity=identity)
        build.step = "identity" if identity == "latent" else "population"
        if identity != "cue":
            build.parameter("cue_rate", cue_rate)
            build.afterwards.append(partial(_report_cue_density, build))
        elif build.alone:
            build.abundance = partial(_count_cues, build)
            build.afterwards.append(partial(_report_animals, build, cue_rate))
        else:
            raise ValueError(
                "With identity='cue' the population is of cues, which no other survey can share. "
                "Use identity='latent', or give a state space."
            )
    return build.model


def _report_cue_density(part: PartBuilder, population: PopulationBuilder, _: Grouping) -> None:
    if not part.spec.dims["cue_rate"] and population.spec.dims.get("density") == ():
        part.scope.deterministic(
            "cue_density", population.tensors["density"] * part.tensors["cue_rate"]
        )
    else:
        density = (population.expected_n() / population.areas())[np.array(part.spec.covered)]
        part.report("cue_density", density * population.mean_over_classes(part, "cue_rate"))


def _durations(part: PartBuilder) -> Array:
    return np.array([session.duration for session in part.spec.sessions.values()])


def _count_cues(
    part: PartBuilder, cues: PopulationBuilder, density: Parameter, psi: Parameter
) -> None:
    """Make cues the population: their density over a session is cue density × its duration."""
    median = RULES["cue_density"].median(part.spec)
    cues.abundance(
        density, psi, "cue_density", replace(RULES["cue_density"], median=lambda _: median)
    )
    scope, dims, durations = cues.scope, cues.spec.dims.get("density"), _durations(part)
    if dims is None:
        return
    total = cues.tensors["density"] * durations[0]
    if np.ptp(durations):
        total = (cues.by_session("density").T * durations).T
        dims = ("session", *(dim for dim in dims if dim != "session"))
    total = scope.deterministic("cues_per_area", total, scope.dims(*dims))
    cues.keep("density", "cues_per_area", total, dims)


def _report_animals(
    part: PartBuilder, cue_rate: Parameter, cues: PopulationBuilder, _: Grouping
) -> None:
    cue_density = cues.expected_n() / cues.areas() / _durations(part)
    if "cell" in cues.spec.dims.get("density", ["cell"]):
        cues.report("cue_density", cue_density)
    if cue_rate is not None:
        resolved = part.resolve("cue_rate", cue_rate)
        if set(resolved.dims) - {"session"}:
            raise ValueError("With identity='cue', cue_rate can vary by session only.")
        cues.report(
            "density", cue_density / pt.as_tensor(install(part.scope, "cue_rate", resolved))
        )
