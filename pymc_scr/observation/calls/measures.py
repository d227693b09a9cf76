"""What microphones measure of a cue, at any number of pairs of a microphone and a place.

But for arrival times, a cue's log likelihood is a weighted sum of *features* of those pairs. The
weights come from the data, and so can be added up over a caller's cues beforehand.

    Measure    Features                                       Their weights
    heard      log odds                                       1, unless a signal was measured
    bearing    -log I0(κ), κ × east, κ × north                1, sine, cosine
    signal     hazard - z² / 2 - log sd, z / sd, -1 / 2sd²    1, y, y²
    distance   α log(α / d) - log Γ(α), -α / d, α             1, x, log x

Here z is the expected signal over the threshold in sds, and y the measured one in dB. Bearings are
von Mises, signals normal, and estimated distances x gamma about the true ones, d.
"""

import math

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, IntTable, Struct
from pymc_scr.observation.parameters import Parameters

_LOG_ROOT_TAU = 0.9189385332046727
_DB = 20.0 / math.log(10.0)  # lost in each e-fold of distance, by spreading over a sphere


class Measures(Struct):
    """Each measure's first feature, which is 0 if it is not used, and its parameters."""

    n_features: int
    bearing: int
    signal: int
    distance: int
    spherical: bool
    metre: float
    kappa: IntTable  # session × group, as are the rest
    headroom: IntTable
    decay: IntTable
    sigma_signal: IntTable
    distance_shape: IntTable


class Points(Struct):
    """The first `n` of each array: one place against all microphones, or one against a tile."""

    session: int = 0
    group: int = 0
    n: int = 0
    east: Floats  # of the place from the microphone, as are the next two
    north: Floats
    distance: Floats
    effort: Floats


@inline
def place(points: Points, i: int, east: float, north: float, effort: float) -> None:
    points.east[i], points.north[i], points.effort[i] = east, north, effort
    points.distance[i] = math.sqrt(east * east + north * north + 1e-200)


@inline
def _signal(
    measures: Measures, values: Floats, t: int, group: int, distance: float
) -> tuple[float, float]:
    """Return z at a distance, and how much of its loss there is the decay's."""
    spreading, sd = 0.0, values[measures.sigma_signal[t, group]]
    if measures.spherical:
        spreading = _DB * maths.log(max(distance / measures.metre, 1.0))
        distance = max(distance - measures.metre, 0.0)
    loss = values[measures.decay[t, group]] * distance / sd
    return (values[measures.headroom[t, group]] - spreading) / sd - loss, loss


@kernel
def signal_range(measures: Measures, values: Floats, t: int, group: int, z: float) -> float:
    """About the distance at which the expected signal has fallen to z."""
    distance = 1e-3 * measures.metre
    while _signal(measures, values, t, group, distance)[0] > z and distance < 1e12:
        distance *= 1.3
    return distance


@kernel
def hear(measures: Measures, values: Floats, points: Points, log_h: Floats, h: Floats) -> None:
    """The hazard that gives the chance of a signal over the threshold."""
    for i in range(points.n):
        z = _signal(measures, values, points.session, points.group, points.distance[i])[0]
        if abs(z) < 25.0:
            tail = 0.5 * math.erfc(abs(z) / math.sqrt(2.0))
            h[i] = -math.log(tail) if z > 0.0 else -maths.log1p(-tail)
            log_h[i] = maths.log(h[i])
        else:
            log_tail = -0.5 * z * z - math.log(abs(z)) - _LOG_ROOT_TAU - 1.0 / (z * z)
            h[i], log_h[i] = (-log_tail, math.log(-log_tail)) if z > 0.0 else (0.0, log_tail)


@kernel
def _bessel(kappa: float) -> tuple[float, float]:
    """Return log I0, and its slope by log kappa."""
    term, total, slope, k = 1.0, 1.0, 0.0, 0.0
    while term > 1e-16 * total and (kappa < 20.0 or k < 25.0):
        k += 1.0
        term *= (0.5 * kappa / k) ** 2 if kappa < 20.0 else (k - 0.5) ** 2 / (2.0 * k * kappa)
        total, slope = total + term, slope + k * term
    if kappa < 20.0:
        return math.log(total), 2.0 * slope / total
    return kappa - 0.5 * math.log(kappa) - _LOG_ROOT_TAU + math.log(
        total
    ), kappa - 0.5 - slope / total


@inline
def _digamma(x: float) -> float:
    step = 1e-4 * x
    return (math.lgamma(x + step) - math.lgamma(x - step)) / (2.0 * step)


@kernel
def fill_features(
    measures: Measures,
    values: Floats,
    points: Points,
    log_h: Floats,
    h: Floats,
    features: FloatTable,
) -> None:
    t, group, n, distance = points.session, points.group, points.n, points.distance
    for i in range(n):
        features[0, i] = max(log_h[i] + maths.log_excess(points.effort[i] * h[i]), -1e100)
    at = measures.bearing
    if at:
        kappa = values[measures.kappa[t, group]]
        log_scale = -_bessel(kappa)[0]
        for i in range(n):
            features[at, i] = log_scale
            features[at + 1, i] = kappa * points.east[i] / distance[i]
            features[at + 2, i] = kappa * points.north[i] / distance[i]
    at = measures.signal
    if at:
        sd = values[measures.sigma_signal[t, group]]
        for i in range(n):
            z = _signal(measures, values, t, group, distance[i])[0]
            features[at, i] = h[i] - 0.5 * z * z - maths.log(sd)
            features[at + 1, i], features[at + 2, i] = z / sd, -0.5 / (sd * sd)
    at = measures.distance
    if at:
        alpha = values[measures.distance_shape[t, group]]
        constant = alpha * math.log(alpha) - math.lgamma(alpha)
        for i in range(n):
            features[at, i] = constant - alpha * maths.log(distance[i])
            features[at + 1, i], features[at + 2, i] = -alpha / distance[i], alpha


@kernel
def pass_features(
    measures: Measures,
    parameters: Parameters,
    points: Points,
    log_h: Floats,
    h: Floats,
    weights: FloatTable,
    slope: Floats,
) -> None:
    """Add the slopes of the weighted features, and with a signal those in `slope` too.

    `slope` is by log hazard. Without a signal, the caller passes it on.
    """
    t, group, n, distance = points.session, points.group, points.n, points.distance
    values, gradient = parameters.values, parameters.gradient
    for i in range(n):
        x = points.effort[i] * h[i]
        slope[i] += weights[0, i] * (1.0 + x * maths.log_excess_slope(x))
    at = measures.bearing
    if at:
        kappa, total = values[measures.kappa[t, group]], 0.0
        by_scale = -_bessel(kappa)[1]
        for i in range(n):
            along = weights[at + 1, i] * points.east[i] + weights[at + 2, i] * points.north[i]
            total += weights[at, i] * by_scale + kappa * along / distance[i]
        gradient[measures.kappa[t, group]] += total
    at = measures.distance
    if at:
        alpha, total = values[measures.distance_shape[t, group]], 0.0
        constant = math.log(alpha) + 1.0 - _digamma(alpha)
        for i in range(n):
            total += (
                weights[at, i] * (constant - maths.log(distance[i]))
                - weights[at + 1, i] / distance[i]
                + weights[at + 2, i]
            )
        gradient[measures.distance_shape[t, group]] += alpha * total
    at = measures.signal
    if at:
        sd, by_headroom, by_decay, by_sd = values[measures.sigma_signal[t, group]], 0.0, 0.0, 0.0
        for i in range(n):
            z, loss = _signal(measures, values, t, group, distance[i])
            by_z = (slope[i] + weights[at, i] * h[i]) * maths.exp(
                h[i] - log_h[i] - 0.5 * z * z - _LOG_ROOT_TAU
            )
            by_z += weights[at + 1, i] / sd - weights[at, i] * z
            by_headroom, by_decay = by_headroom + by_z, by_decay - by_z * loss
            by_sd += (
                (weights[at + 2, i] / sd - weights[at + 1, i] * z) / sd - weights[at, i] - by_z * z
            )
            slope[i] = 0.0
        gradient[measures.headroom[t, group]] += (
            by_headroom * values[measures.headroom[t, group]] / sd
        )
        gradient[measures.decay[t, group]] += by_decay
        gradient[measures.sigma_signal[t, group]] += by_sd
