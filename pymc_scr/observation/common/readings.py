"""Turn what a survey saw of marks that may be wrong into `Reading`s."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from pymc_scr._support import Array, listing
from pymc_scr.data.alleles import mark_of, outcome_chances, outcomes_of, pairs_of, spell_genotype
from pymc_scr.data.evidence import likelihoods_of
from pymc_scr.data.marks import class_label, mark_codes
from pymc_scr.identity.fragments import Reading
from pymc_scr.spec.survey import SurveySpec

_TYPICAL_OUTCOMES = np.array(outcome_chances(0.2, (0.02, 0.02)))


def table_of(mark: str) -> str:
    """The name of the parameter that has a mark's chances, by true and by seen class."""
    return f"{mark}_readings"


def readings_by_row(spec: SurveySpec) -> dict[int, list[Reading]]:
    """Return each record's readings, by its position. Readings that are alike are one object."""
    position = spec.records.index.get_indexer(spec.tables["detections"].index)
    found = defaultdict(list)
    for row, reading in (*_misread(spec), *_classified(spec), *_amplified(spec)):
        found[position[row]].append(reading)
    return found


def _misread(spec: SurveySpec) -> Iterator[tuple[int, Reading]]:
    """Yield each row's readings of the marks that have a table in `misread`."""
    marks = spec.population.marks
    for mark in (mark for mark in spec.misread if mark in marks):  # the others are tags
        typical = spec.misread[mark]
        true = np.arange(n := len(marks[mark]))
        at, readings = list(marks).index(mark), []
        for seen in true:
            position = spec.locate(table_of(mark), {mark: true, f"{mark}_seen": seen})
            readings.append(Reading(at, np.ones(n), position, np.array(typical)[:, seen]))
        codes = mark_codes(spec.tables["detections"], {mark: marks[mark]})[:, 0]
        yield from ((row, readings[code]) for row, code in enumerate(codes) if code >= 0)


def _classified(spec: SurveySpec) -> Iterator[tuple[int, Reading]]:
    """Yield each row's scores from a classifier, as readings that involve no parameter."""
    marks = spec.population.marks
    for classifier in spec.classifiers:
        levels = marks[classifier.mark]
        own = [class_label(classifier.mark, one, levels) for one in classifier.columns]
        if set(own) != set(levels):
            raise ValueError(
                f"The Classifier has the classes {listing(own)}, but those of "
                f"{classifier.mark!r} are {listing(levels)}."
            )
        order, at = list(map(own.index, levels)), list(marks).index(classifier.mark)
        known: dict[bytes, Reading] = {}
        likelihoods = likelihoods_of(classifier, spec.tables["detections"])
        for row, scores in enumerate(likelihoods[:, order]):
            if not np.isnan(scores).any():
                reading = Reading(at, scores, np.zeros(len(order), int), scores)
                yield row, known.setdefault(scores.tobytes(), reading)


def amplified_levels(spec: SurveySpec) -> Iterator[tuple[str, Array, Array, Array]]:
    """Yield each locus's mark, and its amplifications' rows, qualities and genotypes by number."""
    if spec.amplifications is None:
        return
    for locus, own in spec.amplifications.groupby("locus"):
        level = {one: at for at, one in enumerate(spec.population.marks[mark_of(locus)])}
        pairs = own[["allele_1", "allele_2"]].to_numpy()
        seen = [level[spell_genotype(pair, level)] for pair in pairs]
        quality = own["quality"].map(spec.coords["quality"].index)
        yield mark_of(locus), own["row"].to_numpy(), quality.to_numpy(), np.array(seen)


def _amplified(spec: SurveySpec) -> Iterator[tuple[int, Reading]]:
    """Yield a reading for each amplification of a locus, with its row."""
    marks = spec.population.marks
    for mark, rows, qualities, levels in amplified_levels(spec):
        pairs, known = pairs_of(marks[mark]), {}
        for quality, seen in set(zip(qualities, levels, strict=True)):
            outcome, share = outcomes_of(pairs, np.arange(len(pairs)), seen)
            position = spec.locate("amplification", {"quality": quality, "outcome": outcome})
            typical = share * _TYPICAL_OUTCOMES[outcome]
            known[quality, seen] = Reading(list(marks).index(mark), share, position, typical)
        for row, quality, seen in zip(rows, qualities, levels, strict=True):
            yield row, known[quality, seen]
