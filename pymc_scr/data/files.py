"""Turn a text file or a sheet into rows of cells, however it was saved."""

import codecs
import csv
import datetime
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import IO

from pymc_scr._support import listing, require, warn
from pymc_scr.data import limits

PathLike = str | os.PathLike[str]
Lines = Iterator[tuple[int, list[str]]]  # line number and cells

HEADER_SEARCH = 50  # lines of title that may stand above a header
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Text in another alphabet, read as Windows-1252, shows as runs of accents or as odd symbols.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}|[^\x00-\x7fÀ-ÖØ-öø-ÿŒœ°²µ×–—‘’“”…€£\xa0]")


@dataclass(frozen=True)
class Member:
    """A file from inside an archive, which serves wherever a path does."""

    name: str
    content: bytes

    def __fspath__(self) -> str:
        return self.name


def unpack(stream: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    """Read a compressed stream, up to the limit."""
    parts, size, most = [], 0, limits.FILE_BYTES
    try:
        while part := stream.read(1 << 24):
            parts.append(part)
            if (size := size + len(part)) > most:
                raise ValueError(f"{name} unpacks to over the limit of {most:,} bytes.")
    except (OSError, EOFError, zlib.error, zipfile.BadZipFile) as error:
        raise ValueError(f"{name} is damaged: {error}.") from None
    return b"".join(parts)


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unpacked if it is gzipped."""
    raw = path.content if isinstance(path, Member) else Path(path).read_bytes()
    gzipped = raw.startswith(b"\x1f\x8b")
    return unpack(gzip.GzipFile(fileobj=io.BytesIO(raw)), Path(path).name) if gzipped else raw


def read_text(path: PathLike, encoding: str | None = None) -> str:
    """Decode a file, with every kind of line ending turned into a newline."""
    raw = read_bytes(path)
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if marked is None and encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        marked = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    try:
        text = raw.decode(marked or encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not an encoding that Python knows.") from None
    except UnicodeDecodeError as error:
        text = raw.decode("cp1252", errors="replace")
        line = raw[: error.start].count(b"\n") + 1
        problem = f"{Path(path).name} is not {marked or encoding or 'UTF-8'} (line {line})"
        advice = "Name its code page with encoding=, such as encoding='cp1250'."
        if marked or encoding or _NOT_WESTERN.search(text):
            raise ValueError(f"{problem}. {advice}") from None
        warn(f"{problem}, so it was read as Western European (cp1252). Is that wrong? {advice}")
    if "\0" in text:
        raise ValueError(f"{Path(path).name} is not a text file. Save it as CSV or xlsx.")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def is_workbook(path: PathLike) -> bool:
    """Tell an xlsx workbook by its content."""
    with io.BytesIO(path.content) if isinstance(path, Member) else Path(path).open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise ValueError(f"{Path(path).name} is an old xls workbook. Save it as xlsx or CSV.")
    return start == b"PK\x03\x04"


def _table_in_zip(
    path: PathLike, member: str | None, name: str, score: Callable[[Member], int]
) -> Member | None:
    """The file of a zip archive that holds a table, or None if the archive is a workbook."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(read_bytes(path)))
    except zipfile.BadZipFile as error:
        raise ValueError(f"{Path(path).name} is damaged: {error}.") from None
    names = [one for one in archive.namelist() if not one.startswith("__MACOSX")]
    if "[Content_Types].xml" in names or "mimetype" in names:
        return None
    tables = [one for one in names if re.search(r"\.(csv|tsv|txt)(\.gz)?$", one, re.IGNORECASE)]
    tables = [one for one in tables if member in (one, Path(one).name)] if member else tables
    tables = [one for one in tables if "readme" not in one.lower()] or tables
    files = [Member(Path(one).name, unpack(archive.open(one), one)) for one in tables]
    scores = list(map(score, files)) if len(files) > 1 else [0] * len(files)
    best = [one for one, own in zip(files, scores, strict=True) if own == max(scores)]
    if len(best) != 1:
        raise ValueError(
            f"Which file of {Path(path).name} holds the {name}? It has {listing(names)}. Give a "
            "CSV file as (path, its name)."
        )
    return best[0]


def path_and_sheet(source: PathLike | tuple[PathLike, str]) -> tuple[PathLike, str | None]:
    """Split ``(workbook, sheet)``. A path alone has the sheet None."""
    path, *sheet = source if isinstance(source, tuple) else (source,)
    if len(sheet) > 1 or (sheet and not is_workbook(path)):
        raise ValueError("A tuple means (workbook, sheet). Give several files as a list.")
    return path, sheet[0] if sheet else None


def read_sheets(path: PathLike) -> dict[str, list[list[str]]]:
    """Return the cells of every sheet that has any, as text."""
    openpyxl = require("openpyxl", "excel")
    try:
        book = openpyxl.load_workbook(io.BytesIO(read_bytes(path)), data_only=True)
    except (KeyError, OSError, zipfile.BadZipFile) as error:
        raise ValueError(f"{Path(path).name} is not an xlsx workbook: {error}") from None
    sheets = {
        sheet.title: [[_cell_text(c.value, c.number_format) for c in row] for row in sheet.rows]
        for sheet in book.worksheets
    }
    return {title: rows for title, rows in sheets.items() if any(map(any, rows))}


def _cell_text(value: object, number_format: str) -> str:
    """A workbook's cell as text, with a date or a whole number as the sheet shows it."""
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and "h" not in number_format.lower():
        return value.date().isoformat() if value.time() == datetime.time() else str(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and value == int(value):
        padded = re.fullmatch("0+", number_format)  # the label 007, stored as the number 7
        return str(int(value)).zfill(len(number_format) if padded else 0)
    return str(value)


def pick_sheet(path: PathLike, candidates: list[str], name: str) -> str:
    """Choose among a workbook's sheets: the only candidate, or the one called `name`."""
    named = [title for title in candidates if title.strip().lower() == name.lower()]
    if len(named or candidates) != 1:
        raise ValueError(
            f"Which sheet of {Path(path).name} holds the {name}: {listing(candidates)}? "
            "Give the table as (path, sheet name)."
        )
    return (named or candidates)[0]


def read_lines(
    source: PathLike | tuple[PathLike, str],
    name: str,
    score: Callable[[list[str]], int],
    encoding: str | None,
) -> tuple[Lines, str]:
    """Return a table's lines from its header on, and the separator ("" for a sheet).

    The header is the line to which `score` gives the most.
    """
    path, sheet = path_and_sheet(source)

    def header(lines: Lines) -> tuple[int, int, int]:
        """The score, the number of cells and the position of the first line that scores best."""
        top = islice(lines, HEADER_SEARCH)
        found = [(score(cells), len(cells), at) for at, (_, cells) in enumerate(top)]
        return max(found, key=lambda line: line[0], default=(0, 0, 0))

    def headers_by_separator(text: str) -> dict[str, tuple[int, int, int]]:
        top = "\n".join(text.split("\n", HEADER_SEARCH)[:HEADER_SEARCH])
        return {mark: header(split_lines(top, mark, path, strict=False)) for mark in ",;\t| "}

    def best_score(file: Member) -> int:
        return max(headers_by_separator(read_bytes(file)[:100_000].decode("latin-1")).values())[0]

    if is_workbook(path):
        path = _table_in_zip(path, sheet, name, best_score) or path
    if is_workbook(path):
        sheets = read_sheets(path)
        if sheet is None:
            scores = {title: header(enumerate(rows, 1))[0] for title, rows in sheets.items()}
            best = [title for title in scores if scores[title] == max(scores.values())]
            called = [title for title in scores if title.strip().lower() == name]
            sheet = pick_sheet(path, called or best, name)
        if sheet not in sheets:
            raise ValueError(f"{Path(path).name} has no sheet {sheet!r}, only {listing(sheets)}.")
        start = header(enumerate(sheets[sheet], 1))[2]
        return islice(enumerate(sheets[sheet], 1), start, None), ""

    text = read_text(path, encoding)
    found = headers_by_separator(text)
    # The best header decides. In a tie a blank loses, and then the most cells win.
    separator = max(found, key=lambda mark: (found[mark][0], mark != " ", found[mark][1]))
    return islice(split_lines(text, separator, path), found[separator][2], None), separator


def split_lines(text: str, separator: str, path: PathLike, strict: bool = True) -> Lines:
    """Split delimited text into cells, with quotes as in RFC 4180.

    A stray quote is forgiven within a line. One that would swallow the lines after it is not.
    """
    lines, line = io.StringIO(text).readlines(), 1
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            if strict and '"' in lines[line - 1] and any("\n" in cell for cell in cells):
                _check_quotes(lines[line - 1 : reader.line_num], separator)
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(f"{Path(path).name}, line {line}: {error}.") from None


def _check_quotes(lines: list[str], separator: str) -> None:
    try:
        next(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise csv.Error("a quotation mark is not closed") from None
