"""The forms that a parameter takes."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_scr as scr
from tests import fits
from tests.helpers import grid, table, uncompiled

DETECTORS = grid(2, bait=["fish", "meat", "fish", "meat"], effort=[1, 2, 3, 5])
ROWS = table("individual detector occasion sex; a d0 1 female; a d1 2 .; b d2 1 male; b d3 1 male")
SURVEY = scr.Survey(ROWS, DETECTORS, "count")
SPACE = scr.StateSpace.rectangle(SURVEY, 2, spacing=0.5)


def model(**kwargs):
    return scr.scr_model(SURVEY, SPACE, **kwargs)


def value(built, name, **point):
    (graph,) = built.replace_rvs_by_values([built[name]])
    return built.compile_fn(
        graph, inputs=built.value_vars, on_unused_input="ignore", **uncompiled()
    )(built.initial_point() | point)


class Prior:
    """The part of pymc-extras' Prior that we rely on."""

    def __init__(self, dims=None):
        self.dims = dims

    def create_variable(self, name):
        return pm.HalfNormal(name, dims=self.dims)


def test_free_fixed_and_reused_priors():
    prior = pm.LogNormal.dist(0, 1)
    built = model(lam0=prior, sigma=prior, density=0.5)
    assert [rv.name for rv in built.free_RVs] == ["lam0", "sigma", "N_score"]
    assert (
        built["lam0"].owner.inputs[0] is not built["sigma"].owner.inputs[0] and prior.name is None
    )
    assert value(built, "expected_N") == pytest.approx(12.5)
    assert model(sigma=0.7)["sigma"].get_value() == 0.7


@pytest.mark.parametrize(
    "given",
    [
        scr.varying({"male": 0.9, "female": 0.4}, by="sex"),
        scr.varying([0.4, 0.9], by="sex"),
        xr.DataArray([0.9, 0.4], {"sex": ["male", "female"]}),
        pd.Series([0.9, 0.4], pd.Index(["male", "female"], name="sex")),
    ],
)
def test_numbers_are_matched_by_label(given):
    built = model(sigma=given)
    assert (built.coords["sex"], built["sigma"].get_value().tolist()) == (
        ("female", "male"),
        [0.4, 0.9],
    )
    assert "sex_proportions" in built.named_vars


def test_dims_come_from_priors_and_from_the_model():
    assert model(lam0=Prior(("detector",))).named_vars_to_dims["lam0"] == ("detector",)
    assert model(lam0=scr.varying(by=("occasion", "sex")))["lam0"].type.shape == (2, 2)
    with pm.Model(coords=SURVEY.coords) as mine:
        assert (
            model(lam0=pm.HalfNormal("rate", dims="occasion"), sigma=pm.HalfNormal("sigma")) is mine
        )
    assert mine.named_vars_to_dims["lam0"] == ("occasion",)


def test_a_probability_prior_is_sampled_on_the_logit_scale():
    assert (
        "g0_logodds__"
        in model(detection="halfnormal", g0=scr.varying(by="occasion")).initial_point()
    )


def test_dims_in_another_order_are_refused():
    with (
        pm.Model(coords={"detector": ["d1", "d0", "d2", "d3"]}),
        pytest.raises(ValueError, match="in that order"),
    ):
        model(lam0=pm.HalfNormal("rate", dims="detector"))
    with (
        pm.Model(coords={"occasion": [1, 2], "sex": ["female", "male"]}),
        pytest.raises(ValueError, match="in that order"),
    ):
        model(
            lam0=scr.varying(
                pm.HalfNormal("rate", dims=("occasion", "sex")), by=("sex", "occasion")
            )
        )


def test_formula_coefficients_are_on_the_scale_of_the_columns():
    built = model(lam0="~ effort + I(effort**2) + bait")
    assert built.coords["lam0_term"] == ("Intercept", "effort", "I(effort ** 2)", "bait[T.meat]")
    point = {"lam0_standardised": np.array([0.3, -0.2, 0.5])}
    x = np.column_stack(
        [np.ones(4), DETECTORS.effort, DETECTORS.effort**2, DETECTORS.bait == "meat"]
    )
    np.testing.assert_allclose(
        np.exp(x @ value(built, "lam0_coefficients", **point)), value(built, "lam0", **point)
    )


def test_formulas_over_cells_occasions_and_classes():
    built = model(density="~ scale(x)", sigma="~ 0 + sex", lam0="~ occasion")
    assert [built.named_vars_to_dims[n] for n in ("density_surface", "sigma", "lam0")] == [
        ("cell",),
        ("sex",),
        ("occasion",),
    ]
    np.testing.assert_allclose(
        value(built, "sigma"), 0.5
    )  # the default prior's median, a quarter of the buffer
    assert value(built, "density") == pytest.approx(value(built, "density_surface").mean())


@pytest.mark.parametrize(
    ("kwargs", "message"),
    [
        ({"lam0": np.ones(4)}, "never guessed"),
        ({"lam0": pm.HalfNormal.dist(shape=4)}, "never guessed"),
        ({"density": np.ones(4)}, r"shape must be \(100,\)"),
        ({"sigma": -1}, "sigma must be finite and above 0"),
        ({"sigma": scr.varying({"female": 1}, by="sex")}, "one value for each sex"),
        ({"density": scr.varying(by="detector")}, "can vary by session, cell"),
        ({"lam0": "~ depth"}, "no column 'depth'"),
        ({"lam0": "effort"}, "begin with ~"),
        ({"density": "~ bait"}, "can vary by session, cell"),
        ({"lam0": pm.math.exp(pm.Normal.dist())}, "not in this model"),
        ({"lam0": pm.Normal.dist(-2, 1)}, "such as LogNormal"),
        ({"g0": 0.5}, "takes lam0=, not g0="),
        ({"shape": 3}, "no effect without"),
        ({"psi": 0.5}, "need method='latent'"),
        ({"method": "augmented", "psi": 0.5}, "needs M="),
        ({"method": "augmented", "psi": (0.5, 0.1), "M": 9}, "Bounds on psi"),
        ({"method": "augmented", "M": 1}, "M=1 is too small"),
        ({"method": "augmented", "M": 10**9}, "over the limit"),
        ({"marks": ["age"]}, "column 'age'"),
        ({"marks": {"sex": ["female", "juvenile"]}}, "row 3: sex is 'male'"),
        ({"marks": ["sex"], "proportions": {"sex": [0.5, 0.6]}}, "sums to 1"),
    ],
)
def test_errors(kwargs, message):
    with pytest.raises(ValueError, match=message):
        model(**kwargs)


@pytest.mark.parametrize("family", fits.FAMILIES)
def test_metres_and_kilometres_give_one_posterior(family):
    """The log densities differ by a constant, so the default priors scale with the units."""
    survey, truth = fits.simulated(family)
    metres = survey.replace(
        detectors=survey.detectors.eval("x = x * 1000").eval("y = y * 1000"), units="m"
    )
    km, m = (
        fits.build(family, survey, truth.space),
        fits.build(family, metres, scr.StateSpace.rectangle(metres, 2000, spacing=250)),
    )
    logps, start, differences = (
        (km.compile_logp(**uncompiled()), m.compile_logp(**uncompiled())),
        km.initial_point(),
        [],
    )
    for seed in range(3):
        rng = np.random.default_rng(seed)
        point = {
            name: x + rng.normal(0, 0.3, x.shape) if name.endswith("__") else x
            for name, x in start.items()
        }
        scaled = point | {
            "sigma_log__": point["sigma_log__"] + np.log(1e3),
            "density_log__": point["density_log__"] - np.log(1e6),
        }
        scaled |= {"s": point["s"] * 1000} if "s" in point else {}
        differences.append(logps[0](point) - logps[1](scaled))
    assert np.ptp(differences) < 1e-6
