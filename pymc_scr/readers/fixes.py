"""Tables of collars' fixes: tidy ones, and Movebank's exports."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, warn, warn_unused
from pymc_scr.data.geo import is_points, points_as_table, read_coordinates
from pymc_scr.data.projections import DEGREES, Plane, as_crs
from pymc_scr.data.table import ReadOptions, Table, TableLike
from pymc_scr.data.tidy import typed_column
from pymc_scr.readers.times import read_times

_OURS = ("individual", "session", "x", "y", "longitude", "latitude", "time", "sex")
_SPELLINGS = {  # Movebank's come first
    "individual": ("individuallocalidentifier", "animalid"),
    "longitude": ("locationlong", "lon", "long", "lng"),
    "latitude": ("locationlat", "lat"),
    "time": ("timestamp", "datetime"),
    "sex": ("animalsex",),
    "visible": ("visible",),
}


def read_fixes(
    source: TableLike,
    plane: Plane,
    options: ReadOptions,
    crs: Any = None,
    interval: Any = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
) -> pd.DataFrame:
    """Return fixes with ``x`` and ``y`` in a plane, in order of any ``time``, and thinned."""
    warn_unused("a file", encoding=options.encoding and isinstance(source, pd.DataFrame))
    if is_points(source):
        source, crs, _ = points_as_table(source, crs, None)
    known = (*_OURS, *(name for names in _SPELLINGS.values() for name in names))
    table = Table(source, "fixes", known, options)
    options.check_found([table])
    movebank = "individuallocalidentifier" in table
    for name, spellings in _SPELLINGS.items():
        table.adopt(name, *spellings)
    table.need("individual")
    _leave_out_unusable(table, movebank)
    if not len(table):
        raise ValueError("fixes has no usable rows.")
    x, y = _place(table, plane, crs).T
    columns = {name: table.labels(name) for name in ("individual", "session") if name in table}
    columns |= {"x": x, "y": y}
    if "sex" in table:
        columns["sex"] = typed_column(table, "sex")
    # Movebank's many other columns would only swell the fit.
    others = [] if movebank else [name for name in table.frame if name not in _OURS]
    fixes = pd.DataFrame(
        columns | {name: table.carried(name) for name in others}, table.frame.index
    )
    if "time" in table:
        return _thin(fixes.assign(time=_times(table, dayfirst, date_format)), interval)
    if interval is not None:
        raise ValueError("interval= needs a column 'time' in the fixes.")
    warn_unused("a column 'time'", dayfirst=dayfirst is not None, date_format=date_format)
    return fixes


def _leave_out_unusable(table: Table, movebank: bool) -> None:
    pair = ["x", "y"] if "x" in table and "y" in table else ["longitude", "latitude"]
    reasons = {}
    if all(name in table for name in pair):
        reasons["have no location"] = pd.isna(table.text(pair[0])) & pd.isna(table.text(pair[1]))
    if movebank:
        reasons["are of a tag that was on no animal"] = pd.isna(table.text("individual", ("",)))
    if movebank and "visible" in table:
        reasons["are marked as outliers"] = np.array(
            [flag is False for flag in table.flags("visible")]
        )
    if found := [f"{rows.sum()} {reason}" for reason, rows in reasons.items() if rows.any()]:
        warn(f"Of {len(table)} fixes, {' and '.join(found)}. They are left out.")
        table.keep(~np.any(list(reasons.values()), axis=0))


def _place(table: Table, plane: Plane, crs: Any) -> Array:
    xy, planar = read_coordinates(table)
    source = Plane(as_crs(crs).to_string()) if crs is not None else plane if planar else DEGREES
    if not planar and not source.system.is_geographic:
        warn_unused("columns 'x' and 'y'", crs=crs is not None)
        source = DEGREES
    if source is plane:
        return xy
    if source.system and source.system.is_geographic:
        problem = "longitude and latitude are not degrees. Are they swapped?"
        table.refuse((np.abs(xy) > [360, 90]).any(axis=1), problem)
        if not plane.system:
            raise ValueError(
                "The fixes are in longitude and latitude, but the state space has no coordinate "
                "system to bring them into. Give the Survey a crs=, and make the space from that."
            )
    return plane.bring(xy, source)


def _times(table: Table, dayfirst: bool | None, date_format: str | None) -> Array:
    """Dates and times, or else plain numbers such as days since the start."""
    if not date_format and pd.api.types.is_numeric_dtype(pd.Series(table.carried("time"))):
        warn_unused("dates, and the times are plain numbers", dayfirst=dayfirst is not None)
        times = table.numbers("time")
    else:
        times = read_times(table, ["time"], None, dayfirst, date_format)[0].values
    table.refuse(pd.isna(times), "time is missing")
    return times


def _thin(fixes: pd.DataFrame, interval: Any) -> pd.DataFrame:
    """Keep each animal's first fix, and then the first that is an interval after the last kept."""
    keys = [name for name in ("session", "individual") if name in fixes]
    fixes, dated = (
        fixes.sort_values([*keys, "time"], kind="stable"),
        fixes["time"].dtype.kind == "M",
    )
    if (repeats := fixes.duplicated([*keys, "time", "x", "y"])).any():
        warn(f"{repeats.sum()} fixes repeat another's animal, time and place. They are left out.")
        fixes = fixes[~repeats]
    if interval is None:
        return fixes
    wanted = "a length of time, such as '12h'" if dated else "a number, as the times are"
    try:
        step = pd.Timedelta(interval).to_timedelta64() if dated else float(interval)
    except (TypeError, ValueError):
        step = None
    if step is None or (dated and isinstance(interval, int | float)) or not step > 0 * step:
        raise ValueError(f"interval must be {wanted}, and above zero, not {interval!r}.")
    times, kept = fixes["time"].to_numpy(), []
    for rows in fixes.groupby(keys).indices.values():
        at, own = 0, times[rows]
        while at < len(rows):
            kept.append(rows[at])
            at = max(at + 1, int(np.searchsorted(own, own[at] + step)))
    return fixes.iloc[sorted(kept)]
