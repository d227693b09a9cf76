"""A raster's pixels and their places, from xarray or from a GeoTIFF file."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_scr._support import Array, listing, require
from pymc_scr.data.projections import DEGREES, Plane, plane_of_map

_SUFFIXES = (".tif", ".tiff", ".asc", ".img")
_AXES = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}


@dataclass(frozen=True)
class Raster:
    """A raster's bands, and the conversions between coordinates and its pixels.

    A place in pixels is a column and a row, which are whole numbers at the pixels' corners.
    """

    own: Plane
    plane: Plane  # of the points that it is asked about
    shape: Array  # columns and rows
    to_pixels: Callable[[Array], Array]  # from its own coordinates
    from_pixels: Callable[[Array], Array]
    read: Callable[[slice, slice], dict[str, Array]]  # by band: rows × columns, NaN for no data

    def pixels(self, xy: Array) -> Array:
        """Return the places of points in pixels. Longitudes may be out by a whole turn."""
        xy = np.nan_to_num(self.own.bring(xy, self.plane), nan=1e30, posinf=1e30, neginf=-1e30)
        if (system := self.own.system) and system.is_geographic:
            middle = self.from_pixels(self.shape[None] / 2)[0, 0]
            xy[:, 0] -= 360 * np.rint((xy[:, 0] - middle) / 360)
        return self.to_pixels(xy)

    def places(self, pixels: Array) -> Array:
        """The reverse of `pixels`."""
        return self.plane.bring(self.from_pixels(pixels), self.own)

    def at(self, xy: Array) -> tuple[pd.DataFrame, Array]:
        """Return the bands' values under the points that have a pixel, and which those are."""
        pixels = self.pixels(xy)
        covered = ((pixels > -1e-9) & (pixels < self.shape + 1e-9)).all(axis=1)
        at = np.minimum(pixels[covered].astype(int), self.shape - 1)
        if not len(at):
            return pd.DataFrame(), covered
        first, last = at.min(axis=0), at.max(axis=0) + 1
        bands, (column, row) = self.read(*map(slice, first, last)), (at - first).T
        return pd.DataFrame({name: band[row, column] for name, band in bands.items()}), covered

    def own_plane(self) -> Plane:
        """The coordinates in which to keep a raster that has no survey to go by."""
        if not (system := self.own.system) or not system.is_projected:
            return Plane()
        corners = self.from_pixels(np.array([[0, 0], self.shape]))
        return plane_of_map(system, self.own, corners)


def is_raster(source: Any) -> bool:
    if isinstance(source, str | Path):
        return Path(source).suffix.lower() in _SUFFIXES
    return isinstance(source, xr.DataArray | xr.Dataset)


@contextmanager
def open_raster(source: Any, plane: Plane, name: str | None = None) -> Iterator[Raster]:
    """Open a raster for points in `plane`. `name` is for an xarray that has none."""
    if not isinstance(source, str | Path):
        yield _from_xarray(source, plane, name)
        return
    rasterio, path = require("rasterio", "raster"), Path(source)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        file = rasterio.open(path)
    except OSError as error:
        raise ValueError(f"{path.name} is not a raster: {error}") from None
    with file:
        yield _from_file(file, path.stem, plane)


def _band_names(titles: Sequence[str]) -> list[str]:
    """Each band's title, with the band's number if it shares that with another."""
    names = list(titles)
    while len(set(names)) < len(names):
        names = [f"{one}_{at}" if names.count(one) > 1 else one for at, one in enumerate(names, 1)]
    return names


def _from_file(file: Any, stem: str, plane: Plane) -> Raster:
    titles = [
        title or (f"{stem}_{band}" if file.count > 1 else stem)
        for band, title in enumerate(file.descriptions, 1)
    ]

    def read(columns: slice, rows: slice) -> dict[str, Array]:
        window = (rows.start, rows.stop), (columns.start, columns.stop)
        bands = file.read(window=window, masked=True).astype(float).filled(np.nan)
        bands *= np.reshape(file.scales, (-1, 1, 1))
        bands += np.reshape(file.offsets, (-1, 1, 1))
        return dict(zip(_band_names(titles), bands, strict=True))

    def affine(transform: Any) -> Callable[[Array], Array]:
        matrix = np.reshape(list(transform), (3, 3))[:2]
        return lambda xy: xy @ matrix[:, :2].T + matrix[:, 2]

    own, shape = Plane(file.crs.to_wkt() if file.crs else None), np.array([file.width, file.height])
    return Raster(own, plane, shape, affine(~file.transform), affine(file.transform), read)


def _own_plane(raster: xr.Dataset) -> Plane:
    """The coordinate system, wherever rioxarray or the CF conventions keep it."""
    for notes in (*(one.attrs for one in raster.variables.values()), raster.attrs):
        for key in ("crs_wkt", "spatial_ref", "crs"):
            if notes.get(key):
                return Plane(notes[key])
    return DEGREES if _AXES.keys() & set(raster.dims) else Plane()


def _from_xarray(raster: Any, plane: Plane, name: str | None) -> Raster:
    if isinstance(raster, xr.DataArray):
        if raster.name is None and name is None:
            raise ValueError("The raster has no name. Give it one with .rename('forest').")
        raster = raster.to_dataset(name=name if raster.name is None else raster.name)
    own = _own_plane(raster)
    raster = raster.rename({dim: _AXES[dim] for dim in raster.dims if dim in _AXES})
    others = [dim for dim in raster.dims if dim not in ("x", "y")]
    raster = raster.squeeze([dim for dim in others if raster.sizes[dim] == 1])
    if set(raster.dims) - {"band"} != {"x", "y"} or not {"x", "y"} <= set(raster.coords):
        raise ValueError(
            f"A raster needs coordinates 'x' and 'y' alone, not {listing(raster.dims)}."
        )
    if own.system and own.system.is_geographic:
        raster = raster.assign_coords(x=_unbroken(raster["x"].to_numpy().astype(float)))
    layers = [pair for key, one in raster.items() for pair in _bands(str(key), one)]
    names = _band_names([title for title, _ in layers])
    xs, columns = np.unique(raster["x"].to_numpy().astype(float), return_index=True)
    ys, rows = np.unique(raster["y"].to_numpy().astype(float), return_index=True)
    if len(xs) == len(ys) == 1:
        raise ValueError("The raster has one pixel, so its extent is unknown.")
    edges = [_edges(xs, ys), _edges(ys, xs)]
    numbers = [np.arange(len(one), dtype=float) for one in edges]

    def read(across: slice, down: slice) -> dict[str, Array]:
        window = {"x": columns[across], "y": rows[down]}
        bands = (_decoded(one.isel(window).transpose("y", "x")) for _, one in layers)
        return dict(zip(names, bands, strict=True))

    def between(given: list[Array], wanted: list[Array]) -> Callable[[Array], Array]:
        return lambda xy: np.column_stack([*map(_interpolate, xy.T, given, wanted)])

    shape = np.array([len(xs), len(ys)])
    return Raster(own, plane, shape, between(edges, numbers), between(numbers, edges), read)


def _interpolate(x: Array, given: Array, wanted: Array) -> Array:
    """Straight lines between points, which go on past both ends."""
    beyond = (x - x.clip(given[0], given[-1])) * np.ptp(wanted) / np.ptp(given)
    return np.interp(x, given, wanted) + beyond


def _bands(name: str, layer: xr.DataArray) -> list[tuple[str, xr.DataArray]]:
    """A variable's bands with their titles, which rioxarray keeps in ``long_name``."""
    if not {"x", "y"} <= set(layer.dims):
        return []
    if "band" not in layer.dims:
        return [(name, layer)]
    titles = layer.attrs.get("long_name")
    if not isinstance(titles, list | tuple) or len(titles) != layer.sizes["band"]:
        titles = [f"{name}_{band}" for band in layer["band"].to_numpy()]
    return [(title or name, layer.isel(band=at)) for at, title in enumerate(titles)]


def _unbroken(longitudes: Array) -> Array:
    """Join the halves of a raster that lies across the meridian at which its longitudes wrap."""
    ticks = np.unique(longitudes)
    gaps = np.diff(ticks, append=ticks[0] + 360)
    if gaps.max() < 1.5 * max(gaps[-1], np.median(gaps)):
        return longitudes
    return longitudes + 360 * (longitudes <= ticks[gaps.argmax()])


def _edges(centres: Array, others: Array) -> Array:
    """The pixels' bounds along one axis. A lone row of pixels is as wide as they are long."""
    steps = np.diff(centres if len(centres) > 1 else others)
    middles = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([centres[:1] - steps[0] / 2, middles, centres[-1:] + steps[-1] / 2])


def _decoded(layer: xr.DataArray) -> Array:
    """A band's values, with NaN for its codes of no data, and with its scale and offset applied."""
    values, notes = layer.to_numpy(), layer.attrs
    keys = [key for key in ("_FillValue", "missing_value", "nodata", "nodatavals") if key in notes]
    if codes := [code for key in keys for code in np.ravel(notes[key]) if code is not None]:
        codes = np.array(codes, values.dtype if values.dtype.kind == "f" else None).tolist()
        values = np.where(np.isin(values, codes), np.nan, values)
    if "scale_factor" in notes or "add_offset" in notes:
        values = values * float(notes.get("scale_factor", 1)) + notes.get("add_offset", 0)
    return values
