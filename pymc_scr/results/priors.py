"""The priors in force, and how far a fit leans on the default ones."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy import special

from pymc_scr._support import Array, check_probability, listing
from pymc_scr.build.priors import RULES
from pymc_scr.data.units import area_in_units
from pymc_scr.results.fit import Fit, all_fits, saved_models_of
from pymc_scr.results.help import with_shared_help
from pymc_scr.spec.parameters import ParameterBlock
from pymc_scr.spec.saved import Default, SavedModel, VariableNames

FAR = 2.5  # prior sds between the posterior's mean and the prior's
UNMOVED = 0.7  # posterior sd over prior sd, at which the prior brings half of the precision
PULLED = 0.6  # posterior sds by which the prior has moved the mean

_LINKS: dict[str, Any] = {"log": np.log, "logit": special.logit, "identity": np.asarray}
_INVERSES: dict[str, Any] = {"log": np.exp, "logit": special.expit, "identity": np.asarray}
_UNITS = (
    {"cue_rate": "per s", "sigma_toa": "s", "decay": "dB per unit of distance"}
    | dict.fromkeys(("headroom", "source_level", "sigma_signal"), "dB")
    | dict.fromkeys(("lam0", "lam0_both", "g0", "g0_both"), "per unit of effort")
)


@with_shared_help
def priors(source: Any, per: str | None = None, *, prob: float = 0.95) -> pd.DataFrame:
    """Return each parameter's prior as a median and an interval, in your own units.

    Your own priors are simulated, with a vector's entries pooled, so they have figures only from a
    model, and only if they are proper.

    Parameters
    ----------

    Returns
    -------
    DataFrame
        By parameter: ``prior``, which says ``"default"``, ``"yours"`` or ``"fixed"``, and then
        ``median``, ``lower``, ``upper`` and ``unit``. A formula has a row for the parameter at its
        columns' means, and one for the slopes per sd of a column.

    Examples
    --------
    >>> import pymc_scr as scr
    >>> design = scr.simulate.grid(5, 5, 1.0, "count", n_occasions=5, units="km")
    >>> space = scr.StateSpace.rectangle(design, buffer=2, spacing=0.5)
    >>> survey, truth = scr.simulate.scr(design, space, N=30, lam0=0.4, sigma=0.5, seed=1)
    >>> table = scr.priors(scr.scr_model(survey, space, lam0=0.4), per="100 km2")
    >>> table.loc[["density", "lam0", "sigma"], "prior"].tolist()
    ['default', 'fixed', 'default']
    """
    check_probability("prob", prob)
    levels, rows = np.array([0.5, (1 - prob) / 2, (1 + prob) / 2]), {}
    models, free, fixed = _contents(source)
    for population, naming, name, variable in _all_parameters(models):
        area = area_in_units(per, population.units) if per and name.endswith("density") else 1.0
        unit = _unit(name, per, population.units or "unit")
        row, in_model = naming.prefix + name, naming.prefix + variable
        value = fixed.get(in_model, fixed.get(f"{in_model}_value"))
        default, slopes = _defaults(naming, name, variable, free)
        if value is not None:
            rows[row] = ("fixed", *np.quantile(value, levels) * area, unit)
            continue
        if default:
            classes = population.marks.get(name.removesuffix("_proportions"))
            found = _quantiles(default, levels, 2 if classes is None else len(classes))
            rows[row] = ("default", *found * area, unit)
        if slopes:
            unit = f"{RULES[name].link}, per sd"
            rows[f"{row} slopes"] = ("default", *_quantiles(slopes, levels), unit)
        if not (default or slopes):
            rows[row] = ("yours", *_simulated(source, in_model, levels) * area, unit)
    columns = ["prior", "median", "lower", "upper", "unit"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)


def _all_parameters(models: list[SavedModel]) -> Iterator[tuple[Any, VariableNames, str, str]]:
    """Yield each parameter's population, its block's names, its own name and its variable's."""
    for saved in models:
        for block, naming in zip(saved.model_spec.blocks, saved.namings, strict=True):
            for name, variable in _parameters(block, naming).items():
                yield saved.model_spec.population, naming, name, variable


def _defaults(
    naming: VariableNames, name: str, variable: str, free: set[str]
) -> tuple[Default | None, Default | None]:
    """Return the default prior in force for a parameter, if any, and that for its slopes."""
    in_force = {one: own for one, own in naming.defaults.items() if naming.prefix + one in free}
    default = in_force.get(variable)
    if name not in naming.formulas:
        return default, None
    if centre := in_force.get(f"{name}_centre"):  # which is on the scale of the link
        default = replace(centre, link=RULES[name].link)
    return default, in_force.get(f"{name}_standardised")


def _contents(source: Any) -> tuple[list[SavedModel], set[str], dict[str, Array]]:
    """Return the saved models, the names of the free variables, and the fixed variables' values."""
    if not isinstance(source, pm.Model):
        fits = all_fits(source)
        fixed = {str(name): values.to_numpy() for name, values in fits[0].constants.items()}
        return [fit.saved for fit in fits], set(map(str, fits[0].posterior)), fixed
    fixed = {one.name: one.eval(mode="FAST_COMPILE") for one in source.data_vars}
    return list(saved_models_of(source).values()), {rv.name for rv in source.free_RVs}, fixed


def _parameters(block: ParameterBlock, own: VariableNames) -> dict[str, str]:
    """Return the variable behind each parameter, under the name by which the user knows it."""
    hidden = {*own.working, *own.inputs} - own.formulas.keys()
    found = {name: variable for name, variable in own.variables.items() if variable not in hidden}
    found |= {name: name for name in own.inputs}
    if found.get("density") == "cues_per_area":
        variable = "cue_density_surface" if "cell" in block.dims["density"] else "cue_density"
        found = {"cue_density": variable} | found
        del found["density"]
    return found


def _unit(name: str, per: str | None, length: str) -> str:
    if name.endswith("density"):
        return f"per {per or length + '2'}" + (" per s" if name == "cue_density" else "")
    return length if name == "sigma" else _UNITS.get(name, "")


def _quantiles(default: Default, levels: Array, classes: int = 2) -> Array:
    """Return a default prior's quantiles, on the scale of the parameter."""
    if default.link == "half":
        return default.sd * special.ndtri((1 + levels) / 2)
    if default.link == "flat":  # the margin of a flat Dirichlet
        return 1 - (1 - levels) ** (1 / (classes - 1)) if classes > 1 else np.ones(3)
    return _INVERSES[default.link](np.mean(default.mean) + default.sd * special.ndtri(levels))


def _simulated(source: Any, name: str, levels: Array) -> Array:
    """Estimate the quantiles of a user's prior. They are NaN for a fit, or an improper prior."""
    if isinstance(source, pm.Model):
        try:
            draws = pm.draw(source[name], 2000, random_seed=0, mode="FAST_COMPILE")
            return np.quantile(draws, levels)
        except NotImplementedError:  # a flat prior
            pass
    return np.full(len(levels), np.nan)


def prior_problems(fit: Fit, prefix: str) -> list[str]:
    """Say which posteriors under a prefix are at odds with a default prior, or rest on one."""
    far, weak = [], []
    blocks = (one for one in fit.model_spec.blocks if fit.naming(one).prefix == prefix)
    defaults = [(one, *item) for one in blocks for item in fit.naming(one).defaults.items()]
    for block, name, default in defaults:
        if default.link in ("flat", "half") or prefix + name not in fit.posterior:
            continue
        with np.errstate(all="ignore"):
            scores = (_LINKS[default.link](fit.draws(name, block)) - default.mean) / default.sd
            distance, width = np.abs(scores.mean(axis=0)), scores.std(axis=0)
        title = name.removesuffix("_centre").replace("_standardised", "'s slopes")
        if (distance > FAR).any():
            far.append(title)
        elif ((width > UNMOVED) | (distance * width > PULLED)).any():
            weak.append(title)
    advice = "scr.priors shows the defaults, which take the buffer for four sigmas."
    problems = {
        f"The posterior of {listing(far)} lies far in the tail of its default prior, which pulls "
        f"on it. Check the units and the buffer, or give a prior of your own. {advice}": far,
        f"The data say little about {listing(weak)} beyond the default prior, or it pulls on "
        f"them, so the estimate rests on it. Give an informed prior, and say so. {advice}": weak,
    }
    return [problem for problem, names in problems.items() if names]
