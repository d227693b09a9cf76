"""Merge the sources' fragments, as the account of who is who says that they belong together."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.account import Account, Animal
from pymc_scr.identity.claims import Key
from pymc_scr.identity.fragments import Event, Fragment
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.population import PopulationSpec

MOST_POOLED_READINGS = 200  # with more, their product could underflow, so it is not pooled


def merge(
    model_spec: ModelSpec, account: Account, by_source: Sequence[Sequence[Fragment]]
) -> list[Fragment]:
    """Return the population's fragments, in which each labelled animal has just one.

    The sources' own fragments are left as they were.
    """
    population = model_spec.population
    members: dict[Key | Fragment, list[Fragment]] = {}
    for source, fragments in zip(model_spec.sources, by_source, strict=True):
        for f in fragments:
            key = f if f.label is None else source.key(f.session, f.label)
            if f.label is None or key in account.animals:  # a link may name an absent animal
                members.setdefault(key, []).append(f)
    members |= {key: [] for key in account.animals if key not in members}
    joined: dict[Key | Fragment, Fragment] = {}
    for key, pieces in members.items():
        if isinstance(key, Key):
            joined[key] = _join(population, key, account.animals[key], pieces)
        else:
            joined[key] = replace(key, side=0, stratum=population.stratum_of[key.session])
    _keep_labels_apart(account, {f.key: f for f in joined.values() if f.key})
    became = {piece: joined[key] for key, pieces in members.items() for piece in pieces}
    for f in joined.values():
        _settle_rivals(f, became)
        _check_readings(population, f)
        f.poolable &= len(f.readings) <= MOST_POOLED_READINGS
        if f.key and f.anchor < 0 and not f.events:
            label = population.session_label(f.session, f.label)
            f.events = [Event(f.runs[0][0], 0, label, added=True)]
    return list(joined.values())


def _join(population: PopulationSpec, key: Key, animal: Animal, pieces: list[Fragment]) -> Fragment:
    """One fragment for a labelled animal, from the pieces that the sources have of it."""
    return Fragment(
        population.strata[key.stratum].session,
        pieces[0].title if pieces else f"individual {key.label!r}",
        runs=[run for piece in pieces for run in piece.runs],
        places=np.concatenate([np.zeros((0, 2)), *(piece.places for piece in pieces)]),
        marks=np.max([animal.marks, *(piece.marks for piece in pieces)], axis=0),
        label=key.label,
        side=0,
        detected=any(piece.detected for piece in pieces),
        barred=frozenset().union(*(piece.barred for piece in pieces)),
        apart=[other for piece in pieces for other in (*piece.apart, *piece.simultaneous)],
        readings=[reading for piece in pieces for reading in piece.readings],
        sightings=[sighting for piece in pieces for sighting in piece.sightings],
        events=[event for piece in pieces for event in piece.events],
        stratum=key.stratum,
        key=key,
        anchor=animal.slot,
    )


def _keep_labels_apart(account: Account, labelled: dict[Key, Fragment]) -> None:
    """No animal has two labels for the same side in one catalogue."""
    catalogues = list(dict.fromkeys(key.catalogue for key in labelled))
    named = [(key, one.side) for key, one in account.animals.items() if one.slot >= 0]

    @cache
    def taken(catalogue: str | None, g: int, side: int) -> frozenset[str]:
        """The named animals that have a label for this side already."""
        return frozenset(
            key.label for key, own in named if key[:2] == (catalogue, g) and side & own
        )

    for key, f in labelled.items():
        if f.anchor < 0:
            side = account.animals[key].side
            # Each catalogue has two bits, so that one AND finds a clash.
            f.side = side << 2 * catalogues.index(key.catalogue)
            f.barred |= taken(key.catalogue, key.stratum, side)


def _settle_rivals(f: Fragment, became: dict[Fragment, Fragment]) -> None:
    """Restate the fragments that cannot share an owner with `f`, now that they are merged.

    One that belongs to a named animal becomes a bar on that name, which a pooled fragment can have.
    """
    apart, simultaneous = (
        [became[other] for other in others if other in became]
        for others in (f.apart, f.simultaneous)
    )
    f.poolable &= all(other.anchor >= 0 for other in apart)
    rivals = [*apart, *simultaneous] if f.anchor < 0 else []
    f.barred |= {str(other.label) for other in rivals if other.anchor >= 0}
    f.apart = [other for other in rivals if other.anchor < 0]


def _check_readings(population: PopulationSpec, f: Fragment) -> None:
    """Refuse readings that leave no class possible, as error rates of zero can."""
    possible: dict[int, Array] = {}
    for one in f.readings:
        certain = f.marks[one.mark]
        allowed = (certain < 0) | (np.arange(len(one.typical)) == certain)
        possible[one.mark] = possible.get(one.mark, allowed) & (one.typical > 0)
        if not possible[one.mark].any():
            raise ValueError(
                f"Contradictory marks for {f.title}: with all that was read of it, every class of "
                f"{list(population.marks)[one.mark]} has a chance of zero."
            )
