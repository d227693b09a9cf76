"""On a new install, compile the sweep in a second process while this one compiles the rest.

The helper only fills numba's cache. Where it cannot run, or fails, each kernel is compiled when it
is first called, as any numba function is.
"""

import atexit
import gc
import os
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba import types

from pymc_scr._numba.jit import source_digest
from pymc_scr._numba.structs import numba_type
from pymc_scr.latent import slots
from pymc_scr.latent.moves import sweep
from pymc_scr.latent.moves.chain import Chain
from pymc_scr.latent.state import State

_SLOTS = (types.int8[:, ::1], types.float64[:, :, ::1], types.int16[:, :, ::1], types.int64[::1])
SIGNATURES: dict[Any, tuple[Any, ...]] = {
    slots.log_density: (numba_type(State), *_SLOTS, types.boolean),
    sweep.advance: (numba_type(Chain), types.npy_rng, types.int64, types.boolean, types.boolean),
    sweep.store: (numba_type(Chain), types.npy_rng, *_SLOTS),
}
_helpers: list[subprocess.Popen[bytes]] = []


def begin() -> None:
    """Start the helper, unless this version of the kernels has had one."""
    stats = getattr(sweep.advance, "stats", None)
    # A program that embeds Python has its own executable, which could not run the helper.
    ordinary = Path(sys.executable or "").name.lower().startswith("python")
    if not (stats and stats.cache_path and ordinary and (os.cpu_count() or 1) > 1):
        return
    version = f"{source_digest()}.{sys.implementation.cache_tag}.{numba.__version__}"
    with suppress(OSError):
        (claim := Path(stats.cache_path, f"precompile.{version}")).touch(exist_ok=False)
        helper = subprocess.Popen(
            [sys.executable, "-P", "-c", f"import {__name__} as module; module.compile_all()"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _helpers.append(helper)
        atexit.register(_abandon, helper, claim)


def finish() -> None:
    """Wait for the helper, if there is one."""
    while _helpers:
        _helpers.pop().wait()


def _abandon(helper: subprocess.Popen[bytes], claim: Path) -> None:
    """Stop a helper that is still running at exit, and let a later process start another."""
    if helper.poll() is None:
        helper.kill()
        helper.wait()
        claim.unlink(missing_ok=True)


def compile_all() -> None:
    gc.disable()  # Collecting takes a tenth of the time, and this process is about to end.
    for function, signature in SIGNATURES.items():
        function.compile(signature)
