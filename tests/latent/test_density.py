"""The joint density that NUTS sees, against the papers' formulas and finite differences."""

import numpy as np
import pymc as pm
import pytest

import pymc_scr as scr
from tests import exact, heard, joint, tiny, varied
from tests.helpers import step_at_start

CASES = tiny.CASES | joint.CASES | varied.CASES | heard.CASES
CASES["presence"] = varied.WITH_NUTS["presence"]


def states(model, n=6):
    """Points that the chain visits."""
    step, point = step_at_start(model, rng=1)
    (sampler,), step.tune = step.samplers, False
    model_spec, values = sampler.population.model_spec, np.ones(sampler.population.model_spec.size)
    for _ in range(n):
        point = step.step(point)[0]
        sampler.taped.load(point, sampler.taped.unrolled.new_tape(), values)
        parameters = [
            values[e.place].reshape(e.block.shape(e.name)).copy() for e in model_spec.entries
        ]
        yield sampler.population, parameters, [point[name] for name in sampler.names]


def assert_gradient(log_density, parameters):
    _, *gradient = log_density(*parameters)
    for at, (value, derivative) in enumerate(zip(parameters, gradient, strict=True)):
        direction = np.random.default_rng(at).normal(size=value.shape) * value

        def moved(step, at=at, value=value, direction=direction):
            return log_density(
                *parameters[:at], np.array(value + step * direction), *parameters[at + 1 :]
            )[0].sum()

        assert (derivative * direction).sum() == pytest.approx(
            (moved(1e-6) - moved(-1e-6)) / 2e-6, rel=1e-5, abs=1e-5
        )


@pytest.mark.parametrize("name", CASES)
def test_gradient(name):
    for population, parameters, latent in states(CASES[name]()[0], 2):
        assert_gradient(
            lambda *values, p=population, latent=latent: p.log_density(*values, *latent), parameters
        )


def test_gradient_with_a_centre_on_a_detector():
    model, _ = tiny.known("count", detection="hazard_rate")
    population, parameters, latent = next(states(model))
    latent[1][2] = tiny.XY[2]
    assert_gradient(lambda *values: population.log_density(*values, *latent), parameters)


@pytest.mark.parametrize(
    "name", ["count", "thinning, global negbin, psi", "flanks", "cues, latent"]
)
def test_density_is_the_model_statement(name):
    """The difference from an independent product of the model's factors is one constant."""
    model, problem = tiny.CASES[name]()
    differences = []
    for population, parameters, (z, s, identity) in states(model):
        p = {
            e.name: float(x) for e, x in zip(population.model_spec.entries, parameters, strict=True)
        }
        n, slots, named = z.sum(), len(z), population.n_named[0]
        if "psi" in p:
            expected = n * np.log(p["psi"]) + (slots - n) * np.log1p(-p["psi"])
        else:
            mean = p["density"] * tiny.AREA
            expected = n * np.log(mean) - mean + np.log(np.arange(1, slots - n + 1)).sum()
        owners = np.r_[[0] * (len(problem.items) - len(identity)), identity]
        assert named <= 1
        for k in np.flatnonzero(z):
            items = [item for item, owner in zip(problem.items, owners, strict=True) if owner == k]
            expected += np.log(exact.history_likelihood(problem, items, *s[k], p))
        differences.append(population.log_density(*parameters, z, s, identity)[0] - expected)
    assert np.ptp(differences) < 1e-9


def test_impossible_states_have_no_density():
    population, parameters, (z, s, classes, identity) = next(states(tiny.marks()[0]))
    owner, dead = identity[0], np.argmin(z)
    changes = [
        (0, owner, 0),
        (1, owner, [5, 5]),
        (2, owner, 1),
        (3, 0, dead),
        (3, 0, -1),
        (3, 0, 10**6),
        (2, owner, 7),
    ]
    for variable, at, value in changes:
        latent = [x.copy() for x in (z, s, classes, identity)]
        latent[variable][at] = value
        assert population.log_density(*parameters, *latent)[0] == -np.inf
    assert np.isfinite(population.log_density(*parameters, z, s, classes, identity)[0])


@pytest.mark.parametrize("shift", [0.25, 1.7e9])
def test_shifting_a_cue_changes_nothing(shift):
    items = [
        tiny.replace(item, toa=[round(t * 1024) / 1024 for t in item.toa]) for item in tiny.CUES
    ]
    moved = [tiny.replace(items[0], toa=[t + shift for t in items[0].toa]), *items[1:]]
    population, parameters, latent = next(states(tiny.cues(items=items)[0]))
    other = tiny.cues(items=moved)[0]["z"].owner.op.population
    assert (
        other.log_density(*parameters, *latent)[0]
        == population.log_density(*parameters, *latent)[0]
    )


def test_reach_leaves_out_nothing_that_matters():
    """On an array large enough that only nearby detectors are visited."""
    design = scr.simulate.grid(40, 6, 1.0, "count", n_occasions=2)
    space = scr.StateSpace.rectangle(design, 1.5)
    survey, _ = scr.simulate.spatial_count(design, space, N=30, lam0=1, sigma=0.5, seed=1)
    model = scr.spatial_count_model(survey, space, M=200, sigma=0.5, lam0=1, density=0.1)
    xy, j, differences = design._sessions[0].xy, survey._records.j.to_numpy(), []
    for population, parameters, (z, s, identity) in states(model):
        log_h = -2 * ((s[:, None] - xy) ** 2).sum(axis=-1)
        expected = log_h[identity, j].sum() - 2 * np.exp(log_h[z == 1]).sum()
        expected += z.sum() * np.log(0.1 * space.area) + np.log(np.arange(1, 201 - z.sum())).sum()
        differences.append(population.log_density(*parameters, z, s, identity)[0] - expected)
    assert np.ptp(differences) < 1e-8


def test_other_data_are_refused():
    model = tiny.CASES["count"]()[0]
    with pytest.raises(ValueError, match="cannot be given other values"):
        pm.logp(model["detections"], np.array([1, 1, 1]))
