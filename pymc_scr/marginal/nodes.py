"""The nodes over which the marginal likelihood integrates."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pymc_scr._support import Array, check_positive, listing, rounded, warn
from pymc_scr.data.access import has_own_spacing
from pymc_scr.data.grid import Grid, cover
from pymc_scr.identity.fragments import Fragment, guess_sigma
from pymc_scr.marginal.integral import Integral, Picks, Tiles
from pymc_scr.marginal.own_nodes import focused_nodes, nearest_cells
from pymc_scr.observation import process_of
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.observation.interface import TILE, Tile
from pymc_scr.observation.process import GRID_MARGIN, Peak, Process
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.population import PopulationSpec

MOST_NODES = 40_000  # for a grid that we choose; the user's may be finer
MOST_INTEGRANDS = 16_000  # of a stratum, kept between the passes: 8 MB


def peaks_of(processes: Sequence[Process], fragment: Fragment) -> list[Peak]:
    """Where any processes put an animal's centre too precisely for the common grid."""
    return [peak for process in processes if (peak := process.peak(fragment))]


def on_common_grid(processes: Sequence[Process], fragments: Sequence[Fragment]) -> list[Fragment]:
    """The histories that have no nodes of their own."""
    return [f for f in fragments if not peaks_of(processes, f)]


def _by_cell(model_spec: ModelSpec) -> bool:
    """Whether density or a likelihood jumps from one of the state space's cells to the next."""
    surface = "cell" in model_spec.population.dims["density"]
    return surface or any(process_of(source).by_cell for source in model_spec.sources)


def choose_spacing(
    model_spec: ModelSpec,
    processes: Sequence[Process],
    fragments: list[Fragment],
    given: Sequence[float],
) -> float | None:
    """The finest that the surveys were `given`, or else one from the spread of the recaptures.

    None stands for the state space's cells.
    """
    population = model_spec.population
    if given := sorted({check_positive("grid", one) for one in given}):
        cell = max(space.spacing for space in population.spaces)
        if len(given) > 1:
            warn(f"A population has one grid. Of grid={listing(given)}, it takes the finest.")
        if _by_cell(model_spec) and given[0] > cell * (1 + 1e-9):
            warn(
                f"grid={given[0]} has no effect. With a density surface, hazard= or distance=, "
                f"every cell of the state space has a node, and those are {rounded(cell)} apart."
            )
        return given[0]
    if all(map(has_own_spacing, population.spaces)) or any(one.by_cell for one in processes):
        return None
    sigma = guess_sigma(population, fragments)
    most = max((f.size for f in on_common_grid(processes, fragments)), default=1)
    spacing = GRID_MARGIN * min(process.spacing(sigma, most) for process in processes)
    areas = [space.area for space in population.spaces]
    return float(min(max(spacing, np.sqrt(max(areas) / MOST_NODES)), np.sqrt(min(areas) / 300)))


def integration_grid(model_spec: ModelSpec, t: int, fineness: int = 1) -> tuple[Grid, Array]:
    """Return a session's common nodes, and the state space's cell for each.

    Where anything is given by cell, the nodes subdivide the cells, so that none straddles two.
    """
    population = model_spec.population
    space, own = population.spaces[t], population.grids[t]
    if population.grid is not None and not _by_cell(model_spec):
        grid = cover(space.geometry, population.grid / fineness)
        return grid, np.maximum(own.locate(grid.xy), 0)
    parts = fineness * int(np.ceil(space.spacing / (population.grid or space.spacing) - 1e-9))
    if parts <= 1:
        return own, np.arange(space.n_cells)
    grid = cover(space.geometry, space.spacing / parts, own.origin)
    cell = own.locate(own.origin + (grid.index + 0.5) * grid.spacing)
    kept = cell >= 0
    inner = Grid(grid.origin, grid.spacing, grid.index[kept], grid.xy[kept], grid.area[kept])
    return inner, cell[kept]


def _compact_order(xy: Array, nodes: Array) -> Array:
    """Order nodes so that each run of `TILE` lies close together, by repeated halving."""
    if len(nodes) <= TILE:
        return nodes
    nodes = nodes[np.argsort(xy[nodes, np.ptp(xy[nodes], axis=0).argmax()], kind="stable")]
    half = TILE * (-(-len(nodes) // TILE) // 2)
    return np.concatenate([_compact_order(xy, nodes[:half]), _compact_order(xy, nodes[half:])])


def _tile(population: PopulationSpec, t: int, xy: Array, area: Array, cell: Array) -> Array:
    """Nodes as (x, y, area, position of density, cell) × tile × node."""
    order = _compact_order(xy, np.arange(len(cell)))
    spare = -len(order) % TILE
    area, order = np.pad(area[order], (0, spare)), np.pad(order, (0, spare), "edge")
    density = population.density_positions(t, cell[order])
    return np.stack([*xy[order].T, area, density, cell[order]]).reshape(5, -1, TILE)


def encode_tiles(data: EncodedData, fineness: int = 1) -> Tiles:
    """Lay the nodes of every stratum, and those of each animal that needs its own.

    A `fineness` of 2 gives nodes half as far apart, against which the model's own are checked.
    """
    population, table = data.model_spec.population, data.table
    sigma = guess_sigma(population, on_common_grid(data.processes, data.fragments))
    blocks, owner, ends, boxes = [], [], [0], []
    for g, (t, space, cells) in enumerate(population.strata):
        grid, cell = integration_grid(data.model_spec, t, fineness)
        jumps, widest = cells if _by_cell(data.model_spec) else None, grid.spacing * fineness
        nodes = {-1: (grid.xy, grid.area, cell)}
        for at in range(table.start[g], table.start[g + 1]):
            f, middle = data.fragments[at], np.array([table.x[at], table.y[at]])
            places = np.vstack([f.places, grid.xy[((grid.xy - middle) ** 2).sum(axis=1).argmin()]])
            places = places if f.size else grid.xy  # an animal with no records may be anywhere
            boxes.append([*places.min(axis=0), *places.max(axis=0)])
            if peaks := peaks_of(data.processes, f):
                xy, area, middles = focused_nodes(
                    space.geometry, jumps, peaks, f.places, sigma, widest, fineness
                )
                nodes[at] = xy, area, nearest_cells(cells, middles)
        for at, own in nodes.items():
            blocks.append(_tile(population, t, *own))
            owner += [at] * blocks[-1].shape[1]
        ends.append(len(owner))
    x, y, area, density, cell = np.concatenate(blocks, axis=1)
    return Tiles(
        start=np.array(ends),
        x=x,
        y=y,
        area=area,
        density=density,
        cell=cell,
        owner=np.array(owner),
        focused=np.isin(np.arange(len(data.fragments)), owner),
        bounds=np.column_stack([x.min(axis=1), y.min(axis=1), x.max(axis=1), y.max(axis=1)]),
        history_bounds=np.reshape(boxes, (-1, 4)),
    )


def new_integral(data: EncodedData, tiles: Tiles) -> Integral:
    """Return working memory for the marginal likelihood."""
    by_stratum, by_node, none = np.ones(len(tiles.start) - 1), np.zeros(TILE), np.zeros(0)
    peaks = np.zeros((np.diff(tiles.start).max(), np.diff(data.table.start).max()))
    by_row = np.zeros(1 + min(peaks.size * data.classes.n_groups, MOST_INTEGRANDS))
    parameters = data.new_parameters()
    by_nodes: Any = dict.fromkeys(("x", "y", "cell", "exposure", "by_exposure", "scratch"), by_node)
    return Integral(
        parameters=parameters,
        classes=data.classes,
        fragments=data.table,
        tiles=tiles,
        processes=[process.marginal_kernel(len(peaks)) for process in data.processes],
        scales=data.new_scales(),
        session=np.array([stratum.session for stratum in data.model_spec.population.strata]),
        focal=Tile(parameters=parameters, bounds=np.zeros(4), **by_nodes),
        missed_weight=by_stratum,
        log_histories=np.zeros(len(data.fragments)),
        kept=by_stratum,
        missed=by_stratum,
        picks=Picks(level=none, found=np.zeros((0, 3)), total=none, next=none, end=none),
        totals=np.zeros(len(data.fragments)),
        peaks=peaks,
        integrands=np.zeros((len(by_row), TILE)),
        row_peak=by_row,
        row_key=by_row,
        levels=np.zeros(len(data.classes.levels)),
        mass=by_node,
        log_base=by_node,
        by_mass=by_node,
    )
