"""The tape must compute exactly what the model does, and the directions must be found on it."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import pymc_scr as scr
from pymc_scr.graph import translation
from pymc_scr.graph.program import ELEMENTWISE, Program, Step
from pymc_scr.graph.tape import OPERATIONS, play
from pymc_scr.graph.unrolling import Unrolled
from pymc_scr.latent.moves.chain import DENSITY, RATE, WALK
from pymc_scr.latent.steps.taped_model import TapedModel
from tests import fits, joint, tiny
from tests.helpers import assert_mean, checked_error, new_step, sample, step_at_start, uncompiled


@pytest.mark.parametrize("name", ELEMENTWISE)
def test_every_operation_is_numpys(name):
    arguments = np.meshgrid(
        *[[-np.inf, -2.5, -0.3, 0.0, 0.4, 1.0, 2.0, 30.0]]
        * getattr(ELEMENTWISE[name], "nin", 3 if name == "where" else 1)
    )
    program = Program(
        [*(Step("constant", (), x) for x in arguments), Step(name, tuple(range(len(arguments))))],
        [len(arguments)],
    )
    unrolled, (expected,) = Unrolled(program, [], 1000), program.run({})
    play(tape := unrolled.new_tape())
    used = np.isfinite(expected)
    np.testing.assert_allclose(tape.registers[unrolled.outputs[0]][used], expected[used], rtol=1e-9)
    assert set(OPERATIONS) == set(ELEMENTWISE)


def model_with(make_sigma, then=None):
    with pm.Model() as model:
        tiny.case(
            scr.spatial_count_model,
            tiny.COUNTS,
            priors={},
            density=0.5,
            lam0=0.5,
            sigma=make_sigma(),
        )
        if then:
            then(model)
    return model


def bounded_twice(bound):
    return pm.Uniform("inner", 0, pm.Uniform("outer", 0, bound))


def measure_what_it_bounds(model):
    pm.Normal("measured", bounded_twice(model["x"]), 0.1, observed=0.3)


@pytest.mark.parametrize(
    ("make", "then"),
    [
        (lambda: pm.Uniform("x", 0.1, 3), None),
        (lambda: pm.HalfFlat("x") + pm.Beta("y", 2, 3) ** 2, None),
        (lambda: pm.Gamma("x", mu=1, sigma=0.4) / pm.InverseGamma("y", 3, 2), None),
        (lambda: pm.HalfNormal("x", pm.HalfCauchy("scale", 1)), None),
        (lambda: pm.HalfStudentT("x", 4, pm.Data("scale", 1.0)), None),
        (
            lambda: (
                pm.TruncatedNormal("x", pm.Normal("m"), 1, lower=0.1, upper=2)
                * pm.Weibull("y", pm.HalfNormal("a"), 1)
            ),
            None,
        ),
        (lambda: pm.Truncated("x", pm.LogNormal.dist(), upper=2), None),
        (lambda: pt.exp(np.array([0.1, 0.3, -0.2]) @ pm.Normal("x", shape=3)[[2, 0, 0]]), None),
        (
            lambda: (
                pt.cumsum(pm.Dirichlet("x", [2, 3, 4]))[1] * pm.HalfNormal("y", shape=100).mean()
            ),
            None,
        ),
        (
            lambda: pm.HalfNormal("x"),
            lambda m: pm.Normal("fix", 0, m["sigma"], observed=[1.0, 0.3]),
        ),
        (lambda: pt.exp(pt.concatenate([[0, 1], pm.Normal("x", shape=2)]) @ [1, 0.5, 2, 3]), None),
        (lambda: pt.exp(pt.set_subtensor(pm.Normal("x", shape=3)[1], 0) @ [1, 0.5, 2]), None),
        (lambda: 1.0 + (pm.Normal("x", shape=3) > 0)[[2, 2, 0]] @ [0.5, 1, 2], None),
        (lambda: pm.HalfNormal("x"), lambda m: pm.Potential("pull", -m["x"])),
        (lambda: pm.HalfNormal("x"), measure_what_it_bounds),
        (lambda: pm.Uniform("y", 0, pm.HalfNormal("x")), measure_what_it_bounds),
    ],
)
def test_the_tape_is_the_model(make, then):
    model, rng = model_with(make, then), np.random.default_rng(1)
    step, point = step_at_start(model)
    (sampler,) = step.samplers
    others = [
        rv for rv in (*model.basic_RVs, *model.potentials) if not hasattr(rv.owner.op, "population")
    ]
    graphs = [model.logp(others), *model.replace_rvs_by_values([model["sigma"]])]
    function = model.compile_fn(
        graphs, inputs=model.value_vars, on_unused_input="ignore", **uncompiled()
    )
    tape, values, differences = (
        sampler.taped.unrolled.new_tape(),
        np.ones(sampler.population.model_spec.size),
        [],
    )
    sampler.taped.check(point)
    assert any(one.name.startswith("x") for one in sampler.taped.movable)
    for _ in range(3):
        point |= {
            one.name: rng.normal(0, 0.3, size=point[one.name].shape)
            for one in sampler.taped.movable
        }
        sampler.taped.load(point, tape, values)
        logp, sigma = function(point)
        assert values[sampler.population.model_spec.sources[0].slices["sigma"]][0] == pytest.approx(
            sigma
        )
        differences.append(logp - tape.registers[sampler.taped.terms].sum())
    assert np.ptp(differences) < 1e-9


def test_a_bound_on_a_term_of_the_animals_is_left_to_nuts():
    def pull(model):
        pm.Potential("pull", -bounded_twice(model["x"]) * model["N"])

    left = new_step(model_with(lambda: pm.HalfNormal("x"), pull)).samplers[0].taped.left_to_nuts
    assert left == {"x_log__": "it is in a term on the latent animals"}


def test_a_bound_on_another_populations_parameter_is_left_to_nuts():
    with pm.Model() as model:
        x, fixed = pm.HalfNormal("x"), {"priors": {}, "density": 0.5, "lam0": 0.5}
        for name, sigma in (("a", x), ("b", bounded_twice(x))):
            tiny.case(scr.spatial_count_model, tiny.COUNTS, sigma=sigma, name=name, **fixed)
    first, second = (sampler.taped for sampler in new_step(model).samplers)
    assert list(first.left_to_nuts) == list(second.left_to_nuts) == ["x_log__"]
    assert [one.name for one in second.movable] == ["outer_interval__", "inner_interval__"]


@pytest.mark.parametrize("measured", [False, True])
def test_proportions_are_drawn_exactly_only_if_nothing_else_depends_on_them(measured):
    model = tiny.CASES["marks, psi"]()[0]
    if measured:
        with model:
            inner = bounded_twice(model["sex_proportions"][0])
            pm.Normal("measured", inner, 0.1, observed=0.3)
    assert len(new_step(model).samplers[0].proportions) == (not measured)


def lose_a_term(monkeypatch):
    def logps(self, values):
        return [t.logp for t in self._terms if t.variable.name != "pull" and t.values & {*values}]

    monkeypatch.setattr(TapedModel, "_logps", logps)


def mistranslate(name, wrongly):
    return lambda monkeypatch: monkeypatch.setitem(translation._RENAMED, name, wrongly)


@pytest.mark.parametrize(
    ("spoil", "left"),
    [
        (lambda monkeypatch: None, []),
        (lose_a_term, ["y"]),
        (mistranslate("sin", "cos"), ["y"]),  # in a term
        (mistranslate("tanh", "erf"), ["x", "y"]),  # in the parameter
    ],
)
def test_what_a_wrong_tape_would_move_is_left_to_nuts(spoil, left, monkeypatch):
    model = model_with(
        lambda: 0.6 + 0.1 * pt.tanh(pm.Normal("x", 1) + pm.Normal("y")),
        lambda m: pm.Potential("pull", pt.sin(m["y"])),
    )
    spoil(monkeypatch)
    step, start = step_at_start(model)
    point, (sampler,) = start, step.samplers
    for _ in range(10):
        point = step.step(point)[0]
    assert (
        [name for name in "xy" if point[name] == start[name]]
        == list(sampler.taped.left_to_nuts)
        == left
    )
    sigma = sampler._chain.state.parameters.values[
        sampler.population.model_spec.sources[0].slices["sigma"]
    ]
    assert sigma == pytest.approx(0.6 + 0.1 * np.tanh(point["x"] + point["y"]))


def roles(model):
    step, point = step_at_start(model)
    step.step(point)
    return sorted(direction.role for direction in step.samplers[0]._chain.directions)


def test_directions_are_found_however_the_model_is_written():
    survey, truth = fits.simulated("count")
    with pm.Model() as model:
        level = pt.exp(pm.Normal("a") + pm.HalfNormal("b") * pm.Normal("c"))
        lam0 = scr.varying(pm.LogNormal.dist(), by="occasion")
        scr.spatial_count_model(
            survey, truth.space, density=level * np.exp(truth.space["x"] / 9), lam0=lam0
        )
    assert roles(model)[:3] == [DENSITY, RATE, WALK]
    assert roles(joint.with_fixes()[0]) == [DENSITY, WALK]  # one sigma for three surveys


def test_a_hard_limit_on_sigma_and_the_rate_together_is_sampled_exactly():
    """Against the free chain's draws that happen to keep to it."""
    design = scr.simulate.grid(3, 3, 1.0, "count", n_occasions=3)
    space = scr.StateSpace.rectangle(design, 2)
    survey, _ = scr.simulate.scr(design, space, N=15, lam0=0.5, sigma=0.6, seed=1)
    kept = []
    for limit in (np.inf, 0.16):  # which about a quarter of the free draws keep to
        with pm.Model() as model:
            sigma, lam0 = pm.LogNormal("sigma", -0.7, 0.5), pm.LogNormal("lam0", -1.2, 0.7)
            pm.Potential("limit", pt.switch(lam0 * sigma**2 < limit, 0, -np.inf))
            scr.scr_model(survey, space, sigma=sigma, lam0=lam0, method="augmented", M=150)
        (step, point), draws = step_at_start(model), []
        point["sigma_log__"] = np.array(-1.0)
        for at in range(9000):
            step.tune, (point, _) = at < 300, step.step(point)
            draws.append(np.exp([point["sigma_log__"], point["lam0_log__"]]))
        sigma, lam0 = np.transpose(draws[300:])
        kept.append(sigma[lam0 * sigma**2 < 0.16])
    assert len(kept[1]) == len(sigma)
    assert_mean(kept[1], kept[0].mean(), checked_error(kept[0]))


def test_a_step_refuses_data_that_changed():
    model = model_with(lambda: pm.HalfNormal("x", pm.Data("scale", 1.0)))
    step, point = step_at_start(model)
    pm.set_data({"scale": 2.0}, model)
    with pytest.raises(ValueError, match="data have changed"):
        step.step(point)


def test_a_slow_variable_is_named_with_its_cause(caplog):
    survey, truth = fits.simulated("count", fits.design("count", 6), density=0.6, lam0=1.0)
    with pm.Model() as model:
        scr.spatial_count_model(
            survey, truth.space, lam0=pm.icdf(pm.LogNormal.dist(0, 1), pm.Uniform("u")), sigma=0.5
        )
    sample(model, 2, 300)
    assert (
        "'u_interval__' mixes slowly, and N with it: NUTS alone moves it" in caplog.text
        and "erfcinv" in caplog.text
    )
