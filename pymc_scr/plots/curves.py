"""The fitted detection function, and how it differs among animals."""

import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from pymc_scr._support import Array, check_choice, check_probability
from pymc_scr.observation.calls.forward import expected_signal
from pymc_scr.observation.calls.spec import CallSpec
from pymc_scr.plots.help import with_shared_help
from pymc_scr.plots.style import COLOURS, Axes, axes, literal, with_units
from pymc_scr.results.fit import Fit
from pymc_scr.spec.detection import hazard_at
from pymc_scr.spec.parameters import ParameterBlock
from pymc_scr.spec.population import proportions_of


def _usual_levels(fit: Fit, mark: str) -> Array:
    """Return a continuous mark's classes at its 10th, 50th and 90th percentiles."""
    shares = fit.parameter(fit.spec, proportions_of(mark)).mean(axis=0)[: fit.spec.common(mark)]
    return np.unique(shares.cumsum().searchsorted([0.1, 0.5, 0.9]))


def _class_title(fit: Fit, dim: str, level: Any) -> str:
    """Return the legend's text for one class of a mark, or for one session."""
    if dim in fit.spec.values:
        return f"{dim} {fit.spec.values[dim][fit.spec.marks[dim].index(level)]:.3g}"
    return f"{dim} = {level}" if dim in fit.spec.hidden else str(level)


@with_shared_help
def heterogeneity(
    idata: Any,
    parameter: str,
    *,
    prob: float = 0.95,
    name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the share of all animals, detected or not, whose parameter is at most each value.

    A wide band at the low end means that the data do not say how many are hard to detect.

    Parameters
    ----------
    parameter : str
        A parameter that differs among animals, such as ``"lam0"`` or ``"sigma"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    check_probability("prob", prob)
    fit, ax = Fit(idata, name), axes(ax)
    varied = [one for one, dims in fit.source.dims.items() if fit.spec.marks.keys() & dims]
    check_choice("parameter", parameter, varied)
    values = _by_class(fit, fit.source, parameter)
    proportions = (_by_class(fit, fit.spec, proportions_of(str(dim))) for dim in values.dims[1:])
    shares = math.prod(proportions, start=xr.ones_like(values))
    x, weights = (one.to_numpy().reshape(len(one), -1) for one in (values, shares))
    ends = np.quantile(x, [0.005, 0.995], weights=weights, method="inverted_cdf")
    wide = ends[1] > 10 * ends[0] > 0
    at = (np.geomspace if wide else np.linspace)(ends[0] / 1.1, ends[1] * 1.1, 300)
    below = [((x <= one) * weights).sum(axis=1) for one in at]
    lower, upper = np.quantile(below, [(1 - prob) / 2, (1 + prob) / 2], axis=1)
    ax.plot(at, np.mean(below, axis=1), color=COLOURS[0])
    ax.fill_between(at, lower, upper, color=COLOURS[0], alpha=0.22, linewidth=0)
    ax.set(xlabel=parameter, ylabel="share of animals at or below")
    ax.set(ylim=(0, 1), xscale="log" if wide else "linear")
    return ax


def _by_class(fit: Fit, block: ParameterBlock, name: str) -> xr.DataArray:
    """Return some draws of a parameter by the classes that any animal may have.

    It is averaged over whatever else it varies by.
    """
    dims, marks = block.dims[name], fit.spec.marks
    array = xr.DataArray(fit.parameter(block, name)[fit.thinned(500)], dims=("sample", *dims))
    array = array.isel({dim: slice(fit.spec.common(dim)) for dim in dims if dim in marks})
    return array.mean([dim for dim in dims if dim not in marks])


@with_shared_help
def detection_function(
    idata: Any, *, prob: float = 0.95, name: str | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the detection function's posterior median against distance, with a band.

    There is a curve for each class and session that differs. Parameters that vary by detector or
    occasion are averaged over those. A continuous trait or a random effect is shown at its 10th,
    50th and 90th percentiles.

    Parameters
    ----------

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    check_probability("prob", prob)
    fit, ax = Fit(idata, name), axes(ax)
    spec = fit.survey_source
    signal = isinstance(spec, CallSpec) and "signal" in spec.using
    if not (spec.has_curve or signal):
        raise ValueError(
            "With hazard=, the detection function is yours. Draw it from your variables."
        )
    names = ("headroom", "decay", "sigma_signal") if signal else (spec.intercept, "sigma", "shape")
    arrays = xr.broadcast(*(_by_curve(fit, one) for one in names))
    parameters = [one.transpose(..., "sample") for one in arrays]
    reach = spec.curve.plotted_to
    far = 4 * spec.length_scale if signal else reach * float(parameters[1].median("sample").max())
    distance = np.linspace(0, far, 120)
    for at, index in enumerate(np.ndindex(parameters[0].shape[:-1])):
        first, second, third = (one.to_numpy()[index] for one in parameters)
        if signal and isinstance(spec, CallSpec):
            curves = special.ndtr(expected_signal(spec, distance[:, None], first, second) / third)
        else:
            curves = hazard_at(spec.detection, distance[:, None], first, second, third)
            curves = -np.expm1(-curves) if spec.probability else curves
        lower, median, upper = np.quantile(curves, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=1)
        title = ", ".join(
            _class_title(fit, str(dim), parameters[0][dim][i].item())
            for dim, i in zip(parameters[0].dims, index, strict=False)
        )
        colour, dashes = COLOURS[at % len(COLOURS)], ("-", "--", "-.", ":")[at % 4]
        ax.plot(distance, median, dashes, color=colour, label=literal(title))
        ax.fill_between(distance, lower, upper, color=colour, alpha=0.22, linewidth=0)
    quantity = "detection probability" if spec.probability or signal else "encounter rate"
    ax.set(xlabel=with_units("distance from the activity centre", fit.spec.units))
    ax.set(ylabel=f"{quantity} per unit effort", xlim=(0, distance[-1]), ylim=(0, None))
    if parameters[0].ndim > 1:
        ax.legend(frameon=False)
    return ax


def _by_curve(fit: Fit, name: str) -> xr.DataArray:
    """Return a parameter's draws for each curve to be drawn, or ones if the model lacks it."""
    spec = fit.survey_source
    dims = spec.dims.get(name, ())
    draws = fit.parameter(spec, name) if name in spec.dims else np.ones(fit.n_draws)
    array = xr.DataArray(draws, {dim: spec.coords[dim] for dim in dims}, ("sample", *dims))
    array = array.isel({dim: _usual_levels(fit, dim) for dim in dims if dim in fit.spec.values})
    return array.mean([dim for dim in dims if dim in ("detector", "occasion")])
