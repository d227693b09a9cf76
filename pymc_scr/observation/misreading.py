"""The likelihood of marks that may have been misread."""

import math

from pymc_scr._numba.jit import kernel
from pymc_scr._numba.structs import Ints
from pymc_scr.identity.structs import Readings
from pymc_scr.observation.parameters import Parameters


@kernel
def log_readings(
    readings: Readings, parameters: Parameters, pattern: int, levels: Ints, rank: int, weight: float
) -> float:
    """Return the log chance of a pattern's readings, and add `weight` times its gradient.

    Their owner has the true `levels`, and `rank` among the named animals, or -1 if it has no name.
    """
    total, product = 0.0, 1.0
    for r in range(readings.start[pattern], readings.start[pattern + 1]):
        mark = readings.mark[r]
        at = readings.offset[r] + (levels[mark] if mark >= 0 else readings.lacking[-1 - mark, rank])
        product *= readings.constant[at] * parameters.values[readings.position[at]]
        parameters.gradient[readings.position[at]] += weight
        if product < 1e-100:  # Logarithms are slow, so one is taken only to avoid underflow.
            total, product = total + math.log(product), 1.0
    return total if product == 1.0 else total + math.log(product)
