"""Reasons not to trust a fit, each with what to do about it."""

import numpy as np
import pandas as pd

from pymc_scr._support import listing
from pymc_scr.encoding.tiles import integration_grid, widest_spacing
from pymc_scr.process import hazard_at
from pymc_scr.results.fit import Fit
from pymc_scr.results.priors import prior_problems
from pymc_scr.spec import DETECTION

# The buffer, in sigmas, past which 2% of a detector's encounters lie, and the one to recommend.
_BUFFERS = {"halfnormal": (2.75, 4.0), "exponential": (5.7, 8.0)}


def fit_problems(fit: Fit) -> list[str]:
    found = [*prior_problems(fit), reached_capacity(fit), _narrow_buffer(fit), _coarse_grid(fit)]
    return [fit.prefix.replace("::", ": ") + problem for problem in found if problem]


def reached_capacity(fit: Fit) -> str | None:
    capacity, stats = fit.spec.M, fit.stats
    if capacity is None:
        return None
    full = np.zeros(fit.n_draws, bool)
    near = np.ones(fit.n_draws, bool)
    if "N" in fit:
        largest = fit.by_session("N").max(axis=1)
        full, near = largest >= capacity, largest > capacity / 2  # the flag may be another survey's
    if "reached_M" in stats and stats["reached_M"].shape[:2] == fit.shape:
        full |= near & stats["reached_M"].to_numpy().reshape(fit.n_draws, -1).any(axis=1)
    if not full.any():
        return None
    prior = " With psi=, M is part of the prior." if fit.spec.abundance == "psi" else ""
    return (
        f"N reached M={capacity} in {full.sum()} of {fit.n_draws} draws, so the posterior is cut "
        f"off above. Refit with a larger M, such as M={2 * capacity}.{prior} If N keeps reaching "
        "it, the data do not bound density, and sigma or density needs an informed prior."
    )


def _median(fit: Fit, name: str) -> np.ndarray:
    return np.median(fit.parameter(name), axis=0)


def _narrow_buffer(fit: Fit) -> str | None:
    spec, curve = fit.spec, DETECTION[fit.spec.detection][0]
    if not all(fit.record.variables[name] in fit for name in {"sigma", "shape"} & spec.dims.keys()):
        return None
    sigma = float(_median(fit, "sigma").max())
    if curve in _BUFFERS:
        least, good = _BUFFERS[curve]
    else:  # the hazard rate's tail may never end, so go by its height, as far down as the others'
        r = np.geomspace(1, 1000, 400)
        height = hazard_at("hazard_rate", r, 0.01, 1.0, _median(fit, "shape").min()) / 0.01
        least, good = (r[min(int(np.sum(height > level)), 399)] for level in (0.01, 0.001))
    for space, session in zip(spec.spaces, fit.survey._sessions, strict=True):
        buffer = space._margin(session.xy)
        if buffer < least * sigma:
            return (
                f"The buffer, {buffer:.4g}, is narrow for the fitted sigma, {sigma:.4g}: animals "
                "from outside the state space would be detected, which inflates density. Unless "
                f"its edge is the edge of the habitat, refit with a buffer of {good * sigma:.3g} "
                "or more."
            )
    return None


def _coarse_grid(fit: Fit) -> str | None:
    if fit.spec.M is not None or "sigma" not in fit:
        return None
    sigma = float(_median(fit, "sigma").min())
    most = fit.survey._records.groupby(["g", "individual"])["count"].sum().max()
    widest = widest_spacing(fit.spec, sigma, most)
    spacing = max(integration_grid(fit.spec, g)[0].spacing for g in range(len(fit.spec.spaces)))
    if spacing <= widest:
        return None
    return (
        f"The grid's spacing, {spacing:.4g}, is too coarse for the fitted sigma, {sigma:.4g}, so "
        f"the likelihood is inexact. Refit with grid={0.6 * widest:.3g}, or with "
        "method='augmented'."
    )


def mixing_problem(fit: Fit, table: pd.DataFrame) -> list[str]:
    found, stats = [], fit.stats
    if fit.interrupted:
        found.append(
            f"The run is incomplete, so only {fit.shape[1]} draws of {fit.shape[0]} chain(s) count."
        )
    slow = (table["r_hat"] > 1.01) | (table["ess_bulk"] < 100 * fit.shape[0])
    if slow.any():
        found.append(
            f"The chains have not mixed for {listing(table.index[slow])}: R-hat is up to "
            f"{table['r_hat'][slow].max():.3f} (at most 1.01 is wanted) and ESS down to "
            f"{table['ess_bulk'][slow].min():.0f} (100 a chain). Sample again with more draws. If "
            "that does not help, the data may not identify them without informed priors."
        )
    if "diverging" in stats and (count := int(stats["diverging"].sum())):
        found.append(f"NUTS diverged {count} times. Sample again with target_accept=0.95.")
    return found
