"""Whether a marginal fit's integrals are exact enough, by doing them again on finer nodes."""

import numpy as np

from pymc_scr._support import Array, listing, rounded
from pymc_scr.marginal.likelihood import Marginal
from pymc_scr.marginal.nodes import MOST_NODES, integration_grid
from pymc_scr.results.fit import Fit

_DRAWS = 8
_SHIFT = 0.3  # the sd over draws of the log likelihood's error: about its bias, in posterior sds
_ERROR = 0.5  # in one history's log likelihood, even if it is the same in all draws


def quadrature_problems(fit: Fit) -> list[str]:
    """Report integrals that differ from those on nodes half as far apart, at a few draws."""
    try:
        draws = list(map(fit.parameters, fit.thinned(_DRAWS)))
        finer = _log_likelihoods(Marginal(fit.marginal.data, 2), draws)
    except ValueError as error:  # a parameter was not kept, or the finer grid is too large
        return [f"The grid could not be checked against a finer one. {error}"]
    errors, found = _log_likelihoods(fit.marginal, draws) - finer, list[str]()
    focused = np.append(fit.marginal.tiles.focused, 0).astype(bool)
    if not _too_large(errors):
        return found
    if _too_large(errors * focused):
        fragments = fit.marginal.data.fragments
        worst = fragments[np.argmax((np.abs(errors).mean(axis=0) * focused)[:-1])]
        found.append(
            f"The grid about {listing([worst.label])} does not suit the fitted sigma, so the "
            "likelihood is inexact. That happens where sigma is far from the spread of the fixes, "
            "or an animal's fixes and detections disagree. Check the units, the labels and the "
            "prior, or refit with method='latent'."
        )
    if _too_large(errors * ~focused) or not found:
        found.append(_coarse_grid(fit, draws, finer, ~focused))
    return found


def _log_likelihoods(marginal: Marginal, draws: list[tuple[Array, ...]]) -> Array:
    return np.array(list(map(marginal.integrals, draws)))


def _too_large(errors: Array) -> bool:
    """Say whether the errors in the log likelihood's terms, as draws × terms, matter.

    An error that is the same in all draws leaves the parameters' posterior as it is, but not the
    centres', so each history's mean error has a limit too.
    """
    shift, each = errors.sum(axis=1).std(), np.abs(errors.mean(axis=0)[:-1]).max(initial=0)
    return not (shift < _SHIFT and each < _ERROR)


def _coarse_grid(fit: Fit, draws: list[tuple[Array, ...]], finer: Array, common: Array) -> str:
    """Return advice on the grid, whose spacing is halved until it is fine enough or too large."""
    grids = [integration_grid(fit.model_spec, t)[0] for t in range(len(fit.spec.spaces))]
    spacing, n_nodes, fineness = max(t.spacing for t in grids), sum(len(t.area) for t in grids), 2
    while n_nodes * fineness**2 < MOST_NODES:
        finest = _log_likelihoods(Marginal(fit.marginal.data, 2 * fineness), draws)
        if not _too_large((finer - finest) * common):
            break
        finer, fineness = finest, 2 * fineness
    return (
        f"The grid's spacing, {rounded(spacing)}, is too coarse for how precisely the records "
        "place the animals, so the likelihood is inexact. Refit with "
        f"grid={rounded(spacing / fineness, 3)} or less, or with method='latent'."
    )
