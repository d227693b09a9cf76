"""The unmarked fishers' upper tail, by two samplers: ``python -m benchmarks.fisher_tail``.

The second is a plain reversible-jump sampler, which shares no code with the package.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numba
import numpy as np
import pandas as pd
from scipy.special import gammaincc

from benchmarks import cases
from benchmarks.monte_carlo import mc_error
from benchmarks.timing import timed
from pymc_scr.results.diagnostics import diagnostics

M, BUFFER, DAYS, MOST_SIGMA, MOST_LAM0 = 400, 6.0, 64, 50.0, 20.0


@numba.njit
def log_likelihood(rates, counts):
    """Of Poisson counts, with lam0 integrated over a flat prior that has no upper bound."""
    total = -(counts.sum() + 1) * np.log(rates.sum())
    for j in np.flatnonzero(counts):
        total += counts[j] * np.log(rates[j])
    return total


@numba.njit
def rates_of(centre, detectors, sigma):
    squares = (detectors[:, 0] - centre[0]) ** 2 + (detectors[:, 1] - centre[1]) ** 2
    return np.exp(-0.5 * squares / sigma**2)


@numba.njit
def total_rates(centres, detectors, sigma):
    rates = np.zeros(len(detectors))
    for centre in centres:
        rates += rates_of(centre, detectors, sigma)
    return rates


@numba.njit
def jump_chain(rng, detectors, counts, low, high, draws):
    """Draw N, sigma and the summed rates. A uniform psi makes N uniform from 0 to M."""
    s, n, sigma = low + (high - low) * rng.random((M + 1, 2)), 100, 1.5
    out = np.empty((draws, 3))
    for draw in range(draws):
        for _ in range(50):
            rates = total_rates(s[:n], detectors, sigma)
            current = log_likelihood(rates, counts)
            for _ in range(60):
                choice, i = rng.random(), int(rng.random() * n)
                if choice < 0.35:  # a birth
                    i, size, new = n, n + 1, low + (high - low) * rng.random(2)
                    change = rates_of(new, detectors, sigma)
                elif choice < 0.7:  # a death
                    size, new = n - 1, s[n - 1].copy()
                    change = -rates_of(s[i], detectors, sigma)
                else:
                    size, new = n, s[i] + 0.7 * sigma * rng.standard_normal(2)
                    change = rates_of(new, detectors, sigma) - rates_of(s[i], detectors, sigma)
                if 0 < size <= M and np.all((low < new) & (new < high)):
                    proposed = log_likelihood(rates + change, counts)
                    if np.log(rng.random()) < proposed - current:
                        s[i], n, rates, current = new, size, rates + change, proposed
            other = sigma + 0.06 * rng.standard_normal()
            if 0 < other < MOST_SIGMA:
                proposed = log_likelihood(total_rates(s[:n], detectors, other), counts)
                if np.log(rng.random()) < proposed - current:
                    sigma = other
        out[draw] = float(n), sigma, total_rates(s[:n], detectors, sigma).sum()
    return out


def independent(seed, draws):
    detectors = pd.read_csv(cases.DATA / "fisher" / "detectors.csv", index_col="detector")
    seen = pd.read_csv(cases.DATA / "fisher" / "detections.csv").detector.value_counts()
    counts, xy = seen.reindex(detectors.index, fill_value=0), detectors[["x", "y"]].to_numpy()
    low, high = xy.min(axis=0) - BUFFER, xy.max(axis=0) + BUFFER
    rng = np.random.default_rng(seed)
    out = jump_chain(rng, xy, counts.to_numpy(), low, high, draws + 1000)[1000:]
    if gammaincc(counts.sum() + 1, MOST_LAM0 * DAYS * out[:, 2]).max() > 1e-6:
        raise RuntimeError("The bound on lam0 matters, and this sampler ignores it.")
    return out[:, :2]


def ours(seed, draws):
    posterior = timed(cases.fisher(), draws, seed=seed).idata.posterior
    return np.column_stack([posterior[name].to_numpy().ravel() for name in ("N", "sigma")])


def describe(chains):
    n, sigma = chains[..., 0], chains[..., 1]
    row = {"N": np.quantile(n, [0.5, 0.025, 0.975])}
    row["sigma"] = np.quantile(sigma, [0.5, 0.025, 0.975]).round(3)
    row["ESS"] = round(diagnostics(n)[0])
    for limit in (100, 150, 210):
        row[f"P(N > {limit})"] = f"{np.mean(n > limit):.4f} ± {mc_error(n > limit):.4f}"
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=20_000, help="in each of four chains")
    draws = [parser.parse_args().draws] * 4
    with ProcessPoolExecutor() as pool:
        for sampler in (ours, independent):
            chains = np.array(list(pool.map(sampler, range(1, 5), draws)))
            print(sampler.__name__, describe(chains), flush=True)
