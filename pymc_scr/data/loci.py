"""Which columns of a table with a row a sample are loci, and how a cell joins two alleles."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.spelling import header_key
from pymc_scr.data.table import Table

# A header that is one of these words, or starts with one and a break, is not a locus's.
_ABOUT_THE_SAMPLE = re.compile(
    r"(x|y|z|utm[a-z]*|east(ing)?|north(ing)?|lat(itude)?|lon(g|gitude)?|coord[a-z]*|elev(ation)?|"
    r"alt(itude)?|pop(ulation|flag|data|id)?|locdata|region|site|location|area|zone|plot|grid|cell|"
    r"transect|station|trap|snare|detector|session|season|occasion|date[a-z]*|time[a-z]*|year|"
    r"month|day|week|sex|gender|age|weight|mass|species|individual|animal|id|sampl[a-z]*|"
    r"rep(licate)?|pcr|run|plate|well|batch|tube|barcode|lab|quality|observer|collect[a-z]*|"
    r"gps|hour|conc(entration)?|diam(eter)?|length|success|extract[a-z]*|"
    r"notes?|comments?|remarks?|unnamed)([\W_].*|id|no|name)?",
    re.IGNORECASE,
)
_NO_HEADER = re.compile(r"unnamed\W*_?\d+|\.\.\.\d+|", re.IGNORECASE)
_SUFFIX = re.compile(r"(.+?)([\W_]*(?:allele|al|a(?=\d))?[\W_]*)([\dabc])[)\]]?", re.IGNORECASE)
_REPLICATE = re.compile(r"(?<=.)[\W_]+(rep|replicate|pcr|run)[\W_]*\d+$", re.IGNORECASE)
_ALLELE = r"-?\d+(?:[.,]\d+)?|[^\W\d_]+|[-.?]"
_SEPARATED = re.compile(rf"({_ALLELE})\s*[/|:;_\s-]\s*({_ALLELE})")
_WITH_COMMA = re.compile(r"(-?\d+(?:\.\d+)?|[A-Za-z]),\s*(-?\d+(?:\.\d+)?|[A-Za-z])")
_LETTERS = re.compile(r"([ACGTNB0-])([ACGTNB0-])|([XY])([XY])", re.IGNORECASE)
_DIGITS = re.compile(r"(\d{3,6})(?:[.,]0+)?")
_FAILED = re.compile(r"0+([.,]0*)?|-\d+([.,]0*)?|[Nn]")
_ONE_NUMBER = re.compile(r"(\d{1,3}|[1-9]\d{3})(,\d0*|\.\d+)?|\d[, ]\d{3}")
_NUMBER = re.compile(r"-?\d+([.,]\d*| \d{3})?([eE]\+?\d+)?")


class Locus(NamedTuple):
    name: str
    columns: tuple[str, ...]  # one for each allele, or one that joins both


def split_cells(cells: Array, failed: Collection[str] = ()) -> tuple[Array, Array]:
    """Return the two alleles that each cell joins, and which of the cells cannot be split.

    Digits with nothing between them are two or three an allele, by the longest in the column, as a
    spreadsheet drops leading zeros. A lone code of failure stands for both alleles.
    """
    codes, distinct = pd.factorize(cells)
    runs = [_DIGITS.fullmatch(cell) for cell in distinct]
    if any(map(_SEPARATED.fullmatch, distinct)):  # beside 120/124, a cell of 120 is one allele
        runs = [run if run and len(run[1]) == 6 else None for run in runs]
    longest = max((len(run[1]) for run in runs if run and int(run[1])), default=0)
    width = 3 if longest > 4 else 2
    pairs = np.full((len(distinct) + 1, 2), None, object)
    for at, (cell, run) in enumerate(zip(distinct, runs, strict=True)):
        if cell in failed or _FAILED.fullmatch(cell):
            pairs[at] = cell
        elif run and len(run[1]) > width:
            pairs[at] = run[1][:-width], run[1][-width:]
        elif match := (
            _SEPARATED.fullmatch(cell) or _WITH_COMMA.fullmatch(cell) or _LETTERS.fullmatch(cell)
        ):
            pairs[at] = [allele for allele in match.groups() if allele]
    return pairs[codes], pd.isna(pairs[codes, 0]) & (codes >= 0)


def pair_columns(headers: Sequence[str]) -> list[Locus]:
    """The pairs whose headers say so: A and a blank, A and A.1, A_1 and A_2, or Aa and Ab."""
    # By stem and style of ending, in which # is any digit: each last character, with its header.
    endings: dict[tuple[str, str], dict[str, str]] = {}
    for header in headers:
        if match := _SUFFIX.fullmatch(header):
            stem, gap, last = match[1], match[2].casefold(), match[3].casefold()
            endings.setdefault((stem, gap + "#" if last.isdigit() else gap), {})[last] = header
    # L1, L2 and L3 are three loci, and then neither are L21 and L22 a pair.
    counting = {style for (_, style), own in endings.items() if own.keys() > {"1", "2"}}
    by_ending = {
        (own[first], own[second]): stem
        for (stem, style), own in endings.items()
        for first, second in ("12", "ab")
        if own.keys() == {first, second} and style not in counting
    }
    filler = r"|X(\.\d+)?" if "X.1" in headers else ""  # what R calls a column without a header
    by_place = {
        (one, other): one
        for one, other in pairwise(headers)
        if not _NO_HEADER.fullmatch(one)
        and (
            _NO_HEADER.fullmatch(other)
            or re.fullmatch(rf"{re.escape(one)}([\W_]+[12]|[\W_]*[bB]){filler}", other)
        )
    }
    side_by_side = {pair: by_ending[pair] for pair in pairwise(headers) if pair in by_ending}
    found: dict[str, Locus] = {}
    for pairs in (side_by_side, by_place, by_ending):  # the surest first
        for pair, name in pairs.items():
            if found.keys().isdisjoint(pair):
                found |= dict.fromkeys(pair, Locus(name, pair))
    return list(dict.fromkeys(found[header] for header in headers if header in found))


def in_two_rows(samples: Array) -> bool:
    """Whether each sample's label stands on two rows running."""
    return len(samples) % 2 == 0 and bool((samples[::2] == samples[1::2]).all())


def fold_rows(table: Table, columns: Sequence[str]) -> list[Locus]:
    """Bring each sample's second row, which has its second alleles, up beside its first."""
    seconds = table.frame[list(columns)].iloc[1::2].add_suffix(", second row")
    table.keep(np.arange(len(table)) % 2 == 0)
    table.frame = pd.concat([table.frame, seconds.set_axis(table.frame.index)], axis=1)
    return [Locus(one, (one, other)) for one, other in zip(columns, seconds, strict=True)]


def find_loci(table: Table, wanted: Sequence[str] | None, failed: Collection[str]) -> list[Locus]:
    """Find the loci of a table with a row for each sample, in the order of its columns.

    A locus is a pair of columns, or one column whose cells join both alleles, or one column with
    two rows a sample. Unless the user names the `wanted` loci, a column is passed over if its
    header is about the sample or its cells are implausible.
    """
    names = (name for name in table.frame if name not in ("sample", "quality"))
    columns = {name: _Column(table.text(name), failed) for name in names}
    keys = set(map(header_key, wanted or ()))
    all_pairs = _pairs_of_alleles(columns, keys)
    paired = {name for locus in all_pairs for name in locus.columns}
    pairs = [locus for locus in all_pairs if _may_be_locus(locus.name, keys)]
    single = {x: own for x, own in columns.items() if x not in paired and _may_be_locus(x, keys)}
    joined = [name for name, own in single.items() if own.joined]
    if not pairs and not joined and in_two_rows(table.labels("sample")):
        lone = [name for name, own in single.items() if own.alleles and not own.empty]
        differ = [not in_two_rows(single[name].cells) for name in lone]
        if any(differ):  # What is the same in both rows, ahead of the loci, is about the sample.
            return fold_rows(table, lone if wanted else lone[differ.index(True) :])
    if not pairs and (wanted or any(own.long and own.splits for own in single.values())):
        # A doubtful cell such as 120 is then taken as two alleles too.
        joined = [name for name, own in single.items() if own.splits and not own.empty]
    loci = pairs + [Locus(name, (name,)) for name in joined]
    if wanted is None:
        loci = [one for one in loci if _is_plausible([columns[name] for name in one.columns])]
        doubtful = [name for name, own in single.items() if own.alleles or own.splits or own.digits]
        doubtful += [name for locus in pairs for name in locus.columns]
        doubtful += [x for x, own in columns.items() if _is_misjudged(x, own, x in paired)]
        _warn_of_unread([name for name in doubtful if columns[name].values], loci)
        _warn_of_replicates(joined)
    order = {name: at for at, name in enumerate(columns)}
    loci.sort(key=lambda locus: order[locus.columns[0]])
    return [Locus(_REPLICATE.sub("", name), own) for name, own in loci]


def _may_be_locus(header: str, wanted_keys: set[str]) -> bool:
    """Whether a header is a wanted locus's, or, if none is named, is not about the sample."""
    if wanted_keys:
        return header_key(_REPLICATE.sub("", header)) in wanted_keys
    return not _ABOUT_THE_SAMPLE.fullmatch(header)


def _pairs_of_alleles(columns: dict[str, "_Column"], wanted_keys: set[str]) -> list[Locus]:
    """The pairs of columns that are headed as one locus, unless each cell joins two alleles."""
    pairs = [
        locus
        for locus in pair_columns(list(columns))
        if not all(columns[name].joined or columns[name].empty for name in locus.columns)
        or not any(columns[name].values for name in locus.columns)
    ]
    if len(pairs) == 1 and re.fullmatch(r"[^\W\d_]{1,5}1", pairs[0].columns[0]):
        # L1 and L2 alone are two loci, unless the user asks for L.
        return pairs if wanted_keys and _may_be_locus(pairs[0].name, wanted_keys) else []
    return pairs


def _is_misjudged(header: str, column: "_Column", paired: bool) -> bool:
    """Whether a column may be a locus, such as Y-2, though its header seems about the sample."""
    numbered = re.search(r"\d", _SUFFIX.sub(r"\1", header) if paired else header)
    passed_over = _ABOUT_THE_SAMPLE.fullmatch(header) and not _NO_HEADER.fullmatch(header)
    return bool(numbered and passed_over and (column.joined or (paired and column.alleles)))


def _warn_of_unread(doubtful: Sequence[str], loci: Sequence[Locus]) -> None:
    used = {name for locus in loci for name in locus.columns}
    if loci and (unread := [name for name in doubtful if name not in used]):
        warn(
            f"genotypes: the columns {listing(unread)} were not read, as they do not look like "
            "a locus's two alleles. Name all the loci with loci= to settle that."
        )


def alleles_in(table: Table, locus: Locus, failed: Collection[str]) -> Array:
    """Return rows × 2 of a locus's alleles as they are written, with None for an empty cell."""
    if len(locus.columns) == 2:
        return np.column_stack([table.text(column) for column in locus.columns])
    (column,) = locus.columns
    cells, unsplit = table.text(column), np.zeros(len(table), bool)
    pairs = np.empty((len(table), 2), object)
    loci = table.labels("locus") if "locus" in table else unsplit  # each has its own width
    for own in pd.Series(loci).groupby(loci).indices.values():
        pairs[own], unsplit[own] = split_cells(cells[own], failed)
    table.refuse(
        unsplit,
        lambda row: (
            f"{column} is {row[column]!r}, which is not two alleles, as 120/124 and 120124 are. "
            "Write a homozygote's twice, and name any code of failure with failed="
        ),
    )
    return pairs


class _Column:
    """What a column's cells could be.

    `values` are its distinct cells, without failures, and `pairs` are their two alleles.

    - `alleles`: most cells could be one allele.
    - `splits`: most cells could be two.
    - `joined`: it splits, and some cell can only be two.
    - `long`: it is joined, or some cell starts with four digits.
    - `digits`: most of its values start with a digit.
    """

    def __init__(self, cells: Array, failed: Collection[str]) -> None:
        counts = pd.Series(cells, dtype=object).value_counts()
        self.cells, self.empty = cells, counts.empty
        self.values = [x for x in counts.index if x not in failed and not _FAILED.fullmatch(x)]
        self.pairs, unsplit = split_cells(np.array(self.values, object))
        weights = counts[self.values].to_numpy()
        self.splits = weights[~unsplit].sum() >= weights[unsplit].sum()
        # 120 may be one allele or 01 and 20, and 9,3 one or two. Any other cell that splits is two.
        sure = (x for x, no in zip(self.values, unsplit, strict=True) if not no)
        self.joined = self.splits and not all(map(_ONE_NUMBER.fullmatch, sure))
        self.long = self.joined or any(re.match(r"\d{4}", x) for x in self.values)
        self.digits = sum(x[0].isdigit() for x in self.values) > len(self.values) / 2
        single = np.array([len(x) == 1 or bool(_NUMBER.fullmatch(x)) for x in self.values], bool)
        self.alleles = weights[single].sum() >= weights[~single].sum()


def _is_plausible(columns: Sequence[_Column]) -> bool:
    """Whether one or two columns can be a locus.

    They can if their cells clearly are alleles, or if the first and second alleles share some
    values, as the halves of a coordinate or two columns of remarks do not.
    """
    if len(columns) == 2:
        first, second = (set(column.values) for column in columns)
        sure = all(column.alleles for column in columns)
        sure &= not any(re.match(r"\d{5}", value) for value in first | second)
    else:
        first, second = ({x.lstrip("0") for x in own if x} for own in columns[0].pairs.T)
        sure = len(first | second) < 15 or any("/" in x for x in columns[0].values)
    return sure or len(first & second) >= 0.1 * len(first | second)


def _warn_of_replicates(names: Sequence[str]) -> None:
    """A_1, A_2, B_1 and B_2, with both alleles in each, may be two loci that were run twice."""
    stems = Counter(re.sub(r"[\W_]+[1-9a-d]$", "", name) for name in names)
    if len(stems) > 1 and min(stems.values()) > 1:
        warn(
            f"genotypes: the columns {listing(names)} are each read as a locus. If they are "
            f"replicates, name them as in '{next(iter(stems))}_rep1', or give each a row."
        )
