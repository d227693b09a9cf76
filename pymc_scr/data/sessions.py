"""Work out a survey's sessions: their detectors, occasions and effort."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, check_positive, check_whole, listing
from pymc_scr.data import limits
from pymc_scr.data.order import order_sessions
from pymc_scr.data.spelling import label
from pymc_scr.data.table import Table

BySession = float | Mapping[Any, float] | None


@dataclass(frozen=True, eq=False)
class Session:
    """The detectors of one session, with their effort on each of its occasions."""

    label: str
    detectors: pd.Index
    xy: Array  # detector × 2
    effort: Array  # detector × occasion
    cameras: Array  # detector × occasion; ones unless the survey is of flanks
    duration: float | None

    @property
    def n_occasions(self) -> int:
        return int(self.effort.shape[1])


def rows_of(frame: pd.DataFrame, session: str) -> Array:
    """Mark a table's rows that hold for a session: all of them, if it names none."""
    if "session" not in frame:
        return np.ones(len(frame), bool)
    return (frame["session"] == session).to_numpy()


def build_sessions(
    tables: Mapping[str, Table],
    kind: str,
    n_occasions: BySession,
    duration: BySession,
    order: Sequence[str],
) -> tuple[Session, ...]:
    """Return the sessions in order, refusing tables that disagree about them."""
    given = {"n_occasions": by_label(n_occasions), "duration": by_label(duration)}
    labels = order_sessions(_session_labels(tables, given), [order])
    for name, value in given.items():
        if isinstance(value, dict) and (lacking := [s for s in labels if s not in value]):
            raise ValueError(f"{name} has no entry for session {listing(lacking)}.")
    if kind == "acoustic" and duration is None:
        raise ValueError("An acoustic survey needs duration=, the length of each recording.")
    if kind not in ("acoustic", "count") and duration is not None:
        raise ValueError(f"duration= is for count and acoustic surveys, not {kind!r}. Use effort.")
    sessions = []
    for name in labels:
        occasions, length = (v[name] if isinstance(v, dict) else v for v in given.values())
        length = None if length is None else check_positive("duration", length)
        sessions.append(_session(tables, kind, name, _count(tables, name, occasions), length))
    return tuple(sessions)


def by_label(value: Any) -> Any:
    """Spell a mapping's keys as labels, so that session 1 is "1". Any other value is kept."""
    if isinstance(value, Mapping | pd.Series):
        return {label(key): item for key, item in value.items()}
    return value


def _session_labels(tables: Mapping[str, Table], given: Mapping[str, Any]) -> set[str]:
    """The sessions that any table or argument names, or else the one session "1"."""
    named: set[str] = set()
    for table in tables.values():
        if "session" in table and table.name != "individuals":
            named |= set(table.frame["session"].unique())
    named |= {s for value in given.values() if isinstance(value, dict) for s in value}
    detections = tables["detections"]
    if len(named) > 1 and len(detections):
        detections.need("session")
    listed = tables.get("individuals")
    if listed is not None and "session" in listed:
        listed.refuse(
            ~listed.frame["session"].isin(named or ["1"]),
            lambda row: f"the survey has no session {row.session!r}",
        )
    return named or {"1"}


def _count(tables: Mapping[str, Table], session: str, given: Any) -> int:
    """Return the number of occasions: as given, or else the last in usage or in detections."""
    if given is not None:
        count = check_whole("n_occasions", given)
        if count > limits.OCCASIONS:
            raise ValueError(f"n_occasions is {count:,}, and the limit is {limits.OCCASIONS:,}.")
        return count
    frame = tables.get("usage", tables["detections"]).frame
    if "occasion" not in frame:
        return 1
    occasions = frame["occasion"][rows_of(frame, session)]
    if not len(occasions):
        raise ValueError(f"No row has an occasion in session {session!r}. Give n_occasions=.")
    return int(occasions.max())


def _session(
    tables: Mapping[str, Table], kind: str, name: str, count: int, duration: float | None
) -> Session:
    frame = tables["detectors"].frame
    frame = frame[rows_of(frame, name)]
    if frame.empty:
        raise ValueError(f"detectors has no row for session {name!r}.")
    if len(frame) * count > limits.DETECTOR_OCCASIONS:
        raise ValueError(
            f"{len(frame):,} detectors × {count:,} occasions is over the limit of "
            f"{limits.DETECTOR_OCCASIONS:,}. Use longer occasions."
        )
    if kind == "acoustic" and count > 1:
        raise ValueError("An acoustic survey has one occasion. Make each recording a session.")
    detectors = pd.Index(frame["detector"])
    by_occasion = _usage(tables["usage"], name, detectors, count) if "usage" in tables else {}
    if kind != "flank" and "cameras" in by_occasion:
        each = frame["effort"].to_numpy(float)[:, None] if "effort" in frame else 1.0
        by_occasion.setdefault("effort", by_occasion["cameras"] * each)

    def matrix(column: str) -> Array:
        constant = frame[column].to_numpy(float)[:, None] if column in frame else 1.0
        return np.broadcast_to(by_occasion.get(column, constant), (len(frame), count))

    if kind == "flank" and "cameras" not in by_occasion and "cameras" not in frame:
        raise ValueError("A flank survey needs a column 'cameras' in detectors or in usage.")
    cameras = matrix("cameras") if kind == "flank" else np.broadcast_to(1.0, (len(frame), count))
    effort = matrix("effort") * (cameras > 0)
    if kind == "count" and duration is not None:
        effort = effort * duration / count
    if not effort.any():
        raise ValueError(f"No detector has any effort in session {name!r}.")
    xy = frame[["x", "y"]].to_numpy(float, copy=True)
    effort.flags.writeable = xy.flags.writeable = False
    return Session(name, detectors, xy, effort, cameras, duration)


def _usage(usage: Table, session: str, detectors: pd.Index, count: int) -> dict[str, Array]:
    """The detector × occasion matrices of ``effort`` and ``cameras`` that the usage table has."""
    here = rows_of(usage.frame, session)
    at = detectors.get_indexer(pd.Index(usage.frame["detector"]))
    occasion = usage.frame["occasion"].to_numpy() - 1
    if "session" in usage:
        usage.refuse(
            here & (at < 0), lambda row: f"detector {row.detector!r} is not in session {session!r}"
        )
    usage.refuse(
        here & (occasion >= count),
        lambda row: f"occasion {row.occasion} is past the last of session {session!r}, {count}",
    )
    here = here & (at >= 0)
    matrices = {}
    for column in {"effort", "cameras"} & set(usage.frame):
        matrix = np.full((len(detectors), count), np.nan)
        matrix[at[here], occasion[here]] = usage.frame[column][here]
        if np.isnan(matrix).any():
            j, k = np.argwhere(np.isnan(matrix))[0]
            raise ValueError(
                f"usage has no row for detector {detectors[j]!r} on occasion {k + 1} of session "
                f"{session!r}. List every detector and occasion, with {column} 0 where it was off."
            )
        matrices[column] = matrix
    return matrices
