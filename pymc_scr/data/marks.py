"""Marks: traits that last, such as sex, and tags that some animals wear for a time."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data import limits
from pymc_scr.data.sessions import Session, rows_of
from pymc_scr.data.spelling import find_column, header_key, label, natural_order, truth
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import MISSING, Table, TableLike
from pymc_scr.data.tidy import spell_sex

_OTHER_SPELLING = {"F": "female", "M": "male", "female": "F", "male": "M"}


class Tag:
    """A mark that only some known animals carry, perhaps for a period only, such as a collar.

    A detection seen with the tag belongs to an animal that wore it on that occasion. One seen
    without belongs to any other animal. An empty cell restricts nothing. If tags can be overlooked,
    give the factory ``misread={column: chance}``.

    Parameters
    ----------
    column
        The column of the detections that says whether the tag was seen.
    wearers
        A table of every animal that wore it: ``individual``, and optionally ``first_occasion`` and
        ``last_occasion`` (both included; empty means no limit) and ``session``. An animal may
        have several rows. Leave ``first_occasion`` empty for one tagged before the survey began.
        These animals are known to be in the population. A `Survey` stands for
        the animals that it caught in each session, tagged before that session's sightings began.
    present, absent
        The column's values for "seen with the tag" and "seen without".
    """

    def __init__(
        self, column: str, wearers: TableLike | Survey, *, present: Any, absent: Any
    ) -> None:
        self.column, self.present, self.absent = column, label(present), label(absent)
        if self.present == self.absent:
            raise ValueError(f"present and absent are both {present!r}.")
        for value in (self.present, self.absent):
            if value is None or value.casefold() in MISSING:
                raise ValueError(
                    f"{value!r} is read as missing. Recode the tag's column as yes and no."
                )
        self._marking = wearers if isinstance(wearers, Survey) else None
        if isinstance(wearers, Survey):
            caught = wearers.detections.filter(["individual", "session"])
            wearers = caught.loc[wearers._records.index].dropna().drop_duplicates()
        periods = {"first_occasion": -limits.OCCASIONS, "last_occasion": limits.OCCASIONS}
        table = Table(wearers, "wearers", ("individual", "session", *periods))
        table.need("individual")
        columns = {name: table.labels(name) for name in ("individual", "session") if name in table}
        for name, default in periods.items():
            given = table.numbers(name, missing_ok=True) if name in table else np.nan
            columns[name] = np.where(np.isnan(given), default, given) + np.zeros(len(table))
        self.wearers = pd.DataFrame(columns)
        table.refuse(
            columns["first_occasion"] > columns["last_occasion"], "it ends before it starts"
        )

    def animals(self, session: str, occasion: int | None = None) -> list[str]:
        """The animals that wore the tag in a session, or on one occasion of it (from 1)."""
        rows = self.wearers[rows_of(self.wearers, session)]
        if occasion is not None:
            rows = rows[(rows["first_occasion"] <= occasion) & (occasion <= rows["last_occasion"])]
        return list(rows["individual"].unique())

    def throughout(self, session: Session) -> bool:
        """Whether the same animals wore the tag on every occasion of a session."""
        rows = self.wearers[rows_of(self.wearers, session.label)]
        return bool(
            ((rows["first_occasion"] <= 1) & (rows["last_occasion"] >= session.n_occasions)).all()
        )

    def seen(self, survey: Survey) -> pd.Series:
        """By detection: True with the tag, False without, and None if that was not seen."""
        values = mark_values(survey.detections, self.column)
        if values is None:
            raise ValueError(f"detections has no column {self.column!r} for the tag.")
        meaning = {None: None, self.present: True, self.absent: False}
        flags = {truth(str(self.present)): True, truth(str(self.absent)): False}
        if flags.keys() == {True, False}:  # then any spelling of those will do
            meaning |= {v: flags[truth(v)] for v in values.dropna() if truth(v) is not None}
        for row, value in values.items():
            if value not in meaning:
                raise ValueError(
                    f"detections row {row}: {self.column} is {value!r}, which is neither "
                    f"{self.present!r} nor {self.absent!r}."
                )
        return pd.Series([meaning[value] for value in values], values.index, dtype=object)


def was_put_on_by(tag: Tag, survey: Survey) -> bool:
    """Whether a tag's wearers were given as all that this survey caught."""
    marking = tag._marking
    return marking is not None and all(
        marking._frames[name].equals(survey._frames[name]) for name in ("detections", "detectors")
    )


def class_label(mark: str, value: Any, levels: Collection[Any] = ()) -> str:
    """Spell a class as a survey would, or as it stands among `levels` if it does."""
    text = str(label(value))
    if header_key(mark) != "sex" or text in levels:
        return text
    other = _OTHER_SPELLING.get(text := spell_sex(text))
    return str(other) if other in levels and text not in levels else text


def mark_values(frame: pd.DataFrame | None, name: str) -> pd.Series | None:
    """Return a mark's column as labels, with None where it was not seen."""
    column = None if frame is None else find_column(frame, name)
    if frame is None or column is None:
        return None
    return pd.Series([label(value) for value in frame[column]], frame.index, dtype=object)


def mark_tables(tables: Mapping[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Those of a survey's tables that may hold marks."""
    return {name: frame for name, frame in tables.items() if name not in ("detectors", "usage")}


def is_mark(tables: Mapping[str, pd.DataFrame], name: str) -> bool:
    """Whether a table of animals or of their records has such a column."""
    return any(find_column(frame, name) for frame in mark_tables(tables).values())


def stated_orders(tables: Mapping[str, pd.DataFrame], name: str) -> list[list[str]]:
    """Each table's own classes of a mark: as a categorical column lists them, or else sorted."""
    orders = []
    for frame in mark_tables(tables).values():
        if (column := find_column(frame, name)) is not None:
            listed = isinstance(frame[column].dtype, pd.CategoricalDtype)
            values = frame[column].cat.categories if listed else frame[column].dropna().unique()
            labels = list(dict.fromkeys(class_label(name, value) for value in values))
            orders.append(labels if listed else natural_order(labels))
    return orders


def mark_levels(
    tables: Mapping[str, pd.DataFrame],
    name: str,
    declared: Sequence[Any] | None = None,
    others: Collection[str] = (),
) -> tuple[str, ...]:
    """Return a mark's classes: as declared, or else those of all the tables and the `others`."""
    if declared is None:
        return _levels_seen(name, stated_orders(tables, name), others)
    levels = tuple(class_label(name, level) for level in declared)
    if len(set(levels)) < len(levels):
        raise ValueError(f"The classes of {name!r} repeat: {listing(levels)}.")
    for table, frame in mark_tables(tables).items():
        if (values := mark_values(frame, name)) is None:
            continue
        for row, value in values.dropna().drop_duplicates(keep="last").items():
            if class_label(name, value, levels) not in levels:
                raise ValueError(
                    f"{table} row {row}: {name} is {value!r}, not one of {listing(levels)}."
                )
    return levels


def _levels_seen(name: str, orders: list[list[str]], others: Collection[str]) -> tuple[str, ...]:
    """The classes are sorted, unless the tables that list them all agree on another order."""
    seen = {*others, *(level for order in orders for level in order)}
    in_full = ("female", "male") if seen & {"female", "male"} else ()
    seen = {class_label(name, level, in_full) for level in seen}
    spelt = {tuple(class_label(name, level, in_full) for level in order) for order in orders}
    ordered = natural_order(seen)
    own = [order for order in spelt if len(order) == len(seen) and list(order) != ordered]
    advice = f"List the classes with marks={{{name!r}: [...]}}."
    if not seen:
        raise ValueError(f"The mark {name!r} was never seen. {advice}")
    if len(seen) == 1:
        warn(
            f"Only {ordered[0]!r} was seen of {name!r}, so all animals are taken to be that. "
            f"{advice}"
        )
    if len({level.casefold() for level in seen}) < len(seen):
        warn(f"Classes of {name!r} differ only in letter case, and count as distinct. {advice}")
    return own[0] if len(own) == 1 else tuple(ordered)


def mark_codes(frame: pd.DataFrame, marks: dict[str, tuple[str, ...]]) -> Array:
    """Return each row's level of each mark, or -1 where it was not seen."""
    codes = np.full((len(frame), len(marks)), -1)
    for at, (name, levels) in enumerate(marks.items()):
        values = mark_values(frame, name)
        if values is not None:
            position = {level: i for i, level in enumerate(levels)}
            code = {
                v: position.get(class_label(name, v, position), -1) for v in set(values.dropna())
            }
            codes[:, at] = [code.get(value, -1) for value in values]
    return codes
