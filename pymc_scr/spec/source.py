"""One source of data on a population, such as a camera survey or a set of collars."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.storage import Json
from pymc_scr.spec.parameters import ParameterBlock
from pymc_scr.spec.population import PopulationSpec

Identity = Literal[  # what a source's labels say about who made its records
    "known",  # Every record has its animal's label.
    "flanks",  # Every record has a label, which may be that of one flank alone.
    "thinned",  # A record keeps its label with a chance that the model has.
    "partial",  # Some records have labels, which may have been read off tags.
    "latent",  # No label is used.
    "cue",  # No label is used, and each cue stands for an animal of its own.
]


class Key(NamedTuple):
    """A labelled animal. Its label means nothing outside its catalogue and its stratum."""

    catalogue: str | None
    stratum: int
    label: str


@dataclass(frozen=True, eq=False, kw_only=True)
class SourceSpec(ParameterBlock):
    """What one factory call says, but for its priors. A subclass adds its data and options."""

    saved_as: ClassVar[str]  # the name of a subclass in saved fits, which must never change
    subclasses: ClassVar[dict[str, type["SourceSpec"]]] = {}  # by that name
    measures_distance: ClassVar[bool] = False  # one record can say how far off its animal was
    population: PopulationSpec
    name: str = ""  # under which the model keeps its variables
    catalogue: str | None = None
    identity: Identity = "known"
    min_detections: int = 1  # an animal with fewer counts as missed
    index: int = 0  # among the population's sources

    def __init_subclass__(cls, saved_as: str) -> None:
        cls.saved_as, SourceSpec.subclasses[saved_as] = saved_as, cls

    @property
    def process(self) -> str:
        """Its key in `pymc_scr.observation.PROCESSES`."""
        raise NotImplementedError

    @property
    def session_labels(self) -> tuple[str, ...]:
        """Its own sessions, which may be only some of the population's."""
        raise NotImplementedError

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Its tables, in which marks and formulas find their columns."""
        raise NotImplementedError

    @cached_property
    def length_scale(self) -> float:
        """The half-normal sigma that the design is made for."""
        raise NotImplementedError

    @cached_property
    def records(self) -> pd.DataFrame:
        """One row for each record, with the position `t` of its session and any `individual`."""
        raise NotImplementedError

    @property
    def columns(self) -> list[Any]:
        """The labels by which the model's `detections` counts its records, such as detectors.

        There are none for a source that does not detect animals, such as collars.
        """
        return []

    @property
    def event_dim(self) -> str:
        """What the model's `identity` runs over, if this is the only source."""
        return "history" if self.identity == "flanks" else "detection"

    def remoteness(self, t: int, xy: Array) -> Array:
        """How far some places lie from where it detects animals in a session, if it does at all."""
        return np.full(len(xy), np.inf)

    def key(self, t: int, label: str) -> Key:
        """The animal that it means by a label in a session."""
        return Key(self.catalogue, self.population.stratum_of[t], label)

    @property
    def title(self) -> str:
        """What messages call it."""
        return self.name or self.factory

    @property
    def identifies_all(self) -> bool:
        """Whether each animal's records are known to belong together, as an integral needs."""
        return self.identity in ("known", "cue")

    @property
    def uses_labels(self) -> bool:
        """Whether its labels say anything about which animal made a record."""
        return self.identity not in ("latent", "cue")

    @cached_property
    def covered(self) -> list[int]:
        """The position of each of its sessions among the population's."""
        sessions = self.population.sessions
        return [sessions.index(one) if len(sessions) > 1 else 0 for one in self.session_labels]

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        return self.population.coords | {"session": list(self.session_labels)}

    def positions(self, name: str, t: int, classes: Array | None = None, **at: Any) -> Array:
        """Where a parameter's values lie, in a session. `classes` has a last axis of marks."""
        if t not in self.covered:
            return np.zeros((), int)
        if classes is not None:
            at |= {mark: classes[..., i] for i, mark in enumerate(self.population.marks)}
        return self.locate(name, at | {"session": self.covered.index(t)})

    def by_group(self, name: str) -> Array:
        """The positions of a parameter that varies by session and class at most."""
        groups, sessions = self.population.groups, range(len(self.population.sessions))
        found = (self.positions(name, t, groups) for t in sessions)
        return np.array([np.broadcast_to(at, len(groups)) for at in found])

    def to_json(self) -> Json:
        """Its fields as plain values. A subclass converts those that are not."""
        derived = ("population", "offset", "index")
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in derived}

    @classmethod
    def from_json(cls, value: Json) -> Self:
        return cls(**value)
