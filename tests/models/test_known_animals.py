"""Which named animals count as a random sample, and what surveys say of each other's animals."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_scr as scr
from tests.helpers import table

DETECTORS = table("detector x y; a 0 0; b 1 0")
TRAPS = "individual detector occasion tag; A a 1 no; A b 2 yes; B a 1 no; C b 2 no"
CAMERAS = "individual detector occasion tag; A a 1 yes; D b 1 yes; . a 2 no"


def survey(rows, individuals=None):
    listed = individuals and table(individuals)
    return scr.Survey(table(rows), DETECTORS, "count", n_occasions=3, individuals=listed)


def joined(*parts):
    with scr.population(scr.StateSpace.rectangle(survey(TRAPS), 2), M=20) as animals:
        for at, (factory, data, options) in enumerate(parts):
            factory(data, animals, name=f"part{at}", **options)
    return animals.model


def roster(*parts):
    return joined(*parts)["z"].owner.op.population.design.roster


def samples(*parts):
    found = roster(*parts)
    pairs = zip(found.n_chosen[0], found.n_passed_over[0], strict=True)
    return [(chosen, passed_over) for chosen, passed_over in pairs if chosen]


def tag(wearers):
    wearers = table(wearers) if isinstance(wearers, str) else wearers
    return {"marks": [scr.Tag("tag", wearers, present="yes", absent="no")]}


def test_wearers_that_the_traps_missed_are_picked_among_all_that_they_missed():
    cameras = scr.latent_id_model, survey(CAMERAS), tag("individual; A; D; E")
    assert samples((scr.scr_model, survey(TRAPS), {}), cameras) == [(2, 3)]


def test_a_list_that_every_survey_has_is_picked_among_all_animals():
    part = scr.scr_model, survey(TRAPS, "individual known; A true; K true"), {}
    assert samples(part, part) == [(2, 0)]


def test_earlier_and_new_marks_are_two_samples():
    traps = scr.scr_model, survey(TRAPS, "individual known; A true; K true"), {}
    cameras = scr.latent_id_model, survey(CAMERAS), tag("individual; A; K; B; D")
    assert samples(traps, cameras) == [(2, 0), (1, 4)]


def test_animals_tagged_on_capture_were_not_known_beforehand():
    wearers = tag("individual first_occasion; A 2; B 2; K 1")
    assert samples((scr.scr_model, survey(TRAPS), wearers)) == [(1, 0)]


def test_a_table_of_the_whole_study_gives_marks_and_makes_nobody_known():
    listed = "individual sex; A female; B male; C male; D male"
    cameras = survey(CAMERAS.replace("; . a 2 no", ""), listed)
    parts = (
        (scr.scr_model, survey(TRAPS), {"sigma": "~ 1"}),
        (scr.latent_id_model, cameras, {"marks": ["sex"]}),
    )
    assert samples(*parts) == []
    assert {f.label: f.marks[0] for f in roster(*parts).fragments} == {
        "A": 0,
        "B": 1,
        "C": 1,
        "D": 1,
    }


def test_a_tag_may_name_sessions_that_only_the_traps_cover():
    rows = survey(TRAPS).detections
    traps = survey(TRAPS).replace(
        detections=pd.concat([rows.assign(session=at) for at in "12"], ignore_index=True),
        n_occasions=3,
    )
    cameras = survey("session detector occasion tag; 2 a 1 yes; 2 b 1 no")
    found = roster((scr.scr_model, traps, {}), (scr.latent_id_model, cameras, tag(traps)))
    assert not found.n_chosen.any() and found.events[0][2].only == {"A", "B", "C"}


def test_an_effects_sd_can_be_given_for_named_surveys():
    with pm.Model() as model:
        pm.HalfNormal("lam0_individual_sd", 0.1)
        joined((scr.scr_model, survey(TRAPS), {"lam0": "~ (1 | individual)"}))
    assert [rv.name for rv in model.free_RVs if "_sd" in rv.name] == ["lam0_individual_sd"]


FIXES = pd.DataFrame(np.random.default_rng(1).normal(0.5, 0.5, (200, 2)), columns=["x", "y"])
EFFECT = {"sigma": "~ (1 | individual)"}


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (
            lambda: [
                (scr.scr_model, survey(TRAPS), EFFECT),
                (scr.telemetry_model, FIXES.assign(individual="A"), EFFECT),
            ],
            "Add this survey to the population first",
        ),
        (
            lambda: [
                (scr.scr_model, survey(TRAPS), {}),
                (
                    scr.latent_id_model,
                    survey("detector occasion tag; a 1 yes"),
                    tag(survey(TRAPS)) | {"catalogue": "photo"},
                ),
            ],
            "Put both in one catalogue",
        ),
        (
            lambda: [
                (
                    scr.scr_model,
                    survey(TRAPS, "individual mass; A 7.1; B 9.2; C >10"),
                    {"sigma": "~ mass"},
                )
            ],
            "row 2 has '>10'",
        ),
        (
            lambda: [(scr.scr_model, survey(TRAPS), {"misread": {"tag": 0}})],
            "individual 'A'.*every class of tag",
        ),
    ],
)
def test_refusals(parts, message):
    with pytest.raises(ValueError, match=message):
        joined(*parts())
