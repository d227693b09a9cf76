import numpy as np
import pytest
import xarray as xr

import pymc_scr as scr
from tests.helpers import content, counts, table

XY = np.array([[0.0, 0.0], [10.0, 0.0]])
Y = np.zeros((3, 2, 3), int)
Y[0, 0, 0], Y[0, 1, 2], Y[1, 1, 0] = 1, 2, 1
ROWS = table("individual detector occasion; 1 1 1; 1 2 3; 1 2 3; 2 2 1")
TIDY = scr.Survey(ROWS, table("detector x y; 1 0 0; 2 10 0"), "count")


def test_numpy_and_xarray():
    assert content(scr.read_array(Y, XY, "count")) == content(TIDY)
    assert content(
        scr.read_array(
            Y.transpose(0, 2, 1), XY, "count", dims=("individual", "occasion", "detector")
        )
    ) == content(TIDY)
    labelled = xr.DataArray(
        Y[:, ::-1], {"detector": ["2", "1"]}, ("individual", "detector", "occasion")
    )
    assert content(scr.read_array(labelled.T, TIDY.detectors, "count")) == content(TIDY)
    assert counts(scr.read_array(Y.sum(axis=0), XY, "count", dims=("detector", "occasion"))) == (
        0,
        4,
        2,
        3,
    )
    sessions = scr.read_array(
        np.stack([Y, 0 * Y]), XY, "count", dims=("session", "individual", "detector", "occasion")
    )
    assert sessions.sessions == ("1", "2")


def test_missing_entries_and_totals():
    gaps = Y.astype(float)
    gaps[:, 0, 1] = np.nan
    assert scr.read_array(gaps, XY, "count")._sessions[0].effort.tolist() == [[1, 0, 1], [1, 1, 1]]
    gaps[0, 1, 1] = np.nan
    with pytest.raises(ValueError, match="missing at position"):
        scr.read_array(gaps, XY, "count")
    with pytest.warns(scr.SCRWarning, match="totals only"):
        totals = scr.read_array(
            Y.sum(axis=2), XY, "proximity", dims=("individual", "detector"), n_occasions=3
        )
    assert counts(totals) == (2, 4, 2, 3)


@pytest.mark.parametrize("captures", [Y[:, :, :2], Y.transpose(0, 2, 1), Y[0]])
def test_axes_are_not_guessed(captures):
    with pytest.raises(ValueError, match="dims="):
        scr.read_array(captures, XY, "count")


@pytest.mark.parametrize("names", [["Session", "ID", "Occ", "Trap", "Sex"], list("abcde")])
def test_oscr(names, tmp_path):
    encounters = ROWS.assign(session=1, sex="F")[
        ["session", "individual", "occasion", "detector", "sex"]
    ]
    encounters.set_axis(names, axis=1).to_csv(tmp_path / "edf.csv")
    traps = table(
        "name X Y o1 o2 o3 sep depth bait.1 bait.2 bait.3; 1 0 0 1 1 1 / 4 0 1 1; 2 10 0 1 1 1 / "
        "5 0 0 1"
    )
    traps.to_csv(tmp_path / "tdf.csv", index=False)
    survey = scr.read_oscr(tmp_path / "edf.csv", tmp_path / "tdf.csv", "count")
    assert content(survey) == content(TIDY)
    assert survey.detectors.depth.tolist() == [4, 5]
    assert survey.usage.bait.tolist() == [0, 1, 1, 0, 0, 1]
    assert set(survey.detections.sex) == {"F"}


def test_oscr_finds_columns_in_any_order_and_keeps_an_empty_session():
    encounters = ROWS.assign(sess=2).rename(columns={"detector": "trap"})
    survey = scr.read_oscr(encounters, [TIDY.detectors] * 2, "count", n_occasions=3)
    assert survey.sessions == ("1", "2")
    assert set(survey.detections.session) == {"2"}
