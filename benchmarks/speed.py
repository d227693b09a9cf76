"""Effective samples per CPU second on the real surveys: ``python -m benchmarks.speed``.

It needs the surveys (see `cases`), and JAGS on Linux for that baseline.
"""

import argparse
import shutil
import sys
from importlib.util import find_spec

import pandas as pd

from benchmarks.baselines import jags, stock_pymc
from benchmarks.baselines.problems import problem
from benchmarks.cases import MODELS
from benchmarks.timing import timed, timed_nutpie

# The fastest peer's ESS a second, and the least multiple of it that is acceptable.
PEERS = {
    "thinning": (8.0, 20),
    "fisher, no marks": (0.10, 50),
    "fisher, sex and collar": (0.04, 100),
    "frogs, latent": (0.6, 50),
    "frogs, known": (1.9, 50),
    "ocelot": (0.09, 200),
    "bobcat": (2.9, 30),
}
SECR = {"stoat": 8.2, "ovenbird": 24.1, "blackbear": 44.7}  # CPU seconds for its point estimate


def latent(name, seconds):
    model = MODELS[name]()
    run = timed(model, draws=1000 if name.startswith("fisher") else 2500, tune=500)
    rate, (peer, floor) = run.ess / run.drawing, PEERS[name]
    row = {"ESS/s": rate, "ESS": run.ess, "peer": peer, "times": rate / peer, "floor": floor}
    row["kB a draw"] = sum(x[0, 0].nbytes for x in run.idata.posterior.data_vars.values()) / 1000
    samplers = {"JAGS": jags.run} if shutil.which("jags") else {}
    for title, sampler in (samplers | {"stock PyMC": stock_pymc.run}).items():
        if seconds:
            ess, spent = sampler(*problem(model, run.idata), seconds)
            row |= {title: ess / spent, f"{title} ESS": ess}
    print(name, pd.Series(row).round(2).to_dict(), file=sys.stderr, flush=True)  # as it goes
    return row


def standard(name):
    """CPU seconds for tuning and 1000 effective draws, at each sampler's default tuning."""
    runs = {"PyMC's NUTS": timed(MODELS[name]())}
    if find_spec("nutpie"):  # which a bare pm.sample() then picks, on PyMC 6
        runs["nutpie"] = timed_nutpie(MODELS[name]())
    seconds = {title: run.tuning + run.drawing * 1000 / run.ess for title, run in runs.items()}
    return seconds | {"secr": SECR[name]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[*PEERS, *SECR], metavar="CASE")
    parser.add_argument("--seconds", type=float, default=60, help="for each baseline; 0 skips them")
    args = parser.parse_args()
    for rows in (
        {name: latent(name, args.seconds) for name in PEERS if name in args.only},
        {name: standard(name) for name in SECR if name in args.only},
    ):
        if rows:
            print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string(), flush=True)
