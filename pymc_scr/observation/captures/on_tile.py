"""The likelihood of capture histories on a tile of nodes, for the marginal method."""

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.maths import add_scaled, fill, summed
from pymc_scr._numba.structs import Floats, FloatTable, Ints
from pymc_scr.observation.captures import formulas
from pymc_scr.observation.captures.formulas import EXCESS, LINEAR, ZERO
from pymc_scr.observation.captures.layout import Histories
from pymc_scr.observation.common import on_tile as detectors
from pymc_scr.observation.common.truncation import Truncation, count_below, differentiate_chance
from pymc_scr.observation.focal import add_derivative, value_of
from pymc_scr.observation.interface import NOBODY, Scales, Tile, TileProcess
from pymc_scr.observation.parameters import Parameters


class TiledCaptures(TileProcess):
    """The survey in the marginal likelihood, with working memory for one tile.

    Histories share their sums of hazards, so each sum and its link is computed once on a tile, when
    first needed. `truncation` holds the sums, the exposure and the derivatives by both. Each
    ``..._filled_at`` is a time on the clock of `hazards`.
    """

    hazards: detectors.TileHazards
    histories: Histories
    truncation: Truncation
    truncation_filled_at: int = 0
    sum_filled_at: Ints  # by sum, as are the next two
    link_filled_at: Ints
    link: Ints
    n_filled: int = 0
    filled_sums: Ints  # the first `n_filled` of these are up to date
    linked: FloatTable  # sum × node: the value of its link
    by_linked: FloatTable


@Hook
def prepare(captures: TiledCaptures, parameters: Parameters, scales: Scales) -> float:
    """Read new values of the parameters, and return 0 if they are not valid."""
    return detectors.prepare_hazards(captures.hazards, parameters.values, scales)


@kernel
def _need_sum(captures: TiledCaptures, tile: Tile, r: int, link: int) -> None:
    """Make sure that a sum is computed on this tile. It leaves out the units not yet computed."""
    sums, hazards = captures.histories.sums, captures.hazards
    if captures.sum_filled_at[r] == hazards.clock:
        return
    captures.sum_filled_at[r], captures.link[r] = hazards.clock, link
    captures.filled_sums[captures.n_filled] = r
    captures.n_filled += 1
    x, response = captures.truncation.x[r], formulas.response_of(captures.histories, tile)
    fill(x, 0.0)
    for entry in range(sums.start[r], sums.start[r + 1]):
        u = sums.unit[entry]
        if hazards.unit_filled_at[u] == hazards.clock:
            weight, _ = formulas.entry_weight(sums, entry, response)
            add_scaled(x, weight, hazards.h[hazards.row_offset + u])


@kernel
def _fill_linked(captures: TiledCaptures, tile: Tile, r: int, link: int) -> None:
    """Compute the link of a sum at each node. Each link has its own loop, so that it vectorises."""
    _need_sum(captures, tile, r, link)
    captures.link_filled_at[r] = captures.hazards.clock
    x, linked, alpha = captures.truncation.x[r], captures.linked[r], captures.truncation.alpha
    if link == LINEAR:
        for i in range(len(x)):
            linked[i] = x[i]
    elif link == EXCESS and maths.largest(x) < maths.SMALL:
        for i in range(len(x)):
            linked[i] = maths.log_excess_series(x[i])
    elif link == EXCESS:
        for i in range(len(x)):
            linked[i] = maths.log_excess(x[i])
    else:
        for i in range(len(x)):
            linked[i] = formulas.dispersed_value(link, x[i], alpha)


@inline
def _add_term(
    captures: TiledCaptures, tile: Tile, out: Floats, weight: float, r: int, link: int
) -> None:
    """Add weight × link(sum) to `out` at each node."""
    if captures.link_filled_at[r] != captures.hazards.clock:
        _fill_linked(captures, tile, r, link)
    add_scaled(out, weight, captures.linked[r])


@Hook
def open_tile(captures: TiledCaptures, tile: Tile) -> float:
    """Begin a tile, and add to its exposure minus the log chance of no capture."""
    hazards, truncation, trials = captures.hazards, captures.truncation, captures.truncation.trials
    detectors.begin_tile(hazards, tile)
    detectors.fill_hazards(hazards, tile)
    captures.n_filled, truncation.by_alpha = 0, 0.0
    truncation.alpha, exposure = value_of(tile, captures.histories.alpha), truncation.exposure
    fill(exposure, 0.0)
    fill(truncation.by_log_chance, 0.0)
    if trials.dispersed:
        for trial in range(trials.start[tile.session], trials.start[tile.session + 1]):
            _add_term(captures, tile, exposure, float(trials.count[trial]), trials.sum[trial], ZERO)
    else:
        add_scaled(exposure, 1.0, hazards.total[hazards.block])
    add_scaled(tile.exposure, 1.0, exposure)
    return 0.0


@inline
def _has_none(histories: Histories, f: int) -> bool:
    """Say whether a history has no detections in this survey."""
    return f == NOBODY or histories.start[f] == histories.start[f + 1]


@kernel
def _need_too_few(captures: TiledCaptures, tile: Tile) -> None:
    """Make sure that the chance of fewer than K detections is computed on this tile."""
    trials = captures.truncation.trials
    if captures.truncation_filled_at != captures.hazards.clock:
        captures.truncation_filled_at = captures.hazards.clock
        for trial in range(trials.start[tile.session], trials.start[tile.session + 1]):
            _need_sum(captures, tile, trials.sum[trial], EXCESS)
        count_below(captures.truncation, tile.session)


@Hook
def add(captures: TiledCaptures, tile: Tile, f: int) -> float:
    """Add to `scratch` the log of a history's likelihood over the chance of no capture."""
    histories, hazards, truncation = captures.histories, captures.hazards, captures.truncation
    out = tile.scratch
    if _has_none(histories, f):
        if truncation.trials.least > 1:
            _need_too_few(captures, tile)
            for i in range(tile.width):
                out[i] += maths.log(truncation.chance[i]) + truncation.exposure[i]
        return 0.0
    constant = formulas.log_response(histories, tile, histories.n_after[f])
    for at in range(histories.rising_start[f], histories.rising_start[f + 1]):
        constant += formulas.log_rising(histories.rising[at], truncation.alpha)[0]
    if constant:
        for i in range(tile.width):
            out[i] += constant
    for d in range(histories.start[f], histories.start[f + 1]):
        row = detectors.need_unit(hazards, tile, histories.unit[d])
        add_scaled(out, histories.count[d], hazards.log_h[row])
    for term in range(histories.term_start[f], histories.term_start[f + 1]):
        r, link = histories.term_sum[term], histories.term_link[term]
        _add_term(captures, tile, out, histories.term_weight[term], r, link)
    return 0.0


@Hook
def differentiate(captures: TiledCaptures, tile: Tile, f: int) -> float:
    """Gather the derivatives of `add`, weighted by `scratch`, for `close_tile` to carry back."""
    histories, hazards, truncation = captures.histories, captures.hazards, captures.truncation
    share = tile.scratch
    if _has_none(histories, f):
        if truncation.trials.least > 1:
            _need_too_few(captures, tile)
            add_scaled(truncation.by_log_chance, 1.0, share)
        return 0.0
    if histories.n_after[f]:
        add_derivative(tile, histories.response, histories.n_after[f] * summed(share))
    for at in range(histories.rising_start[f], histories.rising_start[f + 1]):
        _, by_alpha = formulas.log_rising(histories.rising[at], truncation.alpha)
        truncation.by_alpha += by_alpha * summed(share)
    for d in range(histories.start[f], histories.start[f + 1]):
        detectors.need_unit(hazards, tile, histories.unit[d])
        add_scaled(hazards.by_log_h[histories.unit[d]], histories.count[d], share)
    for term in range(histories.term_start[f], histories.term_start[f + 1]):
        _need_sum(captures, tile, histories.term_sum[term], histories.term_link[term])
        add_scaled(captures.by_linked[histories.term_sum[term]], histories.term_weight[term], share)
    return 0.0


@kernel
def _differentiate_link(captures: TiledCaptures, r: int) -> None:
    """Carry a sum's `by_linked` back to the sum and to alpha, and clear it for the next tile."""
    truncation, link, by_linked = captures.truncation, captures.link[r], captures.by_linked[r]
    x, by_x, alpha, by_alpha = truncation.x[r], truncation.by_x[r], truncation.alpha, 0.0
    if link == LINEAR:
        add_scaled(by_x, 1.0, by_linked)
    elif link == EXCESS and maths.largest(x) < maths.SMALL:
        for i in range(len(x)):
            by_x[i] += by_linked[i] * maths.log_excess_series_derivative(x[i])
    elif link == EXCESS:
        for i in range(len(x)):
            by_x[i] += by_linked[i] * maths.log_excess_derivative(x[i])
    else:
        for i in range(len(x)):
            x_derivative, alpha_derivative = formulas.dispersed_derivatives(link, x[i], alpha)
            by_x[i] += by_linked[i] * x_derivative
            by_alpha += by_linked[i] * alpha_derivative
        truncation.by_alpha += by_alpha
    fill(by_linked, 0.0)


@kernel
def _differentiate_sum(captures: TiledCaptures, tile: Tile, r: int) -> None:
    """Carry a sum's `by_x` back to its hazards and the response, and clear it for the next tile."""
    sums, hazards, by_x = captures.histories.sums, captures.hazards, captures.truncation.by_x[r]
    response, by_response = formulas.response_of(captures.histories, tile), 0.0
    for entry in range(sums.start[r], sums.start[r + 1]):
        u = sums.unit[entry]
        if hazards.unit_filled_at[u] == hazards.clock:
            by_log_h, h, by_weight = hazards.by_log_h[u], hazards.h[hazards.row_offset + u], 0.0
            weight, weight_derivative = formulas.entry_weight(sums, entry, response)
            for i in range(tile.width):
                by_entry = by_x[i] * h[i]
                by_log_h[i], by_weight = by_log_h[i] + weight * by_entry, by_weight + by_entry
            by_response += by_weight * weight_derivative
    add_derivative(tile, captures.histories.response, by_response)
    fill(by_x, 0.0)


@Hook
def close_tile(captures: TiledCaptures, tile: Tile) -> float:
    """Carry the tile's derivatives back to the gradient, through the links, sums and hazards."""
    hazards, truncation, trials = captures.hazards, captures.truncation, captures.truncation.trials
    by_exposure = truncation.by_exposure
    for i in range(tile.width):
        by_exposure[i] = tile.by_exposure[i]
    if captures.truncation_filled_at == hazards.clock:
        add_scaled(by_exposure, 1.0, truncation.by_log_chance)
        differentiate_chance(truncation, tile.session)
    if trials.dispersed:
        for at in range(trials.start[tile.session], trials.start[tile.session + 1]):
            add_scaled(captures.by_linked[trials.sum[at]], float(trials.count[at]), by_exposure)
    for r in captures.filled_sums[: captures.n_filled]:
        _differentiate_link(captures, r)
        _differentiate_sum(captures, tile, r)
    add_derivative(tile, captures.histories.alpha, truncation.by_alpha)
    for u in hazards.filled_units[: hazards.n_filled]:
        effort = 0.0 if trials.dispersed else hazards.units.effort[u]
        detectors.differentiate_unit(hazards, tile, u, effort, by_exposure)
    return 0.0
