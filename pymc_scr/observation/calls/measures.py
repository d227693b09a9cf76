"""What microphones measure of a cue, at any number of pairs of a microphone and a place.

Apart from arrival times, a cue's log likelihood is a weighted sum of *features* of those pairs. The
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
from pymc_scr.observation.focal import Focal, add_derivative, value_of

_LOG_ROOT_TAU = 0.9189385332046727  # This is log √(2π).
_DB = 20.0 / math.log(10.0)  # Spherical spreading loses so many dB in each e-fold of distance.


class Measures(Struct):
    """Which measures a survey uses, and the positions of their parameters."""

    n_features: int
    bearing: int  # the measure's first feature, or 0 if it is not used, as are the next two
    signal: int
    distance: int
    spherical: bool  # whether a signal fades by spherical spreading, as well as by its decay
    metre: float  # in coordinate units
    kappa: IntTable  # session × group, as are the rest
    headroom: IntTable
    decay: IntTable
    sigma_signal: IntTable
    distance_shape: IntTable


class Points(Struct):
    """Pairs of a place and a microphone: one place with all, or one microphone with a tile."""

    n: int = 0  # the number of pairs, which come first in each array
    east: Floats  # of the place from the microphone, as are the next two
    north: Floats
    distance: Floats
    effort: Floats


@inline
def place(points: Points, i: int, east: float, north: float, effort: float) -> None:
    """Fill in one of the pairs."""
    points.east[i], points.north[i], points.effort[i] = east, north, effort
    points.distance[i] = math.sqrt(east * east + north * north + 1e-200)


@inline
def _signal(
    measures: Measures, values: Floats, t: int, group: int, distance: float
) -> tuple[float, float]:
    """Return z at a distance, and the amount by which the decay has lowered it."""
    spreading, sd = 0.0, values[measures.sigma_signal[t, group]]
    if measures.spherical:
        spreading = _DB * maths.log(max(distance / measures.metre, 1.0))
        distance = max(distance - measures.metre, 0.0)
    loss = values[measures.decay[t, group]] * distance / sd
    return (values[measures.headroom[t, group]] - spreading) / sd - loss, loss


@kernel
def signal_range(measures: Measures, values: Floats, t: int, group: int, z: float) -> float:
    """Return roughly the distance at which the expected signal has fallen to z."""
    distance = 1e-3 * measures.metre
    while _signal(measures, values, t, group, distance)[0] > z and distance < 1e12:
        distance *= 1.3
    return distance


@kernel
def fill_signal_hazards(
    measures: Measures, focal: Focal, points: Points, log_h: Floats, h: Floats
) -> None:
    """Compute the hazards that give each pair its chance of a signal over the threshold."""
    values, t, group = focal.parameters.values, focal.session, focal.group
    for i in range(points.n):
        z, _ = _signal(measures, values, t, group, points.distance[i])
        if abs(z) < 25.0:
            tail = 0.5 * math.erfc(abs(z) / math.sqrt(2.0))
            h[i] = -math.log(tail) if z > 0.0 else -maths.log1p(-tail)
            log_h[i] = maths.log(h[i])
        else:
            log_tail = -0.5 * z * z - math.log(abs(z)) - _LOG_ROOT_TAU - 1.0 / (z * z)
            h[i], log_h[i] = (-log_tail, math.log(-log_tail)) if z > 0.0 else (0.0, log_tail)


@kernel
def _log_bessel(kappa: float) -> tuple[float, float]:
    """Return log I0(kappa) and its derivative by log kappa, by a power or an asymptotic series."""
    term, total, weighted, k = 1.0, 1.0, 0.0, 0.0
    while term > 1e-16 * total and (kappa < 20.0 or k < 25.0):
        k += 1.0
        term *= (0.5 * kappa / k) ** 2 if kappa < 20.0 else (k - 0.5) ** 2 / (2.0 * k * kappa)
        total, weighted = total + term, weighted + k * term
    if kappa < 20.0:
        return math.log(total), 2.0 * weighted / total
    leading = kappa - 0.5 * math.log(kappa) - _LOG_ROOT_TAU
    return leading + math.log(total), kappa - 0.5 - weighted / total


@inline
def _digamma(x: float) -> float:
    """Return the derivative of log Γ(x), by a central difference."""
    step = 1e-4 * x
    return (math.lgamma(x + step) - math.lgamma(x - step)) / (2.0 * step)


@kernel
def fill_features(
    measures: Measures, focal: Focal, points: Points, log_h: Floats, h: Floats, features: FloatTable
) -> None:
    """Compute the features of the table above, as feature × pair."""
    n, distance = points.n, points.distance
    for i in range(n):
        features[0, i] = max(log_h[i] + maths.log_excess(points.effort[i] * h[i]), -1e100)
    at = measures.bearing
    if at:
        kappa = value_of(focal, measures.kappa)
        log_scale = -_log_bessel(kappa)[0]
        for i in range(n):
            features[at, i] = log_scale
            features[at + 1, i] = kappa * points.east[i] / distance[i]
            features[at + 2, i] = kappa * points.north[i] / distance[i]
    at = measures.signal
    if at:
        values, t, group = focal.parameters.values, focal.session, focal.group
        sd = value_of(focal, measures.sigma_signal)
        for i in range(n):
            z, _ = _signal(measures, values, t, group, distance[i])
            features[at, i] = h[i] - 0.5 * z * z - maths.log(sd)
            features[at + 1, i], features[at + 2, i] = z / sd, -0.5 / (sd * sd)
    at = measures.distance
    if at:
        alpha = value_of(focal, measures.distance_shape)
        constant = alpha * math.log(alpha) - math.lgamma(alpha)
        for i in range(n):
            features[at, i] = constant - alpha * maths.log(distance[i])
            features[at + 1, i], features[at + 2, i] = -alpha / distance[i], alpha


@kernel
def differentiate_features(
    measures: Measures,
    focal: Focal,
    points: Points,
    log_h: Floats,
    h: Floats,
    weights: FloatTable,
    by_log_h: Floats,
) -> None:
    """Add the derivatives of the weighted sum of the features to the gradient and to `by_log_h`.

    If the hazards come from a signal, `by_log_h` is then carried back to its parameters and
    cleared. Otherwise the caller must carry it back to those of the detection function.
    """
    n, distance = points.n, points.distance
    for i in range(n):
        x = points.effort[i] * h[i]
        by_log_h[i] += weights[0, i] * (1.0 + x * maths.log_excess_derivative(x))
    at = measures.bearing
    if at:
        kappa, total = value_of(focal, measures.kappa), 0.0
        scale_derivative = -_log_bessel(kappa)[1]
        for i in range(n):
            along = weights[at + 1, i] * points.east[i] + weights[at + 2, i] * points.north[i]
            total += weights[at, i] * scale_derivative + kappa * along / distance[i]
        add_derivative(focal, measures.kappa, total)
    at = measures.distance
    if at:
        alpha, total = value_of(focal, measures.distance_shape), 0.0
        constant = math.log(alpha) + 1.0 - _digamma(alpha)
        for i in range(n):
            total += weights[at, i] * (constant - maths.log(distance[i]))
            total += weights[at + 2, i] - weights[at + 1, i] / distance[i]
        add_derivative(focal, measures.distance_shape, alpha * total)
    at = measures.signal
    if at:
        values, t, group = focal.parameters.values, focal.session, focal.group
        sd, by_level, by_decay, by_sd = value_of(focal, measures.sigma_signal), 0.0, 0.0, 0.0
        for i in range(n):
            z, loss = _signal(measures, values, t, group, distance[i])
            count, signals, squares = weights[at, i], weights[at + 1, i], weights[at + 2, i]
            log_h_derivative = maths.exp(h[i] - log_h[i] - 0.5 * z * z - _LOG_ROOT_TAU)
            by_z = (by_log_h[i] + count * h[i]) * log_h_derivative + signals / sd - count * z
            by_level, by_decay = by_level + by_z / sd, by_decay - by_z * loss
            by_sd += (squares / sd - signals * z) / sd - count - by_z * z
            by_log_h[i] = 0.0
        add_derivative(focal, measures.headroom, by_level * value_of(focal, measures.headroom))
        add_derivative(focal, measures.decay, by_decay)
        add_derivative(focal, measures.sigma_signal, by_sd)
