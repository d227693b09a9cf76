"""All that a way of observing animals must provide. The rooms of `pymc_scr.processes` do."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.identity.fragments import Fragment, Grouping
from pymc_scr.observation.interface import (
    CentreProcess,
    TileProcess,
)
from pymc_scr.spec.animals import Animals

MAP_SIDE = 128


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


def widest_spacing(curve: str, sigma: float, most_records: int) -> float:
    """The coarsest grid that still integrates well.

    A history of n records peaks over a width of sigma / √n. The midpoint rule's error on such a
    peak falls as exp(-2π² (width / spacing)²), to 1% at a spacing of twice the width.
    """
    width = sigma * (1.0 if curve == "halfnormal" else 1.3)
    return width * min(1.2, 2.5 / np.sqrt(most_records))


class Process(ABC):
    """One part of a model at work. Making one is cheap; `encode` comes before either kernel."""

    sharp = False  # its records pin animals far more tightly than their spread
    spacing = np.inf  # the widest grid that it asks for, beside what sigma does
    rounds = 2  # with the pools summed out, in a sweep
    rate: str | None = None  # the parameter that scales all of its rates exactly
    n_events = 0.0  # the power of that parameter in the likelihood
    log_constant = 0.0  # of the likelihood, beside the fragments' own

    def __init__(self, source: Any) -> None:
        self.source = source

    @abstractmethod
    def encode(self, fragments: list[Fragment], pools: dict[int, Fragment]) -> Array:
        """Tabulate its records for all the population's fragments, and return their log constants.

        `pools` has the first fragment of each of its own pools, by the pool's number.
        """

    @abstractmethod
    def latent_kernel(self, n_pools: int) -> CentreProcess:
        """Its factor in an animal's weight, with new working memory."""

    @abstractmethod
    def draw(
        self, values: Array, t: int, animals: Animals, rng: np.random.Generator
    ) -> pd.DataFrame:
        """Run it forwards: one row a record, with the position of its `animal`."""

    @abstractmethod
    def statistics(self, rows: pd.DataFrame) -> dict[str, float]:
        """Features of real or drawn records, for goodness-of-fit tests."""

    def histories(self) -> Grouping:
        """Its records by animal, for the marginal method."""
        raise NotImplementedError

    def marginal_kernel(self, n_tiles: int) -> TileProcess:
        """Its factor in the marginal likelihood, with new working memory."""
        raise NotImplementedError

    def peak(self, fragment: Fragment) -> Peak | None:
        """What its records say of a centre, where that is too sharp for the common grid."""
        return None

    def pool_key(self, fragment: Fragment) -> tuple[float, ...]:
        """Orders a session's poolable fragments, and is equal for those that can share a pool."""
        raise NotImplementedError

    def possible(self, values: Array, fragment: Fragment) -> Array:
        """By group, or for all: whether an animal could have made a fragment's records."""
        return np.ones(1, bool)

    def birthplaces(self, t: int, fragments: list[Fragment]) -> Birthplaces | None:
        return None

    def guess(self, t: int, grouping: Grouping, sigma: float) -> Guess | None:
        return None

    def tally(self, t: int, rows: Any) -> Array:
        """The column of the model's `detections` for each of some real or drawn records."""
        return np.zeros(0, int)

    def problems(self, medians: dict[str, Array], fragments: list[Fragment]) -> list[str]:
        """Reasons not to trust a fit with these posterior medians, each with what to do."""
        return []
