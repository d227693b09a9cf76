"""Parameters as formulas over the columns of a survey and its state space."""

import ast
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pandas.api.types import is_numeric_dtype

from pymc_scr._support import Array, listing, require
from pymc_scr.data.marks import is_mark
from pymc_scr.models.priors import Rule
from pymc_scr.models.scope import Scope
from pymc_scr.spec import Spec

_ORDER = ("session", "cell", "detector", "occasion")


def formula_tensor(scope: Scope, name: str, text: str, rule: Rule) -> tuple[Any, tuple[str, ...]]:
    """Add a formula's coefficients to the model, and return the parameter and its dims.

    The sampler sees centred and scaled columns, with Normal(0, 1) slopes; a column of 0 and 1 is
    not scaled. ``<name>_coefficients`` holds the same on the scale of the user's columns.
    """
    matrix, valid, dims = design_matrix(scope, name, text, rule)
    terms, x = list(matrix.columns), matrix.to_numpy(float)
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
        slopes = scope.register(
            f"{name}_standardised",
            pm.Normal.dist(mu, 1.0 if intercept else rule.sd, shape=len(scale)),
            (slope_dim,),
        )
        predictor, coefficients = (standard * slopes).sum(axis=-1), [slopes / scale]
    if intercept:
        level = scope.register(f"{name}_centre", pm.Normal.dist(centre, rule.sd))
        at_zero = level - (coefficients[0] * mean).sum() if coefficients else level
        predictor, coefficients = level + predictor, [at_zero[None], *coefficients]
    term_dim = scope.new_dim(f"{name}_term", terms)
    scope.deterministic(f"{name}_coefficients", pt.concatenate(coefficients), (term_dim,))
    return pt.sigmoid(predictor) if rule.probability else pt.exp(predictor), dims


def design_matrix(
    scope: Scope, name: str, text: str, rule: Rule
) -> tuple[pd.DataFrame, Array, tuple[str, ...]]:
    """Return a formula's columns, the entries over its dims that they are for, and those dims."""
    formulaic = require("formulaic", "formulas")
    try:
        if not text.strip().startswith("~"):
            raise ValueError("it must begin with ~")
        formula = formulaic.Formula(text)
        variables = _columns(formula)
        sources = {column: _source(scope.spec, column, rule) for column in sorted(variables)}
        used = {dim for _, dims in sources.values() for dim in dims}
        ordered = [dim for dim in _ORDER if dim in used] + sorted(used - set(_ORDER))
        dims = scope.admit(name, ordered, rule.over)
        frame, valid = _frame(scope.spec, sources, dims)
        matrix = formula.get_model_matrix(frame, na_action="raise", context={"np": np})
        if not matrix.shape[1]:
            raise ValueError("it has no terms")
        if not np.isfinite(matrix.to_numpy(float)).all():
            raise ValueError("some of its values are not finite")
    except (ValueError, formulaic.errors.FormulaicError) as error:
        raise ValueError(f"Cannot use the formula {name}={text!r}: {error}") from None
    return pd.DataFrame(matrix), valid, dims


def _columns(formula: Any) -> set[str]:
    """The names that a formula reads. formulaic's list lacks those inside scale() and its kin."""
    names = set(map(str, formula.required_variables))
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "python" and "`" not in factor.expr:
            nodes = list(ast.walk(ast.parse(factor.expr)))
            called = {node.func for node in nodes if isinstance(node, ast.Call)}
            names |= {n.id for n in nodes if isinstance(n, ast.Name) and n not in called}
    return names - {"np", "contr"}


def _source(spec: Spec, column: str, rule: Rule) -> tuple[str, tuple[str, ...]]:
    """Return where a formula's column is found, and what it varies over."""
    frames = spec.survey._frames
    if column in ("session", "session_index", "detector", "occasion"):
        return "label", (column.removesuffix("_index"),)
    if "cell" in rule.over and all(column in space.cells for space in spec.spaces):
        return "cells", ("cell",)
    for table, keys in (("usage", ("detector", "occasion")), ("detectors", ("detector",))):
        frame = frames.get(table)
        if frame is not None and column in frame:
            if "session" not in frame:
                return table, keys
            constant = frame.groupby("session")[column].nunique(dropna=False).max() == 1
            return table, ("session",) if constant else ("session", *keys)
    if is_mark(spec.survey, column):
        holders = (frames.get(table, {}) for table in ("detections", "individuals"))
        if column not in spec.marks and any(is_numeric_dtype(t.get(column)) for t in holders):
            raise ValueError(
                f"{column!r} is a number for each animal or detection, and those can only be "
                f"classes. Bin it, and list it in marks=[{column!r}]."
            )
        return "label", (column,)
    tables = [space.cells for space in spec.spaces[:1]] if "cell" in rule.over else frames.values()
    raise ValueError(
        f"there is no column {column!r}. There are "
        f"{listing(dict.fromkeys(c for table in tables for c in table), 20)}."
    )


def _frame(
    spec: Spec, sources: dict[str, tuple[str, tuple[str, ...]]], dims: tuple[str, ...]
) -> tuple[pd.DataFrame, Array]:
    """One row for each combination of the dims that occurs in the survey."""
    valid = _occurring(spec, dims)
    at = dict(zip(dims, np.argwhere(valid).T, strict=True))
    keys = pd.DataFrame({dim: np.array(spec.coords[dim], object)[at[dim]] for dim in dims})
    frame = pd.DataFrame(index=range(valid.sum()))
    for column, (table, by) in sources.items():
        if table == "cells":
            values = np.concatenate([space[column] for space in dict.fromkeys(spec.spaces)])[
                at["cell"]
            ]
        elif column == "session_index":
            values = at["session"]
        elif column == "occasion":
            values = at["occasion"] + 1
        elif table == "label":
            values = pd.Categorical(keys[column], spec.coords[column]).remove_unused_categories()
        else:
            rows = spec.survey._frames[table].drop_duplicates(list(by)).set_index(list(by))[column]
            wanted = pd.MultiIndex.from_frame(keys[list(by)]) if len(by) > 1 else keys[by[0]]
            values = rows.reindex(wanted).array
            if pd.isna(values).any():
                raise ValueError(
                    f"{column!r} is missing for {dict(keys.iloc[pd.isna(values).argmax()])}."
                )
        frame[column] = values
    return frame, valid


def _occurring(spec: Spec, dims: tuple[str, ...]) -> Array:
    valid = np.zeros([len(spec.coords[dim]) for dim in dims], bool)
    for g, session in enumerate(spec.survey._sessions):
        j, k = np.nonzero(session.effort)
        cells = spec.cell_start[g] + np.arange(spec.spaces[g].n_cells)
        at: dict[str, Any] = {
            "session": g,
            "cell": cells,
            "detector": spec.detector_positions[g][j],
            "occasion": k,
        }
        valid[tuple(at.get(dim, slice(None)) for dim in dims)] = True
    return valid
