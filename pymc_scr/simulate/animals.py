"""Simulated animals with their names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import special

from pymc_scr._support import Array
from pymc_scr.spec.animals import Animals, draw_animals, draw_size
from pymc_scr.spec.population import PopulationSpec


@dataclass(frozen=True)
class NamedAnimals:
    """One session's."""

    animals: Animals
    names: Array
    traits: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def named(
        cls, spec: PopulationSpec, t: int, animals: Animals, first: Sequence[str]
    ) -> "NamedAnimals":
        """The animals after the `first` get names that are unique over all sessions."""
        prefix, taken = f"{spec.sessions[t]}-" if spec.batch else "", set(first)
        others = (f"{prefix}A{at + 1}" for at in range(len(first), len(animals.xy) + len(first)))
        names = [*first, *(name for name in others if name not in taken)]
        traits = {
            mark: np.array(spec.values[mark])[animals.classes[:, list(spec.marks).index(mark)]]
            for mark in spec.n_common
        }
        return cls(animals, np.array(names[: len(animals.xy)], dtype=object), traits)


def draw_named_animals(
    spec: PopulationSpec,
    values: Array,
    rng: np.random.Generator,
    known: Mapping[int, Sequence[str]],
    size: int | None = None,
) -> list[NamedAnimals]:
    """Draw each session's animals, which begin with those `known` in it."""
    by_session = []
    for t in range(len(spec.sessions)):
        first = list(known.get(t, ()))
        n = _size_holding(spec, values, t, len(first), rng) if size is None else size
        animals = draw_animals(spec, values, t, rng, max(n, len(first)))
        by_session.append(NamedAnimals.named(spec, t, animals, first))
    return by_session


def _size_holding(
    spec: PopulationSpec, values: Array, t: int, known: int, rng: np.random.Generator
) -> int:
    """Draw N given that some animals are known to be there, which only rules out a smaller one."""
    if (n := draw_size(spec, values, t, rng)) >= known:
        return n
    mean = float(spec.cell_density(values, t) @ spec.grids[t].area) + 1e-300
    sizes = np.arange(known, max(known, mean) + 10 * np.sqrt(mean) + 30)
    return int(
        rng.choice(
            sizes, p=special.softmax(special.xlogy(sizes, mean) - special.gammaln(sizes + 1))
        )
    )
