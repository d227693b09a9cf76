"""Whether the state space is wide and fine enough for a fitted survey."""

from collections.abc import Callable

import numpy as np
import shapely

from pymc_scr._support import Array, rounded
from pymc_scr.data.access import clearance_of
from pymc_scr.observation.process import widest_spacing
from pymc_scr.spec.detection import hazard_at
from pymc_scr.spec.survey import SurveySpec


def usual(spec: SurveySpec, medians: dict[str, Array], name: str) -> Array:
    """Return a parameter's values, less those for rare classes and extreme values of a trait."""
    values, population = medians[name], spec.population
    for axis, dim in enumerate(spec.dims[name]):
        if dim in population.n_common:
            values = values.take(range(population.common(dim), values.shape[axis]), axis)
        elif dim in population.values:
            values = values.compress(np.abs(population.values[dim]) < 1.7, axis)
    return values


def _buffers(spec: SurveySpec, medians: dict[str, Array]) -> tuple[float, float]:
    """Return the narrowest buffer that will do, and the one to recommend, in sigmas."""
    if spec.curve.buffers:
        return spec.curve.buffers
    # Otherwise take the last distances at which, for any shape, it is over 1% and 0.1%.
    r, shapes = np.geomspace(1, 1000, 400), np.reshape(medians.get("shape", 1.0), (-1, 1))
    height = np.atleast_2d(hazard_at(spec.detection, r, 0.01, 1.0, shapes)).max(axis=0) / 0.01
    beyond = np.maximum.accumulate(height[::-1])[::-1]  # the highest at any greater distance
    least, good = (r[min(int(np.sum(beyond > level)), 399)] for level in (0.01, 0.001))
    return least, good


def narrow_buffer(spec: SurveySpec, medians: dict[str, Array]) -> str | None:
    """Report a buffer that is narrow for one of our detection functions, over straight lines."""
    sigma, (least, good) = float(usual(spec, medians, "sigma").max()), _buffers(spec, medians)
    buffer = min(
        clearance_of(spec.population.spaces[t], one.xy) for t, one in spec.sessions.items()
    )
    if buffer >= least * sigma:
        return None
    return (
        f"The buffer, {rounded(buffer)}, is narrow for the fitted sigma, {rounded(sigma)}: animals "
        "from outside the state space would be detected, which inflates density. Unless its edge "
        f"is the edge of the habitat, refit with a buffer of {rounded(good * sigma, 3)} or more."
    )


def coarse_cells(spec: SurveySpec, sigma: float, most_records: int) -> str | None:
    """Report cells too coarse for the user's hazards or distances, which are constant in each."""
    widest = widest_spacing(sigma * spec.curve.peak_width, most_records)
    if (spacing := max(spec.population.grids[t].spacing for t in spec.sessions)) <= widest:
        return None
    return (
        f"The grid's spacing, {rounded(spacing)}, is too coarse for the fitted sigma, "
        f"{rounded(sigma)}, so the likelihood is inexact. Refit with a state space of "
        f"spacing={rounded(0.6 * widest, 3)}."
    )


def footprint_problems(
    spec: SurveySpec, hazards: Callable[[int, Array], Array], most_records: int
) -> list[str | None]:
    """Report a narrow buffer, a short reach or coarse cells, from any survey's fitted hazards.

    `hazards` takes a session and some places, and returns a table of place × detector.
    """
    edge = outer = 0.0
    sigmas = []
    for t, session in spec.sessions.items():
        space, grid = spec.population.spaces[t], spec.population.grids[t]
        some = slice(None, None, 1 + len(grid.xy) * len(session.xy) // 4_000_000)
        inside = hazards(t, grid.xy[some])
        outline = shapely.segmentize(space.geometry.boundary, space.spacing)
        on_outline = hazards(t, shapely.get_coordinates(outline)).max(axis=1)
        edge = max(edge, np.quantile(on_outline, 0.75) / (np.minimum(inside.max(), 1.0) + 1e-300))
        gaps = np.linalg.norm(grid.xy[some, None] - session.xy, axis=-1) / (spec.reach or np.inf)
        floor = np.where(gaps <= 1, inside, np.inf).min(axis=0)  # as where paths are cut short
        far = (gaps > 0.9) | ((inside <= floor * (1 + 1e-9)) & bool(spec.table))
        outer = max(outer, (inside * far).sum() / (inside.sum() + 1e-300))
        area = grid.area[some] * some.step  # a half-normal has this ratio at 4π sigma²
        sigmas += list(np.sqrt((area @ inside) ** 2 / (area @ inside**2 + 1e-300) / (4 * np.pi)))
    problems = {
        f"The buffer is narrow: along a quarter of its edge, the hazard is over {edge:.0%} of its "
        "peak. That inflates density. Widen it, unless its edge is the habitat's.": edge > 0.025,
        "Detection has not died away at the longest distances, which biases density. Refit with "
        "a longer reach=, and a higher limit= in any least_cost.": outer > 1e-3,
    }
    found: list[str | None] = [problem for problem, holds in problems.items() if holds]
    if spec.table:
        found.append(coarse_cells(spec, float(np.median(sigmas)), most_records))
    return found
