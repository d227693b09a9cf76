"""The likelihood of known histories with every centre integrated over a grid, and its gradient.

The grid's nodes come in compact tiles. A tile's hazards stay in the processor's cache, and loops
run along its nodes, where they vectorise. A first pass finds each history's integral; a second
weights the slopes by it.
"""

import math

import numpy as np

from pymc_scr.kernels import maths
from pymc_scr.kernels.hazard import (
    NEGLIGIBLE,
    Parameters,
    chain_rule,
    finish_gradient,
    hazards,
    tabulate,
)
from pymc_scr.kernels.jit import entry, inline, kernel
from pymc_scr.kernels.layout import EXCESS, Design
from pymc_scr.kernels.structs import Floats, FloatTable, Ints, IntTable, Struct

TILE = 64
FAINT = 20.0  # under exp(-20) of a hazard's intercept, or of a history's integral, is left out


class Tiles(Struct):
    """The nodes of integration. The last tile of a session is filled up with nodes of no area."""

    start: Ints  # by session
    x: FloatTable  # tile × node, as are the next three
    y: FloatTable
    area: FloatTable
    density: IntTable
    bounds: FloatTable  # tile × (left, bottom, right, top)
    history_bounds: FloatTable  # likewise, around each history's detections and its best node


class Trials(Struct):
    """An animal's chances of being detected, if those are binary: sums of hazards, with repeats."""

    binary: bool
    start: Ints  # by session
    sum: Ints
    count: Ints


class Integral(Struct):
    """The problem, its results, and working memory for one tile."""

    design: Design
    parameters: Parameters
    tiles: Tiles
    trials: Trials
    least: int  # K: histories have at least this many detections
    log_histories: Floats  # result, by history: log of the integral of density × likelihood
    kept: Floats  # result, by session: the expected number with K detections or more
    missed: Floats  # and with fewer
    surface: FloatTable  # optional result, history × node: its share of the history's integral
    missed_surface: FloatTable  # and tile × node: the animals expected to be missed there
    width: int = TILE  # a constant would have LLVM unroll the loops rather than vectorise them
    peaks: FloatTable  # history × tile: the highest log integrand
    g: int = 0
    tile: int = 0
    group: int = 0
    stamp: int = 0  # a unit or a sum is computed for this tile if it has this stamp
    unit_stamp: Ints
    sum_stamp: Ints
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
    x: FloatTable  # sum × node, as are the next two
    excess: FloatTable
    x_slope: FloatTable
    mass: Floats  # by node: animals expected in this group
    exposure: Floats  # minus the log chance of no detection
    log_base: Floats  # log mass - exposure
    by_mass: Floats  # slope by log mass
    by_exposure: Floats
    scratch: Floats
    below: FloatTable  # count below K × node: its probability


@inline
def _gap(a: Floats, left: float, bottom: float, right: float, top: float) -> float:
    """The squared distance between two boxes."""
    dx, dy = max(0.0, a[0] - right, left - a[2]), max(0.0, a[1] - top, bottom - a[3])
    return dx * dx + dy * dy


@kernel
def _need_unit(w: Integral, u: int) -> None:
    n = w.width
    if w.unit_stamp[u] == w.stamp:
        return
    w.unit_stamp[u], w.live_units[w.n_units] = w.stamp, u
    w.n_units += 1
    design, p, row = w.design, w.parameters, w.shelf + u
    if w.row_key[row] == w.key:
        return
    w.row_key[row] = w.key
    x, y, r2, log_h = w.tiles.x[w.tile], w.tiles.y[w.tile], w.r2[row], w.log_h[row]
    unit_x, unit_y = design.units.x[u], design.units.y[u]
    precision, log_intercept = p.precision[w.group, u], p.log_intercept[w.group, u]
    for i in range(n):
        dx, dy = x[i] - unit_x, y[i] - unit_y
        r2[i], log_h[i] = (dx * dx + dy * dy) * precision, log_intercept
    hazards(design, p.values[design.shape[w.g, w.group]], r2, log_h, w.h[row])


@inline
def _add(target: Floats, factor: float, source: Floats) -> None:
    for i in range(len(source)):
        target[i] += factor * source[i]


@inline
def _total(values: Floats) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i]
    return total


@kernel
def _need_sum(w: Integral, r: int, link: int) -> None:
    n = w.width
    if w.sum_stamp[r] == w.stamp:
        return
    w.sum_stamp[r], w.live_sums[w.n_sums] = w.stamp, r
    w.n_sums += 1
    sums, x, excess, x_slope = w.design.sums, w.x[r], w.excess[r], w.x_slope[r]
    response = w.parameters.values[w.design.response[w.g, w.group]]
    for i in range(n):
        x[i] = x_slope[i] = 0.0
    for e in range(sums.start[r], sums.start[r + 1]):
        if w.unit_stamp[sums.unit[e]] == w.stamp:
            _add(x, sums.naive[e] + response * sums.after[e], w.h[w.shelf + sums.unit[e]])
    if link == EXCESS and maths.largest(x) < maths.SMALL:
        for i in range(len(x)):
            excess[i] = maths.log_excess_series(x[i])
    elif link == EXCESS:
        for i in range(len(x)):
            excess[i] = maths.log_excess(x[i])


@kernel
def _open_tile(w: Integral, g: int, tile: int, group: int) -> None:
    """Compute a tile's hazards, and the mass of one group's animals at its nodes."""
    n = w.width
    design, values, units = w.design, w.parameters.values, w.design.units
    w.g, w.tile, w.group, w.stamp, w.n_units, w.n_sums = g, tile, group, w.stamp + 1, 0, 0
    place = (tile - w.tiles.start[g]) * len(units.sigma) + group
    w.key = w.first_key + place
    w.shelf = min(place, w.shelves - 1) * (units.start[g + 1] - units.start[g]) - units.start[g]
    share = 1.0
    for mark in range(len(design.levels)):
        share *= values[design.proportions[g, mark] + _level(design, group, mark)]
    mass, exposure, log_base, by_mass, by_exposure = (
        w.mass,
        w.exposure,
        w.log_base,
        w.by_mass,
        w.by_exposure,
    )
    for i in range(n):
        mass[i] = share * w.tiles.area[tile, i] * values[w.tiles.density[tile, i]]
        exposure[i] = by_mass[i] = by_exposure[i] = 0.0
    reach2 = w.parameters.reach[g] * w.parameters.reach[g]
    for u in range(units.start[g], units.start[g + 1]):
        if _gap(w.tiles.bounds[tile], units.x[u], units.y[u], units.x[u], units.y[u]) < reach2:
            _need_unit(w, u)
            _add(exposure, units.effort[u], w.h[w.shelf + u])
    for i in range(n):
        log_base[i] = maths.log(mass[i]) - exposure[i]


@inline
def _level(design: Design, group: int, mark: int) -> int:
    return group // design.stride[mark] % design.levels[mark]


@kernel
def _log_history(w: Integral, f: int) -> bool:
    """Put a history's log integrand at the nodes into the scratch, unless it is negligible."""
    n = w.width
    design, fragments, box = w.design, w.design.fragments, w.tiles.history_bounds[f]
    reach = w.parameters.reach[w.g]
    if _gap(w.tiles.bounds[w.tile], box[0], box[1], box[2], box[3]) > reach * reach:
        return False
    for mark in range(len(design.levels)):
        seen = fragments.marks[fragments.pattern[f], mark]
        if seen >= 0 and seen != _level(design, w.group, mark):
            return False
    out, log_base, constant = w.scratch, w.log_base, 0.0
    if fragments.n_after[f]:
        constant = fragments.n_after[f] * math.log(
            w.parameters.values[design.response[w.g, w.group]]
        )
    for i in range(n):
        out[i] = log_base[i] + constant
    for d in range(fragments.detection_start[f], fragments.detection_start[f + 1]):
        _need_unit(w, fragments.unit[d])
        _add(out, fragments.count[d], w.log_h[w.shelf + fragments.unit[d]])
    for t in range(fragments.term_start[f], fragments.term_start[f + 1]):
        r, link = fragments.term_sum[t], fragments.term_link[t]
        _need_sum(w, r, link)
        _add(out, fragments.term_weight[t], w.excess[r] if link == EXCESS else w.x[r])
    return True


@kernel
def _integrate_history(w: Integral, f: int) -> None:
    n = w.width
    out, so_far = w.scratch, w.log_histories[f]
    peak = maths.largest(out)
    w.peaks[f, w.tile] = max(peak, w.peaks[f, w.tile])
    if peak > so_far - NEGLIGIBLE:
        top = max(peak, so_far)
        total = maths.exp(so_far - top)
        for i in range(n):
            total += maths.exp(out[i] - top)
        w.log_histories[f] = top + maths.log(total)


@kernel
def _differentiate_history(w: Integral, f: int) -> None:
    n = w.width
    fragments, share, log_integral = w.design.fragments, w.scratch, w.log_histories[f]
    for i in range(n):
        share[i] = maths.exp(share[i] - log_integral)
    if len(w.surface):
        _add(w.surface[f][(w.tile - w.tiles.start[w.g]) * w.width :], 1.0, share)
    total = _total(share)
    w.parameters.gradient[w.design.response[w.g, w.group]] += fragments.n_after[f] * total
    _add(w.by_mass, 1.0, share)
    _add(w.by_exposure, -1.0, share)
    for d in range(fragments.detection_start[f], fragments.detection_start[f + 1]):
        _add(w.slope[fragments.unit[d]], fragments.count[d], share)
    for t in range(fragments.term_start[f], fragments.term_start[f + 1]):
        r, weight = fragments.term_sum[t], fragments.term_weight[t]
        x, x_slope = w.x[r], w.x_slope[r]
        if fragments.term_link[t] == EXCESS:
            for i in range(n):
                x_slope[i] += weight * share[i] * maths.log_excess_slope(x[i])
        else:
            _add(x_slope, weight, share)


@kernel
def _count_below(w: Integral) -> None:
    """Fill `below` with the chances of 0 to K - 1 detections: Poisson, or Poisson-binomial."""
    n = w.width
    below, trials, exposure = w.below, w.trials, w.exposure
    if not trials.binary:
        for i in range(n):
            below[0, i] = maths.exp(-exposure[i])
        for count in range(1, w.least):
            for i in range(n):
                below[count, i] = below[count - 1, i] * exposure[i] / count
        return
    for count in range(w.least):
        for i in range(n):
            below[count, i] = 0.0 if count else 1.0
    p = w.scratch
    for t in range(trials.start[w.g], trials.start[w.g + 1]):
        _need_sum(w, trials.sum[t], EXCESS)
        x = w.x[trials.sum[t]]
        for i in range(n):
            p[i] = maths.chance(x[i])
        for _ in range(trials.count[t]):
            for count in range(w.least - 1, -1, -1):
                now, fewer, step = below[count], below[max(count - 1, 0)], 1.0 if count else 0.0
                for i in range(n):
                    now[i] += p[i] * (step * fewer[i] - now[i])


@kernel
def _integrate_kept(w: Integral) -> None:
    """Add the tile's share of the animals with K detections or more, and its slopes."""
    n = w.width
    _count_below(w)
    below, trials, mass, missed = w.below, w.trials, w.mass, w.scratch
    for i in range(n):
        missed[i] = 0.0
    for count in range(w.least):
        for i in range(n):
            missed[i] += mass[i] * below[count, i]
    w.missed[w.g] += _total(missed)
    w.kept[w.g] += _total(mass) - _total(missed)
    if len(w.missed_surface):
        _add(w.missed_surface[w.tile], 1.0, missed)
    _add(w.by_mass, -1.0, mass)
    _add(w.by_mass, 1.0, missed)
    if not trials.binary:
        for i in range(n):
            w.by_exposure[i] -= mass[i] * below[w.least - 1, i]
        return
    # A trial's hazard matters when it fails, and the others make exactly K - 1.
    for t in range(trials.start[w.g], trials.start[w.g + 1]):
        x, x_slope, pivotal = w.x[trials.sum[t]], w.x_slope[trials.sum[t]], w.scratch
        for i in range(n):
            pivotal[i] = 0.0
        for count in range(w.least):
            exactly = below[count]
            for i in range(n):
                fail = maths.exp(-x[i]) + 1e-300
                pivotal[i] = max(0.0, min(fail, exactly[i] - (1.0 - fail) / fail * pivotal[i]))
        for i in range(n):
            x_slope[i] -= trials.count[t] * mass[i] * pivotal[i]


@kernel
def _pass_slopes(w: Integral) -> None:
    """Carry the tile's slopes from sums to hazards, and on to the parameters."""
    n = w.width
    design, sums, units, p = w.design, w.design.sums, w.design.units, w.parameters
    at_response, at_shape = design.response[w.g, w.group], design.shape[w.g, w.group]
    for live in range(w.n_sums):
        r = w.live_sums[live]
        x_slope = w.x_slope[r]
        for e in range(sums.start[r], sums.start[r + 1]):
            if w.unit_stamp[sums.unit[e]] == w.stamp:
                slope, h = w.slope[sums.unit[e]], w.h[w.shelf + sums.unit[e]]
                after, total = p.values[at_response] * sums.after[e], 0.0
                weight = sums.naive[e] + after
                for i in range(n):
                    slope[i] += weight * x_slope[i] * h[i]
                    total += x_slope[i] * h[i]
                p.gradient[at_response] += after * total
    by_exposure = w.by_exposure
    for live in range(w.n_units):
        u = w.live_units[live]
        slope, h, effort = w.slope[u], w.h[w.shelf + u], units.effort[u]
        for i in range(n):
            slope[i] += effort * by_exposure[i] * h[i]
        p.gradient[at_shape] += chain_rule(
            design, p.values[at_shape], w.r2[w.shelf + u], h, slope, w.scratch
        )
        p.gradient[units.intercept[w.group, u]] += _total(slope)
        p.gradient[units.sigma[w.group, u]] += _total(w.scratch)
        for i in range(n):
            slope[i] = 0.0  # ready for the next tile
    for i in range(n):
        p.gradient[w.tiles.density[w.tile, i]] += w.by_mass[i]
    for mark in range(len(design.levels)):
        at = design.proportions[w.g, mark] + _level(design, w.group, mark)
        p.gradient[at] += _total(w.by_mass)


@entry
def integrate(w: Integral, histories: bool) -> bool:
    """Fill in the results, and say whether the parameters are valid.

    Without `histories`, only `kept` and `missed`. With them, the parameters' gradient is that of
    the log likelihood: the sum of `log_histories` minus the sum of `kept`.
    """
    design, p, starts = w.design, w.parameters, w.design.fragments.start
    for at in range(len(p.gradient)):
        p.gradient[at] = 0.0
    if not tabulate(design, p):
        return False
    for g in range(design.n_sessions):
        w.kept[g] = w.missed[g] = 0.0
        w.first_key = w.key + 1
        for f in range(starts[g], starts[g + 1]):
            w.log_histories[f] = -np.inf
            for tile in range(w.tiles.start[g], w.tiles.start[g + 1]):
                w.peaks[f, tile] = -np.inf
        for second in range(0 if histories else 1, 2):
            for tile in range(w.tiles.start[g], w.tiles.start[g + 1]):
                for group in range(len(design.units.sigma)):
                    _open_tile(w, g, tile, group)
                    for f in range(starts[g], starts[g + 1] if histories else 0):
                        faint = second and w.peaks[f, tile] < w.log_histories[f] - FAINT
                        if faint or not _log_history(w, f):
                            continue
                        if second:
                            _differentiate_history(w, f)
                        else:
                            _integrate_history(w, f)
                    if second:
                        _integrate_kept(w)
                    if second and histories:
                        _pass_slopes(w)
    finish_gradient(p)
    return True
