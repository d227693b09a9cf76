"""Sphinx settings."""

import shutil
from pathlib import Path

from pymc_scr import __version__ as release  # noqa: F401

project = "pymc-scr"
copyright = "The pymc-scr developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.doctest", "numpydoc"]
myst_enable_extensions = ["dollarmath"]
nb_execution_mode = "off"  # the notebooks are stored with their outputs
myst_heading_anchors = 3
exclude_patterns = ["_build"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False  # autodoc lists them
suppress_warnings = ["ref.citation"]  # a docstring need not cite its References by number
html_theme = "furo"
doctest_global_setup = """
import numpy as np, pandas as pd, pymc as pm, pymc_scr as scr
from pymc_scr import varying
from pymc_scr.simulate import grid
"""


def _relink(app, name, source):
    """The links are written for the repository, where the two folders lie side by side."""
    source[0] = source[0].replace("](../notebooks/", "](notebooks/").replace("](../docs/", "](../")


def setup(app):
    """Sphinx reads only its own folder, so bring the course into it."""
    here = Path(__file__).parent
    shutil.rmtree(here / "notebooks", ignore_errors=True)
    others = shutil.ignore_patterns(".*", "__pycache__")
    shutil.copytree(here.parent / "notebooks", here / "notebooks", ignore=others)
    app.connect("source-read", _relink)
