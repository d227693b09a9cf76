"""The cost of ignoring how animals differ or marks arose: ``python -m benchmarks.neglect``."""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_scr as scr
from benchmarks.studies import arguments, run

DESIGN = scr.simulate.grid(7, 7, 1.0, "count", n_occasions=5)
SPACE = scr.StateSpace.rectangle(DESIGN, 2.2)
SAMPLE = {"draws": 200, "tune": 100, "chains": 1}


def heterogeneous(rng):
    sigma, marks = scr.varying([0.3, 0.7], by="h2"), {"h2": {1: 0.7, 2: 0.3}}
    return scr.simulate.scr(DESIGN, SPACE, N=80, lam0=0.3, sigma=sigma, marks=marks, seed=rng)


def misread(rng):
    """Four marks of three classes each, one reading in ten of which is wrong."""
    marks = {mark: dict.fromkeys("abc", 1 / 3) for mark in "tuvw"}
    options = {"marks": marks, "misread": dict.fromkeys(marks, 0.1)}
    return scr.simulate.latent_id(DESIGN, SPACE, N=40, lam0=0.3, sigma=0.5, seed=rng, **options)


def marked_in_the_middle(rng):
    traps = scr.simulate.grid(3, 3, 1.0, "proximity", n_occasions=5)
    traps = traps.replace(detectors=traps.detectors.eval("x = x + 2").eval("y = y + 2"))
    truth, common = scr.simulate.population(SPACE, N=70, seed=rng), {"sigma": 0.5, "seed": rng}
    traps, truth = scr.simulate.scr(traps, truth, lam0=0.4, name="traps", **common)
    tag = scr.Tag("tag", traps, present="yes", absent="no")
    cameras, truth = scr.simulate.latent_id(
        DESIGN, truth, lam0=0.2, tag=tag, labelled=1, name="cameras", **common
    )
    return (traps, cameras, tag), truth


def with_marking(data, space):
    traps, cameras, tag = data
    with scr.population(space) as animals:
        sigma = pm.LogNormal("sigma", np.log(0.55), 1)
        scr.scr_model(traps, animals, sigma=sigma, name="traps")
        scr.latent_id_model(cameras, animals, sigma=sigma, marks=[tag], name="cameras")
    return animals.model


STUDIES = {  # a scenario, the model that ignores it, and the right one
    "heterogeneity": (
        heterogeneous,
        lambda survey, space: scr.scr_model(survey, space, method="augmented"),
        lambda survey, space: scr.scr_model(survey, space, method="augmented", sigma="~ h2", M=400),
    ),
    "misreading": (
        misread,
        lambda survey, space: scr.latent_id_model(survey, space, marks=list("tuvw")),
        lambda survey, space: scr.latent_id_model(survey, space, misread=dict.fromkeys("tuvw")),
    ),
    "marking": (
        marked_in_the_middle,
        lambda data, space: scr.latent_id_model(data[1], space, marks=[data[2]]),
        with_marking,
    ),
}

if __name__ == "__main__":
    args, tables = arguments(__doc__, STUDIES), []
    for name in args.only:
        scenario, wrong, right = STUDIES[name]
        models = {"ignored": wrong, "modelled": right}
        tables.append(
            run(
                args, f"neglect {name}", {name: scenario}, models, 25, targets=["N"], sample=SAMPLE
            ).summary()
        )
    print(pd.concat(tables).round(2).to_string())
