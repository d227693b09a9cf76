"""Seeded simulators, one for each model. Each returns a `Survey` and the `Truth` behind it.

A simulator takes a *design*: any `Survey`, of which only the detectors, effort and sessions
count. `grid` makes one. Parameters are numbers, or `varying` arrays and mappings of numbers.
"""

from pymc_scr.simulate.collars import telemetry
from pymc_scr.simulate.designs import grid
from pymc_scr.simulate.ghosts import add_ghosts
from pymc_scr.simulate.models import acoustic, latent_id, random_thinning, scr, spatial_count, spim
from pymc_scr.simulate.readings import genotypes, scores
from pymc_scr.simulate.truth import Truth, population

__all__ = [
    "Truth",
    "acoustic",
    "add_ghosts",
    "genotypes",
    "grid",
    "latent_id",
    "population",
    "random_thinning",
    "scores",
    "scr",
    "spatial_count",
    "spim",
    "telemetry",
]
