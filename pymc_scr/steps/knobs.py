"""Find the scalars that a step can move between its sweeps, exactly and without leaving numba.

Such a *knob* multiplies some parameters, appears nowhere else in the model, and has a standard
prior with constant arguments. NUTS samples every parameter, knob or not; knobs mix faster.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.distributions.transforms import _default_transform
from pymc.exceptions import NotConstantValueError
from pymc.logprob import transforms
from pymc.pytensorf import constant_fold
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.random.op import RandomVariable
from pytensor.tensor.shape import SpecifyShape

from pymc_scr._support import Array
from pymc_scr.distributions.population import Population
from pymc_scr.encoding.design import Design
from pymc_scr.encoding.grouping import starts
from pymc_scr.kernels import chain
from pymc_scr.steps.graph import other_terms, parents
from pymc_scr.structure.part import Part
from pymc_scr.structure.population import proportions_of
from pymc_scr.structure.whole import Entry

# A prior as a density of log x: coefficients of (log x, log² x, x, x², log(1 - x), 1 / x), then
# bounds. The arguments are those of PyTensor's Op.
INF = np.inf
_DIRECT: dict[str, Callable[..., tuple[float, ...] | None]] = {
    "uniform": lambda low, high: (1, 0, 0, 0, 0, 0, max(low, 0), high),
    "half_flat": lambda: (1, 0, 0, 0, 0, 0, 0, INF),
    "beta": lambda a, b: (a, 0, 0, 0, b - 1, 0, 0, 1),
    "lognormal": lambda mu, sd: (mu / sd**2, -0.5 / sd**2, 0, 0, 0, 0, 0, INF),
    "gamma": lambda shape, scale: (shape, 0, -1 / scale, 0, 0, 0, 0, INF),
    "exponential": lambda scale: (1, 0, -1 / scale, 0, 0, 0, 0, INF),
    "halfnormal": lambda loc, sd: None if loc else (1, 0, 0, -0.5 / sd**2, 0, 0, 0, INF),
    "invgamma": lambda shape, scale: (-shape, 0, 0, 0, 0, -scale, 0, INF),
}
_OF_LOG = {"normal": _DIRECT["lognormal"], "flat": lambda: (0, 0, 0, 0, 0, 0, 0, INF)}
_ROLES = {"density": chain.DENSITY, "psi": chain.DENSITY, "sigma": chain.SIGMA} | dict.fromkeys(
    ("lam0", "g0", "lam0_both", "g0_both"), chain.INTERCEPT
)


@dataclass(frozen=True)
class Knob:
    """One element of a random variable, and the parameters that it multiplies."""

    name: str  # of the value variable
    element: int
    role: int
    users: tuple[Entry, ...]
    positions: Array
    session: int  # whose density it is, or -1
    prior: tuple[float, ...]
    logarithm: bool  # the variable is the log of the multiplier
    transform: str
    bounds: tuple[float, float]  # of an interval transform

    def read(self, unconstrained: float) -> float:
        """The multiplier, from the value that PyMC keeps."""
        if self.transform == "interval":
            low, high = self.bounds
            return float(low + (high - low) / (1 + np.exp(-unconstrained)))
        return float(
            np.exp(unconstrained) if self.transform == "log" or self.logarithm else unconstrained
        )

    def write(self, value: float) -> float:
        """The inverse of `read`."""
        if self.transform == "interval":
            return float(np.log(value - self.bounds[0]) - np.log(self.bounds[1] - value))
        return float(np.log(value) if self.transform == "log" or self.logarithm else value)


@dataclass(frozen=True)
class Shares:
    """Class proportions with a Dirichlet prior, which the step can draw exactly."""

    name: str  # of the value variable
    place: slice
    concentration: Array

    def write(self, values: Array) -> Array:
        """PyMC's simplex transform."""
        logs = np.log(values[self.place])
        return logs[:-1] - logs.mean()


def _private(
    model: Any, population: Population, parameters: list[Any]
) -> Iterator[tuple[Any, list[tuple[Entry, Any]]]]:
    """Yield the free variables that feed parameters and nothing else, with those parameters."""
    pairs = list(zip(population.whole.entries, parameters, strict=True))
    used = [parents(model, [tensor]) for tensor in parameters]
    elsewhere = set().union(*other_terms(model, population).values())
    for rv in (rv for rv in model.free_RVs if rv not in elsewhere):
        if users := [pair for pair, own in zip(pairs, used, strict=True) if rv in own]:
            yield rv, users


def _arguments(rv: Any, names: Collection[str]) -> list[Array] | None:
    """The constant arguments of one of PyMC's own distributions, if `rv` is one of those named."""
    op = rv.owner.op
    builtin = isinstance(op, RandomVariable) and type(op).__module__.startswith(
        ("pytensor.", "pymc.")
    )
    if not (builtin and op.name in names and rv.dtype == "float64"):
        return None
    try:
        return list(constant_fold(op.dist_params(rv.owner)))
    except NotConstantValueError:
        return None


def find_shares(model: Any, population: Population, parameters: list[Any]) -> list[Shares]:
    found = []
    for rv, ((entry, tensor), *others) in _private(model, population, parameters):
        if not others and entry.key in map(proportions_of, population.spec.marks):
            simplex = type(model.rvs_to_transforms[rv]) is transforms.SimplexTransform
            plain = simplex and rv.ndim == 1 and _is_copy(tensor, rv)
            arguments = _arguments(rv, ["dirichlet"]) if plain else None
            if arguments and arguments[0].min() >= 0.5:  # a smaller one's draws may round to zero
                found.append(Shares(model.rvs_to_values[rv].name, entry.place, arguments[0]))
    return found


def _role(design: Design, users: tuple[Entry, ...]) -> int | None:
    """What a knob on these parameters would do, if the kernels can move them together."""
    roles, (first, *others) = {_ROLES.get(entry.name, chain.OTHER) for entry in users}, users
    if any(entry.name == "theta" or entry.name.endswith(proportions_of("")) for entry in users):
        return None
    if others:
        return None if chain.DENSITY in roles else roles.pop() if len(roles) == 1 else chain.OTHER
    section = first.section
    rate = isinstance(section, Part) and design.processes[section.index].rate == first.name
    return chain.RATE if rate else roles.pop()


def find_knobs(model: Any, population: Population, parameters: list[Any]) -> list[Knob]:
    knobs: list[Knob] = []
    for rv, pairs in _private(model, population, parameters):
        users, links = tuple(entry for entry, _ in pairs), {_link(model, x, rv) for _, x in pairs}
        role, (entry, tensor) = _role(population.design, users), pairs[0]
        if role is None or len(links) > 1 or None in links or any(k.users == users for k in knobs):
            continue
        itself = _is_copy(tensor, rv)
        by_session = (
            role == chain.DENSITY and itself and entry.section.dims[entry.name] == ("session",)
        )
        if (by_session or not rv.ndim) and (itself or entry.name != "psi"):
            knobs += _describe(model, rv, links == {"log"}, role, users)
    return knobs


def _describe(
    model: Any, rv: Any, logarithm: bool, role: int, users: tuple[Entry, ...]
) -> list[Knob]:
    op, table = rv.owner.op, _OF_LOG if logarithm else _DIRECT
    arguments, transform = _arguments(rv, table), _transform(model, rv)
    if arguments is None or transform is None:
        return []
    knobs, name = [], model.rvs_to_values[rv].name
    positions = np.r_[tuple(entry.place for entry in users)]
    places = positions[:, None] if rv.ndim else positions[None]
    for element, place in enumerate(places):
        own = [float(np.broadcast_to(a, len(places))[element]) for a in arguments]
        prior = table[op.name](*own)
        if prior is None or (logarithm and transform != "none"):
            return []
        bounds = (own[0], own[1]) if op.name == "uniform" else (0.0, 1.0)
        session = element if rv.ndim else -1
        knobs.append(
            Knob(name, element, role, users, place, session, prior, logarithm, transform, bounds)
        )
    return knobs


def _transform(model: Any, rv: Any) -> str | None:
    transform = model.rvs_to_transforms[rv]
    if transform is None:
        return "none"
    if type(transform) is transforms.LogTransform:
        return "log"
    if type(transform) is transforms.LogOddsTransform:
        return "interval" if rv.owner.op.name != "uniform" else None
    if rv.owner.op.name == "uniform" and type(transform) is type(
        _default_transform(rv.owner.op, rv)
    ):
        bounds = constant_fold(
            [*transform.args_fn(*rv.owner.inputs), *rv.owner.inputs[-2:]], raise_not_constant=False
        )
        same = all(np.array_equal(a, b) for a, b in zip(bounds[:2], bounds[2:], strict=True))
        return "interval" if same else None
    return None


def _is_copy(tensor: Any, rv: Any) -> bool:
    while tensor is not rv and isinstance(_operation(tensor), ViewOp | scalar.Identity):
        tensor = tensor.owner.inputs[0]
    return tensor is rv


def _operation(tensor: Any) -> Any:
    op = tensor.owner.op
    return op.scalar_op if isinstance(op, Elemwise) else op


def _link(model: Any, tensor: Any, rv: Any, in_exponent: bool = False) -> str | None:
    """Return "direct" if the tensor is rv × something, "log" if exp(rv) × something, else None."""
    if tensor is rv:
        return "log" if in_exponent else "direct"
    dependent = [x for x in tensor.owner.inputs if rv in parents(model, [x])]
    if len(dependent) != 1:
        return None
    operation, first = _operation(tensor), dependent[0] is tensor.owner.inputs[0]
    if isinstance(operation, scalar.Exp) and not in_exponent:
        return _link(model, dependent[0], rv, True)
    anywhere, on_the_left = (
        (scalar.Add, scalar.Sub) if in_exponent else (scalar.Mul, scalar.TrueDiv)
    )
    unchanged = (DimShuffle, SpecifyShape, ViewOp, scalar.Identity, on_the_left)
    if isinstance(operation, anywhere) or (first and isinstance(operation, unchanged)):
        return _link(model, dependent[0], rv, in_exponent)
    return None


def encode_knobs(knobs: list[Knob], shares: list[Shares], design: Design) -> chain.Knobs:
    concentration = np.zeros(design.whole.size)
    for one in shares:
        concentration[one.place] = one.concentration
    priors: Array = np.reshape([knob.prior for knob in knobs], (-1, 8))
    n_events, rate = (
        np.array([one.n_events for one in design.processes]),
        np.full(len(design.processes), -1),
    )
    parts = [
        sorted({e.section.index for e in k.users if isinstance(e.section, Part)}) for k in knobs
    ]
    for at, knob in enumerate(knobs):
        rate[parts[at] if knob.role == chain.RATE else []] = at
    return chain.Knobs(
        role=np.array([knob.role for knob in knobs]),
        start=starts([len(knob.positions) for knob in knobs]),
        position=np.concatenate([[], *(knob.positions for knob in knobs)]),
        session=np.array([knob.session for knob in knobs]),
        processes=np.array([sum({1 << at % 62 for at in own}) for own in parts]),
        value=np.ones(len(knobs)),
        prior=priors[:, :6],
        lower=priors[:, 6],
        upper=priors[:, 7],
        width=np.array([2 / np.sqrt(n_events[own].sum() + 4) for own in parts]),
        concentration=concentration,
        rate=rate,
        n_events=n_events,
    )
