"""The fixes' factor: circular normal, from their number, mean and sum of squares."""

import math

from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, IntTable, Struct
from pymc_scr.observation.interface import (
    CentreProcess,
    FocalAnimal,
    Scales,
)
from pymc_scr.observation.parameters import Parameters


class Tracks(Struct):
    sigma: IntTable  # session × group
    n: Floats  # by fragment, as are the rest
    x: Floats
    y: Floats
    squares: Floats  # about that mean


class Collars(CentreProcess):
    tracks: Tracks
    alone: bool  # if not, proposals take their scale from the detectors, whose records change hands


@inline
def scaled_squares(tracks: Tracks, f: int, x: float, y: float, sigma: float) -> float:
    """The sum of squared distances from a centre, over sigma²."""
    dx, dy = tracks.x[f] - x, tracks.y[f] - y
    return (tracks.squares[f] + tracks.n[f] * (dx * dx + dy * dy)) / (sigma * sigma)


@kernel
def widen(tracks: Tracks, values: Floats, lengths: Floats, sigmas: float) -> bool:
    """Make each session's length at least so many sigmas, and say whether those are valid."""
    for t in range(len(lengths)):
        for group in range(tracks.sigma.shape[1]):
            if values[tracks.sigma[t, group]] < 1e-150:
                return False
            if tracks.sigma[t, group]:
                lengths[t] = max(lengths[t], sigmas * values[tracks.sigma[t, group]])
    return True


@Hook
def prepare(collars: Collars, parameters: Parameters, scales: Scales) -> float:
    return widen(collars.tracks, parameters.values, scales.spread, 1.0 * collars.alone)


@Hook
def log_likelihood(collars: Collars, animal: FocalAnimal) -> float:
    tracks, at = collars.tracks, collars.tracks.sigma[animal.session, animal.group]
    sigma, total = animal.parameters.values[at], 0.0
    for f in animal.fragments[: animal.n_fragments]:
        if tracks.n[f]:
            squares = scaled_squares(tracks, f, animal.x, animal.y, sigma)
            total -= 2.0 * tracks.n[f] * math.log(sigma) + squares / 2.0
            animal.parameters.gradient[at] += squares - 2.0 * tracks.n[f]
    return total
