"""Cells from a list of their centres."""

import re
from typing import Literal

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pymc_scr._support import Array, check_positive, listing, warn
from pymc_scr.data.grid import Grid, check_size
from pymc_scr.data.spelling import find_column, header_key, label, truth
from pymc_scr.data.table import Table

_FLAG = re.compile(r"(is)?(hab(itat)?|avail(able)?|suit(able)?|good)(habitat|flag)?")


def select_habitat(
    values: pd.DataFrame, habitat: str | Literal[False] | None
) -> tuple[Array, pd.DataFrame]:
    """Return which cells to keep, and the covariates without the flag."""
    if habitat:
        column = find_column(values, habitat)
        if column is None:
            raise ValueError(f"The mask has no column {habitat!r}, only {listing(values)}.")
        table = Table(values[[column]].assign(row=0), "mask", ())
        return table.flags(column).astype(bool), values.drop(columns=column)
    for column in values if habitat is None else ():
        flags = {truth(label(value) or "0") for value in values[column].unique()}
        if _FLAG.fullmatch(header_key(column)) and flags == {True, False}:
            warn(
                f"{column!r} looks like a habitat flag, but every cell of the mask is kept. Select "
                f"by it with habitat={column!r}, or keep it as a covariate with habitat=False."
            )
    return np.ones(len(values), bool), values


def mask_grid(xy: Array, spacing: float | None, kept: Array) -> Grid:
    """The `kept` cells of the lattice that all the centres `xy` lie on."""
    given = None if spacing is None else check_positive("spacing", spacing)
    if not kept.any():
        raise ValueError("No cell of the mask is habitat.")
    spacing = given or _upright_spacing(xy)
    steps = (xy - xy.min(axis=0)) / spacing
    index = np.rint(steps).astype(int)
    off = (np.abs(steps - index) > 0.05).any(axis=1) | pd.DataFrame(index).duplicated()
    corner = xy.min(axis=0)
    if turned := _turned_lattice(xy, given, bool(off.any())):
        spacing, index = turned
        corner = (xy - index * spacing).mean(axis=0)
    elif off.any():
        raise ValueError(
            f"mask row {np.argmax(off)} is not on a square lattice of spacing {spacing:.6g}. "
            + ("Is that the cells' width?" if given else "Give the cells' width with spacing=.")
        )
    check_size(np.ptp(xy, axis=0) + spacing, spacing)
    least = index[kept].min(axis=0)
    origin = corner + (least - 0.5) * spacing
    return Grid(origin, spacing, index[kept] - least, xy[kept], np.full(kept.sum(), spacing**2))


def _upright_spacing(xy: Array) -> float:
    """The least gap between the centres' distinct x or y, which is an upright lattice's width."""
    gaps = np.concatenate([np.diff(np.unique(axis)) for axis in xy.T])
    gaps = gaps[gaps > 1e-7 * np.ptp(xy, axis=0).max()]
    if not len(gaps):
        raise ValueError("A mask of one cell needs spacing=.")
    return float(gaps[gaps < 1.5 * gaps.min()].mean())  # the mean evens out rounded coordinates


def _turned_lattice(xy: Array, given: float | None, off: bool) -> tuple[float, Array] | None:
    """The spacing of a lattice that is slightly askew, and a distinct upright cell for each point.

    It returns None if the lattice is upright, or if the points lie on none. `given` is the user's
    spacing, and `off` says that some point misses the upright lattice. Shifting whole rows and then
    whole columns keeps every cell, and moves none by its own width.
    """
    if len(xy) < 4 or (given and not off):
        return None
    tree = KDTree(xy)
    distance, neighbour = tree.query(xy, k=range(2, min(len(xy), 7) + 1))
    width = np.median(distance[:, 0])
    if not off and _upright_spacing(xy) > 0.7 * width:
        return None
    offsets, basis = (xy[neighbour] - xy[:, None]).reshape(-1, 2) / width, np.eye(2)
    for axis in (0, 1):  # The lattice's step is the mean offset to neighbours along the axis.
        along, across = np.abs(offsets[:, axis]), np.abs(offsets[:, 1 - axis])
        own = offsets[(np.abs(along - 1) < 0.1) & (across < 0.7)]
        if not len(own):
            return None
        own = own * np.sign(own[:, [axis]])
        basis[axis] = (own - np.rint(2 * own[:, [1 - axis]]) / 2 * basis[1 - axis]).mean(axis=0)
    steps = (xy - xy[tree.query(xy.mean(axis=0))[1]]) @ np.linalg.inv(basis * width)
    for axis in (0, 1):  # every other row may be set off by half a cell, as bricks are
        staggered = steps[:, axis] - np.rint(steps[:, 1 - axis]) % 2 / 2
        if np.abs(staggered - np.rint(staggered)).max() < 0.2:
            steps[:, axis] = staggered
    i, j = np.rint(steps).T
    spacing = float(np.sqrt(np.linalg.det(basis)) * width)
    i = i + np.rint(j * basis[1, 0] / basis[0, 0])
    index = np.column_stack([i, j + np.rint(i * basis[0, 1] / basis[0, 0])]).astype(int)
    chosen = given or spacing
    moved = xy / chosen - index
    regular = np.abs(steps - np.rint(steps)).max() < 0.3 and abs(chosen / spacing - 1) < 0.02
    if not regular or np.ptp(moved, axis=0).max() > 2 or pd.DataFrame(index).duplicated().any():
        return None
    return chosen, index
