"""Read the tables of camtrapR, and Camtrap DP packages."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import listing, warn
from pymc_scr.data.files import PathLike
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import TableLike, header_key
from pymc_scr.readers.occasions import to_survey
from pymc_scr.readers.reading import DEPLOYMENT_COLUMNS, RECORD_COLUMNS, Reading


def read_camtrapr(records: TableLike, stations: TableLike, **options: Any) -> Survey:
    """Read camtrapR's record table and its table of stations, with outages in ``Problem1_from`` on.

    The options are those of `read_records`. For renamed columns, give `columns` for ``detector``,
    ``time``, ``x``, ``y``, ``start``, ``end``, ``species``, ``individual``, ``session`` or
    ``camera``. A station with a row for each of its cameras runs while any of them does.
    """
    reading = Reading.of({"units": None if options.get("crs") else "m"} | options)
    rows = reading.open(
        records, "records", RECORD_COLUMNS, detector="Station", time="DateTimeOriginal"
    )
    usual = {
        "detector": "Station",
        "x": "utm_x",
        "y": "utm_y",
        "start": "Setup_date",
        "end": "Retrieval_date",
    }
    table = reading.open(stations, "stations", (*DEPLOYMENT_COLUMNS, "camera"), **usual)
    table.need("detector", "start", "end")
    problems = {
        (int(match[1]), match[2] == "to"): column
        for column in table.frame
        if (match := re.fullmatch(r"problem(\d+)(from|to)", header_key(column)))
    }
    if lone := [column for (n, end), column in problems.items() if (n, not end) not in problems]:
        raise ValueError(f"stations has {listing(lone)} without the other end of that period.")
    dates = ["start", "end", *(problems[key] for key in sorted(problems))]
    times = reading.times(table, *dates)
    running = reading.periods(table, *times[:2])
    for start, end in zip(times[2::2], times[3::2], strict=True):
        running = _cut(running, reading.periods(table, start, end, needed=False))
    table.frame = table.frame.drop(columns=[*dates, "camera"], errors="ignore")
    return to_survey(reading, rows, table, running, running[:0])


def _cut(running: pd.DataFrame, outage: pd.DataFrame) -> pd.DataFrame:
    """Take each row's outage out of its own periods, and not out of another camera's."""
    gap = outage.reindex(running.index)
    hit = ((gap["start"] < running["end"]) & (gap["end"] > running["start"])).to_numpy()
    gap, whole = gap[hit], running[hit]
    before = whole.assign(
        end=np.maximum(gap["start"], whole["start"]), end_slack=gap["start_slack"]
    )
    after = whole.assign(start=np.minimum(gap["end"], whole["end"]), start_slack=gap["end_slack"])
    pieces = [piece[piece["start"] < piece["end"]] for piece in (before, after)]
    # A station that never worked keeps a period of no length, and so a row of zero effort.
    idle = whole.assign(end=whole["start"], start_slack=pd.Timedelta(0), end_slack=pd.Timedelta(0))
    return pd.concat([running[~hit], *pieces, idle]).sort_index(kind="stable")


def read_camtrap_dp(package: PathLike, **options: Any) -> Survey:
    """Read a Camtrap DP 1.0 package: its folder, or the ``datapackage.json`` in that.

    Only event observations of animals count. Deployments with one ``locationID``, or failing that
    the same coordinates, are one detector. The options are those of `read_records`, and `species`
    is a ``scientificName``.
    """
    reading = Reading.of(options)
    if not (
        Path(package).is_dir() or (Path(package).is_file() and Path(package).suffix == ".json")
    ):
        raise FileNotFoundError(
            f"{package} is not a package's folder or JSON file. Unzip a zip file."
        )
    folder = Path(package) if Path(package).is_dir() else Path(package).parent
    usual = {"start": "deploymentStart", "end": "deploymentEnd"}
    table = reading.open(
        folder / "deployments.csv",
        "deployments",
        (*DEPLOYMENT_COLUMNS, "deploymentID", "locationID"),
        **usual,
    )
    table.need("deploymentID", "latitude", "longitude", "start", "end")
    deployment = pd.Index(table.labels("deploymentID"))
    table.refuse(
        deployment.duplicated(), lambda row: f"deployment {row.deploymentID!r} is listed twice"
    )
    location = pd.Series(
        table.text("locationID") if "locationID" in table else None, range(len(table)), dtype=object
    )
    place = [table.numbers("latitude"), table.numbers("longitude")]
    location = location.fillna(location.groupby(place).transform("first"))
    table.frame["detector"] = location.fillna(
        pd.Series(deployment).groupby(place).transform("first")
    ).to_numpy()
    running = reading.periods(table, *reading.times(table, "start", "end"))
    if "timestampIssues" in table and (faulty := table.flags("timestampIssues").astype(bool)).any():
        warn(
            f"Deployments {listing(deployment[faulty])} report timestampIssues. Their times were "
            "used as given."
        )

    usual = {"time": "eventStart", "species": "scientificName", "individual": "individualID"}
    rows = reading.open(
        folder / "observations.csv",
        "observations",
        (*RECORD_COLUMNS, "deploymentID", "observationLevel", "observationType"),
        **usual,
    )
    rows.need("deploymentID", "time", "observationLevel", "observationType", "species")
    level, kind = (
        pd.Series(rows.text(c), dtype=object).str.casefold()
        for c in ("observationLevel", "observationType")
    )
    if len(rows) and not (level == "event").any():
        raise ValueError(
            "The package has no event observations. Read its media rows with read_records and "
            "event_interval=."
        )
    rows.keep(((level == "event") & (kind == "animal")).to_numpy())
    at = deployment.get_indexer(pd.Index(rows.labels("deploymentID")))
    rows.refuse(at < 0, lambda row: f"there is no deployment {row.deploymentID!r}")
    rows.frame["detector"] = table.frame["detector"].to_numpy()[at]
    if "count" in rows:
        rows.frame["count"] = np.nan_to_num(rows.numbers("count", missing_ok=True), nan=1)
    # Covariates are those of the place, and not of the camera that stood there.
    steady = table.frame.groupby("detector").nunique().max() <= 1
    table.frame = table.frame[
        [
            c
            for c in table.frame
            if c in DEPLOYMENT_COLUMNS[:-2] or (c not in ("start", "end") and steady[c])
        ]
    ]
    return to_survey(reading, rows, table, running, running[:0])
