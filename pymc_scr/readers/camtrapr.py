"""Read the tables of camtrapR."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import listing
from pymc_scr.data.spelling import header_key
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import TableLike
from pymc_scr.data.times import Times
from pymc_scr.readers.occasions import to_survey
from pymc_scr.readers.reading import DEPLOYMENT_COLUMNS, RECORD_COLUMNS, RECORD_OPTIONS, Reading

_RECORDS = {"detector": "Station", "time": "DateTimeOriginal"}
_STATIONS = {
    "detector": "Station",
    "x": "utm_x",
    "y": "utm_y",
    "start": "Setup_date",
    "end": "Retrieval_date",
}


@shared_arguments(RECORD_OPTIONS)
def read_camtrapr(records: TableLike, stations: TableLike, **options: Any) -> Survey:
    """Read camtrapR's record table and its table of stations.

    Coordinates are taken as metres, unless you give `units` or `crs`. For renamed columns, give
    `columns` for ``detector``, ``time``, ``x``, ``y``, ``start``, ``end``, ``species``,
    ``individual``, ``session`` or ``camera``.

    Parameters
    ----------
    records : DataFrame or path
        The record table, with ``Station`` and ``DateTimeOriginal``. As in camtrapR, records from a
        Problem period are left out, with a warning.
    stations : DataFrame or path
        ``Station``, ``utm_x``, ``utm_y``, ``Setup_date`` and ``Retrieval_date``, with any outages
        in ``Problem1_from``, ``Problem1_to`` and so on. A Problem date without a time is that whole
        day, at both ends. A station with a row for each camera runs while any of them does.

    Returns
    -------
    Survey
        The records on occasions, with each station's effort as its usage.
    """
    reading = Reading.of({"units": None if options.get("crs") else "m"} | options)
    rows = reading.open(records, "records", RECORD_COLUMNS, **_RECORDS)
    table = reading.open(stations, "stations", (*DEPLOYMENT_COLUMNS, "camera"), **_STATIONS)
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
    running = deployed = reading.periods(table, *times[:2])
    for start, end in zip(times[2::2], times[3::2], strict=True):
        outage = reading.periods(table, _midnight(start, 0), _midnight(end, 1), needed=False)
        running = _cut(running, outage)
    table.frame = table.frame.drop(columns=[*dates, "camera"], errors="ignore")
    return to_survey(reading, rows, table, running, deployed)


def _midnight(times: Times, days: int) -> Times:
    """Make each date that has no time an instant: its start if `days` is 0, and its end if 1."""
    values = times.values + times.whole_day * np.timedelta64(days, "D")
    return Times(values, np.zeros(len(values), bool), times.zoned)


def _cut(running: pd.DataFrame, outage: pd.DataFrame) -> pd.DataFrame:
    """Take each row's outage out of its own periods, and not out of another camera's."""
    gap = outage.reindex(running.index)
    hit = ((gap["start"] < running["end"]) & (gap["end"] > running["start"])).to_numpy()
    gap, cut = gap[hit], running[hit]
    before = cut.assign(end=np.maximum(gap["start"], cut["start"]), end_slack=gap["start_slack"])
    after = cut.assign(start=np.minimum(gap["end"], cut["end"]), start_slack=gap["end_slack"])
    pieces = [piece[piece["start"] < piece["end"]] for piece in (before, after)]
    # Periods of no length keep the first and last occasions, and a station that never worked.
    still = cut.assign(start_slack=pd.Timedelta(0), end_slack=pd.Timedelta(0))
    idle = still.assign(end=cut["start"]), still.assign(start=cut["end"])
    return pd.concat([running[~hit], *pieces, *idle]).sort_index(kind="stable")
