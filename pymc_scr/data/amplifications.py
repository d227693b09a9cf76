"""From a table of genotypes in any layout to its amplifications, and whose samples they are."""

import re
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.genotype_files import Layout
from pymc_scr.data.headers import spelled_as
from pymc_scr.data.loci import alleles_in
from pymc_scr.data.spelling import find_column, header_key, label, loose_key, warn_of_alike
from pymc_scr.data.table import MISSING, Table

ALLELES = ["allele_1", "allele_2"]
_NUMBER = re.compile(r"\+?(-?)0*(\d+)(?:[.,](\d*?)0*)?")
_EXPONENT = re.compile(r"-?\d([.,]\d+)?[eE]\+0\d")
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '’])\d{3}")
# If more than this share of amplifications have one allele, those may be homozygotes written once.
_RARE = 0.05


def spell_number(text: str) -> str:
    """One spelling for a number: 7 for 7.0 and 007, and 9.3 for 9,30. Other text is kept."""
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")
    if _EXPONENT.fullmatch(plain):
        plain = f"{float(plain.replace(',', '.')):.4f}"
    if not (match := _NUMBER.fullmatch(plain)):
        return text
    sign, whole, fraction = match.groups("")
    if len(fraction) > 6:  # 9.3, once it has been held in single precision
        return spell_number(f"{float(f'{sign}{whole}.{fraction}'):.4f}")
    return f"{sign}{whole}.{fraction}" if fraction else sign + whole


def read_amplifications(
    layout: Layout, wanted: Sequence[str] | None, failed: Collection[str] | None
) -> pd.DataFrame:
    """Return `sample`, `locus`, `quality` and the alleles, which are None for a failure.

    The index is the position of the table's row.
    """
    table = layout.table
    quality = table.labels("quality") if "quality" in table else "all"
    rows = pd.DataFrame({"sample": table.labels("sample"), "locus": "", "quality": quality})
    mixed = rows.groupby("sample")["quality"].transform("first") != rows["quality"]
    table.refuse(mixed, lambda row: f"sample {row['sample']!r} has two qualities")
    if layout.name == "long":
        names, pairs = table.labels("locus"), alleles_in(table, layout.loci[0], failed or ())
        frame = rows.assign(locus=names)
    else:
        keys = set(map(header_key, wanted or ()))
        loci = [one for one in layout.loci if not keys or header_key(one.name) in keys]
        found = (alleles_in(table, locus, failed or ()) for locus in loci)
        pairs = np.vstack([np.empty((0, 2), object), *found])
        frame = rows.iloc[np.tile(np.arange(len(rows)), len(loci))]
        frame = frame.assign(locus=np.repeat([locus.name for locus in loci], len(rows)))
    if wanted is not None:
        chosen = _among(frame["locus"], wanted)
        frame, pairs = frame[chosen], pairs[chosen]
    pairs = _without_failures(layout, frame, _spelt(table, frame, pairs), failed)
    if pd.isna(pairs).all():
        raise ValueError("genotypes has no amplification with alleles.")
    for column, what in (("sample", "samples"), ("locus", "loci"), ("quality", "qualities")):
        warn_of_alike(f"the genotypes' {what}", frame[column].unique())
    frame = frame.assign(allele_1=pairs[:, 0], allele_2=pairs[:, 1])
    _check_replicates(frame.dropna())
    return frame


def _check_replicates(worked: pd.DataFrame) -> None:
    """Warn if rows with one label differ as much as different animals would.

    The labels are then probably those of sites or populations, and the rows are not replicates.
    """
    keys = ["sample", "locus"]
    first_two = worked[worked.duplicated(keys, keep=False)].groupby(keys).head(2)
    alleles = first_two.melt(keys, ALLELES).groupby(keys)["value"].nunique()
    if len(alleles) >= 50 and (share := (alleles > 2).mean()) > 0.35:
        warn(
            "genotypes: rows with the same sample are read as its replicates, but two of them show "
            f"over two alleles at {share:.0%} of loci. Does each sample have a label of its own?"
        )


def _among(loci: pd.Series, wanted: Sequence[str]) -> Array:
    """Mark the amplifications at the `wanted` loci, and refuse a locus that has none."""
    found, keys = {name: header_key(name) for name in loci.unique()}, set(map(header_key, wanted))
    if lacking := [name for name in wanted if header_key(name) not in found.values()]:
        raise ValueError(
            f"loci names {listing(lacking)}, which genotypes does not have as a locus."
        )
    return loci.isin([name for name, key in found.items() if key in keys]).to_numpy()


def _refuse(table: Table, frame: pd.DataFrame, bad: Array, problem: str) -> None:
    """Raise for the table's first row with a bad amplification, and name its locus."""
    if bad.any():
        locus = frame["locus"][bad].sort_index(kind="stable").iloc[0]
        rows = np.isin(np.arange(len(table)), frame.index[bad])
        table.refuse(rows, problem.replace("{locus}", repr(locus)))


def _spelt(table: Table, frame: pd.DataFrame, pairs: Array) -> Array:
    """Give each allele one spelling."""
    codes, distinct = pd.factorize(pairs.ravel())
    codes, spelt = codes.reshape(-1, 2), []
    for at, text in enumerate(distinct):
        mark = match[1] if (match := _GROUPED.fullmatch(text)) else None
        doubtful = mark == "," or (mark == "." and len(text) == 5)  # 120.125 is a size as measured
        if doubtful and not table.decimal and not text.endswith("000"):
            problem = (
                f"is the mark in the allele {text!r} of {{locus}} a decimal mark or a thousands "
                "separator? Name the decimal mark with decimal=',' or decimal='.'"
            )
            _refuse(table, frame, (codes == at).any(axis=1), problem)
        grouped = mark and mark not in (table.decimal or ".,")
        number = spell_number(re.sub(r"\D", "", text) if grouped else text)
        spelt.append(None if text.casefold() in MISSING else number)
    return np.array([*spelt, None], object)[codes]


def _without_failures(
    layout: Layout, frame: pd.DataFrame, pairs: Array, failed: Collection[str] | None
) -> Array:
    """Set both alleles to None wherever one is empty or a code of failure.

    A few amplifications with only one allele draw a warning, and many are refused.
    """

    def among(values: Collection[str]) -> Array:
        return pd.DataFrame(pairs, dtype=object).isin(values).to_numpy()

    negative = {x for x in pd.unique(pairs.ravel()) if x and re.fullmatch(r"-\d+", x)}
    codes = negative | {"0"} if failed is None else set(map(spell_number, failed))
    if failed is None and layout.name == "STRUCTURE" and negative:
        beside = among(["0"])[:, ::-1] & ~among(codes) & pd.notna(pairs)
        codes = negative if beside.any() else codes  # there, 0 may be an allele
    coded = among(negative & codes).any(axis=1)
    pairs = np.where(among(codes), np.array(None), pairs)
    for locus, own in frame.groupby("locus", sort=False).indices.items():
        pairs[own] = _at_locus(str(locus), pairs[own], failed is None)
    missing = pd.isna(pairs)
    half, whole = missing[:, 0] != missing[:, 1], ~missing.any(axis=1)
    if half.sum() > _RARE * (half | whole).sum():
        homozygotes = (whole & (pairs[:, 0] == pairs[:, 1])).any()
        problem = (
            "one allele is missing at {locus}. Write a homozygote's twice, and neither if it "
            "failed. If 0 is an allele, name the codes of failure with failed="
        )
        _refuse(layout.table, frame, half & ~(coded & homozygotes), problem)
    if half.any():
        places = (f"{sample} at {locus}" for sample, locus in frame[half].to_numpy()[:, :2])
        warn(
            f"genotypes: {half.sum()} amplifications lack one allele, and count as failed: "
            f"{listing(places, 4)}. If they are homozygotes, write the allele twice."
        )
    return np.where(whole[:, None], pairs, np.array(None))


def _at_locus(locus: str, pairs: Array, usual_codes: bool) -> Array:
    """Read bases in either letter case, and report what is unlike the locus's other alleles."""
    codes, distinct = pd.factorize(pairs.ravel())
    upper = {allele.upper() for allele in distinct}
    if upper <= set("ACGTN") and (len(upper) > 1 or upper == {"N"}):  # A and a alone are two
        bases = [None if usual_codes and x in "nN" else x.upper() for x in distinct]
        return np.array([*bases, None], object)[codes].reshape(-1, 2)
    text = [allele for allele in distinct if not _NUMBER.fullmatch(allele)]
    odd = [x for x in distinct if re.fullmatch("9{3,}|(?i:fail.*|no.?(call|amp|data).*|nd)", x)]
    if len(text) < len(distinct):  # words among numbers
        odd += text
    if odd and usual_codes:
        warn(
            f"genotypes: {listing(dict.fromkeys(odd))} at {locus!r} is read as an allele. If it "
            "means a failure, list all the codes for that in failed=, as in failed=[0, 999]."
        )
    if len(upper) > 1:
        warn_of_alike(f"the alleles of {locus!r}", text)
    return pairs


def detections_of(frame: pd.DataFrame, table: Table, detections: pd.DataFrame) -> Array:
    """Return the position of each amplification's detection. Only a failed sample may have none."""
    codes, samples = pd.factorize(frame["sample"])
    worked = np.bincount(codes, frame["allele_1"].notna()) > 0
    column = find_column(detections, "sample")
    sources = {f"column {column!r}": detections[column]} if column else {"index": detections.index}
    if not column:
        others = (x for x in spelled_as("sample", detections) if "sample" in header_key(x))
        sources |= {f"column {name!r}": detections[name] for name in others}
    labels = {name: [label(one) or "" for one in values] for name, values in sources.items()}
    single = np.broadcast_to(np.equal(detections.get("count", 1), 1), len(detections))
    found = {name: _positions(samples, own, single) for name, own in labels.items()}
    source = max(found, key=lambda name: (found[name][worked] >= 0).sum())
    rows = found[source]
    for name, other in found.items():
        if (other[worked] >= 0).all() and (other != rows)[worked].any():
            warn(
                f"The genotypes' samples are taken from the detections' {source}, but fit their "
                f"{name} too. Call the column 'sample' if that is meant."
            )
    if (lacking := worked & (rows < 0)).any():
        sample = samples[lacking.argmax()]
        near = [x for x in labels[source] if loose_key(x) == loose_key(sample)]
        reason = f"lacks it, and has {listing(labels[source], 3)}"
        if near:
            reason = "has it for more than one" if sample in near else f"spells it {near[0]!r}"
        problem = f"sample {sample!r} is not one single detection: the detections' {source} "
        _refuse(table, frame, lacking[codes], problem + reason)
    if (rows < 0).any():
        warn(f"The samples {listing(samples[rows < 0])} failed, and are not among the detections.")
    if (shared := pd.Series(rows).duplicated(keep=False).to_numpy() & (rows >= 0)).any():
        warn(f"The samples {listing(samples[shared])} are read as numbers, so that some are one.")
    return rows[codes]


def _positions(samples: Collection[str], labels: Sequence[str], single: Array) -> Array:
    """Where each sample is among the labels, as it is spelt or else as a number, or -1."""
    exact: dict[str, int] = {}
    by_value: dict[str, int] = {}
    for at, text in enumerate(labels):
        for known, key in ((exact, text), (by_value, spell_number(text))):
            known[key] = at if single[at] and key not in known else -1
    return np.array([exact.get(x, by_value.get(spell_number(x), -1)) for x in samples], int)
