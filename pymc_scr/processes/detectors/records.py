"""A survey's detections and marks, from which its fragments are made."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing
from pymc_scr.data.marks import mark_codes
from pymc_scr.data.sessions import rows_of
from pymc_scr.encoding.grouping import Fragment
from pymc_scr.processes.detectors.readings import readings_by_row
from pymc_scr.structure.survey import SurveySpec


class Records:
    """A survey's detections, with their marks and those of its individuals."""

    def __init__(self, spec: SurveySpec) -> None:
        self.spec, self.survey, self.marks = spec, spec.survey, spec.population.marks
        self.frame, self.labels = spec.records, spec.records.index
        self.count, self._j = self.frame["count"].to_numpy(), self.frame["j"].to_numpy()
        self.codes = mark_codes(spec.tables["detections"].loc[self.labels], self.marks)
        self.codes[:, [list(self.marks).index(mark) for mark in spec.misread]] = -1
        self.readings = readings_by_row(spec)
        self.listed = spec.tables.get("individuals", pd.DataFrame({"individual": []}))
        codes = mark_codes(self.listed, self.marks)
        self.listed_codes = {}
        for g, session in spec.sessions.items():
            here = rows_of(self.listed, session.label)
            self.listed_codes[g] = dict(
                zip(self.listed["individual"][here], codes[here], strict=True)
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

    def fragment(self, g: int, rows: list[int], name: str | None = None, **fields: Any) -> Fragment:
        """Make a fragment of rows, with the label `name` and what is listed about that."""
        title = f"individual {name!r}" if name else f"detections row {self.labels[rows[0]]}"
        marks = np.array(self.listed_codes[g].get(name, np.full(len(self.marks), -1)))
        for at, (mark, levels) in enumerate(self.marks.items()):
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
        places, runs = self.spec.sessions[g].xy[self._j[rows]], [(self.spec.index, rows)]
        read = [self.readings[row] for row in rows if row in self.readings]
        read = read[:1] if self.survey.kind == "acoustic" else read  # a cue is heard once
        self._check_readings(rows, marks, title)
        fields |= {"detected": bool(rows), "readings": [one for own in read for one in own]}
        return Fragment(g, title, runs, places, marks, name, **fields)

    def _check_readings(self, rows: list[int], marks: Array, title: str) -> None:
        """Refuse readings that leave no class possible, as error rates of zero can."""
        possible: dict[int, Array] = {}
        for row, one in ((at, one) for at in rows for one in self.readings.get(at, ())):
            allowed = (marks[one.mark] < 0) | (np.arange(len(one.typical)) == marks[one.mark])
            possible[one.mark] = possible.get(one.mark, allowed) & (one.typical > 0)
            if not possible[one.mark].any():
                raise ValueError(
                    f"Contradictory marks for {title}: with detections row {self.labels[row]}, "
                    f"every class of {list(self.marks)[one.mark]} has a chance of zero."
                )

    def never_detected(self) -> list[str]:
        """The listed individuals that have no detection in any session."""
        listed = self.listed["individual"]
        return list(listed[~listed.isin(self.frame["individual"].dropna())].unique())

    def refuse_unidentified(self, advice: str) -> None:
        if "individual" not in (columns := self.spec.tables["detections"]):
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
                "an animal that died, as it uses no identities."
            )
