"""Each row of the table of detection functions, against the kernels' form of its curve."""

from dataclasses import replace

import numba
import numpy as np
import pytest

import pymc_scr as scr
from pymc_scr.observation.common import curves
from pymc_scr.spec.detection import CURVES, DETECTION, hazard_at
from tests import exact, tiny
from tests.helpers import parameters_at_start
from tests.latent.test_density import assert_gradient, states
from tests.marginal.test_marginal import SPACE, likelihood

INTERCEPT, SIGMA, SHAPE, DENSITY = 0.6, 0.55, 3.0, 0.7


def case(detection, method):
    """A survey of counts, and a reference whose hazards come from the table's NumPy formula."""

    def hazards(x, y, p):
        distances = [np.hypot(x - a, y - b) for a, b in tiny.XY]
        return [hazard_at(detection, d, INTERCEPT, SIGMA, SHAPE) for d in distances]

    curve = DETECTION[detection]
    given = {"g0" if detection == curve.name else "lam0": INTERCEPT, "sigma": SIGMA}
    given |= {"shape": SHAPE} if curve.has_shape else {}
    options = {"priors": {}, "space": SPACE, "exact": {"hazards": hazards}}
    model, problem = tiny.case(
        scr.scr_model, tiny.UNSEXED, method=method, detection=detection, **options, **given
    )
    return model, problem, given


@pytest.mark.parametrize("detection", DETECTION)
def test_marginal_likelihood_and_gradient(detection):
    model, problem, given = case(detection, "marginal")
    marginal, parameters = likelihood(model, given | {"density": DENSITY})

    def integral(items):
        values = exact.history_likelihood(problem, items, SPACE["x"], SPACE["y"], {})
        return DENSITY * (values * SPACE["cell_area"]).sum()

    histories = np.log([integral([item]) for item in problem.items])
    expected = histories.sum() - DENSITY * tiny.AREA + integral([])
    assert marginal.log_density(*parameters)[0].sum() == pytest.approx(expected, abs=1e-9)
    assert_gradient(marginal.log_density, parameters)


@pytest.mark.parametrize("detection", DETECTION)
def test_latent_likelihood_and_gradient(detection):
    """Moving the centres changes the log density by what it changes the histories' likelihood."""
    model, problem, _ = case(detection, "latent")
    population, parameters, (z, s) = next(states(model))
    owned = [[item] for item in problem.items] + [[]] * (len(z) - len(problem.items))
    differences = []
    for centres in (s, s / 2, np.broadcast_to(tiny.XY[2], s.shape).copy()):
        expected = sum(
            np.log(exact.history_likelihood(problem, owned[i], *centres[i], {}))
            for i in np.flatnonzero(z)
        )
        differences.append(population.log_density(*parameters, z, centres)[0] - expected)
        assert_gradient(lambda *x, s=centres: population.log_density(*x, z, s), parameters)
    assert np.ptp(differences) < 1e-9


@numba.njit
def compiled(number, negligible, shape):
    """A curve's reach, and its log height and derivative at a distance of sigma."""
    ones, log_h, by_sigma = np.ones(1), np.zeros(1), np.zeros(1)
    curves.add_log_curve(number, shape, ones, log_h)
    curves.differentiate_curve(number, shape, ones, ones, by_sigma)
    return curves.curve_reach(number, negligible, shape), log_h[0], by_sigma[0]


@pytest.mark.parametrize("curve", CURVES, ids=lambda curve: curve.name)
@pytest.mark.parametrize("shape", [1.5, 8.0])
def test_a_curve_is_negligible_beyond_its_reach(curve, shape):
    reach, _, _ = compiled(curves.curve_number(curve.name), 20.0, shape)
    assert curve.height(reach * np.array([1.001, 2, 10]), shape).max() < np.exp(-20)


def test_a_curve_with_no_compiled_form_is_refused(monkeypatch):
    monkeypatch.setitem(DETECTION, "new", replace(CURVES[0], name="new", hazard_name=None))
    with pytest.raises(NotImplementedError, match="'new' has no compiled form"):
        case("new", "marginal")


def test_a_number_with_no_branch_is_not_taken_for_another_curve():
    assert np.isnan(compiled(len(CURVES), 20.0, SHAPE)).all()


@pytest.mark.parametrize("curve", CURVES, ids=lambda curve: curve.name)
def test_a_curve_lies_between_0_and_1(curve):
    heights = curve.height(np.geomspace(1e-3, 1e3, 200), np.array([[0.5], [1.5], [8.0]]))
    assert heights.min() >= 0 and 0.9 < heights.max() <= 1


@pytest.mark.parametrize("curve", [one for one in CURVES if one.has_shape], ids=lambda c: c.name)
def test_each_class_has_the_reach_of_its_own_shape(curve):
    """The state space is so wide that a reach taken from one class would cut the other short."""
    survey = tiny.case(scr.scr_model, tiny.UNSEXED, method="marginal")[0]
    survey = survey["detections"].owner.op.marginal.model_spec.sources[0].survey
    space = scr.StateSpace.rectangle(survey, 15, spacing=0.5)
    distances = np.hypot(space["x"][:, None] - tiny.XY[:, 0], space["y"][:, None] - tiny.XY[:, 1])
    shapes, given = [3.0, 30.0], {"g0": INTERCEPT, "sigma": SIGMA, "density": DENSITY}
    by_class = {"shape": scr.varying(shapes, by="h2"), "proportions": {"h2": [0.5, 0.5]}}
    model = scr.scr_model(survey, space, detection=curve.name, **given, **by_class)
    marginal = model["detections"].owner.op.marginal
    hazards = [hazard_at(curve.name, distances, INTERCEPT, SIGMA, shape) for shape in shapes]
    seen = np.mean([-np.expm1(-one @ tiny.EFFORT.sum(axis=1)) for one in hazards], axis=0)
    found = -marginal.integrals(parameters_at_start(model))[-1]
    assert found == pytest.approx(DENSITY * seen @ space["cell_area"], rel=1e-6)
