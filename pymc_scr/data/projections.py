"""Coordinate systems and their units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from pymc_scr._support import Array, require, warn
from pymc_scr.data.units import METRES

MOST_AREA_ERROR, MOST_LENGTH_ERROR = 0.02, 0.05  # of a projection that is used as it is


def as_crs(crs: Any) -> Any:
    """Return pyproj's coordinate system, or refuse what is none."""
    pyproj = require("pyproj", "geo")
    try:
        return pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        raise ValueError(f"crs={crs!r} is not a coordinate system. Try 'EPSG:32612'.") from None


def unit_of(system: Any) -> str | None:
    """Our name for a planar system's own unit."""
    metres = system.axis_info[0].unit_conversion_factor
    return next((u for u, size in METRES.items() if np.isclose(size, metres, rtol=1e-5)), None)


@dataclass(frozen=True)
class Plane:
    """The coordinate system and the unit that some coordinates are in.

    Either may be unknown. A `crs` without `units` is in its own unit.
    """

    crs: Any = None
    units: str | None = None

    @classmethod
    def of(cls, *holders: Any) -> "Plane":
        """Take the system and the unit, each from the first survey or state space that has it."""
        parts = ([getattr(one, part) for one in holders] for part in ("crs", "units"))
        return cls(*(next(filter(None, known), None) for known in parts))

    @property
    def system(self) -> Any:
        """The pyproj system, if it is tied to the Earth."""
        system = None if self.crs is None else as_crs(self.crs)
        return system if system and (system.is_geographic or system.is_projected) else None

    @property
    def metres(self) -> float:
        """The length of one unit in metres, or NaN if that is unknown."""
        system = self.system
        if system and system.is_projected and self.units in (None, unit_of(system)):
            return float(system.axis_info[0].unit_conversion_factor)  # there are several feet
        return METRES[self.units] if self.units else np.nan

    @property
    def scale(self) -> float:
        """The factor that turns coordinates in the system's own unit into these."""
        return float(np.nan_to_num(Plane(self.crs).metres / self.metres, nan=1.0))

    def same_system(self, other: "Plane") -> bool:
        """Whether nothing says that the two differ in more than their units."""
        if None in (self.crs, other.crs) or self.crs == other.crs:
            return True
        return not (self.system and other.system) or self.system.equals(other.system)

    def bring(self, xy: Array, source: "Plane") -> Array:
        """Put points from other coordinates into these."""
        if self.system and source.system and not self.same_system(source):
            transformer = require("pyproj", "geo").Transformer
            convert = transformer.from_crs(source.system, self.system, always_xy=True).transform
            return np.column_stack(convert(*(xy / source.scale).T.tolist())) * self.scale
        scaled = xy * np.nan_to_num(source.metres / self.metres, nan=1.0)
        if self.system and not source.system:
            _refuse_unprojectable(self, scaled)
        if source.system and not self.system:
            _refuse_unprojectable(source, xy)
        return scaled

    def bring_shapes(self, shapes: Any, source: "Plane") -> Any:
        """Put shapely objects from other coordinates into these."""
        return shapely.transform(shapes, lambda xy: self.bring(xy, source))


DEGREES = Plane("EPSG:4326")


def _refuse_unprojectable(plane: Plane, xy: Array) -> None:
    """Refuse degrees or a stretched Mercator map, with no system to project them into."""
    if plane.system.is_geographic:
        problem = "longitude and latitude"
    elif _is_mercator(plane.system) and _stretch(plane, xy):
        problem = f"{plane.system.name}, which stretches distances"
    else:
        return
    raise ValueError(
        f"The layer is in {problem}. To have it projected, give the Survey a crs=, and pass that "
        "to the StateSpace as survey=."
    )


def _is_mercator(system: Any) -> bool:
    method = getattr(system.coordinate_operation, "method_name", "")
    return "Mercator" in method and not ("Transverse" in method or "Oblique" in method)


def _stretch(plane: Plane, xy: Array) -> float:
    """The factor on areas at some points, if the projection is too far from true there, or 0."""
    step = 10 / plane.metres
    corners = xy.mean(axis=0) + np.array([[0, 0], [step, 0], [0, step]])
    longitude, latitude = DEGREES.bring(corners, plane).T.tolist()
    geod = require("pyproj", "geo").Geod(ellps="WGS84")
    bearing, _, length = geod.inv(longitude[:1] * 2, latitude[:1] * 2, longitude[1:], latitude[1:])
    steps = np.array([np.sin(np.radians(bearing)), np.cos(np.radians(bearing))]) * length / 10
    if not np.isfinite(steps).all():
        return 0.0
    scales = 1 / np.linalg.svd(steps, compute_uv=False)
    off = abs(scales.prod() - 1) > MOST_AREA_ERROR or np.abs(scales - 1).max() > MOST_LENGTH_ERROR
    return float(scales.prod()) if off else 0.0


def true_to_scale(system: Any, source: Plane, xy: Array) -> str:
    """Return a system if it keeps distances at the points `xy`, and otherwise their UTM zone."""
    if not len(xy) or not (system.is_geographic or system.is_projected):
        return str(system.to_string())
    stretch = system.is_projected and _stretch(Plane(system), Plane(system).bring(xy, source))
    if system.is_projected and not stretch:
        return str(system.to_string())
    longitude, latitude = DEGREES.bring(xy, source).T
    directions = np.exp(1j * np.radians(longitude))  # a mean that survives the date line
    middle = np.angle(directions.mean(), deg=True)
    if np.abs(np.angle(directions / directions.mean(), deg=True)).max() > 6:
        if stretch:
            raise ValueError(
                f"{system.name} stretches distances here. Use an equal-area projection."
            )
        warn("The detectors span more than two UTM zones. Name a projection with crs=.")
    zone = f"EPSG:{(32601 if latitude.mean() >= 0 else 32701) + int((middle + 180) // 6) % 60}"
    if stretch and not as_crs(zone).equals(system):
        warn(
            f"{system.name} stretches distances here, and areas {stretch:.3g} times, so the "
            f"coordinates were reprojected into {zone}. Any others without a crs must be in that."
        )
    return zone


def plane_of_map(system: Any, source: Plane, corners: Array) -> Plane:
    """The coordinates in which to keep a projected layer or raster that has no survey to go by."""
    return Plane(true_to_scale(system, source, corners), unit_of(system) or "m")
