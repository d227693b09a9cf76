"""Do the default priors hold on any array? ``python -m benchmarks.defaults``.

Stations stand about 1 apart. Each survey has its own buffer of 3 to 6 sigmas, 30 to 90 animals
expected, and 2 to 10 detections expected of an animal among the detectors.
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import pymc_scr as scr
from benchmarks.studies import arguments, run

GRID = np.indices((6, 6)).reshape(2, -1).T * 1.0
ALONG = np.arange(0, 5.01, 0.25)
DESIGNS = {
    "grid": GRID,
    "paired stations": np.vstack([GRID, GRID + np.array([0.005, 0])]),
    "clusters": np.vstack(
        [3 * at + 0.3 * GRID[GRID.max(axis=1) < 2] for at in GRID[GRID.max(axis=1) < 3]]
    ),
    "search lines": np.array([(x, y) for y in range(0, 6, 2) for x in ALONG]),
    "road": np.column_stack([np.arange(24.0), np.sin(np.arange(24) / 3)]),
}
SIGMAS = (1 / 3, 1, 3)
OCCASIONS = 10
MODELS = {
    "known": ("count", scr.simulate.scr, scr.scr_model),
    "thinning": (
        "count",
        partial(scr.simulate.random_thinning, theta=0.5),
        scr.random_thinning_model,
    ),
    "flanks": ("flank", scr.simulate.spim, scr.spim_model),
}
SAMPLE = {"draws": 300, "tune": 100, "chains": 1}


def scenario(kind, simulate, xy, sigma, rng):
    detectors = pd.DataFrame(
        {"detector": range(len(xy)), "x": xy[:, 0], "y": xy[:, 1], "cameras": 1}
    )
    nothing = pd.DataFrame(columns=["detector", "individual", "flank"])
    design = scr.Survey(nothing, detectors, kind, n_occasions=OCCASIONS)
    space = scr.StateSpace.buffer(design, sigma * rng.uniform(3, 6))
    exposure = OCCASIONS * np.exp(-cdist(xy, xy, "sqeuclidean") / (2 * sigma**2)).sum(axis=1).mean()
    n, detections = np.exp(rng.uniform(np.log([30, 2]), np.log([90, 10])))
    values = {"density": n / space.area, "lam0": detections / exposure, "sigma": sigma}
    return simulate(design, space, seed=rng, **values)


def warned(idata):
    """Whether `summary` warns of anything but mixing, which these short chains always draw."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        scr.summary(idata, var_names=["N"])
    texts = [str(one.message) for one in caught if one.category is scr.SCRWarning]
    return {"warned": any("not mixed" not in text and "diverged" not in text for text in texts)}


def coverage(fits):
    covered, warns = fits["rank"].between(0.05, 0.95), fits["warned"] == 1
    return pd.Series(
        {
            "fits": len(fits),
            "coverage": covered.mean(),
            "se": np.sqrt(0.09 / len(fits)),
            "warned": warns.mean(),
            "coverage, unwarned": covered[~warns].mean(),
            "median / truth": (fits["median"] / fits["truth"]).median(),
        }
    )


def main():
    args, tables = arguments(__doc__, MODELS), []
    for name in args.only:
        kind, simulate, factory = MODELS[name]
        scenarios = {
            (design, round(sigma, 2)): partial(scenario, kind, simulate, xy, sigma)
            for design, xy in DESIGNS.items()
            for sigma in SIGMAS
        }
        options = {"targets": ["N"], "sample": SAMPLE, "measure": warned}
        tables.append(run(args, f"defaults {name}", scenarios, {name: factory}, 8, **options).fits)
    fits = pd.concat(tables, ignore_index=True)
    print("failed:", fits["message"][fits["status"] == "failed"].tolist())
    fits = fits[fits["status"] != "failed"]
    fits = fits.assign(design=fits["scenario"].str[0], sigma=fits["scenario"].str[1])
    for by in ("model", "design", "sigma"):
        print(fits.groupby(by).apply(coverage).round(2).to_string())
    cells = fits.groupby(["model", "design", "sigma"]).apply(coverage)
    print("The least coverage:", cells.nsmallest(3, "coverage").round(2).to_string(), sep="\n")


if __name__ == "__main__":
    main()
