"""Steps that several readers share on the way to tidy tables."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import listing, warn
from pymc_scr.data.spelling import label, natural_order


def order_is_certain(sessions: Sequence[str]) -> bool:
    """Whether R sorts these labels as Python does, whatever its locale makes of case and signs."""
    if pd.to_numeric(pd.Series(sessions, dtype=object), errors="coerce").notna().all():
        return True
    folded = [one.lower() for one in sorted(sessions)]
    keys = ([re.sub(r"[\W_]", sign, one) for one in folded] for sign in ("", " "))
    return all(own == sorted(set(own)) for own in keys) and "".join(sessions).isascii()


def pair_with_sessions(traps: Any, sessions: Sequence[str], what: str = "traps") -> dict[str, Any]:
    """Give every session its traps: one table for all, a mapping by session, or a list."""
    if isinstance(traps, Mapping):
        given = {str(label(session)): source for session, source in traps.items()}
        if lacking := [session for session in sessions if session not in given]:
            raise ValueError(
                f"There is no table of {what} for session {listing(lacking)}, only for "
                f"{listing(given)}."
            )
        return {session: given[session] for session in natural_order(given)}
    sources = traps if isinstance(traps, list) else [traps]
    if len(sources) == 1:
        return dict.fromkeys(sessions, sources[0])
    if len(sources) != len(sessions):
        raise ValueError(
            f"There are {len(sources)} tables of {what} for {len(sessions)} sessions, "
            f"{listing(sessions)}. Give one for all, or one for each."
        )
    named = [_session_in_name(source, sessions) for source in sources]
    certain = order_is_certain(sessions)
    if set(named) == set(sessions):
        if certain and named != list(sessions):
            warn(
                f"The {what.removesuffix('s')} files are not in the sessions' order, so they were "
                "paired by their names."
            )
        return {session: sources[named.index(session)] for session in sessions}
    if not certain:
        raise ValueError(
            f"R and Python sort the sessions {listing(sessions)} differently, so a list of {what} "
            f"could go to the wrong ones. Give a mapping from each session to its {what}."
        )
    return dict(zip(sessions, sources, strict=True))


def _session_in_name(source: Any, sessions: Sequence[str]) -> str | None:
    """The session that a file or a sheet is named after: at the name's end, or else the longest."""
    if isinstance(source, pd.DataFrame | np.ndarray):
        return None
    name = source[1] if isinstance(source, tuple) else Path(source).stem
    pattern = "(?<![0-9](?=[0-9])){}(?!(?<=[0-9])[0-9])"  # session 1 is not found in 12
    for flags in (re.NOFLAG, re.IGNORECASE):
        found = [
            (match.end() == len(name), len(session), session)
            for session in sessions
            for match in re.finditer(pattern.format(re.escape(session)), name, flags)
        ]
        if found:
            return max(found)[2]
    return None


def detector_table(xy: Any, labels: Any = None) -> pd.DataFrame:
    """Detectors from an array whose first columns are x and y. By default they count from 1."""
    x, y = np.asarray(xy, dtype=float).T[:2]
    labels = np.arange(len(x)) + 1 if labels is None else labels
    return pd.DataFrame({"detector": labels, "x": x, "y": y})


def stack_sessions(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Put each session's table below the last, with a column ``session``."""
    return pd.concat([table.assign(session=s) for s, table in tables.items()], ignore_index=True)


def without_repeats(rows: pd.DataFrame, kind: str) -> pd.DataFrame:
    """Keep an animal's first capture where a detector can hold only one, as secr and oSCR do."""
    keys = ["session", "individual", "occasion"] + (["detector"] if kind == "proximity" else [])
    repeated = rows.duplicated(keys) & rows["individual"].notna() & (kind in ("proximity", "multi"))
    if not repeated.any():
        return rows
    warn(
        f"Left out {repeated.sum()} repeat(s) of an animal on one occasion, which kind={kind!r} "
        f"cannot hold: rows {listing(rows.index[repeated])}. kind='count' keeps them."
    )
    if "died" in rows:
        rows = rows.assign(died=rows.groupby(keys, dropna=False)["died"].transform("any"))
    return rows[~repeated]
