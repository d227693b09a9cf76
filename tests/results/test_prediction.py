"""Density elsewhere is what the fit would have given there. Draws of the prior stand for a fit."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.interpolate import BSpline

import pymc_scr as scr
from pymc_scr._compat import group, with_groups
from tests.helpers import grid, table, uncompiled

LATENT = ("N", "N_score", "z", "s", "n_detected", "n_cues")
ROWS = table("individual detector occasion; a d0 1; a d1 2; b d2 2")
SURVEY = scr.Survey(ROWS, grid(2), "count", units="km")
YEARS = SURVEY.replace(
    detections=pd.concat([ROWS.assign(session=one) for one in (2021, 2022)], ignore_index=True)
)


def landscape(buffer=2, levels=("open", "bog", "wood")):
    space = scr.StateSpace.rectangle(SURVEY, buffer, spacing=1.0)
    n = space.n_cells
    return space.with_covariates(
        space.cells[["x", "y"]].assign(
            v=np.linspace(1, 2, n) ** 2,
            cover=np.resize([10, 20, 40], n),
            habitat=pd.Categorical(np.resize(["wood", "open"], n), levels, ordered=True),
        )
    )


SPACE = landscape()
V = SPACE["v"]


def prior_as_fit(model, n=4):
    """Draws of the parameters alone, which need nothing compiled."""
    kept = [one for one in (*model.free_RVs, *model.deterministics) if one.name not in LATENT]
    draws = pm.draw(kept, n, random_seed=1, **uncompiled())

    def dataset(values, lead):
        arrays = {}
        for name, x in values.items():
            dims = model.named_vars_to_dims.get(name)
            coords = {dim: list(model.coords[dim]) for dim in dims or ()}
            dims = dims or [f"{name}_{at}" for at in range(x.ndim - len(lead))]
            arrays[name] = xr.DataArray(x, coords, (*lead, *dims))
        return xr.Dataset(arrays)

    posterior = {one.name: x[None] for one, x in zip(kept, draws, strict=True)}
    constants = {one.name: one.eval(**uncompiled()) for one in model.data_vars}
    return xr.DataTree.from_dict(
        {
            "posterior": dataset(posterior, ("chain", "draw")),
            "constant_data": dataset(constants, ()),
        }
    )


def fitted(density, space=SPACE, survey=SURVEY):
    return prior_as_fit(scr.scr_model(survey, space, density=density))


def mean(idata, name):
    return idata.posterior[name].mean(("chain", "draw")).to_numpy()


@pytest.mark.parametrize(
    "term",
    [
        "I(v - np.mean(v))",
        "I((v - v.mean()) / v.std())",
        "I(v / max(v))",
        "I(v > np.quantile(v, [0.2, 0.6])[1])",
        "I(center(v) * center(v))",
        "scale(log(v)) + poly(v, 2)",
        "bs(v, df=5) + cr(x, df=3)",
        "C(v > median(v)) + factor(cover)",
        "ifelse(v > 2, 'high', 'low')",
        "habitat:v + I(habitat > 'bog')",
        "v.rank()",
    ],
)
def test_a_row_is_predicted_as_fitted_whatever_the_other_rows(term):
    idata = fitted(f"~ {term}")
    for rows in ([20], [24, 3, 3]):
        found = scr.predict_density(idata, SPACE.cells.iloc[rows])["mean"]
        np.testing.assert_allclose(found, mean(idata, "density_surface")[rows], rtol=1e-9)


@pytest.mark.parametrize(
    ("text", "where", "message"),
    [
        ("~ v.rank()", {"v": 9}, r"v.rank\(\) depends on the other rows"),
        ("~ np.cumsum(cover)", {"cover": 10}, "depends on the other rows"),
        ("~ C(cover)", {"cover": [10, 30]}, r"in C\(cover\), 30 is not among the classes"),
        ("~ C(cover // 10)", {"cover": 35}, "3 is not among the classes"),
        ("~ habitat", {"habitat": "bog"}, "'bog', which the fit never met"),
        ("~ log(v)", {"v": [2, -1]}, r"log\(v\) is not finite at \{'v': -1.0\}"),
        ("~ v", {"v": "high"}, "'v' must be numbers"),
    ],
)
def test_a_row_without_a_value_is_refused(text, where, message):
    with pytest.raises(ValueError, match=message):
        scr.predict_density(fitted(text), where)


def test_a_spline_is_continued_beyond_its_range():
    idata = fitted("~ bs(v, df=4)")
    with pytest.warns(scr.SCRWarning, match="extrapolation"):
        found = scr.predict_density(idata, {"v": [0.9, 4.2]})["mean"]
    level, *slopes = idata.posterior["density_coefficients"][0].to_numpy().T
    spline = BSpline([*[1] * 4, np.median(V), *[4] * 4], [0 * level, *slopes], 3)
    np.testing.assert_allclose(found, np.exp(level + spline([0.9, 4.2])).mean(axis=1))


def test_spaces_by_session_keep_their_levels_and_their_totals():
    spaces = {2021: SPACE, 2022: landscape(3, ["open", "wood"])}
    years = YEARS.replace(
        detectors=pd.concat([grid(2).assign(session=one, rain=one % 5) for one in spaces])
    )
    idata = fitted("~ habitat + rain", spaces, years)
    assert list(idata.posterior["density_term"]) == ["Intercept", "habitat[T.wood]", "rain"]
    found = scr.predict_density(idata, spaces, total=True)["mean"]
    np.testing.assert_allclose(found[:, "expected_N"], mean(idata, "expected_N"))
    with pytest.raises(ValueError, match="session must be"):
        scr.predict_density(idata, SPACE, session=2023)
    with pytest.raises(ValueError, match="contradicts"):
        scr.predict_density(idata, {"habitat": "open", "session": 2021}, session=2022)


def test_a_fit_with_sorted_levels_is_predicted_as_it_was_made(monkeypatch):
    """Up to 0.2.0, a factor of the cells lost its order. These terms' names do not show that."""
    with monkeypatch.context() as patch:
        patch.setattr(
            "pymc_scr.build.formulas.design.join_columns", lambda columns: columns[0].astype(str)
        )
        idata = fitted("~ C(habitat, contr.poly)", space := landscape(2, ["wood", "open"]))
    found = scr.predict_density(idata, space)["mean"]
    np.testing.assert_allclose(found, mean(idata, "density_surface"))


def test_interventions_are_followed_or_refused():
    model = scr.scr_model(SURVEY, SPACE, density="~ v")
    idata = prior_as_fit(pm.do(model, {"density_coefficients": np.array([-1.0, 0.5])}))
    assert scr.predict_density(idata, {"v": 3})["mean"][0] == pytest.approx(np.exp(0.5))
    with pytest.raises(ValueError, match=r"pm.do replaced it"):
        scr.predict_density(prior_as_fit(pm.do(model, {"density_surface": V})), {"v": 3})


def test_coefficients_that_were_left_out_are_missed():
    idata = fitted("~ session_index", survey=YEARS)
    groups = {name: group(idata, name) for name in ("posterior", "constant_data")}
    groups["posterior"] = groups["posterior"].drop_vars("density_coefficients")
    with pytest.raises(ValueError, match="left out with var_names"):
        scr.predict_density(with_groups(idata, groups), {"session_index": 1})


def test_a_space_in_other_units_is_the_same_ground():
    idata = fitted("~ x + I(y^2)")
    metres = SURVEY.replace(detectors=grid(2).eval("x = x * 1000\ny = y * 1000"), units="m")
    found = scr.predict_density(idata, scr.StateSpace.rectangle(metres, 2000, spacing=1000), "ha")
    np.testing.assert_allclose(found["mean"], mean(idata, "density_surface") / 100)


def test_a_space_in_another_coordinate_system_is_the_same_ground():
    """These two differ only in their false northing."""
    pytest.importorskip("pyproj")
    north, south = (
        scr.Survey(ROWS, grid(2, 500).eval(f"x = x + 5e5\ny = y + {y}"), "count", crs=crs)
        for y, crs in ((1e4, "EPSG:32633"), (1e7 + 1e4, "EPSG:32733"))
    )
    here, there = (scr.StateSpace.rectangle(one, 1000, spacing=500) for one in (north, south))
    idata = fitted("~ y", here, north)
    found = scr.predict_density(idata, there)["mean"]
    np.testing.assert_allclose(found, mean(idata, "density_surface"), rtol=1e-6)


def test_psi_gives_the_density_of_the_fitted_space():
    idata = prior_as_fit(scr.scr_model(YEARS, SPACE, psi=0.5, M=40, method="augmented"))
    found = scr.predict_density(idata, landscape(3), total=True)["mean"]
    assert found["expected_N"] == pytest.approx(20 * 49 / 25)


@pytest.mark.parametrize("density", ["~ x", "~ 1", None])
def test_single_cues_give_the_density_of_animals(density):
    design = scr.simulate.grid(2, 2, 5.0, "acoustic", duration=30, units="m")
    space, known = scr.StateSpace.rectangle(design, 12, spacing=3), {"lam0": 3, "sigma": 3}
    survey, _ = scr.simulate.acoustic(design, space, N=10, cue_rate=0.2, seed=1, **known)
    options = {"identity": "cue", "method": "marginal", "density": density, **known}
    rate = pm.LogNormal.dist(-1, 0.5)
    idata = prior_as_fit(scr.acoustic_model(survey, space, cue_rate=rate, **options))
    found = scr.predict_density(idata, space, total=True)["mean"]["density"]
    expected = idata.posterior["cue_density"] / idata.posterior["cue_rate"]
    assert found == pytest.approx(float(expected.mean()))
    with pytest.raises(ValueError, match="no cue rate"):
        scr.predict_density(prior_as_fit(scr.acoustic_model(survey, space, **options)), space)
