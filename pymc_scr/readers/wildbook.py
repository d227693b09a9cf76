"""Read an export of encounters from Wildbook."""

from typing import Any

from pymc_scr._docstrings import shared_arguments
from pymc_scr.data.moments import gather_time, without_midnight
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import MISSING, TableLike
from pymc_scr.readers.reading import RECORD_COLUMNS, RECORD_OPTIONS, Reading
from pymc_scr.readers.records import DEPLOYMENTS_ARGUMENT, survey_of_records

_FIELDS = ("year", "month", "day", "hour", "minutes", "sex", "genus", "specificEpithet")
_ENCOUNTERS = {name: f"Encounter.{name}" for name in _FIELDS} | {"detector": "Encounter.locationID"}


@shared_arguments(DEPLOYMENTS_ARGUMENT, RECORD_OPTIONS)
def read_wildbook(encounters: TableLike, deployments: TableLike, **options: Any) -> Survey:
    """Read an export of encounters from Wildbook, or from a site built on it such as Whiskerbook.

    The export does not say when cameras ran, or name those that saw nothing, so it needs your own
    table of deployments. A species is named by its genus and its specific epithet.

    Parameters
    ----------
    encounters : DataFrame or path
        The export, as CSV or xlsx. ``Encounter.locationID`` is the detector, and encounters of
        one occurrence are different animals. A time of 0:00 stands for an unknown one.

    Returns
    -------
    Survey
        The encounters on occasions, with each detector's effort as its usage.
    """
    reading = Reading.of(options)
    rows = reading.open(encounters, "encounters", RECORD_COLUMNS, **_ENCOUNTERS)
    missing = MISSING | {"unassigned"}
    if "individual" in rows:
        rows.frame["individual"] = rows.series("individual", missing)
    if "species" not in rows and "genus" in rows and "specificEpithet" in rows:
        genus, epithet = rows.series("genus", missing), rows.series("specificEpithet", missing)
        rows.frame["species"] = genus + " " + epithet
    if gather_time(rows):
        rows.frame["time"] = without_midnight(rows.series("time", missing))
    return survey_of_records(reading, rows, deployments)
