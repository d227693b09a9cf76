"""How each named animal came to be known, and the factor that this brings to the posterior."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.claims import Claims, Key

SAMPLED, DETECTED, ELSEWHERE, COLLARED = "random sample", "detected", "marked elsewhere", "collared"


class Fieldwork(NamedTuple):
    """Three times in a stratum, some animals are picked at random among those with no name.

    Picking k of n has the factor (n - k)! / n!, where n is N less the animals passed over.
    """

    known_as: dict[Key, str]
    n_chosen: Array  # stratum × pick, as is the next
    n_passed_over: Array
    marking: list[list[int]]  # by stratum: the sources in which animals may have been marked


def reconstruct(claims: Sequence[Claims], named: Sequence[Sequence[Key]]) -> Fieldwork:
    """Sort each stratum's `named` animals into the five steps of docs/models.md."""
    known_as, by_stratum = dict[Key, str](), []
    chosen, passed_over = np.zeros((2, len(named), 3), int)
    for g, animals in enumerate(map(set, named)):
        marked = animals & {key for one in claims for key in one.marked}
        caught = [animals & one.identified for one in claims]
        marking = [at for at, one in enumerate(claims) if caught[at] and marked - one.knew]
        sample = marked.intersection(*(claims[at].knew for at in marking))
        before = sample.union(*(caught[at] for at in marking))
        elsewhere = marked - before
        collared = animals - marked.union(*caught)
        chosen[g] = len(sample), len(elsewhere), len(collared)
        passed_over[g] = 0, len(before), len(animals - collared)
        known_as |= dict.fromkeys(animals, DETECTED)
        for reason, keys in ((SAMPLED, sample), (ELSEWHERE, elsewhere), (COLLARED, collared)):
            known_as |= dict.fromkeys(keys, reason)
        by_stratum.append(marking)
    return Fieldwork(known_as, chosen, passed_over, by_stratum)
