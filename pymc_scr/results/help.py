"""The text that the docstrings of the functions of a fit share."""

from pymc_scr._docstrings import Documented, shared_arguments

FIT_ARGUMENTS = """
idata : DataTree or InferenceData
    The fit: all that ``pm.sample`` returned, or a saved copy of that.
source : Model, DataTree or InferenceData
    A model that has one of this package's surveys, or its fit.
name : str, optional
    The name of the survey or the population that is meant, if the model has several.
per : str, optional
    The area for densities, such as ``"ha"`` or ``"100 km2"``. The default is one squared
    coordinate unit.
prob : float, default 0.95
    The probability that each equal-tailed interval holds.
among : sequence, optional
    The labels of the records to compare. By default all are compared.
between : pair of str or None, optional
    The two catalogues to compare, if there are more. None is the catalogue of the surveys that
    were given no `catalogue`.
realised : bool, default True
    Whether to give where this population's centres are, or else the model's ``density``
    surface, from which the population was drawn.
"""
_EXAMPLE_FIT = """\
>>> import pymc as pm
>>> import pymc_scr as scr
>>> design = scr.simulate.grid(5, 5, 1.0, "count", n_occasions=5, units="km")
>>> space = scr.StateSpace.rectangle(design, buffer=2, spacing=0.5)
>>> survey, truth = scr.simulate.scr(design, space, N=30, lam0=0.4, sigma=0.5, seed=1)
>>> with scr.scr_model(survey, space):  # a real analysis needs more and longer chains
...     idata = pm.sample(200, tune=200, chains=1, random_seed=1, progressbar=False)"""


def with_shared_help(function: Documented) -> Documented:
    """Fill in a docstring's shared arguments, and a small fit in place of ``{example_fit}``."""
    function = shared_arguments(FIT_ARGUMENTS)(function)
    function.__doc__ = (function.__doc__ or "").replace("{example_fit}", _EXAMPLE_FIT)
    return function
