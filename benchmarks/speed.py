"""Effective samples per CPU second on the real surveys: ``python -m benchmarks.speed``.

It needs the surveys (see `cases`), and JAGS on Linux for that baseline. A peer that you have
installed is timed in turns with us if you give its command, as in ``--peer stoat "Rscript a.R"``.
The last word that it prints must be its ESS per CPU second, or for secr its CPU seconds.
"""

import argparse
import shutil
import subprocess
import sys
from importlib.util import find_spec

import pandas as pd

from benchmarks.baselines import jags, stock_pymc
from benchmarks.baselines.problems import problem
from benchmarks.cases import MODELS
from benchmarks.timing import timed, timed_nutpie

# As recorded: the fastest peer's ESS a CPU second, and secr's CPU seconds for a point estimate.
PEERS = {
    "peer-thinning": 4.2,
    "peer-flanks": 15.0,
    "peer-counts": 2.2,
    "thinning": 8.0,
    "fisher, no marks": 0.10,
    "fisher, sex and collar": 0.04,
    "frogs, latent": 0.6,
    "frogs, known": 1.9,
    "ocelot": 0.09,
    "bobcat": 2.9,
}
SECR = {"stoat": 2.4, "ovenbird": 24.1, "blackbear": 13.5}


def peer(name, commands):
    if name not in commands:
        return {"peer": (PEERS | SECR)[name], "peer was": "recorded"}
    printed = subprocess.check_output(commands[name], shell=True, text=True)
    return {"peer": float(printed.split()[-1]), "peer was": "timed now"}


def latent(name, seconds, commands):
    model = MODELS[name]()
    run = timed(model, draws=1000 if name.startswith("fisher") else 2500, tune=500)
    row = {"ESS/s": run.ess / run.drawing, "ESS": run.ess} | peer(name, commands)
    row["times the peer"] = row["ESS/s"] / row["peer"]
    row["kB a draw"] = sum(x[0, 0].nbytes for x in run.idata.posterior.data_vars.values()) / 1000
    samplers = {"JAGS": jags.run} if shutil.which("jags") else {}
    for title, sampler in (samplers | {"stock PyMC": stock_pymc.run}).items():
        if seconds and not name.startswith("peer"):
            ess, spent = sampler(*problem(model, run.idata), seconds)
            row |= {title: ess / spent, f"{title} ESS": ess}
    print(name, row, file=sys.stderr, flush=True)  # as it goes
    return row


def standard(name, commands):
    """CPU seconds for tuning and 1000 effective draws, at each sampler's default tuning."""
    runs = {"PyMC's NUTS": timed(MODELS[name]())}
    if find_spec("nutpie"):  # which a bare pm.sample() then picks, on PyMC 6
        runs["nutpie"] = timed_nutpie(MODELS[name]())
    seconds = {title: run.tuning + run.drawing * 1000 / run.ess for title, run in runs.items()}
    return seconds | peer(name, commands)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=[*PEERS, *SECR], metavar="CASE")
    parser.add_argument("--seconds", type=float, default=60, help="for each baseline; 0 skips them")
    parser.add_argument("--peer", nargs=2, action="append", default=[], metavar=("CASE", "COMMAND"))
    args = parser.parse_args()
    commands = dict(args.peer)
    if unknown := {*commands, *args.only} - {*PEERS, *SECR}:
        parser.error(f"There is no case {sorted(unknown)}.")
    for rows in (
        {name: latent(name, args.seconds, commands) for name in PEERS if name in args.only},
        {name: standard(name, commands) for name in SECR if name in args.only},
    ):
        if rows:
            print(pd.DataFrame.from_dict(rows, orient="index").round(2).to_string(), flush=True)
