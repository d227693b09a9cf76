"""The state spaces, in the form that lets a kernel place a point in constant time."""

import numpy as np
import shapely

from pymc_scr._support import Array
from pymc_scr.data.access import grid_of
from pymc_scr.data.space import StateSpace
from pymc_scr.identity.fragments import starts
from pymc_scr.latent.state import Region
from pymc_scr.spec.population import PopulationSpec


def encode_region(spec: PopulationSpec) -> Region:
    """Join the grids of all the strata, numbering their cells consecutively."""
    _, spaces, grids = zip(*spec.strata, strict=True)
    lookups = [grid.lookup for grid in grids]
    cell_start = starts([len(grid.area) for grid in grids])
    numbered = [np.where(own < 0, -1, own + cell_start[g]) for g, own in enumerate(lookups)]
    corners = np.concatenate([grid.origin + grid.index * grid.spacing for grid in grids])
    edges = [row for space in spaces for row in _edges_by_row(space)]
    density = [spec.density_positions(t, np.arange(len(one.area))) for t, _, one in spec.strata]
    return Region(
        uniform="cell" not in spec.dims[spec.abundance],
        area=np.array([space.area for space in spaces]),
        left=np.array([grid.origin[0] for grid in grids]),
        bottom=np.array([grid.origin[1] for grid in grids]),
        spacing=np.array([grid.spacing for grid in grids]),
        columns=np.array([lookup.shape[1] for lookup in lookups]),
        lookup_start=starts([lookup.size for lookup in lookups]),
        row_start=starts([len(lookup) for lookup in lookups]),
        cell_start=cell_start,
        lookup=np.concatenate(numbered, axis=None),
        cell_left=corners[:, 0],
        cell_bottom=corners[:, 1],
        cell_area=np.concatenate([grid.area for grid in grids]),
        clipped=np.concatenate([grid.area < grid.spacing**2 * (1 - 1e-9) for grid in grids]),
        density=np.concatenate(density),
        edge_start=starts([len(row) for row in edges]),
        edges=np.concatenate(edges),
    )


def _edges_by_row(space: StateSpace) -> list[Array]:
    """List the outline's segments that a horizontal ray from each row of cells can cross."""
    rings = map(shapely.get_coordinates, shapely.get_rings(shapely.get_parts(space.geometry)))
    edges = np.concatenate([np.hstack([ring[:-1], ring[1:]]) for ring in rings])
    grid = grid_of(space)
    low, high = (np.sort(edges[:, [1, 3]], axis=1).T - grid.origin[1]) / grid.spacing
    rows = range(grid.index[:, 1].max() + 1)
    return [edges[(low <= row + 1) & (high >= row) & (low < high)] for row in rows]
