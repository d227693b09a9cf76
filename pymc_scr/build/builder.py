"""Give a section its parameters."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pytensor.tensor as pt

from pymc_scr._support import check_choice
from pymc_scr.build.marks import UNOBSERVED
from pymc_scr.build.pairs import add_table, choose_reach
from pymc_scr.build.parameters import (
    Parameter,
    Resolved,
    Varying,
    in_order,
    install,
    resolve,
    varying,
)
from pymc_scr.build.priors import RULES, Rule
from pymc_scr.build.scope import Scope
from pymc_scr.identity.fragments import Grouping
from pymc_scr.spec.survey import BEHAVIOURS

_FIRST, _SIGMA, _LAST = range(3)  # the order in which parameters are added; see `add_parameters`


class Builder:
    """Collects the tensors of a population or of one of its parts."""

    def __init__(self, scope: Scope) -> None:
        self.scope = scope
        self.tensors: dict[str, Any] = {}
        self.unvarying: tuple[str, ...] = ()  # dims that none of its parameters may vary by

    @property
    def spec(self) -> Any:
        return self.scope.spec

    def keep(self, name: str, variable: str, tensor: Any, dims: tuple[str, ...]) -> None:
        """Make a tensor the likelihood's parameter `name`."""
        self.scope.update(dims=self.spec.dims | {name: dims})
        self.tensors[name], self.scope.naming.variables[name] = pt.cast(tensor, "float64"), variable

    def resolve(self, name: str, given: Parameter, rule: Rule | None = None) -> Resolved:
        rule = rule or RULES[name]
        rule = replace(rule, over=tuple(dim for dim in rule.over if dim not in self.unvarying))
        return resolve(self.scope, name, given, rule, "cell" if "cell" in rule.over else None)

    def source(self, name: str, resolved: Resolved) -> Any:
        """Add a variable from which a parameter is to be derived."""
        self.scope.naming.inputs.append(name)
        return pt.as_tensor(install(self.scope, name, resolved))

    def derive(self, name: str, tensor: Any, dims: tuple[str, ...]) -> None:
        """Add a parameter that only the likelihood has a use for."""
        self.scope.naming.working.append(name)
        self.keep(name, name, self.scope.deterministic(name, tensor, self.scope.dims(*dims)), dims)

    def add(self, name: str, given: Parameter) -> None:
        """Add a parameter. The first to vary by unobserved classes orders them."""
        resolved = self.resolve(name, given)
        first = [dim for dim in resolved.dims if self.scope.book.tell_apart(dim)]
        if first and _is_exchangeable(given):
            resolved = in_order(self.scope, name, resolved)
        self.keep(name, name, install(self.scope, name, resolved), resolved.dims)
        if self.scope.book.values.keys() & resolved.dims:
            self.scope.naming.working.append(name)

    def by_session(self, name: str) -> Any:
        """A parameter with a leading axis of sessions, whether or not it varies by them."""
        tensor, dims = self.tensors[name], self.spec.dims[name]
        if "session" in dims:
            return pt.moveaxis(tensor, dims.index("session"), 0)
        return pt.stack([tensor] * len(self.spec.coords["session"]))

    def report(self, name: str, by_session: Any) -> None:
        """Add a quantity that has a value for each session."""
        sessions = self.scope.by_session
        self.scope.report(name, by_session if sessions else by_session[0], sessions)


class PartBuilder(Builder):
    """A factory fills this in. The population makes use of it once it has all of its parts."""

    group: Callable[[Any], Grouping]  # given the finished spec
    step = "population"  # the step method, if it is the only part
    integrable = False  # whether the marginal method can serve it
    prefers_latent = False  # though it can
    grid: float | None = None
    alone = False  # its factory was given a state space
    abundance: Callable[..., None] | None = (
        None  # in place of the usual prior, if it counts no animals
    )

    def __init__(self, scope: Scope, model: Any) -> None:
        super().__init__(scope)
        self.model = model  # the one to return
        self.afterwards: list[Callable[[Any], None]] = []  # given the population's builder
        self.waiting: list[tuple[int, Callable[[], None]]] = []  # each with its rank

    def later(self, add: Callable[[], None], name: str = "", given: Parameter = None) -> None:
        """Put off what needs the population's classes, such as adding the parameter `name`."""
        rank = _SIGMA if name == "sigma" else _LAST
        self.waiting.append((rank if _is_exchangeable(given) else _FIRST, add))

    def parameter(self, name: str, given: Parameter) -> None:
        if isinstance(given, Varying) and given.value is None and UNOBSERVED.keys() & given.by:
            given = "~ " + " * ".join(given.by)
        self.later(partial(self.add, name, given), name, given)

    def optional(self, name: str, given: Parameter, used: bool, needs: str) -> None:
        """Add a parameter if the model uses it, and refuse it if not."""
        if used:
            self.parameter(name, given)
        elif given is not None:
            raise ValueError(f"{name}= has no effect without {needs}.")

    def intercept(self, lam0: Parameter, g0: Parameter, suffix: str = "") -> None:
        """A hazard takes `lam0`, and a probability takes `g0`."""
        given, name = {"lam0": lam0, "g0": g0}, self.spec.intercept
        wanted = given.pop(name)
        for other in (other for other, value in given.items() if value is not None):
            raise ValueError(
                f"detection={self.spec.detection!r} takes {name}{suffix}=, not {other}{suffix}=."
            )
        self.parameter(name + suffix, wanted)

    def detection(
        self,
        lam0: Parameter,
        g0: Parameter,
        sigma: Parameter,
        shape: Parameter,
        hazard: Any = None,
        distance: Any = None,
        reach: float | None = None,
    ) -> None:
        """One of our detection functions, perhaps over the user's distances; or else their own."""
        if hazard is not None and distance is not None:
            raise ValueError("Give hazard= or distance=, but not both.")
        if hazard is not None or distance is not None:
            self.scope.update(table="distance" if hazard is None else "hazard")
            self.scope.update(reach=choose_reach(self.spec, reach))
            self.keep(
                "pairs",
                "pairs",
                add_table(self.scope, distance if hazard is None else hazard),
                ("pair",),
            )
            self.scope.naming.working.append("pairs")
        elif reach is not None:
            raise ValueError("reach= has no effect without hazard= or distance=.")
        if self.spec.has_curve:
            self.intercept(lam0, g0)
            self.parameter("sigma", sigma)
            self.optional(
                "shape", shape, self.spec.detection == "hazard_rate", "detection='hazard_rate'"
            )
        elif (
            any(one is not None for one in (lam0, g0, sigma, shape))
            or self.spec.detection != "hazard_halfnormal"
        ):
            cause = "hazard=" if self.spec.table else "A signal's strength"
            raise ValueError(
                f"{cause} takes the place of detection=, lam0=, g0=, sigma= and shape=."
            )

    def behaviour(self, behaviour: str | None, response: Parameter) -> None:
        """After a first capture, the hazard is multiplied by `response`."""
        check_choice("behaviour", behaviour, BEHAVIOURS)
        if behaviour and max(session.n_occasions for session in self.spec.sessions.values()) < 2:
            raise ValueError("A behavioural response needs two or more occasions.")
        self.scope.update(behaviour=behaviour)
        self.optional("response", response, behaviour is not None, "behaviour='local' or 'global'")

    def counts(
        self, observation: str, alpha: Parameter, choices: tuple[str, ...] = ("poisson", "negbin")
    ) -> None:
        """How an animal's count at a detector is distributed, or what is seen of it."""
        check_choice("observation", observation, choices)
        if observation == "negbin" and self.spec.kind != "count":
            raise ValueError(
                f"observation='negbin' needs a survey of counts, not {self.spec.kind!r}."
            )
        self.optional("alpha", alpha, observation == "negbin", "observation='negbin'")
        if observation == "presence":
            self.scope.update(presence=True)
            self.scope.naming.working.append("arrival")
            if len(self.spec.records):
                self.parameter("arrival", varying(by="present"))


def _is_exchangeable(given: Parameter) -> bool:
    """Whether a parameter varies by unobserved classes, and has one prior for all of them."""
    if isinstance(given, Varying):
        return bool(UNOBSERVED.keys() & given.by) and getattr(given.value, "ndim", 1) == 0
    return isinstance(given, str) and bool(re.search(rf"\b({'|'.join(UNOBSERVED)})\b", given))


def add_parameters(sources: Sequence[PartBuilder]) -> None:
    """Add all that the parts have put off.

    The first parameter that varies by unobserved classes fixes their labels. So values of the
    user's own come first, then sigma, and then the rest, each from the largest survey down.
    """
    waiting = [
        (
            (rank, -len(source.spec.records), source.scope.prefix)
            if rank != _FIRST
            else (rank, 0, ""),
            source,
            add,
        )
        for source in sources
        for rank, add in source.waiting
    ]
    for source in sources:
        source.waiting = []
    for _, source, add in sorted(waiting, key=lambda one: one[0]):
        try:
            with source.scope.model:
                add()
        except (ValueError, TypeError) as error:
            if len(sources) > 1:
                error.add_note(f"This is in the survey {source.scope.naming.name!r}.")
            raise
