"""Detections whose cell matters: binary or negative binomial ones in pools, and presences."""

import math

from pymc_scr._numba import maths
from pymc_scr._numba.jit import kernel
from pymc_scr._numba.structs import Floats
from pymc_scr.observation.captures.formulas import one_more_detection
from pymc_scr.observation.captures.layout import Captures
from pymc_scr.observation.focal import value_of
from pymc_scr.observation.interface import FocalAnimal

SUREST = 20.0  # Past this hazard, a binary detection's odds swamp the rest of a pool's total.


@kernel
def can_total_odds(captures: Captures, values: Floats) -> bool:
    """Say whether all binary detections' odds are small enough for a pool's total to be precise."""
    units = captures.hazards.units
    for pool in range(captures.first_pool[0], captures.first_pool[-1]):
        for group in range(len(units.intercept)):
            peak = values[units.intercept[group, captures.pool_unit[pool]]]
            peak = -math.log1p(-peak) if units.probability else peak
            if peak * captures.cells.pool_effort[pool] > SUREST:
                return False
    return True


@kernel
def add_non_poisson_rates(captures: Captures, animal: FocalAnimal, low: int, high: int) -> None:
    """Add the animal's rates to a range of pools, allowing for what it owns in their cells."""
    cells, h, unidentified = captures.cells, captures.hazards.h, captures.unidentified[animal.group]
    n_owned, alpha = cells.n_owned, value_of(animal, captures.histories.alpha)
    maths.fill(n_owned[low:high], 0.0)
    for f in animal.fragments[: animal.n_fragments]:
        for at in range(cells.shared_start[f], cells.shared_start[f + 1]):
            n_owned[cells.shared_pool[at]] += 1.0
    totals, binary = animal.totals, captures.coupling.binary
    for pool in range(low, high):
        u = captures.pool_unit[pool]
        rate = one_more_detection(binary, cells.pool_effort[pool] * h[u], n_owned[pool], alpha)
        totals.change[pool] += totals.fits[animal.pools.pattern[pool]] * rate * unidentified[u]


@kernel
def end_at_arrivals(captures: Captures, values: Floats) -> None:
    """Take off each unit's effort the part that follows the first arrival, in each presence."""
    cells, effort = captures.cells, captures.hazards.effort
    for u in range(len(effort)):
        effort[u] = captures.hazards.units.effort[u]
        for c in range(cells.present_start[u], cells.present_start[u + 1]):
            effort[u] -= cells.present_effort[c] * (1.0 - values[cells.arrival[c]])


@kernel
def differentiate_arrivals(captures: Captures, animal: FocalAnimal) -> None:
    """Add to the gradient the derivatives by the times of those arrivals."""
    cells, hazards, values = captures.cells, captures.hazards, animal.parameters.values
    for u in range(hazards.low, hazards.high):
        for c in range(cells.present_start[u], cells.present_start[u + 1]):
            at = cells.arrival[c]
            animal.parameters.gradient[at] -= cells.present_effort[c] * values[at] * hazards.h[u]
