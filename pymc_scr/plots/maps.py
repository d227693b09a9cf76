"""Plots in space."""

import re
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pymc_scr._support import Array, check_choice, require
from pymc_scr.data.access import grid_of, records_of, sessions_of
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import label
from pymc_scr.plots.style import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    Axes,
    axes,
    legend_outside,
    literal,
    with_units,
)
from pymc_scr.results import spatial
from pymc_scr.results.fit import Fit
from pymc_scr.structure.survey import SurveySpec


def _map(ax: Axes | None, units: str | None, space: StateSpace | None) -> Axes:
    ax = axes(ax, (6.0, 5.5))
    ax.set(aspect="equal", xlabel=with_units("x", units), ylabel=with_units("y", units))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    for ring in shapely.get_rings(shapely.get_parts(space.geometry)) if space else ():
        ax.plot(*ring.xy, color=GREY, linewidth=1)
    return ax


def _session(ax: Axes, sessions: tuple[str, ...], session: Any) -> int:
    name = sessions[0] if session is None else label(session)
    check_choice("session", name, sessions)
    if len(sessions) > 1:
        ax.set_title(f"Session {literal(name)}")
    return sessions.index(str(name))


def _cells(ax: Axes, space: StateSpace, values: Array, name: str) -> None:
    """Colour the cells, clipped to the region, and add their colour bar."""
    grid, levels = grid_of(space), None
    colours: dict[str, Any] = {"cmap": "viridis"}
    if not np.issubdtype(values.dtype, np.number):
        values, levels = pd.factorize(values, sort=True)
        palette = require("matplotlib", "plots").colormaps["viridis"].resampled(max(len(levels), 2))
        colours = {"cmap": palette, "vmin": -0.5, "vmax": max(len(levels), 2) - 0.5}
    image = np.ma.masked_array(values[grid.lookup], grid.lookup < 0)
    x, y = (
        start + grid.spacing * np.arange(n + 1)
        for start, n in zip(grid.origin, image.shape[::-1], strict=True)
    )
    mesh = ax.pcolormesh(x, y, image, rasterized=True, **colours)
    path = require("matplotlib.path", "plots").Path
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(space.geometry)))
    mesh.set_clip_path(
        path.make_compound_path(*(path(ring.coords, closed=True) for ring in rings)), ax.transData
    )
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=literal(name))
    if levels is not None:
        bar.set_ticks(range(len(levels)), labels=list(map(literal, levels)))


def _detectors(ax: Axes, fit: Fit, g: int) -> None:
    """Mark the detectors of the chosen survey, or of each, in a way of its own."""
    halo = require("matplotlib.patheffects", "plots").withStroke(linewidth=2, foreground="white")
    parts = [fit.chosen] if fit.chosen else fit.whole.parts
    surveys = [part for part in parts if isinstance(part, SurveySpec) and g in part.sessions]
    for part, marker in zip(surveys, cycle("+x1234")):
        ax.scatter(
            part.sessions[g].xy[:, 0],
            part.sessions[g].xy[:, 1],
            marker=marker,
            s=18,
            linewidths=0.8,
            color="black",
            path_effects=[halo],  # so that they show on dark cells too
            label=literal(fit.naming(part).name) if len(surveys) > 1 else "detector",
        )


def survey(
    survey: Survey, space: StateSpace | None = None, *, session: Any = None, ax: Axes | None = None
) -> Axes:
    """Detectors sized by effort, detections by number, and lines joining each animal's detectors.

    Like every map, this shows the first session unless given another.
    """
    ax = _map(ax, survey.units, space)
    g = _session(ax, survey.sessions, session)
    own, rows = sessions_of(survey)[g], records_of(survey)[records_of(survey)["g"] == g]
    effort = (own.effort * own.cameras).sum(axis=1)
    name = "detector" + " (size: effort)" * bool(np.ptp(effort))
    ax.scatter(
        own.xy[:, 0],
        own.xy[:, 1],
        marker="+",
        s=4 + 30 * effort / effort.max(),
        linewidths=0.8,
        color="black",
        label=name,
        zorder=3,
    )
    counts = np.bincount(rows["j"], rows["count"], len(effort))
    if counts.any():
        largest = min(500.0, 9000 / len(effort) + 60)
        ax.scatter(
            own.xy[:, 0],
            own.xy[:, 1],
            s=largest * counts / max(counts.max(), 3),
            color=ORANGE,
            alpha=0.65,
            linewidths=0,
            label=f"detections (up to {counts.max():.0f})",
        )
    spokes = []
    for _, history in rows.groupby("individual") if survey.kind != "acoustic" else ():
        centre = own.xy[history["j"]].mean(axis=0)
        spokes += [
            (centre, xy, (np.nan, np.nan))
            for xy in own.xy[history["j"].unique()]
            if (xy != centre).any()
        ]
    if spokes:
        ax.plot(
            *np.reshape(spokes, (-1, 2)).T, color=BLUE, linewidth=1, label="one animal's detectors"
        )
    legend_outside(ax, fontsize="small", markerscale=0.7)
    return ax


def state_space(space: StateSpace, covariate: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The outline of a state space, filled with a covariate if one is named."""
    ax = _map(ax, space.units, space)
    if covariate is not None:
        _cells(ax, space, space[covariate], covariate)
    return ax


def density_surface(
    idata: Any,
    per: str | None = None,
    *,
    statistic: str = "mean",
    realised: bool = True,
    session: Any = None,
    name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The posterior ``"mean"`` or ``"sd"`` of `pymc_scr.density_surface`."""
    check_choice("statistic", statistic, ("mean", "sd"))
    fit = Fit(idata, name)
    ax = _map(ax, fit.spec.units, None)
    g = _session(ax, fit.spec.sessions, session)
    table = spatial.density_surface(idata, per, realised=realised, name=name)
    table = table.loc[fit.spec.sessions[g]] if len(fit.spec.sessions) > 1 else table
    values, space = table[statistic].to_numpy(), fit.spec.spaces[g]
    # A sliver of a cell on the edge holds few centres, and its noise would set the colour scale.
    whole = grid_of(space).area >= grid_of(space).area.max() / 2
    area = re.sub(r"(?<=[a-z])2$", "²", per or f"{fit.spec.units or 'unit'}2")
    title = f"{'realised ' * realised}density per {area}" + ", sd" * (statistic == "sd")
    _cells(ax, space, np.minimum(values, values[whole].max()), title)
    _detectors(ax, fit, g)
    return ax


def activity_centres(
    idata: Any, *, session: Any = None, name: str | None = None, ax: Axes | None = None
) -> Axes:
    """The detected animals' centres, with bars of one posterior sd each way."""
    fit = Fit(idata, name)
    ax = axes(ax, (6.0, 5.5))
    g = _session(ax, fit.spec.sessions, session)
    _map(ax, fit.spec.units, fit.spec.spaces[g])
    _detectors(ax, fit, g)
    table = spatial.activity_centres(idata, name=name)
    table = table[table["session"] == fit.spec.sessions[g]] if "session" in table else table
    named = table["individual"].isin(fit.record.names[g])
    for rows, title, colour, marker in zip(
        (table[named], table[~named]),
        ("named animal", "inferred animal"),
        COLOURS,
        "os",
        strict=False,
    ):
        if len(rows):
            ax.errorbar(
                rows["x"],
                rows["y"],
                rows["sd_y"],
                rows["sd_x"],
                marker,
                color=colour,
                markersize=4,
                linewidth=0.8,
                label=title,
            )
    legend_outside(ax, fontsize="small")
    return ax
