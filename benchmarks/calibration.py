"""Simulation-based calibration of every factory: ``python -m benchmarks.calibration``.

Parameters are drawn from the priors, a survey from the simulator, and the posterior through
``pm.sample``. If all is right, the truth's rank among the draws is uniform.
"""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy import stats

import pymc_scr as scr
from benchmarks.studies import arguments, run

SPREAD = 0.3  # of every log-normal prior
# Tuning is too short to find the sweeps, and ends before PyMC changes its mass matrix.
SAMPLE = {"draws": 400, "tune": 100, "chains": 1}
SWEEPS = {
    "scr_model, augmented": {"population": {"sweeps": 6}},
    "spatial_count_model": {"population": {"sweeps": 10}},
    "latent_id_model": {"identity": {"sweeps": 10}},
    "random_thinning_model": {"true_count": {"sweeps": 10}},
    "random_thinning_model, negbin and response": {"true_count": {"sweeps": 10}},
    "spim_model": {"flank": {"sweeps": 10}},
    "acoustic_model": {"identity": {"sweeps": 20}},
    "traps, cameras and collars": {"identity": {"sweeps": 6}},
}
REPLICATES = {"conditional_scr_model": 300, "random_thinning_model, negbin and response": 100}
SEX = ["female", "male"]


def _family(
    kind, simulate, factory, medians, *, size=5, design=None, data=None, fit=None, marks=False
):
    survey = scr.simulate.grid(size, size, 1.0, kind, **design or {"n_occasions": 4})
    space = scr.StateSpace.rectangle(survey, 1.5, spacing=0.3)

    def scenario(rng):
        values = {name: rng.lognormal(np.log(median), SPREAD) for name, median in medians.items()}
        if simulate is scr.simulate.random_thinning:
            values["theta"] = rng.beta(3, 5)
        if marks:
            values |= {
                "marks": {"sex": dict(zip(SEX, rng.dirichlet([1, 1]), strict=True))},
                "seen": 0.6,
            }
        return simulate(survey, space, seed=rng, **values, **data or {})

    def model(survey, space):
        priors = {
            name: pm.LogNormal.dist(np.log(median), SPREAD) for name, median in medians.items()
        }
        if simulate is scr.simulate.random_thinning:
            priors["theta"] = pm.Beta.dist(3, 5)
        return factory(survey, space, **priors, **{"marks": ["sex"]} if marks else {}, **fit or {})

    return scenario, model, ["N", *medians]


def _joint():
    """Binary traps, unidentified counts, and collars on the first 3 animals caught and 2 others."""
    traps = scr.simulate.grid(4, 4, 1.0, "proximity", n_occasions=3)
    cameras = scr.simulate.grid(3, 3, 1.5, "count", n_occasions=4)
    space = scr.StateSpace.rectangle(traps, 1.5, spacing=0.3)
    medians = {"density": 0.5, "sigma": 0.5, "traps::lam0": 0.3, "cameras::lam0": 0.5}

    def scenario(rng):
        values = {name: rng.lognormal(np.log(median), SPREAD) for name, median in medians.items()}
        truth, data = scr.simulate.population(space, density=values["density"], seed=rng), {}
        common = {"sigma": values["sigma"], "seed": rng}
        for name, simulate, design in (
            ("traps", scr.simulate.scr, traps),
            ("cameras", scr.simulate.spatial_count, cameras),
        ):
            data[name], truth = simulate(
                design, truth, lam0=values[f"{name}::lam0"], name=name, **common
            )
        caught = data["traps"].detections["individual"].unique()
        others = truth.animals["individual"][~truth.animals["individual"].isin(caught)]
        data["gps"], truth = scr.simulate.telemetry(
            truth, [*caught[:3], *others[:2]], n_fixes=3, name="gps", **common
        )
        return data, truth

    def model(data, space):
        prior = {
            name: pm.LogNormal.dist(np.log(median), SPREAD) for name, median in medians.items()
        }
        with scr.population(space, density=prior["density"], M=120) as animals:
            sigma = pm.LogNormal("sigma", np.log(medians["sigma"]), SPREAD)
            for name, factory in (("traps", scr.scr_model), ("cameras", scr.spatial_count_model)):
                factory(data[name], animals, lam0=prior[f"{name}::lam0"], sigma=sigma, name=name)
            scr.telemetry_model(data["gps"], animals, sigma=sigma, name="gps")
        return animals.model

    return scenario, model, ["N", *medians]


def families():
    """By name: a scenario that draws from the priors, the model with those priors, and targets."""
    s, base, slots = scr.simulate, {"density": 0.3, "lam0": 0.5, "sigma": 0.5}, {"M": 120}
    dense = base | {"density": 0.5}
    cameras = {"n_occasions": 4, "cameras": np.arange(25) % 3 // 2 + 1}
    calls = {"density": 0.5, "lam0": 3.0, "sigma": 0.6, "cue_rate": 0.3, "sigma_toa": 0.0005}
    sound = partial(
        _family, "acoustic", s.acoustic, scr.acoustic_model, calls, size=2, design={"duration": 10}
    )
    thinning = partial(_family, "count", s.random_thinning, scr.random_thinning_model)
    return {
        "scr_model": _family("multi", s.scr, scr.scr_model, dense, marks=True),
        "scr_model, augmented": _family(
            "proximity", s.scr, scr.scr_model, dense, fit={"method": "augmented"} | slots
        ),
        "conditional_scr_model": _family("proximity", s.scr, scr.conditional_scr_model, dense),
        "spatial_count_model": _family(
            "count", s.spatial_count, scr.spatial_count_model, base, fit=slots
        ),
        "latent_id_model": _family(
            "count",
            s.latent_id,
            scr.latent_id_model,
            base,
            data={"labelled": 0.1},
            fit=slots,
            marks=True,
        ),
        "random_thinning_model": thinning(base, fit=slots),
        "random_thinning_model, negbin and response": thinning(
            {"density": 0.2, "lam0": 0.3, "sigma": 0.5, "alpha": 1.0, "response": 2.0},
            size=4,
            data={"behaviour": "local"},
            fit={"behaviour": "local", "observation": "negbin"} | slots,
        ),
        "spim_model": _family(
            "flank",
            s.spim,
            scr.spim_model,
            base | {"lam0": 0.2, "lam0_both": 0.1},
            design=cameras,
            fit=slots,
            marks=True,
        ),
        "acoustic_model": sound(fit=slots),
        "traps, cameras and collars": _joint(),
    }


def main():
    args, tables = arguments(__doc__, families()), {}
    for name, (scenario, model, targets) in families().items():
        if name not in args.only:
            continue
        fits = run(
            args,
            f"calibration {name}",
            {name: scenario},
            {name: model},
            REPLICATES.get(name, 200),
            targets=targets,
            sample=SAMPLE | SWEEPS.get(name, {}),
        ).fits
        status = fits.drop_duplicates("replicate").status
        ranks = fits.groupby("target")["rank"]
        p_values = ranks.apply(lambda rank: stats.kstest(rank, "uniform").pvalue)
        own = ranks.get_group("N")
        tables[name] = {
            "fits": len(status),
            "failed": (status == "failed").sum(),
            "unconverged": (status == "unconverged").sum(),
            "N: mean rank": own.mean(),
            "N: 90% coverage": own.between(0.05, 0.95).mean(),
            "N: KS p": p_values["N"],
            "targets": len(p_values),
            "least KS p": p_values.min(),
            "of": p_values.idxmin(),
        }
    print(pd.DataFrame.from_dict(tables, orient="index").round(3).to_string())


if __name__ == "__main__":
    main()
