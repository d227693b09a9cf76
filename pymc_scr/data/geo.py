"""Coordinate systems: project longitude and latitude, and bring in boundaries."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from pymc_scr._support import Array, require, warn
from pymc_scr.data.table import Table
from pymc_scr.data.units import METRES

_DEGREES = {"longitude": ("lon", "long", "lng"), "latitude": ("lat",)}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")


def place_detectors(table: Table, crs: Any, units: str | None) -> tuple[str | None, str | None]:
    """Give the detectors planar `x` and `y`, and return their coordinate system and units."""
    planar = "x" in table and "y" in table
    for name, spellings in () if planar else _DEGREES.items():
        table.adopt(name, *spellings)
    if not planar and not all(name in table for name in _DEGREES):
        table.need("x", "y")
    if planar and crs is None:
        _warn_of_degrees(table.numbers("x"), table.numbers("y"))
        return None, units
    pyproj = require("pyproj", "geo")
    try:
        system = pyproj.CRS(crs or "EPSG:4326")
    except pyproj.exceptions.CRSError:
        raise ValueError(f"crs={crs!r} is not a coordinate system. Try 'EPSG:32612'.") from None
    if planar and not system.is_geographic:
        metres = system.axis_info[0].unit_conversion_factor
        own = next((u for u, size in METRES.items() if np.isclose(size, metres, rtol=1e-5)), None)
        if units and units != own and system.area_of_use:
            _check_scale(table, system, METRES[units] / metres, units)
        return system.to_string(), units or own
    longitude, latitude = map(table.numbers, ("x", "y") if planar else _DEGREES)
    table.refuse(
        (np.abs(longitude) > 360) | (np.abs(latitude) > 90),
        "longitude and latitude are not degrees. Are they swapped?",
    )
    source, target = (system, None) if system.is_geographic else (pyproj.CRS("EPSG:4326"), system)
    target = target or pyproj.CRS(_utm_zone(longitude, latitude))
    x, y = pyproj.Transformer.from_crs(source, target, always_xy=True).transform(
        longitude, latitude
    )
    scale = target.axis_info[0].unit_conversion_factor / METRES[units or "m"]
    table.frame = table.frame.assign(x=np.asarray(x) * scale, y=np.asarray(y) * scale)
    return target.to_string(), units or "m"


def _check_scale(table: Table, system: Any, scale: float, units: str) -> None:
    """`units` says what planar coordinates are in. Refuse it if that puts them off the map."""
    pyproj = require("pyproj", "geo")
    to_degrees = pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True)
    longitude, latitude = to_degrees.transform(*(table.numbers(c).mean() * scale for c in "xy"))
    west, south, east, north = system.area_of_use.bounds
    if not (
        south - 5 < latitude < north + 5
        and (longitude - west + 10) % 360 < (east - west) % 360.1 + 20
    ):
        raise ValueError(
            f"With x and y in {units}, the detectors lie outside {system.name}. units= says what "
            "the coordinates are in, and does not convert them."
        )


def _utm_zone(longitude: Array, latitude: Array) -> str:
    directions = np.exp(1j * np.radians(longitude))  # a mean that survives the date line
    middle = np.angle(directions.mean(), deg=True)
    if np.abs(np.angle(directions / directions.mean(), deg=True)).max() > 6:
        warn("The detectors span more than two UTM zones. Name a projection with crs=.")
    return f"EPSG:{(32601 if latitude.mean() >= 0 else 32701) + int((middle + 180) // 6) % 60}"


def _warn_of_degrees(x: Array, y: Array) -> None:
    if len(x) < 2:
        return
    extent, sizes = max(np.ptp(x), np.ptp(y)), sorted((np.abs(x).max(), np.abs(y).max()))
    if sizes[0] <= 90 and 4 < sizes[1] <= 180 and 0 < extent < min(3, sizes[1] / 5):
        warn(
            "The detectors' x and y look like degrees, but are used as planar coordinates. If they "
            "are longitude and latitude, pass crs='EPSG:4326' to have them projected."
        )


def read_layer(source: Any, crs: str | None, units: str | None) -> Any:
    """Return a GeoDataFrame from a file or a GeoPandas object, in a survey's coordinates."""
    geopandas = require("geopandas", "geo")
    if isinstance(source, str | Path):
        if not Path(source).exists():
            raise FileNotFoundError(f"There is no file {source}.")
        try:
            source = geopandas.read_file(source)
        except RuntimeError as error:
            raise ValueError(f"{Path(source).name} is not a map layer: {error}") from None
    layer = source.to_frame("geometry") if isinstance(source, geopandas.GeoSeries) else source
    if layer.crs is None or not (layer.crs.is_geographic or layer.crs.is_projected):
        return layer
    if crs is not None:
        layer = layer.to_crs(crs)
    elif layer.crs.is_geographic:
        raise ValueError(
            "The polygons are in longitude and latitude. To have them projected, give the Survey "
            "a crs=, and pass it to StateSpace.polygon as survey=."
        )
    scale = layer.crs.axis_info[0].unit_conversion_factor / METRES[units] if units else 1.0
    return layer.set_geometry(layer.geometry.scale(scale, scale, origin=(0, 0)))


def is_layer(source: Any) -> bool:
    """Tell a map layer from a plain table."""
    if isinstance(source, str | Path):
        return Path(source).suffix.lower() not in _TABLE_SUFFIXES
    return hasattr(source, "crs") and hasattr(source, "to_crs")


def as_region(shape: Any, crs: str | None, units: str | None) -> Any:
    """Return one valid shapely region from any of the forms that a boundary comes in."""
    if is_layer(shape):
        parts = list(read_layer(shape, crs, units).geometry.dropna())
    elif isinstance(shape, shapely.Geometry):
        parts = [shape]
    elif isinstance(shape, list | tuple) and all(isinstance(p, shapely.Geometry) for p in shape):
        parts = list(shape)
    else:
        parts = [_nest(_rings(shape))]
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


def _rings(shape: Any) -> list[Array]:
    if isinstance(shape, pd.DataFrame | str | Path):
        table = Table(shape, "boundary", ("x", "y", "ring"))
        table.need("x", "y")
        xy = np.column_stack([table.numbers("x"), table.numbers("y")])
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
