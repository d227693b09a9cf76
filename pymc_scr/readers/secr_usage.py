"""Effort as a bare matrix, with a row for each trap and a column for each occasion."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import Array, warn
from pymc_scr.data.spelling import label
from pymc_scr.data.table import MISSING
from pymc_scr.readers.secr_lines import Lines, is_number, read_secr_lines


def read_usage(source: Any, detectors: list[str], encoding: str | None) -> Array:
    """Return detector × occasion effort. Rows go by their labels, or else by the traps' order."""
    if isinstance(source, np.ndarray) and source.ndim != 2:
        raise ValueError(f"usage needs the axes detector and occasion, not shape {source.shape}.")
    if isinstance(source, np.ndarray | pd.DataFrame):
        frame = pd.DataFrame(source).replace({True: 1, False: 0})
        labelled = not isinstance(frame.index, pd.RangeIndex)
        cells = [[label(cell) or "" for cell in row] for row in frame.itertuples(labelled)]
        lines = Lines("usage", [], list(enumerate(cells, 1)))
    else:
        lines, labelled = read_secr_lines(source, "usage", 0, encoding), False
    rows = lines.rows[1:] if _is_header(lines, len(detectors)) else lines.rows
    if len(rows) == len(detectors) - 1 and lines.header and lines.header[0].casefold() in MISSING:
        rows = [(rows[0][0] - 1, lines.header), *rows]  # a first row of NA looks like a header
    if len(rows) != len(detectors):
        turned = bool(rows) and len(rows[0][1]) == len(detectors)
        raise ValueError(
            f"{lines.file} has {len(rows)} rows for {len(detectors)} traps. It needs a row for each"
            + (", so transpose it." if turned else ".")
        )
    first = [fields[0] for _, fields in rows]
    numbered = first == [str(at + 1) for at in range(len(rows))] and len(rows) > 2
    if set(first) == set(detectors) and (labelled or len(rows) > 2 or not is_number(first[-1])):
        by_label = {fields[0]: (line, fields[1:]) for line, fields in rows}
        rows = [by_label[detector] for detector in detectors]
    elif numbered or (labelled and all(map(is_number, first))):  # as R and pandas number rows
        rows = [(line, fields[1:]) for line, fields in rows]
    for line, fields in rows:
        if len(fields) != len(rows[0][1]) or not fields:
            lines.fail(line, f"usage is given for {len(fields)} occasions, not {len(rows[0][1])}")
    effort = np.array([[_effort(lines, line, text) for text in fields] for line, fields in rows])
    last, others = effort[:, -1], effort[:, :-1]
    if others.shape[1] > 1 and last.max() > others.max() and np.allclose(last, others.sum(axis=1)):
        warn(f"The last column of {lines.file} is the sum of the others, and is left out.")
        return others
    return effort


def _is_header(lines: Lines, n_detectors: int) -> bool:
    """Whether there is one row too many, and the first names or numbers the occasions."""
    if len(lines.rows) != n_detectors + 1:
        return False
    titles = lines.rows[0][1][1:]
    if all(map(is_number, titles)):
        counted = ([str(at + start) for at in range(len(titles))] for start in (1, 2))
        return bool(titles) and lines.rows[0][1] != ["1", "1"] and titles in counted
    return not any(is_number(title) or title.casefold() in MISSING for title in titles)


def _effort(lines: Lines, line: int, text: str) -> float:
    """Read an effort. A missing one is 0, as camtrapR writes NA for a detector that was not set."""
    return 0.0 if text.casefold() in MISSING else lines.number(line, "usage", text)
