import numpy as np
import pandas as pd
import pytest

import pymc_scr as scr
from pymc_scr.data.options import ReadOptions
from pymc_scr.data.projections import Plane
from pymc_scr.readers.fixes import read_fixes
from tests import joint

MOVEBANK = """\
event-id,visible,timestamp,location-long,location-lat,tag-local-identifier,individual-local-identifier
1,true,2020-05-01 12:00:00.000,15.001,0.001,9,"Ada, F"
2,true,2020-05-01 00:00:00.000,15.0,0.0,9,"Ada, F"
3,true,2020-05-01 06:00:00.000,,,9,"Ada, F"
4,false,2020-05-01 18:00:00.000,16.0,1.0,9,"Ada, F"
5,true,2020-05-02 00:00:00.000,15.0,0.002,9,"Ada, F"
6,true,2020-06-01 00:00:00.000,15.0,0.0,9,
"""


@pytest.mark.parametrize("mark", "-_.")
def test_movebank(mark, tmp_path):
    header, rows = MOVEBANK.split("\n", 1)
    (path := tmp_path / "export.csv").write_text(f"{header.replace('-', mark)}\n{rows}")
    with pytest.warns(
        scr.SCRWarning, match="1 have no location and 1 are of a tag .* 1 are marked"
    ):
        fixes = read_fixes(path, Plane("EPSG:32633", "km"), ReadOptions())
    assert list(fixes) == ["individual", "x", "y", "time"] and set(fixes["individual"]) == {
        "Ada, F"
    }
    np.testing.assert_allclose(
        fixes[["x", "y"]], [[500, 0], [500.111, 0.111], [500, 0.221]], atol=1e-3
    )
    with pytest.warns(scr.SCRWarning), pytest.raises(ValueError, match="no coordinate system"):
        read_fixes(path, Plane(None, "m"), ReadOptions())


@pytest.mark.parametrize(("order", "days"), [("ymd", 6), ("dmy", 2192)])
def test_a_date_format_settles_short_dates(order, days):
    fixes = pd.DataFrame({"individual": "a", "x": [0, 1], "y": 0, "time": ["20-04-03", "20-04-09"]})
    with pytest.raises(ValueError, match="date_format="):
        read_fixes(fixes, Plane(None, "m"), ReadOptions())
    times = read_fixes(fixes, Plane(None, "m"), ReadOptions(date_format=order))["time"]
    assert (times.max() - times.min()).days == days


def wandering(hours=600):
    """An animal that takes about 10 hours to forget where it was."""
    steps, xy = np.random.default_rng(1).normal(0, 0.1, (hours, 2)), np.zeros((hours, 2))
    for at in range(1, hours):
        xy[at] = 0.9 * xy[at - 1] + steps[at]
    times = pd.date_range("2020-01-01", periods=hours, freq="h")
    return pd.DataFrame({"individual": "a", "x": xy[:, 0], "y": xy[:, 1], "time": times})


def test_correlated_fixes_warn_until_thinned():
    fixes = wandering().sample(frac=1, random_state=1)
    with pytest.warns(scr.SCRWarning, match=r"correlated \(0.[89]"):
        scr.telemetry_model(fixes, joint.SPACE)
    model = scr.telemetry_model(fixes, joint.SPACE, interval="30h")
    (part,) = model["detections"].owner.op.marginal.model_spec.sources
    assert part.fixes.index.tolist() == list(range(0, 600, 30))


def test_times_may_be_numbers():
    fixes = wandering(6).assign(time=[0, 0.5, 1, 1.9, 2.5, 3.5])
    assert read_fixes(fixes, Plane(), ReadOptions(), interval=1)["time"].tolist() == [
        0,
        1,
        2.5,
        3.5,
    ]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda f: f.drop(columns="individual"), {}, "needs a column 'individual'"),
        (lambda f: f.assign(y=[0, None, 0, 0]), {}, "row 1: y is missing"),
        (lambda f: f.assign(individual=["a", "a", "", "a"]), {}, "row 2: individual is missing"),
        (lambda f: f.assign(x=f["x"] + 1000), {}, "outside the state space"),
        (lambda f: f.drop(columns="time"), {"interval": "1h"}, "needs a column 'time'"),
        (lambda f: f, {"interval": 12}, "a length of time"),
        (lambda f: f, {"interval": "12"}, "a length of time"),
        (lambda f: f, {"interval": "0h"}, "above zero"),
        (lambda f: f, {"sigma": scr.varying(by="detector")}, "not by 'detector'"),
    ],
)
def test_refusals(change, options, message):
    with pytest.raises(ValueError, match=message):
        scr.telemetry_model(change(wandering(4)), joint.SPACE, **options)
