"""Turn whatever a user gives for a parameter into a named tensor with known dims."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform, logodds
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.op import RandomVariable

from pymc_scr._support import Array, listing
from pymc_scr.build.formulas.coefficients import formula_tensor
from pymc_scr.build.marks import UNOBSERVED
from pymc_scr.build.priors import CLASS, RULES, Rule
from pymc_scr.build.scope import Scope
from pymc_scr.data.marks import class_label
from pymc_scr.data.spelling import label
from pymc_scr.graph.derived import Derived
from pymc_scr.spec.parameters import PROBABILITIES
from pymc_scr.spec.saved import Default

Parameter = Any
"""None, a number, ``pm.X.dist()``, a tensor, a formula, a `varying`, or a pymc-extras ``Prior``."""


@dataclass(frozen=True)
class Varying:
    """What `varying` returns."""

    value: Any
    by: tuple[str, ...]


def varying(value: Parameter = None, *, by: str | Sequence[str]) -> Parameter:
    """Say what a parameter varies over.

    Parameters
    ----------
    value : array, tensor, mapping or distribution, optional
        A tensor or an array with one axis for each name in `by`; a mapping from labels to numbers;
        or a prior, ``pm.X.dist(...)``, for each entry by itself. None means the default prior.
    by : str or list of str
        ``"session"``, ``"cell"``, ``"detector"``, ``"occasion"`` or a mark, or several of these.

    Returns
    -------
    object
        What any factory or simulator takes for a parameter.

    Examples
    --------
    >>> import pymc_scr as scr
    >>> sigma = scr.varying(by="sex")
    >>> lam0 = scr.varying({"female": 0.1, "male": 0.2}, by="sex")
    """
    return Varying(value, (by,) if isinstance(by, str) else tuple(by))


@dataclass(frozen=True)
class Resolved:
    """A parameter's value and dims, before it is put into the model under a name."""

    value: Any  # an array, a tensor, or a distribution that is not yet in the model
    dims: tuple[str, ...]
    prior: bool = False
    default: Default | None = None


def resolve(
    scope: Scope, name: str, given: Parameter, rule: Rule, vector: str | None = None
) -> Resolved:
    """Work out a parameter's value and dims, from any of the forms in which users give one.

    A vector with no named dim is taken to vary by `vector`, and is refused if that is None.
    """
    dims: tuple[str, ...] | None = None
    if isinstance(given, Varying):
        given, dims = given.value, scope.admit(name, given.by, rule.over)
    if isinstance(given, str):
        if dims is not None:
            raise ValueError(
                f"{name}: a formula's columns say what it varies over. Drop varying()."
            )
        return Resolved(*formula_tensor(scope, name, given, rule))
    if given is None:
        prior, default = rule.default(scope.spec)
        return Resolved(prior, dims or (), True, default)
    if hasattr(given, "create_variable"):
        theirs = getattr(given, "dims", None) or ()
        theirs = (theirs,) if isinstance(theirs, str) else theirs
        for own, dim in zip(theirs, scope.admit(name, theirs, rule.over), strict=True):
            scope.coord(own, scope.spec.coords[dim])
        surface = "cell" in theirs and name.endswith("density")
        given = given.create_variable(scope.claim(f"{name}_surface" if surface else name))
    if isinstance(given, Variable):
        return _from_graph(scope, name, given, dims, rule, vector)
    return _from_numbers(scope, name, given, dims, rule, vector)


def resolve_named(scope: Scope, name: str, given: Parameter, rule: Rule | None = None) -> Resolved:
    """Resolve one of `RULES`, which can vary only by what its block has."""
    rule = rule or RULES[name]
    over = tuple(dim for dim in rule.over if dim == CLASS or dim in scope.spec.coords)
    return resolve(scope, name, given, replace(rule, over=over), "cell" if "cell" in over else None)


def add_parameter(scope: Scope, name: str, given: Parameter) -> None:
    """Add one of the likelihood's parameters to the model.

    The first one that varies by a mixture's classes is put in order, to prevent label switching.
    """
    if isinstance(given, Varying) and given.value is None and UNOBSERVED.keys() & given.by:
        given = "~ " + " * ".join(given.by)
    resolved = resolve_named(scope, name, given)
    first = [dim for dim in resolved.dims if scope.registry.tell_apart(dim)]
    if first and is_exchangeable(given):
        resolved = in_order(scope, name, resolved)
    scope.keep(name, name, install(scope, name, resolved), resolved.dims)
    if scope.registry.values.keys() & resolved.dims or "present" in resolved.dims:
        scope.naming.working.append(name)


def add_input(scope: Scope, name: str, resolved: Resolved) -> Any:
    """Add a variable from which one of the likelihood's parameters is to be computed."""
    scope.naming.inputs.append(name)
    return pt.as_tensor(install(scope, name, resolved))


def is_exchangeable(given: Parameter) -> bool:
    """Whether a parameter varies by a mixture's classes, and has one prior for all of them."""
    if isinstance(given, Varying):
        alike = given.value is None or getattr(given.value, "ndim", 1) == 0
        return alike and bool(UNOBSERVED.keys() & given.by)
    return isinstance(given, str) and bool(re.search(rf"\b({'|'.join(UNOBSERVED)})\b", given))


def fixed_value(scope: Scope, name: str, given: Any, rule: Rule) -> tuple[Array, tuple[str, ...]]:
    """Return the numbers and dims of a parameter that must be fixed."""
    value = given.value if isinstance(given, Varying) else given
    if value is None or isinstance(value, str | Variable) or hasattr(value, "create_variable"):
        raise TypeError(f"To simulate, {name} must be given as numbers.")
    resolved = resolve(scope, name, given, rule, "cell" if "cell" in rule.over else None)
    return resolved.value, resolved.dims


def _unnamed(name: str, ndim: int, vector: str | None) -> tuple[str, ...]:
    """The dims of a value that names none."""
    if ndim == 0:
        return ()
    if ndim == 1 and vector:
        return (vector,)
    raise ValueError(
        f"{name} has {ndim} dimension(s), and what it varies over is never guessed from a length. "
        f"Name it, as in {name}=scr.varying(value, by=...). For bounds, use pm.Uniform.dist."
    )


def _is_random(variable: Any) -> bool:
    return isinstance(getattr(variable.owner, "op", None), RandomVariable | MeasurableOp)


def _from_graph(
    scope: Scope,
    name: str,
    given: Any,
    dims: tuple[str, ...] | None,
    rule: Rule,
    vector: str | None,
) -> Resolved:
    """Resolve a tensor, or a prior that is not yet in the model."""
    model = scope.model.root
    own = model.named_vars.get(given.name) is given
    theirs = getattr(given.type, "dims", None) or (own and model.named_vars_to_dims.get(given.name))
    given = given.values if hasattr(given.type, "dims") else given  # from pymc.dims
    if theirs:
        dims = _named_dims(scope, name, theirs, dims, rule)
    dims = _unnamed(name, given.ndim, vector) if dims is None else dims
    prior = _is_random(given) and given not in model.basic_RVs and given.name is None
    for found in ancestors(given.owner.inputs if prior else [given], blockers=model.basic_RVs):
        if _is_random(found) and found not in model.basic_RVs and (found.name or not prior):
            raise ValueError(
                f"{name} uses a random variable that is not in this model. Give a plain "
                "pm.X.dist(...), or call the factory inside the `with pm.Model():` that has it."
            )
    if prior and not given.dtype.startswith("float"):
        raise ValueError(f"The prior for {name} must be continuous.")
    if (
        prior
        and not rule.signed
        and not any(parent in model.basic_RVs for parent in ancestors(given.owner.inputs))
    ):
        _check_prior(name, given, rule)
    shape = _shape(scope, dims)
    if not prior or given.ndim:
        for dim in () if theirs else dims:
            scope.registry.check_order(name, dim)
        known = given.type.shape
        _check_shape(
            name,
            known if None not in known else _measure(given),
            shape[-given.ndim :] if prior else shape,
            dims,
        )
    return Resolved(given, dims, prior)


def _check_prior(name: str, prior: Any, rule: Rule) -> None:
    """Refuse a prior whose typical value, where sampling starts, is out of range."""
    unbounded = _default_transform(prior.owner.op, prior) is None
    if (unbounded or rule.probability) and isinstance(prior.owner.op, RandomVariable):
        typical = support_point(prior).eval(mode="FAST_COMPILE")
        if not np.all((typical > 0) & (typical < (1 if rule.probability else np.inf))):
            advice = (
                "between 0 and 1, such as Beta"
                if rule.probability
                else "above 0, such as LogNormal"
            )
            raise ValueError(f"The prior for {name} is centred at {typical}. Give one {advice}.")


def _named_dims(
    scope: Scope, name: str, theirs: Sequence[str], said: tuple[str, ...] | None, rule: Rule
) -> tuple[str, ...]:
    """The dims of a variable that has its own. Their labels must be ours, in our order."""
    if said is not None and len(said) != len(theirs):
        return said  # the check of its shape will say so
    plain = tuple(str(dim).removeprefix(scope.dim_name("")) for dim in theirs)
    if said is not None and any(a != b and a in said for a, b in zip(plain, said, strict=True)):
        raise ValueError(f"{name} has the dims {listing(theirs)}, so `by` must be in that order.")
    dims = said or scope.admit(name, theirs, rule.over)
    for their, dim in zip(theirs, dims, strict=True):
        if their is not None:
            scope.coord(their, scope.spec.coords[dim])
    return dims


def _measure(tensor: Any) -> tuple[int, ...]:
    return tuple(tensor.shape.eval(mode="FAST_COMPILE"))


def _shape(scope: Scope, dims: tuple[str, ...]) -> tuple[int, ...]:
    return tuple(len(scope.spec.coords[dim]) for dim in dims)


def _check_shape(
    name: str, found: tuple[int, ...], shape: tuple[int, ...], dims: tuple[str, ...]
) -> None:
    if tuple(found) != shape:
        raise ValueError(
            f"{name} varies by {listing(dims)}, so its shape must be {shape}, not "
            f"{tuple(map(int, found))}."
        )


def _from_numbers(
    scope: Scope,
    name: str,
    given: Any,
    dims: tuple[str, ...] | None,
    rule: Rule,
    vector: str | None,
) -> Resolved:
    """Resolve a number, an array, or values that are given by label."""
    if isinstance(given, Mapping | pd.Series):
        series = pd.Series(given)
        named = series.index.name if isinstance(series.index.name, str) else None
        if dims is None and named is None and isinstance(series.index, pd.RangeIndex):
            given = series.to_numpy()
        else:
            dims = dims or ((named,) if named else _unnamed(name, 1, vector))
            given = xr.DataArray(series.to_numpy(), {dims[0]: series.index.to_numpy()}, dims[:1])
    by_label = isinstance(given, xr.DataArray)
    if by_label:
        dims = scope.admit(name, dims or map(str, given.dims), rule.over)
        given = _by_label(scope, name, given, dims)
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            f"{name} must be a number, a pm.X.dist(...), a tensor, a formula or a prior with "
            f"create_variable, not {given!r}."
        ) from None
    dims = _unnamed(name, values.ndim, vector) if dims is None else dims
    if values.ndim:
        _check_shape(name, values.shape, _shape(scope, dims), dims)
        for dim in () if by_label else dims:
            scope.registry.check_order(name, dim)
    check_range(name, values, rule)
    return Resolved(np.broadcast_to(values, _shape(scope, dims)).copy(), dims)


def _by_label(scope: Scope, name: str, array: xr.DataArray, dims: tuple[str, ...]) -> Array:
    """An array's values, in the order of our labels."""
    array = array.transpose(*dims) if set(array.dims) == set(dims) else array
    for theirs, dim in zip(array.dims, dims, strict=False):
        if theirs in array.coords:
            ours = list(map(label, scope.spec.coords[dim]))
            labels = [class_label(dim, value, ours) for value in array[theirs].to_numpy()]
            if sorted(map(str, labels)) != sorted(map(str, ours)):
                raise ValueError(
                    f"{name} needs one value for each {dim}, {listing(ours)}, not "
                    f"{listing(labels)}."
                )
            array = array.isel({theirs: pd.Index(labels).get_indexer(pd.Index(ours))})
    return array.to_numpy()


def check_range(name: str, values: Array, rule: Rule) -> None:
    """Refuse fixed values that the parameter cannot have."""
    valid = np.isfinite(values) & ((values >= 0 if rule.zero_ok else values > 0) | rule.signed)
    allowed = "0 or more" if rule.zero_ok else "above 0"
    if rule.probability:
        valid &= values <= 1 if rule.zero_ok else values < 1
        allowed = "from 0 to 1" if rule.zero_ok else "between 0 and 1"
    if not valid.all():
        raise ValueError(f"{name} must be finite and {allowed}, not {values[~valid].flat[0]}.")


def in_order(scope: Scope, name: str, resolved: Resolved) -> Resolved:
    """Put a prior's independent draws for a mixture's classes in order.

    They become the prior's quantiles at sorted uniform numbers, which has the same distribution.
    """
    advice = (
        f"The classes of {name} could swap labels. Use a formula, or order a tensor of your own."
    )
    if len(resolved.dims) > 1 or not resolved.prior:
        raise ValueError(advice)
    gaps = pm.Dirichlet.dist(np.ones(_shape(scope, resolved.dims)[0] + 1))
    scope.naming.working.append(f"{name}_gaps")
    try:
        quantiles = pm.icdf(
            resolved.value, pt.cumsum(scope.register(f"{name}_gaps", gaps))[:-1], warn_rvs=False
        )
    except NotImplementedError:
        raise ValueError(advice) from None
    return Resolved(quantiles, resolved.dims)


def install(scope: Scope, name: str, resolved: Resolved) -> Any:
    """Put a parameter into the model under `name`, and return its tensor."""
    value, dims = resolved.value, scope.dims(*resolved.dims)
    if isinstance(value, np.ndarray):
        return scope.data(name, value, dims)
    if resolved.default:
        scope.naming.defaults[name] = resolved.default
    if resolved.prior:
        batch = _shape(scope, resolved.dims)[: len(dims) - value.owner.op.ndim_supp]
        rv = change_dist_size(value, batch)  # a copy, so that theirs can be used again
        if (
            name.endswith(("_misread", *PROBABILITIES))
            and _default_transform(rv.owner.op, rv) is None
        ):
            return scope.register(name, rv, dims, default_transform=logodds)  # LogitNormal has none
        return scope.register(name, rv, dims)
    named = scope.model.root.named_vars.get(scope.model.name_for(name))
    if named is value or (named is not None and _is_view(value, named)):
        return value
    if value in scope.model.root.data_vars:  # a bare copy would take its name in a model's copy
        value = Derived()(value)
    return scope.deterministic(name, pt.cast(value, "float64"), dims)


def _is_view(tensor: Any, variable: Any) -> bool:
    """Whether a tensor is the plain form of a variable from pymc.dims."""
    return hasattr(variable.type, "dims") and getattr(tensor.owner, "inputs", None) == [variable]
