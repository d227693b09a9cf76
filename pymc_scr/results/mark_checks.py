"""Features of misread marks, genotypes and continuous traits, for goodness-of-fit tests."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.alleles import pairs_of
from pymc_scr.data.marks import mark_codes
from pymc_scr.observation.detectors.readings import amplified_levels
from pymc_scr.results.fit import Fit
from pymc_scr.simulate.animals import NamedAnimals
from pymc_scr.simulate.readings import amplify
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import SurveySpec


class MarkChecks:
    """They are empty for a part that has no such marks."""

    def __init__(self, source: SourceSpec) -> None:
        self.spec = source if isinstance(source, SurveySpec) else None
        self._loci = list(amplified_levels(self.spec)) if self.spec else []

    def written_into(self, fit: Fit, rows: pd.DataFrame) -> pd.DataFrame:
        """The part's records, with the columns that its replicates have for these marks."""
        if not (spec := self.spec):
            return rows
        tags, found = {tag.column: tag for tag in spec.tags}, {}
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
        if not (spec := self.spec):
            return {}
        return self._of_rows(spec, rows) | self._of_genotypes(
            spec, [seen for *_, seen in self._loci]
        )

    def replicated(
        self,
        values: Array,
        by_session: Sequence[NamedAnimals],
        rows: pd.DataFrame,
        rng: np.random.Generator,
    ) -> dict[str, float]:
        """Each real sample's amplifications are made again, from a random detection's animal."""
        if not self.spec or not len(rows):
            return {}
        spec, drawn = self.spec, []
        picked = rows.iloc[
            rng.integers(len(rows), size=len(spec.tables["detections"]) * bool(self._loci))
        ]
        classes = np.array(
            [
                by_session[t].animals.classes[at]
                for t, at in zip(picked["t"], picked["animal"], strict=True)
            ]
        )
        for mark, row, quality, _ in self._loci:
            chances = values[spec.slices["amplification"]].reshape(spec.shape("amplification"))
            true = classes[row, list(spec.population.marks).index(mark)]
            drawn.append(amplify(spec.population.marks[mark], true, chances[quality], rng))
        return self._of_rows(spec, rows) | self._of_genotypes(spec, drawn)

    def _of_rows(self, spec: SurveySpec, rows: pd.DataFrame) -> dict[str, float]:
        found = {}
        for mark in spec.misread:
            seen = rows.dropna(subset=mark)
            found[f"{mark} share"] = (seen[mark] == spec.coords[mark][0]).mean()
            found[f"{mark} agreement"] = _agreement(seen[["t", "individual", mark]].dropna())
        for mark in spec.population.n_common:
            own = (
                rows.dropna(subset="individual")
                .groupby(["t", "individual"])[mark]
                .first()
                .astype(float)
            )
            found |= {f"{mark} mean": own.mean(), f"{mark} skew": own.skew()}
        return found

    def _of_genotypes(self, spec: SurveySpec, levels: list[Array]) -> dict[str, float]:
        tables, single = [], []
        for (mark, row, *_), seen in zip(self._loci, levels, strict=True):
            tables.append(pd.DataFrame({"mark": mark, "row": row, "seen": seen}))
            single += list(np.ptp(pairs_of(spec.population.marks[mark]), axis=1)[seen] == 0)
        return (
            {
                "genotype agreement": _agreement(pd.concat(tables)),
                "homozygosity": float(np.mean(single)),
            }
            if tables
            else {}
        )


def _agreement(table: pd.DataFrame) -> float:
    """The share of pairs that agree in the last column, among those that do in the others."""
    alike, every = (table.groupby(list(table)[:end]).size() for end in (None, -1))
    pairs = (every * (every - 1)).sum()
    return float((alike * (alike - 1)).sum() / pairs) if pairs else np.nan
