"""Merge repeated records into events."""

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn

TOGETHER = np.timedelta64(60, "s")  # two cameras' records of one passage, with their clocks' drift


def merge_cameras(rows: pd.DataFrame, timed: Array) -> pd.DataFrame:
    """Make one event of what a detector's cameras saw at once, as its effort counts once."""
    rows = rows.assign(_timed=timed).sort_values("time", kind="stable")
    timed = rows.pop("_timed").to_numpy()
    run = np.where(timed, _runs(rows, TOGETHER), -1 - np.arange(len(rows)))
    if "event" in rows:  # one that has a name may last longer
        same = pd.Series(run, rows.index).groupby([*_keys(rows), rows["event"]], dropna=False)
        near = rows["time"] - rows["time"].groupby(same.ngroup()).transform("min") < 60 * TOGETHER
        run = np.where(rows["event"].notna() & near, same.transform("min"), run)
    doubled = (rows["camera"].groupby(run).transform("nunique") > 1).to_numpy()
    if not doubled.any():
        return rows.sort_index()
    warn(
        f"Records rows {listing(rows.index[doubled])} are events that two cameras of one detector "
        "saw. Each such event counts once."
    )
    own = rows[doubled]
    views = _codes(own, "camera", "event") if "event" in own else np.arange(len(own))
    return pd.concat([rows[~doubled], fullest(own, run[doubled], views)]).sort_index()


def merge_events(rows: pd.DataFrame, interval: np.timedelta64 | None, binary: bool) -> pd.DataFrame:
    """Merge records that follow within `interval`, and a binary detector's on one occasion."""
    rows = (rows[rows["count"] > 0] if "count" in rows else rows).sort_values("time", kind="stable")
    if interval is not None:
        views = np.arange(len(rows))
        if "event" in rows:
            views = np.where(rows["event"].notna(), -1 - _codes(rows, "camera", "event"), views)
        rows = fullest(rows, _runs(rows, interval), views)
    if binary:
        rows = _merge(rows, _codes(rows, *_KEYS, "occasion")).drop(columns="count", errors="ignore")
    return rows.sort_index()


_KEYS = ("session", "detector", "individual", "flank")


def _keys(rows: pd.DataFrame) -> list[pd.Series]:
    return [rows[key] for key in _KEYS if key in rows]


def _codes(rows: pd.DataFrame, *columns: str) -> Array:
    present = [column for column in columns if column in rows]
    return rows.groupby(present, dropna=False, sort=False).ngroup().to_numpy()


def _runs(rows: pd.DataFrame, gap: np.timedelta64) -> Array:
    """Number the runs of one animal's records at one detector. The rows are in order of time."""
    series = _codes(rows, *_KEYS)
    new = ~(rows["time"].groupby(series).diff() <= gap)
    return _codes(pd.DataFrame({"a": series, "b": new.groupby(series).cumsum()}), "a", "b")


def fullest(rows: pd.DataFrame, event: Array, view: Array) -> pd.DataFrame:
    """One row for each sex in each event, with the most animals that any one view of it shows.

    The rows of a view are different animals. Those of unknown sex join the others if they can.
    """
    sex = pd.factorize(rows["sex"])[0] if "sex" in rows else -1
    seen = pd.DataFrame(
        {"event": event, "view": view, "sex": sex, "n": np.asarray(rows.get("count", 1))}
    )

    def most(*by: str) -> pd.Series:
        totals = seen.groupby([*by, "view"])["n"].transform("sum")
        return totals.groupby([seen[key] for key in by]).transform("max")

    known, own = seen["sex"] >= 0, most("event", "sex")
    sexed = own.where(known & ~seen.duplicated(["event", "sex"]), 0).groupby(event).transform("sum")
    count = own.where(known, most("event") - sexed)
    joins = ~known & (count <= 0) & (sexed > 0)
    first = seen["sex"].where(known).groupby(event).transform("first")
    seen["sex"] = seen["sex"].mask(joins, first.fillna(-1).astype(int))
    if "count" in rows or (count > 1).any():
        rows = rows.assign(count=count.to_numpy())
    return _merge(rows, _codes(seen, "event", "sex"))


def _merge(rows: pd.DataFrame, event: Array) -> pd.DataFrame:
    """Each event keeps every column's first value, and the top count."""
    merged = rows.groupby(event).first()
    for column in {"count", "died"} & set(rows):
        merged[column] = rows[column].groupby(event).max()
    return merged.set_axis(rows.index[np.unique(event, return_index=True)[1]])
