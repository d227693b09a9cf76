"""Features of fixes, from rows with a session `t`, `individual`, `x` and `y` in order of time."""

import numpy as np
import pandas as pd

from pymc_scr._support import Array


def _offsets(rows: pd.DataFrame) -> tuple[Array, Array, Array]:
    """Return each fix's animal and complex offset from its mean, and each animal's count."""
    animal = rows.groupby(["t", "individual"]).ngroup().to_numpy()
    order = np.argsort(animal, kind="stable")
    animal, n = animal[order], np.bincount(animal)
    places = (rows["x"] + 1j * rows["y"]).to_numpy()[order]
    means = (np.bincount(animal, places.real) + 1j * np.bincount(animal, places.imag)) / n
    return animal, places - means[animal], n


def spread_of(rows: pd.DataFrame) -> float:
    """The fixes' own estimate of sigma, or 0 if no animal has two."""
    _, offsets, n = _offsets(rows)
    return float(np.sqrt(np.sum(np.abs(offsets) ** 2) / max(2 * np.sum(n - 1), 1)))


def distances_in_sigmas(rows: pd.DataFrame, guess: float) -> pd.Series:
    """Each fix's distance from its animal's median place, in sigmas that wild fixes cannot inflate.

    Sigma comes from the median distance of all fixes, or of the animal's own if that is larger.
    With too few fixes for a median, it is at least the `guess`.
    """
    animals = rows.groupby(["t", "individual"])
    offsets = rows[["x", "y"]] - animals[["x", "y"]].transform("median")
    distances = np.hypot(offsets["x"], offsets["y"])
    moved = distances.where(distances > 0) / np.sqrt(2 * np.log(2))  # whose median is sigma
    own = moved.groupby(animals.ngroup())
    sigma = np.fmax(moved.median() if moved.any() else 0, guess * (moved.count() < 10))
    return distances / np.fmax(sigma, own.transform("median").where(own.transform("count") >= 5))


def fix_statistics(rows: pd.DataFrame) -> dict[str, float]:
    """Return those features of the fixes that are defined."""
    animal, offsets, n = _offsets(rows)
    squares, several = np.abs(offsets) ** 2, n > 1
    if not squares.any():
        return {}
    lagged = (offsets[1:] * offsets[:-1].conj()).real[animal[1:] == animal[:-1]]
    variances = np.bincount(animal, squares)[several] / (n[several] - 1)
    axes = np.bincount(animal, (offsets**2).real) + 1j * np.bincount(animal, (offsets**2).imag)
    return {
        "spread": spread_of(rows),
        "far moves": np.mean(squares[several[animal]] ** 2) / squares[several[animal]].mean() ** 2,
        "correlation": lagged.sum() / squares.sum(),
        "elongation": np.abs(axes).sum() / squares.sum(),
    } | ({"heterogeneity": variances.std() / variances.mean()} if several.sum() > 1 else {})
