"""Why each animal counts as known, and what surveys say of each other's animals."""

from itertools import permutations

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_scr as scr
from tests.helpers import quiet, table

DETECTORS = table("detector x y; a 0 0; b 1 0")
TRAPS = "individual detector occasion tag; A a 1 no; A b 2 yes; B a 1 no; C b 2 no"
CAMERAS = "individual detector occasion tag; A a 1 yes; D b 1 yes; . a 2 no"
SAMPLED, DETECTED, ELSEWHERE = "random sample", "detected", "marked elsewhere"


def survey(rows, individuals=None, kind="count", detectors=DETECTORS):
    listed = individuals and table(individuals)
    return scr.Survey(table(rows), detectors, kind, n_occasions=3, individuals=listed)


SPACE = scr.StateSpace.rectangle(survey(TRAPS), 2)


def joined(*parts, space=SPACE, **options):
    with scr.population(space, M=20, **options) as animals:
        for at, (factory, data, arguments) in enumerate(parts):
            factory(data, animals, name=f"part{at}", **arguments)
    return animals.model


def encoded(model):
    return model["z"].owner.op.population.data


def account(*parts):
    """Each animal's reason, and each pick's size and the animals that it passes over.

    They must be the same in every order of the surveys.
    """
    found = []
    for order in permutations(parts):
        model = joined(*order)
        picks = zip(
            encoded(model).n_chosen[0],
            encoded(model).account.fieldwork.n_passed_over[0],
            strict=True,
        )
        reasons = scr.who_is_who(model).groupby("known_as")["individual"]
        found.append(
            ({why: "".join(sorted(own)) for why, own in reasons}, [p for p in picks if p[0]])
        )
    assert all(one == found[0] for one in found)
    return found[0]


def tag(wearers):
    wearers = table(wearers) if isinstance(wearers, str) else wearers
    return {"marks": [scr.Tag("tag", wearers, present="yes", absent="no")]}


def collars(names, **columns):
    fixes = pd.DataFrame({"individual": list(names), "x": 0.5, "y": 0.1} | columns)
    return scr.telemetry_model, fixes, {}


PLAIN = scr.scr_model, survey(TRAPS), {}


def test_wearers_that_the_traps_missed_are_picked_among_all_that_they_missed():
    cameras = scr.latent_id_model, survey(CAMERAS), tag("individual; A; D; E")
    assert account(PLAIN, cameras, collars("BEG")) == (
        {DETECTED: "ABC", ELSEWHERE: "DE", "collared": "G"},
        [(2, 3), (1, 5)],
    )


def test_a_list_that_every_survey_has_is_picked_among_all_animals():
    part = scr.scr_model, survey(TRAPS, "individual known; A true; K true"), {}
    assert account(part, part) == ({SAMPLED: "AK", DETECTED: "BC"}, [(2, 0)])


def test_a_list_that_one_survey_lacks_may_have_been_marked_there():
    listing = scr.scr_model, survey(TRAPS, "individual known; A true; K true"), {}
    with pytest.warns(scr.SCRWarning, match="'A', 'K' are listed as known, but not in every"):
        assert account(listing, PLAIN) == ({DETECTED: "ABC", ELSEWHERE: "K"}, [(1, 3)])


def test_earlier_and_new_marks_are_two_samples():
    traps = scr.scr_model, survey(TRAPS, "individual known; A true; K true"), {}
    cameras = scr.latent_id_model, survey(CAMERAS), tag("individual; A; K; B; D")
    reasons = {SAMPLED: "AK", DETECTED: "BC", ELSEWHERE: "D"}
    assert account(traps, cameras) == (reasons, [(2, 0), (1, 4)])


def test_one_known_animal_leaves_the_trapped_ones_as_they_were():
    traps = survey(TRAPS, "individual known; K true")
    cameras = scr.latent_id_model, survey(CAMERAS.replace("D", "B")), tag(traps)
    assert account((scr.scr_model, traps, {}), cameras) == (
        {SAMPLED: "K", DETECTED: "ABC"},
        [(1, 0)],
    )


def test_animals_tagged_on_capture_were_not_known_beforehand():
    wearers = tag("individual first_occasion; A 2; B 2; K 1; L 3")
    reasons = {SAMPLED: "K", DETECTED: "ABC", ELSEWHERE: "L"}
    assert account((scr.scr_model, survey(TRAPS), wearers)) == (reasons, [(1, 0), (1, 4)])


def test_nor_were_those_tagged_at_their_capture_on_the_first_occasion():
    traps = survey("individual detector occasion tag; A a 1 .; A b 2 yes; B a 1 .; C b 2 .")
    wearers = tag("individual first_occasion; A 1; B 1; C 2; K .")
    assert account((scr.scr_model, traps, wearers)) == ({SAMPLED: "K", DETECTED: "ABC"}, [(1, 0)])


@pytest.mark.parametrize("factory", [scr.scr_model, scr.random_thinning_model])
def test_a_list_of_just_the_detected_is_no_sample(factory):
    rows = "session individual detector occasion; 1 A a 1; 1 A b 1; 2 B a 1"
    with pytest.warns(scr.SCRWarning, match="drawn up from the detections"):
        model = joined((factory, survey(rows, "individual known; A true; B true"), {}))
    assert scr.who_is_who(model)["known_as"].tolist() == [DETECTED] * 2


def test_picks_that_do_not_look_random_draw_a_warning():
    rows = TRAPS + "".join(f"; K{at} a 1 no" for at in range(10))
    listed = "individual known" + "".join(f"; K{at} true" for at in range(10))
    with pytest.warns(scr.SCRWarning, match="All 10 animals known beforehand were detected"):
        joined((scr.scr_model, survey(rows, listed), {}))
    with pytest.warns(scr.SCRWarning, match="'G', 'H', 'I', live much nearer"):
        joined(PLAIN, collars("AGHI", x=0.1))
    joined(PLAIN, collars("AGHI", x=[0.1, -1, 0.1, 2]))


def test_so_do_tags_from_detections_that_the_session_does_not_use():
    cameras = survey("session detector occasion tag; 2 a 1 yes; 2 b 1 no")
    years = scr.scr_model, survey(YEARS + ".; 1 C b 1 ."), {}
    with pytest.warns(scr.SCRWarning, match="^'C' count as picked at random"):
        joined(years, (scr.latent_id_model, cameras, tag("individual session; A 2; C 2")))
    cameras = scr.latent_id_model, survey("detector occasion tag; a 1 yes; b 1 no"), tag(PLAIN[1])
    with pytest.warns(scr.SCRWarning, match="^'B', 'C' count as picked at random"):
        joined((scr.conditional_scr_model, *PLAIN[1:]), cameras)


@pytest.mark.parametrize("labels", ["ADE", "XYZ"])
def test_labels_are_never_compared_across_catalogues(labels):
    cameras = scr.latent_id_model, survey(CAMERAS), tag("individual; A; D; E")
    rows = "individual detector occasion; {0} a 1; {0} b 1; {1} a 2; {2} b 3".format(*labels)
    dna = scr.scr_model, survey(rows), {"catalogue": "dna"}
    assert account(cameras, dna) == ({SAMPLED: "ADE", DETECTED: labels}, [(3, 0)])


def test_a_list_with_an_undetected_animal_is_known_whatever_is_added():
    rows = "individual detector occasion; A a 1; B b 2; . a 2"
    cameras = scr.latent_id_model, survey(rows, "individual; A; K"), {}
    counts = scr.spatial_count_model, survey(TRAPS), {}
    alone = account(cameras)
    assert alone == ({SAMPLED: "AK", DETECTED: "B"}, [(2, 0)])
    with pytest.warns(scr.SCRWarning, match="no column 'known'"):
        assert account(cameras, counts) == alone


def test_a_table_of_the_whole_study_gives_marks_and_makes_nobody_known():
    listed = "individual sex; A female; B male; C male; D male"
    cameras = survey(CAMERAS.replace("; . a 2 no", ""), listed)
    found = scr.who_is_who(joined(PLAIN, (scr.latent_id_model, cameras, {"marks": ["sex"]})))
    assert set(found["known_as"]) == {DETECTED}
    assert found.set_index("individual")["sex"].to_dict() == dict(table(listed).to_numpy())
    assert found["detected_by"].tolist() == ["part0, part1", "part0", "part0", "part1"]


def test_known_callers_count():
    calls = table("individual detector cue; A a 1; . b 1; B b 2")
    listed = table("individual known; A true; K true")
    heard = scr.Survey(calls, DETECTORS, "acoustic", duration=5, individuals=listed)
    known = scr.acoustic_model, heard, {"identity": "known"}
    assert account(known) == ({SAMPLED: "AK", DETECTED: "B"}, [(2, 0)])
    with pytest.warns(scr.SCRWarning, match="uses no labels"):
        assert account((scr.acoustic_model, heard, {})) == ({}, [])


def test_a_cue_is_read_once_in_any_order_of_its_rows():
    calls = table("detector cue sex; b 1 M; a 1 F; a 2 M; b 2 M")
    for rows in (calls, calls[::-1]):
        heard = scr.Survey(rows, DETECTORS, "acoustic", duration=5)
        with pytest.warns(scr.SCRWarning, match="differ for the cues '1'. They"):
            model = joined((scr.acoustic_model, heard, {"misread": {"sex": 0.25}}))
        read = {cue.label: [r.typical[0] for r in f.readings] for cue, f in encoded(model).events}
        assert read == {"1": [0.75], "2": [0.25]}


def test_a_tag_may_name_sessions_that_only_the_traps_cover():
    rows = survey(TRAPS).detections
    traps = survey(TRAPS).replace(
        detections=pd.concat([rows.assign(session=at) for at in "12"], ignore_index=True),
        n_occasions=3,
    )
    cameras = survey("session detector occasion tag; 2 a 1 yes; 2 b 1 no")
    found = encoded(joined((scr.scr_model, traps, {}), (scr.latent_id_model, cameras, tag(traps))))
    assert not found.n_chosen.any() and found.events[0][1].only == {"A", "B", "C"}


def test_a_tag_finds_its_wearers_from_a_survey_with_no_sessions():
    traps = survey("session individual detector occasion; 2021 A a 1; 2021 A b 1")
    cameras = survey("detector occasion tag; a 1 yes; b 1 no")
    found = encoded(joined((scr.scr_model, traps, {}), (scr.latent_id_model, cameras, tag(traps))))
    assert [f.may_be("A") for *_, f in found.events] == [True, False]


def test_a_collar_gives_a_name_and_no_flanks():
    rows = "individual detector occasion flank; L1 a 1 left; L2 b 1 left; R1 a 2 right"
    flanks = scr.spim_model, survey(rows, None, "flank", DETECTORS.assign(cameras=1)), {}
    traps = scr.scr_model, survey("individual detector occasion; G a 1; T a 1"), {}
    found = encoded(joined(flanks, traps, collars(["L1", "G", "H"])))
    owners = {f.label: list(filter(f.may_be, found.names[0])) for *_, f in found.events}
    assert (owners["L2"], owners["R1"]) == (["H"], ["L1", "H"])
    assert (found.n_chosen[0, -1], found.account.fieldwork.n_passed_over[0, -1]) == (1, 3)


def test_a_flank_without_the_tag_is_no_wearers():
    rows = "individual detector occasion flank tag; L1 a 1 left no; L2 b 2 left no; C a 1 both ."
    flanks = survey(rows, None, "flank", DETECTORS.assign(cameras=2))
    found = encoded(joined((scr.spim_model, flanks, tag("individual first_occasion; K 2"))))
    assert [f.may_be("K") for *_, f in found.events[:2]] == [True, False]
    listed = flanks.replace(individuals=table("individual complete; K true"))
    found = encoded(joined((scr.spim_model, listed, tag("individual first_occasion; K 2"))))
    assert not any(f.may_be("K") for *_, f in found.events[:2])


YEARS = """session individual detector occasion age
1 A a 1 old; 1 B a 1 young; 2 A a 1 .; 2 A b 1 .; 2 B a 1 """


def ages(model):
    return scr.who_is_who(model)["age"].fillna("?").tolist()


def test_a_mark_holds_in_other_years():
    later = scr.scr_model, survey("session individual detector occasion; 3 B a 1"), {}
    with pytest.warns(scr.SCRWarning, match="age of 'A', 'B' is missing in some sessions"):
        model = joined((scr.scr_model, survey(YEARS + "."), {}), later, marks=["age"])
    assert ages(model) == ["old", "young", "old", "young", "young"]
    assert [f.marks[0] for f in encoded(model).fragments] == [0, 1, 0, 1, 1]


def test_a_mark_that_changes_does_not():
    with pytest.warns(scr.SCRWarning, match="age of 'B' differs between sessions.*for 'A'"):
        model = joined((scr.scr_model, survey(YEARS + "old"), {}), marks=["age"])
    assert ages(model) == ["old", "young", "?", "old"]


def test_nor_does_one_from_another_site():
    detectors = table("session detector x y; 1 a 0 0; 2 a 50 0; 2 b 51 0")
    sites = survey(YEARS + "old", detectors=detectors)
    space = scr.StateSpace.rectangle(sites, 2, by_session=True)
    model = joined((scr.scr_model, sites, {}), marks=["age"], space=space)
    assert ages(model) == ["old", "young", "?", "old"]


def test_classes_are_those_of_all_the_surveys_in_any_order():
    traps = survey("individual detector occasion sex; A a 1 F; A b 1 F")
    cameras = survey("detector occasion sex; a 1 female; b 1 male")
    parts = (scr.scr_model, traps, {"sigma": "~ sex"}), (scr.latent_id_model, cameras, {})
    for order in permutations([*parts, collars("AG", sex=["f", "u"])]):
        model = joined(*order)
        assert model.coords["sex"] == ("female", "male")
        assert scr.who_is_who(model)["sex"].fillna("?").tolist() == ["female", "?"]


def test_a_classifiers_keys_do_not_order_the_classes():
    rows = survey(TRAPS).detections.assign(f=0.1, m=0.9)
    scores = scr.Classifier("sex", {"male": "m", "female": "f"})
    model = joined((scr.scr_model, survey(TRAPS).replace(detections=rows), {"marks": [scores]}))
    assert model.coords["sex"] == ("female", "male")
    assert encoded(model).fragments[0].readings[0].constant.tolist() == [0.1, 0.9]


def test_a_variable_can_be_taken_from_the_model_inside_the_block():
    traps = survey("individual detector occasion sex; A a 1 F; A b 1 F; B a 1 M")
    with pm.Model() as model, scr.population(SPACE) as animals:
        scr.scr_model(traps, animals, sigma="~ sex", name="traps")
        shared = scr.varying(model["traps::sigma"], by="sex")
        scr.telemetry_model(collars("A")[1], animals, sigma=shared, name="gps")
        with pytest.raises(KeyError):
            model["nothing"]
    assert not [rv for rv in model.free_RVs if rv.name.startswith("gps")]
    late = pytest.raises(ValueError, match=r"when you asked the model.*'calf'")
    with late, scr.population(SPACE) as animals:
        scr.scr_model(traps, animals, sigma="~ sex", name="traps")["traps::sigma"]
        scr.telemetry_model(collars("G", sex="calf")[1], animals, name="gps")


def test_fixes_take_the_surveys_coordinates_even_if_they_come_first():
    metres = scr.StateSpace.rectangle(scr.simulate.grid(2, 1, 1000, "count", units="m"), 2000)
    traps = scr.scr_model, survey(TRAPS).replace(units="km"), {}
    for order in permutations([traps, collars("A")]):
        whole = joined(*order, space=metres)["z"].owner.op.population.model_spec
        assert whole.population.spaces[0].area == pytest.approx(20)


def test_sigma_orders_unobserved_classes_in_any_order():
    parts = (scr.scr_model, survey(TRAPS), {"lam0": "~ h2"}), (*collars("A")[:2], {"sigma": "~ h2"})
    for order in permutations(parts):
        steps = [rv.name for rv in joined(*order).free_RVs if "steps" in rv.name]
        assert [name.partition("::")[2] for name in steps] == ["sigma_h2_steps"]


def test_an_effects_sd_can_be_given_for_named_surveys():
    with pm.Model() as model:
        pm.HalfNormal("lam0_individual_sd", 0.1)
        joined((scr.scr_model, survey(TRAPS), {"lam0": "~ (1 | individual)"}))
    assert [rv.name for rv in model.free_RVs if "_sd" in rv.name] == ["lam0_individual_sd"]


def linked(labels, *link):
    rows = "individual detector occasion sex; {} a 1 .; {} b 1 .; . a 2 M; . b 2 F".format(*labels)
    model = joined((scr.latent_id_model, survey(rows), {"must_link": [link], "marks": ["sex"]}))
    return scr.who_is_who(model)["sex"].fillna("?").tolist()


def test_a_link_is_as_good_as_a_label_even_if_that_is_a_number():
    assert linked((101, 102), 102, 2) == linked((101, 102), "102", 2) == ["?", "M"]
    with pytest.warns(scr.SCRWarning, match="both an individual and the index of a row"):
        assert linked((1, 7), 1, 2) == ["?", "M"]


def test_labels_on_trapped_animals_alone_need_a_tag():
    cameras = survey(CAMERAS.replace("D", "B"))
    with pytest.warns(scr.SCRWarning, match="with scr.Tag"):
        joined(PLAIN, (scr.latent_id_model, cameras, {}))
    tagged = scr.latent_id_model, cameras, tag(survey(TRAPS))
    with pytest.warns(scr.SCRWarning, match="Give this survey the Tag too"):
        joined(PLAIN, tagged, (scr.latent_id_model, survey("detector occasion tag; a 1 no"), {}))


def test_a_columns_categories_order_the_classes():
    rows = table("individual detector occasion sex; A a 1 F; A b 1 F; B b 1 M")
    rows["sex"] = pd.Categorical(rows["sex"], ["M", "F"])
    data = survey(TRAPS, "individual sex; A F; B M").replace(detections=rows)
    traps = scr.scr_model, data, {"sigma": scr.varying(np.array([1, 2]), by="sex")}
    assert joined(traps).coords["part0_sex"] == ("M", "F")
    with pytest.warns(scr.SCRWarning, match="sigma is given by position.*for 'M', 'F'"):
        joined(traps, collars("AB", sex=["F", "M"]))


REFUSALS = {
    "Put both in one catalogue": lambda: [
        PLAIN,
        (
            scr.latent_id_model,
            survey("detector occasion tag; a 1 yes"),
            tag(survey(TRAPS)) | {"catalogue": "photo"},
        ),
    ],
    "cannot tell which were marked before it": lambda: [
        (scr.scr_model, survey(TRAPS, "individual known; K true"), {}),
        (scr.latent_id_model, survey(CAMERAS + "; N b 1 no"), tag("individual; A; D")),
    ],
    "row 2 has '>10'": lambda: [
        (scr.scr_model, survey(TRAPS, "individual mass; A 7.1; B 9.2; C >10"), {"sigma": "~ mass"})
    ],
    "individual 'A'.*every class of tag": lambda: [(*PLAIN[:2], {"misread": {"tag": 0}})],
    "wore 'tag' at that time.*misread=": lambda: [(*PLAIN[:2], tag("individual; A"))],
    "did not wear 'tag'": lambda: [(*PLAIN[:2], tag("individual; B") | {"misread": {"tag": 0.2}})],
    "cannot also be a mark": lambda: [
        (scr.latent_id_model, survey(CAMERAS), tag("individual; A; D") | {"lam0": "~ tag"})
    ],
}


@pytest.mark.parametrize("message", REFUSALS)
def test_refusals(message):
    with quiet(), pytest.raises(ValueError, match=message):
        joined(*REFUSALS[message]())
