"""Merge repeated records into events."""

import numpy as np
import pandas as pd


def merge_events(rows: pd.DataFrame, interval: np.timedelta64 | None, binary: bool) -> pd.DataFrame:
    """Each event keeps every column's first value, and the top count."""
    keys = [key for key in ("session", "detector", "individual", "flank") if key in rows]
    rows = (rows[rows["count"] > 0] if "count" in rows else rows).sort_values("time", kind="stable")
    if interval is not None:
        by = [rows[key] for key in keys]
        new = ~(rows["time"].groupby(by, dropna=False).diff() <= interval)
        if "sex" in rows:  # another sex is another animal
            run = [*by, new.groupby(by, dropna=False).cumsum()]
            sex = pd.Series(pd.factorize(rows["sex"])[0], rows.index).where(rows["sex"].notna())
            new |= (
                sex.groupby(run, dropna=False).ffill().groupby(run, dropna=False).diff().abs() > 0
            )
        rows = _merge(rows, [*by, new.groupby(by, dropna=False).cumsum()])
    if binary:
        rows = _merge(rows, [rows[key] for key in (*keys, "occasion")])
        rows = rows.drop(columns="count", errors="ignore")
    return rows.sort_index()


def _merge(rows: pd.DataFrame, keys: list[pd.Series]) -> pd.DataFrame:
    event = rows.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    merged = rows.groupby(event).first()
    for column in {"count", "died"} & set(rows):
        merged[column] = rows[column].groupby(event).max()
    return merged.set_axis(rows.index[np.unique(event, return_index=True)[1]])
