"""Camtrap DP and Wildlife Insights: packages, events and places."""

import gzip
import json
import shutil

import pandas as pd
import pytest

import pymc_scr as scr
from tests.helpers import content, counts, table

DAYS = {"deploymentStart": "2022-03-01T00:00:00Z", "deploymentEnd": "2022-03-03T00:00:00Z"}
PLACES = (
    "deploymentID locationID latitude longitude; d1 A 46.1001 8.1; d2 A 46.1001 8.1; d3 B 46.12 8.1"
)
HEADER = "deploymentID eventID mediaID observationLevel count individualID eventStart"


def tables(rows, places=PLACES):
    seen = table(f"{HEADER}; {rows}").assign(observationType="animal", scientificName="Lynx lynx")
    seen["eventStart"] = "2022-03-01T" + seen["eventStart"] + "Z"
    return {"deployments": table(places).assign(**DAYS), "observations": seen}


def animals(rows, **options):
    seen = scr.read_camtrap_dp(tables(rows), **options).detections
    return seen.groupby(seen["individual"].fillna("?"))["count"].sum().to_dict()


def test_two_cameras_see_one_event():
    rows = "d1 e1 . event 1 a 05:00:00; d2 e2 . event 1 a 05:00:20; d2 e3 . event 1 a 09:00:00"
    rows += "; d1 e4 . event 2 . 11:00:00; d2 e4 . event 3 . 11:04:00; d3 e5 . event 1 a 05:00:00"
    with pytest.warns(scr.SCRWarning, match="two cameras"):
        assert animals(rows) == {"a": 3, "?": 3}


def test_a_group_is_no_recapture_of_its_named_member():
    with pytest.warns(scr.SCRWarning, match="one animal of a group"):
        assert animals("d1 e1 . event 4 a 05:00:00") == {"a": 1, "?": 3}


def test_rows_of_an_event_add_up_and_events_in_an_interval_do_not():
    rows = "d1 e1 . event 1 . 05:00:00; d1 e1 . event 2 . 05:00:00; d1 e2 . event 2 . 05:10:00"
    assert animals(rows) == {"?": 5} and animals(rows, event_interval="30min") == {"?": 3}


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("d1 e1 . event 2 . 05:00:00; d1 e1 m1 media 1 a 05:00:01", {"a": 1, "?": 1}),
        ("d1 e1 . event 1 a 05:00:00; d1 e1 m1 media 1 a 05:00:01", {"a": 1}),
        ("d1 e1 . event 1 . 05:00:00; d1 e2 m1 media 1 . 07:00:00", {"?": 2}),
        (
            "d1 e m1 media 1 . 05:00:00; d1 e m2 media 1 . 05:00:01; d1 e m2 media 1 . 05:00:01",
            {"?": 2},
        ),
        (
            "d1 . m1 media 1 a 05:00:00; d1 . m2 media 1 a 05:00:09; d1 . m3 media 1 a 06:00:00",
            {"a": 2},
        ),
        (
            "d1 e m1 media 1 . 05:00:00; d1 e m2 media 1 a 05:00:09; d1 e m3 media 1 b 05:00:10",
            {"a": 1, "b": 1},
        ),
    ],
)
def test_nothing_is_lost_or_doubled_between_media_and_events(rows, expected):
    assert animals(rows) == expected


def test_rounded_and_uncertain_places_are_reported_and_kept_apart():
    for places, message in (
        ("deploymentID latitude longitude; d1 46.1 8.1; d2 46.1 8.1", "share their coordinates"),
        (
            "deploymentID latitude longitude coordinateUncertainty; "
            "d1 46.1 8.1 900; d2 46.11 8.1 .",
            "uncertain by up to 900",
        ),
    ):
        with pytest.warns(scr.SCRWarning, match=message):
            assert scr.read_camtrap_dp(tables("d1 e . event 1 a 05:00:00", places)).n_detectors == 2


@pytest.fixture
def folder(tmp_path):
    given = tables("d1 e1 . event 1 a 05:00:00; d3 e2 . event 1 a 09:00:00")
    given["deployments"]["comments"] = ["1,5", 'a 6" post,\nby the "gate"\n', None]
    folder = tmp_path / "package"
    (folder / "data").mkdir(parents=True)
    given["deployments"].to_csv(folder / "data" / "cameras.csv", index=False)
    (folder / "seen.csv.gz").write_bytes(
        gzip.compress(given["observations"].to_csv(index=False).encode())
    )
    (folder / "observations.csv").write_text("stale")
    describe(folder, "seen.csv.gz")
    return folder


def describe(folder, path):
    paths = {"deployments": "data/cameras.csv", "observations": path}
    resources = [{"name": name, "path": path} for name, path in paths.items()]
    (folder / "datapackage.json").write_text(json.dumps({"resources": resources}))


def test_a_package_is_read_through_its_descriptor_in_any_wrapping(folder):
    survey = scr.read_camtrap_dp(folder)
    assert counts(survey) == (1, 2, 2, 2)
    for form in ("zip", "gztar"):
        for root in (".", "package"):
            archive = shutil.make_archive(
                folder.parent / "a", form, folder / ".." if root != "." else folder, root
            )
            assert content(scr.read_camtrap_dp(archive)) == content(survey)
    assert content(scr.read_camtrap_dp(folder / "datapackage.json")) == content(survey)


@pytest.mark.parametrize(
    "path", ["../o.csv", "data/../../o.csv", "absolute", "link.csv", "http://127.0.0.1:9/o.csv"]
)
def test_nothing_outside_a_package_is_read(folder, path):
    outside = shutil.copy(folder / "seen.csv.gz", folder.parent / "o.csv")
    (folder / "link.csv").symlink_to(outside)
    describe(folder, str(outside) if path == "absolute" else path)
    with pytest.raises(ValueError, match="outside it"):
        scr.read_camtrap_dp(folder)


def test_version_0_1_6():
    given = tables("d1 e1 . event 2 . 05:00:00")
    old = {
        "deploymentStart": "start",
        "deploymentEnd": "end",
        "eventID": "sequenceID",
        "eventStart": "timestamp",
    }
    given = {name: one.rename(columns=old) for name, one in given.items()}
    given["deployments"]["session"] = None
    del given["observations"]["observationLevel"]
    assert counts(scr.read_camtrap_dp(given)) == (0, 2, 2, 2)


def test_wildlife_insights(tmp_path):
    deployments = table(
        "deployment_id placename latitude longitude; "
        "a1 A -3.001 -60; a2 A -3.001 -60; b B -3.02 -60"
    )
    deployments["start_date"] = [f"2021-01-0{day} 00:00:00" for day in (1, 3, 1)]
    deployments["end_date"] = [f"2021-01-0{day} 00:00:00" for day in (3, 5, 5)]
    images = table(
        "deployment_id genus species common_name number_of_objects individual_id timestamp; "
        "a1 Panthera onca Jaguar 1 J 02T04:00:00; a1 Panthera onca Jaguar 1 J 02T04:00:05; "
        "a2 Panthera onca Jaguar 1 J 05T07:00:00; b . . Blank 1 . 09T00:00:00; "
        "b Puma concolor Puma 2 . 02T01:00:00"
    )
    (tmp_path / "export").mkdir()
    deployments.to_csv(tmp_path / "export" / "deployments.csv", index=False)
    images = images.assign(timestamp="2021-01-" + images["timestamp"])
    for at, part in enumerate((images[:2], images[2:])):
        part.to_csv(tmp_path / "export" / f"images_200_{at}.csv", index=False)
    archive = shutil.make_archive(tmp_path / "e", "zip", tmp_path, "export")
    for species in ("Jaguar", "Panthera onca"):
        survey = scr.read_wildlife_insights(archive, species=species, event_interval="1min")
        assert counts(survey) == (1, 2, 2, 5) and set(survey.detections.detector) == {"A"}
    with pytest.warns(scr.SCRWarning, match="Each image counts"):
        assert scr.read_wildlife_insights(archive, species="Puma").n_detections == 2


def test_free_text_does_not_decide_how_numbers_are_read(tmp_path):
    (tmp_path / "d.csv").write_text(
        'detector,x,y,depth\nA,512.125,100.250,"1,5"\nB,513.125,100.250,deep\n'
    )
    survey = scr.Survey(pd.DataFrame({"detector": ["A"]}), tmp_path / "d.csv", "count")
    assert survey.detectors.x.tolist() == [512.125, 513.125]
