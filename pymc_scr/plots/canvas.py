"""What the maps share: the outline, the cells and the detectors."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pymc_scr._support import Array, check_choice
from pymc_scr.data.access import grid_of
from pymc_scr.data.space import StateSpace
from pymc_scr.data.spelling import label
from pymc_scr.plots.style import GREY, Axes, axes, literal, with_units
from pymc_scr.results.fit import Fit
from pymc_scr.spec.survey import SurveySpec


def new_map(ax: Axes | None, units: str | None, space: StateSpace | None) -> Axes:
    """Return axes set up for a map, with the outline of the state space if there is one."""
    ax = axes(ax, (6.0, 5.5))
    ax.set(aspect="equal", xlabel=with_units("x", units), ylabel=with_units("y", units))
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.locator_params(nbins=5)
    for ring in shapely.get_rings(shapely.get_parts(space.geometry)) if space else ():
        ax.plot(*ring.xy, color=GREY, linewidth=1)
    return ax


def pick_session(ax: Axes, sessions: tuple[str, ...], session: Any) -> int:
    """Return the position of a session, by default the first. If there are several, add a title."""
    name = sessions[0] if session is None else label(session)
    check_choice("session", name, sessions)
    if len(sessions) > 1:
        ax.set_title(f"Session {literal(name)}")
    return sessions.index(str(name))


def colour_cells(ax: Axes, space: StateSpace, values: Array, name: str) -> None:
    """Colour the cells, clipped to the region, and add their colour bar."""
    import matplotlib
    from matplotlib.path import Path

    grid, levels = grid_of(space), None
    colours: dict[str, Any] = {"cmap": "viridis"}
    if not np.issubdtype(values.dtype, np.number):
        values, levels = pd.factorize(values, sort=True)
        palette = matplotlib.colormaps["viridis"].resampled(max(len(levels), 2))
        colours = {"cmap": palette, "vmin": -0.5, "vmax": max(len(levels), 2) - 0.5}
    image = np.ma.masked_array(values[grid.lookup], grid.lookup < 0)
    x = grid.origin[0] + grid.spacing * np.arange(image.shape[1] + 1)
    y = grid.origin[1] + grid.spacing * np.arange(image.shape[0] + 1)
    mesh = ax.pcolormesh(x, y, image, rasterized=True, **colours)
    rings = shapely.get_rings(shapely.get_parts(shapely.orient_polygons(space.geometry)))
    outline = Path.make_compound_path(*(Path(ring.coords, closed=True) for ring in rings))
    mesh.set_clip_path(outline, ax.transData)
    bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=literal(name))
    if levels is not None:
        bar.set_ticks(range(len(levels)), labels=list(map(literal, levels)))


def mark_detectors(ax: Axes, xy: Array, title: str, size: Any = 14, marker: str = "s") -> None:
    """Draw detectors in white with a black edge, so that they show on any background."""
    style: Any = {"marker": marker, "edgecolors": "black", "linewidths": 0.7, "zorder": 3}
    ax.scatter(xy[:, 0], xy[:, 1], size, "white", label=title, **style)


def mark_surveys(ax: Axes, fit: Fit, t: int) -> None:
    """Mark the detectors of the chosen survey, or of each, in a shape of its own."""
    sources = [fit.chosen] if fit.chosen else fit.model_spec.sources
    surveys = [one for one in sources if isinstance(one, SurveySpec) and t in one.sessions]
    for source, marker in zip(surveys, cycle("s^oDv")):
        title = literal(fit.naming(source).name) if len(surveys) > 1 else "detector"
        mark_detectors(ax, source.sessions[t].xy, title, marker=marker)
