"""Maps of a fit."""

import re
from typing import Any

import numpy as np
import scipy

from pymc_scr._support import Array, check_choice
from pymc_scr.data.access import grid_of
from pymc_scr.data.spelling import label
from pymc_scr.observation.common.exposure import Exposure
from pymc_scr.observation.telemetry.spec import FixesSpec
from pymc_scr.plots.canvas import colour_cells, mark_surveys, new_map, pick_session
from pymc_scr.plots.help import with_shared_help
from pymc_scr.plots.style import GREY, RED, Axes, animal_colours, axes, legend_outside, literal
from pymc_scr.results import spatial
from pymc_scr.results.fit import Fit
from pymc_scr.spec.population import proportions_of
from pymc_scr.spec.prior_draws import Animals

CONTOURS = (0.9, 0.5)  # the shares of a centre's posterior that they hold


@with_shared_help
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
    """Map the posterior mean or sd of density in each cell.

    The realised surface shows where this survey found animals, and is no map of habitat.

    Parameters
    ----------
    statistic : {"mean", "sd"}, default "mean"
        The column of `pymc_scr.density_surface` to show.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    check_choice("statistic", statistic, ("mean", "sd"))
    fit = Fit(idata, name)
    ax = new_map(ax, fit.spec.units, None)
    t = pick_session(ax, fit.spec.sessions, session)
    table = spatial.density_surface(idata, per, realised=realised, name=name)
    table = table.loc[fit.spec.sessions[t]] if len(fit.spec.sessions) > 1 else table
    values, space = table[statistic].to_numpy(), fit.spec.spaces[t]
    # A sliver of a cell on the edge holds few centres, and its noise would set the colour scale.
    large = grid_of(space).area >= grid_of(space).area.max() / 2
    area = re.sub(r"(?<=[a-z])2$", "²", per or f"{fit.spec.units or 'unit'}2")
    quantity = "realised density" if realised else "density"
    title = f"{quantity} per {area}" + (", sd" if statistic == "sd" else "")
    colour_cells(ax, space, np.minimum(values, values[large].max()), title)
    mark_surveys(ax, fit, t)
    if realised:
        titles = [ax.get_title(), "Where these animals' centres are: not a map of habitat"]
        ax.set_title("\n".join(filter(None, titles)), fontsize="medium")
    return ax


@with_shared_help
def activity_centres(
    idata: Any, *, session: Any = None, name: str | None = None, ax: Axes | None = None
) -> Axes:
    """Map the 50% and 90% contours of each detected animal's centre, and any collar's fixes.

    They show how well a centre is known, and are not home ranges. Those of animals without a name,
    as grouped by `pymc_scr.activity_centres`, are dashed, and a group is left out if it is probably
    one of the others.

    Parameters
    ----------

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    fit, ax = Fit(idata, name), axes(ax, (6.0, 5.5))
    t = pick_session(ax, fit.spec.sessions, session)
    new_map(ax, fit.spec.units, fit.spec.spaces[t])
    mark_surveys(ax, fit, t)
    centres = _distinct([one for one in spatial.centre_draws(fit, 1000, 0) if one.session == t])
    colours = dict(zip((one.individual for one in centres), animal_colours(), strict=False))
    for centre in centres:
        _contours(ax, centre.xy, colours[centre.individual], "--" if centre.members else "-")
    for inferred in sorted({bool(one.members) for one in centres}):
        title = f"{'inferred' if inferred else 'named'} centre (50%, 90%)"
        ax.plot([], [], "--" if inferred else "-", color=GREY, linewidth=1, label=title)
    for source in (source for source in fit.model_spec.sources if isinstance(source, FixesSpec)):
        fixes = source.records[source.records["t"] == t]
        own = [colours.get(animal, GREY) for animal in fixes["individual"]]
        ax.scatter(fixes["x"], fixes["y"], 3, own, linewidths=0, label="fixes")
    legend_outside(ax, fontsize="small")
    return ax


def _distinct(centres: list[spatial.Centre]) -> list[spatial.Centre]:
    """Leave out each group of records that is probably one of the larger groups' animals."""
    kept, places = [], list[Array]()
    for centre in sorted(centres, key=lambda one: (bool(one.members), -len(one.members))):
        x = centre.xy[:: len(centre.members) or 1, 0]  # one a draw
        if not centre.members or not places or np.equal(places, x).any(axis=0).mean() < 0.5:
            kept.append(centre)
            places.append(x)
    return kept


def _contours(ax: Axes, xy: Array, colour: str, style: str) -> None:
    """Outline the densest parts of a smoothed histogram, which may be a ring or several islands."""
    low, high = np.quantile(xy, [0.005, 0.995], axis=0)
    margin = np.maximum(0.25 * (high - low), 1e-9 * (1 + np.abs(high)))
    limits = np.transpose([low - margin, high + margin])
    counts, x, y = np.histogram2d(xy[:, 0], xy[:, 1], 60, limits)
    smooth = scipy.ndimage.gaussian_filter(counts.T, 3.2, mode="constant")
    outside = np.subtract(1, CONTOURS)
    outer, inner = np.quantile(smooth, outside, weights=counts.T, method="inverted_cdf")
    x, y = (x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2
    ax.contourf(x, y, smooth, [inner, np.inf], colors=[colour], alpha=0.45)
    ax.contour(x, y, smooth, [outer], colors=[colour], linewidths=0.8, linestyles=style)


@with_shared_help
def detection_map(
    idata: Any,
    detector: Any,
    *,
    session: Any = None,
    name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the posterior mean encounter rate at one detector, of an animal centred in each cell.

    This is the picture of a `hazard=` or `distance=` of your own. It is for the first occasion,
    and for the commonest class of each mark.

    Parameters
    ----------
    detector : str or int
        The detector's label.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    fit = Fit(idata, name)
    source, ax = fit.survey_source, axes(ax, (6.0, 5.5))
    if source.has_curve and "sigma" not in source.dims:
        raise ValueError("A signal's strength has no encounter rate. Use detection_function.")
    t = source.covered[pick_session(ax, source.session_labels, session)]
    detectors, cells = list(source.sessions[t].detectors), fit.spec.grids[t].xy
    check_choice("detector", label(detector), detectors)
    j, values = detectors.index(label(detector)), [fit.values(draw) for draw in fit.thinned(40)]
    shares = [fit.parameter(fit.spec, proportions_of(mark)) for mark in fit.spec.marks]
    commonest = np.array([x.reshape(-1, x.shape[-1]).mean(axis=0).argmax() for x in shares], int)
    animals = Animals(cells, np.tile(commonest, (len(cells), 1)))
    rates = [Exposure(source, one, t, animals).per_effort(np.array([0]))[:, j, 0] for one in values]
    new_map(ax, fit.spec.units, fit.spec.spaces[t])
    title = f"encounter rate at {label(detector)}, per unit effort"
    colour_cells(ax, fit.spec.spaces[t], np.mean(rates, axis=0), title)
    mark_surveys(ax, fit, t)
    x, y = source.sessions[t].xy[j]
    ax.scatter(x, y, 40, RED, edgecolors="white", zorder=4, label=literal(label(detector)))
    legend_outside(ax, fontsize="small")
    return ax
