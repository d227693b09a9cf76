"""Read oSCR's encounter and trap tables."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import listing
from pymc_scr.data import limits
from pymc_scr.data.operation import never_effort, trap_file_effort, usage_table
from pymc_scr.data.options import READING_ARGUMENTS, Columns, ReadOptions
from pymc_scr.data.sessions import BySession, by_label
from pymc_scr.data.spelling import header_key, label, natural_order
from pymc_scr.data.survey import SURVEY_ARGUMENTS, Survey
from pymc_scr.data.table import Table, TableLike, as_covariates
from pymc_scr.readers.assemble import pair_with_sessions, stack_sessions, without_repeats

_SPELLINGS = {
    "session": r"sess(ion)?|year|season",
    "individual": r"ind(iv(idual)?)?|id|animal",
    "occasion": r"occ(asion)?|day|night|week|visit|k|so",
    "detector": r"trap|det(ector)?|station|site|cam(era)?|loc(ation)?",
    "sex": r"sex",
}
_TAKEN = ("detector", "x", "y", "session", "occasion", "effort")


@shared_arguments(SURVEY_ARGUMENTS, READING_ARGUMENTS)
def read_oscr(
    encounters: TableLike,
    traps: TableLike | list[TableLike] | Mapping[Any, TableLike],
    kind: str,
    *,
    n_occasions: BySession = None,
    columns: Columns = None,
    units: str | None = None,
    crs: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Survey:
    """Read oSCR's encounter data file (EDF) and trap deployment files (TDF).

    Parameters
    ----------
    encounters : DataFrame or path
        Session, individual, occasion, detector and optionally sex. Columns are found through
        `columns`, then by telling names, and the rest in that order. One session needs no column.
    traps : DataFrame or path, or a list or dict of them
        Name, X and Y; optionally one operation column an occasion; then optionally a column of
        ``/`` and covariates. Covariates ``bait.1``, ``bait.2`` and so on are by occasion. Without
        the ``/``, columns that are not named like the occasions become covariates, with a warning.
        Give several tables as a mapping by session, or as a list. A list is paired by the files'
        names if each has a session's, and otherwise with the sorted sessions.
    kind : {"count", "proximity", "multi"}
        The kind of detector. Unless it counts, an animal's repeats on one occasion become one.
    n_occasions : int or dict, optional
        The number of occasions, or a mapping of that by session. By default it is the number of
        operation columns, or else each session's last occasion with a capture.

    Returns
    -------
    Survey
        The encounters, with any operation columns and covariates by occasion as its usage.
    """
    options = ReadOptions(columns, encoding, decimal)
    table = _open(encounters, "encounters", options)
    _name_columns(table)
    rows = pd.DataFrame({name: table.carried(name) for name in table.frame}, table.frame.index)
    rows = rows.assign(
        session=table.labels("session") if "session" in table else "1",
        individual=table.text("individual"),
        detector=table.labels("detector"),
    )
    sessions = natural_order(rows["session"].unique())
    numbered = [str(at + 1) for at in range(len(traps) if isinstance(traps, list) else 0)]
    # oSCR's own numbering allows an empty session.
    sources = pair_with_sessions(traps, numbered if set(sessions) < set(numbered) else sessions)
    distinct = {id(source): source for source in sources.values()}
    tables = {key: _open(source, "traps", options) for key, source in distinct.items()}
    options.check_found([table, *tables.values()])
    given = by_label(n_occasions)
    occasions = pd.to_numeric(rows["occasion"], errors="coerce").fillna(0).clip(0, limits.OCCASIONS)
    seen = occasions.groupby(rows["session"].map(lambda session: id(sources[session]))).max()
    paired = {
        session: _traps(
            tables[id(source)],
            given.get(session) if isinstance(given, dict) else given,
            int(seen.get(id(source), 0)),
        )
        for session, source in sources.items()
    }
    usage = {session: own for session, (_, own) in paired.items() if own is not None}
    if usage and len(usage) < len(paired):
        raise ValueError("Give operation columns in the traps of every session, or of none.")
    detectors = {session: own for session, (own, _) in paired.items()}
    shared = len(tables) == 1 and len(sources) == len(sessions)
    return Survey(
        without_repeats(rows, kind),
        detectors[sessions[0]] if shared else stack_sessions(detectors),
        kind,
        usage=stack_sessions(usage) if usage else None,
        n_occasions=n_occasions,
        units=units,
        crs=crs,
    )


def _open(source: TableLike, name: str, options: ReadOptions) -> Table:
    """Read a table, without any column of R's row names."""
    table = Table(source, name, [*_SPELLINGS, "x", "y", "LOC_ID", "X_COORD", "Y_COORD"], options)
    if not len(table):
        raise ValueError(f"{name} has no rows.")
    row_names = ["unnamed_0", "Unnamed: 0"]
    if list(table.frame)[:1] == ["x"] and _counts_rows(table):
        row_names.append("x")
    table.frame = table.frame.loc[:, ~table.frame.columns.isin(row_names)]
    return table


def _counts_rows(table: Table) -> bool:
    """Whether the first column is R's row names, which ``read.csv`` calls X."""
    numbers = list(map(label, table.frame.iloc[:, 0]))
    return table.frame.shape[1] > 3 and numbers == [str(at + 1) for at in range(len(table))]


def _name_columns(table: Table) -> None:
    """Give the encounters' columns our names: by their headers, or else by oSCR's order."""
    for ending in ("(id|name|no|num|number)?", "(?<=...).*"):  # the second is for longer stems
        for name, spelling in _SPELLINGS.items():
            pattern = re.compile(f"({spelling}){ending}")
            free = [column for column in table.frame if column not in _SPELLINGS]
            found = [column for column in free if pattern.fullmatch(header_key(column))]
            if name not in table and len(found) == 1:
                table.frame = table.frame.rename(columns={found[0]: name})
    order = list(_SPELLINGS)
    if "session" not in table and (table.frame.shape[1] < 4 or table.frame.columns[0] in order):
        order.remove("session")
    for name, column in zip(order, table.frame, strict=False):
        if name not in table and column not in _SPELLINGS:
            values = set(map(str.casefold, filter(None, table.text(column))))
            if name != "sex" or values <= {"m", "f", "u", "male", "female", "0", "1"}:
                table.frame = table.frame.rename(columns={column: name})
    table.need("individual", "occasion", "detector")


def _traps(
    table: Table, n_occasions: Any, last_seen: int
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """Return the detectors with their lasting covariates, and the usage if anything varies."""
    names = list(table.frame)
    if len(names) < 3:
        raise ValueError(f"traps needs a name, X and Y, but has {listing(names)}.")
    x, y = ("x", "y") if {"x", "y"} == set(names[1:3]) else names[1:3]
    detectors = pd.DataFrame(
        {"detector": table.labels(names[0]), "x": table.numbers(x), "y": table.numbers(y)}
    )
    slash = [*map(label, table.frame.iloc[0]), "/"].index("/")
    cells = table.frame[names[3:slash]].map(lambda cell: label(cell) or "").astype(object)
    has_slash = slash < len(names)
    operation = trap_file_effort(cells, last_seen, n_occasions, has_slash, table.file or "traps")
    lasting, varying = _covariates(table, [*cells.columns.drop(operation), *names[slash + 1 :]])
    covariates = as_covariates(pd.DataFrame(lasting, detectors.index), _TAKEN)
    detectors = detectors.join(never_effort(covariates))
    if not operation and not varying:
        return detectors, None
    count = len(operation) or int(n_occasions or max(one.shape[1] for one in varying.values()))
    for stem, values in varying.items():
        if values.shape[1] != count:
            raise ValueError(
                f"traps needs {stem} for each of {count} occasions, but has {values.shape[1]}."
            )
    effort = [*map(table.numbers, operation)] or [np.ones(len(table))] * count
    usage = usage_table(detectors["detector"], np.column_stack(effort))
    covariates = pd.DataFrame({stem: one.ravel() for stem, one in varying.items()}, usage.index)
    return detectors, usage.join(as_covariates(covariates, _TAKEN))


def _covariates(table: Table, names: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the lasting covariates, and a matrix for each series ``bait.1``, ``bait.2``."""
    series: dict[str, dict[int, str]] = {}
    for name in names:
        match = re.fullmatch(r"(.+)[. ](\d+)", name)
        series.setdefault(match[1] if match else name, {})[int(match[2]) if match else 0] = name
    lasting, varying = {}, {}
    for stem, own in series.items():
        if len(own) > 1 and sorted(own) == list(range(1, len(own) + 1)):
            varying[stem] = np.column_stack([table.carried(own[k]) for k in sorted(own)])
        else:
            for name in own.values():
                lasting[stem if list(own) == [1] else name] = table.carried(name)
    return lasting, varying
