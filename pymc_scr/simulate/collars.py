"""Fixes of a simulated population."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import check_whole
from pymc_scr.observation import process_of
from pymc_scr.observation.telemetry.spec import FixesSpec
from pymc_scr.simulate.run import check_joins
from pymc_scr.simulate.truth import SEED_ARGUMENT, Seed, Truth, population_of, truth_of


@shared_arguments(SEED_ARGUMENT)
def telemetry(
    truth: Truth,
    animals: int | Sequence[str],
    *,
    n_fixes: int,
    sigma: Any,
    name: str | None = None,
    seed: Seed = None,
) -> tuple[pd.DataFrame, Truth]:
    """Simulate the fixes of some collared animals of a simulated population.

    Parameters
    ----------
    truth : Truth
        The latest one of the population.
    animals : int or sequence of str
        A number to pick at random in each session, or names from ``truth.animals``, such as some
        that a survey caught.
    n_fixes : int
        The number of fixes of each animal.
    sigma : float
        The scale of the fixes about an animal's centre. It may be `varying`, or a function of the
        table of animals.
    name : str, optional
        The prefix of this survey's parameters in the `Truth`.

    Returns
    -------
    fixes : DataFrame
        A table for `telemetry_model`, which has the animals' marks too.
    truth : Truth
        The one given, with this survey added.
    """
    population, rng = population_of(truth), np.random.default_rng(seed)
    n_fixes = check_whole("n_fixes", n_fixes)
    if sigma is None:
        raise ValueError("This simulation needs sigma=.")
    table = _collared(truth, animals, rng)
    fixes = table.loc[table.index.repeat(n_fixes)].reset_index(drop=True)
    marks = [mark for mark in population.spec.marks if mark not in population.spec.hidden]
    columns = ["individual", "x", "y", *marks]
    if population.spec.sessions != ("1",):
        columns.insert(0, "session")
    spec = FixesSpec(factory="simulate.telemetry", population=population.spec, fixes=fixes[columns])
    check_joins(population, spec, name)
    spec, values, own = population.place(spec, {"sigma": sigma})
    for t, collared in table.groupby("t")["animal"]:
        drawn = process_of(spec).draw(values, t, population.animals[t].take(collared), rng)
        fixes.loc[fixes["t"] == t, ["x", "y"]] = drawn[["x", "y"]].to_numpy()
    population = replace(population, surveys=population.surveys | {name or "": own})
    return fixes[columns], truth_of(population, fixes)


def _collared(truth: Truth, animals: int | Sequence[str], rng: np.random.Generator) -> Any:
    """Return the rows of ``truth.animals`` that get a collar, with positions `t` and `animal`."""
    population = population_of(truth)
    table = truth.animals.assign(animal=truth.animals.groupby("session").cumcount())
    if isinstance(animals, int | np.integer):
        least = min(len(one.names) for one in population.animals)
        if check_whole("animals", animals) > least:
            raise ValueError(f"{animals} animals cannot be collared when N is {least}.")
        table = table.groupby("session").sample(int(animals), random_state=rng)
    else:
        population.check_names(animals)
        if not len(table := table[table["individual"].isin(list(animals))]):
            raise ValueError("animals is empty.")
    t = table["session"].map(population.spec.sessions.index)
    return table.assign(t=t).sort_values("t", kind="stable")
