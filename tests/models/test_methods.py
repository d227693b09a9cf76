"""Every factory takes `method`, and spells it as `population` does."""

import pymc as pm
import pytest

import pymc_scr as scr
from tests import fits
from tests.helpers import quiet, start_of
from tests.studies.subject import function


def log_density(model):
    return float(function(model.value_vars, model.logp())(start_of(model)))


@pytest.mark.parametrize("family", fits.FAMILIES)
def test_a_factory_with_the_latent_method_is_a_population_with_it(family):
    survey, truth = fits.simulated(family)
    with quiet():
        alone = fits.build(family, survey, truth.space, method="latent", M=70)
        with pm.Model() as model, scr.population(truth.space, method="augmented", M=70) as animals:
            fits.build(family, survey, animals, method="latent")
    assert "z" in alone.named_vars and log_density(alone) == log_density(model)


@pytest.mark.parametrize("family", ["count", "latent", "thinning", "spim", "acoustic"])
def test_latent_identities_need_no_leave_of_the_population_and_cannot_be_integrated(family):
    survey, truth = fits.simulated(family)
    with quiet(), scr.population(truth.space) as animals:
        fits.build(family, survey, animals, method="latent")
    assert "z" in animals.model.named_vars
    with quiet(), pytest.raises(ValueError, match="needs every identity to be known"):
        fits.build(family, survey, truth.space, method="marginal")
    with pytest.raises(ValueError, match="method must be one of"):
        fits.build(family, survey, truth.space, method="bayes")


def test_a_factory_may_name_the_method_that_its_population_comes_to_use():
    survey, truth = fits.simulated("scr")
    fixes, _ = scr.simulate.telemetry(truth, 2, n_fixes=5, sigma=0.5, name="gps", seed=1)

    def study(method, **shared):
        with quiet(), scr.population(truth.space, **shared) as animals:
            scr.telemetry_model(fixes, animals, method=method, name="gps")
            scr.scr_model(survey, animals, name="traps")
        return animals.model.named_vars

    assert "z" in study("latent", M=60) and "z" not in study("marginal")
    with pytest.raises(ValueError, match="method= is the population's, which is 'latent'"):
        study("marginal", M=60)


@pytest.mark.parametrize("least", [2, 3, 4])
def test_the_default_slots_allow_for_the_animals_set_aside(least):
    design = scr.simulate.grid(8, 8, 1.0, "count", n_occasions=5)
    space = scr.StateSpace.rectangle(design, 2)
    survey, _ = scr.simulate.scr(design, space, N=300, lam0=0.15, sigma=0.6, seed=1)
    slots = [
        len(
            scr.conditional_scr_model(survey, space, min_detections=k, method="latent").coords[
                "animal"
            ]
        )
        for k in (1, least)
    ]
    assert 300 < slots[0] <= slots[1]
