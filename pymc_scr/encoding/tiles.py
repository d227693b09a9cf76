"""The grid over which the marginal likelihood integrates."""

from typing import Any

import numpy as np

from pymc_scr._support import Array
from pymc_scr.data.grid import Grid, cover
from pymc_scr.encoding.design import Encoded
from pymc_scr.encoding.grouping import Grouping
from pymc_scr.encoding.scales import guess_sigma
from pymc_scr.encoding.units import starts
from pymc_scr.kernels.hazard import new_parameters
from pymc_scr.kernels.marginal import FAINT, TILE, Integral, Tiles, Trials
from pymc_scr.spec import DETECTION, Spec

MOST_NODES = 40_000  # for a grid that we choose; the user's may be finer
MOST_ROWS = 2500  # of hazards kept between passes: 4 MB, past which computing beats fetching


def widest_spacing(spec: Spec, sigma: float, most_detections: int) -> float:
    """The coarsest grid that still integrates well.

    A history of n detections peaks over a width of sigma / √n. The midpoint rule's error on such a
    peak falls as exp(-2π² (width / spacing)²), to 1% at a spacing of twice the width.
    """
    width = sigma * (1.0 if DETECTION[spec.detection][0] == "halfnormal" else 1.3)
    return width * min(1.2, 2.5 / np.sqrt(most_detections))


def choose_spacing(spec: Spec, grouping: Grouping) -> float | None:
    """A grid from the spread of the recaptures, unless the user set the state space's."""
    if all(space._spacing_given for space in spec.spaces):
        return None
    sigma = guess_sigma(spec, grouping) / (
        1 if DETECTION[spec.detection][0] == "halfnormal" else 1.7
    )
    spacing = 0.7 * widest_spacing(spec, sigma, max(len(f.rows) for f in grouping.fragments))
    areas = [space.area for space in spec.spaces]
    return float(
        np.clip(spacing, np.sqrt(max(areas) / MOST_NODES), None).clip(max=np.sqrt(min(areas) / 300))
    )


def integration_grid(spec: Spec, g: int) -> tuple[Grid, Array]:
    """Return a session's nodes, and the state space's cell for each.

    Under a density surface the nodes subdivide the cells, so that none straddles two.
    """
    space, own = spec.spaces[g], spec.spaces[g]._grid
    if spec.grid is None:
        return own, np.arange(space.n_cells)
    if "cell" not in spec.dims["density"]:
        grid = cover(space.geometry, spec.grid)
        return grid, np.zeros(len(grid.area), int)
    parts = int(np.ceil(space.spacing / spec.grid - 1e-9))
    grid = cover(space.geometry, space.spacing / parts, own.origin) if parts > 1 else own
    cell = own.locate(own.origin + (grid.index + 0.5) * grid.spacing)
    kept = cell >= 0
    return Grid(grid.origin, grid.spacing, grid.index[kept], grid.xy[kept], grid.area[kept]), cell[
        kept
    ]


def _compact_order(xy: Array, nodes: Array) -> Array:
    """Order nodes so that each run of `TILE` lies close together, by repeated halving."""
    if len(nodes) <= TILE:
        return nodes
    nodes = nodes[np.argsort(xy[nodes, np.ptp(xy[nodes], axis=0).argmax()], kind="stable")]
    half = TILE * (-(-len(nodes) // TILE) // 2)
    return np.concatenate([_compact_order(xy, nodes[:half]), _compact_order(xy, nodes[half:])])


def encode_tiles(spec: Spec, encoded: Encoded) -> Tiles:
    j, parts, boxes = spec.survey._records["j"].to_numpy(), [], []
    for g, session in enumerate(spec.survey._sessions):
        grid, cell = integration_grid(spec, g)
        order = _compact_order(grid.xy, np.arange(len(cell)))
        spare = -len(order) % TILE
        area, order = np.pad(grid.area[order], (0, spare)), np.pad(order, (0, spare), "edge")
        density = np.broadcast_to(spec.positions("density", g, cell=cell[order]), len(order))
        parts.append(np.stack([*grid.xy[order].T, area, density]).reshape(4, -1, TILE))
        for fragment in (f for f in encoded.fragments if f.g == g):
            xy = session.xy[j[fragment.rows]]
            best = grid.xy[((grid.xy - xy.mean(axis=0)) ** 2).sum(axis=1).argmin()]
            boxes.append([*np.minimum(xy.min(axis=0), best), *np.maximum(xy.max(axis=0), best)])
    x, y, area, density = np.concatenate(parts, axis=1)
    return Tiles(
        start=starts([part.shape[1] for part in parts]),
        x=x,
        y=y,
        area=area,
        density=density,
        bounds=np.column_stack([x.min(axis=1), y.min(axis=1), x.max(axis=1), y.max(axis=1)]),
        history_bounds=np.reshape(boxes, (-1, 4)),
    )


def new_integral(spec: Spec, encoded: Encoded, tiles: Tiles) -> Integral:
    """Return working memory for the marginal likelihood."""
    design = encoded.design
    n_units, n_sums = len(design.units.x), len(design.sums.start) - 1
    widest = np.diff(design.units.start).max()
    shelves = min(np.diff(tiles.start).max() * len(design.units.sigma), 1 + MOST_ROWS // widest)
    shapes = {
        ("log_histories",): len(encoded.fragments),
        ("kept", "missed"): design.n_sessions,
        ("surface", "missed_surface"): (0, 0),
        ("unit_stamp", "live_units"): n_units,
        ("sum_stamp", "live_sums"): n_sums,
        ("row_key",): shelves * widest,
        ("r2", "log_h", "h"): (shelves * widest, TILE),
        ("slope",): (n_units, TILE),
        ("x", "excess", "x_slope"): (n_sums, TILE),
        ("mass", "exposure", "log_base", "by_mass", "by_exposure", "scratch"): TILE,
        ("peaks",): (len(encoded.fragments), len(tiles.x)),
        ("below",): (spec.min_detections, TILE),
    }
    memory: dict[str, Any] = {
        name: np.zeros(shape) for names, shape in shapes.items() for name in names
    }
    trials = Trials(
        binary=any(encoded.trials),
        start=starts([len(session) for session in encoded.trials]),
        sum=np.array([r for session in encoded.trials for r in session]),
        count=np.array([n for session in encoded.trials for n in session.values()]),
    )
    return Integral(
        design=design,
        parameters=new_parameters(design, spec.size, FAINT),
        tiles=tiles,
        trials=trials,
        least=spec.min_detections,
        shelves=shelves,
        **memory,
    )
