"""`hazard=`, `distance=` and `least_cost`."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.sparse.csgraph import floyd_warshall
from scipy.spatial.distance import cdist

import pymc_scr as scr
from benchmarks import cases
from pymc_scr.results.fit import Fit
from tests import fits
from tests.helpers import (
    assert_recovered,
    needs_data,
    parameters_at_start,
    quiet,
    sample,
    sample_briefly,
    uncompiled,
)
from tests.latent.test_density import assert_gradient

DESIGN = fits.design("count")
SPACE = scr.StateSpace.rectangle(DESIGN, 2, spacing=0.25)
CELLS, DETECTORS = SPACE.cells[["x", "y"]].to_numpy(), DESIGN.detectors[["x", "y"]].to_numpy()
STRAIGHT = cdist(CELLS, DETECTORS)


@pytest.mark.parametrize("argument", ["hazard", "distance"])
@pytest.mark.parametrize(
    ("family", "reach"), [("scr", None), ("conditional", 3.5), ("acoustic", None)]
)
def test_the_built_in_model_is_reproduced(family, reach, argument):
    survey, _ = fits.simulated(family, fits.design(fits.FAMILIES[family][0], sessions="ab"), SPACE)
    options = {"identity": "known", "method": "marginal"} if family == "acoustic" else {}
    found = []
    for own in (False, True):
        with pm.Model() as model:
            given = {
                "lam0": pm.LogNormal("lam0", -0.5, 0.1),
                "sigma": pm.LogNormal("sigma", -0.7, 0.1),
            }
            if own and argument == "hazard":
                given = {
                    "hazard": given["lam0"] * pt.exp(-((STRAIGHT / given["sigma"]) ** 2) / 2),
                    "reach": reach,
                }
            elif own:
                given |= {"distance": STRAIGHT, "reach": reach}
            fits.build(family, survey, SPACE, **given | options)
        graphs = [model.logp(), model.dlogp()]
        found.append(np.hstack(model.compile_fn(graphs, **uncompiled())(model.initial_point())))
    np.testing.assert_allclose(*found, atol=1e-5)


def test_least_cost_is_the_shortest_path_and_has_its_gradient():
    space = scr.StateSpace.rectangle(DESIGN, 0.75, spacing=0.5)
    cells, rng = space.cells[["x", "y"]].to_numpy(), np.random.default_rng(1)
    cost, steps = rng.lognormal(0, 1, len(cells)), cdist(cells, cells)
    expected = floyd_warshall(steps * (steps < 0.75) * (cost + cost[:, None]) / 2)[
        :, cdist(DETECTORS, cells).argmin(axis=1)
    ]
    variable, weights = pt.dvector(), rng.normal(size=expected.shape)
    for limit in (None, 2.0):
        lengths = scr.least_cost(variable, DESIGN, space, limit=limit)
        total = (lengths * weights).sum()
        function = pytensor.function(
            [variable], [total, pytensor.grad(total, variable), lengths], **uncompiled()
        )
        np.testing.assert_allclose(function(cost)[2], np.minimum(expected, limit or np.inf))
        assert_gradient(lambda x, function=function: function(x)[:2], [cost])


def ellipse(stretch, sigma):
    east, north = (CELLS[:, None] - DETECTORS).transpose(2, 0, 1)
    return 0.6 * pt.exp(-((east / stretch) ** 2 + north**2) / (2 * sigma**2))


@pytest.mark.parametrize("factory", [scr.scr_model, scr.random_thinning_model])
def test_from_simulator_to_saved_results(factory, tmp_path):
    survey, truth = scr.simulate.scr(
        DESIGN, SPACE, N=40, hazard=ellipse(1.6, 0.4).eval(**uncompiled()), seed=1
    )
    with pm.Model() as model:
        hazard = ellipse(pm.LogNormal("stretch", 0, 0.5), pm.LogNormal("sigma", -0.7, 0.5))
        factory(survey, SPACE, hazard=hazard, reach=3)
    assert (
        max(x.type.shape[0] for x in model["detections"].owner.inputs[1:] if x.ndim)
        < STRAIGHT.size * 0.6
    )
    sample_briefly(model, 100, 100).to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    with quiet():
        assert {"N", "stretch", "sigma"} <= {*scr.summary(saved).index}
    for name, value, widest in (("N", truth["N"], 16), ("stretch", 1.6, 0.4), ("sigma", 0.4, 0.1)):
        assert_recovered(saved, name, value, widest)
    fit = Fit(saved)
    expected = ellipse(fit.draws("stretch")[7], fit.draws("sigma")[7]).eval(**uncompiled())
    np.testing.assert_allclose(fit.computed(fit.source, "pairs")(7), expected[STRAIGHT <= 3])
    assert 0.01 < scr.goodness_of_fit(saved, draws=40).table["p_value"]["detections"] < 0.99
    assert len(scr.activity_centres(saved, draws=10)) == survey.n_individuals


@pytest.mark.parametrize(
    ("sigma", "reach", "message"),
    [
        (1.5, None, "The buffer is narrow"),
        (0.5, 1.5, "has not died away"),
        (0.15, None, "too coarse"),
        (0.5, None, None),
    ],
)
def test_checks_of_the_state_space(sigma, reach, message):
    survey, _ = scr.simulate.scr(DESIGN, SPACE, N=30, lam0=0.5, sigma=0.4, seed=1)
    with pm.Model() as model:
        cost = pt.exp(pm.Normal("slope") * CELLS[:, 0] / 1000)
        scr.scr_model(
            survey,
            SPACE,
            distance=scr.least_cost(cost, survey, SPACE),
            lam0=0.5,
            sigma=sigma,
            reach=reach,
        )
    idata = sample_briefly(model, 4, 0)
    with pytest.warns(scr.SCRWarning) as caught:
        scr.summary(idata)
    ours = [
        text
        for one in caught
        if "state space" in (text := str(one.message)) or "reach" in text or "The buffer" in text
    ]
    assert any(message in text for text in ours) if message else not ours


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hazard": STRAIGHT.T}, "its shape must be"),
        ({"distance": -STRAIGHT}, "at cell 0, detector"),
        ({"hazard": STRAIGHT, "sigma": 1}, "takes the place of"),
        ({"hazard": STRAIGHT, "distance": STRAIGHT}, "not both"),
        ({"reach": 3}, "has no effect"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        scr.scr_model(fits.simulated("conditional")[0], SPACE, **options)


@needs_data
@pytest.mark.parametrize(("name", "expected"), [("euclidean", -246.274), ("least_cost", -244.527)])
def test_mink_agree_with_oscr(name, expected):
    model = cases.mink(name, at_their_estimates=True)
    value = model["detections"].owner.op.marginal.log_density(*parameters_at_start(model))[0].sum()
    assert value == pytest.approx(expected, abs=0.6)


def test_sites_have_a_table_each():
    survey, _ = fits.simulated("conditional", fits.design("count", sessions="ab"), SPACE)
    spaces = {"b": scr.StateSpace.rectangle(DESIGN, 1, spacing=0.25), "a": SPACE}
    tables = {key: cdist(one.cells[["x", "y"]], DETECTORS) for key, one in spaces.items()}
    paths = scr.least_cost(
        {key: np.ones(one.n_cells) for key, one in spaces.items()}, survey, spaces
    )
    built_in, straight, around = (
        model.compile_logp(**uncompiled())(model.initial_point())
        for model in (scr.scr_model(survey, spaces, distance=one) for one in (None, tables, paths))
    )
    assert straight == pytest.approx(built_in) and np.isfinite(around)
    np.testing.assert_allclose(paths["b"].eval(**uncompiled()), tables["b"], rtol=0.09, atol=0.2)
    with pytest.raises(ValueError, match="a mapping with each of the sessions"):
        scr.scr_model(survey, spaces, distance=np.vstack(list(tables.values())))


def test_paths_that_are_cut_too_short_draw_a_warning():
    values = {"lam0": 0.5, "sigma": 0.5}
    cut, whole = (
        scr.least_cost(np.ones(len(CELLS)), DESIGN, SPACE, limit=at) for at in (1.5, None)
    )
    survey, _ = scr.simulate.scr(DESIGN, SPACE, N=30, distance=whole, seed=1, **values)
    idata = sample(
        scr.scr_model(survey, SPACE, distance=cut, **values), 4, 0, compile_kwargs=uncompiled()
    )
    with pytest.warns(scr.SCRWarning) as caught:
        scr.summary(idata)
    assert any("a higher limit=" in str(one.message) for one in caught)
    with pytest.raises(ValueError, match="must be fixed"):
        scr.simulate.scr(DESIGN, SPACE, N=30, hazard=pm.HalfNormal.dist() * STRAIGHT)
