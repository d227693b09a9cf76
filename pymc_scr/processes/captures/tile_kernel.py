"""A survey of captures' factor on a tile of the marginal likelihood's nodes."""

import math

from pymc_scr.kernels import maths
from pymc_scr.kernels.hooks import Hook
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.marginal import NOBODY, Integral, TileProcess, gap
from pymc_scr.kernels.maths import add_scaled, summed
from pymc_scr.kernels.structs import Floats, FloatTable, Ints
from pymc_scr.processes.captures.fewer import Fewer, count_below, differentiate_chance
from pymc_scr.processes.captures.layout import EXCESS, LINEAR, ZERO, Histories
from pymc_scr.processes.detectors.hazard import Hazards, chain_rule, evaluate, tabulate


class TiledCaptures(TileProcess):
    """Units and sums are computed when first needed. The sums and the exposure are in `fewer`."""

    hazards: Hazards
    histories: Histories
    fewer: Fewer
    stamp: int = 0  # a unit, a sum or `fewer` is computed for this tile if it has this stamp
    unit_stamp: Ints
    sum_stamp: Ints
    fewer_stamp: int = 0
    n_units: int = 0
    n_sums: int = 0
    live_units: Ints
    live_sums: Ints
    shelves: int  # how many tiles' hazards are kept for the second pass
    shelf: int = 0  # a unit's row is this plus its number
    key: int = 0  # and is up to date if it has this key
    first_key: int = 0
    row_key: Ints
    r2: FloatTable  # row × node, as are the next two
    log_h: FloatTable
    h: FloatTable
    slope: FloatTable  # unit × node
    linked: FloatTable  # sum × node
    unrecorded: Floats  # by node: the weight of the animals with too few detections here
    by_exposure: Floats


@Hook
def prepare(captures: TiledCaptures, integral: Integral) -> float:
    valid = tabulate(captures.hazards, integral.parameters.values)
    for g in range(len(integral.reach)):
        integral.reach[g] = max(integral.reach[g], captures.hazards.reach[g])
    captures.first_key += 1 + len(integral.tiles.x) * integral.classes.n_groups
    return valid


@kernel
def _need_unit(captures: TiledCaptures, integral: Integral, u: int) -> None:
    if captures.unit_stamp[u] == captures.stamp:
        return
    captures.unit_stamp[u], captures.live_units[captures.n_units] = captures.stamp, u
    captures.n_units += 1
    hazards, units, row = captures.hazards, captures.hazards.units, captures.shelf + u
    if captures.row_key[row] == captures.key:
        return
    captures.row_key[row], group = captures.key, integral.group
    x, y = integral.tiles.x[integral.tile], integral.tiles.y[integral.tile]
    r2, log_h, unit_x, unit_y = captures.r2[row], captures.log_h[row], units.x[u], units.y[u]
    precision, log_intercept = hazards.precision[group, u], hazards.log_intercept[group, u]
    for i in range(integral.width):
        dx, dy = x[i] - unit_x, y[i] - unit_y
        r2[i], log_h[i] = (dx * dx + dy * dy) * precision, log_intercept
    shape = integral.parameters.values[units.shape[integral.g, group]]
    evaluate(units, shape, r2, log_h, captures.h[row])


@kernel
def _need_sum(captures: TiledCaptures, integral: Integral, r: int, link: int) -> None:
    if captures.sum_stamp[r] == captures.stamp:
        return
    captures.sum_stamp[r], captures.live_sums[captures.n_sums] = captures.stamp, r
    captures.n_sums += 1
    sums, linked = captures.histories.sums, captures.linked[r]
    x, x_slope = captures.fewer.x[r], captures.fewer.x_slope[r]
    response = integral.parameters.values[captures.histories.response[integral.g, integral.group]]
    for i in range(integral.width):
        x[i] = x_slope[i] = 0.0
    for e in range(sums.start[r], sums.start[r + 1]):
        if captures.unit_stamp[sums.unit[e]] == captures.stamp:
            h = captures.h[captures.shelf + sums.unit[e]]
            add_scaled(x, sums.naive[e] + response * sums.after[e], h)
    if link == EXCESS and maths.largest(x) < maths.SMALL:
        for i in range(len(x)):
            linked[i] = maths.log_excess_series(x[i])
    elif link == EXCESS:
        for i in range(len(x)):
            linked[i] = maths.log_excess(x[i])
    elif link != LINEAR:
        alpha = captures.fewer.alpha
        for i in range(len(x)):
            linked[i] = maths.log1p(x[i] / alpha) * (alpha if link == ZERO else 1.0)


@kernel
def _pass_link(captures: TiledCaptures, r: int, link: int, weight: float, share: Floats) -> None:
    """Add the slopes of a linked sum, each times `weight` and its node's share."""
    fewer, x, x_slope = captures.fewer, captures.fewer.x[r], captures.fewer.x_slope[r]
    if link == LINEAR:
        add_scaled(x_slope, weight, share)
    elif link == EXCESS:
        for i in range(len(x)):
            x_slope[i] += weight * share[i] * maths.log_excess_slope(x[i])
    else:
        alpha, linked, zero, total = fewer.alpha, captures.linked[r], 1.0 * (link == ZERO), 0.0
        for i in range(len(x)):
            slope = (alpha if link == ZERO else 1.0) / (alpha + x[i])
            x_slope[i] += weight * share[i] * slope
            total += share[i] * (zero * linked[i] - x[i] * slope)
        fewer.by_alpha += weight * total


@Hook
def open_tile(captures: TiledCaptures, integral: Integral) -> float:
    units, g, tile, n_groups = (
        captures.hazards.units,
        integral.g,
        integral.tile,
        integral.classes.n_groups,
    )
    captures.stamp, captures.n_units, captures.n_sums = captures.stamp + 1, 0, 0
    trials, poisson = captures.fewer.trials, 1.0 - captures.fewer.trials.dispersed
    captures.fewer.alpha = integral.parameters.values[captures.histories.alpha[g, integral.group]]
    captures.fewer.by_alpha = 0.0
    captures.key = captures.first_key + tile * n_groups + integral.group
    shelf = min((tile - integral.tiles.start[g]) * n_groups + integral.group, captures.shelves - 1)
    captures.shelf = shelf * (units.start[g + 1] - units.start[g]) - units.start[g]
    exposure, unrecorded, reach = (
        captures.fewer.exposure,
        captures.unrecorded,
        captures.hazards.reach[g],
    )
    for i in range(integral.width):
        exposure[i] = unrecorded[i] = 0.0
    for u in range(units.start[g], units.start[g + 1]):
        x, y = units.x[u], units.y[u]
        if gap(integral.tiles.bounds[tile], x, y, x, y) < reach * reach:
            _need_unit(captures, integral, u)
            add_scaled(exposure, units.effort[u] * poisson, captures.h[captures.shelf + u])
    for t in range(trials.start[g], trials.start[g + 1] if trials.dispersed else 0):
        _need_sum(captures, integral, trials.sum[t], ZERO)
        add_scaled(exposure, trials.count[t], captures.linked[trials.sum[t]])
    add_scaled(integral.exposure, 1.0, exposure)
    return 0.0


@inline
def _has_none(captures: TiledCaptures, f: int) -> bool:
    return f == NOBODY or captures.histories.start[f] == captures.histories.start[f + 1]


@kernel
def _add_too_few(captures: TiledCaptures, integral: Integral) -> None:
    fewer, trials, out = captures.fewer, captures.fewer.trials, integral.scratch
    if captures.fewer_stamp != captures.stamp:
        captures.fewer_stamp = captures.stamp
        for t in range(trials.start[integral.g], trials.start[integral.g + 1]):
            _need_sum(captures, integral, trials.sum[t], EXCESS)
        count_below(fewer, integral.g)
    for i in range(integral.width):
        out[i] += maths.log(fewer.chance[i]) + fewer.exposure[i]


@Hook
def add(captures: TiledCaptures, integral: Integral, f: int) -> float:
    histories, out = captures.histories, integral.scratch
    if _has_none(captures, f):
        if captures.fewer.trials.least > 1:
            _add_too_few(captures, integral)
        return 0.0
    constant = 0.0
    if histories.n_after[f]:
        response = integral.parameters.values[histories.response[integral.g, integral.group]]
        constant = histories.n_after[f] * math.log(response)
    for at in range(histories.rising_start[f], histories.rising_start[f + 1]):
        constant += maths.log1p(histories.rising[at] / captures.fewer.alpha)
    if constant:
        for i in range(integral.width):
            out[i] += constant
    for d in range(histories.start[f], histories.start[f + 1]):
        _need_unit(captures, integral, histories.unit[d])
        add_scaled(out, histories.count[d], captures.log_h[captures.shelf + histories.unit[d]])
    for t in range(histories.term_start[f], histories.term_start[f + 1]):
        r, link = histories.term_sum[t], histories.term_link[t]
        _need_sum(captures, integral, r, link)
        linked = captures.fewer.x[r] if link == LINEAR else captures.linked[r]
        add_scaled(out, histories.term_weight[t], linked)
    return 0.0


@Hook
def differentiate(captures: TiledCaptures, integral: Integral, f: int) -> float:
    histories, share = captures.histories, integral.scratch
    if _has_none(captures, f):
        add_scaled(captures.unrecorded, 1.0, share)
        return 0.0
    if histories.n_after[f]:
        at = histories.response[integral.g, integral.group]
        integral.parameters.gradient[at] += histories.n_after[f] * summed(share)
    for d in range(histories.start[f], histories.start[f + 1]):
        add_scaled(captures.slope[histories.unit[d]], histories.count[d], share)
    for t in range(histories.term_start[f], histories.term_start[f + 1]):
        _pass_link(
            captures, histories.term_sum[t], histories.term_link[t], histories.term_weight[t], share
        )
    for at in range(histories.rising_start[f], histories.rising_start[f + 1]):
        captures.fewer.by_alpha -= (
            summed(share) * histories.rising[at] / (captures.fewer.alpha + histories.rising[at])
        )
    return 0.0


@kernel
def _pass_sums(captures: TiledCaptures, integral: Integral) -> None:
    """Carry the tile's slopes from the sums to the hazards."""
    sums, parameters = captures.histories.sums, integral.parameters
    at = captures.histories.response[integral.g, integral.group]
    for live in range(captures.n_sums):
        r = captures.live_sums[live]
        x_slope = captures.fewer.x_slope[r]
        for e in range(sums.start[r], sums.start[r + 1]):
            if captures.unit_stamp[sums.unit[e]] == captures.stamp:
                slope, h = captures.slope[sums.unit[e]], captures.h[captures.shelf + sums.unit[e]]
                after, total = parameters.values[at] * sums.after[e], 0.0
                weight = sums.naive[e] + after
                for i in range(integral.width):
                    slope[i] += weight * x_slope[i] * h[i]
                    total += x_slope[i] * h[i]
                parameters.gradient[at] += after * total


@Hook
def close_tile(captures: TiledCaptures, integral: Integral) -> float:
    n, units, group = integral.width, captures.hazards.units, integral.group
    gradient, by_exposure, by_sigma = (
        integral.parameters.gradient,
        captures.by_exposure,
        integral.scratch,
    )
    for i in range(n):
        by_exposure[i] = integral.by_exposure[i]
    if captures.fewer_stamp == captures.stamp:
        add_scaled(by_exposure, 1.0, captures.unrecorded)
        differentiate_chance(captures.fewer, integral.g, captures.unrecorded, by_exposure)
    trials = captures.fewer.trials
    for t in range(
        trials.start[integral.g], trials.start[integral.g + 1] if trials.dispersed else 0
    ):
        _pass_link(captures, trials.sum[t], ZERO, 1.0 * trials.count[t], by_exposure)
    _pass_sums(captures, integral)
    gradient[captures.histories.alpha[integral.g, group]] += captures.fewer.by_alpha
    at = units.shape[integral.g, group]
    for live in range(captures.n_units):
        u = captures.live_units[live]
        slope, h, effort = captures.slope[u], captures.h[captures.shelf + u], units.effort[u]
        for i in range(0 if trials.dispersed else n):
            slope[i] += effort * by_exposure[i] * h[i]
        r2, shape = captures.r2[captures.shelf + u], integral.parameters.values[at]
        gradient[at] += chain_rule(units, shape, r2, h, slope, by_sigma)
        gradient[units.intercept[group, u]] += summed(slope)
        gradient[units.sigma[group, u]] += summed(by_sigma)
        for i in range(n):
            slope[i] = 0.0  # ready for the next tile
    return 0.0
