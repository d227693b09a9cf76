"""Detections whose cell matters: binary or dispersed ones in pools, and presences."""

import math

from pymc_scr._numba import maths
from pymc_scr._numba.jit import kernel
from pymc_scr._numba.structs import Floats
from pymc_scr.observation.captures.layout import Captures
from pymc_scr.observation.interface import (
    FocalAnimal,
)

SUREST = 20.0  # the hazard past which a binary detection's odds swamp the rest of a pool's total


@kernel
def can_total(captures: Captures, values: Floats) -> bool:
    """Whether the parameters leave every pool's total enough digits."""
    units, first = captures.row.hazards.units, captures.first_pool
    for pool in range(first[0], first[-1] if captures.coupling.binary else 0):
        for group in range(len(units.intercept)):
            peak = values[units.intercept[group, captures.pool_unit[pool]]]
            peak = -math.log1p(-peak) if units.probability else peak
            if peak * captures.cells.pool_effort[pool] > SUREST:
                return False
    return True


@kernel
def add_odd_rates(captures: Captures, animal: FocalAnimal, low: int, high: int) -> None:
    """Add the factor by which one more detection in a pool's cell would multiply the weight."""
    cells, h, unidentified = captures.cells, captures.row.h, captures.unidentified[animal.group]
    crowd, alpha = (
        cells.crowd,
        animal.parameters.values[captures.histories.alpha[animal.session, animal.group]],
    )
    for pool in range(low, high):
        crowd[pool] = 0.0
    for f in animal.fragments[: animal.n_fragments]:
        for at in range(cells.rival_start[f], cells.rival_start[f + 1]):
            crowd[cells.rival[at]] += 1.0
    for pool in range(low, high):
        u = captures.pool_unit[pool]
        x = cells.pool_effort[pool] * h[u]
        if captures.coupling.binary:
            odds = (
                x * (1.0 + x * (1 / 2 + x * (1 / 6 + x / 24))) if x < 2e-3 else maths.exp(x) - 1.0
            )
            rate = 0.0 if crowd[pool] else odds
        else:
            rate = x * (alpha + crowd[pool]) / (alpha + x)
        animal.totals.change[pool] += (
            animal.totals.fits[animal.pools.pattern[pool]] * rate * unidentified[u]
        )


@kernel
def end_at_arrivals(captures: Captures, values: Floats) -> None:
    cells, effort = captures.cells, captures.row.effort
    for u in range(len(effort)):
        effort[u] = captures.row.hazards.units.effort[u]
        for c in range(cells.present_start[u], cells.present_start[u + 1]):
            effort[u] -= cells.present_effort[c] * (1.0 - values[cells.arrival[c]])


@kernel
def differentiate_arrivals(captures: Captures, animal: FocalAnimal) -> None:
    cells, row, parameters = captures.cells, captures.row, animal.parameters
    for u in range(row.low, row.high):
        for c in range(cells.present_start[u], cells.present_start[u + 1]):
            at = cells.arrival[c]
            parameters.gradient[at] -= cells.present_effort[c] * parameters.values[at] * row.h[u]
