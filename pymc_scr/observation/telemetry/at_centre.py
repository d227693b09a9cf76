"""The likelihood of one animal's fixes, for the latent method."""

from pymc_scr._numba.hooks import Hook
from pymc_scr.observation.focal import add_derivative, value_of
from pymc_scr.observation.interface import CentreProcess, FocalAnimal, Scales
from pymc_scr.observation.parameters import Parameters
from pymc_scr.observation.telemetry.formulas import Tracks, log_fixes, widen


class Collars(CentreProcess):
    """The fixes in a latent population."""

    tracks: Tracks
    alone: bool  # whether no survey detected anything; if one did, it sets the scale of proposals


@Hook
def prepare(collars: Collars, parameters: Parameters, scales: Scales) -> float:
    """Widen the spreads to sigma if the fixes are alone, and return 0 if sigma is not valid."""
    return widen(collars.tracks, parameters.values, scales.spread, 1.0 if collars.alone else 0.0)


@Hook
def log_likelihood(collars: Collars, animal: FocalAnimal) -> float:
    """Return the log density of the fixes that the animal owns, and add its derivative."""
    tracks, sigma, total = collars.tracks, value_of(animal, collars.tracks.sigma), 0.0
    for f in animal.fragments[: animal.n_fragments]:
        if tracks.n[f]:
            value, by_sigma = log_fixes(tracks, f, animal.x, animal.y, sigma)
            total += value
            add_derivative(animal, tracks.sigma, by_sigma)
    return total
