"""Merge repeated records into events."""

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn

TOGETHER = np.timedelta64(60, "s")  # two cameras' records of one passage, with their clocks' drift
_KEYS = ("session", "detector", "individual", "flank")
_NO_MARKS = ("time", "occasion", "camera", "event", "count", "died")


def as_events(
    rows: pd.DataFrame, timed: Array, interval: np.timedelta64 | None, binary: bool
) -> pd.DataFrame:
    """Merge records into one row for each detection.

    `timed` marks the records that have a time of day. `interval` is the user's ``event_interval``,
    and `binary` says that an animal counts only once at a detector on an occasion.
    """
    if "individual" in rows:
        gap = TOGETHER if interval is None else min(interval, TOGETHER)
        rows = _name_bursts(rows, timed, gap, every=binary or interval is not None)
        if interval is not None:
            _warn_of_nameless_neighbours(rows, interval)
    if "camera" in rows:
        rows = _merge_cameras(rows, timed)
    return _merge_events(rows, interval, binary)


def _name_bursts(
    rows: pd.DataFrame, timed: Array, gap: np.timedelta64, every: bool
) -> pd.DataFrame:
    """Where a burst names one animal, its other pictures show that animal too.

    Unless `every` burst is to be merged, this is only for those that two cameras saw.
    """
    own = rows[timed].sort_values("time", kind="stable")
    burst = _runs(own, gap, ("session", "detector"))
    names = own["individual"].groupby(burst)
    nameless = own["individual"].isna() & (names.transform("nunique") == 1)
    if not nameless.any():
        return rows
    if not every:
        nameless &= "camera" in own and own["camera"].groupby(burst).transform("nunique") > 1
    for mark in _possible_marks(rows):
        values = own[mark].astype(object)
        theirs = values.where(own["individual"].notna()).groupby(burst).transform("first")
        nameless &= values.isna() | theirs.isna() | (values == theirs)
    view = _views(own)
    nameless &= ~own["individual"].notna().groupby(view).transform("any")
    nameless &= nameless.groupby(view).cumsum() == 1  # a view shows the animal once
    rows, at = rows.copy(), own.index[nameless]
    grouped = rows.loc[at, "count"].to_numpy() > 1 if "count" in rows else np.zeros(len(at), bool)
    if grouped.any():
        rows.loc[at[grouped], "count"] -= 1
    rows.loc[at[~grouped], "individual"] = names.transform("first")[at[~grouped]]
    return rows


def _possible_marks(rows: pd.DataFrame) -> list[str]:
    """The columns with a few classes, unlike a file's name or a temperature."""
    found = []
    for column in rows.columns.difference([*_KEYS[:3], *_NO_MARKS]):
        values = rows[column].dropna().unique()
        numbers = pd.api.types.is_numeric_dtype(rows[column]) and not set(values) <= {0, 1, 2}
        few = len(values) <= np.clip(len(rows) / 2, 2, 10)
        if column in ("sex", "flank") or (few and not numbers):
            found.append(column)
    return found


def _warn_of_nameless_neighbours(rows: pd.DataFrame, interval: np.timedelta64) -> None:
    rows = rows.sort_values("time", kind="stable")
    named = rows["individual"].notna()
    apart = ~named.groupby(_views(rows)).transform("any")
    if not named.any() or not apart.any():
        return
    keys = ["time", "session", "detector"]
    near = pd.merge_asof(
        rows.loc[apart, keys],
        rows.loc[named, keys].assign(named=True),
        on="time",
        by=keys[1:],
        tolerance=pd.Timedelta(interval),
        direction="nearest",
    )["named"].notna()
    if near.any():
        warn(
            f"Records rows {listing(sorted(rows.index[apart][near]))} have no name, and are within "
            "event_interval of a named record. They count as other detections. If they show the "
            "same animal, give them its name."
        )


def _views(rows: pd.DataFrame) -> Array:
    """Number the views: pictures or labelled events, whose rows are different animals."""
    alone = np.arange(len(rows))
    if "event" not in rows:
        return alone
    labelled = -1 - _codes(rows, "detector", "camera", "event")
    return np.where(rows["event"].notna(), labelled, alone)


def _merge_cameras(rows: pd.DataFrame, timed: Array) -> pd.DataFrame:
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


def _merge_events(
    rows: pd.DataFrame, interval: np.timedelta64 | None, binary: bool
) -> pd.DataFrame:
    """Merge records that follow within `interval`, and a binary detector's on one occasion."""
    rows = (rows[rows["count"] > 0] if "count" in rows else rows).sort_values("time", kind="stable")
    if interval is not None:
        rows = fullest(rows, _runs(rows, interval), _views(rows))
    if binary:
        rows = _merge(rows, _codes(rows, *_KEYS, "occasion")).drop(columns="count", errors="ignore")
    return rows.sort_index()


def _keys(rows: pd.DataFrame) -> list[pd.Series]:
    return [rows[key] for key in _KEYS if key in rows]


def _codes(rows: pd.DataFrame, *columns: str) -> Array:
    """Number the distinct combinations of those of the columns that the rows have."""
    present = [column for column in columns if column in rows]
    return rows.groupby(present, dropna=False, sort=False).ngroup().to_numpy()


def _runs(rows: pd.DataFrame, gap: np.timedelta64, keys: tuple[str, ...] = _KEYS) -> Array:
    """Number the runs of records that share their `keys` and follow each other within `gap`.

    The rows must be in order of time.
    """
    series = _codes(rows, *keys)
    new = ~(rows["time"].groupby(series).diff() <= gap)
    return _codes(pd.DataFrame({"a": series, "b": new.groupby(series).cumsum()}), "a", "b")


def fullest(rows: pd.DataFrame, event: Array, view: Array) -> pd.DataFrame:
    """One row for each sex in each event, with the most animals that any one view of it shows.

    The rows of a view are different animals. Those of unknown sex join the others if they can.
    """
    sex = pd.factorize(rows["sex"])[0] if "sex" in rows else -1
    n = np.asarray(rows.get("count", 1))
    seen = pd.DataFrame({"event": event, "view": view, "sex": sex, "n": n})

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
    """Make one row of each event, with every column's first value, the top count and any death."""
    merged = rows.groupby(event).first()
    for column in {"count", "died"} & set(rows):
        merged[column] = rows[column].groupby(event).max()
    return merged.set_axis(rows.index[np.unique(event, return_index=True)[1]])
