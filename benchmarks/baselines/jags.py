"""The baseline in JAGS, run through its command line."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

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
FLANKS = """
model {
  psi ~ dunif(0, 1); lam0 ~ dunif(0, 5); lam0_both ~ dunif(0, 5); sigma ~ dunif(0, 20)
  for (k in 1:M) {
    z[k] ~ dbern(psi)
    s[k, 1] ~ dunif(box[1], box[3]); s[k, 2] ~ dunif(box[2], box[4])
    alive[k] <- z[k] * habitat[1 + trunc((s[k, 1] - box[1]) / pixel), 1 + trunc((s[k, 2] - box[2]) / pixel)]
    for (j in 1:J) { h[k, j] <- exp(-((s[k, 1] - xy[j, 1])^2 + (s[k, 2] - xy[j, 2])^2) / (2 * sigma^2)) }
    H[k] <- alive[k] * (lam0 * inprod(h[k, ], single) + lam0_both * inprod(h[k, ], both))
  }
  for (r in 1:R) { owner[r] ~ dcat(open); clash[r] <- sum(equals(owner, owner[r])) - 1 }
  for (f in 1:F) { slot[f] <- fixed[f] }
  for (r in 1:R) { slot[F + r] <- owner[r] }
  for (d in 1:D) {
    hazard[d] <- weight[d] * ifelse(paired[d], lam0_both, lam0) * h[slot[history[d]], detector[d]]
    term[d] <- log(alive[slot[history[d]]] * (exp(hazard[d]) - 1) + 1e-300)
  }
  zero ~ dpois(1e5 - sum(term) + sum(H) + 1000 * sum(clash))
  N <- sum(alive)
}
"""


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


def run(data, start, known, seconds):
    """Return the slower ESS and the CPU seconds of about `seconds` of sampling."""
    model = CUES if "cue" in data else FLANKS if "habitat" in data else COUNTS
    fixed = {name: np.where(known, start[name], np.nan) for name in ("z", "male") if name in start}
    if model is COUNTS and "male" not in start:
        fixed["male"] = np.zeros(len(known))
    free = start | {name: np.where(known, np.nan, start[name]) for name in fixed if name in start}
    if "owner" in free:
        free["owner"] = free["owner"] + 1
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "m.txt").write_text(model)
        Path(folder, "d.txt").write_text(_dump(data | fixed | {"zero": 0}))
        Path(folder, "s.txt").write_text(
            _dump(free) + '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n'
        )
        count = max(12, int(seconds / max(_run_jags(folder, 0, 2) / 2, 1e-3)))
        spent = _run_jags(folder, count // 3, count)
        values = pd.read_csv(Path(folder, "CODAchain1.txt"), sep=r"\s+", header=None)[1].to_numpy()
    return slower_ess(dict(enumerate(values.reshape(2, 1, -1)))), spent
