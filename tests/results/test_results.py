import subprocess
import sys
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely

import pymc_scr as scr
from pymc_scr.results.diagnostics import mode
from pymc_scr.results.fit import Fit
from tests import exact, fits, tiny
from tests.helpers import assert_mean, assert_recovered, content, quiet, sample, sample_briefly

SESSIONS = ("2020", "2021")
STORED = Path(__file__).with_name("format_1.nc")  # never regenerate: users have files like it


def everything(idata):
    """Every result that the fit supports."""
    fit = Fit(idata)
    with quiet():
        found = {
            "summary": scr.summary(idata, per="100 km2"),
            "centres": scr.activity_centres(idata, draws=20),
            "surface": scr.density_surface(idata, draws=20),
            "abundance": scr.abundance(idata, shapely.box(0, 0, 2, 2)).to_dataframe(),
            "fit": scr.goodness_of_fit(idata, draws=15).table,
            "replicate": scr.replicate_surveys(idata, seed=1)[0].detections,
        }
    if fit.is_latent():
        found |= {"same": scr.same_animal(idata), "owners": scr.owner_probabilities(idata)}
    special = {
        "spim_model": scr.flank_matches,
        "random_thinning_model": scr.true_counts,
        "conditional_scr_model": lambda i: scr.ghost_test(i).table,
    }
    return found | (
        {"special": special[fit.spec.factory](idata)} if fit.spec.factory in special else {}
    )


@pytest.mark.parametrize("family", fits.FAMILIES)
def test_a_saved_fit_of_two_sessions_gives_every_result(family, tmp_path):
    survey, truth, _, idata = fits.fitted(family, SESSIONS)
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    before, after = everything(idata), everything(saved)
    for name, table in before.items():
        pd.testing.assert_frame_equal(table, after[name], obj=name)
    assert content(Fit(saved).source.survey) == content(survey)
    assert {"N[2020]", "N[2021]", "density", "sigma"} <= set(before["summary"].index)
    assert_recovered(idata, "N", truth["N"], 70 if family in ("count", "latent") else 20)


def test_a_fit_stored_in_format_1_opens_in_a_new_process():
    script = (
        "import sys, arviz, pymc_scr\nfrom tests.results.test_results import everything\nfound = "
        "everything(arviz.from_netcdf(sys.argv[1]))\nprint(len(found), *found['owners'].columns, "
        "round(found['summary'].loc['N[2020]', 'mean'], 2))"
    )
    run = subprocess.run(
        [sys.executable, "-c", script, STORED],
        capture_output=True,
        text=True,
        check=True,
        cwd=STORED.parents[2],
    )
    stored = az.from_netcdf(STORED)
    assert run.stdout.split() == [
        "8",
        "k1",
        "k2",
        "new",
        str(round(float(stored.posterior["N"][..., 0].mean()), 2)),
    ]
    assert stored.constant_data["scr_format"].to_series().to_dict() == {"0.1.0": 1}


def test_a_newer_format_is_refused(monkeypatch):
    monkeypatch.setattr("pymc_scr.spec.saved.FORMAT", 0)
    with pytest.raises(ValueError, match="Upgrade pymc-scr"):
        scr.summary(az.from_netcdf(STORED))


def test_summary_scales_density_alone():
    *_, idata = fits.fitted("thinning")
    with quiet():
        plain, per_ha = scr.summary(idata), scr.summary(idata, per="ha", prob=0.5)
    assert plain.loc["density", "mean"] == pytest.approx(100 * per_ha.loc["density", "mean"])
    assert per_ha.loc["sigma", "lower"] == pytest.approx(
        float(idata.posterior["sigma"].quantile(0.25))
    )
    assert list(plain.index) == [
        "density",
        "N",
        "expected_N",
        "n_detected",
        "lam0",
        "sigma",
        "theta",
    ]
    with pytest.raises(ValueError, match="such as 'ha'"):
        scr.summary(idata, per="acre")


def test_mode():
    rng = np.random.default_rng(1)
    assert mode(rng.gamma(5, size=40_000)) == pytest.approx(4, abs=0.25)
    assert mode(rng.poisson(3.5, 40_000)) == 3
    assert mode(rng.exponential(size=40_000)) < 0.1


def test_warnings_say_what_to_do():
    cramped = sample_briefly(tiny.CASES["count, M binding"]()[0], 60, 50)
    survey, truth = fits.simulated("conditional")
    coarse = sample_briefly(scr.conditional_scr_model(survey, truth.space, grid=0.9), 60, 50)
    with pytest.warns(scr.SCRWarning) as caught:
        scr.summary(cramped)
        scr.summary(coarse)
    messages = " ".join(str(warning.message) for warning in caught)
    for advice in ("such as M=8", "refit with a buffer of", "more draws", "Refit with grid="):
        assert advice in messages
    with pytest.raises(ValueError, match="units='m'"):
        scr.summary(cramped, per="ha")


def test_a_good_fit_draws_no_warning():
    _, _, model, _ = fits.fitted("conditional")
    assert scr.summary(sample(model, 3000, 300, chains=2))["r_hat"].max() <= 1.01


def test_identity_tables_match_enumeration():
    model, problem = tiny.thinning()
    idata, same = sample(model, 1500), exact.posterior(problem)["same"]
    error = 4.5 * 0.5 / np.sqrt(1000)  # a share's sd is at most 0.5, and its ESS over 1000
    np.testing.assert_allclose(scr.same_animal(idata), same[1:, 1:], atol=error)
    assert scr.same_animal(idata, among=[6, 3]).index.tolist() == [6, 3]
    owners = scr.owner_probabilities(idata)
    np.testing.assert_allclose(owners["a"], same[0, 1:], atol=error)
    counts = scr.true_counts(idata).set_index(["individual", "detector", "occasion"])
    assert counts.loc[("a", "0", 1), "mean"] == pytest.approx(1 + owners["a"][[3, 4]].sum())
    assert counts["mean"].sum() == pytest.approx(7) and counts["identified"].sum() == 3


def test_flank_matches():
    model, problem = tiny.flanks(sex=True)
    matches = scr.flank_matches(sample(model, 1500))
    assert list(matches.index) == ["partial 1", "partial 2", "no partner"]
    np.testing.assert_allclose(
        matches.iloc[:2, :3],
        exact.posterior(problem)["same"][1:3, 3:],
        atol=4.5 * 0.5 / np.sqrt(1000),
    )
    np.testing.assert_allclose([*matches[:2].sum(axis=1), *matches.iloc[:, :3].sum()], 1)


@pytest.mark.parametrize("family", ["scr", "thinning"])
def test_parts_of_the_space_add_up(family):
    _, truth, _, idata = fits.fitted(family)
    left, bottom, right, top = truth.space.geometry.bounds
    west, east = (
        scr.abundance(idata, shapely.box(a, bottom, b, top)) for a, b in ((left, 0.6), (0.6, right))
    )
    np.testing.assert_allclose(west["expected_N"], idata.posterior["expected_N"] * 2.6 / 7)
    assert_mean((west["N"] + east["N"] - idata.posterior["N"]).to_numpy(), 0)
    surface = scr.density_surface(idata)
    assert surface["mean"] @ surface["cell_area"] == pytest.approx(
        float((west["N"] + east["N"]).mean())
    )
    with pytest.warns(scr.SCRWarning, match="inside the state space"):
        scr.abundance(idata, shapely.box(0, 0, 50, 50))


def test_callers_are_placed():
    survey, truth, _, idata = fits.fitted("acoustic")
    callers = scr.activity_centres(idata)
    assert sorted(cue for members in callers.members for cue in members) == sorted(
        survey.detections.cue.unique()
    )
    loudest = truth.animals.set_index("individual").loc[truth.owners.mode()[0]]
    nearest = np.hypot(callers.x - loudest.x, callers.y - loudest.y).idxmin()
    assert abs(callers.x[nearest] - loudest.x) < 4 * callers.sd_x[nearest] < 4 * truth["sigma"]


def test_goodness_of_fit_flags_overdispersion():
    design = fits.design("count", 5)
    for alpha, flagged in ((0.1, True), (None, False)):  # at 0.3, p is near the threshold
        survey, truth = fits.simulated("thinning", design, theta=1, alpha=alpha)
        check = scr.goodness_of_fit(sample(scr.scr_model(survey, truth.space), 150, 100), draws=200)
        assert (check.table.p_value["dispersion"] < 0.005) == flagged


def test_ghost_test():
    survey, truth = fits.simulated("conditional", fits.design("count", 8))
    for share, flagged in ((0.6, True), (0, False)):
        haunted = scr.simulate.add_ghosts(survey, share, seed=1)
        idata = sample(scr.conditional_scr_model(haunted, truth.space), 150, 100)
        assert (scr.ghost_test(idata).table.p_value["singletons"] < 0.005) == flagged


def test_psi_sensitivity():
    survey, truth = fits.simulated("count")
    options = {"draws": 150, "tune": 50, "chains": 1, "cores": 1}
    with quiet():
        table = scr.psi_sensitivity(
            survey,
            truth.space,
            M=[100, 400],
            bounds=[(0.2, 0.3)],
            sample=options,
            seed=1,
            sigma=0.5,
            lam0=pm.LogNormal.dist(-1, 2),
        )
    assert table.prior_lower.tolist() == [20, 80]
    assert table["mean"].iloc[1] > 2 * table["mean"].iloc[0] and table.lag10.between(-1, 1).all()
