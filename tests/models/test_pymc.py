"""The models as citizens of PyMC."""

import logging
import warnings

import arviz as az
import cloudpickle
import numpy as np
import pymc as pm
import pytest
from pymc.sampling.mcmc import assign_step_methods

import pymc_scr as scr
from tests import exact, fits, tiny
from tests.helpers import assert_mean, assert_same_posterior, quiet, sample, uncompiled

STEPS = {
    "augmented": scr.PopulationStep,
    "count": scr.PopulationStep,
    "latent": scr.IdentityStep,
    "thinning": scr.TrueCountStep,
    "spim": scr.FlankStep,
    "acoustic": scr.IdentityStep,
}


def draws(idata):
    return np.concatenate(
        [idata.posterior[name].to_numpy()[..., None] for name in ("N", "sigma")], axis=-1
    )


@pytest.mark.parametrize("family", fits.FAMILIES)
def test_steps_graph_and_predictive_draws(family):
    *_, model, idata = fits.fitted(family)
    assert set(assign_step_methods(model)[1]) == {pm.NUTS, STEPS.get(family, pm.NUTS)}
    assert "detections ~" in model.str_repr()
    with quiet():  # PyMC finds the graph's shapes by an unseeded draw, which may exceed M
        assert "sigma -> detections" in pm.model_to_graphviz(model).source
        prior = pm.sample_prior_predictive(
            3, model=model, random_seed=1, compile_kwargs=uncompiled()
        )
    assert prior.prior_predictive["detections"].shape[2:] == idata.observed_data["detections"].shape
    # A copy, as PyMC 5.28 leaves any model that it predicts from with its data listed twice.
    replicates = pm.sample_posterior_predictive(
        idata, model=model.copy(), random_seed=1, progressbar=False, compile_kwargs=uncompiled()
    )
    totals = replicates.posterior_predictive["detections"].to_numpy().reshape(120, -1).sum(axis=1)
    # The data are one more draw from about this distribution, so its sd is their standard error.
    assert abs(totals.mean() - idata.observed_data["detections"].sum()) < 4.5 * totals.std()
    assert totals.std() < totals.mean() / 2


def test_new_histories_have_the_mean_of_detected_animals():
    survey, truth = fits.simulated("scr")
    model = scr.scr_model(survey, truth.space, lam0=0.5, sigma=0.5)
    drawn = pm.sample_prior_predictive(300, model=model, random_seed=1, compile_kwargs=uncompiled())
    offsets = (
        truth.space.cells[["x", "y"]].to_numpy()[:, None] - survey.detectors[["x", "y"]].to_numpy()
    )
    hazard = 0.5 * np.exp(-(offsets**2).sum(axis=-1) / (2 * 0.5**2)).sum(axis=1)
    expected = (5 * -np.expm1(-hazard)).sum() / -np.expm1(-5 * hazard).sum()
    totals = drawn.prior_predictive["detections"].sum("detector").mean("individual")
    assert_mean(totals.to_numpy(), expected)


def test_the_prior_is_drawn_forwards_with_the_default_backend():
    model = tiny.marks()[0]
    prior = pm.sample_prior_predictive(2000, model=model, random_seed=1).prior
    assert_mean(prior["N"].to_numpy(), 4.5)
    assert_mean((prior["s"][..., 0] ** 2).mean("animal").to_numpy(), 1.0)


def test_seeds_chains_workers_and_copies():
    model = tiny.CASES["count"]()[0]
    first = draws(sample(model, 30, 30, chains=2))
    assert not np.array_equal(first[0], first[1])
    assert not np.array_equal(first, draws(sample(model, 30, 30, chains=2, seed=2)))
    for again in (
        sample(model, 30, 30, chains=2, progressbar=True),
        sample(model, 30, 30, chains=2, cores=2, mp_ctx="spawn"),
        sample(cloudpickle.loads(cloudpickle.dumps(model)), 30, 30, chains=2),
    ):
        # Another process may have compiled the kernels in another order, which changes rounding.
        np.testing.assert_allclose(draws(again), first, rtol=1e-6)
    # A copy may list its variables in another order, and so use its random numbers otherwise.
    assert_same_posterior(sample(model.copy(), 500), sample(model, 500, seed=2), ["N", "sigma"])


def test_statistics_and_the_warning_when_n_reaches_m(caplog):
    with caplog.at_level(logging.WARNING, "pymc"):
        idata = sample(tiny.CASES["count, M binding"]()[0], 100, 50, population={"sweeps": 3})
    assert "N reached M" in caplog.text
    stats = idata.sample_stats
    assert (stats["n_alive"] == idata.posterior["N"]).all() and (stats["sweeps"] == 3).all()
    assert 0 < stats["accept_move"].mean() < 1 and stats["reached_M"].any()


def test_reordered_rows_give_the_same_posterior():
    reordered = tiny.case(scr.latent_id_model, tiny.SEXED[::-1], psi=8, marks=["sex"])[0]
    assert_same_posterior(
        sample(tiny.marks(8)[0], 800), sample(reordered, 800, seed=2), ["N", "sigma", "n_detected"]
    )


def test_do_observe_and_set_data_reach_the_step():
    model = tiny.CASES["count"]()[0]
    fixed = tiny.case(scr.spatial_count_model, tiny.COUNTS, priors={}, sigma=2.0, lam0=0.5)[0]
    pm.set_data({"sigma": 0.3}, model=fixed)
    problem = tiny.case(
        scr.spatial_count_model,
        tiny.COUNTS,
        priors={"lam0": tiny.uniform(0.4999, 0.5001)},
        exact={"fixed": {"sigma": 0.3}},
    )[1]
    expected = exact.posterior(problem)["N"]
    for changed in (
        pm.do(model, {"sigma": 0.3, "lam0": 0.5}),
        pm.observe(model, {"sigma": 0.3, "lam0": 0.5}),
        fixed,
    ):
        idata = sample(changed, 600, 100)
        assert_mean(idata.posterior["N"].to_numpy(), expected)
        assert len(scr.replicate_surveys(idata, 1)) == 1


def test_other_refusals():
    *_, model, idata = fits.fitted("count")
    with pytest.raises(NotImplementedError, match="no pointwise likelihood"):
        pm.compute_log_likelihood(idata, model=model, progressbar=False)
    with pytest.raises(NotImplementedError, match="find_MAP"):
        pm.find_MAP(model=model, progressbar=False)
    with pytest.raises(ValueError, match="'z' cannot be fixed"):
        sample(pm.do(model, {"z": model.initial_point()["z"]}), 5, 5, compile_kwargs=uncompiled())
    with model.copy(), pytest.raises(ValueError, match="its own name="):
        fits.build("count", *fits.fitted("count")[:1], fits.fitted("count")[1].space)


def test_the_marginal_model_is_all_continuous():
    *_, model, idata = fits.fitted("conditional")
    best = pm.find_MAP(model=model, progressbar=False)
    best = best if isinstance(best, dict) else best.posterior
    assert (
        abs(float(np.squeeze(best["sigma"])) - idata.posterior["sigma"].mean())
        < idata.posterior["sigma"].std()
        < 0.15
    )
    with quiet():
        nutpie = pm.sample(
            500,
            tune=300,
            chains=2,
            model=model,
            nuts_sampler="nutpie",
            random_seed=1,
            progressbar=False,
        )
        assert "density" in scr.summary(nutpie).index
    assert_same_posterior(sample(model, 1000), nutpie, ["N", "sigma"])


def test_loo_compares_models_of_density():
    """The pointwise terms carry the number of animals, so a wrong level of density loses."""
    survey, truth = fits.simulated("conditional", fits.design("count", 6))
    results = {}
    for name, density in (("right", 0.4), ("wrong", 1.2)):
        model = scr.scr_model(survey, truth.space, density=density)
        results[name] = sample(model, 200, 100, chains=2)
        pm.compute_log_likelihood(
            results[name], model=model, progressbar=False, compile_kwargs=uncompiled()
        )
        assert results[name].log_likelihood["detections"].dims == ("chain", "draw", "individual")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Pareto k, in chains this short
        assert az.compare(results).index[0] == "right"
