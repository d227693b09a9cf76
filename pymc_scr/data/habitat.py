"""The pixels of a raster that are habitat, as cells or as a region."""

from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely

from pymc_scr._support import Array, check_positive, listing, warn
from pymc_scr.data import limits
from pymc_scr.data.covariates import without_no_data
from pymc_scr.data.grid import Grid, check_size, runs
from pymc_scr.data.rasters import Raster
from pymc_scr.data.spelling import find_column


class Habitat:
    """Which pixels of a raster are habitat, and the values of its other bands there.

    `band` names the band that flags habitat; None seeks one, and False says that there is none.
    Given a region `near`, only the pixels around it are read.
    """

    def __init__(self, raster: Raster, band: str | Literal[False] | None, near: Any = None) -> None:
        first, last = np.zeros(2, int), raster.shape
        if near is not None:
            edge = shapely.segmentize(near.envelope, near.envelope.length / 200)
            pixels = raster.pixels(shapely.get_coordinates(edge))
            ends = [pixels.min(axis=0) - 1, pixels.max(axis=0) + 2]
            first, last = np.clip(ends, 0, raster.shape).astype(int)
        columns, rows = last - first
        if not columns * rows:
            raise ValueError("The raster lies away from the detectors. Is it in their coordinates?")
        if columns * rows > limits.HABITAT_PIXELS:
            raise ValueError(
                f"A habitat of {columns:,} × {rows:,} pixels is over the limit of "
                f"{limits.HABITAT_PIXELS:,}. Coarsen the raster, or use just the part near the "
                "detectors, with StateSpace.buffer(survey, distance, within=raster)."
            )
        bands = raster.read(*map(slice, first, last))
        values = without_no_data(pd.DataFrame({name: one.ravel() for name, one in bands.items()}))
        kept, self._values = _select(values, band)
        if not kept.any():
            where = "" if near is None else " nearby"
            raise ValueError(f"No pixel of the raster{where} is habitat.")
        self._raster, self._first, self._kept = raster, first, kept.reshape(rows, columns)

    def as_cells(self, spacing: float | None) -> Grid | None:
        """The pixels as cells, if they are upright squares, and as wide as any `spacing`."""
        raster = self._raster
        if not raster.plane.same_system(raster.own):
            return None
        xy = raster.places(np.argwhere(self._kept)[:, ::-1] + self._first + 0.5)
        sides = np.abs(np.diff(raster.places(np.array([[0, 0], [1, 0], [1, 1]])), axis=0))
        width = sides[0, 0] if spacing is None else check_positive("spacing", spacing)
        if not np.allclose(sides, width * np.eye(2), rtol=0, atol=1e-6 * width):
            return None
        steps = (xy - xy.min(axis=0)) / width
        if np.abs(steps - np.rint(steps)).max() > 0.05:
            return None
        check_size(np.ptp(xy, axis=0) + width, width)
        origin, area = xy.min(axis=0) - width / 2, np.full(len(xy), width**2)
        return Grid(origin, float(width), np.rint(steps).astype(int), xy, area)

    def region(self) -> Any:
        """The region that the pixels of habitat cover."""
        if np.count_nonzero(np.diff(self._kept, axis=1)) > limits.HABITAT_EDGES:
            raise ValueError(
                f"The habitat's outline has over {limits.HABITAT_EDGES:,} edges. Coarsen or smooth "
                "the raster, or make it a covariate, with with_covariates(raster, average=True)."
            )
        region = shapely.union_all(runs(self._kept))
        if self._raster.plane.same_system(self._raster.own):
            region = shapely.simplify(region, 0)
        else:  # straight lines bend, so every pixel's corner is moved
            region = shapely.segmentize(region, 1 + 1e-9)
        return shapely.transform(region, lambda at: self._raster.places(at + self._first))

    def covariates(self, xy: Array) -> pd.DataFrame:
        """The other bands' values in the pixel of habitat that is nearest to each point."""
        if not self._values.shape[1]:
            return pd.DataFrame(index=range(len(xy)))
        pixels = self._raster.pixels(xy) - self._first
        column, row = np.clip(pixels.astype(int), 0, np.array(self._kept.shape[::-1]) - 1).T
        if not self._kept[row, column].all():  # a clipped cell's centre may lie in a gap
            from scipy.ndimage import distance_transform_edt  # slow to import

            nearest = distance_transform_edt(~self._kept, None, False, return_indices=True)
            row, column = nearest[:, row, column]
        return self._values.iloc[row * self._kept.shape[1] + column].reset_index(drop=True)


def _select(values: pd.DataFrame, band: str | Literal[False] | None) -> tuple[Array, pd.DataFrame]:
    """Return which pixels are habitat, and the bands other than its flag."""
    flag = find_column(values, band) if band else None
    if band and flag is None:
        raise ValueError(f"The raster has no band {band!r}, only {listing(values)}.")
    if flag is not None and not _is_flag(values[flag]):
        raise ValueError(f"The band {flag!r} must be 1 in habitat, and 0 or no data elsewhere.")
    if band is None and values.shape[1] == 1 and _is_flag(values.iloc[:, 0]):
        flag = values.columns[0]
    if flag is not None:
        return (values[flag] > 0).to_numpy(), values.drop(columns=flag)
    if band is None:
        warn(
            f"The raster, with {listing(values)}, is not one band of 0 and 1, so every pixel with "
            "data is taken as habitat. Give such a band, as in `cover == 3`. In StateSpace.mask, "
            "habitat= names one, and habitat=False keeps all."
        )
    return values.notna().any(axis=1).to_numpy(), values


def _is_flag(band: pd.Series) -> bool:
    """Whether a band is 0 and 1, or 0 and 255 as in a picture."""
    found = set(band.dropna().unique()) - {0}
    return found <= {1} or found == {255}
