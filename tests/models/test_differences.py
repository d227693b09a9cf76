"""Animals that differ and marks that are misread, as a user meets them."""

from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_scr as scr
from benchmarks import cases
from tests import fits, joint, tiny
from tests.helpers import (
    assert_recovered,
    maximum_likelihood,
    needs_data,
    quiet,
    sample_briefly,
    table,
    uncompiled,
)

DESIGN = scr.simulate.grid(5, 5, 1.0, "count", n_occasions=4, units="km")
SPACE = scr.StateSpace.rectangle(DESIGN, 2, spacing=0.3)
TRUE = {"N": 40, "lam0": 0.5, "sigma": 0.55, "seed": 1}


def weighed():
    values = TRUE | {"sigma": lambda animals: 0.55 * np.exp(0.1 * (animals["weight"] - 9))}
    survey, truth = scr.simulate.scr(DESIGN, SPACE, traits={"weight": (9, 2)}, seen=0.8, **values)
    return scr.scr_model(survey, SPACE, sigma="~ weight", method="augmented"), truth


def mixed():
    values = TRUE | {"sigma": scr.varying([0.35, 0.8], by="h2"), "marks": {"h2": {1: 0.6, 2: 0.4}}}
    survey, truth = scr.simulate.random_thinning(DESIGN, SPACE, theta=0.7, **values)
    assert "h2" not in survey.detections
    return scr.random_thinning_model(survey, SPACE, sigma="~ h2", lam0="~ (1 | detector)"), truth


def misread():
    options = fits.SEX | {"misread": {"sex": 0.2}, "labelled": 0.6}
    survey, truth = scr.simulate.latent_id(DESIGN, SPACE, **TRUE | options)
    return scr.latent_id_model(survey, SPACE, misread={"sex": None}), truth


def genotyped():
    survey, truth = scr.simulate.latent_id(DESIGN, SPACE, **TRUE | fits.SEX)
    errors = {"dropout": {"good": 0.05, "poor": 0.4}, "false_allele": 0.02, "amplified": 0.8}
    rows = scr.simulate.genotypes(
        truth, [4, 3, 2], quality={"good": 0.6, "poor": 0.4}, seed=1, **errors
    )
    survey = scr.simulate.scores(survey, truth, "sex", separation=2, seed=1)
    scores = scr.Classifier("sex", {sex: f"sex_{sex}" for sex in tiny.SEXES})
    return scr.latent_id_model(
        survey, SPACE, marks=[scores, scr.Genotypes(rows, equilibrium=True)]
    ), truth


def present():
    survey, truth = scr.simulate.spatial_count(
        DESIGN.replace(kind="proximity"), SPACE, presence=True, **TRUE
    )
    return scr.spatial_count_model(survey, SPACE, observation="presence", sigma=0.55), truth


@cache
def fitted(make):
    model, truth = make()
    return truth, sample_briefly(model, 150, 100)


@pytest.mark.parametrize(
    ("make", "rows", "checks", "plot"),
    [
        (
            weighed,
            {"N": (40, 20), "weight_mean": (9, 0.8), "sigma_coefficients[weight]": (0.1, 0.1)},
            ["weight mean"],
            ("heterogeneity", "sigma"),
        ),
        (
            mixed,
            {
                "N": (40, 60),
                "sigma[2]": (0.8, 0.2),
                "h2_proportions[1]": (0.6, 0.28),
                "lam0_detector_sd": (0, 0.5),
            },
            [],
            ("heterogeneity", "sigma"),
        ),
        (
            misread,
            {"N": (40, 20), "sex_misread": (0.2, 0.12)},
            ["sex agreement"],
            ("misreading", "sex"),
        ),
        (
            genotyped,
            {"N": (40, 15), "dropout[good]": (0.05, 0.04), "dropout[poor]": (0.4, 0.1)},
            ["genotype agreement", "homozygosity"],
            ("misreading", "L1"),
        ),
        (present, {"N": (40, 60), "lam0": (0.5, 0.7)}, ["detectors"], ("density_surface",)),
    ],
)
def test_from_simulator_to_saved_results(make, rows, checks, plot, tmp_path):
    truth, idata = fitted(make)
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    with quiet():
        summary = scr.summary(saved)
    assert len(summary) < 25
    assert rows.keys() <= {*summary.index} and truth["N"] == rows["N"][0]
    for name, (value, widest) in rows.items():
        assert_recovered(saved, name, value, widest)
    assert scr.goodness_of_fit(saved, draws=60).table["p_value"][checks].between(0.005, 0.995).all()
    assert scr.replicate_surveys(saved, seed=1)[0].n_detections > 0
    assert (scr.priors(saved)["prior"] != "yours").all()
    scr.plots.detection_function(saved).figure.clear()
    getattr(scr.plots, plot[0])(saved, *plot[1:]).figure.clear()


def test_genotypes_tell_animals_apart():
    truth, idata = fitted(genotyped)
    same, owners = scr.same_animal(idata).to_numpy(), truth.owners.to_numpy(str)
    assert np.mean((same > 0.5) == (owners == owners[:, None])) > 0.98
    assert np.mean(same[owners == owners[:, None]]) > 0.8


def test_a_check_notices_unmodelled_misreading():
    """The model takes the rate to be a tenth of what it is."""
    survey, _ = scr.simulate.scr(DESIGN, SPACE, **TRUE | fits.SEX | {"misread": {"sex": 0.3}})
    idata = sample_briefly(
        scr.scr_model(survey, SPACE, misread={"sex": 0.03}, method="augmented"), 60, 60
    )
    assert scr.goodness_of_fit(idata, draws=60).table["p_value"]["sex agreement"] > 0.98


SURVEY = scr.simulate.scr(DESIGN, SPACE, **TRUE | fits.SEX)[0]


@pytest.mark.parametrize(
    "sigma", ["~ h3", scr.varying(by="h3"), scr.varying(pm.LogNormal.dist(0, 0.5), by="h3")]
)
def test_unobserved_classes_rise_in_sigma(sigma):
    model = scr.scr_model(SURVEY, SPACE, lam0="~ h3", sigma=sigma)
    sigma, lam0 = pm.draw([model["sigma"], model["lam0"]], 300, random_seed=1, **uncompiled())
    assert (np.diff(sigma) > 0).all() and 0.3 < (np.diff(lam0) > 0).mean() < 0.7


def test_a_sorted_prior_is_that_prior():
    model = scr.scr_model(SURVEY, SPACE, sigma=scr.varying(pm.LogNormal.dist(0, 0.5), by="h2"))
    draws = pm.draw(model["sigma"], 500, random_seed=1, **uncompiled())
    assert stats.kstest(draws.ravel(), stats.lognorm(0.5).cdf).pvalue > 0.001


def test_own_values_name_the_classes_so_that_formulas_stay_free():
    model = scr.random_thinning_model(
        SURVEY, SPACE, sigma="~ h2", theta=scr.varying([0, 0.9], by="h2")
    )
    assert "sigma_standardised" in model.named_vars and "sigma_h2_steps" not in model.named_vars
    assert np.isfinite(model.compile_logp(**uncompiled())(model.initial_point()))


def test_random_effects_of_sessions_and_detectors():
    survey, _ = fits.simulated(
        "conditional", fits.design("count", sessions="abc", bait=np.arange(16) % 2)
    )
    with pm.Model() as model:
        pm.Exponential("lam0_detector_sd", 2)
        scr.scr_model(survey, SPACE, density="~ (1|session)", lam0="~ (1 | detector) + bait")
    names = ["lam0", "lam0_coefficients", "lam0_detector_sd", "lam0_detector_score"]
    lam0, slopes, sd, scores = pm.draw(
        [model[name] for name in names], random_seed=1, **uncompiled()
    )
    order = pd.Index(model.coords["lam0_detector_level"]).get_indexer(model.coords["detector"])
    expected = slopes[0] + slopes[1] * (np.arange(16) % 2) + sd * scores[order]
    np.testing.assert_allclose(np.log(lam0[0]), expected, atol=1e-9)
    idata = sample_briefly(model, 5, 5)
    predicted = scr.predict_density(idata, {"session": ["c", "a"]})["mean"]
    np.testing.assert_allclose(
        predicted, idata.posterior["density"].mean(("chain", "draw"))[[2, 0]]
    )


def test_the_tag_of_a_survey_is_on_all_that_it_caught():
    tag = scr.Tag("tag", joint.TRAPS["traps"][1], present="yes", absent="no")
    assert tag.animals("1") == ["a", "b"]


def test_a_list_drawn_up_from_the_detections_is_not_known():
    listed = SURVEY.detections[["individual"]].drop_duplicates().assign(known=True)
    with pytest.warns(scr.SCRWarning, match="`known` is not used"):
        model = scr.scr_model(SURVEY.replace(individuals=listed), SPACE)
    assert not model["detections"].owner.op.marginal.data.n_chosen.any()


GENOTYPES = "sample locus allele_1 allele_2; 0 A 1 2; "
BINARY = joint.survey(tiny.singles((0, 0), (0, 0), (1, 0)), "proximity")
FOUR = joint.survey([*tiny.SEXED[:3], tiny.Item([(0, 0)], "a")], "count")


def latent(survey=FOUR, **options):
    return scr.latent_id_model(survey, joint.SPACE, **options)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: joint.survey([tiny.Item([(0, 0), (0, 0)], "a")], "proximity"),
            "row 1: .* listed twice",
        ),
        (lambda: latent(BINARY, must_link=[(0, 1)]), "row 1: must_link puts one animal twice"),
        (lambda: latent(BINARY, observation="negbin"), "needs a survey of counts"),
        (
            lambda: latent(misread={"sex": [[0.9, 0.1], [0.2, 0.9]]}),
            "row for a true sex of 'male' sums to 1.1",
        ),
        (lambda: latent(misread={"sex": {"female": {"female": 1}}}), "one value for each"),
        (lambda: latent(misread={"sex": 1.5}), "from 0 to 1"),
        (lambda: latent(misread={"age": 0.1}), "needs a column 'age'"),
        (
            lambda: latent(marks=[scr.Genotypes(table(GENOTYPES + "9 A 1 1"))]),
            "row 1: sample '9' is not one",
        ),
        (
            lambda: scr.spim_model(
                fits.simulated("spim")[0],
                fits.simulated("spim")[1].space,
                marks=[scr.Genotypes(table(GENOTYPES))],
            ),
            "Give one Genotypes, to latent_id_model or",
        ),
        (lambda: scr.Genotypes(table(GENOTYPES + "1 A 1 .")), "row 1: one allele is missing"),
        (
            lambda: latent(
                FOUR.replace(
                    detections=FOUR.detections.assign(f=[0.5, 0.7, 1, 0], m=[0.5, 0.7, 0, 1])
                ),
                marks=[scr.Classifier("sex", {"female": "f", "male": "m"})],
            ),
            "row 1: the probabilities of sex",
        ),
        (lambda: latent(lam0="~ (occasion | detector)"), "a random effect must be"),
        (lambda: latent(lam0="~ (1 | sex)"), "has no random effect"),
        (lambda: latent(sigma="~ 0 + h2"), "needs an intercept"),
        (lambda: latent(density="~ (1 | individual)"), "Cannot use the formula"),
        (
            lambda: latent(
                FOUR.replace(detections=FOUR.detections.assign(mass=[1.5, 2, 3, 4])), sigma="~ mass"
            ),
            "individuals table alone",
        ),
    ],
)
def test_impossible_input(attempt, message):
    with pytest.raises(ValueError, match=message):
        attempt()


@needs_data
@pytest.mark.parametrize(
    ("varies", "log_likelihood", "density"),
    [
        ((), -1270.4, 1291.6),
        (("lam0",), -1268.2, 1312.2),
        (("sigma",), -1255.0, 1319.3),
        (("lam0", "sigma"), -1250.7, 1285.3),
    ],
)
def test_house_mice_agree_with_secr(varies, log_likelihood, density):
    model = cases.housemouse(*varies)
    ours, value = maximum_likelihood(model, ["density"], with_value=True)
    assert ours * 1e4 == pytest.approx(density, rel=0.01)
    assert value - np.log(2) == pytest.approx(log_likelihood, abs=0.1)  # one history is repeated
