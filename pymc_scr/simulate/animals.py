"""Simulated animals with their names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from pymc_scr._support import Array
from pymc_scr.spec.population import PopulationSpec
from pymc_scr.spec.prior_draws import Animals, draw_animals, draw_size


@dataclass(frozen=True)
class SimulatedAnimals(Animals):
    """One session's animals, each with a name and its value of each continuous trait."""

    names: Array
    traits: dict[str, Array]


def name_animals(
    spec: PopulationSpec, t: int, animals: Animals, first: Sequence[str]
) -> SimulatedAnimals:
    """Give some animals the `first` names, and the rest ones that are unique over all sessions."""
    prefix, taken = f"{spec.sessions[t]}-" if spec.batch else "", set(first)
    others = (f"{prefix}A{at + 1}" for at in range(len(first), len(animals.xy) + len(first)))
    names = [*first, *(name for name in others if name not in taken)][: len(animals.xy)]
    classes = dict(zip(spec.marks, animals.classes.T, strict=False))
    traits = {mark: np.array(spec.values[mark])[classes[mark]] for mark in spec.n_common}
    return SimulatedAnimals(animals.xy, animals.classes, np.array(names, dtype=object), traits)


def draw_sessions(
    spec: PopulationSpec,
    values: Array,
    rng: np.random.Generator,
    known: Mapping[int, Sequence[str]],
    size: int | None = None,
) -> list[SimulatedAnimals]:
    """Draw each session's animals, which begin with those `known` in it."""
    sessions = []
    for t in range(len(spec.sessions)):
        first = list(known.get(t, ()))
        n = _size_holding(spec, values, t, len(first), rng) if size is None else size
        animals = draw_animals(spec, values, t, rng, max(n, len(first)))
        sessions.append(name_animals(spec, t, animals, first))
    return sessions


def _size_holding(
    spec: PopulationSpec, values: Array, t: int, known: int, rng: np.random.Generator
) -> int:
    """Draw N given that some animals are known to be there, which only rules out a smaller one."""
    if (n := draw_size(spec, values, t, rng)) >= known:
        return n
    mean = float(spec.cell_density(values, t) @ spec.grids[t].area) + 1e-300
    sizes = np.arange(known, max(known, mean) + 10 * np.sqrt(mean) + 30)
    log_poisson = special.xlogy(sizes, mean) - special.gammaln(sizes + 1)
    return int(rng.choice(sizes, p=special.softmax(log_poisson)))
