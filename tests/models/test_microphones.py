"""Bearings, signals and estimated distances."""

import arviz as az
import numpy as np
import pandas as pd
import pytest

import pymc_scr as scr
from benchmarks import cases
from tests import exact, heard, tiny
from tests.helpers import (
    assert_recovered,
    maximum_likelihood,
    needs_data,
    parameters_at_start,
    quiet,
    sample,
    sample_briefly,
)
from tests.latent.test_density import assert_gradient


@pytest.mark.parametrize("identity", ["known", "cue"])
@pytest.mark.parametrize(
    ("using", "free", "options"),
    [
        (["toa"], "sigma", {}),
        (["bearing", "distance"], "kappa", {"least": 2}),
        (["signal"], "decay", {}),
        (heard.EVERYTHING, "decay", {"least": 2, "attenuation": "spherical"}),
    ],
)
def test_marginal_value_and_gradient(identity, using, free, options):
    model, problem = heard.calls(
        using, free, identity, method="marginal", space=heard.SPACE, **options
    )
    marginal, parameters = model["detections"].owner.op.marginal, parameters_at_start(model)
    p = {
        entry.name: float(x)
        for entry, x in zip(marginal.model_spec.entries, parameters, strict=True)
    }

    def integral(items):
        likelihood = exact.history_likelihood(problem, items, heard.SPACE["x"], heard.SPACE["y"], p)
        return p["density"] * (likelihood * heard.SPACE["cell_area"]).sum()

    items = problem.items
    histories = (
        [[one] for one in items]
        if identity == "cue"
        else [items[:2], *([one] for one in items[2:])]
    )
    expected = (
        np.log(list(map(integral, histories))).sum() - p["density"] * tiny.AREA + integral([])
    )
    assert marginal.log_density(*parameters)[0].sum() == pytest.approx(expected, abs=1e-8)
    assert_gradient(marginal.log_density, parameters)


@pytest.mark.parametrize("kappa", [0.1, 19.9, 20.1, 800])
def test_bearings_of_any_precision(kappa):
    model, problem = heard.calls(
        ["bearing"], "sigma", "cue", method="marginal", space=heard.SPACE, kappa=kappa
    )
    marginal, parameters = model["detections"].owner.op.marginal, parameters_at_start(model)
    p = {
        entry.name: float(x)
        for entry, x in zip(marginal.model_spec.entries, parameters, strict=True)
    }
    each = [
        exact.history_likelihood(problem, [one], heard.SPACE["x"], heard.SPACE["y"], p).sum()
        for one in problem.items
    ]
    assert np.ptp(marginal.log_density(*parameters)[0] - np.log(each)) < 1e-8
    assert_gradient(marginal.log_density, parameters)


DESIGN = scr.simulate.grid(2, 2, 20.0, "acoustic", duration=10, units="m")
SPACE = scr.StateSpace.buffer(DESIGN, 60, spacing=4)
SIGNAL = {"threshold": 50, "attenuation": "spherical", "min_microphones": 2}
TRUE = {"kappa": 30, "distance_shape": 9, "source_level": 85, "decay": 0.1, "sigma_signal": 2}
WIDEST = {
    "N": 18,
    "kappa": 12,
    "distance_shape": 3,
    "source_level": 2,
    "decay": 0.05,
    "sigma_signal": 0.6,
}


@pytest.mark.parametrize("identity", ["latent", "known"])
def test_from_simulator_to_saved_results(identity, tmp_path):
    survey, truth = scr.simulate.acoustic(
        DESIGN, SPACE, N=25, cue_rate=0.3, seed=1, **SIGNAL | TRUE
    )
    model = scr.acoustic_model(
        survey, SPACE, identity=identity, using=heard.EVERYTHING[1:], **SIGNAL
    )
    assert bool(model.discrete_value_vars) == (identity == "latent")
    # Without our step to help it, NUTS needs its full paths and a longer tuning to converge.
    idata = sample_briefly(model, 80, 80) if identity == "latent" else sample(model, 200, 200)
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    with quiet():
        assert {"N", *TRUE} <= {*scr.summary(saved).index}
    for name, widest in WIDEST.items():
        assert_recovered(saved, name, truth[name], widest)
    checks = scr.goodness_of_fit(saved, draws=50).table["p_value"]
    assert checks[["bearing agreement", "signal mean", "distance spread"]].between(0.01, 0.99).all()
    again = scr.replicate_surveys(saved, seed=1)[0].detections
    assert (
        again["signal"].min() > 50
        and again["bearing"].max() > 180
        and again["cue"].value_counts().min() == 2
    )
    scr.plots.detection_function(saved).figure.clear()


def test_a_sample_of_cue_rates_widens_density_and_warns():
    survey, _ = scr.simulate.acoustic(
        DESIGN, SPACE, N=25, cue_rate=0.3, lam0=2, sigma=14, kappa=30, seed=1
    )
    model = scr.acoustic_model(
        survey, SPACE, identity="cue", using=["bearing"], cue_rates=[0.2, 0.25, 0.3, 0.45]
    )
    idata = sample_briefly(model, 150, 100)
    posterior = idata.posterior
    np.testing.assert_allclose(
        posterior["density"], posterior["cue_density"] / posterior["cue_rate"]
    )
    assert (
        0.25 < posterior["cue_rate"].median() < 0.37 and 0.03 < posterior["cue_rate"].std() < 0.15
    )
    with pytest.warns(scr.SCRWarning) as caught:
        scr.summary(idata)
    assert any("each cue counts as independent" in str(one.message) for one in caught)


def test_a_grid_too_coarse_for_arrival_times_is_noticed():
    survey, _ = scr.simulate.acoustic(
        DESIGN, SPACE, N=15, cue_rate=0.3, lam0=5, sigma=14, sigma_toa=3e-4, seed=1
    )
    idata = sample_briefly(
        scr.acoustic_model(survey, SPACE, identity="known", method="marginal"), 30, 60
    )
    with pytest.warns(scr.SCRWarning) as caught:
        scr.summary(idata)
    assert any("too coarse for how precisely" in str(one.message) for one in caught)


def with_columns(**columns):
    rows = pd.DataFrame(
        {"cue": [1, 1, 2], "detector": DESIGN.detectors["detector"][[0, 1, 0]].tolist()} | columns
    )
    return DESIGN.replace(detections=rows)


def test_radians_are_degrees():
    values = [
        model["detections"].owner.op.marginal.log_density(*parameters_at_start(model))[0]
        for unit, turn in (("degrees", 360), ("radians", 2 * np.pi))
        for model in [
            scr.acoustic_model(
                with_columns(Bearing=np.array([0.1, 0.9, 0.6]) * turn),
                SPACE,
                identity="cue",
                using=["bearing"],
                bearing_unit=unit,
            )
        ]
    ]
    np.testing.assert_allclose(*values)


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"bearing": [10, 370, 20]}, {"using": ["bearing"]}, "row 1: bearing is 370"),
        (
            {"bearing": [1, 90, 2]},
            {"using": ["bearing"], "bearing_unit": "radians"},
            "row 1: bearing is 90",
        ),
        ({"bearing": [1, 3, 2]}, {"using": ["bearing"]}, "look like radians"),
        (
            {"bearing": ["NE", 3, 2]},
            {"using": ["bearing"]},
            "row 0: bearing must be a finite number",
        ),
        (
            {"signal": [60, 55, 49]},
            {"using": ["signal"], "threshold": 50},
            "row 2: signal is 49.*under",
        ),
        ({"signal": [60, 55, 51]}, {"using": ["signal"]}, "needs the threshold="),
        (
            {"signal": [60, 55, 51]},
            {"using": ["signal"], "threshold": 50, "sigma": 3},
            "takes the place of",
        ),
        ({"distance": [5, 0, 2]}, {"using": ["distance"]}, "row 1: distance must be above zero"),
        ({}, {"using": ["bearing"]}, "needs a column 'bearing'"),
        ({}, {"using": ["pitch"]}, "using must be one of"),
        ({}, {"kappa": 3}, "kappa= has no effect"),
        ({}, {"method": "marginal"}, "needs every identity"),
    ],
)
def test_refusals(columns, options, message):
    with pytest.raises(ValueError, match=message):
        scr.acoustic_model(with_columns(**columns), SPACE, **options)


def test_unused_measures_draw_a_notice():
    with pytest.warns(scr.SCRWarning, match="'Azimuth', 'signal' are not used"):
        scr.acoustic_model(with_columns(Azimuth=[1, 2, 3], signal=[1, 2, 3], note="x"), SPACE)


@needs_data
def test_gibbons_agree_with_gibbonsecr():
    ours = maximum_likelihood(cases.gibbons(), ["cue_density", "sigma", "kappa"])
    assert ours == pytest.approx(np.exp([-1.178882, 7.148096, 3.848311]) * [1e-6, 1, 1], rel=0.01)


@needs_data
@pytest.mark.parametrize(
    ("attenuation", "theirs"),
    [
        ("linear", (2.62321, 78.165, -1.38066, 0.64387)),
        ("spherical", (2.53335, 106.602, -2.06095, 0.53409)),
    ],
)
def test_ovenbird_song_agrees_with_secr(attenuation, theirs):
    """secr's spherical fit is one of several modes, and not the highest, so start near it."""
    density, level, decay, sd = theirs
    near = {
        "headroom_log__": np.log(level - 52.6) + 0.005,
        "decay_log__": decay + 0.02,
        "sigma_signal_log__": sd,
    }
    near["cue_density_log__"] = density - np.log(75e4) + 0.02
    names = ["cue_density", "source_level", "decay", "sigma_signal"]
    ours = maximum_likelihood(cases.ovensong(attenuation), names, near=near)
    assert ours == pytest.approx(
        [np.exp(density) / 75e4, level, np.exp(decay), np.exp(sd)], rel=0.01
    )
