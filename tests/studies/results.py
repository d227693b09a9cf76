"""The functions of a fit, against direct counts from its draws.

Each is a property of its own, and most of its time goes to opening the fit, so each is tried on a
share of the studies.
"""

from collections import Counter

import numpy as np
import pymc as pm
import shapely

import pymc_scr as scr
from tests import exact
from tests.studies.account import kept
from tests.studies.study import CELL
from tests.studies.subject import PLAIN
from tests.studies.trial import holds


def name_of(trial, survey):
    return {} if trial.study.alone else {"name": survey.name}


def surveys(trial, *factories):
    return [survey for survey in trial.study.surveys if survey.factory in factories]


def by_session(trial, values):
    """An array by draw and session, without the repeated draws."""
    return np.reshape(np.asarray(values), (-1, len(trial.study.sessions)))[: len(trial.draws)]


def owner(state, fragment):
    return next(animal for animal in state if fragment in animal.fragments)


def together(trial, one, other):
    return np.mean([owner(state, one) is owner(state, other) for state in trial.states])


def rows_of(trial, frame, session):
    """A result's rows for one session."""
    frame = frame.reset_index()
    return frame[frame["session"] == session] if len(trial.study.sessions) > 1 else frame


def per_animal(trial, reference):
    """How many of what the population counts make one animal."""
    survey = trial.study.surveys[0]
    return survey.duration * reference.parameter(survey, "cue_rate") if trial.study.cues_only else 1


@holds(15)
def summary_and_priors(trial, rng):
    table = scr.summary(trial.idata)
    means = table.loc[[row for row in table.index if row.split("[")[0] == "N"], "mean"]
    assert np.allclose(means, by_session(trial, trial.idata.posterior["N"]).mean(axis=0)), (
        "N is off"
    )
    table = scr.priors(trial.idata)
    for survey, name, parameter in trial.study.all_parameters():
        key = trial.name_of(survey, name)
        plain = not parameter.terms and not parameter.by and key in table.index
        if plain and parameter.form in ("fixed", "default", "prior"):
            expected = parameter.form.replace("prior", "yours")
            assert table.loc[key, "prior"] == expected, f"a prior is misnamed: {key}"


@holds(30)
def who_is_who(trial, rng):
    if not hasattr(scr, "who_is_who") or trial.study.cues_only:
        return False
    table = scr.who_is_who(rng.choice([trial.model, trial.idata]))
    words = [None, "random sample", "detected", "marked elsewhere", "detected", "collared"]
    for session, own in trial.account.sessions.items():
        rows = rows_of(trial, table, session)
        rows = rows[rows["individual"].isin(own.named)] if "catalogue" in rows else rows
        if "catalogue" in rows:
            rows = rows[(rows["catalogue"] == "dna") == (trial.account.first == "dna")]
        found = dict(zip(rows["individual"], rows["known_as"], strict=True))
        expected = {label: words[step] for label, step in own.steps.items()}
        assert found == expected, f"the account differs: {found}, not {expected}"


@holds(25)
def abundance(trial, rng):
    whole = scr.abundance(trial.idata, shapely.box(-1, -1, 30, 4))
    for name in ("N", "expected_N"):
        found, expected = (by_session(trial, one[name]) for one in (whole, trial.idata.posterior))
        assert np.allclose(found, expected), f"{name} in the whole space is not the posterior's"
    part = scr.abundance(trial.idata, shapely.box(0, 0, 2, 3))
    for g, (session, site) in enumerate(trial.study.sites.items()):
        cells = site.cells[site.cells[:, 0] < 2].T
        means = [one.intensity(session, *cells).sum() * CELL**2 for one in trial.references]
        found = np.nan_to_num(by_session(trial, part["expected_N"])[:, g])
        assert np.allclose(found, means, rtol=0.02), "expected_N in a region is off"
        if trial.latent:
            inside = [
                sum(a.session == session and a.centre[0] < 2 for a in x) for x in trial.states
            ]
            found = np.nan_to_num(by_session(trial, part["N"])[:, g])
            assert list(found) == inside, "N in a region is off"


@holds(15)
def activity_centres(trial, rng):
    table = scr.activity_centres(trial.idata)
    for session, own in trial.account.sessions.items():
        rows = rows_of(trial, table, session).set_index("individual")
        for fragment in (one for one in own.fragments if one.named):
            found = rows.loc[fragment.label, ["x", "y"]].to_numpy(float)
            if trial.latent:
                centres = [owner(state, fragment).centre for state in trial.states]
                assert np.allclose(found, np.mean(centres, axis=0)), "a centre is off"
            else:
                assert 0 <= found[0] - trial.study.sites[session].west <= 4, "a centre is outside"


@holds(20)
def density_surface(trial, rng):
    realised = rng.random() < 0.5
    table = scr.density_surface(trial.idata, realised=realised)
    shares = [1 / per_animal(trial, reference) for reference in trial.references]
    for g, session in enumerate(trial.study.sessions):
        rows = rows_of(trial, table, session)
        x, y, area, mean = rows[["x", "y", "cell_area", "mean"]].to_numpy().T
        if not realised:
            expected = [one.intensity(session, x, y) for one in trial.references]
            assert np.allclose(mean, np.dot(shares, expected) / len(shares)), "the surface is off"
        elif trial.latent:
            sizes = by_session(trial, trial.idata.posterior["N"])[:, g]
            assert np.isclose(mean @ area, np.mean(sizes * shares)), "the map's total is off"
            half, expected = np.sqrt(area.max()) / 2, np.zeros(len(x))
            for share, state in zip(shares, trial.states, strict=True):
                for a, b in (animal.centre for animal in state if animal.session == session):
                    expected += share * (np.maximum(abs(x - a), abs(y - b)) < half) / len(shares)
            assert trial.study.space == "automatic" or np.allclose(mean * area, expected), (
                "the map is off"
            )


@holds(20)
def predict_density(trial, rng):
    density = trial.study.parameters.get("density")
    if density is None or density.by:
        return False
    values, session = [rng.uniform(-0.3, 0.9) for _ in range(2)], trial.study.sessions[0]
    found = scr.predict_density(trial.idata, {"forest": values})["mean"]
    duration = trial.study.surveys[0].duration if trial.study.cues_only else 1
    expected = [
        one.parameter(None, "density", session=session, forest=np.array(values))
        * duration / per_animal(trial, one)
        for one in trial.references
    ]  # fmt: skip
    assert np.allclose(found, np.mean(expected, axis=0)), "a prediction is off"


@holds(20)
def same_animal(trial, rng):
    if not (trial.latent and trial.records):
        return False
    table = scr.same_animal(trial.idata)
    fragments = [trial.fragment(label)[1] for label in table.index]
    expected = [[together(trial, one, other) for one in fragments] for other in fragments]
    assert np.allclose(table, expected), "a probability is off"


@holds(20)
def owner_probabilities(trial, rng):
    if not (trial.latent and trial.records):
        return False
    table = scr.owner_probabilities(trial.idata)
    for label, row in table.iterrows():
        fragment = trial.fragment(label)[1]
        names = Counter(owner(state, fragment).name or "new" for state in trial.states)
        found = {name: round(x * len(trial.states)) for name, x in row.items() if x}
        assert found == names, f"the owners differ: {found}, not {names}"


@holds(50)
def true_counts(trial, rng):
    for survey in surveys(trial, "random_thinning"):
        expected = Counter()
        for animal in (animal for state in trial.states for animal in state):
            own = [x for x in animal.fragments if x.label and x.catalogue == survey.catalogue]
            own = [x for x in own if x.named or x.catalogue != trial.account.first]
            for row in (row for row in survey.rows if row["id"] in animal.ids):
                key = (
                    animal.session,
                    own[0].label if own else "new",
                    row["detector"],
                    row["occasion"],
                )
                expected[key] += 1
        table = scr.true_counts(trial.idata, **name_of(trial, survey))
        table = table if "session" in table else table.assign(session=survey.sessions[0])
        means = table.set_index(["session", "individual", "detector", "occasion"])["mean"]
        found = (means * len(trial.states)).round().to_dict()
        assert found == expected, f"the counts differ: {found}, not {expected}"
    return bool(surveys(trial, "random_thinning"))


def assert_matches(trial, table, left, right):
    """`left` and `right` give the fragment for a row's and a column's label."""
    rows, columns = list(map(left, table.index[:-1])), list(map(right, table.columns[:-1]))
    expected = [[together(trial, one, other) for other in columns] for one in rows]
    expected = np.reshape(expected, (len(rows), len(columns)))
    assert np.allclose(table.iloc[:-1, :-1], expected), "a match is off"
    assert np.allclose(table.iloc[:-1, -1], 1 - expected.sum(axis=1)), "no partner is off"


def labelled(trial, catalogue):
    several = len(trial.study.sessions) > 1
    return {
        f"{one.label} ({session})" if several else one.label: one
        for session, own in trial.account.sessions.items()
        for one in own.fragments
        if one.catalogue == catalogue
    }.__getitem__


@holds(50)
def flank_matches(trial, rng):
    for survey in surveys(trial, "spim"):
        table = scr.flank_matches(trial.idata, **name_of(trial, survey))
        assert_matches(trial, table, *[labelled(trial, survey.catalogue)] * 2)
    return bool(surveys(trial, "spim"))


@holds(60)
def catalogue_matches(trial, rng):
    if not any(survey.catalogue for survey in trial.study.surveys):
        return False
    table = scr.catalogue_matches(trial.idata, between=(None, "dna"))
    assert_matches(trial, table, labelled(trial, None), labelled(trial, "dna"))


@holds(15)
def replicate_surveys(trial, rng):
    survey = rng.choice([one for one in trial.study.surveys if one.detectors])
    for one in scr.replicate_surveys(trial.idata, 2, seed=1, **name_of(trial, survey)):
        assert set(one.detectors["detector"]) == set(survey.detectors), "the design differs"
        for _, row in one.detections.iterrows():
            session = row["session"] if len(survey.sessions) > 1 else survey.sessions[0]
            effort = survey.effort(session, row["detector"], row.get("occasion", 1))
            assert effort > 0, "an idle detector made a detection"


@holds(15)
def goodness_of_fit(trial, rng):
    table = scr.goodness_of_fit(trial.idata, draws=4).table
    by_detectors = [survey for survey in trial.study.surveys if survey.detectors]
    for survey in trial.study.surveys:
        prefix = "" if by_detectors == [survey] else f"{survey.name}: "
        row = prefix + ("detections" if survey.detectors else "spread")
        assert row in table.index or not survey.detectors, f"a survey is not checked: {row}"
        if survey.detectors:
            assert table.loc[row, "observed"] == len(kept(survey)), f"the total is off: {row}"


@holds(40)
def ghost_test(trial, rng):
    for survey in surveys(trial, "conditional_scr"):
        if survey.options.get("min_detections") != 1:
            table = scr.ghost_test(trial.idata, draws=4, **name_of(trial, survey)).table
            counts = Counter((row["session"], row["individual"]) for row in survey.rows)
            assert table["observed"].iloc[0] == list(counts.values()).count(1), "singletons are off"
    return bool(surveys(trial, "conditional_scr"))


def expected_total(reference, survey, animal):
    """An animal's mean number of kept detections, if it has no behavioural response."""
    t = reference.tiny(survey, animal.session, animal.classes)
    x, y = np.reshape(animal.centre, (2, 1))
    hazard = exact.exposure(t, x, y, {}, None)[1]
    means = np.reshape([hazard(j, k) for j, k in np.ndindex(t.effort.shape)], t.effort.shape)
    means = means.sum(axis=0) if survey.kind == "multi" else means
    total = means.sum() if survey.kind == "count" else -np.expm1(-means).sum()
    return total - sum(n * p for n, p in enumerate(exact.totals(t, x, y, {}, None, t.least)))


@holds(20)
def posterior_predictive(trial, rng):
    """Many predictions from one draw, whose mean the reference knows for the plainer surveys."""
    repeats = 60 if trial.latent else 3
    drawn = pm.sample_posterior_predictive(
        trial.fit(trial.draws[:1], repeats),
        trial.model,
        var_names=["detections"],
        random_seed=trial.seed,
        progressbar=False,
        compile_kwargs={"mode": PLAIN},
    ).posterior_predictive["detections"]
    assert drawn.shape[2:] == trial.idata.observed_data["detections"].shape, "the shape differs"
    for survey in trial.study.surveys if trial.latent else ():
        plain = survey.kind in ("count", "proximity", "multi") and "behaviour" not in survey.options
        if plain and survey.options.get("observation") != "presence":
            labels = drawn[drawn.dims[-1]].to_numpy()
            own = [":" not in label or label.startswith(f"{survey.name}:") for label in labels]
            totals = drawn.to_numpy()[..., own].reshape(repeats, -1).sum(axis=1)
            animals = [one for one in trial.states[0] if one.session in survey.sessions]
            mean = np.sum([expected_total(trial.references[0], survey, one) for one in animals])
            least = trial.references[0].tiny(survey, survey.sessions[0], {}).least
            assert not any((totals > 0) & (totals < least)), "animals set aside are predicted"
            error = np.sqrt((max(totals.var(), least * mean) + 0.5) / repeats)
            assert abs(totals.mean() - mean) < 5.5 * error, (
                f"the mean is off: {totals.mean()}, not {mean}"
            )
