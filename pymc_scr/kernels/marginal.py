"""The likelihood of known histories with every centre integrated over a grid, and its gradient.

The grid's nodes come in compact tiles. A tile's numbers stay in the processor's cache, and loops
run along its nodes, where they vectorise. A first pass finds each history's integral; a second
weights the slopes by it.
"""

import numpy as np

from pymc_scr.kernels import maths
from pymc_scr.kernels.hooks import call
from pymc_scr.kernels.jit import entry, inline, kernel
from pymc_scr.kernels.layout import Classes, Fragments
from pymc_scr.kernels.maths import add_scaled, summed
from pymc_scr.kernels.parameters import Parameters, are_valid, clear_gradient, finish_gradient
from pymc_scr.kernels.readings import log_readings
from pymc_scr.kernels.structs import Floats, FloatTable, Ints, IntTable, Struct

TILE = 64
FAINT = 20.0  # under exp(-20) of a hazard's intercept, or of a history's integral, is left out
NOBODY = -1  # in place of a history: an animal that no process recorded


class Tiles(Struct):
    """The nodes of integration. A last tile is filled up with nodes of no area."""

    start: Ints  # by session
    x: FloatTable  # tile × node, as are the next four
    y: FloatTable
    area: FloatTable
    density: IntTable
    cell: IntTable  # of its session's state space
    owner: Ints  # by tile: the history that has these nodes to itself, or -1
    focused: Ints  # by history: 1 if it has such tiles, and so no use for the others
    bounds: FloatTable  # tile × (left, bottom, right, top)
    history_bounds: FloatTable  # likewise, around each history's records and its best node


class TileProcess(Struct):
    """One way of observing animals, as the integral sees it. Each field is a hook's address.

    Every hook takes the process and the `Integral`, and `add` and `differentiate` a history too.
    """

    prepare: int  # read the parameters and raise `reach`; return 0 if they are not valid
    open: int  # begin a tile: add to `exposure`, minus the log chance of no detection
    add: int  # add to `scratch` the log of a history's likelihood over that chance
    differentiate: int  # add the slopes of that, weighted by `scratch`
    close: int  # end a tile: add the slopes of its exposure, weighted by `by_exposure`


class Integral(Struct):
    """The problem, its results, and working memory for one tile and group."""

    parameters: Parameters
    classes: Classes
    fragments: Fragments  # one for each history
    tiles: Tiles
    processes: list[TileProcess]
    reach: Floats  # by session: the distance past which no process records an animal
    missed_weight: Floats  # by session: 1, plus the slope by `missed` of any further term
    log_histories: Floats  # result, by history: log of the integral of density × likelihood
    kept: Floats  # result, by session: the expected number that some process records
    missed: Floats  # and that none does
    surface: FloatTable  # optional result, history × node: its share of the history's integral
    missed_surface: FloatTable  # and tile × node: the animals expected to be missed there
    width: int = TILE  # a constant would have LLVM unroll the loops rather than vectorise them
    peaks: FloatTable  # history × tile: the highest log integrand
    g: int = 0
    tile: int = 0
    group: int = 0
    levels: Ints  # the group's, by mark
    common: bool = False  # whether animals that nothing recorded are counted here
    mass: Floats  # by node, as are the rest: animals expected in this group
    exposure: Floats
    log_base: Floats  # log mass - exposure
    by_mass: Floats  # slope by log mass
    by_exposure: Floats
    scratch: Floats


@inline
def gap(box: Floats, left: float, bottom: float, right: float, top: float) -> float:
    """The squared distance between two boxes."""
    dx, dy = max(0.0, box[0] - right, left - box[2]), max(0.0, box[1] - top, bottom - box[3])
    return dx * dx + dy * dy


@kernel
def _turn_to(integral: Integral, g: int, tile: int, group: int) -> bool:
    """Turn to a tile and a group, and say whether any animal could be there."""
    classes, starts = integral.classes, integral.fragments.start
    integral.g, integral.tile, integral.group = g, tile, group
    integral.common = integral.tiles.owner[tile] < 0
    for mark in range(len(classes.levels)):
        integral.levels[mark] = group // classes.stride[mark] % classes.levels[mark]
        integral.common &= integral.levels[mark] < classes.common[mark]
    f = starts[g]
    while not integral.common and f < starts[g + 1] and not _matters(integral, f):
        f += 1
    return integral.common or f < starts[g + 1]


@kernel
def _open_tile(integral: Integral) -> None:
    n, classes, tiles, g, tile = (
        integral.width,
        integral.classes,
        integral.tiles,
        integral.g,
        integral.tile,
    )
    values, share = integral.parameters.values, 1.0
    for mark in range(len(classes.levels)):
        share *= values[classes.proportions[g, mark] + integral.levels[mark]]
    mass, exposure, log_base = integral.mass, integral.exposure, integral.log_base
    by_mass, by_exposure = integral.by_mass, integral.by_exposure
    for i in range(n):
        mass[i] = share * tiles.area[tile, i] * values[tiles.density[tile, i]]
        exposure[i] = by_mass[i] = by_exposure[i] = 0.0
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        call(process.open, (process, integral))
    for i in range(n):
        log_base[i] = maths.log(mass[i]) - exposure[i]


@inline
def _matters(integral: Integral, f: int) -> bool:
    """Whether a history could be that of an animal of this group on this tile."""
    tiles, fragments, classes = integral.tiles, integral.fragments, integral.classes
    if tiles.owner[integral.tile] != (f if tiles.focused[f] else -1):
        return False
    box, reach = tiles.history_bounds[f], integral.reach[integral.g]
    if gap(tiles.bounds[integral.tile], box[0], box[1], box[2], box[3]) > reach * reach:
        return False
    for mark in range(len(classes.levels)):
        seen = fragments.marks[fragments.pattern[f], mark]
        level = integral.levels[mark]
        if seen != level and (seen >= 0 or level >= classes.common[mark]):
            return False
    return True


@inline
def _read(integral: Integral, f: int, weight: float) -> float:
    if f == NOBODY or not integral.classes.intricate:
        return 0.0
    readings, pattern = integral.fragments.readings, integral.fragments.pattern[f]
    return log_readings(readings, integral.parameters, pattern, integral.levels, weight)


@kernel
def _log_integrand(integral: Integral, f: int) -> None:
    out, log_base, read = integral.scratch, integral.log_base, _read(integral, f, 0.0)
    for i in range(integral.width):
        out[i] = log_base[i] + read
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        call(process.add, (process, integral, f))


@kernel
def _add_slopes(integral: Integral, f: int) -> None:
    """Add the slopes of an integrand, whose weights are in the scratch."""
    add_scaled(integral.by_mass, 1.0, integral.scratch)
    add_scaled(integral.by_exposure, -1.0, integral.scratch)
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        call(process.differentiate, (process, integral, f))


@kernel
def _integrate_history(integral: Integral, f: int) -> None:
    out, so_far = integral.scratch, integral.log_histories[f]
    peak = maths.largest(out)
    integral.peaks[f, integral.tile] = max(peak, integral.peaks[f, integral.tile])
    if peak > so_far - 1.5 * FAINT:
        top = max(peak, so_far)
        total = maths.exp(so_far - top)
        for i in range(integral.width):
            total += maths.exp(out[i] - top)
        integral.log_histories[f] = top + maths.log(total)


@kernel
def _differentiate_history(integral: Integral, f: int) -> None:
    share, log_integral = integral.scratch, integral.log_histories[f]
    for i in range(integral.width):
        share[i] = maths.exp(share[i] - log_integral)
    if len(integral.surface):
        first = (integral.tile - integral.tiles.start[integral.g]) * integral.width
        add_scaled(integral.surface[f][first:], 1.0, share)
    _read(integral, f, summed(share))
    _add_slopes(integral, f)


@kernel
def _integrate_missed(integral: Integral) -> None:
    """Add the tile's share of the animals kept and missed, and its slopes."""
    _log_integrand(integral, NOBODY)
    missed, g = integral.scratch, integral.g
    for i in range(integral.width):
        missed[i] = maths.exp(missed[i])
    integral.missed[g] += summed(missed)
    integral.kept[g] += summed(integral.mass) - summed(missed)
    if len(integral.missed_surface):
        add_scaled(integral.missed_surface[integral.tile], 1.0, missed)
    add_scaled(integral.by_mass, -1.0, integral.mass)
    weight = integral.missed_weight[g]
    for i in range(integral.width):
        missed[i] *= weight
    _add_slopes(integral, NOBODY)


@kernel
def _close_tile(integral: Integral) -> None:
    classes, gradient, by_mass = integral.classes, integral.parameters.gradient, integral.by_mass
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        call(process.close, (process, integral))
    for i in range(integral.width):
        gradient[integral.tiles.density[integral.tile, i]] += by_mass[i]
    for mark in range(len(classes.levels)):
        at = classes.proportions[integral.g, mark] + integral.levels[mark]
        gradient[at] += summed(by_mass)


@kernel
def _visit(integral: Integral, second: bool, histories: bool) -> None:
    """One pass over the open tile."""
    starts, g, tile = integral.fragments.start, integral.g, integral.tile
    for f in range(starts[g], starts[g + 1] if histories else 0):
        faint = second and integral.peaks[f, tile] < integral.log_histories[f] - FAINT
        if not faint and _matters(integral, f):
            _log_integrand(integral, f)
            if second:
                _differentiate_history(integral, f)
            else:
                _integrate_history(integral, f)
    if second and integral.common:
        _integrate_missed(integral)
    if second and histories:
        _close_tile(integral)


@entry
def integrate(integral: Integral, histories: bool) -> bool:
    """Fill in the results, and say whether the parameters are valid.

    Without `histories`, only `kept` and `missed`. With them, the parameters' gradient is that of
    the log likelihood: the sum of `log_histories` minus the sum of `kept`.
    """
    tiles, starts = integral.tiles, integral.fragments.start
    clear_gradient(integral.parameters)
    if not are_valid(integral.parameters, integral.classes):
        return False
    for g in range(len(integral.reach)):
        integral.reach[g] = integral.kept[g] = integral.missed[g] = 0.0
    for at in range(len(integral.processes)):
        process = integral.processes[at]
        if not call(process.prepare, (process, integral)):
            return False
    for g in range(len(integral.reach)):
        for f in range(starts[g], starts[g + 1]):
            integral.log_histories[f] = -np.inf
            for tile in range(tiles.start[g], tiles.start[g + 1]):
                integral.peaks[f, tile] = -np.inf
        for second in range(0 if histories else 1, 2):
            for tile in range(tiles.start[g], tiles.start[g + 1]):
                for group in range(integral.classes.n_groups):
                    if _turn_to(integral, g, tile, group):
                        _open_tile(integral)
                        _visit(integral, second == 1, histories)
    finish_gradient(integral.parameters)
    return True
