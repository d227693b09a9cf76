"""Merge the parts' fragments, as the account of who is who says that they belong together."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.account import Account, Animal
from pymc_scr.identity.claims import Key
from pymc_scr.identity.fragments import Fragment, Grouping
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.population import PopulationSpec

MOST_POOLED_READINGS = 200  # a pool totals their product, which more could take below any float


@dataclass(frozen=True)
class Roster:
    """A population's fragments. Each label has one, which a named animal's slot anchors."""

    account: Account
    fragments: list[Fragment]
    labelled: dict[Key, Fragment]
    events: list[tuple[int, Hashable, Fragment]]  # each with its part and its label there
    n_chosen: Array  # as in `Fieldwork`, less the picks that have no factor under psi

    @property
    def n_passed_over(self) -> Array:
        return self.account.fieldwork.n_passed_over

    @property
    def names(self) -> list[list[str]]:
        return self.account.names


def merge(model_spec: ModelSpec, account: Account, groupings: Sequence[Grouping]) -> Roster:
    """Join the parts' groupings, which are left as they were."""
    members: dict[Key | Fragment, list[Fragment]] = {}
    for source, grouping in zip(model_spec.sources, groupings, strict=True):
        for f in grouping.fragments:
            key = f if f.label is None else Key(source.catalogue, f.session, f.label)
            if f.label is None or key in account.animals:  # a link may name an absent animal
                members.setdefault(key, []).append(f)
    members |= {key: [] for key in account.animals if key not in members}
    joined = {
        key: replace(key, side=0)
        if isinstance(key, Fragment)
        else _join(key, account.animals[key], pieces)
        for key, pieces in members.items()
    }
    labelled = {key: f for key, f in joined.items() if isinstance(key, Key)}
    _part_labels(account, labelled)
    became = {piece: joined[key] for key, pieces in members.items() for piece in pieces}
    for f in joined.values():
        _settle_rivals(f, became)
        _check_readings(model_spec.population, f)
        f.poolable &= len(f.readings) <= MOST_POOLED_READINGS
    events = [
        (source, label, became[f])
        for source, grouping in enumerate(groupings)
        for label, f in grouping.events.items()
    ]
    listed = {f for _, _, f in events}
    events += [
        (f.runs[0][0], model_spec.population.session_label(f.session, f.label), f)
        for f in labelled.values()
        if f.anchor < 0 and f not in listed
    ]
    chosen = account.fieldwork.n_chosen.copy()
    if model_spec.population.abundance == "psi":  # marked animals then count as draws of z = 1
        chosen[:, :-1] = 0
    return Roster(account, list(joined.values()), labelled, events, chosen)


def _join(key: Key, animal: Animal, pieces: list[Fragment]) -> Fragment:
    return Fragment(
        key.stratum,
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
        anchor=animal.slot,
    )


def _part_labels(account: Account, labelled: dict[Key, Fragment]) -> None:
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
            f.side = side << 2 * catalogues.index(key.catalogue)
            f.barred |= taken(key.catalogue, key.stratum, side)


def _settle_rivals(f: Fragment, became: dict[Fragment, Fragment]) -> None:
    """A rival with a name becomes a limit on the fragment's owner, which a pool can have."""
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
