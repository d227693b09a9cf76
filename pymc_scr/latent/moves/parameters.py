"""Moves of the parameters along directions on the tape, between the moves of the animals.

N, sigma and the encounter rate lie on a ridge, along which a chain travels only as fast as it
alternates between them and the population. These moves alternate far more often than NUTS can.

They move the model's unconstrained variables. Below, P is the exponential of the terms of the
model's logp that depend on a direction: priors with their Jacobians, and the user's own terms.
"""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr._numba.jit import inline, kernel
from pymc_scr.graph.tape import run
from pymc_scr.latent.contribution import prepare
from pymc_scr.latent.moves.chain import DENSITY, PARAMETER, RATE, WALK, Chain, TapeDirection
from pymc_scr.latent.moves.pooling import adopt_totals, log_population
from pymc_scr.latent.moves.proposals import accumulate_density
from pymc_scr.latent.prior import expected_n, first_density, log_size
from pymc_scr.latent.state import State, discard, living

_CHEAP = 200  # A direction with fewer instructions than this is worth moving between a few births.


@inline
def _log_prior(direction: TapeDirection) -> float:
    """Return log P, as the tape stands."""
    total = 0.0
    for i in range(len(direction.terms)):
        total += direction.tape.registers[direction.terms[i]]
    return total


@kernel
def _shift(direction: TapeDirection, t: float) -> float:
    """Move the tape's inputs by `t` along a direction, and return the new log P."""
    for i in range(len(direction.inputs)):
        direction.tape.registers[direction.inputs[i]] += t * direction.vector[i]
    run(direction.tape, direction.instructions)
    return _log_prior(direction)


@kernel
def _factor(state: State, direction: TapeDirection) -> float:
    """Divide a direction's parameters on the tape by those in the state.

    The result is NaN, which rejects a proposal, unless that gives one factor for all of them.
    """
    factor = -1.0
    for i in range(len(direction.positions)):
        new = direction.tape.registers[direction.registers[i]]
        old = state.parameters.values[direction.positions[i]]
        if factor < 0.0 and old > 0.0:
            factor = new / old
        elif abs(new - abs(factor) * old) > 1e-9 * new:
            return np.nan
    return factor


@kernel
def _copy_to_state(state: State, direction: TapeDirection) -> None:
    """Copy a direction's parameters from the tape, less any factor that a process applies."""
    for i in range(len(direction.positions)):
        value = direction.tape.registers[direction.registers[i]]
        if direction.scaled_by[i] >= 0:
            value /= state.processes[direction.scaled_by[i]].rate_factor
        state.parameters.values[direction.positions[i]] = value


@inline
def _log_count(n: float, mean: float, slots: float) -> float:
    """Return the log likelihood of a count's mean: binomial if it has `slots`, or else Poisson."""
    return n * math.log(mean) + ((slots - n) * math.log1p(-mean / slots) if slots else -mean)


@kernel
def _scale_mean(
    state: State, rng: Generator, direction: TapeDirection, n: float, mean: float, slots: float
) -> float:
    """Take two Metropolis steps along a direction that only scales the mean of a count `n`.

    A step is normal with sd 2.4 / √(n + 1), and r = P' L(n | mean') / (P L(n | mean)), where L is
    as in `_log_count`. `mean` is that for the state's parameters, which are left alone. Returns
    the factor on them at which the tape ends.
    """
    factor = _factor(state, direction)
    current = _log_prior(direction) + _log_count(n, factor * mean, slots)
    on_tape = kept = 0.0
    for _ in range(2):
        t = kept + 2.4 * rng.standard_normal() / math.sqrt(n + 1.0)
        proposed, on_tape = _shift(direction, t - on_tape), t
        new_factor = _factor(state, direction)
        proposed += _log_count(n, new_factor * mean, slots)
        if rng.random() < math.exp(proposed - current):
            factor, current, kept = new_factor, proposed, t
    if on_tape != kept:
        _shift(direction, kept - on_tape)
    return factor


@kernel
def _reflect_mean(
    state: State, rng: Generator, direction: TapeDirection, n: float, mean: float, slots: float
) -> None:
    """Propose to reflect a direction that scales a count's mean, in about where that equals `n`.

    That pivot is sought from the direction's `reference`, and so is the same from both sides. The
    proposal is then its own inverse and keeps volume, so r is as in `_scale_mean`.
    """
    current = _log_prior(direction) + _log_count(n, _factor(state, direction) * mean, slots)
    first_input, on_tape = direction.tape.registers[direction.inputs[0]], 0.0
    pivot = (direction.reference - first_input) / direction.vector[0]
    for _ in range(2):
        _shift(direction, pivot - on_tape)
        on_tape, shortfall = pivot, math.log((n + 0.7) / (_factor(state, direction) * mean))
        pivot += shortfall if abs(shortfall) < 30.0 else 0.0
    proposed = _shift(direction, 2.0 * pivot - on_tape)
    proposed += _log_count(n, _factor(state, direction) * mean, slots)
    if not rng.random() < math.exp(proposed - current):
        _shift(direction, -2.0 * pivot)


@inline
def _is_due(direction: TapeDirection, role: int, cheap_only: bool) -> bool:
    return direction.role == role and (not cheap_only or len(direction.instructions) < _CHEAP)


@kernel
def update_rates(chain: Chain, rng: Generator, cheap_only: bool) -> None:
    """Update each direction that multiplies all of a process's rates by one factor b.

    The likelihood is proportional to b ** n_events × exp(-b × expected), like that of a Poisson
    count, so `_scale_mean` need not visit any animal. b is kept in the process's `rate_factor`.
    """
    state = chain.state
    for i in range(len(chain.directions)):
        rate = chain.directions[i]
        if _is_due(rate, RATE, cheap_only):
            factor = _scale_mean(state, rng, rate, rate.n_events, state.expected[rate.process], 0.0)
            state.processes[rate.process].rate_factor = factor


@kernel
def update_proportions(chain: Chain, rng: Generator) -> None:
    """Draw the class proportions that have a Dirichlet prior, as a Gibbs step.

    Their conditional is Dirichlet, with the prior's concentration plus the animals in each class.
    """
    state, classes = chain.state, chain.state.classes
    for mark in range(len(classes.levels)):
        at = classes.proportions[0, mark]
        if chain.concentration[at] == 0.0:
            continue
        proportions, total = state.parameters.values[at : at + classes.levels[mark]], 0.0
        for level in range(len(proportions)):
            proportions[level] = chain.concentration[at + level]
        for g in range(state.n_strata):
            for k in living(state.animals, g):
                proportions[state.animals.classes[k, mark]] += 1.0
        for level in range(len(proportions)):
            proportions[level] = rng.standard_gamma(proportions[level])
            total += proportions[level]
        for level in range(len(proportions)):
            proportions[level] /= total


@kernel
def update_density(chain: Chain, rng: Generator, reflect: bool, cheap_only: bool) -> None:
    """Update each direction that scales density, or psi, given N in the strata that it covers.

    N is Poisson, or binomial with psi, so the move is `_scale_mean` or `_reflect_mean`. Between
    exact draws of the undetected animals, a reflection carries N further than a draw would.
    """
    state, animals = chain.state, chain.state.animals
    for i in range(len(chain.directions)):
        direction = chain.directions[i]
        if not _is_due(direction, DENSITY, cheap_only):
            continue
        n = mean = slots = 0.0
        for g in range(state.n_strata):
            if direction.changes_density[g] and animals.binomial:
                slots += animals.capacity
                mean += animals.capacity * first_density(state, g)
            elif direction.changes_density[g]:
                mean += expected_n(state, g)
            n += direction.changes_density[g] * animals.n[g]
        if slots > animals.capacity and len(direction.positions) != 1:
            continue  # The total of strata with different values of psi is not binomial.
        if reflect:
            _reflect_mean(state, rng, direction, n, mean, slots)
        else:
            _scale_mean(state, rng, direction, n, mean, slots)
        _copy_to_state(state, direction)


@kernel
def _log_sizes(state: State, direction: TapeDirection) -> float:
    """Sum `log_size` over the strata whose density a direction changes."""
    total = 0.0
    for g in range(state.n_strata):
        total += log_size(state, g) if direction.changes_density[g] else 0.0
    return total


@kernel
def _rescale_rates(chain: Chain, direction: TapeDirection) -> tuple[float, float]:
    """After a step of a walk, shift the rates to restore the expected numbers of records.

    Returns the change to `log_population`, and then the rest of the change to the log posterior.
    """
    state, to_population, to_rest = chain.state, 0.0, 0.0
    for i in range(len(direction.rescales)):
        rate = chain.directions[direction.rescales[i]]
        process, expected = state.processes[rate.process], state.expected_change[rate.process]
        rate.last_shift, rate.old_factor = 0.0, process.rate_factor
        if 1e-30 < state.expected[rate.process] / expected < 1e30:
            rate.last_shift = math.log(state.expected[rate.process] / expected)
            to_rest -= _log_prior(rate)
            to_rest += _shift(rate, rate.last_shift)
            process.rate_factor = _factor(state, rate)
            to_population += (rate.old_factor - process.rate_factor) * expected
            to_rest += rate.n_events * math.log(process.rate_factor / rate.old_factor)
    return to_population, to_rest


@kernel
def _restore_rates(chain: Chain, direction: TapeDirection) -> None:
    """Undo `_rescale_rates`."""
    for i in range(len(direction.rescales)):
        rate = chain.directions[direction.rescales[i]]
        chain.state.processes[rate.process].rate_factor = rate.old_factor
        _shift(rate, -rate.last_shift)


@kernel
def _record_walk(chain: Chain, direction: TapeDirection, accepted: bool) -> None:
    """Count a step of a walk. While tuning, adapt its width so that 55% of steps are accepted."""
    chain.statistics.tried[PARAMETER] += 1.0
    chain.statistics.accepted[PARAMETER] += accepted
    if chain.tuning:
        direction.width = max(-1.5, min(1.5, direction.width * math.exp(0.05 * (accepted - 0.55))))


@kernel
def _walk(chain: Chain, rng: Generator, direction: TapeDirection, current: float) -> float:
    """Take a step of Gustafson's (1998) guided walk along a direction.

    The step is `width` times a uniform number from 0.7 to 1.3. The walk keeps going one way until
    a step is rejected, and then turns round, which about doubles its pace. The rates that it
    `rescales` are shifted by log(E / E'), where E is the expected number of their records. The
    opposite step undoes that shift, and its Jacobian is 1, so r is the ratio of the posteriors:

        r = P' exp(log_size') Π c'(k) / (P exp(log_size) Π c(k)),

    with the pools' factor and each rate's b ** n_events (see `update_rates`). `current` is
    `log_population` before the step, and the result is its value afterwards.
    """
    state = chain.state
    step, proposed = direction.width * (0.7 + 0.6 * rng.random()), -np.inf
    log_ratio = -_log_prior(direction) - _log_sizes(state, direction)
    log_ratio += _shift(direction, step)
    _copy_to_state(state, direction)
    valid = log_ratio > -np.inf and prepare(state)
    if valid:
        proposed = log_population(state)
        to_population, to_rest = _rescale_rates(chain, direction)
        proposed += to_population
        log_ratio += _log_sizes(state, direction) + to_rest
    accepted = rng.random() < math.exp(log_ratio + proposed - current)
    _record_walk(chain, direction, accepted)
    if accepted:
        adopt_totals(state)
        return proposed
    direction.width = -direction.width
    if valid:
        _restore_rates(chain, direction)
    _shift(direction, -step)
    _copy_to_state(state, direction)
    prepare(state)
    discard(state)
    return current


@kernel
def update_parameters(chain: Chain, rng: Generator) -> None:
    """Update every direction. This also totals the pools afresh, so rounding cannot build up."""
    update_proportions(chain, rng)
    current = log_population(chain.state)
    adopt_totals(chain.state)
    for i in range(len(chain.directions)):
        direction = chain.directions[i]
        if direction.role == WALK:
            for _ in range(int(direction.frequency + rng.random())):
                current = _walk(chain, rng, direction, current)
    accumulate_density(chain)
    update_rates(chain, rng, False)
    update_density(chain, rng, False, False)
