"""A simulated population, and what the surveys of it so far came from."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import special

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
from pymc_scr.observation.detectors.readings import table_of
from pymc_scr.simulate.animals import NamedAnimals, draw_named_animals
from pymc_scr.simulate.help import with_shared_help
from pymc_scr.spec.animals import Animals
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.population import PopulationSpec, proportions_of
from pymc_scr.spec.source import SourceSpec

Seed = int | np.random.Generator | np.random.SeedSequence | None
Shares = Mapping[str, Mapping[str, float]] | None
Traits = Mapping[str, tuple[float, float]] | None
Positions = frozenset[tuple[int, int]]  # animals, each by its session and its place in that
OWN = "own"  # a mark with a class for each animal, by which a parameter can be each one's own


@dataclass(frozen=True)
class SimulatedPopulation:
    """What a further survey of the same animals needs."""

    spec: PopulationSpec
    parameters: dict[str, Array]
    by_session: list[NamedAnimals]
    surveys: dict[str, dict[str, Array]] = field(default_factory=dict)  # each one's parameters
    detected: Positions = frozenset()
    catalogues: dict[str, dict[str, str]] = field(default_factory=dict)  # their labels by name
    # By catalogue: the animals that have a label for both flanks, and those with one for either.
    whole: dict[str | None, Positions] = field(default_factory=dict)
    halved: dict[str | None, Positions] = field(default_factory=dict)
    # By survey and locus, each animal's. `genotypes` adds to this, as it returns no new truth.
    genotypes: dict[str, dict[int, dict[str, str]]] = field(default_factory=dict)

    def check_names(self, names: Iterable[str]) -> None:
        if odd := set(names).difference(*(named.names for named in self.by_session)):
            raise ValueError(
                f"The population has no animal {listing(sorted(odd))}. See truth.animals."
            )

    def place(
        self, source: SourceSpec, parameters: Mapping[str, Any]
    ) -> tuple[Any, Array, dict[str, Array]]:
        """Return a part laid out beside the population, the flat vector, and the part's values."""
        animals = truth_of(self).animals
        own = {
            name: varying(one(animals), by=OWN) for name, one in parameters.items() if callable(one)
        }
        own = {name: replace(one, value=np.asarray(one.value)) for name, one in own.items()}
        source, given = settle(replace(source, population=self.spec), dict(parameters) | own)
        model_spec = ModelSpec(replace(self.spec, M=1), [source])
        values = model_spec.flatten([*self.parameters.values(), *given.values()])
        return (
            model_spec.sources[0],
            values,
            {name: one for name, one in given.items() if name not in own},
        )

    def labels(
        self, catalogue: str | None, rng: np.random.Generator
    ) -> tuple["SimulatedPopulation", dict[str, str]]:
        """Each animal's label in a catalogue. A named one has numbers that reveal nothing."""
        names = [name for named in self.by_session for name in named.names]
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
    _population: SimulatedPopulation | None = field(
        default=None, repr=False, compare=False, kw_only=True
    )

    def __getitem__(self, name: str) -> Any:
        return self.values[name]


def world_of(truth: Truth) -> SimulatedPopulation:
    if not isinstance(truth, Truth) or truth._population is None:
        raise TypeError("This needs the Truth that simulate.population or a simulator returned.")
    return truth._population


def settle(block: Any, parameters: Mapping[str, Any]) -> tuple[Any, dict[str, Array]]:
    """Give a section the dims of some fixed parameters. One that is None is not in the model."""
    book, values, dims = MarkRegistry(), {}, dict[str, tuple[str, ...]]()
    scope = Scope(pm.Model(model=None), block, book, getattr(block, "tables", {}))
    book.read("", scope.tables)
    book.declare(marks := scope.population.marks)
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


def new_world(
    spec: PopulationSpec,
    density: Any,
    N: int | None,
    marks: Shares,
    rng: np.random.Generator,
    traits: Traits = None,
    known: Mapping[int, Sequence[str]] | None = None,
) -> SimulatedPopulation:
    marks, known = marks or {}, known or {}
    if not isinstance(marks, Mapping) or not all(isinstance(v, Mapping) for v in marks.values()):
        raise TypeError("marks needs proportions, as in {'sex': {'female': 0.6, 'male': 0.4}}.")
    if N is None and density is None:
        raise ValueError("This simulation needs density= or N=.")
    most = max(map(len, known.values()), default=0)
    if N is not None and most > check_whole("N", N, 0):
        raise ValueError(f"{most} animals cannot be known when N is {N}.")
    density = max(N or 0, 1e-300) / spec.spaces[0].area if density is None else density
    levels = {
        mark: tuple(class_label(mark, one) for one in shares) for mark, shares in marks.items()
    }
    spec, values = settle(
        replace(spec, marks=dict(levels), hidden=tuple(UNOBSERVED.keys() & marks.keys())),
        {"density": density},
    )
    for mark, shares in marks.items():
        values[proportions_of(mark)] = own = np.array(list(shares.values()), float)
        if own.min() < 0 or not np.isclose(own.sum(), 1):
            raise ValueError(f"The proportions of {mark!r} must be 0 or more and sum to 1.")
    spec = replace(spec, dims=spec.dims | {proportions_of(mark): (mark,) for mark in marks})
    flat = np.concatenate([[1.0], *map(np.ravel, values.values())])
    by_session, expected = draw_named_animals(spec, flat, rng, known, N), _expected_n(spec, values)
    if N is not None:
        spec, values["density"] = _scaled(spec, values["density"], max(N, 1e-300) / expected)
    elif any(special.pdtrc(len(own) - 1, expected[t]) < 0.5 for t, own in known.items() if own):
        warn(
            f"This density seldom gives as many animals as the {most} that are known, so N is "
            "drawn given that it is at least that, and is well above expected_N."
        )
    ends = np.cumsum([len(named.names) for named in by_session])
    for at, (named, end) in enumerate(zip(by_session, ends, strict=True)):
        classes = np.column_stack([named.animals.classes, np.arange(end - len(named.names), end)])
        drawn = {
            name: rng.normal(*moments, len(classes)) for name, moments in (traits or {}).items()
        }
        by_session[at] = NamedAnimals(Animals(named.animals.xy, classes), named.names, drawn)
    levels[OWN] = tuple(map(str, range(ends[-1])))
    return SimulatedPopulation(
        replace(spec, marks=levels, hidden=(*spec.hidden, OWN)), values, by_session
    )


def _expected_n(spec: PopulationSpec, parameters: Mapping[str, Array]) -> Array:
    values = np.concatenate([[1.0], *map(np.ravel, parameters.values())])
    return np.array([spec.cell_density(values, t) @ one.area for t, one in enumerate(spec.grids)])


def _scaled(spec: PopulationSpec, density: Array, factors: Array) -> tuple[PopulationSpec, Array]:
    """Multiply a density by a factor for each session, and give it that dim if they differ."""
    if np.allclose(factors, factors[0], rtol=1e-9, atol=0):
        return spec, np.asarray(density * (1 if np.isclose(factors[0], 1, 1e-9) else factors[0]))
    scaled = xr.DataArray(factors, dims="session") * xr.DataArray(
        density, dims=spec.dims["density"]
    )
    return replace(spec, dims=spec.dims | {"density": tuple(map(str, scaled.dims))}), scaled.values


def truth_of(world: SimulatedPopulation, rows: pd.DataFrame | None = None) -> Truth:
    """`rows` are the latest records, with the positions `t` and `animal`."""
    spec, by_session = world.spec, world.by_session
    expected = _expected_n(spec, world.parameters)
    derived: dict[str, Any] = {
        "N": [len(named.names) for named in by_session],
        "n_detected": np.bincount([t for t, _ in world.detected], minlength=len(by_session)),
        "expected_N": expected,
    }
    found = dict(world.parameters)
    for name, own in world.surveys.items():
        for key, value in own.items():
            found[f"{name}::{key}".removeprefix("::")] = value
            if all(
                np.array_equal(other.get(key, value), value) for other in world.surveys.values()
            ):
                found[key] = value  # all agree, so the model may have one variable for it
    if "cell" in spec.dims["density"]:
        found["density_surface"] = found["density"]
        derived["density"] = expected / [space.area for space in spec.spaces]
    found |= {name: np.squeeze(values) for name, values in derived.items()}
    animals = pd.concat(
        pd.DataFrame(
            {"session": session, "individual": named.names}
            | dict(zip("xy", named.animals.xy.T, strict=True))
            | {
                mark: np.array(levels)[named.animals.classes[:, at]]
                for at, (mark, levels) in enumerate(spec.marks.items())
                if mark != OWN
            }
            | named.traits
            | {
                name: [labels[one] for one in named.names]
                for name, labels in world.catalogues.items()
            }
        )
        for session, named in zip(spec.sessions, by_session, strict=True)
    )
    owners = (
        []
        if rows is None
        else [by_session[t].names[at] for t, at in zip(rows["t"], rows["animal"], strict=True)]
    )
    return Truth(
        {name: value if value.ndim else value.item() for name, value in found.items()},
        animals.reset_index(drop=True),
        pd.Series(owners, dtype=object, name="individual"),
        spec.spaces[0]
        if len(set(spec.spaces)) == 1
        else dict(zip(spec.sessions, spec.spaces, strict=True)),
        _population=world,
    )


@with_shared_help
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
    return truth_of(new_world(spec, density, N, marks, np.random.default_rng(seed), traits))
