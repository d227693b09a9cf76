"""A raster's values at points, from xarray or from a GeoTIFF file."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_scr._support import Array, listing, require
from pymc_scr.data.projections import DEGREES, Plane

_SUFFIXES = (".tif", ".tiff", ".asc", ".img")
_AXES = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}


def is_raster(source: Any) -> bool:
    if isinstance(source, str | Path):
        return Path(source).suffix.lower() in _SUFFIXES
    return isinstance(source, xr.DataArray | xr.Dataset)


def sample_raster(source: Any, xy: Array, plane: Plane) -> tuple[pd.DataFrame, Array]:
    """Return each band's value in the pixel under each point, and whether there is such a pixel."""
    return (_from_file if isinstance(source, str | Path) else _from_xarray)(source, xy, plane)


def _from_file(path: str | Path, xy: Array, plane: Plane) -> tuple[pd.DataFrame, Array]:
    rasterio, path = require("rasterio", "raster"), Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        raster = rasterio.open(path)
    except OSError as error:
        raise ValueError(f"{path.name} is not a raster: {error}") from None
    with raster:
        xy = Plane(raster.crs.to_wkt() if raster.crs else None).bring(xy, plane)
        inverse = np.reshape(list(~raster.transform), (3, 3))[:2]
        at = np.floor(np.nan_to_num(xy @ inverse[:, :2].T + inverse[:, 2], nan=-1).clip(-1, 2**31))
        covered = ((at >= 0) & (at < (raster.width, raster.height))).all(axis=1)
        if not covered.all():
            return pd.DataFrame(), covered
        (left, top), (right, bottom) = at.min(axis=0).astype(int), at.max(axis=0).astype(int)
        bands = raster.read(window=((top, bottom + 1), (left, right + 1)), masked=True)
        picked = bands[:, at[:, 1].astype(int) - top, at[:, 0].astype(int) - left]
        values = picked.astype(float).filled(np.nan).T * raster.scales + raster.offsets
        names = [
            title or path.stem + f"_{band}" * (raster.count > 1)
            for band, title in enumerate(raster.descriptions, 1)
        ]
    return pd.DataFrame(values, columns=names), covered


def _own_plane(raster: xr.Dataset) -> Plane:
    """The coordinate system, wherever rioxarray or the CF conventions keep it."""
    for notes in (*(one.attrs for one in raster.variables.values()), raster.attrs):
        for key in ("crs_wkt", "spatial_ref", "crs"):
            if notes.get(key):
                return Plane(notes[key])
    return DEGREES if _AXES.keys() & set(raster.dims) else Plane()


def _from_xarray(raster: Any, xy: Array, plane: Plane) -> tuple[pd.DataFrame, Array]:
    if isinstance(raster, xr.DataArray):
        if raster.name is None:
            raise ValueError("The raster has no name. Give it one with .rename('forest').")
        raster = raster.to_dataset()
    xy = _own_plane(raster).bring(xy, plane)
    raster = raster.rename({dim: _AXES[dim] for dim in raster.dims if dim in _AXES})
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
    layers = {name: _decoded(one) for name, one in picked.items() if one.dims == ("cell",)}
    return pd.DataFrame(layers), covered


def _decoded(layer: xr.DataArray) -> Array:
    values, notes = layer.to_numpy(), layer.attrs
    keys = [key for key in ("_FillValue", "missing_value", "nodata", "nodatavals") if key in notes]
    if codes := [code for key in keys for code in np.ravel(notes[key]) if code is not None]:
        codes = np.array(codes, values.dtype if values.dtype.kind == "f" else None).tolist()
        values = np.where(np.isin(values, codes), np.nan, values)
    if "scale_factor" in notes or "add_offset" in notes:
        values = values * float(notes.get("scale_factor", 1)) + notes.get("add_offset", 0)
    return values
