"""The rules that a survey's tables must obey. Each refusal names a row."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data import limits
from pymc_scr.data.sessions import Session, rows_of
from pymc_scr.data.spelling import warn_of_alike
from pymc_scr.data.table import Table


def check_columns(tables: Mapping[str, Table], kind: str) -> None:
    """Refuse tables that lack the columns their kind of survey needs."""
    needed = {"flank": ("individual", "flank"), "acoustic": ("cue",)}.get(kind, ())
    tables["detections"].need("detector", *needed)
    tables["detectors"].need("detector", "x", "y")
    if "individuals" in tables:
        tables["individuals"].need("individual")
    if "usage" in tables:
        usage = tables["usage"]
        usage.need("detector", "occasion", "cameras" if "cameras" in usage else "effort")


def warn_of_lookalikes(tables: Mapping[str, Table], kind: str) -> None:
    """Report columns that may be meant for ours, and labels that may be meant for each other."""
    by_occasion = [] if kind == "acoustic" else ["occasion", "count", "died"]
    tables["detections"].warn_of_lookalikes("individual", "session", *by_occasion)
    if "usage" not in tables:
        tables["detectors"].warn_of_lookalikes("effort")
    if "individuals" in tables:
        tables["individuals"].warn_of_lookalikes("known")
    if not all(table.settled for table in tables.values()):
        for column in ("individual", "detector", "session"):
            labels = (table.frame[column].unique() for table in tables.values() if column in table)
            warn_of_alike(f"the survey's {column}s", chain(*labels))


def check_keys(tables: Mapping[str, Table], kind: str) -> None:
    """Refuse repeated detectors, animals and usage, and detectors that do not exist."""
    keys = {
        "detectors": ["detector"],
        "usage": ["detector", "occasion"],
        "individuals": ["individual"],
    }
    detectors = tables["detectors"].frame["detector"]
    totals = detectors.str.casefold().isin(["total", "totals", "sum"])
    tables["detectors"].refuse(totals, "this is a row of totals, and no detector. Remove it")
    for name, table in tables.items():
        if name in keys:
            _refuse_repeats(table, keys[name], np.ones(len(table), bool), "is listed twice")
        if name in ("detections", "usage"):
            table.refuse(
                ~table.frame["detector"].isin(detectors),
                lambda row: f"detector {row.detector!r} is not in the detectors table",
            )
        if kind == "flank" and name in ("detectors", "usage") and "cameras" in table:
            table.refuse(table.frame["cameras"] > 2, "cameras must be 0, 1 or 2")


def check_detections(tables: Mapping[str, Table], kind: str, sessions: Sequence[Session]) -> None:
    """Refuse detections that the detectors could not have made."""
    table = tables["detections"]
    frame = table.frame
    count = frame["count"].to_numpy() if "count" in table else np.ones(len(table), int)
    if count.sum() > limits.DETECTIONS:
        raise ValueError(f"{count.sum():,} detections is over the limit of {limits.DETECTIONS:,}.")
    seen = count > 0
    named = seen & frame["individual"].notna().to_numpy() if "individual" in table else seen & False
    if kind != "count":
        table.refuse(
            (count > 1) & (named | (kind != "proximity")),
            f"count is above 1, which only kind='count' allows, not {kind!r}",
        )
        if len(table) and max(session.n_occasions for session in sessions) > 1:
            table.need("occasion")
    for session in sessions:
        _check_effort(table, session, seen, kind)
    when = ["occasion"] if "occasion" in table else []
    if kind == "proximity" and named.any():
        problem = "is listed twice, but proximity detectors are binary. Use kind='count'"
        _refuse_repeats(table, ["individual", "detector", *when], named, problem)
    if kind == "multi" and named.any():
        problem = "is listed twice, but a trap holds an animal. Use kind='proximity'"
        _refuse_repeats(table, ["individual", *when], named, problem)
    if kind == "flank":
        table.refuse(seen & ~named, "individual is empty. Give each flank history a label")
        _refuse_repeats(table, ["individual", "flank", "detector", *when], seen, "is listed twice")
        _check_flanks(table, tables.get("individuals"), seen)
    if kind == "acoustic":
        _check_cues(table, seen)
    if "died" in table and frame["died"].any():
        _check_deaths(table, named)


def _refuse_repeats(table: Table, columns: list[str], among: Array, problem: str) -> None:
    """Refuse a row, `among` those marked, that repeats another's `columns` in one session."""
    keys = [*columns, "session"] if "session" in table else columns
    repeated = np.zeros(len(table), bool)
    repeated[among] = table.frame[among].duplicated(keys)
    table.refuse(repeated, lambda row: ", ".join(f"{k} {row[k]!r}" for k in keys) + f" {problem}")


def _check_effort(table: Table, session: Session, seen: Array, kind: str) -> None:
    """Refuse a session's detections at a detector or on an occasion that had no effort."""
    frame = table.frame
    here = rows_of(frame, session.label)
    at = session.detectors.get_indexer(pd.Index(frame["detector"]))
    table.refuse(
        here & (at < 0),
        lambda row: f"detector {row.detector!r} is not in session {session.label!r}",
    )
    if "occasion" in table:
        occasion = np.where(here, frame["occasion"] - 1, 0)
        table.refuse(
            occasion >= session.n_occasions,
            lambda row: f"occasion {row.occasion} is past the last, {session.n_occasions}",
        )
        effort = session.effort[at, occasion]
    else:
        occasion, effort = np.zeros(len(frame), int), session.effort.sum(axis=1)[at]

    def without_effort(row: pd.Series) -> str:
        when = f" on occasion {row.occasion}" if "occasion" in row else ""
        return f"detector {row.detector!r} had zero effort{when}"

    table.refuse(here & seen & (effort == 0), without_effort)
    if kind == "flank":
        table.refuse(
            here & seen & (frame["flank"] == "both") & (session.cameras[at, occasion] < 2),
            lambda row: (
                f"a both-flank capture of {row.individual!r} needs two cameras, but "
                f"fewer ran at detector {row.detector!r}"
            ),
        )


def _per(frame: pd.DataFrame, values: pd.Series, key: str, statistic: str) -> pd.Series:
    """Give each row a statistic of the rows that share its key and its session."""
    groups = [frame[column] for column in (key, "session") if column in frame]
    return values.groupby(groups, dropna=False).transform(statistic)


def declared_complete(detections: pd.DataFrame, individuals: pd.DataFrame | None) -> pd.Series:
    """Return what the individuals table says of each detection's history: True, False or NaN."""
    if individuals is None or "complete" not in individuals:
        return pd.Series(np.nan, index=detections.index, dtype=object)
    keys = [c for c in ("individual", "session") if c in individuals and c in detections]
    joined = detections[keys].merge(individuals[[*keys, "complete"]], how="left", on=keys)
    return pd.Series(joined["complete"].to_numpy(), index=detections.index, dtype=object)


def _check_flanks(table: Table, individuals: Table | None, seen: Array) -> None:
    """Refuse a partial history that shows both flanks, at once or in different captures."""
    frame = table.frame
    declared = declared_complete(frame, individuals.frame if individuals else None)
    both = (frame["flank"] == "both") & seen
    table.refuse(
        both & declared.eq(False),
        lambda row: (
            f"{row.individual!r} is a partial history (complete is false), "
            "but this capture shows both flanks"
        ),
    )
    partial = ~declared.eq(True) & ~_per(frame, both, "individual", "any")
    first = _per(frame, frame["flank"].where(seen), "individual", "first")
    table.refuse(
        partial & seen & (frame["flank"] != first),
        lambda row: (
            f"the partial history {row.individual!r} has both flanks, left and right. "
            "Mark it complete in the individuals table, or give each flank its own label"
        ),
    )


def _check_cues(table: Table, seen: Array) -> None:
    """Refuse a cue that one detector heard twice, or that two individuals made."""
    frame = table.frame
    _refuse_repeats(table, ["cue", "detector"], seen, "is listed twice")
    if "individual" in table:
        table.refuse(
            _per(frame, frame["individual"], "cue", "nunique") > 1,
            lambda row: f"cue {row.cue!r} has more than one individual",
        )


def _check_deaths(table: Table, named: Array) -> None:
    """Refuse the death of an unidentified animal, and a detection after a death."""
    frame = table.frame
    table.refuse(frame["died"] & ~named, "died is true, but no individual is named")
    table.need("occasion")
    death = _per(frame, frame["occasion"].where(frame["died"]), "individual", "min")
    table.refuse(
        named & (frame["occasion"] > death),
        lambda row: f"{row.individual!r} is detected on occasion {row.occasion}, after it died",
    )
