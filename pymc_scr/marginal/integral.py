"""The likelihood of known histories with every centre integrated out, and its gradient.

With D the density, f(y | s) the processes' likelihood of a history, and p(s) the chance that an
animal is recorded at all (Borchers and Efford 2008),

    log L = Σ_i log ∫ D(s) f(y_i | s) ds − ∫ D(s) p(s) ds.

Each integral is a sum over a grid's nodes and over the groups of classes. The nodes come in compact
tiles, whose numbers stay in the processor's cache, and loops run along a tile, where they
vectorise. A first pass finds each history's integral. A second pass weights the derivatives at each
node by the history's posterior probability of having its centre there.
"""

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import call
from pymc_scr._numba.jit import entry, inline, kernel
from pymc_scr._numba.maths import add_scaled, summed
from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.identity.structs import Classes, FragmentTable
from pymc_scr.observation.interface import FAINT, NOBODY, Scales, Tile, TileProcess, squared_gap
from pymc_scr.observation.misreading import log_readings
from pymc_scr.observation.parameters import Parameters, are_valid, clear_gradient, finish_gradient


class Tiles(Struct):
    """The nodes of integration. A last tile is filled up with nodes that have no area."""

    start: Ints  # by stratum
    x: FloatTable  # tile × node, as are the next four
    y: FloatTable
    area: FloatTable
    density: IntTable
    cell: IntTable  # of its stratum's state space
    owner: Ints  # by tile: the history that has these nodes to itself, or -1
    focused: Ints  # by history: 1 if it has such tiles, and so no use for the others
    bounds: FloatTable  # tile × (left, bottom, right, top)
    history_bounds: FloatTable  # likewise, around each history's records and its best node


class Picks(Struct):
    """Animals whose centres are to be drawn, by inverting a running sum over the nodes.

    An animal falls at the node where its sum passes its `level`. There is a sum for each history,
    and then one for each stratum's missed animals.
    """

    level: Floats  # by animal, rising within a sum; empty unless animals are being drawn
    found: IntTable  # result, animal × (tile, node, group)
    total: Floats  # by sum, as are the next two
    next: Ints
    end: Ints


class Integral(Struct):
    """The problem, its results, and working memory for one tile and group."""

    parameters: Parameters
    classes: Classes
    fragments: FragmentTable  # one for each history
    tiles: Tiles
    processes: list[TileProcess]
    scales: Scales
    session: Ints  # by stratum: the session in which its animals live
    focal: Tile  # what the processes are asked about
    first_key: int = 0  # of the tiles, at the present parameters
    missed_weight: Floats  # by stratum: 1, plus the derivative by `missed` of any further term
    log_histories: Floats  # result, by history: log of the integral of density × likelihood
    kept: Floats  # result, by stratum: the expected number that some process records
    missed: Floats  # and that none does
    picks: Picks
    totals: Floats  # by history: its integral so far, over exp(`log_histories`)
    peaks: FloatTable  # a stratum's tile × history: the highest log integrand in any group
    integrands: FloatTable  # row × node, over its peak. The last row takes any overflow
    row_peak: Floats  # by row, as is the next
    row_key: Ints  # see `_key`
    n_rows: int = 0
    next_row: int = 0  # the second pass meets the rows in the order in which the first wrote them
    stratum: int = 0
    tile: int = 0
    levels: Ints  # the group's, by mark
    common: bool = False  # whether animals that nothing recorded are counted here
    mass: Floats  # by node, as are the rest: animals expected in this group
    log_base: Floats  # log mass - exposure
    by_mass: Floats  # the log likelihood's derivative by log mass


@kernel
def _go_to(integral: Integral, g: int, tile: int, group: int) -> bool:
    """Make a tile and a group the present ones, and say whether any animal could be there."""
    classes, starts = integral.classes, integral.fragments.start
    integral.stratum, integral.tile, integral.focal.group = g, tile, group
    integral.focal.session = integral.session[g]
    integral.common = integral.tiles.owner[tile] < 0
    for mark in range(len(classes.levels)):
        integral.levels[mark] = group // classes.stride[mark] % classes.levels[mark]
        integral.common &= integral.levels[mark] < classes.common[mark]
    f = starts[g]
    while not integral.common and f < starts[g + 1] and not _could_be_here(integral, f):
        f += 1
    return integral.common or f < starts[g + 1]


@kernel
def _open_tile(integral: Integral) -> None:
    """Work out what all histories share on the present tile: the prior mass and the exposure."""
    classes, tiles, focal = integral.classes, integral.tiles, integral.focal
    n, g, tile = focal.width, integral.stratum, integral.tile
    focal.key = integral.first_key + tile * classes.n_groups + focal.group
    focal.rank = (tile - tiles.start[g]) * classes.n_groups + focal.group
    for side in range(4):
        focal.bounds[side] = tiles.bounds[tile, side]
    for i in range(n):
        focal.x[i], focal.y[i] = tiles.x[tile, i], tiles.y[tile, i]
        focal.cell[i] = tiles.cell[tile, i]
    values, share = integral.parameters.values, 1.0
    for mark in range(len(classes.levels)):
        share *= values[classes.proportions[g, mark] + integral.levels[mark]]
    mass, exposure, log_base = integral.mass, integral.focal.exposure, integral.log_base
    by_mass, by_exposure = integral.by_mass, integral.focal.by_exposure
    for i in range(n):
        mass[i] = share * tiles.area[tile, i] * values[tiles.density[tile, i]]
        exposure[i] = by_mass[i] = by_exposure[i] = 0.0
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        if process.open_tile:
            call(process.open_tile, (process, integral.focal))
    for i in range(n):
        log_base[i] = maths.log(mass[i]) - exposure[i]


@inline
def _could_be_here(integral: Integral, f: int) -> bool:
    """Whether a history could be that of an animal of this group on this tile."""
    tiles, fragments, classes = integral.tiles, integral.fragments, integral.classes
    if tiles.owner[integral.tile] != (f if tiles.focused[f] else -1):
        return False
    box, reach = tiles.history_bounds[f], integral.scales.reach[integral.focal.session]
    if squared_gap(tiles.bounds[integral.tile], box[0], box[1], box[2], box[3]) > reach * reach:
        return False
    for mark in range(len(classes.levels)):
        seen = fragments.marks[fragments.pattern[f], mark]
        level = integral.levels[mark]
        if seen != level and (seen >= 0 or level >= classes.common[mark]):
            return False
    return True


@inline
def _log_readings(integral: Integral, f: int, weight: float) -> float:
    """The log chance of a history's readings of marks. Adds `weight` times its derivatives."""
    if f == NOBODY or not integral.classes.intricate:
        return 0.0
    fragments, levels = integral.fragments, integral.levels
    pattern, rank = fragments.pattern[f], fragments.anchor[f]
    return log_readings(fragments.readings, integral.parameters, pattern, levels, rank, weight)


@kernel
def _log_integrand(integral: Integral, f: int) -> None:
    """Leave in the tile's scratch the log of prior mass times a history's likelihood, by node."""
    out, log_base, read = integral.focal.scratch, integral.log_base, _log_readings(integral, f, 0.0)
    for i in range(integral.focal.width):
        out[i] = log_base[i] + read
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        call(process.add, (process, integral.focal, f))


@kernel
def _add_derivatives(integral: Integral, f: int) -> None:
    """Add the processes' derivatives for a history, weighted by what is in the tile's scratch."""
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        call(process.differentiate, (process, integral.focal, f))


@inline
def _exponentiate(integral: Integral, row: int, peak: float) -> float:
    """Store the integrand over its peak in a row, and return its sum."""
    out, integrand, total = integral.focal.scratch, integral.integrands[row], 0.0
    for i in range(integral.focal.width):
        integrand[i] = value = maths.exp(out[i] - peak)
        total += value
    return total


@inline
def _key(integral: Integral, f: int) -> int:
    """One number for a history on the open tile, in the open group."""
    return integral.focal.rank * len(integral.totals) + f


@kernel
def _pick(integral: Integral, at: int, weights: Floats) -> None:
    """Add the present tile to a running sum, and place the animals whose levels it passes.

    The last animal of a sum takes any rounding error.
    """
    picks = integral.picks
    for i in range(integral.focal.width):
        picks.total[at] += weights[i]
        while weights[i] > 0.0 and picks.next[at] < picks.end[at]:
            found = picks.found[picks.next[at]]
            found[0], found[1], found[2] = integral.tile, i, integral.focal.group
            if picks.level[picks.next[at]] >= picks.total[at]:
                break
            picks.next[at] += 1


@kernel
def _integrate_histories(integral: Integral) -> None:
    """The first pass: add the present tile to each history's integral, and keep its integrand.

    An integral is held as `totals` times the exponential of the highest log integrand so far, so
    that nothing overflows.
    """
    starts, tops, totals = integral.fragments.start, integral.log_histories, integral.totals
    peaks = integral.peaks[integral.tile - integral.tiles.start[integral.stratum]]
    for at in range(starts[integral.stratum + 1] - starts[integral.stratum]):
        f = starts[integral.stratum] + at
        if not _could_be_here(integral, f):
            continue
        _log_integrand(integral, f)
        peak, row = maths.largest(integral.focal.scratch), integral.n_rows
        peaks[at] = max(peaks[at], peak)
        if peak > tops[f] - FAINT:
            integral.row_key[row], integral.row_peak[row] = _key(integral, f), peak
            integral.n_rows = min(row + 1, len(integral.integrands) - 1)
            total, lesser = _exponentiate(integral, row, peak), maths.exp(-abs(peak - tops[f]))
            totals[f] = totals[f] * lesser + total if peak > tops[f] else totals[f] + total * lesser
            tops[f] = max(peak, tops[f])


@kernel
def _differentiate_histories(integral: Integral) -> None:
    """The second pass: add each history's derivatives on the present tile.

    Its integrand is the one that the first pass kept, or else is computed again.
    """
    starts, share, by_mass = integral.fragments.start, integral.focal.scratch, integral.by_mass
    peaks = integral.peaks[integral.tile - integral.tiles.start[integral.stratum]]
    for at in range(starts[integral.stratum + 1] - starts[integral.stratum]):
        f, row = starts[integral.stratum] + at, integral.next_row
        least, peak = integral.log_histories[f] - FAINT, -np.inf
        overflowed = row == len(integral.integrands) - 1
        if row < integral.n_rows and integral.row_key[row] == _key(integral, f):
            peak, integral.next_row = integral.row_peak[row], row + 1
        elif overflowed and peaks[at] > least and _could_be_here(integral, f):
            _log_integrand(integral, f)
            peak = maths.largest(integral.focal.scratch)
            _exponentiate(integral, row, peak)
        if not peak > least:
            continue
        integrand, factor = integral.integrands[row], maths.exp(peak - integral.log_histories[f])
        for i in range(integral.focal.width):
            share[i] = value = factor * integrand[i]
            by_mass[i] += value
        if len(integral.picks.level):
            _pick(integral, f, share)
        if integral.classes.intricate:
            _log_readings(integral, f, summed(share))
        _add_derivatives(integral, f)


@kernel
def _integrate_missed(integral: Integral) -> None:
    """Add the present tile's share of the animals kept and missed, with its derivatives."""
    _log_integrand(integral, NOBODY)
    missed, g = integral.focal.scratch, integral.stratum
    for i in range(integral.focal.width):
        missed[i] = maths.exp(missed[i])
    integral.missed[g] += summed(missed)
    integral.kept[g] += summed(integral.mass) - summed(missed)
    if len(integral.picks.level):
        _pick(integral, len(integral.totals) + g, missed)
    weight = integral.missed_weight[g]
    for i in range(integral.focal.width):
        missed[i] *= weight
    add_scaled(integral.by_mass, 1.0, missed)
    _add_derivatives(integral, NOBODY)


@kernel
def _close_tile(integral: Integral) -> None:
    """Pass the tile's derivatives by mass and by exposure on to the parameters."""
    classes, gradient, by_mass = integral.classes, integral.parameters.gradient, integral.by_mass
    add_scaled(integral.focal.by_exposure, -1.0, by_mass)
    add_scaled(by_mass, -1.0 * integral.common, integral.mass)
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        if process.close_tile:
            call(process.close_tile, (process, integral.focal))
    for i in range(integral.focal.width):
        gradient[integral.tiles.density[integral.tile, i]] += by_mass[i]
    for mark in range(len(classes.levels)):
        at = classes.proportions[integral.stratum, mark] + integral.levels[mark]
        gradient[at] += summed(by_mass)


@kernel
def _pass(integral: Integral, g: int, second: bool, histories: bool) -> None:
    """Go through all the tiles and groups of a stratum, for the first pass or the second."""
    for tile in range(integral.tiles.start[g], integral.tiles.start[g + 1]):
        for group in range(integral.classes.n_groups):
            if not _go_to(integral, g, tile, group):
                continue
            _open_tile(integral)
            if not second:
                _integrate_histories(integral)
            elif integral.common:
                _integrate_missed(integral)
            if second and histories:
                _differentiate_histories(integral)
                _close_tile(integral)


@entry
def integrate(integral: Integral, histories: bool) -> bool:
    """Fill in the results, and say whether the parameters are valid.

    Without `histories`, only `kept` and `missed`. With them, the parameters' gradient is that of
    the log likelihood: the sum of `log_histories` minus the sum of `kept`.
    """
    starts = integral.fragments.start
    clear_gradient(integral.parameters)
    if not are_valid(integral.parameters, integral.classes):
        return False
    for g in range(len(integral.session)):
        integral.scales.reach[integral.session[g]] = integral.kept[g] = integral.missed[g] = 0.0
    integral.first_key += 1 + len(integral.tiles.x) * integral.classes.n_groups
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        if not call(process.prepare, (process, integral.parameters, integral.scales)):
            return False
    for g in range(len(integral.session)):
        integral.n_rows = integral.next_row = 0
        for f in range(starts[g], starts[g + 1]):
            integral.log_histories[f], integral.totals[f] = -np.inf, 0.0
        if histories:
            for tile in range(integral.tiles.start[g + 1] - integral.tiles.start[g]):
                for at in range(starts[g + 1] - starts[g]):
                    integral.peaks[tile, at] = -np.inf
            _pass(integral, g, False, True)
        for f in range(starts[g], starts[g + 1]):
            integral.log_histories[f] += maths.log(integral.totals[f])
        _pass(integral, g, True, histories)
    finish_gradient(integral.parameters)
    return True
