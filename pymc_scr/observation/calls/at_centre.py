"""The likelihood of one animal's cues, for the latent method."""

import math

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints
from pymc_scr.observation.calls import formulas, measures
from pymc_scr.observation.calls.layout import Cues
from pymc_scr.observation.common import at_centre as detectors
from pymc_scr.observation.common.truncation import Truncation, count_below
from pymc_scr.observation.focal import add_derivative, value_of
from pymc_scr.observation.interface import CentreProcess, FocalAnimal, Scales, touch_pools
from pymc_scr.observation.parameters import Parameters


class Calls(CentreProcess):
    """The survey in a latent population, with one chain's working memory.

    Each pooled cue is a pool. The tables of pools have a column for each of a session's.
    """

    hazards: detectors.CentreHazards
    cues: Cues
    points: measures.Points
    truncation: Truncation  # with a trial for each of a session's microphones
    features: FloatTable  # feature × microphone, as is the next
    weights: FloatTable
    pool_start: Ints  # by session: its first pool
    pool_weights: FloatTable  # (unit, feature) × pool
    timed: FloatTable  # unit × pool: 1 if it has an arrival time, or else 0
    arrival: FloatTable  # that time, or else 0
    n_timed: Floats  # by pool of all processes: its number of times, but at least 1
    offset: Floats  # likewise: its rates are kept relative to exp(offset), to fit in a float
    scratch: FloatTable  # 3 × pool


@Hook
def prepare(calls: Calls, parameters: Parameters, scales: Scales) -> float:
    """Read new values of the parameters, and return 0 if they are not valid.

    The finest scale is that of the most precise measure, for the first group of animals.
    """
    cues, used, values = calls.cues, calls.cues.measures, parameters.values
    valid = used.signal > 0 or detectors.prepare_hazards(calls.hazards, values, scales)
    for t in range(len(scales.spread)):
        spread, finest = calls.hazards.spread[t], np.inf
        if used.signal and cues.duration[t]:
            spread = measures.signal_range(used, values, t, 0, 0.0) / 1.5
            scales.spread[t] = max(scales.spread[t], spread)
            headroom = min(values[used.headroom[t, 0]], 20.0)
            finest = spread * values[used.sigma_signal[t, 0]] / headroom
        if cues.sigma_toa[t, 0]:
            finest = min(finest, values[cues.sigma_toa[t, 0]] * cues.sound_speed)
        for at in (used.kappa[t, 0], used.distance_shape[t, 0]):
            finest = min(finest, spread / math.sqrt(values[at]) if at else np.inf)
        scales.finest[t] = min(scales.finest[t], finest)
    return valid


@kernel
def _listen(calls: Calls, animal: FocalAnimal) -> None:
    """Compute the animal's hazard at each microphone, and its features if it could own a cue."""
    hazards, units, used = calls.hazards, calls.hazards.units, calls.cues.measures
    low, high = units.start[animal.session], units.start[animal.session + 1]
    points, log_h, h = calls.points, hazards.log_h[low:high], hazards.h[low:high]
    points.n, owning = high - low, animal.totals.active or animal.n_fragments > 0
    if owning or used.signal or animal.differentiate:
        for u in range(low, high):
            east, north = animal.x - units.x[u], animal.y - units.y[u]
            measures.place(points, u - low, east, north, units.effort[u])
    if used.signal:
        measures.fill_signal_hazards(used, animal, points, log_h, h)
        hazards.low, hazards.high, hazards.total = low, high, 0.0
        for u in range(low, high):
            hazards.total += units.effort[u] * hazards.h[u]
    else:
        detectors.fill_hazards(hazards, animal, low, high)
    if owning:
        measures.fill_features(used, animal, points, log_h, h, calls.features)


@kernel
def _log_unkept(calls: Calls, t: int) -> float:
    """Return the log chance that too few microphones hear one of the animal's cues."""
    truncation, hazards = calls.truncation, calls.hazards
    if truncation.trials.least == 1:
        return -hazards.total
    for u in range(hazards.low, hazards.high):
        truncation.x[u - hazards.low, 0] = hazards.effort[u] * hazards.h[u]
    count_below(truncation, t)
    return math.log(truncation.chance[0])


@inline
def _log_each(calls: Calls, animal: FocalAnimal) -> float:
    """Return the log rate of the animal's unheard cues, which each cue's features then correct."""
    return maths.log(value_of(animal, calls.cues.cue_rate)) - calls.hazards.total


@kernel
def _log_fragment(calls: Calls, animal: FocalAnimal, f: int, log_each: float) -> float:
    """Return the log rate of a fragment's cues, and add its derivative by log sigma_toa."""
    cues, total = calls.cues, calls.cues.n_cues[f] * log_each
    for at in range(cues.weight_start[f], cues.weight_start[f + 1]):
        feature = calls.features[cues.weight_feature[at], cues.weight_microphone[at]]
        total += cues.weight[at] * feature
    squares, slowness, distance = 0.0, 1.0 / cues.sound_speed, calls.points.distance
    for c in range(cues.timed_start[f], cues.timed_start[f + 1]):
        summed = 0.0
        for d in range(cues.time_start[c], cues.time_start[c + 1]):
            emitted = cues.toa[d] - distance[cues.time_microphone[d]] * slowness
            summed, squares = summed + emitted, squares + emitted * emitted
        squares = formulas.about_mean(squares, summed, cues.time_start[c + 1] - cues.time_start[c])
    freedom = formulas.degrees_of_freedom(cues, f)
    if freedom:
        value, by_sigma = formulas.log_arrivals(squares, freedom, value_of(animal, cues.sigma_toa))
        total += value
        add_derivative(animal, cues.sigma_toa, by_sigma)
    return total


@kernel
def _differentiate(calls: Calls, animal: FocalAnimal, by_unkept: float, n_cues: float) -> None:
    """Add to the gradient the derivatives that come through the animal's hazards and features."""
    cues, hazards, truncation, weights = calls.cues, calls.hazards, calls.truncation, calls.weights
    low, high = hazards.low, hazards.high
    log_h, h, by_log_h = hazards.log_h[low:high], hazards.h[low:high], hazards.by_log_h[low:high]
    truncation.by_log_chance[0] = by_unkept
    formulas.differentiate_unkept(truncation, animal.session)
    for m in range(high - low):
        by_log_h[m] = (truncation.by_x[m, 0] - n_cues) * hazards.effort[low + m] * h[m]
    for feature in range(len(weights)):
        maths.fill(weights[feature], 0.0)
    for f in animal.fragments[: animal.n_fragments]:
        for at in range(cues.weight_start[f], cues.weight_start[f + 1]):
            weights[cues.weight_feature[at], cues.weight_microphone[at]] += cues.weight[at]
    used = cues.measures
    measures.differentiate_features(used, animal, calls.points, log_h, h, weights, by_log_h)
    if not used.signal:
        detectors.differentiate_hazards(hazards, animal)


@kernel
def _add_rates(calls: Calls, animal: FocalAnimal, log_each: float) -> None:
    """Add the animal's rates to the session's pools. This is `_log_fragment` for all at once."""
    low, high = calls.pool_start[animal.session], calls.pool_start[animal.session + 1]
    n, n_features = high - low, len(calls.features)
    logs, summed, squares = calls.scratch[0][:n], calls.scratch[1][:n], calls.scratch[2][:n]
    for i in range(n):
        logs[i] = summed[i] = squares[i] = 0.0
    for m in range(calls.points.n):
        u = calls.hazards.low + m
        timed, arrival, heard = calls.timed[u], calls.arrival[u], calls.pool_weights[u * n_features]
        log_odds, delay = calls.features[0, m], calls.points.distance[m] / calls.cues.sound_speed
        for i in range(n):
            emitted = arrival[i] - timed[i] * delay
            logs[i] += heard[i] * log_odds
            summed[i] += emitted
            squares[i] += emitted * emitted
        for feature in range(1, n_features):
            weights = calls.pool_weights[u * n_features + feature]
            maths.add_scaled(logs, calls.features[feature, m], weights[:n])
    sigma = value_of(animal, calls.cues.sigma_toa)
    n_timed, offset = calls.n_timed[low:high], calls.offset[low:high]
    rates = logs  # Each rate overwrites its logarithm.
    for i in range(n):
        residual = formulas.about_mean(squares[i], summed[i], n_timed[i])
        log_times, _ = formulas.log_arrivals(residual, n_timed[i] - 1.0, sigma)
        rates[i] = maths.exp(min(log_each + logs[i] + log_times - offset[i], 600.0))
    touch_pools(animal.totals, low, high)
    change, fits = animal.totals.change[low:high], animal.totals.fits
    patterns = animal.pools.pattern[low:high]
    for i in range(n):
        change[i] += fits[np.uint64(patterns[i])] * rates[i]


@Hook
def log_likelihood(calls: Calls, animal: FocalAnimal) -> float:
    """Return the log density of the animal's having made just the kept cues that it owns."""
    _listen(calls, animal)
    cues, t, pooling = calls.cues, animal.session, animal.totals.active
    log_unkept = _log_unkept(calls, t)
    total = by_unkept = kept = n_cues = 0.0
    if cues.calling:
        kept, kept_derivative = formulas.cues_kept(formulas.cues_made(cues, animal), log_unkept)
        calls.n_expected = kept
        total, by_unkept = -calls.rate_factor * kept, -kept_derivative
    elif animal.n_fragments == 0:  # The animal is itself a cue, which was not kept.
        total, by_unkept = log_unkept, 1.0
    log_each = _log_each(calls, animal) if animal.n_fragments or pooling else 0.0
    for f in animal.fragments[: animal.n_fragments]:
        total += _log_fragment(calls, animal, f, log_each)
        n_cues += cues.n_cues[f]
    if pooling and calls.pool_start[t] < calls.pool_start[t + 1]:
        _add_rates(calls, animal, log_each)
    if animal.differentiate:
        add_derivative(animal, cues.cue_rate, n_cues - kept)
        _differentiate(calls, animal, by_unkept, n_cues)
    return total


@Hook
def before_pooling(calls: Calls, animal: FocalAnimal) -> float:
    """Set the `offset` of each of the animal's pooled cues to the log of its own rate."""
    _listen(calls, animal)
    log_each = _log_each(calls, animal)
    for f in animal.fragments[: animal.n_fragments]:
        pool = animal.pools.of_fragment[f]
        if calls.pool_start[animal.session] <= pool < calls.pool_start[animal.session + 1]:
            calls.offset[pool] = _log_fragment(calls, animal, f, log_each)
    return 1.0
