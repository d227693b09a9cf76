"""A joint-distribution test of each step against the NumPy simulator.

With the truth drawn from the prior and the data from the truth, a posterior draw has the truth's
distribution, jointly with the data. So its mean error is zero, and it lies as far from another
draw as from the truth. `benchmarks/calibration.py` does this at scale, through ``pm.sample``.
"""

import numpy as np
import pytest

from benchmarks.calibration import SPREAD, families
from tests.helpers import quiet, step_at_start

REPLICATES = 30
NEED_NUTS = ("scr_model", "conditional_scr_model", "a mixture")
LATENT = [name for name in families() if name not in NEED_NUTS]


def z_scores(name, corrupt=None):
    scenario, build, targets = families()[name]
    errors, rate = [], next(target for target in targets if target.endswith("lam0"))
    for seed in range(REPLICATES):
        survey, truth = scenario(np.random.default_rng(seed))
        with quiet():
            model = build(survey, truth.space)
        if corrupt:
            corrupt(model["z"].owner.op.population)
        (step, point), draws = step_at_start(model, rng=seed, sweeps=4), []
        for iteration in range(60):
            step.tune = iteration < 25
            point = step.step(point)[0]
            draws.append([np.log1p(point["z"].sum()), point["sigma_log__"], point[f"{rate}_log__"]])
        draws, true = np.array(draws[25:]), np.log([1 + truth["N"], truth["sigma"], truth[rate]])
        errors.append(
            [
                *(draws.mean(axis=0) - true),
                *(abs(draws[:15] - true) - abs(draws[:15] - draws[20:])).mean(axis=0),
            ]
        )
    spread = np.std(errors, axis=0, ddof=1)
    assert spread.max() < 2 * SPREAD, "The chains stray so far that no bias would show."
    return np.mean(errors, axis=0) / spread * np.sqrt(REPLICATES)


@pytest.mark.parametrize("name", LATENT)
def test_posterior_draws_are_distributed_as_the_truth(name):
    assert np.abs(z_scores(name)).max() < 4.5


def test_a_broken_likelihood_is_caught():
    def forget_a_flank(population):
        population.data.processes[0].table.units.effort[:] /= 2

    assert z_scores("spim_model", forget_a_flank)[2] > 4.5  # the rate comes out too high
