"""How a locus's genotypes are listed, and how an amplification can get one wrong."""

from collections.abc import Collection, Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from pymc_scr._support import Array
from pymc_scr.data import limits
from pymc_scr.data.spelling import natural_order

# What can become of a true genotype. With two alleles, a heterozygote has no false one.
OUTCOMES = (
    "homozygote right",
    "homozygote false",
    "heterozygote right",
    "heterozygote dropout",
    "heterozygote false",
    "only heterozygote right",
    "only heterozygote dropout",
)


def mark_of(locus: str) -> str:
    """The name of the mark whose classes are a locus's genotypes."""
    return f"genotype_{locus}"


def genotypes_of(alleles: Collection[str]) -> tuple[str, ...]:
    """Every unordered pair of the alleles, spelt as ``120/124``."""
    return tuple(map("/".join, combinations_with_replacement(natural_order(alleles), 2)))


def pairs_of(genotypes: Sequence[str]) -> Array:
    """The positions of each genotype's two alleles, for a list made by `genotypes_of`."""
    return np.column_stack(np.triu_indices(int(np.sqrt(2 * len(genotypes)))))


def spell_genotype(pair: Sequence[str], genotypes: Collection[str]) -> str:
    """Spell a pair of alleles in the order in which `genotypes` has it."""
    one, other = pair
    return f"{one}/{other}" if f"{one}/{other}" in genotypes else f"{other}/{one}"


def outcome_chances(dropout: Any, false: Sequence[Any]) -> list[Any]:
    """The probability of each of the `OUTCOMES`, as numbers or tensors.

    `false` holds the probabilities of a false genotype for a homozygote and for a heterozygote.
    """
    d, (hom, het) = dropout, false
    return [1 - hom, hom, (1 - het) * (1 - d), (1 - het) * d, het, 1 - d, d]


def outcomes_of(pairs: Array, true: Any, seen: Any) -> tuple[Array, Array]:
    """Return the outcome in which genotype `true` is read as `seen`, and `seen`'s share of it.

    The outcome is a position in `OUTCOMES`, whose probability is shared equally by the genotypes
    that it can show. `true` and `seen` are positions in `pairs`. They broadcast, as a table of all
    genotypes by all can be too large to hold.
    """
    n, (first, second) = len(pairs), pairs.T
    mixed, single = first[true] != second[true], first[seen] == second[seen]
    dropped = single & ((first[seen] == first[true]) | (first[seen] == second[true]))
    right, wrong = np.where(mixed, 2, 0), np.where(mixed, np.where(dropped, 3, 4), 1)
    outcome = np.where(true == seen, right, wrong)
    outcome += 3 * (mixed & (n == 3))  # a locus with two alleles has its "only heterozygote"
    ways = np.array([1, n - 1, 1, 2, n - 3, 1, 2])  # how many genotypes each outcome can show
    return outcome, 1 / np.maximum(ways, 1)[outcome]


def check_alleles(locus: str, n: int) -> None:
    """Refuse a locus with too many alleles."""
    if n > limits.ALLELES:
        raise ValueError(
            f"The locus {locus!r} has {n:,} alleles, over the limit of {limits.ALLELES}. If they "
            "are fragment sizes as measured, bin them. Otherwise pool the rarest, or leave it out."
        )
