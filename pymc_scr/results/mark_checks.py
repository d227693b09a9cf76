"""Features of misread marks, genotypes and continuous traits, for goodness-of-fit tests."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.random import Generator

from pymc_scr._support import Array
from pymc_scr.data.alleles import pairs_of
from pymc_scr.data.marks import mark_codes
from pymc_scr.observation.common.readings import amplified_levels
from pymc_scr.results.fit import Fit
from pymc_scr.simulate.readings import amplify
from pymc_scr.spec.prior_draws import Animals
from pymc_scr.spec.survey import SurveySpec


class MarkChecks:
    """The statistics of one survey's marks, which are none if it has no such marks."""

    def __init__(self, spec: SurveySpec) -> None:
        self.spec = spec
        self._loci = list(amplified_levels(spec))

    def written_into(self, fit: Fit, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the survey's records, with the columns that its replicates have for the marks."""
        spec, found = self.spec, {}
        tags = {tag.column: tag for tag in spec.tags}
        for mark in spec.misread:
            if mark in tags:
                seen = tags[mark].seen(spec.survey).loc[rows.index]
                codes = np.array([{True: 0, False: 1}.get(one, -1) for one in seen], int)
            else:
                levels = {mark: spec.population.marks[mark]}
                codes = mark_codes(spec.tables["detections"].loc[rows.index], levels)[:, 0]
            found[mark] = np.array([*spec.coords[mark], None], object)[codes]
        traits = {mark: fit.trait(spec, mark) for mark in spec.population.n_common}
        return rows.assign(**found, **traits)

    def observed(self, rows: pd.DataFrame) -> dict[str, float]:
        """Return the statistics of the real survey."""
        return self._of_rows(rows) | self._of_genotypes([seen for *_, seen in self._loci])

    def replicated(
        self, values: Array, animals: Sequence[Animals], rows: pd.DataFrame, rng: Generator
    ) -> dict[str, float]:
        """Return the statistics of a replicate.

        Each real sample's amplifications are drawn again, from a random detection's animal.
        """
        if not len(rows):
            return {}
        if not self._loci:
            return self._of_rows(rows)
        spec, drawn = self.spec, []
        picked = rows.iloc[rng.integers(len(rows), size=len(spec.tables["detections"]))]
        owners = zip(picked["t"], picked["animal"], strict=True)
        classes = np.array([animals[t].classes[at] for t, at in owners])
        chances = values[spec.slices["amplification"]].reshape(spec.shape("amplification"))
        for mark, row, quality, _ in self._loci:
            true = classes[row, list(spec.population.marks).index(mark)]
            drawn.append(amplify(spec.population.marks[mark], true, chances[quality], rng))
        return self._of_rows(rows) | self._of_genotypes(drawn)

    def _of_rows(self, rows: pd.DataFrame) -> dict[str, float]:
        """Return the statistics of misread marks and of continuous traits."""
        found = {}
        for mark in self.spec.misread:
            seen = rows.dropna(subset=mark)
            found[f"{mark} share"] = (seen[mark] == self.spec.coords[mark][0]).mean()
            found[f"{mark} agreement"] = _agreement(seen[["t", "individual", mark]].dropna())
        for mark in self.spec.population.n_common:
            by_animal = rows.dropna(subset="individual").groupby(["t", "individual"])
            measured = by_animal[mark].first().astype(float)
            found |= {f"{mark} mean": measured.mean(), f"{mark} skew": measured.skew()}
        return found

    def _of_genotypes(self, levels: list[Array]) -> dict[str, float]:
        """Return the statistics of the genotypes that each locus's amplifications showed."""
        if not self._loci:
            return {}
        tables, homozygous = [], []
        for (mark, row, *_), seen in zip(self._loci, levels, strict=True):
            tables.append(pd.DataFrame({"mark": mark, "row": row, "seen": seen}))
            alleles = pairs_of(self.spec.population.marks[mark])[seen]
            homozygous += list(alleles[:, 0] == alleles[:, 1])
        agreement = _agreement(pd.concat(tables))
        return {"genotype agreement": agreement, "homozygosity": float(np.mean(homozygous))}


def _agreement(table: pd.DataFrame) -> float:
    """Of the pairs of rows that agree in all other columns, return the share alike in the last."""
    alike, every = (table.groupby(list(table)[:end]).size() for end in (None, -1))
    pairs = (every * (every - 1)).sum()
    return float((alike * (alike - 1)).sum() / pairs) if pairs else np.nan
