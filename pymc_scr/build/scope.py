"""The share of a PyMC model that a population or a source owns: its names, dims and tensors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from pymc_scr._support import listing
from pymc_scr.build.marks import RESERVED, UNOBSERVED, MarkRegistry
from pymc_scr.build.priors import CLASS
from pymc_scr.data.spelling import label
from pymc_scr.graph.derived import Derived
from pymc_scr.spec.population import PopulationSpec
from pymc_scr.spec.saved import VariableNames
from pymc_scr.spec.source import SourceSpec


class Scope:
    """Adds one block's variables to `model`, with dims that do not clash with another block's.

    `spec` gains each parameter's dims as it is kept. Formulas find their columns in `tables`.
    """

    def __init__(
        self, model: Any, spec: Any, registry: MarkRegistry, tables: Mapping[str, pd.DataFrame]
    ) -> None:
        self.model, self.spec, self.registry, self.tables = model, spec, registry, tables
        self.naming = VariableNames(model.name_for("x")[:-1])
        self.prefix = self.naming.prefix
        self.tensors: dict[str, Any] = {}  # the likelihood's parameters, by name
        self.fixed_n = 0.0  # the most animals that a fixed density leads one to expect in a session

    @property
    def population(self) -> PopulationSpec:
        return self.spec.population if isinstance(self.spec, SourceSpec) else self.spec

    def update(self, **changes: Any) -> None:
        self.spec = replace(self.spec, **changes)

    def admit(self, parameter: str, dims: Iterable[str], over: Sequence[str]) -> tuple[str, ...]:
        """Check what a parameter varies over. A mark named here joins the model."""
        admitted = []
        for given in dims:
            dim = str(given).removeprefix(self.dim_name(""))
            found = dim not in over and (dim in UNOBSERVED or self.registry.has_column(dim))
            marked = dim not in RESERVED and (dim in self.registry.declared or found)
            if (dim not in over and not (marked and CLASS in over)) or dim in admitted:
                raise ValueError(
                    f"In {self.spec.factory}, {parameter} can vary by {', '.join(over)}, once "
                    f"each, and not by {given!r}."
                )
            if marked and dim not in self.population.marks:
                marks = self.population.marks | {dim: self.registry.settle(dim)}
                self.update(population=replace(self.population, marks=marks))
            admitted.append(dim)
        return tuple(admitted)

    def dim_name(self, dim: str) -> str:
        """The model's name for one of this block's dims."""
        return self.prefix.replace("::", "_") + dim

    def coord(self, name: str, labels: Sequence[Any]) -> str:
        """Give the model a dim, or check that the one it has means the same."""
        if name not in self.model.coords:
            self.model.add_coord(name, labels)
            return name
        theirs = self.model.coords[name]
        if theirs is None:
            same = int(self.model.dim_lengths[name].eval()) == len(labels)
        else:
            same = list(map(label, theirs)) == list(map(label, labels))
        if not same:
            raise ValueError(
                f"The model's dim {name!r} must have the labels {listing(labels)}, in that order. "
                "Take them from survey.coords, or keep the survey apart with name=."
            )
        return name

    def dims(self, *dims: str) -> tuple[str, ...]:
        """The model's names for some of the spec's dims."""
        return tuple(self.coord(self.dim_name(dim), self.spec.coords[dim]) for dim in dims)

    def new_dim(self, dim: str, labels: Sequence[Any]) -> str:
        """Give the model a dim of this block's that is not among its spec's."""
        return self.coord(self.dim_name(dim), labels)

    @property
    def session_dims(self) -> tuple[str, ...]:
        """The session dim, if there are several."""
        return self.dims("session") if len(self.spec.coords["session"]) > 1 else ()

    def claim(self, name: str) -> str:
        """Return the name for a new variable, or refuse it if the model has it already."""
        if self.model.name_for(name) in self.model.root.named_vars:
            raise ValueError(
                f"The model already has a variable {self.model.name_for(name)!r}. Rename yours, "
                "or give the factory a name= under which to keep its own."
            )
        self.registry.made.add(self.model.name_for(name))
        return name

    def deterministic(self, name: str, value: Any, dims: tuple[str, ...] = ()) -> Any:
        return pm.Deterministic(self.claim(name), value, self.model, dims or None)

    def derive(self, name: str, value: Any, dims: tuple[str, ...] = ()) -> None:
        """Add a derived quantity: one that follows from others, and that no likelihood reads."""
        variable = self.deterministic(name, Derived()(value), dims)
        self.registry.derived[variable.name] = variable

    def derive_by_session(self, name: str, values: Any) -> None:
        """The same, from a value for each session even if there is only one."""
        self.derive(name, values if self.session_dims else values[0], self.session_dims)

    def keep(self, name: str, variable: str, tensor: Any, dims: tuple[str, ...]) -> None:
        """Make a tensor, which the model has as `variable`, the likelihood's parameter `name`."""
        self.update(dims=self.spec.dims | {name: dims})
        self.tensors[name], self.naming.variables[name] = pt.cast(tensor, "float64"), variable

    def keep_working(self, name: str, tensor: Any, dims: tuple[str, ...]) -> None:
        """Add a parameter that is computed from others, and that only the likelihood reads."""
        self.naming.working.append(name)
        self.keep(name, name, self.deterministic(name, tensor, self.dims(*dims)), dims)

    def by_session(self, name: str) -> Any:
        """A parameter with a leading axis of sessions, whether or not it varies by them."""
        tensor, dims = self.tensors[name], self.spec.dims[name]
        if "session" in dims:
            return pt.moveaxis(tensor, dims.index("session"), 0)
        return pt.stack([tensor] * len(self.spec.coords["session"]))

    def data(self, name: str, value: Any, dims: tuple[str, ...] = ()) -> Any:
        return pm.Data(self.claim(name), np.asarray(value), dims=dims or None, model=self.model)

    def register(self, name: str, rv: Any, dims: tuple[str, ...] = (), **kwargs: Any) -> Any:
        return self.model.register_rv(rv, self.claim(name), dims=dims or None, **kwargs)
