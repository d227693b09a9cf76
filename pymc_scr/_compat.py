"""All that differs between PyMC 5.28 (PyTensor 2, ArviZ 0) and PyMC 6 (PyTensor 3, ArviZ 1)."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
import xarray as xr
from pymc.step_methods.compound import BlockedStep
from pytensor.graph.op import Op


class Differentiable(Op):
    """An Op whose gradient is its `pullback`, which PyTensor 2 calls `L_op`."""

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


class ChainStep(BlockedStep):
    """A step that learns of each new chain through `begin_chain`."""

    def begin_chain(self, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:  # PyMC 6
        self.begin_chain(rng)

    def set_rng(self, rng: np.random.Generator) -> None:  # PyMC 5
        self.begin_chain(rng)


def shared_rng() -> Any:
    """A generator for a new random variable. PyMC seeds it before any draw."""
    if hasattr(pt.random, "shared_rng"):
        return pt.random.shared_rng(seed=None)
    from pytensor import shared

    return shared(np.random.default_rng())


def group(idata: Any, name: str) -> xr.Dataset:
    """One group of a DataTree or an InferenceData. It is empty if there is none."""
    found = getattr(idata, name, None)
    if isinstance(found, xr.DataTree):
        return found.to_dataset()
    return found if isinstance(found, xr.Dataset) else xr.Dataset()


def with_groups(like: Any, groups: dict[str, xr.Dataset]) -> Any:
    """A DataTree or an InferenceData, whichever `like` is, of these groups."""
    return xr.DataTree.from_dict(groups) if isinstance(like, xr.DataTree) else type(like)(**groups)
