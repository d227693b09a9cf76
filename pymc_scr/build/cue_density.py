"""Between the density of cues and that of their callers."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from pymc_scr._support import Array
from pymc_scr.build.abundance import PopulationBuilder
from pymc_scr.build.builder import PartBuilder
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.priors import RULES


def report_cue_density(source: PartBuilder, population: PopulationBuilder) -> None:
    if not source.spec.dims["cue_rate"] and population.spec.dims.get("density") == ():
        source.scope.report(
            "cue_density", population.tensors["density"] * source.tensors["cue_rate"]
        )
    else:
        density = (population.expected_n() / population.areas())[np.array(source.spec.covered)]
        source.report("cue_density", density * population.mean_over_classes(source, "cue_rate"))


def _durations(source: PartBuilder) -> Array:
    return np.array([session.duration for session in source.spec.sessions.values()])


def count_cues(
    source: PartBuilder, cues: PopulationBuilder, density: Parameter, psi: Parameter
) -> None:
    """Make cues the population: their density over a session is cue density × its duration."""
    median = RULES["cue_density"].median(source.spec)
    cues.abundance(
        density, psi, "cue_density", replace(RULES["cue_density"], median=lambda _: median)
    )
    scope, dims, durations = cues.scope, cues.spec.dims.get("density"), _durations(source)
    if dims is None:
        return
    total = cues.tensors["density"] * durations[0]
    if np.ptp(durations):
        total = (cues.by_session("density").T * durations).T
        dims = ("session", *(dim for dim in dims if dim != "session"))
    total = scope.deterministic("cues_per_area", total, scope.dims(*dims))
    cues.keep("density", "cues_per_area", total, dims)


def report_animals(
    source: PartBuilder, cue_rate: Parameter, sample: Any, cues: PopulationBuilder
) -> None:
    cue_density = cues.expected_n() / cues.areas() / _durations(source)
    if "cell" in cues.spec.dims.get("density", ["cell"]):
        cues.report("cue_density", cue_density)
    if cue_rate is None and sample is None:
        return
    resolved = source.resolve("cue_rate", cue_rate)
    if set(resolved.dims) - ({"session"} if sample is None else set()):
        raise ValueError(
            "With identity='cue', cue_rate can vary by session only, and not if sampled."
        )
    rate = source.source("cue_rate", resolved)
    if sample is not None:
        observe_rates(source, rate, sample)
    cues.report("density", cue_density / rate)


def observe_rates(source: PartBuilder, mean: Any, sample: Any) -> None:
    """Each of some animals' own cue rates is gamma about the mean, with an estimated shape."""
    rates = np.asarray(sample, float)
    if rates.ndim != 1 or len(rates) < 2 or not (np.isfinite(rates) & (rates > 0)).all():
        raise ValueError("cue_rates must be two or more animals' cues a second, each above zero.")
    shape = source.source("cue_rate_shape", source.resolve("cue_rate_shape", None))
    # A potential, so that the model still has one observed variable for LOO.
    pm.Potential(
        source.scope.claim("cue_rates"), pm.logp(pm.Gamma.dist(shape, shape / mean), rates).sum()
    )
