"""Code that differs between PyMC 5.28 and 6, or relies on inner workings that PyMC may change."""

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
    """An Op that gives its gradient through `pullback`, which PyTensor 2 calls `L_op`.

    That method applies the chain rule. It is given the `cotangents`, which are the gradients of
    some quantity with respect to the Op's outputs, and returns those with respect to its inputs.
    """

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


class ChainStep(BlockedStep):
    """A step method whose `begin_chain` is called at the start of each chain, in either PyMC."""

    def begin_chain(self, rng: np.random.Generator) -> None:
        raise NotImplementedError

    def setup_chain(self, rng: np.random.Generator, tune: int, draws: int) -> None:
        """Begin a new chain, when PyMC 6 asks.

        Parameters
        ----------
        rng : numpy.random.Generator
            The generator of the chain's random numbers.
        tune, draws : int
            The numbers of tuning iterations and of draws. They are not used.
        """
        self.begin_chain(rng)

    def set_rng(self, rng: np.random.Generator) -> None:
        """Begin a new chain, when PyMC 5 asks.

        Parameters
        ----------
        rng : numpy.random.Generator
            The generator of the chain's random numbers.
        """
        self.begin_chain(rng)


def shared_rng() -> Any:
    """Return a generator for a new random variable. PyMC seeds it before any draw."""
    if hasattr(pt.random, "shared_rng"):
        return pt.random.shared_rng(seed=None)
    from pytensor import shared

    return shared(np.random.default_rng())


def group(idata: Any, name: str) -> xr.Dataset:
    """Return a group of a DataTree or an InferenceData, or an empty dataset if it is missing."""
    found = getattr(idata, name, None)
    if isinstance(found, xr.DataTree):
        return found.to_dataset()
    return found if isinstance(found, xr.Dataset) else xr.Dataset()


def with_groups(like: Any, groups: dict[str, xr.Dataset]) -> Any:
    """Return these groups as a DataTree or as an InferenceData, whichever `like` is."""
    return xr.DataTree.from_dict(groups) if isinstance(like, xr.DataTree) else type(like)(**groups)


@contextmanager
def on_missing_variable(model: Any, provide: Callable[[], None]) -> Iterator[None]:
    """Call `provide` whenever ``model[name]`` is about to fail, and then look again.

    PyMC has no hook for that. But it keeps the variables in a subclass of dict, so for the length
    of the block their table is given a class with a `__missing__` method.
    """

    def providing(plain: Any) -> type:
        class Provided(plain):
            def __missing__(self, name: str) -> Any:
                provide()
                if name in self:
                    return self[name]
                if hasattr(plain, "__missing__"):  # from an enclosing block of this kind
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

    The model and its parents then take the name `data` in place of `name`. A copy of the model does
    not keep this, so there the data must be set under their own name.
    """
    while model is not None:
        model.set_data = partial(_set_data, model, model.set_data, name, data)
        model = model.parent


def _set_data(
    model: Any, plain: Any, old: str, new: str, name: str, *rest: Any, **more: Any
) -> Any:
    """Call a model's `plain` set_data, with the name `new` in place of the variable `old`."""
    return plain(new if model[name].name == old else name, *rest, **more)
