"""Tables of collars' fixes: tidy ones, and Movebank's exports."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn, warn_unused
from pymc_scr.data import geo
from pymc_scr.data.calendar import parse_span
from pymc_scr.data.moments import gather_time
from pymc_scr.data.options import ReadOptions
from pymc_scr.data.projections import DEGREES, Plane, as_crs
from pymc_scr.data.spelling import warn_of_alike
from pymc_scr.data.table import Table, TableLike
from pymc_scr.data.tidy import typed_column
from pymc_scr.data.times import are_serials, read_times
from pymc_scr.readers.occasions import keep_species

_OURS = ("individual", "session", "x", "y", "longitude", "latitude", "time", "sex")
_TIMES = {"time", "timestamp", "datetime"}  # headers under which every time must be readable
_MARKED_OUTLIER = ("manually-marked-outlier", "algorithm-marked-outlier", "import-marked-outlier")
_OVERRULED = "manually-marked-valid"
_FLAGS = ("visible", *_MARKED_OUTLIER, _OVERRULED)


def read_fixes(
    source: TableLike,
    plane: Plane,
    options: ReadOptions,
    crs: Any = None,
    interval: Any = None,
    species: str | None = None,
) -> pd.DataFrame:
    """Return fixes with ``x`` and ``y`` in a plane, in order of any ``time``, and thinned."""
    warn_unused("a file", encoding=options.encoding and isinstance(source, pd.DataFrame))
    if geo.is_points(source):
        source, crs, _ = geo.points_as_table(source, crs, None)
    table = Table(source, "fixes", (*_OURS, "species", *_FLAGS), options)
    options.check_found([table])
    table.need("individual")
    if species is not None:
        if "species" in table and (blank := int(pd.isna(table.text("species")).sum())):
            warn(f"{blank} fixes have no species. They are left out.")
        keep_species(table, species)
    used = gather_time(table)
    table.warn_of_lookalikes("time", "sex", "visible", used=used)
    movebank = bool(table.headers & {"individuallocalidentifier", "taglocalidentifier"})
    _leave_out_unusable(table, movebank, crs)
    x, y = _place(table, plane, crs).T
    columns = {name: table.labels(name) for name in ("individual", "session") if name in table}
    warn_of_alike("the fixes' individuals", columns["individual"])
    columns |= {"x": x, "y": y}
    if "sex" in table:
        columns["sex"] = typed_column(table, "sex")
    # Movebank's many other columns would only swell the fit.
    others = [x for x in table.frame if x not in _OURS and (x == "species" or not movebank)]
    columns |= {name: table.carried(name) for name in others}
    fixes = pd.DataFrame(columns, table.frame.index)
    if "time" in table:
        try:
            times = _times(table, interval)
        except ValueError as error:
            if interval is not None or table.headers & _TIMES or "time" in table.named:
                raise
            warn(f"The fixes' dates are not used, which no likelihood needs. {error}")
            return fixes
        return _thin(fixes.assign(time=times), interval)
    if interval is not None:
        raise ValueError("interval= needs a column 'time' in the fixes.")
    options.warn_unused_without("a column 'time'")
    return fixes


def _leave_out_unusable(table: Table, movebank: bool, crs: Any) -> None:
    """Drop fixes that have no place or animal, or are marked as outliers, and say so."""
    planar = "x" in table and "y" in table
    pair = ["x", "y"] if planar else ["longitude", "latitude"]
    reasons = {}
    if all(name in table for name in pair):
        xy = np.column_stack([table.numbers(name, missing_ok=True) for name in pair])
        degrees = not planar or (crs is not None and as_crs(crs).is_geographic)
        reasons["have no location"] = np.isnan(xy).all(axis=1)
        reasons["are at 0, 0"] = geo.failed_readings(xy, degrees)
    if movebank:
        animals = table.text("individual", ("", "na"))
        reasons["are of a tag that was on no animal"] = pd.isna(animals)
    reasons["are marked as outliers"] = _outliers(table)
    if found := [f"{rows.sum()} {reason}" for reason, rows in reasons.items() if rows.any()]:
        unusable = np.any(list(reasons.values()), axis=0)
        warn(
            f"Of {len(table)} fixes, {' and '.join(found)}. They are left out: rows "
            f"{listing(table.frame.index[unusable])}."
        )
        table.keep(~unusable)
    if not len(table):
        raise ValueError("fixes has no usable rows.")


def _outliers(table: Table) -> Array:
    """Mark Movebank's outliers: by ``visible``, or else by the flags which that sums up."""

    def is_(value: bool, column: str) -> Array:
        return table.flags(column) == value if column in table else np.zeros(len(table), bool)

    if "visible" in table:
        return is_(False, "visible")
    return np.any([is_(True, name) for name in _MARKED_OUTLIER], axis=0) & ~is_(True, _OVERRULED)


def _place(table: Table, plane: Plane, crs: Any) -> Array:
    """Return the fixes' coordinates in the `plane`, from degrees or from their own `crs`."""
    xy, planar = geo.read_coordinates(table)
    source = Plane(as_crs(crs).to_string()) if crs is not None else plane if planar else DEGREES
    if not planar and not source.system.is_geographic:
        warn_unused("columns 'x' and 'y'", crs=crs is not None)
        source = DEGREES
    if source is plane:
        return xy
    if source.system and source.system.is_geographic:
        geo.check_degrees(table, xy)
        if not plane.system:
            raise ValueError(
                "The fixes are in longitude and latitude, but the state space has no coordinate "
                "system to bring them into. Give the Survey a crs=, and make the space from that."
            )
    return plane.bring(xy, source)


def _times(table: Table, interval: Any) -> Array:
    """Dates and times, or else plain numbers such as days since the start.

    Numbers that could be a spreadsheet's dates are, unless the `interval` is a number too.
    """
    numeric = pd.api.types.is_numeric_dtype(pd.Series(table.carried("time")))
    serial = numeric and are_serials(table.series("time").dropna()).all()
    in_days = pd.notna(pd.to_numeric(str(interval), errors="coerce"))
    if numeric and not table.options.date_format and (in_days or not serial):
        table.options.warn_unused_without("dates, and the times are plain numbers")
        times = table.numbers("time")
    else:
        times = read_times(table, "time")[0].values
    table.refuse(pd.isna(times), "time is missing")
    return times


def _thin(fixes: pd.DataFrame, interval: Any) -> pd.DataFrame:
    """Keep each animal's first fix, and then the first that is an interval after the last kept."""
    keys = [name for name in ("session", "individual") if name in fixes]
    fixes = fixes.sort_values([*keys, "time"], kind="stable")
    if (repeats := fixes.duplicated([*keys, "time", "x", "y"])).any():
        warn(f"{repeats.sum()} fixes repeat another's animal, time and place. They are left out.")
        fixes = fixes[~repeats]
    if interval is None:
        return fixes
    times, kept = fixes["time"].to_numpy(), []
    step = _step(interval, dated=times.dtype.kind == "M")
    for rows in fixes.groupby(keys).indices.values():
        at, own = 0, times[rows]
        while at < len(rows):
            kept.append(rows[at])
            at = max(at + 1, int(np.searchsorted(own, own[at] + step)))
    return fixes.iloc[sorted(kept)]


def _step(interval: Any, dated: bool) -> Any:
    """Read the interval as a length of time if the fixes are `dated`, and otherwise as a number."""
    if dated and (span := parse_span(interval)) > pd.Timedelta(0):
        return span.to_timedelta64()
    with suppress(TypeError, ValueError):
        if not dated and 0 < float(interval) < np.inf:
            return float(interval)
    wanted = "a length of time, such as '12h'" if dated else "a number, as the times are"
    raise ValueError(f"interval must be {wanted}, and above zero, not {interval!r}.")
