"""Tiny studies with several surveys, or with a user's terms, in the two forms of `tiny`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import shapely
from scipy import stats

import pymc_scr as scr
from tests import tiny
from tests.exact import Item, Tiny
from tests.helpers import quiet

SPACE = scr.StateSpace.polygon(shapely.box(*tiny.BOX), spacing=0.1)
DESIGNS = [
    (tiny.XY, tiny.EFFORT),
    (np.array([[1.0, 1.0], [0.0, 0.5]]), np.array([[1.0, 2.0], [1.0, 1.0]])),
]
TRAPPED = [Item([(0, 0), (2, 1)], "a"), Item([(1, 0)], "b")]
PICTURED = [Item([cell], survey=1) for cell in [(0, 0), (0, 0), (1, 1)]]
FIXES = [
    Item([], "a", fixes=[(0.2, 0.5), (-0.4, 0.1)]),
    Item([], "k", fixes=[(1.2, 1.5), (0.6, 0.9), (1.5, 0.4)]),
]


def survey(items, kind, at=0, names=None):
    (xy, effort), rows = DESIGNS[at], tiny.rows(items)
    j, k = np.indices(effort.shape).reshape(2, -1)
    usage = pd.DataFrame({"detector": j, "occasion": k + 1, "effort": effort.ravel()})
    detectors = pd.DataFrame({"detector": range(len(xy)), "x": xy[:, 0], "y": xy[:, 1]})
    rows = rows.assign(individual=rows["item"].map(names.__getitem__)) if names else rows
    return scr.Survey(rows, detectors, kind, usage=usage)


def table_of(fixes):
    rows = [(item.name, *xy) for item in fixes for xy in item.fixes]
    return pd.DataFrame(rows, columns=["individual", "x", "y"])


def problem(items, kinds, **options):
    """Sigma is shared, and lam0 is 0.5 in the first survey and 0.3 in the second."""
    first, *more = (
        Tiny(items, xy, effort, tiny.BOX, {}, tiny.GAMMA_N, {"lam0": lam0}, kind)
        for (xy, effort), lam0, kind in zip(DESIGNS, (0.5, 0.3), kinds, strict=False)
    )
    return replace(first, priors={"sigma": tiny.SIGMA["sigma"][1]}, more=more, nodes=30, **options)


def study(surveys, then=None, **options):
    """`surveys` maps names to a factory, its data and its other arguments."""
    with quiet(), pm.Model() as model:
        sigma = pm.LogNormal("sigma", np.log(0.6), 0.3)
        options = options or {"M": tiny.M}
        with scr.population(SPACE, density=pm.Gamma.dist(4, 8), **options) as animals:
            for name, (factory, data, arguments) in surveys.items():
                factory(data, animals, sigma=sigma, name=name, **arguments)
        if then:
            then(model)
    return model


def together(*groups):
    """A rule that keeps each group of items with one animal."""
    return lambda block: all(not block & group or group <= block for group in groups)


TRAPS = {"traps": (scr.scr_model, survey(TRAPPED, "proximity"), {"lam0": 0.5})}
CAMERAS = {"cameras": (scr.spatial_count_model, survey(PICTURED, "count", 1), {"lam0": 0.3})}
GPS = {"gps": (scr.telemetry_model, table_of(FIXES), {})}
BOTH = ("proximity", "count")


def traps_and_counts(then=None, **options):
    return study(TRAPS | CAMERAS, then), problem(TRAPPED + PICTURED, BOTH, **options)


def with_fixes():
    exact = {"allowed": together({0, 5}), "n_chosen": 1, "n_passed_over": 2}
    return study(TRAPS | CAMERAS | GPS), problem(TRAPPED + PICTURED + FIXES, BOTH, **exact)


def known_with_fixes(**options):
    exact = {"allowed": together({0, 2}), "n_chosen": 1, "n_passed_over": 2}
    return study(TRAPS | GPS, **options), problem(TRAPPED + FIXES, BOTH[:1], **exact)


def two_catalogues():
    genotypes = [
        Item([(0, 0), (1, 1)], survey=1),
        Item([(0, 1)], survey=1),
        Item([(1, 0)], survey=1),
    ]
    snares = survey(genotypes, "proximity", 1, ["a", "x", "y"])  # this "a" is not the traps' "a"
    model = study(TRAPS | {"snares": (scr.scr_model, snares, {"lam0": 0.3, "catalogue": "dna"})})
    return model, problem(
        TRAPPED + genotypes, BOTH[:1] * 2, allowed=lambda block: len(block - {0, 1}) < 2
    )


def threshold():
    """Only the traps' histories of two or more count, and their counts are negative binomial."""
    options = {"lam0": 0.5, "observation": "negbin", "alpha": 0.7}
    traps = {"traps": (scr.conditional_scr_model, survey(TRAPPED, "count"), options)}
    theirs = problem(TRAPPED[:1] + PICTURED, ("count", "count"), least=2)
    return study(traps | CAMERAS), replace(theirs, fixed=theirs.fixed | {"alpha": 0.7})


def term_on_n():
    def aerial_count(model):
        pm.Poisson("seen", 0.5 * model["N"], observed=6)

    return traps_and_counts(aerial_count, weight=lambda n, _: stats.poisson.pmf(6, 0.5 * n))


def term_on_n_detected():
    def expert(model):
        pm.Potential("expert", 0.9 * model["n_detected"] - 0.1 * model["N"])

    return traps_and_counts(expert, weight=lambda n, detected: np.exp(0.9 * detected - 0.1 * n))


def term_on_a_centre():
    def den(model):
        pm.Normal("den", scr.centre_of("b"), 0.3, observed=[1.2, 1.3])

    pull = {"b": lambda x, y: stats.norm.pdf(1.2, x, 0.3) * stats.norm.pdf(1.3, y, 0.3)}
    return traps_and_counts(den, pull=pull)


CASES = {
    "traps and counts": traps_and_counts,
    "traps, counts and fixes": with_fixes,
    "traps and fixes": known_with_fixes,
    "two catalogues": two_catalogues,
    "a threshold, negbin": threshold,
    "a term on N": term_on_n,
    "a term on n_detected": term_on_n_detected,
    "a term on a centre": term_on_a_centre,
}
