"""Dates and times, however they were typed."""

import re
import zoneinfo
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_scr._support import Array, warn
from pymc_scr.data.table import Table

CLOCK = (
    r"(?:[T\s,_]+(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?P<half>[AaPp]\.?[Mm]\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_DATE = (
    r"^(?P<a>\d{1,4}|[^\W\d]{3,9})(?P<mark>[-/.: ])\s*"
    r"(?P<b>\d{1,2}|[^\W\d]{3,9})[-/.:, ]\s*(?P<c>\d{1,4})"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_SERIAL = r"[2-7]\d{4}([.,]\d+)?"  # a spreadsheet's count of days, for the years 1954 to 2119


@dataclass(frozen=True)
class Times:
    """A column of times on the local clock. `whole_day` marks dates that came without a time."""

    values: Array
    whole_day: Array
    zoned: Array  # came with an offset from UTC

    @property
    def with_noon(self) -> Array:
        """The times, with a date alone standing for its noon."""
        return self.values + self.whole_day * np.timedelta64(12, "h")


def read_times(table: Table, *columns: str) -> list[Times]:
    """Read columns of one table, which settle together whether the day or the month is first."""
    timezone, dayfirst = table.options.timezone, table.options.dayfirst
    date_format = table.options.date_format
    try:
        zone = zoneinfo.ZoneInfo(timezone or "UTC")
    except (zoneinfo.ZoneInfoNotFoundError, ValueError):
        raise ValueError(
            f"timezone={timezone!r} is unknown. Try one such as 'Asia/Kuala_Lumpur'."
        ) from None
    if dayfirst is not None and date_format is not None:
        warn("dayfirst= has no effect, as date_format= gives the order.")
    orders = {None: None, True: "dmy", False: "mdy"}
    order = orders[dayfirst] if date_format is None else _order(date_format)
    parts = [_parts(table, column, order) for column in columns]
    order = order or _infer_order(table, pd.concat(parts))
    return [_assemble(table, c, p, order, zone) for c, p in zip(columns, parts, strict=True)]


def are_serials(text: pd.Series) -> pd.Series:
    """Whether each value could be a spreadsheet's number for a date."""
    return text.str.fullmatch(_SERIAL, na=False).astype(bool)


def are_dates(text: pd.Series) -> pd.Series:
    """Whether each value has the form of a date, be it a possible one or not."""
    return _separated(spell_serials(text), None).str.fullmatch(_DATE + CLOCK).astype(bool)


def spell_serials(text: pd.Series) -> pd.Series:
    """Write out the dates that a spreadsheet saved as numbers of days since 30 December 1899."""
    if not (serial := are_serials(text)).any():
        return text
    days = pd.to_numeric(text[serial].str.replace(",", "."))
    times = pd.Timestamp("1899-12-30") + pd.to_timedelta((days * 86400).round(), unit="s")
    written = times.dt.strftime("%Y-%m-%d %H:%M:%S" if (days % 1).any() else "%Y-%m-%d")
    return text.mask(serial, written.astype(object))


def _order(date_format: str) -> str:
    """The order of year, month and day in a format for strptime, or in one of lubridate's."""
    spelled = date_format.replace("%F", "ymd").replace("%D", "mdy")
    letters = re.findall("[Yymbde]|B", spelled)
    order = "".join(dict.fromkeys("".join(letters).translate(str.maketrans("YbBe", "ymmd"))))
    if sorted(order) != list("dmy"):
        raise ValueError(f"date_format must be such as 'dmy' or '%d/%m/%Y', not {date_format!r}.")
    return order


def _separated(text: pd.Series, order: str | None) -> pd.Series:
    """Put marks into dates that were typed without any, and take the th out of 4th."""
    century = "(?:19|20)[0-9]{2}"
    forms = [(century, order), (century, "ymd"), ("[0-9]{2}", order)]
    for year, own in dict.fromkeys(forms):
        if own is not None:
            fields = {"y": year, "m": "0[1-9]|1[0-2]", "d": "[0-3][0-9]"}
            date = "".join(f"({fields[letter]})" for letter in own)
            pattern = f"^{date}(?=$|[T _]|[0-9]{{4}}([0-9]{{2}})?$)"
            text = text.str.replace(pattern, r"\1-\2-\3 ", regex=True).str.strip()
    text = text.str.replace(r"^(\d{1,2})([A-Za-z]{3})(\d{2}|\d{4})\b", r"\1-\2-\3", regex=True)
    return text.str.replace(r"(?<=\d)(st|nd|rd|th)\b", "", regex=True)


def _parts(table: Table, column: str, order: str | None) -> pd.DataFrame:
    """Split each value into its date's three numbers, ``a``, ``b`` and ``c``, and its time of day.

    ``open`` marks the dates whose own form does not say which of those numbers is which.
    """
    series = table.frame[column]
    text = spell_serials(pd.Series(table.text(column), dtype=object))
    typed = pd.api.types.is_datetime64_dtype(series)
    if typed and series.dropna().eq(series.dropna().dt.normalize()).all():  # dates without times
        text = text.str[:10]
    odd = ~text.str.match(r"\d{4}-", na=True).astype(bool)
    text[odd] = _separated(text[odd], order)
    parts = text.str.extract(_DATE + CLOCK + "$").assign(text=text)
    for name in "ab":  # a month in words fixes the order
        month = parts[name].str[:3].str.lower().map(dict(zip(_MONTHS, range(1, 13), strict=True)))
        parts[f"{name}_named"] = month.notna()
        parts[name] = pd.to_numeric(parts[name], errors="coerce").fillna(month)
    parts["c"] = pd.to_numeric(parts["c"])
    parts["open"] = (parts["a"] < 100) & ~parts["a_named"] & ~parts["b_named"]
    return parts


def _infer_order(table: Table, parts: pd.DataFrame) -> str:
    """Tell from all the dates whether the day or the month is first, or refuse to guess."""
    parts = parts[parts["open"]]
    if (parts["c"] < 100).all() and parts["a"].nunique() <= 2 < parts["c"].max() - parts["c"].min():
        raise ValueError(
            f"{table.name}: in dates such as {parts['text'].iloc[0]!r}, which number is the year? "
            "Say so with date_format='ymd', 'dmy' or 'mdy'."
        )
    day, month = (parts["a"] > 12).any(), (parts["b"] > 12).any()
    doubtful = parts[parts["a"] != parts["b"]]
    if day != month or doubtful.empty:
        return "dmy" if day else "mdy"
    if not day and (parts["mark"] == ".").all():  # nobody writes the month first with points
        return "dmy"
    raise ValueError(
        f"{table.name}: in dates such as {doubtful['text'].iloc[0]!r}, is the day or the month "
        "first? Say so with dayfirst=True or dayfirst=False."
    )


def _dates(parts: pd.DataFrame, order: str) -> pd.Series:
    """Each row's date, or NaT. Its numbers are in the `order` unless its own form shows another."""
    a, b, c = parts["a"], parts["b"], parts["c"]
    if order[0] == "y":
        year_first, with_year_first, otherwise = (a >= 100) | (c < 100), order, "dmy"
    else:
        year_first, with_year_first, otherwise = a >= 100, "ymd", order
    own = pd.Series(otherwise, parts.index).mask(parts["b_named"], "dmy")
    own = own.mask(year_first, with_year_first).mask(parts["a_named"], "mdy")
    year, month, day = (
        a.where(own.str[0] == letter, b.where(own.str[1] == letter, c)) for letter in "ymd"
    )
    year = year.where(year >= 100, year + np.where(year < 69, 2000, 1900))
    fields = pd.DataFrame({"year": year, "month": month, "day": day})
    return pd.to_datetime(fields.where((year > 1800) & (year < 2200)), errors="coerce")


def _assemble(
    table: Table, column: str, parts: pd.DataFrame, order: str, zone: zoneinfo.ZoneInfo
) -> Times:
    """Add the times of day to the dates, and move any with an offset from UTC into the `zone`."""
    hour, minute = (pd.to_numeric(parts[name]).fillna(0) for name in ("hour", "minute"))
    second = pd.to_numeric(parts["second"].astype(object).fillna("0").str.replace(",", "."))
    half = parts["half"].astype(object).fillna("").str[:1].str.lower()
    wrong = (hour > np.where(half == "", 24, 12)) | (minute > 59) | (second >= 61)
    hour = hour.where(half == "", hour % 12 + 12 * (half == "p"))
    values = _dates(parts, order) + pd.to_timedelta(hour * 3600 + minute * 60 + second, unit="s")
    rule = f"{column} must be a date such as 2020-04-03 or 2020-04-03 17:30"
    unread = parts["text"].notna() & (values.isna() | wrong)
    table.refuse(unread, lambda row: f"{rule}, not {row[column]!r}")
    zoned = parts["zone"].notna()
    if zoned.any():
        offset = parts["zone"].astype(object).str.extract(r"([+-])(\d\d):?(\d\d)?")
        minutes = pd.to_numeric(offset[1]).fillna(0) * 60 + pd.to_numeric(offset[2]).fillna(0)
        utc = values - pd.to_timedelta(minutes * np.where(offset[0] == "-", -1, 1), unit="m")
        local = utc.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        values = values.where(~zoned, local)
    whole_day = parts["hour"].isna().to_numpy()
    return Times(values.to_numpy("datetime64[us]"), whole_day, zoned.to_numpy())
