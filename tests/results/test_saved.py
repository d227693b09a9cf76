"""What a saved fit holds is a format, and must not follow the names in the code."""

import json
import zlib
from pathlib import Path

import arviz as az
import pandas as pd
import pymc as pm
import pytest

import pymc_scr as scr
from pymc_scr.spec import saved
from tests import fits
from tests.helpers import quiet

SOURCE = "factory dims name catalogue identity min_detections"
SURVEY = f"""{SOURCE} survey detection tags classifiers misread amplifications linked together apart
presence behaviour table reach"""
FORMAT_3 = {
    "document": "format package spaces population sources namings names events aliases",
    "population": """factory dims sessions spaces units crs marks hidden values n_common M grid
        length_scale""",
    "naming": "prefix variables defaults formulas programs working inputs",
    "survey": SURVEY,
    "calls": f"{SURVEY} using sound_speed radians threshold spherical metre min_microphones scaled",
    "fixes": f"{SOURCE} fixes",
}


def test_the_tags_and_fields_are_those_of_the_format():
    """If this fails for a released format, raise `FORMAT` and add a step to the migrations."""
    calls, truth = fits.simulated("acoustic")
    cameras, _ = fits.simulated("count")
    fixes = pd.DataFrame({"individual": "k", "x": [1.0, 1.5], "y": [2.0, 1.0]})
    first, second, third = cameras.detections.index[:3]
    links = {"must_link": [(first, second)], "cannot_link": [(first, third)]}
    with quiet(), pm.Model() as model, scr.population(truth.space) as animals:
        scr.latent_id_model(cameras, animals, name="cameras", **links)
        scr.acoustic_model(calls, animals, name="calls")
        scr.telemetry_model(fixes, animals, name="gps")
    words = model[saved.RECORD].get_value()
    document = json.loads(zlib.decompressobj().decompress(words.astype("<i2").tobytes()))
    found = {"document": document, "population": document["population"]}
    found |= {"naming": document["namings"][0]} | dict(document["sources"])
    assert document["format"] == 3
    assert {kind: set(own) for kind, own in found.items()} == {
        kind: set(names.split()) for kind, names in FORMAT_3.items()
    }
    survey = saved.unpack(words).model_spec.sources[0]
    assert (survey.name, survey.together, survey.apart) == ("cameras", [[0, 1]], [[0, 2]])


def test_a_joint_fit_of_format_2_opens_whole():
    """Release 0.2.0 saved this simulated study, and gave these matches."""
    idata = az.from_netcdf(Path(__file__).with_name("format_2_joint.nc"))
    assert idata.constant_data["foxes::scr_format"].to_series().to_dict() == {"0.2.0": 2}
    matches = scr.catalogue_matches(idata)
    assert matches.loc["A12", ["dna2", "dna12"]].tolist() == pytest.approx([0.3, 0.65])
    who = scr.who_is_who(idata).to_string()
    assert all(f"foxes::{name}" in who for name in ("traps", "hair", "gps"))
    assert {"foxes::traps::sex_misread", "foxes::gps::sigma"} < set(scr.priors(idata).index)
    with quiet():
        assert "foxes::N" in scr.summary(idata).index
        checks = scr.goodness_of_fit(idata, name="gps", draws=5, seed=1)
    assert "spread" in repr(checks)
