"""The account of who is who, as a table."""

from typing import Any

import pandas as pd

from pymc_scr.identity.account import Account
from pymc_scr.identity.claims import SIDES, Key
from pymc_scr.results.fit import account_of, choose_saved, saved_models_of
from pymc_scr.results.help import with_shared_help
from pymc_scr.spec.population import PopulationSpec


@with_shared_help
def who_is_who(source: Any, *, name: str | None = None) -> pd.DataFrame:
    """Return what a model takes to be known of each labelled animal, and why it counts as known.

    Parameters
    ----------
    name : str, optional
        The population, if there are several. A survey's name gives only that survey's animals.

    Returns
    -------
    DataFrame
        One row for each ``individual`` of each ``session`` and ``catalogue``. ``known_as`` is:

        ``"detected"``
            A survey of the model identified it.
        ``"random sample"``
            It was marked before all the surveys, so the share of such animals that they caught
            counts.
        ``"marked elsewhere"``, ``"collared"``
            It is a random one of the animals that had no name when it got its mark, or its collar.

        ``detected_by``, ``known_to`` and ``fixes_in`` list the surveys that have detections of it,
        that knew it beforehand, and that have fixes of it. A survey without a name goes by its
        factory's. ``tags`` lists the tags that it wore. Then come its ``flank``, if any survey is
        of flanks, and its class of each mark where that is certain.

    Examples
    --------
    >>> import pymc_scr as scr
    >>> design = scr.simulate.grid(5, 5, 1.0, "count", n_occasions=5, units="km")
    >>> space = scr.StateSpace.rectangle(design, buffer=2, spacing=0.5)
    >>> survey, truth = scr.simulate.scr(design, space, N=30, lam0=0.4, sigma=0.5, seed=1)
    >>> table = scr.who_is_who(scr.scr_model(survey, space))
    >>> set(table["known_as"])
    {'detected'}
    """
    saved, chosen = choose_saved(saved_models_of(source), name)
    account, population = account_of(saved), saved.model_spec.population
    keys = list(account.animals)
    if chosen is not None:
        own = account.claims[chosen.index]
        mentioned = {*own.histories, *own.marked, *own.collared}
        keys = [key for key in keys if key in mentioned]
    keys.sort(key=lambda key: key.stratum)
    columns = {
        "session": [population.sessions[key.stratum] for key in keys],
        "catalogue": pd.Series([key.catalogue for key in keys], dtype=object),
        "individual": [key.label for key in keys],
        "known_as": [account.animals[key].known_as for key in keys],
    }
    return pd.DataFrame(columns | _sources(account, keys) | _traits(population, account, keys))


def _sources(account: Account, keys: list[Key]) -> dict[str, Any]:
    """Return the columns that list each animal's surveys and tags."""
    claims = account.claims
    found = {
        "detected_by": [
            [one.source.title for one in claims if key in one.histories] for key in keys
        ],
        "known_to": [[one.source.title for one in claims if key in one.knew] for key in keys],
        "fixes_in": [[one.source.title for one in claims if key in one.collared] for key in keys],
        "tags": [[tag for one in claims for tag in one.tagged.get(key, ())] for key in keys],
    }
    return {name: [", ".join(sorted(set(own))) for own in rows] for name, rows in found.items()}


def _traits(population: PopulationSpec, account: Account, keys: list[Key]) -> dict[str, Any]:
    """Return the columns of each animal's flank and marks."""
    animals, found = [account.animals[key] for key in keys], dict[str, Any]()
    if any(one.source.identity == "flanks" for one in account.claims):
        names = {side: name for name, side in SIDES.items()}
        found["flank"] = [names.get(animal.side) for animal in animals]
    for at, (mark, levels) in enumerate(population.marks.items()):
        if mark not in population.hidden:
            values = [*population.values.get(mark, levels), None]
            found[mark] = [values[animal.marks[at]] for animal in animals]
    return found
