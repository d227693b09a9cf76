"""Look up a parameter for the animal or the tile that a process is being asked about.

Throughout the kernels, ``by_x`` is the derivative of the log likelihood with respect to x. If x is
a parameter, it is the derivative with respect to the parameter's logarithm.
"""

from pymc_scr._numba.jit import inline
from pymc_scr._numba.structs import IntTable
from pymc_scr.observation.interface import FocalAnimal, Tile

Focal = FocalAnimal | Tile  # Both have the parameters, a session and a group.


@inline
def value_of(focal: Focal, positions: IntTable) -> float:
    """Return the value of a parameter whose positions are tabulated as session × group."""
    return focal.parameters.values[positions[focal.session, focal.group]]


@inline
def add_derivative(focal: Focal, positions: IntTable, derivative: float) -> None:
    """Add to the gradient a derivative by the logarithm of such a parameter."""
    focal.parameters.gradient[positions[focal.session, focal.group]] += derivative
