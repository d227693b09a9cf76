"""Read covariates onto the cells of a state space."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pymc_scr._support import Array, warn
from pymc_scr.data.geo import is_layer, read_coordinates, read_layer
from pymc_scr.data.projections import DEGREES, Plane
from pymc_scr.data.rasters import is_raster, sample_raster
from pymc_scr.data.table import Table

_NO_DATA = (-9999, -99999, -32768)  # and the least float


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
    values = _without_no_data(pd.DataFrame(others, index=range(len(xy))))
    places = pd.DataFrame(xy).assign(session=values.get("session", 0))
    table.refuse(places.duplicated(), "this x and y are listed twice")
    return xy if planar else plane.bring(xy, DEGREES), values


def _without_no_data(values: pd.DataFrame) -> pd.DataFrame:
    for name, column in values.select_dtypes("number").items():
        if (code := column.isin(_NO_DATA) | (column < -1e38)).any():
            warn(f"{name!r} is {column[code].iloc[0]:g} in places, which is taken as no data.")
            values[name] = column.mask(code)
    return values


def sample_covariates(source: Any, xy: Array, spacing: float, plane: Plane) -> pd.DataFrame:
    """Return a table's, raster's or layer's values at the cell centres `xy`."""
    layer = None if is_raster(source) or not is_layer(source) else read_layer(source, plane)
    if is_raster(source):
        values, covered = sample_raster(source, xy, plane)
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
    return _without_no_data(values.reset_index(drop=True).rename(columns=str))
