"""Place timestamped records on occasions, and make a survey of them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_scr._support import check_choice, listing, warn
from pymc_scr.data.calendar import Calendar, read_origin, read_span
from pymc_scr.data.geo import read_coordinates, refuse_failed_readings
from pymc_scr.data.operation import usage_table
from pymc_scr.data.options import ReadOptions
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Table
from pymc_scr.data.tidy import COLUMNS, typed_column
from pymc_scr.readers.assemble import stack_sessions
from pymc_scr.readers.events import as_events
from pymc_scr.readers.reading import DEPLOYMENT_COLUMNS, RECORD_COLUMNS, Reading
from pymc_scr.readers.schedule import Schedule, covered_by

_PLACE = ("x", "y", "longitude", "latitude")


def to_survey(
    reading: Reading,
    records: Table,
    stations: Table,
    running: pd.DataFrame,
    excused: pd.DataFrame | None = None,
) -> Survey:
    """Make a survey of timestamped records, once a reader has given its tables our column names.

    `running` holds the periods in which the `stations` ran. A record made when its detector was off
    is an error, unless it is in an `excused` period or the user asked for such to be dropped.
    """
    check_choice("kind", reading.kind, ("count", "proximity", "multi", "flank"))
    check_choice("outside", reading.outside, ("error", "drop"))
    listed = []
    if reading.individuals is not None:
        listed = [reading.open(reading.individuals, "individuals", COLUMNS["individuals"])]
    ReadOptions(reading.columns).check_found([records, stations, *listed])
    records.need("detector", "time")
    if running.empty:
        raise ValueError(f"{stations.name} has no rows.")
    refuse_failed_readings(stations, *read_coordinates(stations))
    stopped = reading.stopped(running)
    keep_species(records, reading.species)
    (times,) = reading.times(records, "time")
    records.refuse(np.isnat(times.values), "time is missing")
    time, detector = times.with_noon, records.labels("detector")
    unknown = ~pd.Series(detector).isin(running["detector"])
    records.refuse(unknown, lambda row: f"detector {row.detector!r} has no deployment")
    claimed = records.labels("session") if "session" in records else None
    length = read_span("occasion", reading.occasion)
    session, occasion = np.full(len(time), None), np.zeros(len(time), int)  # 0 is no occasion
    usage, origins = {}, {}
    for name, schedule in _schedules(reading, running, stopped, length):
        labels = pd.Index(schedule.deployments["detector"].unique())
        effort, cameras = schedule.effort(labels)
        here = schedule.covers(detector, time) & (time >= schedule.origin)
        if claimed is not None and "session" in stations:
            here &= claimed == name
        twice = here & pd.notna(session)
        records.refuse(twice, "it falls in two sessions. Give the records a session")
        j = labels.get_indexer(pd.Index(detector[here]))
        session[here], occasion[here] = name, schedule.occasions(time[here], j, effort)
        usage[name], origins[name] = usage_table(labels, effort), schedule.origin
        if reading.kind == "flank":
            usage[name]["cameras"] = cameras.ravel()
    if claimed is not None and "session" not in stations and len(set(claimed)) > 1:
        raise ValueError(
            "The records have several sessions, so the deployments need a column 'session' too."
        )
    if reading.outside == "error":
        spared = excused is not None and covered_by(excused, detector, time)
        records.refuse(
            (occasion == 0) & ~np.asarray(spared),
            lambda row: (
                f"detector {row.detector!r} was not running at {row.time}. To leave such records "
                "out, pass outside='drop'"
            ),
        )
    if (occasion == 0).any():
        left_out = records.frame.index[occasion == 0]
        warn(f"Left out records rows {listing(left_out)}, when no detector ran.")
    rows = _typed(records, RECORD_COLUMNS, ("time", "occasion", "session"))
    rows = rows.assign(time=time, session=session, occasion=occasion)[occasion > 0]
    interval = reading.event_interval
    interval = None if interval is None else read_span("event_interval", interval)
    rows = as_events(rows, ~times.whole_day[occasion > 0], interval, reading.kind != "count")
    return Survey(
        rows.rename(columns={key: records.original.get(key, key) for key in ("camera", "event")}),
        _detectors(stations),
        reading.kind,
        usage=stack_sessions(usage),
        individuals=_typed(listed[0], COLUMNS["individuals"]) if listed else None,
        session_order=reading.session_order,
        origin=Calendar(origins, length),
        units=reading.units,
        crs=reading.crs,
        columns=reading.options.denied,
    )


def _schedules(
    reading: Reading, running: pd.DataFrame, stopped: pd.DataFrame, length: np.timedelta64
) -> Iterator[tuple[str, Schedule]]:
    """Each session with its schedule, which starts at its first midnight unless the user says."""
    for name, own in running.groupby(running["session"].fillna("1"), sort=False):
        origin = read_origin(reading.origin, str(name), reading.options)
        if origin is None:
            origin = np.datetime64(own["start"].min().normalize().to_datetime64(), "us")
        outages = stopped[stopped["session"].isna() | (stopped["session"] == name)]
        yield str(name), Schedule(own, outages, origin, length)


def keep_species(records: Table, species: str | None) -> None:
    """Keep one species' rows. Refuse one that has none, or no choice where there are several."""
    if species is not None:
        records.need("species")
    names = records.series("species")
    keep = names.str.casefold() == str(species).strip().casefold()
    must_choose = species is not None or names.str.casefold().nunique(dropna=False) > 1
    if must_choose and not keep.any():
        seen = sorted(names.dropna().unique())
        raise ValueError(f"Choose with species= from {listing(seen, 20)}.")
    if species is not None:
        records.keep(keep.to_numpy())


def _typed(table: Table, ours: tuple[str, ...], skipped: tuple[str, ...] = ()) -> pd.DataFrame:
    """The table without the `skipped` columns, and with those of a survey in their own types."""
    typed = set(ours) - {"species", "camera", "event"}
    names = [name for name in table.frame if name not in skipped]
    columns = {x: typed_column(table, x) if x in typed else table.carried(x) for x in names}
    return pd.DataFrame(columns, index=table.frame.index)


def _detectors(stations: Table) -> pd.DataFrame:
    """One row for each detector in each session."""
    rows = _typed(stations, DEPLOYMENT_COLUMNS, ("effort", "cameras"))  # those are in the usage
    groups = rows.groupby([key for key in ("session", "detector") if key in rows], sort=False)
    differing = groups.nunique().max() > 1
    place = [column for column in _PLACE if column in rows]
    if differing[place].any():
        moved = groups[place].nunique().max(axis=1) > 1
        names = listing(moved.index[moved])
        warn(f"Deployments of {names} differ in place. Each was put at its mean.")
    if lost := [column for column in differing.index[differing] if column not in place]:
        warn(f"Left out {listing(lost)}, which differ among a detector's deployments.")
    means = {column: groups[column].mean() for column in place}
    detectors = groups.first().drop(columns=lost).assign(**means).reset_index()
    shared = detectors.duplicated([key for key in ("session", *place) if key in rows], keep=False)
    if place and shared.any():
        warn(
            f"Detectors {listing(detectors['detector'][shared].unique())} share their coordinates, "
            "and were kept apart. If they are one place, give them one label. If the coordinates "
            "are rounded, distances and density will be wrong."
        )
    return detectors
