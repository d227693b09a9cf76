"""The likelihood of marks that may have been misread."""

import math

from pymc_scr.kernels.jit import kernel
from pymc_scr.kernels.layout import Readings
from pymc_scr.kernels.parameters import Parameters
from pymc_scr.kernels.structs import Ints


@kernel
def log_readings(
    readings: Readings, parameters: Parameters, pattern: int, levels: Ints, weight: float
) -> float:
    """The log chance of a pattern's readings at true `levels`. Adds `weight` times its slopes."""
    total, product = 0.0, 1.0
    for r in range(readings.start[pattern], readings.start[pattern + 1]):
        at = readings.offset[r] + levels[readings.mark[r]]
        product *= readings.constant[at] * parameters.values[readings.position[at]]
        parameters.gradient[readings.position[at]] += weight
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
    return total if product == 1.0 else total + math.log(product)
