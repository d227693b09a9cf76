"""From a study to a model, as a user would write it."""

import numpy as np
import pandas as pd
import pymc as pm
import shapely

import pymc_scr as scr
from tests.studies.layouts import laid_out
from tests.studies.reference import DEN, MEASURED, PROBABILITIES
from tests.studies.study import CELL, SEXES, SHARED_SIGMA, TENSORS, forest, selective, stretched

LENGTHS = {"sigma": 1, "shared_sigma": 1, "core": 1, "density": -2, "cue_density": -2, "decay": -1}
PRIOR_SD = 0.25


def scale(study, name):
    """What turns a variable's value in metres into the study's units."""
    return study.unit ** LENGTHS.get(name.split("::")[-1], 0)


def table(study, survey, rows):
    frame = pd.DataFrame(rows).drop(columns="owner", errors="ignore")
    frame = frame.set_index("id").rename_axis(None) if "id" in frame else frame
    if "twin_of" in frame:
        twins = frame.pop("twin_of").dropna()
        frame = frame.assign(count=1 + frame.index.isin(twins)).drop(twins.index)
    for column in {"x", "y", "distance"} & set(frame):
        frame[column] = frame[column].astype(float) * study.unit
    for column in {"died", "known"} & set(frame):
        frame[column] = frame[column].eq(True)
    if "sex" in frame:
        frame["sex"] = [survey.spelling.get(sex, sex) for sex in frame["sex"]]
    unused = ["session"] * (not survey.session_column) + ["occasion"] * (survey.kind == "acoustic")
    return frame.drop(columns=unused, errors="ignore").rename(columns=survey.headers)


def day(session, occasion):
    return pd.Timestamp(max(int(session), 2021), 3, 14) + pd.Timedelta(days=occasion - 1)


def with_times(row):
    """A detection or a fix, with a date and a time of day in place of any occasion."""
    row = dict(row)
    date = day(row["session"], row.pop("occasion", 1))
    return row | {
        "Date": date.strftime("%d/%m/%Y"),
        "Time": f"{row['id'] % 24}:{1 + row['id'] % 58:02}",
    }


def with_periods(survey, wearers):
    """A tag's rows for each session, with dates in place of occasions."""
    ends = {"first_occasion": ("Date collared", "1s"), "last_occasion": ("Drop-off date", "86399s")}

    def cell(session, name, value):
        if name not in ends:
            return name, value
        return ends[name][0], day(session, value) + pd.Timedelta(ends[name][1])

    return [
        dict(cell(g, *item) for item in row.items()) | {"session": g}
        for row in wearers
        for g in survey.sessions
        if row.get("session", g) == g
    ]


def data_of(study, survey):
    rows = table(study, survey, list(map(with_times, survey.rows)) if survey.dated else survey.rows)
    if survey.factory == "telemetry":
        return rows
    detectors = [
        {"session": session, "detector": label} | one | {"x": one["x"] + study.sites[session].shift}
        for session in survey.sessions
        for label, one in survey.detectors.items()
    ]
    columns = ("session", "detector", "occasion", "effort")
    usage = [dict(zip(columns, (*cell, x), strict=True)) for cell, x in survey.usage.items()]
    if study.alone and study.listed and has_evidence(survey):
        classes = [survey.spelling.get(sex, sex) for sex in study.listed]
        rows["sex"] = pd.Categorical(rows.get("sex", [None] * len(rows)), classes)
    origins = {g: day(g, 1) for g in (survey.sessions if survey.session_column else ["1"])}
    return scr.Survey(
        rows,
        table(study, survey, detectors),
        survey.kind,
        usage=table(study, survey, usage) if usage else None,
        individuals=table(study, survey, survey.individuals) if survey.individuals else None,
        n_occasions=None if survey.kind == "acoustic" else survey.n_occasions,
        duration=survey.duration,
        units={1: "m", 0.001: "km"}[study.unit],
        **{"session_order": study.sessions} if survey.states_order else {},
        **{"origin": origins} if survey.dated else {},
    )


def space_of(study, site):
    cells = pd.DataFrame(site.cells * study.unit, columns=["x", "y"])
    cells["forest"] = forest(*site.cells.T)
    if study.space == "mask":
        return scr.StateSpace.mask(cells, spacing=CELL * study.unit)
    if study.space == "raster":
        return scr.StateSpace.mask(cells.set_index(["y", "x"]).to_xarray(), habitat=False)
    box = shapely.box(*np.array([site.west, 0, site.west + 4, site.rows * CELL]) * study.unit)
    if study.space == "automatic":
        return scr.StateSpace.polygon(box)
    if study.space == "around":
        surveys = [data_of(study, one) for one in study.surveys if one.factory != "telemetry"]
        space = scr.StateSpace.buffer(surveys, 30 * study.unit, box, spacing=CELL * study.unit)
        return space.with_covariates(cells)
    return scr.StateSpace.polygon(box, spacing=CELL * study.unit).with_covariates(cells)


def spaces_of(study):
    """One space, or a mapping by session."""
    if len(set(study.sites.values())) == 1:
        return space_of(study, study.sites[study.sessions[0]])
    return {session: space_of(study, site) for session, site in study.sites.items()}


def centres(study, space):
    """The cells' centres in metres, in the package's order."""
    spaces = space.values() if isinstance(space, dict) else [space]
    return np.vstack([one.cells[["x", "y"]] for one in spaces]).T / study.unit


def has_evidence(survey):
    return bool(survey.tag or survey.classifier or survey.amplifications)


def evidence(study, survey, data):
    """The objects for `marks`."""
    found = []
    if tag := survey.tag:
        rows = with_periods(survey, tag.wearers) if survey.dated else tag.wearers
        wearers = data[tag.source] if tag.source else table(study, survey, rows)
        found.append(scr.Tag("tag", wearers, present="yes", absent="no"))
    if shares := survey.classifier:
        found.append(scr.Classifier("sex", {sex: f"p_{sex}" for sex in shares}, shares))
    if survey.amplifications:
        rates = {x: argument(study, x, survey.parameters[x]) for x in ("dropout", "false_allele")}
        with laid_out(pd.DataFrame(survey.amplifications), survey.layout) as rows:
            found.append(scr.Genotypes(rows, equilibrium=survey.equilibrium, **rates))
    return found


def argument(study, name, parameter, space=None):
    value = parameter.value * scale(study, name)
    if parameter.terms:
        return "~ " + " + ".join(parameter.terms)
    if parameter.form == "shared":
        return pm.modelcontext(None)["shared_sigma"]
    if parameter.by == "cell":
        return value * np.exp(0.5 * forest(*centres(study, space)))
    if parameter.form == "prior" and name in PROBABILITIES:
        value = pm.Beta.dist(8 * value, 8 * (1 - value))
    elif parameter.form == "prior":
        value = pm.LogNormal.dist(np.log(value), PRIOR_SD if name != "source_level" else 0.02)
    elif parameter.form == "default":
        value = None
    elif parameter.by:
        value = {label: x * scale(study, name) for label, x in parameter.table.items()}
        if parameter.positional and parameter.by != "detector":
            order = study.listed or SEXES if parameter.by == "sex" else sorted(value)
            if parameter.by == "session":
                owner = next(one for one, _, own in study.all_parameters() if own is parameter)
                order = study.order_in(owner)
            value = [value[label] for label in order]
    return scr.varying(value, by=parameter.by) if parameter.by else value


def least_cost(study, survey, data, space, resistance):
    def cost(space):
        return pm.math.exp(resistance * space["forest"])

    if isinstance(space, dict):
        space = {session: space[session] for session in survey.sessions}
    costs = {g: cost(one) for g, one in space.items()} if isinstance(space, dict) else cost(space)
    return scr.least_cost(costs, data, space, limit=survey.limit and survey.limit * study.unit)


def own_tensor(study, survey, data, space, name):
    """A hazard or a distance, by cell and detector."""
    variable = pm.LogNormal(f"{survey.name}_{name}", np.log(survey.parameters[name].value), 0.1)
    function, unit = (selective, 1) if name == "activity" else (stretched, study.unit)
    order = [list(survey.detectors).index(label) for label in data.coords["detector"]]

    if name == "resistance":
        return least_cost(study, survey, data, space, variable)

    def tensor(session, space):
        x, y = centres(study, space)[:, :, None]
        return function(x, y, study.places(survey, session)[order].T, variable) * unit

    if isinstance(space, dict):
        return {session: tensor(session, space[session]) for session in survey.sessions}
    return tensor(study.sessions[0], space)


def arguments(study, survey, data, space):
    found = dict(survey.options)
    for length in {"grid", "reach"} & set(found):
        found[length] *= study.unit
    for name, parameter in survey.parameters.items():
        if name in TENSORS:
            found[TENSORS[name]] = own_tensor(study, survey, data[survey.name], space, name)
        elif name not in ("dropout", "false_allele"):
            found[name] = argument(study, name, parameter)
    if survey.misread:
        found["misread"] = {m: x or found.pop(f"{m}_misread") for m, x in survey.misread.items()}
    if marks := evidence(study, survey, data) + survey.marks:
        found["marks"] = marks
    return found


def population_arguments(study, space):
    found = {name: argument(study, name, one, space) for name, one in study.parameters.items()}
    found |= {"M": study.M} if study.M else {}
    if study.sex_ratio:
        found["proportions"] = {"sex": [study.sex_ratio[sex] for sex in study.listed or SEXES]}
    if study.listed or study.marks:
        found["marks"] = {"sex": list(study.listed)} if study.listed else study.marks
    return found


def add_terms(study, model, name):
    terms, prefix = study.terms, f"{name}::" if name else ""
    if "N" in terms:
        pm.Poisson("census", 0.5 * model[f"{prefix}N"].sum() + 0.5, observed=terms["N"])
    if "n_detected" in terms:
        pm.Potential("expert", terms["n_detected"] * model[f"{prefix}n_detected"].sum())
    if "centre" in terms:
        session, label = terms["centre"]
        den = np.add(DEN, [study.sites[session].shift, 0])
        pm.Normal("den", centre_of(study, session, label, name) / study.unit, 0.8, observed=den)
    if "bounded" in terms:
        core = pm.Uniform("core", 0, model["shared_sigma"])
        pm.Normal("measured", core / study.unit, MEASURED, observed=terms["bounded"])


def centre_of(study, session, label, name=None):
    return scr.centre_of(label, session=session if len(study.sessions) > 1 else None, name=name)


def method_is_implied(study):
    """Whether the manual's rule for a population gives the study's method."""
    measures = [survey.options["using"] for survey in study.surveys if survey.kind == "acoustic"]
    timed = any("toa" in own or not own for own in measures)
    known = all(survey.all_identified and not survey.catalogue for survey in study.surveys)
    return (study.method == "marginal") == (known and not timed and not study.M)


def lone_arguments(study, survey, own, whole):
    """A factory without a population takes the population's arguments too."""
    found = own | whole
    if has_evidence(survey):  # `marks` is then a list, and the column's categories are the classes
        found["marks"] = own["marks"]
        if study.listed and not survey.classifier and not survey.marks:
            found["marks"] += ["sex"]
    if survey.factory in ("scr", "conditional_scr", "acoustic") or not study.implied:
        synonym = "augmented" if study.implied else "latent"
        found["method"] = study.method.replace("latent", synonym)
    return found


def build(study, name=None):
    """The study's model, or with a `name` its share of the enclosing one."""
    space = spaces_of(study)
    data = {survey.name: data_of(study, survey) for survey in study.surveys}

    def call(survey, where, keywords):
        getattr(scr, f"{survey.factory}_model")(data[survey.name], where, **keywords)

    with pm.modelcontext(None) if name else pm.Model() as model:
        if any(one.form == "shared" for *_, one in study.all_parameters()):
            pm.LogNormal("shared_sigma", np.log(SHARED_SIGMA * study.unit), PRIOR_SD)
        whole = population_arguments(study, space) | {"name": name}
        if study.alone:
            (survey,) = study.surveys
            own = arguments(study, survey, data, space)
            call(survey, space, lone_arguments(study, survey, own, whole))
        else:
            method = None if study.implied and method_is_implied(study) else study.method
            with scr.population(space, method=method, **whole) as animals:
                for survey in study.surveys:
                    own = arguments(study, survey, data, space)
                    call(survey, animals, own | {"name": survey.name})
        add_terms(study, model, name)
    return model
