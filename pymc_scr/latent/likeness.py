"""How strongly marks that may be wrong say that two fragments are one animal's."""

import numpy as np

from pymc_scr._support import Array

_BLOCK = 100_000  # numbers


def _marks(start: Array) -> tuple[Array, Array]:
    """The first column and the number of columns of each mark that has any."""
    return start[:-1][np.diff(start) > 0], np.diff(start)[np.diff(start) > 0]


def shares_of(start: Array, evidence: Array) -> Array:
    """Turn a row of log evidence by level into each level's share of its mark's.

    A mark's columns begin at `start`.
    """
    if not start[-1]:
        return evidence
    first, sizes = _marks(start)
    evidence = np.exp(evidence - np.repeat(np.maximum.reduceat(evidence, first), sizes))
    return evidence / np.repeat(np.add.reduceat(evidence, first), sizes)


def log_likeness(start: Array, mine: Array, shares: Array, rows: Array) -> Array:
    """The log Bayes factor of one class against independent ones, with all classes as likely.

    It compares the shares `mine` with some `rows` of `shares`, a block at a time to spare memory.
    """
    if not start[-1] or not len(rows):
        return np.zeros(len(rows))
    (first, sizes), step = _marks(start), max(1, _BLOCK // start[-1])
    blocks = (shares[rows[at : at + step]] for at in range(0, len(rows), step))
    agreement = np.vstack([np.add.reduceat(mine * block, first, axis=1) for block in blocks])
    return np.log(agreement * sizes + 1e-300).sum(axis=1)
