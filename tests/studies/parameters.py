"""Features of the model: detection, how parameters vary, the population's prior, users' terms."""

from functools import partial

from tests.studies.account import Account
from tests.studies.drawing import ALL, CAPTURES, DETECTORS, always, feature
from tests.studies.evidence import MARKED, QUALITIES, SAMPLED, certain, labelled, listing
from tests.studies.fieldwork import ACOUSTIC
from tests.studies.study import SEXES, SHARED_SIGMA, TENSORS, Parameter

BY_PLACE = ("lam0", "g0", "sigma", "theta", "lam0_both", "g0_both")
BY_ANIMAL = (*BY_PLACE, "shape", "alpha", "response", "cue_rate", "kappa", "sigma_toa")
MEASURES = {
    "toa": {"sigma_toa": 0.15},
    "bearing": {"kappa": 3.0},
    "distance": {"distance_shape": 4.0},
    "signal": {"source_level": 58.0, "decay": 3.0, "sigma_signal": 4.0},
}


def has_curve(survey):
    return "threshold" not in survey.options and "lam0" not in survey.parameters


def distant(study):
    """Whether a detector's label has two places, and so could not have one column of a tensor."""
    return any(site.shift for site in study.sites.values())


def two_cameras(survey):
    return any(one.get("cameras") == 2 for one in survey.detectors.values())


@feature("own hazard", 12, of=DETECTORS, choice="detection")
def own_hazard(study, survey, rng):
    if distant(study) or not has_curve(survey) or (two_cameras(survey) and rng.random() < 0.8):
        return False
    survey.parameters["activity"] = Parameter(0.9, "tensor")


def detection(curve, study, survey, rng):
    if not has_curve(survey):
        return False
    survey.options["detection"] = curve


for curve in ("hazard_exponential", "halfnormal", "exponential", "hazard_rate"):
    feature(curve, 14, of=DETECTORS, choice="detection")(partial(detection, curve))


def own_distance(name, value, study, survey, rng):
    if distant(study) or "threshold" in survey.options or "activity" in survey.parameters:
        return False
    survey.parameters[name] = Parameter(value, "tensor")
    survey.limit = rng.choice([None, 2.5]) if name == "resistance" else None


for title, *variable in [("own distance", "stretch", 1.2), ("least cost", "resistance", 0.3)]:
    feature(title, 12, of=DETECTORS, choice="distance")(partial(own_distance, *variable))


@feature("reach", 45, of=DETECTORS, needs=["own hazard or own distance or least cost"])
def reach(study, survey, rng):
    if TENSORS.keys().isdisjoint(survey.parameters):
        return False
    survey.options["reach"] = 2.2


@feature("negbin", 25, of=CAPTURES)
def negbin(study, survey, rng):
    if survey.kind != "count" or "observation" in survey.options:
        return False
    survey.options["observation"] = "negbin"
    survey.parameters["alpha"] = Parameter(1.5)


def behaviour(scope, study, survey, rng):
    conditional = survey.factory == "conditional_scr" and survey.options.get("min_detections") != 1
    if (conditional or survey.options.get("observation") == "presence") and rng.random() < 0.85:
        return False
    if all(row["occasion"] == survey.n_occasions for row in survey.rows):
        return False  # nothing follows a first capture
    survey.options["behaviour"] = scope
    survey.parameters["response"] = Parameter(1.8)


for scope in ("local", "global"):
    feature(f"{scope} behaviour", 13, of=CAPTURES, choice="behaviour")(partial(behaviour, scope))


@feature("cue_rates", 50, of=ACOUSTIC, needs=["one factory", "single cues"])
def cue_rates(study, survey, rng):
    survey.options["cue_rates"] = [0.3, 0.5, 0.45]


@always(of=ALL)
def usual_parameters(study, survey, rng):
    usual = {}
    if "threshold" not in survey.options and "activity" not in survey.parameters:
        usual["sigma"] = rng.uniform(0.75, 1.0)
        intercept = "lam0" if "hazard_" in survey.options.get("detection", "hazard_") else "g0"
        intercept = "g0" if survey.options.get("detection") == "hazard_rate" else intercept
        usual |= {intercept: 0.45} if survey.detectors else {}
        usual |= {f"{intercept}_both": 0.2} if two_cameras(survey) else {}
    usual |= {"shape": 3.0} if survey.options.get("detection") == "hazard_rate" else {}
    usual |= {"theta": 0.55} if survey.factory == "random_thinning" else {}
    usual |= {"cue_rate": 0.4} if survey.factory == "acoustic" else {}
    for column in survey.options.get("using", ()):
        usual |= MEASURES[column]
    survey.parameters = {
        name: Parameter(round(x, 2)) for name, x in usual.items()
    } | survey.parameters
    for parameter in survey.parameters.values():
        if parameter.form != "tensor":
            parameter.form = rng.choice(["fixed", "fixed", "default", "prior"])
    if survey.identity == "cue":
        survey.parameters["cue_rate"].form = "default" if "cue_rates" in survey.options else "fixed"


@feature("shared sigma", 35)
def shared_sigma(study, rng):
    surveys = [survey for survey in study.surveys if "sigma" in survey.parameters]
    for survey in surveys:
        survey.parameters["sigma"] = Parameter(SHARED_SIGMA, "shared")
    return bool(surveys)


def pick(survey, rng, names, formula=False):
    """A parameter that is still free to vary."""
    return rng.choice(
        [
            one
            for name, one in survey.parameters.items()
            if name in names and one.form != "shared" and not one.by and (formula or not one.terms)
            if not (name == "cue_rate" and survey.identity == "cue")
        ]
        or [None]
    )


def vary(parameter, by, labels, rng):
    if parameter is None or len(labels) < 2:
        return False
    parameter.by, parameter.positional = by, rng.random() < 0.5
    parameter.table = {
        label: round(parameter.value * rng.uniform(0.8, 1.25), 3) for label in labels
    }


def add_term(parameter, term):
    if parameter is None:
        return False
    parameter.terms.append(term)


@feature("varying by sex", 25, of=MARKED)
def varying_by_sex(study, survey, rng):
    return vary(pick(survey, rng, BY_ANIMAL), "sex", SEXES, rng)


@feature("varying by session", 30, of=ALL, needs=["two sessions"])
def varying_by_session(study, survey, rng):
    labels = survey.sessions if survey.sessions == study.sessions else []
    return vary(pick(survey, rng, BY_ANIMAL), "session", labels, rng)


@feature("varying by detector", 12, of=DETECTORS)
def varying_by_detector(study, survey, rng):
    return vary(pick(survey, rng, BY_PLACE), "detector", list(survey.detectors), rng)


@feature("varying by occasion", 14, of=CAPTURES)
def varying_by_occasion(study, survey, rng):
    return vary(pick(survey, rng, BY_PLACE), "occasion", range(1, survey.n_occasions + 1), rng)


@feature("varying by quality", 60, of=SAMPLED, needs=["quality"])
def varying_by_quality(study, survey, rng):
    if not any("quality" in row for row in survey.amplifications):
        return False
    vary(survey.parameters[rng.choice(["dropout", "false_allele"])], "quality", QUALITIES, rng)


def formula(term, names, study, survey, rng):
    return add_term(pick(survey, rng, names, formula=True), term)


for name, term, percent, of, names in [
    ("formula of a covariate", "bait", 13, DETECTORS, BY_PLACE),
    ("formula of occasions", "C(occasion)", 13, CAPTURES, BY_PLACE),
    ("formula of sex", "sex", 12, MARKED, BY_ANIMAL),
    ("mixture", "h2", 10, ALL, BY_ANIMAL),
    ("effect of detector", "(1 | detector)", 11, DETECTORS, BY_PLACE),
    ("effect of individual", "(1 | individual)", 11, DETECTORS, ("lam0", "g0", "cue_rate")),
]:
    feature(name, percent, of=of)(partial(formula, term, names))


@feature("effect of session", 25, of=DETECTORS, needs=["two sessions"])
def effect_of_session(study, survey, rng):
    return len(survey.sessions) > 1 and formula("(1 | session)", BY_PLACE, study, survey, rng)


@feature("trait", 25, of=tuple(name for name in MARKED if name != "telemetry"))
def trait(study, survey, rng):
    owners = list(labelled(survey).items())[:3]
    taken = any("weight" in one.terms for *_, one in study.all_parameters())
    if taken or not survey.uses_labels or len({owner for _, owner in owners}) < 2:
        return False
    if formula("weight", ("lam0", "g0", "sigma", "cue_rate"), study, survey, rng) is False:
        return False
    for label, owner in owners:
        listing(survey, label, weight=study.animals[owner]["weight"])


@always()
def density(study, rng):
    value = 0.15 if study.cues_only else 0.35
    study.parameters["density"] = Parameter(value, rng.choice(["fixed", "default", "prior"]))
    study.implied = rng.random() < 0.5


@feature("psi", 18, choice="density", needs=["latent"])
def psi(study, rng):
    study.parameters = {"psi": Parameter(0.3, rng.choice(["fixed", "prior"]))}


@feature("density by session", 30, choice="density", needs=["two sessions"])
def density_by_session(study, rng):
    vary(study.parameters["density"], "session", study.sessions, rng)


@feature("density by cell", 14, choice="density")
def density_by_cell(study, rng):
    study.parameters["density"] = Parameter(study.parameters["density"].value, by="cell")


@feature("density formula", 28, choice="density")
def density_formula(study, rng):
    add_term(study.parameters["density"], rng.choice(["forest", "I(forest - np.mean(forest))"]))


@always()
def slots(study, rng):
    if study.method == "latent" and ("psi" in study.parameters or rng.random() < 0.7):
        study.M = 30


@feature("automatic grid", 30, choice="space")
def automatic_grid(study, rng):
    if study.by_cell:
        return False
    study.space = "automatic"


@feature("grid", 40, of=("scr", "conditional_scr", "acoustic"), needs=["marginal"])
def grid(study, survey, rng):
    survey.options["grid"] = rng.choice([0.25, 1.3] if study.by_cell else [0.25])


@always()
def classes(study, rng):
    """Classes are those seen, so the sexes are listed unless some table surely shows both."""
    if "sex" in Account(study).marks:
        if not any(row.get("sex") for one in study.surveys for row in one.rows + one.individuals):
            rows = next(one for one in study.surveys if one.factory in MARKED).rows
            for row in (row for row in rows if row.get("twin_of", row["id"]) == rows[0]["id"]):
                row["sex"] = study.animals[row["owner"]]["sex"]
        plain = [one for one in study.surveys if one.factory in ("scr", "latent_id", "spim")]
        seen = {row["sex"] for survey in plain for row in certain(survey)}
        if len(seen) < 2 and not any(survey.classifier for survey in study.surveys):
            study.listed = SEXES


@feature("listed classes", 20)
def listed_classes(study, rng):
    if "sex" not in Account(study).marks:
        return False
    study.listed = SEXES[::-1]


@feature("fixed proportions", 20)
def fixed_proportions(study, rng):
    if "sex" not in Account(study).marks:
        return False
    study.sex_ratio = {"female": 0.65, "male": 0.35}


@feature("contradiction", 1, of=("scr",))
def contradiction(study, survey, rng):
    if "sex" in survey.misread:
        return False
    survey.marks, survey.rows[0]["sex"] = ["sex"], "male"
    listing(survey, survey.rows[0]["individual"], sex="female")


@feature("known in one session", 60, of=MARKED, needs=["two sessions"])
def known_in_one_session(study, survey, rng):
    """The individuals table gets a row for each session."""
    if len(survey.sessions) < 2 or not any(row.get("known") for row in survey.individuals):
        return False
    known = rng.choice(survey.sessions)
    survey.individuals = [
        row | {"session": session, "known": row.get("known") and session == known}
        for row in survey.individuals
        for session in survey.sessions
    ]


@feature("term on N", 15)
def term_on_n(study, rng):
    study.terms["N"] = rng.randint(2, 6)


@feature("term on n_detected", 20)
def term_on_n_detected(study, rng):
    if study.alone and study.surveys[0].all_identified:
        return False
    study.terms["n_detected"] = 0.5


@feature("term on a centre", 22, needs=["latent"])
def term_on_a_centre(study, rng):
    named = [(g, label) for g, own in Account(study).sessions.items() for label in own.named]
    if not named or study.cues_only:
        return False
    study.terms["centre"] = rng.choice(named)


@feature("bounded variable", 40, needs=["shared sigma"])
def bounded_variable(study, rng):
    study.terms["bounded"] = 0.3
