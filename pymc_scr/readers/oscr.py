"""Read oSCR's encounter and trap tables."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import listing
from pymc_scr.data.sessions import BySession
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import (
    Columns,
    ReadOptions,
    Table,
    TableLike,
    header_key,
    label,
    natural_order,
)
from pymc_scr.readers.assemble import pair_with_sessions, stack_sessions, usage_table

_SPELLINGS = {
    "session": r"sess.*|year|season",
    "individual": r"ind.*|id|animal.*",
    "occasion": r"occ.*|day|night|week|visit|k",
    "detector": r"trap.*|det.*|station.*|site.*|cam.*",
    "sex": r"sex",
}


def read_oscr(
    encounters: TableLike,
    traps: TableLike | list[TableLike],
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
    encounters
        Session, individual, occasion, detector and optionally sex. Columns are found through
        `columns`, then by telling names, and the rest in that order.
    traps
        Name, X and Y; optionally one operation column an occasion; then optionally a column of
        ``/`` and covariates. Covariates ``bait.1``, ``bait.2`` and so on are by occasion. A list
        pairs with the sorted sessions.

    Notes
    -----
    The other arguments are those of `Survey`.
    """
    options = ReadOptions(columns, encoding, decimal)
    table = _open(encounters, "encounters", options)
    options.check_found([table])
    _name_columns(table)
    rows = pd.DataFrame(
        {name: table.carried(name) for name in table.frame}, index=table.frame.index
    )
    rows = rows.assign(
        session=table.labels("session"),
        individual=table.text("individual"),
        detector=table.labels("detector"),
    )
    sources = traps if isinstance(traps, list) else [traps]
    read = [
        _traps(_open(source, "traps", ReadOptions(None, encoding, decimal))) for source in sources
    ]
    sessions = natural_order(rows["session"].unique())
    numbered = [str(at + 1) for at in range(len(read))]  # oSCR's own, which allows an empty session
    paired = pair_with_sessions(read, numbered if set(sessions) < set(numbered) else sessions)
    usage = {session: own for session, (_, own) in paired.items() if own is not None}
    if usage and len(usage) < len(paired):
        raise ValueError("Give operation columns in the traps of every session, or of none.")
    detectors = (
        read[0][0] if len(read) == 1 else stack_sessions({s: own for s, (own, _) in paired.items()})
    )
    return Survey(
        rows,
        detectors,
        kind,
        usage=stack_sessions(usage) if usage else None,
        n_occasions=n_occasions,
        units=units,
        crs=crs,
    )


def _open(source: TableLike, name: str, options: ReadOptions) -> Table:
    table = Table(source, name, [*_SPELLINGS, "x", "y"], options)
    table.frame = table.frame.loc[
        :, ~table.frame.columns.isin(["unnamed_0", "Unnamed: 0"])
    ]  # R's row names
    return table


def _name_columns(table: Table) -> None:
    for name, spelling in _SPELLINGS.items():
        free = [
            c for c in table.frame if c not in _SPELLINGS and re.fullmatch(spelling, header_key(c))
        ]
        if name not in table and len(free) == 1:
            table.frame = table.frame.rename(columns={free[0]: name})
    for at, name in enumerate(_SPELLINGS):
        if (
            name not in table
            and at < table.frame.shape[1]
            and table.frame.columns[at] not in _SPELLINGS
        ):
            fifth = set(map(str.casefold, filter(None, table.text(table.frame.columns[at]))))
            if name != "sex" or fifth <= {"m", "f", "u", "male", "female", "0", "1"}:
                table.frame = table.frame.rename(columns={table.frame.columns[at]: name})
    table.need("session", "individual", "occasion", "detector")


def _traps(table: Table) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    names = list(table.frame)
    if len(names) < 3:
        raise ValueError(f"traps needs a name, X and Y, but has {listing(names)}.")
    x, y = ("x", "y") if {"x", "y"} == set(names[1:3]) else names[1:3]
    detectors = pd.DataFrame(
        {"detector": table.labels(names[0]), "x": table.numbers(x), "y": table.numbers(y)}
    )
    slash = next(
        (at for at, name in enumerate(names) if set(map(label, table.frame[name])) == {"/"}),
        len(names),
    )
    by_occasion: dict[str, dict[int, Any]] = {}
    for name in names[slash + 1 :]:
        if match := re.fullmatch(r"(.+)\.(\d+)", name):
            by_occasion.setdefault(match[1], {})[int(match[2])] = np.asarray(table.carried(name))
        else:
            detectors[name] = table.carried(name)
    if slash > 3:
        by_occasion["effort"] = dict(enumerate(map(table.numbers, names[3:slash]), 1))
    if not by_occasion:
        return detectors, None
    count = max(map(len, by_occasion.values()))
    usage = usage_table(detectors["detector"], np.ones((len(detectors), count)))
    for name, values in by_occasion.items():
        if sorted(values) != list(range(1, count + 1)):
            raise ValueError(
                f"traps needs {name} for each of {count} occasions, but has {sorted(values)}."
            )
        usage[name] = np.column_stack([values[k] for k in sorted(values)]).ravel()
    return detectors, usage
