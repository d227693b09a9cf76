"""Find the rows of a table that sum it up or remark on it, and so are not animals."""

import re

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.spelling import label

_TOTAL = r"(grand |sub-? ?)?totals?( *[ :=(].*)?"
_NOTE = r"[`*#=_]{3,}|[*#†]+ .*|(notes?|source|nb): .*"


def totals_and_notes(frame: pd.DataFrame) -> Array:
    """Mark the rows of totals and of notes in a table of animals or samples."""

    def reads(column: str, pattern: str) -> Array:
        codes, values = pd.factorize(frame[column])
        texts = [label(value) or "" for value in (*values, None)]
        return np.array([bool(re.fullmatch(pattern, text, re.I)) for text in texts])[codes]

    first, *others = frame.columns
    labels, odd = [x for x in ("individual", "sample") if x in frame], np.zeros(len(frame), bool)
    for column in labels:
        odd |= reads(column, _TOTAL)
    for column in (first, *labels):  # Where the word may be a label, it must be last and alone.
        found = reads(column, f"{_TOTAL}|sum")
        odd[-1] |= found[-1] and found.sum() == 1 and len(frame) > 1
    if (notes := reads(first, _NOTE)).any():
        odd |= notes & np.all([reads(column, "") for column in others], axis=0)
    return odd
