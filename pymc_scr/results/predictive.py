"""Surveys that the fitted model would give, and tests of the real one against them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import scipy

from pymc_scr._support import Array, check_whole
from pymc_scr.data.marks import mark_values
from pymc_scr.data.sides import history_sides
from pymc_scr.data.survey import Survey
from pymc_scr.distributions.marginal import Marginal
from pymc_scr.encoding.grouping import Records
from pymc_scr.encoding.linked import chosen_animals
from pymc_scr.results.fit import Fit
from pymc_scr.results.statistics import survey_statistics
from pymc_scr.simulate import observe


@dataclass(frozen=True, repr=False)
class PredictiveCheck:
    """Statistics of a survey beside those of replicates."""

    table: pd.DataFrame
    """By statistic: ``observed``, the replicates' ``expected``, ``lower`` and ``upper`` (95%), and
    ``p_value``, the chance that a replicate's is larger, with ties counting half."""
    replicates: pd.DataFrame
    """One row a replicate."""

    def __repr__(self) -> str:
        return repr(self.table.round(3))

    def _repr_html_(self) -> str:
        return self.table.round(3).to_html()


def _check(observed: pd.Series, replicates: pd.DataFrame) -> PredictiveCheck:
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


def _visibility(fit: Fit) -> observe.Visibility:
    """Marks and labels are seen as often as they were in the survey."""
    spec, records = fit.spec, Records(fit.spec)
    detections, sessions = fit.survey.detections.loc[records.labels], range(len(spec.spaces))
    chances = {}
    for column in (*spec.marks, *(tag.column for tag in spec.tags)):
        values = mark_values(detections, column)
        listed = mark_values(records.listed, column)
        seen = values.notna() if values is not None else pd.Series(False, records.labels)
        if listed is not None and spec.factory != "latent_id_model":
            seen |= records.frame["individual"].isin(records.listed["individual"][listed.notna()])
        chances[column] = float(np.average(seen, weights=records.count)) if len(seen) else 1.0
    labels = float(not fit.record.event_sessions)
    known: list[list[str]] = [[] for _ in sessions]
    if spec.factory == "latent_id_model":
        chosen = dict.fromkeys(chosen_animals(records))
        known = [[name for session, name in chosen if session == g] for g in sessions]
        labels = 0.0
        if fit.record.event_sessions and (
            named := records.count[records.frame["individual"].notna()].sum()
        ):
            _, event_sessions, owners = fit.owners()
            eligible = owners < np.array([len(known[g]) or np.inf for g in event_sessions])
            shown = np.prod([chances[tag.column] for tag in spec.tags])
            labels = min(1.0, named / max(eligible.sum(axis=1).mean() * shown, 1))
    return observe.Visibility(chances, labels, known)


def _outcomes(
    fit: Fit, visibility: observe.Visibility, n: int, seed: Any
) -> Iterator[observe.Outcome]:
    rng = np.random.default_rng(seed)
    for draw in rng.choice(fit.n_draws, check_whole("draws", n), replace=n > fit.n_draws):
        yield observe.run(fit.spec, fit.values(draw), visibility, rng)


def replicate_surveys(
    idata: Any, draws: int = 1, *, seed: int | None = None, name: str | None = None
) -> list[Survey]:
    """Return whole surveys of the same design, each from one draw's parameters and new animals.

    Marks and labels are seen as often as in the real survey. No animal dies, a flank history is
    complete only through a both-flank capture, and there are no links.
    """
    fit = Fit(idata, name)
    visibility = _visibility(fit)
    return [
        observe.to_survey(fit.spec, one, visibility)
        for one in _outcomes(fit, visibility, draws, seed)
    ]


def goodness_of_fit(
    idata: Any, *, draws: int = 400, seed: int | None = 0, name: str | None = None
) -> PredictiveCheck:
    """Compare the survey with replicates, by the statistics that suit its kind.

    A Bayesian p-value near 0 or 1 means that the model cannot reproduce that feature.

    ``detections``, ``individuals``
        The totals.
    ``dispersion``
        Pearson's index of an animal's (or all unidentified) counts at a detector over occasions.
        High: overdispersion, or a behavioural response.
    ``occasions``, ``detectors``
        The same index of the totals by occasion, and by detector. High: an effect of time; or of
        habitat or placement.
    ``heterogeneity``, ``singletons``
        Variance over mean of the animals' numbers of detections, and the share with only one.
    ``far moves``
        The kurtosis of distances from an animal's mean place. High: the detection function's tail
        is too light.
    ``microphones``
        Variance over mean of the number of microphones that heard a cue.
    """
    fit = Fit(idata, name)
    spec, records = fit.spec, fit.survey._records
    records = records.loc[records.index.repeat(records["count"])]
    labelled = spec.factory not in ("spatial_count_model", "acoustic_model") or (
        "cue_rate" in spec.dims and not fit.record.event_sessions
    )
    by_occasion = bool((records["k"] >= 0).all())
    linked = 0.0
    if fit.survey.kind == "flank":  # flanks joined by outside knowledge cannot be replicated
        both = (
            records["flank"]
            .eq("both")
            .groupby([records["g"], records["individual"]])
            .transform("any")
        )
        linked = (history_sides(fit.survey).eq("complete") & ~both).any()

    def statistics(rows: pd.DataFrame) -> dict[str, float]:
        if not labelled:
            rows = rows.assign(individual=None)
        elif linked:
            whole = (
                rows["flank"].eq("both").groupby([rows["g"], rows["individual"]]).transform("any")
            )
            rows = rows.assign(
                individual=rows["individual"].where(whole, rows["individual"] + rows["flank"])
            )
        if spec.min_detections > 1:
            rows = rows[
                rows.groupby(["g", "individual"])["j"].transform("size") >= spec.min_detections
            ]
        return survey_statistics(fit.survey, rows, by_occasion)

    replicates = pd.DataFrame(
        statistics(one.records) for one in _outcomes(fit, _visibility(fit), draws, seed)
    )
    observed = pd.Series(statistics(records), dtype=float).dropna()
    return _check(
        observed.drop("singletons", errors="ignore") if spec.min_detections > 1 else observed,
        replicates,
    )


def ghost_test(
    idata: Any, *, draws: int = 1000, seed: int | None = 0, name: str | None = None
) -> PredictiveCheck:
    """Compare the animals detected once with the number that a `conditional_scr_model` expects.

    The fit never saw those animals, so this is a prediction, and ``p_value`` is the chance of at
    least so many without ghosts (ties count half). A small one points to ghosts, or to transients
    or unmodelled heterogeneity, which also make singletons.
    """
    fit = Fit(idata, name)
    if fit.spec.min_detections < 2:
        raise ValueError(
            "ghost_test needs a fit of conditional_scr_model with min_detections of 2 or more."
        )
    nobody = Records(fit.spec).empty_grouping()
    below_one, below_two = (Marginal(replace(fit.spec, min_detections=k), nobody) for k in (1, 2))
    means: Array = np.array(
        [
            (below_two.expected_missed(*values) - below_one.expected_missed(*values)).sum()
            for values in map(fit.parameters, fit.thinned(draws))
        ]
    ).clip(0)
    seen = int((fit.survey._records.groupby(["g", "individual"])["count"].sum() == 1).sum())
    replicates = pd.DataFrame({"singletons": np.random.default_rng(seed).poisson(means)})
    check = _check(pd.Series({"singletons": seen}, dtype=float), replicates)
    check.table["p_value"] = np.mean(
        scipy.stats.poisson.sf(seen, means) + scipy.stats.poisson.pmf(seen, means) / 2
    )
    return check
