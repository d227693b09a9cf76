"""Read each of a survey's four tables into typed columns."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data import limits
from pymc_scr.data.spelling import label, without_point
from pymc_scr.data.table import MISSING, Table

COLUMNS = {
    "detections": ("detector", "individual", "occasion", "session", "count", "died", "flank",
                   "cue", "toa", "sex"),
    "detectors": ("detector", "x", "y", "longitude", "latitude", "session", "effort", "cameras"),
    "usage": ("detector", "occasion", "session", "effort", "cameras"),
    "individuals": ("individual", "session", "complete", "known", "sex"),
}  # fmt: skip
_UNIDENTIFIED = MISSING | {"none", "unidentified", "unid"}
_FLANKS = {spelling: flank for flank in ("left", "right", "both") for spelling in (flank, flank[0])}


def tidy(table: Table, kind: str) -> None:
    """Replace each column of the table by its typed form."""
    typed = {}
    for column in table.frame:
        ours = column in COLUMNS[table.name] and _applies(column, kind)
        values = typed_column(table, column) if ours else table.carried(column)
        dtype = object if getattr(values, "dtype", None) == np.dtype(object) else None
        typed[column] = pd.Series(values, index=table.frame.index, dtype=dtype)
    table.frame = pd.DataFrame(typed, index=table.frame.index)


def _applies(column: str, kind: str) -> bool:
    """Whether one of our columns has its meaning in this kind of survey."""
    needs = {"flank": "flank", "complete": "flank", "cue": "acoustic", "toa": "acoustic"}
    return needs.get(column, kind) == kind


def typed_column(table: Table, column: str) -> Any:
    """Read one of our columns as labels, numbers or flags, and refuse what it cannot hold."""
    match column:
        case "individual" if table.name != "individuals":
            return without_point(table.text(column, _UNIDENTIFIED))
        case "detector" | "session" | "cue" | "individual":
            return table.labels(column)
        case "occasion":
            return _occasions(table)
        case "count":
            return table.whole(column, 0, limits.DETECTIONS)
        case "cameras":
            return table.whole(column, 0, 100)
        case "died" | "known":
            return table.flags(column).astype(bool)
        case "complete":
            return table.flags(column)
        case "flank":
            flanks = table.convert(column, lambda v: _FLANKS.get((label(v) or "").casefold()))
            table.refuse(
                pd.isna(flanks), lambda row: f"flank must be left, right or both, not {row.flank!r}"
            )
            return flanks
        case "sex":
            return _sex(table)
        case "effort":
            effort = table.numbers(column)
            table.refuse(effort < 0, lambda row: f"effort is negative ({row.effort})")
            return effort
        case _:
            return table.numbers(column, missing_ok=column not in ("x", "y"))


def _occasions(table: Table) -> Array:
    try:
        return table.whole("occasion", 1, limits.OCCASIONS)
    except ValueError as error:
        raise ValueError(
            f"{error} Occasions count from 1; read_records turns dates into occasions."
        ) from None


def spell_sex(text: str) -> str:
    """One spelling for a sex, whatever its letter case."""
    return text.upper() if len(text) == 1 else text.lower()


def _sex(table: Table) -> Any:
    """Spell each sex one way, in full if any row does. A categorical column keeps its order."""
    series, missing = table.frame["sex"], MISSING | {"u"}
    listed = series.cat.categories if isinstance(series.dtype, pd.CategoricalDtype) else None
    given = [label(value) or "" for value in (series.unique() if listed is None else listed)]
    spelling = {text: spell_sex(text) for text in given if text.casefold() not in missing}
    if {"male", "female"} & set(spelling.values()):
        spelling = {text: {"M": "male", "F": "female"}.get(s, s) for text, s in spelling.items()}
    values = table.convert("sex", lambda value: spelling.get(label(value) or ""))
    levels = list(dict.fromkeys(spelling.values()))
    return values if listed is None else pd.Categorical(values, levels)
