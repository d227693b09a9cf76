"""What a saved fit holds is a format, and must not follow the names in the code."""

import json
import zlib

import pandas as pd
import pymc as pm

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
