"""The part of a PyMC model that one factory call owns: its names, dims and marks."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from pymc_scr._support import listing
from pymc_scr.data.marks import is_mark, mark_levels
from pymc_scr.data.table import label
from pymc_scr.models.priors import CLASS
from pymc_scr.record import Default
from pymc_scr.spec import Spec

_RESERVED = {"session", "detector", "occasion", "cell", "animal", "axis", "mark", "individual",
             "detection", "history", "cue", "flank", "count", "died", "toa"}  # fmt: skip


class Scope:
    """Adds variables to `model`, with dims that do not clash with another survey's."""

    def __init__(self, model: Any, spec: Spec) -> None:
        self.model, self.spec = model, spec
        self.prefix = model.name_for("x")[:-1]
        self.defaults: dict[str, Default] = {}  # the variables that have a default prior
        self.formulas: dict[str, str] = {}

    def update(self, **changes: Any) -> None:
        self.spec = replace(self.spec, **changes)

    def add_mark(self, name: str, levels: Sequence[Any] | None = None) -> None:
        if name in _RESERVED:
            raise ValueError(f"{name!r} cannot be a mark, as the name has a meaning of its own.")
        if name not in self.spec.marks:
            self.update(marks=self.spec.marks | {name: mark_levels(self.spec.survey, name, levels)})

    def admit(self, parameter: str, dims: Iterable[str], over: Sequence[str]) -> tuple[str, ...]:
        """Check what a parameter varies over. A mark named here joins the model."""
        admitted = []
        for given in dims:
            dim = str(given).removeprefix(self.dim_name(""))
            marked = dim not in _RESERVED and (
                dim in self.spec.marks or is_mark(self.spec.survey, dim)
            )
            if (dim not in over and not (marked and CLASS in over)) or dim in admitted:
                raise ValueError(
                    f"In {self.spec.factory}, {parameter} can vary by {', '.join(over)}, once "
                    f"each, and not by {given!r}."
                )
            if marked:
                self.add_mark(dim)
            admitted.append(dim)
        return tuple(admitted)

    def dim_name(self, dim: str) -> str:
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
        return self.coord(self.dim_name(dim), labels)

    @property
    def by_session(self) -> tuple[str, ...]:
        """The session dim, if there are several."""
        return self.dims("session") if len(self.spec.spaces) > 1 else ()

    def claim(self, name: str) -> str:
        if self.model.name_for(name) in self.model.root.named_vars:
            raise ValueError(
                f"The model already has a variable {self.model.name_for(name)!r}. Rename yours, "
                "or give the factory a name= under which to keep its own."
            )
        return name

    def deterministic(self, name: str, value: Any, dims: tuple[str, ...] = ()) -> Any:
        return pm.Deterministic(self.claim(name), value, dims=dims or None)

    def data(self, name: str, value: Any, dims: tuple[str, ...] = ()) -> Any:
        return pm.Data(self.claim(name), np.asarray(value), dims=dims or None)

    def register(self, name: str, rv: Any, dims: tuple[str, ...] = (), **kwargs: Any) -> Any:
        return self.model.register_rv(rv, self.claim(name), dims=dims or None, **kwargs)
