"""A small kernel with a known answer, which is run before the first model is built.

Structs and the shortcuts rely on details of numba that a new release may change. This check turns
such a change into a clear error, where it might otherwise give wrong numbers.
"""

from functools import cache

import numba
import numpy as np

from pymc_scr._numba.jit import PLAIN, PLAIN_VARIABLE, entry, kernel
from pymc_scr._numba.structs import FloatTable, Ints, Struct


class _Inner(Struct):
    table: FloatTable
    total: float = 0.0


class _Outer(Struct):
    inner: _Inner
    row: int
    found: Ints


@kernel
def _add_row(inner: _Inner, row: int) -> None:
    values = inner.table[row][1:]
    for i in range(len(values)):
        inner.total += values[i]


@entry
def _probe(outer: _Outer) -> None:
    table, found = outer.inner.table, outer.found
    found[0], found[1], found[2], found[3] = table.size, len(table), table.strides[0], len(found)
    _add_row(outer.inner, outer.row)


@cache
def check_numba() -> None:
    """Raise an error if the installed numba fails to compile the probe, or gets it wrong."""
    inner = _Inner(table=np.arange(6.0).reshape(2, 3))
    outer = _Outer(inner=inner, row=1, found=np.zeros(4, int))
    advice = (
        ""
        if PLAIN
        else f"Set the environment variable {PLAIN_VARIABLE}=1, which is slower. Or else: "
    )
    message = (
        f"pymc-scr's kernels do not work with numba {numba.__version__}. {advice}"
        "Install an earlier numba, or a later pymc-scr."
    )
    try:
        _probe(outer)
    except Exception as error:
        raise RuntimeError(message) from error
    if (outer.found.tolist(), inner.total) != ([6, 2, 24, 4], 9.0):
        raise RuntimeError(message)
