"""Where each parameter lies in the one flat vector, whose first entry is a constant 1."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pymc_scr._support import Array

PROBABILITIES = ("psi", "theta", "g0", "g0_both", "arrival", "dropout", "false_allele")


@dataclass(frozen=True, eq=False, kw_only=True)
class ParameterBlock:
    """The parameters of the population or of one source, which are a stretch of the vector."""

    factory: str
    dims: dict[str, tuple[str, ...]] = field(default_factory=dict)  # what each parameter varies by
    offset: int = 1

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of everything that a parameter may vary over."""
        raise NotImplementedError

    def occurring(self) -> list[dict[str, Any]]:
        """For each session, the indices along each dim at which the likelihood reads parameters."""
        return [{"session": at} for at in range(len(self.coords["session"]))]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims[name])

    @cached_property
    def slices(self) -> dict[str, slice]:
        """Each parameter's stretch of the vector."""
        sizes = (int(np.prod(self.shape(name))) for name in self.dims)
        ends = np.cumsum([self.offset, *sizes]).tolist()
        return {name: slice(*ends[at : at + 2]) for at, name in enumerate(self.dims)}

    @property
    def end(self) -> int:
        """The position after its last parameter."""
        return max((place.stop for place in self.slices.values()), default=self.offset)

    def varies_by(self, dim: str) -> bool:
        """Whether any of its parameters varies by a dim."""
        return any(dim in dims for dims in self.dims.values())

    def locate(self, name: str, at: dict[str, Any]) -> Array:
        """The positions in the vector of a parameter's values at some indices, given by dim.

        Indices along dims that it does not vary by are ignored. A parameter that the block lacks is
        at position 0.
        """
        if name not in self.dims:
            return np.zeros((), int)
        index = np.broadcast_arrays(*(at[dim] for dim in self.dims[name]))
        flat = np.ravel_multi_index(index, self.shape(name)) if index else 0
        return np.asarray(self.slices[name].start + flat)
