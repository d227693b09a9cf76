"""Describe one quantity's draws: where they lie, and how well they mixed."""

import numpy as np
import scipy
import xarray as xr

from pymc_scr._support import Array


def describe(draws: Array, prob: float, interval: str = "equal-tailed") -> dict[str, float]:
    """Return one row of `summary`, from chain × draw values."""
    lower, median, upper = np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2])
    if interval == "hdi":
        ordered, span = np.sort(draws, axis=None), int(np.ceil(prob * draws.size)) - 1
        at = np.argmin(ordered[span:] - ordered[: len(ordered) - span])
        lower, upper = float(ordered[at]), float(ordered[at + span])
    row = {"mean": draws.mean(), "sd": draws.std(), "median": median, "mode": mode(draws.ravel())}
    mixing = zip(("ess_bulk", "ess_tail", "r_hat"), diagnostics(draws), strict=True)
    return row | {"lower": lower, "upper": upper} | dict(mixing)


def mode(draws: Array) -> float:
    """Return the peak of a kernel density estimate, which is reflected at the ends.

    Draws that are whole numbers, over a modest range, have a whole number as their mode.
    """
    low, quarter, three_quarters, high = np.quantile(draws, [0, 0.25, 0.75, 1])
    if np.isclose(quarter, three_quarters, rtol=1e-12, atol=0):  # equal but for rounding
        return float(quarter)
    width = three_quarters - quarter
    low, high = max(low, quarter - 5 * width), min(high, three_quarters + 5 * width)
    bandwidth = 0.9 * min(draws.std(), width / 1.34) * len(draws) ** (-1 / 7)
    if (draws % 1 == 0).all() and high - low < 10_000:
        edges = np.arange(np.floor(low) - 0.5, high + 1)
    else:
        edges = np.linspace(low, high, 1025)
    smooth = scipy.ndimage.gaussian_filter1d(
        np.histogram(draws, edges)[0] * 1.0, bandwidth / (edges[1] - edges[0])
    )
    return float(edges[smooth.argmax() :][:2].mean())


def diagnostics(draws: Array) -> tuple[float, float, float]:
    """Return the bulk ESS, tail ESS and rank R-hat of chain × draw values, or NaN if undefined."""
    import arviz as az  # takes seconds, which every spawned worker would pay

    draws = np.asarray(draws, float)
    if np.ptp(draws) == 0 or draws.shape[1] < 4:
        return np.nan, np.nan, np.nan
    # R-hat ranks distances from the median, and the two middle draws tie. With fewer digits those
    # distances are exact, so that rounding cannot break the tie one way here and another there.
    draws = ((draws - np.median(draws)) / np.ptp(draws)).astype(np.float32).astype(float)
    # R-hat needs two chains, so a single one is judged by its halves.
    chains = draws if len(draws) > 1 else draws[0, : draws.size // 2 * 2].reshape(2, -1)
    data, compared = (xr.Dataset({"x": (("chain", "draw"), x)}) for x in (draws, chains))
    with np.errstate(all="ignore"):
        bulk = az.ess(data, method="bulk")
        tail = az.ess(data, method="tail", prob=(0.05, 0.95))
        r_hat = az.rhat(compared)
    return float(bulk["x"]), float(tail["x"]), float(r_hat["x"])
