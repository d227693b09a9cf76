"""The baseline in stock PyMC: NUTS on the centres, and Gibbs steps on all that is discrete."""

import time

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from benchmarks.timing import slower_ess


def run(data, start, known, seconds):
    """Return the slower ESS and the CPU seconds of about `seconds` of sampling."""
    with pm.Model():
        psi, lam0, sigma = pm.Uniform("psi"), pm.Uniform("lam0", 0, 20), pm.Uniform("sigma", 0, 50)
        pm.Bernoulli("known", psi, observed=np.ones(known.sum()))
        z = pt.ones(data["M"])[~known].set(pm.Bernoulli("z", psi, shape=int((~known).sum())))
        s = pm.Uniform("s", data["box"][:2], data["box"][2:], shape=(data["M"], 2))
        d2 = ((s[:, None] - data["xy"]) ** 2).sum(axis=-1)
        h = lam0 * pt.exp(-d2 / (2 * sigma**2))
        if "habitat" in data:
            pixel = ((s - data["box"][:2]) / data["pixel"]).astype("int64")
            z = z * pt.as_tensor(data["habitat"])[pixel[:, 0], pixel[:, 1]]
            _flanks(data, z, lam0, h)
        else:
            (_cues if "cue" in data else _counts)(data, start, known, z, d2, h)
        pm.Deterministic("N", z[: data.get("slots")].sum())
        clock = []

        def stop(trace, draw):
            clock.append(time.process_time())
            if clock[-1] - clock[0] > 1.5 * seconds and len(clock) > tune + 8:
                raise KeyboardInterrupt

        initial = start | {name: start[name][~known] for name in ("z", "male") if name in start}
        tune = 30  # each iteration may take a second
        idata = pm.sample(
            100_000,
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


def _flanks(data, z, lam0, h):
    both = pm.Uniform("lam0_both", 0, 5) / lam0 if data["both"].any() else 0.0
    owner = pm.Categorical("owner", data["open"] / data["open"].sum(), shape=data["R"])
    slot = pt.concatenate([data["fixed"] - 1, owner])[data["history"] - 1]
    hazard = data["weight"] * pt.where(data["paired"], both, 1.0) * h[slot, data["detector"] - 1]
    exposure = z @ h @ (data["single"] + both * data["both"])
    clashes = pt.eq(owner[:, None], owner).sum() - data["R"]
    pm.Potential(
        "flanks", pt.log(z[slot] * pt.expm1(hazard) + 1e-300).sum() - exposure - 1000 * clashes
    )
