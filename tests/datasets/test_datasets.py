import hashlib
import socket
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from unittest.mock import Mock

import pandas as pd
import pooch
import pytest

import pymc_scr as scr
from benchmarks import cases
from pymc_scr.datasets import sources
from tests.helpers import content, maximum_likelihood, needs_data

TIDY = {
    "fisher": lambda: cases.load("fisher", "count", n_occasions=64),
    "frogs": lambda: cases.load("frogs", "acoustic", duration=30),
    "ocelot": lambda: cases.load("ocelot", "flank"),
    "bobcat": lambda: cases.load("bobcat", "flank", n_occasions=187),
    "parula": lambda: cases.load(
        "parula", "count", detections=cases.DATA / "parula" / "counts.csv"
    ),
    "raccoon": lambda: cases.load("raccoon", "count"),
    "gibbons": lambda: cases.load("gibbons", "acoustic", duration=1),
    "ovensong": lambda: cases.load("ovensong", "acoustic", duration=75),
    "housemouse": lambda: cases.load("housemouse", "multi", individuals=None),
    "stoat": lambda: cases.known("stoat")[0],
    "blackbear": lambda: cases.known("blackbear")[0],
    "ovenbird": lambda: cases.known("ovenbird")[0],
}
AREAS = {
    "fisher": 2046.3,
    "frogs": 1365.8,
    "ocelot": 569.5,
    "bobcat": 224.2,
    "parula": 96e4,
    "raccoon": 22.519,
    "blackbear": 43575e4,
}


@pytest.fixture
def offline(monkeypatch):
    monkeypatch.setenv("PYMC_SCR_DATA", str(cases.DATA / "originals"))


def column_values(survey, table, keys):
    frame = getattr(survey, table)
    return sorted(
        map(
            tuple,
            frame[keys].map(lambda v: str(round(v, 6) if isinstance(v, float) else v)).to_numpy(),
        )
    )


@needs_data
@pytest.mark.parametrize("name", TIDY)
def test_loader_agrees_with_the_tidy_tables(name, offline):
    dataset, tidy = getattr(scr.datasets, name)(), TIDY[name]()
    assert content(dataset.survey) == content(tidy)
    shared = [c for c in dataset.survey.detections if c in tidy.detections and c != "count"]
    if name != "parula":
        assert column_values(dataset.survey, "detections", shared) == column_values(
            tidy, "detections", shared
        )
    if tidy.individuals is not None:
        keys = [key for key in dataset.survey.individuals if key in tidy.individuals]
        assert column_values(dataset.survey, "individuals", keys) == column_values(
            tidy, "individuals", keys
        )
    if name in AREAS:
        assert dataset.space.area == pytest.approx(AREAS[name], rel=2e-3)
    assert "(20" in dataset.citation or "(19" in dataset.citation


@needs_data
def test_raccoon_tables(offline):
    tables, folder = scr.datasets.raccoon().tables, cases.DATA / "raccoon"
    pd.testing.assert_frame_equal(
        tables["fixes"], pd.read_csv(folder / "telemetry.csv"), check_dtype=False
    )
    assert tables["tagged"].sum().tolist() == [33, 49]


@needs_data
def test_fisher_arguments_make_the_collar_model(offline):
    data = scr.datasets.fisher()
    models = (
        scr.latent_id_model(data.survey, data.space, **data.arguments),
        cases.fisher(["sex", "collar"]),
    )
    ours, theirs = (model["z"].owner.op.population.data.fragments for model in models)
    assert {tuple(f.rows_of(0)): f.barred for f in ours} == {
        tuple(f.rows_of(0)): f.barred for f in theirs
    }


@pytest.fixture
def one_file(monkeypatch, tmp_path):
    """The registry reduced to one small file, with an empty cache and no offline folder."""
    monkeypatch.delenv("PYMC_SCR_DATA", raising=False)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(sources, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(pooch, "os_cache", lambda _: tmp_path / "cache")
    monkeypatch.setattr(sources, "FILES", {"a.rda": ("repo", hashlib.sha256(b"data").hexdigest())})
    (tmp_path / "repo").mkdir()
    (tmp_path / "repo" / "a.rda").write_bytes(b"data")


@pytest.fixture
def server(one_file, monkeypatch, tmp_path):
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as served:
        threading.Thread(target=served.serve_forever, daemon=True).start()
        monkeypatch.setattr(sources, "HOST", f"http://127.0.0.1:{served.server_port}")
        yield
        served.shutdown()


def test_download_is_cached_and_fills_an_offline_folder(server, tmp_path, monkeypatch):
    assert sources.fetch("a.rda").read_bytes() == b"data"
    (tmp_path / "repo" / "a.rda").unlink()
    scr.datasets.download(tmp_path / "workshop")
    monkeypatch.setenv("PYMC_SCR_DATA", str(tmp_path / "workshop"))
    assert sources.fetch("a.rda") == tmp_path / "workshop" / "a.rda"
    (tmp_path / "workshop" / "a.rda").write_bytes(b"other")
    with pytest.raises(ValueError, match="checksum"):
        sources.fetch("a.rda")


def test_a_download_that_fails_or_is_cut_short_is_tried_again(server, tmp_path, monkeypatch):
    file, later = tmp_path / "repo" / "a.rda", [b"data", b"da"]
    file.unlink()
    monkeypatch.setattr(sources, "time", Mock(sleep=lambda _: file.write_bytes(later.pop())))
    assert sources.fetch("a.rda").read_bytes() == b"data"
    assert not later


def test_a_changed_download_is_refused(server, tmp_path):
    (tmp_path / "repo" / "a.rda").write_bytes(b"other")
    with pytest.raises(ValueError, match="hash"):
        sources.fetch("a.rda")


def test_offline_errors_say_what_to_do(one_file, monkeypatch, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setattr(sources, "HOST", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(ConnectionError, match="set PYMC_SCR_DATA"):
            sources.fetch("a.rda")
    monkeypatch.setenv("PYMC_SCR_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=r"datasets\.download"):
        sources.fetch("a.rda")


@needs_data
def test_secr_objects_by_name():
    path = cases.DATA / "originals" / "ovenbird.RData"
    with pytest.raises(ValueError, match="Choose with name= from 'ovenCH', 'ovenCHp', 'ovenmask'"):
        scr.read_secr_object(path)
    assert content(scr.read_secr_object(path, "ovenCH")) == content(TIDY["ovenbird"]())
    assert scr.read_secr_object(path, "ovenmask")["2005"].n_cells == 3847


@needs_data
@pytest.mark.parametrize(
    ("site", "least", "published"),
    [
        ("Munkhkhairkhan", 1, (33.062, 0.010642, 5491.2)),
        ("Munkhkhairkhan", 2, (26.582, 0.012770, 5758.5)),
        ("Tost", 1, (23.995, 0.015710, 7826.5)),
        ("Tost", 2, (22.147, 0.016973, 7684.9)),
    ],
)
def test_snow_leopards_give_the_papers_table(site, least, published, offline):
    data = scr.datasets.snow_leopard(site)
    model = scr.conditional_scr_model(
        data.survey, data.space, min_detections=least, **data.arguments
    )
    best = maximum_likelihood(model, ["expected_N", "lam0", "sigma"])
    assert best == pytest.approx(published, rel=0.01)
