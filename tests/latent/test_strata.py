"""A stratum is a set of animals, and a session is a time. The code must never confuse the two.

Each session has a stratum of its own, with the same number. These tests number the strata
otherwise, which must only reorder the rows of the model's variables.
"""

import numpy as np
import pymc as pm
import pytest

import pymc_scr as scr
from pymc_scr.spec.population import PopulationSpec, Stratum
from tests import fits
from tests.helpers import assert_mean, checked_error, quiet, step_at_start
from tests.studies.subject import drawer, function

SESSIONS = ("a", "b", "c")
ORDER = [1, 2, 0]  # by stratum, its session; this is not its own inverse


def by_session(*values):
    return scr.varying(dict(zip(SESSIONS, values, strict=True)), by="session")


def study(family, method):
    """Two surveys and collars, with a state space and parameters that differ by session."""
    traps = fits.design("proximity", sessions=SESSIONS)
    other = fits.design(fits.FAMILIES[family][0], sessions=SESSIONS)
    box = scr.StateSpace.rectangle
    spaces = {one: box(fits.design("count"), 1.5 + at / 2) for at, one in enumerate(SESSIONS)}
    given = {"sigma": by_session(0.4, 0.5, 0.6), "lam0": by_session(0.3, 0.1, 0.2)}
    density = by_session(0.15, 0.3, 0.45)
    traps, truth = scr.simulate.scr(traps, spaces, density=density, seed=1, **given | fits.SEX)
    own = given | {"cue_rate": 0.2, "sigma_toa": 0.3} if family == "acoustic" else given
    own = own | {"theta": 0.5} if family == "thinning" else own
    other, truth = fits.FAMILIES[family][1](other, truth, name="other", seed=2, **own)
    sigma = {"sigma": given["sigma"]}
    fixes, _ = scr.simulate.telemetry(truth, 2, n_fixes=9, name="gps", seed=3, **sigma)
    shares = scr.varying([[0.3, 0.7], [0.5, 0.5], [0.8, 0.2]], by=["session", "sex"])
    shared = {"density": density, "marks": ["sex"], "proportions": {"sex": shares}}
    shared |= {"M": 80} if method == "latent" else {}
    with quiet(), pm.Model() as model, scr.population(spaces, method=method, **shared) as animals:
        scr.scr_model(traps, animals, name="traps", **given)
        fits.FAMILIES[family][3](other, animals, name="other", **own)
        scr.telemetry_model(fixes, animals, name="gps", **sigma)
    return model


def renumber_strata(monkeypatch):
    def strata(spec):
        order = ORDER if len(spec.spaces) == len(ORDER) else range(len(spec.spaces))
        return [Stratum(t, spec.spaces[t], spec.grids[t]) for t in order]

    monkeypatch.setattr(PopulationSpec, "strata", property(strata))


def log_density(model, point):
    return float(function(model.value_vars, model.logp())(point))


def sizes(model, iterations):
    step, point = step_at_start(model, rng=1, sweeps=2)
    found = []
    for _ in range(iterations):
        point = step.step(point)[0]
        found.append(point["z"].sum(axis=1))
    return np.array(found[50:]), point


@pytest.mark.parametrize("family", ["thinning", "acoustic"])
def test_the_latent_method_tells_strata_from_sessions(monkeypatch, family):
    plain = study(family, "latent")
    expected, point = sizes(plain, 850)
    right = log_density(plain, point)
    renumber_strata(monkeypatch)
    model = study(family, "latent")
    moved = point | {name: point[name][ORDER] for name in ("z", "s", "classes")}
    assert log_density(model, moved) == pytest.approx(right, rel=1e-10)
    for found, wanted in zip(sizes(model, 850)[0].T, expected.T[ORDER], strict=True):
        assert_mean(found, wanted.mean(), checked_error(wanted))


def test_the_marginal_method_tells_strata_from_sessions(monkeypatch):
    plain, point = study("conditional", "marginal"), {"N_score": np.zeros(3)}
    right, n = log_density(plain, point), drawer(plain)(point)["N"]
    renumber_strata(monkeypatch)
    model = study("conditional", "marginal")
    assert log_density(model, point) == pytest.approx(right, rel=1e-10)
    assert len(set(n)) == 3 and drawer(model)(point)["N"].tolist() == n[ORDER].tolist()
