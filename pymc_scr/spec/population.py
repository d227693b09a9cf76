"""The animals' side of a model: sessions, state spaces, classes and the prior on N."""

from dataclasses import dataclass, field
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from pymc_scr._support import Array, listing
from pymc_scr.data.access import grid_of
from pymc_scr.data.grid import Grid
from pymc_scr.data.space import StateSpace
from pymc_scr.spec.parameters import ParameterBlock

MOST_GROUPS = 4096


class Stratum(NamedTuple):
    """A set of animals with an N of its own (Royle et al. 2014, chapter 14)."""

    session: int  # in which they live, and whose density and class proportions are theirs
    space: StateSpace
    grid: Grid


@dataclass(frozen=True, eq=False, kw_only=True)
class PopulationSpec(ParameterBlock):
    """The animals' side of a model.

    A session is a time at which animals are observed, and a stratum is a set of animals. Throughout
    the package, `t` is the position of a session, and `g` that of a stratum. Records, detectors and
    parameters belong to sessions; labels, slots and N belong to strata. Each session has a stratum
    of its own, and `strata` is the one place that says so.
    """

    sessions: tuple[str, ...]
    spaces: tuple[StateSpace, ...]  # by session
    units: str | None = None
    crs: str | None = None
    marks: dict[str, tuple[str, ...]] = field(default_factory=dict)  # and each one's classes
    hidden: tuple[str, ...] = ()  # the marks that no table has a column for
    values: dict[str, list[float]] = field(default_factory=dict)  # of the classes, if on a scale
    n_common: dict[str, int] = field(default_factory=dict)  # see `common`
    M: int | None = None  # None if centres are integrated out
    grid: float | None = None  # the spacing of that integration; None means the state space's cells
    length_scale: float = 1.0  # the half-normal sigma that the design is made for
    grouped: tuple[str, ...] = ()  # the marks whose classes make up the groups

    @property
    def abundance(self) -> str:
        """The name of the parameter that sets N."""
        return "psi" if "psi" in self.dims else "density"

    @property
    def batch(self) -> tuple[int, ...]:
        """The leading shape of a variable by session, which is none if there is only one."""
        return (len(self.sessions),) if len(self.sessions) > 1 else ()

    @cached_property
    def grids(self) -> list[Grid]:
        return [grid_of(space) for space in self.spaces]

    @cached_property
    def strata(self) -> list[Stratum]:
        return [Stratum(t, space, self.grids[t]) for t, space in enumerate(self.spaces)]

    @cached_property
    def stratum_of(self) -> list[int]:
        """By session: the stratum whose animals it observes."""
        return np.argsort([stratum.session for stratum in self.strata]).tolist()

    @cached_property
    def cell_start(self) -> list[int]:
        """Where each session's cells begin. Sessions with one state space share its cells."""
        start: dict[StateSpace, int] = {}
        for space in self.spaces:
            start.setdefault(space, sum(earlier.n_cells for earlier in start))
        return [start[space] for space in self.spaces]

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        cells = sum(space.n_cells for space in set(self.spaces))
        marks: dict[str, list[Any]] = {name: list(levels) for name, levels in self.marks.items()}
        return {"session": list(self.sessions), "cell": list(range(cells)), **marks}

    @cached_property
    def groups(self) -> Array:
        """The groups, as group × mark. A group is a combination of classes that detection sees."""
        sizes = [len(levels) if mark in self.grouped else 1 for mark, levels in self.marks.items()]
        if prod(sizes) > MOST_GROUPS:
            raise ValueError(
                f"The marks {listing(self.grouped)} make {prod(sizes)} classes for the detection "
                f"function, and the limit is {MOST_GROUPS}."
            )
        return np.array(list(np.ndindex(*sizes)), int).reshape(prod(sizes), len(sizes))

    def common(self, mark: str) -> int:
        """How many of a mark's classes any animal may have.

        These classes come first, and their proportions sum to 1. A continuous trait has a grid of
        them. Its further classes are the values that were measured, which only the measured animals
        have, and whose "proportions" are the trait's density.
        """
        return self.n_common.get(mark, len(self.marks[mark]))

    def occurring(self) -> list[dict[str, Any]]:
        starts = enumerate(zip(self.cell_start, self.spaces, strict=True))
        return [{"session": t, "cell": at + np.arange(one.n_cells)} for t, (at, one) in starts]

    def density_positions(self, t: int, cells: Array) -> Array:
        """Where the density, or psi, of some of a session's cells lies."""
        at = {"session": t, "cell": cells + self.cell_start[t]}
        return np.broadcast_to(self.locate(self.abundance, at), cells.shape)

    def proportion_positions(self, t: int, mark: str) -> Array:
        """Where the proportions of a mark's classes lie, in a session."""
        levels = np.arange(len(self.marks[mark]))
        return self.locate(proportions_of(mark), {"session": t, mark: levels})

    def cell_density(self, values: Array, t: int) -> Array:
        """The expected animals per unit area in each cell of a session."""
        space = self.spaces[t]
        scale = (self.M or 0) / space.area if self.abundance == "psi" else 1.0
        return values[self.density_positions(t, np.arange(space.n_cells))] * scale

    def session_label(self, t: int, name: Any) -> Any:
        """Make a label that is unique within a session unique over them all."""
        return f"{name} ({self.sessions[t]})" if self.batch else name


def proportions_of(mark: str) -> str:
    """The name of a mark's class proportions."""
    return f"{mark}_proportions"
