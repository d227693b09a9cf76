"""An acoustic survey's factor in an animal's weight: what each microphone measured of each cue."""

import math

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.hooks import Hook
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints
from pymc_scr.observation.calls.layout import Cues
from pymc_scr.observation.calls.measures import (
    Points,
    fill_features,
    hear,
    pass_features,
    place,
    signal_range,
)
from pymc_scr.observation.detectors.at_centre import CentreHazards, expose, pass_slopes, prepare_row
from pymc_scr.observation.detectors.truncation import Truncation, count_below, differentiate_chance
from pymc_scr.observation.interface import (
    CentreProcess,
    FocalAnimal,
    Scales,
    touch_pools,
)
from pymc_scr.observation.parameters import Parameters


class Calls(CentreProcess):
    """The survey in a latent population, with one chain's working memory."""

    row: CentreHazards
    cues: Cues
    points: Points
    truncation: Truncation  # its sums are a session's units
    features: FloatTable  # feature × a session's units, as is the next
    weights: FloatTable
    pool_start: Ints  # by session. Each pooled cue is a pool, and these tables have a column for it
    pool_weights: FloatTable  # (unit, feature) × its session's pools
    timed: FloatTable  # unit × those: 1 or 0
    arrival: FloatTable  # 0 where not timed
    n_timed: Floats  # by pool of all processes, and at least 1
    offset: Floats  # by pool: its rates are kept relative to exp(offset)
    scratch: FloatTable  # 3 × pool


@Hook
def prepare(calls: Calls, parameters: Parameters, scales: Scales) -> float:
    cues, measures, values = calls.cues, calls.cues.measures, parameters.values
    valid = measures.signal > 0 or prepare_row(calls.row, parameters, scales)
    for t in range(len(scales.spread)):
        spread, finest = calls.row.hazards.spread[t], np.inf
        if measures.signal and cues.duration[t]:
            spread = signal_range(measures, values, t, 0, 0.0) / 1.5
            scales.spread[t] = max(scales.spread[t], spread)
            finest = (
                spread
                * values[measures.sigma_signal[t, 0]]
                / min(values[measures.headroom[t, 0]], 20.0)
            )
        if cues.sigma_toa[t, 0]:
            finest = min(finest, values[cues.sigma_toa[t, 0]] * cues.sound_speed)
        for at in (measures.kappa[t, 0], measures.distance_shape[t, 0]):
            finest = min(finest, spread / math.sqrt(values[at]) if at else np.inf)
        scales.finest[t] = min(scales.finest[t], finest)
    return valid


@kernel
def _listen(calls: Calls, animal: FocalAnimal) -> None:
    row, units, points, measures = (
        calls.row,
        calls.row.hazards.units,
        calls.points,
        calls.cues.measures,
    )
    low, high, owning = (
        units.start[animal.session],
        units.start[animal.session + 1],
        animal.totals.active or animal.n_fragments > 0,
    )
    points.session, points.group, points.n = animal.session, animal.group, high - low
    log_h, h, values = row.log_h[low:high], row.h[low:high], animal.parameters.values
    for u in range(low, high if owning or measures.signal or animal.differentiate else low):
        place(
            points,
            u - low,
            animal.x - units.x[u],
            animal.y - units.y[u],
            units.effort[u],
        )
    if measures.signal:
        hear(measures, values, points, log_h, h)
        row.low, row.high, row.total = low, high, 0.0
        for u in range(low, high):
            row.total += units.effort[u] * row.h[u]
    else:
        expose(row, animal, low, high)
    if owning:
        fill_features(measures, values, points, log_h, h, calls.features)


@kernel
def _log_unkept(calls: Calls, t: int) -> float:
    """The log chance that too few microphones hear a cue."""
    truncation, row = calls.truncation, calls.row
    if truncation.trials.least == 1:
        return -row.total
    for u in range(row.low, row.high):
        truncation.x[u - row.low, 0] = row.effort[u] * row.h[u]
    count_below(truncation, t)
    return math.log(truncation.chance[0])


@inline
def _log_each(calls: Calls, animal: FocalAnimal) -> float:
    """What every cue of the row's animal adds, as if no microphone had heard it."""
    rate = animal.parameters.values[calls.cues.cue_rate[animal.session, animal.group]]
    return maths.log(rate) - calls.row.total


@kernel
def _log_fragment(calls: Calls, animal: FocalAnimal, f: int, log_each: float) -> float:
    """Residuals are arrival time minus travel time, about their mean over the cue.

    That is what remains when the time of emission is integrated out.
    """
    cues, total = calls.cues, calls.cues.n_cues[f] * log_each
    for at in range(cues.weight_start[f], cues.weight_start[f + 1]):
        total += cues.weight[at] * calls.features[cues.weight_feature[at], cues.weight_unit[at]]
    squares, slowness, distance = 0.0, 1.0 / cues.sound_speed, calls.points.distance
    first, last = cues.timed_start[f], cues.timed_start[f + 1]
    for c in range(first, last):
        summed = 0.0
        for d in range(cues.time_start[c], cues.time_start[c + 1]):
            emitted = cues.toa[d] - distance[cues.time_unit[d]] * slowness
            summed, squares = summed + emitted, squares + emitted * emitted
        squares -= summed * summed / (cues.time_start[c + 1] - cues.time_start[c])
    if first < last:
        at, freedom = (
            cues.sigma_toa[animal.session, animal.group],
            cues.time_start[last] - cues.time_start[first] - (last - first),
        )
        sigma = animal.parameters.values[at]
        total -= freedom * maths.log(sigma) + 0.5 * squares / (sigma * sigma)
        animal.parameters.gradient[at] += squares / (sigma * sigma) - freedom
    return total


@kernel
def _differentiate(calls: Calls, animal: FocalAnimal, by_unkept: float, n_cues: float) -> None:
    cues, row, truncation, weights = calls.cues, calls.row, calls.truncation, calls.weights
    low, high = row.low, row.high
    for u in range(high - low):
        truncation.x_slope[u, 0] = -by_unkept if truncation.trials.least == 1 else 0.0
        for feature in range(len(weights)):
            weights[feature, u] = 0.0
    if truncation.trials.least > 1:
        calls.scratch[0, 0] = by_unkept
        differentiate_chance(truncation, animal.session, calls.scratch[0][:1], calls.scratch[1][:1])
    for u in range(low, high):
        row.slope[u] = (truncation.x_slope[u - low, 0] - n_cues) * row.effort[u] * row.h[u]
    for f in animal.fragments[: animal.n_fragments]:
        for at in range(cues.weight_start[f], cues.weight_start[f + 1]):
            weights[cues.weight_feature[at], cues.weight_unit[at]] += cues.weight[at]
    pass_features(
        cues.measures,
        animal.parameters,
        calls.points,
        row.log_h[low:high],
        row.h[low:high],
        weights,
        row.slope[low:high],
    )
    if not cues.measures.signal:
        pass_slopes(row, animal)


@kernel
def _add_rates(calls: Calls, animal: FocalAnimal, log_each: float) -> None:
    """The rates of all of a session's pooled cues at once."""
    cues, low, high, first = (
        calls.cues,
        calls.pool_start[animal.session],
        calls.pool_start[animal.session + 1],
        calls.row.low,
    )
    n, scratch, n_features = high - low, calls.scratch, len(calls.features)
    logs, total, squares = scratch[0][:n], scratch[1][:n], scratch[2][:n]
    for i in range(n):
        logs[i] = total[i] = squares[i] = 0.0
    for u in range(calls.points.n):
        timed, arrival, heard = (
            calls.timed[first + u],
            calls.arrival[first + u],
            calls.pool_weights[(first + u) * n_features],
        )
        odds, delay = calls.features[0, u], calls.points.distance[u] / cues.sound_speed
        for i in range(n):
            emitted = arrival[i] - timed[i] * delay
            logs[i] += heard[i] * odds
            total[i] += emitted
            squares[i] += emitted * emitted
        for feature in range(1, n_features):
            maths.add_scaled(
                logs,
                calls.features[feature, u],
                calls.pool_weights[(first + u) * n_features + feature][:n],
            )
    sigma, n_timed, offset = (
        animal.parameters.values[cues.sigma_toa[animal.session, animal.group]],
        calls.n_timed[low:high],
        calls.offset[low:high],
    )
    log_sigma, precision = maths.log(sigma), 0.5 / (sigma * sigma)
    for i in range(n):
        misfit = (n_timed[i] - 1.0) * log_sigma + precision * (
            squares[i] - total[i] * total[i] / n_timed[i]
        )
        logs[i] = maths.exp(min(log_each + logs[i] - misfit - offset[i], 600.0))
    touch_pools(animal.totals, low, high)
    change, fits, patterns = (
        animal.totals.change[low:high],
        animal.totals.fits,
        animal.pools.pattern[low:high],
    )
    for i in range(n):
        change[i] += fits[np.uint64(patterns[i])] * logs[i]


@Hook
def log_likelihood(calls: Calls, animal: FocalAnimal) -> float:
    _listen(calls, animal)
    cues, unkept, silent = calls.cues, _log_unkept(calls, animal.session), animal.n_fragments == 0
    at = cues.cue_rate[animal.session, animal.group]
    if cues.calling:
        made = animal.parameters.values[at] * cues.duration[animal.session]
        kept = made * maths.chance(-unkept)
        calls.n_expected = kept
        total, by_unkept = -calls.rate_factor * kept, made - kept
    else:
        total, by_unkept, kept = unkept if silent else 0.0, 1.0 * silent, 0.0
    log_each, n_cues = _log_each(calls, animal) if not silent or animal.totals.active else 0.0, 0.0
    for f in animal.fragments[: animal.n_fragments]:
        total, n_cues = total + _log_fragment(calls, animal, f, log_each), n_cues + cues.n_cues[f]
    if (
        animal.totals.active
        and calls.pool_start[animal.session] < calls.pool_start[animal.session + 1]
    ):
        _add_rates(calls, animal, log_each)
    if animal.differentiate:
        animal.parameters.gradient[at] += n_cues - kept
        _differentiate(calls, animal, by_unkept, n_cues)
    return total


@Hook
def before_pooling(calls: Calls, animal: FocalAnimal) -> float:
    _listen(calls, animal)
    log_each = _log_each(calls, animal)
    for f in animal.fragments[: animal.n_fragments]:
        pool = animal.pools.of_fragment[f]
        if calls.pool_start[animal.session] <= pool < calls.pool_start[animal.session + 1]:
            calls.offset[pool] = _log_fragment(calls, animal, f, log_each)
    return 1.0
