"""Parameters as formulas: their coefficients and random effects."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_scr._support import listing
from pymc_scr.build.formulas.design import Design, design_matrix, effect_mark
from pymc_scr.build.priors import Rule
from pymc_scr.build.scope import Scope
from pymc_scr.spec.saved import Default

_INVERSE_LINKS = {"log": pt.exp, "logit": pt.sigmoid, "identity": pt.as_tensor}


def formula_tensor(scope: Scope, name: str, text: str, rule: Rule) -> tuple[Any, tuple[str, ...]]:
    """Add a formula's coefficients to the model, and return the parameter and its dims.

    The parameter is computed from ``<name>_coefficients``, so that it follows an intervention on
    them. The columns are centred for that, lest large values such as UTM coordinates cost digits.
    """
    design, scope.naming.formulas[name] = design_matrix(scope, name, text, rule), text
    terms, x = design.columns.terms, design.matrix
    intercept = terms[0] == "Intercept"
    if (flat := np.ptp(x[design.measured], axis=0) == 0)[intercept:].any():
        constant = np.array(terms)[intercept:][flat[intercept:]]
        raise ValueError(f"In {name}={text!r}, {listing(constant)} is constant.")
    coefficients = scope.deterministic(
        f"{name}_coefficients",
        _coefficients(scope, name, design, rule),
        (scope.new_dim(f"{name}_term", terms),),
    )
    mean = x[design.measured].mean(axis=0) * intercept
    predictor = pt.zeros(design.valid.shape)
    if len(terms) > intercept:
        centred = design.spread((x - mean)[:, intercept:])
        predictor = (centred * coefficients[int(intercept) :]).sum(axis=-1)
    if intercept:
        predictor += (coefficients * mean).sum()
    for group in design.groups:
        predictor += _effect(scope, name, design, group, rule)
    return _INVERSE_LINKS[rule.link](predictor), design.dims


def _coefficients(scope: Scope, name: str, design: Design, rule: Rule) -> Any:
    """The coefficients of the user's columns, from those that the sampler sees.

    Those are of centred and scaled columns, with Normal(0, 1) slopes. A column of 0 and 1 is not
    scaled.
    """
    terms, centre = design.columns.terms, rule.centre(scope.spec)
    intercept = terms[0] == "Intercept"
    x = design.matrix[design.measured, intercept:]
    binary = np.isin(design.matrix[:, intercept:], (0, 1)).all(axis=0)
    scale = np.where(binary, 1.0, x.std(axis=0))
    if not intercept:  # the columns themselves carry the default prior's centre
        mu = np.linalg.lstsq(x / scale, np.full(len(x), centre))[0]
        return _slopes(scope, name, design, terms, mu, rule.sd) / scale
    slopes = _slopes(scope, name, design, terms[1:], 0.0, 1.0) / scale if terms[1:] else None
    level = _register(scope, f"{name}_centre", Default("identity", centre, rule.sd))
    if slopes is None:
        return level[None]
    return pt.concatenate([(level - (slopes * x.mean(axis=0)).sum())[None], slopes])


def _register(
    scope: Scope, name: str, default: Default, labels: list[Any] | None = None, dim: str = ""
) -> Any:
    """Add a normal or half-normal variable. For the latter, the user may have made their own."""
    variables = scope.model.root.named_vars
    theirs = variables.keys() - scope.registry.made if default.link == "half" else set()
    if scope.prefix + name in theirs:
        return variables[scope.prefix + name]
    if name in theirs and labels is None:
        return scope.deterministic(name, variables[name])
    shape, dims = (None, ()) if labels is None else (len(labels), (scope.new_dim(dim, labels),))
    scope.naming.defaults[name] = default
    if default.link == "half":
        return scope.register(name, pm.HalfNormal.dist(default.sd, shape=shape), dims)
    return scope.register(name, pm.Normal.dist(default.mean, default.sd, shape=shape), dims)


def _slopes(scope: Scope, name: str, design: Design, terms: list[str], mu: Any, sd: float) -> Any:
    """The first parameter with unobserved classes rises through them, to fix their labels."""
    slopes: dict[str, Any] = {}
    for mark in (mark for mark in design.dims if scope.registry.tell_apart(mark)):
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
    scope.naming.inputs.append(f"{name}_{group}_sd")
    if group == "individual":
        return sd * design.spread(design.values[effect_mark(name)].to_numpy())
    codes, levels = pd.factorize(design.values[group])
    if len(levels) < 2:
        raise ValueError(f"A random effect of {group!r} in {name} needs two or more of them.")
    dim = scope.new_dim(f"{name}_{group}_level", list(map(str, levels)))
    scores = scope.register(f"{name}_{group}_score", pm.Normal.dist(shape=len(levels)), (dim,))
    scope.naming.working.append(f"{name}_{group}_score")
    return scope.deterministic(f"{name}_{group}_effect", sd * scores, (dim,))[design.spread(codes)]
