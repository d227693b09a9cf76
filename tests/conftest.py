import hashlib
import logging
import os
import tempfile
from pathlib import Path

# numba notices a change to a cached function's own file, but not to the kernels that it calls.
_kernels = sorted((Path(__file__).parents[1] / "pymc_scr" / "kernels").glob("*.py"))
_digest = hashlib.sha256(b"".join(path.read_bytes() for path in _kernels)).hexdigest()[:16]
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(tempfile.gettempdir(), f"pymc-scr-{_digest}")))
os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure():
    logging.getLogger("pymc").setLevel(logging.WARNING)
