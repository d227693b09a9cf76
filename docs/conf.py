"""Sphinx settings."""

from pymc_scr import __version__ as release  # noqa: F401

project = "pymc-scr"
copyright = "The pymc-scr developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.doctest", "sphinx.ext.napoleon"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
exclude_patterns = ["_build"]
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_rtype = False
html_theme = "furo"
doctest_global_setup = """
import numpy as np, pandas as pd, pymc as pm, pymc_scr as scr
from pymc_scr import varying
from pymc_scr.simulate import grid
"""
