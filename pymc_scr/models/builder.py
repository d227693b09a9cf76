"""The steps that every factory takes: priors, then the population, then what is reported."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_scr import record
from pymc_scr._support import check_choice, check_positive, check_whole, listing
from pymc_scr._version import __version__
from pymc_scr.data import limits
from pymc_scr.data.marks import Tag
from pymc_scr.data.sites import Spaces as Spaces
from pymc_scr.data.sites import spaces_by_session
from pymc_scr.data.storage import storable
from pymc_scr.data.survey import Survey
from pymc_scr.distributions import latent, marginal
from pymc_scr.distributions.ops import as_input
from pymc_scr.distributions.population import Population
from pymc_scr.encoding.grouping import Grouping
from pymc_scr.encoding.scales import guess_capacity
from pymc_scr.encoding.tiles import choose_spacing
from pymc_scr.models.parameters import Parameter, Resolved, Varying, install, resolve, varying
from pymc_scr.models.priors import CLASS, RULES, Rule
from pymc_scr.models.scope import Scope
from pymc_scr.models.twins import warn_of_twins
from pymc_scr.spec import BEHAVIOURS, DETECTION, Spec, proportions_of

Marks = Sequence[str | Tag] | Mapping[str, Sequence[Any]] | None
Proportions = Mapping[str, Parameter] | None


def new_spec(
    factory: str, survey: Survey, space: Spaces, kinds: Sequence[str], detection: str
) -> Spec:
    """Check a factory's survey and state space, and begin its spec."""
    if not isinstance(survey, Survey):
        raise TypeError(f"survey must be a Survey, not {type(survey).__name__}.")
    if survey.kind not in kinds:
        fitting = {"flank": "spim_model, or single_flank", "acoustic": "acoustic_model"}
        raise ValueError(
            f"{factory} needs a survey of kind {listing(kinds)}, not {survey.kind!r}."
            + (f" Use {fitting[survey.kind]}." if survey.kind in fitting else "")
        )
    check_choice("detection", detection, DETECTION)
    return Spec(factory, survey, spaces_by_session(survey, space), detection, {})


@contextmanager
def building(
    spec: Spec, name: str | None, marks: Marks = None, proportions: Proportions = None
) -> Iterator["Builder"]:
    """Open the model in context, or a new one, for a factory to add to."""
    enclosing = pm.Model.get_context(error_if_none=False)
    model = enclosing or pm.Model()
    with ExitStack() as stack:
        stack.enter_context(model)
        inner = stack.enter_context(pm.Model(name)) if name else model
        if inner.name_for(record.RECORD) in inner.root.named_vars:
            raise ValueError("The model has a survey already. Give each survey its own name=.")
        size = len(model.named_vars)
        try:
            yield Builder(model, Scope(inner, spec), marks, proportions)
        except Exception as error:
            if enclosing is not None and len(model.named_vars) > size:
                error.add_note("Your model now holds part of this survey, so make a new pm.Model.")
            raise


class Builder:
    """Collects a model's parameters, then adds its likelihood."""

    def __init__(self, model: Any, scope: Scope, marks: Marks, proportions: Proportions) -> None:
        self.model, self.scope, self._proportions = model, scope, dict(proportions or {})
        self.tensors: dict[str, Any] = {}
        self._variables: dict[str, str] = {}
        self._least_capacity = 0.0
        for mark in [marks] if isinstance(marks, str | Tag) else marks or ():
            if not isinstance(mark, Tag):
                scope.add_mark(mark, marks[mark] if isinstance(marks, Mapping) else None)
            elif self.spec.factory == "latent_id_model":
                scope.update(tags=(*self.spec.tags, mark))
            else:
                raise ValueError(f"{self.spec.factory} cannot use a Tag. latent_id_model can.")

    @property
    def spec(self) -> Spec:
        return self.scope.spec

    def keep(self, name: str, variable: str, tensor: Any, dims: tuple[str, ...]) -> None:
        """Make a tensor the likelihood's parameter `name`."""
        self.scope.update(dims=self.spec.dims | {name: dims})
        self.tensors[name], self._variables[name] = pt.cast(tensor, "float64"), variable

    def resolve(self, name: str, given: Parameter) -> Resolved:
        rule = RULES[name]
        if self.spec.factory == "spatial_count_model":
            rule = replace(rule, over=tuple(dim for dim in rule.over if dim != CLASS))
        return resolve(self.scope, name, given, rule, "cell" if "cell" in rule.over else None)

    def parameter(self, name: str, given: Parameter) -> None:
        resolved = self.resolve(name, given)
        self.keep(name, name, install(self.scope, name, resolved), resolved.dims)

    def abundance(
        self, density: Parameter, psi: Parameter, M: int | None, name: str = "density"
    ) -> None:
        """N is Poisson with the integral of `density` as its mean, or Binomial(M, psi)."""
        self.scope.update(M=None if M is None else check_whole("M", M))
        if psi is None:
            resolved = self.resolve(name, density)
            variable = f"{name}_surface" if "cell" in resolved.dims else name
            if isinstance(resolved.value, np.ndarray):
                self._least_capacity = resolved.value.max() * max(s.area for s in self.spec.spaces)
                if variable == name:  # reported in the posterior, though it is fixed
                    resolved = Resolved(pt.as_tensor(resolved.value), resolved.dims)
            self.keep("density", variable, install(self.scope, variable, resolved), resolved.dims)
            return
        if density is not None:
            raise ValueError("Give density=, or psi= with M=, but not both.")
        if M is None:
            raise ValueError("psi= needs M=, as together they are the prior on N.")
        if isinstance(psi, tuple | list):
            if len(psi) != 2 or not 0 <= psi[0] < psi[1] <= 1:
                raise ValueError(f"Bounds on psi must be (lower, upper) within 0 to 1, not {psi}.")
            psi = pm.Uniform.dist(*map(float, psi))
        self.parameter("psi", psi)

    def intercept(self, lam0: Parameter, g0: Parameter, suffix: str = "") -> None:
        """A hazard takes `lam0`, and a probability takes `g0`."""
        given, name = {"lam0": lam0, "g0": g0}, self.spec.intercept
        wanted = given.pop(name)
        for other in (other for other, value in given.items() if value is not None):
            raise ValueError(
                f"detection={self.spec.detection!r} takes {name}{suffix}=, not {other}{suffix}=."
            )
        self.parameter(name + suffix, wanted)

    def detection(self, lam0: Parameter, g0: Parameter, sigma: Parameter, shape: Parameter) -> None:
        self.intercept(lam0, g0)
        self.parameter("sigma", sigma)
        self.optional(
            "shape", shape, self.spec.detection == "hazard_rate", "detection='hazard_rate'"
        )

    def optional(self, name: str, given: Parameter, used: bool, needs: str) -> None:
        """Add a parameter if the model uses it, and refuse it if not."""
        if used:
            self.parameter(name, given)
        elif given is not None:
            raise ValueError(f"{name}= has no effect without {needs}.")

    def behaviour(self, behaviour: str | None, response: Parameter) -> None:
        """After a first capture, the hazard is multiplied by `response`."""
        check_choice("behaviour", behaviour, BEHAVIOURS)
        if behaviour and max(session.n_occasions for session in self.spec.survey._sessions) < 2:
            raise ValueError("A behavioural response needs two or more occasions.")
        self.scope.update(behaviour=behaviour)
        self.optional("response", response, behaviour is not None, "behaviour='local' or 'global'")

    def _class_proportions(self) -> None:
        if odd := self._proportions.keys() - self.spec.marks.keys():
            raise ValueError(f"proportions names {listing(odd)}, which is not among the marks.")
        for mark, levels in self.spec.marks.items():
            name, given = proportions_of(mark), self._proportions.get(mark)
            flat = pm.Dirichlet.dist(np.ones(len(levels))) if len(levels) > 1 else np.ones(1)
            if isinstance(given, Varying) and mark not in given.by:
                given = varying(flat if given.value is None else given.value, by=(*given.by, mark))
            if isinstance(given, str):
                raise ValueError(f"{name} cannot be a formula.")
            rule = Rule(("session", mark), lambda _: 0.5, 1.0, probability=True)
            resolved = resolve(
                self.scope,
                name,
                flat if given is None else given,
                replace(rule, zero_ok=len(levels) == 1),
                mark,
            )
            fixed = isinstance(resolved.value, np.ndarray)
            if resolved.dims[-1:] != (mark,) or (
                fixed and not np.allclose(resolved.value.sum(-1), 1, 0, 1e-6)
            ):
                raise ValueError(f"{name} needs a last axis over {listing(levels)} that sums to 1.")
            if given is None:
                resolved = replace(resolved, default=record.Default("flat"))
            self.keep(name, name, install(self.scope, name, resolved), resolved.dims)

    def latent_population(self, grouping: Grouping, step: str) -> None:
        """Add z, s, classes and identities for the step method, and the data given those."""
        self._class_proportions()
        scope, sessions = self.scope, self.scope.by_session
        if self.spec.M is None:
            least = self._least_capacity + 6 * np.sqrt(self._least_capacity)
            scope.update(M=max(guess_capacity(self.spec, grouping), int(least)))
        capacity = self.spec.M or 0
        if capacity * len(self.spec.spaces) > limits.SLOTS:
            raise ValueError(
                f"M={capacity:,} in each of {len(self.spec.spaces)} session(s) is over the limit "
                f"of {limits.SLOTS:,} slots. Are the buffer and any fixed density in the right "
                "units?"
            )
        population = Population(self.spec, grouping, step)
        named = [] if sessions else grouping.names[0]
        slots = [*named, *(f"slot {at}" for at in range(len(named), capacity))]
        animals = (*sessions, scope.new_dim("animal", slots))
        last = {"s": ("axis", ["x", "y"]), "classes": ("mark", list(self.spec.marks))}
        known = dict(self.tensors)
        for role in population.latent:
            dims = (*animals, scope.new_dim(*last[role])) if role in last else animals
            if role == "identity":
                dims = (scope.new_dim(grouping.dim, storable(grouping.events)),)
            known[role] = scope.register(
                role, latent.latent_variable(population, role, known), dims
            )
        detections = latent.detections_variable(population, known)
        dims = (*sessions, *scope.dims("detector"))
        scope.register("detections", detections, dims, observed=population.observed)
        scope.deterministic("N", known["z"].sum(axis=-1, dtype="int64"), sessions)
        if "identity" in known:
            scope.deterministic(
                "n_detected", latent.n_detected(population, known["identity"]), sessions
            )
        elif step != "population":
            scope.deterministic(
                "n_detected", pt.as_tensor(population.n_named.reshape(population.batch)), sessions
            )
        self._finish(grouping)

    def marginal_population(self, grouping: Grouping, grid: float | None) -> None:
        """Add the data with centres and undetected animals integrated out, and N beside it."""
        self._class_proportions()
        scope, sessions = self.scope, self.scope.by_session
        scope.update(
            grid=choose_spacing(self.spec, grouping)
            if grid is None
            else check_positive("grid", grid)
        )
        likelihood, parameters = marginal.Marginal(self.spec, grouping), list(self.tensors.values())
        labels = [
            f"{name} ({session})" if sessions else name
            for session, names in zip(self.spec.survey.sessions, grouping.names, strict=True)
            for name in names
        ]
        dims = (scope.new_dim("individual", labels), *scope.dims("detector"))
        score = scope.register("N_score", marginal.ScoreRV(likelihood).dist(*parameters), sessions)
        histories = marginal.HistoriesRV(likelihood).dist(score, *parameters)
        scope.register("detections", histories, dims, observed=likelihood.observed)
        scope.deterministic("N", marginal.realised_n(likelihood, score, parameters), sessions)
        self._finish(grouping)

    def by_session(self, name: str) -> Any:
        """A parameter with a leading axis of sessions, whether or not it varies by them."""
        tensor, dims = self.tensors[name], self.spec.dims[name]
        if "session" in dims:
            return pt.moveaxis(tensor, dims.index("session"), 0)
        return pt.stack([tensor] * len(self.spec.spaces))

    def mean_over_classes(self, name: str) -> Any:
        """The population's mean of a parameter that varies by session and class at most."""
        mean = self.by_session(name)
        for mark in reversed([dim for dim in self.spec.dims[name] if dim != "session"]):
            shares = self.by_session(proportions_of(mark))
            mean = (mean * pt.expand_dims(shares, tuple(range(1, mean.ndim - 1)))).sum(axis=-1)
        return mean

    def report(self, name: str, by_session: Any) -> None:
        """Add a quantity that has a value for each session."""
        sessions = self.scope.by_session
        self.scope.deterministic(name, by_session if sessions else by_session[0], sessions)

    def expected_n(self) -> Any:
        """The prior mean of each session's N."""
        spec = self.spec
        if spec.abundance == "psi":
            return self.by_session("psi") * as_input(np.array(float(spec.M or 0)))
        density = self.by_session("density")
        if "cell" not in spec.dims["density"]:
            return density * self.areas()
        weights = np.zeros((len(spec.spaces), len(spec.coords["cell"])))
        for row, start, space in zip(weights, spec.cell_start, spec.spaces, strict=True):
            row[start : start + space.n_cells] = space._grid.area
        return (density * weights).sum(axis=1)

    def areas(self) -> Any:
        return as_input(np.array([space.area for space in self.spec.spaces]))

    def _finish(self, grouping: Grouping) -> None:
        scope, expected = self.scope, self.expected_n()
        warn_of_twins(scope.model.root, self.spec)
        self.report("expected_N", expected)
        of_animals = self.spec.survey.kind != "acoustic" or "cue_rate" in self.spec.dims
        if of_animals and self._variables.get("density") != "density":
            self.report("density", expected / self.areas())
        sessions = [int(fragment.g) for fragment in grouping.events.values()]
        words = record.pack(
            record.Record(
                self.spec,
                scope.prefix,
                self._variables,
                grouping.names,
                sessions,
                scope.defaults,
                scope.formulas,
            )
        )
        scope.data(record.RECORD, words)
        scope.data("scr_format", [record.FORMAT], (scope.coord("pymc_scr_version", [__version__]),))
