"""The likelihood of one cue: which microphones heard it, and when."""

import math

from pymc_scr.kernels import maths
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.state import State

Triple = tuple[float, float, float]


@inline
def cue_scales(m: State, g: int) -> Triple:
    """Return what all cues of the row's animal share: a log rate, log sigma_toa, 1/sigma_toa²."""
    values, group = m.parameters.values, m.row.group
    sigma = values[m.design.sigma_toa[g, group]]
    log_rate = 0.0  # a lone cue's chance of going unheard is in its exposure already
    if m.design.calling:
        log_rate = maths.log(values[m.design.cue_rate[g, group]]) - m.row.total
    return log_rate, maths.log(sigma), 1.0 / (sigma * sigma)


@inline
def cue_terms(m: State, f: int) -> Triple:
    """Return a cue's log odds, and the sum of squares and degrees of freedom of its times.

    The residuals are arrival time minus travel time, about their mean, which is what remains
    when the time of emission is integrated out.
    """
    fragments, row = m.design.fragments, m.row
    log_odds = total = squares = timed = 0.0
    for d in range(fragments.detection_start[f], fragments.detection_start[f + 1]):
        u = fragments.unit[d]
        log_odds += row.log_odds[u]
        emitted = fragments.toa[d] - row.delay[u]
        if emitted == emitted:
            total += emitted
            squares += emitted * emitted
            timed += 1.0
    if timed < 2.0:
        return log_odds, 0.0, 0.0
    return log_odds, squares - total * total / timed, timed - 1.0


@inline
def _combine(scales: Triple, terms: Triple) -> float:
    log_odds, squares, freedom = terms
    return scales[0] + log_odds - freedom * scales[1] - 0.5 * squares * scales[2]


@kernel
def log_cue(m: State, g: int, f: int) -> float:
    """The log rate at which the row's animal gives this cue."""
    return _combine(cue_scales(m, g), cue_terms(m, f))


@kernel
def pooled_cue_rates(m: State, g: int) -> None:
    """The same for all of a session's pooled cues at once: rates over offsets, in the scratch."""
    pools, row, low, high = m.pools, m.row, m.pools.start[g], m.pools.start[g + 1]
    n, scratch = high - low, m.totals.scratch
    log_odds, total, squares = scratch[0][:n], scratch[1][:n], scratch[2][:n]
    for i in range(n):
        log_odds[i] = total[i] = squares[i] = 0.0
    for u in range(row.low, row.high):
        heard, timed, toa = pools.heard[u], pools.timed[u], pools.toa[u]
        odds, delay = max(row.log_odds[u], -1e100), row.delay[u]
        for i in range(n):
            emitted = toa[i] - timed[i] * delay
            log_odds[i] += heard[i] * odds
            total[i] += emitted
            squares[i] += emitted * emitted
    scales, n_timed, offset = cue_scales(m, g), pools.n_timed[low:high], m.totals.offset[low:high]
    for i in range(n):
        terms = (log_odds[i], squares[i] - total[i] * total[i] / n_timed[i], n_timed[i] - 1.0)
        log_odds[i] = maths.exp(min(_combine(scales, terms) - offset[i], 600.0))


@kernel
def differentiate_cue(m: State, g: int, f: int) -> None:
    """Add the slopes of `log_cue`."""
    design, row, p = m.design, m.row, m.parameters
    _, squares, freedom = cue_terms(m, f)
    at = design.sigma_toa[g, row.group]
    p.gradient[at] += squares / math.pow(p.values[at], 2.0) - freedom
    if design.calling:
        p.gradient[design.cue_rate[g, row.group]] += 1.0
        for u in range(row.low, row.high):
            row.slope[u] -= design.units.effort[u] * row.h[u]
    for d in range(design.fragments.detection_start[f], design.fragments.detection_start[f + 1]):
        u = design.fragments.unit[d]
        hazard = design.units.effort[u] * row.h[u]
        row.slope[u] += 1.0 + hazard * maths.log_excess_slope(hazard)
