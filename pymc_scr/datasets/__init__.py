"""Real surveys, fetched from their authors' repositories and checked against known checksums.

Each function returns a `Dataset`. Files are cached after the first download. For work offline,
set ``PYMC_SCR_DATA`` to a folder that holds them; `download` fills one.
"""

from pymc_scr.datasets.calls import frogs, gibbons, ovensong
from pymc_scr.datasets.sources import Dataset, download
from pymc_scr.datasets.surveys import (
    blackbear,
    bobcat,
    fisher,
    housemouse,
    ocelot,
    ovenbird,
    parula,
    raccoon,
    snow_leopard,
    stoat,
)

__all__ = [
    "Dataset",
    "blackbear",
    "bobcat",
    "download",
    "fisher",
    "frogs",
    "gibbons",
    "housemouse",
    "ocelot",
    "ovenbird",
    "ovensong",
    "parula",
    "raccoon",
    "snow_leopard",
    "stoat",
]
