"""Tiny surveys with binary or dispersed detections, animals that differ, and marks read wrongly."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_scr as scr
from tests import joint, tiny
from tests.exact import Item
from tests.helpers import quiet
from tests.tiny import SIGMA, case, rows, singles, thinning

CROWDED = singles((0, 0), (0, 0), (0, 2), (2, 0), (2, 1))
FIXED = {"priors": SIGMA, "lam0": 0.6}


def fixed(factory, items, exact=None, values=None, **kwargs):
    """Only sigma and density are free. `values` are for both forms."""
    values, exact = {"lam0": 0.6} | (values or {}), exact or {}
    exact = exact | {"fixed": values | exact.get("fixed", {}), "behaviour": kwargs.get("behaviour")}
    return case(factory, items, exact=exact, **{"priors": SIGMA} | values | kwargs)


def dispersed(factory, items, **kwargs):
    return case(
        factory,
        items,
        priors=SIGMA | tiny.ALPHA,
        lam0=0.6,
        observation="negbin",
        exact={"fixed": {"lam0": 0.6}},
        **kwargs,
    )


def dying(factory, **kwargs):
    """Animal "a" dies on the second occasion."""
    items = [Item([(0, 0), (2, 1)], "a"), *singles((0, 0), (0, 2), (2, 1), (1, 0))]
    survey = {"detections": rows(items).assign(died=[False, True] + [False] * 4)}
    return fixed(factory, items, {"death": {"a": 1}}, survey=survey, **kwargs)


def known_beforehand(factory, items, **kwargs):
    """Of two known animals, "a" was detected and "k" was not."""
    survey = {"individuals": pd.DataFrame({"individual": ["a", "k"], "known": True})}
    with quiet():  # with so few animals, only a known one may have a label
        return fixed(factory, [*items, Item([], "k")], {"n_chosen": 2}, survey=survey, **kwargs)


def overlooked(factory, chances, given, **kwargs):
    """Animals "a" and "k" wear tags. `chances` is true by seen."""
    items = [Item([(0, 0), (2, 1)], "a"), *singles((0, 0), (0, 1), (1, 1), (2, 0)), Item([], "k")]
    table = rows(items).assign(tag=["yes", "no", "no", "yes", "no", None])
    wearers = pd.DataFrame({"individual": ["a", "k"]})

    def factor(block, p, sex):
        own = table[table["item"].isin(block)].dropna(subset="tag")
        row = chances[0 if {0, 5} & set(block) else 1]
        return np.prod([row[int(seen == "no")] for seen in own["tag"]], axis=0)

    return fixed(
        factory,
        items,
        {"n_chosen": 2, "factor": factor},
        survey={"detections": table},
        marks=[scr.Tag("tag", wearers, present="yes", absent="no")],
        misread={"tag": given},
        **kwargs,
    )


def flanks(behaviour=None, died=False):
    items = [replace(item, sex=None) for item in tiny.FLANKS]
    items[0] = replace(items[0], cells=[(0, 0), (2, 1)])
    exact = {
        "cameras": tiny.CAMERAS,
        "allowed": tiny.flanks()[1].allowed,
        "death": {"c": 1} if died else {},
    }
    survey = {"detections": rows(items).assign(died=[False, died] + [False] * 7)}
    values = {"lam0_both": 0.3} | ({"response": 2.0} if behaviour else {})
    return fixed(
        scr.spim_model, items, exact, values, kind="flank", behaviour=behaviour, survey=survey
    )


def never_identified():
    exact = {"sex_prior": (1, 1), "fixed": {"theta": lambda p, sex, **_: (0.0, 0.6)[sex]}}
    return fixed(
        scr.random_thinning_model, tiny.THINNED, exact, theta=scr.varying([0, 0.6], by="h2")
    )


def formula(factory, items, term, given, theirs, exact, **kwargs):
    """A formula for lam0, with its variables then fixed."""
    model, problem = case(
        factory,
        items,
        priors=SIGMA,
        lam0=f"~ {term}",
        exact=exact | {"fixed": {"lam0": theirs}},
        **kwargs,
    )
    return pm.do(model, {name: np.array(value, float) for name, value in given.items()}), problem


def normal_scores(mean=0.0, sd=1.0):
    nodes, weights = np.polynomial.hermite_e.hermegauss(15)
    return list(zip(mean + sd * nodes, weights / weights.sum(), strict=True))


def random_effect(factory=scr.latent_id_model, items=tiny.THINNED, **kwargs):
    given = {"lam0_centre": -0.7, "lam0_individual_sd": 0.8}
    exact = {"classes": lambda p, seen: normal_scores()}
    return formula(
        factory,
        items,
        "(1 | individual)",
        given,
        lambda p, sex, **_: np.exp(-0.7 + 0.8 * sex),
        exact,
        **kwargs,
    )


def trait(factory=scr.scr_model, **kwargs):
    """Two animals weigh -1 and 2, so that the formula's column is (weight - 0.5) / 1.5."""
    items = [
        replace(item, sex=weight)
        for item, weight in zip(tiny.HISTORIES, [2.0, None, -1.0], strict=True)
    ]
    survey = {
        "detections": rows(tiny.UNSEXED),
        "individuals": pd.DataFrame({"individual": list("abc"), "weight": [2.0, None, -1.0]}),
    }
    given = {"lam0_centre": -0.7, "lam0_standardised": [0.6], "weight_mean": 0.2, "weight_sd": 1.7}
    exact = {
        "items": items,
        "classes": lambda p, seen: [(*seen, 1.0)] if seen else normal_scores(0.2, 1.7),
    }

    def theirs(p, sex, **_):
        return np.exp(-0.7 + 0.4 * (sex - 0.5))

    return formula(factory, tiny.UNSEXED, "weight", given, theirs, exact, survey=survey, **kwargs)


def misread(factory, items, seen, chances, given, **kwargs):
    """`seen` has each detection's sex, and `chances` is true by seen."""
    table = rows(items).assign(sex=[None if sex is None else tiny.SEXES[sex] for sex in seen])

    def factor(block, p, sex):
        table_of = chances(p) if callable(chances) else chances
        own = (one for one, item in zip(seen, table["item"], strict=True) if item in block)
        return np.prod([table_of[sex][one] for one in own if one is not None], axis=0)

    exact = {"sex_prior": (1, 1), "factor": factor} | kwargs.pop("exact", {})
    return fixed(
        factory, items, exact, survey={"detections": table}, misread={"sex": given}, **kwargs
    )


SEEN = [0, 1, 0, 0, None, 1, 1]
EVEN, UNEVEN = [[0.8, 0.2], [0.2, 0.8]], [[1.0, 0.0], [0.3, 0.7]]


def estimated_misreading(factory=scr.latent_id_model, items=tiny.THINNED, **kwargs):
    def chances(p):
        wrong = p["sex_misread"][:, 0]
        return [[1 - wrong, wrong], [wrong, 1 - wrong]]

    seen = SEEN[: len(rows(items))]
    model, problem = misread(
        factory, items, seen, chances, pm.Beta.dist(2, 6), exact={"points": 10}, **kwargs
    )
    return model, replace(problem, priors=problem.priors | {"sex_misread": stats.beta(2, 6)})


def classifier():
    female = [0.9, 0.3, np.nan, 0.05, 0.6]
    table = rows(tiny.COUNTS).drop(columns="sex").assign(f=female, m=1 - np.array(female))

    def factor(block, p, sex):
        return np.nanprod([abs(sex - female[at]) / (0.7, 0.3)[sex] for at in block if at != 2])

    scores = scr.Classifier("sex", {"female": "f", "male": "m"}, {"female": 0.7, "male": 0.3})
    exact = {"sex_prior": (1, 1), "factor": factor}
    return fixed(
        scr.latent_id_model, tiny.COUNTS, exact, survey={"detections": table}, marks=[scores]
    )


AMPLIFIED = [  # sample, locus, alleles
    (0, "A", "12"), (0, "A", "11"), (0, "B", "12"), (1, "A", "22"), (1, "B", "22"), (1, "B", "12"),
    (2, "A", "13"), (2, "A", "33"), (3, "B", "11"),
]  # fmt: skip
FREQUENCIES = {
    "A": dict(
        zip(["11", "12", "13", "22", "23", "33"], [0.1, 0.3, 0.2, 0.1, 0.2, 0.1], strict=True)
    ),
    "B": {"11": 0.3, "12": 0.5, "22": 0.2},
}


def genotypes(dropout=0.3, false=0.1):
    def chance(true, seen, every):
        dropped = [allele * 2 for allele in true] if true[0] != true[1] else []
        others = len(every) - 1 - len(dropped)
        right = 1 - false * bool(others)
        if seen == true:
            return right * (1 - dropout * bool(dropped))
        return right * dropout / 2 if seen in dropped else false / others

    def factor(block, p, sex):
        return np.prod(
            [
                sum(
                    share
                    * np.prod(
                        [
                            chance(true, seen, every)
                            for at, own, seen in AMPLIFIED
                            if at in block and own == locus
                        ]
                    )
                    for true, share in every.items()
                )
                for locus, every in FREQUENCIES.items()
            ]
        )

    table = pd.DataFrame(
        [(at, locus, *pair) for at, locus, pair in AMPLIFIED],
        columns=["sample", "locus", "allele_1", "allele_2"],
    )
    return fixed(
        scr.latent_id_model,
        tiny.COUNTS,
        {"factor": factor},
        marks=[scr.Genotypes(table, dropout=dropout, false_allele=false)],
        proportions={f"genotype_{locus}": list(own.values()) for locus, own in FREQUENCIES.items()},
    )


def mark_resight():
    """The traps tagged "a" at once and "b" for the second occasion. One sighting is of "a"."""
    seen = [Item([cell], survey=1) for cell in [(0, 0), (0, 0), (1, 1), (0, 1)]] + [
        Item([(1, 0)], "a", survey=1)
    ]
    cameras = joint.survey(seen, "count", 1)
    cameras = cameras.replace(
        detections=cameras.detections.assign(tag=["no", None, "yes", "no", "yes"])
    )
    wearers = pd.DataFrame({"individual": ["a", "b"], "first_occasion": [1, 2]})
    tag = scr.Tag("tag", wearers, present="yes", absent="no")

    def allowed(block):
        untagged = not {0, 2} <= block and not (5 in block and block & {0, 1})
        return (
            untagged and (4 not in block or bool(block & {0, 1})) and joint.together({0, 6})(block)
        )

    model = joint.study(
        joint.TRAPS | {"cameras": (scr.latent_id_model, cameras, {"lam0": 0.3, "marks": [tag]})}
    )
    return model, joint.problem(joint.TRAPPED + seen, joint.BOTH, allowed=allowed)


BINARY = [Item([(0, 0), (2, 2)], "a"), *singles((0, 0), (0, 0), (2, 1), (1, 0))]
CASES = {
    "binary counts": partial(case, scr.spatial_count_model, CROWDED, kind="proximity"),
    "binary thinning": partial(thinning, items=BINARY, kind="proximity"),
    "binary thinning, local": partial(
        thinning, items=BINARY, kind="proximity", priors=SIGMA | tiny.RESPONSE, behaviour="local"
    ),
    "binary labels": partial(case, scr.latent_id_model, BINARY, kind="proximity"),
    "negbin counts": partial(dispersed, scr.spatial_count_model, CROWDED),
    "negbin labels": partial(dispersed, scr.latent_id_model, tiny.THINNED),
    "negbin, known": partial(dispersed, scr.scr_model, tiny.UNSEXED, method="augmented"),
    "counts, global": partial(
        fixed, scr.spatial_count_model, CROWDED, None, {"response": 2.0}, behaviour="global"
    ),
    "death, thinning": partial(dying, scr.random_thinning_model, values={"theta": 0.4}),
    "death, negbin, local": partial(
        dying,
        scr.latent_id_model,
        values={"alpha": 0.8, "response": 2.0},
        observation="negbin",
        behaviour="local",
    ),
    "death, flanks": partial(flanks, died=True),
    "death, flanks, local": partial(flanks, "local", True),
    "a tag overlooked": partial(overlooked, scr.latent_id_model, [[0.7, 0.3], [0, 1]], 0.3),
    "a tag misread both ways, thinning": partial(
        overlooked,
        scr.random_thinning_model,
        [[0.7, 0.3], [0.1, 0.9]],
        {"yes": {"yes": 0.7, "no": 0.3}, "no": {"yes": 0.1, "no": 0.9}},
        values={"theta": 0.4},
    ),
    "known beforehand, thinning": partial(
        known_beforehand, scr.random_thinning_model, tiny.THINNED, values={"theta": 0.4}
    ),
    "known beforehand, augmented": partial(
        known_beforehand, scr.scr_model, tiny.UNSEXED, method="augmented"
    ),
    "never identified": never_identified,
    "random effect": random_effect,
    "trait": partial(trait, method="augmented"),
    "misread": partial(misread, scr.latent_id_model, tiny.THINNED, SEEN, EVEN, 0.2),
    "misread, a table": partial(misread, scr.latent_id_model, tiny.THINNED, SEEN, UNEVEN, UNEVEN),
    "misread, estimated": estimated_misreading,
    "classifier": classifier,
    "genotypes": genotypes,
    "mark-resight": mark_resight,
}
MARGINAL = {"method": "marginal", "space": joint.SPACE, "grid": 0.15}
WITH_NUTS = {
    "presence": partial(
        case,
        scr.spatial_count_model,
        CROWDED[1:],
        observation="presence",
        exact={"kind": "presence"},
    ),
    "estimated misreading, marginal": partial(
        estimated_misreading, scr.scr_model, tiny.UNSEXED, **MARGINAL
    ),
    "known beforehand, marginal": partial(
        known_beforehand, scr.scr_model, tiny.UNSEXED, **MARGINAL
    ),
    "random effect, marginal": partial(random_effect, scr.scr_model, tiny.UNSEXED, **MARGINAL),
    "trait, marginal": partial(trait, **MARGINAL),
}
