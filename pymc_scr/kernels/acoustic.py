"""The likelihood of one cue: which microphones heard it, and when."""

import math

from pymc_scr.kernels import maths
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.state import State


@inline
def cue_scales(m: State, g: int) -> tuple[float, float, float]:
    """Return what all cues of the row's animal share: a log rate, log sigma_toa, 1/sigma_toa²."""
    values, group = m.parameters.values, m.row.group
    sigma = values[m.design.sigma_toa[g, group]]
    log_rate = 0.0  # a lone cue's chance of going unheard is in its exposure already
    if m.design.calling:
        log_rate = maths.log(values[m.design.cue_rate[g, group]]) - m.row.total
    return log_rate, maths.log(sigma), 1.0 / (sigma * sigma)


@inline
def cue_terms(m: State, f: int) -> tuple[float, float, float]:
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
def log_cue(m: State, f: int, scales: tuple[float, float, float]) -> float:
    """The log rate at which the row's animal gives this cue."""
    log_odds, squares, freedom = cue_terms(m, f)
    return scales[0] + log_odds - freedom * scales[1] - 0.5 * squares * scales[2]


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
