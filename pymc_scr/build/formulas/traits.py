"""A formula's columns over the grids of its traits, which reach beyond the values measured."""

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.build.continuous import NEGLIGIBLE, Trait
from pymc_scr.build.formulas.columns import Columns

_WILD = 50  # standard deviations of a column, which only a pole such as that of 1 / x reaches
_ROUGH = 0.03  # standard deviations of a column, by which its mean may depend on the nodes


def over_grids(
    columns: Columns, values: pd.DataFrame, traits: dict[str, Trait], at: dict[str, Array]
) -> Array:
    """The columns in all rows. Where one is undefined, it keeps its value at the nearest node.

    `at` has the rows' positions along each dim.
    """
    matrix = _defined(columns, values, traits)
    for name, trait in traits.items():
        # The rows that have this trait on its grid, as node × whatever else varies.
        rows = np.argsort(at[name], kind="stable").reshape(len(trait.counts), -1)[
            : len(trait.nodes)
        ]
        found = matrix[rows]
        filled = pd.DataFrame(found.reshape(len(rows), -1)).ffill().bfill()
        matrix[rows] = filled.to_numpy().reshape(found.shape)
        held = trait.shares @ (np.isnan(found) & ~np.isnan(matrix[rows])).any(axis=1)
        if held.max() > NEGLIGIBLE:
            warn(
                f"{columns.terms[held.argmax()]} is undefined or extreme for about "
                f"{held.max():.1%} of the animals, as {name!r} is normal among them. It keeps its "
                f"nearest value there. Better make the transformed {name!r} a column of its own."
            )
            continue
        halfway = values.iloc[rows[:-1].ravel()].copy()
        halfway[name] += (trait.nodes[1] - trait.nodes[0]) / 2
        between = _defined(columns, halfway, traits).reshape(found[:-1].shape)
        _warn_of_steps(columns, name, trait.shares, matrix[rows], between)
    if np.isnan(matrix).any():
        raise ValueError(f"it is undefined over the whole grid of {listing(traits)}")
    return matrix


def _defined(columns: Columns, values: pd.DataFrame, traits: dict[str, Trait]) -> Array:
    """The columns in some rows, with NaN where they have no usable value."""
    try:
        matrix, fitted = columns.at(values), columns.matrix
    except ValueError as error:
        raise ValueError(
            f"{error}. As a trait, {listing(traits)} may have any value in the animals that were "
            f"not measured. If it codes classes, list it in marks=[{listing(traits)}]."
        ) from None
    widest = max(np.ptp(one.nodes) / one.measured.std() for one in traits.values())
    reach = np.where(np.ptp(fitted, axis=0), (_WILD + widest) * fitted.std(axis=0), np.inf)
    near = (fitted.min(axis=0) - reach < matrix) & (matrix < fitted.max(axis=0) + reach)
    return np.where(near, matrix, np.nan)


def _warn_of_steps(columns: Columns, name: str, shares: Array, on: Array, between: Array) -> None:
    """A smooth column has the same mean over the nodes as over the points halfway between them."""
    between = np.where(np.isnan(between), on[:-1], between)
    halfway = np.sqrt(shares[:-1] * shares[1:])  # which is a normal's density there
    change = np.nan_to_num(np.average(on, 0, shares) - np.average(between, 0, halfway))
    spread = np.maximum(columns.matrix.std(axis=0), np.ptp(np.nan_to_num(on), axis=0) / 10)
    if (rough := (np.abs(change) > _ROUGH * spread + 1e-12).any(axis=0)).any():
        warn(
            f"{columns.terms[rough.argmax()]} changes abruptly with {name!r}, so the sum over its "
            "grid is inexact. For classes of a trait, make them a column of the individuals."
        )
