"""Marks that come as evidence rather than as facts: a classifier's scores, and genotypes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import Array, listing, warn
from pymc_scr.data.amplifications import ALLELES, detections_of, read_amplifications
from pymc_scr.data.display import Printed
from pymc_scr.data.genotype_files import open_genotypes
from pymc_scr.data.marks import class_label, is_mark
from pymc_scr.data.options import READING_ARGUMENTS, Columns, ReadOptions
from pymc_scr.data.spelling import find_column, label
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Table, TableLike


@dataclass(frozen=True, repr=False)
class Classifier(Printed):
    """A mark for which each detection has a probability of each class. List it in `marks`.

    Parameters
    ----------
    mark : str
        The mark's name. Any column of that name holds classes that are certain.
    columns : dict
        For each class, the column of the detections that holds its probability. A row's
        probabilities sum to 1, or are all empty.
    trained_on : dict, optional
        Each class's share of the training data, by default equal. The probabilities are divided
        by these, so that the population's own proportions can take their place.
    """

    mark: str
    columns: Mapping[Any, str]
    trained_on: Mapping[Any, float] | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "trained_on"):
            if (given := getattr(self, name)) is not None:
                vars(self)[name] = {class_label(self.mark, k): v for k, v in dict(given).items()}
        shares = self._shares
        if len(shares) < 2 or shares.keys() != self.columns.keys() or min(shares.values()) <= 0:
            raise ValueError(
                "A Classifier needs two or more classes, with any trained_on above 0 for each."
            )

    @property
    def _shares(self) -> Mapping[Any, float]:
        return self.trained_on or dict.fromkeys(self.columns, 1.0)

    def _description(self) -> tuple[str, dict[str, str]]:
        total = sum(self._shares.values())
        return f"Classifier ({self.mark})", {
            level: f"column {column!r}, {self._shares[level] / total:.0%} of the training data"
            for level, column in self.columns.items()
        }


def likelihoods_of(classifier: Classifier, detections: pd.DataFrame) -> Array:
    """Return detections × classes, with NaN in the rows that have no scores."""
    table = Table(detections, "detections", ())
    names = classifier.columns.values()
    if lacking := [name for name in names if not find_column(table.frame, name)]:
        raise ValueError(f"detections has no column {listing(lacking)} for the classifier.")
    columns = (str(find_column(table.frame, name)) for name in names)
    scores = np.column_stack([table.numbers(name, missing_ok=True) for name in columns])
    valid = (scores >= 0).all(axis=1) & (np.abs(scores.sum(axis=1) - 1) < 0.02)
    problem = f"the probabilities of {classifier.mark} must be from 0 to 1 and sum to 1"
    table.refuse(~valid & ~np.isnan(scores).all(axis=1), f"{problem}, or all be empty")
    return scores / [classifier._shares[level] for level in classifier.columns]


@shared_arguments(READING_ARGUMENTS)
class Genotypes(Printed):
    """Multilocus genotypes, read with error in replicate amplifications. List them in `marks`.

    Parameters
    ----------
    table : DataFrame or path
        A long table has a row for each amplification of a locus: ``sample``, ``locus``,
        ``allele_1`` and ``allele_2``. A wide one has ``sample``, and two columns a locus or one
        that joins both alleles; replicates are rows with the same sample. GenAlEx, GENEPOP and
        STRUCTURE files are recognised. A table may have the sample's ``quality``, a class with
        error rates of its own. A sample is a value of the detections' column ``sample``, or else
        of their index.
    dropout : float, PyMC variable or varying, optional
        The probability that a heterozygote shows only one of its alleles. By default it is
        estimated for each ``quality``.
    false_allele : float, PyMC variable or varying, optional
        The probability that an amplification shows any other wrong genotype. By default it is
        estimated for each ``quality`` and ``zygosity``.
    equilibrium : bool, default False
        Whether genotypes' frequencies follow from alleles' by Hardy-Weinberg, or are each free.
    loci : list of str, optional
        The loci to use, by default all that are found. For a STRUCTURE file that does not name
        its loci, the names of them all.
    failed : int, str or list, optional
        The code or codes for a failed amplification, besides an empty cell. By default they are 0,
        any negative number, and N among bases.
    """

    def __init__(
        self,
        table: TableLike,
        *,
        dropout: Any = None,
        false_allele: Any = None,
        equilibrium: bool = False,
        loci: Sequence[str] | None = None,
        failed: Any = None,
        columns: Columns = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        self.dropout, self.false_allele, self.equilibrium = dropout, false_allele, equilibrium
        if loci is not None and not (np.iterable(loci) and len(loci)):
            raise ValueError(f"loci must list the names of one or more loci, not {loci!r}.")
        wanted, codes = _labels(loci), _labels(failed)
        options = ReadOptions(columns, encoding, decimal)
        self._layout = open_genotypes(table, options, wanted, codes or ())
        self._frame = read_amplifications(self._layout, wanted, codes)

    def _description(self) -> tuple[str, dict[str, str]]:
        rows, worked = self._frame, self._frame.dropna()
        alleles = worked.melt("locus", ALLELES).groupby("locus")["value"].nunique()
        loci = [f"{name} ({alleles.get(name, 0)})" for name in rows["locus"].unique()]
        more = f" and {len(loci) - 30} more" if len(loci) > 30 else ""
        n, most = rows["sample"].nunique(), rows.groupby(["sample", "locus"]).size().max()
        facts = {
            "samples": f"{n}, of which {n - worked['sample'].nunique()} failed at every locus",
            "loci": f"{len(loci)}, with {alleles.sum()} alleles: {', '.join(loci[:30])}{more}",
            "amplifications": f"{len(rows)}, of which {len(rows) - len(worked)} failed",
            "replicates": f"up to {most}" if most > 1 else "none",
        }
        table = self._layout.table
        if "quality" in table:
            facts["qualities"] = listing(rows["quality"].unique())
        used = {"sample", "locus", "quality"}.union(*(one.columns for one in self._layout.loci))
        if other := [x for x in table.frame if x not in used and any(table.text(x))]:
            facts["unused columns"] = listing(other)
        return f"Genotypes ({self._layout.name})", facts


def _labels(given: Any) -> list[str] | None:
    """One label or several, as a list."""
    several = np.iterable(given) and not isinstance(given, str)
    return None if given is None else [str(label(x)) for x in (given if several else [given])]


def amplifications_of(genotypes: Genotypes, survey: Survey) -> pd.DataFrame:
    """Return the amplifications that worked, with their detections' positions as `row`."""
    frame, table = genotypes._frame, genotypes._layout.table
    rows = detections_of(frame, table, survey.detections)
    if find_column(table.frame, "sex") and not is_mark(survey._frames, "sex"):
        warn("The genotypes' column of sex is not used. To use it, put it in the detections.")
    return frame.assign(row=rows).dropna().drop(columns="sample").reset_index(drop=True)
