"""What rests on PyMC's inner workings, and differs between PyMC 5.28 and 6 or may come to."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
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


@contextmanager
def on_missing_variable(model: Any, provide: Callable[[], None]) -> Iterator[None]:
    """Call `provide` whenever ``model[name]`` is about to fail, and then look again.

    PyMC has no hook for that, but it keeps the variables in a subclass of dict, which has one.
    """

    def providing(plain: Any) -> type:
        class Provided(plain):
            def __missing__(self, name: str) -> Any:
                provide()
                if name in self:
                    return self[name]
                if hasattr(plain, "__missing__"):  # which an enclosing call gave it
                    return super().__missing__(name)
                raise KeyError(name)

        return Provided

    tables = [(one.named_vars, type(one.named_vars)) for one in {model, model.root}]
    for table, plain in tables:
        table.__class__ = providing(plain)
    try:
        yield
    finally:
        for table, plain in tables:
            table.__class__ = plain


def redirect_set_data(model: Any, name: str, data: str) -> None:
    """Let ``pm.set_data`` on a Deterministic set the data that it copies.

    A copy of the model does not keep this. There, set the data under their own name.
    """
    while model is not None:
        model.set_data = partial(_set_data, model, model.set_data, name, data)
        model = model.parent


def _set_data(
    model: Any, plain: Any, old: str, new: str, name: str, *rest: Any, **more: Any
) -> Any:
    return plain(new if model[name].name == old else name, *rest, **more)
