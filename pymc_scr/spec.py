"""A model's structure as plain data: what the kernels, the simulators and a saved fit all share."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pymc_scr._support import Array
from pymc_scr.data.marks import Tag
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey

# Each detection function's curve, and whether it is a probability rather than a hazard.
DETECTION = {
    "hazard_halfnormal": ("halfnormal", False),
    "hazard_exponential": ("exponential", False),
    "halfnormal": ("halfnormal", True),
    "exponential": ("exponential", True),
    "hazard_rate": ("hazard_rate", True),
}
BEHAVIOURS = (None, "local", "global")
PROBABILITIES = ("psi", "theta", "g0", "g0_both")


@dataclass(frozen=True, eq=False)
class Spec:
    """Everything about a model except its priors."""

    factory: str
    survey: Survey
    spaces: tuple[StateSpace, ...]  # by session
    detection: str
    dims: dict[str, tuple[str, ...]]  # each parameter, and what it varies over
    marks: dict[str, tuple[str, ...]] = field(default_factory=dict)  # and each mark's classes
    tags: tuple[Tag, ...] = ()
    behaviour: str | None = None
    min_detections: int = 1
    sound_speed: float = 1.0  # in coordinate units a second
    M: int | None = None  # None if centres are integrated out
    grid: float | None = None  # the spacing on which they are, if not the state space's

    @property
    def probability(self) -> bool:
        return DETECTION[self.detection][1]

    @property
    def intercept(self) -> str:
        """The name of the detection function's intercept."""
        return "g0" if self.probability else "lam0"

    @property
    def abundance(self) -> str:
        """The name of the parameter that sets N."""
        return "psi" if "psi" in self.dims else "density"

    @cached_property
    def length_scale(self) -> float:
        """The half-normal sigma that the design is made for: a quarter of the buffer.

        The detectors' spacing is no guide, as they may stand in pairs, clusters or lines. An
        outline that is the habitat's may run close by them, so it cannot make the scale very small.
        """
        buffers = []
        for space, session in zip(self.spaces, self.survey._sessions, strict=True):
            buffer = space._margin(session.xy)
            if space._buffer is None:
                remote = np.quantile(KDTree(session.xy).query(space._grid.xy)[0], 0.9)
                buffer = max(buffer, remote, np.sqrt(space.area) / 5)
            buffers.append(buffer)
        return float(np.median(buffers)) / 4

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of everything that a parameter may vary over."""
        cells = max(
            start + space.n_cells for start, space in zip(self.cell_start, self.spaces, strict=True)
        )
        marks = {name: list(levels) for name, levels in self.marks.items()}
        return self.survey.coords | {"cell": list(range(cells))} | marks

    @cached_property
    def cell_start(self) -> list[int]:
        """Where each session's cells begin. Sessions with one state space share its cells."""
        start: dict[StateSpace, int] = {}
        for space in self.spaces:
            start.setdefault(space, sum(earlier.n_cells for earlier in start))
        return [start[space] for space in self.spaces]

    @cached_property
    def detector_positions(self) -> list[Array]:
        """Where each session's detectors stand among all the survey's."""
        labels = pd.Index(self.coords["detector"])
        return [labels.get_indexer(session.detectors) for session in self.survey._sessions]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims[name])

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Each parameter's place in the flat vector, whose first entry is a constant 1."""
        ends = np.cumsum([1, *(int(np.prod(self.shape(name))) for name in self.dims)]).tolist()
        return {name: slice(*ends[i : i + 2]) for i, name in enumerate(self.dims)}

    @property
    def size(self) -> int:
        return max(place.stop for place in self.slices.values())

    def flatten(self, values: Mapping[str, Any]) -> Array:
        """Lay the parameters' values out as one vector."""
        return np.concatenate([[1.0], *(np.ravel(values[name]) for name in self.dims)])

    def positions(self, name: str, g: int, classes: Array | None = None, **at: Any) -> Array:
        """Return where a parameter's values lie in the flat vector, for a session.

        `at` holds positions among the session's own cells, detectors and occasions, and `classes`
        has a last axis of marks. These broadcast, as far as the parameter varies over them.
        """
        if name not in self.dims:
            return np.zeros((), int)
        at["session"] = g
        if "cell" in at:
            at["cell"] = at["cell"] + self.cell_start[g]
        if "detector" in at:
            at["detector"] = self.detector_positions[g][at["detector"]]
        if classes is not None:
            at |= {mark: classes[..., i] for i, mark in enumerate(self.marks)}
        index = np.broadcast_arrays(*(at[dim] for dim in self.dims[name]))
        flat = np.ravel_multi_index(index, self.shape(name)) if index else 0
        return np.asarray(self.slices[name].start + flat)

    def varies_by(self, dim: str) -> bool:
        """Whether anything about detection varies over a dimension."""
        return any(dim in dims for name, dims in self.dims.items() if not _is_population(name))

    def cell_density(self, values: Array, g: int) -> Array:
        """The expected animals per unit area in each cell of a session."""
        space = self.spaces[g]
        found = values[self.positions(self.abundance, g, cell=np.arange(space.n_cells))]
        scale = (self.M or 0) / space.area if self.abundance == "psi" else 1.0
        return np.broadcast_to(found * scale, space.n_cells)

    def proportions(self, values: Array, g: int, mark: str) -> Array:
        """A mark's class proportions in a session."""
        levels = {mark: np.arange(len(self.marks[mark]))}
        return values[self.positions(proportions_of(mark), g, None, **levels)]


def proportions_of(mark: str) -> str:
    """The name of a mark's class proportions."""
    return f"{mark}_proportions"


def _is_population(name: str) -> bool:
    return name in ("density", "psi") or name.endswith(proportions_of(""))
