"""Posteriors of the real surveys that have only point estimates, and how long some fits take.

``python -m benchmarks.posteriors``. Priors are the defaults, except the raccoons'.
"""

import argparse
import time

import numpy as np
import pymc as pm

import pymc_scr as scr
from benchmarks import cases


def genotypes():
    """300 samples at 9 loci. A third of them mostly fail, and have many more errors."""
    design = scr.simulate.grid(9, 9, 1.0, "count", n_occasions=5)
    space, rng = scr.StateSpace.rectangle(design, 2), np.random.default_rng(1)
    survey, truth = scr.simulate.latent_id(design, space, N=100, lam0=0.68, sigma=0.5, seed=rng)
    rates = {
        "dropout": (0.05, 0.45),
        "false_allele": (0.005, 0.03),
        "amplified": (0.98, 0.3),
        "quality": (2 / 3, 1 / 3),
    }
    rates = {name: dict(zip(("good", "poor"), pair, strict=True)) for name, pair in rates.items()}
    table = scr.simulate.genotypes(truth, rng.dirichlet(np.full(5, 2), 9), seed=rng, **rates)
    print(f"{survey.n_detections} samples of {truth['n_detected']} animals, with N = 100")
    return scr.latent_id_model(survey, space, marks=[scr.Genotypes(table)])


FITS = {  # the model, the area of its densities, and chains, tuning iterations and draws
    "raccoon": (cases.raccoon, "km2", (1, 300, 1200)),
    "genotypes": (genotypes, None, (1, 300, 1000)),
    "housemouse": (lambda: cases.housemouse("lam0", "sigma"), "ha", (4, 150, 250)),
    "gibbons": (cases.gibbons, "km2", (2, 300, 400)),
    "ovensong, linear": (lambda: cases.ovensong("linear"), "ha", (4, 200, 200)),
    "ovensong, spherical": (lambda: cases.ovensong("spherical"), "ha", (4, 200, 200)),
    "mink": (cases.mink, "100 km2", (1, 150, 650)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", default=list(FITS), metavar="CASE")
    for name in parser.parse_args().only:
        make, per, (chains, tune, draws) = FITS[name]
        start = time.process_time()
        quiet = {"progressbar": False, "compute_convergence_checks": False}
        idata = pm.sample(
            draws, tune=tune, chains=chains, cores=1, model=make(), random_seed=1, **quiet
        )
        print(f"{name}: {time.process_time() - start:.0f} CPU s, from reading to the last draw")
        print(
            scr.summary(idata, per).drop(columns=["mode", "ess_tail"]).round(3).to_string(),
            flush=True,
        )
