"""A secr trap file: ``detector x y [usage] [/ covariates]``."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data.table import header_key, typed_columns
from pymc_scr.readers.secr_lines import Lines, Source, is_number, read_secr_lines


@dataclass(frozen=True)
class Traps:
    lines: Lines
    detectors: pd.DataFrame
    usage: list[list[str]]  # by detector: as written

    def effort(self, n_occasions: int | None, last_seen: int) -> Array | None:
        """Return detector × occasion effort, if the file has any."""
        if not any(self.usage):
            return None
        digits = ["".join(fields) for fields in self.usage]
        packed = all(re.fullmatch("[01]+", text) for text in digits)
        n_fields = len(self.usage[0])
        if n_occasions is not None:
            packed &= any(len(fields) != n_occasions for fields in self.usage)
        elif n_fields > 1:  # blanks part the occasions, unless that leaves too few
            padded = any(re.match("0.", field) for fields in self.usage for field in fields)
            packed &= padded or n_fields < last_seen
        elif packed and last_seen <= 1 and max(map(len, digits)) in (2, 3):
            raise ValueError(
                f"{self.lines.file}: is usage such as {max(digits, key=len)} one effort, or a 0 "
                "or 1 for each occasion? Give n_occasions=."
            )
        rows = [list(text) for text in digits] if packed else self.usage
        wanted = n_occasions or len(rows[0])
        for (line, _), row in zip(self.lines.rows, rows, strict=True):
            if len(row) != wanted or not row:
                self.lines.fail(
                    line, f"usage is given for {len(row)} occasions, not {wanted or 'all'}"
                )
        lines = (line for line, _ in self.lines.rows)
        return np.array(
            [
                [self.lines.number(line, "usage", text) for text in row]
                for line, row in zip(lines, rows, strict=True)
            ]
        )


def read_traps(source: Source, names: Sequence[str] | None, encoding: str | None) -> Traps:
    lines = read_secr_lines(source, "traps", 1, encoding)
    places, usage, covariates = [], [], []
    for line, fields in lines.rows:
        if len(fields) < 3:
            lines.fail(line, "a trap needs a label, x and y")
        before, after = _at_slash(fields[2:])
        if not before:
            lines.fail(line, "a trap needs a label, x and y")
        places.append(
            (fields[0], lines.number(line, "x", fields[1]), lines.number(line, "y", before[0]))
        )
        usage.append(before[1:])
        covariates.append(after)
        for text in (text for text in before[1:] if not is_number(text)):
            lines.fail(line, f"usage must be numbers, not {text!r}. Put a / before covariates")
    detectors = pd.DataFrame(places, columns=["detector", "x", "y"])
    if [header_key(name) for name in lines.header[1:3]] == ["y", "x"]:
        raise ValueError(f"{lines.file} has y before x. A trap file's order is detector, x, y.")
    header = _at_slash(lines.header[3:])[1] if "/" in "".join(lines.header) else None
    width = max(map(len, covariates))
    header = (
        lines.header[len(lines.header) - width :]
        if header is None and len(lines.header) >= 3 + width
        else header
    )
    return Traps(
        lines, detectors.join(covariate_frame(covariates, names, header or [], lines)), usage
    )


def _at_slash(fields: list[str]) -> tuple[list[str], list[str]]:
    at = next((at for at, field in enumerate(fields) if "/" in field), len(fields))
    left, _, right = fields[at].partition("/") if at < len(fields) else ("", "", "")
    return " ".join([*fields[:at], left]).split(), right.split() + fields[at + 1 :]


def covariate_frame(
    rows: list[list[str]], names: Sequence[str] | None, header: list[str], lines: Lines
) -> pd.DataFrame:
    """Name covariates as the user does, or as the header does, or by number."""
    width = max(map(len, rows), default=0)
    if names is not None and len(names) != width:
        raise ValueError(f"{lines.file} has {width} covariates, but {len(names)} names were given.")
    numbered = [f"covariate_{at + 1}" for at in range(width)]
    names = list(names or (header[:width] if len(header) >= width else numbered))
    keys = list(map(header_key, names))
    taken = {"", "detector", "x", "y", "session", "individual", "occasion", "effort", "known"}
    if len(set(keys)) < len(keys) or taken & set(keys):
        raise ValueError(
            f"{lines.file}: the covariates need distinct names of their own, not {names}."
        )
    cells = [row + [""] * (width - len(row)) for row in rows]
    return typed_columns(pd.DataFrame(cells, columns=names, dtype=object), lines.file)
