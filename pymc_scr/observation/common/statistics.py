"""Features of a survey's detections, for goodness-of-fit tests."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.spec.survey import SurveySpec


def survey_statistics(spec: SurveySpec, rows: pd.DataFrame) -> dict[str, float]:
    """Return the features that are defined, from a row for each detection with `t`, `j` and `k`."""
    by_occasion, found = (spec.records["k"] >= 0).all(), {"detections": float(len(rows))}
    t, j, k = (rows[column].to_numpy() for column in "tjk")
    animal = pd.factorize(rows["individual"].to_numpy(object))[0]
    indices: dict[str, list[Any]] = {"dispersion": [], "occasions": [], "detectors": []}
    sizes, offsets = [], []
    for at, session in spec.sessions.items():
        here, effort = t == at, session.effort * session.cameras
        one_row = np.zeros(here.sum(), int)
        indices["detectors"].append(_pearson(one_row, j[here], effort.sum(axis=1)[None]))
        if by_occasion:
            pairs, pair = np.unique((animal[here] + 1) * len(effort) + j[here], return_inverse=True)
            indices["dispersion"].append(_pearson(pair, k[here], effort[pairs % len(effort)]))
            indices["occasions"].append(_pearson(one_row, k[here], effort.sum(axis=0)[None]))
        named = here & (animal >= 0)
        _, owner, size = np.unique(animal[named], return_inverse=True, return_counts=True)
        xy = session.xy[j[named]]
        means = np.column_stack([np.bincount(owner, axis) for axis in xy.T]) / size[:, None]
        sizes.append(size)
        offsets.append(((xy - means[owner]) ** 2).sum(axis=1)[size[owner] > 1])
    for name, by_session in indices.items():
        if freedom := sum(freedom for _, freedom in by_session):
            found[name] = sum(statistic for statistic, _ in by_session) / freedom
    size, squares = np.concatenate(sizes), np.concatenate(offsets)
    if len(size):
        found["individuals"], found["heterogeneity"] = len(size), size.var() / size.mean()
        found["singletons"] = np.mean(size == 1)
    if squares.any():
        found["far moves"] = np.mean(squares**2) / squares.mean() ** 2
    return found


def _pearson(row: Array, column: Array, effort: Array) -> tuple[float, float]:
    """Return Pearson's statistic and its degrees of freedom, if counts in a row follow effort."""
    counts = np.zeros(effort.shape)
    np.add.at(counts, (row, column), 1)
    expected = counts.sum(axis=1, keepdims=True) * effort / effort.sum(axis=1, keepdims=True)
    used = expected > 0
    freedom = int(used.sum() - used.any(axis=1).sum())
    return float(((counts - expected)[used] ** 2 / expected[used]).sum()), freedom
