"""What couples an animal's detections: negative binomial counts, and a latent first capture."""

import math

from pymc_scr.kernels import maths
from pymc_scr.kernels.encounters import minus_log_zero
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.layout import GLOBAL
from pymc_scr.kernels.state import State

_NEVER = 1 << 40


@inline
def _memory(m: State, u: int) -> int:
    """The entry of `first_capture` that governs a unit."""
    return 0 if m.design.latent_response == GLOBAL else m.design.units.detector[u]


@kernel
def _log_exposure_after_capture(m: State, g: int, k: int) -> float:
    """Find the first captures, and correct the chance of zeros on the occasions after them."""
    units, fragments, row = m.design.units, m.design.fragments, m.row
    for u in range(row.low, row.high):
        row.first_capture[_memory(m, u)] = _NEVER
    f = m.animals.head[k]
    while f >= 0:
        for d in range(fragments.detection_start[f], fragments.detection_start[f + 1]):
            at = _memory(m, fragments.unit[d])
            row.first_capture[at] = min(row.first_capture[at], fragments.occasion[d])
        f = m.animals.next[f]
    at, total = m.design.response[g, row.group], 0.0
    response = m.parameters.values[at]
    for u in range(row.low, row.high):
        first = row.first_capture[_memory(m, u)]
        if first == _NEVER or row.h[u] < 1e-16:
            continue
        for visit in range(units.visit_start[u], units.visit_start[u + 1]):
            if units.visit_occasion[visit] > first:
                mean = units.visit_effort[visit] * row.h[u]
                total -= minus_log_zero(m, g, u, mean, -1.0)
                before = row.slope[u]
                total -= minus_log_zero(m, g, u, response * mean, 1.0)
                if m.differentiate:
                    m.parameters.gradient[at] += row.slope[u] - before
    return total


@kernel
def _earlier_in_cell(m: State, k: int, f: int, d: int) -> float:
    """Count the animal's detections, listed before `d`, at its detector and occasion."""
    fragments, other, total = m.design.fragments, m.animals.head[k], 0.0
    while True:
        stop = d if other == f else fragments.detection_start[other + 1]
        for e in range(fragments.detection_start[other], stop):
            if (
                fragments.unit[e] == fragments.unit[d]
                and fragments.occasion[e] == fragments.occasion[d]
            ):
                total += fragments.count[e]
        if other == f:
            return total
        other = m.animals.next[other]


@kernel
def log_coupling(m: State, g: int, k: int) -> float:
    """What an animal's log likelihood adds to that of independent, naive Poisson detections.

    A negative binomial count of y is its chance of zero, times mean / (1 + mean / alpha) for each
    detection, times the product of (1 + i / alpha) for i below y, over y!.
    """
    design, row, p = m.design, m.row, m.parameters
    fragments = design.fragments
    at_response, at_alpha = design.response[g, row.group], design.alpha[g, row.group]
    alpha = p.values[at_alpha]
    total = _log_exposure_after_capture(m, g, k) if design.latent_response else 0.0
    f = m.animals.head[k]
    while f >= 0:
        for d in range(fragments.detection_start[f], fragments.detection_start[f + 1]):
            u, count = fragments.unit[d], fragments.count[d]
            after = (
                design.latent_response and fragments.occasion[d] > row.first_capture[_memory(m, u)]
            )
            response = p.values[at_response] if after else 1.0
            damping = 0.0
            if after:
                total += count * math.log(response)
            if design.dispersed:
                ratio = response * fragments.effort[d] * row.h[u] / alpha
                total -= count * maths.log1p(ratio)
                damping = count * ratio / (1.0 + ratio)
                earlier = _earlier_in_cell(m, k, f, d)
                for i in range(int(earlier), int(earlier + count)):
                    total += maths.log1p(i / alpha)
                    p.gradient[at_alpha] -= i / (alpha + i)
            if m.differentiate:
                row.slope[u] -= damping
                p.gradient[at_alpha] += damping
                p.gradient[at_response] += count - damping if after else 0.0
        f = m.animals.next[f]
    return total
