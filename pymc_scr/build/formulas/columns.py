"""A formula's columns, as a function of each row that is settled by the fitted rows.

formulaic parses the formula and codes its factors and interactions. We evaluate the factors, so
that every call can keep what it found in the fitted rows: a spline its knots, a factor its levels,
and a summary such as ``x.mean()`` its value.
"""

import ast
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype, is_float_dtype, is_numeric_dtype

from pymc_scr._support import Array, require
from pymc_scr.build.formulas.functions import CONSTANTS, factor, functions, is_stateful, whole
from pymc_scr.build.formulas.text import Aliased

_BITWISE = (ast.BitAnd, ast.BitOr, ast.BitXor)


class Columns:
    """`terms` are their names, and `matrix` has their values in the `fitted` rows."""

    def __init__(self, aliased: Aliased, fitted: pd.DataFrame) -> None:
        self.aliased, self.fitted = aliased, fitted[list(aliased.columns.values())]
        self._formula = require("formulaic", "formulas").Formula(aliased.text)
        self._states: dict[int | str, dict[str, Any]] = defaultdict(dict)  # by call or factor
        self._summaries: dict[int, Any] = {}  # by call
        self._code, self._fitting = dict[str, Any](), True
        floats = {alias for alias, name in aliased.columns.items() if is_float_dtype(fitted[name])}
        rewriter = _Rewriter(floats)
        for one in (one for term in self._formula for one in term.factors):
            if one.eval_method.value != "literal":
                tree = ast.fix_missing_locations(rewriter.visit(ast.parse(one.expr, mode="eval")))
                self._code[one.expr], one.eval_method = compile(tree, "formula", "eval"), "lookup"
        table, self._fitting = self._table(self.fitted), False
        self.terms, self.matrix = list(map(aliased.restore, table)), table.to_numpy(float)
        if not self.terms:
            raise ValueError("it has no terms")
        if not (finite := np.isfinite(self.matrix)).all():
            row, term = np.argwhere(~finite)[0]
            raise ValueError(f"{self.terms[term]} is not finite at {self.describe(fitted, row)}")

    def describe(self, rows: pd.DataFrame, at: int) -> dict[Any, Any]:
        """One row's values, for a message."""
        return rows[list(self.fitted)].iloc[[at]].to_dict("records")[0]

    def at(self, rows: pd.DataFrame) -> Array:
        """The columns in other rows, which are not finite where the formula is undefined.

        A term such as a rank depends on the rows beside it, and has a value only in a fitted row.
        """
        rows, n = rows[list(self.fitted)], len(self.fitted)
        together = self._values(pd.concat([self.fitted, rows]))
        apart = np.vstack([self.matrix, self._values(rows[::-1])[::-1]])
        steady = self._alike(together, apart)
        for at in np.unique(np.linspace(0, n - 1, 4).astype(int)):
            steady &= self._alike(self._values(self.fitted.iloc[[at]]), self.matrix[[at]])
        if steady.all():
            return together[n:]
        same = pd.concat([self.fitted, rows]).groupby(list(rows), observed=True, sort=False)
        kind = same.ngroup().to_numpy()  # the fitted rows' kinds are numbered first
        known = self.matrix[np.unique(kind[:n], return_index=True)[1]]
        if kind.max() < len(known) and self._alike(known[kind[:n]], self.matrix).all():
            return known[kind[n:]]
        raise ValueError(
            f"{self.terms[steady.argmin()]} depends on the other rows, so it has no value in a new "
            "one. Compute it beforehand, as a column of its own"
        )

    def _alike(self, first: Array, second: Array) -> Array:
        """By term: whether two matrices differ by no more than rounding."""
        rounding = 1e-9 * self.matrix.std(axis=0)
        return np.isclose(first, second, 1e-12, rounding, equal_nan=True).all(axis=0)

    def _values(self, rows: pd.DataFrame) -> Array:
        return self._table(rows).to_numpy(float)

    def _table(self, rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.reset_index(drop=True)
        names = functions() | CONSTANTS | {"_call": self._call, "_whole": whole}
        names |= {alias: _computable(rows[name]) for alias, name in self.aliased.columns.items()}
        factors = {text: self._factor(text, names, len(rows)) for text in self._code}
        with np.errstate(all="ignore"):
            matrix = self._formula.get_model_matrix(rows[[]], context=factors, na_action="ignore")
        return pd.DataFrame(matrix)

    def _factor(self, text: str, names: dict[str, Any], n: int) -> Any:
        try:
            with np.errstate(all="ignore"):
                value = eval(self._code[text], names)
            if type(value) in (pd.Series, np.ndarray) and value.shape == (n,):
                if value.dtype.kind in "Mm":
                    raise ValueError("dates and times must be made numbers or classes beforehand")
                is_class = value.dtype.kind in "OU"
                return factor(value, _state=self._states[text]) if is_class else value
            if not isinstance(value, dict) and np.shape(value)[:1] != (n,):
                raise ValueError("it does not give a value for each row")
        except Exception as error:  # it is the user's expression, and may raise anything
            raise ValueError(self.aliased.restore(f"in {text}, {error}")) from None
        return value

    def _call(self, key: int, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        if key in self._summaries:
            return self._summaries[key]
        if is_stateful(function):
            return function(*args, **kwargs, _state=self._states[key])
        value = function(*args, **kwargs)
        plain = np.isscalar(value) or type(value) in (pd.Series, np.ndarray)
        if self._fitting and plain and np.shape(value)[:1] != (len(self.fitted),):
            self._summaries[key] = value
        return value


def _computable(column: pd.Series) -> pd.Series:
    """Numbers as doubles, which cannot wrap around as integers do."""
    if isinstance(column.dtype, pd.CategoricalDtype) or not is_numeric_dtype(column):
        return column
    return column.astype(bool if is_bool_dtype(column) else float)


class _Rewriter(ast.NodeTransformer):
    """Sends each call through `Columns._call`, and gives integers back where they are needed."""

    def __init__(self, floats: set[str]) -> None:
        self._floats, self._n_calls = floats, 0

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if getattr(node.func, "id", None) == "C" and node.args:
            node.args[0] = self._whole(node.args[0])
        elif isinstance(node.func, ast.Attribute) and node.func.attr == "astype":
            node.func.value = self._whole(node.func.value)
        self._n_calls += 1
        arguments = [ast.Constant(self._n_calls), node.func, *node.args]
        return ast.Call(ast.Name("_call", ast.Load()), arguments, node.keywords)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.slice, ast.Slice | ast.Tuple):
            node.slice = self._whole(node.slice)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, _BITWISE):
            node.left, node.right = self._whole(node.left), self._whole(node.right)
        elif isinstance(node.op, ast.Add | ast.Sub):  # in NumPy, True + True is True
            node.left = ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        if any(isinstance(getattr(one, "op", None), _BITWISE) for one in node.comparators):
            raise ValueError("beside & or |, a comparison needs brackets, as in (a > 1) & (b < 2)")
        return self.generic_visit(node)

    def _whole(self, node: ast.expr) -> ast.expr:
        if any(getattr(one, "id", None) in self._floats for one in ast.walk(node)):
            return node
        return ast.Call(ast.Name("_whole", ast.Load()), [node], [])
