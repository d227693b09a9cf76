"""Probabilities of identity."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from pymc_scr._support import check_choice
from pymc_scr.data.alleles import mark_of, outcomes_of, pairs_of
from pymc_scr.observation.common.readings import amplified_levels, table_of
from pymc_scr.plots.help import with_shared_help
from pymc_scr.plots.style import Axes, axes, literal
from pymc_scr.results import identities
from pymc_scr.results.fit import Fit

_MOST_LABELS = 35
_MOST_GENOTYPES = 500


def _matrix(ax: Axes | None, table: pd.DataFrame, title: str, written: bool) -> Axes:
    """Draw a table of probabilities. A small one has labels and, if `written`, its numbers."""
    ax = axes(ax, (6.5, 5.2))
    image = ax.imshow(table.to_numpy(), cmap="Blues", vmin=0, vmax=1, interpolation="nearest")
    ax.figure.colorbar(image, cax=ax.inset_axes((1.03, 0, 0.04, 1)), label=title)
    small = max(table.shape) <= _MOST_LABELS
    rows, columns = (list(map(literal, labels)) if small else [] for labels in table.axes)
    ax.set_xticks(range(len(columns)), columns, rotation=90, fontsize="small")
    ax.set_yticks(range(len(rows)), rows, fontsize="small")
    if written and max(table.shape) <= 18:
        for (row, column), chance in np.ndenumerate(table.to_numpy()):
            if chance >= 0.05:
                text = f"{chance:.2f}".removeprefix("0")
                colour = "white" if chance > 0.55 else "black"
                ax.text(column, row, text, ha="center", va="center", color=colour, fontsize=7)
    return ax


@with_shared_help
def same_animal(
    idata: Any,
    among: Sequence[Hashable] | None = None,
    *,
    name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability that each two records are of one animal.

    This is the matrix of `pymc_scr.same_animal`, ordered so that likely animals show as blocks.

    Parameters
    ----------

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table = identities.same_animal(idata, among, name=name)
    if len(table) > 2:
        apart = squareform(np.clip(1 - table.to_numpy(), 0, 1), checks=False)
        order = hierarchy.leaves_list(hierarchy.linkage(apart, "average"))
        table = table.iloc[order, order]
    ax = _matrix(ax, table, "probability of one animal", written=False)
    ax.set(xlabel="records, grouped by likely animal", ylabel="records, in the same order")
    return ax


@with_shared_help
def flank_matches(idata: Any, *, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the probability that each left flank matches each right one.

    Parameters
    ----------

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table = identities.flank_matches(idata, name=name)
    ax = _matrix(ax, table, "probability of a match", written=True)
    ax.set(xlabel="right flank", ylabel="left flank")
    return ax


@with_shared_help
def catalogue_matches(
    idata: Any,
    between: Sequence[str | None] | None = None,
    *,
    name: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the probability that each label of one catalogue matches each label of another.

    Parameters
    ----------

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    table = identities.catalogue_matches(idata, between, name=name)
    ax = _matrix(ax, table, "probability of a match", written=True)
    ax.set_xlabel(literal(table.columns.name or "label"))
    ax.set_ylabel(literal(table.index.name or "label"))
    return ax


@with_shared_help
def misreading(idata: Any, mark: str, *, name: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot the posterior mean chance that each true class is read as each class.

    A locus is shown for its worst quality. Of over 500 genotypes, the 35 most often read are shown.

    Parameters
    ----------
    mark : str
        A mark that may be misread, or a locus.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    fit = Fit(idata, name)
    source, marks = fit.survey_source, fit.spec.marks
    loci = [] if source.amplifications is None else list(source.amplifications["locus"].unique())
    check_choice("mark", mark, [*source.misread, *loci])
    if mark in source.misread:
        table, labels = fit.parameter(source, table_of(mark)).mean(axis=0), source.coords[mark]
    else:
        chances, mark = fit.parameter(source, "amplification").mean(axis=0), mark_of(mark)
        shown = np.arange(len(marks[mark]))
        if len(shown) > _MOST_GENOTYPES:
            seen = next(levels for own, *_, levels in amplified_levels(source) if own == mark)
            shown = np.sort(pd.Series(seen).value_counts().index[:_MOST_LABELS])
        outcome, share = outcomes_of(pairs_of(marks[mark]), shown[:, None], shown)
        table = min((own[outcome] * share for own in chances), key=np.trace)
        labels = [marks[mark][at] for at in shown]
    ax = _matrix(ax, pd.DataFrame(table, labels, labels), "probability", written=True)
    ax.set(xlabel=literal(f"{mark}, as seen"), ylabel=literal(f"true {mark}"))
    return ax
