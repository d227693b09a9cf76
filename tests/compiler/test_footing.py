"""The kernels where numba is not as expected."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pymc_scr
from pymc_scr._numba import probe
from pymc_scr.latent import precompile
from tests import tiny
from tests.helpers import step_at_start

PROBE = "from pymc_scr._numba import jit, probe; probe.check_numba(); print(jit.PLAIN)"


def run(code, folder=None, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True
    )
    assert not done.returncode, done.stderr
    return done.stdout.strip()


def test_a_wrong_answer_from_the_probe_is_refused(monkeypatch):
    monkeypatch.setattr(probe, "_probe", lambda outer: None)
    with pytest.raises(RuntimeError, match="do not work with numba"):
        probe.check_numba.__wrapped__()


def test_plain_numba_serves_when_the_shortcuts_cannot_be_imported():
    assert run("import sys; sys.modules['pymc_scr._numba.shortcuts'] = None; " + PROBE) == "True"


FIT = """
from pymc_scr._numba import jit
from tests.latent.test_exact import CASES, compare, run_step
model, problem = CASES["count"]()
compare(model, problem, run_step(model, 2000))
print(jit.PLAIN)
"""


def test_a_model_is_fitted_rightly_with_plain_numba(tmp_path):
    variables = {"PYMC_SCR_PLAIN_NUMBA": "1", "NUMBA_CACHE_DIR": str(tmp_path)}
    assert run(FIT, Path(__file__).parents[2], **variables) == "True"


def test_kernels_run_with_no_writable_cache(tmp_path):
    source, caches = Path(pymc_scr.__file__).parent, shutil.ignore_patterns("__pycache__")
    shutil.copytree(source, tmp_path / "pymc_scr", ignore=caches)
    for blocked in ("pymc_scr/_numba/__pycache__", "file"):  # root ignores a folder's mode
        (tmp_path / blocked).touch()
    code = f"import os, pymc; os.environ['XDG_CACHE_HOME'] = os.getcwd() + '/file/cache'; {PROBE}"
    assert run(code, tmp_path) == "False"


def test_the_helper_compiles_just_what_a_step_calls():
    step, point = step_at_start(tiny.CASES["count, M binding"]()[0], rng=1)
    step.step(point)
    for function, signature in precompile.SIGNATURES.items():
        assert function.signatures == [signature]


@pytest.mark.skipif(os.cpu_count() == 1, reason="One core gets no helper.")
def test_one_helper_is_started_and_leaves_no_trace_if_we_end_first(tmp_path):
    code = (
        "from pymc_scr.latent import precompile as a; a.begin(); a.begin(); print(len(a._helpers))"
    )
    assert run(code, NUMBA_CACHE_DIR=str(tmp_path)) == "1"
    assert not list(tmp_path.rglob("precompile.*"))
