"""Read SPACECAP's three files."""

from typing import Any

import pandas as pd

from pymc_scr.data.options import ReadOptions
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Table, TableLike, as_covariates
from pymc_scr.readers.oscr import read_oscr

_CENTRES = ("X_COORD", "Y_COORD", "HABITAT")


def read_spacecap(
    captures: TableLike, traps: TableLike, centres: TableLike, **options: Any
) -> tuple[Survey, StateSpace]:
    """Read SPACECAP's three files.

    Parameters
    ----------
    captures : DataFrame or path
        A row for each capture, with ``LOC_ID``, ``ANIMAL_ID`` and the sampling occasion ``SO``.
    traps : DataFrame or path
        ``LOC_ID``, ``X_COORD``, ``Y_COORD``, and for each occasion a column that is 1 if the trap
        worked and 0 if not.
    centres : DataFrame or path
        The potential activity centres: ``X_COORD``, ``Y_COORD``, ``HABITAT`` and any covariates.
        The cells' area comes from their spacing.
    **options
        Keywords that are passed on to `read_oscr`, which reads the first two tables: `kind` (by
        default ``"proximity"``), `units` (by default ``"m"``), `crs`, `n_occasions`, `columns`,
        `encoding` and `decimal`.

    Returns
    -------
    survey : Survey
        The captures, with the traps' operation as its usage.
    space : StateSpace
        The cells that are habitat.
    """
    defaults: dict[str, Any] = {"kind": "proximity", "units": "m"}
    survey = read_oscr(captures, traps, **defaults | options)
    reading = ReadOptions(None, options.get("encoding"), options.get("decimal"))
    table = Table(centres, "centres", _CENTRES, reading)
    named = all(name in table for name in _CENTRES) or table.frame.shape[1] < 3
    x, y, habitat = _CENTRES if named else table.frame.columns[:3]
    table.need(x, y, habitat)
    columns = {"x": table.numbers(x), "y": table.numbers(y), "flag": table.flags(habitat)}
    cells = table.frame[[]].assign(**columns)
    others = {name: table.carried(name) for name in table.frame if name not in (x, y, habitat)}
    cells = cells.join(as_covariates(pd.DataFrame(others, cells.index), ("x", "y", "flag")))
    return survey, StateSpace.mask(cells, habitat="flag", survey=survey)
