"""The default priors, and what is said of them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely

import pymc_scr as scr
from tests import fits
from tests.helpers import quiet, sample


def survey_at(xy, effort, kind="count"):
    x, y = np.transpose(xy)
    detectors = pd.DataFrame({"detector": range(len(x)), "x": x, "y": y, "effort": effort})
    rows = pd.DataFrame({"individual": "a", "detector": [0, len(x) - 1], "occasion": 1})
    return scr.Survey(rows, detectors, kind, n_occasions=5, units="m")


def medians(survey, space=None):
    space = space or scr.StateSpace.buffer(survey, 2000)
    return scr.priors(scr.spatial_count_model(survey, space))["median"]


GRID = np.indices((5, 5)).reshape(2, -1).T * 1000.0


@pytest.mark.parametrize("outline", [None, shapely.box(-1500, -1500, 5500, 5500)])
def test_splitting_a_station_changes_no_prior(outline):
    space = outline and scr.StateSpace.polygon(outline)
    split = np.vstack([GRID + shift for shift in ([0, 0], [5, 0], [0, 5])])
    whole, parts = medians(survey_at(GRID, 3), space), medians(survey_at(split, 1), space)
    np.testing.assert_allclose(parts, whole, rtol=0.01)


def test_cutting_a_search_line_finer_changes_no_prior():
    def line(n):
        return survey_at([((at + 0.5) * 6000 / n, 0) for at in range(n)], 6000 / n)

    np.testing.assert_allclose(medians(line(300)), medians(line(20)), rtol=0.01)


def test_priors_are_printed_in_the_users_units():
    survey = survey_at(GRID, 1)
    space = scr.StateSpace.buffer(survey, 2000)
    table = scr.priors(scr.scr_model(survey, space), per="100 km2", prob=0.6827)
    assert table.loc["sigma", ["prior", "unit"]].tolist() == ["default", "m"]
    assert table.loc["sigma"][1:4].tolist() == pytest.approx(500 * np.exp([0, -1, 1]), rel=1e-3)
    assert table.loc["density", "median"] == pytest.approx(100)
    mine = scr.scr_model(survey, space, sigma=pm.Uniform.dist(0, 800), lam0=0.2, density="~ x")
    table = scr.priors(mine, per="km2")
    assert table["prior"].to_dict() == {
        "density": "default", "density slopes": "default", "lam0": "fixed", "sigma": "yours"
    }  # fmt: skip
    assert table.loc["sigma", "median"] == pytest.approx(400, abs=4.5 * 400 / np.sqrt(2000))
    assert table["median"][["density", "lam0"]].tolist() == pytest.approx([1, 0.2])
    assert scr.priors(pm.do(scr.scr_model(survey, space), {"sigma": 7.0})).prior["sigma"] == "fixed"


def test_recaptures_within_a_station_measure_no_movement():
    survey = survey_at([(0, 0), (1000, 0), (5, 0)], 1)
    with pytest.warns(scr.SCRWarning, match="no spatial recaptures"):
        scr.scr_model(survey, scr.StateSpace.buffer(survey, 2000))


def messages(idata):
    with pytest.warns(scr.SCRWarning) as caught:
        scr.summary(idata)
    return [str(one.message) for one in caught]


def test_a_posterior_far_in_a_default_priors_tail_is_reported():
    survey, truth = fits.simulated("conditional", lam0=60.0, density=0.2)
    found = messages(sample(scr.scr_model(survey, truth.space, method="augmented"), 100, 100))
    assert "posterior of 'lam0' lies far in the tail" in found[0]


def test_an_estimate_that_rests_on_a_default_prior_is_reported_before_m():
    survey = fits.design("count", 2)  # with no detections
    model = scr.spatial_count_model(survey, scr.StateSpace.rectangle(survey, 2), M=8, sigma=0.05)
    first, second, *_ = messages(sample(model, 300, 100))
    assert "say little about" in first and "'lam0'" in first and "N reached M" in second


def test_high_counts_do_not_inflate_m():
    survey, truth = fits.simulated("count", fits.design("count", 6), density=None, N=20, lam0=20)
    assert 80 < len(scr.spatial_count_model(survey, truth.space).coords["animal"]) < 500


def test_paired_cameras_get_the_slots_of_single_ones():
    survey, truth = fits.simulated("count", fits.design("count", 6))
    twins = survey.detectors.assign(detector=lambda d: d.detector + "b", x=lambda d: d.x + 0.005)
    paired = survey.replace(detectors=pd.concat([survey.detectors, twins], ignore_index=True))
    with quiet():
        one, two = (
            len(fits.build("count", s, truth.space).coords["animal"]) for s in (survey, paired)
        )
    assert 0.5 < two / one < 2
