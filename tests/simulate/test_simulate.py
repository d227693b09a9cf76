from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pymc_scr as scr
from pymc_scr.simulate.animals import draw_sessions
from tests import fits
from tests.helpers import assert_mean, content, start_of, uncompiled


@pytest.mark.parametrize("family", fits.FAMILIES)
def test_seeds_and_truth(family):
    survey, truth = fits.simulated(family, N=25)
    assert content(survey) == content(fits.simulated(family, N=25)[0])
    assert content(survey) != content(fits.simulated(family, N=25, seed=2)[0])
    assert truth["N"] == len(truth.animals) == 25
    assert (
        truth["n_detected"] == truth.owners.nunique() and len(truth.owners) == survey.n_detections
    )


def test_expected_counts():
    """One detector in a wide space expects density × 2π sigma² × lam0 × occasions."""
    design = scr.simulate.grid(1, 1, 1.0, "count", n_occasions=3)
    space = scr.StateSpace.rectangle(design, 3, spacing=1)
    totals = [
        scr.simulate.spatial_count(design, space, density=20, lam0=0.5, sigma=0.5, seed=seed)[
            0
        ].n_detections
        for seed in range(80)
    ]
    assert_mean(totals, 20 * 2 * np.pi * 0.25 * 0.5 * 3)


def test_ghosts_take_recaptures_and_leave_every_animal():
    survey, _ = fits.simulated("conditional")
    haunted = scr.simulate.add_ghosts(survey, 0.3, seed=1)
    sizes = haunted.detections.individual.value_counts()
    ghosts = sizes[sizes.index.str.startswith("ghost")]
    assert len(ghosts) == round(0.3 * survey.n_individuals) and (ghosts == 1).all()
    assert haunted.n_individuals == survey.n_individuals + len(ghosts)
    assert haunted.n_detections == survey.n_detections
    with pytest.raises(ValueError, match="as many recaptures"):
        scr.simulate.add_ghosts(survey, 100)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sigma": None}, "needs sigma="),
        ({"g0": 0.1}, "no use for g0="),
        ({"density": 1e9}, "per squared coordinate unit"),
        ({"presence": True, "behaviour": "local", "response": 2}, "Presence does not say"),
    ],
)
def test_errors(changes, message):
    with pytest.raises(ValueError, match=message):
        fits.simulated("count", **changes)


def test_an_animal_is_not_named_before_it_is_tagged():
    """That would make labels depend on who will be caught, and N too low."""
    design = scr.simulate.grid(4, 4, 1.0, "count", n_occasions=4)
    truth = scr.simulate.population(scr.StateSpace.rectangle(design, 1), N=30, seed=1)
    wearers = truth.animals[["individual"]][:15].assign(first_occasion=3)
    tag = scr.Tag("tag", wearers, present="yes", absent="no")
    values = {"lam0": 0.5, "sigma": 0.6, "labelled": 1, "seed": 1}
    rows = scr.simulate.latent_id(design, truth, tag=tag, **values)[0].detections
    named = rows["individual"].notna()
    assert named.any() and named.equals(rows["tag"] == "yes")


YEARS = fits.design("count", sessions=("2020", "2021"))
SPACE = scr.StateSpace.rectangle(YEARS, 1, spacing=0.5)
DETECTION = {"lam0": 1.0, "sigma": 0.6, "seed": 1}


def tag_on(names, **columns):
    return scr.Tag(
        "tag", pd.DataFrame({"individual": names, **columns}), present="yes", absent="no"
    )


@pytest.mark.parametrize("family", ["latent", "thinning"])
def test_each_session_has_its_own_wearers(family):
    tag = tag_on(list("abcd"), session=["2020", "2020", "2020", "2021"])
    survey, truth = fits.simulated(family, YEARS, SPACE, N=3, tag=tag, seen=1.0)
    known = survey.individuals.query("known").groupby("session")["individual"].agg("".join)
    assert known.to_dict() == {"2020": "abc", "2021": "d"} and list(truth["N"]) == [3, 3]
    with pytest.raises(ValueError, match="session '1999', which the design lacks"):
        fits.simulated(family, YEARS, SPACE, tag=tag_on(["a"], session="1999"), seen=1.0)


def test_n_is_poisson_given_that_it_holds_the_known_animals():
    population, rng = scr.simulate.population(SPACE, N=3)._population, np.random.default_rng(1)
    spec, values = replace(population.spec, marks={}), np.array([1, 3 / SPACE.area])
    sizes = [len(draw_sessions(spec, values, rng, {0: "abcd"})[0].names) for _ in range(1000)]
    assert_mean(sizes, stats.poisson(3).expect(lb=4, conditional=True))
    with pytest.warns(scr.SCRWarning, match="seldom gives as many animals as the 9"):
        scr.simulate.scr(YEARS, SPACE, density=3 / SPACE.area, n_known=9, **DETECTION)


@pytest.mark.parametrize("density", [None, 7.0, np.exp(SPACE["x"])])
def test_the_truth_of_a_fixed_n_has_a_density_that_gives_it(density):
    truth = scr.simulate.population(SPACE, N=12, density=density)
    assert truth["expected_N"] == pytest.approx(12) == truth["density"] * SPACE.area


def test_a_fixed_n_in_two_areas_has_two_densities():
    spaces = {"a": SPACE, "b": scr.StateSpace.rectangle(YEARS, 2)}
    truth = scr.simulate.population(spaces, N=12)
    np.testing.assert_allclose(truth["density"], [12 / one.area for one in spaces.values()])


def test_wearers_that_a_survey_caught_are_not_listed_as_a_random_sample():
    design = fits.design("count")
    traps, truth = scr.simulate.scr(design, SPACE, N=20, name="traps", **DETECTION)
    tag = scr.Tag("tag", traps, present="yes", absent="no")
    listed = scr.simulate.latent_id(design, truth, tag=tag, **DETECTION)[0].individuals
    assert len(listed) == traps.n_individuals and not listed["known"].any()
    with pytest.raises(ValueError, match="21 animals cannot be known when N is 20"):
        scr.simulate.scr(design, truth, n_known=21, **DETECTION)


def test_a_catalogue_has_one_label_for_an_animals_flank():
    traps, cameras = (fits.design(kind, sessions=("a", "b")) for kind in ("count", "flank"))
    flanks = {"lam0": 0.3, "lam0_both": 0.01, "sigma": 0.6, "seed": 1, "name": "cameras"}
    start = scr.simulate.population(SPACE, N=30, sessions="ab", seed=1)
    trapped, truth = scr.simulate.scr(traps, start, lam0=0.05, sigma=0.6, seed=1)
    survey, truth = scr.simulate.spim(cameras, truth, **flanks)
    labels, caught = (
        survey.detections["individual"],
        truth.owners.isin(trapped.detections.individual),
    )
    assert caught.any() and (labels[caught] == truth.owners[caught]).all()
    assert (truth.owners.groupby(labels).nunique() == 1).all()
    with pytest.warns(scr.SCRWarning, match="Simulate the flank survey last"):
        scr.simulate.scr(traps, truth, name="later", **DETECTION)
    scr.simulate.scr(traps, truth, name="later", catalogue="dna", **DETECTION)


def test_an_animal_has_one_genotype_in_all_surveys():
    truth, tables = scr.simulate.population(SPACE, N=10, seed=1), []
    for seed in (1, 2):
        _, truth = scr.simulate.latent_id(fits.design("count"), truth, name=str(seed), **DETECTION)
        table = scr.simulate.genotypes(truth, [6], dropout=0, replicates=1, seed=seed)
        tables.append(table.assign(animal=truth.owners[table["sample"]].to_numpy()))
    assert (
        pd.concat(tables).groupby("animal")[["allele_1", "allele_2"]].nunique().max(axis=None) == 1
    )


def test_scores_are_of_the_animal_of_that_session():
    survey, truth = scr.simulate.scr(YEARS, SPACE, N=12, n_known=12, **fits.SEX, **DETECTION)
    scored = scr.simulate.scores(survey, truth, "sex", separation=12, seed=1).detections
    assert ((scored["sex_male"] > 0.5) == (survey.detections["sex"] == "male")).all()


@pytest.mark.parametrize(
    ("given", "overlooked", "imagined"), [(0.3, 0.3, 0), ([[0.8, 0.2], [0.1, 0.9]], 0.2, 0.1)]
)
def test_a_tag_is_misread_as_often_as_asked(given, overlooked, imagined):
    tag, misread = tag_on(list("abcdefghijklmnopqrst")), {"tag": given}
    survey, truth = scr.simulate.latent_id(
        YEARS, SPACE, N=60, tag=tag, misread=misread, labelled=0.5, **DETECTION
    )
    rows, worn = survey.detections, truth.owners.isin(tag.wearers["individual"])
    shown = rows["tag"] == "yes"
    assert_mean(~shown[worn].to_numpy(), overlooked)
    assert_mean(shown[~worn].to_numpy(), imagined)
    assert_mean(rows["individual"][shown].notna().to_numpy(), 0.5)
    assert rows["individual"][~shown].isna().all()
    model = scr.latent_id_model(survey, SPACE, marks=[tag], misread=misread)
    assert np.isfinite(model.compile_logp(**uncompiled())(start_of(model)))
