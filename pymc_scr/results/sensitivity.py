"""How a spatial count estimate depends on M and on the bounds of psi (Jaber et al. 2023)."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_scr._support import warn
from pymc_scr.data.sites import Spaces
from pymc_scr.data.survey import Survey
from pymc_scr.models.spatial_count import spatial_count_model
from pymc_scr.results.diagnostics import describe
from pymc_scr.results.fit import Fit


def psi_sensitivity(
    survey: Survey,
    space: Spaces,
    *,
    M: Sequence[int],
    bounds: Sequence[tuple[float, float]] = ((0.0, 1.0),),
    seed: int | None = None,
    sample: Mapping[str, Any] | None = None,
    **arguments: Any,
) -> pd.DataFrame:
    """Fit `spatial_count_model` for each M and each pair of bounds on psi, and compare their N.

    The bounds say that N lies between about ``prior_lower`` and ``prior_upper``. An estimate that
    follows them comes from the prior, and the higher ESS under narrow bounds does not make it
    truer.

    Parameters
    ----------
    survey : Survey
        The counts.
    space : StateSpace or mapping
        The state space, or one for each session.
    M : sequence of int
        The numbers of slots to try.
    bounds : sequence of (float, float), default ((0.0, 1.0),)
        The lower and upper bounds to try for the uniform prior on psi.
    seed : int, optional
        The ``random_seed`` of every fit.
    sample : mapping, optional
        Arguments for ``pm.sample``.
    **arguments
        Further arguments for `spatial_count_model`, such as a prior for `sigma`.

    Returns
    -------
    DataFrame
        By M and bounds: the prior's range, the columns of `summary` for N (over all sessions), N's
        autocorrelation at lag 10, and the posterior means of psi and density.

    References
    ----------
    Jaber et al. (2023). An enhanced spatial capture model for population analysis using
    unidentified counts through camera encounters. *Axioms* 12, 1094.
    """
    if seed is not None and "random_seed" in (sample or {}):
        warn("seed= has no effect, as sample= has a random_seed.")
    options = {"progressbar": False, "compute_convergence_checks": False, "random_seed": seed}
    rows = {}
    for slots, (lower, upper) in product(np.atleast_1d(M).tolist(), bounds):
        with pm.Model(model=None):
            spatial_count_model(survey, space, M=slots, psi=(lower, upper), **arguments)
            fit = Fit(pm.sample(**options | dict(sample or {})))
        n = fit.by_session("N").sum(axis=1).reshape(fit.shape)
        centred, total = n - n.mean(axis=1, keepdims=True), slots * len(survey.sessions)
        lag10 = (centred[:, 10:] * centred[:, :-10]).sum() / max((centred**2).sum(), 1e-300)
        prior = {"prior_lower": lower * total, "prior_upper": upper * total}
        means = {name: fit.draws(name).mean() for name in ("psi", "density")}
        rows[slots, lower, upper] = prior | describe(n, 0.95) | {"lag10": lag10} | means
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["M", "psi_lower", "psi_upper"])
