"""Load the model's variables, which have M slots a stratum, into the list of living animals."""

import numpy as np

from pymc_scr._numba.jit import entry, kernel
from pymc_scr._numba.structs import Ints
from pymc_scr._support import Array
from pymc_scr.latent.contribution import log_contribution, prepare
from pymc_scr.latent.prior import log_size
from pymc_scr.latent.state import State, link, living
from pymc_scr.observation.parameters import clear_gradient, finish_gradient


@kernel
def _load_stratum(state: State, g: int, z: Array, s: Array, classes: Array, slot_of: Ints) -> bool:
    """Load one stratum's animals and their fragments, and say whether those values are valid."""
    animals, fragments, first = state.animals, state.fragments, g * state.animals.stride
    for k in living(animals, g):
        animals.head[k] = -1
    k = first
    for slot in range(animals.capacity):
        state.order[slot] = -1
        if z[g, slot] == 1:
            state.order[slot] = k
            animals.x[k], animals.y[k] = s[g, slot, 0], s[g, slot, 1]
            for mark in range(classes.shape[2]):
                if not 0 <= classes[g, slot, mark] < state.classes.levels[mark]:
                    return False
                animals.classes[k, mark] = classes[g, slot, mark]
            k += 1
        elif z[g, slot] != 0 or slot < animals.n_named[g]:
            return False
    animals.n[g] = k - first
    for f in range(fragments.start[g], fragments.start[g + 1]):
        slot = slot_of[f]
        if not 0 <= slot < animals.capacity or state.order[slot] < 0:
            return False
        if fragments.anchor[f] >= 0 and slot != fragments.anchor[f]:
            return False
        link(animals, f, state.order[slot])
    return True


@entry
def log_density(
    state: State, z: Array, s: Array, classes: Array, slot_of: Ints, differentiate: bool
) -> float:
    """Load a population, and return its log density jointly with the data.

    `slot_of` gives each fragment's owner. The gradient is left in the parameters.
    """
    clear_gradient(state.parameters)
    state.focal.differentiate, state.totals.active = differentiate, False
    for at in range(len(state.processes)):
        state.processes[at].rate_factor = 1.0
    if not prepare(state):
        return -np.inf
    total = state.log_constant
    for g in range(state.n_strata):
        if not _load_stratum(state, g, z, s, classes, slot_of):
            return -np.inf
        total += log_size(state, g)
        for k in living(state.animals, g):
            total += log_contribution(state, g, k, 0.0)
            if not total > -np.inf:
                return -np.inf
    finish_gradient(state.parameters)
    return total
