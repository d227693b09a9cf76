"""One population under any number of factories. A factory on a state space is the case of one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypedDict, Unpack

import pymc as pm

from pymc_scr._compat import on_missing_variable
from pymc_scr._support import check_choice, check_whole, listing, warn_unused
from pymc_scr.build.abundance import PopulationBuilder
from pymc_scr.build.animals import Assembly
from pymc_scr.build.builder import PartBuilder, add_parameters
from pymc_scr.build.duplicates import warn_of_duplicate_population
from pymc_scr.build.marks import MarkRegistry, Marks
from pymc_scr.build.parameters import Parameter
from pymc_scr.build.proportions import Proportions, add_proportions
from pymc_scr.build.readings import Misread, add_evidence, add_misreading
from pymc_scr.build.scope import Scope
from pymc_scr.build.study_area import StudyArea
from pymc_scr.data.sites import Spaces
from pymc_scr.data.survey import Survey
from pymc_scr.observation.calls.spec import CallSpec
from pymc_scr.spec.model import session_tables
from pymc_scr.spec.saved import RECORD
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import DETECTION, SurveySpec


class Shared(TypedDict, total=False):
    """The arguments that are the population's."""

    density: Parameter
    psi: Parameter
    M: int | None
    proportions: Proportions
    method: str | None


class PopulationContext:
    """What `population` yields, for factories to take in place of a state space."""

    def __init__(self, model: Any, inner: Any, space: Spaces, marks: Marks, shared: Shared) -> None:
        self.model = model
        """The PyMC model that the population is in."""
        self._inner, self._shared, self._ground, self._book = (
            inner,
            shared,
            StudyArea(space),
            MarkRegistry(shared.get("proportions")),
        )
        self._book.made = vars(model.root).setdefault("scr_made", set())  # by all its populations
        self._sources: list[PartBuilder] = []
        self._unplaced: list[Callable[[], Any]] = []  # see `once_placed`
        self._state, self._implicit = "open", False
        if self._book.declare(marks):
            raise ValueError(
                "A Tag, Classifier or Genotypes is one survey's. Give it to that survey's factory."
            )

    def __repr__(self) -> str:
        return f"<population, {self._state}, with {len(self._sources)} survey(s)>"

    def _catch_up(self) -> None:
        """Add to the model all that its factories have put off."""
        while self._unplaced:
            self._unplaced.pop(0)()
        add_parameters(self._sources)


Place = Spaces | PopulationContext


@contextmanager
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
    """One population for several surveys. Give each factory what this yields, and a `name`.

    The parameters and the animals are added to the model when the block ends. Without an enclosing
    model, it makes one, which is the yielded object's ``model``.

    Parameters
    ----------
    space, density, psi, M, marks, proportions
        As in `scr_model`. Every survey with a mark's column uses it.
    method
        ``"marginal"`` integrates the animals out, and ``"latent"`` (or ``"augmented"``) samples
        them. By default it is marginal if every identity is known and there is no `M`.
    name
        Keeps its variables, and its surveys', apart as ``name::N`` and ``name::traps::lam0``.

    Examples
    --------
    >>> with pm.Model(), population(space) as foxes:  # doctest: +SKIP
    ...     sigma = pm.LogNormal("sigma", np.log(400), 0.5)
    ...     scr_model(traps, foxes, sigma=sigma, name="traps")
    ...     telemetry_model(fixes, foxes, sigma=sigma, name="gps")
    """
    check_choice("method", method, (None, "marginal", "latent", "augmented"))
    if method == "marginal" and (psi is not None or M is not None):
        raise ValueError("psi= and M= need method='augmented'. The marginal method has no slots.")
    M = None if M is None else check_whole("M", M)
    shared = Shared(density=density, psi=psi, M=M, proportions=proportions, method=method)
    enclosing = pm.Model.get_context(error_if_none=False)
    model = enclosing or pm.Model()
    inner, size = pm.Model(name, model=model) if name else model, len(model.named_vars)
    if inner.name_for(RECORD) in inner.root.named_vars:
        raise ValueError(
            "The model has a survey already. Give each survey its own name=, and put surveys of "
            "the same animals into one scr.population."
        )
    opened = PopulationContext(model, inner, space, marks, shared)
    try:
        with model, on_missing_variable(model, opened._catch_up):
            yield opened
        with inner:
            _finish(opened)
    except Exception as error:
        if enclosing is not None and len(model.named_vars) > size:
            error.add_note("Your model now holds part of this survey, so make a new pm.Model.")
        raise
    finally:
        opened._state = "closed"


@contextmanager
def joining(
    place: Place,
    make_spec: Callable[[StudyArea], SourceSpec],
    name: str | None,
    marks: Marks = None,
    misread: Misread = None,
    **shared: Unpack[Shared],
) -> Iterator[PartBuilder]:
    """Add a part to a population, which is made for it alone if `place` is a state space."""
    with ExitStack() as stack:
        if not isinstance(place, PopulationContext):
            place, name = stack.enter_context(population(place, name=name, **shared)), None
            place._implicit = True
        elif given := [f"{key}=" for key, value in shared.items() if value is not None]:
            raise ValueError(f"{', '.join(given)} is the population's. Give it to scr.population.")
        if place._state != "open":
            raise ValueError(
                "This population is closed. Call the factory inside its `with` block."
                if place._state == "closed"
                else "A factory failed in this population, so make a new one."
            )
        spec = make_spec(place._ground)
        if not isinstance(spec.catalogue, str | None):
            raise TypeError(f"catalogue must be a name, not {spec.catalogue!r}.")
        warn_unused("a population", catalogue=spec.catalogue is not None and place._implicit)
        model = stack.enter_context(pm.Model(name, model=place._inner) if name else place._inner)
        source = PartBuilder(Scope(model, spec, place._book, spec.tables), place.model)
        source.alone = place._implicit
        if any(other.scope.prefix == source.scope.prefix for other in place._sources):
            raise ValueError("Give each survey of a population its own name=.")
        place._state = "broken"
        place._book.read(name or "", spec.tables)
        add_evidence(source, place._book.declare(marks))
        yield source
        source.later(partial(add_misreading, source, misread))
        place._book.sources.append(source.spec)
        place._sources.append(source)
        place._state = "open"


def once_placed(place: Place, join: Callable[[], pm.Model]) -> pm.Model:
    """Join a part that is read into the surveys' coordinates, once a survey has given those."""
    if isinstance(place, PopulationContext) and place._state == "open" and not place._sources:
        place._unplaced.append(join)
        return place.model
    return join()


def survey_spec(
    factory: str,
    survey: Survey,
    kinds: Sequence[str],
    detection: str,
    catalogue: str | None = None,
    **fields: Any,
) -> Callable[[StudyArea], SurveySpec]:
    """Check a factory's survey, and return the maker of its spec."""
    if not isinstance(survey, Survey):
        raise TypeError(f"survey must be a Survey, not {type(survey).__name__}.")
    if survey.kind not in kinds:
        fitting = {"flank": "spim_model, or single_flank", "acoustic": "acoustic_model"}
        raise ValueError(
            f"{factory} needs a survey of kind {listing(kinds)}, not {survey.kind!r}."
            + (f" Use {fitting[survey.kind]}." if survey.kind in fitting else "")
        )
    check_choice("detection", detection, DETECTION)
    return lambda area: (CallSpec if survey.kind == "acoustic" else SurveySpec)(
        factory=factory,
        population=area.admit(survey),
        survey=survey,
        detection=detection,
        catalogue=catalogue,
        **fields,
    )


def _finish(opened: PopulationContext) -> None:
    sources, shared = opened._sources, opened._shared
    if opened._state == "open":
        opened._catch_up()
    if opened._state == "broken" or not sources:
        raise ValueError("The population has no survey, or one that failed. Call factories on it.")
    specs = {source.scope.naming.name or source.spec.factory: source.spec for source in sources}
    surveys = [one for one in specs.values() if one.columns] or list(specs.values())
    spec = replace(
        opened._ground.close(specs),
        factory=sources[0].spec.factory if len(sources) == 1 else "scr.population",
        M=shared["M"],
        length_scale=min(one.length_scale for one in surveys),
        **opened._book.close(),
    )
    own = PopulationBuilder(Scope(opened._inner, spec, opened._book, session_tables(spec, surveys)))
    (sources[0].abundance or PopulationBuilder.abundance)(own, shared["density"], shared["psi"])
    add_proportions(own, shared["proportions"] or {})
    assembly, method = Assembly(own, sources), shared["method"]
    _report_density(own, sources)
    if method == "marginal" and not assembly.integrable:
        raise ValueError(
            "method='marginal' needs every identity to be known: scr_model, conditional_scr_model "
            "and the like, in one catalogue. Use method='latent'."
        )
    if method == "marginal" or (
        method is None
        and assembly.integrable
        and not (spec.M or any(source.prefers_latent for source in sources))
    ):
        assembly.add_marginal(not opened._implicit)
    elif any(source.grid is not None for source in sources):
        raise ValueError("grid= is for method='marginal'. The augmented method has no grid.")
    else:
        assembly.add_latent(not opened._implicit)
    warn_of_duplicate_population(opened.model.root, assembly.model_spec)
    assembly.add_record()


def _report_density(own: PopulationBuilder, sources: Sequence[PartBuilder]) -> None:
    own.report("expected_N", expected := own.expected_n())
    if not sources[0].abundance and own.scope.naming.variables.get("density") != "density":
        own.report("density", expected / own.areas())
    for source in sources:
        with source.scope.model:
            for report in source.afterwards:
                report(own)
