"""Tags, which some known animals wear for a time."""

import datetime
from collections.abc import Callable
from copy import copy
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import Array, listing, warn
from pymc_scr.data import limits
from pymc_scr.data.display import Printed
from pymc_scr.data.headers import spelled_as
from pymc_scr.data.marks import mark_values
from pymc_scr.data.moments import gather_time, has_dates, warn_of_unused_dates
from pymc_scr.data.options import READING_ARGUMENTS, Columns, ReadOptions
from pymc_scr.data.sessions import Session, rows_of
from pymc_scr.data.spelling import label, loose_key, truth, warn_of_alike
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import MISSING, Settled, Table, TableLike
from pymc_scr.data.tidy import typed_column
from pymc_scr.data.times import read_times

_ENDS = {"first_occasion": "start", "last_occasion": "end"}  # of a period, by occasion and by date
_NO_LIMIT = {"first_occasion": -limits.OCCASIONS, "last_occasion": limits.OCCASIONS}
_KNOWN = ("individual", "session", "sex", *_ENDS, *_ENDS.values())


@shared_arguments(READING_ARGUMENTS)
class Tag(Printed):
    """A mark that only some known animals carry, perhaps for a period only, such as a collar.

    List it in a model's `marks`. A detection seen with the tag belongs to an animal that wore it
    then. One seen without belongs to any other animal. An empty cell restricts nothing. If tags can
    be overlooked, give the factory ``misread={column: chance}``.

    Parameters
    ----------
    column : str
        The column of the detections that says whether the tag was seen.
    wearers : DataFrame, path or Survey
        A table of every animal that wore it: ``individual``, and optionally ``session``, ``sex``
        and a period. That is ``first_occasion`` and ``last_occasion``, or the dates ``start`` and
        ``end``. Both ends are included, and an empty one means no limit. An animal may have several
        rows. Leave ``first_occasion`` empty for one tagged before the survey began. Dates need a
        survey that has its own: one from timestamps, or with an `origin`.

        These animals are known to be in the population. A `Survey` stands for the animals that it
        caught in each session, tagged before that session's sightings began.
    present, absent : str, int or bool
        The column's values for "seen with the tag" and "seen without".

    Examples
    --------
    >>> wearers = pd.DataFrame({"individual": ["M01", "F02"], "last_occasion": [None, 10]})
    >>> collar = scr.Tag("collar", wearers, present="yes", absent="no")
    >>> collar.animals("1")
    ['M01', 'F02']
    >>> collar.animals("1", occasion=11)
    ['M01']
    """

    def __init__(
        self,
        column: str,
        wearers: TableLike | Survey,
        *,
        present: Any,
        absent: Any,
        columns: Columns = None,
        encoding: str | None = None,
        decimal: str | None = None,
        timezone: str | None = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
    ) -> None:
        self.column, self.present, self.absent = column, label(present), label(absent)
        if self.present == self.absent:
            raise ValueError(f"present and absent are both {present!r}.")
        for value in (self.present, self.absent):
            if value is None or value.casefold() in MISSING:
                raise ValueError(
                    f"{value!r} is read as missing. Recode the tag's column as yes and no."
                )
        self._marking = wearers if isinstance(wearers, Survey) else None
        options = ReadOptions(columns, encoding, decimal, timezone, dayfirst, date_format)
        source = _caught_by(wearers) if isinstance(wearers, Survey) else wearers
        table = Table(source, "wearers", _KNOWN, options)
        options.check_found([table])
        self.wearers, self._ignored = _read_wearers(table)
        self._needs_dates = any(d in table and k not in table for k, d in _ENDS.items())

    def animals(self, session: str, occasion: int | None = None) -> list[str]:
        """List the animals that wore the tag in a session, or on one occasion of it.

        Parameters
        ----------
        session : str
            The session's label. It is ignored if the wearers have no column ``session``.
        occasion : int, optional
            The occasion, from 1, for a tag whose periods are in occasions. By default, any.

        Returns
        -------
        list of str
            The animals' labels.
        """
        if occasion is not None and self._needs_dates:
            raise ValueError(
                "This tag has dates, and only a survey can say which occasions those are."
            )
        return list(_worn(self, session, occasion)["individual"].unique())

    def throughout(self, session: Session) -> bool:
        """Tell whether the same animals wore the tag on every occasion of a session.

        Parameters
        ----------
        session : object
            Anything with the session's ``label`` and its ``n_occasions`` as attributes.

        Returns
        -------
        bool
            True if every wearer's period, in occasions, covers the whole session.
        """
        rows = _worn(self, session.label, None)
        covers = (rows["first_occasion"] <= 1) & (rows["last_occasion"] >= session.n_occasions)
        return bool(covers.all())

    def seen(self, survey: Survey) -> pd.Series:
        """Read whether each of a survey's detections showed the tag.

        Parameters
        ----------
        survey : Survey
            A survey whose detections have the tag's column.

        Returns
        -------
        Series
            By detection: True if it showed the tag, False if it showed none, and None if unknown.
        """
        values = mark_values(survey.detections, self.column)
        if values is None:
            raise ValueError(f"detections has no column {self.column!r} for the tag.")
        meaning: dict[Any, Any] = {None: None, self.present: True, self.absent: False}
        for reduce in (truth, loose_key):  # any spelling will do, if the two values stay apart
            flags = {reduce(str(self.present)): True, reduce(str(self.absent)): False}
            if len(flags) == 2 and None not in flags:
                known = (value for value in values.dropna().unique() if reduce(value) in flags)
                meaning = {value: flags[reduce(value)] for value in known} | meaning
        for row, value in values.items():
            if value not in meaning:
                raise ValueError(
                    f"detections row {row}: {self.column} is {value!r}, which is neither "
                    f"{self.present!r} nor {self.absent!r}."
                )
        return pd.Series([meaning[value] for value in values], values.index, dtype=object)

    def _description(self) -> tuple[str, dict[str, str]]:
        rows, names = self.wearers, self.wearers["individual"].unique()
        facts = {
            "values": f"{self.present!r} with the tag, {self.absent!r} without",
            "wearers": f"{len(names)}: {listing(names)}",
        }
        if "session" in rows:
            facts["sessions"] = listing(rows["session"].unique())
        for by_occasion, by_date in _ENDS.items():
            title = "put on" if by_date == "start" else "taken off"
            numbers = rows[by_occasion][rows[by_occasion] != _NO_LIMIT[by_occasion]]
            if by_date in rows and (dates := rows[by_date].dropna()).size:
                facts[title] = f"{len(dates)}, from {dates.min().date()} to {dates.max().date()}"
            elif len(numbers):
                first, last = numbers.min(), numbers.max()
                facts[title] = f"{len(numbers)}, on occasions {first:g} to {last:g}"
        if not {"put on", "taken off"} & facts.keys():
            facts["worn"] = "throughout"
        if self._ignored:
            facts["unused columns"] = listing(self._ignored)
        return f"Tag ({self.column})", facts


def _caught_by(survey: Survey) -> Settled:
    """The animals that a survey detected, by session, as a table of wearers."""
    caught = survey.detections.filter(["individual", "session"])
    return Settled(caught.loc[survey._records.index].dropna().drop_duplicates())


def _read_wearers(table: Table) -> tuple[pd.DataFrame, list[str]]:
    """Return the wearers with their periods, and the columns that play no part."""
    table.need("individual")
    used = [column for ends in _ENDS.items() for column in _find_end(table, *ends)]
    warn_of_unused_dates(table, used)
    lacking = [name for name, date in _ENDS.items() if date not in table]
    dated = [column for column in table.frame if has_dates(table, column)]
    table.warn_of_lookalikes("session", *lacking, used=[*used, *dated])
    found = {name: table.labels(name) for name in ("individual", "session") if name in table}
    if not table.settled:
        warn_of_alike("the tag's wearers", found["individual"])
    for name, default in _NO_LIMIT.items():
        given = table.numbers(name, missing_ok=True) if name in table else np.nan
        found[name] = np.where(np.isnan(given), default, given) + np.zeros(len(table))
    table.frame = table.frame.drop(columns=[x for x in _ENDS.values() if _is_empty(table, x)])
    found |= _dates(table) | ({"sex": typed_column(table, "sex")} if "sex" in table else {})
    for first, last in (_ENDS.keys(), _ENDS.values()):
        if first in found and last in found:
            table.refuse(found[first] > found[last], "it ends before it starts")
    return pd.DataFrame(found), [x for x in table.frame if x not in (*_KNOWN, *used)]


def _find_end(table: Table, by_occasion: str, by_date: str) -> list[str]:
    """Find the column for one end of the periods, and name it `by_occasion` or `by_date`.

    Its values decide which. This returns any other columns that were meant for that end.
    """
    if table.settled:
        return []
    if by_occasion in table:
        if not has_dates(table, by_occasion, serials=True):  # Occasions overrule any dates.
            table.frame = table.frame.drop(columns=by_date, errors="ignore")
            return spelled_as(by_date, table.frame)
        table.rename(by_occasion, by_date)
    elif not table.options.lacks(by_occasion) and not table.options.lacks(by_date):
        for column in spelled_as(by_occasion, table.frame):
            if _has_occasions(table, column):
                table.rename(column, by_occasion)
                break
    return gather_time(table, by_date)


def _is_empty(table: Table, column: str) -> bool:
    return column in table and bool(pd.isna(table.text(column)).all())


def _has_occasions(table: Table, column: str) -> bool:
    """Whether a column is empty or mostly numbers of occasions. One of years is refused."""
    text = table.series(column).dropna()
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    if len(text) and numbers.between(1950, 2100).all():
        raise ValueError(
            f"The wearers' {table.original.get(column, column)!r} look like years. Give whole "
            "dates, or a row for each session, or call them first_occasion and last_occasion."
        )
    return not len(text) or bool((numbers.abs() <= limits.OCCASIONS).mean() > 0.5)


def _dates(table: Table) -> dict[str, Array]:
    """The first and the last instant of each period. A date alone is its whole day."""
    names = [name for name in _ENDS.values() if name in table]
    if table.settled or not names:
        table.options.warn_unused_without("dates")
        return {name: table.frame[name].to_numpy("datetime64[us]") for name in names}
    rest_of_day = np.timedelta64(1, "D") - np.timedelta64(1, "us")
    return {
        name: times.values + (times.whole_day & (name == "end")) * rest_of_day
        for name, times in zip(names, read_times(table, *names), strict=True)
    }


def _worn(tag: Tag, session: str, occasion: int | None) -> pd.DataFrame:
    """The wearers' rows for a session, or for one occasion of it."""
    rows = tag.wearers[rows_of(tag.wearers, session)]
    if occasion is None:
        return rows
    return rows[(rows["first_occasion"] <= occasion) & (occasion <= rows["last_occasion"])]


def wearer_lookup(tag: Tag) -> Callable[[str, int | None, Any, bool], frozenset[str]]:
    """Return `_wearers_at` for one tag, working out each distinct case only once."""
    cached = cache(partial(_wearers_at, tag))
    dated = "start" in tag.wearers or "end" in tag.wearers

    def look_up(session: str, occasion: int | None, time: Any, seen: bool) -> frozenset[str]:
        time_matters = dated and isinstance(time, pd.Timestamp)
        return cached(session, occasion, time if time_matters else None, seen)

    return look_up


def _wearers_at(
    tag: Tag, session: str, occasion: int | None, time: pd.Timestamp | None, seen: bool
) -> frozenset[str]:
    """The animals that wore a tag at the time of a detection, in which the tag was `seen` or not.

    Where a date or an occasion is too coarse to tell, an animal counts as a wearer only if the tag
    was seen, so that the detection may be its own either way.
    """
    rows = _worn(tag, session, occasion)
    for by_occasion, by_date in _ENDS.items():
        if by_date not in rows:
            continue
        ends, worn = rows[by_date], pd.Series(True, rows.index)
        if time is not None:
            worn = ~(ends > time if by_date == "start" else ends < time)
            # A date alone has become the start or the end of its day, or for a detection its noon.
            vague = ends.dt.time.isin([datetime.time.min, datetime.time.max])
            vague |= time.time() == datetime.time(12)
            unsure = vague & (ends.dt.normalize() == time.normalize())
        else:
            unsure = ends.notna() & (rows[by_occasion] == occasion)
        rows = rows[worn.mask(unsure, seen)]
    return frozenset(rows["individual"])


def on_occasions(tag: Tag, survey: Survey) -> Tag:
    """Return the tag with any dates turned into a survey's sessions and occasions."""
    calendar, dated = survey._calendar, copy(tag)
    if not {"start", "end"} & set(tag.wearers):
        return tag
    if calendar is None or set(survey.sessions) - calendar.origins.keys():
        if not tag._needs_dates:
            return tag
        raise ValueError(
            f"The tag {tag.column!r} has dates, but the survey has none. Give the Survey origin=, "
            "the start of its first occasion, or give the wearers first_occasion and "
            "last_occasion. If it was worn throughout, give columns={'start': None, 'end': None}."
        )
    parts, wearers = [], tag.wearers
    for session in survey._sessions:
        rows = wearers[rows_of(wearers, session.label) | (survey.sessions == ("1",))].copy()
        for (name, date), narrower in zip(_ENDS.items(), (np.fmax, np.fmin), strict=True):
            if date in rows:
                found = calendar.occasions(session.label, rows[date].to_numpy())
                rows[name] = narrower(rows[name], found.clip(-limits.OCCASIONS, limits.OCCASIONS))
        rows = rows[(rows["first_occasion"] <= session.n_occasions) & (rows["last_occasion"] >= 1)]
        parts.append(rows if len(survey.sessions) == 1 else rows.assign(session=session.label))
    dated.wearers, dated._needs_dates = pd.concat(parts, ignore_index=True), False
    if left := sorted(set(wearers["individual"]) - set(dated.wearers["individual"])):
        warn(
            f"By their dates, {listing(left)} did not wear {tag.column!r} during the survey. They "
            "are left out of its wearers, and do not count as known to be present."
        )
    return dated


def ignored_columns(tag: Tag) -> list[str]:
    """The columns of the wearers' table that the tag did not use."""
    return tag._ignored


def was_put_on_by(tag: Tag, survey: Survey) -> bool:
    """Whether a tag's wearers were given as all that this survey caught."""
    marking = tag._marking
    return marking is not None and all(
        marking._frames[name].equals(survey._frames[name]) for name in ("detections", "detectors")
    )
