"""Known histories with centres and undetected animals integrated out."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy import special

from pymc_scr._support import Array
from pymc_scr.identity.fragments import starts
from pymc_scr.marginal.integral import Integral, integrate
from pymc_scr.marginal.nodes import encode_tiles, new_integral
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.spec.prior_draws import Animals, draw_animals

_MOST_DRAWN = 5_000_000  # animal × detector entries held at once


class Marginal:
    """The marginal likelihood of a population. Its methods take a value for each parameter.

    Where some named animals were picked at random and not revealed by a survey, the likelihood
    has a further factor, which is a mean over the number of animals that have no name.
    """

    def __init__(self, data: EncodedData, fineness: int = 1) -> None:
        self.data, self.model_spec, self.spec = data, data.model_spec, data.model_spec.population
        self.tiles, self.observed = encode_tiles(data, fineness), data.observed()
        self.batch, self.n_named = self.spec.batch, np.diff(data.table.start)
        self._sampled = np.flatnonzero(data.n_chosen.any(axis=1)).tolist()  # strata with such picks
        self.n_kept = np.bincount(
            [f.stratum for f in data.fragments if f.detected], minlength=len(self.n_named)
        )
        self._memory: dict[int, Integral] = {}  # by thread: nutpie runs its chains as threads

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_memory": {}}

    def _load(self, parameters: Sequence[Array]) -> Integral:
        """Return this thread's working memory, with the parameters written into it."""
        thread = threading.get_ident()
        if thread not in self._memory:
            self._memory[thread] = new_integral(self.data, self.tiles)
        self.model_spec.load(self._memory[thread].parameters.values, parameters)
        return self._memory[thread]

    def log_density(self, *parameters: Array) -> list[Array]:
        """Each animal's log likelihood, and the gradient of their sum by parameter.

        Each animal's term includes 1 / n of minus the expected number of animals kept. So the terms
        add up to the whole likelihood, and LOO compares models of density fairly.
        """
        integral, n, shared = self._load(parameters), len(self.observed), 0.0
        means = self.expected_missed(*parameters) if len(self._sampled) else np.zeros(0)
        for g in self._sampled:
            counts, chances, log_factor = self._unnamed(g, means[g])
            shared += log_factor
            integral.missed_weight[g] = counts @ chances / max(means[g], 1e-300)
        pointwise = np.full(n, -np.inf)
        if integrate(integral, True):
            shared -= integral.kept.sum()
            pointwise = integral.log_histories + self.data.log_constants + shared / n
        return [pointwise, *self.model_spec.unflatten(integral.parameters.gradient, parameters)]

    def _unnamed(self, g: int, mean: float) -> tuple[Array, Array, float]:
        """Return numbers of animals with no name, their chances, and the log of the factor.

        It is the mean of (N - chosen)! / N! for each sample, over a Poisson number. That is the
        factor which `latent.prior.log_size` has for a given N.
        """
        chosen = self.data.n_chosen[g]
        among = self.n_named[g] - self.data.account.fieldwork.n_passed_over[g]
        mean, width = max(mean, 1e-300), 10 * np.sqrt(mean) + 30
        step = max(1, width // 500)
        counts = np.arange(max(0, np.floor(mean - width - chosen.sum())), mean + width, step)
        sizes = among + counts[:, None] + 1
        logs = counts * np.log(mean) - mean - special.gammaln(counts + 1)
        logs += (special.gammaln(sizes - chosen) - special.gammaln(sizes)).sum(axis=1)
        chances = np.exp(logs - logs.max())
        return counts, chances / chances.sum(), logs.max() + np.log(step * chances.sum())

    def _unnamed_at(self, chance: Array, means: Array) -> Array:
        """By stratum: a quantile of the number of animals with no name."""
        found = poisson_quantile(chance, means)
        for g in self._sampled:
            counts, chances, _ = self._unnamed(g, means[g])
            found[g] = counts[chances[:-1].cumsum().searchsorted(chance[g])]
        return found.astype(np.int64)

    def realised_n(self, score: Array, *parameters: Array) -> list[Array]:
        """By stratum: the named animals, plus the quantile of the others at a normal score."""
        mean = np.minimum(self.expected_missed(*parameters), 1e12)
        missed = self._unnamed_at(special.ndtr(np.clip(score.ravel(), -8, 8)), mean)
        return [(self.n_named + missed).reshape(self.batch)]

    def expected_missed(self, *parameters: Array) -> Array:
        """By stratum: the expected number of animals with too few detections to be kept."""
        integral = self._load(parameters)
        return integral.missed.copy() if integrate(integral, False) else np.zeros(len(self.n_kept))

    def integrals(self, parameters: Sequence[Array]) -> Array:
        """Each history's log integral, and then minus the expected number of animals kept."""
        integrate(integral := self._load(parameters), True)
        return np.append(integral.log_histories, -integral.kept.sum())

    def draw_animals(
        self, parameters: Sequence[Array], sizes: Array, rng: np.random.Generator
    ) -> list[Animals]:
        """By stratum: `sizes` animals from their posterior, with the named ones first, in order."""
        table, tiles, n_histories = self.data.table, self.tiles, len(self.observed)
        n_missed = np.maximum(sizes - self.n_named, 0)
        means = self.expected_missed(*parameters)
        levels = [np.sort(rng.random(n)) * mean for n, mean in zip(n_missed, means, strict=True)]
        first = starts([*[1] * n_histories, *n_missed])
        picks = (integral := self._load(parameters)).picks
        picks.level = np.hstack([rng.random(n_histories), *levels])
        picks.next, picks.end = first[:-1], first[1:]
        picks.total, picks.found = np.zeros(len(first) - 1), np.zeros((first[-1], 3), int)
        integrate(integral, True)
        picks.level, drawn = np.zeros(0), []
        for g, (_, space, _) in enumerate(self.spec.strata):
            named = table.start[g] + np.argsort(table.anchor[table.start[g] : table.start[g + 1]])
            others = first[n_histories + g] + rng.permutation(n_missed[g])
            tile, node, group = picks.found[np.r_[named, others]].T
            xy = np.column_stack([tiles.x[tile, node], tiles.y[tile, node]])
            spread = xy + (rng.random(xy.shape) - 0.5) * np.sqrt(tiles.area[tile, node, None])
            inside = shapely.contains_xy(space.geometry, *spread.T)
            drawn.append(Animals(np.where(inside[:, None], spread, xy), self.spec.groups[group]))
        return drawn

    def draw_histories(self, parameters: Sequence[Array], rng: np.random.Generator) -> Array:
        """New histories of as many animals as were kept, as counts by detector.

        Rows stay zero if next to no animal would be detected, as under a vague prior.
        """
        table, values = self.data.table, self.model_spec.flatten(parameters)
        drawn = np.zeros_like(self.observed)
        for g, (t, _, _) in enumerate(self.spec.strata):
            rows = np.arange(table.start[g], table.start[g + 1])
            rows = rows[table.detected[rows] > 0]
            batch = 4 * len(rows)
            while len(rows):
                animals = draw_animals(self.spec, values, t, rng, batch)
                counts = self.data.draw_counts(values, t, animals, rng)
                kept = counts[counts.any(axis=1)][: len(rows)]
                drawn[rows[: len(kept)]], rows = kept, rows[len(kept) :]
                if counts.size > _MOST_DRAWN and not len(kept):
                    break
                batch *= 2 if counts.size <= _MOST_DRAWN else 1
        return drawn


def poisson_quantile(chance: Array, mean: Array) -> Array:
    """The least count whose Poisson distribution function reaches `chance`."""
    above = np.ceil(np.nan_to_num(special.pdtrik(chance, mean)))
    below = np.maximum(above - 1, 0)
    return np.where(special.pdtr(below, mean) >= chance, below, above)
