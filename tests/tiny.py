"""Tiny surveys, each as a pymc_scr model and as a problem for `exact` to enumerate."""

from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import shapely
from scipy import stats

import pymc_scr as scr
from tests.exact import Item, Tiny

XY = np.array([[0.0, 0.0], [1.0, 0.0], [0.4, 0.9]])
EFFORT = np.array([[1.0, 0.5, 1.0], [1.0, 1.0, 0.0], [2.0, 1.0, 1.0]])
BOX, AREA, M = (-1.0, -1.0, 2.0, 2.0), 9.0, 40
SEXES = ["female", "male"]
SIZES = np.arange(M + 1)
GAMMA_N = stats.nbinom.pmf(SIZES, 4, 8 / (8 + AREA))  # Poisson, with density ~ Gamma(4, 8)


def lognormal(median, sd):
    return pm.LogNormal.dist(np.log(median), sd), stats.lognorm(sd, scale=median)


def uniform(low, high):
    return pm.Uniform.dist(low, high), stats.uniform(low, high - low)


def rows(items):
    return pd.DataFrame(
        {
            "item": at,
            "cue": at,
            "individual": item.name or (f"partial {at}" if item.flanks else None),
            "detector": j,
            "occasion": k + 1,
            "sex": None if item.sex is None else SEXES[item.sex],
            "flank": item.flanks[n] if item.flanks else None,
            "toa": item.toa[n] if item.toa else np.nan,
        }
        | {name: values[n] for name, values in item.measures.items()}
        for at, item in enumerate(items)
        for n, (j, k) in enumerate(item.cells)
    )


def case(
    factory,
    items,
    *,
    priors=None,
    psi=None,
    survey=None,
    space=None,
    exact=None,
    kind="count",
    **kwargs,
):
    """Build both forms. `survey` and `exact` change their arguments, the rest the factory's."""
    priors = {"sigma": lognormal(0.6, 0.3), "lam0": uniform(0.1, 1.5)} if priors is None else priors
    exact = exact or {}
    effort = exact.get("effort", EFFORT)
    j, k = np.indices(effort.shape).reshape(2, -1)
    usage = pd.DataFrame({"detector": j, "occasion": k + 1, "effort": effort.ravel()})
    if "cameras" in exact:
        usage["cameras"] = exact["cameras"].ravel()
    detectors = pd.DataFrame({"detector": range(3), "x": XY[:, 0], "y": XY[:, 1]})
    tables = {"detections": rows(items), "detectors": detectors, "usage": usage} | (survey or {})
    space = space or scr.StateSpace.polygon(shapely.box(*BOX), spacing=0.75)
    abundance = (
        {"psi": pm.Beta.dist(2, 3), "M": psi} if psi else {"density": pm.Gamma.dist(4, 8), "M": M}
    )
    if factory is scr.conditional_scr_model or kwargs.get("method") == "marginal":
        abundance.pop("M")
    arguments = abundance | {name: prior[0] for name, prior in priors.items()} | kwargs
    model = factory(scr.Survey(**tables, kind=kind), space, **arguments)
    prior_n = stats.betabinom.pmf(np.arange(psi + 1), psi, 2, 3) if psi else GAMMA_N
    scipy_priors = {name.replace("g0", "lam0"): prior[1] for name, prior in priors.items()}
    return model, replace(Tiny(items, XY, effort, BOX, scipy_priors, prior_n, kind=kind), **exact)


def singles(*cells):
    return [Item([cell]) for cell in cells]


COUNTS = singles((0, 0), (0, 0), (0, 2), (1, 1), (2, 0))
SEXED = [replace(item, sex=sex) for item, sex in zip(COUNTS, [0, None, 1, None, 0], strict=True)]
THINNED = [Item([(0, 0), (0, 1), (2, 2)], "a"), *singles((0, 0), (0, 0), (2, 1), (1, 0))]
HISTORIES = [
    Item([(0, 0), (0, 1), (2, 2)], "a", 0),
    Item([(1, 0), (2, 1)], "b"),
    Item([(2, 0)], "c", 1),
]
SIGMA = {"sigma": lognormal(0.6, 0.3)}


def by_sex(female, male):
    return scr.varying({"female": female, "male": male}, by="sex"), lambda p, sex, **_: (
        female,
        male,
    )[sex]


def marks(psi=None):
    return case(
        scr.latent_id_model,
        SEXED,
        psi=psi,
        marks=["sex"],
        exact={"sex_prior": (1, 1), "points": 10},
    )


def sigma_by_sex():
    ours, theirs = by_sex(0.4, 0.9)
    exact = {"sex_prior": (3, 2), "fixed": {"sigma": theirs}}
    proportions = {"sex": pm.Dirichlet.dist([2, 3])}
    priors = {"lam0": (pm.HalfNormal.dist(0.8), stats.halfnorm(scale=0.8))}
    return case(
        scr.latent_id_model,
        SEXED,
        priors=priors,
        sigma=ours,
        proportions=proportions,
        exact=exact | {"points": 50},
    )


def links():
    items = [Item([(0, 0)], "a"), Item([(0, 1), (1, 1)]), *singles((0, 0), (2, 0), (2, 2))]
    exact = {"allowed": lambda block: not ({2, 3} <= block or {0, 4} <= block)}
    return case(
        scr.latent_id_model, items, must_link=[(1, 2)], cannot_link=[(3, 4), ("a", 5)], exact=exact
    )


def collars(psi=None, M=M):
    """Two known animals. The first wears its collar throughout, the second from occasion 2."""
    items = [*singles((0, 0), (1, 1), (0, 1), (2, 0)), Item([], "k1", 0), Item([], "k2")]
    items[1].sex = 1

    def allowed(block):
        worn = (0 not in block or 4 in block) and (1 not in block or bool({4, 5} & block))
        return worn and not (3 in block and 4 in block)

    tag = scr.Tag(
        "collar",
        pd.DataFrame({"individual": ["k1", "k2"], "first_occasion": [None, 2]}),
        present="yes",
        absent="no",
    )
    survey = {
        "detections": rows(items).assign(collar=["yes", "yes", None, "no"]),
        "individuals": pd.DataFrame({"individual": ["k1", "k2"], "sex": ["female", None]}),
    }
    exact = {
        "allowed": allowed,
        "sex_prior": (1, 1),
        "n_chosen": 0 if psi else 2,
        "fixed": {"lam0": 0.6},
    }
    exact, slots = (exact, {}) if psi else (exact | {"prior_n": GAMMA_N[: M + 1]}, {"M": M})
    with pytest.warns(scr.SCRWarning, match="pulls N upwards") if psi else nullcontext():
        return case(
            scr.latent_id_model,
            items,
            psi=psi,
            priors=SIGMA,
            lam0=0.6,
            marks=["sex", tag],
            **slots,
            survey=survey,
            exact=exact,
        )


def surface(factory, items, **kwargs):
    """Density that is 3 times as high in the east, on a space with a hole and a cut corner."""
    region = shapely.box(*BOX) - shapely.box(1.1, 1.1, 2, 2) - shapely.box(-0.7, 0.2, -0.1, 0.8)
    space = scr.StateSpace.polygon(region, spacing=0.75)
    relative = np.where(space["x"] > 0.5, 3.0, 1.0)
    relative *= AREA / (relative @ space["cell_area"])

    def theirs(x, y):
        return np.where(x > 0.5, 3.0, 1.0) * shapely.contains_xy(region, x, y)

    exact = kwargs.pop("exact", {}) | {"surface": theirs, "nodes": 60}
    with pm.Model():
        density = pm.Gamma("level", 4, 8) * relative
        return case(factory, items, space=space, density=density, exact=exact, **kwargs)


def thinning(*, priors=SIGMA, fixed=None, **kwargs):
    fixed = {"lam0": 0.5, "theta": 0.4} | (fixed or {})
    exact = {
        "fixed": {k: v for k, v in fixed.items() if k not in priors},
        "behaviour": kwargs.get("behaviour"),
    }
    ours = {name: value for name, value in exact["fixed"].items() if not callable(value)}
    return case(
        scr.random_thinning_model,
        kwargs.pop("items", THINNED),
        priors=priors,
        exact=exact | kwargs.pop("exact", {}),
        **ours | kwargs,
    )


def theta_by_class_and_occasion():
    theta = np.array([[0.2, 0.5, 0.7], [0.6, 0.3, 0.4]])
    items = [
        replace(item, sex=sex) for item, sex in zip(THINNED, [0, None, 1, None, None], strict=True)
    ]
    fixed = {"theta": lambda p, sex, k, **_: theta[sex, k]}
    return thinning(
        items=items,
        fixed=fixed,
        theta=scr.varying(theta, by=("sex", "occasion")),
        exact={"sex_prior": (1, 1)},
    )


FLANKS = [
    Item([(0, 0), (2, 1)], "c", 0, ["both", "left"]),
    Item([(0, 1)], None, 0, ["left"]),
    Item([(1, 0), (2, 0)], None, 1, ["left"] * 2),
    Item([(0, 1), (0, 2)], None, None, ["right"] * 2),
    Item([(1, 1)], None, 1, ["right"]),
    Item([(2, 2)], None, 0, ["right"]),
]
CAMERAS = np.array([[2, 1, 2], [1, 1, 0], [2, 2, 1]])


def flanks(sex=False, mirror=False, build=case, **kwargs):
    def allowed(block):
        return block == {0} or not (
            0 in block or len(block & {1, 2}) > 1 or len(block & {3, 4, 5}) > 1
        )

    swap = {"left": "right", "right": "left"} if mirror else {}
    items = [
        replace(i, sex=i.sex if sex else None, flanks=[swap.get(f, f) for f in i.flanks])
        for i in FLANKS
    ]
    exact = {
        "cameras": CAMERAS,
        "allowed": allowed,
        "fixed": {"lam0_both": 0.3},
        "points": 10 if sex else 14,
    }
    exact |= {"sex_prior": (1, 1)} if sex else {}
    return build(
        scr.spim_model,
        items,
        kind="flank",
        lam0_both=0.3,
        marks=["sex"] * sex,
        exact=exact,
        **kwargs,
    )


CUES = [
    Item([(0, 0), (1, 0)], toa=[1.000, 1.004]),
    Item([(0, 0), (1, 0), (2, 0)], toa=[3.001, 3.003, 3.005]),
    Item([(1, 0)], toa=[4.0]),
    Item([(1, 0), (2, 0)], toa=[7.000, 7.002]),
]


def cues(identity="latent", timed=True, build=case, items=CUES, **kwargs):
    items = [replace(item, toa=item.toa if timed else None) for item in items]
    priors = SIGMA | ({"sigma_toa": lognormal(0.002, 0.3)} if timed else {"lam0": uniform(0.5, 4)})
    fixed = {"duration": 10, "speed": 100, "lam0": 2.0, "cue_rate": 0.2}
    exact = {"effort": np.array([[1.0], [1.0], [0.7]]), "fixed": fixed, "nodes": 40}
    kwargs |= {"lam0": 2.0} if timed else {}
    survey = {"duration": 10}
    if identity == "cue":
        exact |= {"kind": "cue", "allowed": lambda block: len(block) == 1}
        kwargs["density"] = pm.Gamma.dist(4, 80)
    else:
        kwargs["cue_rate"] = 0.2
    if identity == "known":
        survey["detections"] = rows(items).assign(individual=list("aaaaabcc"))
        exact["allowed"] = lambda block: block in ({0, 1}, {2}, {3})
    return build(
        scr.acoustic_model,
        items,
        kind="acoustic",
        identity=identity,
        sound_speed=100 if timed else 330,
        priors=priors,
        survey=survey,
        exact=exact,
        **kwargs,
    )


def known(
    kind,
    method="augmented",
    detection="hazard_halfnormal",
    behaviour=None,
    died=False,
    sex=False,
    **kwargs,
):
    intercept = (
        {"lam0": uniform(0.1, 1.5)}
        if detection in ("hazard_halfnormal", "hazard_exponential")
        else {"g0": uniform(0.1, 0.9)}
    )
    exact = {
        "curve": detection,
        "behaviour": behaviour,
        "fixed": {"response": 2.5, "shape": 3.0},
        "nodes": 40,
    }
    kwargs |= {"response": 2.5} if behaviour else {}
    kwargs |= {"shape": 3.0} if detection == "hazard_rate" else {}
    items = [replace(item, sex=item.sex if sex else None) for item in HISTORIES]
    priors = SIGMA | intercept
    if sex:
        kwargs["sigma"], exact["fixed"]["sigma"] = by_sex(0.4, 0.9)
        priors, exact["sex_prior"] = intercept, (1, 1)
    exact |= {"death": {"b": 1}} if died else {}
    survey = {"detections": rows(items).assign(died=[False] * 4 + [died, False])}
    return case(
        scr.scr_model,
        items,
        kind=kind,
        method=method,
        detection=detection,
        behaviour=behaviour,
        priors=priors,
        survey=survey,
        exact=exact,
        **kwargs,
    )


UNSEXED = [replace(item, sex=None) for item in HISTORIES]
ALPHA = {"alpha": lognormal(1.0, 0.5)}
RESPONSE = {"response": lognormal(2.0, 0.5)}
CASES = {
    "count": lambda: case(scr.spatial_count_model, COUNTS),
    "count, psi": lambda: case(scr.spatial_count_model, COUNTS, psi=7),
    "count, M binding": lambda: case(
        scr.spatial_count_model, COUNTS, M=4, exact={"prior_n": GAMMA_N[:5]}
    ),
    "count, surface": lambda: surface(scr.spatial_count_model, COUNTS),
    "marks": marks,
    "marks, psi": lambda: marks(psi=8),
    "marks, sigma by sex": sigma_by_sex,
    "marks, surface": lambda: surface(
        scr.latent_id_model,
        SEXED,
        marks=["sex"],
        priors=SIGMA,
        lam0=0.5,
        exact={"sex_prior": (1, 1), "fixed": {"lam0": 0.5}},
    ),
    "links": links,
    "collars": collars,
    "collars, M binding": lambda: collars(M=5),
    "collars, psi": lambda: collars(psi=8),
    "thinning": lambda: thinning(priors=SIGMA | {"lam0": uniform(0.1, 1.5)}),
    "thinning, theta by class": theta_by_class_and_occasion,
    "thinning, negbin": lambda: thinning(priors=SIGMA | ALPHA, observation="negbin"),
    "thinning, local": lambda: thinning(priors=SIGMA | RESPONSE, behaviour="local"),
    "thinning, global negbin, psi": lambda: thinning(
        priors=ALPHA | RESPONSE,
        fixed={"sigma": 0.6},
        behaviour="global",
        observation="negbin",
        psi=6,
    ),
    "thinning, surface": lambda: surface(
        scr.random_thinning_model, THINNED, theta=0.4, exact={"fixed": {"theta": 0.4}}
    ),
    "flanks": flanks,
    "flanks, mirrored": lambda: (flanks(mirror=True)[0], flanks()[1]),
    "flanks, sex, psi": lambda: flanks(sex=True, psi=9),
    "flanks, surface": lambda: flanks(build=surface),
    "cues, latent": cues,
    "cues, untimed, psi": lambda: cues(timed=False, psi=8),
    "cues, known": lambda: cues("known"),
    "cues, alone": lambda: cues("cue"),
    "cues, surface": lambda: cues(build=surface),
    "known, counts, local": lambda: known(
        "count", behaviour="local", detection="hazard_exponential"
    ),
    "known, proximity, sex": lambda: known("proximity", detection="halfnormal", sex=True, psi=9),
    "known, multi, death": lambda: known(
        "multi", detection="hazard_rate", behaviour="global", died=True
    ),
    "known, surface": lambda: surface(scr.scr_model, UNSEXED, method="augmented"),
}
