"""The M that the factories choose."""

import pytest

import pymc_scr as scr
from benchmarks import cases
from tests import fits
from tests.helpers import needs_data, quiet

REAL = {
    "fisher, sex": lambda *data: scr.latent_id_model(*data, marks=["sex"]),
    "thinning": scr.random_thinning_model,
    "ocelot": scr.spim_model,
    "bobcat": scr.spim_model,
    "frogs, latent": scr.acoustic_model,
    "frogs, known": lambda *data: scr.acoustic_model(*data, identity="known"),
    "ovenbird": lambda *data: scr.scr_model(*data, method="augmented"),
    "blackbear": lambda *data: scr.scr_model(*data, method="augmented"),
}


@needs_data
@pytest.mark.parametrize("name", REAL)
def test_a_draw_takes_under_20_kb(name):
    op = cases.MODELS[name]()["detections"].owner.op
    spec = (op.population if hasattr(op, "population") else op.marginal).model_spec.sources[0]
    point = REAL[name](spec.survey, spec.population.spaces[0]).initial_point()
    assert sum(value.nbytes for value in point.values()) < 19_500  # the rest are a few scalars


@pytest.mark.parametrize("family", ["augmented", "count", "thinning", "spim"])
def test_many_sessions_still_get_room_to_spare(family):
    design = fits.design(fits.FAMILIES[family][0], size=6, sessions=list("abcdef"))
    for seed in range(3):
        survey, truth = fits.simulated(family, design, seed=seed, density=1.5)
        with quiet():
            model = fits.build(family, survey, truth.space)
        assert len(model.coords["animal"]) > 1.4 * max(truth["N"])
