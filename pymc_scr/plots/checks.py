"""Plots that say how far to trust a model or a design."""

from typing import Any

import numpy as np

from pymc_scr._compat import group
from pymc_scr._support import check_choice, warn_unused
from pymc_scr.plots.help import with_shared_help
from pymc_scr.plots.style import BLUE, COLOURS, GREY, RED, Axes, axes, legend_outside, literal
from pymc_scr.results.predictive import PredictiveCheck
from pymc_scr.results.summary import elements
from pymc_scr.study.results import Study


@with_shared_help
def prior_posterior(idata: Any, prior: Any, variable: str, *, ax: Axes | None = None) -> Axes:
    """Plot a variable's prior against its posterior.

    Where they are alike, the data said little. A positive variable that spans a factor of 20 is
    shown on a log scale.

    Parameters
    ----------
    prior : DataTree or InferenceData
        What ``pm.sample_prior_predictive`` returned.
    variable : str
        A row of `pymc_scr.summary`, such as ``"sigma[male]"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    name, found = variable.partition("[")[0], {}
    groups = {"prior": group(prior, "prior"), "posterior": group(idata, "posterior")}
    for title, dataset in groups.items():
        if name not in dataset:
            raise ValueError(f"The {title} has no variable {name!r}.")
        rows = dict(elements(name, dataset[name]))
        check_choice("variable", variable, rows)
        found[title] = rows[variable].ravel()
    ax, ends = axes(ax), np.quantile(found["prior"], [0.005, 0.995])
    low, high = min(ends[0], found["posterior"].min()), max(ends[1], found["posterior"].max())
    logged = low > 0 and high > 20 * low
    edges = np.geomspace(low, high, 61) if logged else np.linspace(low, high, 61)
    if (found["posterior"] % 1 == 0).all():
        logged, edges = False, np.arange(low // 1 - 0.5, high + 1.5, max(1, (high - low) // 60))
    for (title, draws), colour in zip(found.items(), (GREY, BLUE), strict=True):
        shares = np.histogram(draws, edges)[0] / len(draws)
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.55, label=title)
    ax.set(xscale="log" if logged else "linear", xlabel=literal(variable), ylabel="share of draws")
    ax.legend(frameon=False)
    return ax


@with_shared_help
def predictive_check(
    check: PredictiveCheck, statistic: str | None = None, *, ax: Axes | None = None
) -> Axes:
    """Plot a histogram of a statistic's replicates, with a line at its observed value.

    Parameters
    ----------
    check : PredictiveCheck
        What `goodness_of_fit` or `ghost_test` returned.
    statistic : str, optional
        A row of the check's table. The default is the one that fits worst.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table = check.table
    statistic = statistic or (table["p_value"] - 0.5).abs().idxmax()
    check_choice("statistic", statistic, table.index)
    ax, draws = axes(ax), check.replicates[statistic].dropna()
    if (draws % 1 == 0).all():
        step = max(1, np.ptp(draws) // 30)
        edges = np.arange(draws.min() - 0.5, draws.max() + step, step)
    else:
        edges = np.histogram_bin_edges(draws, 30)
    ax.hist(draws, list(edges), color=BLUE, alpha=0.6, label="replicates")
    ax.axvline(table["observed"][statistic], color=RED, linewidth=2, label="observed")
    ax.set(xlabel=statistic, ylabel="replicates", title=f"p = {table['p_value'][statistic]:.3f}")
    ax.legend(frameon=False)
    return ax


@with_shared_help
def study(
    study: Study,
    measure: str = "rmse",
    *,
    target: str = "N",
    estimate: str = "median",
    ax: Axes | None = None,
) -> Axes:
    """Plot a study's performance by scenario and model, with bars of two Monte Carlo errors.

    Parameters
    ----------
    study : Study
        What `run_study` returned.
    measure : {"bias", "relative_bias", "rmse", "coverage", "width"}, default "rmse"
        The column of `Study.summary` to show.
    target : str, default "N"
        The variable whose estimates are judged.
    estimate : {"mean", "median", "mode"}, default "median"
        The point estimate, for bias and RMSE.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ideals = {"bias": 0.0, "relative_bias": 0.0, "rmse": 0.0, "coverage": 0.95, "width": 0.0}
    check_choice("measure", measure, ideals)
    of_intervals = measure in ("coverage", "width")
    warn_unused("a measure of bias or RMSE", estimate=of_intervals and estimate != "median")
    table = study.summary(estimate).reset_index()
    check_choice("target", target, table["target"].unique())
    table, ax = table[table["target"] == target], axes(ax)
    table = table.assign(scenario=table["scenario"].map(str), model=table["model"].map(str))
    scenarios, models = list(table["scenario"].unique()), list(table["model"].unique())
    for at, model in enumerate(models):
        rows = table[table["model"] == model]
        y = rows["scenario"].map(scenarios.index) + (at - (len(models) - 1) / 2) * 0.5 / len(models)
        style: Any = {"fmt": "osD^vP"[at % 6], "color": COLOURS[at % 6], "label": literal(model)}
        ax.errorbar(rows[measure], y, xerr=2 * rows[f"{measure}_se"], **style)
    ax.axvline(ideals[measure], color=GREY, linewidth=1, linestyle=":")
    ax.set_yticks(range(len(scenarios)), list(map(literal, scenarios)))
    title = measure.replace("_", " ").replace("rmse", "RMSE")
    ax.set(ylim=(len(scenarios) - 0.5, -0.5), xlabel=f"{title} of {literal(target)}")
    legend_outside(ax)
    return ax
