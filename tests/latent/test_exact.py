"""Every sampler against exact enumeration."""

import os

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_scr as scr
from pymc_scr.observation.calls.process import CallProcess
from tests import exact, heard, joint, tiny, varied
from tests.helpers import WrongMeanError, assert_mean, new_step, sample, step_at_start, uncompiled

ITERATIONS = int(os.environ.get("PYMC_SCR_ITERATIONS", 4000))  # raise it for a stricter test
CASES = tiny.CASES | joint.CASES | varied.CASES | heard.CASES
WITH_NUTS = varied.WITH_NUTS
QUADRATURE = 1e-3  # the enumeration's own relative error


def run_step(model, iterations):
    """The step alone. It moves every parameter of these models, so it needs no NUTS."""
    step, point = step_at_start(model, rng=1, sweeps=4)
    points = []
    for iteration in range(200 + iterations):
        step.tune = iteration < 200
        point = step.step(point)[0]
        points.append(point)
    assert not step.samplers[0].taped.left_to_nuts
    values = {name: np.array([point[name] for point in points[200:]]) for name in point}
    draws = {"N": values["z"].sum(axis=1), "identity": values.get("identity")}
    for rv in (rv for rv in model.free_RVs if rv.name not in point):
        transform, value = model.rvs_to_transforms[rv], values[model.rvs_to_values[rv].name]
        draws[rv.name.replace("h2", "sex")] = transform.backward(
            pt.constant(value), *rv.owner.inputs
        ).eval(**uncompiled())
    if "identity" in values:
        draws["n_detected"] = np.array(
            [step.samplers[0].population.count_detected(i)[0] for i in values["identity"]]
        )
    return draws


def compare(model, problem, draws):
    truth = exact.posterior(problem)
    draws = draws | {"N2": draws["N"] ** 2, "lam0": draws.get("lam0", draws.get("g0"))}
    if problem.sex_prior:
        draws["share"] = draws["sex_proportions"][:, -1]
    latent = draws.get("identity") is not None and "same" in truth
    for name in [
        "N",
        "N2",
        *problem.priors,
        *["share"] * bool(problem.sex_prior),
        *["n_detected"] * latent,
    ]:
        assert_mean(draws[name], truth[name], QUADRATURE * truth[name], name)
    if latent:
        rows = tiny.rows(problem.items)
        if "detection" in model.coords:
            items = rows["item"][list(model.coords["detection"])].to_numpy()
        elif "record" in model.coords:
            items = [at for at, item in enumerate(problem.items) if item.survey]
        else:
            items = rows["item"].unique()
        owners = list(draws["identity"].T)
        for slot, name in enumerate(model.coords["animal"] if "record" in model.coords else ()):
            if named := [at for at, item in enumerate(problem.items) if item.name == name]:
                items, owners = [*items, named[0]], [*owners, np.full(len(owners[0]), slot)]
        for a, b in zip(*np.triu_indices(len(items), 1), strict=True):
            together = owners[a] == owners[b]
            chance = truth["same"][items[a], items[b]]
            rare = np.sqrt(abs(chance * (1 - chance)) / len(together))  # in case it is never drawn
            assert_mean(
                together,
                chance,
                rare if not together.any() else QUADRATURE * chance,
                f"same {a, b}",
            )


@pytest.mark.parametrize("name", CASES)
def test_step_alone(name):
    model, problem = CASES[name]()
    compare(model, problem, run_step(model, ITERATIONS))


def test_another_schedule_has_the_same_target():
    model, problem = CASES["count"]()
    model["z"].owner.op.population.schedule = CallProcess.schedule
    compare(model, problem, run_step(model, ITERATIONS))


@pytest.mark.parametrize("name", ["count", "marks, psi", "a term on N", *WITH_NUTS])
def test_bare_sample(name):
    model, problem = (CASES | WITH_NUTS)[name]()
    posterior = sample(model, ITERATIONS // 2).posterior
    compare(model, problem, {name: posterior[name].to_numpy()[0] for name in posterior.data_vars})


@pytest.mark.parametrize(
    "make",
    [
        lambda: pm.math.exp(np.log(0.6) + 0.3 * pm.Normal("u")),
        lambda: pm.math.exp(pm.Normal("a", np.log(0.6), 0.18) + pm.Normal("b", 0, 0.24)),
        lambda: pm.LogNormal("x", pm.Normal("a", np.log(0.6), 0.24), 0.18),
        lambda: 1 / pm.math.sqrt(pm.LogNormal("tau", -2 * np.log(0.6), 0.6)),
    ],
)
def test_any_way_of_writing_a_prior(make):
    with pm.Model():
        density = pm.Truncated("level", pm.Gamma.dist(4, 4), upper=40) / 2
        lam0 = 0.1 + 1.4 * pm.math.sigmoid(pm.Logistic("v"))
        model, _ = tiny.case(
            scr.spatial_count_model,
            tiny.COUNTS,
            priors={},
            density=density,
            lam0=lam0,
            sigma=make(),
        )
    draws = run_step(model, ITERATIONS)
    assert_mean(draws["N"], exact.posterior(tiny.CASES["count"]()[1])["N"])


def test_nuts_moves_what_the_step_cannot():
    """The tape has no inverse error function."""
    with pm.Model():
        sigma = pm.icdf(tiny.SIGMA["sigma"][0], pm.Uniform("u"))
        model, problem = tiny.thinning(
            priors={}, sigma=sigma, exact={"priors": {"sigma": tiny.SIGMA["sigma"][1]}}
        )
    assert new_step(model, compile_kwargs=uncompiled()).samplers[0].taped.left_to_nuts == {
        "u_interval__": "it passes through erfcinv"
    }
    posterior = sample(model, ITERATIONS // 2).posterior
    compare(model, problem, {name: posterior[name].to_numpy()[0] for name in posterior.data_vars})


def test_a_broken_sampler_is_caught():
    """Treat the chosen animals as if the survey had revealed them, and the comparison fails."""
    model, problem = tiny.CASES["collars"]()
    model["z"].owner.op.population.data.n_chosen[:] = 0
    with pytest.raises(WrongMeanError, match=r"^N: "):
        compare(model, problem, run_step(model, 1000))


def test_an_ignored_term_is_caught():
    model, problem = joint.traps_and_counts()[0], joint.term_on_a_centre()[1]
    with pytest.raises(WrongMeanError):
        compare(model, problem, run_step(model, 1000))


def test_marginal_with_fixes():
    model, problem = joint.known_with_fixes(method="marginal")
    posterior = sample(model, ITERATIONS // 2).posterior
    compare(model, problem, {name: posterior[name].to_numpy()[0] for name in posterior.data_vars})
