"""The prior on the animals' classes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pymc as pm

from pymc_scr._support import listing, warn
from pymc_scr.build.builder import Builder
from pymc_scr.build.continuous import normal_proportions, trait_rules
from pymc_scr.build.parameters import Parameter, Resolved, Varying, install, resolve, varying
from pymc_scr.build.priors import Rule
from pymc_scr.data.alleles import pairs_of
from pymc_scr.spec.population import proportions_of
from pymc_scr.spec.saved import Default

Proportions = Mapping[str, Parameter] | None


def add_proportions(own: Builder, proportions: Mapping[str, Parameter]) -> None:
    spec, book = own.spec, own.scope.book
    if odd := proportions.keys() - (
        spec.marks.keys() - (spec.values.keys() - spec.n_common.keys())
    ):
        raise ValueError(f"proportions names {listing(odd)}, which is not among the marks.")
    for mark, levels in spec.marks.items():
        name, given = proportions_of(mark), proportions.get(mark)
        if mark in spec.n_common:
            _trait(own, mark, given or {})
        elif mark in spec.values:
            shares = np.exp(-np.square(spec.values[mark]) / 2)
            own.keep(
                name,
                name,
                install(own.scope, name, Resolved(shares / shares.sum(), (mark,))),
                (mark,),
            )
        elif mark in book.equilibrium and given is None and len(levels) > 1:
            first, second = pairs_of(levels).T
            alleles = own.scope.register(
                f"{mark}_alleles", pm.Dirichlet.dist(np.ones(first[-1] + 1))
            )
            own.scope.naming.working.append(f"{mark}_alleles")
            own.derive(name, alleles[first] * alleles[second] * (1 + (first != second)), (mark,))
        else:
            if mark in book.equilibrium and given is not None:
                warn(f"equilibrium= has no effect on {mark!r}, as its proportions are given.")
            _classes(own, mark, given)
        if mark in spec.values or mark in book.alleles:
            own.scope.naming.working.append(name)


def _trait(own: Builder, mark: str, given: Mapping[str, Parameter]) -> None:
    """A trait is normal among the animals."""
    if not isinstance(given, Mapping) or given.keys() - {"mean", "sd"}:
        raise ValueError(
            f"The proportions of the trait {mark!r} are a mapping with its 'mean' and 'sd'."
        )
    values, n = np.array(own.spec.values[mark]), own.spec.common(mark)
    mean, sd = (
        own.source(f"{mark}_{key}", resolve(own.scope, f"{mark}_{key}", given.get(key), rule))
        for key, rule in trait_rules(values[n:]).items()
    )
    own.derive(proportions_of(mark), normal_proportions(values, n, mean, sd), (mark,))


def _classes(own: Builder, mark: str, given: Parameter) -> None:
    name, levels = proportions_of(mark), own.spec.marks[mark]
    flat = pm.Dirichlet.dist(np.ones(len(levels))) if len(levels) > 1 else np.ones(1)
    if isinstance(given, Varying) and mark not in given.by:
        given = varying(flat if given.value is None else given.value, by=(*given.by, mark))
    if isinstance(given, str):
        raise ValueError(f"{name} cannot be a formula.")
    rule = Rule(("session", mark), lambda _: 0.5, 1.0, probability=True)
    if given is None:
        resolved = Resolved(flat, (mark,), len(levels) > 1, Default("flat"))
    else:
        resolved = resolve(own.scope, name, given, replace(rule, zero_ok=len(levels) == 1), mark)
    fixed = isinstance(resolved.value, np.ndarray)
    if resolved.dims[-1:] != (mark,) or (
        fixed and not np.allclose(resolved.value.sum(-1), 1, 0, 1e-6)
    ):
        raise ValueError(f"{name} needs a last axis over {listing(levels)} that sums to 1.")
    own.keep(name, name, install(own.scope, name, resolved), resolved.dims)
