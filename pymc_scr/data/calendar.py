"""When a survey's occasions were."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing
from pymc_scr.data.moments import gather_time
from pymc_scr.data.options import ReadOptions
from pymc_scr.data.sessions import by_label, rows_of
from pymc_scr.data.table import Table
from pymc_scr.data.times import read_times


@dataclass(frozen=True)
class Calendar:
    """Occasions of one `length` follow each other from each session's origin."""

    origins: dict[str, np.datetime64]
    length: np.timedelta64
    n_occasions: dict[str, int] | None = None  # once a survey has it

    def occasions(self, session: str, times: Array) -> Array:
        """The occasion of each time, from 1. It is NaN where the time is missing."""
        return np.floor((times - self.origins[session]) / self.length) + 1

    def span(self, session: str) -> tuple[pd.Timestamp, pd.Timestamp]:
        """When a session's first occasion began, and when its last ended."""
        origin = pd.Timestamp(self.origins[session])
        return origin, origin + (self.n_occasions or {})[session] * self.length

    def of_sessions(self, n_occasions: dict[str, int]) -> Self | None:
        """The calendar for a survey. A session whose occasions were cut anew has lost its dates."""
        before = self.n_occasions or n_occasions
        kept = [s for s, n in n_occasions.items() if s in self.origins and before.get(s) == n]
        origins = {session: self.origins[session] for session in kept}
        return replace(self, origins=origins, n_occasions=n_occasions) if kept else None

    def to_json(self) -> dict[str, Any]:
        origins = {session: str(origin) for session, origin in self.origins.items()}
        return {"origins": origins, "microseconds": int(self.length / np.timedelta64(1, "us"))}

    @classmethod
    def from_json(cls, value: dict[str, Any]) -> Self:
        origins = {session: np.datetime64(text) for session, text in value["origins"].items()}
        return cls(origins, np.timedelta64(value["microseconds"], "us"))


def parse_span(value: Any) -> Any:
    """Return a length of time, or NaT if the value is none. A bare number has no unit."""
    try:
        bare = isinstance(value, int | float) or str(value).isdigit()
        return pd.NaT if bare else pd.Timedelta(value)
    except (TypeError, ValueError):
        return pd.NaT


def read_span(name: str, value: Any) -> np.timedelta64:
    """Return a length of time above zero, or refuse."""
    if not (span := parse_span(value)) > pd.Timedelta(0):
        raise ValueError(f"{name} must be a length of time such as '1D' or '30min', not {value!r}.")
    return np.timedelta64(span.to_timedelta64(), "us")


def read_origin(origin: Any, session: str, options: ReadOptions) -> np.datetime64 | None:
    """A session's origin, from one date for all or from a mapping by session."""
    if isinstance(origin := by_label(origin), Mapping):
        origin = origin.get(session)
    if origin is None:
        return None
    cell = pd.DataFrame({"origin": [origin]}, dtype=object)
    table = Table(cell, "origin", (), replace(options, columns=None))
    if not len(table) or table.text("origin")[0] is None:
        raise ValueError(f"origin must be a date, not {origin!r}.")
    return np.datetime64(read_times(table, "origin")[0].values[0], "us")


def date_detections(tables: Mapping[str, Table], origin: Any, occasion: Any) -> Calendar:
    """Make the calendar that a user gave, and put any timed detections on its occasions."""
    detections, frames = tables["detections"], (table.frame for table in tables.values())
    named = {session for frame in frames for session in frame.get("session", ())}
    sessions = sorted(named | set(by_label(origin) if isinstance(origin, Mapping) else ())) or ["1"]
    origins = {session: read_origin(origin, session, detections.options) for session in sessions}
    if lacking := [session for session, own in origins.items() if own is None]:
        raise ValueError(f"origin has no entry for session {listing(lacking)}.")
    calendar = Calendar(origins, read_span("occasion", "1D" if occasion is None else occasion))  # type: ignore[arg-type]
    gather_time(detections)
    if "time" not in detections:
        return calendar
    times, found = read_times(detections, "time")[0].with_noon, np.full(len(detections), np.nan)
    for session in sessions:
        here = rows_of(detections.frame, session)
        found[here] = calendar.occasions(session, times[here])
    detections.refuse(found < 1, lambda row: f"{row.time} is before the origin")
    if "occasion" in detections:
        detections.refuse(
            np.isfinite(found) & (found != detections.frame["occasion"]),
            lambda row: f"{row.time} is not on occasion {row.occasion}, by origin= and occasion=",
        )
    else:
        detections.refuse(np.isnan(found), "time is missing")
        detections.frame["occasion"] = found.astype(int)
    detections.frame["time"] = times
    return calendar
