"""One animal's hazards at the detectors."""

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.maths import search
from pymc_scr._numba.structs import Floats, Ints, Struct
from pymc_scr.observation.detectors.hazard import (
    Hazards,
    Units,
    chain_rule,
    evaluate,
    is_plain,
    new_hazards,
    pass_pairs,
    read_pair,
    tabulate,
)
from pymc_scr.observation.interface import (
    FocalAnimal,
    Scales,
)
from pymc_scr.observation.parameters import Parameters


class CentreHazards(Struct):
    """The arrays are by unit, and valid from `low` up to `high`."""

    hazards: Hazards
    low: int = 0
    high: int = 0
    total: float = 0.0  # the sum of effort × hazard
    effort: Floats  # the units', unless a process changes it
    r2: Floats
    log_h: Floats
    h: Floats
    slope: Floats  # of the log likelihood, by log hazard
    by_sigma: Floats
    pair: Ints  # the position of the animal's pair with it
    pair_by_column: Ints


def new_centre_hazards(units: Units) -> CentreHazards:
    zeros = np.zeros(len(units.x))
    return CentreHazards(
        hazards=new_hazards(units),
        effort=units.effort,
        r2=zeros,
        log_h=zeros,
        h=zeros,
        slope=zeros,
        by_sigma=zeros,
        pair=zeros,
        pair_by_column=np.zeros(units.pairs.unit_column.max() + 1),
    )


@kernel
def prepare_row(row: CentreHazards, parameters: Parameters, scales: Scales) -> bool:
    valid = tabulate(row.hazards, parameters.values)
    for t in range(len(scales.spread)):
        scales.spread[t] = max(scales.spread[t], row.hazards.spread[t])
    return valid


@inline
def within_reach(row: CentreHazards, animal: FocalAnimal) -> tuple[int, int]:
    """The range of units outside which an animal's hazards are negligible."""
    units, reach = row.hazards.units, row.hazards.reach[animal.session]
    low, high = units.start[animal.session], units.start[animal.session + 1]
    if high - low <= 200:
        return low, high
    ordered = units.y if units.along_y else units.x
    centre = animal.y if units.along_y else animal.x
    low = search(ordered, low, high, centre - reach)
    return low, search(ordered, low, high, centre + reach)


@kernel
def _read_pairs(row: CentreHazards, animal: FocalAnimal) -> None:
    hazards, pairs = row.hazards, row.hazards.units.pairs
    cell = pairs.cell_start[animal.session] + animal.cell
    for u in range(row.low, row.high):
        row.pair_by_column[pairs.unit_column[u]] = 0
    for at in range(pairs.start[cell], pairs.start[cell + 1]):
        row.pair_by_column[pairs.column[at]] = pairs.first + at
    for u in range(row.low, row.high):
        row.pair[u], precision = (
            row.pair_by_column[pairs.unit_column[u]],
            hazards.precision[animal.group, u],
        )
        row.r2[u], row.log_h[u] = read_pair(
            hazards.units, animal.parameters.values, row.pair[u], precision, row.log_h[u]
        )


@kernel
def expose(row: CentreHazards, animal: FocalAnimal, low: int, high: int) -> None:
    """Fill the row for an animal. Its slopes start as those of minus the total."""
    hazards, units, group = row.hazards, row.hazards.units, animal.group
    row.low, row.high, x, y = low, high, animal.x, animal.y
    unit_x, unit_y = units.x[low:high], units.y[low:high]
    precision = hazards.precision[group][low:high]
    log_intercept = hazards.log_intercept[group][low:high]
    r2, log_h, h = row.r2[low:high], row.log_h[low:high], row.h[low:high]
    effort, total = row.effort[low:high], 0.0
    if is_plain(units) and not animal.differentiate:
        for i in range(len(h)):
            dx, dy = unit_x[i] - x, unit_y[i] - y
            log_h[i] = log_intercept[i] - 0.5 * (dx * dx + dy * dy) * precision[i]
        for i in range(len(h)):
            h[i] = value = maths.exp(log_h[i])
            total += effort[i] * value
        row.total = total
        return
    for i in range(len(r2)):
        dx, dy = unit_x[i] - x, unit_y[i] - y
        r2[i] = (dx * dx + dy * dy) * precision[i]
        log_h[i] = log_intercept[i]
    if units.pairs.given and low < high:
        _read_pairs(row, animal)
    evaluate(units, animal.parameters.values[units.shape[animal.session, group]], r2, log_h, h)
    for i in range(len(h)):
        total += effort[i] * h[i]
    row.total = total
    if animal.differentiate:
        slope = row.slope[low:high]
        for i in range(len(h)):
            slope[i] = -effort[i] * h[i]


@kernel
def pass_slopes(row: CentreHazards, animal: FocalAnimal) -> None:
    """Add the row's slopes to the parameters' gradient."""
    units, gradient, low, high = row.hazards.units, animal.parameters.gradient, row.low, row.high
    slope, by_sigma, at = (
        row.slope[low:high],
        row.by_sigma[low:high],
        units.shape[animal.session, animal.group],
    )
    shape = animal.parameters.values[at]
    gradient[at] += chain_rule(units, shape, row.r2[low:high], row.h[low:high], slope, by_sigma)
    if units.pairs.given:
        pass_pairs(units, gradient, row.pair[low:high], slope, by_sigma)
    _scatter(gradient, units.intercept[animal.group][low:high], slope)
    _scatter(gradient, units.sigma[animal.group][low:high], by_sigma)


@inline
def _scatter(gradient: Floats, positions: Ints, slopes: Floats) -> None:
    at, run = 0, 0.0  # neighbours mostly share a position, so add whole runs
    for i in range(len(slopes)):
        if positions[i] != at:
            gradient[at] += run
            at, run = positions[i], 0.0
        run += slopes[i]
    gradient[at] += run
