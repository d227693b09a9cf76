"""The lines of a secr/DENSITY file, as fields without comments or header."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn, TypeAlias

import pandas as pd

from pymc_scr._support import listing
from pymc_scr.data.files import (
    PathLike,
    is_workbook,
    path_and_sheet,
    pick_sheet,
    read_sheets,
    read_text,
)
from pymc_scr.data.operation import operation_columns
from pymc_scr.data.spelling import header_key, label

Source: TypeAlias = pd.DataFrame | PathLike | tuple[PathLike, str]
_HEADER_WORDS = re.compile(
    r"sess.*|id|animal.*|ind.*|occ.*|det.*|trap.*|station.*|[xy]|.*ing|utm.*"
)
_COMMENT = re.compile(r'((?:[^#"]|"[^"]*"|")*)(?:#(.*))?')


@dataclass(frozen=True)
class Lines:
    """The fields of a file's rows, with their line numbers for messages."""

    file: str
    header: list[str]  # empty if there is none
    rows: list[tuple[int, list[str]]]  # line number and fields

    def fail(self, line: int, problem: str) -> NoReturn:
        raise ValueError(f"{self.file}, line {line}: {problem}.")

    def number(self, line: int, what: str, text: str) -> float:
        if not is_number(text):
            self.fail(line, f"{what} must be a number, not {text!r}")
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text) and not self._decimal_commas():
            advice = "Write the number with a point"
            self.fail(line, f"is the comma in {text!r} a decimal mark? {advice}")
        return as_number(text)

    def _decimal_commas(self) -> bool:
        """Whether some number in the file has a comma that can only be a decimal mark."""
        plain = re.compile(r"[+-]?(\d+,(\d{1,2}|\d{4,})|(0|\d{4,}),\d+)")
        return any(plain.fullmatch(field) for _, fields in self.rows for field in fields[1:3])


def is_number(text: str) -> bool:
    return bool(re.fullmatch(r"[+−-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?", text))


def as_number(text: str) -> float:
    return float(text.replace(",", ".").replace("−", "-"))


def read_secr_lines(source: Source, name: str, numeric: int, encoding: str | None) -> Lines:
    """Read the `name` file, whose field at position `numeric` is a number in every row."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, name)
    path, sheet = path_and_sheet(source)
    file = Path(path).name
    if is_workbook(path):
        sheets = read_sheets(path)
        likely = [title for title in sheets if name[:4] in title.lower()]
        sheet = sheet or pick_sheet(path, likely or list(sheets), name)
        if sheet not in sheets:
            raise ValueError(f"{file} has no sheet {sheet!r}, only {listing(sheets)}.")
        parsed = [_cut_comment(cells) for cells in sheets[sheet]]
    else:
        parsed = _split(read_text(path, encoding), max(numeric, 2), file)
    rows: list[tuple[int, list[str]]] = []
    header: list[str] = []
    for line, (fields, comment) in enumerate(parsed, 1):
        while fields and not fields[-1]:
            fields.pop()
        if not rows and _is_header(comment, numeric):
            header = comment
        if _is_header(fields, numeric) and not any(_is_data(row, numeric) for _, row in rows):
            rows, header = [], fields  # anything above a header is a title
        elif fields and fields != header:
            rows.append((line, fields))
    if not rows:
        raise ValueError(f"{file} has no rows of {name}.")
    if len(rows) > 1 and _is_own_header(rows, numeric):
        header = rows.pop(0)[1]
    return Lines(file, header, rows)


def _from_frame(frame: pd.DataFrame, name: str) -> Lines:
    """A table's rows as lines. Traps' other columns are covariates, unless named as occasions."""
    keys = list(map(header_key, frame))
    if name == "traps" and keys[:2] == ["x", "y"]:
        frame = frame.reset_index(names="detector")
    if name == "traps" and not frame.map(lambda cell: "/" in str(cell)).iloc[:, 3:].all().any():
        rest = frame.iloc[:, 3:]
        usage = operation_columns(rest) or [
            c for c in rest if isinstance(c, int) or re.fullmatch(r"usage|v\d+", header_key(c))
        ]
        parts = frame.iloc[:, :3], rest[usage].assign(**{"/": "/"}), rest.drop(columns=usage)
        frame = pd.concat(parts, axis=1)
    if frame.empty:
        raise ValueError(f"{name} has no rows.")
    rows = enumerate(frame.itertuples(index=False), 1)
    header = [] if isinstance(frame.columns[0], int) else list(map(str, frame))
    return Lines(name, header, [(at, [label(cell) or "" for cell in row]) for at, row in rows])


def _is_own_header(rows: list[tuple[int, list[str]]], numeric: int) -> bool:
    """Whether the first row is words, in any language, that the rows below do not share."""
    (_, first), *others = rows
    words = len(first) > numeric + 1 and not any(map(is_number, first[: numeric + 2]))
    shared = (a == b for _, row in others for a, b in zip(first[:4], row, strict=False))
    return words and not any(shared)


def _is_data(fields: list[str], numeric: int) -> bool:
    return len(fields) > numeric and is_number(fields[numeric])


def _is_header(fields: list[str], numeric: int) -> bool:
    words = sum(bool(_HEADER_WORDS.fullmatch(header_key(field))) for field in fields[:4])
    return len(fields) > numeric and words >= 2 and not any(map(is_number, fields[: numeric + 2]))


def _cut_comment(cells: list[str]) -> tuple[list[str], list[str]]:
    """Split a row of cells at the first that starts with #, into fields and a comment's words."""
    cells = [cell.strip() for cell in cells]
    starts = (at for at, cell in enumerate(cells) if cell.startswith("#") and cell != "#N/A")
    at = next(starts, len(cells))
    comment = [cell.lstrip("# ") for cell in cells[at:] if cell.lstrip("# ")]
    return cells[:at], comment[0].split() if len(comment) == 1 else comment


def _split(text: str, least: int, file: str) -> list[tuple[list[str], list[str]]]:
    """Return each line's fields, and those of its comment.

    The separator is a tab, a semicolon or a comma if most lines have at `least` so many of it.
    Otherwise it is a blank.
    """
    matches = (_COMMENT.fullmatch(line) for line in text.replace("#N/A", "NA").split("\n"))
    lines = [(match[1], match[2] or "") for match in matches if match]
    filled = [data for data, _ in lines if data.strip() and not data.startswith("sep=")]

    def separates(mark: str, data: str) -> bool:
        """Whether a line has enough of a mark. Commas among more blanks may be decimal marks."""
        n = data.count(mark)
        return n >= least and (mark != "," or n >= len(data.split()) or ", " in data)

    usual = (m for m in "\t;," if sum(separates(m, data) for data in filled) > len(filled) / 2)
    separator = next(usual, " ")

    def fields(data: str, mark: str) -> list[str]:
        data = re.sub(r"\s", " ", data).strip() if mark == " " else data
        try:
            cells = next(csv.reader([data], delimiter=mark, skipinitialspace=True), [])
        except csv.Error as error:
            raise ValueError(f"{file} cannot be split into fields: {error}.") from None
        return [cell.strip() for cell in cells]

    def either(data: str) -> list[str]:
        found = fields(data, separator)
        return found if len(found) > least else fields(data, " ")

    return [
        _with_comment(either(data) if not data.startswith("sep=") else [], either(comment.strip()))
        for data, comment in lines
    ]


def _with_comment(fields: list[str], comment: list[str]) -> tuple[list[str], list[str]]:
    """Find a comment that a spreadsheet hid in quotes, as it does if it holds the separator."""
    if fields and fields[0].startswith("#"):
        return _cut_comment(fields)
    return fields, comment
