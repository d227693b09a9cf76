"""Fixes of a simulated population."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import check_whole
from pymc_scr.observation import process_of
from pymc_scr.observation.telemetry.spec import FixesSpec
from pymc_scr.simulate.help import with_shared_help
from pymc_scr.simulate.run import check_joins
from pymc_scr.simulate.truth import Seed, Truth, truth_of, world_of
from pymc_scr.spec.animals import Animals


@with_shared_help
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
    world, rng, n_fixes = (
        world_of(truth),
        np.random.default_rng(seed),
        check_whole("n_fixes", n_fixes),
    )
    if sigma is None:
        raise ValueError("This simulation needs sigma=.")
    table = truth.animals.assign(animal=truth.animals.groupby("session").cumcount())
    if isinstance(animals, int | np.integer):
        if check_whole("animals", animals) > (
            least := min(len(named.names) for named in world.by_session)
        ):
            raise ValueError(f"{animals} animals cannot be collared when N is {least}.")
        table = table.groupby("session").sample(int(animals), random_state=rng)
    else:
        world.check_names(animals)
        if not len(table := table[table["individual"].isin(list(animals))]):
            raise ValueError("animals is empty.")
    table = table.assign(t=table["session"].map(world.spec.sessions.index)).sort_values(
        "t", kind="stable"
    )
    fixes = table.loc[table.index.repeat(n_fixes)].reset_index(drop=True)
    columns = ["session"] * (world.spec.sessions != ("1",)) + [
        "individual",
        "x",
        "y",
        *(mark for mark in world.spec.marks if mark not in world.spec.hidden),
    ]
    spec = FixesSpec(factory="simulate.telemetry", population=world.spec, fixes=fixes[columns])
    check_joins(world, spec, name)
    spec, values, own = world.place(spec, {"sigma": sigma})
    for t, collared in table.groupby("t")["animal"]:
        everyone = world.by_session[t].animals
        drawn = process_of(spec).draw(
            values, t, Animals(everyone.xy[collared], everyone.classes[collared]), rng
        )
        fixes.loc[fixes["t"] == t, ["x", "y"]] = drawn[["x", "y"]].to_numpy()
    return fixes[columns], truth_of(
        replace(world, surveys=world.surveys | {name or "": own}), fixes
    )
