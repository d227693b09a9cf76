"""The state space: where activity centres may lie."""

from typing import Any

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pymc_scr._support import Array, check_positive, listing
from pymc_scr.data import limits
from pymc_scr.data.covariates import read_points, sample_covariates
from pymc_scr.data.display import Described
from pymc_scr.data.geo import as_region
from pymc_scr.data.grid import Grid, check_size, cover, outline
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import TableLike, find_column

DEFAULT_CELLS = 1600


class StateSpace(Described):
    """Where activity centres may lie. Build one with a class method.

    Centres are continuous within the region. Its square cells carry covariates and a density
    surface; ``space["forest"]``, ``space["x"]`` and ``space["y"]`` give one value a cell.
    """

    geometry: Any
    """The region, as a shapely polygon."""
    units: str | None
    crs: str | None
    _grid: Grid
    _covariates: pd.DataFrame
    _buffer: float | None
    _spacing_given: bool

    def __init__(self) -> None:
        raise TypeError("Use StateSpace.rectangle, .buffer, .polygon or .mask.")

    @classmethod
    def _from(cls, **fields: Any) -> "StateSpace":
        space = object.__new__(cls)
        cells = pd.DataFrame(index=range(len(fields["_grid"].area)))
        defaults = {"units": None, "crs": None, "_buffer": None, "_covariates": cells}
        vars(space).update(defaults | fields)
        return space

    @classmethod
    def _over(
        cls, region: Any, spacing: float | None, survey: Survey | None, buffer: float | None = None
    ) -> "StateSpace":
        given = spacing is not None
        if spacing is None:
            width, height = np.subtract(region.bounds[2:], region.bounds[:2])
            spacing = np.sqrt(max(region.area / DEFAULT_CELLS, 4 * width * height / limits.CELLS))
        return cls._from(
            geometry=region,
            units=survey.units if survey else None,
            crs=survey.crs if survey else None,
            _grid=cover(region, check_positive("spacing", spacing)),
            _buffer=buffer,
            _spacing_given=given,
        )

    @classmethod
    def rectangle(
        cls, survey: Survey, buffer: float, *, spacing: float | None = None
    ) -> "StateSpace":
        """The detectors' bounding box, widened by `buffer` on every side.

        The buffer should be three to four times the half-normal ``sigma``.
        """
        xy, buffer = _detectors(survey, "buffer", buffer, spacing)
        box = shapely.box(*(xy.min(axis=0) - buffer), *(xy.max(axis=0) + buffer))
        return cls._over(box, spacing, survey, buffer)

    @classmethod
    def buffer(
        cls, survey: Survey, distance: float, within: Any = None, *, spacing: float | None = None
    ) -> "StateSpace":
        """Everywhere within `distance` of a detector, and inside the habitat `within` if given.

        `within` takes any form that `polygon` does.
        """
        xy, distance = _detectors(survey, "distance", distance, spacing)
        region = shapely.union_all(shapely.buffer(shapely.points(xy), distance, quad_segs=32))
        if within is not None:
            parts = shapely.get_parts(region & as_region(within, survey.crs, survey.units))
            region = shapely.union_all(parts[shapely.area(parts) > 0])
            if region.is_empty:
                raise ValueError(
                    "`within` lies away from the detectors. Is it in their coordinates and units?"
                )
        return cls._over(region, spacing, survey, distance)

    @classmethod
    def polygon(
        cls, shape: Any, *, spacing: float | None = None, survey: Survey | None = None
    ) -> "StateSpace":
        """The inside of a boundary, which may have holes and several parts.

        `shape` is a shapely or GeoPandas object; a shapefile, GeoPackage or GeoJSON file; or ring
        vertices, as arrays or as a table of ``x``, ``y`` and optionally ``ring``. With `survey`, a
        layer that has a coordinate system is brought into the survey's.
        """
        crs, units = (survey.crs, survey.units) if survey else (None, None)
        space = cls._over(as_region(shape, crs, units), spacing, survey)
        if survey is not None:
            space._check_near(survey, np.concatenate([s.xy for s in survey._sessions]))
        return space

    @classmethod
    def mask(cls, table: TableLike, *, spacing: float | None = None) -> "StateSpace":
        """Square cells, from a table of their centres ``x`` and ``y`` with any covariates."""
        xy, covariates = read_points(table, "mask")
        spacing = _lattice_spacing(xy) if spacing is None else check_positive("spacing", spacing)
        check_size(np.ptp(xy, axis=0) + spacing, spacing)
        steps = (xy - xy.min(axis=0)) / spacing
        index = np.rint(steps).astype(int)
        off = (np.abs(steps - index) > 0.05).any(axis=1) | pd.DataFrame(index).duplicated()
        if off.any():
            raise ValueError(
                f"mask row {np.argmax(off)} is not on a square lattice of spacing {spacing:.6g}. "
                "Give the cells' width with spacing=."
            )
        grid = Grid(xy.min(axis=0) - spacing / 2, spacing, index, xy, np.full(len(xy), spacing**2))
        return cls._from(
            geometry=outline(grid), _grid=grid, _covariates=covariates, _spacing_given=True
        )

    def with_covariates(self, source: Any) -> "StateSpace":
        """Return this space with more covariates, each read at the cells' centres.

        `source` is a table of ``x``, ``y`` and values (the nearest row counts); an xarray raster
        with coordinates ``x`` and ``y``; or polygons, as a GeoDataFrame or a file.
        """
        added = sample_covariates(source, self._grid.xy, self.spacing, self.crs, self.units)
        if taken := [name for name in added if name in self.cells]:
            raise ValueError(f"The state space already has {listing(taken)}.")
        return self._from(**vars(self) | {"_covariates": self._covariates.join(added)})

    @property
    def area(self) -> float:
        """The area, in squared coordinate units."""
        return float(self._grid.area.sum())

    @property
    def spacing(self) -> float:
        """The width of a cell."""
        return float(self._grid.spacing)

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self._grid.area)

    @property
    def cells(self) -> pd.DataFrame:
        """One row a cell: ``x``, ``y``, ``cell_area`` and the covariates."""
        x, y = self._grid.xy.T
        return self._covariates.assign(x=x, y=y, cell_area=self._grid.area)

    def __getitem__(self, name: str) -> Array:
        cells = self.cells
        column = find_column(cells, name)
        if column is None:
            raise KeyError(f"The state space has no covariate {name!r}, only {listing(cells)}.")
        if cells[column].isna().any():
            raise ValueError(f"{name!r} is missing in cell {cells[column].isna().idxmax()}.")
        return cells[column].to_numpy(copy=True)

    def _margin(self, xy: Array) -> float:
        """The buffer around detectors: as stated, or else the outline's typical distance."""
        edge = shapely.get_coordinates(shapely.segmentize(self.geometry.boundary, self.spacing))
        return self._buffer or float(np.median(KDTree(xy).query(edge)[0]))

    def _check_near(self, survey: Survey, xy: Array) -> None:
        """Refuse a space that is in other coordinates than the detectors `xy`."""
        if self.units and survey.units and self.units != survey.units:
            raise ValueError(f"The state space is in {self.units}, the survey in {survey.units}.")
        gap = self.geometry.distance(shapely.multipoints(xy))
        width = np.sqrt(self.area)
        if gap > max(survey._spacing or width, width / 20):  # paired detectors have no spacing
            raise ValueError(
                f"The state space lies away from the detectors: the nearest is {gap:.4g} outside "
                "it. Are both in the same coordinate system and units?"
            )

    def _description(self) -> tuple[str, dict[str, str]]:
        left, bottom, right, top = self.geometry.bounds
        facts = {
            "area": f"{self.area:.6g}" + (f" {self.units}²" if self.units else ""),
            "x": f"{left:.8g} to {right:.8g}",
            "y": f"{bottom:.8g} to {top:.8g}",
            "cells": f"{self.n_cells}, {self.spacing:.4g} wide",
        }
        if self._covariates.shape[1]:
            facts["covariates"] = listing(self._covariates)
        return "StateSpace", facts


def _detectors(
    survey: Survey, name: str, buffer: float, spacing: float | None
) -> tuple[Array, float]:
    if not isinstance(survey, Survey):
        raise TypeError(f"The first argument must be a Survey, not {type(survey).__name__}.")
    xy = np.unique(np.concatenate([session.xy for session in survey._sessions]), axis=0)
    buffer, diagonal = check_positive(name, buffer), np.hypot(*np.ptp(xy, axis=0))
    if spacing is None and 0 < diagonal < buffer / limits.BUFFER_TO_ARRAY:
        raise ValueError(
            f"A buffer of {buffer:g} is over the limit of {limits.BUFFER_TO_ARRAY} times the "
            f"width of the array ({diagonal:.4g}). Is it in the units of the coordinates? If it "
            "is, give spacing= too."
        )
    return xy, buffer


def _lattice_spacing(xy: Array) -> float:
    gaps = np.concatenate([np.diff(np.unique(axis)) for axis in xy.T])
    gaps = gaps[gaps > 1e-7 * np.ptp(xy, axis=0).max()]
    if not len(gaps):
        raise ValueError("A mask of one cell needs spacing=.")
    return float(gaps[gaps < 1.5 * gaps.min()].mean())  # the mean evens out rounded coordinates
