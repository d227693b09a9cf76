"""The options that readers of timestamped records share."""

from dataclasses import dataclass, field, fields, replace
from textwrap import indent
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import listing, warn
from pymc_scr.data.moments import gather_time, warn_of_unused_dates
from pymc_scr.data.options import READING_ARGUMENTS, Columns, ReadOptions
from pymc_scr.data.survey import SURVEY_ARGUMENTS
from pymc_scr.data.table import Table, TableLike
from pymc_scr.data.tidy import COLUMNS, typed_column
from pymc_scr.data.times import Times, read_times
from pymc_scr.readers.schedule import periods

RECORD_COLUMNS = (*COLUMNS["detections"], "time", "species", "camera", "event")
DEPLOYMENT_COLUMNS = (*COLUMNS["detectors"], "start", "end")

_OPTIONS = """
kind : {"count", "proximity", "multi", "flank"}, default "count"
    The kind of survey. Unless it is a count, an animal's repeats on one occasion become one.
species : str, optional
    The species to keep, if the records have several.
occasion : str or timedelta, default "1D"
    The length of an occasion. Effort is the share of each occasion in which a detector ran.
origin : str, datetime or dict, optional
    When the first occasion begins, or a mapping of that by session. By default it is the
    midnight before a session's first deployment.
event_interval : str or timedelta, optional
    A record within this time, such as ``"30min"``, of the previous one of that individual (or of
    no individual) at that detector belongs to the same event, unless its sex differs. An event's
    count is the most animals seen at once. In a burst of records within a minute of each other,
    a name on one holds for those with none.
outside : {"error", "drop"}, default "error"
    Whether to refuse records made when their detector was off, or drop them with a warning.
outages : DataFrame or path, optional
    The ``detector``, ``start`` and ``end`` of each period in which a detector did not work.
"""
RECORD_OPTIONS = "\n**options\n    Any of the following keywords.\n" + indent(
    _OPTIONS + SURVEY_ARGUMENTS + READING_ARGUMENTS, "    "
)


@dataclass
class Reading:
    """The options of `read_records`, and what has been seen of the times so far."""

    kind: str = "count"
    species: str | None = None
    occasion: Any = "1D"
    origin: Any = None
    event_interval: Any = None
    outside: str = "error"
    timezone: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    outages: TableLike | None = None
    individuals: TableLike | None = None
    session_order: Any = None
    units: str | None = None
    crs: Any = None
    columns: Columns = None
    encoding: str | None = None
    decimal: str | None = None
    _zoned: set[bool] = field(default_factory=set, init=False)

    @classmethod
    def of(cls, options: dict[str, Any]) -> "Reading":
        """Take a reader's ``**options``, and refuse any that is unknown."""
        names = [option.name for option in fields(cls) if option.init]
        if odd := options.keys() - set(names):
            raise TypeError(f"There is no option {listing(odd)}. There are {listing(names, 20)}.")
        return cls(**options)

    @property
    def options(self) -> ReadOptions:
        return ReadOptions(**{one.name: getattr(self, one.name) for one in fields(ReadOptions)})

    def open(self, source: TableLike, name: str, known: tuple[str, ...], **usual: Any) -> Table:
        """Read a table under its format's `usual` names for our columns, or the user's own."""
        options = replace(self.options, columns=usual | dict(self.columns or {}))
        table = Table(source, name, known, options)
        if usual and "effort" not in (self.columns or {}):  # no such format has a column of effort
            table.set_aside("effort")
        return table

    def open_periods(self, source: TableLike, name: str, known: tuple[str, ...]) -> Table:
        """Read a table in which each row is a detector with a ``start`` and an ``end``."""
        table = self.open(source, name, known)
        used = [*gather_time(table, "start"), *gather_time(table, "end")]
        table.frame = table.frame.drop(columns=used)
        table.need("detector", "start", "end")
        table.warn_of_lookalikes("session")
        warn_of_unused_dates(table)
        return table

    def stopped(self, running: pd.DataFrame) -> pd.DataFrame:
        """The periods of the user's table of outages."""
        if self.outages is None:
            return running[:0]
        table = self.open_periods(self.outages, "outages", ("detector", "session", "start", "end"))
        known = pd.Series(table.labels("detector")).isin(running["detector"])
        table.refuse(~known, "its detector has no deployment")
        start, end = self.times(table, "start", "end")
        if (start.whole_day & end.whole_day & (start.values == end.values)).any():
            warn("An outage within one date has no length, as a date means noon. Give times.")
        return self.periods(table, start, end)

    def times(self, table: Table, *columns: str) -> list[Times]:
        """Read columns of times. Without a time zone, all tables' must have offsets, or none."""
        found = read_times(table, *columns)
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
        incomplete = lacking > 0 if needed else lacking == 1
        table.refuse(incomplete, "a period needs both a start and an end")
        session = table.labels("session") if "session" in table else np.full(len(table), None)
        found = periods(session, table.labels("detector"), start, end)
        backwards = found["start"] - found["start_slack"] > found["end"] + found["end_slack"]
        table.refuse(backwards, "a period ends before it starts")
        for column in ("effort", "cameras"):
            found[column] = typed_column(table, column) if column in table else 1
        return found.assign(end=found[["start", "end"]].max(axis=1))[lacking == 0]
