"""Find a time in a table: in one column, as a date and a time, or as a year, month and day."""

import re
from collections.abc import Collection

import pandas as pd

from pymc_scr._support import listing, warn
from pymc_scr.data.headers import spelled_as
from pymc_scr.data.spelling import header_key
from pymc_scr.data.table import Table
from pymc_scr.data.times import CLOCK, are_dates, are_serials, spell_serials

_FRACTION = r"0([.,]\d+)?([eE]-\d+)?"  # of a day, which is how a spreadsheet keeps a time
_NO_DAY = r"^(1899-12-3[01]|1900-01-01|1970-01-01|0 days)[ T]"  # what software puts before a time
_MIDNIGHT = r"[ T](0?0(:00)*([.,]0+)?|12(:00)* ?[Aa][Mm])$"
_DATE_PARTS = ("year|yr", "month", "day")
_CLOCK_PARTS = ("hours?|hr", "minutes?|min", "seconds?|sec")


def gather_time(table: Table, name: str = "time") -> list[str]:
    """Make the column `name` from those that hold a date and any time of day, if there are some.

    One column that holds both is renamed. Otherwise this returns the columns that were joined.
    """
    if table.options.lacks(name):
        return []
    found = spelled_as(name, table.frame)
    if name in table.named:
        found = [name, *(column for column in found if column != name)]
    clocks = [column for column in found if _is_clock(table, column, alone=len(found) == 1)]
    dates = [column for column in found if column not in clocks]
    if name != "time":  # a period's end goes by many names, which other things have too
        sure = dates if table.options.date_format else [name]
        dates = [x for x in dates if x in sure or has_dates(table, x, serials=True)]
    day_parts = dates[:1] or _parts(table, name, _DATE_PARTS, least=3)
    clock_parts = clocks[:1] or _parts(table, name, _CLOCK_PARTS, least=1)
    if not day_parts:
        if clocks and name == "time":  # perhaps plain numbers, such as days since the start
            table.rename(clocks[0], name)
        return []
    days = _days(table, day_parts)
    if dates and (not clock_parts or days.str.contains(r"[ T]\d\d?:\d\d", na=False).any()):
        table.rename(dates[0], name)
        return []
    clock = _clock(table, clock_parts)
    table.frame[name] = days.where(clock.isna(), days + " " + clock)
    return [column for column in (*day_parts, *clock_parts) if column != name]


def without_midnight(text: pd.Series) -> pd.Series:
    """Leave dates alone, where a program has written each with a time of midnight."""
    return text.str.replace(_MIDNIGHT, "", regex=True)


def has_dates(table: Table, column: str, serials: bool = False) -> bool:
    """Whether any of a column's values is a date. A bare number is none, unless `serials` count."""
    values = _sample(table, column)
    if not serials:
        values = values[pd.to_numeric(values, errors="coerce").isna()]
    return bool(are_dates(values).any())


def warn_of_unused_dates(table: Table, used: Collection[str] = ()) -> None:
    """Warn of unused dates in a table of periods, which may be their true starts or ends."""
    if table.settled or table.options.lacks("start") or table.options.lacks("end"):
        return
    free = [column for column in table.frame if column not in table.known and column not in used]
    parts = [x for x in _parts(table, "time", _DATE_PARTS, least=3) if x in free]
    if dated := [column for column in free if has_dates(table, column)] + parts:
        warn(
            f"The {table.name} have dates in {listing(dated)}, which are not used. If those start "
            "or end a period, say so, as in columns={'end': ...}. If not, leave them out."
        )


def _sample(table: Table, column: str) -> pd.Series:
    """Up to 200 of a column's distinct values, by which to judge what it holds."""
    return pd.Series(table.series(column).dropna().unique()[:200], dtype=object)


def _is_clock(table: Table, column: str, alone: bool) -> bool:
    """Whether a column is called a time, and most of its values are times of day with no date."""
    if not re.search("time|hora|zeit|heure", column, re.IGNORECASE):
        return False
    values = _sample(table, column).str.replace(_NO_DAY, "", regex=True)
    # 45900 is a spreadsheet's date, unless it is in a column of times beside one of dates.
    if are_serials(values).all() and (alone or re.search("date|stamp", column, re.IGNORECASE)):
        return False
    readings = (" " + values).str.fullmatch(CLOCK) | values.str.fullmatch(_FRACTION)
    return bool(len(values) and readings.mean() > 0.5)


def _parts(table: Table, name: str, units: tuple[str, ...], least: int) -> list[str]:
    """The columns for the first `least` or more `units`, such as ``year`` or ``start_year``."""
    found, own = [], "" if name == "time" else name
    for unit in units:
        columns = (
            column
            for column in table.frame
            for header in (column, table.original.get(column, ""))
            if re.fullmatch(f"{own}({unit})|({unit}){own}", header_key(header))
        )
        if (column := next(columns, None)) is None:
            break
        found.append(column)
    return found if len(found) >= least else []


def _whole(table: Table, column: str) -> pd.Series:
    return table.series(column).str.removesuffix(".0")


def _days(table: Table, columns: list[str]) -> pd.Series:
    """Dates from one column, or from a year, a month and a day."""
    if len(columns) == 1:
        return without_midnight(spell_serials(table.series(columns[0])))
    year, month, day = (_whole(table, column) for column in columns)
    table.refuse(
        year.notna() & ~year.str.fullmatch(r"\d{4}", na=True).astype(bool),
        lambda row: f"{columns[0]} must have four digits, not {row[columns[0]]!r}",
    )
    given = pd.concat([year, month, day], axis=1).notna()
    table.refuse(given.any(axis=1) & ~given.all(axis=1), "a date needs its year, month and day")
    return year + "-" + month + "-" + day


def _clock(table: Table, columns: list[str]) -> pd.Series:
    """Times of day from one column, or from hours, minutes and seconds. A negative hour is none."""
    if not columns:
        return pd.Series(None, table.frame.index, dtype=object)
    first, *smaller = (_whole(table, column) for column in columns)
    clock = first.str.replace(_NO_DAY, "", regex=True)
    clock = clock.where(~clock.str.startswith("-", na=True).astype(bool))
    if clock.dropna().str.fullmatch(_FRACTION).all() and not smaller:
        seconds = (pd.to_numeric(clock.str.replace(",", ".")) * 86400).round().clip(upper=86399)
        clock = pd.to_datetime(seconds, unit="s").dt.strftime("%H:%M:%S").astype(object)
    for part in smaller:
        clock = clock + ":" + part.fillna("0").str.replace(r"^(?=\d(\D|$))", "0", regex=True)
    for column in (column for column in table.frame if header_key(column) == "ampm"):
        clock = clock + " " + table.series(column).fillna("")
    return clock
