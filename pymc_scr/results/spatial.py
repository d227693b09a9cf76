"""Where the animals are: centres, density surfaces, and abundance within a region."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.sparse.csgraph import connected_components

from pymc_scr._support import Array, warn
from pymc_scr.data.projections import Plane
from pymc_scr.data.regions import as_region
from pymc_scr.data.units import area_in_units
from pymc_scr.results.fit import Fit
from pymc_scr.results.help import with_shared_help
from pymc_scr.results.identities import together
from pymc_scr.spec.population import PopulationSpec
from pymc_scr.spec.survey import SurveySpec


class Centre(NamedTuple):
    """The posterior draws of one detected animal's activity centre."""

    session: int
    individual: str
    xy: Array  # draw × 2, with a row for each member in each draw
    members: list[Any]  # the records of an animal without a name


def centre_draws(fit: Fit, draws: int, seed: int | None) -> list[Centre]:
    """Return the named animals' centres, and then those of groups of records with a latent owner.

    Two records are in one group if a chain of pairs joins them, each more likely than not one
    animal's. Records that are probably a named animal's are left out.
    """
    chosen, names = fit.thinned(draws), fit.names
    rng = np.random.default_rng(seed)
    drawn = [fit.centres(draw, rng) for draw in chosen]
    found = [
        Centre(t, animal, np.array([centres[t][at] for centres in drawn]), [])
        for t in range(len(names))
        for at, animal in enumerate(names[t])
    ]
    if fit.is_latent():
        labels, sessions, owners = fit.owners()
        owners, s = owners[chosen], fit.by_session("s")
        unnamed = (owners >= np.array([len(names[t]) for t in sessions])).mean(axis=0) > 0.5
        groups = connected_components(together(sessions, owners) > 0.5)[1]
        for number, group in enumerate(np.unique(groups[unnamed]), 1):
            members = np.flatnonzero((groups == group) & unnamed)
            xy = s[chosen[:, None], sessions[members], owners[:, members]].reshape(-1, 2)
            own = [labels[at] for at in members]
            found.append(Centre(sessions[members[0]], f"latent {number}", xy, own))
    return found


@with_shared_help
def activity_centres(
    idata: Any, *, draws: int = 1000, seed: int | None = 0, name: str | None = None
) -> pd.DataFrame:
    """Return the posterior mean and sd of the detected animals' activity centres.

    Named animals come first. Other detections or cues are grouped where they are more likely than
    not one animal's, and the groups are called ``latent 1``, ``latent 2`` and so on. The grouping
    is only a summary: ``n_detected`` in the posterior estimates how many animals there were.

    Parameters
    ----------
    draws : int, default 1000
        The most draws of the posterior to use. They are evenly spaced.
    seed : int or None, default 0
        Seeds the centres, which must be simulated if the model integrated them out.

    Returns
    -------
    DataFrame
        By animal: ``individual``, ``x``, ``y``, ``sd_x`` and ``sd_y``. It also has the ``session``
        if there are several, and each group's ``members`` if identities are latent.

    Examples
    --------
    {example_fit}
    >>> list(scr.activity_centres(idata).columns)
    ['individual', 'x', 'y', 'sd_x', 'sd_y']
    """
    fit = Fit(idata, name)
    rows = [
        (fit.spec.sessions[t], animal, *xy.mean(axis=0), *xy.std(axis=0), members)
        for t, animal, xy, members in centre_draws(fit, draws, seed)
    ]
    columns = ["session", "individual", "x", "y", "sd_x", "sd_y", "members"]
    table = pd.DataFrame(rows, columns=columns)
    if not fit.is_latent():
        del table["members"]
    return table if fit.spec.batch else table.drop(columns="session")


@with_shared_help
def density_surface(
    idata: Any,
    per: str | None = None,
    *,
    realised: bool = True,
    draws: int = 2000,
    seed: int | None = 0,
    name: str | None = None,
) -> pd.DataFrame:
    """Return the posterior mean and sd of density in each cell of the state space.

    The *realised* surface is where this population's centres are. It fades to the average away
    from the detectors, and does not show habitat.

    After ``identity="cue"``, each cue counts as the share of an animal that its `cue_rate` gives.
    Without a rate the surface is that of ``cue_density``, and there is a warning.

    Parameters
    ----------
    draws : int, default 2000
        The most draws of the posterior to use. They are evenly spaced.
    seed : int or None, default 0
        Seeds the centres, which must be simulated if the model integrated them out.

    Returns
    -------
    DataFrame
        By cell, and by session if there are several: ``x``, ``y``, ``cell_area``, ``mean`` and
        ``sd``.

    Examples
    --------
    {example_fit}
    >>> list(scr.density_surface(idata, per="100 km2").columns)
    ['x', 'y', 'cell_area', 'mean', 'sd']
    """
    fit = Fit(idata, name)
    spec, chosen = fit.spec, fit.thinned(draws)
    scale = area_in_units(per, spec.units) if per else 1.0
    moments = [np.zeros((2, space.n_cells)) for space in spec.spaces]
    rng, shares = np.random.default_rng(seed), _animals_per_member(fit)
    for draw in chosen:
        centres = fit.centres(draw, rng) if realised else []
        for t, grid in enumerate(spec.grids):
            if realised:
                cells = grid.locate(centres[t])
                density = np.bincount(cells[cells >= 0], minlength=len(grid.area)) / grid.area
            else:
                density = spec.cell_density(fit.values(draw), t)
            density = density * shares[draw, t] * scale
            moments[t] += np.array([density, density**2]) / len(chosen)
    tables = {}
    for session, space, (mean, square) in zip(spec.sessions, spec.spaces, moments, strict=True):
        sd = np.sqrt(np.maximum(square - mean**2, 0))
        tables[session] = space.cells[["x", "y", "cell_area"]].assign(mean=mean, sd=sd)
    if len(tables) == 1:
        return tables[spec.sessions[0]].rename_axis("cell")
    return pd.concat(tables, names=["session", "cell"])


def _animals_per_member(fit: Fit) -> Array:
    """Return how many animals a member of the population stands for, by draw and session.

    That is 1, unless the population is of cues.
    """
    source = fit.model_spec.sources[0]
    if not (isinstance(source, SurveySpec) and source.identity == "cue"):
        return np.ones((fit.n_draws, len(fit.spec.sessions)))
    rate = np.ones((fit.n_draws, 1))
    if getattr(source, "scaled", False) or "cue_rate" in fit:
        rate = fit.draws("cue_rate").reshape(fit.n_draws, -1)
    else:
        warn(
            "This fit has no cue rate, so its surface is of cues a second, as cue_density is, and "
            "not of animals. Give acoustic_model cue_rate= or cue_rates=."
        )
    return 1 / (rate * [session.duration for session in source.sessions.values()])


@with_shared_help
def abundance(
    idata: Any, region: Any, *, seed: int | None = 0, name: str | None = None
) -> xr.Dataset:
    """Return the draws of the number of animals whose centres lie within a region.

    Only the part of the region inside the state space counts, and there is a warning if that is not
    all of it. A session whose state space lies wholly elsewhere has no animals in it. Like the
    posterior's ``N``, this counts cues if ``identity="cue"``.

    Parameters
    ----------
    region : geometry, GeoDataFrame, path, array or DataFrame
        The boundary: a shapely or GeoPandas object; a shapefile, GeoPackage or GeoJSON file; a
        raster of habitat; or vertices, as arrays or a table of ``x``, ``y`` and perhaps ``ring``.
    seed : int or None, default 0
        Seeds the centres, which must be simulated if the model integrated them out.

    Returns
    -------
    xarray.Dataset
        ``N`` and ``expected_N`` by chain and draw, and by session if there are several.

    Examples
    --------
    {example_fit}
    >>> inside = scr.abundance(idata, [(0, 0), (4, 0), (4, 4), (0, 4)])
    >>> inside["N"].shape
    (1, 200)
    """
    fit = Fit(idata, name)
    spec, shape = fit.spec, as_region(region, Plane.of(fit.spec, fit.spec.spaces[0]))
    shapely.prepare(shape)
    areas = _areas_within(shape, spec)
    rng, counts, expected = np.random.default_rng(seed), [], []
    for draw in range(fit.n_draws):
        counts.append([shapely.intersects_xy(shape, *xy.T).sum() for xy in fit.centres(draw, rng)])
        values = fit.values(draw)
        expected.append([spec.cell_density(values, t) @ area for t, area in enumerate(areas)])
    coords: dict[str, Any] = {dim: fit.posterior[dim].to_numpy() for dim in ("chain", "draw")}
    coords["session"] = list(spec.sessions)
    n, mean = ((tuple(coords), np.reshape(x, (*fit.shape, -1))) for x in (counts, expected))
    result = xr.Dataset({"N": n, "expected_N": mean}, coords)
    return result if spec.batch else result.isel(session=0, drop=True)


def _areas_within(shape: Any, spec: PopulationSpec) -> list[Array]:
    """Return the area of each session's cells within a region, which should lie among them."""
    inside = [shape & space.geometry for space in spec.spaces]
    shares = [one.area / shape.area for one in inside if one.area > 0]
    if not shares:
        raise ValueError("The region lies outside the state space. Is it in the same coordinates?")
    if min(shares) < 0.999:
        warn(f"Only {min(shares):.1%} of the region is inside the state space, and counts.")
    pairs = zip(spec.grids, inside, strict=True)
    return [shapely.area(shapely.intersection(grid.squares(), own)) for grid, own in pairs]
