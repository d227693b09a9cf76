"""Parameters as formulas: their coefficients and random effects."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_scr._support import Array, listing
from pymc_scr.models.formula_design import Design, design_matrix, effect_mark
from pymc_scr.models.priors import Rule
from pymc_scr.models.scope import Scope
from pymc_scr.structure.record import Default


def formula_tensor(scope: Scope, name: str, text: str, rule: Rule) -> tuple[Any, tuple[str, ...]]:
    """Add a formula's coefficients to the model, and return the parameter and its dims.

    The sampler sees centred and scaled columns, with Normal(0, 1) slopes; a column of 0 and 1 is
    not scaled. ``<name>_coefficients`` holds the same on the scale of the user's columns.
    """
    design, scope.naming.formulas[name] = design_matrix(scope, name, text, rule), text
    terms, x = list(design.matrix), design.matrix.to_numpy(float)
    centre, intercept = rule.centre(scope.spec), terms[:1] == ["Intercept"]
    x = x[:, 1:] if intercept else x
    if (flat := np.ptp(x, axis=0) == 0).any():
        raise ValueError(
            f"In {name}={text!r}, {listing(np.array(terms[intercept:])[flat])} is constant."
        )
    usual = x[_measured(scope, design)]
    scale = np.where(np.isin(x, (0, 1)).all(axis=0), 1.0, usual.std(axis=0))
    mean = usual.mean(axis=0) * intercept
    predictor, coefficients = pt.zeros(design.valid.shape), []
    if x.shape[1]:
        # Without an intercept, the columns themselves carry the default prior's centre.
        mu = 0.0 if intercept else np.linalg.lstsq(usual / scale, np.full(len(usual), centre))[0]
        slopes = _slopes(scope, name, design, terms[intercept:], mu, 1.0 if intercept else rule.sd)
        predictor = (_spread(design, (x - mean) / scale) * slopes).sum(axis=-1)
        coefficients = [slopes / scale]
    if intercept:
        level = _register(scope, f"{name}_centre", Default("identity", centre, rule.sd))
        at_zero = level - (coefficients[0] * mean).sum() if coefficients else level
        predictor, coefficients = level + predictor, [at_zero[None], *coefficients]
    term_dim = scope.new_dim(f"{name}_term", terms)
    scope.deterministic(f"{name}_coefficients", pt.concatenate(coefficients), (term_dim,))
    for group in design.groups:
        predictor += _effect(scope, name, design, group, rule)
    return pt.sigmoid(predictor) if rule.probability else pt.exp(predictor), design.dims


def _spread(design: Design, rows: Array) -> Array:
    """Put a design's rows where they belong among its dims."""
    full = np.zeros((*design.valid.shape, *rows.shape[1:]), rows.dtype)
    full[design.valid] = rows
    return full


def _measured(scope: Scope, design: Design) -> Array:
    """The rows that have each continuous trait as it was measured, and not at its grid."""
    at = dict(zip(design.dims, np.argwhere(design.valid).T, strict=True))
    rows = [at[mark] >= n for mark, n in scope.book.n_common.items() if mark in at]
    return np.all([np.ones(len(design.matrix), bool), *rows], axis=0)


def _register(
    scope: Scope, name: str, default: Default, labels: list[Any] | None = None, dim: str = ""
) -> Any:
    """Add a normal or half-normal variable, unless the user has made one of that name."""
    made = scope.model.root.named_vars
    if default.link == "half" and scope.prefix + name in made:
        return made[scope.prefix + name]
    if default.link == "half" and name in made and labels is None:
        return scope.deterministic(name, made[name])
    shape, dims = (None, ()) if labels is None else (len(labels), (scope.new_dim(dim, labels),))
    scope.naming.defaults[name] = default
    if default.link == "half":
        return scope.register(name, pm.HalfNormal.dist(default.sd, shape=shape), dims)
    return scope.register(name, pm.Normal.dist(default.mean, default.sd, shape=shape), dims)


def _slopes(scope: Scope, name: str, design: Design, terms: list[str], mu: Any, sd: float) -> Any:
    """The first parameter with unobserved classes rises through them, to fix their labels."""
    slopes: dict[str, Any] = {}
    for mark in (mark for mark in design.dims if scope.book.tell_apart(mark)):
        own = [f"{mark}[T.{level}]" for level in scope.population.marks[mark][1:]]
        if set(own) - set(terms):
            raise ValueError(
                f"The formula for {name} needs an intercept, and {mark} as a term of its own."
            )
        steps = _register(scope, f"{name}_{mark}_steps", Default("half"), own, f"{mark}_step")
        slopes |= {term: pt.cumsum(steps)[at] for at, term in enumerate(own)}
        scope.naming.working.append(f"{name}_{mark}_steps")
    if free := [term for term in terms if term not in slopes]:
        default = Default("identity", np.asarray(mu).tolist(), sd)
        normal = _register(scope, f"{name}_standardised", default, free, f"{name}_slope")
        if not slopes:
            return normal
        slopes |= {term: normal[at] for at, term in enumerate(free)}
    return pt.stack([slopes[term] for term in terms])


def _effect(scope: Scope, name: str, design: Design, group: str, rule: Rule) -> Any:
    """A normal random effect, as its sd times standard scores."""
    sd = _register(scope, f"{name}_{group}_sd", Default("half", sd=rule.sd / 1.5))
    scope.naming.sources.append(f"{name}_{group}_sd")
    if group == "individual":
        return sd * _spread(design, design.values[effect_mark(name)].to_numpy())
    codes, levels = pd.factorize(design.values[group])
    if len(levels) < 2:
        raise ValueError(f"A random effect of {group!r} in {name} needs two or more of them.")
    dim = scope.new_dim(f"{name}_{group}_level", list(map(str, levels)))
    scores = scope.register(f"{name}_{group}_score", pm.Normal.dist(shape=len(levels)), (dim,))
    scope.naming.working.append(f"{name}_{group}_score")
    return scope.deterministic(f"{name}_{group}_effect", sd * scores, (dim,))[
        _spread(design, codes)
    ]
