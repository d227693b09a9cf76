"""The detectors' hazards on a tile of the marginal likelihood's nodes."""

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.maths import add_scaled, summed
from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.observation.detectors.hazard import (
    Hazards,
    Units,
    chain_rule,
    evaluate,
    is_plain,
    new_hazards,
    pass_pairs,
    read_pair,
    tabulate,
)
from pymc_scr.observation.interface import (
    FAINT,
    TILE,
    Scales,
    Tile,
    squared_gap,
)
from pymc_scr.observation.parameters import Parameters

MOST_ROWS = 2500  # of hazards kept between passes: 4 MB, past which computing beats fetching


class TileHazards(Struct):
    """A unit is computed when first needed."""

    hazards: Hazards
    stamp: int = 0  # whatever has this stamp is computed for this tile and group
    unit_stamp: Ints
    n_live: int = 0
    live: Ints  # the units that have it
    shelves: int  # how many tiles' hazards are kept for the second pass
    place: int = 0  # the open tile's shelf
    shelf: int = 0  # a unit's row is this plus its number
    row_key: Ints  # by row: the key of the tile that it was computed for
    r2: FloatTable  # row × node, as are the next two
    log_h: FloatTable
    h: FloatTable
    exposure: FloatTable  # shelf × node: the sum of effort × hazard
    exposure_key: Ints
    slope: FloatTable  # unit × node: of the log likelihood, by log hazard
    by_sigma: Floats
    pair: IntTable  # column × node: the position of their pair
    pair_stamp: Ints  # by column


def new_tile_hazards(units: Units, n_tiles: int) -> TileHazards:
    widest, n_columns = np.diff(units.start).max(), units.pairs.unit_column.max() + 1
    shelves = min(n_tiles * len(units.sigma), 1 + MOST_ROWS // widest)
    by_unit, rows = np.zeros(len(units.x)), np.zeros((shelves * widest, TILE))
    return TileHazards(
        hazards=new_hazards(units, FAINT),
        unit_stamp=by_unit,
        live=by_unit,
        shelves=shelves,
        row_key=np.zeros(len(rows)),
        r2=rows,
        log_h=rows,
        h=rows,
        exposure=np.zeros((shelves, TILE)),
        exposure_key=np.zeros(shelves),
        slope=np.zeros((len(units.x), TILE)),
        by_sigma=np.zeros(TILE),
        pair=np.zeros((n_columns * bool(units.pairs.given), TILE)),
        pair_stamp=np.zeros(n_columns),
    )


@kernel
def prepare_sheet(sheet: TileHazards, parameters: Parameters, scales: Scales) -> bool:
    units, values, most = sheet.hazards.units, parameters.values, 0.0
    for group in range(len(units.intercept)):
        for u in range(len(units.effort)):
            most = max(most, units.effort[u] * values[units.intercept[group, u]])
    sheet.hazards.negligible = FAINT + maths.log(1.0 + most)
    valid = tabulate(sheet.hazards, values)
    for t in range(len(scales.reach)):
        scales.reach[t] = max(scales.reach[t], sheet.hazards.reach[t])
    return valid


@inline
def _clear_column(sheet: TileHazards, column: int) -> None:
    if sheet.pair_stamp[column] != sheet.stamp:
        sheet.pair_stamp[column] = sheet.stamp
        for i in range(sheet.pair.shape[1]):
            sheet.pair[column, i] = 0


@kernel
def turn_sheet(sheet: TileHazards, tile: Tile) -> None:
    """Begin the integral's present tile and group."""
    units, t, pairs = sheet.hazards.units, tile.session, sheet.hazards.units.pairs
    sheet.stamp, sheet.n_live = sheet.stamp + 1, 0
    sheet.place = min(tile.rank, sheet.shelves - 1)
    sheet.shelf = sheet.place * (units.start[t + 1] - units.start[t]) - units.start[t]
    for i in range(tile.width if pairs.given and units.start[t] < units.start[t + 1] else 0):
        cell = pairs.cell_start[t] + tile.cell[i]
        for at in range(pairs.start[cell], pairs.start[cell + 1]):
            _clear_column(sheet, pairs.column[at])
            sheet.pair[pairs.column[at], i] = pairs.first + at


@inline
def _reaches(sheet: TileHazards, tile: Tile, u: int) -> bool:
    units, reach = sheet.hazards.units, sheet.hazards.reach[tile.session]
    if units.pairs.given:
        return sheet.pair_stamp[units.pairs.unit_column[u]] == sheet.stamp
    return squared_gap(tile.bounds, units.x[u], units.y[u], units.x[u], units.y[u]) < reach * reach


@inline
def need_unit(sheet: TileHazards, tile: Tile, u: int) -> None:
    if sheet.unit_stamp[u] != sheet.stamp:
        _fill_unit(sheet, tile, u)


@kernel
def _fill_unit(sheet: TileHazards, tile: Tile, u: int) -> None:
    sheet.unit_stamp[u], sheet.live[sheet.n_live] = sheet.stamp, u
    sheet.n_live += 1
    hazards, units, row, values = (
        sheet.hazards,
        sheet.hazards.units,
        sheet.shelf + u,
        tile.parameters.values,
    )
    if units.pairs.given:
        _clear_column(sheet, units.pairs.unit_column[u])
    if sheet.row_key[row] == tile.key:
        return
    sheet.row_key[row], group = tile.key, tile.group
    x, y = tile.x, tile.y
    r2, log_h, unit_x, unit_y = sheet.r2[row], sheet.log_h[row], units.x[u], units.y[u]
    precision, log_intercept = hazards.precision[group, u], hazards.log_intercept[group, u]
    if is_plain(units):
        h = sheet.h[row]
        for i in range(tile.width):
            dx, dy = x[i] - unit_x, y[i] - unit_y
            log_h[i] = value = log_intercept - 0.5 * precision * (dx * dx + dy * dy)
            h[i] = maths.exp(value)
        return
    if units.pairs.given:
        pair = sheet.pair[units.pairs.unit_column[u]]
        for i in range(tile.width):
            r2[i], log_h[i] = read_pair(units, values, pair[i], precision, log_intercept)
    else:
        for i in range(tile.width):
            dx, dy = x[i] - unit_x, y[i] - unit_y
            r2[i], log_h[i] = (dx * dx + dy * dy) * precision, log_intercept
    evaluate(units, values[units.shape[tile.session, group]], r2, log_h, sheet.h[row])


@kernel
def expose_tile(sheet: TileHazards, tile: Tile) -> None:
    """Bring in the units within reach, and total their hazards on the open shelf."""
    units, exposure = sheet.hazards.units, sheet.exposure[sheet.place]
    new, sheet.exposure_key[sheet.place] = sheet.exposure_key[sheet.place] != tile.key, tile.key
    for i in range(tile.width if new else 0):
        exposure[i] = 0.0
    for u in range(units.start[tile.session], units.start[tile.session + 1]):
        if _reaches(sheet, tile, u):
            _fill_unit(sheet, tile, u)
            if new:
                add_scaled(exposure, units.effort[u], sheet.h[sheet.shelf + u])


@kernel
def pass_unit(sheet: TileHazards, tile: Tile, u: int, effort: float, by_exposure: Floats) -> None:
    """Add a unit's slopes, and those of its exposure, to the parameters' gradient. Clear them."""
    units, group, gradient = sheet.hazards.units, tile.group, tile.parameters.gradient
    slope, h, row = sheet.slope[u], sheet.h[sheet.shelf + u], sheet.shelf + u
    if is_plain(units):
        log_h, top, total, lost = sheet.log_h[row], sheet.hazards.log_intercept[group, u], 0.0, 0.0
        for i in range(tile.width if top > -np.inf else 0):
            value, slope[i] = slope[i] + effort * by_exposure[i] * h[i], 0.0
            total, lost = total + value, lost + value * (top - log_h[i])
        gradient[units.intercept[group, u]] += total
        gradient[units.sigma[group, u]] += 2.0 * lost
        return
    for i in range(tile.width):
        slope[i] += effort * by_exposure[i] * h[i]
    by_sigma, at = sheet.by_sigma, units.shape[tile.session, group]
    shape = tile.parameters.values[at]
    gradient[at] += chain_rule(units, shape, sheet.r2[row], h, slope, by_sigma)
    gradient[units.intercept[group, u]] += summed(slope)
    gradient[units.sigma[group, u]] += summed(by_sigma)
    if units.pairs.given:
        pass_pairs(units, gradient, sheet.pair[units.pairs.unit_column[u]], slope, by_sigma)
    for i in range(len(slope)):
        slope[i] = 0.0
