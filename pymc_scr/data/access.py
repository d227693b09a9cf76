"""What the other packages may read of a `Survey` and a `StateSpace`, which users may not."""

from typing import Any

import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.calendar import Calendar
from pymc_scr.data.grid import Grid
from pymc_scr.data.projections import Plane
from pymc_scr.data.sessions import Session
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey


def sessions_of(survey: Survey) -> tuple[Session, ...]:
    """The survey's sessions in order, each with its detectors and their effort."""
    return survey._sessions


def stated_order_of(survey: Survey) -> tuple[str, ...]:
    """The survey's `session_order`, which is empty if its sessions were just sorted."""
    return survey._order


def records_of(survey: Survey) -> pd.DataFrame:
    """The rows with a detection, by position: session `t`, detector `j` and occasion `k`."""
    return survey._records


def tables_of(survey: Survey) -> dict[str, pd.DataFrame]:
    """The tables themselves, which must not be changed."""
    return survey._frames


def calendar_of(survey: Survey) -> Calendar | None:
    """The dates of the survey's occasions, if it has any."""
    return survey._calendar


def arguments_of(survey: Survey) -> dict[str, Any]:
    """The arguments that make the survey again."""
    return survey._arguments()


def has_two_cameras(survey: Survey) -> bool:
    """Whether any station ever ran two cameras, and so could see both flanks at once."""
    return any((session.cameras == 2).any() for session in survey._sessions)


def grid_of(space: StateSpace) -> Grid:
    return space._grid


def stated_buffer(space: StateSpace) -> float | None:
    """The buffer that the space was made with, or None for a polygon or a mask."""
    return space._buffer


def margin_of(space: StateSpace, xy: Array) -> float:
    """The buffer around detectors: as stated, or else the outline's typical distance."""
    return space._margin(xy)


def clearance_of(space: StateSpace, xy: Array) -> float:
    """The buffer that these detectors have, though the space may have been made from others."""
    return space._clearance(xy)


def in_plane(space: StateSpace, plane: Plane) -> StateSpace:
    """The same space, with its coordinates said to be in a system and a unit."""
    return space._with(crs=plane.crs, units=plane.units)


def has_own_spacing(space: StateSpace) -> bool:
    """Whether the user chose the cells."""
    return space._spacing_given
