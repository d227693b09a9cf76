"""The fitted detection function."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_scr.plots.style import COLOURS, Axes, axes, literal, with_units
from pymc_scr.processes.detectors.exposure import hazard_at
from pymc_scr.results.fit import Fit


def detection_function(
    idata: Any, *, prob: float = 0.95, name: str | None = None, ax: Axes | None = None
) -> Axes:
    """The posterior median against distance, with a band, for each class and session that differs.

    Parameters that vary by detector or occasion are averaged over those.
    """
    fit, ax = Fit(idata, name), axes(ax)
    spec, parameters = fit.survey_part, []
    for parameter in (spec.intercept, "sigma", "shape"):
        dims = spec.dims.get(parameter, ())
        draws = fit.parameter(spec, parameter) if parameter in spec.dims else np.ones(fit.n_draws)
        array = xr.DataArray(draws, {dim: spec.coords[dim] for dim in dims}, ("sample", *dims))
        parameters.append(array.mean([dim for dim in dims if dim in ("detector", "occasion")]))
    parameters = [p.transpose(..., "sample") for p in xr.broadcast(*parameters)]
    reach = 3.5 if spec.curve == "halfnormal" else 5.0
    distance = np.linspace(0, reach * float(parameters[1].median("sample").max()), 120)
    for at, index in enumerate(np.ndindex(parameters[0].shape[:-1])):
        curves = hazard_at(
            spec.detection, distance[:, None], *(p.to_numpy()[index] for p in parameters)
        )
        curves = -np.expm1(-curves) if spec.probability else curves
        lower, median, upper = np.quantile(curves, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=1)
        title = ", ".join(
            str(spec.coords[str(dim)][i]) for dim, i in zip(parameters[0].dims, index, strict=False)
        )
        colour = COLOURS[at % len(COLOURS)]
        ax.plot(
            distance, median, ("-", "--", "-.", ":")[at % 4], color=colour, label=literal(title)
        )
        ax.fill_between(distance, lower, upper, color=colour, alpha=0.22, linewidth=0)
    quantity = "detection probability" if spec.probability else "encounter rate"
    ax.set(
        xlabel=with_units("distance from the activity centre", fit.spec.units),
        ylabel=f"{quantity} per unit effort",
    )
    ax.set(xlim=(0, distance[-1]), ylim=(0, None))
    if parameters[0].ndim > 1:
        ax.legend(frameon=False)
    return ax
