"""Ordinary PyMC that would give a misleading number."""

import re
import warnings
from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from pymc.model.transform.conditioning import remove_value_transforms
from scipy import stats

import pymc_scr as scr
from pymc_scr._compat import group, with_groups
from pymc_scr.graph import call_stack
from tests import fits, tiny
from tests.helpers import quiet, sample, uncompiled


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


def log_prior(idata, model, **options):
    options |= {"progressbar": False, "compile_kwargs": uncompiled()}
    return pm.stats.compute_log_prior(idata, model=model, extend_inferencedata=False, **options)


def asked_directly(model, idata, name, n_draws=5):
    """A variable's log density at the first draws, as `model.logp` gives it."""
    plain = remove_value_transforms(model)
    term = plain.compile_logp([plain[name]], sum=False, **uncompiled())
    draws = {x.name: idata.posterior[x.name].to_numpy()[0] for x in model.free_RVs}
    return np.array([term({key: x[at] for key, x in draws.items()})[0] for at in range(n_draws)])


@pytest.mark.parametrize("names", [None, ["sigma", "N_score"]])
def test_the_score_of_n_keeps_its_density_in_a_log_prior_and_warns(names):
    *_, model, idata = fits.fitted("conditional")
    with pytest.warns(scr.SCRWarning, match="includes 'N_score'.*var_names=") as caught:
        found = log_prior(idata, model, var_names=names)
    assert len(caught) == 1
    scores = idata.posterior["N_score"].to_numpy()
    np.testing.assert_allclose(found["N_score"], stats.norm.logpdf(scores))
    np.testing.assert_allclose(found["N_score"][0, :5], asked_directly(model, idata, "N_score"))


def test_arviz_can_have_a_marginal_likelihood_and_a_prior_without_the_score():
    *_, model, idata = fits.fitted("conditional")
    assert list(log_prior(idata, model, var_names=["sigma"])) == ["sigma"]
    with pytest.warns(scr.SCRWarning, match="for_arviz"):
        groups = {"log_prior": log_prior(idata, model)}
    groups |= {name: group(idata, name) for name in ("posterior", "constant_data", "sample_stats")}
    groups["log_likelihood"] = pm.compute_log_likelihood(
        idata,
        model=model,
        extend_inferencedata=False,
        progressbar=False,
        compile_kwargs=uncompiled(),
    )
    pointwise = groups["log_likelihood"]["detections"][0, :5]
    np.testing.assert_allclose(pointwise, asked_directly(model, idata, "detections"))
    small = scr.for_arviz(with_groups(idata, groups))
    assert set(group(small, "log_prior")) == {"density", "lam0", "sigma"}
    assert set(group(small, "log_likelihood")) == {"detections"}


@pytest.mark.filterwarnings("ignore:Passing `log_likelihood`:FutureWarning")
@pytest.mark.parametrize("name", [None, "north"])
def test_a_latent_log_likelihood_keeps_the_draws_and_its_value_and_warns(name):
    survey, truth = fits.simulated("count")
    with pm.Model() as model, quiet():
        fits.build("count", survey, truth.space, name=name)
        pm.Normal("mine", model.free_RVs[0], observed=[0.3, 0.5])
    detections = model.observed_RVs[0]
    with pytest.warns(scr.SCRWarning, match="one joint term.*meaningless"):
        idata = pm.sample(
            5,
            tune=5,
            chains=1,
            model=model,
            progressbar=False,
            compute_convergence_checks=False,
            compile_kwargs=uncompiled(),
            nuts={"max_treedepth": 1, "early_max_treedepth": 1},
            idata_kwargs={"log_likelihood": True},
        )
    expected = asked_directly(model, idata, detections.name)
    assert np.isfinite(expected).all()
    np.testing.assert_allclose(idata.log_likelihood[detections.name], [expected])
    assert list(group(scr.for_arviz(idata), "log_likelihood")) == ["mine"]


def test_only_refusals_and_warnings_read_the_call_stack():
    root = Path(scr.__file__).parent
    reading = r"currentframe|_getframe|_current_frames|\bf_back|inspect\.stack|(extract|walk)_stack"
    found = {
        path.relative_to(root).as_posix(): count
        for path in root.rglob("*.py")
        if (count := len(re.findall(reading, path.read_text("utf-8"))))
    }
    assert found == {"graph/call_stack.py": 2, "_support.py": 2}  # one loop in each


def test_no_answer_from_the_call_stack_leaves_its_module():
    """Other modules cannot use its private names, and so cannot branch on who called."""
    own = [
        x for x in vars(call_stack).values() if getattr(x, "__module__", "") == call_stack.__name__
    ]
    returns = {x.__annotations__["return"] for x in own if not x.__name__.startswith("_")}
    assert returns == {None}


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
