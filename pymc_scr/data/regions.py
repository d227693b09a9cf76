"""Boundaries, from any of the forms that they come in."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pymc_scr._support import Array
from pymc_scr.data.geo import is_layer, read_coordinates, read_layer
from pymc_scr.data.habitat import Habitat
from pymc_scr.data.projections import DEGREES, Plane
from pymc_scr.data.rasters import is_raster, open_raster
from pymc_scr.data.table import Table


def as_region(shape: Any, plane: Plane, near: Any = None) -> Any:
    """Return one valid shapely region from any of the forms that a boundary comes in.

    Of a raster, only the part that covers the region `near` is read.
    """
    if is_raster(shape):
        with open_raster(shape, plane, "habitat") as raster:
            return Habitat(raster, None, near).region()
    if is_layer(shape):
        parts = list(read_layer(shape, plane).geometry.dropna())
    elif isinstance(shape, shapely.Geometry):
        parts = [shape]
    elif isinstance(shape, list | tuple) and all(isinstance(p, shapely.Geometry) for p in shape):
        parts = list(shape)
    else:
        parts = [_nest(_rings(shape, plane))]
    for part in parts:
        _check_polygon(part)
    region = shapely.force_2d(shapely.union_all(parts))
    if region.is_empty:
        raise ValueError("The boundary encloses no area.")
    return region


def _check_polygon(part: Any) -> None:
    if part.geom_type not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"A boundary must be made of polygons, not of a {part.geom_type}.")
    if not part.is_valid:
        raise ValueError(
            f"The boundary is not a valid polygon: {shapely.is_valid_reason(part)}. "
            "Check the order of its vertices, or mend it with shapely.make_valid."
        )


def _rings(shape: Any, plane: Plane) -> list[Array]:
    """Each ring's vertices, from a table, an array of vertices, or a list of such arrays."""
    if isinstance(shape, pd.DataFrame | str | Path):
        table = Table(shape, "boundary", ("x", "y", "ring", "longitude", "latitude"))
        xy, planar = read_coordinates(table)
        xy = xy if planar else plane.bring(xy, DEGREES)
        ring = table.labels("ring") if "ring" in table else np.zeros(len(xy))
        return [xy[ring == name] for name in pd.unique(ring)]
    several = len(shape) > 0 and np.ndim(shape[0]) == 2
    return [np.asarray(ring, dtype=float) for ring in (shape if several else [shape])]


def _nest(rings: list[Array]) -> Any:
    """Join rings into a region, in which a ring inside another is a hole."""
    region = shapely.Polygon()
    for ring in rings:
        if ring.ndim != 2 or ring.shape[1] != 2 or len(ring) < 3 or not np.isfinite(ring).all():
            raise ValueError("A ring needs three or more finite vertices, each an x and a y.")
        polygon = shapely.Polygon(ring)
        _check_polygon(polygon)
        hole = region.contains(polygon) or polygon.contains(region)
        region = region.symmetric_difference(polygon) if hole else region.union(polygon)
    return region
