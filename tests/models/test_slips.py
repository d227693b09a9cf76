"""Tables from different hands that do not fit together. The clean ones must draw no warning."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_scr as scr
from pymc_scr.data.options import ReadOptions
from pymc_scr.data.projections import Plane
from pymc_scr.readers.fixes import read_fixes

CATS = {"Luna": (0, 0), "Bruno": (2, 0), "Nala": (0, 2), "Otto": (2, 2)}
X, Y = np.indices((3, 3)).reshape(2, -1)
DETECTORS = pd.DataFrame({"detector": range(9), "x": X + 500, "y": Y + 4200})
SEEN = pd.DataFrame({"individual": [*CATS] * 2, "detector": [0, 6, 2, 8, 1, 7, 5, 4]})


def fixes(n=50, sigmas=(0.9,) * 4):
    rng, times = np.random.default_rng(1), pd.date_range("2024-03-13", periods=n, freq="12h")
    tables = [
        pd.DataFrame(rng.normal(np.add(xy, (500, 4200)), sigma, (n, 2)), columns=["x", "y"]).assign(
            individual=name, time=times
        )
        for (name, xy), sigma in zip(CATS.items(), sigmas, strict=True)
    ]
    return pd.concat(tables, ignore_index=True)


def joint(fixes, seen=SEEN, origin=None, marks=None, **options):
    survey = scr.Survey(seen, DETECTORS, "count", n_occasions=30, units="km", origin=origin)
    with scr.population(scr.StateSpace.buffer(survey, 6), marks=marks) as cats:
        scr.scr_model(survey, cats, name="cameras")
        scr.telemetry_model(fixes, cats, name="gps", **options)
    return cats.model


def n_fixes(model):
    return len(model["detections"].owner.op.marginal.model_spec.sources[1].fixes)


@pytest.mark.parametrize("rows", [fixes(), fixes(1), fixes(2), fixes(sigmas=(0.2, 0.2, 0.2, 1.5))])
def test_clean_fixes(rows):
    assert n_fixes(joint(rows, origin="2024-03-01")) == len(rows)


@pytest.mark.parametrize(("rows", "far"), [([7], 10), ([7], 3000), (range(0, 200, 5), 33)])
def test_wild_fixes_are_named_however_far_or_many(rows, far):
    wild = fixes()
    wild.loc[rows, "y"] += far
    with pytest.warns(scr.SCRWarning, match=rf"^{len(rows)} of the fixes are wild.*'Luna'"):
        joint(wild)


def test_a_fix_at_zero_is_left_out():
    rows = pd.DataFrame({"individual": "a", "x": [500_000, 0, 500_200], "y": [4e6, 0, 4e6]})
    with pytest.warns(scr.SCRWarning, match="1 are at 0, 0. They are left out: rows 1"):
        assert len(read_fixes(rows, Plane(), ReadOptions())) == 2


@pytest.mark.parametrize("flag", ["visible", "manually_marked_outlier"])
def test_outliers_go_whoever_names_the_animals(flag):
    rows = fixes().rename(columns={"individual": "cat"})
    rows[flag] = (rows.index < 3) ^ (flag == "visible")
    with pytest.warns(scr.SCRWarning, match="3 are marked as outliers"):
        assert n_fixes(joint(rows, columns={"individual": "cat"})) == 197


def test_several_species():
    rows = fixes().rename(columns={"individual": "individual-local-identifier"})
    rows["individual-taxon-canonical-name"] = ["Felis silvestris"] * 150 + ["Vulpes vulpes"] * 50
    with pytest.warns(scr.SCRWarning, match="fixes of 'gps' are of several species"):
        joint(rows)
    assert n_fixes(joint(rows, species="felis silvestris")) == 150
    with pytest.warns(scr.SCRWarning, match="detections of 'cameras' are of several species"):
        joint(fixes(), SEEN.assign(Species=["cat", "fox"] * 4))


@pytest.mark.parametrize(
    "dated",
    [
        {"origin": "2024-03-01"},
        {"seen": SEEN.assign(occasion=1, Date="20/03/2024")},
        {"seen": SEEN.assign(occasion=1, Date=["2023-12-01", None] + ["2024-03-20"] * 6)},
        {"seen": SEEN.assign(occasion=1, Date="04/03/2024")},
        {"seen": SEEN.assign(occasion=1, Date=45371)},
        {"seen": SEEN.assign(Year=2024)},
        {"seen": SEEN.assign(session=2024)},
    ],
)
def test_fixes_from_another_year(dated):
    rows = fixes()
    joint(rows, **dated)
    rows.loc[rows["individual"] == "Nala", "time"] -= pd.Timedelta("366D")
    with pytest.warns(scr.SCRWarning, match="50 fixes in 'gps', of 'Nala', date from 2023-03-13"):
        joint(rows, **dated)


@pytest.mark.parametrize("spelt", ["luna", "Lu na", "Luna."])
def test_a_label_spelt_otherwise_in_another_table(spelt):
    with pytest.warns(scr.SCRWarning, match="population's tables.* distinct: .*'Luna'"):
        joint(fixes().replace({"Luna": spelt}))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (["adult", "sub-adult"], ["Adult", "Subadult"]),
        (["yes", "no"], [True, False]),
        (["yes", "no"], ["Y", "N"]),
    ],
)
def test_classes_are_spelt_one_way(ours, theirs):
    rows = fixes().assign(age=np.repeat(theirs * 2, 50))
    with pytest.warns(scr.SCRWarning, match="spell 'age' in several ways"):
        model = joint(rows, SEEN.assign(age=ours * 4), marks=["age"])
    assert set(model.coords["age"]) == set(ours)
    assert scr.who_is_who(model)["age"].tolist() == ours * 2


def test_classes_that_a_table_tells_apart_stay_apart():
    rows = fixes()[100:].assign(coat="aa")
    seen = SEEN.assign(coat=["AA", "Aa", None, None] * 2)
    with pytest.warns(scr.SCRWarning) as caught:
        assert len(joint(rows, seen, marks=["coat"]).coords["coat"]) == 3
    assert "count as distinct" in str(caught[0].message)


def test_sexes_in_two_languages():
    rows = fixes()[100:].assign(sex=["H"] * 50 + ["M"] * 50)
    with pytest.warns(scr.SCRWarning, match="different classes of 'sex', so there are 3"):
        joint(rows, SEEN.assign(sex=["F", "M", None, None] * 2), marks=["sex"])


@pytest.mark.parametrize("how", ["the same", "the survey's", "converted", "half-normal"])
def test_a_sigma_shared_with_another_curve(how):
    survey = scr.Survey(SEEN, DETECTORS, "count", n_occasions=30)
    curve = "halfnormal" if how == "half-normal" else "hazard_exponential"

    def build():
        with pm.Model() as model, scr.population(scr.StateSpace.buffer(survey, 6)) as cats:
            sigma = None if how == "the survey's" else pm.LogNormal("sigma")
            scr.scr_model(survey, cats, sigma=sigma, detection=curve, name="cameras")
            sigma = model["cameras::sigma"] if sigma is None else sigma
            sigma = 1.7 * sigma if how == "converted" else sigma
            scr.telemetry_model(fixes(), cats, sigma=sigma, name="gps")

    if how in ("converted", "half-normal"):
        build()
    else:
        with pytest.warns(scr.SCRWarning, match="share sigma, .*'hazard_exponential'"):
            build()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows["bearing"] + 180, "bearings are turned by 180°"),
        (lambda rows: 90 - rows["bearing"], "anticlockwise from east"),
        (lambda rows: rows["bearing"] + 180 * (rows["detector"] == "B"), "of 'B' are turned"),
    ],
)
def test_bearings_that_point_away(change, message):
    rng, posts = np.random.default_rng(1), DETECTORS[:4].assign(detector=[*"ABCD"])
    rows = pd.DataFrame(rng.normal((500, 4201), 1.5, (40, 2)), columns=["east", "north"])
    rows = rows.rename_axis("cue").reset_index().merge(posts, how="cross")
    angles = np.arctan2(rows["east"] - rows["x"], rows["north"] - rows["y"])
    rows = rows[["cue", "detector"]].assign(bearing=np.degrees(rng.vonmises(angles, 10)))

    def build(bearings):
        survey = scr.Survey(rows.assign(bearing=bearings % 360), posts, "acoustic", duration=1)
        space = scr.StateSpace.buffer(survey, 3)
        scr.acoustic_model(survey, space, identity="cue", using=["bearing"])

    build(rows["bearing"])
    with pytest.warns(scr.SCRWarning, match=f"point away.*{message}"):
        build(change(rows))


def test_an_abbreviated_class():
    rows = fixes()[100:].assign(age=["adult"] * 50 + ["juv"] * 50)
    with pytest.warns(scr.SCRWarning, match="different classes of 'age', so there are 3"):
        joint(rows, SEEN.assign(age=["adult", "juvenile", None, None] * 2), marks=["age"])
