import logging
import os

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure():
    import pymc  # noqa: F401  (it sets its logger's level on import)

    logging.getLogger("pymc").setLevel(logging.WARNING)
