"""Density where no survey was made."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from pymc_scr._support import Array, check_choice, check_probability, listing, silenced, warn
from pymc_scr.build.formulas.columns import Columns
from pymc_scr.build.formulas.design import Design, design_matrix
from pymc_scr.build.marks import MarkRegistry
from pymc_scr.build.priors import RULES
from pymc_scr.build.scope import Scope
from pymc_scr.data.projections import Plane
from pymc_scr.data.space import StateSpace
from pymc_scr.data.spelling import label
from pymc_scr.data.table import Table, TableLike
from pymc_scr.data.units import area_in_units
from pymc_scr.results.fit import Fit
from pymc_scr.results.help import with_shared_help
from pymc_scr.spec.model import session_tables

_BLOCK = 4_000_000  # draws × places held at once


@with_shared_help
def predict_density(
    idata: Any,
    where: StateSpace | TableLike | Mapping[str, Any],
    per: str | None = None,
    *,
    total: bool = False,
    session: Any = None,
    prob: float = 0.95,
    name: str | None = None,
) -> pd.DataFrame:
    """Return the expected density of animals on a new landscape, or at new covariate values.

    The fit's density must be a formula, or the same everywhere. Values outside the range that was
    fitted draw a warning, and a class that was not fitted is refused.

    Parameters
    ----------
    where : StateSpace, DataFrame, path or mapping
        A `StateSpace` with the formula's covariates, or a table or mapping of their values. A
        mapping from sessions to state spaces gives the rows of each in turn.
    total : bool, default False
        For a `StateSpace`: give its mean ``density`` and its ``expected_N``, in place of its cells.
    session : str or int, optional
        The session to predict for, if density differs among them and `where` has no such column.

    Returns
    -------
    DataFrame
        Each cell or row, with the ``mean``, ``sd``, ``median``, ``lower`` and ``upper`` of density.

    Examples
    --------
    {example_fit}
    >>> reserve = scr.StateSpace.polygon([(0, 0), (20, 0), (20, 10), (0, 10)], spacing=1)
    >>> table = scr.predict_density(idata, reserve, per="100 km2", total=True)
    >>> list(table.index)
    ['density', 'expected_N']
    """
    check_probability("prob", prob)
    if isinstance(where, Mapping) and any(isinstance(one, StateSpace) for one in where.values()):
        spaces = {label(key): space for key, space in where.items()}
        if session is not None:
            check_choice("session", label(session), spaces)
        tables = {
            key: predict_density(idata, space, per, total=total, session=key, prob=prob, name=name)
            for key, space in spaces.items()
            if session is None or key == label(session)
        }
        return pd.concat(tables) if session is None else tables[label(session)]
    fit = Fit(idata, name)
    rows, scale = _places(fit, where, total), area_in_units(per, fit.spec.units) if per else 1.0
    if session is not None:
        if "session" in rows and set(map(label, rows["session"])) != {label(session)}:
            raise ValueError(f"session={session!r} contradicts the column 'session' of where.")
        check_choice("session", label(session), fit.spec.sessions)
        rows = rows.assign(session=session)
    x, coefficients = _log_density(fit, rows)
    blocks = np.array_split(np.arange(len(rows)), 1 + len(rows) * fit.n_draws // _BLOCK)
    if total:
        area = rows["cell_area"].to_numpy()
        n = np.sum([area[at] @ np.exp(x[at] @ coefficients.T) for at in blocks], axis=0)
        table = _describe(np.array([n / area.sum() * scale, n]), prob)
        return table.set_axis(["density", "expected_N"])
    table = pd.concat(_describe(np.exp(x[at] @ coefficients.T) * scale, prob) for at in blocks)
    given = rows.rename(columns={column: f"{column}_given" for column in table})
    return pd.concat([given, table.set_axis(rows.index)], axis=1)


def _places(fit: Fit, where: Any, total: bool) -> pd.DataFrame:
    """Return a row for each place in `where`. Cells are brought into the fit's coordinates."""
    if isinstance(where, StateSpace):
        cells, theirs = where.cells.rename_axis("cell"), Plane.of(where)
        ours = Plane.of(fit.spec, where)
        alike = ours.same_system(theirs) and theirs.units in (None, ours.units)
        factor = 1.0 if alike else np.nan_to_num(theirs.metres / ours.metres, nan=1.0)
        xy = cells[["x", "y"]].to_numpy()
        x, y = (xy * factor if ours.same_system(theirs) else ours.bring(xy, theirs)).T
        return cells.assign(x=x, y=y, cell_area=cells.cell_area * factor**2)
    if total:
        raise ValueError("total=True needs a StateSpace, whose cells have areas.")
    if isinstance(where, Mapping):
        columns = np.broadcast_arrays(*map(np.atleast_1d, where.values()))
        where = pd.DataFrame(dict(zip(where, columns, strict=True)))
    if isinstance(where, pd.DataFrame):
        rows = where
    else:
        table = Table(where, "where", list(fit.spec.spaces[0].cells))
        rows = pd.DataFrame({column: table.carried(column) for column in table.frame})
    if not len(rows):
        raise ValueError("where has no rows.")
    return rows


def _log_density(fit: Fit, rows: pd.DataFrame) -> tuple[Array, Array]:
    """Return places × terms, and draws × terms, whose product is the log density of animals."""
    source = fit.model_spec.sources[0]
    cues = getattr(source, "identity", None) == "cue"
    if cues and "density" not in fit and not fit.has(fit.naming(source).prefix + "cue_rate"):
        raise ValueError(
            "This fit has the density of cues, and no cue rate to make that one of animals. Refit "
            "with cue_rate= or cue_rates=."
        )
    name = "cue_density" if cues else "density"
    if name not in fit.naming(fit.spec).formulas and f"{name}_coefficients" not in fit:
        if "cell" in fit.spec.dims.get("density", ()):
            raise ValueError(
                "This fit's density surface is no formula of density=, so the fit cannot say what "
                "it is elsewhere. Compute it from your own variables in the posterior."
            )
        return _session_terms(fit, rows, fit.draws("density"))
    design = _design(fit, name)
    values = _new_values(fit, design, rows)
    try:
        x = design.columns.at(values)
        if not (finite := np.isfinite(x)).all():
            row, term = np.argwhere(~finite)[0]
            found = design.columns.describe(values, row)
            raise ValueError(f"{design.columns.terms[term]} is not finite at {found}")
    except ValueError as error:
        raise ValueError(f"Cannot predict density there: {error}.") from None
    _warn_of_extrapolation(design, values)
    x, coefficients = _with_effects(fit, name, design, values, x)
    if cues:
        own, log_rate = _session_terms(fit, rows, fit.draws("cue_rate", source))
        return np.hstack([x, own]), np.hstack([coefficients, -log_rate])
    return x, coefficients


def _session_terms(fit: Fit, rows: pd.DataFrame, draws: Array) -> tuple[Array, Array]:
    """Return places × terms and draws × terms for the log of a quantity, at most by session."""
    draws = draws.reshape(fit.n_draws, -1)
    alike = np.allclose(draws, draws[:, :1], 1e-12, 0)
    t = np.zeros(len(rows), int) if alike else _sessions(fit, rows)
    return np.eye(draws.shape[1])[t], np.log(np.maximum(draws, 1e-300))


def _with_effects(
    fit: Fit, name: str, design: Design, values: pd.DataFrame, x: Array
) -> tuple[Array, Array]:
    """Return places × terms and draws × terms for a formula's fixed terms `x` and its groups."""
    columns, coefficients = [x], [fit.draws(f"{name}_coefficients")]
    for group in design.groups:
        levels = pd.Index(pd.unique(design.values[group]))
        if ((at := levels.get_indexer(pd.Index(values[group]))) < 0).any():
            unknown = listing(values[group][at < 0], 1)
            raise ValueError(f"The fit has no effect of {group} {unknown}.")
        columns.append(np.eye(len(levels))[at])
        coefficients.append(fit.draws(f"{name}_{group}_effect"))
    return np.hstack(columns), np.hstack(coefficients)


def _sessions(fit: Fit, rows: pd.DataFrame) -> Array:
    """Return the position of each row's session."""
    if "session" not in rows and fit.spec.batch:
        raise ValueError(
            f"Density differs by session. Give session= one of {listing(fit.spec.sessions)}."
        )
    labels = list(map(label, rows.get("session", fit.spec.sessions * len(rows))))
    for one in set(labels):
        check_choice("session", one, fit.spec.sessions)
    return pd.Index(fit.spec.sessions).get_indexer(pd.Index(labels))


def _design(fit: Fit, name: str) -> Design:
    """Make the fitted formula again, and check that it gives the density that the fit holds."""
    coefficients = f"{name}_coefficients"
    fit.draws(coefficients)  # which says so if they were left out
    variable = fit.prefix + coefficients
    saved = (fit.posterior if variable in fit.posterior else fit.constants)[variable]
    terms = [str(term) for term in saved[saved.dims[-1]].to_numpy()]
    text = fit.naming(fit.spec).formulas.get(name) or _formula_from_terms(fit, terms)
    for design in _candidate_designs(fit, name, text):
        if design.columns.terms != terms:
            continue
        variable = f"{name}_surface" if "cell" in design.dims else name
        some = fit.thinned(5)
        if variable not in fit:
            return design
        x, draws = _with_effects(fit, name, design, design.values, design.columns.matrix)
        fitted = fit.draws(variable)[some].reshape(len(some), -1)[:, design.valid.ravel()]
        if np.allclose(np.exp(draws[some] @ x.T), fitted, 1e-3, 1e-300):
            return design
    raise ValueError(
        f"The terms {listing(terms)} do not give this fit's density. Either pm.do replaced it, or "
        "an earlier version computed them otherwise. Refit the model."
    )


def _formula_from_terms(fit: Fit, terms: list[str]) -> str:
    """Spell a formula from the names of its terms, as a fit of format 1 did not keep it."""
    factors = dict.fromkeys(re.sub(r"\[[^\[\]]*\](?=:|$)", "", term) for term in terms)
    known = {"Intercept": "1"} | {column: f"`{column}`" for column in fit.spec.spaces[0].cells}
    spelled = (":".join(known.get(factor, factor) for factor in one.split(":")) for one in factors)
    return " + ".join(["~ 0", *spelled])


def _candidate_designs(fit: Fit, name: str, text: str) -> Iterator[Design]:
    """Yield a formula's design matrix as it is made now, and as versions up to 0.2.0 made it.

    They took the sessions' columns from one survey, and a factor of the cells as plain values.
    """
    for sources in (fit.model_spec.sources, *([source] for source in fit.model_spec.sources)):
        tables = session_tables(fit.spec, sources)
        scope = Scope(pm.Model(model=None), fit.spec, MarkRegistry(), tables)
        with suppress(ValueError):
            with silenced():
                design = design_matrix(scope, name, text, RULES[name])
            yield design
            cells = [column for column, (table, _) in design.origins.items() if table == "cells"]
            plain = design.values.assign(**{one: design.values[one].to_numpy() for one in cells})
            yield replace(design, columns=Columns(design.columns.aliased, plain), values=plain)


def _new_values(fit: Fit, design: Design, rows: pd.DataFrame) -> pd.DataFrame:
    """Return the new values of the formula's columns. A session's own need not be given."""
    values = pd.DataFrame(index=range(len(rows)))
    for column, (_, dims) in design.origins.items():
        fitted = design.values[column]
        if column in rows and column != "session":
            new = rows[column].reset_index(drop=True)
            if new.isna().any():
                raise ValueError(f"{column!r} is missing in row {rows.index[new.isna().argmax()]}.")
            values[column] = _as_fitted(new, fitted)
        elif dims == ("session",) and ("session" in rows or column.startswith("session")):
            at = np.argwhere(design.valid)[:, 0]  # each fitted row's session
            values[column] = fitted.iloc[np.searchsorted(at, _sessions(fit, rows))].array
        else:
            hint = " Give session= for a fitted session's own." if dims == ("session",) else ""
            raise ValueError(f"where needs a column {column!r}, but has {listing(rows)}.{hint}")
    return values


def _is_number(column: pd.Series) -> bool:
    return is_numeric_dtype(column) and not is_bool_dtype(column)


def _as_fitted(new: pd.Series, fitted: pd.Series) -> pd.Series:
    """Convert new values to numbers if the fitted ones are, and otherwise to the fitted classes."""
    new = new.astype(object)
    if _is_number(fitted):
        numbers = pd.to_numeric(new, errors="coerce").astype(float)
        if numbers.isna().any():
            wrong = listing(new[numbers.isna()], 1)
            raise ValueError(f"{new.name!r} must be numbers, not {wrong}.")
        return numbers
    classes = {key: one for one in fitted.unique() for key in (one, label(one))}
    found = {one: classes.get(one, classes.get(label(one))) for one in new.unique()}
    if odd := [one for one in found if found[one] is None]:
        raise ValueError(f"{new.name!r} has {listing(odd)}, which the fit never met.")
    return pd.Series([found[one] for one in new], dtype=fitted.dtype)


def _warn_of_extrapolation(design: Design, values: pd.DataFrame) -> None:
    for column, fitted in design.columns.fitted.items():
        if _is_number(fitted):
            low, high = float(fitted.min()), float(fitted.max())
            rounding = 1e-9 * (high - low)  # from a change of units
            if n := np.sum(~values[column].between(low - rounding, high + rounding)):
                warn(
                    f"{n} value(s) of {column!r} lie outside the fitted {low:.4g} to {high:.4g}. "
                    "Density there is an extrapolation."
                )


def _describe(draws: Array, prob: float) -> pd.DataFrame:
    """Summarise each row of places × draws."""
    lower, median, upper = np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=1)
    spread = {"mean": draws.mean(axis=1), "sd": draws.std(axis=1)}
    return pd.DataFrame(spread | {"median": median, "lower": lower, "upper": upper})
