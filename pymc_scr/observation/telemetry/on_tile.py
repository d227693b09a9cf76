"""The fixes' factor on a tile of the marginal likelihood's nodes."""

import math

from pymc_scr._numba.hooks import Hook
from pymc_scr.marginal.integral import FAINT, NOBODY, Integral, TileProcess
from pymc_scr.observation.telemetry.at_centre import Tracks, scaled_squares, widen


class TiledCollars(TileProcess):
    tracks: Tracks


@Hook
def prepare(collars: TiledCollars, integral: Integral) -> float:
    reach = math.sqrt(2.0 * FAINT)
    return widen(collars.tracks, integral.parameters.values, integral.reach, reach)


@Hook
def open_tile(collars: TiledCollars, integral: Integral) -> float:
    return 0.0  # collars expose no animal to detection


@Hook
def add(collars: TiledCollars, integral: Integral, f: int) -> float:
    tracks, tiles, tile = collars.tracks, integral.tiles, integral.tile
    if f != NOBODY and tracks.n[f]:
        sigma = integral.parameters.values[tracks.sigma[integral.session, integral.group]]
        constant = 2.0 * tracks.n[f] * math.log(sigma)
        for i in range(integral.width):
            squares = scaled_squares(tracks, f, tiles.x[tile, i], tiles.y[tile, i], sigma)
            integral.scratch[i] -= constant + squares / 2.0
    return 0.0


@Hook
def differentiate(collars: TiledCollars, integral: Integral, f: int) -> float:
    tracks, tiles, tile = collars.tracks, integral.tiles, integral.tile
    if f != NOBODY and tracks.n[f]:
        at = tracks.sigma[integral.session, integral.group]
        sigma, total = integral.parameters.values[at], 0.0
        for i in range(integral.width):
            squares = scaled_squares(tracks, f, tiles.x[tile, i], tiles.y[tile, i], sigma)
            total += integral.scratch[i] * (squares - 2.0 * tracks.n[f])
        integral.parameters.gradient[at] += total
    return 0.0


@Hook
def close_tile(collars: TiledCollars, integral: Integral) -> float:
    return 0.0
