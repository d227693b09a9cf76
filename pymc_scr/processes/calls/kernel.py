"""An acoustic survey's factor in an animal's weight: which microphones heard each cue, and when."""

import math

import numpy as np

from pymc_scr.kernels import maths
from pymc_scr.kernels.hooks import Hook
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.state import Process, State
from pymc_scr.kernels.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.kernels.weight import open_pools
from pymc_scr.processes.detectors.row import Row, expose, pass_slopes, prepare_row

Triple = tuple[float, float, float]


class Cues(Struct):
    """The survey's cues. Throughout, `c` is one of them and `d` a microphone that heard it."""

    calling: bool  # the population is of callers, not of single cues
    sound_speed: float
    duration: Floats  # by session
    cue_rate: IntTable  # session × group, as is the next
    sigma_toa: IntTable
    start: Ints  # by fragment, of the cues
    heard_start: Ints  # by cue
    unit: Ints
    toa: Floats  # from the cue's first arrival; NaN if not timed
    pool_start: Ints  # by session. Each pooled cue is a pool, and these tables have a column for it
    heard: FloatTable  # unit × its session's pools: 1 or 0
    timed: FloatTable
    arrival: FloatTable  # 0 where not timed
    n_timed: Floats  # by pool of all processes, and at least 1


class Calls(Process):
    """The survey in a latent population, with one chain's working memory."""

    row: Row
    cues: Cues
    log_odds: Floats  # by unit: of hearing a cue
    delay: Floats  # by unit: of its sound
    offset: Floats  # by pool: its rates are kept relative to exp(offset)
    scratch: FloatTable  # 3 × pool


@Hook
def prepare(calls: Calls, state: State) -> float:
    cues = calls.cues
    for g in range(state.n_sessions):
        timing = state.parameters.values[cues.sigma_toa[g, 0]] * cues.sound_speed
        state.finest[g] = min(state.finest[g], timing if cues.duration[g] else np.inf)
    return prepare_row(calls.row, state)


@kernel
def _listen(calls: Calls, state: State, g: int, k: int) -> None:
    row, units = calls.row, calls.row.hazards.units
    expose(row, state, g, k, units.start[g], units.start[g + 1])
    if state.totals.active or state.animals.head[k] >= 0:
        for u in range(row.low, row.high):
            calls.log_odds[u] = row.log_h[u] + maths.log_excess(units.effort[u] * row.h[u])
            dx, dy = units.x[u] - state.animals.x[k], units.y[u] - state.animals.y[k]
            calls.delay[u] = math.sqrt(dx * dx + dy * dy) / calls.cues.sound_speed


@kernel
def _expected_cues(calls: Calls, state: State, g: int) -> float:
    row, at = calls.row, calls.cues.cue_rate[g, state.group]
    made = state.parameters.values[at] * calls.cues.duration[g]
    heard = made * maths.chance(row.total)
    if state.differentiate:
        state.parameters.gradient[at] -= heard
        for u in range(row.low, row.high):
            row.slope[u] *= made - heard
    return heard


@inline
def _scales(calls: Calls, state: State, g: int) -> Triple:
    """Return what all cues of the row's animal share: a log rate, log sigma_toa, 1/sigma_toa²."""
    values, cues = state.parameters.values, calls.cues
    sigma = values[cues.sigma_toa[g, state.group]]
    log_rate = 0.0  # a lone cue's chance of going unheard is in its exposure already
    if cues.calling:
        log_rate = maths.log(values[cues.cue_rate[g, state.group]]) - calls.row.total
    return log_rate, maths.log(sigma), 1.0 / (sigma * sigma)


@inline
def _terms(calls: Calls, c: int) -> Triple:
    """Return a cue's log odds, and the sum of squares and degrees of freedom of its times.

    The residuals are arrival time minus travel time, about their mean, which is what remains
    when the time of emission is integrated out.
    """
    cues = calls.cues
    log_odds = total = squares = timed = 0.0
    for d in range(cues.heard_start[c], cues.heard_start[c + 1]):
        log_odds += calls.log_odds[cues.unit[d]]
        emitted = cues.toa[d] - calls.delay[cues.unit[d]]
        if emitted == emitted:
            total += emitted
            squares += emitted * emitted
            timed += 1.0
    if timed < 2.0:
        return log_odds, 0.0, 0.0
    return log_odds, squares - total * total / timed, timed - 1.0


@inline
def _log_rate(scales: Triple, terms: Triple) -> float:
    """The log rate at which the row's animal gives a cue."""
    log_odds, squares, freedom = terms
    return scales[0] + log_odds - freedom * scales[1] - 0.5 * squares * scales[2]


@kernel
def _differentiate(calls: Calls, state: State, g: int, c: int) -> None:
    cues, row, parameters, effort = (
        calls.cues,
        calls.row,
        state.parameters,
        calls.row.hazards.units.effort,
    )
    _, squares, freedom = _terms(calls, c)
    at = cues.sigma_toa[g, state.group]
    parameters.gradient[at] += squares / math.pow(parameters.values[at], 2.0) - freedom
    if cues.calling:
        parameters.gradient[cues.cue_rate[g, state.group]] += 1.0
        for u in range(row.low, row.high):
            row.slope[u] -= effort[u] * row.h[u]
    for d in range(cues.heard_start[c], cues.heard_start[c + 1]):
        hazard = effort[cues.unit[d]] * row.h[cues.unit[d]]
        row.slope[cues.unit[d]] += 1.0 + hazard * maths.log_excess_slope(hazard)


@kernel
def _add_rates(calls: Calls, state: State, g: int, k: int, sign: float) -> None:
    """The rates of all of a session's pooled cues at once."""
    cues, row, low, high = (
        calls.cues,
        calls.row,
        calls.cues.pool_start[g],
        calls.cues.pool_start[g + 1],
    )
    n, scratch = high - low, calls.scratch
    log_odds, total, squares = scratch[0][:n], scratch[1][:n], scratch[2][:n]
    for i in range(n):
        log_odds[i] = total[i] = squares[i] = 0.0
    for u in range(row.low, row.high):
        heard, timed, arrival = cues.heard[u], cues.timed[u], cues.arrival[u]
        odds, delay = max(calls.log_odds[u], -1e100), calls.delay[u]
        for i in range(n):
            emitted = arrival[i] - timed[i] * delay
            log_odds[i] += heard[i] * odds
            total[i] += emitted
            squares[i] += emitted * emitted
    scales, n_timed, offset = (
        _scales(calls, state, g),
        cues.n_timed[low:high],
        calls.offset[low:high],
    )
    for i in range(n):
        terms = (log_odds[i], squares[i] - total[i] * total[i] / n_timed[i], n_timed[i] - 1.0)
        log_odds[i] = maths.exp(min(_log_rate(scales, terms) - offset[i], 600.0))
    open_pools(state, g, k, sign, low, high)
    change, fits = state.totals.change[low:high], state.totals.fits
    patterns = state.pools.pattern[low:high]
    for i in range(n):
        change[i] += fits[np.uint64(patterns[i])] * log_odds[i]


@Hook
def weigh(calls: Calls, state: State, g: int, k: int, sign: float) -> float:
    _listen(calls, state, g, k)
    cues, f = calls.cues, state.animals.head[k]
    expected = _expected_cues(calls, state, g) if cues.calling else calls.row.total
    calls.expected_change += sign * expected
    total = -calls.boost * expected
    scales = _scales(calls, state, g) if f >= 0 else (0.0, 0.0, 0.0)
    while f >= 0:
        for c in range(cues.start[f], cues.start[f + 1]):
            total += _log_rate(scales, _terms(calls, c))
            if state.differentiate:
                _differentiate(calls, state, g, c)
        f = state.animals.next[f]
    if state.totals.active and cues.pool_start[g] < cues.pool_start[g + 1]:
        _add_rates(calls, state, g, k, sign)
    if state.differentiate:
        pass_slopes(calls.row, state, g)
    return total


@Hook
def release(calls: Calls, state: State, g: int, k: int) -> float:
    _listen(calls, state, g, k)
    cues, f, scales = calls.cues, state.animals.head[k], _scales(calls, state, g)
    while f >= 0:
        pool = state.pools.of_fragment[f]
        if cues.pool_start[g] <= pool < cues.pool_start[g + 1]:
            calls.offset[pool] = _log_rate(scales, _terms(calls, cues.start[f]))
        f = state.animals.next[f]
    return 1.0
