"""Several surveys of one population, from the model to a saved fit's results."""

from functools import cache

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import pymc_scr as scr
from tests import exact, fits, joint, tiny
from tests.helpers import (
    assert_mean,
    assert_recovered,
    new_step,
    quiet,
    sample,
    sample_briefly,
    uncompiled,
)
from tests.latent.test_density import assert_gradient, states

SPACE = scr.StateSpace.rectangle(fits.design("count"), 2, spacing=0.25)


def halves(survey):
    """A survey's odd and even detectors, as two."""
    for own in (survey.detectors[::2], survey.detectors[1::2]):
        rows = survey.detections
        yield survey.replace(detections=rows[rows["detector"].isin(own["detector"])], detectors=own)


@pytest.mark.parametrize("family", ["scr", "augmented", "count", "thinning"])
def test_one_survey_split_into_two_is_the_whole(family):
    survey, truth = fits.simulated(family, fits.design("count"))
    options = {"marks": ["sex"]} if family == "scr" else {"M": 100}
    whole = fits.build(family, survey, SPACE, **options)
    with pm.Model() as split, scr.population(SPACE, **options) as animals:
        for name, half in zip("ab", halves(survey), strict=True):
            fits.FAMILIES[family][3](half, animals, name=name)
    values = truth.values | {"sex_proportions": [0.3, 0.7]}
    ops = [model["detections"].owner.op for model in (whole, split)]
    one, two = (getattr(op, "marginal", None) or op.population for op in ops)

    def density(source, *latent):
        return source.log_density(
            *(np.array(values[e.name]) for e in source.model_spec.entries), *latent
        )[0].sum()

    if family == "scr":
        assert density(one) == pytest.approx(density(two), abs=1e-6)
        return
    for _, _, (z, s, *identity) in states(split, 3):
        slots = [one.data.names[0].index(name) for name in two.data.names[0]]
        slots = np.r_[slots, len(slots) : len(z)].astype(int)
        order = np.argsort([event.label for event, _ in two.data.events])
        theirs = (
            z[np.argsort(slots)],
            s[np.argsort(slots)],
            *(slots[own[order]] for own in identity),
        )
        assert density(one, *theirs) == pytest.approx(density(two, z, s, *identity), abs=1e-8)


@pytest.mark.parametrize("n_fixes", [3, 8, 400])
@pytest.mark.parametrize("sigma", [0.3, 0.9])
def test_marginal_fixes_are_the_analytic_integral(n_fixes, sigma):
    """Alone, one animal's fixes integrate in closed form. This one lies by the edge."""
    xy = np.random.default_rng(1).normal([1.8, 0.4], 0.5, (n_fixes, 2))
    with pm.Model() as model, scr.population(joint.SPACE) as animals:
        scr.telemetry_model(pd.DataFrame(xy, columns=["x", "y"]).assign(individual="a"), animals)
    marginal, parameters = model["detections"].owner.op.marginal, [np.array(0.3), np.array(sigma)]
    width = sigma / np.sqrt(n_fixes)
    inside = stats.norm.cdf(2, xy.mean(axis=0), width) - stats.norm.cdf(-1, xy.mean(axis=0), width)
    expected = stats.norm.logpdf(xy, xy.mean(axis=0), sigma).sum() + np.log(
        2 * np.pi * width**2 * inside.prod()
    )
    expected += np.log(-np.expm1(-0.3 * tiny.AREA) / tiny.AREA)
    assert marginal.log_density(*parameters)[0].sum() == pytest.approx(
        expected, abs=0.02 if n_fixes < 8 else 1e-3
    )
    assert_gradient(marginal.log_density, parameters)


def test_marginal_gradient_with_a_threshold_and_fixes():
    traps = {"traps": (scr.conditional_scr_model, joint.TRAPS["traps"][1], {"lam0": 0.5})}
    snares = joint.survey([tiny.Item([(0, 0)], "a"), tiny.Item([(1, 1)], "b")], "count", 1)
    surveys = traps | {"snares": (scr.scr_model, snares, {"lam0": 0.3})} | joint.GPS
    marginal = joint.study(surveys, method=None)["detections"].owner.op.marginal
    assert_gradient(marginal.log_density, list(map(np.array, [0.6, 0.5, 0.5, 0.3, 0.7, 0.55])))


def simulate(rng, sessions=None):
    sex = {"sex": {"female": 0.5, "male": 0.5}}
    truth = scr.simulate.population(SPACE, density=0.5, marks=sex, sessions=sessions, seed=rng)
    design, data = fits.design("proximity", sessions=sessions), {}
    common = {"sigma": 0.5, "seed": rng}
    data["traps"], truth = scr.simulate.scr(design, truth, lam0=0.2, name="traps", **common)
    data["dna"], truth = scr.simulate.scr(
        design, truth, lam0=0.2, catalogue="dna", name="dna", **common
    )
    design = fits.design("count", sessions=sessions and sessions[1:])
    data["cameras"], truth = scr.simulate.spatial_count(
        design, truth, lam0=0.4, name="cameras", **common
    )
    data["gps"], truth = scr.simulate.telemetry(truth, 4, n_fixes=12, name="gps", **common)
    return data, truth


def build(data, space, names=("traps", "dna", "cameras", "gps")):
    factories = {"cameras": scr.spatial_count_model, "gps": scr.telemetry_model}
    with scr.population(space, marks=["sex"]) as animals:
        sigma = pm.LogNormal("sigma", np.log(0.5), 0.5)
        for name in names:
            options = {"catalogue": "dna"} if name == "dna" else {}
            factories.get(name, scr.scr_model)(
                data[name], animals, sigma=sigma, name=name, **options
            )
    return animals.model


@cache
def fitted(names=("traps", "dna", "cameras", "gps")):
    data, truth = simulate(np.random.default_rng(1), ("2020", "2021"))
    model = build(data, truth.space, names)
    return data, truth, model, sample_briefly(model, 150, 100)


def test_a_saved_joint_fit_gives_every_result(tmp_path):
    data, truth, _, idata = fitted()
    idata.to_netcdf(tmp_path / "fit.nc")
    saved = az.from_netcdf(tmp_path / "fit.nc")
    with quiet():
        table = scr.summary(saved, per="km2")
    assert {"N[2020]", "n_detected[2021]", "traps::lam0", "cameras::lam0", "sigma"} <= {
        *table.index
    }
    for name, widest in {"N": 12, "n_detected": 4, "sigma": 0.05, "cameras::lam0": 0.25}.items():
        assert_recovered(saved, name, truth[name], widest)
    checks = {name: scr.goodness_of_fit(saved, draws=40, name=name).table for name in data}
    assert all(0 < own["p_value"].median() < 1 for own in checks.values())
    assert "correlation" in checks["gps"].index and "individuals" not in checks["cameras"].index
    assert checks["traps"]["observed"]["detections"] == data["traps"].n_detections
    assert scr.replicate_surveys(saved, name="cameras")[0].sessions == ("2021",)
    assert list(scr.same_animal(saved, name="cameras")) == list(data["cameras"].detections.index)
    assert "cameras: 0" in scr.owner_probabilities(saved).index
    assert set(data["gps"]["individual"]) <= set(scr.activity_centres(saved)["individual"])
    assert {"density", "traps::lam0"} <= set(scr.priors(saved).index)
    scr.plots.density_surface(saved, session="2021").figure.clear()
    scr.plots.catalogue_matches(saved).figure.clear()
    scr.plots.detection_function(saved, name="dna").figure.clear()
    everything = scr.goodness_of_fit(saved, draws=40).table
    for name, own in checks.items():
        assert (
            everything.loc[f"{name}: " + own.index, "p_value"].tolist() == own["p_value"].tolist()
        )
    with pytest.raises(ValueError, match="name= one of 'traps', 'dna', 'cameras', 'gps'"):
        scr.replicate_surveys(saved)


def test_catalogue_matches_favour_the_truth():
    _, truth, _, idata = fitted()
    table = scr.catalogue_matches(idata)
    np.testing.assert_allclose(table[:-1].sum(axis=1), 1)
    np.testing.assert_allclose(table.iloc[:, :-1].sum(), 1)
    animals = truth.animals
    pairs = zip(
        *(animals[c] + " (" + animals["session"] + ")" for c in ("individual", "dna")), strict=True
    )
    true = [table.loc[a, b] for a, b in pairs if a in table.index and b in table]
    assert len(true) > 5 and np.mean(true) > 5 * table.iloc[:-1, :-1].to_numpy().mean()


def test_known_identities_stay_continuous_and_have_loo():
    data, _, model, idata = fitted(("traps", "gps"))
    assert not model.discrete_value_vars
    caught = data["traps"].detections.groupby("session")["individual"].nunique()
    assert idata.posterior["n_detected"][0, 0].to_numpy().tolist() == caught.tolist()
    pm.compute_log_likelihood(idata, model=model, progressbar=False)
    everyone = {*data["traps"].detections["individual"], *data["gps"]["individual"]}
    assert idata.log_likelihood["detections"].shape == (1, 150, len(everyone))
    drawn = pm.draw(model["detections"], random_seed=1, **uncompiled())
    assert drawn.any(axis=1).sum() == caught.sum()
    assert len(scr.activity_centres(idata, draws=20)) == len(everyone)


def test_a_study_of_joint_surveys():
    options = {
        "targets": ["N", "traps::lam0", "sigma"],
        "sample": {"draws": 20, "tune": 20, "chains": 1},
    }
    study = scr.run_study({"joint": simulate}, {"joint": build}, 1, workers=1, **options)
    assert study.fits["target"].tolist() == options["targets"]
    assert study.fits["truth"].tolist()[1:] == [0.2, 0.5]


def test_two_populations_share_their_surveys_names():
    with pm.Model() as model:
        for species in ("fox", "badger"):
            with quiet(), scr.population(joint.SPACE, name=species) as animals:
                scr.scr_model(joint.TRAPS["traps"][1], animals, name="traps")
    assert {"fox::N", "badger::traps::lam0"} <= model.named_vars.keys()


def test_strangers_in_one_catalogue_draw_a_warning():
    others = joint.survey([tiny.Item([(0, 0), (1, 0)], "x")], "count", 1)
    with (
        pytest.warns(scr.SCRWarning, match="share no label"),
        scr.population(joint.SPACE) as animals,
    ):
        scr.scr_model(joint.TRAPS["traps"][1], animals, name="traps")
        scr.scr_model(others, animals, name="snares")


TRAPS, CAMERAS = joint.TRAPS["traps"][1], joint.CAMERAS["cameras"][1]


def in_session(survey, session):
    tables = {
        name: getattr(survey, name).assign(session=session)
        for name in ("detections", "detectors", "usage")
    }
    return scr.Survey(**tables, kind=survey.kind)


@pytest.mark.parametrize(
    ("options", "block", "message"),
    [
        ({}, lambda p: None, "has no survey"),
        ({}, lambda p: scr.scr_model(TRAPS, p, density=1), "density= is the population's"),
        ({}, lambda p: scr.scr_model(TRAPS, p, method="augmented"), "method= is the population's"),
        (
            {},
            lambda p: [scr.scr_model(TRAPS, p), scr.spatial_count_model(CAMERAS, p)],
            "its own name=",
        ),
        (
            {"method": "marginal"},
            lambda p: scr.spatial_count_model(CAMERAS, p),
            "needs every identity",
        ),
        ({"method": "latent"}, lambda p: scr.scr_model(TRAPS, p, grid=0.1), "grid= is for"),
        (
            {},
            lambda p: [scr.scr_model(TRAPS.replace(units=u), p, name=u) for u in ("m", "km")],
            "the same coordinates",
        ),
        (
            {},
            lambda p: [
                scr.scr_model(s, p, name=f"{i}")
                for i, s in enumerate([TRAPS, *(in_session(TRAPS, s) for s in "ab")])
            ],
            "'0' has no column 'session'",
        ),
        (
            {},
            lambda p: [
                scr.scr_model(in_session(TRAPS, "a"), p),
                scr.telemetry_model(joint.GPS["gps"][1].assign(session="b"), p, name="gps"),
            ],
            "'b' has no survey by detectors",
        ),
    ],
)
def test_refusals(options, block, message):
    with (
        pytest.raises(ValueError, match=message),
        scr.population(joint.SPACE, **options) as animals,
    ):
        block(animals)


def test_a_closed_population_takes_no_more():
    with scr.population(joint.SPACE) as animals:
        scr.scr_model(TRAPS, animals)
    with pytest.raises(ValueError, match="inside its `with` block"):
        scr.scr_model(TRAPS, animals, name="late")
    with animals.model, pytest.raises(ValueError, match="no latent centres"):
        scr.centre_of("a")


def test_marks_must_agree_among_surveys():
    male, female = (
        TRAPS.replace(detections=TRAPS.detections.assign(sex=sex)) for sex in tiny.SEXES[::-1]
    )
    with (
        pytest.raises(ValueError, match=r"'female' in .* of 'two', but 'male' in .* of 'one'"),
        scr.population(joint.SPACE, marks=["sex"]) as animals,
    ):
        scr.scr_model(male, animals, name="one")
        scr.scr_model(female, animals, name="two")


@pytest.mark.parametrize(
    "term",
    [
        lambda m: pm.Potential("mine", m["s"][7, 0]),
        lambda m: pm.Potential("mine", m["s"].sum()),
        lambda m: pm.Potential("mine", m["z"][9] * 1.0),
        lambda m: pm.Potential("mine", m["s"][m["identity"][0], 0]),
        lambda m: pm.Normal("mine", m["identity"].sum(), observed=1),
        lambda m: pm.Uniform("mine", 0, m["N"]),
    ],
)
def test_other_terms_are_refused_by_name(term):
    with pytest.raises(NotImplementedError, match="'mine'"):
        new_step(joint.traps_and_counts(term)[0], compile_kwargs=uncompiled())


def test_a_term_with_a_parameter_of_its_own_on_spawned_workers():
    """The count pins N, and NUTS samples its chance."""

    def census(model):
        pm.Binomial("seen", model["N"], pm.Beta("chance", 90, 10), observed=3)

    model, problem = joint.traps_and_counts(
        census, weight=lambda n, _: stats.betabinom.pmf(3, n, 90, 10)
    )
    idata = sample(model, 600, chains=2, cores=2, mp_ctx="spawn")
    assert_mean(idata.posterior["N"].to_numpy(), exact.posterior(problem)["N"])
