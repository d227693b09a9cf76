"""Read timestamped records and deployment periods."""

from typing import Any

from pymc_scr._docstrings import shared_arguments
from pymc_scr.data.moments import gather_time
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Table, TableLike
from pymc_scr.readers.occasions import to_survey
from pymc_scr.readers.reading import DEPLOYMENT_COLUMNS, RECORD_COLUMNS, RECORD_OPTIONS, Reading

DEPLOYMENTS_ARGUMENT = """
deployments : DataFrame or path
    The ``detector``, its coordinates, and the ``start`` and ``end`` of each period in which it
    ran; optionally ``session`` and covariates. A row's ``effort`` multiplies its time. For flanks,
    the ``cameras`` of rows that overlap add up, at 1 a row by default.
"""


@shared_arguments(DEPLOYMENTS_ARGUMENT, RECORD_OPTIONS)
def read_records(
    records: TableLike,
    deployments: TableLike,
    *,
    outages: TableLike | None = None,
    **options: Any,
) -> Survey:
    """Read timestamped records, such as photographs, and the periods in which detectors ran.

    A date without a time means noon, and a record at any time of that day is valid.

    Parameters
    ----------
    records : DataFrame or path
        The ``detector`` and ``time`` of each record; optionally ``individual``, ``species``,
        ``count``, ``flank`` and marks. With ``camera``, what two of a detector's cameras saw within
        a minute is one event. Rows with one ``event`` are different animals in it.
    outages : DataFrame or path, optional
        The ``detector``, ``start`` and ``end`` of each period in which a detector did not work.

    Returns
    -------
    Survey
        The records on occasions, with each detector's effort as its usage.
    """
    reading = Reading.of(options | {"outages": outages})
    rows = reading.open(records, "records", RECORD_COLUMNS)
    gather_time(rows)
    return survey_of_records(reading, rows, deployments)


def survey_of_records(reading: Reading, rows: Table, deployments: TableLike) -> Survey:
    """Make a survey of records that have our column names, and of the user's deployments."""
    stations = reading.open_periods(deployments, "deployments", DEPLOYMENT_COLUMNS)
    running = reading.periods(stations, *reading.times(stations, "start", "end"))
    stations.frame = stations.frame.drop(columns=["start", "end"])
    return to_survey(reading, rows, stations, running)
