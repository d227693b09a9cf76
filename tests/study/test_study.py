import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pymc_scr as scr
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
