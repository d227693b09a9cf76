"""The marginal method's nodes against brute force, and the check that `summary` makes of them."""

import warnings

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from scipy.special import logsumexp

import pymc_scr as scr
from pymc_scr.results.fit import Fit
from pymc_scr.results.quadrature import quadrature_problems
from tests.helpers import parameters_at_start, quiet, sample_briefly

DESIGN = scr.simulate.grid(3, 3, 1.0, "count", n_occasions=1)
DETECTORS = DESIGN.detectors[["x", "y"]].to_numpy()
SPACE = scr.StateSpace.rectangle(DESIGN, 2, spacing=0.25)
CELLS = SPACE.cells[["x", "y"]].to_numpy()
STRAIGHT = np.linalg.norm(CELLS[:, None] - DETECTORS, axis=-1)
SLANTED = shapely.Polygon([(-2, -2), (4, -2), (4, 4), (0.4, 4), (-2, -0.8)])


def collared(centre, lam0, n_fixes):
    """One animal's counts by detector, its survey, and its fixes."""
    rng = np.random.default_rng(0)
    y = rng.poisson(lam0 * np.exp(-((DETECTORS - centre) ** 2).sum(axis=1) / 0.72))
    rows = pd.DataFrame({"detector": DESIGN.detectors["detector"].repeat(y), "individual": "a"})
    return y, DESIGN.replace(detections=rows), rng.normal(centre, 0.6, (n_fixes, 2))


def joint_model(survey, fixes, space, density, lam0, sigma, **options):
    fixes = pd.DataFrame(fixes, columns=["x", "y"]).assign(individual="a")
    with quiet(), scr.population(space, density=density) as animals:
        scr.scr_model(survey, animals, lam0=lam0, sigma=sigma, name="cameras", **options)
        scr.telemetry_model(fixes, animals, sigma=sigma, name="gps")
    return animals.model


@pytest.mark.parametrize(("lam0", "n_fixes"), [(5, 40), (300, 8)])
@pytest.mark.parametrize("case", ["array's edge", "outline", "surface", "distances"])
def test_a_collared_animal_is_integrated_to_a_thousandth(case, lam0, n_fixes):
    centre = np.array([-0.7, 1.7] if case == "outline" else [-0.6, 1.1])
    y, survey, fixes = collared(centre, lam0, n_fixes)
    space = scr.StateSpace.polygon(SLANTED, spacing=0.25) if case == "outline" else SPACE
    surface = np.exp(np.random.default_rng(1).normal(size=len(CELLS)))
    # No node of this lattice straddles a cell's edge or, once it is sheared, the outline.
    side, first = 0.25 / 40, np.round((centre - 1.5) * 4) / 4
    nodes = first + side * (np.indices((480, 480)).reshape(2, -1).T + 0.5)
    if case == "outline":
        u = (nodes[:, 0] - first[0]) / 2  # its square crowds the nodes against the outline
        nodes[:, 0], weight = (nodes[:, 1] - 3.2) / 2 + u**2, u
    else:
        nodes = nodes[nodes[:, 0] > -2]
        cell = np.floor((nodes + 2) * 4).astype(int) @ [1, 24]
        weight = surface[cell] if case == "surface" else 1.0
    squares = ((nodes[:, None] - DETECTORS) ** 2).sum(axis=-1)
    squares = STRAIGHT[cell] ** 2 if case == "distances" else squares
    spread = n_fixes * (((nodes - fixes.mean(axis=0)) ** 2).sum(axis=1) + fixes.var(axis=0).sum())
    density = surface if case == "surface" else 1.0
    options = {"distance": STRAIGHT} if case == "distances" else {}
    model = joint_model(survey, fixes, space, density, lam0, pm.LogNormal.dist(), **options)
    marginal, parameters = model["detections"].owner.op.marginal, parameters_at_start(model)
    for sigma in (0.5, 0.6, 0.75):
        log_h = np.log(lam0) - squares / (2 * sigma**2)
        logs = log_h @ y - np.exp(log_h).sum(axis=1) - spread / (2 * sigma**2)
        right = logsumexp(logs, b=weight * side**2) - 2 * n_fixes * np.log(sigma)
        given = zip(marginal.model_spec.entries, parameters, strict=True)
        found = marginal.integrals([np.array(sigma) if e.name == "sigma" else x for e, x in given])
        assert found[0] == pytest.approx(right, abs=1e-3)


def simulated():
    return scr.simulate.scr(DESIGN, SPACE, N=40, lam0=3, sigma=0.4, seed=1)[0]


def log_likelihood(model):
    return model["detections"].owner.op.marginal.log_density(*parameters_at_start(model))[0]


@pytest.mark.parametrize("table", [{"distance": STRAIGHT}, {"hazard": np.exp(-(STRAIGHT**2))}])
def test_no_grid_changes_what_is_given_by_cell(table):
    right = log_likelihood(scr.scr_model(simulated(), SPACE, **table))
    with pytest.warns(scr.SCRWarning, match="grid=1.3 has no effect"):
        coarse = scr.scr_model(simulated(), SPACE, grid=1.3, **table)
    for model in (coarse, scr.scr_model(simulated(), SPACE, grid=0.1, **table)):
        np.testing.assert_allclose(log_likelihood(model), right, atol=1e-6)


def test_several_grids_give_the_finest_and_a_warning():
    with pytest.warns(scr.SCRWarning, match="takes the finest"), scr.population(SPACE) as animals:
        for name, spacing in (("a", 0.5), ("b", 0.3)):
            scr.scr_model(simulated(), animals, grid=spacing, name=name)
    assert animals.model["detections"].owner.op.marginal.spec.grid == 0.3


def problems(model, **options):
    return quadrature_problems(Fit(sample_briefly(model, 20, 40, **options)))


def test_the_grid_that_a_warning_names_will_do():
    (problem,) = problems(scr.scr_model(simulated(), SPACE, grid=1.6))
    advised = float(problem.split("Refit with grid=")[1].split()[0])
    assert not problems(scr.scr_model(simulated(), SPACE, grid=advised))


@pytest.mark.parametrize(("sigma", "n_problems"), [(0.6, 0), (0.05, 1), (12.0, 1)])
def test_a_collared_animals_nodes_are_checked(sigma, n_problems):
    fixes = pd.DataFrame(np.random.default_rng(1).normal(1, 0.6, (400, 2)), columns=["x", "y"])
    with scr.population(SPACE) as animals:
        scr.telemetry_model(fixes.assign(individual="a"), animals, sigma=sigma)
    found = problems(animals.model)
    assert len(found) == n_problems and all("The grid about 'a'" in one for one in found)


def test_a_fit_that_cannot_be_checked_says_so():
    idata = sample_briefly(scr.scr_model(simulated(), SPACE), 5, 5, var_names=["N", "sigma"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        scr.summary(idata)
    assert any("could not be checked against a finer one" in str(one.message) for one in caught)
