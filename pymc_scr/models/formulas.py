"""Parameters as formulas over the columns of a survey and its state space."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pandas.api.types import is_numeric_dtype

from pymc_scr._support import Array, listing, require
from pymc_scr.data.marks import is_mark, mark_tables
from pymc_scr.models.formula_text import Aliased, alias_columns
from pymc_scr.models.priors import Rule
from pymc_scr.models.scope import Scope
from pymc_scr.structure.record import Default
from pymc_scr.structure.section import Section

_ORDER = ("session", "cell", "detector", "occasion")
Source = tuple[str, tuple[str, ...]]  # a column's table, and what it varies over


def formula_tensor(scope: Scope, name: str, text: str, rule: Rule) -> tuple[Any, tuple[str, ...]]:
    """Add a formula's coefficients to the model, and return the parameter and its dims.

    The sampler sees centred and scaled columns, with Normal(0, 1) slopes; a column of 0 and 1 is
    not scaled. ``<name>_coefficients`` holds the same on the scale of the user's columns.
    """
    design, scope.naming.formulas[name] = design_matrix(scope, name, text, rule), text
    terms, x, valid = list(design.matrix), design.matrix.to_numpy(float), design.valid
    centre, intercept = rule.centre(scope.spec), terms[:1] == ["Intercept"]
    x = x[:, 1:] if intercept else x
    if (flat := np.ptp(x, axis=0) == 0).any():
        raise ValueError(
            f"In {name}={text!r}, {listing(np.array(terms[intercept:])[flat])} is constant."
        )
    scale = np.where(np.isin(x, (0, 1)).all(axis=0), 1.0, x.std(axis=0))
    mean = x.mean(axis=0) * intercept
    standard = np.zeros((*valid.shape, x.shape[1]))
    standard[valid] = (x - mean) / scale
    predictor, coefficients = pt.zeros(()), []
    if x.shape[1]:
        # Without an intercept, the columns themselves carry the default prior's centre.
        mu = 0.0 if intercept else np.linalg.lstsq(x / scale, np.full(len(x), centre))[0]
        slope_dim = scope.new_dim(f"{name}_slope", terms[intercept:])
        sd = 1.0 if intercept else rule.sd
        slopes = scope.register(
            f"{name}_standardised", pm.Normal.dist(mu, sd, shape=len(scale)), (slope_dim,)
        )
        scope.naming.defaults[f"{name}_standardised"] = Default(
            "identity", np.asarray(mu).tolist(), sd
        )
        predictor, coefficients = (standard * slopes).sum(axis=-1), [slopes / scale]
    if intercept:
        level = scope.register(f"{name}_centre", pm.Normal.dist(centre, rule.sd))
        scope.naming.defaults[f"{name}_centre"] = Default("identity", centre, rule.sd)
        at_zero = level - (coefficients[0] * mean).sum() if coefficients else level
        predictor, coefficients = level + predictor, [at_zero[None], *coefficients]
    term_dim = scope.new_dim(f"{name}_term", terms)
    scope.deterministic(f"{name}_coefficients", pt.concatenate(coefficients), (term_dim,))
    return pt.sigmoid(predictor) if rule.probability else pt.exp(predictor), design.dims


@dataclass(frozen=True)
class Design:
    """A formula's columns, and how to make them again from other values."""

    matrix: pd.DataFrame
    valid: Array  # the entries over `dims` that its rows are for
    dims: tuple[str, ...]
    values: pd.DataFrame  # what it was made from, under the user's names
    _aliased: Aliased
    _recipe: Any

    def at(self, values: pd.DataFrame) -> Array:
        """The same columns at other values, with the centring, knots and levels of these."""
        return _matrix(self._recipe, self._aliased, values).to_numpy(float)


def design_matrix(scope: Scope, name: str, text: str, rule: Rule) -> Design:
    formulaic = require("formulaic", "formulas")
    builtin = {"np", *require("formulaic.transforms", "formulas").TRANSFORMS}
    aliased = alias_columns(text, lambda column: _source(scope, column, rule) is not None, builtin)
    try:
        if not text.strip().startswith("~"):
            raise ValueError("it must begin with ~")
        formula = formulaic.Formula(aliased.text)
        sources = {column: _usable(scope, column, rule) for column in aliased.columns.values()}
        used = {dim for _, dims in sources.values() for dim in dims}
        ordered = [dim for dim in _ORDER if dim in used] + sorted(used - set(_ORDER))
        dims = scope.admit(name, ordered, rule.over)
        frame, valid = _frame(scope, sources, dims)
        matrix = _matrix(formula, aliased, frame)
    except (ValueError, SyntaxError, formulaic.errors.FormulaicError) as error:
        problem = aliased.restore(str(error))
        raise ValueError(f"Cannot use the formula {name}={text!r}: {problem}") from None
    named = pd.DataFrame(matrix).rename(columns=aliased.restore)
    return Design(named, valid, dims, frame, aliased, matrix.model_spec)


def _matrix(recipe: Any, aliased: Aliased, values: pd.DataFrame) -> Any:
    frame = values[list(aliased.columns.values())].set_axis(list(aliased.columns), axis=1)
    matrix = recipe.get_model_matrix(frame, na_action="raise", context={"np": np})
    if not matrix.shape[1]:
        raise ValueError("it has no terms")
    if not np.isfinite(matrix.to_numpy(float)).all():
        raise ValueError("some of its values are not finite")
    return matrix


def _usable(scope: Scope, column: str, rule: Rule) -> Source:
    source, frames = _source(scope, column, rule), scope.tables
    if source is None:
        tables = [scope.population.spaces[0].cells] if "cell" in rule.over else frames.values()
        raise ValueError(
            f"there is no column {column!r}. There are "
            f"{listing(dict.fromkeys(c for table in tables for c in table), 20)}."
        )
    if source == ("label", (column,)) and column not in (*_ORDER, *scope.book.declared):
        holders = mark_tables(frames).values()
        if any(is_numeric_dtype(table.get(column)) for table in holders):
            raise ValueError(
                f"{column!r} is a number for each animal or detection, and those can only be "
                f"classes. Bin it, and list it in marks=[{column!r}]."
            )
    return source


def _source(scope: Scope, column: str, rule: Rule) -> Source | None:
    """Return where a formula's column is found, and what it varies over."""
    frames = scope.tables
    if column in ("session", "session_index", "detector", "occasion"):
        return "label", (column.removesuffix("_index"),)
    if "cell" in rule.over and all(column in space.cells for space in scope.population.spaces):
        return "cells", ("cell",)
    for table, keys in (("usage", ("detector", "occasion")), ("detectors", ("detector",))):
        frame = frames.get(table)
        if frame is not None and column in frame:
            if "session" not in frame:
                return table, keys
            constant = frame.groupby("session")[column].nunique(dropna=False).max() == 1
            return table, ("session",) if constant else ("session", *keys)
    return ("label", (column,)) if is_mark(frames, column) else None


def _frame(
    scope: Scope, sources: dict[str, Source], dims: tuple[str, ...]
) -> tuple[pd.DataFrame, Array]:
    """One row for each combination of the dims that occurs in the survey."""
    spec, valid = scope.spec, _occurring(scope.spec, dims)
    at = dict(zip(dims, np.argwhere(valid).T, strict=True))
    keys = pd.DataFrame({dim: np.array(spec.coords[dim], object)[at[dim]] for dim in dims})
    frame = pd.DataFrame(index=range(valid.sum()))
    for column, (table, by) in sources.items():
        if table == "cells":
            values = np.concatenate([space[column] for space in dict.fromkeys(spec.spaces)])
            values = values[at["cell"]]
        elif column == "session_index":
            values = at["session"]
        elif column == "occasion":
            values = at["occasion"] + 1
        elif table == "label":
            values = pd.Categorical(keys[column], spec.coords[column]).remove_unused_categories()
        else:
            rows = scope.tables[table].drop_duplicates(list(by)).set_index(list(by))[column]
            wanted = pd.MultiIndex.from_frame(keys[list(by)]) if len(by) > 1 else keys[by[0]]
            values = rows.reindex(wanted).array
            if pd.isna(values).any():
                raise ValueError(
                    f"{column!r} is missing for {dict(keys.iloc[pd.isna(values).argmax()])}."
                )
        frame[column] = values
    return frame, valid


def _occurring(spec: Section, dims: tuple[str, ...]) -> Array:
    valid = np.zeros([len(spec.coords[dim]) for dim in dims], bool)
    for at in spec.occurring():
        valid[tuple(at.get(dim, slice(None)) for dim in dims)] = True
    return valid
