"""Notice fixes that are not what the model takes them for."""

import numpy as np
import pandas as pd
import shapely

from pymc_scr._support import listing, rounded, warn
from pymc_scr.observation.telemetry.spec import FixesSpec
from pymc_scr.observation.telemetry.statistics import distances_in_sigmas, fix_statistics, spread_of

CORRELATED = 0.2  # between successive fixes; past this, a centre's sd is a fifth too small
WILD = 8  # sigmas; a normal fix lies further off with a chance of 1e-14


def check_fixes(spec: FixesSpec) -> None:
    """Look for wild fixes, animals outside the state space, and fixes too close in time."""
    plausible = _without_wild_fixes(spec)
    _check_places(spec, plausible)
    _warn_of_correlation(plausible)


def _without_wild_fixes(spec: FixesSpec) -> pd.DataFrame:
    """Warn of fixes that are far from their animals' others, and return the rest.

    The model keeps them, as an excursion cannot be told from an error.
    """
    rows, far = spec.records, distances_in_sigmas(spec.records, spec.length_scale)
    if (wild := far > WILD).any():
        worst = far[wild].sort_values(ascending=False).index
        animals = listing(rows["individual"][worst].unique())
        warn(
            f"{wild.sum()} of the fixes are wild, at up to {far.max():.0f} sigmas from their "
            f"animals' others: rows {listing(worst)}, of {animals}. "
            f"They take the fixes' sigma from {rounded(spread_of(rows[~wild]), 3)} to "
            f"{rounded(spread_of(rows), 3)}. Leave them out, unless the animals were there."
        )
    return rows[~wild]


def _check_places(spec: FixesSpec, rows: pd.DataFrame) -> None:
    """Every collared animal must have its centre in the state space."""
    means, spread = rows.groupby(["t", "individual"]).mean(), spread_of(rows)
    sizes = rows.groupby(["t", "individual"]).size().to_numpy()
    regions = [spec.population.spaces[t].geometry for t, _ in means.index]
    gaps = shapely.distance(regions, shapely.points(means[["x", "y"]].to_numpy()))
    scale = spread or spec.length_scale
    if (gaps > 8 * scale).any():
        raise ValueError(
            f"The fixes of {listing(name for _, name in means.index[gaps > 8 * scale])} lie up to "
            f"{gaps.max():.4g} outside the state space. Are they in its coordinates and units? If "
            "so, widen it or leave those animals out."
        )
    if (outside := gaps > 3 * scale / np.sqrt(sizes)).any():
        warn(
            f"The fixes of {listing(name for _, name in means.index[outside])} centre outside the "
            "state space, which inflates sigma. Widen it, or leave those animals out."
        )


def _warn_of_correlation(rows: pd.DataFrame) -> None:
    """Warn if an animal's successive fixes are too alike to count as independent."""
    correlation = fix_statistics(rows).get("correlation", 0.0)
    if correlation > max(CORRELATED, 3 / np.sqrt(2 * len(rows))):
        warn(
            f"Successive fixes are correlated ({correlation:.2f}), but count as independent, so "
            "sigma and the centres will look more precise than they are. Thin them with "
            "interval=, to about the time that an animal takes to cross its range."
        )
