"""Put columns end to end without losing a factor's order of levels."""

from collections.abc import Sequence

import pandas as pd


def join_columns(columns: Sequence[pd.Series]) -> pd.Series:
    """If any column lists its levels, so does the result, whatever the columns' order."""
    factors = [one for one in columns if isinstance(one.dtype, pd.CategoricalDtype)]
    if not factors:
        return pd.concat(columns, ignore_index=True)
    values = pd.concat([one.astype(object) for one in columns], ignore_index=True)
    orders = [list(one.cat.categories) for one in factors]
    orders.sort(key=lambda order: (-len(order), list(map(str, order))))
    orders.append(sorted(values.dropna().unique(), key=str))
    levels = list(dict.fromkeys(level for order in orders for level in order))
    return values.astype(pd.CategoricalDtype(levels, all(one.cat.ordered for one in factors)))
