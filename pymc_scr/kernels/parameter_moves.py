"""Metropolis moves on the knobs, between sweeps of the population.

N, sigma and the encounter rate lie on a ridge, along which a chain travels only as fast as it
alternates between them and the population. These moves alternate far more often than NUTS can.
"""

import math

import numpy as np
from numpy.random import Generator

from pymc_scr.kernels.chain import DENSITY, INTERCEPT, PARAMETER, SIGMA, Chain, Knobs, discard, pick
from pymc_scr.kernels.hazard import tabulate
from pymc_scr.kernels.jit import kernel
from pymc_scr.kernels.pooling import adopt_totals, weigh_all
from pymc_scr.kernels.population import expected_n, first_density


@kernel
def log_prior(knobs: Knobs, i: int, x: float) -> float:
    """A knob's log prior as a density of log x, up to a constant."""
    if not knobs.lower[i] < x < knobs.upper[i]:
        return -np.inf
    a, log_x = knobs.prior[i], math.log(x)
    total = (a[0] + a[1] * log_x) * log_x + (a[2] + a[3] * x) * x + a[5] / x
    return total + a[4] * math.log1p(-x) if a[4] else total


@kernel
def _turn(c: Chain, i: int, factor: float) -> float:
    """Multiply a knob and its parameters by a factor, and return the change in log prior."""
    knobs, before = c.knobs, c.knobs.value[i]
    knobs.value[i] *= factor
    if i == knobs.rate:
        c.m.boost *= factor
    else:
        values = c.m.parameters.values[knobs.start[i] : knobs.stop[i]]
        for at in range(len(values)):
            values[at] *= factor
    return log_prior(knobs, i, knobs.value[i]) - log_prior(knobs, i, before)


@kernel
def _walk_counted(
    c: Chain, rng: Generator, i: int, n: float, expected: float, slots: float, mirror: bool
) -> None:
    """Update a knob that scales a count's mean: binomial if it has `slots`, else Poisson.

    With `mirror`, propose the mean as far beyond the count, in logs, as it now falls short.
    """
    knobs, factor = c.knobs, 1.0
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
    _turn(c, i, factor)


@kernel
def update_rate(c: Chain, rng: Generator) -> None:
    """Update the knob that scales every rate, given the number of detections."""
    if c.knobs.rate >= 0:
        _walk_counted(
            c, rng, c.knobs.rate, c.knobs.n_events, c.m.boost * c.m.totals.expected, 0.0, False
        )


@kernel
def _update_proportions(c: Chain, rng: Generator) -> None:
    """Draw the class proportions that have a Dirichlet prior, given the animals' classes."""
    design, animals, values = c.m.design, c.m.animals, c.m.parameters.values
    for mark in range(len(design.levels)):
        at, concentration = design.proportions[0, mark], c.knobs.concentration
        if concentration[at] == 0.0:
            continue
        shares, total = values[at : at + design.levels[mark]], 0.0
        for level in range(len(shares)):
            shares[level] = concentration[at + level]
        for g in range(design.n_sessions):
            for k in range(g * animals.stride, g * animals.stride + animals.n[g]):
                shares[animals.classes[k, mark]] += 1.0
        for level in range(len(shares)):
            shares[level] = rng.standard_gamma(shares[level])
            total += shares[level]
        for level in range(len(shares)):
            shares[level] /= total


@kernel
def update_density(c: Chain, rng: Generator, mirror: bool) -> None:
    """Update density, or psi, given N.

    Between exact redraws of the undetected, a `mirror` image carries N further than a draw would.
    """
    m, knobs = c.m, c.knobs
    for i in range(len(knobs.role)):
        if knobs.role[i] == DENSITY:
            n = expected = slots = 0.0
            for g in range(m.design.n_sessions):
                if knobs.start[i] <= m.region.density[m.region.cell_start[g]] < knobs.stop[i]:
                    n += m.animals.n[g]
                    if m.animals.augmented:
                        slots += m.animals.capacity
                        expected += m.animals.capacity * first_density(m, g)
                    else:
                        expected += expected_n(m, g)
            _walk_counted(c, rng, i, n, expected, slots, mirror)


@kernel
def _walk(c: Chain, rng: Generator, i: int, current: float) -> float:
    """Update a knob that needs the whole likelihood, whose log is `current`. Returns the new one.

    The walk keeps its direction until a step is refused (Gustafson's guided walk), which about
    doubles its pace. Sigma takes the rate or the intercept along, so that the expected detections
    hold steady.
    """
    m, knobs, values = c.m, c.knobs, c.m.parameters.values
    n_values, boost = len(values), m.boost
    for at in range(n_values + len(knobs.value)):
        c.saved[at] = values[at] if at < n_values else knobs.value[at - n_values]
    step = knobs.width[i] * (0.7 + 0.6 * rng.random())
    log_ratio, proposed = _turn(c, i, math.exp(step)), -np.inf
    pull = (4.0 if m.design.acoustic else 2.0) * (0.5 + 0.7 * rng.random())
    for other in range(len(knobs.role) if knobs.role[i] == SIGMA else 0):
        if knobs.role[other] == INTERCEPT:
            log_ratio += _turn(c, other, math.exp(-pull * step))
    if log_ratio > -np.inf and tabulate(m.design, m.parameters):
        proposed = weigh_all(m)
        if knobs.rate >= 0 and m.totals.expected > 0.0:
            factor = m.totals.expected / m.totals.expected_change
            log_ratio += _turn(c, knobs.rate, factor) + knobs.n_events * math.log(factor)
            proposed += (boost - m.boost) * m.totals.expected_change
    accepted = rng.random() < math.exp(log_ratio + proposed - current)
    c.tried[PARAMETER] += 1.0
    c.accepted[PARAMETER] += accepted
    if c.tuning:
        width = knobs.width[i] * math.exp(0.03 * (accepted - 0.55))
        knobs.width[i] = max(-1.5, min(1.5, width))
    if accepted:
        adopt_totals(m)
        return proposed
    knobs.width[i] *= -1.0
    for at in range(n_values):
        values[at] = c.saved[at]
    for at in range(len(knobs.value)):
        knobs.value[at] = c.saved[n_values + at]
    m.boost = boost
    tabulate(m.design, m.parameters)
    discard(m)
    return current


@kernel
def update_parameters(c: Chain, rng: Generator) -> None:
    """Update every knob. This also totals the pools afresh, so that rounding cannot build up."""
    _update_proportions(c, rng)
    current = weigh_all(c.m)
    adopt_totals(c.m)
    for i in range(len(c.knobs.role)):
        role = c.knobs.role[i]
        for _ in range(2 if role == SIGMA else pick(rng, 2) if role > SIGMA else 0):
            current = _walk(c, rng, i, current)
    update_rate(c, rng)
    update_density(c, rng, False)
