"""Where each parameter lies in the one flat vector, whose first entry is a constant 1."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pymc_scr._support import Array

PROBABILITIES = ("psi", "theta", "g0", "g0_both", "arrival", "dropout", "false_allele")


@dataclass(frozen=True, eq=False, kw_only=True)
class ParameterBlock:
    """The population or one of its parts, which owns a stretch of the vector."""

    factory: str
    dims: dict[str, tuple[str, ...]] = field(default_factory=dict)  # what each parameter varies by
    offset: int = 1

    @cached_property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of everything that a parameter may vary over."""
        raise NotImplementedError

    def occurring(self) -> list[dict[str, Any]]:
        """By session: indices into each dim, which together are all that the likelihood reads."""
        return [{"session": at} for at in range(len(self.coords["session"]))]

    def shape(self, name: str) -> tuple[int, ...]:
        return tuple(len(self.coords[dim]) for dim in self.dims[name])

    @cached_property
    def slices(self) -> dict[str, slice]:
        sizes = (int(np.prod(self.shape(name))) for name in self.dims)
        ends = np.cumsum([self.offset, *sizes]).tolist()
        return {name: slice(*ends[at : at + 2]) for at, name in enumerate(self.dims)}

    @property
    def end(self) -> int:
        return max((place.stop for place in self.slices.values()), default=self.offset)

    def varies_by(self, dim: str) -> bool:
        return any(dim in dims for dims in self.dims.values())

    def locate(self, name: str, at: dict[str, Any]) -> Array:
        """A parameter's positions at some indices, which broadcast as far as it varies by them."""
        if name not in self.dims:
            return np.zeros((), int)
        index = np.broadcast_arrays(*(at[dim] for dim in self.dims[name]))
        flat = np.ravel_multi_index(index, self.shape(name)) if index else 0
        return np.asarray(self.slices[name].start + flat)
