"""A simulated population, and what the surveys of it so far came from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import special

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import Array, check_whole, listing, warn, warn_unused
from pymc_scr.build.marks import UNOBSERVED, MarkRegistry
from pymc_scr.build.parameters import fixed_value, varying
from pymc_scr.build.priors import RULES
from pymc_scr.build.readings import chance_table, resolve_misread
from pymc_scr.build.scope import Scope
from pymc_scr.build.study_area import StudyArea
from pymc_scr.data.marks import class_label
from pymc_scr.data.order import order_sessions, stated_order
from pymc_scr.data.sites import Spaces
from pymc_scr.data.spelling import label
from pymc_scr.observation.common.readings import table_of
from pymc_scr.simulate.animals import SimulatedAnimals, draw_sessions
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.population import PopulationSpec, proportions_of
from pymc_scr.spec.source import SourceSpec

Seed = int | np.random.Generator | np.random.SeedSequence | None
SEED_ARGUMENT = "\nseed : int or Generator, optional\n    Makes the result repeatable."
Shares = Mapping[str, Mapping[str, float]] | None
Traits = Mapping[str, tuple[float, float]] | None
Positions = frozenset[tuple[int, int]]  # animals, each by its session and its place in that
OWN = "own"  # a hidden mark with one class an animal, so that a parameter can vary by animal


@dataclass(frozen=True)
class SimulatedPopulation:
    """Simulated animals, with all that a further survey of them must know of the earlier ones."""

    spec: PopulationSpec
    parameters: dict[str, Array]
    animals: list[SimulatedAnimals]  # by session
    surveys: dict[str, dict[str, Array]] = field(default_factory=dict)  # each one's parameters
    detected: Positions = frozenset()
    catalogues: dict[str, dict[str, str]] = field(default_factory=dict)  # their labels by name
    # By catalogue: the animals with one label for both flanks, and those with a single flank's.
    complete: dict[str | None, Positions] = field(default_factory=dict)
    single: dict[str | None, Positions] = field(default_factory=dict)
    # By survey and locus, each animal's. `genotypes` adds to this, as it returns no new truth.
    genotypes: dict[str, dict[int, dict[str, str]]] = field(default_factory=dict)

    def check_names(self, names: Iterable[str]) -> None:
        """Refuse names that no session's animals have."""
        if odd := set(names).difference(*(one.names for one in self.animals)):
            raise ValueError(
                f"The population has no animal {listing(sorted(odd))}. See truth.animals."
            )

    def place(
        self, source: SourceSpec, parameters: Mapping[str, Any]
    ) -> tuple[Any, Array, dict[str, Array]]:
        """Lay out a source's parameters after the population's, in one flat vector.

        Return the source with its dims and offset, the vector, and the source's values by name.
        Those leave out any parameter that was given as a function of the table of animals.
        """
        animals = truth_of(self).animals
        functions = {name: one for name, one in parameters.items() if callable(one)}
        own = {name: varying(np.asarray(one(animals)), by=OWN) for name, one in functions.items()}
        source, given = fix_parameters(replace(source, population=self.spec), {**parameters, **own})
        model_spec = ModelSpec(replace(self.spec, M=1), [source])
        values = model_spec.flatten([*self.parameters.values(), *given.values()])
        shared = {name: one for name, one in given.items() if name not in own}
        return model_spec.sources[0], values, shared

    def labels(
        self, catalogue: str | None, rng: np.random.Generator
    ) -> tuple["SimulatedPopulation", dict[str, str]]:
        """Return the population with a catalogue added if it is new, and its labels by name.

        The labels are numbered at random, so that they reveal nothing. Without a catalogue they
        are the names.
        """
        names = [name for one in self.animals for name in one.names]
        if catalogue is None:
            return self, dict(zip(names, names, strict=True))
        numbers = (f"{catalogue}{at + 1}" for at in rng.permutation(len(names)))
        known = {catalogue: dict(zip(names, numbers, strict=True))} | self.catalogues
        return replace(self, catalogues=known), known[catalogue]


@dataclass(frozen=True)
class Truth:
    """What a simulated survey came from.

    A simulator returns one, and surveys the same animals again if it is given one. Its arguments
    are also its attributes, and ``truth["N"]`` is short for ``truth.values["N"]``.

    Parameters
    ----------
    values : dict
        The parameters, ``N``, ``expected_N`` and ``n_detected``, under the posterior's names.
    animals : DataFrame
        Each animal's ``session``, ``individual``, ``x``, ``y``, marks and labels by catalogue.
    owners : Series
        The animal behind each row of the latest survey's detections, or of its fixes.
    space : StateSpace or dict
        The state space, or each session's if they differ.
    _population : optional
        Private. It holds what the simulators need to survey these animals again.
    """

    values: dict[str, Any]
    animals: pd.DataFrame
    owners: pd.Series
    space: Spaces
    _: KW_ONLY
    _population: SimulatedPopulation | None = field(default=None, repr=False, compare=False)

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


def population_of(truth: Truth) -> SimulatedPopulation:
    if not isinstance(truth, Truth) or truth._population is None:
        raise TypeError("This needs the Truth that simulate.population or a simulator returned.")
    return truth._population


def fix_parameters(block: Any, parameters: Mapping[str, Any]) -> tuple[Any, dict[str, Array]]:
    """Return a block with the dims of some fixed parameters, and their values.

    A parameter that is None is not in the model.
    """
    registry, values, dims = MarkRegistry(), {}, dict[str, tuple[str, ...]]()
    scope = Scope(pm.Model(model=None), block, registry, getattr(block, "tables", {}))
    registry.read("", scope.tables)
    registry.declare(marks := scope.population.marks)
    columns = [*marks, *(tag.column for tag in getattr(block, "tags", ()))]
    for name, value in parameters.items():
        if value is not None and name.endswith("_misread"):
            mark = name.removesuffix("_misread")
            table = resolve_misread(scope, mark, value).value if mark in columns else None
            if not isinstance(table, np.ndarray):
                raise TypeError("To simulate, misread must have numbers for marks that exist.")
            warn_unused("a mark that is seen", misread=mark in scope.population.hidden)
            values[table_of(mark)] = table if table.ndim else chance_table(block, mark, table)
            dims[table_of(mark)] = (mark, f"{mark}_seen")
        elif value is not None:
            values[name], dims[name] = fixed_value(scope, name, value, RULES[name])
    if lacking := scope.population.marks.keys() - marks.keys():
        raise ValueError(f"Give the proportions of {lacking.pop()!r} in marks=.")
    return replace(block, dims=dims), values


def draw_population(
    spec: PopulationSpec,
    density: Any,
    N: int | None,
    marks: Shares,
    rng: np.random.Generator,
    traits: Traits = None,
    known: Mapping[int, Sequence[str]] | None = None,
) -> SimulatedPopulation:
    """Draw a new population from a simulator's arguments. Each session begins with its `known`."""
    marks, known = marks or {}, known or {}
    if not isinstance(marks, Mapping) or not all(isinstance(v, Mapping) for v in marks.values()):
        raise TypeError("marks needs proportions, as in {'sex': {'female': 0.6, 'male': 0.4}}.")
    if N is None and density is None:
        raise ValueError("This simulation needs density= or N=.")
    most = max(map(len, known.values()), default=0)
    if N is not None and most > check_whole("N", N, 0):
        raise ValueError(f"{most} animals cannot be known when N is {N}.")
    density = max(N or 0, 1e-300) / spec.spaces[0].area if density is None else density
    spec, values = _fix_population(spec, density, marks)
    animals, expected = draw_sessions(spec, _flat(values), rng, known, N), _expected_n(spec, values)
    if N is not None:
        spec, values["density"] = _scaled(spec, values["density"], max(N, 1e-300) / expected)
    elif any(special.pdtrc(len(own) - 1, expected[t]) < 0.5 for t, own in known.items() if own):
        warn(
            f"This density seldom gives as many animals as the {most} that are known, so N is "
            "drawn given that it is at least that, and is well above expected_N."
        )
    total = 0
    for t, one in enumerate(animals):  # each animal gets its traits, and its class of `OWN`
        n = len(one.names)
        drawn = {name: rng.normal(*moments, n) for name, moments in (traits or {}).items()}
        classes = np.column_stack([one.classes, total + np.arange(n)])
        animals[t] = replace(one, classes=classes, traits=drawn)
        total += n
    levels = spec.marks | {OWN: tuple(map(str, range(total)))}
    spec = replace(spec, marks=levels, hidden=(*spec.hidden, OWN))
    return SimulatedPopulation(spec, values, animals)


def _fix_population(spec: PopulationSpec, density: Any, marks: Any) -> tuple[Any, dict[str, Array]]:
    """Return the spec with its marks and dims, and the values of density and the proportions."""
    levels = {mark: tuple(class_label(mark, one) for one in marks[mark]) for mark in marks}
    spec = replace(spec, marks=levels, hidden=tuple(UNOBSERVED.keys() & marks.keys()))
    spec, values = fix_parameters(spec, {"density": density})
    for mark, shares in marks.items():
        values[proportions_of(mark)] = own = np.array(list(shares.values()), float)
        if own.min() < 0 or not np.isclose(own.sum(), 1):
            raise ValueError(f"The proportions of {mark!r} must be 0 or more and sum to 1.")
    return replace(spec, dims=spec.dims | {proportions_of(mark): (mark,) for mark in marks}), values


def _flat(parameters: Mapping[str, Array]) -> Array:
    """Return a population's parameters as the flat vector, whose first entry is a constant 1."""
    return np.concatenate([[1.0], *map(np.ravel, parameters.values())])


def _expected_n(spec: PopulationSpec, parameters: Mapping[str, Array]) -> Array:
    values = _flat(parameters)
    return np.array([spec.cell_density(values, t) @ one.area for t, one in enumerate(spec.grids)])


def _scaled(spec: PopulationSpec, density: Array, factors: Array) -> tuple[PopulationSpec, Array]:
    """Multiply a density by a factor for each session, and give it that dim if they differ."""
    if np.allclose(factors, factors[0], rtol=1e-9, atol=0):
        return spec, np.asarray(density * (1 if np.isclose(factors[0], 1, 1e-9) else factors[0]))
    unscaled = xr.DataArray(density, dims=spec.dims["density"])
    scaled = xr.DataArray(factors, dims="session") * unscaled
    return replace(spec, dims=spec.dims | {"density": tuple(map(str, scaled.dims))}), scaled.values


def truth_of(population: SimulatedPopulation, rows: pd.DataFrame | None = None) -> Truth:
    """Describe a population for users. `rows` are its latest records, with `t` and `animal`."""
    spec = population.spec
    positions = [] if rows is None else zip(rows["t"], rows["animal"], strict=True)
    names = [population.animals[t].names[at] for t, at in positions]
    owners = pd.Series(names, dtype=object, name="individual")
    spaces = dict(zip(spec.sessions, spec.spaces, strict=True))
    space = spec.spaces[0] if len(set(spec.spaces)) == 1 else spaces
    return Truth(_values(population), _table(population), owners, space, _population=population)


def _values(population: SimulatedPopulation) -> dict[str, Any]:
    """Return the true parameters and derived quantities, under the names of a posterior."""
    spec, surveys, found = population.spec, population.surveys, dict(population.parameters)
    for name, own in surveys.items():
        for key, value in own.items():
            found[f"{name}::{key}".removeprefix("::")] = value
            if all(np.array_equal(other.get(key, value), value) for other in surveys.values()):
                found[key] = value  # all agree, so the model may have one variable for it
    expected = _expected_n(spec, population.parameters)
    derived: dict[str, Any] = {
        "N": [len(one.names) for one in population.animals],
        "n_detected": np.bincount([t for t, _ in population.detected], minlength=len(expected)),
        "expected_N": expected,
    }
    if "cell" in spec.dims["density"]:
        found["density_surface"] = found["density"]
        derived["density"] = expected / [space.area for space in spec.spaces]
    found |= {name: np.squeeze(values) for name, values in derived.items()}
    return {name: value if value.ndim else value.item() for name, value in found.items()}


def _table(population: SimulatedPopulation) -> pd.DataFrame:
    """Return each animal's session, name, centre, marks, traits and labels by catalogue."""
    tables = []
    for session, one in zip(population.spec.sessions, population.animals, strict=True):
        columns = {
            "session": session,
            "individual": one.names,
            "x": one.xy[:, 0],
            "y": one.xy[:, 1],
        }
        for at, (mark, levels) in enumerate(population.spec.marks.items()):
            if mark != OWN:
                columns[mark] = np.array(levels)[one.classes[:, at]]
        columns |= one.traits
        for catalogue, labels in population.catalogues.items():
            columns[catalogue] = [labels[name] for name in one.names]
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


@shared_arguments(SEED_ARGUMENT)
def population(
    space: Spaces,
    *,
    density: Any = None,
    N: int | None = None,
    marks: Shares = None,
    traits: Traits = None,
    sessions: Sequence[Any] | None = None,
    session_order: Sequence[Any] | None = None,
    seed: Seed = None,
) -> Truth:
    """Simulate animals for a joint study.

    Give each simulator the latest `Truth` in place of a state space, and a `name`.

    Parameters
    ----------
    space : StateSpace or mapping
        The state space, or one for each session.
    density : float, array or varying, optional
        Animals per squared coordinate unit, so that N is Poisson. A vector is by cell.
    N : int, optional
        The exact number of animals in each session. With both, `density` only says where they are.
    marks : mapping, optional
        Each mark's class proportions, such as ``{"sex": {"female": 0.6, "male": 0.4}}``.
    traits : mapping, optional
        Each continuous trait's mean and sd.
    sessions : sequence, optional
        The sessions' labels. The default is the keys of `space`, or else those in `session_order`,
        or else one session.
    session_order : sequence, optional
        The sessions' labels in order, such as that of time. By default they are sorted.

    Returns
    -------
    Truth
        The animals, which no survey has yet detected.

    Examples
    --------
    >>> import pymc_scr as scr
    >>> design = scr.simulate.grid(5, 5, 1.0, "count", n_occasions=5, units="km")
    >>> space = scr.StateSpace.rectangle(design, buffer=2, spacing=0.5)
    >>> truth = scr.simulate.population(space, N=40, seed=1)
    >>> traps, truth = scr.simulate.scr(design, truth, lam0=0.2, sigma=0.5, name="traps", seed=2)
    >>> fixes, truth = scr.simulate.telemetry(truth, 5, n_fixes=30, sigma=0.5, name="gps", seed=3)
    >>> len(fixes)
    150
    """
    order = stated_order(session_order)
    implied = space if isinstance(space, Mapping) else order or ["1"]
    labels = {str(label(session)) for session in (implied if sessions is None else sessions)}
    area = StudyArea(space)
    spec = area.over(order_sessions(labels, [order]))
    return truth_of(draw_population(spec, density, N, marks, np.random.default_rng(seed), traits))
