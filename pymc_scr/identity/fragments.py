"""What is known about who made which record. docs/glossary.md defines the terms."""

from collections.abc import Hashable
from dataclasses import dataclass, field

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.claims import WHOLE


@dataclass(frozen=True, eq=False)
class Reading:
    """A mark as it was seen, perhaps wrongly. The arrays are by true level."""

    mark: int
    constant: Array
    position: Array  # of the parameter that multiplies the constant
    typical: Array  # their product at typical error rates, for guides


@dataclass(frozen=True, eq=False)
class Sighting:
    """A tag as it was seen, perhaps wrongly. The arrays are for a wearer, then any other."""

    wearers: frozenset[str]
    position: Array  # of the chance of seeing that
    typical: Array


@dataclass(eq=False)
class Fragment:
    """Records that are known to come from one animal."""

    session: int
    title: str  # for messages
    runs: list[tuple[int, list[int]]]  # a part, and rows of its records: one for each detection
    places: Array  # record × 2
    marks: Array  # by mark: the level that is certain, or -1
    label: str | None = None  # in its part's catalogue
    side: int = WHOLE
    detected: bool = True  # its owner counts in n_detected
    only: frozenset[str] | None = None  # the labels that its owner must be among
    barred: frozenset[str] = frozenset()  # and those that it cannot be
    apart: list["Fragment"] = field(default_factory=list)
    simultaneous: list["Fragment"] = field(default_factory=list)  # apart too, but it may be pooled
    readings: list[Reading] = field(default_factory=list)
    sightings: list[Sighting] = field(default_factory=list)
    poolable: bool = False
    anchor: int = -1  # its owner's slot, if that is fixed; `merge` fills this in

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


@dataclass
class Grouping:
    """One part's fragments."""

    fragments: list[Fragment] = field(default_factory=list)
    dim: str = "detection"  # what the model's `identity` variable runs over
    events: dict[Hashable, Fragment] = field(default_factory=dict)  # and its labels


def starts(sizes: Array | list[int]) -> Array:
    """Turn the sizes of consecutive blocks into a `start` field."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=int)])
