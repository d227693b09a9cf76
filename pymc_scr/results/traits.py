"""Whether each trait's fitted normal stays on the grid that was laid for it."""

import numpy as np
from scipy import special

from pymc_scr._support import Array
from pymc_scr.build.continuous import COARSEST, NEGLIGIBLE
from pymc_scr.results.fit import Fit


def trait_problems(fit: Fit) -> list[str]:
    """Report each continuous trait whose fitted distribution does not suit its grid."""
    found = []
    for name, n in fit.spec.n_common.items():
        if f"{name}_mean" in fit and f"{name}_sd" in fit:
            nodes = np.array(fit.spec.values[name][:n])
            found += _problems(name, nodes, fit.draws(f"{name}_mean"), fit.draws(f"{name}_sd"))
    return found


def _problems(name: str, nodes: Array, mean: Array, sd: Array) -> list[str]:
    """Say if a trait's normal, in the draws of its mean and sd, does not fit on its grid."""
    spacing, found = nodes[1] - nodes[0], []
    low, high = nodes[0] - spacing / 2, nodes[-1] + spacing / 2
    advice = (
        f"The grid follows the priors, so give ones near the fitted mean of {np.median(mean):.4g} "
        f"and sd of {np.median(sd):.3g}, in proportions={{{name!r}: {{'mean': ..., 'sd': ...}}}}."
    )
    off = np.mean(special.ndtr((low - mean) / sd) + special.ndtr((mean - high) / sd))
    if off > NEGLIGIBLE:
        found.append(
            f"The fitted normal of {name!r} puts {off:.1%} of the animals off its grid, {low:.4g} "
            f"to {high:.4g}, and they are left out. {advice}"
        )
    if np.mean(spacing > COARSEST * sd) > 0.05:
        found.append(
            f"The fitted normal of {name!r} is too narrow for its grid's spacing, {spacing:.3g}, "
            f"so the likelihood is inexact. {advice}"
        )
    return found
