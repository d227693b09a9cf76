"""Tell a table of genotypes by its layout: long, wide, GenAlEx, GENEPOP or STRUCTURE."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from statistics import mode
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_scr._support import listing, silenced, warn
from pymc_scr.data.files import HEADER_SEARCH, is_workbook, path_and_sheet, read_lines, read_text
from pymc_scr.data.headers import spelled_as
from pymc_scr.data.loci import Locus, find_loci, fold_rows, in_two_rows, pair_columns
from pymc_scr.data.options import ReadOptions
from pymc_scr.data.spelling import header_key, label
from pymc_scr.data.table import Table, TableLike

_KNOWN = ("sample", "locus", "allele_1", "allele_2", "genotype", "quality")
_WHOLE = re.compile(r"-?\d+([.,]0+)?")
_POP = re.compile(r"\s*pop(\s[^,]*)?[\s,;]*", re.IGNORECASE)
_GENEPOP_ROW = re.compile(r"[^,]*,[\s,;]*\d{2,6}([\s,;]+\d+)*[\s,;]*")

Rows = list[tuple[int, list[str]]]  # those that are not empty, each with its line number


class Layout(NamedTuple):
    """A table of genotypes, the name of its layout, and which of its columns are loci."""

    name: str
    table: Table  # it has a column `sample`
    loci: list[Locus]  # a long table has one, whose name is in each row's `locus`


class _GenotypeTable(Table):
    """A table in which a locus's name may head both of its columns."""

    def _read(self, *arguments: Any) -> None:
        super()._read(*arguments)
        self.frame.columns = pd.Index(_distinct(self.frame.columns))


def open_genotypes(
    source: TableLike, options: ReadOptions, wanted: Sequence[str] | None, failed: Collection[str]
) -> Layout:
    """Read a table, and find its loci. The names of any `wanted` loci resolve doubts."""
    if not isinstance(source, pd.DataFrame | str | tuple) and not hasattr(source, "__fspath__"):
        raise TypeError(f"genotypes must be a DataFrame or a path, not {type(source).__name__}.")
    keys = {header_key(x) for x in (*_KNOWN, *(theirs for _, theirs in options.pairs()))}
    with silenced():  # any warning comes when the file is read in earnest
        genepop = _genepop_start(_text_lines(source, options)) is not None
        top = [] if genepop else _rows(source, options, HEADER_SEARCH)
    if genepop:
        return _genepop(source, options)
    if _genalex_start(top) is not None:
        return _genalex(source, options)
    cells = [cell for _, row in top for cell in row]
    headed = not keys.isdisjoint(map(header_key, cells)) or bool(spelled_as("sample", cells))
    if not headed and _is_structure(top):
        return _structure(source, options, wanted, failed)
    if isinstance(source, pd.DataFrame):
        source = source.set_axis(_distinct(source.columns), axis=1)
        if not headed and (source.index.name or not isinstance(source.index, pd.RangeIndex)):
            source = source.reset_index(names="sample")
    table = _GenotypeTable(source, "genotypes", _KNOWN, options)
    options.check_found([table])
    return _long_or_wide(table, wanted, failed)


def _long_or_wide(table: Table, wanted: Sequence[str] | None, failed: Collection[str]) -> Layout:
    """Find the loci of a table that has a header: in a column ``locus``, or else in the header."""
    if "sample" not in table and [*map(header_key, table.frame)][:1] == ["unnamed0"]:
        table.rename(table.frame.columns[0], "sample")  # the row names that R and pandas write
    table.need("sample")
    if "locus" in table or "allele_1" in table:
        table.adopt("allele_1", "allele_2", "genotype")
        joined = "genotype" in table and "allele_1" not in table
        columns = ("genotype",) if joined else ("allele_1", "allele_2")
        table.need("locus", *columns)
        for name in (name for name in table.frame if header_key(name) == "allele3"):
            if n := int(pd.notna(table.text(name)).sum()):
                warn(f"genotypes: {n} rows have a third allele in {name!r}, which is not used.")
        return Layout("long", table, [Locus("", columns)])
    if not (loci := find_loci(table, wanted, failed)):
        raise ValueError(
            f"genotypes has no loci among its columns {listing(table.frame, 20)}. It needs the "
            "columns 'locus', 'allele_1' and 'allele_2'; or two columns a locus, as in 'A_1' and "
            "'A_2'; or one that joins both alleles, as in 120/124. If it has, name them with loci=."
        )
    return Layout("wide", table, loci)


def _distinct(headers: Iterable[Any]) -> list[str]:
    """Number repeated headers and name empty ones, as pandas would. Ours may not repeat."""
    seen, found = Counter[str](), []
    for at, header in enumerate(label(one) or "" for one in headers):
        again = seen[header] and header_key(header) not in map(header_key, _KNOWN)
        found.append(f"{header}.{seen[header]}" if again and header else header or f"unnamed_{at}")
        seen[header] += 1
    return found


def _file(source: TableLike) -> str | None:
    return None if isinstance(source, pd.DataFrame) else Path(path_and_sheet(source)[0]).name


def _rows(source: TableLike, options: ReadOptions, most: int | None = None) -> Rows:
    """The cells of the first lines or of all, without empty ones at a line's end."""
    lines: Iterable[tuple[int, list[str]]]
    if isinstance(source, pd.DataFrame):
        header = [] if source.columns.dtype.kind == "i" else [source.columns]
        cells = (*header, *source.iloc[:most].to_numpy(object))
        lines = enumerate([label(cell) or "" for cell in row] for row in cells)
    else:
        lines, _ = read_lines(source, "genotypes", _starts_table, options.encoding)
    rows = []
    for number, row in islice(lines, most):
        row = [cell.strip() for cell in row]
        while row and not row[-1]:
            row.pop()
        if row:
            rows.append((number, row))
    return rows


def _starts_table(cells: list[str]) -> int:
    """Score a line that splits cleanly into cells. Any lines before the first such are titles."""
    return len(cells) > 1 and not any(re.search("[;\t|]", cell) for cell in cells)


def _table(source: TableLike, header: Sequence[str], rows: Rows, options: ReadOptions) -> Table:
    """A table of these rows, whose first column is the sample unless `columns` names another."""
    names, width = _distinct(header), len(header)
    cells = [(*row[:width], *[""] * (width - len(row))) for _, row in rows]
    options = replace(options, columns={"sample": names[0], **(options.columns or {})})
    frame = pd.DataFrame(cells, columns=names, dtype=object)
    table = Table(frame, "genotypes", ("sample", "quality"), options)
    options.check_found([table])
    table.file = _file(source)
    table.lines = [rows[at][0] for at in table.frame.index] if table.file else ()
    return table


def _where(source: TableLike, line: int) -> str:
    return f"{_file(source) or 'genotypes'}, line {line}"


def _genalex_start(rows: Rows) -> tuple[int, int] | None:
    """The positions of GenAlEx's row of counts and of its header, or None for another layout.

    GenAlEx starts with three whole numbers, of which the first two count the loci and the samples.
    A title may follow. Then comes the header: sample, population, and the first locus's name.
    """
    for at, (_, cells) in enumerate(rows[:10]):
        below = [(row + [""] * 3)[:3] for _, row in rows[at + 1 : at + 3]]
        if len(cells) > 2 and all(map(_WHOLE.fullmatch, cells[:3])) and len(below) == 2:
            # A header's third cell is filled, and has an allele or an empty cell under it.
            is_header = below[0][2] and _WHOLE.fullmatch(below[1][2] or "0")
            n_titles = 0 if is_header else 1
            sample, population, locus = below[n_titles]
            named = locus and not _WHOLE.fullmatch(sample) and not _WHOLE.fullmatch(population)
            return (at, at + 1 + n_titles) if named else None
    return None


def _genalex(source: TableLike, options: ReadOptions) -> Layout:
    """Read GenAlEx's layout, and check it against the counts in its first row."""
    rows = _rows(source, options)
    first, at = _genalex_start(rows) or (0, 0)
    n_loci, n_samples = (int(re.split("[.,]", cell)[0]) for cell in rows[first][1][:2])
    header, body, end = rows[at][1], rows[at + 1 :], 2 + 2 * n_loci
    table = _table(source, header + [""] * (end - len(header)), body, options)
    loci = pair_columns(list(table.frame)[2:end])
    # A further name over two filled columns, the second without a header, is one locus too many.
    first_name, second_name = [*header[end:], "", ""][:2]
    more = first_name and not second_name and any(any(row[end + 1 : end + 2]) for _, row in body)
    if len(loci) != n_loci or more:
        raise ValueError(
            f"{_where(source, rows[first][0])} gives {n_loci} as the number of loci, as in "
            "GenAlEx, but the header does not name that many, each over two columns. Haploid, "
            "polyploid and binary data cannot be used."
        )
    if len(table) != n_samples:
        raise ValueError(
            f"{_where(source, rows[first][0])} gives {n_samples} as the number of samples, as in "
            f"GenAlEx, but {len(table)} rows follow the header."
        )
    _check_populations(table, table.frame.iloc[:, 1].to_numpy())
    return Layout("GenAlEx", table, loci)


def _check_populations(table: Table, populations: Any) -> None:
    """Warn of a label in several populations, whose rows may well not be replicates."""
    counts = pd.Series(populations).groupby(table.labels("sample")).nunique()
    if (counts > 1).any():
        warn(
            f"genotypes: the samples {listing(counts.index[counts > 1])} are in more than one "
            "population, and their rows are read as replicates. Give each sample its own label."
        )


def _text_lines(source: TableLike, options: ReadOptions) -> list[tuple[int, str]]:
    """The lines that are not empty. A sheet's cells are joined by blanks."""
    if isinstance(source, pd.DataFrame):
        return []
    path = path_and_sheet(source)[0]
    if is_workbook(path):
        lines, separator = read_lines(source, "genotypes", _starts_anywhere, options.encoding)
        texts = [(separator or " ").join(cells) for _, cells in lines]
    else:
        texts = read_text(path, options.encoding).split("\n")
    return [(at, text) for at, text in enumerate(texts, 1) if text.strip(" \t\xa0,;")]


def _starts_anywhere(cells: list[str]) -> int:
    """Score all lines alike, so that none is skipped as a title."""
    return 0


def _genepop_start(lines: list[tuple[int, str]]) -> int | None:
    """The position of the first line ``Pop``, if a sample follows it."""
    for at, (_, text) in enumerate(lines[:-1]):
        if at and _POP.fullmatch(text):
            alone = header_key(text) == "pop"
            return at if alone or _GENEPOP_ROW.fullmatch(lines[at + 1][1]) else None
    return None


def _genepop(source: TableLike, options: ReadOptions) -> Layout:
    """Read GENEPOP's layout: a title, the loci's names, and samples under lines of ``Pop``."""
    lines = _text_lines(source, options)
    start = _genepop_start(lines) or 0
    listed = [text for number, text in lines[:start] if number > 1]  # the first line is a title
    names = [name.strip() for text in listed for name in re.split("[,;\t]", text) if name.strip()]
    rows: Rows = []
    for number, text in (line for line in lines[start:] if not _POP.fullmatch(line[1])):
        sample, comma, rest = text.partition(",")
        if comma:
            rows.append((number, [sample.strip(' \t"'), *re.findall(r'[^\s,;"]+', rest)]))
        elif rows and re.fullmatch(r"[\d\s]+", text):  # a sample may run over several lines
            rows[-1][1].extend(text.split())
        else:
            raise ValueError(f"{_where(source, number)}: GENEPOP needs a comma after the sample.")
    if len(names) == 1 and len(rows[0][1]) > 2:
        names = names[0].split()
    for number, row in (one for one in rows if len(one[1]) != len(names) + 1):
        raise ValueError(
            f"{_where(source, number)} has {len(row) - 1} genotypes, but the lines between "
            f"GENEPOP's one line of title and 'Pop' name {len(names)} loci: {listing(names)}."
        )
    if twice := [name for name, n in Counter(names).items() if n > 1]:
        raise ValueError(f"{_file(source)} names the loci {listing(twice)} more than once.")
    table = _table(source, ["sample", *names], rows, options)
    pops = [number for number, text in lines[start:] if _POP.fullmatch(text)]
    _check_populations(table, np.searchsorted(pops, table.lines))
    columns = list(table.frame)[1:]
    # A haploid locus has two or three digits. A diploid one that lost its leading zeros may have
    # three in some rows.
    widths = {name: table.frame[name].str.len() for name in columns}
    padded = any(table.frame[name].str.match(r"0\d").any() for name in columns)
    haploid = [x for x in columns if widths[x].max() < 3 + (padded or widths[x].min() == 3)]
    if haploid := [name for name in haploid if table.frame[name].str.strip("0").any()]:
        warn(f"genotypes: the loci {listing(haploid)} have one allele a sample, and are not used.")
    return Layout("GENEPOP", table, [Locus(x, (x,)) for x in columns if x not in haploid])


def _split_at_blanks(rows: Rows) -> Rows:
    return [(number, " ".join(cells).split()) for number, cells in rows]


def _is_structure(top: Rows) -> bool:
    """Whether the first rows of a table with no header for the sample are in STRUCTURE's layout.

    Its rows end in whole numbers. It has no header, or a shorter one that names only the loci.
    """
    rows = [cells for _, cells in _split_at_blanks(top)]
    if len(rows) < 2 or not all(len(x) > 1 and _WHOLE.fullmatch(x[-1]) for x in rows[1:][-3:]):
        return False
    header, widest = top[0][1], max(len(cells) for _, cells in top)
    if len(header) == widest and not header[0] and all(header[1:]):
        return False  # R and pandas write a full header, with an empty cell over the row names.
    first, last = rows[0], rows[-1]
    if len(first) == len(last):  # The first row must then be a sample too.
        return bool(_WHOLE.fullmatch(first[-1]))
    return len(first) < len(last) and all(all(cells) for _, cells in top[2:])


def _structure(
    source: TableLike, options: ReadOptions, wanted: Sequence[str] | None, failed: Collection[str]
) -> Layout:
    """Read STRUCTURE's layout: a label, perhaps columns about the sample, and then the loci.

    A sample has one row with two columns a locus, or two rows with one column a locus. A table that
    turns out to be an ordinary wide one, with no header over its labels, is read as that.
    """
    rows, header = _structure_rows(source, options)
    cells = np.array([row for _, row in rows], object)
    width, twice = cells.shape[1], in_two_rows(cells[:, 0])
    # With two rows a sample, every column before the loci is the same in both.
    repeated = len(list(takewhile(in_two_rows, cells.T)))
    names = header or list(wanted or ()) or _numbered_loci(cells, repeated)
    if not names or len(names) >= width:
        raise ValueError(
            f"{_file(source) or 'genotypes'} has no header, and it is not clear which of its "
            f"{width} columns are loci. If it is in STRUCTURE's layout, name them all with loci=."
        )

    def table_ending_in(last: list[str]) -> Table:
        return _table(source, ["sample", *[""] * (width - len(last) - 1), *last], rows, options)

    names_each_allele = len(pair_columns(names)) * 2 == len(names) == width - 1
    fits_in_one_row = 2 * len(names) < width
    if names_each_allele or not (twice or fits_in_one_row):
        return _long_or_wide(table_ending_in(names), wanted, failed)
    if twice and _is_in_two_rows(source, cells, len(names), repeated):
        table = table_ending_in(names)
        if any(len(cell) > 4 and cell.isdigit() for cell in cells[:, -1]):
            return _long_or_wide(table, wanted, failed)  # two replicates, with the alleles joined
        return Layout("STRUCTURE", table, fold_rows(table, list(table.frame)[-len(names) :]))
    table = table_ending_in([one for name in names for one in (name, "")])
    return Layout("STRUCTURE", table, pair_columns(list(table.frame)[-2 * len(names) :]))


def _structure_rows(source: TableLike, options: ReadOptions) -> tuple[Rows, list[str]]:
    """The samples' rows, which must be equally long, and any header of loci above them."""
    rows = _split_at_blanks(_rows(source, options))
    width = mode(len(row) for _, row in rows[1:])
    header = rows.pop(0)[1] if len(rows[0][1]) < width else []
    if len(rows[0][1]) == len(header) and rows[0][1][0].startswith("-1"):
        rows.pop(0)  # the distances between the loci
    for number, row in (one for one in rows if len(one[1]) != width):
        raise ValueError(
            f"{_where(source, number)} has {len(row)} cells, and most lines have {width}. It was "
            "read as STRUCTURE's layout, as no header says 'sample'. Name yours with "
            "columns={'sample': ...}."
        )
    return rows, header


def _numbered_loci(cells: Any, repeated: int) -> list[str]:
    """Call the loci L1, L2 and so on, if the table clearly has two rows a sample.

    Those rows agree in the first `repeated` columns, and differ after them as heterozygotes do.
    """
    if not repeated or not _are_about_samples(cells[:, 1:repeated]):
        return []
    differing = (cells[::2] != cells[1::2]).mean()
    return [f"L{at + 1}" for at in range(cells.shape[1] - repeated)] if differing > 0.15 else []


def _is_in_two_rows(source: TableLike, cells: Any, n_loci: int, repeated: int) -> bool:
    """Whether a label's two rows are one genotype, rather than replicates with two columns a locus.

    The first `repeated` columns are the same in both rows.
    """
    before = cells.shape[1] - n_loci
    if before <= n_loci:  # The table is too narrow for two columns a locus.
        return True
    if before > repeated or not _are_about_samples(cells[:, 1:before]):
        return False
    warn(
        f"{_file(source) or 'genotypes'} is read as two rows a sample, with its last {n_loci} "
        "columns as the loci. If those rows are replicates, give it a full header, as in "
        "'sample A_1 A_2'."
    )
    return True


def _are_about_samples(cells: Any) -> bool:
    """Whether columns can be populations and flags, rather than loci with no heterozygote."""
    numbers = [float(x.replace(",", ".")) for x in set(cells.flat) if _WHOLE.fullmatch(x)]
    return cells.shape[1] <= 4 and all(0 <= x < max(50, len(cells) / 4) for x in numbers)
