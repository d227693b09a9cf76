"""Metropolis moves on the knobs, between sweeps of the population.

N, sigma and the encounter rate lie on a ridge, along which a chain travels only as fast as it
alternates between them and the population. These moves alternate far more often than NUTS can.
"""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr._numba.jit import inline, kernel
from pymc_scr.graph.tape import run
from pymc_scr.latent.contribution import prepare
from pymc_scr.latent.moves.chain import DENSITY, PARAMETER, WALK, Chain, Directions, discard
from pymc_scr.latent.moves.pooling import adopt_totals, log_population
from pymc_scr.latent.moves.proposals import total_density
from pymc_scr.latent.prior import expected_n, first_density, log_size

_LIGHT = 200  # instructions of a knob that is worth turning between a few births


@inline
def _log_prior(directions: Directions, i: int) -> float:
    total = 0.0
    for at in range(directions.term_start[i], directions.term_start[i + 1]):
        total += directions.tape.registers[directions.term[at]]
    return total


@kernel
def _turn(directions: Directions, i: int, t: float) -> float:
    """Move the tape's inputs along a knob, and return the new sum of its terms."""
    for at in range(directions.element_start[i], directions.element_start[i + 1]):
        directions.tape.registers[directions.element[at]] += t * directions.vector[at]
    run(directions.tape, directions.step[directions.step_start[i] : directions.step_start[i + 1]])
    return _log_prior(directions, i)


@kernel
def _factor(chain: Chain, i: int) -> float:
    """A knob's parameters on the tape over those in the state, or NaN if they differ in that."""
    directions, values, factor = chain.directions, chain.state.parameters.values, -1.0
    for at in range(directions.position_start[i], directions.position_start[i + 1]):
        new, old = (
            directions.tape.registers[directions.register[at]],
            values[directions.position[at]],
        )
        if factor < 0.0 and old > 0.0:
            factor = new / old
        elif abs(new - abs(factor) * old) > 1e-9 * new:
            return np.nan
    return factor


@kernel
def _adopt(chain: Chain, i: int) -> None:
    """Copy a knob's parameters from the tape into the state."""
    directions, state = chain.directions, chain.state
    for at in range(directions.position_start[i], directions.position_start[i + 1]):
        process = directions.scaled_by[directions.position[at]]
        boost = state.processes[process].rate_factor if process >= 0 else 1.0
        state.parameters.values[directions.position[at]] = (
            directions.tape.registers[directions.register[at]] / boost
        )


@inline
def _log_count(n: float, mean: float, slots: float) -> float:
    return n * math.log(mean) + ((slots - n) * math.log1p(-mean / slots) if slots else -mean)


@kernel
def _walk_counted(
    chain: Chain, rng: Generator, i: int, n: float, mean: float, slots: float, mirror: bool
) -> float:
    """Update a knob that scales a count's mean: binomial if it has `slots`, else Poisson.

    `mean` is that for the state's parameters. Returns the factor on them that the tape is left at.
    With `mirror`, propose the reflection in about where the mean equals the count. That place is
    sought from the anchor, so that it is the same from both sides.
    """
    directions, factor, first = (
        chain.directions,
        _factor(chain, i),
        chain.directions.element_start[i],
    )
    current, t, kept = _log_prior(directions, i) + _log_count(n, factor * mean, slots), 0.0, 0.0
    for _ in range(1 if mirror else 2):
        if mirror:
            aim = (
                directions.anchor[i] - directions.tape.registers[directions.element[first]]
            ) / directions.vector[first]
            for _ in range(2):
                _turn(directions, i, aim - t)
                t, shortfall = aim, math.log((n + 0.7) / (_factor(chain, i) * mean))
                aim += shortfall if abs(shortfall) < 30.0 else 0.0
            aim *= 2.0
        else:
            aim = kept + 2.4 * rng.standard_normal() / math.sqrt(n + 1.0)
        target, t = _turn(directions, i, aim - t), aim
        proposed = _factor(chain, i)
        target += _log_count(n, proposed * mean, slots)
        if rng.random() < math.exp(target - current):
            factor, current, kept = proposed, target, t
    if t != kept:
        _turn(directions, i, kept - t)
    return factor


@inline
def _is_light(directions: Directions, i: int) -> bool:
    return directions.step_start[i + 1] - directions.step_start[i] < _LIGHT


@kernel
def update_rate(chain: Chain, rng: Generator, light: bool) -> None:
    """Update each knob that scales all of a process's rates, given the number of its records."""
    for at in range(len(chain.directions.rate)):
        process, i = chain.state.processes[at], chain.directions.rate[at]
        if i >= 0 and (not light or _is_light(chain.directions, i)):
            process.rate_factor = _walk_counted(
                chain, rng, i, chain.directions.n_events[at], chain.state.expected[at], 0.0, False
            )


@kernel
def update_proportions(chain: Chain, rng: Generator) -> None:
    """Draw the class proportions that have a Dirichlet prior, given the animals' classes."""
    classes, animals, values = (
        chain.state.classes,
        chain.state.animals,
        chain.state.parameters.values,
    )
    for mark in range(len(classes.levels)):
        at, concentration = classes.proportions[0, mark], chain.directions.concentration
        if concentration[at] == 0.0:
            continue
        shares, total = values[at : at + classes.levels[mark]], 0.0
        for level in range(len(shares)):
            shares[level] = concentration[at + level]
        for g in range(chain.state.n_strata):
            for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
                shares[animals.classes[k, mark]] += 1.0
        for level in range(len(shares)):
            shares[level] = rng.standard_gamma(shares[level])
            total += shares[level]
        for level in range(len(shares)):
            shares[level] /= total


@kernel
def update_density(chain: Chain, rng: Generator, mirror: bool, light: bool) -> None:
    """Update density, or psi, given N.

    Between exact redraws of the undetected, a `mirror` image carries N further than a draw would.
    """
    state, directions = chain.state, chain.directions
    for i in range(len(directions.role)):
        if directions.role[i] != DENSITY or (light and not _is_light(directions, i)):
            continue
        n = mean = slots = 0.0
        for g in range(state.n_strata):
            if directions.sessions[i, g] and state.animals.augmented:
                slots += state.animals.capacity
                mean += state.animals.capacity * first_density(state, g)
            elif directions.sessions[i, g]:
                mean += expected_n(state, g)
            n += directions.sessions[i, g] * state.animals.n[g]
        if (
            not slots
            or slots == state.animals.capacity
            or directions.position_start[i + 1] == directions.position_start[i] + 1
        ):
            _walk_counted(chain, rng, i, n, mean, slots, mirror)
            _adopt(chain, i)


@kernel
def _log_sizes(chain: Chain, i: int) -> float:
    total = 0.0
    for g in range(chain.state.n_strata):
        total += log_size(chain.state, g) if chain.directions.sessions[i, g] else 0.0
    return total


@kernel
def _walk(chain: Chain, rng: Generator, i: int, current: float) -> float:
    """Update a knob that needs the animals' whole weight, whose log is `current`. Returns the new.

    The walk keeps its direction until a step is refused (Gustafson's guided walk), which about
    doubles its pace. It takes the rates along, so that the expected detections hold steady.
    """
    state, directions, saved = chain.state, chain.directions, chain.by_process
    step, proposed = directions.width[i] * (0.7 + 0.6 * rng.random()), -np.inf
    log_ratio = -_log_prior(directions, i) - _log_sizes(chain, i)
    log_ratio += _turn(directions, i, step)
    _adopt(chain, i)
    for at in range(len(directions.rate)):
        saved[at, 0], saved[at, 1] = 0.0, state.processes[at].rate_factor
    if log_ratio > -np.inf and prepare(state):
        proposed = log_population(state)
        log_ratio += _log_sizes(chain, i)
        for at in range(len(directions.rate)):
            process, rate = state.processes[at], directions.rate[at]
            if (
                rate >= 0
                and 1e-30 < state.expected[at] / state.expected_change[at] < 1e30
                and directions.holds[i, at]
            ):
                saved[at, 0] = math.log(state.expected[at] / state.expected_change[at])
                log_ratio -= _log_prior(directions, rate)
                log_ratio += _turn(directions, rate, saved[at, 0])
                process.rate_factor = _factor(chain, rate)
                proposed += (saved[at, 1] - process.rate_factor) * state.expected_change[at]
                log_ratio += directions.n_events[at] * math.log(process.rate_factor / saved[at, 1])
    accepted = rng.random() < math.exp(log_ratio + proposed - current)
    chain.tried[PARAMETER] += 1.0
    chain.accepted[PARAMETER] += accepted
    if chain.tuning:
        width = directions.width[i] * math.exp(0.05 * (accepted - 0.55))
        directions.width[i] = max(-1.5, min(1.5, width))
    if accepted:
        adopt_totals(state)
        return proposed
    directions.width[i] *= -1.0
    for at in range(len(directions.rate)):
        state.processes[at].rate_factor = saved[at, 1]
        if saved[at, 0]:
            _turn(directions, directions.rate[at], -saved[at, 0])
    _turn(directions, i, -step)
    _adopt(chain, i)
    prepare(state)
    discard(state)
    return current


@kernel
def update_parameters(chain: Chain, rng: Generator) -> None:
    """Update every knob. This also totals the pools afresh, so that rounding cannot build up."""
    update_proportions(chain, rng)
    current = log_population(chain.state)
    adopt_totals(chain.state)
    for i in range(len(chain.directions.role)):
        for _ in range(
            int(chain.directions.chance[i] + rng.random())
            if chain.directions.role[i] == WALK
            else 0
        ):
            current = _walk(chain, rng, i, current)
    total_density(chain)
    update_rate(chain, rng, False)
    update_density(chain, rng, False, False)
