"""Monte Carlo error, for the benchmarks and the tests."""

import numpy as np


def mc_error(draws):
    """The Monte Carlo standard error of a mean, from 40 batches."""
    batches = [part.mean() for part in np.array_split(np.ravel(draws).astype(float), 40)]
    return np.std(batches, ddof=1) / np.sqrt(len(batches))
