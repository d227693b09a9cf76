"""Signs that the tables of a joint study, from different hands, do not fit together."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import listing, silenced, warn
from pymc_scr.data.access import calendar_of
from pymc_scr.data.headers import looking_like, spelled_as
from pymc_scr.data.moments import gather_time
from pymc_scr.data.options import ReadOptions
from pymc_scr.data.spelling import alike, find_column, header_key, label, warn_of_alike
from pymc_scr.data.table import Table
from pymc_scr.data.tags import ignored_columns
from pymc_scr.data.times import read_times
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import SurveySpec

ANOTHER_YEAR = np.timedelta64(183, "D")  # between any fix and the survey
ANOTHER_SEASON = np.timedelta64(60, "D")  # between an animal's nearest fix and the survey


def warn_of_slips(sources: list[SourceSpec]) -> None:
    """Warn of labels, species, marks and dates that do not agree among the sources."""
    _warn_of_labels(sources)
    for source in sources:
        _warn_of_species(source)
        _warn_of_unused_marks(source)
        if not isinstance(source, SurveySpec):
            _warn_of_other_times(source, sources)


def _warn_of_labels(sources: list[SourceSpec]) -> None:
    """Warn of labels that are nearly alike in different tables. Each reader has checked its own."""
    sessions = [set(source.session_labels) for source in sources]
    warn_of_alike("the surveys' sessions", _alike_across(sessions))
    for catalogue in dict.fromkeys(source.catalogue for source in sources):
        own = [source for source in sources if source.catalogue == catalogue and source.uses_labels]
        spellings = [
            {x for table in tables for x in table.get("individual", pd.Series()).dropna().unique()}
            for source in own
            for tables in (
                source.tables.values(),
                *([x.wearers] for x in getattr(source, "tags", ())),
            )
        ]
        warn_of_alike("the animals of the population's tables", _alike_across(spellings))


def _alike_across(spellings: list[set[str]]) -> Iterator[str]:
    """The labels that resemble one another, where no one table has them all."""
    for group in alike(sorted(set().union(*spellings))):
        if not any(spelling.issuperset(group) for spelling in spellings):
            yield from group


def _warn_of_species(source: SourceSpec) -> None:
    if "species" in map(header_key, source.population.marks):
        return
    for name, table in source.tables.items():
        columns = (*spelled_as("species", table), *looking_like("species", table))
        for column in columns[:1] if name in ("detections", "fixes") else ():
            seen = sorted(map(str, table[column].dropna().unique()))
            if len({one.casefold() for one in seen}) > 1:
                warn(
                    f"The {name} of {source.title!r} are of several species, {listing(seen)}, "
                    "which the model takes for one. "
                    + ("Choose with species=." if name == "fixes" else "Keep the rows of one.")
                )


def _warn_of_unused_marks(source: SourceSpec) -> None:
    marks = set(map(header_key, source.population.marks))
    for tag in getattr(source, "tags", ()):
        if unused := [column for column in ignored_columns(tag) if header_key(column) in marks]:
            warn(
                f"The wearers' {listing(unused)} is not used, as a Tag carries no mark but sex. "
                "Give it in the survey's table of individuals."
            )


def _warn_of_other_times(fixes: SourceSpec, sources: list[SourceSpec]) -> None:
    """An animal with fixes counts as alive and present in the session that they are for."""
    times = fixes.tables["fixes"].get("time")
    if times is None or times.dtype.kind != "M":
        return
    for t in fixes.covered:
        session, here = fixes.population.sessions[t], fixes.records["t"] == t
        surveys = [
            source for source in sources if isinstance(source, SurveySpec) and t in source.covered
        ]
        known = [time for survey in surveys for time in _times_of(survey, t)]
        known = known or _bounds_of_years([session])
        if not known:
            continue
        first, last = pd.to_datetime(known).sort_values()[[0, -1]]
        gaps = np.maximum(first - times[here], times[here] - last)
        animals = fixes.records["individual"][here]
        far = (gaps > ANOTHER_YEAR) | (gaps.groupby(animals).transform("min") > ANOTHER_SEASON)
        if far.any():
            own = times[here][far]
            warn(
                f"{far.sum()} fixes in {fixes.title!r}, of {listing(animals[far].unique())}, date "
                f"from {own.min().date()} to {own.max().date()}, but the survey ran from "
                f"{first.date()} to {last.date()}. The model takes them for that time, with the "
                "animals alive and their centres unmoved. Check the years, or leave those fixes "
                "out."
            )


def _times_of(spec: SurveySpec, t: int) -> list[Any]:
    """A session's first and last time, by the survey's calendar or else by its detections."""
    calendar, session = calendar_of(spec.survey), spec.sessions[t].label
    if calendar and session in calendar.origins:
        return list(calendar.span(session))
    rows = spec.records.index[spec.records["t"] == t]
    frame, found = spec.tables["detections"].loc[rows], []
    for dayfirst in (None, True, False):  # if that is in doubt, the survey's time takes in both
        table = Table(frame, "detections", (), ReadOptions(dayfirst=dayfirst))
        with silenced(), suppress(ValueError):  # a column that no model uses may hold anything
            gather_time(table)
            if "time" in table:
                times = pd.Series(read_times(table, "time")[0].values).dropna()
                found += [times.min(), times.max()] if len(times) else []
        if dayfirst is None and found:
            break
    return found or _bounds_of_years(frame.get(find_column(frame, "year"), ()))


def _bounds_of_years(labels: Iterable[Any]) -> list[Any]:
    years = [text for text in map(label, set(labels)) if re.fullmatch(r"(19|20)\d\d", text or "")]
    return [pd.Timestamp(f"{year}-{day}") for year in years for day in ("01-01", "12-31")]
