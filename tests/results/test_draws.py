"""Results read each draw, and honour all that the model had."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely

import pymc_scr as scr
from pymc_scr.results.fit import Fit
from tests import fits
from tests.helpers import assert_mean, quiet, sample_briefly, uncompiled

DESIGN = scr.simulate.grid(4, 4, 1.0, "count", n_occasions=4, units="km")
SPACE = scr.StateSpace.rectangle(DESIGN, 2, spacing=0.35)
TRUE = {"lam0": 0.3, "sigma": 0.5}
SEXES = {"sex": {"female": 0.5, "male": 0.5}}


def by_metropolis(model, draws):
    with model:
        return pm.sample(
            draws,
            tune=200,
            step=pm.Metropolis(compile_kwargs=uncompiled()),
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
            compile_kwargs=uncompiled(),
        )


def test_abundance_and_replicates_have_the_draws_own_n():
    survey, _ = scr.simulate.scr(DESIGN, SPACE, N=40, seed=1, **TRUE)
    with pm.Model() as model:
        scr.scr_model(survey, SPACE, density=1.0, **TRUE)
        pm.Normal("census", model["N"], 1, observed=35)
    idata = by_metropolis(model, 60)
    n = idata.posterior["N"].to_numpy()
    np.testing.assert_array_equal(scr.abundance(idata, SPACE.geometry)["N"], n)
    totals = scr.goodness_of_fit(idata, draws=60).replicates["detections"].to_numpy()
    each = 16 * 4 * 0.3 * 2 * np.pi * 0.5**2 / SPACE.area
    assert_mean(totals, n.mean() * each)
    assert SPACE.area * each - totals.mean() > 4.5 * totals.std() / np.sqrt(60)


def test_a_marginal_fits_animals_follow_their_posterior():
    """One animal of unknown sex, and the missed ones, against sums over the cells."""
    rows = pd.DataFrame({"individual": "a", "detector": [1, 3], "occasion": 1, "sex": None})
    sigmas = np.array([0.4, 0.8])
    options = {"marks": {"sex": ["f", "m"]}, "proportions": {"sex": [0.9, 0.1]}, "lam0": 0.3}
    model = scr.scr_model(
        DESIGN.replace(detections=rows), SPACE, sigma=scr.varying(sigmas, by="sex"), **options
    )
    fit, rng = Fit(sample_briefly(model, 2, 2)), np.random.default_rng(1)
    drawn = [
        fit.marginal.draw_animals(fit.parameters(0), np.array([4]), rng)[0] for _ in range(800)
    ]
    cells, detectors = (one[["x", "y"]].to_numpy() for one in (SPACE.cells, DESIGN.detectors))
    squares = ((cells[:, None] - detectors) ** 2).sum(axis=-1)
    hazard = 0.3 * np.exp(-squares / (2 * sigmas[:, None, None] ** 2))
    missed = np.array([[0.9], [0.1]]) * np.exp(-4 * hazard.sum(axis=-1)) * SPACE["cell_area"]
    for at, weights in ((0, missed * hazard[..., 0] * hazard[..., 2]), (2, missed)):
        weights = weights / weights.sum()
        assert_mean(np.array([one.classes[at, 0] for one in drawn]), weights[1].sum())
        assert_mean(np.array([one.xy[at, 1] for one in drawn]), weights.sum(axis=0) @ cells[:, 1])


def test_replicated_fixes_are_those_of_the_animals_that_wear_the_collars():
    truth = scr.simulate.population(SPACE, N=40, marks=SEXES, seed=1)
    sigma = scr.varying({"female": 0.3, "male": 0.7}, by="sex")
    traps, truth = scr.simulate.scr(DESIGN, truth, lam0=0.3, sigma=sigma, name="traps", seed=2)
    females = truth.animals.query("sex == 'female'")["individual"][:5].tolist()
    fixes, _ = scr.simulate.telemetry(truth, females, n_fixes=10, sigma=sigma, name="gps", seed=3)
    with quiet(), scr.population(SPACE) as animals:
        scr.scr_model(traps, animals, lam0=0.3, sigma=sigma, name="traps")
        scr.telemetry_model(fixes, animals, sigma=sigma, name="gps")
    check = scr.goodness_of_fit(sample_briefly(animals.model, 5, 5), draws=100)
    assert "detections" in check.table.index
    assert_mean(check.replicates["gps: spread"].to_numpy() ** 2, 0.3**2)


def test_true_counts_are_under_the_surveys_own_labels():
    truth = scr.simulate.population(SPACE, N=25, seed=1)
    traps, truth = scr.simulate.scr(DESIGN, truth, name="traps", seed=2, **TRUE)
    own = {"name": "scats", "catalogue": "dna", "theta": 0.5} | TRUE
    scats, truth = scr.simulate.random_thinning(DESIGN, truth, seed=3, **own)
    with scr.population(SPACE) as animals:
        scr.scr_model(traps, animals, name="traps", **TRUE)
        scr.random_thinning_model(scats, animals, **own)
    idata = sample_briefly(animals.model, 30, 30)
    totals = scr.true_counts(idata, name="scats").groupby("individual")["mean"].sum()
    rows, owners = scats.detections, idata.posterior["identity"][0].to_pandas()
    loose = owners[[f"scats: {row}" for row in rows.index[rows["individual"].isna()]]]
    sizes = rows["individual"].value_counts()
    assert set(totals.index) == {*sizes.index, "new"} and totals.sum() == pytest.approx(len(rows))
    for label, size in sizes.items():
        owned = loose.eq(owners[f"scats: {label}"], axis=0).sum(axis=1).mean()
        assert totals[label] == pytest.approx(size + owned)


def test_predicted_detections_leave_out_the_animals_with_too_few():
    survey, _ = scr.simulate.scr(DESIGN, SPACE, N=60, seed=1, **TRUE)
    with scr.population(SPACE, method="latent", density=1.2, M=120) as animals:
        scr.conditional_scr_model(survey, animals, min_detections=3, **TRUE)
    totals = pm.draw(animals.model["detections"], 300, random_seed=1, **uncompiled()).sum(axis=1)
    cells, detectors = (one[["x", "y"]].to_numpy() for one in (SPACE.cells, DESIGN.detectors))
    mean = 1.2 * np.exp(-2 * ((cells[:, None] - detectors) ** 2).sum(axis=-1)).sum(axis=1)
    kept = mean - np.exp(-mean) * (mean + mean**2)
    assert_mean(totals, 1.2 * kept @ SPACE["cell_area"])


def test_a_region_may_lie_at_one_site():
    detectors = pd.DataFrame({"session": ["n", "n", "s"], "detector": list("ABC"), "x": [0, 1, 99]})
    rows = detectors[["session", "detector"]].assign(individual=list("aab"))
    survey = scr.Survey(rows, detectors.assign(y=0), "count", n_occasions=1)
    model = scr.scr_model(survey, scr.StateSpace.rectangle(survey, 2, by_session=True), **TRUE)
    idata = sample_briefly(model, 4, 4)
    with pytest.warns(scr.SCRWarning, match="of the region is inside"):
        found = scr.abundance(idata, shapely.box(-9, -9, 9, 9))
    for name in ("N", "expected_N"):
        np.testing.assert_allclose(found[name], idata.posterior[name] * [1, 0])


def test_a_map_after_single_cues_is_of_animals():
    survey, truth = fits.simulated("acoustic")
    options = {"identity": "cue", "lam0": 2, "sigma": 0.5, "sigma_toa": 0.3}
    idata = sample_briefly(scr.acoustic_model(survey, truth.space, cue_rate=0.4, **options), 4, 4)
    expected = scr.density_surface(idata, realised=False)["mean"]
    np.testing.assert_allclose(expected, float(idata.posterior["density"].mean()))
    realised = scr.density_surface(idata).eval("mean * cell_area").sum()
    assert realised == pytest.approx(float(idata.posterior["N"].mean()) / (0.4 * 10))
    idata = sample_briefly(scr.acoustic_model(survey, truth.space, **options), 4, 4)
    with pytest.warns(scr.SCRWarning, match="of cues a second"):
        cues = scr.density_surface(idata, realised=False)["mean"]
    np.testing.assert_allclose(cues, float(idata.posterior["cue_density"].mean()))
