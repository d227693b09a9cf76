"""A table on its way in: typed columns, and errors that name the row."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pymc_scr._support import Array, check_choice, listing, warn
from pymc_scr.data.files import PathLike, read_lines
from pymc_scr.data.headers import ALWAYS_SOUGHT, COORDINATES, SPELLINGS, by_likelihood, looking_like
from pymc_scr.data.options import ReadOptions
from pymc_scr.data.spelling import header_key, label, truth, without_point
from pymc_scr.data.totals import totals_and_notes

TableLike: TypeAlias = pd.DataFrame | PathLike | tuple[PathLike, str]

MISSING = frozenset(
    {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "\\n", "-", "--", "–", "—",
     ".", "?", "unknown", "unk", "missing"}
)  # fmt: skip
_MEASURES = ("x", "y", "longitude", "latitude", "effort", "toa")
_FREE_TEXT = re.compile("comment|note|remark|descr|name|tags")
_GROUPING = r"(?<=\d)[ '’\xa0\u202f\u2009](?=\d{3}(\D|$))"
_WITH_POINT = r"[+-]?((\d+|[1-9]\d{0,2}(,\d{3})+)(\.\d*)?|\.\d+)([eE][+-]?\d+)?"
_WITH_COMMA = r"[+-]?((\d+|[1-9]\d{0,2}(\.\d{3})+)(,\d*)?|,\d+)([eE][+-]?\d+)?"


@dataclass(frozen=True)
class Settled:
    """A table that was read before. Nothing more is made of its headers or its rows."""

    frame: pd.DataFrame


def as_covariates(frame: pd.DataFrame, ours: Collection[str]) -> pd.DataFrame:
    """Rename covariates that a survey would take for one of its own columns."""
    names = {name: f"{name}_covariate" for name in frame if header_key(name) in ours}
    for name, new in names.items():
        warn(f"The covariate {name!r} is kept as {new!r}, as that name has a meaning of its own.")
    return frame.rename(columns=names)


class Table:
    """A DataFrame or a file, with `known` headers put into their standard spelling.

    If it has `options` and is not `Settled`, it is as a user brought it. Other usual names for the
    known columns are then taken for them, and rows of totals are left out.

    `settled` says that it was read before, so that its warnings have been given. `named` holds
    those of our columns that the user named in ``columns=``, `original` each column's header as it
    was written, and `headers` the keys of those. `file` and `lines` are for messages.
    """

    def __init__(
        self,
        source: TableLike | Settled,
        name: str,
        known: Sequence[str],
        options: ReadOptions | None = None,
    ) -> None:
        self.name, self.known, self._has_options = name, known, options is not None
        self.options = options or ReadOptions()
        self.settled = isinstance(source, Settled)
        check_choice("decimal", self.options.decimal, (None, ".", ","))
        self.decimal, self.separator = self.options.decimal, ""
        self.file: str | None = None
        self.lines: Sequence[int] = ()
        self._theirs = {header_key(user): ours for ours, user in self.options.pairs()}
        self._ours = {header_key(ours): ours for ours in known}
        source = source.frame if isinstance(source, Settled) else source
        if isinstance(source, pd.DataFrame):
            self._copy(source)
        elif isinstance(source, str | Path | tuple) or hasattr(source, "__fspath__"):
            self._read(source)
        else:
            raise TypeError(f"{name} must be a DataFrame or a path, not {type(source).__name__}.")
        self._name_columns()
        if options is not None and not self.settled:
            self.adopt(*(ours for ours in known if ours in ALWAYS_SOUGHT))
            self.find_coordinates()
            self._leave_out_totals()

    def _meanings(self, headers: Sequence[str]) -> set[str]:
        """Those of our columns that some headers may stand for."""
        keys = set(map(header_key, headers))
        named = {ours for key, ours in (self._ours | self._theirs).items() if key in keys}
        return named | {x for x in self.known if x in SPELLINGS and by_likelihood(x, headers)}

    def _copy(self, source: pd.DataFrame) -> None:
        """Take a DataFrame's rows that are not empty. An index named as our column becomes one."""
        self.frame, index = pd.DataFrame(source).copy(), source.index.name
        if index is not None and index not in source:
            exact = header_key(index) in self._ours | self._theirs
            needed = self._meanings([str(index)]) - self._meanings(list(map(str, source)))
            self.frame = self.frame.reset_index() if exact or needed else self.frame
        if not self.frame.index.is_unique or self.frame.index.nlevels > 1:
            self.frame = self.frame.reset_index(drop=True)
        if self.frame.shape[1]:
            self.frame = self.frame[self.frame.notna().any(axis=1)]

    def _name_columns(self) -> None:
        """Put our names in place of the user's for them, and of those in another case."""
        self.headers = set(map(header_key, self.frame))
        self.named = {self._theirs[key] for key in self.headers & self._theirs.keys()}
        plain = {str(column).strip().casefold() for column in self.frame}
        headers = []
        for column in self.frame:
            key = header_key(column)
            header, own = self._theirs.get(key) or self._ours.get(key), str(column).strip()
            if header is None or (key in plain and own.casefold() != key):  # "X." beside "X"
                headers.append(own)
            elif key not in self._theirs and header in self.named:
                headers.append(f"{header}_original")
            else:
                headers.append(header)
        if twice := sorted(header for header, n in Counter(headers).items() if n > 1):
            raise ValueError(f"{self.name} has more than one column called {listing(twice)}.")
        self.original = dict(zip(headers, map(str, self.frame), strict=True))  # by our name
        self.frame.columns = pd.Index(headers)

    def _candidates(self, name: str) -> list[str]:
        """The column with one of our names, or else its likeliest spellings that have values."""
        if name in self or self.options.lacks(name):
            return [name] if name in self else []
        free = [x for x in self.frame if x not in self.known and x not in self.named]
        groups = by_likelihood(name, free)
        filled = ([x for x in group if pd.notna(self.text(x)).any()] for group in groups)
        return next(filter(None, chain(filled, groups)), [])

    def adopt(self, *names: str) -> None:
        """Take each of these columns that the table lacks under another spelling, if it has one."""
        for name in names:
            if name in self or not (found := self._candidates(name)):
                continue
            if any(not np.array_equal(self.text(found[0]), self.text(x)) for x in found[1:]):
                warn(
                    f"The {self.name}' {listing(found)} could each be {name!r}, and the first is "
                    f"used. Choose with columns={{{name!r}: ...}}."
                )
            self.rename(found[0], name)

    def find_coordinates(self) -> None:
        """Without ``x`` and ``y``, take degrees under any of their names, or else eastings."""
        if "x" in self.known and not ("x" in self and "y" in self):
            self.adopt(*next((two for two in COORDINATES if all(map(self._candidates, two))), ()))

    def _leave_out_totals(self) -> None:
        of_animals = {"individual", "sample"} & set(self.known)
        if of_animals and self.frame.size and (odd := totals_and_notes(self.frame)).any():
            rows = listing(self.frame.index[odd])
            warn(f"Left out {self.name} rows {rows}, which are totals or notes.")
            self.keep(~odd)

    def _read(self, source: Any) -> None:
        """Take a file's cells as text, from the line that is most like a header on."""

        def is_bare(cells: list[str]) -> bool:
            """Whether a line is just coordinates, which need no header."""
            numbers = [bool(re.fullmatch(_WITH_POINT, cell.strip())) for cell in cells if cell]
            return numbers == [True, True] and self.known[:2] == ("x", "y")

        def score(cells: list[str]) -> int:
            return 2 * len(self._meanings(cells)) + is_bare(cells)

        self.file = Path(source[0] if isinstance(source, tuple) else source).name
        lines, self.separator = read_lines(source, self.name, score, self.options.encoding)
        header = [cell.strip() for cell in next(lines, (0, []))[1]]
        if not any(header):
            raise ValueError(f"{self.name}: {self.file} is empty.")
        if is_bare(header):
            lines, header = chain([(1, header)], lines), ["x", "y"]
        width, rows, numbers = len(header), [], []
        for number, cells in lines:
            if not "".join(cells).strip() or cells == header:
                continue
            if len(cells) != width:
                if "".join(cells[width:]).strip():
                    raise ValueError(
                        f"{self.file}, line {number} has {len(cells)} cells under {width} headers. "
                        "Put quotes around any value that holds the separator."
                    )
                cells = (cells + [""] * width)[:width]
            rows.append(tuple(cells))
            numbers.append(number)
        names = [cell or f"unnamed_{at}" for at, cell in enumerate(header)]
        frame = pd.DataFrame(rows, columns=names, dtype=object)
        unnamed = [name for name, cell in zip(names, header, strict=True) if not cell]
        blank = [name for name in unnamed if not frame[name].any()]
        self.frame, self.lines = frame.drop(columns=blank), numbers

    def __contains__(self, column: str) -> bool:
        return column in self.frame

    def __len__(self) -> int:
        return len(self.frame)

    def keep(self, rows: Array) -> None:
        """Narrow the table to some rows, which keep their names."""
        self.frame = self.frame[rows].copy()
        self.lines = np.asarray(self.lines)[rows].tolist() if self.file else ()

    def append(self, rows: pd.DataFrame) -> None:
        """Add rows that were made from some of the table's own, whose lines they keep."""
        origin = self.frame.index.get_indexer(rows.index)
        self.lines = [*self.lines, *(self.lines[at] for at in origin)] if self.file else ()
        numbered = self.frame.index.dtype.kind == "i"
        if numbered:
            rows = rows.set_axis(self.frame.index.max() + 1 + np.arange(len(rows)))
        self.frame = pd.concat([self.frame, rows], ignore_index=not numbered)

    def stack(self, other: "Table") -> None:
        """Add another table's rows. They are numbered on, and messages name no line."""
        self.frame = pd.concat([self.frame, other.frame], ignore_index=True)
        self.name, self.headers = f"{self.name} and {other.name}", self.headers | other.headers
        self.file, self.lines = None, ()

    def rename(self, column: str, name: str) -> None:
        """Give a column one of our names. Any other that had it is kept as ``name_original``."""
        names = {name: f"{name}_original", column: name}
        self.frame = self.frame.rename(columns=names)
        self.original = {names.get(x, x): header for x, header in self.original.items()}

    def warn_of_lookalikes(self, *names: str, used: Collection[str] = ()) -> None:
        """Report columns that vary, play no part, and may be meant for one that is lacking."""
        free = [x for x in self.frame if x not in self.known and x not in used]
        for name in () if self.settled else names:
            found = [] if name in self or self.options.lacks(name) else looking_like(name, free)
            if found := [x for x in found if self._is_telling(x, name)]:
                dated = " If they are dates, give origin=." if name == "occasion" else ""
                warn(
                    f"The {self.name} have no column {name!r}, and {listing(found)} is not used as "
                    f"one. If it should be, give columns={{{name!r}: {found[0]!r}}}, and if not, "
                    f"columns={{{name!r}: None}}.{dated}"
                )
                free = [x for x in free if x not in found]

    def _is_telling(self, column: str, name: str) -> bool:
        """Whether a column's values are such that it could be our column `name`.

        A column of times need only have a value. Any other must vary, and one of animals must also
        repeat, as it may otherwise just number the rows.
        """
        values = self.series(column)
        if name in ("time", "first_occasion", "last_occasion"):
            return bool(values.notna().any())
        distinct = values.nunique(dropna=False)
        return distinct > 1 and (name != "individual" or distinct < len(values))

    def set_aside(self, *columns: str) -> None:
        """Keep covariates that have one of our names from being acted on."""
        self.frame = as_covariates(self.frame, columns)

    def need(self, *columns: str) -> None:
        """Refuse a table that lacks one of the columns."""
        for column in columns:
            if column not in self:
                advice = f"Name yours with columns={{{column!r}: ...}}."
                raise ValueError(
                    f"{self.name} needs a column {column!r}, but has {listing(self.frame, 20)}. "
                    + (advice if self._has_options else "Rename yours.")
                )

    def refuse(self, bad: Any, problem: str | Callable[[Any], str]) -> None:
        """Raise for the first row at which `bad` is true. `problem` may read that row."""
        positions = np.flatnonzero(np.asarray(bad))
        if not len(positions):
            return
        at = int(positions[0])
        where = f"{self.name} row {self.frame.index[at]}"
        where += f" ({self.file}, line {self.lines[at]})" if self.file else ""
        text = problem if isinstance(problem, str) else problem(self.frame.astype(object).iloc[at])
        others = f" {len(positions) - 1} more rows have this problem." if len(positions) > 1 else ""
        raise ValueError(f"{where}: {text}.{others}")

    def convert(self, column: str, function: Callable[[Any], Any]) -> Array:
        """Apply a function once to each distinct value of a column."""
        codes, values = pd.factorize(self.frame[column])
        converted = np.empty(len(values) + 1, dtype=object)
        converted[:] = [*map(function, values), function(None)]
        return converted[codes]

    def text(self, column: str, missing: Collection[str] = MISSING) -> Array:
        """Return a column as text, with None where a value is missing."""

        def clean(value: Any) -> str | None:
            text = label(value)
            return None if text is None or text.casefold() in missing else text

        return self.convert(column, clean)

    def series(self, column: str, missing: Collection[str] = MISSING) -> pd.Series:
        """Return `text` with the table's index. It is all missing if there is no such column."""
        values = self.text(column, missing) if column in self else None
        return pd.Series(values, self.frame.index, dtype=object)

    def labels(self, column: str) -> Array:
        """Return a column of labels that every row must have. ``NA`` may be a detector's."""
        values = without_point(self.text(column, MISSING if column == "session" else ("",)))
        self.refuse(pd.isna(values), f"{column} is missing")
        return values

    def flags(self, column: str) -> Array:
        """Return a column of true and false, with None where a value is missing."""
        text = self.text(column)
        values = self.convert(column, lambda value: truth(label(value) or ""))
        self.refuse(
            pd.isna(values) & pd.notna(text),
            lambda row: f"{column} must be true or false, not {row[column]!r}",
        )
        return values

    def numbers(self, column: str, missing_ok: bool = False) -> Array:
        """Return a column of finite numbers."""
        values, unread = self._numbers(column)
        self.refuse(unread, lambda row: f"{column} must be a finite number, not {row[column]!r}")
        self.refuse(np.isinf(values), lambda row: f"{column} is {row[column]}, which is not finite")
        if not missing_ok:
            self.refuse(np.isnan(values), f"{column} is missing, and must be a finite number")
        return values

    def whole(self, column: str, least: int, most: int) -> Array:
        """Return a column of whole numbers within limits."""
        values = self.numbers(column)
        bad = (values != np.floor(values)) | (values < least) | (values > most)
        rule = f"{column} must be a whole number from {least} to {most:,}"
        self.refuse(bad, lambda row: f"{rule}, not {row[column]}")
        return values.astype(np.int64)

    def carried(self, column: str) -> Any:
        """Return a column that is not ours: numbers if a file's cells all are, otherwise text."""
        series = self.frame[column]
        if series.dtype != object and not isinstance(series.dtype, pd.StringDtype):
            return series.array
        text = self.text(column)
        distinct = pd.Series(pd.unique(text[pd.notna(text)]), dtype=object)
        numeric = self.file or all(isinstance(v, int | float) for v in series.dropna().unique())
        if numeric and len(distinct) and not distinct.str.match(r"0\d").any():
            tidy = _tidy_numbers(distinct)
            if all(tidy.str.fullmatch(_WITH_POINT)) or all(tidy.str.fullmatch(_WITH_COMMA)):
                try:
                    return self._numbers(column)[0]
                except ValueError as doubt:
                    warn(f"{doubt} Until then, that column is text.")
        return text

    def _numbers(self, column: str) -> tuple[Array, Array]:
        """Return a column as floats, and which of its cells have text that is not a number."""
        series = self.frame[column]
        if pd.api.types.is_numeric_dtype(series):
            return series.to_numpy(dtype=float, na_value=np.nan), np.zeros(len(series), bool)
        codes, distinct = pd.factorize(self.text(column))
        text = _tidy_numbers(pd.Series(distinct, dtype=object))
        if self._decimal_mark(column, text) == ",":
            text = text.where(text.str.fullmatch(_WITH_COMMA), "nan")
            text = text.str.replace(".", "").str.replace(",", ".")
        else:
            text = text.where(text.str.fullmatch(_WITH_POINT), "nan").str.replace(",", "")
        values = np.append(text.to_numpy(dtype=object).astype(float), np.nan)[codes]
        return values, np.isnan(values) & (codes >= 0)

    def _marks_of(self, columns: Iterable[str]) -> set[str]:
        """The decimal marks that show in columns that are full of numbers. Text decides nothing."""
        shown: set[str] = set()
        for column in columns:
            cells = self.series(column)
            text = _tidy_numbers(pd.Series(cells.dropna().unique(), dtype=object))
            numeric = text.str.fullmatch(_WITH_POINT).all() or text.str.fullmatch(_WITH_COMMA).all()
            if numeric and cells.notna().mean() > 0.5:
                shown |= _marks_shown(text)
        return shown

    def _decimal_mark(self, column: str, text: pd.Series) -> str:
        """Decide whether 1,234 is about one or about a thousand, or refuse to guess.

        The user's word comes first; then the column's own values; then the table's coordinates and
        other numbers; and last the file's separator.
        """
        if self.decimal or not text.str.contains("[.,]").any():
            return self.decimal or "."
        commas, points = text.str.contains(",").any(), text.str.contains(r"\.").any()
        shown = _marks_shown(text) or self._marks_of(c for c in _MEASURES if c in self)
        if not shown and (commas or self.separator != ","):
            others = (c for c in self.frame if c not in self.known)
            shown = self._marks_of(c for c in others if not _FREE_TEXT.search(header_key(c)))
        if len(shown) == 1:
            return shown.pop()
        if not shown and not commas and self.separator != ";":
            return "."
        if not shown and not points and self.separator == ";":
            return ","
        example = text[text.str.contains("," if commas else r"\.")].iloc[0]
        advice = "Name the decimal mark with decimal=',' or decimal='.'."
        raise ValueError(
            f"{self.name}: is the mark in {example!r} (column {column!r}) a decimal mark or a "
            "thousands separator? "
            + (advice if self._has_options else "Read it with pandas, and pass the DataFrame.")
        )


def typed_columns(cells: pd.DataFrame, file: str) -> pd.DataFrame:
    """Turn each column of a file's cells into numbers if it can be, and otherwise into text."""
    table = Table(cells, file, ())
    table.file, table.lines = file, range(len(cells))
    return pd.DataFrame({name: table.carried(name) for name in table.frame}, index=cells.index)


def _tidy_numbers(text: pd.Series) -> pd.Series:
    """Use a plain minus sign, and take out blanks and apostrophes that group digits."""
    return text.astype(object).str.replace("−", "-").str.replace(_GROUPING, "", regex=True)


def _marks_shown(text: pd.Series) -> set[str]:
    """Return the decimal marks that some value cannot be read without."""
    point = text.str.fullmatch(_WITH_POINT).to_numpy(bool)
    comma = text.str.fullmatch(_WITH_COMMA).to_numpy(bool)
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
