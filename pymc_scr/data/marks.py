"""Marks: traits that last, such as sex, and how their classes are spelt."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import permutations, product
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.spelling import (
    alike,
    find_column,
    header_key,
    label,
    loose_key,
    natural_order,
    truth,
)
from pymc_scr.data.tidy import spell_sex

_OTHER_SPELLING = {"F": "female", "M": "male", "female": "F", "male": "M"}


def class_label(mark: str, value: Any, levels: Collection[Any] = ()) -> str:
    """Spell a class as a survey would, or as it stands among `levels` if it does."""
    text = str(label(value))
    if text in levels:
        return text
    if header_key(mark) == "sex":
        other = _OTHER_SPELLING.get(text := spell_sex(text))
        text = str(other) if other in levels and text not in levels else text
    if not len(levels) or text in levels:
        return text
    meaning = _meaning(text)
    same = [level for level in levels if _meaning(str(level)) == meaning]
    return str(same[0]) if len(same) == 1 else text


def _meaning(text: str) -> object:
    """What is the same in every spelling of a class, such as 090/094 and 90/94, or yes and true.

    T and F are no flags, as they may be any class's initials.
    """
    text = re.sub(r"(?<![^/])0+(?=\d)|(?<=\d)\.0+$", "", text)
    flag = None if text.casefold() in ("t", "f", "x") else truth(text)
    return loose_key(text) if flag is None else flag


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
    """Return the classes in the tables' `orders` and among the `others`, each spelt one way.

    They are sorted, unless the tables that list all of them in another order agree on that order.
    """
    as_written = {*others, *(level for order in orders for level in order)}
    sexes = ("female", "male") if as_written & {"female", "male"} else ()  # F and M become these
    orders = [[class_label(name, level, sexes) for level in order] for order in orders]
    seen = _in_one_spelling(name, [*orders, [class_label(name, level, sexes) for level in others]])
    advice = f"List the classes with marks={{{name!r}: [...]}}."
    if not seen:
        raise ValueError(f"The mark {name!r} was never seen. {advice}")
    classes = natural_order(seen)
    if len(classes) == 1:
        warn(
            f"Only {classes[0]!r} was seen of {name!r}, so all animals are taken to be that. "
            f"{advice}"
        )
    by_table = {tuple(class_label(name, level, seen) for level in order) for order in orders}
    _warn_of_synonyms(name, classes, by_table, advice)
    unsorted = [order for order in by_table if len(order) == len(seen) and list(order) != classes]
    return unsorted[0] if len(unsorted) == 1 else tuple(classes)


def _warn_of_synonyms(
    name: str, classes: list[str], by_table: Collection[tuple[str, ...]], advice: str
) -> None:
    """Report classes that may be one and the same."""
    if groups := alike(classes):
        warn(
            f"Classes of {name!r} differ only in letter case, blanks or punctuation, and count as "
            f"distinct: {listing(groups[0])}. {advice}"
        )
    if len(classes) <= max([2, *map(len, by_table)]):
        return
    doubtful = header_key(name) == "sex"
    for one, other in permutations(map(set, filter(None, by_table)), 2):
        abbreviated = (
            a.isalpha() and b.casefold().startswith(a.casefold())
            for a, b in product(one - other, other - one)
        )
        doubtful |= one.isdisjoint(other) or any(abbreviated)
    if doubtful:
        warn(
            f"The tables have different classes of {name!r}, so there are {len(classes)} in all: "
            f"{listing(classes)}. If some are the same, spell them one way. {advice}"
        )


def _in_one_spelling(name: str, lists: list[list[str]]) -> set[str]:
    """All the tables' classes. Spellings of one are merged, unless a table tells such apart."""
    seen = {level for own in lists for level in own}
    if any(len(set(map(_meaning, own))) < len(set(own)) for own in lists):
        return seen
    kept = {_meaning(level): level for level in sorted(seen)}
    if merged := sorted(seen - set(kept.values())):
        pairs = ", ".join(f"{level!r} as {kept[_meaning(level)]!r}" for level in merged)
        warn(f"The tables spell {name!r} in several ways, and the model reads {pairs}.")
    return set(kept.values())


def mark_codes(frame: pd.DataFrame, marks: dict[str, tuple[str, ...]]) -> Array:
    """Return each row's level of each mark, or -1 where it was not seen."""
    codes = np.full((len(frame), len(marks)), -1)
    for at, (name, levels) in enumerate(marks.items()):
        values = mark_values(frame, name)
        if values is not None:
            position = {level: i for i, level in enumerate(levels)}
            seen = set(values.dropna())
            code = {value: position.get(class_label(name, value, position), -1) for value in seen}
            codes[:, at] = [code.get(value, -1) for value in values]
    return codes
