"""A survey of captures' factor on a tile of the marginal likelihood's nodes."""

import math

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.maths import add_scaled, summed
from pymc_scr._numba.structs import Floats, FloatTable, Ints
from pymc_scr.observation.captures.layout import EXCESS, LINEAR, ZERO, Histories
from pymc_scr.observation.detectors.hazard import capped
from pymc_scr.observation.detectors.on_tile import (
    TileHazards,
    expose_tile,
    need_unit,
    pass_unit,
    prepare_sheet,
    turn_sheet,
)
from pymc_scr.observation.detectors.truncation import Truncation, count_below, differentiate_chance
from pymc_scr.observation.interface import (
    NOBODY,
    Scales,
    Tile,
    TileProcess,
)
from pymc_scr.observation.parameters import Parameters


class TiledCaptures(TileProcess):
    """Sums are computed when first needed. They and the exposure are in `truncation`."""

    sheet: TileHazards
    histories: Histories
    truncation: Truncation
    sum_stamp: Ints  # by sum, as are the next two
    link_stamp: Ints
    link: Ints
    truncation_stamp: int = 0
    n_sums: int = 0
    live_sums: Ints
    linked: FloatTable  # sum × node, as is the next
    by_linked: FloatTable
    unrecorded: Floats  # by node: the weight of the animals with too few detections here
    by_exposure: Floats


@Hook
def prepare(captures: TiledCaptures, parameters: Parameters, scales: Scales) -> float:
    return prepare_sheet(captures.sheet, parameters, scales)


@kernel
def _need_sum(captures: TiledCaptures, tile: Tile, r: int, link: int) -> None:
    if captures.sum_stamp[r] == captures.sheet.stamp:
        return
    captures.sum_stamp[r], captures.live_sums[captures.n_sums] = captures.sheet.stamp, r
    captures.n_sums, captures.link[r] = captures.n_sums + 1, link
    sums, sheet, x = captures.histories.sums, captures.sheet, captures.truncation.x[r]
    at = captures.histories.response[tile.session, tile.group]
    response = capped(tile.parameters.values[at])
    for i in range(tile.width):
        x[i] = 0.0
    for e in range(sums.start[r], sums.start[r + 1]):
        if sheet.unit_stamp[sums.unit[e]] == sheet.stamp:
            weight = sums.naive[e] + response * sums.after[e]
            add_scaled(x, weight, sheet.h[sheet.shelf + sums.unit[e]])


@kernel
def _fill_linked(captures: TiledCaptures, tile: Tile, r: int, link: int) -> None:
    _need_sum(captures, tile, r, link)
    captures.link_stamp[r] = captures.sheet.stamp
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
            linked[i] = maths.log1p(x[i] / alpha) * (alpha if link == ZERO else 1.0)


@inline
def _add_linked(
    captures: TiledCaptures, tile: Tile, out: Floats, weight: float, r: int, link: int
) -> None:
    if captures.link_stamp[r] != captures.sheet.stamp:
        _fill_linked(captures, tile, r, link)
    add_scaled(out, weight, captures.linked[r])


@kernel
def _pass_link(captures: TiledCaptures, r: int) -> None:
    """Carry the slopes from a linked sum to the sum, and clear them for the next tile."""
    truncation, x, x_slope = (
        captures.truncation,
        captures.truncation.x[r],
        captures.truncation.x_slope[r],
    )
    link, by_linked = captures.link[r], captures.by_linked[r]
    if link == LINEAR:
        add_scaled(x_slope, 1.0, by_linked)
    elif link == EXCESS and maths.largest(x) < maths.SMALL:
        for i in range(len(x)):
            x_slope[i] += by_linked[i] * maths.log_excess_series_slope(x[i])
    elif link == EXCESS:
        for i in range(len(x)):
            x_slope[i] += by_linked[i] * maths.log_excess_slope(x[i])
    else:
        alpha, zero, total = truncation.alpha, 1.0 * (link == ZERO), 0.0
        for i in range(len(x)):
            slope = (alpha if link == ZERO else 1.0) / (alpha + x[i])
            x_slope[i] += by_linked[i] * slope
            total += by_linked[i] * (zero * alpha * maths.log1p(x[i] / alpha) - x[i] * slope)
        truncation.by_alpha += total
    for i in range(len(x)):
        by_linked[i] = 0.0


@Hook
def open_tile(captures: TiledCaptures, tile: Tile) -> float:
    sheet, t, truncation = captures.sheet, tile.session, captures.truncation
    turn_sheet(sheet, tile)
    captures.n_sums, truncation.by_alpha = 0, 0.0
    truncation.alpha = tile.parameters.values[captures.histories.alpha[t, tile.group]]
    trials, exposure, unrecorded = truncation.trials, truncation.exposure, captures.unrecorded
    for i in range(tile.width):
        exposure[i] = unrecorded[i] = 0.0
    expose_tile(sheet, tile)
    if not trials.dispersed:
        add_scaled(exposure, 1.0, sheet.exposure[sheet.place])
    for term in range(trials.start[t], trials.start[t + 1] if trials.dispersed else 0):
        _add_linked(captures, tile, exposure, 1.0 * trials.count[term], trials.sum[term], ZERO)
    add_scaled(tile.exposure, 1.0, exposure)
    return 0.0


@inline
def _has_none(captures: TiledCaptures, f: int) -> bool:
    return f == NOBODY or captures.histories.start[f] == captures.histories.start[f + 1]


@kernel
def _need_too_few(captures: TiledCaptures, tile: Tile) -> None:
    truncation, trials = captures.truncation, captures.truncation.trials
    if captures.truncation_stamp != captures.sheet.stamp:
        captures.truncation_stamp = captures.sheet.stamp
        for term in range(trials.start[tile.session], trials.start[tile.session + 1]):
            _need_sum(captures, tile, trials.sum[term], EXCESS)
        count_below(truncation, tile.session)


@Hook
def add(captures: TiledCaptures, tile: Tile, f: int) -> float:
    histories, out = captures.histories, tile.scratch
    if _has_none(captures, f):
        if captures.truncation.trials.least > 1:
            _need_too_few(captures, tile)
            for i in range(tile.width):
                out[i] += maths.log(captures.truncation.chance[i]) + captures.truncation.exposure[i]
        return 0.0
    constant = 0.0
    if histories.n_after[f]:
        at = histories.response[tile.session, tile.group]
        response = capped(tile.parameters.values[at])
        constant = histories.n_after[f] * math.log(response)
    for at in range(histories.rising_start[f], histories.rising_start[f + 1]):
        constant += maths.log1p(histories.rising[at] / captures.truncation.alpha)
    if constant:
        for i in range(tile.width):
            out[i] += constant
    for d in range(histories.start[f], histories.start[f + 1]):
        need_unit(captures.sheet, tile, histories.unit[d])
        add_scaled(
            out, histories.count[d], captures.sheet.log_h[captures.sheet.shelf + histories.unit[d]]
        )
    for term in range(histories.term_start[f], histories.term_start[f + 1]):
        r, link = histories.term_sum[term], histories.term_link[term]
        _add_linked(captures, tile, out, histories.term_weight[term], r, link)
    return 0.0


@Hook
def differentiate(captures: TiledCaptures, tile: Tile, f: int) -> float:
    histories, share = captures.histories, tile.scratch
    if _has_none(captures, f):
        if captures.truncation.trials.least > 1:
            _need_too_few(captures, tile)
            add_scaled(captures.unrecorded, 1.0, share)
        return 0.0
    if histories.n_after[f]:
        at = histories.response[tile.session, tile.group]
        tile.parameters.gradient[at] += histories.n_after[f] * summed(share)
    for d in range(histories.start[f], histories.start[f + 1]):
        need_unit(captures.sheet, tile, histories.unit[d])
        add_scaled(captures.sheet.slope[histories.unit[d]], histories.count[d], share)
    for term in range(histories.term_start[f], histories.term_start[f + 1]):
        _need_sum(captures, tile, histories.term_sum[term], histories.term_link[term])
        add_scaled(captures.by_linked[histories.term_sum[term]], histories.term_weight[term], share)
    for at in range(histories.rising_start[f], histories.rising_start[f + 1]):
        captures.truncation.by_alpha -= (
            summed(share)
            * histories.rising[at]
            / (captures.truncation.alpha + histories.rising[at])
        )
    return 0.0


@kernel
def _pass_sums(captures: TiledCaptures, tile: Tile) -> None:
    """Carry the tile's slopes from the sums to the hazards."""
    sums, parameters = captures.histories.sums, tile.parameters
    at = captures.histories.response[tile.session, tile.group]
    for live in range(captures.n_sums):
        r = captures.live_sums[live]
        _pass_link(captures, r)
        x_slope = captures.truncation.x_slope[r]
        for e in range(sums.start[r], sums.start[r + 1]):
            if captures.sheet.unit_stamp[sums.unit[e]] == captures.sheet.stamp:
                slope, h = (
                    captures.sheet.slope[sums.unit[e]],
                    captures.sheet.h[captures.sheet.shelf + sums.unit[e]],
                )
                after, total = parameters.values[at] * sums.after[e], 0.0
                weight = sums.naive[e] + after
                for i in range(tile.width):
                    slope[i] += weight * x_slope[i] * h[i]
                    total += x_slope[i] * h[i]
                parameters.gradient[at] += after * total
        for i in range(tile.width):
            x_slope[i] = 0.0


@Hook
def close_tile(captures: TiledCaptures, tile: Tile) -> float:
    n, sheet, by_exposure = tile.width, captures.sheet, captures.by_exposure
    for i in range(n):
        by_exposure[i] = tile.by_exposure[i]
    if captures.truncation_stamp == captures.sheet.stamp:
        add_scaled(by_exposure, 1.0, captures.unrecorded)
        differentiate_chance(captures.truncation, tile.session, captures.unrecorded, by_exposure)
    trials = captures.truncation.trials
    for term in range(
        trials.start[tile.session],
        trials.start[tile.session + 1] if trials.dispersed else 0,
    ):
        add_scaled(captures.by_linked[trials.sum[term]], 1.0 * trials.count[term], by_exposure)
    _pass_sums(captures, tile)
    tile.parameters.gradient[captures.histories.alpha[tile.session, tile.group]] += (
        captures.truncation.by_alpha
    )
    for live in range(sheet.n_live):
        u = sheet.live[live]
        effort = 0.0 if trials.dispersed else sheet.hazards.units.effort[u]
        pass_unit(sheet, tile, u, effort, by_exposure)
    return 0.0
