"""The options that every table is read with."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TYPE_CHECKING, TypeAlias

from pymc_scr._support import warn_unused
from pymc_scr.data.spelling import header_key

if TYPE_CHECKING:
    from pymc_scr.data.table import Table

Columns: TypeAlias = Mapping[str, str | list[str] | None] | None  # our name -> the user's

READING_ARGUMENTS = """
columns : dict, optional
    Your names for our columns, such as ``{"individual": "Animal"}``, or a list of names if the
    tables differ. A value of None says that no column of another name stands for ours.
encoding : str, optional
    The code page of text files, such as ``"cp1250"``. Unicode is recognised without it.
decimal : {".", ","}, optional
    The decimal mark, for numbers such as ``1,234`` that leave it in doubt.
timezone : str, optional
    The time zone of the study's clock, such as ``"Asia/Kuala_Lumpur"``. Times with an offset from
    UTC are converted to it (by default, to UTC). Times without one are taken to be in it.
dayfirst : bool, optional
    Whether 03/04/2020 is in April. By default this is inferred, and doubtful dates are refused.
date_format : str, optional
    The order of year, month and day in dates, such as ``"ymd"`` or ``"%d%m%Y"``.
"""


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about tables that their files cannot. `READING_ARGUMENTS` has each."""

    columns: Columns = None
    encoding: str | None = None
    decimal: str | None = None
    timezone: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None

    def pairs(self) -> list[tuple[str, str]]:
        """Each of our names with each of the user's for it."""
        given = [(ours, v) for ours, v in (self.columns or {}).items() if v is not None]
        return [(ours, user) for ours, v in given for user in (v if isinstance(v, list) else [v])]

    @property
    def denied(self) -> dict[str, None]:
        """The columns of which the user has said, with None, that no other name stands for them."""
        return {name: None for name, theirs in (self.columns or {}).items() if theirs is None}

    def lacks(self, name: str) -> bool:
        """Whether the user has said that no column of another name stands for this one."""
        return name in self.denied

    def warn_unused_without(self, dates: str) -> None:
        """Report any options for dates, where there are none to read."""
        names = ("timezone", "dayfirst", "date_format")
        warn_unused(dates, **{name: getattr(self, name) is not None for name in names})

    def check_found(self, tables: Collection["Table"]) -> None:
        """Refuse a `columns` entry that is misspelled on either side."""
        known = {name for table in tables for name in table.known}
        for ours, theirs in self.pairs():
            if not any(header_key(theirs) in table.headers for table in tables):
                raise ValueError(f"columns gives {theirs!r} for {ours!r}, but no table has it.")
            if ours not in known and (close := get_close_matches(ours.lower(), known, 1, 0.85)):
                raise ValueError(f"columns has the key {ours!r}. Do you mean {close[0]!r}?")
