"""Decide which of the detectors' columns are effort by occasion, and which are covariates.

There are two rules, as the formats promise different things:

- In a `Survey`'s detectors a column is a covariate, unless it is clearly named as an occasion.
  `operation_columns` finds those that are.
- In secr's and oSCR's trap files the columns after x and y are effort, up to a ``/``. Users forget
  the ``/``, so `trap_file_effort` looks for covariates among them. The readers then pass their
  covariates through `never_effort`, so that the first rule cannot overturn the second.
"""

import re
from itertools import takewhile
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.sessions import rows_of
from pymc_scr.data.spelling import header_key, label
from pymc_scr.data.table import Settled, Table

_OCCASION = re.compile(r"|x|v|o|k|so|op(er.*)?|occ.*|usage|day|night|week")
_DATE = re.compile(r"X?\d{4}[-./]\d\d[-./]\d\d")
_FRACTION = re.compile(r"\d[.,]\d")
# What a trap file may call its columns of effort, and the words of a date in such a header.
_EFFORT = re.compile(
    r".?|wk|so|unnamed|op(er.*)?|occ.*|us(e|ed|age|o)|active|visit|check|week|date"
    r"|.*(effort|days?|nights?|hours)|esfuerzo|d[ií]as?|jours?|tage?|aufwand"
)
_CALENDAR = re.compile(
    r"(jan|feb)(r?uary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|(sept?|nov|dec)(ember)?"
    r"|oct(ober)?|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)


def usage_table(detectors: Any, matrix: Array, column: str = "effort") -> pd.DataFrame:
    """Turn a detector × occasion matrix into rows."""
    j, k = np.indices(matrix.shape).reshape(2, -1)
    labels = np.asarray(detectors, dtype=object)[j]
    return pd.DataFrame({"detector": labels, "occasion": k + 1, column: matrix.ravel()})


def _series(frame: pd.DataFrame) -> dict[str, list[str]]:
    """By stem: the columns that are numbered from 1, in order."""
    found: dict[str, dict[int, str]] = {}
    for name in (name for name in frame if not _FRACTION.search(str(name))):
        if match := re.fullmatch(r"(\D*)(\d+)", header_key(name)):
            found.setdefault(match[1], {})[int(match[2])] = name
    whole = {stem: own for stem, own in found.items() if set(own) == set(range(1, len(own) + 1))}
    return {stem: [own[k] for k in sorted(own)] for stem, own in whole.items() if len(own) > 1}


def _is_binary(frame: pd.DataFrame) -> bool:
    values = pd.unique(frame.to_numpy().ravel())
    return {label(value) or "" for value in values} <= {"0", "1", "", "NA"}


def operation_columns(frame: pd.DataFrame) -> list[str]:
    """The columns that say when detectors worked: dates, or occasions numbered from 1."""
    dates = sorted(name for name in frame if _DATE.fullmatch(str(name)))
    series = _series(frame)
    if "" in series:
        return series[""]
    found = [own for s, own in series.items() if _OCCASION.fullmatch(s) and _is_binary(frame[own])]
    return max([*found, dates if len(dates) > 1 else []], key=len)


def never_effort(covariates: pd.DataFrame) -> pd.DataFrame:
    """Rename columns that are known to be covariates, if a survey would take them for effort."""
    while names := operation_columns(covariates):
        warn(
            f"The covariates {listing(names, 3)} are kept as '{names[0]}_covariate' and so on, as "
            "such names say when detectors worked."
        )
        covariates = covariates.rename(columns={name: f"{name}_covariate" for name in names})
    return covariates


def _doubt(matrix: Array, names: list[str], tables: dict[str, Table]) -> str | None:
    """Why columns that are named like occasions may be something else."""
    values = matrix[matrix > 0]
    counts = np.unique(values, return_counts=True)[1]
    measured = len(values) > 5 and counts.max() < len(values) / 4 and (matrix > 0).all()
    if measured and (_DATE.fullmatch(names[0]) or (values % 1).any()):
        return "hardly two of their values are alike, and none is 0"
    terse = re.fullmatch(r"[xv]1", header_key(names[0])) and len(names) < 5
    if terse and len(tables["detections"]) and "occasion" not in tables["detections"]:
        return "the detections have no occasions"
    return None


def take_operation_columns(tables: dict[str, Table]) -> None:
    """Move any operation columns from the detectors into a new table of usage."""
    table = tables["detectors"]
    names = operation_columns(table.frame)
    if "usage" in tables or "detector" not in table:
        if names and "usage" in tables:
            warn(f"The detectors' {listing(names, 3)} are not used as effort, as usage is given.")
        return
    if not names:
        for own in _series(table.frame).values():
            if len(own) > 2 and _is_binary(table.frame[own]):
                warn(
                    f"The detectors' {listing(own, 3)} are kept as covariates. If they say when "
                    "each detector worked, name them 1, 2 and so on, or give usage=."
                )
        return
    matrix = np.column_stack([table.numbers(name, missing_ok=True) for name in names])
    if doubt := _doubt(matrix, names, tables):
        warn(
            f"The detectors' {listing(names, 3)} are taken as effort by occasion, though {doubt}. "
            "If they are covariates, rename them. If not, give them as usage=."
        )
    factor = table.numbers("effort") if "effort" in table else np.ones(len(table))
    if len(table) > 2 and factor.max() > 1 and np.allclose(factor, np.nansum(matrix, axis=1)):
        warn(
            f"The detectors' 'effort' is the sum of {listing(names, 3)}, so it does not multiply "
            "them as well. If it should, give the products as usage=."
        )
    else:
        matrix = matrix * factor[:, None]
    usage = _usage_by_session(table, matrix)
    tables["usage"] = Table(Settled(usage), "usage", list(usage))
    table.frame = never_effort(table.frame.drop(columns=names))


def _usage_by_session(table: Table, matrix: Array) -> pd.DataFrame:
    """Turn the detectors' matrix of effort into rows. An empty cell is no effort."""
    keys = pd.DataFrame({key: table.labels(key) for key in ("detector", "session") if key in table})
    parts = []
    for session in keys["session"].unique() if "session" in keys else [None]:
        here = rows_of(keys, str(session))
        filled = np.flatnonzero(~np.isnan(matrix[here]).all(axis=0))  # a shorter one ends in blanks
        own = np.nan_to_num(matrix[here, : filled.max(initial=0) + 1])
        part = usage_table(keys["detector"][here], own)
        parts.append(part if session is None else part.assign(session=session))
    return pd.concat(parts, ignore_index=True)


def trap_file_effort(
    cells: pd.DataFrame, last_seen: int, n_occasions: int | None, has_slash: bool, file: str
) -> list[str]:
    """Return those of a trap file's columns after x and y that are effort, and warn of the others.

    `cells` holds text, and `last_seen` is the last occasion with a capture. `has_slash` says that a
    ``/`` follows the columns, so that their author meant some of them as effort.
    """
    least = max(last_seen, 2)  # the occasions that effort must cover
    effort = _likeliest_effort(cells, least, has_slash)
    effort = _mended_by_numbers(effort, list(cells), least)
    nameless = effort and _stem(effort[0]) in ("v", "unnamed")
    if nameless and n_occasions != len(effort):
        effort = _before_odd_column(cells[effort], least)
    if others := [name for name in cells if name not in effort]:
        warn(
            f"{file}: {listing(others)} seemed to be no effort, and became covariates. Put a / "
            "before covariates, and head the columns of effort 1, 2 and so on."
        )
    elif len(effort) > 1 and not has_slash and not _EFFORT.fullmatch(_stem(effort[-1])):
        warn(
            f"{file}: {listing(effort, 3)} are taken as effort by occasion. If they are "
            "covariates, put a / before them. If not, head them 1, 2 and so on."
        )
    return effort


def _likeliest_effort(cells: pd.DataFrame, least: int, has_slash: bool) -> list[str]:
    """The largest group of columns with one stem that covers `least` occasions or is named effort.

    A group that does both is best, and one that is only named so is worst. Without any, effort is
    all the columns before a ``/``, or else those of 0 and 1 if there are enough of them.
    """
    groups: dict[str, list[str]] = {}
    for name in cells:
        groups.setdefault(_stem(name), []).append(name)
    named = [group for stem, group in groups.items() if _EFFORT.fullmatch(stem)]
    covering = [group for group in groups.values() if n_covered(cells[group]) >= least]
    if best := [group for group in covering if group in named] or covering or named:
        return max(best, key=len)
    if has_slash:
        return list(cells)
    binary = [name for name in cells if _is_bits(cells[name])]
    return binary if n_covered(cells[binary]) >= least else []


def _mended_by_numbers(effort: list[str], headers: list[str], least: int) -> list[str]:
    """Correct a choice of columns by the numbers in their headers.

    If the last one's number is its position, any odd header before it is a slip, and is effort too.
    Years that follow the occasions 1, 2 and so on head covariates.
    """
    if len(effort) > 1:
        position = headers.index(effort[-1]) + 1
        effort = headers[:position] if re.findall(r"\d+", effort[-1]) == [str(position)] else effort
    counted = list(takewhile(lambda name: name == str(effort.index(name) + 1), effort))
    then_years = all(re.fullmatch(r"(19|20)\d\d", name) for name in effort[len(counted) :])
    return counted if len(counted) >= least and then_years else effort


def n_covered(cells: pd.DataFrame) -> int:
    """The most occasions that columns can stand for, as secr runs 0s and 1s together."""
    return sum(cells[c].str.len().min() if _is_bits(cells[c]) else 1 for c in cells)


def _stem(name: str) -> str:
    """What is left of a header without its numbers and dates."""
    words = re.findall(r"[^\W\d_]+", str(name).casefold())
    return "".join(word for word in words if not _CALENDAR.fullmatch(word))


def _is_bits(column: pd.Series) -> bool:
    """Whether every cell is a string of 0s and 1s."""
    return bool(column.str.fullmatch("[01]+").all())


def _before_odd_column(cells: pd.DataFrame, least: int) -> list[str]:
    """The nameless columns before the first that, after `least` occasions, is unlike the others.

    Such a column has negative values, or varies and has a median above 1 after columns of 0 and 1,
    or above ten times the largest effort after any others.
    """
    numbers = cells.apply(lambda one: pd.to_numeric(one.str.replace(",", "."), errors="coerce"))
    binary, covered, most = True, 0, 0.0
    for at, name in enumerate(cells):
        column = numbers[name]
        if covered >= least and not _is_bits(cells[name]):
            above = column.nunique() > 1 and column.median() > (1 if binary else 10 * most)
            if above or (column < 0).any():
                return list(cells)[:at]
        binary, covered = binary and _is_bits(cells[name]), covered + n_covered(cells[[name]])
        most = max(most, column.max())
    return list(cells)
