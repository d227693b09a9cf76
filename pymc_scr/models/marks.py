"""A population's marks, whose classes all of its surveys must agree on."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from pymc_scr.data.marks import Tag, mark_levels, mark_tables

Marks = Sequence[str | Tag] | Mapping[str, Sequence[Any]] | None
RESERVED = {"session", "detector", "occasion", "cell", "animal", "axis", "mark", "individual",
            "detection", "history", "cue", "record", "flank", "count", "died", "toa"}  # fmt: skip


class MarkBook:
    """A mark's classes are settled when a parameter first varies by it, or else at the end."""

    def __init__(self) -> None:
        self.declared: dict[str, Sequence[Any] | None] = {}
        self.settled: dict[str, tuple[str, ...]] = {}
        self._tables: dict[str, pd.DataFrame] = {}

    def read(self, title: str, tables: Mapping[str, pd.DataFrame]) -> None:
        """Take note of one more survey's tables."""
        self._tables |= {
            f"{title} {name}".strip(): one for name, one in mark_tables(tables).items()
        }

    def declare(self, marks: Marks) -> tuple[Tag, ...]:
        """Add the lasting marks among some, and return the tags."""
        marks = [marks] if isinstance(marks, str | Tag) else marks or ()
        for mark in (mark for mark in marks if not isinstance(mark, Tag)):
            if mark in RESERVED:
                raise ValueError(
                    f"{mark!r} cannot be a mark, as the name has a meaning of its own."
                )
            levels, earlier = (
                marks[mark] if isinstance(marks, Mapping) else None,
                self.declared.get(mark),
            )
            if levels is not None and earlier is not None and list(levels) != list(earlier):
                raise ValueError(f"The classes of {mark!r} are given twice, and differ.")
            self.declared[mark] = earlier if levels is None else levels
        return tuple(mark for mark in marks if isinstance(mark, Tag))

    def settle(self, name: str) -> tuple[str, ...]:
        self.declare([name])
        if name not in self.settled:
            self.settled[name] = mark_levels(self._tables, name, self.declared[name])
        return self.settled[name]

    def close(self) -> dict[str, tuple[str, ...]]:
        """Return every mark's classes, which all the tables must keep to."""
        for name, levels in self.settled.items():
            try:
                declared = self.declared[name]
                if (
                    mark_levels(self._tables, name, levels if declared is None else declared)
                    != levels
                ):
                    raise ValueError(f"The classes of {name!r} are listed after its first use.")
            except ValueError as error:
                raise ValueError(
                    f"{error} List them in scr.population(marks={{{name!r}: [...]}})."
                ) from None
        return {name: self.settle(name) for name in self.declared}
