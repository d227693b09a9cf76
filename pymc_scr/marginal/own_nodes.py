"""Nodes of its own for an animal whose centre is too precisely known for the common grid."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from pymc_scr._support import Array
from pymc_scr.data.grid import Grid
from pymc_scr.observation.process import Peak

_CORE = 1.5  # the peak's widths, within which the boxes are about equal
_STEP = 0.35  # in arcsinh(distance / core): central boxes are this many cores wide, and then grow
_NEAR = 0.6  # the share of the boxes' reach within which a jump in the integrand matters
_MOST_LINES = 200  # on each axis, of each kind
_CORNERS = np.array([[-1, -1], [-1, 1], [1, -1], [1, 1]])


def focused_nodes(
    region: Any,
    cells: Grid | None,
    peaks: Sequence[Peak],
    places: Array,
    sigma: float,
    widest: float,
    fineness: int,
) -> tuple[Array, Array, Array]:
    """Return the places and areas of an animal's nodes, and the middle of each one's box.

    `places` are those of all its records. The ones that are in no peak count as spread by `sigma`.
    `cells` are given if the integrand jumps between them. The boxes by the peak are at most
    `widest`, and a `fineness` of 2 halves them all and doubles their reach.

    Where the integrand is smooth, one node a box is the midpoint rule, whose error then falls
    exponentially. At a jump it does not, so there the boxes are cut along it and get four nodes.
    Either is within about 0.1% at parameters that suit the records, and `summary` checks that.
    """
    centre, width, narrowest = _expected_peak(region, peaks, places, sigma)
    step = min(_STEP, 0.4 * narrowest / width, widest / (_CORE * width)) / fineness
    reach = fineness * (7 * width + 5 * narrowest)
    end, near = np.arcsinh(reach / (_CORE * width)), _NEAR * reach
    n = min(int(np.ceil(end / step)), _MOST_LINES // 2 * fineness)
    t = np.linspace(-1, 1, 2 * n + 1) * max(end, n * step)
    lines = centre[:, None] + _CORE * width * np.sinh(t)
    if cells is None and shapely.Point(centre).distance(region.boundary) > near:
        middles = (t[1:] + t[:-1]) / 2
        xy = centre + _CORE * width * np.sinh(_pairs(middles, middles))
        area = (_CORE * width * (t[1] - t[0]) * np.cosh(_pairs(middles, middles))).prod(axis=1)
        area *= shapely.area(_clip(lines[0], lines[1], region)) / _pairs(*np.diff(lines)).prod(
            axis=1
        )
        return xy[area > 0], area[area > 0], xy[area > 0]
    x, y = (
        own if cells is None else _with_cells(own, cells.origin[axis], cells.spacing, near)
        for axis, own in enumerate(lines)
    )
    pieces = _clip(x, y, region)
    kept = shapely.area(pieces) > 1e-6 * _pairs(np.diff(x), np.diff(y)).prod(axis=1)
    area, middle, covariance = _moments(pieces[kept])
    xy = middle[:, None] + _CORNERS @ _root(covariance)  # in a whole box, Gauss's points
    return xy.reshape(-1, 2), np.repeat(area / 4, 4), np.repeat(middle, 4, axis=0)


def nearest_cells(grid: Grid, xy: Array) -> Array:
    """The cell that holds each point, or else the nearest one."""
    cell = grid.locate(xy)
    if (cell < 0).any():
        cell[cell < 0] = KDTree(grid.xy).query(xy[cell < 0])[1]
    return cell


def _expected_peak(
    region: Any, peaks: Sequence[Peak], places: Array, sigma: float
) -> tuple[Array, float, float]:
    """Return about where the centre is, how far from there it may be, and its sd given all records.

    Detections narrow the peak, the more so along a direction in which they lie far off. Their mean
    does not say where it is, as at an array's edge they are all to one side. It is between that
    mean and that of the records in the `peaks`, or close by the latter.
    """
    precisions = np.array([peak.width**-2 for peak in peaks])
    own = np.average([peak.places.mean(axis=0) for peak in peaks], axis=0, weights=precisions)
    sigma = min(sigma, *(peak.width * np.sqrt(len(peak.places)) for peak in peaks))
    every, precise = ((x - own) / sigma for x in (places, np.vstack([p.places for p in peaks])))
    n_others, scatter = len(every) - len(precise), every.T @ every - precise.T @ precise
    pull = (every.sum(axis=0) - precise.sum(axis=0)) / sigma
    pooled = own + pull / (precisions.sum() + n_others / sigma**2)
    precision = precisions.sum() + max(n_others, np.linalg.eigvalsh(scatter)[1]) / sigma**2
    ends = shapely.get_coordinates(shapely.shortest_line(region, shapely.points([own, pooled])))
    # Records that centre outside the region press the centre against its edge.
    pressure = np.linalg.norm(ends[0] - own) * precisions.sum() / 2
    width = np.hypot(precisions.sum() ** -0.5, np.linalg.norm(ends[0] - ends[2]) / (2 * _CORE))
    return (ends[0] + ends[2]) / 2, float(width), float((precision + pressure**2) ** -0.5)


def _pairs(x: Array, y: Array) -> Array:
    """Every combination of an x and a y, as points."""
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


def _with_cells(lines: Array, origin: float, spacing: float, near: float) -> Array:
    """Add the cells' edges near the middle line, and drop the lines that those make needless."""
    middle, half = lines[len(lines) // 2], min(near, _MOST_LINES * spacing / 2)
    first, last = (middle - origin + np.array([-half, half])) / spacing
    edges = origin + spacing * np.arange(np.ceil(first), last)
    needed = (np.abs(lines - middle) > half) | (np.gradient(lines) < spacing)
    return np.union1d(edges, lines[needed])


def _clip(x: Array, y: Array, region: Any) -> Array:
    """The part inside a region of each box between some lines."""
    pieces = shapely.box(*_pairs(x[:-1], y[:-1]).T, *_pairs(x[1:], y[1:]).T)
    shapely.prepare(region)
    crossed = ~shapely.contains(region, pieces)
    nearby = region & shapely.box(x[0], y[0], x[-1], y[-1])
    pieces[crossed] = shapely.intersection(pieces[crossed], nearby)
    return pieces


def _moments(pieces: Array) -> tuple[Array, Array, Array]:
    """Return polygons' areas, centroids and covariances, by the shoelace formula."""
    area, middle = shapely.area(pieces), shapely.get_coordinates(shapely.centroid(pieces))
    parts, of_part = shapely.get_parts(shapely.normalize(pieces), return_index=True)
    rings, of_ring = shapely.get_rings(parts, return_index=True)
    corners, ring = shapely.get_coordinates(rings, return_index=True)
    piece, joined = of_part[of_ring[ring]], ring[1:] == ring[:-1]
    corners = corners - middle[piece]
    a, b = corners[:-1][joined], corners[1:][joined]
    twice = a[:, 1] * b[:, 0] - a[:, 0] * b[:, 1]  # a triangle's area; outer rings run clockwise
    squares = sum(v[:, :, None] * v[:, None] for v in (a, b, a + b))
    second = np.zeros((len(pieces), 2, 2))
    np.add.at(second, piece[1:][joined], twice[:, None, None] * squares / 24)
    return area, middle, second / area[:, None, None]


def _root(matrices: Array) -> Array:
    """The symmetric square roots of 2 × 2 covariances."""
    root_det = np.sqrt(np.maximum(np.linalg.det(matrices), 0))[:, None, None]
    trace = np.trace(matrices, axis1=1, axis2=2)[:, None, None]
    return (matrices + root_det * np.eye(2)) / np.sqrt(trace + 2 * root_det)
