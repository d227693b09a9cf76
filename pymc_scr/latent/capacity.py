"""Rough guesses from the data, for sizes only: M, the grid and where chains start."""

from collections.abc import Sequence

import numpy as np

from pymc_scr.identity.fragments import Fragment, Grouping
from pymc_scr.identity.merging import Roster
from pymc_scr.observation.process import Guess, Process
from pymc_scr.spec.population import PopulationSpec

CHEAP_SLOTS = 1000  # over all sessions; they take 17 kB of a draw


def guess_sigma(population: PopulationSpec, fragments: Sequence[Fragment]) -> float:
    """The pooled spread of records about their fragments' means, steadied by the design."""
    squares, freedom = 2 * (0.75 * population.length_scale) ** 2, 1
    for f in (f for f in fragments if f.size > 1):
        squares, freedom = squares + f.places.var(axis=0).sum() * f.size, freedom + f.size - 1
    return float(np.sqrt(squares / (2 * freedom)))


def guess_sizes(
    roster: Roster, processes: Sequence[Process], groupings: Sequence[Grouping], sigma: float
) -> list[Guess]:
    """By session: the largest of the parts' guesses, with room for every named animal."""
    unseen = [f for f in roster.fragments if not f.size]
    groupings = [Grouping([f for f in one.fragments if f.size] + unseen) for one in groupings]
    sizes = []
    for g, names in enumerate(roster.names):
        found = (one.guess(g, own, sigma) for one, own in zip(processes, groupings, strict=True))
        least = Guess(len(names), 1.5 * len(names) + 20, 2 * len(names) + 80)
        guesses = [guess for guess in found if guess] + [least] * (len(processes) > 1)
        sizes.append(Guess(*np.max([[*vars(one).values()] for one in guesses or [least]], axis=0)))
    return sizes


def choose_capacity(sizes: Sequence[Guess]) -> int:
    """An M well above any plausible N. It errs high, as spare slots cost only storage.

    Every session pays for the largest one's slots, so with several the margin is trimmed.
    """
    ample = max(one.ample for one in sizes)
    if len(sizes) > 1:
        ample = min(ample, max(*(one.enough for one in sizes), CHEAP_SLOTS / len(sizes)))
    return int(np.ceil(ample / 10) * 10)
