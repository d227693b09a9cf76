"""Fragments: sets of records that are known to come from one animal."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.claims import WHOLE
from pymc_scr.spec.population import PopulationSpec
from pymc_scr.spec.source import Key


@dataclass(frozen=True, eq=False)
class Reading:
    """A mark as it was seen, perhaps wrongly. The arrays are by true level."""

    mark: int
    constant: Array
    position: Array  # of the parameter that multiplies the constant
    typical: Array  # their product at typical error rates, for steering proposals


@dataclass(frozen=True, eq=False)
class Sighting:
    """A tag as it was seen, perhaps wrongly. The arrays are for a wearer, then any other."""

    wearers: frozenset[str]
    position: Array  # of the chance of seeing that
    typical: Array


class Event(NamedTuple):
    """An entry of the model's `identity` variable, which gives the owner of a fragment."""

    source: int
    position: int  # among its source's events
    label: Hashable
    added: bool = False  # it stands for a label of a second catalogue, and comes after the others


@dataclass(eq=False)
class Fragment:
    """Records that are known to come from one animal, with what limits who that can be.

    It may be a whole capture history, one flank's history, a cue or a single detection. A process
    makes the fragments of its own source, and `merge` joins those that share a label.
    """

    session: int
    title: str  # for messages
    runs: list[tuple[int, list[int]]]  # a source, and rows of its records: one for each detection
    places: Array  # record × 2
    marks: Array  # by mark: the level that is certain, or -1
    label: str | None = None  # in its source's catalogue
    side: int = WHOLE
    detected: bool = True  # its owner counts in n_detected
    only: frozenset[str] | None = None  # the labels that its owner must be among
    barred: frozenset[str] = frozenset()  # and those that it cannot be
    apart: list["Fragment"] = field(default_factory=list)
    simultaneous: list["Fragment"] = field(default_factory=list)  # apart too, but it may be pooled
    readings: list[Reading] = field(default_factory=list)
    sightings: list[Sighting] = field(default_factory=list)
    poolable: bool = False
    events: list[Event] = field(default_factory=list)
    stratum: int = -1  # `merge` fills in this and the next two
    key: Key | None = None  # if it has a label
    anchor: int = -1  # its owner's slot, if that is fixed

    @property
    def size(self) -> int:
        return len(self.places)

    def runs_of(self, source: int) -> list[list[int]]:
        return [rows for own, rows in self.runs if own == source and rows]

    def rows_of(self, source: int) -> list[int]:
        return [row for rows in self.runs_of(source) for row in rows]

    def may_be(self, name: str | None) -> bool:
        """Whether a named animal could own it; None stands for any animal without a name."""
        return name not in self.barred and (self.only is None or name in self.only)


def events_of(fragments: Sequence[Fragment]) -> list[tuple[Event, Fragment]]:
    """Each entry of `identity` with its fragment, in the order of that variable."""
    pairs = [(event, f) for f in fragments for event in f.events]
    return sorted(pairs, key=lambda pair: (pair[0].added, pair[0].source, pair[0].position))


def guess_sigma(population: PopulationSpec, fragments: Sequence[Fragment]) -> float:
    """The pooled spread of records about their fragments' means, steadied by the design.

    It sets only sizes, such as M, the grid's spacing and where chains start.
    """
    squares, freedom = 2 * (0.75 * population.length_scale) ** 2, 1
    for f in (f for f in fragments if f.size > 1):
        squares, freedom = squares + f.places.var(axis=0).sum() * f.size, freedom + f.size - 1
    return float(np.sqrt(squares / (2 * freedom)))


def starts(sizes: Array | list[int]) -> Array:
    """Turn the sizes of consecutive blocks into a `start` field."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=int)])
