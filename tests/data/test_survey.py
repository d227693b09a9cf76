import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import pymc_scr as scr
from benchmarks import cases
from tests.helpers import content, counts, needs_data, table

DETECTORS = table("detector x y cameras; A 0 0 2; B 1 0 1")
USAGE = table("detector occasion effort; A 1 1; A 2 0; B 1 1; B 2 1")


def survey(rows, kind="count", detectors=DETECTORS, **kwargs):
    return scr.Survey(table(rows), detectors, kind, **kwargs)


def test_counts_and_summary():
    one = survey(
        "individual detector occasion count; a A 1 2; a B 3 1; . B 1 4; b A 2 0", units="km"
    )
    assert counts(one) == (1, 7, 2, 3)
    assert "7, of which 3 identified" in repr(one)


def test_is_immutable_and_pickles():
    rows = table("individual detector; a A")
    one = scr.Survey(rows, DETECTORS, "count")
    rows.loc[0, "detector"] = "B"
    mine = one.detections
    mine.loc[0, "detector"] = "B"
    assert one.detections.detector[0] == "A"
    with pytest.raises(AttributeError, match="immutable"):
        one.kind = "multi"
    assert content(pickle.loads(pickle.dumps(one))) == content(copy.deepcopy(one)) == content(one)


def test_numbers_become_the_labels_that_a_file_has():
    rows = pd.DataFrame({"individual": [7, np.nan], "detector": [1, 2]})
    one = scr.Survey(rows, table("detector x y; 1 0 0; 2 1 1"), "count")
    assert one.detections.individual.tolist() == ["7", None]


def test_sessions_in_numeric_order_with_an_empty_one():
    one = survey("session detector occasion; 10 A 2; 9 A 1", n_occasions={9: 1, 10: 2, 11: 3})
    assert one.n_occasions == {"9": 1, "10": 2, "11": 3}
    assert one.sessions == ("9", "10", "11")


def test_html_escapes_labels():
    one = scr.Survey(pd.DataFrame({"detector": ["A"], "<script>": 1}), DETECTORS, "count")
    space = scr.StateSpace.mask(pd.DataFrame({"x": [0, 1], "y": 0, "<img>": 1}))
    assert "&lt;script&gt;" in one._repr_html_() and "<script>" not in one._repr_html_()
    assert "&lt;img&gt;" in space._repr_html_()


@pytest.mark.parametrize(
    ("rows", "kwargs", "message"),
    [
        ("detector; A; C", {}, "row 1: detector 'C' is not in"),
        (
            "detector occasion; B 2; A 2",
            {"usage": USAGE},
            "row 1: detector 'A' had zero effort on occasion 2",
        ),
        ("detector occasion; A 1", {"usage": USAGE[:3]}, "no row for detector 'B' on occasion 2"),
        ("detector occasion; A 3", {"n_occasions": 2}, "row 0: occasion 3 is past the last"),
        ("detector occasion; A 0", {}, "row 0: occasion must be a whole number from 1"),
        ("detector occasion; A 20200403", {}, "row 0: occasion must be.*turns dates"),
        (
            "detector; A",
            {"detectors": table("detector x y; A 0 0; B inf 0")},
            "detectors row 1: x must be a finite",
        ),
        (
            "detector; A",
            {"detectors": table("detector x y; A 0 .")},
            "detectors row 0: y is missing",
        ),
        (
            "detector; A",
            {"detectors": table("detector x y; A 0 0; A 1 1")},
            "row 1: detector 'A' is listed twice",
        ),
        ("site; A", {}, "needs a column 'detector'"),
        ("detector count; A -1", {}, "row 0: count must be"),
        ("detector", {"kind": "camera"}, "kind must be one of"),
        ("individual detector; a A; a A", {"kind": "proximity"}, "row 1.*binary"),
        ("individual detector; a A; a B", {"kind": "multi"}, "row 1.*holds an animal"),
        ("individual detector occasion died; a A 1 true; a B 2 false", {}, "row 1.*after it died"),
        ("session detector; 1 A; 2 A", {"n_occasions": {1: 1}}, "no entry for session '2'"),
        (
            "individual flank detector; a left A; a both B",
            {"kind": "flank"},
            "row 1: a both-flank capture of 'a' needs two",
        ),
        (
            "individual flank detector; a left A; a right B",
            {"kind": "flank"},
            "row 1: the partial history 'a' has both flanks",
        ),
        (
            "individual flank detector; a both A",
            {"kind": "flank", "individuals": table("individual complete; a false")},
            "row 0: 'a' is a partial",
        ),
        (
            "cue detector; 1 A; 1 A",
            {"kind": "acoustic", "duration": 1},
            "row 1: cue '1', detector 'A' is listed twice",
        ),
        ("cue detector; 1 A", {"kind": "acoustic"}, "needs duration="),
    ],
)
def test_errors_name_the_cause(rows, kwargs, message):
    with pytest.raises(ValueError, match=message):
        survey(rows, **kwargs)


def test_degrees_are_projected_or_draw_a_warning():
    degrees = table("detector x y; A -113.0 53.40; B -113.0 53.41")
    with pytest.warns(scr.SCRWarning, match="look like degrees"):
        survey("detector; A", detectors=degrees)
    named = degrees.rename(columns={"x": "Lon", "y": "Latitude"})
    for one in (
        survey("detector; A", detectors=named, units="km"),
        survey("detector; A", detectors=degrees, crs=4326, units="km"),
    ):
        assert (one.crs, one._spacing) == ("EPSG:32612", pytest.approx(1.113, abs=0.001))
        assert content(one.replace()) == content(one)


def test_single_flank():
    rows = (
        "individual flank detector occasion; c both A 1; c left A 1; c right B 2;"
        "l left A 2; r right A 1; q right B 1"
    )
    flanks = survey(
        rows,
        "flank",
        usage=USAGE.rename(columns={"effort": "cameras"}).assign(cameras=[2, 1, 1, 1]),
    )
    assert scr.single_flank(flanks, "left").detections.individual.tolist() == ["c", "c", "l"]
    assert scr.single_flank(flanks, "best").detections.individual.tolist() == ["c", "c", "r", "q"]
    assert {scr.single_flank(flanks, "random", seed=seed).n_individuals for seed in range(8)} == {
        2,
        3,
    }
    assert (scr.single_flank(flanks, "left")._sessions[0].effort == 1).all()


@needs_data
def test_real_surveys():
    assert counts(cases.load("fisher", "count", n_occasions=64)) == (0, 207, 64, 64)
    assert counts(cases.load("ocelot", "flank")) == (30, 88, 26, 98)
    assert counts(cases.load("thinning", "count")) == (11, 141, 144, 10)
    assert counts(cases.known("ovenbird")[0])[:3] == (70, 192, 44)
    assert counts(cases.known("blackbear")[0]) == (139, 282, 65, 10)


def test_no_session_appears_in_silence():
    with pytest.raises(ValueError, match="individuals row 0: the survey has no session '2019'"):
        survey("session detector; 2021 A", individuals=table("individual session; a 2019"))
    both = survey("session detector; 2021 A; 2022 A")
    with pytest.warns(scr.SCRWarning, match="'2022' now counts as surveyed"):
        both.replace(detections=both.detections[:1])


def test_units_do_not_relabel_a_coordinate_system():
    metres = table("detector x y; A 500000 5900000; B 501000 5900000")
    with pytest.raises(ValueError, match="does not convert"):
        survey("detector; A", detectors=metres, crs=32612, units="km")


def test_columns_are_checked_on_both_sides():
    with pytest.raises(ValueError, match="Do you mean 'individual'"):
        survey("ID detector; a A", columns={"individuals": "ID"})
    sites = DETECTORS.rename(columns={"detector": "Site"})
    assert (
        survey("Station; A", detectors=sites, columns={"detector": ["Station", "Site"]}).n_detectors
        == 2
    )


def test_sex_has_one_spelling():
    rows = pd.DataFrame({"detector": "A", "sex": ["M", "Male", "f", "U"]})
    for frame in (rows, rows.astype({"sex": "category"})):
        assert list(scr.Survey(frame, DETECTORS, "count").detections.sex.dropna()) == [
            "male",
            "male",
            "female",
        ]
