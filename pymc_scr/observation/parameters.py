"""The one vector of all parameters, and its gradient."""

import numpy as np

from pymc_scr._numba import maths
from pymc_scr._numba.jit import kernel
from pymc_scr._numba.structs import Floats, Ints, Struct
from pymc_scr.identity.structs import Classes


class Parameters(Struct):
    """The values of all parameters. Position 0 holds 1, and stands in for any that is absent."""

    values: Floats
    gradient: Floats
    at_most_one: Ints  # positions of the parameters that are probabilities


@kernel
def are_valid(parameters: Parameters, classes: Classes) -> bool:
    """Say whether all values are finite and in range, and each mark's proportions sum to one."""
    values = parameters.values
    for i in range(len(values)):
        if not 0.0 <= values[i] < np.inf:
            return False
    for i in range(len(parameters.at_most_one)):
        if values[parameters.at_most_one[i]] > 1.0:
            return False
    for t in range(len(classes.proportions)):
        for mark in range(len(classes.levels)):
            total = 0.0
            for level in range(classes.common[mark]):
                total += values[classes.proportions[t, mark] + level]
            if abs(total - 1.0) > 1e-5:
                return False
    return True


@kernel
def clear_gradient(parameters: Parameters) -> None:
    """Set the gradient to zero, before derivatives are added to it."""
    maths.fill(parameters.gradient, 0.0)


@kernel
def finish_gradient(parameters: Parameters) -> None:
    """Turn the gradient by log parameter into the gradient by parameter."""
    values, gradient = parameters.values, parameters.gradient
    for i in range(len(values)):
        gradient[i] = gradient[i] / values[i] if values[i] > 0.0 else 0.0
