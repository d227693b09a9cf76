"""Ordinary PyMC that would give a misleading number."""

import warnings

import numpy as np
import pymc as pm
import pytest

import pymc_scr as scr
from tests import fits, tiny
from tests.helpers import sample, uncompiled


def predict(idata, model, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        drawn = pm.sample_posterior_predictive(
            idata, model=model.copy(), progressbar=False, compile_kwargs=uncompiled(), **options
        )
    told = [str(one.message) for one in caught]
    return drawn, [text for text in told if "N_score" in text or "keep the animals" in text]


@pytest.mark.parametrize("names", [["N"], ["detections"]])
def test_changed_parameters_do_not_keep_the_observed_animals_in_silence(names):
    *_, model, idata = fits.fitted("conditional")
    assert len(predict(idata, pm.do(model, {"density": 4.0}), var_names=names)[1]) == 1


def test_changed_data_are_noticed_and_a_plain_prediction_is_left_alone():
    survey, truth = fits.simulated("conditional")
    model = scr.scr_model(survey, truth.space, sigma=0.5)
    idata = sample(model, 20, 30)
    drawn, told = predict(idata, model, var_names=["N", "detections"])
    assert not told
    np.testing.assert_array_equal(drawn.posterior_predictive["N"], idata.posterior["N"])
    pm.set_data({"sigma": 0.9}, model=model)
    assert predict(idata, model, var_names=["N"])[1]


def test_two_populations_of_the_same_animals_draw_a_warning():
    survey, truth = fits.simulated("conditional")
    far = survey.replace(detectors=survey.detectors.eval("x = x + 50"))
    with pm.Model():
        scr.scr_model(survey, truth.space, name="snares")
        scr.scr_model(far, scr.StateSpace.rectangle(far, 2), name="elsewhere")
        with pytest.warns(scr.SCRWarning, match="'snares' have the same ground"):
            scr.latent_id_model(survey, scr.StateSpace.buffer(survey, 2), name="cameras")


def test_other_samplers_name_the_one_to_use():
    model = tiny.CASES["count"]()[0]
    with pytest.raises(NotImplementedError, match=r"sample_smc cannot.*Use pm\.sample"):
        pm.sample_smc(20, model=model, chains=1, cores=1, progressbar=False)
    laplace = {"__name__": "pymc_extras.inference.laplace"}  # a stand-in, as it pins PyMC
    exec("def fit(model): return model.logp()", laplace)
    with pytest.raises(NotImplementedError, match=r"Laplace.*Use pm\.sample"):
        laplace["fit"](model)


def test_the_score_of_n_is_no_prior():
    *_, model, idata = fits.fitted("conditional")
    found = pm.stats.compute_log_prior(
        idata,
        model=model,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs=uncompiled(),
    )
    assert not found["N_score"].any() and found["sigma"].std() > 0


def test_cut_prior_draws_warn_once_a_call():
    model = tiny.CASES["count, M binding"]()[0]
    for seed in (1, 2):
        with pytest.warns(scr.SCRWarning, match="were cut") as caught:
            pm.sample_prior_predictive(
                50, model=model, random_seed=seed, compile_kwargs=uncompiled()
            )
        assert sum("were cut" in str(one.message) for one in caught) == 1


def test_no_warning_filter_outlives_sampling():
    options = {"chains": 2, "cores": 1, "progressbar": False, "random_seed": 1}
    with warnings.catch_warnings(record=True, action="always") as caught:
        pm.sample(100, tune=20, model=tiny.thinning()[0], **options)
        assert not [one for one in warnings.filters if one[2] is RuntimeWarning]
    assert not [one for one in caught if "scalar divide" in str(one.message)]
