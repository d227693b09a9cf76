"""The table of estimates, and the choice of variables that are worth showing."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_scr._compat import group, with_groups
from pymc_scr._support import Array, check_choice, check_probability, listing, warn
from pymc_scr.data.units import area_in_units
from pymc_scr.results.checks import fit_problems, mixing_problem
from pymc_scr.results.diagnostics import describe
from pymc_scr.results.fit import Fit, all_fits
from pymc_scr.results.help import with_shared_help

_FIRST = ("density", "cue_density", "N", "expected_N", "n_detected")
_PER_AREA = ("density", "cue_density", "density_surface", "cue_density_surface")
_WORKING = ("z", "s", "classes", "identity", "N_score", "cues_per_area")
_MOST_ROWS = 24  # of a variable that was not asked for by name


@with_shared_help
def summary(
    idata: Any,
    per: str | None = None,
    *,
    prob: float = 0.95,
    var_names: Sequence[str] | None = None,
    interval: str = "equal-tailed",
) -> pd.DataFrame:
    """Summarise a fit, and warn of anything that makes it untrustworthy.

    The warnings say what to do when an estimate rests on a default prior or lies far in its tail,
    N reached M, the buffer is narrow or the grid coarse for the fitted sigma, or the chains have
    not mixed.

    Parameters
    ----------
    prob : float, default 0.95
        The probability of the interval from ``lower`` to ``upper``.
    var_names : sequence of str, optional
        The variables to show. The default is all those of up to 24 values, your own included,
        except the latent animals.
    interval : {"equal-tailed", "hdi"}, default "equal-tailed"
        The kind of interval. ``"hdi"`` is the shortest one, the highest-density interval.

    Returns
    -------
    DataFrame
        A row for each value, with ``mean``, ``sd``, ``median``, ``mode``, ``lower``, ``upper``,
        ``ess_bulk``, ``ess_tail`` and ``r_hat``.

    Examples
    --------
    {example_fit}
    >>> list(scr.summary(idata, per="100 km2").index)
    ['density', 'N', 'expected_N', 'lam0', 'sigma']
    """
    fits = all_fits(idata)
    table = summarise(fits, per, prob, var_names, interval)
    for problem in [p for fit in fits for p in fit_problems(fit)] + mixing_problem(fits[0], table):
        warn(problem)
    return table


@with_shared_help
def for_arviz(idata: Any, per: str | None = None) -> Any:
    """Return a fit with only the variables that are worth a plot, for any function of ArviZ.

    Those are the ones that `summary` shows, less any that never changes. Use it as in
    ``arviz.plot_trace(scr.for_arviz(idata))``, and keep the whole fit for this package's functions.
    The log prior of ``N_score`` and the log likelihood of a latent model's ``detections`` are left
    out, as they would mislead a sensitivity analysis and LOO.

    Parameters
    ----------

    Returns
    -------
    DataTree or InferenceData
        The smaller fit, of the same type as `idata`.
    """
    fits = all_fits(idata)
    posterior, scale = fits[0].posterior, _scales(fits, per)
    names = [name for name in _shown(fits) if (posterior[name] != posterior[name][0, 0]).any()]
    groups = {"sample_stats": fits[0].stats} | {
        name: group(idata, name) for name in ("log_likelihood", "log_prior", "observed_data")
    }
    for fit in fits:  # N_score is no prior, and a latent model's likelihood is not pointwise
        title, name = ("log_likelihood", "detections") if fit.spec.M else ("log_prior", "N_score")
        groups[title] = groups[title].drop_vars(fit.prefix + name, errors="ignore")
    for title, draws in (("posterior", posterior), ("prior", group(idata, "prior"))):
        kept = {name: draws[name] * scale.get(name, 1) for name in names if name in draws}
        groups[title] = xr.Dataset(kept, attrs=draws.attrs)
    return with_groups(idata, {title: found for title, found in groups.items() if found})


def summarise(
    fits: list[Fit], per: str | None, prob: float, names: Sequence[str] | None, interval: str
) -> pd.DataFrame:
    """Return the table of `summary`, without its warnings."""
    check_probability("prob", prob)
    check_choice("interval", interval, ("equal-tailed", "hdi"))
    posterior, scale = fits[0].posterior, _scales(fits, per)
    names = _shown(fits) if names is None else [names] if isinstance(names, str) else names
    if lacking := [name for name in names if name not in posterior]:
        raise ValueError(f"The posterior has no {listing(lacking)}.")
    rows = {
        label: describe(draws * scale.get(name, 1), prob, interval)
        for name in names
        for label, draws in elements(name, posterior[name])
    }
    table = pd.DataFrame.from_dict(rows, orient="index")
    table.columns.name = f"density per {per}" if per else None
    return table


def _scales(fits: list[Fit], per: str | None) -> dict[str, float]:
    """Return the factor that makes each density one `per` an area, by the variable's name."""
    return {
        naming.prefix + name: area_in_units(per, fit.spec.units) if per else 1
        for fit in fits
        for naming in fit.saved.namings
        for name in _PER_AREA
    }


def _shown(fits: list[Fit]) -> list[str]:
    """Return the variables that are shown by default, with densities and abundances first."""
    posterior, first = fits[0].posterior, [fit.prefix + name for fit in fits for name in _FIRST]
    others = (name for name in map(str, posterior) if name not in first and _is_shown(fits, name))
    return [name for name in first if name in posterior] + sorted(others)


def _is_shown(fits: list[Fit], name: str) -> bool:
    """Say whether a variable is small enough to show, and is not one of the model's workings."""
    working = [fit.prefix + role for fit in fits for role in _WORKING]
    for fit in fits:
        for naming in fit.saved.namings:
            working += [naming.prefix + name for name in naming.working]
            for stem in (naming.prefix + one for one in (*naming.variables, "cue_density")):
                if fit.has(f"{stem}_coefficients"):
                    working += [f"{stem}_centre", f"{stem}_standardised"]
    return name not in working and fits[0].posterior[name].size <= _MOST_ROWS * fits[0].n_draws


def elements(name: str, variable: xr.DataArray) -> Iterator[tuple[str, Array]]:
    """Yield a label such as ``sigma[male]`` and the chain × draw values, for each element."""
    variable = variable.transpose(..., "chain", "draw")
    values = variable.to_numpy()
    coords = [variable[dim].to_numpy() for dim in variable.dims[:-2]]
    for index in np.ndindex(values.shape[:-2]):
        labels = ", ".join(str(own[at]) for own, at in zip(coords, index, strict=True))
        yield (f"{name}[{labels}]" if index else name), values[index]
