import numpy as np
import pytest

import pymc_scr as scr
from tests import fits
from tests.helpers import assert_mean, content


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
