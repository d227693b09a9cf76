"""``pm.do`` and ``pm.set_data`` change the likelihood, or are refused."""

import cloudpickle
import numpy as np
import pymc as pm
import pytest

import pymc_scr as scr
from tests import fits
from tests.helpers import quiet, sample_briefly, start_of, uncompiled


def built(family="conditional", **options):
    survey, truth = fits.simulated(family)
    with quiet():
        return fits.build(family, survey, truth.space, **options)


def log_likelihood(model):
    logp = model.logp(model.observed_RVs)
    function = model.compile_fn(
        logp, inputs=model.value_vars, on_unused_input="ignore", **uncompiled()
    )
    return function(start_of(model))


@pytest.mark.parametrize(
    ("family", "options", "name"),
    [
        ("conditional", {}, "N"),
        ("conditional", {}, "expected_N"),
        ("conditional", {"density": "~ x"}, "density"),
        ("thinning", {"psi": 0.5, "M": 200}, "density"),
        ("thinning", {}, "N"),
        ("thinning", {}, "n_detected"),
        ("acoustic", {}, "cue_density"),
    ],
)
def test_a_report_cannot_be_replaced(family, options, name):
    model = built(family, **options)
    assert np.isfinite(log_likelihood(pm.do(model, {"sigma": 0.5})))
    changed = pm.do(model, {name: np.array(30, model[name].dtype)})
    with pytest.raises(ValueError, match=f"'{name}' only reports"):
        changed.logp()
    with pytest.raises(ValueError, match=f"'{name}' only reports"):
        pm.sample_prior_predictive(2, model=changed, compile_kwargs=uncompiled())


@pytest.mark.parametrize("family", ["conditional", "thinning"])
@pytest.mark.parametrize("name", [None, "foxes"])
def test_a_fixed_density_can_be_set(family, name):
    model, variable = built(family, density=0.3, name=name), "foxes::" * bool(name) + "density"
    before = log_likelihood(model)
    model = cloudpickle.loads(cloudpickle.dumps(model))
    done = pm.do(model.copy().copy(), {variable: 0.31})
    pm.set_data({variable: 0.31}, model=model)
    assert log_likelihood(model) == log_likelihood(done) != pytest.approx(before)
    assert scr.priors(model).loc[variable, ["prior", "median"]].tolist() == ["fixed", 0.31]


def test_a_fixed_density_is_in_the_posterior():
    model = built(density=0.3)
    pm.set_data({"density": 0.5}, model=model)
    assert log_likelihood(model) == log_likelihood(built(density=0.5))
    assert (sample_briefly(model, 3, 3).posterior["density"] == 0.5).all()
