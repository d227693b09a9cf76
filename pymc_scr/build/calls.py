"""What an acoustic survey adds to a model beside plain parameters."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm

from pymc_scr._support import Array
from pymc_scr.build.abundance import add_abundance, areas, expected_n, mean_over_classes
from pymc_scr.build.description import Description
from pymc_scr.build.parameters import Parameter, Varying, add_input, install, resolve_named
from pymc_scr.build.priors import RULES
from pymc_scr.build.scope import Scope


@dataclass(frozen=True)
class CallsDescription(Description):
    """A survey of calling animals, which also gives the density of their cues."""

    def add_parameter(self, scope: Scope, name: str) -> None:
        if name == "source_level":
            _add_headroom(scope, self.parameters[name])
        else:
            super().add_parameter(scope, name)

    def add_derived(self, scope: Scope, population: Scope) -> None:
        if not scope.spec.dims["cue_rate"] and population.spec.dims.get("density") == ():
            scope.derive("cue_density", population.tensors["density"] * scope.tensors["cue_rate"])
        else:
            density = (expected_n(population) / areas(population))[np.array(scope.spec.covered)]
            rate = mean_over_classes(population, scope, "cue_rate")
            scope.derive_by_session("cue_density", density * rate)


@dataclass(frozen=True)
class CuesDescription(CallsDescription):
    """A survey in which each cue stands alone, so that the population is one of cues."""

    cue_rate: Parameter = None
    cue_rates: Any = None  # a separate sample of animals' rates

    def add_abundance(
        self, scope: Scope, population: Scope, density: Parameter, psi: Parameter
    ) -> None:
        """The density of a session's cues is `cue_density` times its duration."""
        median = RULES["cue_density"].median(scope.spec)
        rule = replace(RULES["cue_density"], median=lambda _: median)
        add_abundance(population, density, psi, "cue_density", rule)
        dims, durations = population.spec.dims.get("density"), _durations(scope)
        if dims is None:
            return
        total = population.tensors["density"] * durations[0]
        if np.ptp(durations):
            total = (population.by_session("density").T * durations).T
            dims = ("session", *(dim for dim in dims if dim != "session"))
        total = population.deterministic("cues_per_area", total, population.dims(*dims))
        population.keep("density", "cues_per_area", total, dims)

    def add_derived(self, scope: Scope, population: Scope) -> None:
        """The density of animals is that of cues over the cue rate, if there is one."""
        cue_density = expected_n(population) / areas(population) / _durations(scope)
        if "cell" in population.spec.dims.get("density", ["cell"]):
            population.derive_by_session("cue_density", cue_density)
        if not scope.spec.scaled:
            return
        resolved = resolve_named(scope, "cue_rate", self.cue_rate)
        if set(resolved.dims) - ({"session"} if self.cue_rates is None else set()):
            raise ValueError(
                "With identity='cue', cue_rate can vary by session only, and not if sampled."
            )
        rate = add_input(scope, "cue_rate", resolved)
        if self.cue_rates is not None:
            _observe_rates(scope, rate, self.cue_rates)
        population.derive_by_session("density", cue_density / rate)


def _durations(scope: Scope) -> Array:
    return np.array([session.duration for session in scope.spec.sessions.values()])


def _observe_rates(scope: Scope, mean: Any, sample: Any) -> None:
    """Each of some animals' own cue rates is gamma about the mean, with an estimated shape."""
    rates = np.asarray(sample, float)
    if rates.ndim != 1 or len(rates) < 2 or not (np.isfinite(rates) & (rates > 0)).all():
        raise ValueError("cue_rates must be two or more animals' cues a second, each above zero.")
    shape = add_input(scope, "cue_rate_shape", resolve_named(scope, "cue_rate_shape", None))
    # It is a potential, so that the model still has one observed variable for LOO.
    logp = pm.logp(pm.Gamma.dist(shape, shape / mean), rates).sum()
    pm.Potential(scope.claim("cue_rates"), logp)


def _add_headroom(scope: Scope, level: Parameter) -> None:
    """The likelihood has the source level's `headroom` over the threshold, which is positive."""
    value, threshold = level.value if isinstance(level, Varying) else level, scope.spec.threshold
    if value is None or isinstance(level, str):
        resolved = resolve_named(scope, "headroom", level)
        headroom = install(scope, "headroom", resolved)
        scope.keep("headroom", "headroom", headroom, resolved.dims)
        scope.derive("source_level", headroom + threshold, scope.dims(*resolved.dims))
        return
    resolved = resolve_named(scope, "source_level", level)
    if isinstance(resolved.value, np.ndarray) and resolved.value.min() <= threshold:
        raise ValueError("source_level must be above the threshold.")
    total = add_input(scope, "source_level", resolved)
    scope.keep_working("headroom", total - threshold, resolved.dims)
