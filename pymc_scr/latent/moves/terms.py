"""The user's own terms on N, n_detected and the named animals' centres."""

import math

from pymc_scr._numba.hooks import call
from pymc_scr._numba.jit import kernel
from pymc_scr._numba.structs import Floats, IntTable, Struct
from pymc_scr.latent.state import State


class Terms(Struct):
    """A function that reads `inputs`: each stratum's N, then its n_detected, then some centres."""

    function: int = 0  # Its address, or 0 if there are no terms.
    counts_all: bool = False  # Whether it reads N.
    counts_detected: bool = False  # Whether it reads n_detected.
    named: IntTable  # The stratum and slot of each centre that it reads.
    inputs: Floats
    accepted: Floats  # The inputs at which it has the value `current`.
    current: float = 0.0
    proposed: float = 0.0


@kernel
def _count_detected(state: State, g: int) -> float:
    """Count the animals that own a detection, including one that may have been proposed."""
    animals, total = state.animals, 0.0
    for k in range(g * animals.stride, g * animals.stride + animals.n[g] + 1):
        f = animals.head[k]
        while f >= 0 and not state.fragments.detected[f]:
            f = animals.next[f]
        total += f >= 0
    return total


@kernel
def log_terms_ratio(terms: Terms, state: State, g: int, born: int) -> float:
    """Return the change in the terms, with the animals as they stand and `born` more in `g`."""
    animals, inputs, n_strata = state.animals, terms.inputs, state.n_strata
    for stratum in range(n_strata):
        if terms.counts_all:
            inputs[stratum] = animals.n[stratum] + (born if stratum == g else 0)
        if terms.counts_detected:
            inputs[n_strata + stratum] = _count_detected(state, stratum)
    for i in range(len(terms.named)):
        k, at = terms.named[i, 0] * animals.stride + terms.named[i, 1], 2 * (n_strata + i)
        inputs[at], inputs[at + 1] = animals.x[k], animals.y[k]
    terms.proposed = terms.current
    for i in range(len(inputs)):
        if inputs[i] != terms.accepted[i]:
            terms.proposed = call(terms.function, (0,))
            break
    return 0.0 if terms.current == -math.inf else terms.proposed - terms.current


@kernel
def adopt_terms(terms: Terms) -> None:
    """Make the proposed value of the terms the current one."""
    terms.current = terms.proposed
    for i in range(len(terms.inputs)):
        terms.accepted[i] = terms.inputs[i]
