import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pymc_scr as scr
from benchmarks.cases import DATA, known
from tests.helpers import content, counts, grid, needs_data, quiet, table

FILES = DATA / "secr-files"
CAPTURES = (
    "# Session ID Occasion Detector sex\n"
    "1 007 1 A NA\n1 007 -3 B F\n1 7 2 A M  # a note\n2 NONE 3 0\n"
)
TRAPS = "# Detector x y usage / habitat\nA 0 0 110 / wet\nB 100 0 011 / dry\n"


@pytest.fixture
def read(tmp_path):
    def read(captures=CAPTURES, traps=TRAPS, kind="multi", suffix="txt", **kwargs):
        paths = []
        for at, text in enumerate([captures, *([traps] if isinstance(traps, str) else traps)]):
            paths.append(tmp_path / f"{at}.{suffix}")
            paths[-1].write_text(text, encoding="utf-8")
        return scr.read_secr(paths[0], paths[1:], kind, **kwargs)

    return read


@needs_data
def test_samples():
    assert counts(scr.read_secr(FILES / "capt.txt", FILES / "trap.txt", "multi")) == (
        76,
        235,
        100,
        5,
    )
    stoat = content(known("stoat")[0])
    assert (
        content(scr.read_secr(FILES / "stoatcapt.txt", FILES / "stoattrap.txt", "proximity"))
        == stoat
    )
    assert content(scr.read_secr(FILES / "stoat.xlsx", FILES / "stoat.xlsx", "proximity")) == stoat
    files = FILES / "MRCHcapt.txt", FILES / "MRCHtrap.txt"
    assert counts(scr.read_secr(*files, "count")) == (70, 156, 36, 5)
    sighted = scr.read_secr(
        *files, "count", unmarked=FILES / "Tu.txt", unidentified=FILES / "Tm.txt"
    ).detections
    assert sighted[sighted.individual.isna()].groupby("marked")["count"].sum().to_dict() == {
        "no": 31,
        "yes": 31,
    }


def test_labels_deaths_covariates_and_an_empty_session(read):
    survey = read()
    assert counts(survey) == (2, 3, 2, 3)
    assert survey.sessions == ("1", "2")
    assert survey.detections.died.tolist() == [False, True, False]
    assert survey.individuals.set_index("individual").sex.to_dict() == {"007": "F", "7": "M"}
    assert survey.detectors.habitat.tolist() == ["wet", "dry"]


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("# S", "S").replace("# D", "D"),
        lambda text: text.replace(" ", "\t"),
        lambda text: text.replace("# ", "#").replace("  #a note", "").replace(" ", ","),
        lambda text: text.replace("# ", "#").replace("  #a note", "").replace(" ", ";"),
        lambda text: "\ufeff" + text.replace("\n", "  \r\n\r\n"),
        lambda text: text.replace("110", "1 1 0").replace("011", "0 1 1"),
        lambda text: text.replace(" / ", "/"),
    ],
)
def test_other_spellings(read, change):
    assert content(read(change(CAPTURES), change(TRAPS))) == content(read())


@pytest.mark.parametrize(
    ("usage", "effort"), [("2 10", [2, 10]), ("10 1", [10, 1]), ("10", [1, 0]), ("0,5 1", [0.5, 1])]
)
def test_effort_is_not_read_as_digits(read, usage, effort):
    survey = read(
        "1 a 1 A\n1 a 2 B\n", f"A 0 0 {usage}\nB 50 0 {'11' if usage == '10' else '1 1'}\n"
    )
    assert survey._sessions[0].effort[0].tolist() == effort


def test_trap_files_pair_with_sessions_in_numeric_order(read):
    survey = read("10 a 1 B\n9 a 1 A\n", ["A 0 0\n", "B 5 5\n"])
    assert survey.detectors[["session", "detector"]].to_numpy().tolist() == [
        ["9", "A"],
        ["10", "B"],
    ]


def test_an_animal_never_seen_is_known(read):
    survey = read("1 a 0 A\n1 b 1 A\n", "A 0 0\n", "count")
    assert survey.individuals.known.tolist() == [True, True]
    assert survey.n_detections == 1


@pytest.mark.parametrize(
    ("captures", "traps", "message"),
    [
        ("1 a 1 A\n1 a 2 C\n", "A 0 0\n", "line 2: the traps have no detector 'C'"),
        ("1 a l A\n1 b 1 A\n", "A 0 0\n", "line 1: the occasion must be a number"),
        ("1 a 20200403 A\n", "A 0 0\n", "line 1: the occasion must be a whole number up to"),
        ("1 a 1 1 1\n", "1 1 1\n2 5 5\n", "layout="),
        ("1 a 1 A\n", "A 0 0 wet\n", "Put a / before covariates"),
        ("1 a 3 A\n", "A 0 0 111\nB 1 1 11\n", "line 2: usage is given for 2 occasions"),
        ("1 a 1 A\n", "A 0 0 10\n", "n_occasions="),
    ],
)
def test_errors(read, captures, traps, message):
    with pytest.raises(ValueError, match=message):
        read(captures, traps)


LABELS = st.from_regex(r"[0-9A-Zéa-f][0-9a-f._-]{0,4}", fullmatch=True).filter(
    lambda s: s.lower() not in ("na", "n.a.")
)


@st.composite
def surveys(draw):
    detectors, animals, sessions = (
        draw(st.lists(LABELS, min_size=1, max_size=n, unique=True)) for n in (4, 4, 3)
    )
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    levels = draw(st.sampled_from([[1], [0, 1], [1, 10, 11], [0, 0.5, 2]]))
    usage = pd.DataFrame(
        [
            (s, d, k + 1, rng.choice(levels) if k else 1)
            for s in sessions
            for n in [rng.integers(1, 5)]
            for d in detectors
            for k in range(n)
        ],
        columns=["session", "detector", "occasion", "effort"],
    )
    rows = usage[usage.effort > 0].sample(draw(st.integers(0, 9)), replace=True, random_state=rng)
    rows = rows.drop(columns="effort").assign(individual=rng.choice(animals, len(rows)))
    xy = rng.normal(0, 1000, (2, len(detectors)))
    return scr.Survey(
        rows,
        pd.DataFrame({"detector": detectors, "x": xy[0], "y": xy[1], "depth": xy[0] / 7}),
        "count",
        usage=usage,
    )


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(surveys(), st.sampled_from(["txt", "csv"]))
def test_write_then_read(tmp_path_factory, survey, suffix):
    folder = tmp_path_factory.mktemp("secr")
    with quiet():  # of what R must be told
        traps = scr.write_secr(survey, folder / f"capt.{suffix}", folder / f"trap.{suffix}")
        again = scr.read_secr(folder / f"capt.{suffix}", traps, "count")
    assert content(again) == content(survey)
    assert set(again.detectors.depth) == set(survey.detectors.depth)


def test_writer_keeps_covariates_and_refuses_what_cannot_be_read_back(read, tmp_path):
    survey, paths = read(), (tmp_path / "c.txt", tmp_path / "t.txt")
    again = scr.read_secr(paths[0], scr.write_secr(survey, *paths), "multi")
    assert content(again) == content(survey)
    pd.testing.assert_frame_equal(again.individuals, survey.individuals)
    with pytest.raises(ValueError, match="cannot hold 'a b'"):
        scr.write_secr(
            survey.replace(detections=survey.detections.replace("7", "a b"), individuals=None),
            *paths,
        )


def test_fuzzing_gives_only_clear_errors(read):
    rng, outcomes = random.Random(1), set()
    pieces = [*' \t\n,;#/"-.01e\0é', "NONE", "NA", "1e99", "9" * 30, "nan", "inf", "²", "x y", ""]
    for _ in range(400):
        texts = [CAPTURES, TRAPS]
        for _ in range(rng.randint(1, 4)):
            which = rng.randrange(2)
            at = rng.randrange(len(texts[which]) + 1)
            texts[which] = (
                texts[which][:at]
                + rng.choice(pieces)
                + texts[which][at + rng.choice([0, 1, 1, 6]) :]
            )
        try:
            with quiet():
                outcomes.add(type(read(*texts)))
        except ValueError as error:
            outcomes.add(ValueError)
            frame = error.__traceback__
            while frame.tb_next:
                frame = frame.tb_next
            assert "pymc_scr" in frame.tb_frame.f_code.co_filename and str(error).endswith(
                (".", "?")
            ), texts
    assert outcomes == {scr.Survey, ValueError}


def test_a_spreadsheet_would_run_no_label_of_a_written_csv(tmp_path):
    rows = table("individual detector occasion session; =1+1 d0 1 @x; -a d1 1 @x; -3 d1 1 @x")
    survey, paths = scr.Survey(rows, grid(2), "count"), (tmp_path / "c.csv", tmp_path / "t.csv")
    scr.write_secr(survey, *paths)
    assert paths[0].read_text().splitlines()[1:] == [
        " @x, =1+1,1,d0",
        " @x, -a,1,d1",
        " @x,-3,1,d1",
    ]
    assert content(scr.read_secr(*paths, "count")) == content(survey)
