"""What differs continuously among animals, as classes on an even grid.

Summing a smooth bump over such a grid errs by about 2 exp(-2π² (its sd / the spacing)²).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Variable
from scipy import special

from pymc_scr._support import Array, warn
from pymc_scr.build.marks import MarkRegistry
from pymc_scr.build.priors import Rule
from pymc_scr.data.spelling import find_column
from pymc_scr.spec.source import SourceSpec

COARSEST = 1.8  # spacing over sd, at which that error is 0.5%
NEGLIGIBLE = 0.005  # of the animals
FEWEST_NODES, MOST_NODES = 25, 200  # of a trait


@dataclass(frozen=True)
class Trait:
    """Its classes are the `nodes` of its grid, and then the distinct values measured."""

    measured: Array  # a value for each animal
    nodes: Array
    shares: Array  # by node: of the animals, at a guess

    @property
    def counts(self) -> Array:
        """By class: how many animals were measured to be in it."""
        return np.r_[
            np.zeros(len(self.nodes), int), np.unique(self.measured, return_counts=True)[1]
        ]


def most_records(*sources: SourceSpec) -> int:
    """The most that any one animal has, or is likely to have among the unidentified."""
    records = pd.concat(
        pd.DataFrame(
            {
                "catalogue": source.catalogue or "",
                "session": np.array(source.population.sessions)[source.records["t"]],
                "individual": source.records["individual"],
                "count": source.records.get("count", 1),
            }
        )
        for source in sources
    )
    named = records.groupby(["catalogue", "session", "individual"])["count"].sum()
    return int(max(named.to_numpy().max(initial=1), 12 * records["individual"].isna().any()))


def add_effect(registry: MarkRegistry, mark: str) -> None:
    """A standard normal score. With an sd of 1 on a log rate, n records pin it within 1 / √n."""
    sources = [source for source in registry.sources if source.columns or mark.startswith("sigma_")]
    spacing = np.clip(COARSEST / np.sqrt(most_records(*sources)), 0.1, 0.75)
    if mark not in registry.values:
        registry.add_scale(mark, spacing * np.arange(-(n := int(4.4 / spacing)), n + 1))
    elif np.diff(registry.values[mark])[0] > 1.5 * spacing:
        raise ValueError(
            "the grid of this random effect was laid when you asked the model for a variable, and "
            "is too coarse for a later survey's many records of an animal. Ask after the block"
        )


def refuse_spoilt_numbers(name: str, column: pd.Series) -> None:
    """A trait with a cell such as ">10" would become a class for each value."""
    values = column.dropna()
    numbers = pd.to_numeric(values.astype(object), errors="coerce")
    measured = (numbers % 1 > 0).any() or numbers.nunique() > 5
    if measured and numbers.notna().mean() >= 0.5:
        row = numbers.isna().idxmax()
        raise ValueError(
            f"{name!r} looks like a measurement, but row {row} has {values[row]!r}. Make it "
            f"numbers, with empty cells where it is missing, or list it in marks=[{name!r}]"
        )


def trait_rules(distinct: Array) -> dict[str, Rule]:
    """The default priors of a trait's mean and sd take their scale from the values measured."""
    mean, sd = float(distinct.mean()), float(distinct.std())
    return {
        "mean": Rule((), lambda _: mean, 2 * sd, signed=True),
        "sd": Rule((), lambda _: sd, 0.5),
    }


def add_trait(registry: MarkRegistry, name: str) -> None:
    """Lay a grid for a numeric column of the individuals, which is normal among the animals."""
    measured = _measured(registry, name)
    mean, sd = _plausible(measured, registry.proportions.get(name))
    # Detection favours some animals, so the others may lie well to one side of those measured.
    low = min(measured.min(), mean[0] - 3.5 * sd[2], mean[1] - 5 * sd[1])
    high = max(measured.max(), mean[2] + 3.5 * sd[2], mean[1] + 5 * sd[1])
    # The spacing must resolve the normal, and also slopes, whose priors are per measured sd.
    spacing = min(1.2 * sd[0], measured.std() * max(0.5, 1.2 / np.sqrt(len(measured))))
    n = np.clip(np.ceil((high - low) / spacing - 1e-6) + 1, FEWEST_NODES, MOST_NODES)
    nodes = np.linspace(low, high, int(n))
    if nodes[1] - nodes[0] > COARSEST * sd[1]:
        warn(
            f"An sd of {sd[1]:.3g} for {name!r} is too small for a grid from {low:.4g} to "
            f"{high:.4g}, so the likelihood is inexact. Check proportions= against the values."
        )
    registry.add_scale(name, nodes, np.unique(measured).tolist())
    shares = special.softmax(-(((nodes - mean[1]) / sd[1]) ** 2) / 2)
    registry.traits[name] = Trait(measured, nodes, shares)


def _measured(registry: MarkRegistry, name: str) -> Array:
    """The values in all the surveys. An animal that several list with one value counts once."""
    found, elsewhere = set(), False
    for source in registry.sources:
        for title, table in source.tables.items():
            if title in ("detectors", "usage") or not (column := find_column(table, name)):
                continue
            elsewhere |= title != "individuals"
            rows = table[table[column].notna()]
            pairs = zip(rows.get("individual", rows.index), rows[column], strict=True)
            found |= {(source.catalogue, *pair) for pair in pairs}
    values = np.sort(pd.to_numeric([value for *_, value in found], errors="coerce").astype(float))
    if elsewhere or set(values) <= {0, 1, 2}:
        raise ValueError(
            f"{name!r} is a number for each animal or detection. If it codes classes, list it in "
            f"marks=[{name!r}]. A continuous trait belongs in the individuals table alone."
        )
    if not np.isfinite(values).all() or not np.ptp(values):
        raise ValueError(f"The trait {name!r} must be finite, and differ among the individuals.")
    return values


def _plausible(measured: Array, given: Any) -> tuple[Array, Array]:
    """The least, middle and most of a trait's mean and sd, by their priors and the values."""
    given, n = given if isinstance(given, Mapping) else {}, len(measured)
    tail = 0.005 if given else 0.025  # the default priors are no knowledge, and count for less
    scores = special.ndtri(levels := np.array([tail, 0.5, 1 - tail]))
    mean_prior, sd_prior = (_quantiles(given.get(key), levels) for key in ("mean", "sd"))
    if sd_prior is None or sd_prior[0] <= 0:
        rule = trait_rules(np.unique(measured))["sd"]
        sd_prior = rule.median(None) * np.exp(rule.sd * scores)
    centre = measured.mean() if mean_prior is None else measured.mean().clip(*mean_prior[::2])
    squares = np.sum((measured - centre) ** 2)
    sd = _within(np.sqrt(squares / special.chdtri(n - 1, levels)), sd_prior)
    return _within(measured.mean() + scores * sd[2] / np.sqrt(n), mean_prior), sd


def _within(estimate: Array, prior: Array | None) -> Array:
    """What the values allow of a prior's range. If they contradict it, its middle counts too."""
    if prior is None:
        return estimate
    allowed = estimate.clip(prior[0], prior[2])
    if allowed[1] == estimate[1]:
        return allowed
    return np.array([min(allowed[0], prior[1]), prior[1], max(allowed[2], prior[1])])


def _quantiles(given: Any, levels: Array) -> Array | None:
    """The range of a number, a prior or a tensor. Any bad one is refused when it is installed."""
    try:
        if hasattr(given, "create_variable"):
            with pm.Model(model=None):
                given = given.create_variable("value")
        if isinstance(given, Variable):
            given = given.values if hasattr(given.type, "dims") else given  # from pymc.dims
            given = pm.draw(given, 1000, random_seed=0, mode="FAST_COMPILE")
        values = np.asarray(given, float)
    except (NotImplementedError, TypeError, ValueError):  # a flat prior cannot be drawn from
        return None
    return np.quantile(values, levels) if values.size and np.isfinite(values).all() else None


def normal_proportions(values: Array, n_common: int, mean: Any, sd: Any) -> Any:
    """The shares of the grid's classes, and then the density at each value measured."""
    logs = -(((values - mean) / sd) ** 2) / 2
    widths = np.where(np.arange(len(values)) < n_common, 1.0, values[1] - values[0])
    return pt.exp(logs - pt.logsumexp(logs[:n_common])) / widths
