"""The redraw of the undetected animals by itself, where the other moves would hide a fault."""

import numba
import numpy as np
import pandas as pd
from scipy import stats

import pymc_scr as scr
from pymc_scr.latent.moves.animals import redraw_undetected
from tests import fits
from tests.helpers import assert_mean, quiet, step_at_start


@numba.njit
def sizes(chain, rng, n):
    found = np.zeros(n)
    for i in range(n):
        redraw_undetected(chain, rng, 0)
        found[i] = chain.state.animals.n[0]
    return found


def test_known_animals_with_too_few_slots():
    """If nothing can be detected, a sample of two says only that a Poisson N is at least two."""
    known = pd.DataFrame({"individual": ["k1", "k2"], "known": True})
    survey = fits.design("count", 2).replace(individuals=known)
    space = scr.StateSpace.rectangle(survey, 1)
    with quiet():
        model = scr.latent_id_model(survey, space, density=6 / space.area, lam0=1e-9, sigma=1, M=7)
    step, point = step_at_start(model, rng=1)
    step.step(point)
    found = sizes(step.samplers[0]._chain, np.random.default_rng(1), 400_000)
    n = np.arange(2, 8)
    assert_mean(found, np.average(n, weights=stats.poisson.pmf(n, 6)))
