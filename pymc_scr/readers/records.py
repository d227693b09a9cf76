"""Turn timestamped records and deployment periods into occasions and effort."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypedDict, Unpack

import numpy as np
import pandas as pd

from pymc_scr._support import check_choice, listing, warn
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import ReadOptions, Table, TableLike, find_column, header_key, label
from pymc_scr.data.tidy import COLUMNS, typed_column
from pymc_scr.readers.assemble import stack_sessions, usage_table
from pymc_scr.readers.schedule import Schedule, periods
from pymc_scr.readers.times import Times, read_times

RECORD_COLUMNS = (*COLUMNS["detections"], "time", "species")
DEPLOYMENT_COLUMNS = (*COLUMNS["detectors"], "start", "end")
_PLACE = ("x", "y", "longitude", "latitude")


class RecordOptions(TypedDict, total=False):
    """The arguments that readers of timestamped records share; see `read_records`."""

    kind: str
    species: str | None
    occasion: Any
    origin: Any
    event_interval: Any
    outside: str
    timezone: str | None
    dayfirst: bool | None
    individuals: TableLike | None
    units: str | None
    crs: Any
    columns: Mapping[str, str] | None
    encoding: str | None
    decimal: str | None


@dataclass
class Reading:
    """The options, with their defaults."""

    kind: str = "count"
    species: str | None = None
    occasion: Any = "1D"
    origin: Any = None
    event_interval: Any = None
    outside: str = "error"
    timezone: str | None = None
    dayfirst: bool | None = None
    individuals: TableLike | None = None
    units: str | None = None
    crs: Any = None
    columns: Mapping[str, str] | None = None
    encoding: str | None = None
    decimal: str | None = None
    _zoned: set[bool] = field(default_factory=set, init=False)

    def open(self, source: TableLike, name: str, known: tuple[str, ...], **usual: str) -> Table:
        """Read a table whose format has the `usual` names for our columns, unless the user's."""
        return Table(
            source,
            name,
            known,
            ReadOptions(usual | dict(self.columns or {}), self.encoding, self.decimal),
        )

    def times(self, table: Table, *columns: str) -> list[Times]:
        found = read_times(table, columns, self.timezone, self.dayfirst)
        for times in found:
            self._zoned |= set(times.zoned[~np.isnat(times.values)].tolist())
        if len(self._zoned) > 1 and self.timezone is None:
            raise ValueError(
                "Some times have an offset from UTC and some have none. Give timezone=."
            )
        return found

    def periods(
        self, table: Table, start: Times, end: Times, *, needed: bool = True
    ) -> pd.DataFrame:
        """Return a table's periods. Unless they are `needed`, rows without one are skipped."""
        lacking = np.isnat(start.values).astype(int) + np.isnat(end.values)
        table.refuse(
            lacking > 0 if needed else lacking == 1, "a period needs both a start and an end"
        )
        session = table.labels("session") if "session" in table else np.full(len(table), None)
        found = periods(session, table.labels("detector"), start, end)
        table.refuse(
            found["start"] - found["start_slack"] > found["end"] + found["end_slack"],
            "a period ends before it starts",
        )
        return found.assign(end=found[["start", "end"]].max(axis=1))[lacking == 0]


def read_records(
    records: TableLike,
    deployments: TableLike,
    *,
    outages: TableLike | None = None,
    **options: Unpack[RecordOptions],
) -> Survey:
    """Read timestamped records, such as photographs, and the periods in which detectors ran.

    Effort is the share of each occasion in which a detector ran. A date without a time means noon,
    and a record at any time of that day is valid.

    Parameters
    ----------
    records
        ``detector`` and ``time``; optionally ``individual``, ``species``, ``count``, ``flank`` and
        marks.
    deployments
        ``detector``, its coordinates, ``start`` and ``end``; optionally ``session`` and covariates.
        A detector may have several rows, and has no effort between them.
    outages
        ``detector``, ``start`` and ``end`` of periods in which it did not work.
    kind
        By default ``"count"``. For binary kinds, an animal's repeats on one occasion become one.
    species
        Which to keep, if there are several.
    occasion, origin
        An occasion's length, by default ``"1D"``; and where the first begins, by default the
        midnight before a session's first deployment. `origin` may be a mapping by session.
    event_interval
        Such as ``"30min"``: a record within this time of the previous one of that individual (or
        of no individual) at that detector belongs to the same event.
    outside
        For records when their detector was not running: ``"error"``, or ``"drop"`` with a warning.
    timezone
        The clock that occasions follow. Times without an offset are on it already; by default,
        those with one are put on UTC.
    dayfirst
        Whether 03/04/2020 is in April, if the dates leave that open.
    individuals, units, crs, columns, encoding, decimal
        As in `Survey`.
    """
    reading = Reading(**options)
    rows = reading.open(records, "records", RECORD_COLUMNS)
    if "time" not in (reading.columns or {}):
        _find_time(rows)
    stations = reading.open(deployments, "deployments", DEPLOYMENT_COLUMNS)
    stations.need("detector", "start", "end")
    running = reading.periods(stations, *reading.times(stations, "start", "end"))
    stations.frame = stations.frame.drop(columns=["start", "end"])
    stopped = running[:0]
    if outages is not None:
        table = reading.open(outages, "outages", ("detector", "session", "start", "end"))
        table.need("detector", "start", "end")
        table.refuse(
            ~np.isin(table.labels("detector"), running["detector"]),
            "its detector has no deployment",
        )
        stopped = reading.periods(table, *reading.times(table, "start", "end"))
    return to_survey(reading, rows, stations, running, stopped)


def to_survey(
    reading: Reading, records: Table, stations: Table, running: pd.DataFrame, stopped: pd.DataFrame
) -> Survey:
    """The part that all such readers share, once their tables have our column names."""
    check_choice("kind", reading.kind, ("count", "proximity", "multi", "flank"))
    check_choice("outside", reading.outside, ("error", "drop"))
    ReadOptions(reading.columns).check_found([records, stations], used={"start", "end"})
    records.need("detector", "time")
    if running.empty:
        raise ValueError(f"{stations.name} has no rows.")
    _keep_species(records, reading.species)
    (times,) = reading.times(records, "time")
    records.refuse(np.isnat(times.values), "time is missing")
    time, detector = (
        times.values + times.whole_day * np.timedelta64(12, "h"),
        records.labels("detector"),
    )
    records.refuse(
        ~pd.Series(detector).isin(running["detector"]),
        lambda row: f"detector {row.detector!r} has no deployment",
    )
    claimed = records.labels("session") if "session" in records else None
    session, occasion, usage = np.full(len(time), None), np.zeros(len(time), int), {}
    for name, own in running.groupby(running["session"].fillna("1"), sort=False):
        schedule = _schedule(
            reading,
            str(name),
            own,
            stopped[stopped["session"].isna() | (stopped["session"] == name)],
        )
        labels = pd.Index(own["detector"].unique())
        effort = schedule.effort(labels)
        here = schedule.covers(detector, time) & (time >= schedule.origin)
        here &= True if claimed is None or "session" not in stations else claimed == name
        position = (time[here] - schedule.origin) / schedule.length
        j, k = (
            labels.get_indexer(pd.Index(detector[here])),
            np.minimum(position.astype(int), effort.shape[1] - 1),
        )
        k -= (effort[j, k] == 0) & (position == k) & (k > 0)  # at the very instant that it stopped
        records.refuse(
            here & pd.notna(session), "it falls in two sessions. Give the records a session"
        )
        session[here], occasion[here], usage[str(name)] = name, k + 1, usage_table(labels, effort)
    if claimed is not None and "session" not in stations and len(set(claimed)) > 1:
        raise ValueError(
            "The records have several sessions, so the deployments need a column 'session' too."
        )
    if reading.outside == "error":
        records.refuse(
            occasion == 0,
            lambda row: (
                f"detector {row.detector!r} was not running at {row.time}. To leave such records "
                "out, pass outside='drop'"
            ),
        )
    elif (occasion == 0).any():
        warn(
            f"Left out records rows {listing(records.frame.index[occasion == 0])}, when no "
            "detector ran."
        )
    rows = _typed(records, RECORD_COLUMNS, ("time", "occasion", "session")).assign(
        time=time, session=session, occasion=occasion
    )
    return Survey(
        _events(rows[occasion > 0], reading),
        _detectors(stations),
        reading.kind,
        usage=stack_sessions(usage),
        individuals=reading.individuals,
        units=reading.units,
        crs=reading.crs,
    )


def _find_time(rows: Table) -> None:
    """Prefer a column with both date and time to one called time, which may have the time alone."""
    whole = [name for name in rows.frame if header_key(name) in ("datetime", "timestamp")]
    date = find_column(rows.frame, "date")
    if whole:
        rows.frame = rows.frame.rename(columns={"time": "time_original", whole[0]: "time"})
    elif date and "time" in rows:
        pairs = zip(rows.text(date), rows.text("time"), strict=True)
        rows.frame["time"] = [day and " ".join(filter(None, (day, clock))) for day, clock in pairs]
    elif date:
        rows.frame = rows.frame.rename(columns={date: "time"})


def _span(name: str, value: Any) -> np.timedelta64:
    try:
        span = (
            pd.NaT
            if isinstance(value, int | float) or str(value).isdigit()
            else pd.Timedelta(value)
        )
    except ValueError:
        span = pd.NaT
    if not span > pd.Timedelta(0):
        raise ValueError(f"{name} must be a length of time such as '1D' or '30min', not {value!r}.")
    return np.timedelta64(span.to_timedelta64(), "us")


def _schedule(
    reading: Reading, session: str, running: pd.DataFrame, stopped: pd.DataFrame
) -> Schedule:
    origin = reading.origin
    if isinstance(origin, Mapping):
        origin = {label(key): value for key, value in origin.items()}.get(session)
    if origin is None:
        start = running["start"].min().normalize().to_datetime64()
    else:
        table = Table(pd.DataFrame({"origin": [origin]}, dtype=object), "origin", ())
        start = read_times(table, ["origin"], reading.timezone, reading.dayfirst)[0].values[0]
    return Schedule(
        running, stopped, np.datetime64(start, "us"), _span("occasion", reading.occasion)
    )


def _keep_species(records: Table, species: str | None) -> None:
    if species is not None:
        records.need("species")
    if "species" in records:
        names = pd.Series(records.text("species"), dtype=object)
        keep, seen = (
            names.str.casefold() == str(species).strip().casefold(),
            sorted(names.dropna().unique()),
        )
        if not keep.any() and (
            species is not None or names.str.casefold().nunique(dropna=False) > 1
        ):
            raise ValueError(f"Choose with species= from {listing(seen, 20)}.")
        if species is not None:
            records.keep(keep.to_numpy())


def _typed(table: Table, ours: tuple[str, ...], skipped: tuple[str, ...] = ()) -> pd.DataFrame:
    columns = {
        name: typed_column(table, name)
        if name in ours and name != "species"
        else table.carried(name)
        for name in table.frame
        if name not in skipped
    }
    return pd.DataFrame(columns, index=table.frame.index)


def _events(rows: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """Merge records into events. Each keeps every column's first value, and the top count."""
    keys = [key for key in ("session", "detector", "individual", "flank") if key in rows]
    rows = rows.sort_values("time", kind="stable")
    if reading.event_interval is not None:
        gaps = rows.groupby(keys, dropna=False)["time"].diff()
        new = ~(gaps <= _span("event_interval", reading.event_interval))
        rows = _merge(
            rows,
            [
                *(rows[key] for key in keys),
                new.groupby([rows[key] for key in keys], dropna=False).cumsum(),
            ],
        )
    if reading.kind != "count":
        rows = _merge(rows, [rows[key] for key in (*keys, "occasion")]).drop(
            columns="count", errors="ignore"
        )
    return rows.sort_index()


def _merge(rows: pd.DataFrame, keys: list[pd.Series]) -> pd.DataFrame:
    event = rows.groupby(keys, dropna=False, sort=False).ngroup().to_numpy()
    merged = rows.groupby(event).first()
    for column in {"count", "died"} & set(rows):
        merged[column] = rows[column].groupby(event).max()
    return merged.set_axis(rows.index[np.unique(event, return_index=True)[1]])


def _detectors(stations: Table) -> pd.DataFrame:
    """One row for each detector in each session."""
    rows = _typed(stations, DEPLOYMENT_COLUMNS)
    groups = rows.groupby([key for key in ("session", "detector") if key in rows], sort=False)
    differing = groups.nunique().max() > 1
    place = [column for column in _PLACE if column in rows]
    if differing[place].any():
        moved = groups[place].nunique().max(axis=1) > 1
        warn(
            f"Deployments of {listing(moved.index[moved])} differ in place. Each was put at its "
            "mean."
        )
    if lost := [column for column in differing.index[differing] if column not in place]:
        warn(f"Left out {listing(lost)}, which differ among a detector's deployments.")
    return (
        groups.first()
        .drop(columns=lost)
        .assign(**{c: groups[c].mean() for c in place})
        .reset_index()
    )
