"""The fixes' factor on a tile of the marginal likelihood's nodes."""

import math

from pymc_scr._numba.hooks import Hook
from pymc_scr.observation.interface import (
    FAINT,
    NOBODY,
    Scales,
    Tile,
    TileProcess,
)
from pymc_scr.observation.parameters import Parameters
from pymc_scr.observation.telemetry.at_centre import Tracks, scaled_squares, widen


class TiledCollars(TileProcess):
    tracks: Tracks


@Hook
def prepare(collars: TiledCollars, parameters: Parameters, scales: Scales) -> float:
    reach = math.sqrt(2.0 * FAINT)
    return widen(collars.tracks, parameters.values, scales.reach, reach)


@Hook
def add(collars: TiledCollars, tile: Tile, f: int) -> float:
    tracks = collars.tracks
    if f != NOBODY and tracks.n[f]:
        sigma = tile.parameters.values[tracks.sigma[tile.session, tile.group]]
        constant = 2.0 * tracks.n[f] * math.log(sigma)
        for i in range(tile.width):
            squares = scaled_squares(tracks, f, tile.x[i], tile.y[i], sigma)
            tile.scratch[i] -= constant + squares / 2.0
    return 0.0


@Hook
def differentiate(collars: TiledCollars, tile: Tile, f: int) -> float:
    tracks = collars.tracks
    if f != NOBODY and tracks.n[f]:
        at = tracks.sigma[tile.session, tile.group]
        sigma, total = tile.parameters.values[at], 0.0
        for i in range(tile.width):
            squares = scaled_squares(tracks, f, tile.x[i], tile.y[i], sigma)
            total += tile.scratch[i] * (squares - 2.0 * tracks.n[f])
        tile.parameters.gradient[at] += total
    return 0.0
