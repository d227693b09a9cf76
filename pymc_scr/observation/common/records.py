"""A survey's detections and marks, from which its fragments are made."""

from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from pymc_scr._support import listing
from pymc_scr.data.marks import mark_codes
from pymc_scr.identity.fragments import Event, Fragment
from pymc_scr.observation.common.readings import readings_by_row
from pymc_scr.spec.survey import SurveySpec


class Records:
    """A survey's detections, with the marks that each shows."""

    def __init__(self, spec: SurveySpec) -> None:
        self.spec, self.survey, self.marks = spec, spec.survey, spec.population.marks
        self.frame, self.labels = spec.records, spec.records.index
        self.count, self._j = self.frame["count"].to_numpy(), self.frame["j"].to_numpy()
        self.codes = mark_codes(spec.tables["detections"].loc[self.labels], self.marks)
        self.codes[:, np.isin(list(self.marks), list(spec.misread))] = -1
        self.readings = readings_by_row(spec)

    def by(self, column: str) -> Iterator[tuple[int, str, list[int]]]:
        """Yield each session's rows by a label, in order of appearance, with counts repeated."""
        groups = self.frame.groupby(["t", column], sort=False).indices
        for (t, name), at in sorted(groups.items(), key=lambda item: (item[0][0], item[1][0])):
            yield int(t), name, np.repeat(at, self.count[at]).tolist()

    def singles(self, where: Any) -> Iterator[tuple[Hashable, int]]:
        """Yield a label and a row for each detection. Those of a row with a count get suffixes."""
        plain = (self.count == 1).all()
        for row in np.flatnonzero(where).tolist():
            name = self.labels[row]
            for repeat in range(self.count[row]):
                suffix = f".{repeat + 1}" if self.count[row] > 1 else ""
                yield (name if plain else f"{name}{suffix}"), row

    def fragment(self, t: int, rows: list[int], name: str | None = None, **fields: Any) -> Fragment:
        """Make a fragment of rows. The account adds what else is known of the label `name`."""
        title = f"individual {name!r}" if name else f"detections row {self.labels[rows[0]]}"
        codes = self.codes[rows]
        marks = codes.max(axis=0, initial=-1)
        for row, at in np.argwhere((codes >= 0) & (codes != marks)):
            mark, levels = list(self.marks.items())[at]
            raise ValueError(
                f"Contradictory marks for {title}: {mark} is {levels[codes[row, at]]!r} in "
                f"detections row {self.labels[rows[row]]}, but {levels[marks[at]]!r} in row "
                f"{self.labels[rows[codes[:, at].argmax()]]}."
            )
        places, runs = self.spec.sessions[t].xy[self._j[rows]], [(self.spec.index, rows)]
        read = [one for row in rows for one in self.readings.get(row, ())]
        fields |= {"detected": bool(rows), "readings": read}
        return Fragment(t, title, runs, places, marks, name, **fields)

    def listed(self, fragments: Iterable[tuple[Hashable, Fragment]]) -> list[Fragment]:
        """Give `identity` an entry for each label, and return the distinct fragments."""
        distinct: dict[Fragment, None] = {}
        for position, (label, f) in enumerate(fragments):
            f.events.append(Event(self.spec.index, position, label))
            distinct[f] = None
        return list(distinct)

    def unlabelled(self, where: Any) -> list[Fragment]:
        """A poolable fragment, with an entry in `identity`, for each of some detections."""
        t, singles = self.frame["t"].to_numpy(), self.singles(where)
        return self.listed(
            (one, self.fragment(t[row], [row], poolable=True)) for one, row in singles
        )

    def refuse_unidentified(self, advice: str) -> None:
        """Raise an error, with some advice, unless every detection has an individual."""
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
        """Raise an error if any detection is of an animal that died."""
        if self.frame["died"].any():
            raise ValueError(
                f"detections row {self.frame['died'].idxmax()}: {self.spec.factory} cannot model "
                "an animal that died, as it uses no identities."
            )
