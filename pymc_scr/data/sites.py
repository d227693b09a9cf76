"""Give each of a survey's sessions its state space."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from pymc_scr._support import listing, rounded, warn
from pymc_scr.data.space import StateSpace
from pymc_scr.data.spelling import label
from pymc_scr.data.survey import Survey

Spaces = StateSpace | Mapping[Any, StateSpace]


def check_spaces(spaces: Iterable[Any]) -> None:
    for one in spaces:
        if not isinstance(one, StateSpace):
            raise TypeError(f"space must be a StateSpace, not {type(one).__name__}.")


def spaces_by_session(survey: Survey, space: Spaces) -> tuple[StateSpace, ...]:
    """Return the spaces in the sessions' order, and in the survey's coordinates."""
    if isinstance(space, Mapping):
        given = {label(session): one for session, one in space.items()}
        if set(given) != set(survey.sessions):
            raise ValueError(f"Give a state space for each session, {listing(survey.sessions)}.")
        spaces = [given[session] for session in survey.sessions]
    else:
        spaces = [space] * len(survey.sessions)
    check_spaces(spaces)
    placed = {one: one._for(survey) for one in dict.fromkeys(spaces)}
    for one, session in zip(spaces, survey._sessions, strict=True):
        placed[one]._check_near(survey, session.xy)
    if not isinstance(space, Mapping) and len(spaces) > 1:
        _warn_of_distant_sites(survey, placed[space])
    return tuple(placed[one] for one in spaces)


def warn_of_outsiders(survey: Survey, spaces: Sequence[StateSpace]) -> None:
    """Name the working detectors that are outside their session's space, and not on its edge."""
    gaps: dict[str, float] = {}
    sessions = []
    for session, space in zip(survey._sessions, spaces, strict=True):
        shapely.prepare(space.geometry)
        out = session.effort.any(axis=1) & ~shapely.contains_xy(space.geometry, *session.xy.T)
        distances = shapely.distance(space.geometry, shapely.points(session.xy[out]))
        far = distances > space._edge_width
        gaps |= dict(zip(session.detectors[out][far], distances[far], strict=True))
        if far.any():
            sessions.append(session.label)
    if gaps:
        when = f" in session {listing(sessions)}" if len(spaces) > 1 else ""
        warn(
            f"{len(gaps)} of the survey's {survey.n_detectors} detectors lie outside the state "
            f"space{when}, by up to {rounded(max(gaps.values()), 3)}: {listing(gaps)}. No animal "
            "can live around them, which inflates sigma unless that ground is truly no habitat. "
            "Check their coordinates, or make the space from every survey, as in "
            "StateSpace.buffer([first, second], distance)."
        )


def _warn_of_distant_sites(survey: Survey, space: StateSpace) -> None:
    """Warn if two sessions that share a space are further apart than its buffer."""
    sessions = survey._sessions
    buffer = space._margin(np.concatenate([session.xy for session in sessions]))
    for at, one in enumerate(sessions):
        tree = KDTree(one.xy)
        for other in sessions[:at]:
            if tree.query(other.xy)[0].min() > buffer:
                warn(
                    f"Sessions {other.label!r} and {one.label!r} are at distant sites but share a "
                    "state space, so each one's N counts the other's ground too. Give each its own "
                    "with by_session=True. If one is meant for all, map each session to it."
                )
                return
