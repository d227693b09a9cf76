"""Metropolis moves on the knobs, between sweeps of the population.

N, sigma and the encounter rate lie on a ridge, along which a chain travels only as fast as it
alternates between them and the population. These moves alternate far more often than NUTS can.
"""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr.kernels.chain import (
    DENSITY,
    INTERCEPT,
    PARAMETER,
    RATE,
    SIGMA,
    Chain,
    Knobs,
    discard,
    pick,
)
from pymc_scr.kernels.jit import kernel
from pymc_scr.kernels.pooling import adopt_totals, weigh_all
from pymc_scr.kernels.population import expected_n, first_density
from pymc_scr.kernels.weight import prepare


@kernel
def log_prior(knobs: Knobs, i: int, x: float) -> float:
    """A knob's log prior as a density of log x, up to a constant."""
    if not knobs.lower[i] < x < knobs.upper[i]:
        return -np.inf
    a, log_x = knobs.prior[i], math.log(x)
    total = (a[0] + a[1] * log_x) * log_x + (a[2] + a[3] * x) * x + a[5] / x
    return total + a[4] * math.log1p(-x) if a[4] else total


@kernel
def _turn(chain: Chain, i: int, factor: float) -> float:
    """Multiply a knob and its parameters by a factor, and return the change in log prior."""
    knobs, before = chain.knobs, chain.knobs.value[i]
    knobs.value[i] *= factor
    if knobs.role[i] == RATE:
        for at in range(len(knobs.rate)):
            chain.state.processes[at].boost *= factor if knobs.rate[at] == i else 1.0
    else:
        for at in range(knobs.start[i], knobs.start[i + 1]):
            chain.state.parameters.values[knobs.position[at]] *= factor
    return log_prior(knobs, i, knobs.value[i]) - log_prior(knobs, i, before)


@kernel
def _walk_counted(
    chain: Chain, rng: Generator, i: int, n: float, expected: float, slots: float, mirror: bool
) -> None:
    """Update a knob that scales a count's mean: binomial if it has `slots`, else Poisson.

    With `mirror`, propose the mean as far beyond the count, in logs, as it now falls short.
    """
    knobs, factor = chain.knobs, 1.0
    width, current = 2.4 / math.sqrt(n + 1.0), -np.inf
    for attempt in range(2 if mirror else 4):  # the first only evaluates the present value
        proposal = factor
        if attempt:
            ratio = (n + 0.7) / expected
            proposal *= ratio * ratio if mirror else math.exp(width * rng.standard_normal())
        target = log_prior(knobs, i, knobs.value[i] * proposal) + n * math.log(proposal)
        if slots:
            target += (slots - n) * math.log1p(-proposal * expected / slots)
        else:
            target -= proposal * expected
        if attempt == 0 or rng.random() < math.exp(target - current):
            factor, current = proposal, target
    _turn(chain, i, factor)


@kernel
def update_rate(chain: Chain, rng: Generator) -> None:
    """Update each knob that scales all of a process's rates, given the number of its records."""
    for at in range(len(chain.knobs.rate)):
        process, i = chain.state.processes[at], chain.knobs.rate[at]
        if i >= 0:
            expected = process.boost * process.expected
            _walk_counted(chain, rng, i, chain.knobs.n_events[at], expected, 0.0, False)


@kernel
def _update_proportions(chain: Chain, rng: Generator) -> None:
    """Draw the class proportions that have a Dirichlet prior, given the animals' classes."""
    classes, animals, values = (
        chain.state.classes,
        chain.state.animals,
        chain.state.parameters.values,
    )
    for mark in range(len(classes.levels)):
        at, concentration = classes.proportions[0, mark], chain.knobs.concentration
        if concentration[at] == 0.0:
            continue
        shares, total = values[at : at + classes.levels[mark]], 0.0
        for level in range(len(shares)):
            shares[level] = concentration[at + level]
        for g in range(chain.state.n_sessions):
            for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
                shares[animals.classes[k, mark]] += 1.0
        for level in range(len(shares)):
            shares[level] = rng.standard_gamma(shares[level])
            total += shares[level]
        for level in range(len(shares)):
            shares[level] /= total


@kernel
def update_density(chain: Chain, rng: Generator, mirror: bool) -> None:
    """Update density, or psi, given N.

    Between exact redraws of the undetected, a `mirror` image carries N further than a draw would.
    """
    state, knobs = chain.state, chain.knobs
    for i in range(len(knobs.role)):
        if knobs.role[i] == DENSITY:
            n = expected = slots = 0.0
            for g in range(state.n_sessions):
                if knobs.session[i] < 0 or knobs.session[i] == g:
                    n += state.animals.n[g]
                    if state.animals.augmented:
                        slots += state.animals.capacity
                        expected += state.animals.capacity * first_density(state, g)
                    else:
                        expected += expected_n(state, g)
            _walk_counted(chain, rng, i, n, expected, slots, mirror)


@kernel
def _keep_or_restore(chain: Chain, keep: bool) -> None:
    """Save the parameters, the knobs and the boosts, or put the saved ones back."""
    saved, first = chain.saved, 0
    for values in (chain.state.parameters.values, chain.knobs.value):
        for at in range(len(values)):
            saved[first + at] = values[at] = values[at] if keep else saved[first + at]
        first += len(values)
    for at in range(len(chain.state.processes)):
        process = chain.state.processes[at]
        saved[first + at] = process.boost = process.boost if keep else saved[first + at]


@kernel
def _walk(chain: Chain, rng: Generator, i: int, current: float) -> float:
    """Update a knob that needs the whole likelihood, whose log is `current`. Returns the new one.

    The walk keeps its direction until a step is refused (Gustafson's guided walk), which about
    doubles its pace. Sigma takes the rate or the intercept along, so that the expected detections
    hold steady.
    """
    state, knobs = chain.state, chain.knobs
    _keep_or_restore(chain, True)
    step = knobs.width[i] * (0.7 + 0.6 * rng.random())
    log_ratio, proposed = _turn(chain, i, math.exp(step)), -np.inf
    pull = (4.0 if chain.guides.sharp else 2.0) * (0.5 + 0.7 * rng.random())
    for other in range(len(knobs.role) if knobs.role[i] == SIGMA else 0):
        if knobs.role[other] == INTERCEPT and knobs.processes[other] & knobs.processes[i]:
            log_ratio += _turn(chain, other, math.exp(-pull * step))
    if log_ratio > -np.inf and prepare(state):
        proposed = weigh_all(state)
        for at in range(len(knobs.rate)):
            process = state.processes[at]
            if knobs.rate[at] >= 0 and process.expected > 0.0:
                factor = process.expected / process.expected_change
                proposed += process.boost * (1.0 - factor) * process.expected_change
                log_ratio += _turn(chain, knobs.rate[at], factor)
                log_ratio += knobs.n_events[at] * math.log(factor)
    accepted = rng.random() < math.exp(log_ratio + proposed - current)
    chain.tried[PARAMETER] += 1.0
    chain.accepted[PARAMETER] += accepted
    if chain.tuning:
        width = knobs.width[i] * math.exp(0.03 * (accepted - 0.55))
        knobs.width[i] = max(-1.5, min(1.5, width))
    if accepted:
        adopt_totals(state)
        return proposed
    knobs.width[i] *= -1.0
    _keep_or_restore(chain, False)
    prepare(state)
    discard(state)
    return current


@kernel
def update_parameters(chain: Chain, rng: Generator) -> None:
    """Update every knob. This also totals the pools afresh, so that rounding cannot build up."""
    _update_proportions(chain, rng)
    current = weigh_all(chain.state)
    adopt_totals(chain.state)
    for i in range(len(chain.knobs.role)):
        role = chain.knobs.role[i]
        for _ in range(2 if role == SIGMA else pick(rng, 2) if role > SIGMA else 0):
            current = _walk(chain, rng, i, current)
    update_rate(chain, rng)
    update_density(chain, rng, False)
