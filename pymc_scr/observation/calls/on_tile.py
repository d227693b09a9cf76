"""The likelihood of cues on a tile of nodes, for the marginal method."""

import math

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import kernel
from pymc_scr._numba.maths import add_scaled, fill
from pymc_scr._numba.structs import Floats, FloatTable
from pymc_scr.observation.calls import formulas, measures
from pymc_scr.observation.calls.layout import Cues
from pymc_scr.observation.common import on_tile as detectors
from pymc_scr.observation.common.truncation import Truncation, count_below
from pymc_scr.observation.focal import add_derivative, value_of
from pymc_scr.observation.interface import FAINT, NOBODY, Scales, Tile, TileProcess
from pymc_scr.observation.parameters import Parameters


class TiledCalls(TileProcess):
    """The survey in the marginal likelihood, with working memory for one tile."""

    hazards: detectors.TileHazards
    cues: Cues
    points: measures.Points
    truncation: Truncation  # with a trial for each microphone, and their hazards' sum as exposure
    features_filled_at: int = 0  # the time, on the clock of `hazards`, of the next three
    features: FloatTable  # (microphone, feature) × node, as is the next
    weights: FloatTable
    delay: FloatTable  # microphone × node: the travel time
    log_unkept: Floats  # by node, as are the rest: the log chance that a cue is not kept
    n_cues: Floats  # the histories' numbers of cues, weighted by their shares of the node
    summed: Floats  # scratch
    squares: Floats  # the result of `_fill_squares`


@Hook
def prepare(calls: TiledCalls, parameters: Parameters, scales: Scales) -> float:
    """Read new values of the parameters, and return 0 if they are not valid."""
    cues, values = calls.cues, parameters.values
    if not cues.measures.signal:
        return detectors.prepare_hazards(calls.hazards, values, scales)
    for t in range(len(scales.reach)):
        for group in range(cues.cue_rate.shape[1] if cues.duration[t] else 0):
            reach = measures.signal_range(cues.measures, values, t, group, -math.sqrt(2.0 * FAINT))
            scales.reach[t] = max(scales.reach[t], reach)
    return 1.0


@kernel
def _place_nodes(calls: TiledCalls, tile: Tile, u: int) -> None:
    """Fill `points` with the tile's nodes, as seen from one microphone."""
    units, points, x, y = calls.hazards.units, calls.points, tile.x, tile.y
    points.n, unit_x, unit_y, effort = tile.width, units.x[u], units.y[u], units.effort[u]
    for i in range(tile.width):
        measures.place(points, i, x[i] - unit_x, y[i] - unit_y, effort)


@Hook
def open_tile(calls: TiledCalls, tile: Tile) -> float:
    """Begin a tile, and add to its exposure the number of kept cues expected of a caller."""
    cues, hazards, truncation, t = calls.cues, calls.hazards, calls.truncation, tile.session
    units, total, log_unkept = hazards.units, truncation.exposure, calls.log_unkept
    detectors.begin_tile(hazards, tile)
    for i in range(tile.width):
        total[i] = truncation.by_log_chance[i] = calls.n_cues[i] = 0.0
    for u in range(units.start[t], units.start[t + 1]):
        log_h, h = hazards.log_h[hazards.row_offset + u], hazards.h[hazards.row_offset + u]
        if cues.measures.signal:
            _place_nodes(calls, tile, u)
            measures.fill_signal_hazards(cues.measures, tile, calls.points, log_h, h)
        else:
            detectors.need_unit(hazards, tile, u)
        x, effort = truncation.x[u - units.start[t]], units.effort[u]
        for i in range(tile.width):
            x[i] = effort * h[i]
            total[i] += x[i]
    truncated, made = truncation.trials.least > 1, formulas.cues_made(cues, tile)
    if truncated:
        count_below(truncation, t)
    for i in range(tile.width):
        log_unkept[i] = maths.log(truncation.chance[i]) if truncated else -total[i]
        tile.exposure[i] += formulas.cues_kept(made, log_unkept[i])[0] if cues.calling else 0.0
    return 0.0


@kernel
def _need_features(calls: TiledCalls, tile: Tile) -> None:
    """Make sure that the features and travel times are computed on this tile."""
    hazards, used = calls.hazards, calls.cues.measures
    if calls.features_filled_at == hazards.clock:
        return
    calls.features_filled_at, first = hazards.clock, hazards.units.start[tile.session]
    for m in range(hazards.units.start[tile.session + 1] - first):
        row, features = hazards.row_offset + first + m, calls.features[m * used.n_features :]
        log_h, h = hazards.log_h[row], hazards.h[row]
        _place_nodes(calls, tile, first + m)
        measures.fill_features(used, tile, calls.points, log_h, h, features)
        for i in range(tile.width):
            calls.delay[m, i] = calls.points.distance[i] / calls.cues.sound_speed
        for feature in range(m * used.n_features, (m + 1) * used.n_features):
            fill(calls.weights[feature], 0.0)


@kernel
def _fill_squares(calls: TiledCalls, f: int) -> None:
    """Fill `squares` with the sum of the squared residuals of a history's arrival times."""
    cues, summed, squares = calls.cues, calls.summed, calls.squares
    fill(squares, 0.0)
    for c in range(cues.timed_start[f], cues.timed_start[f + 1]):
        fill(summed, 0.0)
        for d in range(cues.time_start[c], cues.time_start[c + 1]):
            delay, toa = calls.delay[cues.time_microphone[d]], cues.toa[d]
            for i in range(len(summed)):
                emitted = toa - delay[i]
                summed[i] += emitted
                squares[i] += emitted * emitted
        n = cues.time_start[c + 1] - cues.time_start[c]
        for i in range(len(summed)):
            squares[i] = formulas.about_mean(squares[i], summed[i], n)


@Hook
def add(calls: TiledCalls, tile: Tile, f: int) -> float:
    """Add to `scratch` the log of a history's likelihood over the chance of no kept cue."""
    cues, out, squares = calls.cues, tile.scratch, calls.squares
    if f == NOBODY or not cues.n_cues[f]:
        if not cues.calling:  # The animal is itself a cue, which was not kept.
            add_scaled(out, 1.0, calls.log_unkept)
        return 0.0
    _need_features(calls, tile)
    n_cues, total = cues.n_cues[f], calls.truncation.exposure
    log_rate = maths.log(value_of(tile, cues.cue_rate))
    for i in range(tile.width):
        out[i] += n_cues * (log_rate - total[i])
    for at in range(cues.weight_start[f], cues.weight_start[f + 1]):
        row = cues.weight_microphone[at] * cues.measures.n_features + cues.weight_feature[at]
        add_scaled(out, cues.weight[at], calls.features[row])
    freedom = formulas.degrees_of_freedom(cues, f)
    if freedom:
        _fill_squares(calls, f)
        sigma = value_of(tile, cues.sigma_toa)
        for i in range(tile.width):
            out[i] += formulas.log_arrivals(squares[i], freedom, sigma)[0]
    return 0.0


@Hook
def differentiate(calls: TiledCalls, tile: Tile, f: int) -> float:
    """Gather the derivatives of `add`, weighted by `scratch`, for `close_tile` to carry back."""
    cues, share, squares = calls.cues, tile.scratch, calls.squares
    if f == NOBODY or not cues.n_cues[f]:
        if not cues.calling:
            add_scaled(calls.truncation.by_log_chance, 1.0, share)
        return 0.0
    _need_features(calls, tile)
    add_scaled(calls.n_cues, cues.n_cues[f], share)
    for at in range(cues.weight_start[f], cues.weight_start[f + 1]):
        row = cues.weight_microphone[at] * cues.measures.n_features + cues.weight_feature[at]
        add_scaled(calls.weights[row], cues.weight[at], share)
    freedom = formulas.degrees_of_freedom(cues, f)
    if freedom:
        _fill_squares(calls, f)
        sigma, by_sigma = value_of(tile, cues.sigma_toa), 0.0
        for i in range(tile.width):
            by_sigma += share[i] * formulas.log_arrivals(squares[i], freedom, sigma)[1]
        add_derivative(tile, cues.sigma_toa, by_sigma)
    return 0.0


@Hook
def close_tile(calls: TiledCalls, tile: Tile) -> float:
    """Carry the tile's derivatives back to the gradient, through the features and hazards."""
    cues, hazards, truncation, t = calls.cues, calls.hazards, calls.truncation, tile.session
    _need_features(calls, tile)
    made, by_rate = formulas.cues_made(cues, tile), maths.summed(calls.n_cues)
    if cues.calling:
        for i in range(tile.width):
            kept, kept_derivative = formulas.cues_kept(made, calls.log_unkept[i])
            by_rate += tile.by_exposure[i] * kept
            truncation.by_log_chance[i] += tile.by_exposure[i] * kept_derivative
    add_derivative(tile, cues.cue_rate, by_rate)
    formulas.differentiate_unkept(truncation, t)
    used, first = cues.measures, hazards.units.start[t]
    for u in range(first, hazards.units.start[t + 1]):
        m, row, by_log_h = u - first, hazards.row_offset + u, hazards.by_log_h[u]
        for i in range(tile.width):
            by_log_h[i] = (truncation.by_x[m, i] - calls.n_cues[i]) * truncation.x[m, i]
        _place_nodes(calls, tile, u)
        log_h, h, weights = hazards.log_h[row], hazards.h[row], calls.weights[m * used.n_features :]
        measures.differentiate_features(used, tile, calls.points, log_h, h, weights, by_log_h)
        if not used.signal:  # The exposure's derivatives are in `by_log_h`, so the effort is 0.
            detectors.differentiate_unit(hazards, tile, u, 0.0, truncation.by_exposure)
    return 0.0
