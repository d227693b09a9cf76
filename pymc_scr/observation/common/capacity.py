"""A rough N from one survey by detectors, which serves only to choose M and starting values."""

import numpy as np
import scipy
from scipy.spatial.distance import cdist

from pymc_scr.identity.claims import LEFT, RIGHT
from pymc_scr.identity.fragments import Fragment
from pymc_scr.observation.process import Guess
from pymc_scr.spec.survey import SurveySpec


def guess_n(spec: SurveySpec, t: int, fragments: list[Fragment], sigma: float, cues: bool) -> Guess:
    """Guess a session's N. With `cues`, the detection function is that of each fragment."""
    n_detections = sum(f.size for f in fragments)
    n_named = len({f.label for f in fragments if f.side not in (LEFT, RIGHT)} - {None})
    sides = [sum(f.side == side for f in fragments) for side in (LEFT, RIGHT)]
    loose = [f for f in fragments if f.label is None]
    recaptures = max(n_detections - spec.min_detections * len(fragments), 0)
    if spec.min_detections > 1:  # The animals that were set aside still show how many were seen.
        sizes = spec.records[spec.records["t"] == t].groupby("individual")["count"].sum()
        aside = sizes[sizes < spec.min_detections]
        n_named, n_detections = n_named + len(aside), n_detections + aside.sum()
    n_seen = max(n_named + max(sides), len(loose) / _least_each(spec, t, loose), 1)
    per_animal = n_detections / (max(len(fragments), 1) if cues else n_seen)
    margin = 4.0 if len(loose) > n_detections / 4 else 1.3 + 6 / np.sqrt(1 + recaptures)
    n = n_seen / _share_seen(spec, t, sigma, max(per_animal, 1.2) if fragments else 2.0)
    known = n_named * bool(loose)
    return Guess(n, n * max(np.sqrt(margin), 1.5) + known + 20, n * margin + known + 80)


def _least_each(spec: SurveySpec, t: int, loose: list[Fragment]) -> float:
    """A low guess at how many unidentified detections a detected animal made.

    Animals clump their detections, so variance over mean among the detectors is about that number.
    A little of it is put down to other causes.
    """
    effort = spec.sessions[t].effort.sum(axis=1)
    if spec.survey.kind != "count" or not loose or np.count_nonzero(effort) < 2:
        return 3.0
    j = spec.records["j"].to_numpy()[[f.rows_of(spec.index)[0] for f in loose]]
    counts = np.bincount(j, minlength=len(effort))[effort > 0]
    expected = len(loose) * effort[effort > 0] / effort.sum()
    return max(3.0, float(np.sum((counts - expected) ** 2)) / len(loose) - 3)


def _share_seen(spec: SurveySpec, t: int, sigma: float, per_animal: float) -> float:
    """The share of animals detected, if those detected average `per_animal` detections."""
    grid, detectors = spec.population.grids[t], spec.sessions[t].xy
    some = slice(None, None, 1 + len(grid.area) * len(detectors) // 4_000_000)
    sigma = max(sigma, grid.spacing / 2)
    kernel = np.exp(-cdist(grid.xy[some], detectors, "sqeuclidean") / (2 * sigma**2)).sum(axis=1)
    kernel, weights = kernel / max(kernel.max(), 1e-300) + 1e-12, grid.area[some]

    def seen(log_rate: float) -> float:
        return float(np.average(-np.expm1(-np.exp(log_rate) * kernel), weights=weights))

    def excess(log_rate: float) -> float:
        mean = np.exp(log_rate) * np.average(kernel, weights=weights)
        return float(mean / seen(log_rate) - per_animal)

    return seen(scipy.optimize.brentq(excess, -10, 60))
