"""Evidence on a simulated survey's marks: genotypes, and a classifier's scores."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import Array, check_positive, check_whole, listing, warn
from pymc_scr.data.alleles import (
    check_alleles,
    genotypes_of,
    outcome_chances,
    outcomes_of,
    pairs_of,
)
from pymc_scr.data.survey import Survey
from pymc_scr.simulate.truth import SEED_ARGUMENT, Seed, SimulatedPopulation, Truth, population_of


def amplify(
    genotypes: Sequence[str], true: Array, chances: Array, rng: np.random.Generator
) -> Array:
    """Draw the genotypes seen, from the true ones and each amplification's chances by outcome."""
    pairs, rows = pairs_of(genotypes), np.arange(len(true))
    # Only the true genotype and its two homozygotes have chances of their own. They cut the list
    # into seven stretches, in each of which the chance is even.
    first, second = np.flatnonzero(pairs[:, 0] == pairs[:, 1])[pairs[true].T]
    cuts = [0 * true, first, first + 1, true, true + 1, second, second + 1, 0 * true + len(pairs)]
    edges = np.maximum.accumulate(np.column_stack(cuts), axis=1)
    outcome, share = outcomes_of(pairs, true[:, None], np.minimum(edges[:, :-1], len(pairs) - 1))
    each = np.take_along_axis(chances, outcome, axis=1) * share
    sums = (each * np.diff(edges)).cumsum(axis=1)
    drawn = rng.random(len(true)) * sums[:, -1]
    at = (sums <= drawn[:, None]).sum(axis=1)
    from_end = np.ceil((sums[rows, at] - drawn) / each[rows, at]).astype(int)
    return np.maximum(edges[rows, at + 1] - from_end, edges[rows, at])


@shared_arguments(SEED_ARGUMENT)
def genotypes(
    truth: Truth,
    alleles: Sequence[int | Sequence[float]],
    *,
    dropout: float | Mapping[str, float],
    false_allele: float | Mapping[str, float] = 0.0,
    amplified: float | Mapping[str, float] = 1.0,
    quality: Mapping[str, float] | None = None,
    replicates: int = 3,
    seed: Seed = None,
) -> pd.DataFrame:
    """Simulate a table for `Genotypes`, with the latest survey's detections as its samples.

    An animal that was genotyped in an earlier survey keeps its genotype.

    Parameters
    ----------
    truth : Truth
        The one that the survey's simulator returned.
    alleles : sequence
        For each locus, its alleles' frequencies, or a number of equally common ones.
    dropout : float or mapping
        The chance that a heterozygote shows only one allele: one number, or one for each quality.
    false_allele : float or mapping, default 0
        The chance of a false genotype: one number, or one for each quality.
    amplified : float or mapping, default 1
        The chance that an amplification works: one number, or one for each quality.
    quality : mapping, optional
        The shares of the samples' qualities, such as ``{"good": 2 / 3, "poor": 1 / 3}``.
    replicates : int, default 3
        The number of amplifications of each sample at each locus.

    Returns
    -------
    DataFrame
        For each amplification that worked: ``sample``, ``locus``, ``allele_1`` and ``allele_2``,
        and ``quality`` if that was given.

    References
    ----------
    Augustine et al. (2020). Spatial proximity moderates genotype uncertainty in genetic tagging
    studies. *PNAS*.
    """
    rng, shares = np.random.default_rng(seed), dict(quality or {"all": 1.0})
    drops, false, works, mix = _by_quality(shares, dropout, false_allele, amplified)
    animal, names = pd.factorize(truth.owners)
    population = population_of(truth)
    if not population.surveys:
        raise ValueError(
            "Genotypes need samples. Give the Truth that a survey's simulator returned."
        )
    population.genotypes[list(population.surveys)[-1]] = {}
    # These three have an entry for each amplification of one locus.
    sample = np.repeat(np.arange(len(animal)), check_whole("replicates", replicates))
    grade = rng.choice(len(shares), len(animal), p=mix)[sample]
    chances = np.array(outcome_chances(drops, [false, false])).T[grade]
    tables = []
    for locus, given in enumerate(alleles):
        levels, true = _true_genotypes(population, locus, given, names, rng)
        first, second = pairs_of(levels)[amplify(levels, true[animal[sample]], chances, rng)].T + 1
        table = {"sample": truth.owners.index[sample], "locus": f"L{locus + 1}"}
        table |= {"allele_1": first, "allele_2": second}
        if quality:
            table["quality"] = np.array(list(shares))[grade]
        tables.append(pd.DataFrame(table)[rng.random(len(sample)) < works[grade]])
    return pd.concat(tables, ignore_index=True)


def _by_quality(shares: Mapping[str, float], *chances: float | Mapping[str, float]) -> Array:
    """Check some chances, and return a row by quality for each, and a last row of the shares."""
    for chance in (one for one in chances if isinstance(one, Mapping)):
        if lacking := shares.keys() - chance.keys():
            raise ValueError(
                f"A chance by quality needs quality=, and a value for {listing(lacking)}."
            )
        if spare := chance.keys() - shares.keys():
            warn(f"The chances for {listing(spare)} have no effect, as quality= lacks them.")
    rows = [[one[q] if isinstance(one, Mapping) else one for q in shares] for one in chances]
    table = np.array([*rows, list(shares.values())])
    if not ((table >= 0) & (table <= 1)).all() or not np.isclose(table[-1].sum(), 1):
        raise ValueError("Chances must be from 0 to 1, and the qualities' shares sum to 1.")
    return table


def _true_genotypes(
    population: SimulatedPopulation, locus: int, alleles: Any, names: Any, rng: np.random.Generator
) -> tuple[Sequence[str], Array]:
    """Return a locus's genotypes and the position of each animal's, which `population` keeps.

    They are in Hardy-Weinberg proportions, except where an earlier survey genotyped the animal.
    """
    even = isinstance(alleles, int | np.integer)
    check_alleles(f"L{locus + 1}", int(alleles) if even else len(alleles))
    frequencies = np.ones(alleles) if even else np.array(alleles, float)
    levels = genotypes_of([str(allele + 1) for allele in range(len(frequencies))])
    pairs = pairs_of(levels)
    weights = frequencies[pairs].prod(axis=1) * np.where(pairs[:, 0] == pairs[:, 1], 1, 2)
    true = rng.choice(len(levels), len(names), p=weights / weights.sum())
    *earlier, latest = population.surveys
    for survey in earlier:
        before = population.genotypes.get(survey, {}).get(locus, {})
        if set(before.values()) - set(levels):
            raise ValueError(f"Locus {locus + 1} had more alleles in the survey {survey!r}.")
        for at in np.flatnonzero(names.isin(before)):
            true[at] = levels.index(before[names[at]])
    population.genotypes[latest][locus] = dict(zip(names, np.array(levels)[true], strict=True))
    return levels, true


@shared_arguments(SEED_ARGUMENT)
def scores(
    survey: Survey, truth: Truth, mark: str, *, separation: float, seed: Seed = None
) -> Survey:
    """Replace a mark's column by the probabilities of a well-calibrated classifier.

    Parameters
    ----------
    survey : Survey
        A simulated survey.
    truth : Truth
        The one that was returned with it.
    mark : str
        One of its marks.
    separation : float
        How good the classifier is. It sees a standard normal for each class, and the true class's
        is raised by this much.

    Returns
    -------
    Survey
        A copy with a column ``<mark>_<class>`` for each class, in place of the mark's own.
    """
    if mark not in survey.detections or mark not in truth.animals:
        marks = listing(truth.animals.columns[4:])
        raise ValueError(f"{mark!r} is not among the simulated marks, {marks}.")
    levels: Any = survey.detections[mark].cat.categories
    if len(truth.owners) != len(survey.detections):
        raise ValueError("Give the Truth that was returned with this survey.")
    sessions = survey.detections.get("session", population_of(truth).spec.sessions[0])
    owners = pd.DataFrame({"session": sessions, "individual": truth.owners})
    true = owners.merge(truth.animals, "left", ["session", "individual"])[mark]
    is_true = true.to_numpy()[:, None] == levels.to_numpy()
    signal = np.random.default_rng(seed).normal(check_positive("separation", separation) * is_true)
    odds = np.exp(separation * signal)
    chances = odds.T / odds.sum(axis=1)
    columns = {f"{mark}_{level}": own for level, own in zip(levels, chances, strict=True)}
    return survey.replace(detections=survey.detections.drop(columns=mark).assign(**columns))
