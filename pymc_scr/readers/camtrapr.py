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
    running = deployed = reading.periods(table, *times[:2])
    for start, end in zip(times[2::2], times[3::2], strict=True):
        midnights = (
            Times(
                one.values + one.whole_day * np.timedelta64(days, "D"),
                one.whole_day & False,
                one.zoned,
            )
            for days, one in enumerate((start, end))
        )
        running = _cut(running, reading.periods(table, *midnights, needed=False))
    table.frame = table.frame.drop(columns=[*dates, "camera"], errors="ignore")
    return to_survey(reading, rows, table, running, deployed)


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
    # Periods of no length keep the first and last occasions, and a station that never worked.
    still = whole.assign(start_slack=pd.Timedelta(0), end_slack=pd.Timedelta(0))
    idle = still.assign(end=whole["start"]), still.assign(start=whole["end"])
    return pd.concat([running[~hit], *pieces, *idle]).sort_index(kind="stable")
