"""The factor that one animal brings to the posterior. The model's logp and every move use it."""

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import call
from pymc_scr._numba.jit import inline, kernel
from pymc_scr.latent.prior import locate, log_intensity
from pymc_scr.latent.state import State
from pymc_scr.observation.misreading import log_readings
from pymc_scr.observation.parameters import are_valid


@kernel
def prepare(state: State) -> bool:
    """Bring every process up to date with the parameters, and say whether those are valid."""
    if not are_valid(state.parameters, state.classes):
        return False
    scales = state.scales
    for t in range(len(scales.spread)):
        scales.spread[t], scales.finest[t] = 0.0, np.inf
    for at in range(len(state.processes)):
        process = state.processes[at]
        valid = call(process.prepare, (process, state.parameters, scales))
        if not valid or (state.totals.active and not process.can_pool):
            return False
    for g in range(state.n_strata):
        t = state.session[g]
        state.spread[g], state.finest[g] = scales.spread[t], scales.finest[t]
    return True


@inline
def rank_of(state: State, g: int, k: int) -> int:
    """Return an animal's place among the named ones, or -1."""
    rank = k - g * state.animals.stride
    return rank if rank < state.animals.n_named[g] else -1


@inline
def suits(state: State, g: int, k: int, pattern: int) -> bool:
    """Whether an animal's name and classes allow it to own fragments of a pattern."""
    fragments, animals = state.fragments, state.animals
    if not fragments.allowed[pattern, rank_of(state, g, k)]:
        return False
    for mark in range(fragments.marks.shape[1]):
        seen = fragments.marks[pattern, mark]
        if seen >= 0 and seen != animals.classes[k, mark]:
            return False
    return True


@kernel
def may_own(state: State, g: int, k: int) -> bool:
    """Whether an animal's fragments agree with it, and with each other."""
    fragments, animals = state.fragments, state.animals
    f, sides = animals.head[k], 0
    while f >= 0:
        if sides & fragments.side[f] or not suits(state, g, k, fragments.pattern[f]):
            return False
        sides |= fragments.side[f]
        for i in range(fragments.apart_start[f], fragments.apart_start[f + 1]):
            if animals.owner[fragments.apart[i]] == k:
                return False
        f = animals.next[f]
    return True


@inline
def _fit_patterns(state: State, g: int, k: int, sign: float) -> None:
    """Set `totals.fits` to `sign` times the chance that an animal shows each pooled pattern."""
    fits, readings = state.totals.fits, state.fragments.readings
    for pattern in range(len(fits)):
        fits[pattern] = sign if suits(state, g, k, pattern) else 0.0
    if len(readings.mark):
        levels, rank = state.animals.classes[k], rank_of(state, g, k)
        for pattern in range(len(fits)):
            log_chance = log_readings(readings, state.parameters, pattern, levels, rank, 0.0)
            fits[pattern] *= maths.exp(log_chance)


@kernel
def _log_marks(state: State, g: int, k: int) -> float:
    """Return the log chance of the readings of marks on an animal's fragments.

    It is minus infinity if the animal has a measured value of a trait that none of them recorded.
    """
    fragments, animals, levels = state.fragments, state.animals, state.animals.classes[k]
    for mark in range(len(levels)):
        if levels[mark] >= state.classes.common[mark]:
            f = animals.head[k]
            while f >= 0 and fragments.marks[fragments.pattern[f], mark] < 0:
                f = animals.next[f]
            if f < 0:
                return -np.inf
    readings, parameters, total = fragments.readings, state.parameters, 0.0
    rank, in_gradient = rank_of(state, g, k), 1.0 if state.focal.differentiate else 0.0
    f = animals.head[k] if len(readings.mark) else -1
    while f >= 0:
        total += log_readings(readings, parameters, fragments.pattern[f], levels, rank, in_gradient)
        f = animals.next[f]
    return total


@inline
def focus_on(state: State, g: int, k: int) -> None:
    """Make an animal the focal one, which the processes are asked about."""
    focal, animals, group, n, f = state.focal, state.animals, 0, 0, state.animals.head[k]
    for mark in range(len(state.classes.levels)):
        group += state.classes.stride[mark] * animals.classes[k, mark]
    while f >= 0:
        focal.fragments[n], n, f = f, n + 1, animals.next[f]
    focal.session, focal.group, focal.n_fragments = state.session[g], group, n
    focal.x, focal.y = animals.x[k], animals.y[k]
    if state.by_cell:
        focal.cell = max(locate(state.region, g, focal.x, focal.y) - state.region.cell_start[g], 0)


@kernel
def log_likelihood(state: State, g: int, k: int, sign: float) -> float:
    """Return the log likelihood that an animal made just the fragments that it owns."""
    focus_on(state, g, k)
    if state.totals.active:
        _fit_patterns(state, g, k, sign)
    total = 0.0
    for at in range(len(state.processes)):
        process = state.processes[at]
        total += call(process.log_likelihood, (process, state.focal))
        state.expected_change[at] += sign * process.n_expected
    return total


@kernel
def log_contribution(state: State, g: int, k: int, sign: float) -> float:
    """Return log c(k): an animal's prior intensity times the likelihood of what it owns.

    Its rates, times `sign`, are also added to `state.totals.change` and `state.expected_change`. A
    move passes -1 for an animal as it is and +1 as proposed, so that those collect the difference.
    """
    total = log_intensity(state, g, k)
    if total == -np.inf or (state.animals.head[k] >= 0 and not may_own(state, g, k)):
        return -np.inf
    if state.classes.intricate:
        total += _log_marks(state, g, k)
    return total if total == -np.inf else total + log_likelihood(state, g, k, sign)
