"""The text that the plots' docstrings share."""

from pymc_scr._docstrings import shared_arguments
from pymc_scr.results.help import FIT_ARGUMENTS

_PLOT_ARGUMENTS = """
session : str or int, optional
    The label of the session to show. The default is the first.
ax : matplotlib.axes.Axes, optional
    The axes to draw on. By default a new figure is made.
"""
with_shared_help = shared_arguments(FIT_ARGUMENTS, _PLOT_ARGUMENTS)
