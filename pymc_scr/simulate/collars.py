"""Fixes of a simulated population."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import check_whole
from pymc_scr.observation import process_of
from pymc_scr.observation.telemetry.spec import FixesSpec
from pymc_scr.simulate.run import check_joins
from pymc_scr.simulate.truth import Seed, Truth, truth_of, world_of
from pymc_scr.spec.animals import Animals


def telemetry(
    truth: Truth,
    animals: int | Sequence[str],
    *,
    n_fixes: int,
    sigma: Any,
    name: str | None = None,
    seed: Seed = None,
) -> tuple[pd.DataFrame, Truth]:
    """Simulate `n_fixes` of each collared animal, as a table for `telemetry_model`.

    `animals` are names from ``truth.animals``, such as some that a survey caught, or else a number
    to pick at random in each session. The table has their marks too.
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
