"""Dates and times, however they were typed."""

import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.table import Table

_CLOCK = (
    r"(?:[T\s,]+(?P<hour>\d{1,2})[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AaPp]\.?[Mm]\.?)?"
    r"\s*(?P<zone>Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)?)?"
)
_DATE = (
    r"^(?P<a>\d{1,4}|[^\W\d]{3,9})(?P<mark>[-/.: ])\s*"
    r"(?P<b>\d{1,2}|[^\W\d]{3,9})[-/.:, ]\s*(?P<c>\d{1,4})"
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


@dataclass(frozen=True)
class Times:
    """A column of times on the local clock. `whole_day` marks dates that came without a time."""

    values: Array
    whole_day: Array
    zoned: Array  # came with an offset from UTC


def read_times(
    table: Table, columns: Sequence[str], timezone: str | None, dayfirst: bool | None
) -> list[Times]:
    """Read columns of one table, which settle together whether the day or the month is first."""
    try:
        zone = zoneinfo.ZoneInfo(timezone or "UTC")
    except (zoneinfo.ZoneInfoNotFoundError, ValueError):
        raise ValueError(
            f"timezone={timezone!r} is unknown. Try one such as 'Asia/Kuala_Lumpur'."
        ) from None
    parts = [_parts(table, column) for column in columns]
    if dayfirst is None:
        dayfirst = _infer_order(table, pd.concat(parts))
    return [_assemble(table, c, p, dayfirst, zone) for c, p in zip(columns, parts, strict=True)]


def _parts(table: Table, column: str) -> pd.DataFrame:
    series = table.frame[column]
    text = pd.Series(table.text(column), dtype=object)
    if (
        pd.api.types.is_datetime64_dtype(series)
        and series.dropna().eq(series.dropna().dt.normalize()).all()
    ):
        text = text.str[:10]
    text = text.str.replace(r"^(\d{4})(\d\d)(\d\d)(?=$|T)", r"\1-\2-\3", regex=True)
    parts = text.str.extract(_DATE + _CLOCK + "$").assign(text=text)
    for name in "ab":  # a month in words fixes the order
        month = parts[name].str[:3].str.lower().map(dict(zip(_MONTHS, range(1, 13), strict=True)))
        parts[f"{name}_named"] = month.notna()
        parts[name] = pd.to_numeric(parts[name], errors="coerce").fillna(month)
    parts["c"] = pd.to_numeric(parts["c"])
    parts["open"] = (parts["a"] < 100) & ~parts["a_named"] & ~parts["b_named"]
    return parts


def _infer_order(table: Table, parts: pd.DataFrame) -> bool:
    parts = parts[parts["open"]]
    day, month = (parts["a"] > 12).any(), (parts["b"] > 12).any()
    doubtful = parts[parts["a"] != parts["b"]]
    if day != month or doubtful.empty:
        return bool(day)
    if not day and (parts["mark"] == ".").all():  # nobody writes the month first with points
        return True
    raise ValueError(
        f"{table.name}: in dates such as {doubtful['text'].iloc[0]!r}, is the day or the month "
        "first? Say so with dayfirst=True or dayfirst=False."
    )


def _assemble(
    table: Table, column: str, parts: pd.DataFrame, dayfirst: bool, zone: zoneinfo.ZoneInfo
) -> Times:
    a, b, c = parts["a"], parts["b"], parts["c"]
    iso = a >= 100
    month_first = parts["a_named"] | (parts["open"] & (not dayfirst))
    year = a.where(iso, c.where(c >= 100, c + np.where(c < 69, 2000, 1900)))
    fields = {
        "year": year,
        "month": a.where(month_first, b),
        "day": c.where(iso, b.where(month_first, a)),
    }
    date = pd.to_datetime(
        pd.DataFrame(fields).where((year > 1800) & (year < 2200)), errors="coerce"
    )
    hour, minute = (pd.to_numeric(parts[name]).fillna(0) for name in ("hour", "minute"))
    second = pd.to_numeric(parts["second"].astype(object).fillna("0").str.replace(",", "."))
    half = parts["half"].astype(object).fillna("").str[:1].str.lower()
    wrong = (hour > np.where(half == "", 24, 12)) | (minute > 59) | (second >= 61)
    hour = hour.where(half == "", hour % 12 + 12 * (half == "p"))
    values = date + pd.to_timedelta(hour * 3600 + minute * 60 + second, unit="s")
    table.refuse(
        parts["text"].notna() & (values.isna() | wrong),
        lambda row: (
            f"{column} must be a date such as 2020-04-03 or 2020-04-03 17:30, not {row[column]!r}"
        ),
    )
    zoned = parts["zone"].notna()
    if zoned.any():
        offset = parts["zone"].astype(object).str.extract(r"([+-])(\d\d):?(\d\d)?")
        minutes = pd.to_numeric(offset[1]).fillna(0) * 60 + pd.to_numeric(offset[2]).fillna(0)
        utc = values - pd.to_timedelta(minutes * np.where(offset[0] == "-", -1, 1), unit="m")
        values = values.where(
            ~zoned, utc.dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
        )
    return Times(
        values.to_numpy("datetime64[us]"), parts["hour"].isna().to_numpy(), zoned.to_numpy()
    )
