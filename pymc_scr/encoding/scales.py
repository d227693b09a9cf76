"""Rough guesses from the data, for sizes only: M, the grid and where chains start."""

import numpy as np
import scipy
from scipy.spatial.distance import cdist

from pymc_scr.encoding.grouping import Fragment, Grouping
from pymc_scr.spec import Spec

CHEAP_SLOTS = 1000  # over all sessions; they take 17 kB of a draw


def guess_sigma(spec: Spec, grouping: Grouping) -> float:
    """The pooled spread of detections about their fragments' means, steadied by the design."""
    j = spec.survey._records["j"].to_numpy()
    squares, freedom = 2 * (0.75 * spec.length_scale) ** 2, 1
    for fragment in grouping.fragments:
        if len(fragment.rows) > 1:
            xy = spec.survey._sessions[fragment.g].xy[j[fragment.rows]]
            squares, freedom = squares + xy.var(axis=0).sum() * len(xy), freedom + len(xy) - 1
    return float(np.sqrt(squares / (2 * freedom)))


def guess_capacity(spec: Spec, grouping: Grouping) -> int:
    """An M well above any plausible N. It errs high, as spare slots cost only storage.

    Every session pays for the largest one's slots, so with several the margin is trimmed.
    """
    sigma, ample, enough = guess_sigma(spec, grouping), 0.0, 0.0
    for g, names in enumerate(grouping.names):
        fragments = [f for f in grouping.fragments if f.g == g]
        n_detections = sum(len(f.rows) for f in fragments)
        sides = [sum(f.side == side for f in fragments) for side in (1, 2)]
        loose = [f for f in fragments if f.anchor < 0 and not f.side]
        n_open = len(loose)
        n_seen = max(len(names) + max(sides), n_open / _least_each(spec, g, loose), 1)
        per_animal = n_detections / (
            max(len(fragments), 1) if spec.survey.kind == "acoustic" else n_seen
        )
        recaptures = n_detections - len(fragments)
        margin = 4.0 if n_open > n_detections / 4 else 1.3 + 6 / np.sqrt(1 + max(recaptures, 0))
        seen = _share_seen(spec, g, sigma, max(per_animal, 1.2) if fragments else 2.0)
        guess, known = n_seen / seen, len(names) * (n_open > 0)
        ample = max(ample, guess * margin + known + 80)
        enough = max(enough, guess * max(np.sqrt(margin), 1.5) + known + 20)
    if len(spec.spaces) > 1:
        ample = min(ample, max(enough, CHEAP_SLOTS / len(spec.spaces)))
    return int(np.ceil(ample / 10) * 10)


def _least_each(spec: Spec, g: int, loose: list[Fragment]) -> float:
    """A low guess at how many unidentified detections a detected animal made.

    Animals clump their detections, so variance over mean among the detectors is about that number.
    A little of it is put down to other causes.
    """
    effort = spec.survey._sessions[g].effort.sum(axis=1)
    if spec.survey.kind != "count" or not loose or np.count_nonzero(effort) < 2:
        return 3.0
    j = spec.survey._records["j"].to_numpy()[[f.rows[0] for f in loose]]
    counts = np.bincount(j, minlength=len(effort))[effort > 0]
    expected = len(loose) * effort[effort > 0] / effort.sum()
    return max(3.0, float(np.sum((counts - expected) ** 2)) / len(loose) - 3)


def _share_seen(spec: Spec, g: int, sigma: float, per_animal: float) -> float:
    """The share of animals detected, if those detected average `per_animal` detections."""
    grid, detectors = spec.spaces[g]._grid, spec.survey._sessions[g].xy
    some = slice(None, None, 1 + len(grid.area) * len(detectors) // 4_000_000)
    sigma = max(sigma, grid.spacing / 2)
    kernel = np.exp(-cdist(grid.xy[some], detectors, "sqeuclidean") / (2 * sigma**2)).sum(axis=1)
    kernel, weights = kernel / max(kernel.max(), 1e-300) + 1e-12, grid.area[some]

    def seen(log_rate: float) -> float:
        return float(np.average(-np.expm1(-np.exp(log_rate) * kernel), weights=weights))

    def excess(log_rate: float) -> float:
        return float(
            np.exp(log_rate) * np.average(kernel, weights=weights) / seen(log_rate) - per_animal
        )

    return seen(scipy.optimize.brentq(excess, -10, 60))
