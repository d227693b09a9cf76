"""The likelihood of fixes on a tile of nodes, for the marginal method."""

import math

from pymc_scr._numba.hooks import Hook
from pymc_scr.observation.focal import add_derivative, value_of
from pymc_scr.observation.interface import FAINT, NOBODY, Scales, Tile, TileProcess
from pymc_scr.observation.parameters import Parameters
from pymc_scr.observation.telemetry.formulas import Tracks, log_fixes, widen


class TiledCollars(TileProcess):
    """The fixes in the marginal likelihood."""

    tracks: Tracks


@Hook
def prepare(collars: TiledCollars, parameters: Parameters, scales: Scales) -> float:
    """Widen the reaches to where a fix's density is faint, and return 0 if sigma is not valid."""
    return widen(collars.tracks, parameters.values, scales.reach, math.sqrt(2.0 * FAINT))


@Hook
def add(collars: TiledCollars, tile: Tile, f: int) -> float:
    """Add to `scratch` the log density of a history's fixes about each node."""
    tracks = collars.tracks
    if f != NOBODY and tracks.n[f]:
        sigma = value_of(tile, tracks.sigma)
        for i in range(tile.width):
            tile.scratch[i] += log_fixes(tracks, f, tile.x[i], tile.y[i], sigma)[0]
    return 0.0


@Hook
def differentiate(collars: TiledCollars, tile: Tile, f: int) -> float:
    """Add to the gradient the derivative of `add` by log sigma, weighted by `scratch`."""
    tracks = collars.tracks
    if f != NOBODY and tracks.n[f]:
        sigma, total = value_of(tile, tracks.sigma), 0.0
        for i in range(tile.width):
            total += tile.scratch[i] * log_fixes(tracks, f, tile.x[i], tile.y[i], sigma)[1]
        add_derivative(tile, tracks.sigma, total)
    return 0.0
