"""Our models as parts of the user's."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_scr as scr
from tests import exact, fits, tiny
from tests.helpers import (
    assert_mean,
    assert_recovered,
    assert_same_posterior,
    quiet,
    sample,
    sample_briefly,
)


@pytest.mark.parametrize("family", fits.FAMILIES)
def test_a_density_slope_and_a_detection_covariate_are_recovered(family):
    design = fits.design(fits.FAMILIES[family][0], 8, bait=np.arange(64) // 3 % 2)
    space = scr.StateSpace.rectangle(design, 1.5, spacing=0.5)
    lam0 = scr.varying(
        (1.5 if family == "acoustic" else 0.25) * np.exp(design.detectors.bait.to_numpy()),
        by="detector",
    )
    survey, _ = fits.simulated(
        family, design, space, density=0.35 * np.exp(0.25 * (space["x"] - 3.5)), lam0=lam0
    )
    with quiet():
        idata = sample_briefly(
            fits.build(family, survey, space, density="~ x", lam0="~ bait"), 300, 150
        )
    # Each posterior must be under half as wide as its prior.
    assert_recovered(idata, "density_coefficients[x]", 0.25, 0.5 / space["x"].std(), 3.5)
    assert_recovered(idata, "lam0_coefficients[bait]", 1.0, 0.5, 3.5)


def test_a_surface_under_conditioning_matches_enumeration():
    """Animals with under two detections are missed, like the undetected."""
    items = tiny.UNSEXED[:2]
    model, problem = tiny.surface(
        scr.conditional_scr_model, tiny.UNSEXED, priors={}, sigma=0.6, lam0=0.5, grid=0.05
    )
    x, y = (g.ravel() for g in np.meshgrid(*[exact.midpoints(-1, 2, 60)] * 2))
    weight = problem.surface(x, y) / problem.surface(x, y).sum()
    few = [[]] + [[exact.Item([tuple(cell)], "n")] for cell in np.argwhere(tiny.EFFORT)]
    missed = sum(
        exact.history_likelihood(problem, one, x, y, {"sigma": 0.6, "lam0": 0.5}) @ weight
        for one in few
    )
    level = (4 + len(items)) / (8 + tiny.AREA * (1 - missed))  # the gamma prior is conjugate
    posterior = sample(model, 1500).posterior
    assert_mean(posterior["level"].to_numpy(), level)
    assert_mean(posterior["N"].to_numpy(), len(items) + level * tiny.AREA * missed)


def test_hsgp_surface():
    design = fits.design("count", 7)
    space = scr.StateSpace.rectangle(design, 1.5, spacing=0.5)
    field = 1.5 * np.sin(space["x"] * np.pi / 3)
    survey, _ = scr.simulate.scr(
        design, space, density=0.8 * np.exp(field), lam0=0.4, sigma=0.5, seed=1
    )
    with pm.Model() as model:
        gp = pm.gp.HSGP(m=[6, 6], c=1.3, cov_func=pm.gp.cov.ExpQuad(2, 1.5))
        f = gp.prior("f", X=space.cells[["x", "y"]].to_numpy())
        scr.scr_model(survey, space, density=pm.math.exp(pm.Normal("level") + f))
    idata = sample(model, 100, 100)
    surface = scr.density_surface(idata, realised=False)
    watched = surface.x.between(0, 6) & surface.y.between(0, 6)
    assert np.corrcoef(np.log(surface["mean"][watched]), field[watched])[0, 1] > 0.7


def test_hierarchical_trend_over_sessions():
    years = np.arange(5)
    detectors = fits.design("count", 5).detectors
    design = scr.Survey(
        pd.DataFrame({"detector": []}),
        detectors,
        "count",
        n_occasions=dict.fromkeys(2020 + years, 4),
    )
    space = scr.StateSpace.rectangle(design, 1.5)
    survey, _ = scr.simulate.random_thinning(
        design,
        space,
        density=scr.varying(0.9 * np.exp(-0.4 * years), by="session"),
        lam0=0.4,
        sigma=0.5,
        theta=0.7,
        seed=1,
    )
    with pm.Model(coords=survey.coords) as model:
        trend = pm.Normal("level") + pm.Normal("trend") * years
        wobble = pm.HalfNormal("spread", 0.2) * pm.Normal("wobble", dims="session")
        scr.random_thinning_model(
            survey, space, density=scr.varying(pm.math.exp(trend + wobble), by="session")
        )
    idata = sample(model, 300, 200)
    assert_recovered(idata, "trend", -0.4, 0.5, 3.5)
    assert idata.posterior["N"].dims == ("chain", "draw", "session")


def two_tiny_surveys():
    """Their arguments, and the exact posterior mean of a shared sigma."""
    cases = [
        (scr.spatial_count_model, tiny.COUNTS),
        (scr.spatial_count_model, tiny.singles((0, 0), (2, 1))),
    ]
    sigmas = np.linspace(0.15, 2, 60)
    weights = tiny.SIGMA["sigma"][1].pdf(sigmas)
    for _, items in cases:
        problems = (
            exact.Tiny(
                items,
                tiny.XY,
                tiny.EFFORT,
                tiny.BOX,
                {"unused": stats.uniform()},
                tiny.GAMMA_N,
                {"sigma": s, "lam0": 0.5},
                points=1,
            )
            for s in sigmas
        )
        weights = weights * [exact.posterior(problem)["evidence"] for problem in problems]
    return cases, sigmas @ weights / weights.sum()


def test_two_surveys_share_sigma():
    cases, expected = two_tiny_surveys()
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", np.log(0.6), 0.3)
        for name, (factory, items) in zip("ab", cases, strict=True):
            tiny.case(factory, items, priors={}, sigma=sigma, lam0=0.5, name=name)
    idata = sample(model, 2000)
    assert_mean(idata.posterior["sigma"].to_numpy(), expected)
    with quiet():
        assert {"a::N", "b::density", "sigma"} <= set(scr.summary(idata).index)
    assert scr.same_animal(idata, name="b").shape == (2, 2)
    with pytest.raises(ValueError, match="name= one of"):
        scr.same_animal(idata)


def test_two_sessions_share_sigma():
    cases, expected = two_tiny_surveys()
    rows = pd.concat([tiny.rows(items).assign(session=at) for at, (_, items) in enumerate(cases)])
    density = scr.varying(pm.Gamma.dist(4, 8), by="session")
    model = tiny.case(
        scr.spatial_count_model,
        [],
        survey={"detections": rows},
        priors=tiny.SIGMA,
        lam0=0.5,
        density=density,
    )[0]
    assert_mean(sample(model, 2000).posterior["sigma"].to_numpy(), expected)


def test_telemetry_and_a_discrete_variable():
    """Fixes inform sigma, and an indicator doubles lam0: both are exactly a change of prior."""
    fixes = np.array([0.3, -0.2, 0.4, 0.1])
    with pm.Model() as model:
        sigma = pm.LogNormal("sigma", np.log(0.6), 0.3)
        pm.Normal("fixes", 0, sigma, observed=fixes)
        lam0 = 0.3 * (1 + pm.Bernoulli("baited", 0.5))
        problem = tiny.case(
            scr.spatial_count_model, tiny.COUNTS, priors={}, sigma=sigma, lam0=lam0
        )[1]
    sigmas = np.linspace(0.15, 1.6, 40)
    weights = np.array(
        [
            [
                exact.posterior(
                    tiny.replace(
                        problem,
                        priors={"unused": stats.uniform()},
                        points=1,
                        fixed={"sigma": s, "lam0": rate},
                    )
                )["evidence"]
                for s in sigmas
            ]
            for rate in (0.3, 0.6)
        ]
    )
    weights *= tiny.SIGMA["sigma"][1].pdf(sigmas) * stats.norm.pdf(fixes[:, None], 0, sigmas).prod(
        axis=0
    )
    posterior = sample(model, 2500).posterior
    assert_mean(posterior["sigma"].to_numpy(), (weights * sigmas).sum() / weights.sum())
    assert_mean(posterior["baited"].to_numpy(), weights[1].sum() / weights.sum())


def test_thinning_meets_scr_and_spatial_count_at_its_ends():
    everything = tiny.case(scr.random_thinning_model, tiny.UNSEXED, theta=1)[0]
    known = tiny.case(scr.scr_model, tiny.UNSEXED, method="marginal", grid=0.15)[0]
    assert_same_posterior(sample(everything, 1000), sample(known, 1000), ["N", "sigma", "lam0"])
    nothing = tiny.case(scr.random_thinning_model, tiny.COUNTS, theta=0)[0]
    assert_same_posterior(
        sample(nothing, 1000),
        sample(tiny.CASES["count"]()[0], 1000, seed=2),
        ["N", "sigma", "n_detected"],
    )
