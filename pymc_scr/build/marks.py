"""A population's marks, whose classes all of its surveys must agree on."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.alleles import genotypes_of
from pymc_scr.data.evidence import Classifier, Genotypes
from pymc_scr.data.marks import class_label, is_mark, mark_levels, mark_tables, stated_orders
from pymc_scr.data.spelling import label
from pymc_scr.data.tags import Tag
from pymc_scr.spec.source import SourceSpec

Evidence = Tag | Classifier | Genotypes
Marks = Sequence[str | Evidence] | Mapping[str, Sequence[Any]] | None
UNOBSERVED = {"h2": ("1", "2"), "h3": ("1", "2", "3")}
RESERVED = {"session", "detector", "occasion", "cell", "animal", "axis", "mark", "individual",
            "detection", "history", "cue", "record", "flank", "count", "died", "toa",
            "z", "s", "N", "classes", "identity"}  # fmt: skip


def listed_marks(marks: Marks) -> Any:
    """A factory's `marks` as a list or a mapping, even if it is one mark, none or an iterator."""
    if isinstance(marks, Mapping):
        return marks
    return [marks] if isinstance(marks, str | Evidence) else list(marks or ())


class MarkRegistry:
    """What all of a population's surveys share while its model is built, above all its marks.

    A mark's classes are settled when they are first needed, which is once every survey is in,
    unless the user has asked the model for a parameter before then.
    """

    def __init__(self, proportions: Mapping[str, Any] | None = None) -> None:
        self.proportions = proportions or {}  # as the user gave them
        self.sources: list[SourceSpec] = []
        self.tables: dict[str, pd.DataFrame] = {}  # all that may hold marks, by title
        self.made: set[str] = set()  # the variables that we, and not the user, added to the model
        self.derived: dict[str, Any] = {}  # those of them that `pm.do` must not replace
        self.declared: dict[str, Sequence[Any] | None] = {}
        self.settled: dict[str, tuple[str, ...]] = {}
        self.classified: dict[str, set[str]] = {}  # the classes that classifiers give, by mark
        self.values: dict[str, list[float]] = {}  # as in `PopulationSpec`, as is the next
        self.n_common: dict[str, int] = {}
        self.traits: dict[str, Any] = {}  # the `Trait` of each such mark that was measured
        self.alleles: dict[str, set[str]] = {}  # by the mark of a locus
        self.equilibrium: set[str] = set()  # the loci that are in Hardy-Weinberg's
        self.told_apart: set[str] = set()  # the unobserved marks whose classes cannot swap

    def read(self, title: str, tables: Mapping[str, pd.DataFrame]) -> None:
        """Take note of one more survey's tables."""
        self.tables |= {f"{title} {name}".strip(): one for name, one in mark_tables(tables).items()}

    def has_column(self, name: str) -> bool:
        """Whether any table has a column for this mark."""
        return is_mark(self.tables, name)

    def declare(self, marks: Marks) -> list[Evidence]:
        """Add the plain marks among some, and return the rest."""
        given = listed_marks(marks)
        for mark in (mark for mark in given if not isinstance(mark, Evidence)):
            if mark in RESERVED:
                raise ValueError(
                    f"{mark!r} cannot be a mark, as the name has a meaning of its own."
                )
            levels = given[mark] if isinstance(given, Mapping) else None
            earlier = self.declared.get(mark)
            if levels is not None and earlier is not None and list(levels) != list(earlier):
                raise ValueError(f"The classes of {mark!r} are given twice, and differ.")
            self.declared[mark] = earlier if levels is None else levels
        return [mark for mark in given if isinstance(mark, Evidence)]

    def add_scale(self, name: str, nodes: Array, measured: Sequence[float] = ()) -> None:
        """Add a continuous mark, as classes at some nodes and at the values measured."""
        self.declare([name])
        self.settled[name] = (
            *(f"node {at + 1}" for at in range(len(nodes))),
            *(str(label(x)) for x in measured),
        )
        self.values[name] = np.r_[nodes, measured].tolist()
        self.n_common |= {name: len(nodes)} if len(measured) else {}

    def is_unobserved(self, name: str) -> bool:
        """Whether this names the classes of a mixture, which no table records."""
        return name in UNOBSERVED and not self.has_column(name)

    def tell_apart(self, name: str) -> bool:
        """Note that a parameter varies by a mark, and say whether it must put the classes in order.

        The first parameter that varies by a mixture's classes must, to prevent label switching.
        """
        first = self.is_unobserved(name) and name not in self.told_apart
        self.told_apart.add(name)
        return first

    def settle(self, name: str) -> tuple[str, ...]:
        """Fix a mark's classes, if that has not been done, and return them."""
        self.declare([name])
        if name not in self.settled:
            self.settled[name] = self._levels(name, self.declared[name])
        return self.settled[name]

    def _levels(self, name: str, declared: Sequence[Any] | None) -> tuple[str, ...]:
        if name in self.alleles:
            return genotypes_of(self.alleles[name])
        if not (name in UNOBSERVED or name in self.classified or self.has_column(name)):
            raise ValueError(
                f"Neither detections nor individuals has a column {name!r} for that mark."
            )
        if declared is None and self.is_unobserved(name):
            declared = UNOBSERVED[name]
        return mark_levels(self.tables, name, declared, self.classified.get(name, ()))

    def check_order(self, parameter: str, mark: str) -> None:
        """Warn of values by position that would mean other classes to one survey alone."""
        if self.declared.get(mark) is not None or mark not in self.settled or mark in self.values:
            return
        levels = self.settled[mark]
        for source in self.sources:
            orders = [one for one in stated_orders(source.tables, mark) if len(one) == len(levels)]
            if orders and levels not in [self._spelt(mark, order) for order in orders]:
                warn(
                    f"{parameter} is given by position, and the surveys have the classes of "
                    f"{mark!r} in different orders. It is taken to be for {listing(levels)}. "
                    f"Settle that with marks={{{mark!r}: [...]}}."
                )
                return

    def _spelt(self, mark: str, classes: Iterable[Any]) -> tuple[str, ...]:
        return tuple(class_label(mark, one, self.settled[mark]) for one in classes)

    def close(self) -> dict[str, Any]:
        """Return the population's fields, once all the tables are known to keep to the classes."""
        for name, levels in self.settled.items():
            given = [*stated_orders(self.tables, name), self.classified.get(name, ())]
            late = {one for classes in given for one in self._spelt(name, classes)} - {*levels}
            declared = self.declared[name]
            if name in self.alleles:
                late = set(genotypes_of(self.alleles[name])) - {*levels}
            elif declared is not None:
                late = set(declared) if self._spelt(name, declared) != levels else set()
                mark_levels(self.tables, name, declared)
            if late:
                other = f", or list them in scr.population(marks={{{name!r}: [...]}})"
                raise ValueError(
                    f"The values of {name!r} were settled when you asked the model for a "
                    f"variable, and a later survey has {listing(sorted(late))}. Ask after the "
                    f"block{other * (name not in self.values and name not in self.alleles)}."
                )
        marks = {name: self.settle(name) for name in self.declared}
        hidden = tuple(name for name in marks if not self.has_column(name))
        return {"marks": marks, "hidden": hidden, "values": self.values, "n_common": self.n_common}
