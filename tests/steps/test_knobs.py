"""The scalars that a step moves by itself must be exactly what the model says they are."""

import numba
import numpy as np
import pymc as pm
import pytest

import pymc_scr as scr
from pymc_scr.kernels.parameter_moves import log_prior
from pymc_scr.steps.knobs import encode_knobs
from tests import tiny
from tests.helpers import new_step, uncompiled

compiled_log_prior = numba.njit(lambda knobs, x: log_prior(knobs, 0, x))


def knobs_of(make_sigma, then=None):
    with pm.Model() as model:
        tiny.case(
            scr.spatial_count_model,
            tiny.COUNTS,
            priors={},
            density=0.5,
            lam0=0.5,
            sigma=make_sigma(),
        )
        if then:
            then(model)
    return model, new_step(model, compile_kwargs=uncompiled()).blocks[0].knobs


@pytest.mark.parametrize(
    "make",
    [
        lambda: pm.Uniform("x", 0.1, 3),
        lambda: pm.HalfFlat("x"),
        lambda: pm.Beta("x", 2, 3),
        lambda: pm.LogNormal("x", 0.3, 0.7) * 2,
        lambda: pm.Gamma("x", mu=1, sigma=0.4) / 3,
        lambda: pm.Exponential("x", 3),
        lambda: pm.HalfNormal("x", 0.7),
        lambda: pm.InverseGamma("x", 3, 2),
        lambda: pm.math.exp(1 + pm.Normal("x", -1, 0.4)),
        lambda: pm.math.exp(pm.Flat("x")),
    ],
)
def test_prior_and_transform_are_pymcs(make):
    model, (knob,) = knobs_of(make)
    graphs = [model.logp([model["x"]]), *model.replace_rvs_by_values([model["sigma"]])]
    function = model.compile_fn(graphs, inputs=[model.rvs_to_values[model["x"]]], **uncompiled())
    knobs, differences, ratios = (
        encode_knobs([knob], [], model["z"].owner.op.population.design),
        [],
        [],
    )
    for u in (-1.0, 0.2, 0.9):
        logp, sigma = function({knob.name: np.array(u)})
        log_slope = np.log((np.log(knob.read(u + 1e-6)) - np.log(knob.read(u - 1e-6))) / 2e-6)
        differences.append(compiled_log_prior(knobs, knob.read(u)) + log_slope - logp)
        ratios.append(sigma / knob.read(u))
        assert knob.write(knob.read(u)) == pytest.approx(u)
    assert np.ptp(differences) < 1e-7 and np.ptp(ratios) < 1e-12


@pytest.mark.parametrize(
    ("make", "then"),
    [
        (lambda: pm.HalfNormal("x") + 1, None),
        (lambda: pm.HalfNormal("x") ** 2, None),
        (lambda: 1 / pm.HalfNormal("x"), None),
        (lambda: pm.math.exp(2 * pm.Normal("x")), None),
        (lambda: pm.math.exp(1 - pm.Normal("x")), None),
        (lambda: (x := pm.HalfNormal("x")) * x, None),
        (lambda: pm.HalfNormal("x", pm.HalfCauchy("scale", 1)), None),
        (lambda: pm.HalfNormal("x", pm.Data("scale", 1.0)), None),
        (lambda: pm.Truncated("x", pm.LogNormal.dist(), upper=2), None),
        (lambda: pm.HalfNormal("x"), lambda m: pm.Normal("fix", 0, m["sigma"], observed=1.0)),
        (lambda: pm.HalfNormal("x"), lambda m: pm.Potential("pull", -m["x"])),
    ],
)
def test_anything_else_is_left_to_nuts(make, then):
    assert knobs_of(make, then)[1] == []
