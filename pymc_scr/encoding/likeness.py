"""How strongly marks that may be wrong say that two fragments are one animal's."""

import numpy as np

from pymc_scr._support import Array


def log_likeness(start: Array, mine: Array, theirs: Array) -> Array:
    """The log Bayes factor of one class against independent ones, with all classes as likely.

    `mine` and each row of `theirs` are log evidence by level, with a mark's columns from `start`.
    """
    if not start[-1]:
        return np.zeros(len(theirs))
    first, sizes = start[:-1][np.diff(start) > 0], np.diff(start)[np.diff(start) > 0]

    def shares(evidence: Array) -> Array:
        evidence = np.exp(evidence - np.repeat(np.maximum.reduceat(evidence, first, -1), sizes, -1))
        return evidence / np.repeat(np.add.reduceat(evidence, first, -1), sizes, -1)

    agreement = np.add.reduceat(shares(mine) * shares(theirs), first, axis=-1) * sizes
    return np.log(agreement + 1e-300).sum(axis=-1)
