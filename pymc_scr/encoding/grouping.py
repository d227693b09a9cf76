"""What a survey knows about who made which detection, as fragments and named animals."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.marks import mark_codes
from pymc_scr.data.sessions import rows_of
from pymc_scr.spec import Spec

UNNAMED = -1  # stands for all animals without a name


@dataclass(eq=False)
class Fragment:
    """Detections that are known to come from one animal."""

    g: int
    title: str  # for messages
    rows: list[int]  # positions among the survey's records, one for each detection
    marks: Array  # by mark: the level seen, or -1
    anchor: int = -1  # the named animal that owns it, if known
    side: int = 0
    barred: frozenset[int] = frozenset()  # animals that cannot own it
    apart: list["Fragment"] = field(default_factory=list)
    poolable: bool = False


@dataclass
class Grouping:
    """A survey's fragments. Every named animal has at least one, perhaps with no detections."""

    names: list[list[str]]  # by session
    n_chosen: list[int]  # by session: how many of those were picked before the survey
    fragments: list[Fragment] = field(default_factory=list)
    dim: str = "detection"  # what the model's `identity` variable runs over
    events: dict[Hashable, Fragment] = field(default_factory=dict)  # and its labels


class Records:
    """A survey's detections, with their marks and those of its individuals."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.survey = spec, spec.survey
        self.frame = spec.survey._records
        self.labels = self.frame.index
        self.count = self.frame["count"].to_numpy()
        self.codes = mark_codes(self.survey._frames["detections"].loc[self.labels], spec.marks)
        self.listed = self.survey._frames.get("individuals", pd.DataFrame({"individual": []}))
        codes = mark_codes(self.listed, spec.marks)
        self._listed_codes = [
            dict(zip(self.listed["individual"][here], codes[here], strict=True))
            for here in (rows_of(self.listed, session) for session in self.survey.sessions)
        ]

    def empty_grouping(self, dim: str = "detection") -> Grouping:
        return Grouping(
            [[] for _ in self.survey.sessions], [0] * len(self.survey.sessions), dim=dim
        )

    def by(self, column: str) -> Iterator[tuple[int, str, list[int]]]:
        """Yield each session's rows by a label, in order of appearance, with counts repeated."""
        groups = self.frame.groupby(["g", column], sort=False).indices
        for (g, name), at in sorted(groups.items(), key=lambda item: (item[0][0], item[1][0])):
            yield int(g), name, np.repeat(at, self.count[at]).tolist()

    def singles(self, where: Any) -> Iterator[tuple[Hashable, int]]:
        """Yield a label and a row for each detection. Those of a row with a count get suffixes."""
        plain = (self.count == 1).all()
        for row in np.flatnonzero(where).tolist():
            name = self.labels[row]
            for repeat in range(self.count[row]):
                suffix = f".{repeat + 1}" if self.count[row] > 1 else ""
                yield (name if plain else f"{name}{suffix}"), row

    def session_label(self, g: int, name: str) -> str:
        """Make a label that is unique within a session unique in the survey."""
        return f"{name} ({self.survey.sessions[g]})" if len(self.survey.sessions) > 1 else name

    def fragment(self, g: int, rows: list[int], name: str | None = None, **fields: Any) -> Fragment:
        """Make a fragment of rows, and of what is listed about the individual `name`."""
        title = f"individual {name!r}" if name else f"detections row {self.labels[rows[0]]}"
        marks = np.array(self._listed_codes[g].get(name, np.full(len(self.spec.marks), -1)))
        for at, (mark, levels) in enumerate(self.spec.marks.items()):
            source = "the individuals table"
            for row in rows:
                seen = self.codes[row, at]
                if seen >= 0 and marks[at] not in (-1, seen):
                    raise ValueError(
                        f"Contradictory marks for {title}: {mark} is {levels[seen]!r} in "
                        f"detections row {self.labels[row]}, but {levels[marks[at]]!r} in "
                        f"{source}."
                    )
                if seen >= 0 and marks[at] < 0:
                    marks[at], source = seen, f"row {self.labels[row]}"
        return Fragment(g, title, rows, marks, **fields)

    def add_named(self, grouping: Grouping, g: int, name: str, rows: list[int]) -> Fragment:
        """Add a named animal and its history."""
        fragment = self.fragment(g, rows, name, anchor=len(grouping.names[g]))
        grouping.names[g].append(name)
        grouping.fragments.append(fragment)
        return fragment

    def never_detected(self) -> list[str]:
        """The listed individuals that have no detection in any session."""
        listed = self.listed["individual"]
        return list(listed[~listed.isin(self.frame["individual"].dropna())].unique())

    def warn_of_unused(self, names: list[str]) -> None:
        if names:
            warn(
                f"{listing(names)} in the individuals table were never detected, and play no part "
                "in this model. latent_id_model can use animals known to be present."
            )

    def refuse_unidentified(self, advice: str) -> None:
        if "individual" not in (columns := self.survey._frames["detections"]):
            raise ValueError(
                f"{self.spec.factory} needs a column 'individual', but the detections have "
                f"{listing(columns)}. Name yours with Survey(columns={{'individual': ...}})."
            )
        unidentified = self.frame["individual"].isna()
        if unidentified.any():
            raise ValueError(
                f"{self.count[unidentified].sum()} detections have no individual, the first in "
                f"row {unidentified.idxmax()}. {advice}"
            )

    def refuse_deaths(self) -> None:
        if self.frame["died"].any():
            raise ValueError(
                f"detections row {self.frame['died'].idxmax()}: {self.spec.factory} cannot model "
                "an animal that died. scr_model can."
            )
