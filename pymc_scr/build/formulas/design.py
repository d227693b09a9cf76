"""A formula's rows, from the tables of a survey and its state space."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from pymc_scr._support import Array, listing, require
from pymc_scr.build.continuous import add_effect, add_trait, refuse_spoilt_numbers
from pymc_scr.build.formulas.columns import Columns
from pymc_scr.build.formulas.functions import our_spelling
from pymc_scr.build.formulas.text import alias_columns, split_effects
from pymc_scr.build.formulas.traits import over_grids
from pymc_scr.build.marks import UNOBSERVED
from pymc_scr.build.priors import CLASS, Rule
from pymc_scr.build.scope import Scope
from pymc_scr.data.levels import join_columns
from pymc_scr.data.spelling import find_column, header_key
from pymc_scr.spec.parameters import ParameterBlock
from pymc_scr.spec.source import SourceSpec

_ORDER = ("session", "cell", "detector", "occasion")
Origin = tuple[str, tuple[str, ...]]  # a column's table, and what it varies over


@dataclass(frozen=True)
class Design:
    """A formula's columns, with a row for each combination of its dims that occurs."""

    columns: Columns
    matrix: Array
    dims: tuple[str, ...]
    valid: Array  # the entries over `dims` that its rows are for
    measured: Array  # by row: whether each trait has a value that was measured, and no node's
    values: pd.DataFrame  # what it was made from, under the user's names
    origins: dict[str, Origin]  # by column of the values
    groups: list[str]  # the columns of its random effects, or "individual"

    def spread(self, rows: Array) -> Array:
        """Put its rows where they belong among its dims."""
        full = np.zeros((*self.valid.shape, *rows.shape[1:]), rows.dtype)
        full[self.valid] = rows
        return full


def effect_mark(parameter: str) -> str:
    """The mark that holds an animal's score. A population's surveys share it."""
    return f"{parameter}_individual"


def design_matrix(scope: Scope, name: str, text: str, rule: Rule) -> Design:
    errors = require("formulaic.errors", "formulas")
    fixed, groups = split_effects(text)
    aliased = None
    try:
        if not fixed.startswith("~"):
            raise ValueError(
                f"it must begin with ~, as in {name}='~ {text.split('~')[-1].strip()}'"
            )
        aliased = alias_columns(fixed, lambda column: _origin(scope, column, rule) is not None)
        origins = {column: _usable(scope, column, rule) for column in aliased.columns.values()}
        for column in groups:
            if column == "individual" and CLASS in rule.over:
                add_effect(scope.registry, column := effect_mark(name))
            origins[column] = _usable(scope, column, rule)
            if set(origins[column][1]) - {*_ORDER, effect_mark(name)}:
                raise ValueError(
                    f"{column!r} is a mark, and has no random effect. Use (1 | individual)"
                )
        used = {dim for _, dims in origins.values() for dim in dims}
        ordered = [dim for dim in _ORDER if dim in used] + sorted(used - set(_ORDER))
        dims = scope.admit(name, ordered, rule.over)
        valid = _occurring(scope.spec, dims)
        at = dict(zip(dims, np.argwhere(valid).T, strict=True))
        values = pd.DataFrame(
            {column: _values(scope, column, origin, at) for column, origin in origins.items()},
            index=range(valid.sum()),
        )
        # A trait's transforms are fitted on the animals that were measured, and not on its grid.
        traits = {dim: scope.registry.traits[dim] for dim in dims if dim in scope.registry.traits}
        copies = np.ones(len(values), int)
        for dim, trait in traits.items():
            copies *= trait.counts[at[dim]]
        columns = Columns(aliased, values.iloc[values.index.repeat(copies)])
        matrix = over_grids(columns, values, traits, at) if traits else columns.matrix
    except (ValueError, SyntaxError, errors.FormulaicError) as error:
        problem = aliased.restore(str(error)) if aliased else error
        raise ValueError(f"Cannot use the formula {name}={text!r}: {problem}") from None
    return Design(columns, matrix, dims, valid, copies > 0, values, origins, groups)


def _usable(scope: Scope, column: str, rule: Rule) -> Origin:
    """Find a column or refuse it. One with a number for each animal becomes a trait."""
    origin = _origin(scope, column, rule)
    if origin is None:
        others = listing(_columns(scope, rule), 20)
        advice = our_spelling(column) or f"There are {others}"
        raise ValueError(f"there is no column {column!r}. {advice}.")
    if origin == ("label", (column,)) and column not in (*_ORDER, *scope.registry.declared):
        tables = scope.registry.tables.values()
        columns = [table[own] for table in tables if (own := find_column(table, column))]
        for one in columns:
            if not is_numeric_dtype(one) and one.dtype != "category":
                refuse_spoilt_numbers(column, one)
        if any(is_numeric_dtype(x) and not is_bool_dtype(x) and x.notna().any() for x in columns):
            add_trait(scope.registry, column)
    return origin


def _columns(scope: Scope, rule: Rule) -> list[str]:
    if isinstance(scope.spec, SourceSpec):
        return list(dict.fromkeys(one for table in scope.tables.values() for one in table))
    return list(scope.spec.spaces[0].cells if "cell" in rule.over else scope.tables)


def _origin(scope: Scope, column: str, rule: Rule) -> Origin | None:
    """Return where a formula's column is found, and what it varies over."""
    if column in ("session", "session_index", "detector", "occasion"):
        return "label", (column.removesuffix("_index"),)
    if "cell" in rule.over and any(column in space.cells for space in scope.population.spaces):
        return "cells", ("cell",)
    if not isinstance(scope.spec, SourceSpec) and column in scope.tables:
        return "sessions", ("session",)
    for table, keys in (("usage", ("detector", "occasion")), ("detectors", ("detector",))):
        frame = scope.tables.get(table)
        if frame is not None and column in frame:
            if "session" not in frame:
                return table, keys
            constant = frame.groupby("session")[column].nunique(dropna=False).max() == 1
            return table, ("session",) if constant else ("session", *keys)
    if header_key(column) in (*_ORDER, "individual"):  # secr's Session is not the column session
        return None
    marked = (
        column in UNOBSERVED
        or column in scope.registry.declared
        or scope.registry.has_column(column)
    )
    return ("label", (column,)) if marked else None


def _values(scope: Scope, column: str, origin: Origin, at: dict[str, Array]) -> pd.Series:
    """A column in each row. `at` has the rows' positions along each dim."""
    (table, by), coords = origin, scope.spec.coords
    if table == "cells":
        return _of_cells(scope, column).iloc[at["cell"]].reset_index(drop=True)
    if table == "sessions":
        return _of_sessions(scope, column).iloc[at["session"]].reset_index(drop=True)
    if column in ("session_index", "occasion"):
        return pd.Series(at[by[0]] + (column == "occasion"))
    if column in scope.registry.values:
        return pd.Series(np.array(scope.registry.values[column])[at[column]])
    keys = pd.DataFrame({dim: np.array(coords[dim], object)[at[dim]] for dim in by})
    if table == "label":
        return keys[column].astype(pd.CategoricalDtype(coords[column]))
    rows = scope.tables[table].drop_duplicates(list(by)).set_index(list(by))[column]
    values = rows.reindex(keys.set_index(list(by)).index).reset_index(drop=True)
    if values.isna().any():
        raise ValueError(f"{column!r} is missing for {dict(keys.iloc[values.isna().argmax()])}.")
    return values


def _of_cells(scope: Scope, column: str) -> pd.Series:
    spec, columns = scope.population, {}
    for session, space in zip(spec.sessions, spec.spaces, strict=True):
        if column not in space.cells:
            raise ValueError(f"the state space of session {session!r} has no column {column!r}.")
        columns[space] = space.cells[column]
        if (missing := columns[space].isna()).any():
            raise ValueError(f"{column!r} is missing in cell {missing.idxmax()}.")
    return join_columns(list(columns.values()))


def _of_sessions(scope: Scope, column: str) -> pd.Series:
    """One value for each session, on which all the surveys that have the column must agree."""
    rows, sessions = scope.tables[column].drop_duplicates(), scope.population.sessions
    for session in sessions:
        values = rows["value"][rows["session"] == session]
        if len(values) > 1:
            raise ValueError(
                f"it can vary by session, cell or both, but in session {session!r} the surveys "
                f"give {column!r} as {listing(sorted(values, key=str))}."
            )
        if values.isna().all():
            raise ValueError(f"no survey gives {column!r} for session {session!r}.")
    return rows.set_index("session")["value"].reindex(sessions)


def _occurring(spec: ParameterBlock, dims: tuple[str, ...]) -> Array:
    valid = np.zeros([len(spec.coords[dim]) for dim in dims], bool)
    for at in spec.occurring():
        valid[tuple(at.get(dim, slice(None)) for dim in dims)] = True
    return valid
