"""The same posteriors as a user would write them without this library: in JAGS, and in stock PyMC.

Both sum the identities out, which is the best that they can do, and both start from one of our
posterior draws. The two-flank model has no such form, and so no baseline.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from benchmarks.timing import slower_ess

COUNTS = """
model {
  psi ~ dunif(0, 1); lam0 ~ dunif(0, 20); sigma ~ dunif(0, 50)
  theta ~ dunif(0, 1); share ~ dunif(0, 1)
  for (k in 1:M) {
    z[k] ~ dbern(psi); male[k] ~ dbern(share)
    s[k, 1] ~ dunif(box[1], box[3]); s[k, 2] ~ dunif(box[2], box[4])
    for (j in 1:J) { h[k, j] <- z[k] * exp(-((s[k, 1] - xy[j, 1])^2 + (s[k, 2] - xy[j, 2])^2) / (2 * sigma^2)) }
    H[k] <- inprod(h[k, ], effort)
    for (p in 1:P) { fits[k, p] <- allowed[k, p] * ifelse(sex[p] < 0, 1, equals(male[k], sex[p])) }
  }
  for (f in 1:F) { term[f] <- count[f] * log(lam0 * inprod(h[, detector[f]], fits[, pattern[f]])) }
  thinning <- thinned * (named * log(theta) + (sum(count) - named) * log(1 - theta))
  zero ~ dpois(1e5 - sum(term) - thinning + lam0 * sum(H))
  N <- sum(z)
}
"""
CUES = """
model {
  psi ~ dunif(0, 1); lam0 ~ dunif(0, 20); sigma ~ dunif(0, 10)
  cue_rate ~ dunif(0, 10); sigma_toa ~ dunif(0, 1)
  for (k in 1:M) {
    z[k] ~ dbern(psi)
    s[k, 1] ~ dunif(box[1], box[3]); s[k, 2] ~ dunif(box[2], box[4])
    for (j in 1:J) {
      d[k, j] <- sqrt((s[k, 1] - xy[j, 1])^2 + (s[k, 2] - xy[j, 2])^2)
      h[k, j] <- lam0 * exp(-d[k, j]^2 / (2 * sigma^2))
      odds[k, j] <- log(exp(h[k, j]) - 1 + 1e-300)
    }
    H[k] <- z[k] * (1 - exp(-sum(h[k, ])))
  }
  for (q in 1:Q) {
    e[q, 1:J] <- heard[cue[q], ] * (toa[cue[q], ] - d[caller[q], ] / 330)
    misfit[q] <- (inprod(e[q, ], e[q, ]) - sum(e[q, ])^2 / n[cue[q]]) / (2 * sigma_toa^2)
    rate[q] <- z[caller[q]] * exp(inprod(heard[cue[q], ], odds[caller[q], ]) - sum(h[caller[q], ]) - misfit[q])
  }
  for (f in 1:F) { term[f] <- log(cue_rate * sum(rate[first[f]:last[f]])) - (n[f] - 1) * log(sigma_toa) }
  zero ~ dpois(1e5 - sum(term) + 30 * cue_rate * sum(H))
  N <- sum(z[1:slots])
}
"""


def problem(model, idata):
    """Return the data as plain arrays, and one posterior draw. Sessions' slots are run together."""
    population = model["z"].owner.op.population
    spec, fragments, records = (
        population.spec,
        population.encoded.fragments,
        population.spec.survey._records,
    )
    draw = {name: x.to_numpy()[0, -1] for name, x in idata.posterior.data_vars.items()}
    slots, session, j = spec.M, spec.survey._sessions[0], records["j"].to_numpy()
    start = {name: draw[name] for name in spec.dims if name != "sex_proportions"}
    start |= {"z": draw["z"].ravel().astype(int), "s": draw["s"].reshape(-1, 2)}
    size = len(start["z"])
    known = np.concatenate([np.arange(slots) < n for n in population.n_named])
    data = {
        "xy": session.xy,
        "box": np.array(spec.spaces[0].geometry.bounds),
        "M": size,
        "J": len(session.xy),
    }

    def allowed(f):
        rank = np.where(known, np.arange(size) % slots, -1)
        here = np.arange(size) // slots == f.g
        return here & (rank == f.anchor if f.anchor >= 0 else ~np.isin(rank, list(f.barred)))

    if spec.survey.kind == "acoustic":
        heard, toa = np.zeros((2, len(fragments), len(session.xy)))
        for at, f in enumerate(fragments):
            times = records["toa"].to_numpy()[f.rows]
            heard[at, j[f.rows]], toa[at, j[f.rows]] = 1, times - times.min()
        cue, caller = np.nonzero([allowed(f) for f in fragments])
        ends = np.searchsorted(cue, np.arange(len(fragments) + 1))
        data |= {
            "heard": heard,
            "toa": toa,
            "n": heard.sum(axis=1),
            "cue": cue + 1,
            "caller": caller + 1,
        }
        return (
            data
            | {
                "first": ends[:-1] + 1,
                "last": ends[1:],
                "F": len(heard),
                "Q": len(cue),
                "slots": slots,
            },
            start,
            known,
        )
    patterns, pools = {}, {}
    for f in fragments:
        for row in f.rows:
            key = (f.marks[0] if len(f.marks) else -1, allowed(f).tobytes())
            pool = (j[row] + 1, patterns.setdefault(key, len(patterns)) + 1)
            pools[pool] = pools.get(pool, 0) + 1
    start |= (
        {"male": draw["classes"][:, 0].astype(int), "share": draw["sex_proportions"][1]}
        if spec.marks
        else {}
    )
    data |= {
        "effort": session.effort.sum(axis=1),
        "sex": np.array([sex for sex, _ in patterns]),
        "allowed": np.array([np.frombuffer(mask, bool) for _, mask in patterns]).T.astype(int),
        "detector": np.array([pool[0] for pool in pools]),
        "pattern": np.array([pool[1] for pool in pools]),
        "count": np.array(list(pools.values())),
        "thinned": int("theta" in spec.dims),
        "named": sum(len(f.rows) for f in fragments if f.anchor >= 0),
    }
    return data | {"P": len(patterns), "F": len(pools)}, start, known


def _dump(values):
    lines = []
    for name, value in values.items():
        value = np.asarray(value, float)
        items = ",".join("NA" if np.isnan(x) else repr(x) for x in value.ravel("F").tolist())
        shaped = f"structure(c({items}), .Dim=c({','.join(map(str, value.shape))}))"
        lines.append(f'"{name}" <- {shaped if value.ndim > 1 else f"c({items})"}\n')
    return "".join(lines)


def _run_jags(folder, adapt, count):
    """Return the CPU seconds of the `count` iterations, which JAGS's own process reports."""
    clock = "system cut -d' ' -f14 /proc/$PPID/stat >> ticks"
    commands = [
        'model in "m.txt"',
        'data in "d.txt"',
        "compile, nchains(1)",
        'parameters in "s.txt"',
    ]
    commands += ["initialize", f"adapt {adapt}", "monitor N", "monitor sigma"]
    commands += [clock, f"update {count}", clock, "coda *", "exit", ""]
    Path(folder, "script").write_text("\n".join(commands))
    run = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
    if run.returncode or "error" in run.stderr.lower():
        raise RuntimeError(run.stdout + run.stderr)
    before, after = Path(folder, "ticks").read_text().split()[-2:]
    return (int(after) - int(before)) / 100


def jags(data, start, known, seconds):
    """Return the slower ESS and the CPU seconds of about `seconds` of sampling."""
    acoustic = "cue" in data
    fixed = {name: np.where(known, start[name], np.nan) for name in ("z", "male") if name in start}
    if not acoustic and "male" not in start:
        fixed["male"] = np.zeros(len(known))
    free = start | {name: np.where(known, np.nan, start[name]) for name in fixed if name in start}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.txt").write_text(CUES if acoustic else COUNTS)
        Path(folder, "d.txt").write_text(_dump(data | fixed | {"zero": 0}))
        Path(folder, "s.txt").write_text(
            _dump(free) + '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n'
        )
        count = max(12, int(seconds / max(_run_jags(folder, 0, 2) / 2, 1e-3)))
        spent = _run_jags(folder, count // 3, count)
        values = pd.read_csv(Path(folder, "CODAchain1.txt"), sep=r"\s+", header=None)[1].to_numpy()
    return slower_ess(dict(enumerate(values.reshape(2, 1, -1)))), spent


def stock_pymc(data, start, known, seconds):
    """The same, with NUTS on the centres and PyMC's Gibbs steps on z and sex."""
    with pm.Model():
        psi, lam0, sigma = pm.Uniform("psi"), pm.Uniform("lam0", 0, 20), pm.Uniform("sigma", 0, 50)
        pm.Bernoulli("known", psi, observed=np.ones(known.sum()))
        z = pt.ones(data["M"])[~known].set(pm.Bernoulli("z", psi, shape=int((~known).sum())))
        s = pm.Uniform("s", data["box"][:2], data["box"][2:], shape=(data["M"], 2))
        d2 = ((s[:, None] - data["xy"]) ** 2).sum(axis=-1)
        h = lam0 * pt.exp(-d2 / (2 * sigma**2))
        (_cues if "cue" in data else _counts)(data, start, known, z, d2, h)
        pm.Deterministic("N", z[: data.get("slots")].sum())
        clock = []

        def stop(trace, draw):
            clock.append(time.process_time())
            if clock[-1] - clock[0] > 1.5 * seconds and len(clock) > tune + 8:
                raise KeyboardInterrupt

        initial = start | {name: start[name][~known] for name in ("z", "male") if name in start}
        tune = 20  # each iteration takes up to seconds
        idata = pm.sample(
            2000,
            tune=tune,
            chains=1,
            initvals=initial,
            callback=stop,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
            var_names=["N", "sigma"],
            nuts={"max_treedepth": 7},
        )
    return slower_ess({name: idata.posterior[name].to_numpy() for name in ("N", "sigma")}), clock[
        -1
    ] - clock[tune - 1]


def _counts(data, start, known, z, d2, h):
    fits = data["allowed"] * z[:, None]
    if "male" in start:
        share = pm.Uniform("share")
        pm.Bernoulli("known_male", share, observed=start["male"][known])
        male = pt.as_tensor(start["male"])[~known].set(
            pm.Bernoulli("male", share, shape=int((~known).sum()))
        )
        fits = fits * ((data["sex"] < 0) | pt.eq(male[:, None], data["sex"]))
    if data["thinned"]:
        pm.Binomial("named", data["count"].sum(), pm.Uniform("theta"), observed=data["named"])
    rates = (h[:, data["detector"] - 1] * fits[:, data["pattern"] - 1]).sum(axis=0)
    pm.Potential(
        "detections",
        (data["count"] * pt.log(rates)).sum() - (z[:, None] * h * data["effort"]).sum(),
    )


def _cues(data, start, known, z, d2, h):
    cue_rate, sigma_toa = pm.Uniform("cue_rate", 0, 10), pm.Uniform("sigma_toa")
    shape = (data["F"], -1)
    cue, caller = (data["cue"] - 1).reshape(shape), (data["caller"] - 1).reshape(shape)
    heard, n = data["heard"][cue], data["n"][cue]
    emitted = heard * (data["toa"][cue] - pt.sqrt(d2)[caller] / 330)
    misfit = ((emitted**2).sum(axis=-1) - emitted.sum(axis=-1) ** 2 / n) / (2 * sigma_toa**2)
    log_rate = (
        (heard * pt.log(pt.expm1(h) + 1e-300)[caller]).sum(axis=-1) - h.sum(axis=1)[caller] - misfit
    )
    terms = pt.log(cue_rate * (z[caller] * pt.exp(log_rate)).sum(axis=1)) - (
        data["n"] - 1
    ) * pt.log(sigma_toa)
    pm.Potential("cues", terms.sum() + 30 * cue_rate * (z * pt.expm1(-h.sum(axis=1))).sum())
