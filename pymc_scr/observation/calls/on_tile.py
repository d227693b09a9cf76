"""An acoustic survey's factor on a tile of the marginal likelihood's nodes."""

import math

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.maths import add_scaled, summed
from pymc_scr._numba.structs import Floats, FloatTable
from pymc_scr.observation.calls.layout import Cues
from pymc_scr.observation.calls.measures import (
    Points,
    fill_features,
    hear,
    pass_features,
    place,
    signal_range,
)
from pymc_scr.observation.detectors.on_tile import (
    TileHazards,
    need_unit,
    pass_unit,
    prepare_sheet,
    turn_sheet,
)
from pymc_scr.observation.detectors.truncation import Truncation, count_below, differentiate_chance
from pymc_scr.observation.interface import (
    FAINT,
    NOBODY,
    Scales,
    Tile,
    TileProcess,
)
from pymc_scr.observation.parameters import Parameters


class TiledCalls(TileProcess):
    """Throughout, `m` counts a session's microphones."""

    sheet: TileHazards
    cues: Cues
    points: Points
    truncation: Truncation  # its exposure is the sum of their hazards
    featured: int = 0  # the sheet's stamp when the next three were filled
    features: FloatTable  # (m, feature) × node, as is the next
    weights: FloatTable
    delay: FloatTable  # m × node
    log_unkept: Floats  # by node, as are the rest: of a cue
    by_unkept: Floats
    n_cues: Floats  # weighted by their histories' shares
    summed: Floats
    squares: Floats


@Hook
def prepare(calls: TiledCalls, parameters: Parameters, scales: Scales) -> float:
    measures = calls.cues.measures
    for t in range(len(scales.reach) if measures.signal else 0):
        for group in range(calls.cues.cue_rate.shape[1] if calls.cues.duration[t] else 0):
            reach = signal_range(measures, parameters.values, t, group, -math.sqrt(2.0 * FAINT))
            scales.reach[t] = max(scales.reach[t], reach)
    return measures.signal > 0 or prepare_sheet(calls.sheet, parameters, scales)


@kernel
def _face(calls: TiledCalls, tile: Tile, u: int) -> None:
    """Make the points the tile's nodes against one microphone."""
    units, points, x, y = (
        calls.sheet.hazards.units,
        calls.points,
        tile.x,
        tile.y,
    )
    points.session, points.group, points.n = tile.session, tile.group, tile.width
    unit_x, unit_y, effort = units.x[u], units.y[u], units.effort[u]
    for i in range(tile.width):
        place(points, i, x[i] - unit_x, y[i] - unit_y, effort)


@inline
def _made(calls: TiledCalls, tile: Tile) -> float:
    return (
        tile.parameters.values[calls.cues.cue_rate[tile.session, tile.group]]
        * calls.cues.duration[tile.session]
    )


@Hook
def open_tile(calls: TiledCalls, tile: Tile) -> float:
    sheet, truncation, units, t, n = (
        calls.sheet,
        calls.truncation,
        calls.sheet.hazards.units,
        tile.session,
        tile.width,
    )
    turn_sheet(sheet, tile)
    total, log_unkept = truncation.exposure, calls.log_unkept
    for i in range(n):
        total[i] = calls.by_unkept[i] = calls.n_cues[i] = 0.0
    for u in range(units.start[t], units.start[t + 1]):
        h, x, effort = sheet.h[sheet.shelf + u], truncation.x[u - units.start[t]], units.effort[u]
        if calls.cues.measures.signal:
            _face(calls, tile, u)
            hear(
                calls.cues.measures,
                tile.parameters.values,
                calls.points,
                sheet.log_h[sheet.shelf + u],
                h,
            )
        else:
            need_unit(sheet, tile, u)
        for i in range(n):
            x[i] = effort * h[i]
            total[i] += x[i]
    if truncation.trials.least > 1:
        count_below(truncation, t)
    made = _made(calls, tile)
    for i in range(n):
        log_unkept[i] = (
            maths.log(truncation.chance[i]) if truncation.trials.least > 1 else -total[i]
        )
        tile.exposure[i] += made * maths.chance(-log_unkept[i]) if calls.cues.calling else 0.0
    return 0.0


@kernel
def _need_features(calls: TiledCalls, tile: Tile) -> None:
    sheet, measures, first = (
        calls.sheet,
        calls.cues.measures,
        calls.sheet.hazards.units.start[tile.session],
    )
    if calls.featured == sheet.stamp:
        return
    calls.featured, size = sheet.stamp, measures.n_features
    for m in range(sheet.hazards.units.start[tile.session + 1] - first):
        row = sheet.shelf + first + m
        _face(calls, tile, first + m)
        fill_features(
            measures,
            tile.parameters.values,
            calls.points,
            sheet.log_h[row],
            sheet.h[row],
            calls.features[m * size :],
        )
        for i in range(tile.width):
            calls.delay[m, i] = calls.points.distance[i] / calls.cues.sound_speed
        for feature in range(m * size, (m + 1) * size):
            for i in range(tile.width):
                calls.weights[feature, i] = 0.0


@kernel
def _time(calls: TiledCalls, f: int) -> float:
    """Leave the sum of a history's squared residuals in `squares`, and return their freedom."""
    cues, total, squares, freedom = calls.cues, calls.summed, calls.squares, 0.0
    for i in range(len(squares)):
        squares[i] = 0.0
    for c in range(cues.timed_start[f], cues.timed_start[f + 1]):
        for i in range(len(total)):
            total[i] = 0.0
        for d in range(cues.time_start[c], cues.time_start[c + 1]):
            delay, toa = calls.delay[cues.time_unit[d]], cues.toa[d]
            for i in range(len(total)):
                total[i] += toa - delay[i]
                squares[i] += (toa - delay[i]) * (toa - delay[i])
        n = cues.time_start[c + 1] - cues.time_start[c]
        for i in range(len(total)):
            squares[i] -= total[i] * total[i] / n
        freedom += n - 1.0
    return freedom


@Hook
def add(calls: TiledCalls, tile: Tile, f: int) -> float:
    cues, out, values = calls.cues, tile.scratch, tile.parameters.values
    if f == NOBODY or not cues.n_cues[f]:
        add_scaled(out, 1.0 - cues.calling, calls.log_unkept)
        return 0.0
    _need_features(calls, tile)
    add_scaled(out, -cues.n_cues[f], calls.truncation.exposure)
    for at in range(cues.weight_start[f], cues.weight_start[f + 1]):
        add_scaled(
            out,
            cues.weight[at],
            calls.features[
                cues.weight_unit[at] * cues.measures.n_features + cues.weight_feature[at]
            ],
        )
    constant = cues.n_cues[f] * maths.log(values[cues.cue_rate[tile.session, tile.group]])
    if cues.timed_start[f] < cues.timed_start[f + 1]:
        sigma = values[cues.sigma_toa[tile.session, tile.group]]
        constant -= _time(calls, f) * math.log(sigma)
        add_scaled(out, -0.5 / (sigma * sigma), calls.squares)
    for i in range(tile.width):
        out[i] += constant
    return 0.0


@Hook
def differentiate(calls: TiledCalls, tile: Tile, f: int) -> float:
    cues, share, parameters = calls.cues, tile.scratch, tile.parameters
    if f == NOBODY or not cues.n_cues[f]:
        add_scaled(calls.by_unkept, 1.0 - cues.calling, share)
        return 0.0
    _need_features(calls, tile)
    add_scaled(calls.n_cues, cues.n_cues[f], share)
    for at in range(cues.weight_start[f], cues.weight_start[f + 1]):
        add_scaled(
            calls.weights[
                cues.weight_unit[at] * cues.measures.n_features + cues.weight_feature[at]
            ],
            cues.weight[at],
            share,
        )
    if cues.timed_start[f] < cues.timed_start[f + 1]:
        at, freedom, total = cues.sigma_toa[tile.session, tile.group], _time(calls, f), 0.0
        precision = 1.0 / (parameters.values[at] * parameters.values[at])
        for i in range(tile.width):
            total += share[i] * (calls.squares[i] * precision - freedom)
        parameters.gradient[at] += total
    return 0.0


@Hook
def close_tile(calls: TiledCalls, tile: Tile) -> float:
    cues, sheet, truncation, t, n = (
        calls.cues,
        calls.sheet,
        calls.truncation,
        tile.session,
        tile.width,
    )
    first, made, by_rate = (
        sheet.hazards.units.start[t],
        _made(calls, tile) * cues.calling,
        summed(calls.n_cues),
    )
    count, by_unkept = sheet.hazards.units.start[t + 1] - first, calls.by_unkept
    _need_features(calls, tile)
    for i in range(n):
        kept = made * maths.chance(-calls.log_unkept[i])
        by_rate += tile.by_exposure[i] * kept
        by_unkept[i] -= tile.by_exposure[i] * (made - kept)
    tile.parameters.gradient[cues.cue_rate[t, tile.group]] += by_rate
    for m in range(count):
        for i in range(n):
            truncation.x_slope[m, i] = (
                -calls.n_cues[i] - (truncation.trials.least == 1) * by_unkept[i]
            )
    if truncation.trials.least > 1:
        differentiate_chance(truncation, t, by_unkept, calls.summed)
    for m in range(count):
        slope, row = sheet.slope[first + m], sheet.shelf + first + m
        for i in range(n):
            slope[i] = truncation.x_slope[m, i] * truncation.x[m, i]
        _face(calls, tile, first + m)
        pass_features(
            cues.measures,
            tile.parameters,
            calls.points,
            sheet.log_h[row],
            sheet.h[row],
            calls.weights[m * cues.measures.n_features :],
            slope,
        )
        if not cues.measures.signal:
            pass_unit(sheet, tile, first + m, 0.0, by_unkept)
    return 0.0
