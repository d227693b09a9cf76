"""A secr trap file: ``detector x y [usage] [/ covariates]``."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_scr._support import Array, silenced, warn
from pymc_scr.data.operation import n_covered, never_effort, trap_file_effort
from pymc_scr.data.spelling import header_key
from pymc_scr.data.table import as_covariates, typed_columns
from pymc_scr.readers.secr_lines import Lines, Source, is_number, read_secr_lines

TAKEN = ("detector", "x", "y", "session", "individual", "occasion", "effort", "known")


@dataclass(frozen=True)
class Traps:
    """A trap file's detectors with their covariates, and its usage as it was written."""

    lines: Lines
    detectors: pd.DataFrame
    usage: list[list[str]]  # by detector: as written

    def effort(self, n_occasions: int | None, last_seen: int, binary: bool | None) -> Array | None:
        """Return detector × occasion effort, if the file has any."""
        if not any(self.usage):
            return None
        rows = {line: own for (line, _), own in zip(self.lines.rows, self.usage, strict=True)}
        if self._is_binary(n_occasions, last_seen) if binary is None else binary:
            for line, fields in rows.items():
                if not "".join(fields).isdigit():
                    self.lines.fail(line, "binary usage must be digits, one for each occasion")
                rows[line] = ["0" if digit == "0" else "1" for digit in "".join(fields)]
        wanted = n_occasions or len(next(iter(rows.values())))
        for line, row in rows.items():
            if len(row) != wanted or not row:
                problem = f"usage is given for {len(row)} occasions, not {wanted or 'all'}"
                self.lines.fail(line, problem)
        number = self.lines.number
        return np.array([[number(line, "usage", text) for text in rows[line]] for line in rows])

    def _is_binary(self, n_occasions: int | None, last_seen: int) -> bool:
        """Whether each digit is an occasion, as R takes it by default, or each number."""
        digits = ["".join(own) for own in self.usage]
        fields = [field for own in self.usage for field in own]
        n_fields, longest = len(self.usage[0]), max(map(len, fields))
        if not all(re.fullmatch("[01]+", text) for text in digits) or longest == 1:
            return False
        if n_occasions is not None:
            return any(len(own) != n_occasions for own in self.usage)
        if n_fields < last_seen or any(re.match("0.", field) for field in fields):
            return True
        if len(set(map(len, digits))) > 1:
            return False
        doubt = (
            f"{self.lines.file}: is usage such as {max(fields, key=len)} one effort, or a 0 or 1 "
            "for each occasion?"
        )
        if longest < 4 and n_fields == 1:
            raise ValueError(f"{doubt} Give n_occasions= or binary_usage=.")
        if longest < 4:
            warn(f"{doubt} It was read as R does, by digits. Settle it with binary_usage=.")
        return True


def read_traps(
    source: Source,
    names: Sequence[str] | None,
    encoding: str | None,
    last_seen: int | None,
    n_occasions: int | None,
) -> Traps:
    """Read a trap file, and tell its usage from any covariates that lack their ``/``.

    `last_seen` is the last occasion with a capture, or None to take any usage as it stands.
    """
    lines = read_secr_lines(source, "traps", 1, encoding)
    places, usage, covariates = [], [], []
    for line, fields in lines.rows:
        before, after = _at_slash(fields[2:])
        if not before:
            lines.fail(line, "a trap needs a label, x and y")
        x, y = lines.number(line, "x", fields[1]), lines.number(line, "y", before[0])
        places.append((fields[0], x, y))
        usage.append(before[1:])
        covariates.append(after)
        for text in (text for text in before[1:] if not is_number(text)):
            lines.fail(line, f"usage must be numbers, not {text!r}. Put a / before covariates")
    detectors = pd.DataFrame(places, columns=["detector", "x", "y"])
    if [header_key(name) for name in lines.header[1:3]] == ["y", "x"]:
        raise ValueError(f"{lines.file} has y before x. A trap file's order is detector, x, y.")
    width, header = max(map(len, covariates)), []
    if "/" in "".join(lines.header):
        header = _at_slash(lines.header[3:])[1]
    elif len(lines.header) >= 3 + width:
        header = lines.header[len(lines.header) - width :]
    if last_seen is not None and not width and len(set(map(len, usage))) == 1 and usage[0]:
        titles = [title for title in lines.header[3:] if title != "/"]
        if not _heads_each_column(titles, usage, last_seen):
            titles = [f"V{at + 4}" for at in range(len(usage[0]))]  # as R calls them
        cells = pd.DataFrame(usage, columns=titles, dtype=object)
        own = trap_file_effort(cells, last_seen, n_occasions, False, lines.file)
        rest = cells.drop(columns=own)
        usage, covariates, header = cells[own].values.tolist(), rest.values.tolist(), list(rest)
    extra = never_effort(covariate_frame(covariates, names, header, lines))
    return Traps(lines, detectors.join(extra), usage)


def _heads_each_column(titles: list[str], usage: list[list[str]], last_seen: int) -> bool:
    """Whether the titles are one for each column of usage.

    A header is free text, so "usage by occasion" may stand over three columns by chance.
    """
    if not len(titles) == len(set(titles)) == len(usage[0]) or "y" in map(header_key, titles):
        return False
    cells = pd.DataFrame(usage, columns=titles, dtype=object)
    with silenced():
        own = trap_file_effort(cells, last_seen, None, False, "")
    return not own or n_covered(cells[own]) >= last_seen


def _at_slash(fields: list[str]) -> tuple[list[str], list[str]]:
    """The fields before and after the first ``/``, which need not be a field of its own."""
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
    if len(set(keys)) < len(keys) or "" in keys:
        raise ValueError(
            f"{lines.file}: the covariates need distinct names of their own, not {names}."
        )
    cells = [row + [""] * (width - len(row)) for row in rows]
    frame = typed_columns(pd.DataFrame(cells, columns=names, dtype=object), lines.file)
    return as_covariates(frame, TAKEN)
