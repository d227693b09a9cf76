"""What each factory refuses or warns of when it is built."""

import logging

import pytest

import pymc_scr as scr
from tests.helpers import grid, table

TAG = scr.Tag("collar", table("individual first_occasion; k 2"), present="yes", absent="no")


def build(factory, rows, kind="count", individuals=None, **kwargs):
    options = {"duration": 10} if kind == "acoustic" else {"n_occasions": 3}
    survey = scr.Survey(
        table(rows), grid(2), kind, individuals=individuals and table(individuals), **options
    )
    return factory(survey, scr.StateSpace.rectangle(survey, 2), **kwargs)


@pytest.mark.parametrize(
    ("rows", "kwargs", "message"),
    [
        (
            "individual detector sex; a d0 male; a d1 female",
            {"marks": ["sex"]},
            "individual 'a'.*row 1.*row 0",
        ),
        (
            "individual detector sex; a d0 male",
            {"marks": ["sex"], "individuals": "individual sex; a female"},
            "individuals table",
        ),
        (
            "detector sex; d0 male; d1 female",
            {"marks": ["sex"], "must_link": [(0, 1)]},
            "Contradictory marks.*row 1",
        ),
        (
            "detector; d0; d1; d2",
            {"must_link": [(0, 1), (1, 2)], "cannot_link": [(0, 2)]},
            "cannot_link parts 0 and 2",
        ),
        (
            "individual detector; a d0; b d1",
            {"must_link": [(0, 1)]},
            "joins the individuals 'a' and 'b'",
        ),
        ("detector; d0", {"must_link": [(0, 5)]}, "names 5"),
        ("detector; d0; d1", {"must_link": [0, 1]}, "two or more members"),
        ("detector; d0; d1; d2", {"cannot_link": [(0, 1, 2)], "M": 2}, "M=2 is too small.*row"),
        ("detector sex; d0 male; d1 female", {"marks": ["sex"], "M": 1}, "M=1 is too small.*row"),
        (
            "detector occasion collar; d0 1 yes",
            {"marks": [TAG]},
            "row 0 must belong to an animal that wore",
        ),
        (
            "individual detector occasion collar; k d0 2 no",
            {"marks": [TAG]},
            "row 0: individual 'k' wore",
        ),
        ("detector occasion collar; d0 2 maybe", {"marks": [TAG]}, "row 0: collar is 'maybe'"),
        (
            "individual detector occasion died; a d0 1 true; . d0 2 false",
            {"must_link": [(0, 1)]},
            "row 1 .* had died",
        ),
        (
            "individual detector occasion; a d0 1",
            {"kind": "multi"},
            "needs a survey of kind 'count'",
        ),
    ],
)
def test_latent_id(rows, kwargs, message):
    with pytest.raises(ValueError, match=message):
        build(scr.latent_id_model, rows, **kwargs)


def test_labels_on_known_animals_alone_need_a_tag():
    with pytest.warns(scr.SCRWarning, match="mark-resight"):
        build(
            scr.latent_id_model,
            "individual detector; a d0; . d1",
            individuals="individual known; a true",
        )


def test_scr():
    with pytest.raises(ValueError, match=r"row 1.*random_thinning_model"):
        build(scr.scr_model, "individual detector; a d0; . d1")
    with pytest.warns(scr.SCRWarning, match="no spatial recaptures"):
        build(scr.scr_model, "individual detector; a d0; a d0; b d1")
    with pytest.raises(ValueError, match="needs a column 'occasion'"):
        build(scr.scr_model, "individual detector; a d0; a d1", behaviour="local")
    with pytest.warns(scr.SCRWarning, match="'z'.*never detected"):
        build(scr.scr_model, "individual detector; a d0; a d1", individuals="individual; z")


def test_conditional_scr(caplog):
    rows = "individual detector occasion; a d0 1; a d1 2; b d1 1"
    with caplog.at_level(logging.INFO, "pymc"):
        assert build(scr.conditional_scr_model, rows)["n_set_aside"].get_value() == 1
    assert "Set aside 1 of 2 animals" in caplog.text
    with pytest.raises(ValueError, match="No animals are left"):
        build(scr.conditional_scr_model, rows, min_detections=3)
    with pytest.raises(ValueError, match="true first capture"):
        build(scr.conditional_scr_model, rows, behaviour="global")


def test_thinning_and_spatial_count():
    with pytest.raises(ValueError, match="row 0 is identified"):
        build(scr.random_thinning_model, "individual detector; a d0", theta=0)
    with pytest.raises(ValueError, match="without observation='negbin'"):
        build(scr.random_thinning_model, "detector; d0", alpha=1)
    with pytest.raises(ValueError, match=r"row 0.*died"):
        build(scr.spatial_count_model, "individual detector occasion died; a d0 1 true")
    with pytest.raises(ValueError, match="not by 'sex'"):
        build(scr.spatial_count_model, "detector sex; d0 male; d1 female", sigma="~ sex")


def test_acoustic():
    with pytest.warns(scr.SCRWarning, match="cue '2'.*units.*clocks"):
        build(
            scr.acoustic_model,
            "cue detector toa; 1 d0 1.000; 1 d1 1.002; 2 d0 5000; 2 d1 5003",
            "acoustic",
        )
    with pytest.raises(ValueError, match="Cue '1' has no individual"):
        build(scr.acoustic_model, "cue detector; 1 d0", "acoustic", identity="known")
    with pytest.raises(ValueError, match="a column 'toa'"):
        build(scr.acoustic_model, "cue detector; 1 d0", "acoustic", sigma_toa=0.1)
    alone = build(scr.acoustic_model, "cue detector; 1 d0", "acoustic", identity="cue")
    assert "cue_density" in alone.named_vars and "density" not in alone.named_vars
    assert (
        "density"
        in build(
            scr.acoustic_model, "cue detector; 1 d0", "acoustic", identity="cue", cue_rate=0.3
        ).named_vars
    )


def test_occasions_collapse_unless_something_varies_by_them():
    for theta, units in ((None, 4), (scr.varying(by="occasion"), 12)):
        model = build(
            scr.random_thinning_model, "individual detector occasion; . d0 1", theta=theta
        )
        assert len(model["z"].owner.op.population.data.processes[0].table.units.x) == units
