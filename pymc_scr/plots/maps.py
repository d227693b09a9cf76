"""Maps of the data."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.access import records_of, sessions_of, tables_of
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey
from pymc_scr.plots.canvas import colour_cells, mark_detectors, new_map, pick_session
from pymc_scr.plots.help import with_shared_help
from pymc_scr.plots.style import GREY, Axes, animal_colours, legend_outside

GOLDEN_TURN = np.pi * (3 - np.sqrt(5))  # directions that stay apart, however many there are


@with_shared_help
def survey(
    survey: Survey, space: StateSpace | None = None, *, session: Any = None, ax: Axes | None = None
) -> Axes:
    """Map a survey's detectors, sized by effort, and their detections, sized by number.

    Each animal's detections have a colour of their own, and stand a little off their detectors so
    that none hides another. Calls with a ``bearing`` are rays.

    Parameters
    ----------
    survey : Survey
        The survey to show.
    space : StateSpace, optional
        A state space to outline.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = new_map(ax, survey.units, space)
    t = pick_session(ax, survey.sessions, session)
    own, rows = sessions_of(survey)[t], records_of(survey)[records_of(survey)["t"] == t]
    effort, extent = (own.effort * own.cameras).sum(axis=1), np.ptp(own.xy, axis=0).max()
    title = "detector (size: effort)" if np.ptp(effort) else "detector"
    mark_detectors(ax, own.xy, title, 2 + 9 * effort / effort.max())
    counts = np.bincount(rows["j"], rows["count"], len(effort))
    if counts.any():
        growth = min(450.0, 9000 / len(effort)) * (counts - 1) / max(counts.max(), 4)
        sizes, (x, y) = np.where(counts > 0, 45 + growth, 0), own.xy.T
        title = f"detections (up to {counts.max():.0f})"
        ax.scatter(x, y, sizes, color="#AAAAAA", alpha=0.7, linewidths=0, label=title)
    if survey.kind != "acoustic":
        _histories(ax, own.xy, rows, extent / 45)
    elif "bearing" in (detections := tables_of(survey)["detections"]):
        bearings = pd.to_numeric(detections["bearing"], errors="coerce")
        turn = 2 * np.pi if bearings.abs().max() < 6.29 else 360
        _rays(ax, own.xy, rows.assign(angle=bearings * 2 * np.pi / turn), 1.5 * extent or 1)
    legend_outside(ax, fontsize="small", markerscale=0.7)
    return ax


def _histories(ax: Axes, xy: Array, rows: pd.DataFrame, offset: float) -> None:
    """Join each animal's detectors to its mean place."""
    from matplotlib.patheffects import withStroke

    halo = withStroke(linewidth=2, foreground="white")  # so that they show on coloured cells
    style: Any = {"markevery": 2, "markersize": 3.5, "linewidth": 1.1, "path_effects": [halo]}
    animals = rows.groupby("individual")["j"]
    for at, ((_, j), colour) in enumerate(zip(animals, animal_colours(), strict=False)):
        places = xy + offset * np.array([np.cos(at * GOLDEN_TURN), np.sin(at * GOLDEN_TURN)])
        spokes = [end for place in places[j.unique()] for end in (place, places[j].mean(axis=0))]
        title = None if at else "one animal, one colour"
        ax.plot(*np.transpose(spokes), "o-", color=colour, zorder=4, label=title, **style)


def _rays(ax: Axes, xy: Array, rows: pd.DataFrame, length: float) -> None:
    """Draw each cue's bearings, which cross near its caller."""
    ax.plot([], [], color=GREY, linewidth=1, label="bearings, one colour a cue")
    for (_, cue), colour in zip(rows.groupby("cue"), animal_colours(), strict=False):
        start, step = xy[cue["j"]], np.column_stack([np.sin(cue["angle"]), np.cos(cue["angle"])])
        ax.plot(*np.transpose([start, start + length * step], (2, 0, 1)), color=colour, linewidth=1)


@with_shared_help
def state_space(space: StateSpace, covariate: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Map the outline of a state space, and perhaps a covariate.

    Parameters
    ----------
    space : StateSpace
        The state space to show.
    covariate : str, optional
        A column of its cells, by which to colour them.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = new_map(ax, space.units, space)
    if covariate is not None:
        colour_cells(ax, space, space[covariate], covariate)
    return ax
