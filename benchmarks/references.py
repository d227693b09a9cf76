"""The real surveys' posteriors, beside the references: ``python -m benchmarks.references``.

Each uses its paper's wide priors, and no starting values.
"""

import argparse
from itertools import count

import numpy as np
import pandas as pd

import pymc_scr as scr
from benchmarks import cases
from benchmarks.findings import jimenez, wide
from benchmarks.timing import timed

MATCHES = [("L10", "R10"), ("L11", "R12"), ("L12", "R13"), ("L14", "R14"), ("L15", "R15")]
KM, HA = "100 km2", "ha"
CASES = {  # the model, the unit of density, and the reference
    "fisher, no marks": (
        cases.fisher,
        KM,
        "N median 52 (24, 210), sigma 1.32 (0.66, 1.84); peer 0.10 ESS/s",
    ),
    "fisher, sex": (
        cases.MODELS["fisher, sex"],
        KM,
        "D mode 3.2, median 3.9 (1.9, 14.9), sigma 1.27",
    ),
    "fisher, sex and collar": (
        cases.MODELS["fisher, sex and collar"],
        KM,
        "D median 4.45 (2.9, 7.1), sigma 1.35 (1.03, 1.75), lam0 0.10; peer 0.04 ESS/s",
    ),
    "fisher, sex and collar, Poisson": (
        lambda: cases.fisher(["sex", "collar"], False),
        KM,
        "the paper: D mode 2.0 (1.5, 2.9), sigma 1.9 (1.6, 2.2), 26 detected",
    ),
    "thinning": (cases.thinning, None, "N mean 24.1 (19, 33), sigma 0.491, lam0 0.54, theta 0.154"),
    "ocelot": (
        cases.MODELS["ocelot"],
        KM,
        "N 42 (29, 59), sigma 2.0 to 2.1; matches .74 .28 .42 .23 .38",
    ),
    "ocelot, males": (
        lambda: cases.flanks("ocelot", "male"),
        KM,
        "N 14 (11, 23), sigma 2.40; matches .99",
    ),
    "ocelot, females": (
        lambda: cases.flanks("ocelot", "female"),
        KM,
        "N 24 (14, 40), sigma 1.21; matches .59 .72 .63 .70",
    ),
    "bobcat": (cases.MODELS["bobcat"], KM, "N mean 60.1 (46, 79), sigma 0.81, lam0 0.0085"),
    "bobcat, unlinked": (
        lambda: cases.flanks("bobcat", unlink=True),
        KM,
        "the paper, on other data: N 52 (38, 70)",
    ),
    "frogs, known": (
        cases.MODELS["frogs, known"],
        HA,
        "D 368 (250, 539), sigma 2.15, lam0 8.2, cue rate 0.303",
    ),
    "frogs, latent": (
        cases.MODELS["frogs, latent"],
        HA,
        "D 389 (253, 577), 27 (22, 33) heard, sigma 2.34",
    ),
    "frogs, cue": (cases.MODELS["frogs, cue"], HA, "cue density 125 (104, 145), sigma 2.29"),
}


def report(name, draws):
    build, per, reference = CASES[name]
    run = timed(build(), draws=draws, tune=400, chains=4)
    print(
        f"\n{name}: {run.tuning + run.drawing:.0f} CPU s, {run.ess / run.drawing:.1f} "
        f"ESS/s\nreference: {reference}"
    )
    table = (
        scr.summary(run.idata, per)
        .drop(columns=["sd", "ess_tail"])
        .filter(regex="^(?!psi|expected)", axis=0)
    )
    print(table.to_string(float_format="{:.4g}".format), flush=True)
    if name.startswith("ocelot"):
        matches = scr.flank_matches(run.idata).stack()
        print({pair: round(float(matches[pair]), 2) for pair in MATCHES if pair in matches})
    if name == "frogs, latent":
        heard = run.idata.posterior["n_detected"].sum("session")
        print(f"heard in both sessions: {heard.mean():.1f} {np.quantile(heard, [0.025, 0.975])}")


def hardest():
    """Jiménez's hardest case: the first four data sets, and two with no spatial recapture."""
    rows = []
    for seed in count():
        if sum(not row["spatial recaptures"] for row in rows) == 2:
            break
        survey, truth = jimenez(np.random.default_rng(seed))
        moved = (survey.detections.groupby("individual").detector.nunique() > 1).sum()
        if moved and seed >= 4:
            continue
        run = timed(
            scr.random_thinning_model(survey, truth.space, **wide(150, lam0=5, sigma=5)),
            750,
            300,
            chains=4,
        )
        n = scr.summary(run.idata, var_names=["N"]).loc["N", ["median", "ess_bulk", "r_hat"]]
        rows.append({"spatial recaptures": moved, "CPU s": run.tuning + run.drawing} | n.to_dict())
    print(pd.DataFrame(rows).round(3).to_string())


def defaults(draws):
    """Each real survey with no prior given, and what `summary` warns of."""
    models = {name: cases.MODELS[name]() for name in ("stoat", "blackbear", "ovenbird")}
    for name, factory, options in (
        ("thinning", scr.random_thinning_model, {}),
        ("fisher, no marks", scr.spatial_count_model, {}),
        ("ocelot", scr.spim_model, {}),
        ("bobcat", scr.spim_model, {}),
        ("frogs, known", scr.acoustic_model, {"identity": "known"}),
        ("frogs, latent", scr.acoustic_model, {}),
    ):
        spec = cases.MODELS[name]()["z"].owner.op.population.model_spec.sources[0]
        models[name] = factory(spec.survey, spec.population.spaces[0], **options)
    fisher = scr.datasets.fisher()
    models["fisher, collars"] = scr.latent_id_model(fisher.survey, fisher.space, **fisher.arguments)
    for name, model in models.items():
        per = None if name == "thinning" else HA if name[:5] in ("frogs", "ovenb") else KM
        idata = timed(model, draws=draws, tune=300, chains=2).idata
        table = scr.summary(idata, per, var_names=["density", "N", "sigma"])
        print(name, table[["median", "mode", "lower", "upper"]].round(3), sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", default=[*CASES, "hardest", "defaults"], metavar="CASE"
    )
    parser.add_argument("--draws", type=int, default=1000)
    args = parser.parse_args()
    for name in args.only:
        if name == "defaults":
            defaults(args.draws)
        else:
            hardest() if name == "hardest" else report(name, args.draws)
