"""What the way of writing a model costs: ``python -m benchmarks.writing``.

A rate is the bulk ESS of the slowest parameter per CPU second, over that of the plain model.
"""

import argparse

import numpy as np
import pandas as pd
import pymc as pm

import pymc_scr as scr
from benchmarks.timing import slower_ess, timed

DESIGN = scr.simulate.grid(7, 7, 1.0, "count", n_occasions=6)
DESIGN = DESIGN.replace(detectors=DESIGN.detectors.assign(bait=np.arange(49) % 2))
SPACE = scr.StateSpace.rectangle(DESIGN, 2)
SEXES = {"sex": {"female": 0.5, "male": 0.5}}
SURVEY, _ = scr.simulate.random_thinning(
    DESIGN, SPACE, N=40, lam0=0.4, sigma=0.5, theta=0.2, marks=SEXES, seen=0.5, seed=1
)
MEDIANS = {"density": 0.4, "lam0": 0.4, "sigma": 0.5}


def priors(make):
    return lambda: {name: make(name, np.log(median)) for name, median in MEDIANS.items()}


WAYS = {
    "plain": priors(lambda name, mu: pm.LogNormal(name, mu, 1)),
    "non-centred": priors(lambda name, mu: pm.math.exp(mu + pm.Normal(f"{name}_score"))),
    "truncated": priors(lambda name, mu: pm.Truncated(name, pm.LogNormal.dist(mu, 1), upper=50)),
    "as an inverse": priors(lambda name, mu: 1 / pm.LogNormal(f"{name}_inverse", -mu, 1)),
    "sigma by sex": lambda: {"sigma": scr.varying(by="sex")},
    "formulas": lambda: {"sigma": "~ sex", "lam0": "~ bait"},
}


def rate(way, seed, draws):
    with pm.Model() as model:
        scr.random_thinning_model(SURVEY, SPACE, marks=["sex"], **WAYS[way]())
    run = timed(model, draws, 300, seed=seed)
    names = ["N", *({rv.name for rv in model.free_RVs} - {"z", "s", "classes", "identity"})]
    return slower_ess({name: run.idata.posterior[name].to_numpy() for name in names}) / run.drawing


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=700)
    draws = parser.parse_args().draws
    rates = pd.DataFrame([{way: rate(way, seed, draws) for way in WAYS} for seed in (1, 2, 3)])
    table = {"ESS/s": rates.median(), "over plain": rates.div(rates["plain"], axis=0).median()}
    print(pd.DataFrame(table).round(2).to_string())
