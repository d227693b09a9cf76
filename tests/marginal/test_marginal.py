from copy import copy
from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from scipy import optimize, stats

import pymc_scr as scr
from benchmarks import cases
from pymc_scr.marginal.likelihood import poisson_quantile
from tests import exact, tiny, varied
from tests.helpers import (
    assert_same_posterior,
    grid,
    needs_data,
    parameters_at_start,
    sample,
    table,
)
from tests.latent.test_density import assert_gradient
from tests.latent.test_exact import compare

KINDS = ["count", "proximity", "multi"]
INTERCEPTS = {  # of the detection functions that the reference knows
    "hazard_halfnormal": "lam0",
    "hazard_exponential": "lam0",
    "halfnormal": "g0",
    "exponential": "g0",
    "hazard_rate": "g0",
}
VALUES = {
    "density": 0.7,
    "lam0": 0.8,
    "g0": 0.6,
    "sigma": 0.55,
    "shape": 3.0,
    "response": 2.5,
    "alpha": 0.7,
}
SPACE = scr.StateSpace.polygon(shapely.box(*tiny.BOX), spacing=0.25)


def likelihood(model, values=VALUES):
    marginal = model["detections"].owner.op.marginal
    return marginal, [np.array(values[entry.name]) for entry in marginal.model_spec.entries]


def integral(problem, items, sex=0, alpha=None):
    """Of a history's likelihood, at the nodes of `SPACE`."""
    p = VALUES | {"alpha": alpha} | {"lam0": VALUES[INTERCEPTS[problem.curve]]}
    p = {name: value for name, value in p.items() if not callable(problem.fixed.get(name))}
    return (
        exact.history_likelihood(problem, items, SPACE["x"], SPACE["y"], p, sex)
        * SPACE["cell_area"]
    ).sum()


@pytest.mark.parametrize(("kind", "detection"), list(product(KINDS, INTERCEPTS)))
@pytest.mark.parametrize(("behaviour", "died"), [(None, False), ("local", True), ("global", True)])
def test_value_and_gradient(kind, detection, behaviour, died):
    model, problem = tiny.known(kind, "marginal", detection, behaviour, died, space=SPACE)
    marginal, parameters = likelihood(model)
    histories = np.log([0.7 * integral(problem, [item]) for item in problem.items])
    expected = histories - 0.7 * (tiny.AREA - integral(problem, [])) / 3
    np.testing.assert_allclose(marginal.log_density(*parameters)[0], expected, atol=1e-9)
    assert_gradient(marginal.log_density, parameters)


@pytest.mark.parametrize(
    ("behaviour", "died"), [(None, False), (None, True), ("local", True), ("global", False)]
)
def test_negative_binomial(behaviour, died):
    items = [exact.Item([(0, 0), (0, 0), (0, 0), (0, 1), (2, 2)], "a"), *tiny.UNSEXED[1:]]
    survey = {"detections": tiny.rows(items).assign(died=[False] * 6 + [died, False])}
    theirs = {"behaviour": behaviour, "death": {"b": 1} if died else {}}
    options = {"observation": "negbin", "behaviour": behaviour, "survey": survey, "exact": theirs}
    model, problem = tiny.case(scr.scr_model, items, method="marginal", space=SPACE, **options)
    marginal, parameters = likelihood(model)
    histories = np.log([0.7 * integral(problem, [item], alpha=0.7) for item in items])
    expected = histories - 0.7 * (tiny.AREA - integral(problem, [], alpha=0.7)) / 3
    np.testing.assert_allclose(marginal.log_density(*parameters)[0], expected, atol=1e-9)
    assert_gradient(marginal.log_density, parameters)


@pytest.mark.parametrize("name", [name for name in varied.WITH_NUTS if "marginal" in name])
def test_gradient_with_readings_traits_and_known_animals(name):
    model = varied.WITH_NUTS[name]()[0]
    assert_gradient(model["detections"].owner.op.marginal.log_density, parameters_at_start(model))


@pytest.mark.parametrize(("integrands", "rows"), [(0, 0), (3, 7)])
@pytest.mark.parametrize(
    "make",
    [
        lambda: tiny.known("multi", "marginal", behaviour="local", died=True, space=SPACE),
        varied.WITH_NUTS["trait, marginal"],
    ],
)
def test_what_has_no_room_between_the_passes_is_computed_again(make, integrands, rows, monkeypatch):
    model = make()[0]
    marginal, parameters = model["detections"].owner.op.marginal, parameters_at_start(model)
    expected = marginal.log_density(*parameters)
    monkeypatch.setattr("pymc_scr.marginal.nodes.MOST_INTEGRANDS", integrands)
    monkeypatch.setattr("pymc_scr.observation.common.on_tile.MOST_ROWS", rows)
    cramped = copy(marginal)  # which has no working memory yet
    cramped.log_density(*(0.9 * x if x.ndim == 0 else x for x in parameters))
    np.testing.assert_equal(cramped.log_density(*parameters), expected)
    assert cramped._load(parameters).n_rows == integrands


def test_classes_are_summed_over():
    model, problem = tiny.known("proximity", "marginal", sex=True, space=SPACE)
    shares = [0.3, 0.7]
    marginal, parameters = likelihood(
        model, VALUES | {"sigma": [0.4, 0.9], "sex_proportions": shares}
    )

    def mixed(items, sexes):
        return 0.7 * sum(shares[sex] * integral(problem, items, sex) for sex in sexes)

    histories = [
        mixed([item], [0, 1] if item.sex is None else [item.sex]) for item in problem.items
    ]
    expected = np.log(histories).sum() - 0.7 * tiny.AREA + mixed([], [0, 1])
    assert marginal.log_density(*parameters)[0].sum() == pytest.approx(expected, abs=1e-9)
    assert_gradient(marginal.log_density, parameters)


@pytest.mark.parametrize(("kind", "alpha"), [*product(KINDS, [None]), ("count", 0.7)])
@pytest.mark.parametrize("least", [1, 2, 3, 4])
def test_chance_of_k_detections_by_brute_force(kind, alpha, least):
    effort = np.array([[1.0, 0.5, 1.0, 1.0], [1.0, 1.0, 0.0, 1.0], [2.0, 1.0, 1.0, 3.0]])
    items = [exact.Item([(0, 0), (1, 1), (2, 2), (0, 3)], "a")]
    model, problem = tiny.case(
        scr.conditional_scr_model,
        items,
        kind=kind,
        min_detections=least,
        observation="negbin" if alpha else "poisson",
        space=SPACE,
        exact={"effort": effort},
    )
    cells, missed = list(map(tuple, np.argwhere(effort))), 0.0
    for size in range(least):
        for history in combinations_with_replacement(cells, size):
            keys = [cell[1] for cell in history] if kind == "multi" else history
            if kind == "count" or len(set(keys)) == size:
                missed += 0.7 * integral(problem, [exact.Item(list(history), "b")], alpha=alpha)
    marginal, parameters = likelihood(model)
    assert marginal.expected_missed(*parameters)[0] == pytest.approx(missed, rel=1e-10)
    expected = np.log(0.7 * integral(problem, items, alpha=alpha)) - 0.7 * tiny.AREA + missed
    assert marginal.log_density(*parameters)[0][0] == pytest.approx(expected, abs=1e-9)
    assert_gradient(marginal.log_density, parameters)


def test_k_of_one_is_scr():
    one, other = (
        tiny.case(f, tiny.UNSEXED, **k)[0]
        for f, k in (
            (scr.scr_model, {"method": "marginal"}),
            (scr.conditional_scr_model, {"min_detections": 1}),
        )
    )
    (a, parameters), (b, _) = likelihood(one), likelihood(other)
    np.testing.assert_array_equal(a.log_density(*parameters)[0], b.log_density(*parameters)[0])


def test_sessions_add_up_with_parameters_that_vary():
    """Two sessions with their own detectors, spaces and surfaces, and a third with no captures."""
    rng = np.random.default_rng(1)
    detectors = pd.concat(
        [grid(3, session="a"), grid(3, 1.5, session="b")[::-2], grid(2, session="c")]
    )
    spaces = {
        s: scr.StateSpace.polygon(shapely.box(-2, -2, 4 + at, 5), spacing=0.5)
        for at, s in enumerate("abc")
    }
    rows = table(
        "session individual detector occasion; a p d0 1; a p d4 2; b p d8 3; b p d4 1; b q d2 3"
    )
    survey = scr.Survey(rows, detectors, "multi", n_occasions={"a": 2, "b": 3, "c": 1})
    density, lam0 = (
        rng.uniform(0.1, 1, sum(s.n_cells for s in spaces.values())),
        rng.uniform(0.1, 1, (3, 9)),
    )
    sigma = {"a": 0.7, "b": 1.0, "c": 0.5}
    model = scr.scr_model(
        survey,
        spaces,
        density=density,
        lam0=scr.varying(lam0, by=("occasion", "detector")),
        sigma=scr.varying(sigma, by="session"),
    )
    expected, start = 0.0, 0
    for session, space in spaces.items():
        own = detectors[detectors.session == session]
        number = own.detector.str[1:].astype(int).tolist()
        fixed = {
            "sigma": sigma[session],
            "lam0": lambda p, j, k, number=number, **_: lam0[k, number[j]],
        }
        problem = exact.Tiny(
            [],
            own[["x", "y"]].to_numpy(),
            np.ones((len(own), survey.n_occasions[session])),
            (),
            {},
            [],
            fixed,
            "multi",
        )
        mass = density[start : (start := start + space.n_cells)] * space["cell_area"]
        expected += (exact.history_likelihood(problem, [], space["x"], space["y"], {}) - 1) @ mass
        for name, history in rows[rows.session == session].groupby("individual"):
            cells = [
                (number.index(int(d[1:])), int(k) - 1)
                for d, k in zip(history.detector, history.occasion, strict=True)
            ]
            expected += np.log(
                exact.history_likelihood(
                    problem, [exact.Item(cells, name)], space["x"], space["y"], {}
                )
                @ mass
            )
    marginal, parameters = likelihood(
        model, {"density": density, "lam0": lam0, "sigma": list(sigma.values())}
    )
    assert marginal.log_density(*parameters)[0].sum() == pytest.approx(expected, abs=1e-9)
    assert_gradient(marginal.log_density, parameters)


def test_poisson_quantile():
    chance, mean = (
        x.ravel() for x in np.meshgrid(np.linspace(1e-6, 1 - 1e-6, 41), [1e-9, 0.3, 4, 2500])
    )
    np.testing.assert_array_equal(poisson_quantile(chance, mean), stats.poisson.ppf(chance, mean))


def test_the_two_methods_agree_with_each_other_and_with_enumeration():
    (marginal, problem), (augmented, _) = (
        tiny.surface(scr.scr_model, tiny.UNSEXED, **k)
        for k in ({"method": "marginal", "grid": 0.15}, {"method": "augmented"})
    )
    fits = sample(marginal, 2000), sample(augmented, 2000)
    assert_same_posterior(*fits, ["N", "density", "sigma", "lam0"])
    compare(
        marginal,
        problem,
        {name: fits[0].posterior[name].to_numpy()[0] for name in ("N", "sigma", "lam0")},
    )
    centres = [scr.activity_centres(fit, draws=2000)[["x", "y"]] for fit in fits]
    np.testing.assert_allclose(
        *centres, atol=4.5 * 0.5 * np.sqrt(2 / 1000)
    )  # sd under 0.5, ESS over 1000


@pytest.mark.parametrize("method", ["marginal", "augmented"])
@pytest.mark.parametrize("detection", ["hazard_halfnormal", "halfnormal"])
def test_a_far_recapture_gives_a_finite_start(method, detection):
    line = pd.DataFrame({"detector": range(61), "x": np.arange(61.0), "y": 0})
    survey = scr.Survey(
        table("individual detector occasion; a 0 1; a 60 2; b 3 1; b 4 2"), line, "multi"
    )
    model = scr.scr_model(
        survey,
        scr.StateSpace.rectangle(survey, 3),
        method=method,
        detection=detection,
        sigma=pm.LogNormal.dist(-1, 1),
    )
    point = model.initial_point()
    assert np.isfinite(model.compile_logp(mode="FAST_COMPILE")(point))


def maximise(survey, space, detection, start):
    marginal = likelihood(scr.scr_model(survey, space, detection=detection))[0]

    def objective(logs):
        value, *gradient = marginal.log_density(*map(np.array, np.exp(logs)))
        return -value.sum(), -np.array(gradient) * np.exp(logs)

    first = np.log(start) + np.log([1.3e-4, 0.7, 1.2])
    return np.exp(
        optimize.minimize(objective, first, jac=True, bounds=[(x - 1, x + 1) for x in first]).x
    ) * [1e4, 1, 1]


def secr_example():
    survey = scr.read_secr(
        cases.DATA / "secr-files" / "capt.txt", cases.DATA / "secr-files" / "trap.txt", "multi"
    )
    return survey, scr.StateSpace.buffer(survey, 100)


def ovenbird_mask():
    return cases.known("ovenbird")[0], scr.StateSpace.mask(cases.DATA / "ovenbird" / "mask.csv")


@needs_data
@pytest.mark.parametrize(
    ("load", "detection", "secr"),
    [
        (secr_example, "hazard_halfnormal", (5.485, 0.3070, 28.76)),
        (lambda: cases.known("stoat"), "hazard_halfnormal", (0.02456, 0.0462, 253.9)),
        (lambda: cases.known("stoat"), "halfnormal", (0.02456, 0.0453, 254.8)),
        (lambda: cases.known("stoat", "multi"), "halfnormal", (0.02236, 0.0515, 257.9)),
        (lambda: cases.known("stoat", "multi"), "exponential", (0.02230, 0.1248, 166.1)),
        (lambda: cases.known("ovenbird"), "hazard_halfnormal", (0.9110, 0.02793, 78.42)),
        (ovenbird_mask, "halfnormal", (0.9106, 0.02763, 78.58)),
        (lambda: cases.known("blackbear"), "hazard_halfnormal", (0.00844, 0.0424, 1429)),
        (lambda: cases.known("blackbear"), "exponential", (0.009382, 0.1557, 700.7)),
    ],
)
def test_maximum_likelihood_is_within_one_percent_of_secr(load, detection, secr):
    np.testing.assert_allclose(maximise(*load(), detection, secr), secr, rtol=0.01)


def test_a_known_animal_with_no_records_may_be_anywhere_on_a_wide_grid():
    design = scr.simulate.grid(8, 8, 1.0, "count", n_occasions=3)
    space = scr.StateSpace.rectangle(design, 2, spacing=0.25)
    survey, _ = scr.simulate.scr(design, space, N=30, lam0=0.3, sigma=0.3, seed=1)
    survey = survey.replace(individuals=pd.DataFrame({"individual": ["K"], "known": True}))
    model = scr.scr_model(survey, space, density=1.0, lam0=0.3, sigma=0.3)
    integrals = model["detections"].owner.op.marginal.integrals(parameters_at_start(model))
    cells, detectors = (one[["x", "y"]].to_numpy() for one in (space.cells, design.detectors))
    exposure = 0.9 * np.exp(-((cells[:, None] - detectors) ** 2).sum(axis=-1) / 0.18).sum(axis=1)
    known = integrals[model.coords["individual"].index("K")]
    assert known == pytest.approx(np.log(np.exp(-exposure) @ space["cell_area"]), abs=1e-6)
