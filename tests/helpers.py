"""What many tests share."""

import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from pymc.initial_point import make_initial_point_expression
from pytensor.compile.mode import Mode
from scipy import optimize

import pymc_scr as scr
from benchmarks.cases import DATA
from benchmarks.monte_carlo import mc_error
from pymc_scr.latent.distributions import LatentRV
from pymc_scr.results.diagnostics import diagnostics
from pymc_scr.results.summary import elements

LEAST_ESS = 100  # with which a mean is tested to under half a posterior sd

needs_data = pytest.mark.skipif(
    not DATA.exists(), reason="the real surveys belong to their authors; set PYMC_SCR_SURVEYS"
)


def uncompiled():
    """For graphs that run too few times to repay compiling. PyMC 5 adds to the dict."""
    return {"mode": "FAST_COMPILE"}


@contextmanager
def quiet():
    """For fits that are too short or too small to pass the library's own checks."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scr.SCRWarning)
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def sample(model, draws=300, tune=200, chains=1, seed=1, **kwargs):
    defaults = {
        "cores": 1,
        "progressbar": False,
        "compute_convergence_checks": False,
        "nuts_sampler": "pymc",
    }
    with quiet():
        return pm.sample(
            draws, tune=tune, chains=chains, model=model, random_seed=seed, **defaults | kwargs
        )


def sample_briefly(model, draws, tune, **kwargs):
    """A fit too short for NUTS to learn its scales, and so with a cap on its paths.

    With latent animals our step moves the parameters too. NUTS then takes one step, and the fit is
    over sooner than its graphs would be compiled.
    """
    depth = 1 if model.discrete_value_vars else 4
    if depth == 1 or draws + tune <= 10:
        kwargs["compile_kwargs"] = uncompiled()
    nuts = {"max_treedepth": depth, "early_max_treedepth": depth}
    return sample(model, draws, tune, nuts=nuts, **kwargs)


def start_of(model):
    """The initial point, which PyMC would compile with its rewrites."""
    graphs = make_initial_point_expression(
        free_rvs=model.free_RVs,
        rvs_to_transforms=model.rvs_to_transforms,
        initval_strategies={},
        return_transformed=True,
    )
    values = pytensor.function([], graphs, mode=Mode("py", None))()
    return {model.rvs_to_values[rv].name: x for rv, x in zip(model.free_RVs, values, strict=True)}


def new_step(model, **kwargs):
    return step_at_start(model, **kwargs)[0]


def step_at_start(model, **kwargs):
    latent, point = (
        [rv for rv in model.free_RVs if isinstance(rv.owner.op, LatentRV)],
        start_of(model),
    )
    return scr.IdentityStep(
        latent,
        model=model,
        initial_point=point,
        **{"compile_kwargs": uncompiled(), "rng": 1} | kwargs,
    ), point


class WrongMeanError(AssertionError):
    """A chain that mixed well has the wrong mean. A test of a broken sampler expects just this."""


def checked_error(draws, name=""):
    """The Monte Carlo error of a mean, from enough effective draws for a fault to show beside it.

    A chain that hardly moves has about 40 by this measure, which is the number of batches.
    """
    error, variance = mc_error(draws), np.var(draws)
    least = min(LEAST_ESS, np.size(draws) / 2)
    assert variance >= least * error**2, f"{name}: ESS {variance / error**2:.0f}, under {least:.0f}"
    return error


def assert_mean(draws, expected, expected_error=0.0, name=""):
    """The mean is within 4.5 standard errors, which fails one comparison in 15,000 by chance."""
    error = np.hypot(checked_error(draws, name), expected_error)
    if not abs(np.mean(draws) - expected) <= 4.5 * error + 1e-12:
        raise WrongMeanError(f"{name}: {np.mean(draws):.5g} ± {error:.2g}, expected {expected:.5g}")


def assert_same_posterior(one, other, names, scale=None):
    for name in names:
        theirs = other.posterior[name].to_numpy() * (scale or {}).get(name, 1)
        assert_mean(
            one.posterior[name].to_numpy(), theirs.mean(), checked_error(theirs, name), name
        )


def assert_recovered(idata, name, truth, widest, within=4.0):
    """The truth is `within` some posterior sds, and the sd is under `widest`.

    Without that bound, a sampler would pass more easily the further it strayed. `name` is a
    variable, or a row of `summary`.
    """
    variable = name.partition("[")[0]
    rows = dict(elements(variable, idata.posterior[variable]))
    rows = rows if name == variable else {name: rows[name]}
    for (row, draws), true in zip(rows.items(), np.ravel(truth), strict=True):
        found = f"{row}: {draws.mean():.4g} ± {draws.std():.3g}, with a truth of {true:.4g}"
        assert abs(draws.mean() - true) < within * draws.std(), found
        assert draws.std() < widest, found


def ess(idata, name):
    return diagnostics(idata.posterior[name].to_numpy())[0]


def grid(n, spacing=1.0, **columns):
    x, y = np.indices((n, n)).reshape(2, -1) * spacing
    return pd.DataFrame({"detector": [f"d{at}" for at in range(n * n)], "x": x, "y": y} | columns)


def table(text):
    """A DataFrame from lines of blank-separated cells, with . for an empty one."""
    header, *rows = (line.split() for line in text.strip().replace(";", "\n").splitlines())
    return pd.DataFrame(rows, columns=header).replace(".", None)


def content(survey):
    """What a survey says, regardless of the order of its rows and the form of its tables."""
    rows = survey._records
    detections = sorted(
        (
            survey.sessions[g],
            str(name) if isinstance(name, str) else "",
            survey._sessions[g].detectors[j],
            k,
            died,
            str(flank),
        )
        for g, j, k, name, count, died, flank in rows[
            ["t", "j", "k", "individual", "count", "died", "flank"]
        ].itertuples(index=False)
        for _ in range(count)
    )
    detectors = {
        (session.label, name): (*xy.round(6), *(effort * cameras).round(9))
        for session in survey._sessions
        for name, xy, effort, cameras in zip(
            session.detectors, session.xy, session.effort, session.cameras, strict=True
        )
    }
    return detections, detectors


def counts(survey):
    return survey.n_individuals, survey.n_detections, survey.n_detectors, survey.n_occasions


def maximum_likelihood(model, names, with_value=False, near=None):
    """The values of some variables where the likelihood alone is highest."""
    start, free = (
        start_of(model) | {name: np.array(x) for name, x in (near or {}).items()},
        model.value_vars,
    )
    logp = model.logp(model.observed_RVs)
    graphs = [logp, *pytensor.grad(logp, free, disconnected_inputs="ignore")]
    graphs += model.replace_rvs_by_values([model[name] for name in names])
    function = model.compile_fn(graphs, inputs=free, on_unused_input="ignore", **uncompiled())
    ends = np.cumsum([start[value.name].size for value in free])

    def at(x):
        parts = zip(free, np.split(x, ends[:-1]), strict=True)
        return function({v.name: part.reshape(start[v.name].shape) for v, part in parts})

    def loss(x):
        value, *slopes = at(x)[: 1 + len(free)]
        return -value, -np.concatenate([np.ravel(slope) for slope in slopes])

    first = np.concatenate([start[value.name].ravel() for value in free])
    rough = optimize.minimize(loss, first, jac=True, method="L-BFGS-B").x  # its first step is short
    value, *found = at(optimize.minimize(loss, rough, jac=True, tol=1e-3).x)
    return [x.tolist() for x in found[len(free) :]] + [float(value)] * with_value


def parameters_at_start(model):
    """What a marginal model's likelihood is given at its initial point."""
    node = model["detections"].owner
    graphs = model.replace_rvs_by_values(node.op.without_derived(node.inputs)[2:])
    function = model.compile_fn(
        graphs, inputs=model.value_vars, on_unused_input="ignore", **uncompiled()
    )
    return list(map(np.array, function(start_of(model))))
