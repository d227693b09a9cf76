import pandas as pd
import pytest

import pymc_scr as scr
from pymc_scr.data.tags import on_occasions
from pymc_scr.results.fit import saved_models_of
from tests.helpers import table

DETECTORS = table("detector x y; A 0 0; B 1 0")
SPACE = scr.StateSpace.polygon([(-2, -2), (3, -2), (3, 2), (-2, 2)])


def tag(wearers, **options):
    wearers = table(wearers) if isinstance(wearers, str) else wearers
    return scr.Tag("collar", wearers, present="yes", absent="no", **options)


def weekly(rows="detector time collar; A 2024-03-14 no"):
    deployments = DETECTORS.assign(start="2024-03-01 00:00", end="2024-03-29 00:00")
    return scr.read_records(table(rows), deployments, occasion="7D")


def worn(tag, session="1"):
    return ["".join(tag.animals(session, k)) for k in range(1, 5)]


@pytest.mark.parametrize("names", ["first_occasion last_occasion", "start end", "First Last"])
def test_periods_as_occasions(names):
    assert worn(tag(f"Animal_ID {names}; a 2 3; b . 1")) == ["b", "a", "a", ""]


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("individual start end; a 2024-03-08 2024-03-21; b 2023-11-02 2024-03-01", {}),
        ("animal-id deploy-on-date deploy-off-date; a 8/3/24 21/3/24; b . 1/3/24", {}),
        (
            "individual start_year start_month start_day end; a 2024 3 8 21.3.24; b . . . 1.3.24",
            {},
        ),
        ("individual first_occasion last_occasion; a 45359 45372; b . 45352", {}),
        (
            "individual on off; a 3/8/24 3/21/24; b . 3/1/24",
            {"columns": {"start": "on", "end": "off"}},
        ),
    ],
)
def test_periods_as_dates(rows, options):
    dated = tag(rows, **options)
    assert worn(on_occasions(dated, weekly())) == ["b", "a", "a", ""]
    with pytest.raises(ValueError, match="only a survey can say"):
        dated.animals("1", 2)
    undated = scr.Survey(table("detector collar; A no"), DETECTORS, "count")
    with pytest.raises(ValueError, match="Give the Survey origin="):
        scr.latent_id_model(undated, SPACE, marks=[dated])


def test_a_day_is_no_hour():
    dated = tag("individual start_year start_month start_day; a 2024 3 13")
    assert dated.wearers["start"].tolist() == [pd.Timestamp("2024-03-13")]


def test_dates_say_in_which_sessions_an_animal_is_known():
    survey = scr.Survey(
        table("session detector collar; 2023 A no; 2024 A no").assign(occasion=1),
        DETECTORS,
        "count",
        n_occasions=4,
        origin={2023: "2023-03-01", 2024: "2024-03-01"},
    )
    rows = "individual start end; a 2023-03-03 2024-03-02; b 2023-06-01 .; c 2023-05-01 2023-09-01"
    with pytest.warns(scr.SCRWarning, match="By their dates, 'c' did not wear"):
        model = scr.latent_id_model(survey, SPACE, marks=[tag(rows)])
    (saved,) = saved_models_of(model)[""].model_spec.sources[0].tags
    assert worn(saved, "2023") == ["", "", "a", "a"] and worn(saved, "2024") == [
        "ab",
        "ab",
        "b",
        "b",
    ]
    assert scr.who_is_who(model).reset_index()["individual"].tolist() == ["a", "a", "b"]


def test_within_an_occasion_the_time_decides():
    """The collar goes on in the second week, between two sightings."""
    rows = "individual detector time collar; a A 2024-03-09 no; a B 2024-03-13 yes"
    collar = tag("individual start; a 2024-03-11")
    model = scr.latent_id_model(weekly(rows), SPACE, marks=[collar])
    saved = saved_models_of(model)[""].model_spec.sources[0]
    assert scr.who_is_who(scr.latent_id_model(saved.survey, SPACE, marks=list(saved.tags))).size
    with pytest.raises(ValueError, match="row 0: individual 'a' did not wear"):
        scr.latent_id_model(weekly(rows.replace("no", "yes")), SPACE, marks=[collar])


def test_a_survey_cut_into_other_occasions_loses_its_dates():
    survey, collar = weekly(), tag("individual start; a 2024-03-11")
    assert worn(on_occasions(collar, survey.replace(units="km"))) == ["", "a", "a", "a"]
    pooled = survey.replace(
        detections=survey.detections.assign(occasion=1), usage=None, n_occasions=1
    )
    with pytest.raises(ValueError, match="the survey has none"):
        on_occasions(collar, pooled)


def test_a_simulated_survey_follows_the_dates():
    collar = tag(pd.DataFrame({"individual": list("abcdefgh"), "start": "2024-03-15"}))
    survey, _ = scr.simulate.latent_id(weekly(), SPACE, N=12, lam0=9, sigma=1, tag=collar, seed=1)
    rows = survey.detections
    assert set(rows["occasion"][rows["collar"] == "yes"]) == {3, 4}
    assert len(scr.who_is_who(scr.latent_id_model(survey, SPACE, marks=[collar]))) == 8


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("individual start end; a 2019 2021", "look like years"),
        ("individual start end; a 2024-03-09 2024-03-08", "row 0: it ends before it starts"),
        ("individual start; a 03/04/2024", "dayfirst="),
        ("individual end; a 2024-03-09; b lost", "row 1: end must be a date"),
    ],
)
def test_refusals(rows, message):
    with pytest.raises(ValueError, match=message):
        tag(rows)


def test_nothing_in_the_wearers_is_passed_over_in_silence():
    with pytest.warns(scr.SCRWarning, match="dates in 'Mortality_date', which are not used"):
        tag("individual start Mortality_date; a 2024-03-09 2024-04-01")
    with pytest.warns(scr.SCRWarning, match="rows 2, 3, which are totals or notes"):
        rows = table("individual mass; a 3; b 4; Total 7; note .").replace("note", "* in kg")
        assert tag(rows).animals("1") == ["a", "b"]
    survey = weekly("detector time collar sex age; A 2024-03-14 Yes F old; B 2024-03-14 NO M young")
    collar = tag("individual sex age; a female old; b male old")
    with pytest.warns(scr.SCRWarning, match="wearers' 'age' is not used"):
        model = scr.latent_id_model(survey, SPACE, marks=["sex", "age", collar])
    assert scr.who_is_who(model)["sex"].tolist() == ["female", "male"]


def test_it_prints_what_was_read(tmp_path):
    text = "individual;start;end;mass\nМашка;2024-03-09;;3\nb;2024-03-02;2024-05-01;4\n"
    (tmp_path / "t.csv").write_bytes(text.encode("cp1251"))
    assert repr(tag(tmp_path / "t.csv", encoding="cp1251")).splitlines() == [
        "Tag (collar)",
        "  values          'yes' with the tag, 'no' without",
        "  wearers         2: 'Машка', 'b'",
        "  put on          2, from 2024-03-02 to 2024-03-09",
        "  taken off       1, from 2024-05-01 to 2024-05-01",
        "  unused columns  'mass'",
    ]
    assert repr(tag("individual; a")).endswith("throughout")


@pytest.mark.parametrize("name", ["Retrieved", "Set", "Start_day"])
def test_numbers_under_a_doubtful_name_are_no_occasions(name):
    with pytest.warns(scr.SCRWarning, match=f"'{name}' is not used"):
        assert worn(tag(f"individual {name}; a 3; b 0")) == ["ab"] * 4


@pytest.mark.parametrize("seen", ["yes", "no"])
@pytest.mark.parametrize(
    ("photographed", "collared"),
    [("2024-03-11", "2024-03-11T15:00"), ("2024-03-11T02:00", "2024-03-11")],
)
def test_on_the_day_of_tagging_either_may_be_seen(photographed, collared, seen):
    survey = weekly(f"individual detector time collar; a A {photographed} {seen}")
    model = scr.latent_id_model(survey, SPACE, marks=[tag(f"individual start; a {collared}")])
    assert len(scr.who_is_who(model)) == 1


def test_occasions_overrule_dates():
    both = tag("individual first_occasion start collar_to last_occasion; a 2 01/03/24 1/4/24 3")
    assert list(both.wearers) == ["individual", "first_occasion", "last_occasion"]
    assert worn(on_occasions(both, weekly())) == ["", "a", "a", ""]
