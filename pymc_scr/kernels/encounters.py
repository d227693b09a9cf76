"""One animal's hazards at the detectors, and the detections that are expected of it."""

import math

from pymc_scr.kernels import maths
from pymc_scr.kernels.hazard import chain_rule, hazards
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.state import State
from pymc_scr.kernels.structs import Floats, Ints


@inline
def search(ordered: Floats, low: int, high: int, value: float) -> int:
    """Return the first position from `low` up to `high` that holds at least `value`."""
    while low < high:
        middle = (low + high) >> 1
        if ordered[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _choose_units(m: State, g: int, k: int) -> None:
    """Set the row to the units within reach, and all at which the animal owns detections."""
    design, row = m.design, m.row
    units, fragments = design.units, design.fragments
    low, high = units.start[g], units.start[g + 1]
    if high - low > 200 and not design.acoustic:
        ordered = units.y if units.along_y else units.x
        centre = m.animals.y[k] if units.along_y else m.animals.x[k]
        low = search(ordered, low, high, centre - m.parameters.reach[g])
        high = search(ordered, low, high, centre + m.parameters.reach[g])
        f = m.animals.head[k]
        while f >= 0:
            for d in range(fragments.detection_start[f], fragments.detection_start[f + 1]):
                low, high = min(low, fragments.unit[d]), max(high, fragments.unit[d] + 1)
            f = m.animals.next[f]
    row.low, row.high = low, high


@kernel
def expose(m: State, g: int, k: int) -> float:
    """Fill the row for an animal, and return minus the log chance that it goes undetected."""
    design, row, p = m.design, m.row, m.parameters
    _choose_units(m, g, k)
    group = 0
    for mark in range(len(design.levels)):
        group += design.stride[mark] * m.animals.classes[k, mark]
    row.group = group
    low, high, x, y = row.low, row.high, m.animals.x[k], m.animals.y[k]
    unit_x, unit_y = design.units.x[low:high], design.units.y[low:high]
    precision, log_intercept = p.precision[group][low:high], p.log_intercept[group][low:high]
    r2, log_h, h = row.r2[low:high], row.log_h[low:high], row.h[low:high]
    for i in range(len(r2)):
        dx, dy = unit_x[i] - x, unit_y[i] - y
        r2[i] = (dx * dx + dy * dy) * precision[i]
        log_h[i] = log_intercept[i]
    hazards(design, p.values[design.shape[g, group]], r2, log_h, h)
    effort, total = design.units.effort[low:high], 0.0
    for i in range(len(h)):
        total += effort[i] * h[i]
    row.total = total
    if m.differentiate:
        slope = row.slope[low:high]
        for i in range(len(h)):
            slope[i] = -effort[i] * h[i]
    if design.acoustic and (m.totals.active or m.animals.head[k] >= 0):
        for u in range(low, high):
            row.log_odds[u] = row.log_h[u] + maths.log_excess(design.units.effort[u] * row.h[u])
            dx, dy = design.units.x[u] - x, design.units.y[u] - y
            row.delay[u] = math.sqrt(dx * dx + dy * dy) / design.sound_speed
    if design.calling:
        return _expected_cues(m, g)
    return _dispersed_exposure(m, g) if design.dispersed else total


@kernel
def _expected_cues(m: State, g: int) -> float:
    design, row, p = m.design, m.row, m.parameters
    at = design.cue_rate[g, row.group]
    cues = p.values[at] * design.duration[g]
    heard = cues * maths.chance(row.total)
    if m.differentiate:
        p.gradient[at] -= heard
        for u in range(row.low, row.high):
            row.slope[u] *= cues - heard
    return heard


@kernel
def _dispersed_exposure(m: State, g: int) -> float:
    units, row, total = m.design.units, m.row, 0.0
    for u in range(row.low, row.high):
        row.slope[u] = 0.0
        for level in range(units.level_start[u], units.level_start[u + 1]):
            mean = units.level_effort[level] * row.h[u]
            total += minus_log_zero(m, g, u, mean, units.level_count[level])
    return total


@inline
def minus_log_zero(m: State, g: int, u: int, mean: float, times: float) -> float:
    """Minus the log chance of a zero count, `times` over. Takes its slope off the row's."""
    value = slope = times * mean
    if m.design.dispersed:
        at = m.design.alpha[g, m.row.group]
        alpha = m.parameters.values[at]
        value = times * alpha * maths.log1p(mean / alpha)
        if m.differentiate:
            slope /= 1.0 + mean / alpha
            m.parameters.gradient[at] -= value - slope
    if m.differentiate:
        m.row.slope[u] -= slope
    return value


@kernel
def pass_slopes(m: State, g: int) -> None:
    """Add the row's slopes to the parameters' gradient."""
    design, row, p = m.design, m.row, m.parameters
    low, high, at = row.low, row.high, design.shape[g, row.group]
    slope, by_sigma = row.slope[low:high], row.by_sigma[low:high]
    gradient = p.gradient
    gradient[at] += chain_rule(
        design, p.values[at], row.r2[low:high], row.h[low:high], slope, by_sigma
    )
    _scatter(gradient, design.units.intercept[row.group][low:high], slope)
    _scatter(gradient, design.units.sigma[row.group][low:high], by_sigma)


@inline
def _scatter(gradient: Floats, positions: Ints, slopes: Floats) -> None:
    at, run = 0, 0.0  # neighbours mostly share a position, so add whole runs
    for i in range(len(slopes)):
        if positions[i] != at:
            gradient[at] += run
            at, run = positions[i], 0.0
        run += slopes[i]
    gradient[at] += run
