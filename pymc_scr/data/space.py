"""The state space: where activity centres may lie."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import Array, check_positive, listing, warn
from pymc_scr.data import limits
from pymc_scr.data.covariates import average_covariates, read_points, sample_covariates
from pymc_scr.data.display import Described
from pymc_scr.data.geo import is_layer, open_layer, own_plane
from pymc_scr.data.grid import Grid, cover, outline
from pymc_scr.data.habitat import Habitat
from pymc_scr.data.masks import mask_grid, select_habitat
from pymc_scr.data.projections import Plane
from pymc_scr.data.rasters import is_raster, open_raster
from pymc_scr.data.regions import as_region
from pymc_scr.data.sessions import Session
from pymc_scr.data.spelling import find_column, label
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import TableLike

DEFAULT_CELLS = 1600
Surveys = Survey | Sequence[Survey] | Mapping[Any, Survey]

_REGION_ARGUMENTS = """
survey : Survey, or list or dict of Survey
    The survey whose detectors the space surrounds, or all the surveys of a joint study.
spacing : float, optional
    The width of a cell. By default it is such that there are about 1,600 cells.
by_session : bool, default False
    Whether to make a space around each session's own detectors, as distant sites need.
"""


class StateSpace(Described):
    """The region in which activity centres may lie.

    Make one with `StateSpace.rectangle`, `StateSpace.buffer`, `StateSpace.polygon` or
    `StateSpace.mask`. Centres are continuous within the region. Its square cells carry covariates
    and a density surface: ``space["forest"]``, ``space["x"]`` and ``space["y"]`` each give an array
    with a value for every cell.

    Examples
    --------
    >>> survey = scr.simulate.grid(3, 3, 100, "count", units="m")
    >>> space = scr.StateSpace.rectangle(survey, 200, spacing=50)
    >>> space.area, space.n_cells
    (360000.0, 144)
    >>> forest = space.cells[["x", "y"]].assign(forest=space["x"] > 100)
    >>> list(space.with_covariates(forest).cells)
    ['forest', 'x', 'y', 'cell_area']
    """

    geometry: Any
    """The region, as a shapely polygon."""
    units: str | None
    """The unit of the coordinates, if it is known."""
    crs: str | None
    """The coordinate system, if it is known."""
    _grid: Grid
    _covariates: pd.DataFrame
    _buffer: float | None
    _buffered: Any = None  # everywhere within the buffer, whether it is habitat or not
    _spacing_given: bool

    def __init__(self) -> None:
        raise TypeError("Use StateSpace.rectangle, .buffer, .polygon or .mask.")

    @classmethod
    def _from(cls, **fields: Any) -> "StateSpace":
        """Make a space from its attributes, as `__init__` only tells users what to call."""
        space = object.__new__(cls)
        cells = pd.DataFrame(index=range(len(fields["_grid"].area)))
        defaults = {"units": None, "crs": None, "_buffer": None, "_covariates": cells}
        vars(space).update(defaults | fields)
        return space

    def _with(self, **changes: Any) -> "StateSpace":
        return self._from(**vars(self) | changes)

    @classmethod
    def _of_cells(cls, grid: Grid, plane: Plane) -> "StateSpace":
        """A space whose region is made of whole cells."""
        return cls._from(geometry=outline(grid), _grid=grid, _spacing_given=True, **vars(plane))

    @classmethod
    def _over(cls, region: Any, spacing: float | None, plane: Plane) -> "StateSpace":
        """A space with cells laid over a region, and clipped to it."""
        given = spacing is not None
        if spacing is None:
            width, height = np.subtract(region.bounds[2:], region.bounds[:2])
            spacing = np.sqrt(max(region.area / DEFAULT_CELLS, 4 * width * height / limits.CELLS))
        grid = cover(region, check_positive("spacing", spacing))
        return cls._from(geometry=region, _grid=grid, _spacing_given=given, **vars(plane))

    @classmethod
    def _around(
        cls,
        survey: Surveys,
        buffer: float,
        spacing: float | None,
        by_session: bool,
        region: Callable[[Array], Any],
        within: Any = None,
    ) -> Any:
        """The region around all detectors, or around each session's."""
        surveys = _as_surveys(survey)
        plane = Plane.of(*surveys)
        habitat = None if within is None or is_raster(within) else as_region(within, plane)

        def around(sessions: Sequence[Session]) -> "StateSpace":
            xy = np.unique(np.concatenate([session.xy for session in sessions]), axis=0)
            diagonal = np.hypot(*np.ptp(xy, axis=0))
            if spacing is None and 0 < diagonal < buffer / limits.BUFFER_TO_ARRAY:
                raise ValueError(
                    f"A buffer of {buffer:g} is over the limit of {limits.BUFFER_TO_ARRAY} times "
                    f"the width of the array ({diagonal:.4g}). Is it in the units of the "
                    "coordinates? If it is, give spacing= too."
                )
            kept = buffered = region(xy)
            if is_raster(within):  # of which only the pixels nearby are read
                kept = _overlap(buffered, as_region(within, plane, near=buffered))
            elif habitat is not None:
                kept = _overlap(buffered, habitat)
            return cls._over(kept, spacing, plane)._with(_buffer=buffer, _buffered=buffered)

        sessions = [session for one in surveys for session in one._sessions]
        if not by_session:
            return around(sessions)
        labels = dict.fromkeys(session.label for session in sessions)
        return {name: around([one for one in sessions if one.label == name]) for name in labels}

    @classmethod
    @shared_arguments(_REGION_ARGUMENTS)
    def rectangle(
        cls,
        survey: Surveys,
        buffer: float,
        *,
        spacing: float | None = None,
        by_session: bool = False,
    ) -> Any:
        """Make a state space of the detectors' bounding box, widened on every side.

        Parameters
        ----------
        buffer : float
            How far to widen it, in the unit of the coordinates. About four times the half-normal
            ``sigma`` is enough.

        Returns
        -------
        StateSpace or dict
            The space, or with `by_session` a mapping from each session to its own.
        """
        buffer = check_positive("buffer", buffer)

        def box(xy: Array) -> Any:
            return shapely.box(*(xy.min(axis=0) - buffer), *(xy.max(axis=0) + buffer))

        return cls._around(survey, buffer, spacing, by_session, box)

    @classmethod
    @shared_arguments(_REGION_ARGUMENTS)
    def buffer(
        cls,
        survey: Surveys,
        distance: float,
        within: Any = None,
        *,
        spacing: float | None = None,
        by_session: bool = False,
    ) -> Any:
        """Make a state space of all the habitat within some distance of a detector.

        Parameters
        ----------
        distance : float
            That distance, in the unit of the coordinates. About four times the half-normal
            ``sigma`` is enough.
        within : geometry, path, table, array or raster, optional
            The habitat, which is everywhere by default. Give polygons, as a shapely or GeoPandas
            object or a file; the vertices of rings; or a raster that is 1 in habitat.

        Returns
        -------
        StateSpace or dict
            The space, or with `by_session` a mapping from each session to its own.
        """
        distance = check_positive("distance", distance)

        def near(xy: Array) -> Any:
            return shapely.union_all(shapely.buffer(shapely.points(xy), distance, quad_segs=32))

        return cls._around(survey, distance, spacing, by_session, near, within)

    @classmethod
    @shared_arguments(_REGION_ARGUMENTS)
    def polygon(
        cls, shape: Any, *, spacing: float | None = None, survey: Survey | None = None
    ) -> "StateSpace":
        """Make a state space of the inside of a boundary, which may have holes and several pieces.

        Parameters
        ----------
        shape : geometry, path, table, array or raster
            A shapely or GeoPandas object; a shapefile, GeoPackage or GeoJSON file; the vertices of
            rings, as arrays or as a table of ``x``, ``y`` and optionally ``ring``; or a raster that
            is 1 in habitat, as a GeoTIFF file or an xarray object.
        survey : Survey, optional
            The survey into whose coordinates the boundary is brought. Without it, a layer keeps its
            own coordinate system until a model is built.

        Returns
        -------
        StateSpace
            The space, with square cells laid over it.
        """
        survey = None if survey is None else _as_surveys(survey)[0]
        shape, plane = _with_plane(shape, survey)
        space = cls._over(as_region(shape, plane), spacing, plane)
        if survey is not None:
            space._check_near(survey, np.concatenate([s.xy for s in survey._sessions]))
        return space

    @classmethod
    def mask(
        cls,
        table: TableLike,
        *,
        spacing: float | None = None,
        habitat: str | Literal[False] | None = None,
        survey: Survey | None = None,
        by_session: bool = False,
    ) -> Any:
        """Make a state space of square cells, from a list of their centres or from a raster.

        The cells' lattice may be turned by a few degrees, as a change of projection leaves it.

        A raster's habitat is where a lone band of 0 and 1 is 1, or else where it has data, and
        other bands become covariates. Its pixels are the cells if they are square in the survey's
        coordinates and `spacing` asks for no others. Otherwise new cells are laid over them.

        Parameters
        ----------
        table : DataFrame, GeoDataFrame, path or xarray object
            A table or a layer of the cells' centres, ``x`` and ``y``, with any covariates; or a
            raster, as a GeoTIFF file or an xarray object.
        spacing : float, optional
            The width of a cell. By default it is inferred from the centres or the pixels.
        habitat : str or False, optional
            The column or band that is 1 or true in the cells to keep. By default, a column that
            looks like such a flag draws a warning. False says that there is none.
        survey : Survey, optional
            The survey into whose coordinates the cells are brought. Without it, a layer or a raster
            keeps its own coordinate system until a model is built.
        by_session : bool, default False
            Whether to make a space for each value of the table's column ``session``.

        Returns
        -------
        StateSpace or dict
            The space, or with `by_session` a mapping from each session to its own.
        """
        survey = None if survey is None else _as_surveys(survey)[0]
        table, plane = _with_plane(table, survey)
        if is_raster(table):
            if by_session:
                raise ValueError("A raster has no sessions. Make a space from each session's own.")
            return cls._of_raster(table, spacing, habitat, plane)
        xy, values = read_points(table, "mask", plane)
        kept, values = select_habitat(values, habitat)

        def build(rows: Array, values: pd.DataFrame) -> "StateSpace":
            space = cls._of_cells(mask_grid(xy[rows], spacing, kept[rows]), plane)
            return space._with(_covariates=values[rows & kept].reset_index(drop=True))

        if not by_session:
            return build(np.ones(len(xy), bool), values)
        if "session" not in values:
            raise ValueError(
                f"by_session needs a column 'session', but the mask has {listing(values)}."
            )
        sessions = values.pop("session").map(label)
        return {one: build((sessions == one).to_numpy(), values) for one in sessions.unique()}

    @classmethod
    def _of_raster(
        cls, source: Any, spacing: float | None, band: str | Literal[False] | None, plane: Plane
    ) -> "StateSpace":
        with open_raster(source, plane, "habitat") as raster:
            habitat = Habitat(raster, band)
            if (cells := habitat.as_cells(spacing)) is not None:
                space = cls._of_cells(cells, plane)
            else:
                space = cls._over(habitat.region(), spacing, plane)
            return space._with(_covariates=habitat.covariates(space._grid.xy))

    def with_covariates(self, source: Any, *, average: bool = False) -> "StateSpace":
        """Add covariates, read at the cells' centres or averaged over the cells.

        Parameters
        ----------
        source : DataFrame, GeoDataFrame, path or xarray object
            A table of ``x``, ``y`` and values, of which the nearest row counts; a raster, as a
            GeoTIFF file or in xarray; or polygons or points, as a GeoDataFrame or a file. Its own
            coordinate system is honoured, and its no-data values become missing.
        average : bool, default False
            Whether each cell gets a raster's mean over the part of the cell that is in the space
            and has data. Use this for a raster that is finer than the cells. Codes of classes have
            no mean, so average a raster of 0 and 1 for each class.

        Returns
        -------
        StateSpace
            A new space, with the old covariates and the new.
        """
        if average:
            added = average_covariates(source, self._grid, self.geometry, Plane.of(self))
        else:
            added = sample_covariates(source, self._grid.xy, self.spacing, Plane.of(self))
        if taken := [name for name in added if name in self.cells]:
            raise ValueError(f"The state space already has {listing(taken)}.")
        return self._with(_covariates=self._covariates.join(added))

    def _for(self, survey: Survey) -> "StateSpace":
        """This space in a survey's coordinates. Only a change of unit keeps the cells."""
        own, theirs = Plane.of(self), Plane.of(survey, self)
        if not own.same_system(theirs):
            warn(
                f"The state space was brought from {own.crs} into the survey's {theirs.crs}, with "
                "new cells. To see and use those, make it with survey=."
            )
            region, factor = theirs.bring_shapes(self.geometry, own), own.metres / theirs.metres
            new = self._over(region, self.spacing * factor if self._spacing_given else None, theirs)
            nearest = KDTree(theirs.bring(self._grid.xy, own)).query(new._grid.xy)[1]
            covariates = self._covariates.iloc[nearest].reset_index(drop=True)
            changes = vars(new) | {"_covariates": covariates}
        elif own.units and own.units != theirs.units:
            grid, factor = self._grid, own.metres / theirs.metres
            scaled = grid.origin * factor, grid.spacing * factor, grid.index, grid.xy * factor
            changes = {
                "geometry": shapely.transform(self.geometry, lambda xy: xy * factor),
                "_grid": Grid(*scaled, grid.area * factor**2),
                "units": theirs.units,
            }
        else:
            return self
        if self._buffered is not None:
            changes["_buffered"] = theirs.bring_shapes(self._buffered, own)
        changes["_buffer"] = self._buffer and self._buffer * factor
        return self._with(**changes)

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

    def _clearance(self, xy: Array) -> float:
        """The buffer that these detectors have, which is less than that stated if they are others.

        Without a stated buffer, it is the outline's typical distance from them.
        """
        if self._buffered is None or self._buffer is None:
            return self._margin(xy)
        inside = shapely.contains_xy(self._buffered, *xy.T)
        least = float(np.min(inside * self._buffered.boundary.distance(shapely.points(xy))))
        return self._buffer if np.isclose(least, self._buffer, rtol=0.01) else least

    @property
    def _edge_width(self) -> float:
        """How far outside a detector may stand and yet be on the edge, which a mask makes rough."""
        rough = self._buffer is None and np.allclose(self._grid.area, self.spacing**2, atol=0)
        return float(max(np.sqrt(self.area / DEFAULT_CELLS), self.spacing * rough))

    def _check_near(self, survey: Survey, xy: Array) -> None:
        """Refuse a space that is in other coordinates than the detectors `xy`."""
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


def _as_surveys(given: Surveys) -> list[Survey]:
    """Return one or several surveys as a list, if they are in the same coordinates."""
    given = list(given.values()) if isinstance(given, Mapping) else given
    surveys: list[Any] = list(given) if isinstance(given, list | tuple) and given else [given]
    for one in surveys:
        if not isinstance(one, Survey):
            raise TypeError(
                f"The first argument must be a Survey, not {type(one).__name__}. Several go in a "
                "list or a mapping."
            )
    shared = Plane.of(*surveys)
    for one in surveys:
        if not shared.same_system(Plane.of(one)) or one.units not in (None, shared.units):
            raise ValueError(
                f"One survey has crs={one.crs!r} and units={one.units!r}, and another has "
                f"crs={shared.crs!r} and units={shared.units!r}. Give all the same coordinates."
            )
    return surveys


def _overlap(region: Any, habitat: Any) -> Any:
    """The polygons that a region and the habitat share, without any lines or points."""
    parts = shapely.get_parts(region & habitat)
    region = shapely.union_all(parts[shapely.area(parts) > 0])
    if region.is_empty:
        raise ValueError(
            "`within` lies away from the detectors. Is it in their coordinates and units?"
        )
    return region


def _with_plane(source: Any, survey: Survey | None) -> tuple[Any, Plane]:
    """Return a source, opened if it is a layer, and the coordinates to keep it in."""
    if survey is None and is_raster(source):
        with open_raster(source, Plane(), "habitat") as raster:
            return source, raster.own_plane()
    if survey is not None or not is_layer(source):
        return source, Plane.of(survey) if survey else Plane()
    layer = open_layer(source)
    return layer, own_plane(layer)
