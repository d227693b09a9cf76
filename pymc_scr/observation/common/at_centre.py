"""One animal's hazards at the detectors, for the latent method."""

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, Ints
from pymc_scr.observation.common import hazard
from pymc_scr.observation.interface import FocalAnimal, Scales


class CentreHazards(hazard.Hazards):
    """The focal animal's hazards. The arrays are by unit, and valid from `low` up to `high`."""

    low: int = 0
    high: int = 0
    total: float = 0.0  # the sum of effort × hazard
    effort: Floats  # the units', unless a process changes it
    r2: Floats
    log_h: Floats
    h: Floats
    by_log_h: Floats
    by_sigma: Floats
    pair: Ints  # the position of the user's value for the unit and the animal's cell
    pair_by_column: Ints  # the same, by detector


def new_centre_hazards(units: hazard.Units) -> CentreHazards:
    """Return working memory for one animal's hazards."""
    zeros = np.zeros(len(units.x))
    return CentreHazards(
        **hazard.hazard_fields(units),
        effort=units.effort,
        r2=zeros,
        log_h=zeros,
        h=zeros,
        by_log_h=zeros,
        by_sigma=zeros,
        pair=zeros,
        pair_by_column=np.zeros(units.pairs.unit_column.max() + 1),
    )


@kernel
def prepare_hazards(hazards: CentreHazards, values: Floats, scales: Scales) -> bool:
    """Read new values of the parameters, widen the spreads, and say whether they are valid."""
    valid = hazard.tabulate(hazards, values)
    for t in range(len(scales.spread)):
        scales.spread[t] = max(scales.spread[t], hazards.spread[t])
    return valid


@inline
def within_reach(hazards: CentreHazards, animal: FocalAnimal) -> tuple[int, int]:
    """Return a range of units outside which an animal's hazards are negligible."""
    units, reach = hazards.units, hazards.reach[animal.session]
    low, high = units.start[animal.session], units.start[animal.session + 1]
    if high - low <= 200:  # So few units are not searched.
        return low, high
    ordered = units.y if units.along_y else units.x
    centre = animal.y if units.along_y else animal.x
    low = maths.search(ordered, low, high, centre - reach)
    return low, maths.search(ordered, low, high, centre + reach)


@kernel
def _read_pairs(hazards: CentreHazards, animal: FocalAnimal) -> None:
    """Replace `r2` and the log intercepts with what the user gave for the animal's cell."""
    pairs, precision = hazards.units.pairs, hazards.precision[animal.group]
    cell = pairs.cell_start[animal.session] + animal.cell
    for u in range(hazards.low, hazards.high):
        hazards.pair_by_column[pairs.unit_column[u]] = 0
    for at in range(pairs.start[cell], pairs.start[cell + 1]):
        hazards.pair_by_column[pairs.column[at]] = pairs.first + at
    values, r2, log_h = animal.parameters.values, hazards.r2, hazards.log_h
    for u in range(hazards.low, hazards.high):
        hazards.pair[u] = at = hazards.pair_by_column[pairs.unit_column[u]]
        r2[u], log_h[u] = hazard.read_pair(pairs, values, at, precision[u], log_h[u])


@kernel
def fill_hazards(hazards: CentreHazards, animal: FocalAnimal, low: int, high: int) -> None:
    """Compute an animal's hazards at a range of units, and their total.

    If the gradient is wanted, `by_log_h` starts as the derivatives of minus that total.
    """
    hazards.low, hazards.high = low, high
    units, x, y = hazards.units, animal.x, animal.y
    unit_x, unit_y = units.x[low:high], units.y[low:high]
    precision = hazards.precision[animal.group][low:high]
    log_intercept = hazards.log_intercept[animal.group][low:high]
    r2, log_h, h = hazards.r2[low:high], hazards.log_h[low:high], hazards.h[low:high]
    effort, total = hazards.effort[low:high], 0.0
    if hazard.is_plain(units) and not animal.differentiate:
        for i in range(len(h)):
            dx, dy = unit_x[i] - x, unit_y[i] - y
            log_h[i] = hazard.log_plain_hazard(log_intercept[i], precision[i], dx, dy)
        for i in range(len(h)):
            h[i] = value = maths.exp(log_h[i])
            total += effort[i] * value
        hazards.total = total
        return
    for i in range(len(r2)):
        dx, dy = unit_x[i] - x, unit_y[i] - y
        r2[i], log_h[i] = (dx * dx + dy * dy) * precision[i], log_intercept[i]
    if units.pairs.given and low < high:
        _read_pairs(hazards, animal)
    hazard.evaluate(units, animal, r2, log_h, h)
    for i in range(len(h)):
        total += effort[i] * h[i]
    hazards.total = total
    if animal.differentiate:
        by_log_h = hazards.by_log_h[low:high]
        for i in range(len(h)):
            by_log_h[i] = -effort[i] * h[i]


@kernel
def differentiate_hazards(hazards: CentreHazards, animal: FocalAnimal) -> None:
    """Carry `by_log_h` back to the detection function's parameters, and add it to the gradient."""
    units, gradient = hazards.units, animal.parameters.gradient
    low, high = hazards.low, hazards.high
    by_log_h, by_sigma = hazards.by_log_h[low:high], hazards.by_sigma[low:high]
    hazard.chain_rule(units, animal, hazards.r2[low:high], hazards.h[low:high], by_log_h, by_sigma)
    if units.pairs.given:
        positions = hazards.pair[low:high]
        hazard.differentiate_pairs(units.pairs, gradient, positions, by_log_h, by_sigma)
    _add_at(gradient, units.intercept[animal.group][low:high], by_log_h)
    _add_at(gradient, units.sigma[animal.group][low:high], by_sigma)


@inline
def _add_at(gradient: Floats, positions: Ints, derivatives: Floats) -> None:
    """Add each derivative at its position. Neighbours mostly share one, so sum runs first."""
    at, run = 0, 0.0
    for i in range(len(derivatives)):
        if positions[i] != at:
            gradient[at] += run
            at, run = positions[i], 0.0
        run += derivatives[i]
    gradient[at] += run
