"""A whole model as plain data: a population, and all the sources of data on it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.levels import join_columns
from pymc_scr.data.sessions import rows_of
from pymc_scr.spec.parameters import PROBABILITIES, ParameterBlock
from pymc_scr.spec.population import PopulationSpec
from pymc_scr.spec.source import SourceSpec


class Entry(NamedTuple):
    """One parameter of the model, and its place in the vector."""

    block: ParameterBlock
    name: str
    place: slice

    @property
    def key(self) -> str:
        """A name that is unique in the model. For the population's own parameters, it is theirs."""
        return (
            f"{self.name} {self.block.index}" if isinstance(self.block, SourceSpec) else self.name
        )


def session_tables(
    population: PopulationSpec, sources: Sequence[SourceSpec]
) -> dict[str, pd.DataFrame]:
    """Where a formula for density finds the columns that may describe sessions.

    Each column has a table, with every ``value`` that any survey gives it in a ``session``.
    """
    pieces: dict[str, list[tuple[str, pd.Series]]] = {}
    for source in sources:
        tables = [source.tables[name] for name in ("detectors", "usage") if name in source.tables]
        for column, table in {name: one for one in tables for name in one}.items():
            for own in source.session_labels:
                values = table[column][rows_of(table, own)].drop_duplicates()
                session = own if population.batch else population.sessions[0]
                if values.notna().any():
                    pieces.setdefault(column, []).append((session, values))
    return {
        column: pd.DataFrame(
            {
                "session": [session for session, values in found for _ in values],
                "value": join_columns([values for _, values in found]),
            }
        )
        for column, found in pieces.items()
    }


class ModelSpec:
    """A population and its sources, with all their parameters laid end to end in one vector.

    The vector begins with a constant 1, which stands in for any parameter that a model lacks. The
    population's block comes next, and then each source's.
    """

    def __init__(self, population: PopulationSpec, sources: Sequence[SourceSpec]) -> None:
        # Animals in slots need groups only for the marks that a source depends on. An
        # integral sums over all of their classes.
        grouped = tuple(
            mark
            for mark in population.marks
            if population.M is None or any(source.varies_by(mark) for source in sources)
        )
        self.population = replace(population, grouped=grouped)
        self.sources: list[SourceSpec] = []
        self.size = self.population.end
        for index, source in enumerate(sources):
            source = replace(source, population=self.population, index=index, offset=self.size)
            self.sources.append(source)
            self.size = source.end
        self.blocks: list[ParameterBlock] = [self.population, *self.sources]
        self.entries = [Entry(one, *item) for one in self.blocks for item in one.slices.items()]

    @property
    def probabilities(self) -> Array:
        """The positions of the parameters that cannot exceed 1."""
        return np.r_[(*(entry.place for entry in self.entries if entry.name in PROBABILITIES), 0)]

    def flatten(self, parameters: Sequence[Any]) -> Array:
        """Make the vector from a value for each entry."""
        return np.concatenate([[1.0], *map(np.ravel, parameters)])

    def load(self, values: Array, parameters: Sequence[Array]) -> None:
        """Write a value for each entry into a vector."""
        for entry, value in zip(self.entries, parameters, strict=False):
            values[entry.place] = value.ravel()

    def unflatten(self, vector: Array, like: Sequence[Array]) -> list[Array]:
        """A copy of a vector as an array for each entry."""
        vector = vector.copy()
        return [vector[e.place].reshape(x.shape) for e, x in zip(self.entries, like, strict=False)]
