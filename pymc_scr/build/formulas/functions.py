"""The functions that a formula may call, and our spelling for those of R and secr that it may not.

A function with a `_state` keeps there what it learnt from the fitted rows.
"""

import builtins
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import listing, require
from pymc_scr.data.spelling import label

CONSTANTS = {"TRUE": True, "FALSE": False, "pi": np.pi}

_SPLINE = "Write a spline with a fixed df, such as cr(x, df=3, constraints='center') or bs(x, df=4)"
_BRIEF = (
    "A response that lasts for one occasion is not offered. For one that stays, give behaviour="
)
_SPELLINGS = {
    "b": "For a learned response, give the factory behaviour='global'",
    "bk": "For a response to the detector of capture, give the factory behaviour='local'",
    "B": f"{_BRIEF}'global'",
    "Bk": f"{_BRIEF}'local'",
    **dict.fromkeys(("k", "K"), "A detector's response to any animal needs a column of the usage"),
    "t": "For a level for each occasion, write C(occasion)",
    "T": "For a trend over the occasions, write occasion",
    "Session": "For a trend over the sessions, write session_index",
    "g": "For groups, name their column, as in ~ sex",
    "x2": "Write I(x^2)",
    "y2": "Write I(y^2)",
    "xy": "Write x:y",
    "tcov": "Give what differs among occasions as a column of the usage",
    "kcov": "Give what differs among detectors as a column of their table",
    "individual": "For a random effect, write (1 | individual)",
    **dict.fromkeys(("s()", "te()", "ti()", "ns()"), _SPLINE),
    "offset()": (
        "A column `effort` of the detectors or the usage multiplies the hazard, as "
        "offset(log(effort)) would. For any other offset, give the parameter as a tensor"
    ),
    "cut()": "Make the classes with pd.cut, as a column, or write C(np.digitize(x, [1, 2]))",
    **dict.fromkeys(
        ("as.numeric()", "as.integer()"),
        "Numbers and truth values need no conversion, and session_index numbers the sessions",
    ),
    **dict.fromkeys(
        ("ordered()", "as.ordered()"), "For polynomial contrasts, write C(x, contr.poly)"
    ),
}


def our_spelling(name: str) -> str | None:
    """What to write for a variable of secr's, or for a function of R's, whose name ends in ()."""
    return _SPELLINGS.get(name)


def check_function(name: str) -> None:
    if name.split(".")[0] not in functions() and not hasattr(builtins, name):
        advice = our_spelling(f"{name}()") or "NumPy's functions are there too, as in np.arctan(x)"
        raise ValueError(f"there is no function {name}(). {advice}.")


def whole(values: Any) -> Any:
    """Whole numbers as integers, which is how they name classes and serve as indices."""
    floats = getattr(values, "dtype", None) == np.float64
    return values.astype(int) if floats and (values % 1 == 0).all() else values


def factor(values: Any, levels: Any = None, *, _state: dict[str, Any]) -> pd.Series:
    """Classes, in the order declared or else sorted, without any that no fitted row has."""
    values = pd.Series(values)
    if "levels" not in _state:
        seen = values.astype("category").cat.remove_unused_categories().cat.categories
        by_label = {label(one): one for one in seen}
        order = by_label if levels is None else map(label, levels)
        _state["levels"] = [by_label[one] for one in order if one in by_label]
    if len(odd := values[~values.isin(_state["levels"])].unique()):
        raise ValueError(f"{listing(odd)} is not among the classes {listing(_state['levels'])}")
    return values.astype(object).astype(pd.CategoricalDtype(_state["levels"]))


def _factor(values: Any, levels: Any = None, *, _state: dict[str, Any]) -> pd.Series:
    return factor(whole(values), levels, _state=_state)


def _relevel(values: Any, ref: Any, *, _state: dict[str, Any]) -> pd.Series:
    """Make one class the reference."""
    if "levels" in _state:
        return _factor(values, _state=_state)
    levels = list(map(label, _factor(values, _state={}).cat.categories))
    if label(ref) not in levels:
        raise ValueError(f"{ref!r} is not among the classes {listing(levels)}")
    return _factor(values, dict.fromkeys([label(ref), *levels]), _state=_state)


def _contrasts(
    values: Any, *args: Any, levels: Any = None, _state: dict[str, Any], **kwargs: Any
) -> Any:
    """formulaic's C, which by itself takes an unknown class for the reference."""
    classes = factor(values, levels, _state=_state)
    return require("formulaic.transforms", "formulas").C(classes, *args, **kwargs)


def _spline(values: Any, *args: Any, _state: dict[str, Any], **kwargs: Any) -> Any:
    """formulaic's bs, continued beyond its range as R's is."""
    spline = require("formulaic.transforms", "formulas").basis_spline
    return spline(values, *args, _state=_state, **{"extrapolation": "extend"} | kwargs)


def _log(values: Any, base: float = np.e) -> Any:
    return np.log(values) / np.log(base)


def is_stateful(function: Any) -> bool:
    ours = (factor, _factor, _relevel, _contrasts, _spline)
    return function in ours or getattr(function, "__is_stateful_transform__", False)


@cache
def functions() -> dict[str, Any]:
    """formulaic's own, and R's under the names that they have there."""
    alike = ("sqrt", "log1p", "sin", "cos", "tan", "floor", "sign", "mean", "median", "quantile")
    return (
        require("formulaic.transforms", "formulas").TRANSFORMS
        | {name: getattr(np, name) for name in alike}
        | {"C": _contrasts, "factor": _factor, "as_factor": _factor, "relevel": _relevel}
        | {"bs": _spline, "log": _log, "ceiling": np.ceil, "c": lambda *values: list(values)}
        | {"ifelse": np.where, "pmin": np.minimum, "pmax": np.maximum}
        | {"sd": partial(np.std, ddof=1), "var": partial(np.var, ddof=1)}
    )
