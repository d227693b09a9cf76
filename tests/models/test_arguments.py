"""An argument that could have no effect is refused, or draws a warning that names it."""

import numpy as np
import pandas as pd
import pytest

import pymc_scr as scr
from pymc_scr.data.alleles import mark_of
from tests import fits

FIXES = pd.DataFrame(np.random.default_rng(1).normal(1.5, 0.5, (9, 2)), columns=["x", "y"])


@pytest.mark.parametrize(
    ("family", "name", "value"),
    [
        ("acoustic", "sound_speed", 340),
        ("acoustic", "bearing_unit", "radians"),
        ("acoustic", "attenuation", "spherical"),
        ("scr", "catalogue", "dna"),
    ],
)
def test_of_a_factory(family, name, value):
    survey, truth = fits.simulated(family, **{"sigma_toa": None} if family == "acoustic" else {})
    with pytest.warns(scr.SCRWarning, match=f"{name}= has no effect"):
        fits.build(family, survey, truth.space, **{name: value})


@pytest.mark.parametrize(
    ("columns", "name", "value"),
    [
        ({}, "dayfirst", False),
        ({"time": range(9)}, "dayfirst", True),
        ({}, "date_format", "%d/%m/%Y"),
        ({}, "encoding", "latin-1"),
    ],
)
def test_of_fixes(columns, name, value):
    space = scr.StateSpace.rectangle(fits.design("count"), 2)
    with pytest.warns(scr.SCRWarning, match=f"{name}= has no effect"):
        scr.telemetry_model(FIXES.assign(individual="a", **columns), space, **{name: value})


def test_of_genotypes():
    survey, truth = fits.simulated("thinning")
    table = scr.simulate.genotypes(truth, [2], dropout=0.1, seed=1)
    marks = [scr.Genotypes(table, equilibrium=True)]
    proportions = {mark_of("L1"): [0.2, 0.3, 0.5]}
    with pytest.warns(scr.SCRWarning, match="equilibrium= has no effect"):
        fits.build("thinning", survey, truth.space, marks=marks, proportions=proportions)


@pytest.mark.parametrize(
    ("family", "others", "name", "value"),
    [
        ("acoustic", {"sigma_toa": None}, "sound_speed", 340),
        ("acoustic", {}, "attenuation", "spherical"),
        ("count", {}, "catalogue", "dna"),
        ("count", {}, "seen", 0.5),
        ("count", {"marks": {"h2": {"1": 0.5, "2": 0.5}}}, "misread", {"h2": 0.1}),
        (
            "count",
            {"hazard": np.ones((784, 16)), "lam0": None, "sigma": None},
            "detection",
            "halfnormal",
        ),
    ],
)
def test_of_a_simulator(family, others, name, value):
    with pytest.warns(scr.SCRWarning, match=f"{name}= has no effect"):
        fits.simulated(family, **others, **{name: value})


def test_a_simulator_needs_its_parameters():
    with pytest.raises(ValueError, match="needs theta="):
        fits.simulated("thinning", theta=None)
    with pytest.raises(ValueError, match="needs sigma="):
        scr.simulate.telemetry(fits.simulated("count")[1], 1, n_fixes=3, sigma=None, name="gps")


@pytest.mark.parametrize(
    ("function", "arguments"),
    [(scr.true_counts, ()), (scr.plots.detection_function, ()), (scr.plots.heterogeneity, ("h2",))],
)
def test_prob_is_checked(function, arguments):
    with pytest.raises(ValueError, match="prob must be between 0 and 1"):
        function(None, *arguments, prob=95)


@pytest.mark.parametrize("family", ["scr", "latent"])
def test_marks_may_be_an_iterator(family):
    survey, truth = fits.simulated(family)
    listed = fits.build(family, survey, truth.space)
    model = fits.build(family, survey, truth.space, marks=iter(fits.FAMILIES[family][-1]["marks"]))
    assert "sex_proportions" in model.named_vars and model.coords == listed.coords


def test_fixes_that_fail_late_cannot_be_lost_in_silence():
    survey, truth = fits.simulated("scr")
    fixes, _ = scr.simulate.telemetry(truth, 2, n_fixes=5, sigma=0.5, name="gps", seed=1)
    with pytest.raises(ValueError, match="one that failed"), scr.population(truth.space) as animals:
        scr.telemetry_model(fixes.assign(x=fixes["x"] + 500), animals, name="gps")
        scr.scr_model(survey, animals, name="traps")
        with pytest.raises(ValueError, match="outside the state space"):
            animals.model["traps::sigma"]
