"""The survey: what the detectors recorded, where and for how long."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import check_choice, listing, warn, warn_unused
from pymc_scr.data import checks
from pymc_scr.data.calendar import Calendar, date_detections
from pymc_scr.data.display import Described
from pymc_scr.data.geo import is_points, place_detectors, points_as_table
from pymc_scr.data.operation import take_operation_columns
from pymc_scr.data.options import READING_ARGUMENTS, Columns, ReadOptions
from pymc_scr.data.order import stated_order, warn_of_misspelt
from pymc_scr.data.sessions import BySession, Session, build_sessions
from pymc_scr.data.table import Settled, Table, TableLike
from pymc_scr.data.tidy import COLUMNS, tidy
from pymc_scr.data.units import METRES

KINDS = ("count", "proximity", "multi", "flank", "acoustic")
CAPTURE_KINDS = KINDS[:3]

SURVEY_ARGUMENTS = """
individuals : DataFrame or path, optional
    A row for each ``individual``, with any marks, ``known``, and for flank surveys ``complete``.
session_order : list, optional
    The sessions' labels in order, such as that of time. By default they are sorted.
units : {"m", "km", "ft", "mi"}, optional
    The unit that the coordinates are in, which densities per ``"km2"`` or ``"ha"`` need.
crs : str or pyproj.CRS, optional
    The coordinate system of ``x`` and ``y``, or the one to project degrees into (by default
    their UTM zone). One that stretches distances gives way to the UTM zone, with a warning.
"""


@shared_arguments(SURVEY_ARGUMENTS, READING_ARGUMENTS)
class Survey(Described):
    """A validated, immutable record of what the detectors recorded, where and for how long.

    Each table is a DataFrame, the path of a CSV, TSV or xlsx file, or ``(path, sheet)``. Labels
    are text. Columns that no model asks for are carried along and never acted on.

    Parameters
    ----------
    detections : DataFrame or path
        A row for each detection, with its ``detector``. As the survey has them, add ``individual``
        (empty if unknown), ``occasion`` (from 1), ``session``, ``count``, ``died``, ``flank``,
        ``cue``, ``toa``, ``bearing``, ``signal``, ``distance`` and marks such as ``sex``.
    detectors : DataFrame, GeoDataFrame or path
        A row for each ``detector``, with ``x`` and ``y`` or with ``longitude`` and ``latitude``.
        It may have ``session``, ``effort`` (on each occasion), ``cameras`` and covariates. Columns
        ``1``, ``2`` and so on say when it worked. A GeoDataFrame of points brings its own `crs`.
    kind : {"count", "proximity", "multi", "flank", "acoustic"}
        What the detectors record on an occasion: how often each animal came; whether it came; the
        one trap that held it; which of its flanks were photographed; or the calls that were heard.
    usage : DataFrame or path, optional
        The ``effort`` or ``cameras`` of every ``detector`` on every ``occasion``, optionally by
        ``session``. It takes the place of the same column in `detectors`.
    n_occasions : int or dict, optional
        The number of occasions, or a mapping of that by session. By default it is the last
        occasion in `usage`, or else in `detections`.
    duration : float or dict, optional
        The length of a session, or a mapping of that by session. Acoustic surveys need it, in
        seconds. In a count survey it makes ``lam0`` a rate per unit of time, not per occasion.
    origin : str, datetime or dict, optional
        When the first occasion began, or a mapping of that by session. Detections may then have a
        ``time`` in place of an ``occasion``, and a `Tag` may have dates.
    occasion : str or timedelta, optional
        The length of an occasion, such as ``"7D"``. It needs `origin`, and is one day by default.

    Examples
    --------
    >>> detectors = pd.DataFrame({"detector": ["A", "B"], "x": [0, 500], "y": [0, 0]})
    >>> detections = pd.DataFrame(
    ...     {"individual": ["F1", "F1", "M1"], "detector": ["A", "B", "B"], "occasion": [1, 3, 2]}
    ... )
    >>> scr.Survey(detections, detectors, "proximity", n_occasions=5, units="m")
    Survey (proximity)
      detections   3, of which 3 identified
      individuals  2, of which 1 at more than one detector
      detectors    2, 500 m apart
      occasions    5
    """

    kind: str
    """What the detectors record, such as ``"count"``."""
    units: str | None
    """The unit of the coordinates, if it is known."""
    crs: str | None
    """The planar coordinate system of the detectors' ``x`` and ``y``, if it is known."""
    _frames: dict[str, pd.DataFrame]
    _sessions: tuple[Session, ...]
    _order: tuple[str, ...] = ()  # of the sessions, if it was stated
    _calendar: Calendar | None
    _denied: dict[str, None]

    def __init__(
        self,
        detections: TableLike,
        detectors: TableLike,
        kind: str,
        *,
        usage: TableLike | None = None,
        individuals: TableLike | None = None,
        n_occasions: BySession = None,
        duration: BySession = None,
        session_order: Sequence[Any] | None = None,
        origin: Any = None,
        occasion: Any = None,
        units: str | None = None,
        crs: Any = None,
        columns: Columns = None,
        encoding: str | None = None,
        decimal: str | None = None,
        timezone: str | None = None,
        dayfirst: bool | None = None,
        date_format: str | None = None,
    ) -> None:
        check_choice("kind", kind, KINDS)
        check_choice("units", units, (*METRES, None))
        options = ReadOptions(columns, encoding, decimal, timezone, dayfirst, date_format)
        sources = {"detections": detections, "detectors": detectors}
        optional = {"usage": usage, "individuals": individuals}
        sources |= {name: source for name, source in optional.items() if source is not None}
        if is_points(detectors):
            sources["detectors"], crs, units = points_as_table(detectors, crs, units)
        tables = {name: Table(sources[name], name, COLUMNS[name], options) for name in sources}
        options.check_found(tables.values())
        crs, units = place_detectors(tables["detectors"], crs, units)
        take_operation_columns(tables)
        checks.check_columns(tables, kind)
        for table in tables.values():
            tidy(table, kind)
        checks.check_keys(tables, kind)
        # A reader, and `replace`, give a finished Calendar as the origin.
        if origin is None or isinstance(origin, Calendar):
            warn_unused("origin=", occasion=occasion)
            options.warn_unused_without("origin=")
            calendar = origin
        else:
            calendar = date_detections(tables, origin, occasion)
        checks.warn_of_lookalikes(tables, kind)
        order = stated_order(session_order)
        sessions = build_sessions(tables, kind, n_occasions, duration, order)
        warn_of_misspelt(order, [session.label for session in sessions])
        checks.check_detections(tables, kind, sessions)
        calendar = calendar and calendar.of_sessions({s.label: s.n_occasions for s in sessions})
        frames = {name: table.frame for name, table in tables.items()}
        vars(self).update(kind=kind, units=units, crs=crs, _frames=frames, _sessions=sessions)
        vars(self).update(_order=order, _calendar=calendar, _denied=options.denied)

    @property
    def detections(self) -> pd.DataFrame:
        """A copy of the detections. Its index labels the rows in results and in messages."""
        return self._frames["detections"].copy()

    @property
    def detectors(self) -> pd.DataFrame:
        """A copy of the detectors."""
        return self._frames["detectors"].copy()

    @property
    def usage(self) -> pd.DataFrame | None:
        """A copy of the usage table, if there is one."""
        return self._frames["usage"].copy() if "usage" in self._frames else None

    @property
    def individuals(self) -> pd.DataFrame | None:
        """A copy of the individuals table, if there is one."""
        return self._frames["individuals"].copy() if "individuals" in self._frames else None

    @property
    def sessions(self) -> tuple[str, ...]:
        """The sessions' labels, in order."""
        return tuple(session.label for session in self._sessions)

    @property
    def n_detections(self) -> int:
        """The number of detections, counts included."""
        return int(self._records["count"].sum())

    @property
    def n_individuals(self) -> int:
        """The number of distinct labels among the detections, over all sessions."""
        return int(self._records["individual"].nunique())

    @property
    def n_detectors(self) -> int:
        """The number of distinct detectors, over all sessions."""
        return len(self.coords["detector"])

    @property
    def n_occasions(self) -> int | dict[str, int]:
        """The number of occasions: by session, if the sessions differ."""
        return self._by_session("n_occasions")

    @property
    def duration(self) -> float | dict[str, float] | None:
        """The length of the survey, if given: by session, if the sessions differ."""
        return self._by_session("duration")

    @property
    def coords(self) -> dict[str, list[Any]]:
        """The labels of detectors, occasions and sessions, for ``pm.Model(coords=...)``."""
        return {
            "session": list(self.sessions),
            "detector": list(self._frames["detectors"]["detector"].unique()),
            "occasion": list(range(1, max(s.n_occasions for s in self._sessions) + 1)),
        }

    def replace(self, **changes: Any) -> "Survey":
        """Make a survey like this one, with some of its arguments changed.

        Parameters
        ----------
        **changes
            New values for any of the arguments of `Survey`, such as ``individuals=None``.

        Returns
        -------
        Survey
            The new survey, which is validated afresh.
        """
        if self._calendar is not None and changes.get("origin") is not None:
            changes.setdefault("occasion", self._calendar.length)
        new = Survey(**(self._arguments() | changes))
        before, after = ({one.sessions[t] for t in one._records["t"]} for one in (self, new))
        if after and (emptied := sorted(before.intersection(new.sessions) - after)):
            warn(
                f"Session {listing(emptied)} now counts as surveyed with no detections, which "
                "lowers density. To drop it, take it out of every table, n_occasions and "
                "duration."
            )
        return new

    def _arguments(self) -> dict[str, Any]:
        """The arguments that make this survey again, with its tables marked as read."""

        def by_session(name: str) -> Any:
            values = {session.label: getattr(session, name) for session in self._sessions}
            return values["1"] if self.sessions == ("1",) else values

        return {name: Settled(frame) for name, frame in self._frames.items()} | {
            "kind": self.kind,
            "n_occasions": by_session("n_occasions"),
            "duration": None if self.duration is None else by_session("duration"),
            "session_order": list(self._order) or None,
            "origin": self._calendar,
            "columns": self._denied,
            "units": self.units,
            "crs": self.crs,
        }

    def _by_session(self, attribute: str) -> Any:
        """The sessions' common value of an attribute, or a mapping if they differ in it."""
        values = {session.label: getattr(session, attribute) for session in self._sessions}
        return values if len(set(values.values())) > 1 else next(iter(values.values()))

    @cached_property
    def _records(self) -> pd.DataFrame:
        """The rows with a detection, by position: session `t`, detector `j` and occasion `k`.

        `k` is -1 where only a count over several occasions is known.
        """
        frame = self._frames["detections"]
        t = np.zeros(len(frame), int)
        if "session" in frame:
            t = pd.Index(self.sessions).get_indexer(pd.Index(frame["session"]))
        j, k = np.zeros_like(t), np.zeros_like(t)
        for at, session in enumerate(self._sessions):
            j[t == at] = session.detectors.get_indexer(frame["detector"][t == at])
            k[t == at] = 0 if session.n_occasions == 1 else -1
        columns = {"t": t, "j": j, "k": frame["occasion"] - 1 if "occasion" in frame else k}
        defaults = {"individual": None, "count": 1, "died": False, "flank": None, "cue": None}
        columns |= {name: frame.get(name, default) for name, default in defaults.items()}
        columns["toa"] = frame.get("toa", np.nan) if self.kind == "acoustic" else np.nan
        records = pd.DataFrame(columns, index=frame.index)
        return records[records["count"] > 0]

    @cached_property
    def _spacing(self) -> float | None:
        """The median distance from a detector to its nearest neighbour, if it has one."""
        gaps = []
        for session in self._sessions:
            xy = np.unique(session.xy, axis=0)
            gaps += list(KDTree(xy).query(xy, k=2)[0][:, 1]) if len(xy) > 1 else []
        return float(np.median(gaps)) if gaps else None

    def _description(self) -> tuple[str, dict[str, str]]:
        records, units = self._records, f" {self.units}" if self.units else ""
        named = records.dropna(subset="individual")
        places = named.groupby(["t", "individual"])["j"].nunique()
        moved = int((places.groupby("individual").max() > 1).sum())
        spacing = f", {self._spacing:.4g}{units} apart" if self._spacing else ""
        facts = {
            "detections": f"{self.n_detections}, of which {named['count'].sum()} identified",
            "individuals": f"{self.n_individuals}, of which {moved} at more than one detector",
            "detectors": f"{self.n_detectors}{spacing}",
            "occasions": str(self.n_occasions),
        }
        if self.kind == "acoustic":
            facts["cues"] = str(len(records.drop_duplicates(["t", "cue"])))
        if self._calendar is not None:
            ends = [end for one in self._calendar.origins for end in self._calendar.span(one)]
            facts["dates"] = f"{min(ends):%Y-%m-%d %H:%M} to {max(ends):%Y-%m-%d %H:%M}"
        if self.duration is not None:
            facts["duration"] = str(self.duration)
        if len(self.sessions) > 1:
            facts["sessions"] = listing(self.sessions)
        structural = {name for names in COLUMNS.values() for name in names} - {"sex"}
        if other := [c for frame in self._frames.values() for c in frame if c not in structural]:
            facts["other columns"] = listing(dict.fromkeys(other))
        return f"Survey ({self.kind})", facts
