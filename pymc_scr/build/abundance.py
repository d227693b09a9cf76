"""The prior on how many animals there are, and the expectations that follow from it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_scr._compat import redirect_set_data
from pymc_scr.build.parameters import Parameter, Resolved, add_parameter, install, resolve_named
from pymc_scr.build.priors import Rule
from pymc_scr.build.scope import Scope
from pymc_scr.graph.ops import as_input
from pymc_scr.spec.population import proportions_of


def add_abundance(
    scope: Scope,
    density: Parameter,
    psi: Parameter,
    name: str = "density",
    rule: Rule | None = None,
) -> None:
    """N is Poisson with the integral of `density` as its mean, or else Binomial(M, psi)."""
    if psi is None:
        _add_density(scope, name, resolve_named(scope, name, density, rule))
        return
    if density is not None:
        raise ValueError("Give density=, or psi= with M=, but not both.")
    if scope.spec.M is None:
        raise ValueError("psi= needs M=, as together they are the prior on N.")
    if isinstance(psi, tuple | list):
        if len(psi) != 2 or not 0 <= psi[0] < psi[1] <= 1:
            raise ValueError(f"Bounds on psi must be (lower, upper) within 0 to 1, not {psi}.")
        psi = pm.Uniform.dist(*map(float, psi))
    add_parameter(scope, "psi", psi)


def _add_density(scope: Scope, name: str, resolved: Resolved) -> None:
    """A posterior always has the density, so a fixed one is a copy of data for `pm.set_data`."""
    variable = f"{name}_surface" if "cell" in resolved.dims else name
    if isinstance(resolved.value, np.ndarray):
        scope.fixed_n = resolved.value.max() * max(space.area for space in scope.spec.spaces)
        if variable == name:
            data = install(scope, f"{name}_value", resolved)
            redirect_set_data(scope.model, scope.prefix + name, data.name)
            resolved = Resolved(data, resolved.dims)
    scope.keep("density", variable, install(scope, variable, resolved), resolved.dims)


def add_expected_n(scope: Scope, of_animals: bool) -> None:
    """Add `expected_N`, and the mean `density` of animals if that is not a parameter already."""
    scope.derive_by_session("expected_N", expected := expected_n(scope))
    if of_animals and scope.naming.variables.get("density") != "density":
        scope.derive_by_session("density", expected / areas(scope))


def expected_n(scope: Scope) -> Any:
    """The prior mean of each session's N."""
    spec = scope.spec
    if spec.abundance == "psi":
        return scope.by_session("psi") * as_input(np.array(float(spec.M or 0)))
    density = scope.by_session("density")
    if "cell" not in spec.dims["density"]:
        return density * areas(scope)
    weights = np.zeros((len(spec.spaces), len(spec.coords["cell"])))
    for row, start, grid in zip(weights, spec.cell_start, spec.grids, strict=True):
        row[start : start + len(grid.area)] = grid.area
    return (density * weights).sum(axis=1)


def areas(scope: Scope) -> Any:
    """The area of each session's state space."""
    return as_input(np.array([space.area for space in scope.spec.spaces]))


def mean_over_classes(population: Scope, source: Scope, name: str) -> Any:
    """In each of a source's sessions, the mean of a parameter that varies by class at most."""
    mean = source.by_session(name)
    for mark in reversed([dim for dim in source.spec.dims[name] if dim != "session"]):
        shares = population.by_session(proportions_of(mark))[np.array(source.spec.covered)]
        # A trait's measured values are further classes, which hold no share of the animals.
        common = population.spec.common(mark)
        mean, shares = mean[..., :common], shares[:, :common]
        mean = (mean * pt.expand_dims(shares, tuple(range(1, mean.ndim - 1)))).sum(axis=-1)
    return mean
