"""The grids of traits and of random effects."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_scr as scr
from pymc_scr.results.fit import Fit
from pymc_scr.results.traits import trait_problems
from tests.helpers import grid, start_of, table, uncompiled
from tests.models.test_parameters import value
from tests.results.test_prediction import prior_as_fit

ROWS = table("individual detector; a d0; a d1; b d2; c d3; d d3")
SPACE = scr.StateSpace.rectangle(scr.Survey(ROWS, grid(2), "count"), 2, spacing=0.5)
FOUR = np.array([10.1, 10.4, 10.9, 10.4])
MANY = stats.norm.ppf((np.arange(40) + 0.5) / 40, 9, 2)


def weighed(weights, names=None):
    names = list(names or [*"abcd", *map(str, range(len(weights) - 4))])
    rows = pd.DataFrame({"individual": [*names, "b"], "detector": ["d0"] * len(names) + ["d1"]})
    individuals = pd.DataFrame({"individual": names, "weight": weights})
    return scr.Survey(rows, grid(2), "count", individuals=individuals)


def model_of(weights, text="~ weight", density=1.0, **normal):
    options = {"lam0": text, "sigma": 0.6, "density": density, "proportions": {"weight": normal}}
    return scr.scr_model(weighed(weights), SPACE, **options)


def nodes(model, mark="weight"):
    spec = model.observed_RVs[-1].owner.op.marginal.model_spec.population
    return np.array(spec.values[mark][: spec.common(mark)])


@pytest.mark.parametrize(
    ("weights", "mean", "sd", "given"),
    [
        (FOUR, 9, 2, lambda: {"mean": 9, "sd": 2}),
        (FOUR, 10.3, 0.04, lambda: {"mean": 10.3, "sd": 0.04}),
        (FOUR, 9, 2, lambda: {"mean": pm.Normal.dist(9, 0.3), "sd": pm.LogNormal.dist(0.7, 0.1)}),
        (FOUR, 9, 2, lambda: {"mean": 2 * pm.Data("half", 4.5), "sd": pm.Gamma("s", 100, 50)}),
        (FOUR, 9, 2, lambda: {"mean": pm.Normal.dist(9, 1), "sd": pm.HalfNormal.dist(2)}),
        (np.array([0.1, 0.4, 1.3, 4.2]), 1, 2, dict),
    ],
)
def test_the_undetected_are_integrated_over_the_whole_normal(weights, mean, sd, given):
    """The log likelihood is n log D - D a, in which a is the area effectively sampled."""
    with pm.Model() as model:
        model_of(weights, density=pm.Data("D", 1.0), **given())
    fixed = {"weight_mean": mean, "weight_sd": sd, "lam0_coefficients": [-1 - mean / 2, 0.5]}
    model = pm.do(model, {name: np.array(x, float) for name, x in fixed.items()})
    logp, point = model.compile_logp(model.observed_RVs, **uncompiled()), start_of(model)
    one = logp(point)
    pm.set_data({"D": 2.0}, model)
    cells, detectors = SPACE.cells[["x", "y"]].to_numpy(), grid(2)[["x", "y"]].to_numpy()
    exposure = np.exp(-((cells[:, None] - detectors) ** 2).sum(-1) / (2 * 0.6**2)).sum(1)
    scores, shares = np.polynomial.hermite_e.hermegauss(40)
    seen = -np.expm1(-np.exp(-1 + sd * scores / 2)[:, None] * exposure)
    area = np.average(seen, 0, shares).sum() * 0.25
    assert one - logp(point) + 4 * np.log(2) == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize(("scale", "shift"), [(1, 100), (1, -9), (1000, 0)])
def test_a_grid_follows_a_shift_and_a_change_of_units(scale, shift):
    def grid_in(scale, shift):
        mean = pm.Normal.dist(8 * scale + shift, scale)
        return nodes(model_of(FOUR * scale + shift, mean=mean, sd=pm.HalfNormal.dist(2 * scale)))

    np.testing.assert_allclose((grid_in(scale, shift) - shift) / scale, grid_in(1, 0), atol=1e-9)


def test_vague_priors_cost_no_nodes_and_an_outlier_is_covered():
    assert len(nodes(model_of(MANY))) == 25
    assert len(nodes(model_of(MANY, mean=pm.Normal.dist(0, 100), sd=pm.HalfCauchy.dist(5)))) == 25
    assert len(nodes(model_of(MANY, mean=pm.Flat.dist(), sd=pm.HalfFlat.dist()))) == 25
    assert nodes(model_of(np.r_[MANY, 90]))[-1] >= 90
    with pytest.warns(scr.SCRWarning, match="too small for a grid"):
        model_of(MANY, sd=0.001)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("~ scale(weight)", lambda x: (x - FOUR.mean()) / FOUR.std(ddof=1)),
        ("~ I(weight - weight.mean())", lambda x: x - FOUR.mean()),
    ],
)
def test_transforms_are_fitted_on_the_measured_animals(text, column):
    model = model_of(FOUR, text, mean=9, sd=2)
    expected = column(np.r_[nodes(model), np.unique(FOUR)])
    model = pm.do(model, {"lam0_coefficients": np.array([0.0, 1.0])})
    np.testing.assert_allclose(np.log(value(model, "lam0")), expected, atol=1e-9)


@pytest.mark.parametrize("term", ["log(weight)", "sqrt(weight)", "I(1 / weight)", "bs(weight)"])
def test_a_formula_may_be_undefined_where_there_are_hardly_any_animals(term):
    model = model_of(MANY, f"~ {term}")
    assert nodes(model)[0] < 0
    slopes = np.ones(len(model.coords["lam0_slope"]))
    assert np.abs(np.log(value(model, "lam0", lam0_standardised=slopes))).max() < 200


def test_it_keeps_its_nearest_value_with_a_warning_if_there_are_more():
    with pytest.warns(scr.SCRWarning, match=r"log\(weight\) is undefined"):
        model = model_of(np.array([0.1, 0.4, 1.3, 4.2]), "~ log(weight)")
    x = nodes(model)
    lam0 = value(pm.do(model, {"lam0_coefficients": np.array([0.0, 1.0])}), "lam0")
    np.testing.assert_allclose(lam0[: len(x)], np.maximum(x, x[x > 0][0]))


def test_a_step_in_a_trait_draws_a_warning():
    with pytest.warns(scr.SCRWarning, match=r"I\(weight > 10\) changes abruptly"):
        model_of(MANY, "~ weight + I(weight > 10)")


def test_two_traits_and_a_detectors_column_keep_their_places():
    survey = weighed(MANY)
    survey = survey.replace(individuals=survey.individuals.assign(age=np.resize([6, 7, 8], 40)))
    model = scr.scr_model(survey, SPACE, lam0="~ 0 + log(weight):age:I(x + 1)")
    assert model.named_vars_to_dims["lam0"] == ("detector", "age", "weight")
    age, weight = np.r_[nodes(model, "age"), 6, 7, 8], np.r_[nodes(model), MANY]
    weight[weight <= 0] = weight[weight > 0][0]
    expected = np.einsum("j,a,w->jaw", grid(2)["x"] + 1, age, np.log(weight))
    lam0 = value(pm.do(model, {"lam0_coefficients": np.ones(1)}), "lam0")
    np.testing.assert_allclose(np.log(lam0), expected, atol=1e-9)


def test_a_later_survey_must_fit_a_grid_that_was_laid_early():
    with pytest.raises(ValueError, match="later survey"), scr.population(SPACE) as animals:
        scr.scr_model(weighed(FOUR[:2], "ab"), animals, lam0="~ weight")
        animals.model["lam0"]
        scr.scr_model(weighed(FOUR[1:], "bcd"), animals, name="later")


def test_a_rank_or_a_class_has_no_value_for_the_unmeasured():
    with pytest.raises(ValueError, match="depends on the other rows"):
        model_of(FOUR, "~ weight.rank()")
    with pytest.raises(ValueError, match=r"list it in marks=\['weight'\]"):
        model_of(FOUR, "~ factor(weight)")


@pytest.mark.parametrize(
    ("mean", "sd", "message"), [(9, 2, None), (2, 2, "off its grid"), (9, 0.2, "too narrow")]
)
def test_a_normal_that_does_not_fit_its_grid_is_reported(mean, sd, message):
    model = pm.do(model_of(MANY), {"weight_mean": float(mean), "weight_sd": float(sd)})
    found = trait_problems(Fit(prior_as_fit(model)))
    assert [message in problem for problem in found] == [True] * bool(message)


def joined(*surveys, **options):
    with scr.population(SPACE) as animals:
        for at, survey in enumerate(surveys):
            scr.scr_model(survey, animals, name=f"survey{at}", **options)
    return animals.model


@pytest.mark.parametrize("order", [1, -1])
def test_a_trait_has_the_values_of_all_surveys_once(order):
    surveys = [
        weighed(FOUR[:2], "ab"),
        weighed(FOUR[1:], "bcd"),
        scr.Survey(ROWS, grid(2), "count"),
    ]
    found = nodes(joined(*surveys[::order], lam0="~ weight"))
    np.testing.assert_allclose(found, nodes(model_of(FOUR)))


@pytest.mark.parametrize("order", [1, -1])
def test_an_effects_grid_suits_the_records_of_all_surveys(order):
    surveys = [scr.Survey(ROWS.iloc[[0, 1] * n].reset_index(), grid(2), "count") for n in (2, 16)]
    found = nodes(joined(*surveys[::order], lam0="~ (1 | individual)"), "lam0_individual")
    np.testing.assert_allclose(np.diff(found), 1.8 / 6)
