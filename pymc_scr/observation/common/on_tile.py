"""The detectors' hazards on a tile of nodes, for the marginal method.

The integral passes over the tiles twice, once for its value and once for its gradient. A unit's
hazards are computed when they are first needed, and cached for the second pass if there is space.
"""

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable
from pymc_scr.observation.common import hazard
from pymc_scr.observation.interface import FAINT, TILE, Scales, Tile, squared_gap

MOST_ROWS = 2500  # The cache holds 4 MB. Beyond that, computing is faster than fetching.


class TileHazards(hazard.Hazards):
    """The hazards on the open tile, within a cache that has a block of rows for each tile.

    `clock` advances whenever a tile is opened. Anything whose ``..._filled_at`` equals it is up to
    date, so nothing has to be cleared between tiles. The tiles that find no block of their own
    share the last one.
    """

    clock: int = 0
    unit_filled_at: Ints
    n_filled: int = 0
    filled_units: Ints  # the first `n_filled` of these are up to date
    block: int = 0  # the open tile's
    row_offset: int = 0  # a unit's row is this plus its number
    row_key: Ints  # by row: the key of the tile that it was computed for
    r2: FloatTable  # row × node, as are the next two
    log_h: FloatTable
    h: FloatTable
    total: FloatTable  # block × node: the sum of effort × hazard
    total_key: Ints  # by block: the key of the tile that it was computed for
    by_log_h: FloatTable  # unit × node
    by_sigma: Floats  # by node
    pair: IntTable  # column × node: the position of the user's value for that detector and cell
    column_filled_at: Ints


def new_tile_hazards(units: hazard.Units, n_tiles: int) -> TileHazards:
    """Return working memory for the hazards of sessions that have at most `n_tiles` tiles."""
    most_units, n_columns = np.diff(units.start).max(), units.pairs.unit_column.max() + 1
    n_blocks = min(n_tiles * len(units.sigma), 1 + MOST_ROWS // most_units)
    by_unit, rows = np.zeros(len(units.x)), np.zeros((n_blocks * most_units, TILE))
    return TileHazards(
        **hazard.hazard_fields(units),
        unit_filled_at=by_unit,
        filled_units=by_unit,
        row_key=np.zeros(len(rows)),
        r2=rows,
        log_h=rows,
        h=rows,
        total=np.zeros((n_blocks, TILE)),
        total_key=np.zeros(n_blocks),
        by_log_h=np.zeros((len(units.x), TILE)),
        by_sigma=np.zeros(TILE),
        pair=np.zeros((n_columns if units.pairs.given else 0, TILE)),
        column_filled_at=np.zeros(n_columns),
    )


@kernel
def prepare_hazards(hazards: TileHazards, values: Floats, scales: Scales) -> bool:
    """Read new values of the parameters, widen the reaches, and say whether they are valid."""
    units, most = hazards.units, 0.0
    for group in range(len(units.intercept)):
        for u in range(len(units.effort)):
            most = max(most, units.effort[u] * values[units.intercept[group, u]])
    hazards.negligible = FAINT + maths.log(1.0 + most)
    valid = hazard.tabulate(hazards, values)
    for t in range(len(scales.reach)):
        scales.reach[t] = max(scales.reach[t], hazards.reach[t])
    return valid


@inline
def _need_column(hazards: TileHazards, column: int) -> None:
    """Start a detector's pairs as out of reach, unless this tile has already started them."""
    if hazards.column_filled_at[column] != hazards.clock:
        hazards.column_filled_at[column] = hazards.clock
        for i in range(hazards.pair.shape[1]):
            hazards.pair[column, i] = 0


@kernel
def begin_tile(hazards: TileHazards, tile: Tile) -> None:
    """Choose a tile's block of the cache, and look up any of the user's pairs for its cells."""
    units, pairs = hazards.units, hazards.units.pairs
    low, high = units.start[tile.session], units.start[tile.session + 1]
    hazards.clock, hazards.n_filled = hazards.clock + 1, 0
    hazards.block = min(tile.rank, len(hazards.total) - 1)
    hazards.row_offset = hazards.block * (high - low) - low
    if pairs.given and low < high:
        for i in range(tile.width):
            cell = pairs.cell_start[tile.session] + tile.cell[i]
            for at in range(pairs.start[cell], pairs.start[cell + 1]):
                _need_column(hazards, pairs.column[at])
                hazards.pair[pairs.column[at], i] = pairs.first + at


@inline
def _reaches(hazards: TileHazards, tile: Tile, u: int) -> bool:
    """Say whether a unit's hazard could matter anywhere on the tile."""
    units, reach = hazards.units, hazards.reach[tile.session]
    if units.pairs.given:
        return hazards.column_filled_at[units.pairs.unit_column[u]] == hazards.clock
    return squared_gap(tile.bounds, units.x[u], units.y[u], units.x[u], units.y[u]) < reach * reach


@inline
def need_unit(hazards: TileHazards, tile: Tile, u: int) -> int:
    """Make sure that a unit's hazards on the open tile are computed, and return their row."""
    if hazards.unit_filled_at[u] != hazards.clock:
        _fill_unit(hazards, tile, u)
    return hazards.row_offset + u


@kernel
def _fill_unit(hazards: TileHazards, tile: Tile, u: int) -> None:
    """List a unit among those of the tile, and compute its hazards unless they are cached."""
    hazards.unit_filled_at[u], hazards.filled_units[hazards.n_filled] = hazards.clock, u
    hazards.n_filled += 1
    units, row = hazards.units, hazards.row_offset + u
    if units.pairs.given:
        _need_column(hazards, units.pairs.unit_column[u])
    if hazards.row_key[row] == tile.key:
        return
    hazards.row_key[row], group, x, y = tile.key, tile.group, tile.x, tile.y
    r2, log_h, h = hazards.r2[row], hazards.log_h[row], hazards.h[row]
    unit_x, unit_y = units.x[u], units.y[u]
    precision, log_intercept = hazards.precision[group, u], hazards.log_intercept[group, u]
    if hazard.is_plain(units):
        for i in range(tile.width):
            value = hazard.log_plain_hazard(log_intercept, precision, x[i] - unit_x, y[i] - unit_y)
            log_h[i], h[i] = value, maths.exp(value)
        return
    if units.pairs.given:
        values, at = tile.parameters.values, hazards.pair[units.pairs.unit_column[u]]
        for i in range(tile.width):
            r2[i], log_h[i] = hazard.read_pair(units.pairs, values, at[i], precision, log_intercept)
    else:
        for i in range(tile.width):
            dx, dy = x[i] - unit_x, y[i] - unit_y
            r2[i], log_h[i] = (dx * dx + dy * dy) * precision, log_intercept
    hazard.evaluate(units, tile, r2, log_h, h)


@kernel
def fill_hazards(hazards: TileHazards, tile: Tile) -> None:
    """Compute the hazards of the units within reach, and their `total` unless that is cached."""
    units, total = hazards.units, hazards.total[hazards.block]
    cached = hazards.total_key[hazards.block] == tile.key
    hazards.total_key[hazards.block] = tile.key
    if not cached:
        maths.fill(total, 0.0)
    for u in range(units.start[tile.session], units.start[tile.session + 1]):
        if _reaches(hazards, tile, u):
            row = need_unit(hazards, tile, u)
            if not cached:
                maths.add_scaled(total, units.effort[u], hazards.h[row])


@kernel
def differentiate_unit(
    hazards: TileHazards, tile: Tile, u: int, effort: float, by_exposure: Floats
) -> None:
    """Add a unit's derivatives to the gradient, and clear its `by_log_h` for the next tile.

    They are those in `by_log_h`, and those of an exposure of `effort` times its hazard.
    """
    units, group, gradient = hazards.units, tile.group, tile.parameters.gradient
    row = hazards.row_offset + u
    by_log_h, h = hazards.by_log_h[u], hazards.h[row]
    if hazard.is_plain(units):
        log_h, log_intercept = hazards.log_h[row], hazards.log_intercept[group, u]
        if log_intercept > -np.inf:
            total = by_fall = 0.0
            for i in range(tile.width):
                value, by_log_h[i] = by_log_h[i] + effort * by_exposure[i] * h[i], 0.0
                total, by_fall = total + value, by_fall + value * (log_intercept - log_h[i])
            gradient[units.intercept[group, u]] += total
            # The fast path keeps no `r2`, which is twice the fall from the log intercept.
            gradient[units.sigma[group, u]] += 2.0 * by_fall
        return
    for i in range(tile.width):
        by_log_h[i] += effort * by_exposure[i] * h[i]
    hazard.chain_rule(units, tile, hazards.r2[row], h, by_log_h, hazards.by_sigma)
    gradient[units.intercept[group, u]] += maths.summed(by_log_h)
    gradient[units.sigma[group, u]] += maths.summed(hazards.by_sigma)
    if units.pairs.given:
        positions = hazards.pair[units.pairs.unit_column[u]]
        hazard.differentiate_pairs(units.pairs, gradient, positions, by_log_h, hazards.by_sigma)
    maths.fill(by_log_h, 0.0)
