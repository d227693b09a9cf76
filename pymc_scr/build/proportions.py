"""The prior on the animals' classes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm

from pymc_scr._support import listing, warn
from pymc_scr.build.continuous import normal_proportions, trait_rules
from pymc_scr.build.parameters import (
    Parameter,
    Resolved,
    Varying,
    add_input,
    install,
    resolve,
    varying,
)
from pymc_scr.build.priors import Rule
from pymc_scr.build.scope import Scope
from pymc_scr.data.alleles import pairs_of
from pymc_scr.spec.population import proportions_of
from pymc_scr.spec.saved import Default

Proportions = Mapping[str, Parameter] | None


def add_proportions(scope: Scope, proportions: Mapping[str, Parameter]) -> None:
    """Add the proportions of each mark's classes, as the user gave them or by default."""
    spec, registry = scope.spec, scope.registry
    if odd := proportions.keys() - (
        spec.marks.keys() - (spec.values.keys() - spec.n_common.keys())
    ):
        raise ValueError(f"proportions names {listing(odd)}, which is not among the marks.")
    for mark, levels in spec.marks.items():
        name, given = proportions_of(mark), proportions.get(mark)
        if mark in spec.n_common:
            _trait(scope, mark, given or {})
        elif mark in spec.values:
            shares = np.exp(-np.square(spec.values[mark]) / 2)
            resolved = Resolved(shares / shares.sum(), (mark,))
            scope.keep(name, name, install(scope, name, resolved), (mark,))
        elif mark in registry.equilibrium and given is None and len(levels) > 1:
            first, second = pairs_of(levels).T
            alleles = scope.register(f"{mark}_alleles", pm.Dirichlet.dist(np.ones(first[-1] + 1)))
            scope.naming.working.append(f"{mark}_alleles")
            scope.keep_working(
                name, alleles[first] * alleles[second] * (1 + (first != second)), (mark,)
            )
        else:
            if mark in registry.equilibrium and given is not None:
                warn(f"equilibrium= has no effect on {mark!r}, as its proportions are given.")
            _classes(scope, mark, given)
        if mark in spec.values or mark in registry.alleles:
            scope.naming.working.append(name)


def _trait(scope: Scope, mark: str, given: Mapping[str, Parameter]) -> None:
    """A trait is normal among the animals."""
    if not isinstance(given, Mapping) or given.keys() - {"mean", "sd"}:
        raise ValueError(
            f"The proportions of the trait {mark!r} are a mapping with its 'mean' and 'sd'."
        )
    values, n = np.array(scope.spec.values[mark]), scope.spec.common(mark)
    mean, sd = (
        add_input(scope, f"{mark}_{key}", resolve(scope, f"{mark}_{key}", given.get(key), rule))
        for key, rule in trait_rules(values[n:]).items()
    )
    scope.keep_working(proportions_of(mark), normal_proportions(values, n, mean, sd), (mark,))


def _classes(scope: Scope, mark: str, given: Parameter) -> None:
    """Add the proportions of a plain mark, which are flat Dirichlet by default."""
    name, levels = proportions_of(mark), scope.spec.marks[mark]
    flat = pm.Dirichlet.dist(np.ones(len(levels))) if len(levels) > 1 else np.ones(1)
    if isinstance(given, Varying) and mark not in given.by:
        given = varying(flat if given.value is None else given.value, by=(*given.by, mark))
    if isinstance(given, str):
        raise ValueError(f"{name} cannot be a formula.")
    rule = Rule(("session", mark), lambda _: 0.5, 1.0, probability=True)
    if given is None:
        resolved = Resolved(flat, (mark,), len(levels) > 1, Default("flat"))
    else:
        resolved = resolve(scope, name, given, replace(rule, zero_ok=len(levels) == 1), mark)
    fixed = isinstance(resolved.value, np.ndarray)
    if resolved.dims[-1:] != (mark,) or (
        fixed and not np.allclose(resolved.value.sum(-1), 1, 0, 1e-6)
    ):
        raise ValueError(f"{name} needs a last axis over {listing(levels)} that sums to 1.")
    scope.keep(name, name, install(scope, name, resolved), resolved.dims)
