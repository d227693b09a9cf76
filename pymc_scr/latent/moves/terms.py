"""The user's own terms on N, n_detected and the named animals' centres."""

import math

from pymc_scr._numba.hooks import call
from pymc_scr._numba.jit import kernel
from pymc_scr._numba.structs import Floats, IntTable, Struct
from pymc_scr.latent.state import State


class Terms(Struct):
    """A function that reads `inputs`: each session's N, then its n_detected, then some centres."""

    function: int = 0  # its address, or 0 if there are no terms
    counts_all: bool = False  # whether it reads N
    counts_detected: bool = False
    named: IntTable  # the session and slot of each centre that it reads
    inputs: Floats
    accepted: Floats  # the inputs at which it has the value `current`
    current: float = 0.0
    proposed: float = 0.0


@kernel
def _count_detected(state: State, g: int) -> float:
    animals, total = state.animals, 0.0
    for k in range(g * animals.stride, g * animals.stride + animals.n[g] + 1):  # and one proposed
        f = animals.head[k]
        while f >= 0 and not state.fragments.detected[f]:
            f = animals.next[f]
        total += f >= 0
    return total


@kernel
def log_terms_ratio(terms: Terms, state: State, g: int, born: int) -> float:
    """The change in the terms, with the animals as they stand and `born` more in session `g`."""
    animals, inputs, n_strata = state.animals, terms.inputs, state.n_strata
    for session in range(n_strata):
        if terms.counts_all:
            inputs[session] = animals.n[session] + (born if session == g else 0)
        if terms.counts_detected:
            inputs[n_strata + session] = _count_detected(state, session)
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
    terms.current = terms.proposed
    for i in range(len(terms.inputs)):
        terms.accepted[i] = terms.inputs[i]
