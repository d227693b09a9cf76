"""Agree on sessions, coordinates and state spaces among a population's sources."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from pymc_scr._support import listing, warn
from pymc_scr.data.access import stated_order_of
from pymc_scr.data.order import agree, order_sessions
from pymc_scr.data.projections import Plane
from pymc_scr.data.sites import Spaces, check_spaces, spaces_by_session, warn_of_outsiders
from pymc_scr.data.space import StateSpace
from pymc_scr.data.spelling import label, natural_order
from pymc_scr.spec.population import PopulationSpec
from pymc_scr.spec.source import SourceSpec


class StudyArea:
    """Where and when a population lives.

    The first survey settles the coordinates, and the sources together settle the sessions.
    """

    def __init__(self, space: Spaces) -> None:
        self.space: Any = (
            {label(k): v for k, v in space.items()} if isinstance(space, Mapping) else space
        )
        given: list[Any] = list(space.values()) if isinstance(space, Mapping) else [space]
        check_spaces(given or [space])
        self.plane, self._placed = Plane.of(*given), dict[StateSpace, StateSpace]()
        self._orders: list[Sequence[str]] = []

    def _given(self, sessions: Sequence[str]) -> list[StateSpace]:
        """The state space that the user gave for each of some sessions."""
        if not isinstance(self.space, Mapping):
            return [self.space] * len(sessions)
        if set(sessions) - self.space.keys():
            raise ValueError(f"Give a state space for each session, {listing(sessions)}.")
        return [self.space[session] for session in sessions]

    def place(self, spec: Any) -> Any:
        """Return a survey's spec on its state spaces, which take on its coordinates."""
        survey = spec.survey
        given, theirs = self._given(survey.sessions), Plane.of(survey)
        own = (
            dict(zip(survey.sessions, given, strict=True))
            if isinstance(self.space, Mapping)
            else self.space
        )
        if not self._placed:
            self.plane = theirs
        elif (
            not theirs.same_system(self.plane) or len({theirs.units, self.plane.units} - {None}) > 1
        ):
            raise ValueError(
                f"This survey has crs={theirs.crs!r} and units={theirs.units!r}, but the "
                f"population has crs={self.plane.crs!r} and units={self.plane.units!r}. Give all "
                "its surveys the same coordinates."
            )
        self.plane = Plane.of(self.plane, theirs)
        self._placed = dict(zip(given, spaces_by_session(survey, own), strict=True)) | self._placed
        self._orders.append(stated_order_of(survey))
        warn_of_outsiders(survey, [self._placed[one] for one in given])
        return replace(spec, population=self.over(survey.sessions))

    @property
    def coordinates(self) -> Plane:
        """The system and units of a table that states none of its own."""
        return Plane.of(self.plane, *self._placed.values())

    def over(self, sessions: Sequence[str]) -> PopulationSpec:
        """A population in some sessions, with no parameters yet."""
        return PopulationSpec(
            factory="population",
            sessions=tuple(sessions),
            spaces=tuple(self._placed.setdefault(one, one) for one in self._given(sessions)),
            units=self.plane.units,
            crs=self.plane.crs,
        )

    def close(self, sources: Sequence[SourceSpec]) -> PopulationSpec:
        """The population in the sessions of all its sources."""
        unlabelled = [source for source in sources if _has_no_sessions(source)]
        named = {label for one in sources if one not in unlabelled for label in one.session_labels}
        sessions = order_sessions(named, self._orders) or ["1"]
        if unlabelled and len(sessions) > 1:
            raise ValueError(
                f"{unlabelled[0].title!r} has no column 'session', and the population has the "
                f"sessions {listing(sessions)}. Say which its rows belong to."
            )
        for source in sources:
            if any(self._orders) and source.columns and not agree(source.session_labels, sessions):
                warn(
                    f"{source.title!r} has its sessions in the order "
                    f"{listing(source.session_labels)}, which its own parameters follow, and the "
                    f"population in the order {listing(sessions)}. Give each Survey the same "
                    "session_order=."
                )
        surveyed = {one for source in sources if source.columns for one in source.session_labels}
        if len(sessions) > 1 and surveyed and (bare := natural_order(named - surveyed)):
            raise ValueError(
                f"Session {listing(bare)} has no survey by detectors. Is its label right?"
            )
        if isinstance(self.space, Mapping) and self.space.keys() - set(sessions):
            raise ValueError(
                f"Give a state space for each session, {listing(sessions)}, and no other."
            )
        return self.over(sessions)


def _has_no_sessions(source: SourceSpec) -> bool:
    tables = source.tables.values()
    return source.session_labels == ("1",) and not any("session" in table for table in tables)
