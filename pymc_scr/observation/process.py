"""All that a way of observing animals must provide. Each has a folder beside this file."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.identity.fragments import Fragment
from pymc_scr.observation.interface import (
    CentreProcess,
    TileProcess,
)
from pymc_scr.observation.schedule import Schedule
from pymc_scr.spec.prior_draws import Animals

MAP_SIDE = 128
GRID_MARGIN = 0.7  # a grid that we choose has this share of the widest spacing that would do


@dataclass(frozen=True)
class Birthplaces:
    """A square raster, `MAP_SIDE` pixels wide, with weight where the records point."""

    corner: Array
    spacing: float
    weights: Array  # by pixel, row after row
    best: dict[Fragment, Array]  # the likeliest place of each


@dataclass(frozen=True)
class Guess:
    """A rough N for one session, and numbers of slots that should hold it."""

    n: float
    enough: float
    ample: float


@dataclass(frozen=True)
class Peak:
    """Some of an animal's records, which put its centre at their mean with this sd on each axis."""

    places: Array
    width: float


def widest_spacing(sigma: float, most_records: int) -> float:
    """The coarsest grid that still integrates histories from a half-normal with this sigma.

    A history of n records peaks over a width of sigma / √n. The midpoint rule's error on such a
    peak falls as exp(-2π² (width / spacing)²). That is 4% at the 2.5 widths allowed here, and 0.2%
    at the `GRID_MARGIN` of it that a grid of our choosing has.
    """
    return sigma * min(1.2, 2.5 / np.sqrt(most_records))


class Process(ABC):
    """An observation process: the likelihood of one source's records, given centres and classes.

    The abstract methods are all that a new process needs. The others have defaults, and let it say
    how it is best sampled, summed and checked. Nothing here supposes that there are detectors, nor
    that records lie at them. `encode` is called before either kernel is asked for.
    """

    intercept_power = -1.75  # a proposal that changes sigma changes lam0 or g0 by this power of it

    def __init__(self, source: Any) -> None:
        self.source = source

    @cached_property
    def fragments(self) -> list[Fragment]:
        """Its own source's fragments, before they are merged with those of any other."""
        return self.group_records()

    @abstractmethod
    def group_records(self) -> list[Fragment]:
        """Divide its records into fragments, as far as its source's `identity` allows."""

    @abstractmethod
    def encode(self, fragments: list[Fragment], pools: dict[int, Fragment]) -> Array:
        """Tabulate its records for all the population's fragments, and return their log constants.

        `pools` has the first fragment of each of its own pools, by the pool's number.
        """

    @abstractmethod
    def latent_kernel(self, n_pools: int) -> CentreProcess:
        """Its likelihood at one centre, for the latent method, with new working memory."""

    @abstractmethod
    def marginal_kernel(self, n_tiles: int) -> TileProcess:
        """Its likelihood on a tile of centres, of which a session has at most `n_tiles`."""

    @abstractmethod
    def draw(
        self, values: Array, t: int, animals: Animals, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Simulate a session's records: one row for each, with the position of its `animal`."""

    @abstractmethod
    def statistics(self, rows: pd.DataFrame) -> dict[str, float]:
        """Features of real or simulated records, for goodness-of-fit tests."""

    @property
    def schedule(self) -> Schedule:
        """The moves of the latent sampler that suit its records."""
        return Schedule()

    @property
    def rate(self) -> str | None:
        """The name of any parameter that scales all of its rates exactly."""
        return None

    @property
    def n_events(self) -> float:
        """The power of that parameter in the likelihood."""
        return 0.0

    @property
    def log_constant(self) -> float:
        """The log of the likelihood's constant factor, beside the fragments' own."""
        return 0.0

    @property
    def by_cell(self) -> bool:
        """Whether its likelihood depends on a centre through the state space's cell alone."""
        return False

    def spacing(self, sigma: float, most_records: int) -> float:
        """The coarsest grid that integrates its histories, whose spread on each axis is `sigma`."""
        return widest_spacing(sigma, most_records)

    def peak(self, fragment: Fragment) -> Peak | None:
        """Where its records put a centre, if they do so too precisely for the common grid."""
        return None

    def pool_key(self, fragment: Fragment) -> tuple[float, ...]:
        """A key that orders a session's poolable fragments, and is equal within a pool."""
        raise NotImplementedError

    def possible(self, values: Array, fragment: Fragment) -> Array:
        """By group, or for all: whether an animal could have made a fragment's records."""
        return np.ones(1, bool)

    def birthplaces(self, t: int, fragments: list[Fragment]) -> Birthplaces | None:
        """A map of where its records point, if new animals should be proposed there."""
        return None

    def guess(self, t: int, unseen: list[Fragment], sigma: float) -> Guess | None:
        """A rough N, for choosing M. The `unseen` are known animals that have no records."""
        return None

    def tally(self, t: int, rows: Any) -> Array:
        """The column of the model's `detections` for each of some real or simulated records."""
        return np.zeros(0, int)

    def problems(self, medians: dict[str, Array], fragments: list[Fragment]) -> list[str]:
        """Reasons not to trust a fit with these posterior medians, each with what to do."""
        return []
