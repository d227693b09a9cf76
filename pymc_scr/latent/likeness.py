"""How strongly marks that may be wrong say that two fragments are one animal's.

A row of evidence has a column for each level of each mark that has readings. `columns` says where
each mark's columns begin, and ends with their number.
"""

import numpy as np

from pymc_scr._support import Array

_BLOCK = 100_000  # The most numbers that are multiplied at once.


def _marks(columns: Array) -> tuple[Array, Array]:
    """Return the first column and the number of columns of each mark that has any."""
    sizes = np.diff(columns)
    return columns[:-1][sizes > 0], sizes[sizes > 0]


def level_probabilities(columns: Array, log_evidence: Array) -> Array:
    """Turn a row of log evidence into probabilities that sum to 1 within each mark."""
    if not columns[-1]:
        return log_evidence
    first, sizes = _marks(columns)
    evidence = np.exp(log_evidence - np.repeat(np.maximum.reduceat(log_evidence, first), sizes))
    return evidence / np.repeat(np.add.reduceat(evidence, first), sizes)


def log_likeness(columns: Array, mine: Array, table: Array, rows: Array) -> Array:
    """Return the log Bayes factor for the same classes against independent ones, with flat priors.

    It compares the `level_probabilities` in `mine` with those in some `rows` of a `table`.
    """
    if not columns[-1] or not len(rows):
        return np.zeros(len(rows))
    (first, sizes), step = _marks(columns), max(1, _BLOCK // columns[-1])
    blocks = (table[rows[at : at + step]] for at in range(0, len(rows), step))
    agreement = np.vstack([np.add.reduceat(mine * block, first, axis=1) for block in blocks])
    return np.log(agreement * sizes + 1e-300).sum(axis=1)
