"""Between the model's variables, which have M slots a session, and the list of living animals."""

import numpy as np

from pymc_scr._support import Array
from pymc_scr.kernels.encounters import pass_slopes
from pymc_scr.kernels.hazard import finish_gradient, tabulate
from pymc_scr.kernels.jit import entry, kernel
from pymc_scr.kernels.population import log_size
from pymc_scr.kernels.state import State, link
from pymc_scr.kernels.structs import Ints
from pymc_scr.kernels.weight import weigh


@kernel
def _load_session(m: State, g: int, z: Array, s: Array, classes: Array, slot_of: Ints) -> bool:
    animals, fragments, first = m.animals, m.design.fragments, g * m.animals.stride
    for k in range(first, first + animals.n[g]):
        animals.head[k] = -1
    k = first
    for slot in range(animals.capacity):
        m.order[slot] = -1
        if z[g, slot] == 1:
            m.order[slot] = k
            animals.x[k], animals.y[k] = s[g, slot, 0], s[g, slot, 1]
            for mark in range(classes.shape[2]):
                if not 0 <= classes[g, slot, mark] < m.design.levels[mark]:
                    return False
                animals.classes[k, mark] = classes[g, slot, mark]
            k += 1
        elif z[g, slot] != 0 or slot < animals.n_named[g]:
            return False
    animals.n[g] = k - first
    for f in range(fragments.start[g], fragments.start[g + 1]):
        slot = slot_of[f]
        if not 0 <= slot < animals.capacity or m.order[slot] < 0:
            return False
        if fragments.anchor[f] >= 0 and slot != fragments.anchor[f]:
            return False
        link(animals, f, m.order[slot])
    return True


@entry
def log_density(
    m: State, z: Array, s: Array, classes: Array, slot_of: Ints, differentiate: bool
) -> float:
    """Load a population, and return its log density jointly with the data.

    `slot_of` gives each fragment's owner. The gradient is left in the parameters.
    """
    p, animals = m.parameters, m.animals
    for i in range(len(p.gradient)):
        p.gradient[i] = 0.0
    m.differentiate, m.boost, m.totals.active = differentiate, 1.0, False
    if not tabulate(m.design, p):
        return -np.inf
    total = m.design.fragments.log_constant
    for g in range(m.design.n_sessions):
        if not _load_session(m, g, z, s, classes, slot_of):
            return -np.inf
        total += log_size(m, g)
        for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
            total += weigh(m, g, k, 0.0)
            if not total > -np.inf:
                return -np.inf
            if differentiate:
                pass_slopes(m, g)
    finish_gradient(p)
    return total
