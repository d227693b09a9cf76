"""Each paper's main finding, by simulation: ``python -m benchmarks.findings``."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
from scipy.ndimage import gaussian_filter

import pymc_scr as scr
from benchmarks.cases import load, uniform
from benchmarks.studies import arguments, run

# PyMC changes its mass matrix at iteration 101, so tuning should end before that or well after.
SHORT = {"draws": 400, "tune": 100, "chains": 1}
LONG = {"draws": 600, "tune": 220, "chains": 1}
COLUMNS = ["relative_bias", "relative_bias_se", "rmse", "rmse_se", "coverage", "width", "width_se"]


def show(study, estimate):
    table = study.summary(estimate)
    print(f"Estimates are posterior {estimate}s.")
    print(table.reindex(columns=[*COLUMNS, "fits", "failed", "unconverged"]).round(3).to_string())


def wide(M, **uppers):
    return {"psi": (0, 1), "M": M} | {name: uniform(upper) for name, upper in uppers.items()}


def jimenez(rng, theta=0.1):
    design = scr.simulate.grid(12, 12, 1.0, "count", n_occasions=10)
    space = scr.StateSpace.rectangle(design, 1.5)
    return scr.simulate.random_thinning(
        design, space, N=20, lam0=0.65, sigma=0.5, theta=theta, seed=rng
    )


def thinning(args):
    """Jiménez: the unidentified samples cut the RMSE of N at low density and theta = 0.1."""

    def identified_only(survey, space):
        survey = survey.replace(detections=survey.detections.dropna(subset="individual"))
        return scr.scr_model(survey, space, method="augmented", **wide(150, lam0=5, sigma=5))

    models = {
        "thinning": lambda survey, space: scr.random_thinning_model(
            survey, space, **wide(150, lam0=5, sigma=5)
        ),
        "SCR": identified_only,
    }
    show(
        run(args, "thinning", {"theta 0.1": jimenez}, models, 100, targets=["N"], sample=LONG),
        "median",
    )


def kodi(rng, per_ha, lam0, ghosts):
    """Kodi's design, with the 64 × 64 landscape held in cells twice as wide."""
    design = scr.simulate.grid(5, 5, 450.0, "count", n_occasions=1, units="m")
    x, y = 900 + (np.indices((32, 32)).reshape(2, -1) - 15.5) * 2 * np.sqrt(4307)
    habitat = gaussian_filter(rng.normal(size=(32, 32)), 2).ravel()
    space = scr.StateSpace.mask(pd.DataFrame({"x": x, "y": y, "habitat": habitat / habitat.std()}))
    density = per_ha / 1e4 * np.exp(0.1 * space["habitat"])
    survey, truth = scr.simulate.scr(design, space, density=density, lam0=lam0, sigma=300, seed=rng)
    return scr.simulate.add_ghosts(survey, ghosts, seed=rng), truth


def _habitat_model(survey, space, least):
    habitat = pm.Data("habitat", space["habitat"])  # as data, so that one compiled graph serves all
    density = pm.math.exp(
        pm.Normal("level", np.log(4e-6), 3) + pm.Normal("slope", 0, 0.5) * habitat
    )
    return scr.conditional_scr_model(survey, space, min_detections=least, density=density)


def ghosts(args):
    """Kodi: ghosts inflate SCR's abundance, SCR-2 resists them, and a test can tell."""

    def scenarios(*shares):
        return {
            f"D {per_ha}, lam0 {lam0}, ghosts {share:.0%}": partial(
                kodi, per_ha=per_ha, lam0=lam0, ghosts=share
            )
            for per_ha in (0.06, 0.03)
            for lam0 in (2, 1)
            for share in shares
        }

    options = {"targets": ["expected_N"], "sample": SHORT | {"draws": 200}}
    show(
        run(
            args,
            "ghosts SCR",
            scenarios(0.3),
            {"SCR": partial(_habitat_model, least=1)},
            40,
            **options,
        ),
        "median",
    )
    study = run(
        args,
        "ghosts SCR-2",
        scenarios(0, 0.3),
        {"SCR-2": partial(_habitat_model, least=2)},
        40,
        measure=lambda idata: {"p": scr.ghost_test(idata, draws=125).table.p_value.iloc[0]},
        **options,
    )
    show(study, "median")
    fits = study.fits.dropna(subset="p")
    print("Share of ghost tests with p < 0.05:")
    print((fits.p < 0.05).groupby(fits.scenario).agg(["mean", "sem", "size"]).round(2).to_string())


def spim(args):
    """Augustine: on single cameras, the SPIM's intervals are narrower than one side's."""
    design = scr.simulate.grid(6, 6, 1.0, "flank", cameras=1, n_occasions=6)
    space = scr.StateSpace.rectangle(design, 2)

    def scenario(rng):
        return scr.simulate.spim(design, space, N=32, lam0=-np.log(1 - 0.2), sigma=0.5, seed=rng)

    def one_side(survey, space, side):
        survey = scr.single_flank(survey, side)
        return scr.scr_model(survey, space, method="augmented", **wide(200, lam0=5, sigma=5))

    models = {
        "SPIM": lambda survey, space: scr.spim_model(survey, space, **wide(200, lam0=5, sigma=5)),
        "best side": partial(one_side, side="best"),
        "left side": partial(one_side, side="left"),  # by symmetry, a random side
    }
    show(
        run(args, "spim", {"D 0.4, p0 0.2": scenario}, models, 100, targets=["N"], sample=LONG),
        "mode",
    )


def marks(args):
    """van Dam-Bates: sex alone adds little, and collars much (scenario 1, on the fisher array)."""
    design = load("fisher", "count", n_occasions=64, units="km")
    space = scr.StateSpace.rectangle(design, 6, spacing=2)
    wearers = pd.DataFrame({"individual": [f"K{at}" for at in range(14)]})
    collar = scr.Tag("collar", wearers, present="yes", absent="no")

    def scenario(rng):
        return scr.simulate.latent_id(
            design, space, N=50, lam0=0.15, sigma=1.5, tag=collar, seed=rng,
            marks={"sex": {"female": 0.6, "male": 0.4}}, seen={"sex": 0.32, "collar": 0.4},
        )  # fmt: skip

    def model(survey, space, marks, papers=False):
        survey = survey if collar in marks else survey.replace(individuals=None)
        priors = wide(300, lam0=20, sigma=50)
        priors |= {} if papers else {"psi": None, "density": uniform(300 / space.area)}
        return scr.latent_id_model(survey, space, marks=marks, **priors)

    models = {
        "no marks": partial(model, marks=[]),
        "sex": partial(model, marks=["sex"]),
        "sex and collar": partial(model, marks=["sex", collar]),
    }
    papers = {"sex and collar, psi": partial(model, marks=["sex", collar], papers=True)}
    options = {"targets": ["N"], "sample": SHORT | {"identity": {"sweeps": 30}}}
    for some, replicates in ((models, 40), (papers, 10)):
        show(run(args, "marks", {"N 50": scenario}, some, replicates, **options), "median")


def arrivals(args):
    """van Dam-Bates: precise arrival times are worth nearly as much as identities."""
    design = load("frogs", "acoustic", duration=30, units="m")
    space = scr.StateSpace.rectangle(design, 12, spacing=2)

    def scenario(rng, sigma_toa):
        return scr.simulate.acoustic(
            design,
            space,
            density=0.0408,
            lam0=5.75,
            sigma=2.3,
            cue_rate=0.28,
            sigma_toa=sigma_toa,
            seed=rng,
        )

    def model(survey, space, identity):
        priors = wide(200, lam0=20, sigma=10, cue_rate=10, sigma_toa=1)
        return scr.acoustic_model(survey, space, identity=identity, **priors)

    scenarios = {f"sigma_toa {sd}": partial(scenario, sigma_toa=sd) for sd in (0.05, 0.001)}
    for identity, step, sweeps in (("latent", "identity", 16), ("known", "population", 8)):
        options = {"targets": ["density"], "sample": SHORT | {step: {"sweeps": sweeps}}}
        study = run(
            args,
            f"arrivals {identity}",
            scenarios,
            {identity: partial(model, identity=identity)},
            40,
            **options,
        )
        study.fits[["truth", "median", "lower", "upper"]] *= 1e4  # per ha
        show(study, "median")


def bounds(args):
    """Jaber: spatial count follows M and the bounds on psi. The array is our own."""
    design = scr.simulate.grid(8, 8, 0.5, "count", n_occasions=5)
    space = scr.StateSpace.rectangle(design, 1.1)

    def scenario(rng):
        return scr.simulate.spatial_count(
            design, space, N=25, lam0=0.5, sigma=0.5 / np.sqrt(2), seed=rng
        )

    def model(survey, space, M, psi):
        return scr.spatial_count_model(survey, space, **wide(M, lam0=1, sigma=1) | {"psi": psi})

    models = {
        f"M {M}, psi {psi}": partial(model, M=M, psi=psi)
        for M in (100, 200)
        for psi in [(0, 1), (0.1, 0.4)]
    }
    sample = SHORT | {"population": {"sweeps": 20}}
    show(run(args, "bounds", {"N 25": scenario}, models, 30, targets=["N"], sample=sample), "mean")


def goodness(args):
    """How often the goodness-of-fit test flags a Poisson model: rightly, and wrongly."""
    design = scr.simulate.grid(5, 5, 1.0, "count", n_occasions=6)
    space = scr.StateSpace.rectangle(design, 2)

    def scenario(rng, alpha):
        return scr.simulate.random_thinning(
            design, space, density=0.5, lam0=0.4, sigma=0.5, theta=1, alpha=alpha, seed=rng
        )

    study = run(
        args,
        "goodness",
        {
            "Poisson": partial(scenario, alpha=None),
            "negbin, alpha 0.5": partial(scenario, alpha=0.5),
        },
        {"SCR": partial(scr.scr_model, method="augmented", M=150)},
        60,
        targets=["N"],
        sample=SHORT | {"draws": 200},
        measure=lambda idata: scr.goodness_of_fit(idata, draws=100).table.p_value.add_prefix("p "),
    )
    print("Share of p < 0.05:")
    print(
        (study.fits.filter(like="p ") < 0.05)
        .groupby(study.fits.scenario)
        .mean()
        .round(3)
        .T.to_string()
    )
    print(study.fits.groupby("scenario").status.value_counts().to_string())


STUDIES = {f.__name__: f for f in (thinning, ghosts, spim, marks, arrivals, bounds, goodness)}

if __name__ == "__main__":
    args = arguments(__doc__, STUDIES)
    for name in args.only:
        print(f"\n{STUDIES[name].__doc__}", flush=True)
        STUDIES[name](args)
