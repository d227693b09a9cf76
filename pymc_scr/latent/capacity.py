"""Choose M, the number of slots, from rough guesses at N."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from pymc_scr.data import limits
from pymc_scr.identity.account import Account
from pymc_scr.identity.fragments import Fragment, guess_sigma
from pymc_scr.observation.process import Guess, Process
from pymc_scr.spec.population import PopulationSpec

CHEAP_SLOTS = 1000  # This many slots, over all strata, take only 17 kB of a draw.


def guess_sizes(
    population: PopulationSpec,
    account: Account,
    fragments: list[Fragment],
    processes: Sequence[Process],
) -> list[Guess]:
    """Return each stratum's largest guess by any process, allowing for every named animal."""
    sigma, unseen = guess_sigma(population, fragments), [f for f in fragments if not f.size]
    sizes = []
    for stratum, names in zip(population.strata, account.names, strict=True):
        offered = (process.guess(stratum.session, unseen, sigma) for process in processes)
        guesses = list(filter(None, offered))
        if len(processes) > 1 or not guesses:
            guesses.append(Guess(len(names), 1.5 * len(names) + 20, 2 * len(names) + 80))
        sizes.append(Guess(*np.max([astuple(one) for one in guesses], axis=0)))
    return sizes


def choose_capacity(population: PopulationSpec, sizes: Sequence[Guess], fixed_n: float) -> int:
    """Return the user's M, or else one well above any plausible N. Spare slots cost only storage.

    Every stratum pays for the largest one's slots, so with several the margin is trimmed. `fixed_n`
    is the most animals that a fixed density leads one to expect.
    """
    ample = max(one.ample for one in sizes)
    if len(sizes) > 1:
        ample = min(ample, max(*(one.enough for one in sizes), CHEAP_SLOTS / len(sizes)))
    capacity = population.M or int(max(np.ceil(ample / 10) * 10, fixed_n + 6 * np.sqrt(fixed_n)))
    if capacity * len(sizes) > limits.SLOTS:
        raise ValueError(
            f"M={capacity:,} in each of {len(sizes)} session(s) is over the limit of "
            f"{limits.SLOTS:,} slots. Are the buffer and any fixed density in the right units?"
        )
    return capacity
