"""Surveys that the fitted model would give, and tests of the real one against them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.sides import history_sides
from pymc_scr.data.survey import Survey
from pymc_scr.observation import process_of
from pymc_scr.observation.process import Process
from pymc_scr.results.fit import Fit
from pymc_scr.results.help import with_shared_help
from pymc_scr.results.mark_checks import MarkChecks
from pymc_scr.results.replicates import replicate_records, visibility_in
from pymc_scr.simulate import observe
from pymc_scr.spec.prior_draws import Animals
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import SurveySpec

_MOST_TRIES = 200


@dataclass(frozen=True, repr=False)
class PredictiveCheck:
    """Statistics of a survey beside those of its replicates.

    `goodness_of_fit` and `ghost_test` return one. Its arguments are also its attributes.

    Parameters
    ----------
    table : DataFrame
        By statistic: ``observed``, the replicates' ``expected``, ``lower`` and ``upper`` (95%), and
        ``p_value``, the chance that a replicate's is larger, with ties counting half.
    replicates : DataFrame
        A row for each replicate, and a column for each statistic.
    """

    table: pd.DataFrame
    replicates: pd.DataFrame

    def __repr__(self) -> str:
        return repr(self.table.round(3))

    def _repr_html_(self) -> str:
        return self.table.round(3).to_html()


def _check(observed: pd.Series, replicates: pd.DataFrame) -> PredictiveCheck:
    """Tabulate the observed statistics against those of the replicates."""
    replicates = replicates.reindex(columns=observed.index)
    tied = (replicates - observed).abs() <= 1e-9 * observed.abs()
    table = {
        "observed": observed,
        "expected": replicates.mean(),
        "lower": replicates.quantile(0.025),
        "upper": replicates.quantile(0.975),
        "p_value": (((replicates > observed) & ~tied).sum() + tied.sum() / 2) / replicates.count(),
    }
    return PredictiveCheck(pd.DataFrame(table), replicates)


@with_shared_help
def replicate_surveys(
    idata: Any, draws: int = 1, *, seed: int | None = None, name: str | None = None
) -> list[Survey]:
    """Return whole surveys of the same design, each from the parameters and the N of one draw.

    Marks and labels are seen as often as in the real survey. No animal dies, a flank history is
    complete only through a both-flank capture, and there are no links. The animals are new, except
    that the marked ones are the draw's own. If those are no random sample, all the animals are the
    draw's own.

    Parameters
    ----------
    draws : int, default 1
        The number of surveys. Each is from a random draw of the posterior.
    seed : int, optional
        Makes the result repeatable.

    Returns
    -------
    list of Survey
        The replicates.
    """
    fit = Fit(idata, name)
    spec = fit.survey_source
    visibility = visibility_in(fit, spec)
    replicates = replicate_records(fit, spec, visibility, draws, seed)
    return [observe.to_survey(spec, animals, rows, visibility) for _, animals, rows in replicates]


@with_shared_help
def goodness_of_fit(
    idata: Any, *, draws: int = 400, seed: int | None = 0, name: str | None = None
) -> PredictiveCheck:
    """Compare the survey with replicates, by the statistics that suit its kind.

    A Bayesian p-value near 0 or 1 means that the model cannot reproduce that feature.

    Parameters
    ----------
    draws : int, default 400
        The number of replicates. Each is from a random draw of the posterior.
    seed : int or None, default 0
        Seeds the replicates.
    name : str, optional
        The survey to check, or the population if there are several. Every survey of a population is
        checked, in rows such as ``"gps: spread"``. If only one is by detectors, its rows have no
        prefix.

    Returns
    -------
    PredictiveCheck
        The observed statistics, their replicates and their p-values.

    Notes
    -----
    Surveys by detectors have those of these statistics that apply:

    ``detections``, ``individuals``
        The totals.
    ``dispersion``
        Pearson's index of an animal's (or all unidentified) counts at a detector over occasions.
        A high value suggests overdispersion, or a behavioural response.
    ``occasions``, ``detectors``
        The same index of the totals by occasion, and by detector. High values suggest an effect of
        time, and one of habitat or placement.
    ``heterogeneity``, ``singletons``
        Variance over mean of the animals' numbers of detections, and the share with only one.
    ``far moves``
        The kurtosis of distances from an animal's mean place. A high value suggests that the
        detection function's tail is too light.
    ``microphones``
        Variance over mean of the number of microphones that heard a cue.
    ``bearing agreement``
        The mean length of a cue's mean bearing.
    ``signal mean``, ``signal spread``, ``distance mean``, ``distance spread``
        The measure's mean, and its mean sd within a cue.

    Marks that may be wrong, and continuous traits, add these:

    ``<mark> agreement``, ``<mark> share``
        The share of pairs of one animal's readings that agree, and the share of all readings that
        show the first class.
    ``genotype agreement``, ``homozygosity``
        The share of pairs of replicate amplifications that agree, and the share of amplifications
        that show one allele.
    ``<trait> mean``, ``<trait> skew``
        Among the animals detected and measured. An odd skew suggests that the trait is not normal.

    Fixes have ``far moves``, and these:

    ``spread``, ``heterogeneity``
        Their own estimate of sigma, and the variation (sd over mean) of the animals' variances.
    ``correlation``, ``elongation``
        The correlation of successive fixes, and the ranges' shape, from 0 for circles to 1 for
        lines.

    Examples
    --------
    {example_fit}
    >>> check = scr.goodness_of_fit(idata, draws=50)
    >>> list(check.table.columns)
    ['observed', 'expected', 'lower', 'upper', 'p_value']
    """
    fit = Fit(idata, name)
    sources = fit.model_spec.sources if fit.chosen is None else [fit.chosen]
    surveys = [source for source in sources if source.columns] or sources
    observed, replicates = [], []
    for source in sources:
        prefix = "" if surveys == [source] else f"{source.title}: "
        real, drawn = _statistics(fit, source, draws, seed)
        observed.append(real.add_prefix(prefix))
        replicates.append(drawn.add_prefix(prefix))
    return _check(pd.concat(observed), pd.concat(replicates, axis=1))


def _statistics(
    fit: Fit, source: SourceSpec, n: int, seed: int | None
) -> tuple[pd.Series, pd.DataFrame]:
    """Return the statistics of one source's records, and those of `n` replicates."""
    statistics = process_of(source).statistics
    if isinstance(source, SurveySpec):
        marks, rng = MarkChecks(source), np.random.default_rng(seed)
        as_modelled, visibility = _as_modelled(source), visibility_in(fit, source)
        replicates = []
        for values, animals, drawn in replicate_records(fit, source, visibility, n, seed):
            rows = as_modelled(drawn)
            replicates.append(statistics(rows) | marks.replicated(values, animals, rows, rng))
        records = marks.written_into(fit, source.records)
        rows = as_modelled(records.loc[records.index.repeat(records["count"])])
        observed = statistics(rows) | marks.observed(rows)
    else:
        replicates = [statistics(one) for *_, one in replicate_records(fit, source, None, n, seed)]
        observed = statistics(source.records)
    if source.min_detections > 1:  # the model never saw the singletons
        observed.pop("singletons", None)
    return pd.Series(observed, dtype=float).dropna(), pd.DataFrame(replicates)


def _as_modelled(spec: SurveySpec) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """Return a function that removes from real or drawn records what the model does not use."""
    # Flanks joined by outside knowledge cannot be replicated, so they are parted again.
    linked = False
    if spec.survey.kind == "flank":
        linked = (history_sides(spec.survey).eq("complete") & ~_has_both_flanks(spec.records)).any()

    def change(rows: pd.DataFrame) -> pd.DataFrame:
        if not spec.uses_labels:
            return rows.assign(individual=None)
        if linked:
            by_side = rows["individual"] + rows["flank"]
            return rows.assign(individual=rows["individual"].where(_has_both_flanks(rows), by_side))
        if spec.min_detections > 1:
            sizes = rows.groupby(["t", "individual"])["j"].transform("size")
            return rows[sizes >= spec.min_detections]
        return rows

    return change


def _has_both_flanks(rows: pd.DataFrame) -> pd.Series:
    """Say for each record whether its animal has a capture of both flanks at once."""
    return rows["flank"].eq("both").groupby([rows["t"], rows["individual"]]).transform("any")


@with_shared_help
def ghost_test(
    idata: Any, *, draws: int = 1000, seed: int | None = 0, name: str | None = None
) -> PredictiveCheck:
    """Compare the animals detected once with the number that a `conditional_scr_model` expects.

    The fit never saw those animals, so this is a prediction, and ``p_value`` is the chance of at
    least so many without ghosts (ties count half). A small one points to ghosts, or to transients
    or unmodelled heterogeneity, which also make singletons.

    Parameters
    ----------
    draws : int, default 1000
        The number of replicates, from evenly spaced draws of the posterior.
    seed : int or None, default 0
        Seeds the replicates.

    Returns
    -------
    PredictiveCheck
        It has the one statistic ``singletons``, the number of animals detected once.

    References
    ----------
    Kodi et al. (2024). Ghostbusting: reducing bias due to identification errors in spatial
    capture-recapture histories. *Methods in Ecology and Evolution*.
    """
    fit = Fit(idata, name)
    source = fit.survey_source
    if source.min_detections < 2:
        raise ValueError(
            "ghost_test needs a fit of conditional_scr_model with min_detections of 2 or more."
        )
    rng, claims = np.random.default_rng(seed), fit.account.claims[source.index]
    process, slots = process_of(source), {key: fit.slots(key) for key in claims.histories}
    expected = []
    for draw in np.resize(fit.thinned(draws), draws):
        values, total = fit.values(draw), 0
        for t, animals in enumerate(fit.animals(draw, rng)):
            if t in source.covered:
                kept = [own[draw] for key, own in slots.items() if key.stratum == t]
                others = animals.take(~np.isin(fit.occupied_slots(draw, t, len(animals.xy)), kept))
                total += _count_singletons(process, values, t, others, rng)
        expected.append(total)
    seen = (source.records.groupby(["t", "individual"])["count"].sum() == 1).sum()
    return _check(pd.Series({"singletons": float(seen)}), pd.DataFrame({"singletons": expected}))


def _count_singletons(
    process: Process, values: Array, t: int, animals: Animals, rng: np.random.Generator
) -> int:
    """Survey each animal until it has too few detections to be kept, and count those with one."""
    total, least = 0, process.source.min_detections
    for _ in range(_MOST_TRIES):
        if not len(animals.xy):
            break
        detected = process.draw(values, t, animals, rng)["animal"]
        sizes = np.bincount(detected, minlength=len(animals.xy))
        total += int(np.sum(sizes == 1))
        animals = animals.take(sizes >= least)
    # Any that remain are so often detected that they would have the most allowed, `least` - 1.
    return total + len(animals.xy) if least == 2 else total
