"""``python -m pymc_scr.demo``: simulate a camera survey, fit it, and compare with the truth."""

import pymc as pm

import pymc_scr as scr
from pymc_scr.simulate import Truth


def _simulate() -> tuple[scr.Survey, Truth]:
    design = scr.simulate.grid(10, 10, 1.0, "count", n_occasions=20, units="km")
    space = scr.StateSpace.rectangle(design, buffer=3)
    marks = {"sex": {"female": 0.6, "male": 0.4}}
    return scr.simulate.latent_id(
        design, space, density=0.12, lam0=0.25, sigma=0.6, marks=marks, seen=0.7, seed=1
    )


def main() -> None:
    survey, truth = _simulate()
    print(f"{survey}\n\n{truth.space}\n\nThe first fit on a machine compiles for up to a minute.")

    model = scr.latent_id_model(survey, truth.space, marks=["sex"])
    idata = pm.sample(
        model=model, draws=750, tune=300, chains=2, random_seed=1, compute_convergence_checks=False
    )

    table = scr.summary(idata, per="100 km2")
    female, male = truth["sex_proportions"]
    true = truth.values | {"density": 100 * truth["density"]}
    true |= {"sex_proportions[female]": female, "sex_proportions[male]": male}
    table.insert(0, "truth", [true[name] for name in table.index])
    print(table.drop(columns=["sd", "ess_tail"]).round({"ess_bulk": 0}).round(3).to_string())


if __name__ == "__main__":
    main()
