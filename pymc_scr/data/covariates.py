"""Read covariates onto the cells of a state space."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pymc_scr._support import Array, listing, silenced, warn
from pymc_scr.data.geo import is_layer, read_coordinates, read_layer
from pymc_scr.data.grid import Grid
from pymc_scr.data.projections import DEGREES, Plane
from pymc_scr.data.rasters import Raster, is_raster, open_raster
from pymc_scr.data.table import Table

_NO_DATA = (-9999, -99999, -32768)  # Anything below -1e38 is such a code too.
_POINTS_ACROSS = (12, 200)  # the fewest and the most, along the side of a cell that is averaged
_POINTS_AT_ONCE = 500_000


def read_points(source: Any, name: str, plane: Plane) -> tuple[Array, pd.DataFrame]:
    """Return the points of a table or a layer, and their other columns."""
    if is_layer(source):
        layer = read_layer(source, plane)
        places = shapely.get_coordinates(layer.geometry.centroid)
        values = pd.DataFrame(layer.drop(columns=["geometry", "x", "y"], errors="ignore"))
        source = values.assign(x=places[:, 0], y=places[:, 1])
    table = Table(source, name, ("x", "y", "longitude", "latitude", "session"))
    xy, planar = read_coordinates(table)
    if not len(table):
        raise ValueError(f"{name} has no rows.")
    others = {column: table.carried(column) for column in table.frame if column not in ("x", "y")}
    values = without_no_data(pd.DataFrame(others, index=range(len(xy))))
    places = pd.DataFrame(xy).assign(session=values.get("session", 0))
    table.refuse(places.duplicated(), "this x and y are listed twice")
    return xy if planar else plane.bring(xy, DEGREES), values


def without_no_data(values: pd.DataFrame) -> pd.DataFrame:
    """Take the usual codes for no data as missing, and say so."""
    _warn_of_codes(_blank_codes(values))
    return values


def _blank_codes(values: pd.DataFrame) -> dict[Any, float]:
    """Replace the codes for no data by NaN, in place. Return a code of each column that had any."""
    codes = {}
    for name, column in values.select_dtypes("number").items():
        if (code := column.isin(_NO_DATA) | (column < -1e38)).any():
            codes[name], values[name] = column[code].iloc[0], column.mask(code)
    return codes


def _warn_of_codes(codes: dict[Any, float]) -> None:
    for name, code in codes.items():
        warn(f"{name!r} is {code:g} in places, which is taken as no data.")


def sample_covariates(source: Any, xy: Array, spacing: float, plane: Plane) -> pd.DataFrame:
    """Return a table's, raster's or layer's values at the cell centres `xy`."""
    layer = None if is_raster(source) or not is_layer(source) else read_layer(source, plane)
    if is_raster(source):
        with open_raster(source, plane) as raster:
            values, covered = raster.at(xy)
    elif layer is not None and not (layer.geom_type == "Point").all():
        tree = shapely.STRtree(layer.geometry.to_numpy())
        cell, polygon = tree.query(shapely.points(xy), predicate="intersects")
        owner = np.full(len(xy), -1)
        owner[cell[::-1]] = polygon[::-1]
        values, covered = pd.DataFrame(layer.drop(columns="geometry")).iloc[owner], owner >= 0
    else:
        points, table = read_points(source if layer is None else layer, "covariates", plane)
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
    return without_no_data(values.reset_index(drop=True).rename(columns=str))


def average_covariates(source: Any, grid: Grid, region: Any, plane: Plane) -> pd.DataFrame:
    """Return a raster's mean over each cell's part of a region, where it has data."""
    if not is_raster(source):
        raise ValueError("average=True is for a raster: a GeoTIFF file, or an xarray object.")
    with silenced():
        central = sample_covariates(source, grid.xy, grid.spacing, plane)
    if text := list(central.select_dtypes(exclude=["number", "bool"])):
        raise ValueError(f"{listing(text)} has no mean, as it is not made of numbers.")
    clipped = grid.area < grid.spacing**2 * (1 - 1e-9)
    middles = np.where(clipped[:, None], grid.origin + (grid.index + 0.5) * grid.spacing, grid.xy)
    shapely.prepare(region)
    means, codes = [], dict[Any, float]()
    with open_raster(source, plane) as raster:
        offsets = _lattice(raster, middles[0], grid.spacing)
        step = max(_POINTS_AT_ONCE // len(offsets), 1)
        for cells in np.split(np.arange(len(middles)), range(step, len(middles), step)):
            xy, cell = (middles[cells, None] + offsets).reshape(-1, 2), cells.repeat(len(offsets))
            inside = ~clipped[cell]
            inside[~inside] = shapely.contains_xy(region, *xy[~inside].T)
            values, covered = raster.at(xy[inside])
            values = values.astype(float).rename(columns=str)
            codes |= _blank_codes(values)
            means.append(values.groupby(cell[inside][covered]).mean())
    _warn_of_codes(codes)
    # A sliver of a cell may hold none of the points, and then takes the value at its centre.
    return pd.concat(means).reindex(central.index).fillna(central.astype(float))


def _lattice(raster: Raster, middle: Array, spacing: float) -> Array:
    """Evenly spaced offsets from a cell's middle, at which to read the raster.

    If whole pixels fill the cell, each gets the same number of points, and the mean is exact.
    """
    corners = raster.pixels(middle + spacing * np.array([[0, 0], [1, 0], [0, 1]]))
    across = np.linalg.norm(corners[1:] - corners[0], axis=1)
    across = np.where(across > raster.shape.max(), 1, np.maximum(np.rint(across), 1))
    fewest, most = _POINTS_ACROSS
    counts = np.minimum(across * np.ceil(fewest / across), most)
    steps = np.meshgrid(*((np.arange(count) + 0.5) / count - 0.5 for count in counts))
    return spacing * np.stack(steps, axis=-1).reshape(-1, 2)
