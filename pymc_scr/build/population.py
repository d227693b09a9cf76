"""Build a population that several surveys share. A factory given a state space makes its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

import pymc as pm

from pymc_scr._compat import on_missing_variable
from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import check_choice, check_whole, warn_unused
from pymc_scr.build.abundance import add_expected_n
from pymc_scr.build.animals import add_animals
from pymc_scr.build.description import Description
from pymc_scr.build.help import POPULATION_ARGUMENTS
from pymc_scr.build.marks import MarkRegistry, Marks
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.proportions import Proportions, add_proportions
from pymc_scr.build.scope import Scope
from pymc_scr.build.sources import Source, add_parameters, open_source
from pymc_scr.build.study_area import StudyArea
from pymc_scr.data.sites import Spaces
from pymc_scr.spec.model import session_tables
from pymc_scr.spec.saved import RECORD

Describe = Callable[[StudyArea], Description]  # for data that are read into the area's coordinates
_METHODS = {None: None, "marginal": "marginal", "latent": "latent", "augmented": "latent"}


class PopulationArguments(NamedTuple):
    """The arguments that a factory on a state space takes on behalf of its population."""

    density: Parameter = None
    psi: Parameter = None
    M: int | None = None
    proportions: Proportions = None
    method: str | None = None


class PopulationContext:
    """What `population` yields, for factories to take in place of a state space."""

    def __init__(
        self, model: Any, inner: Any, space: Spaces, marks: Marks, given: PopulationArguments
    ) -> None:
        self.model = model
        """The PyMC model that the population is in."""
        self._inner, self._given, self._area = inner, given, StudyArea(space)
        self._registry = MarkRegistry(given.proportions)
        self._registry.made = vars(model.root).setdefault("scr_made", set())  # by any population
        self._sources: list[Source] = []
        self._n_complete = 0  # of the sources, whose parameters are in the model
        self._unplaced: list[tuple[Describe, str | None]] = []  # until a survey gives coordinates
        self._methods: set[str | None] = set()  # that its factories were given
        self._state = "open"
        self._implicit = False  # a factory made it for its survey alone
        if self._registry.declare(marks):
            raise ValueError(
                "A Tag, Classifier or Genotypes is one survey's. Give it to that survey's factory."
            )

    def __repr__(self) -> str:
        return f"<population, {self._state}, with {len(self._sources)} survey(s)>"

    def _add(self, description: Description | Describe, name: str | None) -> None:
        """Take a source in. Its parameters wait until all the sources have shown their classes."""
        if self._state == "closed":
            raise ValueError("This population is closed. Call the factory inside its `with` block.")
        if self._state == "broken":
            raise ValueError("A factory failed in this population, so make a new one.")
        if callable(description):
            description = description(self._area)
        else:
            description = replace(description, spec=self._area.place(description.spec))
        catalogue = description.spec.catalogue
        if not isinstance(catalogue, str | None):
            raise TypeError(f"catalogue must be a name, not {catalogue!r}.")
        warn_unused("a population", catalogue=catalogue is not None and self._implicit)
        model = pm.Model(name, model=self._inner) if name else self._inner
        if any(source.scope.prefix == model.name_for("x")[:-1] for source in self._sources):
            raise ValueError("Give each survey of a population its own name=.")
        self._state = "broken"  # unless the source gets in whole
        self._sources.append(open_source(model, description, self._registry, name or ""))
        self._state = "open"

    def _catch_up(self) -> None:
        """Add to the model all that has been put off."""
        try:
            while self._unplaced:
                self._add(*self._unplaced.pop(0))
        except Exception:
            self._state = "broken"  # as the user took that source to be in
            raise
        waiting, self._n_complete = self._sources[self._n_complete :], len(self._sources)
        add_parameters(waiting, joint=len(self._sources) > 1)

    def _own_scope(self) -> Scope:
        """Settle the population's sessions, state spaces and classes among all of its sources."""
        specs = [source.scope.spec for source in self._sources]
        surveys = [spec for spec in specs if spec.columns] or specs
        spec = replace(
            self._area.close(specs),
            factory=specs[0].factory if len(specs) == 1 else "scr.population",
            M=self._given.M,
            length_scale=min(survey.length_scale for survey in surveys),
            **self._registry.close(),
        )
        return Scope(self._inner, spec, self._registry, session_tables(spec, surveys))

    def _finish(self) -> None:
        """Add the population's own parameters, and then its animals and the data given those."""
        if self._state == "open":
            self._catch_up()
        if self._state == "broken" or not self._sources:
            raise ValueError(
                "The population has no survey, or one that failed. Call factories on it."
            )
        scope, given, first = self._own_scope(), self._given, self._sources[0]
        first.description.add_abundance(first.scope, scope, given.density, given.psi)
        add_proportions(scope, given.proportions or {})
        add_expected_n(scope, of_animals=first.scope.spec.identity != "cue")
        add_animals(scope, self._sources, given.method, always_count=not self._implicit)
        method = "latent" if scope.spec.M else "marginal"
        if self._methods - {method, None}:
            raise ValueError(
                f"method= is the population's, which is {method!r}. Give it to scr.population."
            )


Place = Spaces | PopulationContext


@contextmanager
@shared_arguments(POPULATION_ARGUMENTS)
def population(
    space: Spaces,
    *,
    density: Parameter = None,
    psi: Parameter = None,
    M: int | None = None,
    marks: Marks = None,
    proportions: Proportions = None,
    method: str | None = None,
    name: str | None = None,
) -> Iterator[PopulationContext]:
    """Open one population for several surveys of the same animals.

    Inside the ``with`` block, give each factory what this yields in place of a state space, and a
    `name`. The parameters and the animals are added to the model when the block ends.

    Parameters
    ----------
    space : StateSpace or mapping
        Where the animals' activity centres may lie, or a mapping with one for each session.
    marks : list or mapping, optional
        Columns that put animals into classes, such as ``["sex"]``, or a mapping from each to its
        classes. Every survey that has a mark's column uses it.
    method : {"marginal", "latent"}, optional
        ``"marginal"`` integrates the animals out, and ``"latent"`` (or ``"augmented"``) samples
        them. By default it is marginal if every identity is known, in one catalogue, and there is
        no `M`, unless a survey of calls prefers otherwise; see `acoustic_model`.
    name : str, optional
        Keeps its variables, and its surveys', apart as ``name::N`` and ``name::traps::lam0``.

    Yields
    ------
    PopulationContext
        What the factories take. Its ``model`` is the model in context, or else a new one.

    Examples
    --------
    Traps that identify animals, and cameras that only count them:

    >>> import pymc as pm, pymc_scr as scr
    >>> design = scr.simulate.grid(6, 6, 1.0, "count", n_occasions=5)
    >>> space = scr.StateSpace.rectangle(design, buffer=2)
    >>> traps, truth = scr.simulate.scr(design, space, N=40, lam0=0.2, sigma=0.6, seed=1)
    >>> cameras, _ = scr.simulate.spatial_count(
    ...     design, truth, lam0=0.1, sigma=0.6, name="cameras", seed=2
    ... )
    >>> with pm.Model() as model, scr.population(space) as foxes:
    ...     sigma = pm.LogNormal("sigma", -0.5, 0.5)
    ...     _ = scr.scr_model(traps, foxes, sigma=sigma, name="traps")
    ...     _ = scr.spatial_count_model(cameras, foxes, sigma=sigma, name="cameras")
    >>> [variable.name for variable in model.free_RVs]
    ['sigma', 'traps::lam0', 'cameras::lam0', 'density', 'z', 's', 'identity']
    """
    check_choice("method", method, _METHODS)
    if method == "marginal" and (psi is not None or M is not None):
        raise ValueError("psi= and M= need method='latent'. The marginal method has no slots.")
    M = None if M is None else check_whole("M", M)
    given = PopulationArguments(density, psi, M, proportions, _METHODS[method])
    enclosing = pm.Model.get_context(error_if_none=False)
    model = enclosing or pm.Model()
    inner, size = pm.Model(name, model=model) if name else model, len(model.named_vars)
    if inner.name_for(RECORD) in inner.root.named_vars:
        raise ValueError(
            "The model has a survey already. Give each survey its own name=, and put surveys of "
            "the same animals into one scr.population."
        )
    context = PopulationContext(model, inner, space, marks, given)
    try:
        with model, on_missing_variable(model, context._catch_up):
            yield context
        with inner:
            context._finish()
    except Exception as error:
        if enclosing is not None and len(model.named_vars) > size:
            error.add_note("Your model now holds part of this survey, so make a new pm.Model.")
        raise
    finally:
        context._state = "closed"


def add_source(
    description: Description | Describe, place: Place, name: str | None, given: PopulationArguments
) -> pm.Model:
    """Add a source to a population, which is made for it alone if `place` is a state space."""
    if not isinstance(place, PopulationContext):
        with population(place, name=name, **given._asdict()) as alone:
            alone._implicit = True
            alone._add(description, None)
        return alone.model  # which the end of that block has finished
    own = given._replace(method=None)._asdict()
    if names := [f"{name}=" for name, value in own.items() if value is not None]:
        raise ValueError(f"{', '.join(names)} is the population's. Give it to scr.population.")
    check_choice("method", given.method, _METHODS)
    place._methods.add(_METHODS[given.method])
    if callable(description) and place._state == "open" and not place._sources:
        place._unplaced.append((description, name))
    else:
        place._add(description, name)
    return place.model


def method_unless_shared(method: str, place: Place) -> str | None:
    """Return a factory's method. In a population, its default of "marginal" is no preference."""
    check_choice("method", method, ("marginal", "latent", "augmented"))
    return None if method == "marginal" and isinstance(place, PopulationContext) else method
