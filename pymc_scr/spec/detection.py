"""The table of detection functions.

A detection function is an intercept times a *curve*, which is at most 1 and dies away with the
distance from an animal's centre. The kernels have their own form of each curve, with its
derivatives, in observation/common/curves.py. docs/extending.md says how to add one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_scr._support import Array


@dataclass(frozen=True, kw_only=True)
class Curve:
    """What the package needs to know of a curve. Distances are in units of its sigma.

    Only `height` states the model. The other numbers steer proposals, grids, the default prior,
    warnings and plots, and their defaults suit a curve with a long tail.
    """

    name: str  # This value of `detection=` makes the curve a probability, with the intercept g0.
    hazard_name: str | None = None  # This one, if any, makes it a hazard, with the intercept lam0.
    height: Callable[[Array, Any], Array]  # The formula, given the distance and the shape.
    has_shape: bool = False  # Whether it uses the parameter `shape`.
    spread: float = 1.7  # About the sd, on each axis, of an animal's detections.
    peak_width: float = 1.3  # The sigma of a half-normal that needs as fine a grid.
    usual_sigma: float = 1.0  # The median of sigma's default prior, over the survey's length scale.
    plotted_to: float = 5.0  # The distance at which a plot of the curve ends.
    # The (distance / sigma)² given to a pair beyond `reach=`, at which the curve is negligible.
    far_squared: float = 1e12
    # The buffer beyond which 2% of a detector's encounters lie, and the buffer to recommend.
    # Without them, both are found from the curve's height.
    buffers: tuple[float, float] | None = None


CURVES = (
    Curve(
        name="halfnormal",
        hazard_name="hazard_halfnormal",
        height=lambda r, shape: np.exp(-(r**2) / 2),
        spread=1.0,
        peak_width=1.0,
        plotted_to=3.5,
        far_squared=2e4,
        buffers=(2.75, 4.0),
    ),
    Curve(
        name="exponential",
        hazard_name="hazard_exponential",
        height=lambda r, shape: np.exp(-r),
        usual_sigma=0.5,
        far_squared=2e4,
        buffers=(5.7, 8.0),
    ),
    Curve(name="hazard_rate", height=lambda r, shape: -np.expm1(-(r**-shape)), has_shape=True),
)
# The curve for each value of `detection=`.
DETECTION = {curve.hazard_name: curve for curve in CURVES if curve.hazard_name}
DETECTION |= {curve.name: curve for curve in CURVES}


def hazard_at(detection: str, distance: Array, intercept: Any, sigma: Any, shape: Any) -> Array:
    """Return the hazard of detection per unit of effort. A probability p has -log(1 - p)."""
    curve = DETECTION[detection]
    with np.errstate(divide="ignore", over="ignore"):
        value = intercept * curve.height(distance / sigma, shape)
    return -np.log1p(-np.minimum(value, 1 - 1e-15)) if detection == curve.name else value
