"""Read covariates onto the cells of a state space."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy.spatial import KDTree

from pymc_scr._support import Array, listing
from pymc_scr.data.geo import is_layer, read_layer
from pymc_scr.data.table import Table


def read_points(source: Any, name: str) -> tuple[Array, pd.DataFrame]:
    """Return a table's points and its other columns."""
    table = Table(source, name, ("x", "y"))
    table.need("x", "y")
    if not len(table):
        raise ValueError(f"{name} has no rows.")
    xy = np.column_stack([table.numbers("x"), table.numbers("y")])
    table.refuse(pd.DataFrame(xy).duplicated(), "this x and y are listed twice")
    others = {column: table.carried(column) for column in table.frame if column not in ("x", "y")}
    return xy, pd.DataFrame(others, index=range(len(xy)))


def sample_covariates(
    source: Any, xy: Array, spacing: float, crs: str | None, units: str | None
) -> pd.DataFrame:
    """Return a table, raster or polygon layer's values at the cell centres `xy`."""
    if isinstance(source, xr.DataArray | xr.Dataset):
        values, covered = _from_raster(source, xy)
    elif is_layer(source):
        layer = read_layer(source, crs, units)
        tree = shapely.STRtree(layer.geometry.to_numpy())
        cell, polygon = tree.query(shapely.points(xy), predicate="intersects")
        owner = np.full(len(xy), -1)
        owner[cell[::-1]] = polygon[::-1]
        values, covered = (
            pd.DataFrame(layer.drop(columns=layer.geometry.name)).iloc[owner],
            owner >= 0,
        )
    else:
        points, table = read_points(source, "covariates")
        tree = KDTree(points)
        gap = np.median(tree.query(points, k=2)[0][:, 1]) if len(points) > 1 else 0.0
        distance, nearest = tree.query(xy)
        values, covered = table.iloc[nearest], distance <= max(gap, spacing)
    if not covered.all():
        x, y = xy[~covered][0]
        raise ValueError(
            f"The covariates do not reach {(~covered).sum()} of the {len(xy)} cells, such as the "
            f"one at ({x:.8g}, {y:.8g}). Are they in the state space's coordinates?"
        )
    if not values.shape[1]:
        raise ValueError("The covariates have no column of values.")
    return values.reset_index(drop=True).rename(columns=str)


def _from_raster(raster: xr.DataArray | xr.Dataset, xy: Array) -> tuple[pd.DataFrame, Array]:
    if isinstance(raster, xr.DataArray):
        if raster.name is None:
            raise ValueError("The raster has no name. Give it one with .rename('forest').")
        raster = raster.to_dataset()
    raster = raster.squeeze(
        [d for d in raster.dims if raster.sizes[d] == 1 and d not in ("x", "y")]
    )
    if set(raster.dims) != {"x", "y"} or not {"x", "y"} <= set(raster.coords):
        raise ValueError(
            f"A raster needs coordinates 'x' and 'y' alone, not {listing(raster.dims)}."
        )
    covered, at = np.ones(len(xy), bool), {}
    for axis, points in zip("xy", xy.T, strict=True):
        ticks = np.sort(raster[axis].to_numpy())
        half = np.diff(ticks).max(initial=0) / 2 * (1 + 1e-9)
        covered &= (points >= ticks[0] - half) & (points <= ticks[-1] + half)
        at[axis] = xr.DataArray(points, dims="cell")
    picked = raster.sortby(["x", "y"]).sel(at, method="nearest")
    layers = {name: layer.to_numpy() for name, layer in picked.items() if layer.dims == ("cell",)}
    return pd.DataFrame(layers), covered
