"""Steps that several readers share on the way to tidy tables."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing

T = TypeVar("T")


def pair_with_sessions(tables: Sequence[T], sessions: Sequence[str]) -> dict[str, T]:
    """Give every session the one table of traps, or each its own, in order."""
    if len(tables) not in (1, len(sessions)):
        raise ValueError(
            f"There are {len(tables)} tables of traps for {len(sessions)} sessions, "
            f"{listing(sessions)}. Give one for all, or one for each."
        )
    return {session: tables[at % len(tables)] for at, session in enumerate(sessions)}


def stack_sessions(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([table.assign(session=s) for s, table in tables.items()], ignore_index=True)


def usage_table(detectors: Any, matrix: Array, column: str = "effort") -> pd.DataFrame:
    """Turn a detector × occasion matrix into rows."""
    j, k = np.indices(matrix.shape).reshape(2, -1)
    labels = np.asarray(detectors, dtype=object)[j]
    return pd.DataFrame({"detector": labels, "occasion": k + 1, column: matrix.ravel()})
