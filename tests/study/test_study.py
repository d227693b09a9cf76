import datetime
import os
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import pymc_scr as scr
from pymc_scr.study.task import Task, run_task
from tests import fits


def scenario(rng):
    return fits.simulated("augmented", seed=rng)


def model(survey, space):
    return scr.scr_model(survey, space, method="augmented")


def broken(survey, space):
    raise RuntimeError("no luck")


def run(replicates=3, **options):
    sample = {"draws": 30, "tune": 30, "chains": 1}
    return scr.run_study(
        {"small": scenario}, {"SCR": model, "broken": broken}, replicates, sample=sample, **options
    )


def assert_same(one, other):
    pd.testing.assert_frame_equal(
        one.fits.drop(columns="seconds"), other.fits.drop(columns="seconds")
    )


@pytest.fixture(scope="module")
def alone():
    return run(workers=1)


def test_summary_counts_what_went_wrong(alone):
    table, own = alone.summary(), alone.fits.query("target == 'N'")
    row = table.loc["small", "SCR", "N"]
    assert row.rmse == pytest.approx(np.sqrt(np.mean((own["median"] - own.truth) ** 2)))
    assert (row.fits, row.failed, row.unconverged) == (3, 0, 3)  # 30 draws are too few
    assert table.loc["small", "broken", ""].failed == 3
    assert set(alone.fits.query("model == 'broken'").message) == {"RuntimeError: no luck"}


def test_workers_and_dask_give_the_same_results(alone):
    from distributed import Client

    assert_same(run(workers=2, progressbar=False), alone)
    with Client(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as client:
        assert_same(run(client=client), alone)


def test_resumes_after_a_kill(alone, tmp_path):
    script = f"from tests.study.test_study import run; run(99, workers=1, folder={str(tmp_path)!r})"
    with subprocess.Popen([sys.executable, "-c", script], cwd=Path(__file__).parents[2]) as child:
        while child.poll() is None and len(list(tmp_path.glob("fit-*.json"))) < 2:
            time.sleep(0.01)
        child.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("fit-*.json")}
    assert len(kept) >= 2
    assert_same(run(workers=1, folder=tmp_path), alone)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    with pytest.raises(ValueError, match="other settings"):
        run(folder=tmp_path, seed=1)


def dies(rng):
    os._exit(1)


def test_a_worker_that_dies_is_one_failed_fit(tmp_path):
    scenarios = {"dies": dies, "lives": scenario}
    for replicates in (1, 2):
        study = scr.run_study(scenarios, {"m": broken}, replicates, workers=2, folder=tmp_path)
        messages = study.fits["message"].str[:15].tolist()
        assert messages == ["The worker died", "RuntimeError: n"] * replicates


def test_notes_and_times_belong_to_their_own_fit_on_threads():
    both = threading.Barrier(2)

    def task(note):
        def simulate(rng):
            both.wait()
            warnings.warn(note, scr.SCRWarning, stacklevel=1)
            start = time.thread_time()
            while note == "busy" and time.thread_time() < start + 0.3:
                pass
            both.wait()
            raise ValueError("stop")

        return Task("s", 0, "m", 0, simulate, None, [], {}, None)

    filters = list(warnings.filters)
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(cloudpickle, "loads", task)
        busy, idle = pool.map(run_task, ["busy", "idle"])
    assert (busy["message"], idle["message"]) == ("ValueError: stop busy", "ValueError: stop idle")
    assert idle["seconds"] < 0.3 <= busy["seconds"]
    assert warnings.filters == filters


def test_names_of_any_ordinary_type_resume(tmp_path):
    names = [
        (1, "a"),
        np.int64(2),
        0.5,
        None,
        frozenset("xy"),
        datetime.date(2020, 1, 1),
        Path("p"),
    ]
    scenarios = dict.fromkeys(names, scenario)
    first, again = (
        scr.run_study(scenarios, {(0, 1): broken}, 1, workers=1, folder=tmp_path) for _ in "12"
    )
    pd.testing.assert_frame_equal(first.fits, again.fits)
    assert again.fits["scenario"].tolist() == names and len(list(tmp_path.glob("fit-*"))) == 7
    assert again.summary()["failed"].tolist() == [1] * 7
    with pytest.raises(ValueError, match="no lasting text"):
        scr.run_study({object(): scenario}, {"m": broken}, 1)


def test_a_measure_cannot_overwrite_an_estimate(alone):
    taken = dict.fromkeys(["median", "status", "own"], -1.0)
    found = run(1, workers=1, measure=lambda _: taken).fits.query("model == 'SCR'")
    assert found["median"].tolist() == alone.fits["median"][:2].tolist()
    assert (found[["measure_median", "measure_status", "own"]] == -1).all(axis=None)
    assert "column 'measure_median'" in found["message"].iloc[0]
