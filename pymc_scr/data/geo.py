"""Put detectors and map layers into a survey's planar coordinates."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pymc_scr._support import Array, require, warn
from pymc_scr.data.projections import Plane, as_crs, plane_of_map, true_to_scale, unit_of
from pymc_scr.data.spelling import find_column
from pymc_scr.data.table import Table

_DEGREES = ("longitude", "latitude")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".gz", ".dat", "")


def read_coordinates(table: Table) -> tuple[Array, bool]:
    """Return a table's ``x`` and ``y`` and True, or else its longitude and latitude and False."""
    table.find_coordinates()
    planar = "x" in table and "y" in table
    if not planar and not all(name in table for name in _DEGREES):
        table.need("x", "y")
    return np.column_stack([*map(table.numbers, "xy" if planar else _DEGREES)]), planar


def failed_readings(xy: Array, degrees: bool) -> Array:
    """Mark the places at 0, 0, which is what a receiver without a fix writes.

    They are real only if the others lie about there, as in a grid with its own origin.
    """
    zero = (xy == 0).all(axis=1)
    others = xy[~zero & np.isfinite(xy).all(axis=1)]
    if not len(others):
        return zero & degrees
    middle = np.median(others, axis=0)
    spread = np.median(np.hypot(*(others - middle).T))
    return zero & (np.hypot(*middle) > max(20 * spread, 1 if degrees else 1e5))


def refuse_failed_readings(table: Table, xy: Array, planar: bool) -> None:
    table.refuse(failed_readings(xy, not planar), "0, 0 is no place, but a reading that failed")


def check_degrees(table: Table, xy: Array) -> None:
    too_large = (np.abs(xy) > [360, 90]).any(axis=1)
    table.refuse(too_large, "longitude and latitude are not degrees. Are they swapped?")


def place_detectors(table: Table, crs: Any, units: str | None) -> tuple[str | None, str | None]:
    """Give the detectors planar `x` and `y`, and return their coordinate system and units."""
    xy, planar = read_coordinates(table)
    if not table.settled:
        refuse_failed_readings(table, xy, planar)
    if planar and crs is None:
        _warn_of_degrees(*xy.T)
        return None, units
    system = as_crs(crs or "EPSG:4326")
    if planar and not system.is_geographic:
        source = Plane(system.to_string(), units)
        if units and units != unit_of(system) and system.area_of_use:
            _check_scale(xy / source.scale, system, units)
        units = units or unit_of(system) or ("m" if system.is_projected else None)
    else:
        check_degrees(table, xy)
        source, units = Plane(system if system.is_geographic else "EPSG:4326"), units or "m"
    target = Plane(true_to_scale(system, source, xy), units)
    x, y = target.bring(xy, source).T
    table.frame = table.frame.assign(x=x, y=y)
    return target.crs, units


def _check_scale(xy: Array, system: Any, units: str) -> None:
    """Refuse `units` if they put the points `xy`, now in the system's own unit, off its map."""
    pyproj = require("pyproj", "geo")
    to_degrees = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    longitude, latitude = to_degrees.transform(*xy.mean(axis=0))
    west, south, east, north = system.area_of_use.bounds
    in_longitude = (longitude - west + 10) % 360 < (east - west) % 360.1 + 20
    if not (in_longitude and south - 5 < latitude < north + 5):
        raise ValueError(
            f"With x and y in {units}, the detectors lie outside {system.name}. units= says what "
            "the coordinates are in, and does not convert them."
        )


def _warn_of_degrees(x: Array, y: Array) -> None:
    """Warn of planar coordinates that lie within the range of degrees, and close together."""
    if len(x) < 2:
        return
    extent, sizes = max(np.ptp(x), np.ptp(y)), sorted((np.abs(x).max(), np.abs(y).max()))
    if sizes[0] <= 90 and 4 < sizes[1] <= 180 and 0 < extent < min(3, sizes[1] / 5):
        warn(
            "The detectors' x and y look like degrees, but are used as planar coordinates. If they "
            "are longitude and latitude, pass crs='EPSG:4326' to have them projected."
        )


def open_layer(source: Any) -> Any:
    """Return a GeoDataFrame from a file or a GeoPandas object."""
    geopandas = require("geopandas", "geo")
    if isinstance(source, str | Path):
        if not Path(source).exists():
            raise FileNotFoundError(f"There is no file {source}.")
        try:
            source = geopandas.read_file(source)
        except RuntimeError as error:
            raise ValueError(f"{Path(source).name} is not a map layer: {error}") from None
    return source.to_frame("geometry") if isinstance(source, geopandas.GeoSeries) else source


def own_plane(layer: Any) -> Plane:
    """The coordinates in which to keep a layer that has no survey to go by."""
    if layer.crs is None or not layer.crs.is_projected:
        return Plane()
    corners = np.reshape(layer.total_bounds, (2, 2))
    return plane_of_map(layer.crs, Plane(layer.crs), corners)


def read_layer(source: Any, plane: Plane) -> Any:
    """Return a layer in a survey's coordinates."""
    layer = open_layer(source)
    shapes = plane.bring_shapes(layer.geometry.to_numpy(), Plane(layer.crs))
    values = pd.DataFrame(layer.drop(columns=layer.geometry.name))
    return require("geopandas", "geo").GeoDataFrame(values, geometry=shapes)


def is_layer(source: Any) -> bool:
    """Tell a map layer from a plain table."""
    if isinstance(source, str | Path):
        return Path(source).suffix.lower() not in _TABLE_SUFFIXES or Path(source).is_dir()
    return hasattr(source, "to_crs") and hasattr(source, "geometry")


def is_points(source: Any) -> bool:
    """Whether this is a GeoDataFrame of points, and they are its only coordinates."""
    if isinstance(source, str | Path) or not is_layer(source):
        return False
    columns = [find_column(source, name) for name in "xy"]
    xy = shapely.get_coordinates(source.geometry)
    conflict = all(columns) and not np.array_equal(source[columns], xy)
    return bool((source.geom_type == "Point").all()) and not conflict


def points_as_table(
    layer: Any, crs: Any, units: str | None
) -> tuple[pd.DataFrame, Any, str | None]:
    """Return points as a table of ``x`` and ``y``, with the `crs` and `units` of those."""
    xy = shapely.get_coordinates(layer.geometry)
    if layer.crs is not None and (crs is not None or layer.crs.is_projected):
        crs = crs or layer.crs
        xy = Plane(crs, units).bring(xy, Plane(layer.crs))
    table = pd.DataFrame(layer.drop(columns=layer.geometry.name))
    table = table.drop(columns=[find_column(table, name) for name in "xy"], errors="ignore")
    return table.assign(x=xy[:, 0], y=xy[:, 1]), crs or layer.crs, units
